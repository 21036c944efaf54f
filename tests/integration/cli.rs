//! `check`, `sql` and `explain` on the command line.

use std::process::Stdio;

use serde_json::json;

use crate::command::{Folder, command, graphdep, project};

const GRAPH: &str = "
    CREATE TABLE t (id BIGINT, name TEXT, up BIGINT) AS VALUES (9007199254740993, 'a,\"b\"', 5), (2, NULL, NULL), (3, '', 2);
    CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id) LABEL T)
    EDGE TABLES (t AS up SOURCE KEY (id) REFERENCES t DESTINATION KEY (up) REFERENCES t);
    CREATE RULE \"../named\" AS MATCH (x:T) REQUIRE x.name <> '';
    CREATE RULE idle AS MATCH (x:T)-[:up]->(x) REQUIRE FALSE;";

#[test]
fn the_sample_report() {
    insta::assert_snapshot!(
        graphdep(project(), &["check", "data/graph.sql", "sql/rules.sql"]).expect(1)
    );
    let printed = graphdep(
        project(),
        &[
            "sql",
            "data/graph.sql",
            "sql/rules.sql",
            "sql/violations.sql",
        ],
    )
    .expect(0);
    assert!(
        printed.contains("| Australia | Canberra  | Melbourne     |"),
        "{printed}"
    );
}

#[test]
fn the_sample_data_is_what_its_script_makes() {
    let read = |name: &str| std::fs::read_to_string(project().join(name)).unwrap();
    let folder = Folder::with(&[
        ("make.sql", &read("data/make.sql")),
        ("graph.sql", &read("data/graph.sql")),
    ]);
    folder.run("sql make.sql").expect(0);
    let tables = folder
        .list("")
        .into_iter()
        .filter_map(|file| Some(format!("SELECT * FROM {};", file.strip_suffix(".parquet")?)));
    let query: String = tables.collect();
    let dump = |at: &std::path::Path| graphdep(at, &["sql", "graph.sql", "-c", &query]).expect(0);
    assert_eq!(dump(&folder.path("")), dump(&project().join("data")));
}

#[test]
fn json_and_exit_codes() {
    let folder = Folder::with(&[("g.sql", GRAPH)]);
    let output = folder.run("check g.sql --format json");
    let expected = json!({
        "graph": "g", "ok": false,
        "structure": [
            { "table": "up", "problem": "dangling_edge", "rows": 1, "samples": [
                { "key": "9007199254740993 -> 5", "missing_end": "destination", "source": "9007199254740993", "destination": "5", "rows": 1 }] },
            { "table": "up", "problem": "null_endpoint", "rows": 1, "samples": [{ "key": "2 -> null", "source": "2", "rows": 1 }] }
        ],
        "rules": [
            { "name": "../named", "class": "GDC", "severity": "error", "matches": 3, "violations": 2, "status": "fail",
              "samples": [{ "x": 2, "x_name": null }, { "x": 3, "x_name": "" }] },
            { "name": "idle", "class": "GFD", "severity": "error", "matches": 0, "violations": 0, "status": "no_matches", "samples": [] }
        ]
    });
    assert_eq!(
        (output.code, output.json(), output.err),
        (1, expected, String::new())
    );
    folder.run("check g.sql --rule idle").expect(1);
    assert!(
        folder
            .run("check g.sql --rule idle --structure warn")
            .expect(0)
            .contains("the forbidden pattern does not occur")
    );
}

#[test]
fn rows_print_exactly() {
    let folder = Folder::with(&[
        ("g.sql", GRAPH),
        ("q.sql", "SELECT id, name, [up] AS ups FROM t ORDER BY id"),
    ]);
    assert_eq!(
        folder.run("sql g.sql q.sql --format csv").expect(0),
        "id,name,ups\n2,,[]\n3,\"\",[2]\n9007199254740993,\"a,\"\"b\"\"\",[5]\n"
    );
    assert_eq!(
        folder.run("sql g.sql q.sql --format json").json()[2],
        json!({ "id": 9007199254740993u64, "name": "a,\"b\"", "ups": [5] })
    );
}

