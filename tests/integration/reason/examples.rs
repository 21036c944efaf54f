//! Small questions with known answers: the papers' examples, and one for each thing that is easy to get wrong.

use datafusion_graphdep::Answer::{self, No, Unknown, Yes};

use super::{reasoner, script, validate};

async fn satisfiable(cases: &[(Answer, &[&str])]) {
    for (expected, rules) in cases {
        let verdict = reasoner(&script(rules)).satisfiable();
        assert_eq!(verdict.answer, *expected, "{rules:?}\n{verdict}");
        validate(&script(rules), &verdict, None).await;
    }
}

/// The first rule is the goal.
async fn implied(cases: &[(Answer, &[&str])]) {
    for (expected, rules) in cases {
        let verdict = reasoner(&script(rules)).implies("r0").unwrap();
        assert_eq!(verdict.answer, *expected, "{rules:?}\n{verdict}");
        validate(&script(rules), &verdict, Some("r0")).await;
    }
}

#[tokio::test]
async fn from_the_gfd_and_ged_papers() {
    satisfiable(&[
        // Two constants for one attribute, on the same pattern and on one that embeds in the other.
        (No, &["(x:T) REQUIRE x.a = 'c'", "(x:T) REQUIRE x.a = 'd'"]),
        (
            No,
            &[
                "(x:T)-[:l]->(y:T)-[:l]->(z:T), (x)-[:l]->(z) REQUIRE x.a = 0",
                "(x:T)-[:l]->(y:T)-[:l]->(z:T)<-[:l]-(w:T), (x)-[:l]->(z) REQUIRE x.a = 1",
            ],
        ),
        // A wildcard in the canonical graph is matched by a wildcard alone.
        (
            Yes,
            &[
                "(x)-[:p]->(y) REQUIRE x.a = 0",
                "(x:A)-[:p]->(y:B) REQUIRE y.a = 1",
                "(x:C) REQUIRE x.a = 2",
            ],
        ),
        // An id literal that merges two labels, from a match across two components.
        (
            No,
            &[
                "(x:A), (y:B) WHERE x.k = y.k REQUIRE x = y",
                "(x:A) REQUIRE x.k = 1",
                "(y:B) REQUIRE y.k = 1",
            ],
        ),
    ])
    .await;
    let keys = [
        "(x:Album)-[:by]->(p:Artist), (y:Album)-[:by]->(q:Artist) WHERE x.title = y.title AND p = q REQUIRE x = y",
        "(x:Album)-[:by]->(p:Artist), (y:Album)-[:by]->(q:Artist) WHERE p.name = q.name AND x = y REQUIRE p = q",
    ];
    implied(&[
        (Yes, &["(x:A)-[:l]->(y:A) WHERE x.a = y.a REQUIRE x.c = y.c", "(x:A)->(y:A) WHERE x.a = y.a REQUIRE x.b = y.b", "(x)->(y) WHERE x.b = y.b REQUIRE x.c = y.c"]),
        (Yes, &["(p:Artist)<-[:by]-(x:Album)-[:by]->(q:Artist)<-[:by]-(y:Album) WHERE p.name = q.name AND x.title = y.title REQUIRE x = y AND p = q", keys[0], keys[1]]),
        (No, &["(x:Album)-[:by]->(p:Artist), (y:Album)-[:by]->(q:Artist) WHERE x.title = y.title AND p.name = q.name REQUIRE x = y", keys[0], keys[1]]),
        // A merge gives a wildcard a label, and so a match.
        (Yes, &["(x)-[:same]->(y:A) REQUIRE x.v IS NOT NULL AND x.v = y.v", "(x)-[:same]->(y) REQUIRE x = y", "(x:A)-[:same]->(x) REQUIRE x.v = x.v"]),
        (Yes, &["(a)-[e]->(b), (c)-[f]->(d) WHERE e.k = f.k AND e.w = 1 REQUIRE d = b AND f.w = 1", "()-[e]->(), ()-[f]->() WHERE e.k = f.k REQUIRE e = f"]),
    ])
    .await;
}

