//! What ontologies and mappings ask of a chase: labels, values within ranges, placeholders, and labels yet to come.

use crate::command::{Folder, Output};

const GRAPH: &str = "
    CREATE TABLE p (id BIGINT, name TEXT, age BIGINT, born DATE, seen TIMESTAMP, lat DOUBLE, lon DOUBLE, boss BIGINT)
    AS VALUES (1, 'Ann', 40, '1985-03-01', '2020-01-01T10:00:00', 1.5, 2.5, NULL);
    CREATE TABLE team (id BIGINT, name TEXT) AS VALUES (1, NULL), (2, '_:7');
    CREATE PROPERTY GRAPH g VERTEX TABLES (p KEY (id) LABEL Person, team KEY (id) LABEL Team);";

/// The rules are what follows `MATCH`. Where the chase says that its result satisfies them, a check must agree.
fn chase(rules: &[&str], flags: &str) -> (Folder, Output) {
    let rules = rules.iter().enumerate();
    let rules: String = rules
        .map(|(at, rule)| format!("CREATE RULE r{at} AS MATCH {rule};"))
        .collect();
    let folder = Folder::with(&[("g.sql", GRAPH), ("r.sql", &rules)]);
    let output = folder.run(&format!("chase g.sql r.sql --out out {flags}"));
    if output.code == 0 {
        folder
            .run("check out/graph.sql r.sql --schemaless")
            .expect(0);
    }
    (folder, output)
}

fn select(folder: &Folder, query: &str) -> String {
    folder.sql(
        "out/graph.sql",
        &format!("SELECT * FROM GRAPH_TABLE (g MATCH {query}) ORDER BY 1"),
    )
}

#[test]
fn a_required_label_is_added_if_there_may_be_several() {
    let rules = [
        "(x:Agent) REQUIRE x:Thing",
        "(x:Person) REQUIRE EXISTS { (x:Agent)-[:in]->(:Group) }",
        "(x:Group) REQUIRE EXISTS { (x:Thing {size: 1}) }",
    ];
    let (folder, output) = chase(&rules, "--multi-label");
    assert!(output.expect(0).contains("relabelled   3 times"));
    assert_eq!(select(&folder, "(x:Thing&Person) COLUMNS (x.name)"), "Ann");
    assert_eq!(select(&folder, "(x:Thing&Group) COLUMNS (x.size)"), "1");

    let (_, output) = chase(&rules, "");
    assert!(
        output.code == 1 && output.err.contains("only with `--multi-label`"),
        "{output:?}"
    );
}

#[test]
fn a_node_that_a_key_finds_must_have_the_label_of_the_target() {
    let script = "
        CREATE TABLE n (id BIGINT, label TEXT, ref BIGINT) AS VALUES (1, 'A', 2), (2, 'A', NULL), (3, 'B', NULL);
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id) LABEL COLUMN (label));
        CREATE RULE r AS MATCH (x:A) WHERE x.ref > 0 REQUIRE EXISTS { (y:B) WHERE y.id = x.ref };";
    let folder = Folder::with(&[("r.sql", script)]);
    folder.run("chase r.sql --dry-run").expect(1);
    folder.run("chase r.sql --out out --multi-label").expect(0);
    assert_eq!(select(&folder, "(x:B) COLUMNS (x.id)"), "2\n3");
}

