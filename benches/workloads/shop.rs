//! A generated web shop with planted errors, its rules, and each rule as SQL written by hand.

/// At scale 1.
pub const CUSTOMERS: f64 = 1e6;

const TABLES: [&str; 7] = [
    "customer", "product", "purchase", "item", "follows", "reviewed", "same_as",
];

pub struct Workload {
    pub name: &'static str,
    rule: &'static str,
    pub by_hand: &'static str,
}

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

/// SQL for a number below `bound` that depends on `of` and `salt` alone.
fn random(of: &str, salt: u32, bound: impl std::fmt::Display) -> String {
    let [a, b] = [48271, 69621]
        .map(|factor| format!("((({of}) + {salt} * 7654321) * {factor} % 2147483647)"));
    format!("({a} * {b} % 2147483647 % {bound})")
}

/// SQL that writes the tables into the current folder.
pub fn generator(scale: f64) -> String {
    let [customers, products, purchases, pairs, cities] =
        [CUSTOMERS, 2e5, 2e6, 2e6, 2e4].map(|count| (count * scale) as u64);
    let rows = |count: u64| format!("(SELECT value AS i FROM range({count}))");
    // Every 500th customer is the one before again, with a letter more in the name.
    let person = "i - CASE WHEN i % 500 = 1 THEN 1 ELSE 0 END";
    let syllable = |salt| {
        let (consonant, vowel) = (random(person, salt, 18), random(person, salt + 50, 5));
        format!(
            "substr('bcdfghjklmnprstvwz', {consonant} + 1, 1) || substr('aeiou', {vowel} + 1, 1)"
        )
    };
    let [first, last] =
        [1..4, 4..7].map(|salts| salts.map(syllable).collect::<Vec<_>>().join(" || "));
    let name = format!("{first} || ' ' || {last} || CASE WHEN i % 500 = 1 THEN 'n' ELSE '' END");
    let buyer = |purchase: &str| random(purchase, 9, customers);
    // The product of two draws makes a few products far more popular than the rest.
    let product = |item: &str| {
        format!(
            "{} * {} / {products}",
            random(item, 10, products),
            random(item, 11, products)
        )
    };
    let follower = random("i / 2", 12, customers);
    let followed = format!(
        "({follower} + 1 + {}) % {customers}",
        random("i / 2", 13, 200)
    );
    let queries = [
        format!(
            "SELECT i AS id, {name} AS name, 'c' || (i - CASE WHEN i % 1000 = 1 THEN 1 ELSE 0 END) || '@example.org' AS email,
             {} AS city, {} AS joined FROM {}",
            random(person, 7, cities),
            random(person, 8, 1000),
            rows(customers)
        ),
        format!(
            "SELECT i AS id, 'brand ' || (i % 40) AS brand,
             'maker ' || CASE WHEN i % 9973 = 0 THEN 99 ELSE i % 10 END AS maker FROM {}",
            rows(products)
        ),
        format!("SELECT i AS id, {} AS buyer, 950 + {} AS day FROM {}", buyer("i"), random("i", 14, 999), rows(purchases)),
        format!("SELECT i / 3 AS src, {} AS dst FROM {} WHERE i / 3 % 2000 > 0", product("i"), rows(3 * purchases)),
        format!(
            "SELECT CASE WHEN i % 2 = 0 THEN {follower} ELSE {followed} END AS src,
             CASE WHEN i % 2 = 0 THEN {followed} ELSE {follower} END AS dst FROM {} WHERE i % 1000 > 0",
            rows(2 * pairs)
        ),
        format!("SELECT {} AS src, {} AS dst FROM {}", buyer("2 * i"), product("6 * i"), rows(purchases / 2)),
        format!("SELECT 1000 * i AS src, 1000 * i + 1 AS dst FROM {}", rows(customers / 1000)),
    ];
    TABLES
        .iter()
        .zip(queries)
        .map(|(table, query)| format!("COPY ({query}) TO '{table}.parquet';\n"))
        .collect()
}

/// The graph `shop` and its rules.
pub fn script() -> String {
    let tables = TABLES.map(|table| {
        format!("CREATE EXTERNAL TABLE {table} STORED AS PARQUET LOCATION '{table}.parquet';\n")
    });
    let graph = "CREATE PROPERTY GRAPH shop
        VERTEX TABLES (customer KEY (id) LABEL Customer, product KEY (id) LABEL Product, purchase KEY (id) LABEL Purchase)
        EDGE TABLES (
          purchase AS made KEY (id) SOURCE KEY (buyer) REFERENCES customer DESTINATION KEY (id) REFERENCES purchase,
          item SOURCE KEY (src) REFERENCES purchase DESTINATION KEY (dst) REFERENCES product,
          follows SOURCE KEY (src) REFERENCES customer DESTINATION KEY (dst) REFERENCES customer,
          reviewed SOURCE KEY (src) REFERENCES customer DESTINATION KEY (dst) REFERENCES product,
          same_as SOURCE KEY (src) REFERENCES customer DESTINATION KEY (dst) REFERENCES customer);\n";
    tables.concat()
        + graph
        + &WORKLOADS
            .map(|Workload { name, rule, .. }| format!("CREATE RULE {name} AS {rule};\n"))
            .concat()
}

pub fn duckdb_views() -> String {
    TABLES
        .map(|table| format!("CREATE VIEW {table} AS FROM '{table}.parquet';"))
        .concat()
}
