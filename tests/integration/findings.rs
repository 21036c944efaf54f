//! What a report says besides counts: faulty rows, groups, suspects, names, and plain words.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use rand::prelude::*;
use serde_json::json;

use crate::command::Folder;

/// The text report on tables in CSV.
fn report(files: &[(&str, &str)], rules: &str) -> String {
    let folder = Folder::with(files);
    folder.write("rules.sql", rules);
    let output = folder.run("check --data . --data-option ignore=*.sql rules.sql");
    assert!(output.code < 2, "{}", output.err);
    output.out + &output.err
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in\n{text}");
    }
}

#[test]
fn each_faulty_row_is_listed_by_the_index_and_by_joins() {
    let mut random = StdRng::seed_from_u64(3);
    let mut key = |most: u32| Some(random.random_range(0..most)).filter(|key| key % 97 != 0);
    let nodes = (0..2000).map(|_| key(3000)).collect_vec();
    let edges = (0..60_000).map(|_| [key(3000), key(300)]).collect_vec();
    let text = |key: &Option<u32>| key.map_or(String::new(), |key| key.to_string());

    let (sizes, mut expected) = (nodes.iter().counts(), Vec::new());
    for node in &nodes {
        match node {
            None => expected.push("null_key,,".to_string()),
            Some(key) if sizes[node] > 1 => expected.push(format!("duplicate_key,{key},")),
            Some(_) => {}
        }
    }
    let mut seen = BTreeSet::new();
    for edge in &edges {
        let [Some(source), Some(destination)] = edge else {
            let ends = edge.map(|end| end.map_or("null".into(), |end| end.to_string()));
            expected.push(format!("null_endpoint,{},", ends.join(" -> ")));
            continue;
        };
        if !seen.insert(edge) {
            expected.push(format!(
                "repeated_edge,\"(src={source}, dst={destination}, w=x)\","
            ));
        }
        let missing = match edge.map(|end| sizes.contains_key(&end)) {
            [true, true] => continue,
            [false, true] => "source",
            [true, false] => "destination",
            [false, false] => "both",
        };
        expected.push(format!("dangling_edge,{source} -> {destination},{missing}"));
    }
    expected.sort();

    let node_rows = nodes
        .iter()
        .map(|key| format!("{},x\n", text(key)))
        .join("");
    let edge_rows = edges
        .iter()
        .map(|[a, b]| format!("{},{},x\n", text(a), text(b)))
        .join("");
    let folder = Folder::with(&[
        ("d/n.csv", &format!("id,w\n{node_rows}")),
        ("d/e.csv", &format!("src,dst,w\n{edge_rows}")),
        ("joins.sql", "SET graphdep.index = false;"),
    ]);
    let reports = ["", "joins.sql"].map(|more| {
        let report = folder
            .run(&format!("check --data d {more} --format json --out out"))
            .json();
        let stored =
            "CREATE EXTERNAL TABLE f STORED AS PARQUET LOCATION 'out/structure.faults.parquet';";
        for table in ["structure_faults('g')", "f"] {
            let rows = folder.sql(
                &format!("--data d {more}"),
                &format!("{stored} SELECT problem, key, missing_end FROM {table}"),
            );
            assert!(rows.lines().sorted().eq(&expected), "{table} {more}");
        }
        report
    });
    let plain = folder.run("check --data d --format json").json();
    assert_eq!([&reports[0], &reports[1]], [&plain; 2]);
    let findings = plain["structure"].as_array().unwrap();
    assert!(
        findings
            .iter()
            .all(|finding| finding["samples"].as_array().unwrap().len() == 5)
    );
    let counted: u64 = findings
        .iter()
        .map(|finding| finding["rows"].as_u64().unwrap())
        .sum();
    assert_eq!(counted, expected.len() as u64);
}

#[test]
fn a_faulty_row_is_named_in_words() {
    let files = [
        ("P.csv", "id,name\n1,Ann\n1,Al\n,Bo\n"),
        ("k.csv", "id,src,dst\n7,1,9\n8,8,1\n9,8,9\n"),
    ];
    let lines = [
        "key 1, in 2 rows",
        "(id=null, name=Bo)",
        "7: 1 -> 9, whose destination 9 is no node",
        "8: 8 -> 1, whose source 8 is no node",
        "9: 8 -> 9, and neither is a node",
        "there are no rules to check, but it has 3 faults of structure",
    ];
    assert_has(&report(&files, ""), &lines);
    assert_has(
        &Folder::with(&files)
            .run("check --data . --format junit")
            .out,
        &["key 1, in 2 rows"],
    );
    let shared = [("a.csv", ":ID\n1\n2\n"), ("b.csv", ":ID\n2\n")];
    assert_has(&report(&shared, ""), &["key 2, in another file too"]);
}

