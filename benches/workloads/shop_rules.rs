//! The rules of the shop, each beside the SQL that lists its violations, written by hand.

pub struct Workload {
    pub name: &'static str,
    pub rule: &'static str,
    pub by_hand: &'static str,
}

/// Each of these is timed alone.
pub const WORKLOADS: [Workload; 8] = [
    Workload {
        name: "bought_after_joining",
        rule: "MATCH (c:Customer)-[:made]->(p:Purchase) REQUIRE p.day >= c.joined",
        by_hand: "SELECT 1 FROM purchase p JOIN customer c ON c.id = p.buyer WHERE p.day < c.joined",
    },
    Workload {
        name: "purchase_has_item",
        rule: "MATCH (p:Purchase) REQUIRE EXISTS { (p)-[:item]->(:Product) }",
        by_hand: "SELECT 1 FROM purchase p WHERE NOT EXISTS
                  (SELECT 1 FROM item i JOIN product x ON x.id = i.dst WHERE i.src = p.id)",
    },
    Workload {
        name: "follows_is_mutual",
        rule: "MATCH (a:Customer)-[:follows]->(b:Customer) REQUIRE EXISTS { (b)-[:follows]->(a) }",
        by_hand: "SELECT DISTINCT f.src, f.dst FROM follows f
                  JOIN customer a ON a.id = f.src JOIN customer b ON b.id = f.dst
                  WHERE NOT EXISTS (SELECT 1 FROM follows g WHERE g.src = f.dst AND g.dst = f.src)",
    },
    Workload {
        name: "reviewer_bought_it",
        rule: "MATCH (c:Customer)-[:reviewed]->(x:Product) REQUIRE EXISTS { (c)-[:made]->(:Purchase)-[:item]->(x) }",
        by_hand: "SELECT DISTINCT r.src, r.dst FROM reviewed r
                  JOIN customer c ON c.id = r.src JOIN product x ON x.id = r.dst WHERE NOT EXISTS
                  (SELECT 1 FROM purchase p JOIN item i ON i.src = p.id WHERE p.buyer = r.src AND i.dst = r.dst)",
    },
    Workload {
        name: "circles_share_a_city",
        rule: "MATCH (a:Customer)-[:follows]->(b:Customer)-[:follows]->(c:Customer)-[:follows]->(a)
               REQUIRE a.city = b.city",
        by_hand: "SELECT DISTINCT a.id, b.id, c.id FROM follows f
                  JOIN follows g ON g.src = f.dst JOIN follows h ON h.src = g.dst AND h.dst = f.src
                  JOIN customer a ON a.id = f.src JOIN customer b ON b.id = g.src JOIN customer c ON c.id = h.src
                  WHERE a.city <> b.city",
    },
    Workload {
        name: "email_is_key",
        rule: "MATCH (a:Customer), (b:Customer) WHERE a.email = b.email REQUIRE a = b",
        by_hand: "SELECT 1 FROM customer a JOIN customer b ON a.email = b.email WHERE a.id <> b.id",
    },
    Workload {
        name: "brand_fixes_maker",
        rule: "MATCH (a:Product), (b:Product) WHERE a.brand = b.brand REQUIRE a.maker = b.maker",
        by_hand: "SELECT 1 FROM product a JOIN product b ON a.brand = b.brand WHERE a.maker <> b.maker",
    },
    Workload {
        name: "similar_neighbours_are_linked",
        rule: "MATCH (a:Customer), (b:Customer) WHERE a.city = b.city AND a <> b AND edit_distance(a.name, b.name) <= 1
               REQUIRE EXISTS { (a)-[:same_as]->(b) }",
        by_hand: "SELECT 1 FROM customer a JOIN customer b ON a.city = b.city
                  WHERE a.id <> b.id AND levenshtein(a.name, b.name) <= 1
                  AND NOT EXISTS (SELECT 1 FROM same_as s WHERE s.src = a.id AND s.dst = b.id)",
    },
];

