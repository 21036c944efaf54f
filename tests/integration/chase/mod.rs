//! The chase of data graphs: at random against the validator and the reasoner, and through the command.

mod by_change;
mod ontologies;

use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::{
    Answer, ChaseOptions, ChaseStatus, Chased, CheckOptions, GraphDepExt, Reasoner, parse_rules,
};
use itertools::Itertools;

use crate::command::{Folder, cells, rows};
use crate::random::small::{self, Level};
use crate::random::{Dice, seeds};

/// Nodes with the label `A` and the properties `n` and `m`, and edges with the label `e`.
struct Case {
    nodes: Vec<(usize, [Option<usize>; 2])>,
    edges: Vec<[usize; 2]>,
    rules: Vec<String>,
}

impl Case {
    fn new(dice: &mut Dice, level: Level) -> Self {
        let size = 3 + dice.below(3);
        let nodes = (0..size)
            .map(|id| {
                (
                    id,
                    [(); 2].map(|()| dice.pick(&[None, None, Some(0), Some(0), Some(1)])),
                )
            })
            .collect();
        let edges = (0..2 + dice.below(3))
            .map(|_| [dice.below(size), dice.below(size)])
            .collect();
        let rules = std::iter::repeat_with(|| small::rule(dice, level).to_string());
        let is_useful = |rule: &String| {
            !["'a'", ":B", "FALSE", " OR ", "NULL"]
                .iter()
                .any(|word| rule.contains(word))
        };
        let rules = rules
            .filter(is_useful)
            .take(3)
            .enumerate()
            .map(|(at, rule)| format!("CREATE RULE r{at} AS {rule};"));
        Self {
            rules: rules.collect(),
            nodes,
            edges,
        }
    }

    fn script(&self) -> String {
        let value = |value: &Option<usize>| value.map_or("NULL".into(), |value| value.to_string());
        let nodes = self
            .nodes
            .iter()
            .map(|(id, [n, m])| format!("({id}, {}, {})", value(n), value(m)))
            .join(", ");
        let edges = self
            .edges
            .iter()
            .map(|[from, to]| format!("({from}, {to})"))
            .join(", ");
        format!(
            "SET graphdep.schemaless = true;
             CREATE TABLE node (id BIGINT, n BIGINT, m BIGINT) AS VALUES {nodes};
             CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES {edges};
             CREATE PROPERTY GRAPH g VERTEX TABLES (node KEY (id) LABEL A)
             EDGE TABLES (e SOURCE KEY (src) REFERENCES node DESTINATION KEY (dst) REFERENCES node NO PROPERTIES);\n{}",
            self.rules.join("\n")
        )
    }

    /// The session has the result as the graph `chased`.
    async fn chase(&self) -> (SessionContext, Chased) {
        let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
        ctx.graphdep_sql(&self.script()).await.unwrap();
        let chased = ctx.chase("g", ChaseOptions::default().max_rounds(6)).await;
        let chased = chased.unwrap_or_else(|error| panic!("{error}\n{}", self.script()));
        ctx.register_graph(chased.definition("chased").unwrap())
            .await
            .unwrap();
        (ctx, chased)
    }

    /// Whether the chase of the canonical graph, which is this graph as a pattern, derives `literal`.
    fn entails(&self, literal: &str) -> bool {
        let nodes = self.nodes.iter().map(|(id, _)| format!("(v{id}:A)"));
        let pattern = nodes
            .chain(
                self.edges
                    .iter()
                    .map(|[from, to]| format!("(v{from})-[:e]->(v{to})")),
            )
            .join(", ");
        let facts = self.nodes.iter().flat_map(|(id, values)| {
            ["n", "m"]
                .into_iter()
                .zip(values)
                .filter_map(move |(name, value)| Some(format!("v{id}.{name} = {}", (*value)?)))
        });
        let facts = facts.chain(["v0 = v0".into()]).join(" AND ");
        let script = format!(
            "{} CREATE RULE goal AS MATCH {pattern} WHERE {facts} REQUIRE {literal};",
            self.rules.join("")
        );
        Reasoner::new(parse_rules(&script).unwrap())
            .implies("goal")
            .unwrap()
            .answer
            == Answer::Yes
    }

