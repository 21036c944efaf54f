//! Counts must not depend on the memory limit, on how a plan prints, or on the type of a value.

use crate::command::Folder;

/// `g.sql` has a rule `r` with 40,000 violations. Its join has no keys, and must hold `a`, which takes over 600 KB.
pub fn join_without_keys() -> Folder {
    let script = "CREATE EXTERNAL TABLE a STORED AS PARQUET LOCATION 'a/';
                  CREATE EXTERNAL TABLE b STORED AS PARQUET LOCATION 'b.parquet';
                  CREATE PROPERTY GRAPH g VERTEX TABLES (a KEY (id), b KEY (id));
                  CREATE RULE r AS MATCH (p:a), (q:b) WHERE q.x % 100000 = 0 REQUIRE p.x <= q.x;";
    let folder = Folder::with(&[("g.sql", script)]);
    for start in (0..40_000).step_by(10_000) {
        let rows = format!(
            "SELECT nullif(value, -1) AS id, 1 AS x FROM range({start}, {})",
            start + 10_000
        );
        folder.sql("", &format!("COPY ({rows}) TO 'a/{start}.parquet'"));
    }
    folder.sql(
        "",
        "COPY (SELECT value AS id, value AS x FROM range(250000)) TO 'b.parquet'",
    );
    folder
}

#[test]
fn a_memory_limit_loses_no_pair_of_a_join_without_keys() {
    let folder = join_without_keys();
    for limit in ["200K", "300K", "1G"] {
        let flags = format!("g.sql --threads 1 --memory-limit {limit}");
        let report = folder
            .run(&format!("check {flags} --structure off"))
            .expect(1);
        assert!(report.contains("40,000 of 120,000"), "{limit}: {report}");
        assert_eq!(
            folder.sql(&flags, "SELECT count(*) FROM violations('g', 'r')"),
            "40000"
        );
    }
}

#[test]
fn scans_whose_filters_print_alike_stay_apart() {
    let script = "
        COPY (SELECT * FROM (VALUES (1, 7, X'0000000000000000000000AA'), (2, 7, X'0000000000000000000000BB'))
              AS t (id, k, tenant)) TO 'u.parquet';
        CREATE EXTERNAL TABLE u STORED AS PARQUET LOCATION 'u.parquet';
        CREATE PROPERTY GRAPH g VERTEX TABLES (u KEY (id));
        CREATE RULE r AS MATCH (a), (b)
        WHERE a.k = b.k AND a.tenant = X'0000000000000000000000AA' AND b.tenant = X'0000000000000000000000BB'
        REQUIRE FALSE;";
    let folder = Folder::with(&[("g.sql", script)]);
    assert_eq!(
        folder.sql("g.sql", "SELECT a, b FROM violations('g', 'r')"),
        "1,2"
    );
}

#[test]
fn json_has_every_digit_of_a_key_and_tells_infinity_from_null() {
    let script = "
        CREATE TABLE n AS SELECT CAST('123456789012345678901234' AS DECIMAL(30, 0)) AS id, CAST('inf' AS DOUBLE) AS f;
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));
        CREATE RULE r AS MATCH (a) REQUIRE a.f < 0;";
    let folder = Folder::with(&[("g.sql", script), ("q.sql", "SELECT * FROM n")]);
    for json in [
        folder.run("check g.sql --format json").expect(1),
        folder.run("sql g.sql q.sql --format json").expect(0),
    ] {
        assert!(
            json.contains("123456789012345678901234") && json.contains("\"Infinity\""),
            "{json}"
        );
    }
}

#[test]
fn planning_does_not_read_the_table_behind_a_view() {
    // Counting the rows of `range` would not end.
    let script =
        "CREATE VIEW n AS SELECT value AS id FROM range(1000000000000000) WHERE value % 2 = 0;
                  CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));
                  CREATE RULE r AS MATCH (a), (b) WHERE a.id = b.id + 1 REQUIRE a.id >= 0;";
    let plan = Folder::with(&[("g.sql", script)])
        .run("explain g.sql --rule r")
        .expect(0);
    assert!(plan.contains("Join"), "{plan}");
}