#[tokio::test]
async fn values_are_dense_may_be_absent_and_have_sorts() {
    implied(&[
        (No, &["(x) WHERE x.n > 1 REQUIRE x.n >= 2"]),
        (No, &["(x) WHERE x.n IS NOT NULL REQUIRE x.n = 1 OR x.n <> 1"]),
        (Yes, &["(x) WHERE x.n < 5 REQUIRE x.n = 1 OR x.n <> 1"]),
        (No, &["(x) WHERE x.s > 'a' AND x.s < 'b' AND x.t > x.s AND x.t < 'aa' REQUIRE FALSE"]),
        (Yes, &["(x) WHERE x.s < '' REQUIRE FALSE"]),
        (Yes, &["(x) WHERE x.flag <> TRUE REQUIRE NOT x.flag"]),
        (Yes, &["(x) WHERE x.n = 1.0 REQUIRE x.n = 3 - 2"]),
        (No, &["(x) WHERE x.n = 9007199254740993 REQUIRE x.n = 9007199254740992"]),
        (Yes, &["(x) WHERE x.d > DATE '2020-01-02' REQUIRE x.d > '2020-01-01'"]),
        (No, &["(x) WHERE x.d > DATE '2020-01-01' REQUIRE x.d > DATE '2020-01-02'"]),
        (Yes, &["(x) WHERE abs(x.a - 0.3) <= 0.1 AND x.b - x.a >= 1 REQUIRE x.b BETWEEN 1.1 AND 1e9 OR -x.b < -5"]),
        (No, &["(x) WHERE abs(x.a - 0.3) <= 0.1 REQUIRE x.a >= 0.25"]),
        (Yes, &["(a)-(b) REQUIRE a.n = b.n", "(a)->(b) REQUIRE a.n <= b.n AND a.n >= b.n"]),
        (No, &["(a:A)-[e]-(b:B) REQUIRE e.n = 1", "(:A)-[e]->(:B) REQUIRE e.n = 1"]),
        (No, &["(x:a) REQUIRE x.P = 1", "(x:A) REQUIRE x.P = 1 AND x.z = 1", "(x:a) REQUIRE x.p = 1"]),
    ])
    .await;
}

#[tokio::test]
async fn where_the_ggd_paper_misleads() {
    satisfiable(&[
        // An endless chase is no contradiction, and a finite model may need a longer cycle.
        (Yes, &["(x:P) REQUIRE EXISTS { (x)<-[:parent]-(:P) }"]),
        (
            Yes,
            &[
                "(x:P) REQUIRE EXISTS { (x)-[:next]->(:P) }",
                "(x)-[:next]->()-[:next]->(x) REQUIRE FALSE",
            ],
        ),
        (
            Unknown,
            &["(x:P) REQUIRE EXISTS { (x)<-[:parent]-(y:P) WHERE y.born < x.born }"],
        ),
        // Ranges intersect, and what is feasible in pairs need not be feasible together.
        (
            No,
            &[
                "(x) REQUIRE abs(x.a - 0) <= 1",
                "(x) REQUIRE abs(x.a - 5) <= 3",
            ],
        ),
        (
            No,
            &[
                "(x) REQUIRE abs(x.a - x.b) <= 1",
                "(x) REQUIRE abs(x.b - x.c) <= 1",
                "(x) REQUIRE abs(x.a - x.c) > 2",
            ],
        ),
        // Patterns that overlap stay apart.
        (
            Yes,
            &[
                "(x:A)-[:p]->(:B) REQUIRE x.v = 1",
                "(x:A)-[:q]->(:C) REQUIRE x.v = 2",
            ],
        ),
        (
            No,
            &[
                "(x:A) REQUIRE EXISTS { (x)->(y:A) }",
                "(x:A)->(:A)->(:A)->(:A)->(:A)->(y:A) REQUIRE FALSE",
            ],
        ),
    ])
    .await;
    implied(&[
        // A rule fires where its premise is entailed, or in a case of a split, and not where it is merely possible.
        (
            No,
            &[
                "(x:S) REQUIRE EXISTS { (x)-[:t]->() }",
                "(x:S) WHERE x.y > 3 REQUIRE EXISTS { (x)-[:t]->(:C) }",
            ],
        ),
        (
            Yes,
            &[
                "(x:S) WHERE x.y <> 3 REQUIRE EXISTS { (x)-[:t]->() }",
                "(x) WHERE x.y > 3 REQUIRE EXISTS { (x)-[:t]->(:C) }",
                "(x) WHERE x.y < 3 REQUIRE EXISTS { (x)-[:t]->(:D) }",
            ],
        ),
        (
            Yes,
            &[
                "(x:A) WHERE NOT EXISTS { (x)->(:B) } REQUIRE x.n = 1",
                "(x:A) REQUIRE x.n = 1 OR EXISTS { (x)-[:e]->(:B) }",
            ],
        ),
    ])
    .await;
}