/// Counts and paths. Each of these is timed alone too.
pub const FAR: [Workload; 4] = [
    Workload {
        name: "three_items",
        rule: "MATCH (p:Purchase) REQUIRE COUNT { (p)-[:item]->(:Product) } = 3",
        by_hand: "SELECT 1 FROM purchase p LEFT JOIN
                  (SELECT src, count(DISTINCT dst) n FROM item JOIN product ON id = dst GROUP BY src) ON src = p.id
                  WHERE coalesce(n, 0) <> 3",
    },
    Workload {
        name: "some_followed_joined_early",
        rule: "MATCH (a:Customer) REQUIRE coalesce(VALUE { (a)-[:follows]->(b) RETURN min(b.joined) }, 0) < 900",
        by_hand: "SELECT 1 FROM customer a JOIN
                  (SELECT src, min(joined) first FROM follows JOIN customer ON id = dst GROUP BY src) ON src = a.id
                  WHERE first >= 900",
    },
    Workload {
        name: "reached_from_the_first",
        rule: "MATCH (a:Customer) REQUIRE EXISTS { (:Customer {city: 0})-[:follows]->*(a) }",
        by_hand: "WITH RECURSIVE e AS MATERIALIZED
                  (SELECT src, dst FROM follows JOIN customer a ON a.id = src JOIN customer b ON b.id = dst),
                  reached(id) AS (SELECT id FROM customer WHERE city = 0 UNION SELECT dst FROM reached JOIN e ON src = id)
                  SELECT 1 FROM customer ANTI JOIN reached USING (id)",
    },
    Workload {
        name: "no_circle_of_three",
        rule: "MATCH (a:Customer)-[:follows]->{3}(a) REQUIRE FALSE",
        by_hand: "SELECT DISTINCT f.src FROM follows f
                  JOIN follows g ON g.src = f.dst JOIN follows h ON h.src = g.dst AND h.dst = f.src
                  JOIN customer a ON a.id = f.src JOIN customer b ON b.id = g.src JOIN customer c ON c.id = h.src",
    },
];

