//! A generated web shop with planted errors.

use crate::shop_rules::Workload;

/// At scale 1.
pub const CUSTOMERS: f64 = 1e6;

pub const TABLES: [&str; 7] = [
    "customer", "product", "purchase", "item", "follows", "reviewed", "same_as",
];

#[derive(Clone, Copy, Debug)]
pub enum Keys {
    Integer,
    /// 32 hexadecimal digits, as in a UUID.
    Text,
}

impl Keys {
    /// `query`, whose keys are integers, with keys of this type.
    fn given_to(self, table: &str, query: String) -> String {
        let columns: &[&str] = match (self, table) {
            (Self::Integer, _) => return query,
            (Self::Text, "customer" | "product") => &["id"],
            (Self::Text, "purchase") => &["id", "buyer"],
            (Self::Text, _) => &["src", "dst"],
        };
        let texts = columns
            .iter()
            .map(|key| format!("md5(CAST({key} AS TEXT)) AS {key}"));
        format!(
            "SELECT * REPLACE ({}) FROM ({query})",
            texts.collect::<Vec<_>>().join(", ")
        )
    }
}

/// SQL for a number below `bound` that depends on `of` and `salt` alone.
fn random(of: &str, salt: u32, bound: impl std::fmt::Display) -> String {
    let [a, b] = [48271, 69621]
        .map(|factor| format!("((({of}) + {salt} * 7654321) * {factor} % 2147483647)"));
    format!("({a} * {b} % 2147483647 % {bound})")
}

/// SQL that writes the tables into the current folder.
pub fn generator(scale: f64, keys: Keys) -> String {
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
        .map(|(table, query)| {
            format!(
                "COPY ({}) TO '{table}.parquet';\n",
                keys.given_to(table, query)
            )
        })
        .collect()
}

/// The graph `shop` and some rules.
pub fn script<'w>(rules: impl IntoIterator<Item = &'w Workload>) -> String {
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
    let create =
        |Workload { name, rule, .. }: &Workload| format!("CREATE RULE {name} AS {rule};\n");
    tables.concat() + graph + &rules.into_iter().map(create).collect::<String>()
}

/// SQL by which DuckDB makes a `VIEW` of each file, or loads it into a `TABLE`.
pub fn for_duckdb(kind: &str) -> String {
    TABLES
        .map(|table| format!("CREATE {kind} {table} AS FROM '{table}.parquet';"))
        .concat()
}