const AIRPORTS: &str = "id,name,icao,zip,city\n1,Ash,none,7,Rome\n2,Bay,none,7,Rome\n3,Cove,none,7,Rom\n\
                        4,Dell,none,7,Rome\n5,Elm,AB,8,Oslo\n6,Fen,ab,8,Ulm\n7,Glen,,9,\n";

#[test]
fn keys_and_dependencies_are_shown_as_groups() {
    let files = [
        ("airport.csv", AIRPORTS),
        ("near.csv", "src,dst,none\n1,2,\n1,3,\n5,6,\n"),
    ];
    for (rule, lines) in [
        (
            "(a:airport), (b:airport) WHERE a.icao = b.icao REQUIRE a = b",
            &[
                "12 of 18 matches, in 1 group\n",
                "icao 'none': 4 airports: airport 1 \"Ash\", airport 2 \"Bay\", airport 3 \"Cove\" and 1 more",
            ][..],
        ),
        (
            "(a:airport) REQUIRE a.icao IS KEY",
            &["in 2 groups", "icao absent: 1 airport: airport 7"],
        ),
        (
            "(a:airport) REQUIRE lower(a.icao) IS UNIQUE",
            &["icao as in 'AB': 2 airports"],
        ),
        (
            "(a:airport), (b:airport) WHERE a.zip = b.zip REQUIRE a.city = b.city",
            &[
                "zip 7: city is 'Rome' in 3 airports, but 'Rom' in airport 3 \"Cove\"",
                "zip 8: city is 'Oslo' in airport 5 \"Elm\"; 'Ulm' in airport 6 \"Fen\"",
                "zip 9: city is absent in airport 7",
                "Suspects\n  airport 3 \"Cove\"  explains 6 violations of r\n",
            ],
        ),
        (
            "(a)<-[:near]-(p)-[:near]->(b) REQUIRE a = b",
            &[
                "airport 1 \"Ash\": 2 airports",
                "airport 1 \"Ash\"  explains 2",
            ],
        ),
        (
            "(a)-[e:near]-(b)-[f:near]-(a) REQUIRE e.dst = f.dst AND e.none = f.none",
            &["6 of 6 matches, in 3 groups"],
        ),
        (
            "(a:airport), (b:airport) WHERE a.zip = b.zip AND b.id = 3 REQUIRE a.city = b.city",
            &["3 of 4 matches\n"],
        ),
        (
            "(a:airport)-[:near]->(c:airport), (b:airport)-[:near]->(d:airport) WHERE a.zip = b.zip AND c.zip = d.zip REQUIRE c = d",
            &["a.zip 7, c.zip 7: 2 airports"],
        ),
        (
            "(a:airport) REQUIRE nullif(a.zip, 7) IS KEY",
            &["zip as in 7: 4 airports"],
        ),
        (
            "(a:airport), (b:airport) WHERE a.zip = b.zip AND edit_distance(a.city, b.city) = 1 REQUIRE a = b",
            &[
                "6 of 6 matches\n",
                "a=airport 1 \"Ash\" (zip 7, city 'Rome')",
            ],
        ),
    ] {
        assert_has(
            &report(&files, &format!("CREATE RULE r AS MATCH {rule};")),
            lines,
        );
    }
}

