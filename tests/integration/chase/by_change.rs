//! The chase follows few matches on its own indexes, and leaves alone the rules that nothing has woken. Neither may
//! change a result.

use datafusion::prelude::SessionContext;
use datafusion_graphdep::{ChaseOptions, ChaseStatus, Chased, CheckOptions, GraphDepExt};
use itertools::Itertools;

use crate::command::{Folder, cells};
use crate::logged;
use crate::random::{Dice, seeds};

const NODE_LABELS: [&str; 5] = [":A", ":B", ":C", ":A|C", ""];
const EDGES: [&str; 6] = [
    "-[:e]->", "<-[:e]-", "-[:f]->", "-[:g]->", "-[:e]-", "-[]->",
];

/// Labels by table and by column, integers and texts, and edges of which some dangle.
fn graph(dice: &mut Dice) -> String {
    let mut values = || {
        let (n, s) = (
            dice.pick(&["NULL", "NULL", "0", "1"]),
            dice.pick(&["NULL", "NULL", "'u'"]),
        );
        format!("{n}, {s}")
    };
    let plain = (0..9).map(|id| format!("({id}, {})", values())).join(", ");
    let mixed = (0..9).map(|id| format!("({id}, {}, '{}')", values(), ["B", "C"][id % 2]));
    let mixed = mixed.collect_vec().join(", ");
    let mut edges = |label: &str| {
        let edge = |_| format!("({}, {}{label})", dice.below(10), dice.below(9));
        (0..5).map(edge).join(", ")
    };
    format!(
        "SET graphdep.schemaless = true;
        CREATE TABLE a (id BIGINT, n INT, s TEXT) AS VALUES {plain};
        CREATE TABLE m (id BIGINT, n BIGINT, s TEXT, label TEXT) AS VALUES {mixed};
        CREATE TABLE e (src BIGINT, dst BIGINT) AS VALUES {};
        CREATE TABLE x (src BIGINT, dst BIGINT, label TEXT) AS VALUES {}, {};
        CREATE PROPERTY GRAPH g VERTEX TABLES (a KEY (id) LABEL A, m KEY (id) LABEL COLUMN (label)) EDGE TABLES (
            e SOURCE KEY (src) REFERENCES a DESTINATION KEY (dst) REFERENCES a,
            x SOURCE KEY (src) REFERENCES a DESTINATION KEY (dst) REFERENCES m LABEL COLUMN (label));",
        edges(""),
        edges(", 'e'"),
        edges(", 'f'"),
    )
}

fn rule(dice: &mut Dice) -> String {
    let [x, y] = [(); 2].map(|()| dice.pick(&NODE_LABELS));
    let (edge, other) = (dice.pick(&EDGES), dice.pick(&EDGES[..5]));
    let pattern = match dice.below(8) {
        0 => format!("(x{x} {{n: 0}}), (y{y} {{s: 'u'}})"),
        1 => format!("(x{x}){edge}(){other}(y{y})"),
        _ => format!("(x{x}){edge}(y{y})"),
    };
    let premise = dice.pick(&[
        "TRUE",
        "TRUE",
        "x.n = 1",
        "x.n = y.n",
        "x <> y AND y.s IS NOT NULL",
        "NOT (x.n = y.n)",
        "x.n IN (0, 2) OR y.n < 1",
        "NOT EXISTS { (y)-[:g]->() }",
        "EXISTS { (z:D) WHERE z.n = x.n }",
    ]);
    let requirement = match dice.below(12) {
        0 => "x = y".into(),
        1 => "x.n = y.n".into(),
        2 => "y.s = 'u'".into(),
        3 => "y.n = 1".into(),
        4 => "x.n > 0".into(),
        5 => format!("EXISTS {{ (y:{}) }}", dice.pick(&["A", "B", "D"])),
        6 => "EXISTS { (z:D) WHERE z.n = y.n }".into(),
        7 => format!("EXISTS {{ (x){other}(z:D {{s: 'w'}}) }}"),
        8 => format!("EXISTS {{ (y){other}(z:C) WHERE z.s = x.s }}"),
        _ => format!("EXISTS {{ (y){other}(x) }}"),
    };
    format!("MATCH {pattern} WHERE {premise} REQUIRE {requirement}")
}

/// The changes and the conflicts, without their matches: where several explain one, the two ways may name different ones.
fn account(chased: &Chased) -> (ChaseStatus, Vec<Vec<String>>, u64) {
    let changes = chased
        .change_rows()
        .project(&[0, 1, 2, 3, 4, 5, 6])
        .unwrap();
    (chased.status, cells(&[changes]), chased.conflicts)
}

async fn chase(script: &str, options: ChaseOptions, has_index: bool) -> (SessionContext, Chased) {
    let ctx = SessionContext::new();
    let script = format!("SET graphdep.index = {has_index}; {script}");
    ctx.graphdep_sql(&script).await.unwrap();
    let chased = ctx.chase("g", options).await;
    (
        ctx,
        chased.unwrap_or_else(|error| panic!("{error}\n{script}")),
    )
}

