//! `check --baseline`: only what an earlier `--out` folder lacks fails a check.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
use datafusion::parquet::arrow::ArrowWriter;
use itertools::Itertools;
use serde_json::{Value, json};

use crate::command::{Folder, Output};

const RULES: &str = "CREATE RULE adult AS MATCH (p:P) REQUIRE p.age >= 18;";

/// A folder whose baseline `known` has the minors 1 and 2, the dangling edge to 9, and the key 4 twice.
fn checked_once() -> Folder {
    let folder = Folder::with(&[
        ("d/P.csv", "id,age\n1,5\n2,6\n3,30\n4,40\n4,41\n"),
        ("d/k.csv", "src,dst\n1,2\n1,9\n"),
        ("rules.sql", RULES),
    ]);
    folder.run("check --data d rules.sql --out known").expect(1);
    folder
}

fn check(folder: &Folder) -> Output {
    folder.run("check --data d rules.sql --baseline known --format json")
}

fn changes(of: &Value) -> Value {
    json!([of["new"], of["fixed"]])
}

#[test]
fn the_same_data_in_another_order_passes() {
    let folder = checked_once();
    folder.write("d/P.csv", "age,id\n41,4\n30,3\n6,2\n40,4\n5,1\n");
    folder.write("d/k.csv", "src,dst\n1,9\n1,2\n");
    let report = check(&folder);
    assert_eq!((report.code, report.err.as_str()), (0, ""));
    let rule = &report.json()["rules"][0];
    assert_eq!(
        json!([rule["violations"], rule["status"], changes(rule)]),
        json!([2, "warn", [0, 0]])
    );
}

#[test]
fn a_new_violation_fails_and_comes_first() {
    let folder = checked_once();
    folder.write("d/P.csv", "id,age\n1,5\n2,60\n3,3\n4,40\n");
    let report = check(&folder);
    let rule = &report.json()["rules"][0];
    assert_eq!((report.code, changes(rule)), (1, json!([1, 1])));
    assert_eq!(
        json!([rule["samples"][0]["p"], rule["samples"][1]["p"]]),
        json!([3, 1])
    );
    let text = folder
        .run("check --data d rules.sql --baseline known")
        .expect(1);
    assert!(
        text.contains("1 new, 1 known, 1 fixed\n      new    p=P 3 (age 3)\n      known  p=P 1"),
        "{text}"
    );

    folder.write("rules.sql", RULES.replace(" AS", " TOLERATE 1 AS"));
    let tolerant = check(&folder);
    assert_eq!((tolerant.code, tolerant.err.as_str()), (0, ""));
}

#[test]
fn a_new_fault_of_structure_fails() {
    for (file, text, problem, expected) in [
        ("k", "src,dst\n1,8\n", "dangling_edge", [1, 1]),
        ("k", "src,dst\n1,9\n2,9\n", "dangling_edge", [1, 0]),
        (
            "P",
            "id,age\n1,5\n4,40\n4,41\n4,42\n",
            "duplicate_key",
            [1, 0],
        ),
        ("P", "id,age\n1,5\n2,6\n,70\n", "null_key", [1, 0]),
    ] {
        let folder = checked_once();
        folder.write(&format!("d/{file}.csv"), text);
        let report = check(&folder);
        let findings = report.json()["structure"].as_array().unwrap().clone();
        let finding = findings
            .iter()
            .find(|one| one["problem"] == problem)
            .unwrap();
        assert_eq!(
            (report.code, changes(finding)),
            (1, json!(expected)),
            "{text}"
        );
        assert_eq!(finding["samples"][0]["new"], true);
    }
}

#[test]
fn a_key_is_known_in_another_type_but_not_in_another_table() {
    let folder = Folder::with(&[
        ("d/A.csv", "id,age\n1,5\n"),
        (
            "rules.sql",
            "CREATE RULE adult AS MATCH (p) REQUIRE p.age >= 18;",
        ),
    ]);
    folder.run("check --data d rules.sql --out known").expect(1);
    folder.write("d/A.csv", "id,age\n1,5\nx,50\n");
    assert_eq!(changes(&check(&folder).json()["rules"][0]), json!([0, 0]));
    folder.write("d/B.csv", "id,age\n1,5\n");
    assert_eq!(changes(&check(&folder).json()["rules"][0]), json!([1, 0]));
}