#[tokio::test]
async fn distances_and_opaque_functions() {
    let two_hops = |distance: &str, bound: f64, goal: f64| {
        let between = |a: &str, b: &str| match distance {
            "haversine_km" => format!("haversine_km({a}.lat, {a}.lon, {b}.lat, {b}.lon)"),
            _ => format!("{distance}({a}.v, {b}.v)"),
        };
        [
            format!("(a)->(b)->(c) REQUIRE {} <= {goal}", between("c", "a")),
            format!("(a)->(b) REQUIRE {} <= {bound}", between("a", "b")),
        ]
    };
    for (distance, bound) in [
        ("edit_distance", 2.0),
        ("jaccard_distance", 0.25),
        ("haversine_km", 50.0),
        ("euclidean_distance", 1.0),
    ] {
        for (expected, factor) in [(Yes, 2.0), (No, 1.25)] {
            implied(&[(
                expected,
                &two_hops(distance, bound, bound * factor)
                    .each_ref()
                    .map(String::as_str),
            )])
            .await;
        }
    }
    assert_ne!(
        reasoner(&script(&two_hops("jaro_winkler_distance", 0.2, 0.4)))
            .implies("r0")
            .unwrap()
            .answer,
        Yes
    );
    implied(&[
        (
            Yes,
            &["(x) WHERE edit_distance(x.a, x.b) < 3 REQUIRE levenshtein(x.b, x.a) <= 2"],
        ),
        (
            Yes,
            &["(x) WHERE edit_distance(x.a, x.b) < 1 REQUIRE x.a = x.b"],
        ),
        (
            No,
            &["(x) WHERE jaccard_distance(x.a, x.b) = 0 REQUIRE x.a = x.b"],
        ),
        (
            Yes,
            &["(x) WHERE x.a = x.b AND lower(x.a) = 'k' REQUIRE lower(x.b) = 'k'"],
        ),
        (Yes, &["(x) WHERE x.a = 'Ab' REQUIRE length(x.a) = 2"]),
        (No, &["(x) WHERE x.a LIKE 'a%' REQUIRE x.a LIKE '%z'"]),
        (Unknown, &["(x) WHERE x.a LIKE 'ab%' REQUIRE x.a LIKE 'a%'"]),
        (
            Unknown,
            &["(x) WHERE x.a = 1 REQUIRE x.a / 2 = 0 OR x.a / 2 = 0.5"],
        ),
    ])
    .await;
    satisfiable(&[
        (No, &["(x) REQUIRE edit_distance(x.s, 'kitten') <= 1", "(x) REQUIRE edit_distance(x.s, 'sitting') <= 1"]),
        (
            Yes,
            &[
                "(x) REQUIRE edit_distance(x.s, 'kitten') <= 1",
                "(x) REQUIRE edit_distance(x.s, 'kitten') > 0 AND length(x.s) > 6",
            ],
        ),
        (Yes, &["(x)->(y) REQUIRE x.email LIKE '%@%.org' AND x.n * 2 = y.n + 1 AND upper(y.code) = y.code"]),
        (No, &["(x) REQUIRE own(x.a) = 1", "(x) REQUIRE x.a = x.b AND own(x.b) = 2"]),
        (Unknown, &["(x) REQUIRE own(x.a) = 1"]),
    ])
    .await;
}