#[test]
fn a_group_with_very_many_pairs_has_its_true_size() {
    let script = "CREATE TABLE p AS SELECT value AS id, CASE WHEN value < 3000 THEN -1 ELSE value / 2 END AS k,
                    CASE WHEN value % 100 = 1 THEN 'odd' ELSE 'usual' END AS v FROM range(4000);
                  CREATE PROPERTY GRAPH g VERTEX TABLES (p KEY (id));
                  CREATE RULE is_key AS MATCH (a:p) REQUIRE a.k IS UNIQUE;
                  CREATE RULE fixes AS MATCH (a:p), (b:p) WHERE a.k = b.k REQUIRE a.v = b.v;";
    let larger = script.replace("% 100", "% 10");
    let folder = Folder::with(&[("few.sql", script), ("many.sql", &larger)]);
    for (script, odd, count) in [("few.sql", 30, 11), ("many.sql", 300, 101)] {
        let report = folder.run(&format!("check {script} --format json")).json();
        let [key, dependency] = [0, 1].map(|at| &report["rules"][at]["groups"]);
        assert_eq!(
            json!([
                key["count"],
                key["largest"][0]["size"],
                key["largest"][1]["size"]
            ]),
            json!([501, 3000, 2])
        );
        let parts = &dependency["largest"][0]["parts"];
        assert_eq!(
            json!([
                dependency["count"],
                parts[0]["size"],
                parts[1]["size"],
                parts[1]["values"],
                parts[1]["members"][0]["key"]
            ]),
            json!([count, 3000 - odd, odd, {"v": "odd"}, "1"])
        );
    }
    assert_has(
        &folder.run("check many.sql").out,
        &["are left out here", ": is_key, fixes"],
    );
}

#[test]
fn suspects_are_those_of_a_naive_greedy_cover() {
    let mut random = StdRng::seed_from_u64(5);
    let rows = (0..300).map(|_| [12, 20, 30].map(|most| random.random_range(0..most)));
    let rows = rows
        .map(|[k, l, v]| [k, l, (v == 0) as u32 + (v < 3) as u32])
        .collect_vec();
    let pairs = (0..rows.len()).cartesian_product(0..rows.len());
    let breaks = |column: usize| {
        let rows = &rows;
        pairs
            .clone()
            .filter(move |&(a, b)| rows[a][column] == rows[b][column] && rows[a][2] != rows[b][2])
    };
    let mut left = breaks(0).chain(breaks(1)).collect_vec();
    let counts = |pairs: &[(usize, usize)]| pairs.iter().flat_map(|&(a, b)| [a, b]).counts();
    let mut all: BTreeMap<_, _> = counts(&left).into_iter().collect();
    let mut expected = Vec::new();
    while !all.is_empty() {
        let unexplained = counts(&left);
        let rank = |(row, count): (&usize, &usize)| {
            (
                unexplained.get(row).copied().unwrap_or(0),
                *count,
                std::cmp::Reverse(*row),
            )
        };
        let (explains, count, std::cmp::Reverse(row)) = all.iter().map(rank).max().unwrap();
        expected.push(format!("{row},{explains},{count}"));
        left.retain(|&(a, b)| a != row && b != row);
        all.remove(&row);
    }

    let lines = rows
        .iter()
        .enumerate()
        .map(|(at, row)| format!("{at},{}\n", row.iter().join(",")));
    let rule = |by: &str| {
        format!(
            "CREATE RULE by_{by} AS MATCH (a:R), (b:R) WHERE a.{by} = b.{by} REQUIRE a.v = b.v;"
        )
    };
    let folder = Folder::with(&[
        ("d/R.csv", &format!("id,k,l,v\n{}", lines.format(""))),
        ("rules.sql", &(rule("k") + &rule("l"))),
    ]);
    let found = folder.sql(
        "--data d rules.sql",
        "SELECT key, explains, violations FROM suspects('g') ORDER BY rank",
    );
    assert_eq!(found.lines().collect_vec(), expected);
    let first = &folder.run("check --data d rules.sql --format json").json()["suspects"][0];
    assert_eq!(first["key"], expected[0].split(',').next().unwrap());
}

