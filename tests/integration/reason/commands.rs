//! The reasoning commands.

use itertools::Itertools;
use serde_json::json;

use crate::command::Folder;

const RULES: &str = "
    CREATE RULE email_key AS MATCH (a:Person), (b:Person) WHERE a.email = b.email REQUIRE a = b;
    CREATE RULE same_name AS MATCH (x:Person), (y:Person) WHERE x.email = y.email AND x.name = 'n' REQUIRE y.name = 'n';
    CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;
    CREATE RULE minor AS MATCH (p:Person)-[:owns]->(:Account) WHERE p.age < 16 REQUIRE p.guardian IS NOT NULL;
    CREATE RULE idle AS MATCH (p) WHERE p.age > 3 REQUIRE p.age > 2;
    CREATE RULE parent AS MATCH (p:Person) REQUIRE EXISTS { (p)<-[:parent]-(:Person) };
    CREATE RULE grandparent AS MATCH (p:Person) REQUIRE EXISTS { (p)<-[:parent]-()<-[:parent]-() };";

const CLASH: &str = "
    CREATE RULE bystander AS MATCH (x:A)-[:e]->(y:B)-[:f]->(z) REQUIRE z.c = 1;
    CREATE RULE first AS MATCH (x:A)-[:e]->(:B) REQUIRE x.a = 1;
    CREATE RULE second AS MATCH (s:A) WHERE s.a = 1 REQUIRE s.b = s.a;
    CREATE RULE third AS MATCH (t) WHERE t.b = 1 REQUIRE t.a = 2;";

fn folder() -> Folder {
    Folder::with(&[("rules.sql", RULES), ("clash.sql", CLASH)])
}

#[test]
fn evidence_in_words() {
    let folder = folder();
    let commands = [
        ("sat clash.sql", 1),
        ("implies rules.sql --rule same_name --proof", 0),
        ("implies rules.sql --rule grandparent", 0),
        ("implies rules.sql --rule adult", 1),
        ("lint rules.sql", 1),
        ("lint clash.sql", 1),
        ("cover rules.sql", 0),
    ];
    insta::assert_snapshot!(
        commands
            .iter()
            .map(|(line, code)| format!("$ graphdep {line}\n{}", folder.run(line).expect(*code)))
            .join("\n")
    );
}

#[test]
fn a_counterexample_keeps_the_name_of_an_edge() {
    let rule = "CREATE RULE r AS MATCH (a)-[edge:e]->(b)-[:f]->(c) REQUIRE edge.weight = 1;";
    let answer = Folder::with(&[("r.sql", rule)])
        .run("implies r.sql --rule r")
        .expect(1);
    let lines = answer.lines().map(|line| line.trim().trim_end_matches(','));
    let edges = lines.filter(|line| line.starts_with('(') && line.contains("->"));
    assert_eq!(edges.collect_vec(), ["(a)-[edge:e]->(b)", "(b)-[:f]->(c)"]);
}

#[test]
fn json_and_folders() {
    let folder = folder();
    let conflict = folder
        .run("sat clash.sql --format json --model none")
        .json();
    assert_eq!(
        (&conflict["answer"], &conflict["rules"]),
        (&json!("no"), &json!(["first", "second", "third"]))
    );
    assert_eq!(
        folder.run("cover rules.sql --format json").json()["dropped"][0],
        json!({ "name": "same_name", "implied_by": ["email_key"] })
    );
    folder.run("sat rules.sql --witness conditions").expect(1);

    folder.run("sat rules.sql --model model").expect(0);
    folder
        .run("check model/graph.sql rules.sql --schemaless")
        .expect(0);
    assert!(
        folder
            .run("sat rules.sql --model model")
            .error()
            .contains("--overwrite")
    );
    assert!(
        folder
            .run("sat rules.sql --model . --overwrite")
            .error()
            .contains("holds the input")
    );
    folder
        .run("implies rules.sql --rule adult --counterexample model --overwrite")
        .expect(1);
    assert!(
        folder
            .run("check model/graph.sql rules.sql --schemaless")
            .expect(1)
            .contains("1 of 7 rules fails")
    );
    assert_eq!(folder.list(""), ["clash.sql", "model", "rules.sql"]);
    assert!(
        folder
            .run("implies rules.sql --rule adlut")
            .error()
            .contains("did you mean `adult`?")
    );
}

#[test]
fn only_a_strict_error_vouches_for_an_error() {
    let rule = |head: &str| format!("CREATE RULE {head} AS MATCH (x) REQUIRE x.a = 1;");
    let kept = |heads: &[&str]| {
        Folder::with(&[("r.sql", &heads.iter().map(|head| rule(head)).join(""))])
            .run("cover r.sql --format json")
            .json()["kept"]
            .clone()
    };
    assert_eq!(
        kept(&["a SEVERITY WARNING", "b TOLERATE 5", "c"]),
        json!(["c"])
    );
    assert_eq!(
        kept(&["a SEVERITY WARNING", "b TOLERATE 5", "c TOLERATE 9"]),
        json!(["b", "c"])
    );
}

#[test]
fn a_spent_budget_gives_unknown() {
    // Twenty pigeons in nineteen holes.
    let pigeons = (0..20).map(|at| format!("x.p{at} IN ({})", (0..19).join(", ")));
    let apart = (0..20)
        .array_combinations()
        .map(|[a, b]| format!("x.p{a} <> x.p{b}"));
    let folder = Folder::with(&[(
        "hard.sql",
        &format!(
            "CREATE RULE r AS MATCH (x) REQUIRE {}",
            pigeons.chain(apart).join(" AND ")
        ),
    )]);
    assert_eq!(
        folder.run("sat hard.sql --timeout 0.5").expect(3),
        "unknown: the time budget of 0.5 s ran out\n"
    );
}

#[test]
fn no_proof_rests_on_rounding_a_constant() {
    const YES: i32 = 0;
    const NO: i32 = 1;
    const UNKNOWN: i32 = 3;
    // On a column of decimals, the conclusions that are unknown fail where their premises hold.
    let cases = [
        ("= 1234567890123456.01", "= 1234567890123456.02", UNKNOWN),
        (
            "= 123456789012345678901234",
            "= 123456789012345678901235",
            UNKNOWN,
        ),
        ("= 0.1 + 0.2", "> 0.3", UNKNOWN),
        ("= 0.1", "* 3 > 0.3", UNKNOWN),
        ("= 0.1", "* 3 < 0.5", YES),
        ("= 0.5 + 0.25", "= 0.75", YES),
        ("< 3.14159265358979323846", "<= 3.14159265358979323846", YES),
        ("< 3.14159265358979323846", "< 3.15", YES),
        ("<= 18446744073709551615", "< 3.14159265358979323846", NO),
    ];
    for (premise, conclusion, verdict) in cases {
        let rules = format!(
            "CREATE RULE a AS MATCH (x) REQUIRE x.n {premise}; CREATE RULE b AS MATCH (x) REQUIRE x.n {conclusion};"
        );
        let folder = Folder::with(&[("r.sql", &rules)]);
        folder.run("implies r.sql --rule b").expect(verdict);
    }
}