#[test]
fn the_chase_tells_long_decimals_and_far_dates_apart() {
    let script = "
        CREATE TABLE n AS SELECT column1 AS id, CAST(column2 AS DECIMAL(30, 2)) AS amount, CAST(column3 AS DATE) AS until
        FROM (VALUES (1, '123456789012345678901234.01', '9999-12-30'), (2, '123456789012345678901234.02', '9999-12-31'));
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));
        CREATE RULE amounts AS MATCH (a), (b) REQUIRE a.amount = b.amount;
        CREATE RULE dates AS MATCH (a), (b) REQUIRE a.until = b.until;";
    let folder = Folder::with(&[("g.sql", script)]);
    for rule in ["amounts", "dates"] {
        let output = folder.run(&format!(
            "chase g.sql --rule {rule} --dry-run --format json"
        ));
        assert_eq!(
            (output.code, &output.json()["conflicts"]),
            (1, &1.into()),
            "{output:?}"
        );
    }
}

#[test]
fn rows_that_share_a_key_give_no_more_violations_than_matches() {
    let script = "
        CREATE TABLE n (id INT, v INT) AS VALUES (1, 1), (1, 2), (1, 3), (2, 0);
        CREATE TABLE e (s INT, d INT) AS VALUES (1, 2);
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id))
        EDGE TABLES (e SOURCE KEY (s) REFERENCES n DESTINATION KEY (d) REFERENCES n);
        CREATE RULE r TOLERATE 100 PERCENT AS MATCH (a)-[:e]->(b) REQUIRE a.v = b.v;";
    let folder = Folder::with(&[("g.sql", script)]);
    let report = folder.run("check g.sql --structure warn").expect(0);
    assert!(report.contains("3 of 3 matches"), "{report}");
}

#[test]
fn replacing_a_table_under_a_graph_is_warned_of() {
    let graph = "CREATE OR REPLACE TABLE n (id INT) AS VALUES (1);
                 CREATE OR REPLACE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));";
    let folder = Folder::with(&[("g.sql", graph)]);
    let warns = |line: &str| {
        folder
            .run(line)
            .err
            .contains("graph `g` still reads the earlier `n`")
    };
    assert!(!warns("check g.sql"));
    assert!(warns("check g.sql g.sql"));
}

#[test]
fn an_edge_that_is_written_twice_may_range_over_more_tables_the_second_time() {
    let script = "
        CREATE TABLE a (id INT) AS VALUES (1), (2);
        CREATE TABLE b (id INT) AS VALUES (1);
        CREATE TABLE aa (s INT, d INT, weight INT) AS VALUES (1, 1, 5), (1, 2, 5);
        CREATE TABLE ab (s INT, d INT, weight INT) AS VALUES (1, 1, 5);
        CREATE PROPERTY GRAPH g VERTEX TABLES (a KEY (id), b KEY (id)) EDGE TABLES (
            aa SOURCE KEY (s) REFERENCES a DESTINATION KEY (d) REFERENCES a,
            ab SOURCE KEY (s) REFERENCES a DESTINATION KEY (d) REFERENCES b);
        CREATE RULE r AS MATCH (x:a)-[e]->(y:a), (y)-[e]->(z) REQUIRE FALSE;";
    let report = Folder::with(&[("g.sql", script)])
        .run("check g.sql")
        .expect(1);
    assert!(report.contains("1 of 1 match"), "{report}");
}

/// What `check` prints for `g.sql`. It must fail, and say the same on the index and by joins.
#[track_caller]
fn failing_report(folder: &Folder) -> String {
    folder.write("joins.sql", "SET graphdep.index = false;");
    let report = folder.run("check g.sql").expect(1);
    assert_eq!(folder.run("check joins.sql g.sql").expect(1), report);
    report
}

/// The files `no_nodes` and `no_edges` have only a header, so their columns have no type.
fn with_empty_files(graph_and_rules: &str) -> Folder {
    let files = [
        ("nodes.csv", "id,n\n1,1\n2,2\n"),
        ("edges.csv", "s,d\n1,2\n2,1\n"),
        ("no_nodes.csv", "id\n"),
        ("no_edges.csv", "s,d\n"),
    ];
    let tables = files.map(|(file, _)| {
        let table = file.trim_end_matches(".csv");
        format!("CREATE EXTERNAL TABLE {table} STORED AS CSV LOCATION '{file}';")
    });
    let folder = Folder::with(&files);
    folder.write("g.sql", tables.concat() + graph_and_rules);
    folder
}

#[test]
fn an_empty_vertex_table_hides_no_match_of_the_others() {
    let folder = with_empty_files(
        "CREATE PROPERTY GRAPH g VERTEX TABLES (nodes KEY (id), no_nodes KEY (id)) EDGE TABLES (
             edges SOURCE KEY (s) REFERENCES nodes DESTINATION KEY (d) REFERENCES nodes,
             no_edges SOURCE KEY (s) REFERENCES no_nodes DESTINATION KEY (d) REFERENCES no_nodes);
         CREATE RULE r AS MATCH (a)-[e]->(b) REQUIRE a.n > 100;",
    );
    let report = failing_report(&folder);
    assert!(report.contains("2 of 2 matches"), "{report}");
    let count = "SELECT count(*) FROM violations('g', 'r')";
    assert_eq!(folder.sql("joins.sql g.sql", count), "2");
}