#[tokio::test]
async fn texts_may_spell_dates_and_times() {
    satisfiable(&[
        (
            Yes,
            &["(x) REQUIRE x.d = '2020-01-01' AND x.d = '2020-01-01T00:00:00'"],
        ),
        (
            No,
            &["(x) REQUIRE x.d = '2020-01-01' AND x.d = '2020-01-02'"],
        ),
        (Yes, &["(x) REQUIRE x.d > '2020-9-1' AND x.d < '2020-10-1'"]),
        (
            Yes,
            &[
                "(x) REQUIRE x.t >= '9:00:00'",
                "(x) REQUIRE x.t <= '17:00:00'",
            ],
        ),
        (
            No,
            &["(x) REQUIRE x.t > TIME '17:00:00' AND x.t < '9:00:00'"],
        ),
        (
            Yes,
            &["(x) REQUIRE x.t > TIME '23:59:59' AND x.u < '00:00:01'"],
        ),
        (
            Yes,
            &["(x) REQUIRE x.until = DATE '9999-12-31' AND x.since < DATE '1600-01-01'"],
        ),
        (
            Yes,
            &["(x) REQUIRE x.until < DATE '9999-12-31' AND x.until > '9999-12-30 12:00:00'"],
        ),
        (
            Yes,
            &["(x) REQUIRE x.b - x.a > '2 days' AND x.b - x.a < '10 days'"],
        ),
    ])
    .await;
    implied(&[
        (
            No,
            &[
                "(x) REQUIRE x.d > '2020-01-01'",
                "(x) REQUIRE x.d >= '2020-01-01 00:00:00'",
            ],
        ),
        (
            Yes,
            &[
                "(x) REQUIRE x.d > '2020-01-01'",
                "(x) REQUIRE x.d >= '2020-01-01 00:00:01'",
            ],
        ),
        (
            Yes,
            &["(x) WHERE x.a = '2020-01-01' AND x.b = '2020-01-01' REQUIRE x.a = x.b"],
        ),
    ])
    .await;
}

#[tokio::test]
async fn dates_differ_by_days_and_decimals_add_up_exactly() {
    satisfiable(&[
        (Yes, &["(x) REQUIRE x.a = DATE '2020-01-01' AND abs(x.a - x.b) <= 30 AND x.c = 1 + x.a AND x.d = x.a - 2"]),
        (Yes, &["(x) REQUIRE x.a > '2020-01-01' AND x.b > x.a AND x.b - x.a <= 30 AND x.p > 0 AND x.p < 1"]),
        (Yes, &["(x) REQUIRE x.a > '2020-01-08' AND x.a - x.c > 1 AND x.c > '2020-01-08' AND x.a < '2020-01-12'"]),
        (No, &["(x) REQUIRE x.a > '2020-01-01' AND x.b < '2020-01-31' AND x.b - x.a >= 30"]),
        (Yes, &["(x) REQUIRE x.a = 0.1 AND x.b = 0.4 AND abs(x.a - x.b) <= 0.3", "(y:B) REQUIRE y.c = 0.25"]),
        (Yes, &["(x) REQUIRE abs(x.a - x.b) = 0.1 AND x.a > 1"]),
    ])
    .await;
    implied(&[
        (
            Yes,
            &[
                "(x) REQUIRE abs(x.a - x.c) <= 3",
                "(x) REQUIRE abs(x.a - x.b) <= 1 AND abs(x.b - x.c) <= 2 AND x.d > DATE '2020-01-01'",
            ],
        ),
        (No, &["(x) REQUIRE x.b <= 1.1", "(x) REQUIRE x.b = 1.2 AND x.c - x.b = 0.3"]),
        (Yes, &["(x) REQUIRE x.a + 30 > '2020-01-31'", "(x) REQUIRE x.a > DATE '2020-01-01'"]),
        (No, &["(x) REQUIRE x.a + 30 > '2020-02-01'", "(x) REQUIRE x.a > DATE '2020-01-01'"]),
    ])
    .await;
}

#[tokio::test]
async fn is_distinct_from_ends_before_and() {
    implied(&[(
        Yes,
        &["(x) WHERE x.a IS DISTINCT FROM x.b AND x.c = 1 REQUIRE x.c = 1"],
    )])
    .await;
}