#[test]
fn a_value_is_picked_within_a_range_or_a_distance() {
    let cases = [
        ("abs(y.v - 30) <= 4", "30"),
        ("abs(y.v - 30) <= 4 AND y.v >= 32", "32"),
        ("y.v BETWEEN x.age + 1 AND 99", "41"),
        ("y.v > 0 AND y.v < 1", "0.5"),
        ("x.age - y.v > 18", "21"),
        ("abs(y.v - x.age) > 5", "46"),
        ("y.v > x.born", "1985-03-02"),
        ("y.v > '2020-02-28'", "2020-02-29"),
        ("y.v > 'b'", "ba"),
        ("y.v > '10:00:00'", "10:00:01"),
        ("y.v < '9999-12-31 23:59:59'", "9999-12-30 23:59:59"),
        ("y.v >= 'b' AND y.v < 'c'", "b"),
        ("y.u >= 3 AND y.u = y.v AND y.v >= 5 AND y.v < 9", "5"),
        (
            "abs(y.v - (x.age + 9223372036854775767)) <= 1",
            "9223372036854775807",
        ),
        ("y.v < x.seen", "2019-12-31T10:00:00"),
        ("edit_distance(lower(y.v), lower(x.name)) <= 2", "Ann"),
        ("haversine_km(y.v, y.lon, x.lat, x.lon) < 10", "1.5"),
        ("y.start = x.age AND y.start < y.v", "41"),
    ];
    for (condition, value) in cases {
        let (folder, output) = chase(
            &[&format!(
                "(x:Person) REQUIRE EXISTS {{ (y:New) WHERE {condition} }}"
            )],
            "",
        );
        output.expect(0);
        assert_eq!(
            select(&folder, "(y:New) COLUMNS (y.v)"),
            value,
            "{condition}"
        );
    }
    for condition in [
        "y.age > x.age AND y.age < 30",
        "y.age >= x.boss",
        "y.born > '2020-01-10' AND y.born < '2020-01-11'",
        "y.name LIKE 'a%'",
    ] {
        let (_, output) = chase(
            &[&format!(
                "(x:Person) REQUIRE EXISTS {{ (y:Person) WHERE {condition} }}"
            )],
            "",
        );
        assert!(
            output.expect(1).contains("created      0 nodes"),
            "{condition}"
        );
    }
}

#[test]
fn a_target_may_repeat_an_edge_of_the_match() {
    let rules = [
        "(x:Person) REQUIRE EXISTS { (x)-[:in]->(:Group) }",
        "(x)-[e:in]->(y) REQUIRE EXISTS { (x)-[e:in]->(y)-[:has]->(x) }",
    ];
    let (_, output) = chase(&rules, "");
    assert!(output.expect(0).contains("1 node, 2 edges"));
}

#[test]
fn placeholders_are_marked_and_equal_nothing_else() {
    let rules = [
        "(t:Team) REQUIRE EXISTS { (c:Club) WHERE c.title = t.name }",
        "(x:Person) REQUIRE EXISTS { (b:Boss) WHERE b.number = x.boss }",
    ];
    let (_, output) = chase(&rules, "");
    assert!(output.expect(1).contains("`--placeholders`"));

    let (folder, output) = chase(&rules, "--placeholders");
    assert!(output.expect(0).contains("placeholders 4 values"));
    assert_eq!(select(&folder, "(c:Club) COLUMNS (c.title)"), "_:7\n_:8");
    assert_eq!(
        select(&folder, "(b:Boss) COLUMNS (b.number)"),
        "-1000000001"
    );
}

#[test]
fn a_label_may_be_missing_unless_it_looks_misspelt() {
    let (_, output) = chase(&["(x:Robot)-[:builds]->(y) REQUIRE x.metal = TRUE"], "");
    assert!(
        output.code == 0 && output.err.contains("nothing labelled `Robot`, `builds`"),
        "{output:?}"
    );

    let (_, output) = chase(&["(x:Persn) REQUIRE x.age = 1"], "");
    assert!(output.error().contains("did you mean `Person`?"));

    let (_, output) = chase(
        &["(x:Person) REQUIRE EXISTS { (x)-[:in]->(:Taem), (:Team2) }"],
        "",
    );
    assert_eq!(
        output.err.trim(),
        "warning: the chase may make a new node label `Taem`; did you mean `Team`, which the graph has?"
    );
}

#[test]
fn a_label_that_a_table_adds_can_keep_a_chase_going() {
    let script = "
        CREATE TABLE n (id BIGINT) AS VALUES (1);
        CREATE TABLE takes_no_row (day DATE) AS VALUES ('2020-01-01');
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id) LABEL A LABEL B, takes_no_row KEY (day) LABEL A);
        CREATE RULE r AS MATCH (x:B) REQUIRE EXISTS { (x)-[:e]->(:A) };";
    let output = Folder::with(&[("r.sql", script)]).run("chase r.sql --dry-run");
    assert!(
        output.code == 3 && output.err.contains("may not end"),
        "{output:?}"
    );
}

#[test]
fn a_picked_value_suits_its_column_and_takes_no_key_that_is_in_use() {
    let target = "(y:Team) WHERE y.id >= 1 AND y.name > '2021-01-01'";
    let (folder, output) = chase(
        &[&format!(
            "(x:Person) REQUIRE EXISTS {{ (x)-[:in]->{target} }}"
        )],
        "",
    );
    output.expect(0);
    assert_eq!(
        select(&folder, "()-[:in]->(y) COLUMNS (y.id, y.name)"),
        "3,2021-01-02"
    );
}
