//! Mistakes in scripts and files, and input past the limits.

use datafusion_graphdep::parse_rules;
use itertools::Itertools;

use crate::command::{Folder, project};
use crate::random::rule::Rule;
use crate::random::{Dice, seeds};

const GRAPH: &str = "
    CREATE TABLE person (id INT, name TEXT, born INT) AS VALUES (1, 'a', 1);
    CREATE TABLE knows (src INT, dst INT) AS VALUES (1, 1);
    CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id) LABEL Person)
    EDGE TABLES (knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person);";

fn check(script: &str) -> crate::command::Output {
    Folder::with(&[("graph.sql", GRAPH), ("rules.sql", script)]).run("check graph.sql rules.sql")
}

#[test]
fn messages() {
    let rules = [
        "(a:Person)\nREQUIRE a.nmae = 'é'",
        "(a:Persn) REQUIRE TRUE",
        "(a:knows) REQUIRE TRUE",
        "(a)-->(b)\nREQUIRE TRUE",
        "(a)<--(b) REQUIRE TRUE",
        "(a)-[a]->(b) REQUIRE TRUE",
        "(a)-[:knows*1.5]->(b) REQUIRE TRUE",
        "(a) WHERE EXISTS { (a)->(b) } REQUIRE b.born = 1",
        "(a) REQUIRE c.born = 1",
        "(a) REQUIRE a.name = \"x\"",
        "(a)-[e]->() REQUIRE a = e",
        "(a) REQUIRE a = 1",
        "(a) REQUIRE a.born = '1980'",
        "(a) REQUIRE a.name IN ('x', 2)",
        "(a) REQUIRE a.name + 1 > 0",
        "(a) REQUIRE a.born LIKE 'x%'",
        "(a) REQUIRE coalesce(a.name, 0) = 0",
        "(a) REQUIRE a.born",
        "(a) REQUIRE edit_distanse(a.name, 'x') < 1",
        "(a) REQUIRE edit_distance(a.born, 'x') < 1",
        "(a) REQUIRE count(a.born) > 1",
        "(a) REQUIRE a.born > ",
        "(a) REQUIRE a.name = 'open",
        "(a) WHERE a.born > 1",
        "(a:Person REQUIRE TRUE",
    ];
    let others = [
        "CREATE PROPERTY GRAPH h VERTEX TABLES (persons KEY (id))",
        "CREATE PROPERTY GRAPH h VERTEX TABLES (person KEY (idd))",
        "CREATE PROPERTY GRAPH h VERTEX TABLES (person KEY (id)) EDGE TABLES (\nknows SOURCE KEY (src, dst) REFERENCES person\nDESTINATION KEY (dst) REFERENCES person)",
        "CREATE PROPERTY GRAPH h VERTEX TABLES (person KEY (id))",
        "CREATE RULE r TOLERATE 1.5 AS MATCH (a) REQUIRE TRUE",
        "CREATE RULE r AS MATCH (a) REQUIRE TRUE\nCREATE RULE s AS MATCH (a) REQUIRE TRUE",
        "CREATE RUEL r AS MATCH (a) REQUIRE TRUE",
        "\nSELECT * FROM persn",
        "SELECT * FROM violations('g', 'absent')",
    ];
    let scripts = rules
        .iter()
        .map(|rule| format!("CREATE RULE r AS MATCH {rule};"))
        .chain(others.map(String::from));
    insta::assert_snapshot!(scripts.map(|script| check(&script).error()).join("\n"));
}

#[test]
fn missing_and_damaged_files_are_named() {
    let script = "CREATE EXTERNAL TABLE t (id BIGINT) STORED AS PARQUET LOCATION 'nodes.parquet';
                  CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id)); CREATE RULE r AS MATCH (a) REQUIRE a.id > 0";
    let folder = Folder::with(&[("g.sql", script)]);
    assert!(
        folder
            .run("check g.sql")
            .error()
            .contains("nodes.parquet`: No such file")
    );
    let whole = std::fs::read(project().join("data/city.parquet")).unwrap();
    let mut scrambled = whole.clone();
    scrambled[4..60].fill(0xff);
    for bytes in [&whole[..whole.len() / 2], b"id\n1\n", &scrambled] {
        folder.write("nodes.parquet", bytes);
        let error = folder.run("check g.sql").error();
        assert!(
            error.contains("cannot read") && error.contains("nodes.parquet"),
            "{error}"
        );
    }
}