#[test]
fn out_stores_every_rule_inside_the_folder() {
    let folder = Folder::with(&[("g.sql", GRAPH)]);
    for _ in 0..2 {
        folder.run("check g.sql --out found").expect(1);
        assert_eq!(
            folder.list("found"),
            [
                "%2E%2E%2Fnamed.parquet",
                "idle.parquet",
                "structure.faults.parquet"
            ]
        );
    }
    let read = "CREATE EXTERNAL TABLE v STORED AS PARQUET LOCATION 'found/%2E%2E%2Fnamed.parquet'; SELECT x FROM v ORDER BY x";
    assert_eq!(folder.sql("", read), "2\n3");

    folder.write(
        "bad.sql",
        "CREATE RULE divides AS MATCH (x:T) REQUIRE 1 / (x.id - 2) = 0",
    );
    assert!(
        folder
            .run("check g.sql bad.sql --out never")
            .error()
            .contains("rule `divides` cannot be evaluated")
    );
    assert_eq!(folder.list(""), ["bad.sql", "found", "g.sql"]);
}

#[test]
fn out_never_replaces_an_input() {
    let script = "COPY (SELECT 1 AS id) TO 't.parquet'; CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't.parquet';
                  CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id)); CREATE RULE t AS MATCH (x) REQUIRE FALSE";
    let folder = Folder::with(&[("odd#[1]/g.sql", script)]);
    assert!(
        folder
            .run("check odd#[1]/g.sql --out odd#[1]")
            .error()
            .contains("the graph is read from")
    );
}

#[test]
fn a_memory_limit_changes_no_count() {
    let script = "
        CREATE VIEW n AS SELECT value AS id FROM range(200000);
        CREATE VIEW e AS SELECT CASE WHEN value % 2 = 0 THEN 0 ELSE value END AS src, value AS dst FROM range(200000);
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id)) EDGE TABLES (e SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n);
        CREATE RULE back AS MATCH (a)->(b) REQUIRE EXISTS { (b)->(a) }";
    let report = Folder::with(&[("g.sql", script)])
        .run("check g.sql --memory-limit 8M --format json")
        .json();
    assert_eq!(
        (
            &report["rules"][0]["matches"],
            &report["rules"][0]["violations"]
        ),
        (&json!(200_000), &json!(99_999))
    );
}

#[test]
fn a_large_cross_product_earns_a_warning() {
    let script =
        "CREATE TABLE n AS SELECT value AS id FROM range(20000); CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));
                  CREATE RULE r AS MATCH (a), (b) REQUIRE a.id * b.id >= 0";
    let output = Folder::with(&[("g.sql", script)]).run("explain g.sql --rule r");
    assert!(
        output
            .err
            .starts_with("warning: rule `r` needs the cross product")
            && output.out.contains("Physical plan"),
        "{output:?}"
    );
}

#[test]
fn a_closed_pipe_ends_the_program_quietly() {
    let mut sql = command(project());
    let mut child = sql
        .args([
            "sql",
            "--format",
            "csv",
            "-c",
            "SELECT * FROM range(1000000)",
        ])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), output.stderr.as_slice()),
        (Some(0), &b""[..])
    );
}

#[cfg(unix)]
#[test]
fn an_interrupt_leaves_no_output() {
    let script =
        "CREATE TABLE n AS SELECT value AS id FROM range(1000000); CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id));
                  CREATE RULE r AS MATCH (a), (b) REQUIRE a.id * b.id >= 0";
    let folder = Folder::with(&[("g.sql", script)]);
    let mut child = command(&folder.path(""))
        .args(["check", "g.sql", "--out", "found"])
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // The warning comes once the output has been begun.
    let mut errors = child.stderr.take().unwrap();
    std::io::Read::read_exact(&mut errors, &mut [0]).unwrap();
    std::process::Command::new("sh")
        .args(["-c", &format!("kill -INT {}", child.id())])
        .status()
        .unwrap();
    assert_eq!(
        (child.wait().unwrap().code(), folder.list("")),
        (Some(130), vec!["g.sql".to_string()])
    );
}