    fn canonical_nodes(&self) -> Vec<String> {
        let survives = |id: &usize| (0..*id).all(|less| !self.entails(&format!("v{less} = v{id}")));
        let value = |id: usize, name: &str| {
            ["0", "1"]
                .into_iter()
                .find(|value| self.entails(&format!("v{id}.{name} = {value}")))
                .unwrap_or("NULL")
        };
        (0..self.nodes.len())
            .filter(survives)
            .map(|id| format!("{id} {} {}", value(id, "n"), value(id, "m")))
            .collect()
    }
}

async fn nodes(ctx: &SessionContext) -> Vec<String> {
    rows(
        ctx,
        "SELECT * FROM GRAPH_TABLE (chased MATCH (x:A) COLUMNS (x.id, x.n, x.m))",
    )
    .await
}

fn changes(chased: &Chased) -> [u64; 4] {
    [
        chased.merged,
        chased.filled,
        chased.created_nodes,
        chased.created_edges,
    ]
}

async fn compare(level: Level, count: u64) {
    let mut repaired = 0;
    for seed in seeds(count) {
        let mut dice = Dice::new(seed);
        let mut case = Case::new(&mut dice, level);
        let (context, (ctx, chased)) = (
            format!("seed {seed}\n{}", case.script()),
            case.chase().await,
        );
        let report = ctx
            .check_graph("chased", CheckOptions::default())
            .await
            .unwrap();
        let holds = report.rules.iter().all(|rule| rule.violations == 0);
        if chased.status != ChaseStatus::Satisfied {
            let kinds = cells(&[chased.conflict_rows().clone()])
                .into_iter()
                .map(|row| row[1].clone())
                .collect_vec();
            assert!(
                !holds || kinds.iter().all(|kind| kind == "unfilled"),
                "{context}"
            );
            assert!(
                level > Level::Ged || case.entails("FALSE") == kinds.contains(&"values".into()),
                "{context}"
            );
            continue;
        }
        assert!(holds && report.structure.is_empty(), "{context}\n{report}");
        let again = ctx.chase("chased", ChaseOptions::default()).await.unwrap();
        assert_eq!(
            (again.status, changes(&again)),
            (ChaseStatus::Satisfied, [0; 4]),
            "{context}"
        );
        if level == Level::Ged {
            assert_eq!(nodes(&ctx).await, case.canonical_nodes(), "{context}");
        }
        repaired += usize::from(changes(&chased) != [0; 4]);

        dice.shuffle(&mut case.nodes);
        dice.shuffle(&mut case.edges);
        dice.shuffle(&mut case.rules);
        let (other, shuffled) = case.chase().await;
        assert_eq!(
            (nodes(&other).await, changes(&shuffled)),
            (nodes(&ctx).await, changes(&chased)),
            "{context}"
        );
    }
    assert!(repaired >= 3, "only {repaired} graphs were repaired");
}

#[tokio::test]
async fn geds_give_the_chase_of_the_canonical_graph() {
    compare(Level::Ged, 40).await;
}

#[tokio::test]
async fn ggds_give_a_fixed_point_in_any_order() {
    compare(Level::Exists, 40).await;
}

fn towns() -> Folder {
    Folder::with(&[
        (
            "in/Town.csv",
            "id,zip,name\n1,10,Ash\n2,10,Ash\n3,10,Asj\n4,20,Elm\n5,20,\n",
        ),
        ("in/Town_road_Town.csv", "src,dst\n1,4\n"),
        (
            "zip.sql",
            "CREATE RULE zip AS MATCH (a:Town), (b:Town) WHERE a.zip = b.zip REQUIRE a.name = b.name;",
        ),
        (
            "more.sql",
            "CREATE RULE more AS MATCH (a:Town) REQUIRE EXISTS { (a)-[:road]->(:Town) };",
        ),
    ])
}