/// These are checked together with the first [`PLAIN`] of the others.
const MORE: [Workload; 14] = [
    Workload {
        name: "email_has_at",
        rule: "MATCH (c:Customer) REQUIRE c.email LIKE '%@%'",
        by_hand: "SELECT 1 FROM customer WHERE email NOT LIKE '%@%'",
    },
    Workload {
        name: "day_is_plausible",
        rule: "MATCH (p:Purchase) REQUIRE p.day BETWEEN 951 AND 1950",
        by_hand: "SELECT 1 FROM purchase WHERE day NOT BETWEEN 951 AND 1950",
    },
    Workload {
        name: "purchase_has_buyer",
        rule: "MATCH (p:Purchase) REQUIRE EXISTS { (:Customer)-[:made]->(p) }",
        by_hand: "SELECT 1 FROM purchase p WHERE NOT EXISTS (SELECT 1 FROM customer c WHERE c.id = p.buyer)",
    },
    Workload {
        name: "product_was_sold",
        rule: "MATCH (x:Product) REQUIRE EXISTS { (:Purchase)-[:item]->(x) }",
        by_hand: "SELECT 1 FROM product x WHERE NOT EXISTS
                  (SELECT 1 FROM item i JOIN purchase p ON p.id = i.src WHERE i.dst = x.id)",
    },
    Workload {
        name: "early_customer_bought",
        rule: "MATCH (c:Customer) WHERE c.joined < 10
               REQUIRE EXISTS { (c)-[:made]->(:Purchase)-[:item]->(:Product) }",
        by_hand: "SELECT 1 FROM customer c WHERE c.joined < 10 AND NOT EXISTS
                  (SELECT 1 FROM purchase p JOIN item i ON i.src = p.id JOIN product x ON x.id = i.dst
                   WHERE p.buyer = c.id)",
    },
    Workload {
        name: "nobody_follows_themselves",
        rule: "MATCH (c:Customer)-[:follows]->(c) REQUIRE FALSE",
        by_hand: "SELECT DISTINCT src FROM follows JOIN customer ON id = src WHERE src = dst",
    },
    Workload {
        name: "followers_joined_near",
        rule: "MATCH (a:Customer)-[:follows]->(b:Customer) REQUIRE abs(a.joined - b.joined) < 980",
        by_hand: "SELECT DISTINCT src, dst FROM follows JOIN customer a ON a.id = src JOIN customer b ON b.id = dst
                  WHERE abs(a.joined - b.joined) >= 980",
    },
    Workload {
        name: "twins_share_a_city",
        rule: "MATCH (a:Customer)-[:same_as]->(b:Customer) REQUIRE a.city = b.city",
        by_hand: "SELECT DISTINCT src, dst FROM same_as JOIN customer a ON a.id = src JOIN customer b ON b.id = dst
                  WHERE a.city <> b.city",
    },
    Workload {
        name: "twins_do_not_follow",
        rule: "MATCH (a:Customer)-[:same_as]->(b:Customer) REQUIRE NOT EXISTS { (a)-[:follows]-(b) }",
        by_hand: "SELECT DISTINCT s.src, s.dst FROM same_as s
                  JOIN customer a ON a.id = s.src JOIN customer b ON b.id = s.dst
                  JOIN (SELECT src, dst FROM follows UNION ALL SELECT dst, src FROM follows) f
                  ON f.src = s.src AND f.dst = s.dst",
    },
    Workload {
        name: "one_twin",
        rule: "MATCH (a:Customer)<-[:same_as]-(c:Customer)-[:same_as]->(b:Customer) REQUIRE a = b",
        by_hand: "SELECT DISTINCT x.dst, x.src, y.dst FROM same_as x JOIN same_as y ON x.src = y.src AND x.dst <> y.dst
                  JOIN customer c ON c.id = x.src JOIN customer a ON a.id = x.dst JOIN customer b ON b.id = y.dst",
    },
    Workload {
        name: "no_item_of_unknown_maker",
        rule: "MATCH (p:Purchase)-[:item]->(x:Product) REQUIRE x.maker <> 'maker 99'",
        by_hand: "SELECT DISTINCT src, dst FROM item JOIN purchase p ON p.id = src JOIN product x ON x.id = dst
                  WHERE x.maker = 'maker 99'",
    },
    Workload {
        name: "no_late_joiner_bought_first_brand",
        rule: "MATCH (c:Customer)-[:made]->(:Purchase)-[:item]->(x:Product)
               REQUIRE c.joined < 990 OR x.brand <> 'brand 0'",
        by_hand: "SELECT DISTINCT c.id, x.id FROM customer c JOIN purchase p ON p.buyer = c.id
                  JOIN item i ON i.src = p.id JOIN product x ON x.id = i.dst
                  WHERE c.joined >= 990 AND x.brand = 'brand 0'",
    },
    Workload {
        name: "followers_review_apart",
        rule: "MATCH (x:Product)<-[:reviewed]-(a:Customer)-[:follows]->(b:Customer)-[:reviewed]->(x) REQUIRE FALSE",
        by_hand: "SELECT DISTINCT r.dst, f.src, f.dst FROM follows f
                  JOIN reviewed r ON r.src = f.src JOIN reviewed s ON s.src = f.dst AND s.dst = r.dst
                  JOIN customer a ON a.id = f.src JOIN customer b ON b.id = f.dst JOIN product x ON x.id = r.dst",
    },
    Workload {
        name: "reviewer_is_followed",
        rule: "MATCH (c:Customer)-[:reviewed]->(:Product) REQUIRE EXISTS { (:Customer)-[:follows]->(c) }",
        by_hand: "SELECT DISTINCT c.id FROM reviewed r JOIN customer c ON c.id = r.src JOIN product x ON x.id = r.dst
                  WHERE NOT EXISTS (SELECT 1 FROM follows f JOIN customer a ON a.id = f.src WHERE f.dst = c.id)",
    },
];

/// The last two [`WORKLOADS`] take DuckDB so long that they would decide the suite alone.
const PLAIN: usize = 6;

pub fn suite() -> impl Iterator<Item = &'static Workload> {
    WORKLOADS[..PLAIN].iter().chain(&MORE)
}

/// Queries for the rows that the structure check counts.
pub fn structure_by_hand() -> Vec<String> {
    let duplicates = ["customer", "product", "purchase"].map(|nodes| {
        format!("SELECT 1 FROM {nodes} GROUP BY id HAVING count(*) > 1 OR id IS NULL")
    });
    let dangling = [
        ["purchase", "buyer", "customer", "id", "purchase"],
        ["item", "src", "purchase", "dst", "product"],
        ["follows", "src", "customer", "dst", "customer"],
        ["reviewed", "src", "customer", "dst", "product"],
        ["same_as", "src", "customer", "dst", "customer"],
    ]
    .map(|[edges, from, sources, to, targets]| {
        format!(
            "SELECT 1 FROM {edges} e WHERE NOT EXISTS (SELECT 1 FROM {sources} n WHERE n.id = e.{from})
             OR NOT EXISTS (SELECT 1 FROM {targets} n WHERE n.id = e.{to})"
        )
    });
    duplicates.into_iter().chain(dangling).collect()
}