#[test]
fn show_adds_columns_and_changes_no_count() {
    let rules = "CREATE RULE r AS MATCH (show:airport)-[:near]->(b) REQUIRE show.city = b.city OR show = b
                   SHOW show.icao, b.city, upper(b.name) AS other, COUNT { (show)-[:near]->() } AS near, 7 / show.id;
                 CREATE RULE u CHECK ONLY AS MATCH (a:airport) REQUIRE a.zip IS UNIQUE SHOW a.name AS called;";
    let folder = Folder::with(&[
        ("d/airport.csv", AIRPORTS),
        ("d/near.csv", "src,dst\n1,2\n1,3\n"),
        ("rules.sql", rules),
    ]);
    let printed = folder.sql("--data d rules.sql", "SHOW RULES");
    assert_has(&printed, &["CHECK ONLY AS", "SHOW a.name AS called;"]);
    for index in [true, false] {
        folder.write("set.sql", format!("SET graphdep.index = {index};"));
        let report = folder
            .run("check --data d set.sql rules.sql --format json")
            .json();
        let expected = json!([{"show": 1, "b": 3, "show_city": "Rome", "b_city": "Rom", "show_icao": "none", "other": "COVE", "near": 2, "7 / show.id": 7}]);
        assert_eq!(
            json!([report["rules"][0]["matches"], report["rules"][0]["samples"]]),
            json!([2, expected])
        );
    }
    assert_eq!(
        folder.sql(
            "--data d rules.sql",
            "SELECT other, near FROM violations('g', 'r')"
        ),
        "COVE,2"
    );
    let text = folder.run("check --data d rules.sql").out;
    assert_has(
        &text,
        &[
            "show=airport 1 (city 'Rome')",
            "other = 'COVE'",
            "called = 'Ash'",
        ],
    );
    assert_has(&folder.run("sat rules.sql").expect(0), &["yes"]);
    folder.write(
        "bad.sql",
        "CREATE RULE r AS MATCH (a:airport) REQUIRE TRUE SHOW a.nmae;",
    );
    assert_has(
        &folder.run("check --data d bad.sql").error(),
        &["did you mean `name`"],
    );
}

#[test]
fn an_absent_pattern_is_a_success_unless_it_cannot_occur() {
    let files = [
        ("P.csv", "id\n1\n"),
        ("C.csv", "id\n2\n"),
        ("P_in_C.csv", "src,dst\n1,2\n"),
    ];
    let rules = "CREATE RULE absent AS MATCH (p:P)-[:in]->(c) WHERE c.id = 5 REQUIRE FALSE;
                 CREATE RULE turned AS MATCH (p:P)<-[:in]-(c:C) REQUIRE FALSE;
                 CREATE RULE inner AS MATCH (c:C) REQUIRE NOT EXISTS { (c)-[:in]->(:C) };";
    let lines = [
        "pass  absent  the forbidden pattern does not occur",
        "none  turned  a pattern in it can never match: no `in` edge leads from `C` to `P`, only the other way",
        "none of 3 rules fails, 1 has no matches",
        "in rule `inner`, the graph's tables can never match",
    ];
    assert_has(&report(&files, rules), &lines);

    let folder = Folder::with(&files);
    folder.write("rules.sql", rules);
    assert_eq!(
        folder.run("check --data . rules.sql --format json").json()["rules"][0]["status"],
        "no_matches"
    );
    folder.write(
        "rules.sql",
        "CREATE RULE r AS MATCH (p:P) REQUIRE EXISTS { (p)-[:owns]->() };",
    );
    assert_has(
        &folder.run("check --data . rules.sql").error(),
        &["--schemaless"],
    );
}

#[test]
fn no_value_becomes_a_formula_or_loses_digits_in_a_spreadsheet() {
    let query = "SELECT '=1+1' AS \"@a\", ' -x' b, -5 c, '007' d, 12345678901234567 e, ';-é;=1' f, '12' g, NULL h, 1.5 i, \
                 TIMESTAMP '2020-01-02T03:04:05' j";
    let folder = Folder::with(&[
        ("d/P.csv", "id,s\n1,=cmd()\n"),
        (
            "rules.sql",
            "CREATE RULE r AS MATCH (p:P) REQUIRE p.s = '';",
        ),
    ]);
    let run = |format: &str| {
        crate::command::graphdep(&folder.path(""), &["sql", "--format", format, "-c", query])
            .expect(0)
    };
    assert_eq!(
        run("spreadsheet"),
        "\u{feff}'@a,b,c,d,e,f,g,h,i,j\r\n'=1+1,' -x,-5,'007,'12345678901234567,\";'-é;'=1\",12,,1.5,2020-01-02 03:04:05\r\n"
    );
    assert_has(
        &run("csv"),
        &["\n=1+1, -x,-5,007,12345678901234567,;-é;=1,"],
    );

    folder.run("check --data d rules.sql --out known").expect(1);
    folder
        .run("check --data d rules.sql --baseline known --spreadsheet sheets")
        .expect(0);
    assert_eq!(folder.list("sheets"), ["r.csv"]);
    let sheet = std::fs::read_to_string(folder.path("sheets/r.csv")).unwrap();
    assert_eq!(sheet, "\u{feff}p,p_s,new\r\n1,'=cmd(),false\r\n");
}