#[tokio::test]
async fn values_are_found_for_ordinary_sql() {
    satisfiable(&[
        (Yes, &[r"(x) REQUIRE x.a ~ '^[A-Z]{2}\d{2}( ?[A-Z0-9]{4}){3,7}$' AND length(x.a) = 20"]),
        (Yes, &["(x) REQUIRE x.a LIKE 'DE_%-x' AND length(x.a) BETWEEN 12 AND 14 AND x.b SIMILAR TO '(ab|cd)+%z'"]),
        (
            Yes,
            &[
                "DIFFERENT NODES (x:P)-[:e]->(y:P)-[:e]->(z:P) REQUIRE x.n > y.n",
                "(x:P) REQUIRE x.code ~ '^[A-Z]{3}$'",
                "(x:P), (y:P) WHERE x.code = y.code REQUIRE x = y",
            ],
        ),
        (
            Yes,
            &["(x) REQUIRE date_part('year', x.d) = 1999 AND EXTRACT(MONTH FROM x.d) = 12 AND date_part('dow', x.d) = 0"],
        ),
        (Yes, &["(x) REQUIRE x.born < current_date AND x.until > now()"]),
        (Yes, &["(x) REQUIRE x.d - x.c = 30 AND date_part('year', x.d) = 2020"]),
        (Yes, &["(x) REQUIRE x.d - x.c <= 30 AND x.c > DATE '2020-01-01' AND x.d > x.c AND x.n LIKE 'a%'"]),
        (Yes, &["(x:P) REQUIRE jaccard_distance(x.s, x.t) >= 0.5", "(x:Q) REQUIRE CAST(x.s AS INT) = x.n"]),
        (
            Yes,
            &[
                "(x:P) REQUIRE edit_distance(x.a, x.b) BETWEEN 1 AND 2 AND length(x.a) > 5",
                "(x:P) REQUIRE jaccard_distance(x.c, x.d) < 0.5 AND x.c <> x.d",
                "(x:P) REQUIRE euclidean_distance([x.e, x.f], [3, 4]) <= 1",
            ],
        ),
        (Yes, &["(x) REQUIRE to_char(x.d, '%Y') = '2021'"]),
        (Yes, &["(x) REQUIRE x.total = x.price * x.count AND x.price > 10 AND x.count > 3"]),
        (Yes, &["(x) REQUIRE x.full = x.first || ' ' || x.last", "(x) REQUIRE length(x.first) > 2 AND x.last ~ '^[A-Z]'"]),
        (Yes, &[r"(x) REQUIRE x.mail ~ '^[\w.]+@\w+\.[a-z]{2,}$' AND x.mail ILIKE '%.COM'"]),
        (Yes, &["(x) REQUIRE x.b - x.a > INTERVAL '30 days' AND date_part('hour', x.a) = 9"]),
        (
            Yes,
            &[
                "(a:P)-[r:e]->(b:P) REQUIRE abs(haversine_km(a.lat, a.lon, b.lat, b.lon) / 1.609 - r.miles) < 20",
                "(a:P)-[r:e]->(b:P) REQUIRE r.miles > 500",
            ],
        ),
        (Yes, &["(x) REQUIRE EXISTS { (x)-[:e]->(y:B) WHERE y.mail ~ '^[a-z]+@[a-z]+[.]org$' AND y.n % 7 = 3 }"]),
    ])
    .await;
    implied(&[(
        No,
        &["(x:B) REQUIRE x.s =~ 'a|b' AND date_part('month', x.d) <= 12"],
    )])
    .await;
    let apart = (0..30).map(|at| format!("(x:P) REQUIRE x.p{at} ~ '^[0-9]{{{at}}}-x$'"));
    let apart = apart.collect::<Vec<_>>();
    satisfiable(&[(Yes, &apart.iter().map(String::as_str).collect::<Vec<_>>())]).await;
}

#[tokio::test]
async fn the_sample_rules_have_a_model() {
    let text = std::fs::read_to_string(crate::command::project().join("sql/rules.sql")).unwrap();
    let verdict = reasoner(&text).satisfiable();
    assert_eq!(verdict.answer, Yes, "{verdict}");
    validate(&text, &verdict, None).await;
}