#[test]
fn a_changed_rule_draws_a_warning() {
    let folder = checked_once();
    folder.write("rules.sql", RULES.replace("18", "21"));
    let report = check(&folder);
    assert!(
        report.code == 0 && report.err.contains("rule `adult` has changed"),
        "{report:?}"
    );
    for (rules, warning) in [
        (
            RULES.replace("p:", "q:").replace("p.", "q."),
            "no variable `q`",
        ),
        (RULES.replace("adult", "grown"), "no file for rule `grown`"),
    ] {
        folder.write("rules.sql", rules);
        let report = check(&folder);
        assert!(
            report.code == 1 && report.err.contains(warning),
            "{report:?}"
        );
    }
}

#[test]
fn a_folder_of_format_version_1_is_a_baseline() {
    let folder = Folder::with(&[("d/P.csv", "id,age\n1,5\n2,6\n"), ("rules.sql", RULES)]);
    let column = |values: [i32; 2]| Arc::new(Int32Array::from(values.to_vec())) as ArrayRef;
    let rows =
        RecordBatch::try_from_iter([("p", column([2, 7])), ("p_age", column([6, 1]))]).unwrap();
    let mut writer = ArrowWriter::try_new(vec![], rows.schema(), None).unwrap();
    writer.write(&rows).unwrap();
    folder.write("known/adult.parquet", writer.into_inner().unwrap());
    let report = check(&folder);
    assert_eq!(
        (changes(&report.json()["rules"][0]), report.err.as_str()),
        (json!([1, 1]), "")
    );

    folder.write("d/k.csv", "src,dst\n1,9\n");
    assert!(
        check(&folder)
            .err
            .contains("the baseline lists no faults of structure")
    );
    folder.write("known/adult.parquet", "damaged");
    assert!(check(&folder).error().contains("adult.parquet"));
}

#[test]
fn one_folder_may_be_both_baseline_and_output() {
    let folder = checked_once();
    assert!(
        folder
            .run("check --data d rules.sql --baseline none")
            .error()
            .contains("`none`")
    );
    let both = "check --data d rules.sql --baseline both --out both";
    assert_eq!([folder.run(both).code, folder.run(both).code], [1, 0]);
    folder.write("d/k.csv", "src,dst\n");
    folder.run(both).expect(0);
    folder.write("d/k.csv", "src,dst\n1,9\n");
    folder.run(both).expect(1);
}

#[test]
fn many_pairs_are_compared_on_the_index_and_by_joins() {
    let graph = |shift: u32| {
        format!(
            "CREATE TABLE p AS SELECT value AS id FROM range(40000);
             CREATE TABLE k AS SELECT value AS src, (value * 7 + value % 3 * {shift}) % 40000 AS dst FROM range(40000);
             CREATE PROPERTY GRAPH g VERTEX TABLES (p KEY (id)) EDGE TABLES (k SOURCE KEY (src) REFERENCES p DESTINATION KEY (dst) REFERENCES p);
             CREATE RULE up AS MATCH (a)-[:k]->(b) REQUIRE a.id < b.id;"
        )
    };
    let violations = |shift: u64| {
        let edges = (0..40_000).map(move |at| (at, (at * 7 + at % 3 * shift) % 40_000));
        edges
            .filter(|(a, b)| a >= b)
            .collect::<std::collections::HashSet<_>>()
    };
    let (before, after) = (violations(0), violations(5));
    let expected = json!([
        after.difference(&before).count(),
        before.difference(&after).count()
    ]);
    let folder = Folder::with(&[
        ("old.sql", &graph(0)),
        ("new.sql", &graph(5)),
        ("joins.sql", "SET graphdep.index = false;"),
    ]);
    folder.run("check old.sql --out known").expect(1);
    let reports = ["", "joins.sql"].map(|more| {
        folder
            .run(&format!(
                "check {more} new.sql --baseline known --format json"
            ))
            .json()
    });
    assert_eq!(changes(&reports[0]["rules"][0]), expected);
    assert!(reports.iter().all_equal());
}

