//! `graphdep discover`, and `discover()` in SQL.

use itertools::Itertools;

use crate::command::Folder;

fn items() -> Folder {
    let row = |id: usize| {
        format!(
            "{id},{},A-{id:03}\n",
            if id == 7 { -40 } else { 10 + id as i64 }
        )
    };
    let rows: String = (0..100).map(row).collect();
    Folder::with(&[("in/Item.csv", &format!("id,price,code\n{rows}"))])
}

#[test]
fn check_runs_the_script_unchanged() {
    let folder = items();
    let output = folder.run("discover --data in --report report.html");
    assert_eq!(output.err, "found 5 rules for graph g, 1 with exceptions\n");
    let script = output.expect(0);
    let first = "\
-- ==== Item: rules with exceptions

CREATE RULE item_price_is_not_negative
COMMENT 'For each Item, price is not negative. 1 exception in 100 nodes: it holds for 99%.' AS
MATCH (n:Item)
REQUIRE n.price >= 0;
--   Item 7: price -40
";
    assert!(script.contains(first), "{script}");
    let page = std::fs::read_to_string(folder.path("report.html")).unwrap();
    assert!(page.contains("item_price_is_not_negative") && page.contains("-40"));

    folder.write("rules.sql", script);
    let report = folder.run("check --data in rules.sql").expect(1);
    assert!(
        report.starts_with("graph g FAILS: 1 of 5 rules"),
        "{report}"
    );
}

#[test]
fn json_and_sql_give_the_same_rules() {
    let folder = items();
    let json = folder.run("discover --data in --format json").json();
    assert_eq!(
        (&json["graph"], &json["complete"]),
        (&"g".into(), &true.into())
    );
    let figures = |rule: &serde_json::Value| {
        let fields = [
            "rank",
            "name",
            "kind",
            "label",
            "support",
            "exceptions",
            "confidence",
        ];
        fields
            .map(|field| rule[field].to_string().replace('"', ""))
            .join(",")
    };
    let from_json = json["rules"]
        .as_array()
        .unwrap()
        .iter()
        .map(figures)
        .join("\n");
    assert!(
        from_json.starts_with("1,item_price_is_not_negative,range,Item,100,1,0.99\n"),
        "{from_json}"
    );
    let query =
        "SELECT rank, rule, kind, label, support, exceptions, confidence FROM discover('g')";
    assert_eq!(folder.sql("--data in", query), from_json);

    let exact = "SET graphdep.min_confidence = 1; SELECT max(exceptions) FROM discover('g')";
    assert_eq!(folder.sql("--data in", exact), "0");
}

#[test]
fn a_script_sets_what_no_flag_does() {
    let folder = items();
    folder.write("few.sql", "SET graphdep.max_rules = 2");
    let rules = |flags: &str| {
        folder
            .run(&format!("discover --data in few.sql {flags}"))
            .expect(0)
            .matches("CREATE RULE")
            .count()
    };
    assert_eq!([rules(""), rules("--max-rules 3")], [2, 3]);
    assert!(
        folder
            .run("discover --data in --min-support 500")
            .expect(0)
            .contains("No label has 500 elements")
    );
}

#[test]
fn a_timeout_is_told() {
    let output = items().run("discover --data in --timeout 0 --format json");
    assert_eq!(
        (output.code, &output.json()["complete"]),
        (3, &false.into())
    );
    assert!(
        output.err.contains("note: The time ran out"),
        "{}",
        output.err
    );
}

#[test]
fn bad_options_are_refused() {
    let folder = items();
    for (flags, message) in [
        ("--min-confidence 95", "give a share from 0.5 to 1"),
        ("--min-confidence NaN", "cannot be NaN"),
        ("--min-support 0", "1 or more"),
        ("--max-rules 0", "1 or more"),
        ("--kind keys", "similar value exists: 'key'"),
        ("--report in", "it is a folder"),
        ("--report in/Item.csv", "overlaps the input"),
    ] {
        let error = folder.run(&format!("discover --data in {flags}")).error();
        assert!(error.contains(message), "{flags}: {error}");
    }
}