#[test]
fn a_dry_run_shows_changes_and_leaves_out_what_is_only_checked() {
    let rules = "CREATE RULE same_zip AS MATCH (a:airport), (b:airport) WHERE a.zip = b.zip AND a.city = b.city REQUIRE a = b;
                 CREATE RULE coded AS MATCH (a:airport) WHERE a.zip = 9 REQUIRE a.icao = 'ZZ';
                 CREATE RULE loops AS MATCH (a:airport) WHERE a.zip = 9 REQUIRE EXISTS { (a)-[:near]->(a) };
                 CREATE RULE one CHECK ONLY AS MATCH (a:airport), (b:airport) WHERE a.zip = b.zip REQUIRE a = b;";
    let airports = AIRPORTS
        .replace("name", "t")
        .replace(['A', 'B', 'D'], "X")
        .replace("Xay", "Xsh")
        .replace("Xell", "Xsh");
    let folder = Folder::with(&[("d/airport.csv", &airports), ("rules.sql", rules)]);
    let lines = [
        "merged       2 elements",
        "check only   one",
        "merge      airport 2 into 1, by same_zip",
        "fill       airport 7: icao becomes ZZ, by coded",
        "7 -> 7 with the label near, by loops",
        "The largest merged group has 3 elements, by same_zip:\n  airport 2, airport 4 into 1",
    ];
    assert_has(
        &folder.run("chase --data d rules.sql --dry-run").expect(0),
        &lines,
    );
    let preview = folder
        .run("chase --data d rules.sql --dry-run --format json")
        .json();
    assert_eq!(
        json!([
            preview["merged"],
            preview["largest_group"]["size"],
            preview["check_only"]
        ]),
        json!([2, 3, ["one"]])
    );
    // The rule that is only checked implies `same_zip`, which a chase still needs.
    assert_eq!(
        folder.run("cover rules.sql --format json").json()["dropped"],
        json!([])
    );
}

#[test]
fn what_only_adds_to_a_report_does_not_keep_it_from_its_verdict() {
    let script = "CREATE TABLE n AS SELECT nullif(value, 610) AS id, value <= 600 AS ok,
                    CASE WHEN value <= 600 THEN '1' ELSE 'x' END AS t FROM generate_series(1, 610);
                  CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id) PROPERTIES (ok, t, 'no. ' || CAST(t AS INT) AS name));
                  CREATE RULE all_ok AS MATCH (a:n) REQUIRE a.ok;
                  CREATE RULE r AS MATCH (a:n), (b:n) WHERE a.ok AND b.ok AND CAST(a.t AS INT) = CAST(b.t AS INT) REQUIRE a = b;";
    let output = Folder::with(&[("g.sql", script)]).run("check g.sql");
    assert_has(
        &output.err,
        &[
            "lacks the names in `n`",
            "lacks the values of rows without a key",
        ],
    );
    assert_has(
        &output.expect(1),
        &[
            "9 of 609 matches",
            "359,400 of 360,000 matches",
            "1 row has a null key",
        ],
    );
}

#[test]
fn a_node_with_a_key_of_several_columns_has_its_name() {
    let script = "CREATE TABLE n (x TEXT, y INT, title TEXT) AS VALUES ('a, b', 1, 'One'), ('a, b', 2, 'Two');
                  CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (x, y));
                  CREATE RULE r AS MATCH (a:n) REQUIRE a.y = 1;";
    assert_has(
        &Folder::with(&[("g.sql", script)]).run("check g.sql").out,
        &["a=n (a, b, 2) \"Two\""],
    );
}

#[test]
fn a_member_of_a_group_is_no_suspect_for_disagreeing_with_one() {
    let airports = "id,icao,zip,city\n1,none,7,Rome\n2,none,7,Rome\n3,none,7,Rom\n4,none,7,Rome\n";
    let rules = "
        CREATE RULE one_icao AS MATCH (a:airport), (b:airport) WHERE a.icao = b.icao REQUIRE a = b;
        CREATE RULE zip_city AS MATCH (a:airport), (b:airport) WHERE a.zip = b.zip REQUIRE a.city = b.city;";
    let report = Folder::with(&[("d/airport.csv", airports), ("rules.sql", rules)])
        .run("check --data d rules.sql")
        .expect(1);
    let (_, suspects) = report.split_once("Suspects\n").unwrap();
    assert_eq!(
        suspects.trim(),
        "airport 3  explains 12 violations of one_icao, zip_city"
    );
}