/// The `new` and `fixed` of the whole report, for a graph that `script` makes with `after` in place of `before`.
fn after_change(script: &str, before: &str, after: &str) -> Value {
    let folder = Folder::with(&[
        ("old.sql", script),
        ("new.sql", &script.replace(before, after)),
    ]);
    folder.run("check old.sql --out known").expect(1);
    let report = folder.run("check new.sql --baseline known --format json");
    assert_eq!(report.code, i32::from(report.json()["new"] != 0));
    changes(&report.json())
}

#[test]
fn one_known_row_excuses_no_other() {
    let script = "CREATE TABLE a (id INT, v INT) AS VALUES (1, -1); CREATE TABLE b AS SELECT * FROM a;
                  CREATE TABLE e AS VALUES (1, 1, {amt: -1}); CREATE TABLE k AS VALUES (5, 1, 9);
                  CREATE PROPERTY GRAPH g VERTEX TABLES (a KEY (id) LABEL X, b KEY (id) LABEL Y) EDGE TABLES (
                    e SOURCE KEY (column1) REFERENCES a DESTINATION KEY (column2) REFERENCES a,
                    k KEY (column1) SOURCE KEY (column2) REFERENCES a DESTINATION KEY (column3) REFERENCES a);
                  CREATE RULE paid AS MATCH ()-[e:e]->() REQUIRE e.column3['amt'] > 0;
                  CREATE RULE positive AS MATCH (p:X) REQUIRE p.v > 0;";
    for (before, after, expected) in [
        ("{amt: -1})", "{amt: -1}), (1, 1, {amt: -500})", [1, 0]),
        ("X, b KEY (id) LABEL Y", "Y, b KEY (id) LABEL X", [1, 1]),
        ("(5, 1, 9)", "(5, 7, 1)", [1, 1]),
        ("(5, 1, 9)", "(5, 1, 1)", [0, 1]),
    ] {
        assert_eq!(
            after_change(script, before, after),
            json!(expected),
            "{after}"
        );
    }
}

#[test]
fn a_row_without_a_key_stays_known_when_its_table_changes_shape() {
    let folder = Folder::with(&[
        ("d/P.csv", "id,age\n1,5\n,30\n"),
        ("d/k.csv", "from,to,w\n1,1,-1\n"),
        (
            "rules.sql",
            "CREATE RULE r AS MATCH ()-[e:k]->() REQUIRE e.w > 0;",
        ),
    ]);
    folder.run("check --data d rules.sql --out known").expect(1);
    folder.write("d/P.csv", "age,id\n5.5,1\n30,\n");
    folder.write("d/k.csv", "w,to,from,note\n-1,1,1,\n0.5,1,1,x\n");
    assert_eq!(changes(&check(&folder).json()), json!([0, 0]));

    folder.write("d/k.csv", "from,to,w,note\n1,1,-1,v1.0\n");
    folder.run("check --data d rules.sql --out known").expect(1);
    folder.write("d/k.csv", "from,to,w,note\n1,1,-1,v1\n");
    assert_eq!(changes(&check(&folder).json()), json!([1, 1]));
}

#[test]
fn a_member_that_joins_a_known_group_is_named() {
    let rule =
        "CREATE RULE r AS MATCH (a:Shop), (b:Shop) WHERE a.zip = b.zip REQUIRE a.city = b.city;";
    let shops = "id,zip,city\n1,7,Rome\n2,7,Rome\n3,7,Rom\n";
    let folder = Folder::with(&[("d/Shop.csv", shops), ("rules.sql", rule)]);
    folder.run("check --data d rules.sql --out known").expect(1);
    folder.write("d/Shop.csv", format!("{shops}4,7,Rome\n"));
    let text = folder
        .run("check --data d rules.sql --baseline known")
        .expect(1);
    assert!(
        text.contains("new    zip 7: city is 'Rome' in 3 Shops (1 new, as Shop 4), but"),
        "{text}"
    );
}