const NAMES: &str = "SELECT string_agg(name, ' ' ORDER BY id) FROM GRAPH_TABLE (g MATCH (t:Town) COLUMNS (t.id, t.name))";

#[test]
fn each_conflict_policy() {
    let folder = towns();
    folder
        .run("chase --data in zip.sql --out reported")
        .expect(1);
    assert_eq!(
        folder.sql("reported/graph.sql", NAMES),
        "Ash Ash Asj Elm Elm"
    );
    folder
        .run("chase --data in zip.sql --out failed --on-conflict fail")
        .expect(1);
    folder
        .run("chase --data in zip.sql --dry-run --on-conflict majority")
        .expect(0);
    assert_eq!(folder.list(""), ["in", "more.sql", "reported", "zip.sql"]);

    folder
        .run("chase --data in zip.sql --out voted --on-conflict majority")
        .expect(0);
    std::fs::rename(folder.path("voted"), folder.path("moved")).unwrap();
    assert_eq!(folder.sql("moved/graph.sql", NAMES), "Ash Ash Ash Elm Elm");
    let changes = "CREATE EXTERNAL TABLE c STORED AS PARQUET LOCATION 'moved/changes.parquet';
                   SELECT what, key, old, new, rule, match FROM c ORDER BY key";
    assert_eq!(
        folder.sql("", changes),
        "overwrite,3,Asj,Ash,zip,\"a=Town 1, b=Town 3\"\nfill,5,,Elm,zip,\"a=Town 4, b=Town 5\""
    );
}

#[test]
fn a_conflict_is_traced_to_a_match_of_two_elements() {
    let summary = towns().run("chase --data in zip.sql --dry-run").expect(1);
    assert!(
        summary.contains("under zip at a=Town 1, b=Town 2"),
        "{summary}"
    );
}

#[test]
fn an_endless_chase_warns_and_stops_at_its_budget() {
    let output = towns().run("chase --data in more.sql --dry-run --max-rounds 3 --format json");
    assert!(output.err.contains("may not end"), "{output:?}");
    assert_eq!(
        (output.code, &output.json()["created_nodes"]),
        (3, &12.into())
    );
}

#[test]
fn the_output_replaces_nothing_unasked() {
    let folder = towns();
    for out in ["in", "in/new", "."] {
        folder
            .run(&format!("chase --data in zip.sql --overwrite --out {out}"))
            .error();
    }
    assert_eq!(folder.list("in"), ["Town.csv", "Town_road_Town.csv"]);
    folder.run("chase --data in zip.sql --out out").expect(1);
    assert!(
        folder
            .run("chase --data in zip.sql --out out")
            .error()
            .contains("--overwrite")
    );
    folder
        .run("chase --data in zip.sql --out out --overwrite --on-conflict majority")
        .expect(0);
    folder.run("check out/graph.sql zip.sql").expect(0);
}

#[test]
fn an_invented_key_is_none_that_a_rule_fixes() {
    let boss = "CREATE RULE boss AS MATCH (p:P) WHERE p.boss IS NOT NULL REQUIRE EXISTS { (q:P) WHERE q.id = p.boss };";
    let friend =
        "CREATE RULE friend AS MATCH (p:P) WHERE p.id <= 2 REQUIRE EXISTS { (p)-[:knows]->(:P) };";
    for rules in [[boss, friend], [friend, boss]] {
        let folder = Folder::with(&[
            ("in/P.csv", "id,boss\n1,4\n2,3\n"),
            ("r.sql", &rules.concat()),
        ]);
        folder.run("chase r.sql --data in --out chased").expect(0);
        let report = folder.run("check r.sql --data chased --format json").json();
        assert_eq!(report["structure"], serde_json::json!([]));
        assert_eq!(report["ok"], true);
    }
}