#[test]
fn an_empty_edge_table_with_a_key_hides_no_match_of_the_others() {
    let folder = with_empty_files(
        "CREATE PROPERTY GRAPH g VERTEX TABLES (nodes KEY (id)) EDGE TABLES (
             edges SOURCE KEY (s) REFERENCES nodes DESTINATION KEY (d) REFERENCES nodes,
             no_edges KEY (s) SOURCE KEY (s) REFERENCES nodes DESTINATION KEY (d) REFERENCES nodes);
         CREATE RULE r AS MATCH (a)-[e]->(b), (a)-[f]->(b) WHERE e = f REQUIRE a.n > 1;",
    );
    let report = failing_report(&folder);
    assert!(report.contains("1 of 2 matches"), "{report}");
}

#[test]
fn edges_into_an_empty_vertex_table_dangle() {
    let folder = with_empty_files(
        "CREATE PROPERTY GRAPH g VERTEX TABLES (nodes KEY (id), no_nodes KEY (id)) EDGE TABLES (
             edges SOURCE KEY (s) REFERENCES nodes DESTINATION KEY (d) REFERENCES no_nodes);
         CREATE RULE r AS MATCH (a:nodes) REQUIRE EXISTS { (a)-[:edges]->() };",
    );
    let report = failing_report(&folder);
    assert!(report.contains("2 of 2 matches"), "{report}");
    assert!(report.contains("dangl"), "{report}");
}

#[test]
fn a_variable_may_range_over_an_empty_table_alone() {
    let folder = with_empty_files(
        "CREATE PROPERTY GRAPH g VERTEX TABLES (nodes KEY (id), no_nodes KEY (id)) EDGE TABLES (
             no_edges KEY (s) SOURCE KEY (s) REFERENCES nodes DESTINATION KEY (d) REFERENCES nodes);
         CREATE RULE of_nodes AS MATCH (a:no_nodes) REQUIRE FALSE;
         CREATE RULE of_edges AS MATCH (a)-[e:no_edges]->(b) REQUIRE FALSE;
         CREATE RULE of_all AS MATCH (a) REQUIRE a.n > 1;",
    );
    let report = failing_report(&folder);
    assert_eq!(report.matches("does not occur").count(), 2, "{report}");
    assert!(report.contains("1 of 2 matches"), "{report}");
    for rule in ["of_nodes", "of_edges"] {
        let rows = format!("SELECT * FROM violations('g', '{rule}')");
        assert_eq!(folder.sql("g.sql", &rows), "");
    }
    let keys = "SELECT a FROM violations('g', 'of_all')";
    assert_eq!(folder.sql("g.sql", keys), "1");
}

#[test]
fn one_of_several_edge_tables_may_have_a_map() {
    let script = "
        CREATE TABLE n (id INT) AS VALUES (1), (2);
        CREATE TABLE plain (s INT, d INT) AS VALUES (1, 2);
        CREATE TABLE tagged AS SELECT 2 AS s, 1 AS d, MAP {'a': 1} AS tags;
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id)) EDGE TABLES (
            plain SOURCE KEY (s) REFERENCES n DESTINATION KEY (d) REFERENCES n,
            tagged SOURCE KEY (s) REFERENCES n DESTINATION KEY (d) REFERENCES n);
        CREATE RULE r AS MATCH (a)-[e]->(b) REQUIRE a.id < b.id;";
    let report = failing_report(&Folder::with(&[("g.sql", script)]));
    assert!(report.contains("1 of 2 matches"), "{report}");
}

#[test]
fn a_malformed_regular_expression_points_at_its_rule() {
    let script = "
        CREATE TABLE n (id INT, name TEXT) AS VALUES (1, 'a');
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));
        CREATE RULE named AS MATCH (a) REQUIRE a.name ~ '(';";
    let folder = Folder::with(&[
        ("g.sql", script),
        ("joins.sql", "SET graphdep.index = false;"),
    ]);
    for line in ["check g.sql", "check joins.sql g.sql"] {
        let error = folder.run(line).error();
        assert!(
            error.contains("rule `named` cannot be evaluated"),
            "{error}"
        );
        assert!(error.contains("unclosed group"), "{error}");
    }
}
