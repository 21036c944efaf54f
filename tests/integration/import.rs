//! `graphdep import`.

use serde_json::{Value, json};

use crate::command::Folder;

fn vertices(pairs: &[(&str, &str)]) -> Value {
    let each = pairs
        .iter()
        .map(|(variable, label)| json!({ "label": label, "variable": variable }));
    each.collect()
}

fn edge(variable: &str, label: &str, from: &str, to: &str) -> Value {
    json!({ "label": label, "variable": variable, "fromVariable": from, "toVariable": to })
}

fn constraint(
    distance: &str,
    attributes: [&str; 2],
    var2: &str,
    operator: &str,
    threshold: f64,
) -> Value {
    json!({
        "distance": distance, "var1": "a", "var2": var2, "attr1": attributes[0], "attr2": attributes[1],
        "threshold": threshold, "operator": operator,
    })
}

/// Two products that meet the `constraint` must be linked.
fn linking(constraint: Value) -> Value {
    let both = vertices(&[("a", "Product"), ("b", "Product")]);
    json!({
        "sourceGP": [{ "name": "g", "vertices": both, "edges": [] }],
        "sourceCons": [constraint],
        "targetGP": [{ "name": "g", "vertices": both, "edges": [edge("s", "sameAs", "a", "b")] }],
        "targetCons": [],
    })
}

#[test]
fn a_target_is_written_without_what_it_repeats() {
    let nodes = vertices(&[("a", "Product"), ("A", "Big maker"), ("in", "")]);
    let made = edge("m", "madeBy", "a", "A");
    let rule = json!({
        "sourceGP": [{ "name": "g", "vertices": nodes, "edges": [made] }],
        "sourceCons": [constraint("edit", ["name", "it's"], "", "<=", 2.0)],
        "targetGP": [{ "name": "g", "vertices": nodes, "edges": [made, edge("s", "sells", "A", "a")] }],
        "targetCons": [constraint("diff", ["price", "price"], "s", "<", 0.5)],
    });
    let folder = Folder::with(&[("shop.json", &rule.to_string())]);
    assert_eq!(
        folder.run("import shop.json").expect(0),
        "CREATE RULE shop AS
MATCH (a:Product)-[m:madeBy]->(A_2:\"Big maker\"), (\"in\")
WHERE edit_distance(lower(a.name), lower('it''s')) <= 2
REQUIRE EXISTS { (A_2)-[s:sells]->(a) WHERE abs(a.price - s.price) < 0.5 };\n"
    );
}

#[test]
fn each_distance_finds_its_pairs() {
    // The pairs include each product with itself, wherever that meets the constraint.
    let cases = [
        (constraint("edit", ["name", "name"], "b", "<=", 1.0), 5),
        (constraint("jaccard", ["words", "words"], "b", ">=", 0.6), 5),
        (constraint("jaccard", ["words", "words"], "b", ">", 0.6), 3),
        (
            constraint("euclidean", ["place", "place"], "b", "<=", 5.0),
            5,
        ),
        (
            constraint("euclidean", ["price", "price"], "b", "<=", 2.0),
            5,
        ),
        (constraint("diff", ["price", "-10"], "", ">", 21.0), 6),
        (constraint("equal", ["id", "id"], "b", "=", 0.0), 3),
        (constraint("different", ["", ""], "b", "", 0.0), 6),
        (constraint("equal", ["price", "12"], "", "=", 0.0), 3),
        (constraint("equal", ["price", "12.0"], "", "=", 0.0), 3),
        (constraint("equal", ["name", "Lamp"], "", "=", 0.0), 3),
    ];
    let rules: Value = cases
        .iter()
        .map(|(constraint, _)| linking(constraint.clone()))
        .collect();
    let products = "id,name,words,place,price
1,Lamp,a b c d,\"0, 0\",10
2,LAMPS,a b c e,\"3, 4\",12
3,Desk,z,\"9, 9\",50\n";
    let folder = Folder::with(&[("r.json", &rules.to_string()), ("d/Product.csv", products)]);
    folder.write("r.sql", folder.run("import r.json").expect(0));
    let report = folder
        .run("check --data d r.sql --schemaless --format json")
        .json();
    for (at, (constraint, pairs)) in cases.iter().enumerate() {
        let rule = &report["rules"][at];
        assert_eq!(rule["name"], format!("r_{}", at + 1));
        assert_eq!(rule["violations"], *pairs, "{constraint}");
    }
}

#[test]
fn a_fault_is_named_with_its_place() {
    let good = linking(constraint("edit", ["name", "name"], "b", "<=", 1.0));
    let after_good = |constraint| json!([good, linking(constraint)]).to_string();
    let cases = [
        (
            after_good(constraint("cosine", ["name", "name"], "b", "<=", 1.0)),
            "`r.json`, rule 2: constraint 1 of sourceCons: the distance `cosine` is unknown",
        ),
        (
            after_good(constraint("edit", ["name", "name"], "c", "<=", 1.0)),
            "no variable `c`",
        ),
        (
            after_good(constraint("edit", ["name", "name"], "b", "~", 1.0)),
            "the operator `~`",
        ),
        (
            after_good(constraint("diff", ["price", "1) OR (1"], "", "<", 1.0)),
            "which is no number",
        ),
        ("{\n\"sourceGP\": 3 }".into(), "r.json:2:"),
        ("{\"name\": \"config\"}".into(), "missing field `sourceGP`"),
        (String::new(), "this is no rule"),
    ];
    for (text, message) in cases {
        let error = Folder::with(&[("r.json", &text)])
            .run("import r.json")
            .error();
        assert!(error.contains(message), "{error}");
    }
}