#[test]
fn a_rule_that_fixes_keys_need_not_come_first() {
    let tables = "
        CREATE TABLE a (id INT, ref INT) AS VALUES (1, 2), (2, 3);
        CREATE TABLE b (id INT, v TEXT) AS VALUES (1, 'old');
        CREATE PROPERTY GRAPH g VERTEX TABLES (a KEY (id), b KEY (id));";
    for [inventing, fixing] in [["r1", "r2"], ["r2", "r1"]] {
        let script = format!(
            "{tables}
            CREATE RULE {inventing} AS MATCH (x:a) REQUIRE EXISTS {{ (x)-[:e]->(y:b) WHERE y.v = 'made' }};
            CREATE RULE {fixing} AS MATCH (x:a) REQUIRE EXISTS {{ (y:b) WHERE y.id = x.ref AND y.v = 'ref' }};"
        );
        let folder = Folder::with(&[("r.sql", &script)]);
        folder.run("chase r.sql --out chased").expect(0);
        let rows = folder.sql("chased/graph.sql", &values_of("b", "v"));
        assert_eq!(rows, "1,old\n2,ref\n3,ref\n4,made\n5,made");
    }
}

fn values_of(label: &str, property: &str) -> String {
    format!(
        "SELECT * FROM GRAPH_TABLE (g MATCH (x:{label}) COLUMNS (x.id, x.{property})) ORDER BY id"
    )
}

#[test]
fn filling_a_number_loses_no_digit() {
    // The type, the value in row 2, the value that is asked for in row 1, and what row 1 then holds.
    let cases = [
        (
            "DECIMAL(38, 18)",
            "1.000000000000000001",
            "8.2",
            "8.200000000000000000",
        ),
        (
            "DECIMAL(38, 18)",
            "1.000000000000000001",
            "x.f",
            "8.200000000000000000",
        ),
        (
            "DECIMAL(20, 2)",
            "0.10",
            "1234567890123456.01",
            "1234567890123456.01",
        ),
        ("DECIMAL(20, 2)", "0.10", "0.1 + 0.2", "0.30"),
        ("DOUBLE", "0.1", "0.1 + 0.2", "0.30000000000000004"),
        ("FLOAT", "0.1", "0.3", "0.3"),
        ("FLOAT", "0.5", "x.f * 2", "16.4"),
        // A column of floats could not hold row 2, so this is a conflict.
        ("BIGINT", "9007199254740993", "x.f", ""),
    ];
    for (data_type, held, wanted, filled) in cases {
        let script = format!(
            "CREATE TABLE t AS SELECT column1 AS id, CAST(column2 AS {data_type}) AS n, 8.2 AS f
            FROM (VALUES (1, NULL), (2, '{held}'));
            CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id));
            CREATE RULE r AS MATCH (x:t) WHERE x.id = 1 REQUIRE x.n = {wanted};"
        );
        let folder = Folder::with(&[("r.sql", &script)]);
        let exit_code = i32::from(filled.is_empty());
        folder.run("chase r.sql --out chased").expect(exit_code);
        let (_, rule) = script.split_once("(t KEY (id));").unwrap();
        folder.write("rule.sql", rule);
        folder
            .run("check chased/graph.sql rule.sql")
            .expect(exit_code);
        let rows = folder.sql("chased/graph.sql", &values_of("t", "n"));
        assert_eq!(rows, format!("1,{filled}\n2,{held}"), "{script}");
    }
}

#[test]
fn intervals_of_one_length_are_no_conflict() {
    let script = "
        CREATE TABLE t AS SELECT column1 AS id, CAST(column2 AS INTERVAL) AS span
        FROM (VALUES (1, '1 day'), (2, '24 hours'), (3, NULL));
        CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id));
        CREATE RULE r AS MATCH (x:t), (y:t) REQUIRE x.span = y.span;";
    let summary = Folder::with(&[("r.sql", script)])
        .run("chase r.sql --dry-run")
        .expect(0);
    assert!(summary.contains("filled       1 value"), "{summary}");
}