/// Returns how the chase ended.
async fn compare(seed: u64) -> ChaseStatus {
    let mut dice = Dice::new(seed);
    let graph = graph(&mut dice);
    let rules = (0..3).map(|at| format!("\nCREATE RULE r{at} AS {};", rule(&mut dice)));
    let script = graph + &rules.collect::<String>();
    let options = ChaseOptions::default()
        .max_rounds(6)
        .multi_label(dice.chance(0.7))
        .placeholders(dice.chance(0.7));
    let (ctx, by_index) = chase(&script, options.clone(), true).await;
    let (_, by_plans) = chase(&script, options, false).await;
    assert_eq!(
        account(&by_index),
        account(&by_plans),
        "seed {seed}\n{script}"
    );

    // A rule that was not woken when it should have been would leave a violation that no conflict owns up to.
    if by_index.status == ChaseStatus::Satisfied {
        let result = by_index.definition("chased").unwrap();
        ctx.register_graph(result).await.unwrap();
        let report = ctx
            .check_graph("chased", CheckOptions::default())
            .await
            .unwrap();
        let holds = report.rules.iter().all(|rule| rule.violations == 0);
        assert!(holds, "seed {seed}\n{script}\n{report}");
    }
    by_index.status
}

#[test]
fn indexes_and_plans_make_the_same_changes() {
    let runtime = logged::runtime();
    let endings = seeds(20).map(|seed| runtime.block_on(compare(seed)));
    let endings = endings.collect_vec();
    assert!(endings.contains(&ChaseStatus::Satisfied) && endings.contains(&ChaseStatus::Conflicts));
    assert!(logged::take().contains("the chase follows matches on its indexes"));
}

const NODES: &str = "
    CREATE TABLE t (id BIGINT, n BIGINT, m BIGINT) AS VALUES (1, 1, NULL), (2, NULL, NULL);
    CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id));";

/// Rules that keep the chase going for so many rounds, away from `t`.
fn steps(count: usize) -> String {
    let step = |at| {
        format!(
            "CREATE RULE step{at} AS MATCH (x:S{at}) REQUIRE EXISTS {{ (x)-[:next{at}]->(:S{}) }};",
            at + 1
        )
    };
    "CREATE RULE begin AS MATCH (x:t) REQUIRE EXISTS { (:S0) };".to_string()
        + &(0..count).map(step).join("")
}

#[test]
fn conflicts_outlast_the_rounds_in_which_their_rules_sleep() {
    let rules = "
        CREATE RULE clash AS MATCH (x:t {id: 1}) REQUIRE x.n = 2;
        CREATE RULE unmet AS MATCH (x:t) REQUIRE x.n > 0;
        CREATE RULE torn AS MATCH (x:t {id: 1}) REQUIRE EXISTS { (y:U) WHERE y.v = x.n AND y.v = 5 };
        CREATE RULE late AS MATCH (x:S3) REQUIRE x.v = 1;";
    let script = format!("{NODES}{rules}{}", steps(300));
    let summary = Folder::with(&[("r.sql", &script)])
        .run("chase r.sql --dry-run --format json")
        .json();
    assert_eq!(
        [
            &summary["conflicts"],
            &summary["created_nodes"],
            &summary["filled"]
        ],
        [3, 301, 1]
    );
}

#[test]
fn a_long_walk_through_a_large_table_ends_on_an_index() {
    let script = "
        CREATE TABLE v AS SELECT value AS id, CASE WHEN value = 0 THEN 1 END AS seen FROM range(60000);
        CREATE TABLE e AS SELECT id AS src, id + 1 AS dst FROM v WHERE id % 30 < 29;
        CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id))
        EDGE TABLES (e SOURCE KEY (src) REFERENCES v DESTINATION KEY (dst) REFERENCES v);
        CREATE RULE spread AS MATCH (a:v)-[:e]->(b:v) WHERE a.seen = 1 REQUIRE b.seen = 1;";
    let (_, chased) = logged::runtime().block_on(chase(script, ChaseOptions::default(), true));
    assert_eq!((chased.status, chased.filled), (ChaseStatus::Satisfied, 29));
    assert!(logged::take().contains("the chase follows matches on its indexes"));
}

#[test]
fn a_chase_without_time_gives_the_graph_as_it_stands_or_none() {
    let folder = Folder::with(&[("r.sql", &format!("{NODES}{}", steps(3)))]);
    let summary = folder.run("chase r.sql --out out --timeout 0").expect(3);
    assert!(summary.contains("the time ran out"), "{summary}");
    assert_eq!(
        folder.path("out").exists(),
        summary.contains("the result is incomplete")
    );
}

#[test]
fn a_large_round_against_the_clock_gives_the_same_result() {
    let script = "
        CREATE TABLE v AS SELECT value AS id, value % 2 AS k FROM range(60000);
        CREATE PROPERTY GRAPH g VERTEX TABLES (v KEY (id));
        CREATE RULE key AS MATCH (a:v), (b:v) WHERE a.k = b.k REQUIRE a = b;
        CREATE RULE later AS MATCH (a:v) REQUIRE a.k > 0;";
    let options = ChaseOptions::default().timeout(std::time::Duration::from_secs(3600));
    let (_, chased) = logged::runtime().block_on(chase(script, options, true));
    assert_eq!((chased.merged, chased.conflicts), (59_998, 1));
}