#[test]
fn input_past_a_limit_is_refused() {
    let rule = |pattern: String, condition: String| {
        format!("CREATE RULE r AS MATCH {pattern} REQUIRE {condition}")
    };
    let condition = |condition: String| rule("(a)".into(), condition);
    for script in [
        condition(format!(
            "{}TRUE{}",
            "(".repeat(100_000),
            ")".repeat(100_000)
        )),
        condition(format!("{}TRUE", "NOT ".repeat(100_000))),
        condition(format!("{}TRUE", "NOT ".repeat(300))),
        condition(format!("a.born{} > 0", " + 1".repeat(100_000))),
        condition(format!("a.born{} > 0", " + 1".repeat(300))),
        condition(format!("TRUE{}", " OR a.born = 1".repeat(100_000))),
        condition(format!(
            "{}TRUE{}",
            "EXISTS { (a) WHERE ".repeat(1000),
            "}".repeat(1000)
        )),
        condition(format!(
            "{}TRUE{}",
            "CASE WHEN TRUE THEN ".repeat(3000),
            " END".repeat(3000)
        )),
        rule(format!("(a){}", "->()".repeat(100_000)), "TRUE".into()),
        format!("SELECT 1{}", " + 1".repeat(100_000)),
    ] {
        let error = check(&script).error();
        assert!(error.contains("limit of") && error.len() < 2000, "{error}");
    }
}

#[test]
fn input_within_the_limits_runs() {
    let chain = (1..=50).map(|at| format!("-[:knows]->(n{at})")).join("");
    let choices = (0..1000)
        .map(|at| format!("n0.born = {at} + n1.born"))
        .join(" OR ");
    let report = check(&format!(
        "CREATE RULE long AS MATCH (n0){chain} REQUIRE FALSE;
         CREATE RULE tail AS MATCH (n0){} REQUIRE FALSE;
         CREATE RULE wide AS MATCH (n0)->(n1) REQUIRE NOT ({choices})",
        "-()".repeat(50)
    ));
    assert_eq!(report.expect(1).matches("1 of 1 match").count(), 3);
}

#[test]
fn mutated_scripts_parse_or_get_an_error_with_a_place() {
    const PIECES: [&str; 24] = [
        "(", ")", "[", "]", "{", "}", "'", "\"", "`", "--", "/*", ";", ".", ":", ",", "é", "\0",
        "\n", "$$", " EXISTS ", " NOT ", "-", "1e", " AS ",
    ];
    let graph = std::fs::read_to_string(project().join("data/graph.sql")).unwrap();
    for seed in seeds(4000) {
        let mut dice = Dice::new(seed);
        let original = if seed % 10 == 0 {
            graph.clone()
        } else {
            format!("CREATE RULE r AS {};", Rule::random(&mut dice))
        };
        let mut text = original.chars().collect_vec();
        for _ in 0..1 + dice.below(3) {
            let (at, from) = (dice.below(text.len() + 1), dice.below(text.len() + 1));
            let copied = text[from..text.len().min(from + dice.below(12))].to_vec();
            let inserted = if dice.chance(0.6) {
                dice.pick(&PIECES).chars().collect()
            } else {
                copied
            };
            text.splice(at..text.len().min(at + dice.below(6)), inserted);
        }
        let text = String::from_iter(text);
        match parse_rules(&text) {
            Ok(rules) => assert_eq!(
                parse_rules(&rules.iter().join("\n")).ok(),
                Some(rules),
                "{text}"
            ),
            Err(error) => assert!(error.to_string().contains("--> <sql>:"), "{error}"),
        }
    }
}

#[test]
fn what_cypher_reads_in_another_way_earns_a_warning() {
    let rules =
        "CREATE RULE zero AS MATCH (a) REQUIRE labels(a)[0] = 'n' OR substring(a.s, 0, 1) = 'a';
                 CREATE RULE square AS MATCH (a) REQUIRE a.id ^ 2 > 0;
                 CREATE RULE listed AS MATCH (a) REQUIRE a.id IN [0] OR labels(a)[1] = 'n';";
    let folder = Folder::with(&[("nodes.csv", "id,s\n1,a\n"), ("rules.sql", rules)]);
    let warnings = folder.run("check --data nodes.csv rules.sql").err;
    let starts = ["`zero`: `[0]`", "`zero`: `substring`", "`square`: `^`"];
    assert_eq!(warnings.lines().count(), starts.len(), "{warnings}");
    for (warning, start) in warnings.lines().zip(starts) {
        assert!(
            warning.starts_with(&format!("warning: rule {start}")),
            "{warning}"
        );
    }
}
