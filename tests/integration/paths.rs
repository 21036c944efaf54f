//! Paths and counts on graphs of some size, against searches that share no code with the crate.
//!
//! Random rules with paths and counts are compared with the naive evaluator in `validate.rs`.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::{CheckOptions, GraphDepExt};
use itertools::{Itertools, iproduct};

use crate::command::{Folder, graphdep};
use crate::logged;
use crate::random::rule::Lengths;
use crate::random::{Dice, seeds};

type Edges = Vec<(usize, usize)>;

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id)) EDGE TABLES (
    e SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n,
    asks SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n);";

/// A graph of so many nodes. A path follows `edges`, and `asked` are the pairs that rules ask about.
async fn session(size: usize, edges: &Edges, asked: &Edges) -> SessionContext {
    let config = SessionConfig::new()
        .with_target_partitions(2)
        .with_batch_size(500);
    let ctx = SessionContext::new_with_config(config);
    for (name, pairs) in [("e", edges), ("asks", asked)] {
        let column = |end: fn(&(usize, usize)) -> usize| -> ArrayRef {
            Arc::new(Int64Array::from_iter_values(
                pairs.iter().map(|pair| end(pair) as i64),
            ))
        };
        let columns = [
            ("src", column(|pair| pair.0)),
            ("dst", column(|pair| pair.1)),
        ];
        ctx.register_batch(name, RecordBatch::try_from_iter(columns).unwrap())
            .unwrap();
    }
    let nodes = format!("CREATE TABLE n AS SELECT value AS id FROM range({size}); {GRAPH}");
    ctx.graphdep_sql(&nodes).await.unwrap();
    ctx
}

async fn violations(ctx: &SessionContext, rule: &str) -> usize {
    let script = format!("CREATE OR REPLACE RULE r AS {rule}");
    ctx.graphdep_sql(&script).await.unwrap();
    let report = ctx.check_graph("g", CheckOptions::default()).await;
    report.unwrap_or_else(|error| panic!("{error}")).rules[0].violations as usize
}

fn neighbours(size: usize, edges: &Edges) -> Vec<BTreeSet<usize>> {
    let mut lists = vec![BTreeSet::new(); size];
    for &(from, to) in edges.iter().filter(|(_, to)| *to < size) {
        lists[from].insert(to);
    }
    lists
}

/// Takes one length after the other, until one brings nothing new.
fn reached(lists: &[BTreeSet<usize>], start: usize, (least, most): Lengths) -> BTreeSet<usize> {
    let (mut of_length, mut found) = (BTreeSet::from([start]), BTreeSet::new());
    for length in 0..=most.unwrap_or(usize::MAX) {
        if length >= least {
            if of_length.is_subset(&found) {
                break;
            }
            found.extend(of_length.iter().copied());
        }
        of_length = of_length
            .iter()
            .flat_map(|&node| &lists[node])
            .copied()
            .collect();
    }
    found
}

/// A forest either way up, a graph without cycles, or one with many. Some edges dangle.
fn random_edges(dice: &mut Dice, size: usize, shape: u64) -> Edges {
    let mut edge = |node: usize| match shape % 4 {
        0 => (node, dice.below(node)),
        1 => (dice.below(node), node),
        2 => (node, node - 1 - dice.below(node.min(40))),
        _ => (node, dice.below(size + 20)),
    };
    let further = (1..size).step_by(3).filter(|_| shape % 4 >= 2);
    (1..size).chain(further).map(&mut edge).collect()
}

#[test]
fn each_way_to_follow_a_path_agrees_with_a_plain_search() {
    const SIZE: usize = 300;
    logged::runtime().block_on(async {
        for seed in seeds(4) {
            let mut dice = Dice::new(seed);
            let edges = random_edges(&mut dice, SIZE, seed);
            let asked = (0..3000).map(|_| (dice.below(SIZE), dice.below(SIZE)));
            let asked = asked.unique().collect();
            let (ctx, lists) = (
                session(SIZE, &edges, &asked).await,
                neighbours(SIZE, &edges),
            );
            for lengths in [(0, None), (1, None), (3, None), (2, Some(4))] {
                let reach = (0..SIZE)
                    .map(|node| reached(&lists, node, lengths))
                    .collect_vec();
                let pairs = || iproduct!(0..SIZE, 0..SIZE).filter(|(a, b)| reach[*a].contains(b));
                let path = format!("-[:e]->{{{},{}}}", lengths.0, lengths.1.iter().join(""));
                let cases = [
                    (
                        format!("MATCH (a){path}(a) REQUIRE FALSE"),
                        pairs().filter(|(a, b)| a == b).count(),
                    ),
                    (
                        format!("MATCH (a)-[:asks]->(b) REQUIRE NOT EXISTS {{ (a){path}(b) }}"),
                        asked.iter().filter(|(a, b)| reach[*a].contains(b)).count(),
                    ),
                    (
                        format!(
                            "MATCH (a) REQUIRE NOT EXISTS {{ (a){path}(b) WHERE b.id % 50 = 7 }}"
                        ),
                        pairs()
                            .filter(|(_, b)| b % 50 == 7)
                            .unique_by(|(a, _)| *a)
                            .count(),
                    ),
                    (
                        format!("MATCH (a){path}(b) WHERE b.id < 100 REQUIRE a.id < 2 * b.id"),
                        pairs().filter(|(a, b)| *b < 100 && *a >= 2 * b).count(),
                    ),
                    (
                        format!("MATCH (a) REQUIRE COUNT {{ (a){path}() }} <= 5"),
                        reach.iter().filter(|ends| ends.len() > 5).count(),
                    ),
                ];
                for (rule, expected) in cases {
                    assert_eq!(
                        violations(&ctx, &rule).await,
                        expected,
                        "seed {seed}: {rule}"
                    );
                }
            }
        }
    });
    let logged = logged::take();
    for line in [
        "a path is tested between given nodes",
        "a path is searched for",
        "a path is followed from all its targets at once",
        "the ends of a path are paired",
    ] {
        assert!(logged.contains(line), "{line}");
    }
}

/// The closure of this chain has five billion pairs.
#[tokio::test]
async fn a_long_chain_needs_no_closure_and_no_deep_stack() {
    const SIZE: usize = 100_000;
    let edges = (1..SIZE).map(|node| (node - 1, node)).collect();
    let asked = (0..SIZE).map(|node| (node, SIZE - 1 - node)).collect();
    let ctx = session(SIZE, &edges, &asked).await;
    for (rule, expected) in [
        ("MATCH (a)-[:e]->+(a) REQUIRE FALSE", 0),
        (
            "MATCH (a)-[:asks]->(b) REQUIRE EXISTS { (a)-[:e]->+(b) }",
            SIZE / 2,
        ),
        ("MATCH (a)-[:e]->+(b {id: 60000}) REQUIRE a.id >= 10", 10),
        ("MATCH (a) REQUIRE EXISTS { (a)-[:e]-*({id: 5}) }", 0),
    ] {
        assert_eq!(violations(&ctx, rule).await, expected, "{rule}");
    }
}

#[test]
fn counts_and_sums_around_a_hub_agree_on_the_index_and_by_joins() {
    const SIZE: usize = 6000;
    let mut dice = Dice::new(0);
    let mut edges: Edges = (0..30_000)
        .map(|_| (dice.below(SIZE), dice.below(SIZE + 50)))
        .collect();
    edges.extend((0..SIZE).map(|node| (7, node)));
    let lists = neighbours(SIZE, &edges);
    let two_steps = |node: usize| {
        lists[node]
            .iter()
            .map(|&next| lists[next].len())
            .sum::<usize>()
    };
    let links = || (0..SIZE).flat_map(|a| lists[a].iter().map(move |&b| (a, b)));
    let sum = lists
        .iter()
        .map(|list| list.iter().sum::<usize>())
        .collect_vec();
    let cases = [
        (
            "MATCH (a) REQUIRE COUNT { (a)-[:e]->()-[:e]->() } < 30",
            (0..SIZE).filter(|&a| two_steps(a) >= 30).count(),
        ),
        (
            "MATCH (a)-[:e]->(b) REQUIRE VALUE { (a)-[:e]->(c) RETURN sum(c.id) } < 5 * b.id",
            links().filter(|&(a, b)| sum[a] >= 5 * b).count(),
        ),
        (
            "MATCH (a)-[:e]->(b) REQUIRE COUNT { (a)-[:e]->()<-[:e]-(b) } = 0",
            links()
                .filter(|&(a, b)| !lists[a].is_disjoint(&lists[b]))
                .count(),
        ),
    ];
    logged::runtime().block_on(async {
        let ctx = session(SIZE, &edges, &vec![]).await;
        for uses_index in [true, false] {
            ctx.graphdep_sql(&format!("SET graphdep.index = {uses_index}"))
                .await
                .unwrap();
            for (rule, expected) in cases {
                assert_eq!(violations(&ctx, rule).await, expected, "{rule}");
                assert_eq!(
                    logged::take().contains("the index works out an aggregate"),
                    uses_index
                );
            }
        }
    });
}

/// Two rings of 3 and of 30 nodes, and a loop.
const RINGS: &str = "CREATE TABLE n AS SELECT value AS id FROM range(40);
    CREATE TABLE e (src INT, dst INT) AS VALUES (1, 2), (2, 3), (3, 1), (4, 1), (5, 5);
    INSERT INTO e SELECT 10 + value, 10 + (value + 1) % 30 FROM range(30);
    CREATE TABLE asks (src INT, dst INT);";

#[test]
fn a_report_tells_each_cycle_once() {
    let rules = "CREATE RULE matched AS MATCH (a)-[:e]->+(a) REQUIRE FALSE;
        CREATE RULE forbidden AS MATCH (a) REQUIRE NOT EXISTS { (a)-[:e]->+(a) };
        CREATE RULE compared AS MATCH (a)-[:e]->+(b) REQUIRE a <> b;";
    let folder = Folder::with(&[("g.sql", &format!("{RINGS}{GRAPH}{rules}"))]);
    let report = folder.run("check g.sql").expect(1);
    for line in [
        "   cycle of 3: 1 -> 2 -> 3 -> 1\n",
        "   cycle of 1: 5 -> 5\n",
        "   cycle of 30: 10 -> 11 -> 12 -> 13 -> 14 -> 15 -> 16 -> 17 -> 18 -> 19 -> ... -> 10\n",
    ] {
        assert_eq!(report.matches(line).count(), 3, "{report}");
    }
    assert_eq!(report.matches("cycle of").count(), 9, "{report}");
    assert!(
        report.contains("34 of 34 matches") && !report.contains("more"),
        "{report}"
    );

    let report = folder
        .run("check g.sql --rule matched --samples 1")
        .expect(1);
    assert!(
        report.ends_with("and 31 more nodes on other cycles\n"),
        "{report}"
    );
    let json = folder.run("check g.sql --format json").json();
    assert_eq!(
        json["rules"][0]["samples"][0],
        serde_json::json!({ "a": 1, "cycle": ["1", "2", "3"], "cycle_length": 3 })
    );
}

#[test]
fn a_report_shows_what_was_counted() {
    let rule = "CREATE RULE r AS MATCH (a) WHERE a.id = $node
        REQUIRE COUNT { (a)<-[:e]-() } = 1 AND VALUE { (a)<-[:e]-(b) RETURN max(b.id) } < 0";
    let folder = Folder::with(&[("g.sql", &format!("{RINGS}{GRAPH}{rule}"))]);
    let report = folder
        .run("check g.sql --param node=1 --report r.html")
        .expect(1);
    assert!(
        report.contains("a=1 (id 1)   COUNT { (a)<-[:e]-() } = 2   max(b.id) = 4\n"),
        "{report}"
    );
    let page = std::fs::read_to_string(folder.path("r.html")).unwrap();
    assert!(page.contains("<figcaption>COUNT { (a)&lt;-[:e]-() } = 2</figcaption>"));
    for command in ["check", "sat", "explain --rule r", "chase --dry-run"] {
        let error = folder
            .run(&format!("{command} g.sql --param nodes=1"))
            .error();
        assert!(error.contains("parameter `$node` has no value"), "{error}");
    }
}

#[test]
fn a_list_parameter_compares_as_its_items_would() {
    let script = "
        CREATE TABLE n (id INT, name TEXT, share FLOAT, price DECIMAL(10, 2), day DATE) AS VALUES
          (1, 'Smith', 0.3, 9.99, '2020-01-01'), (2, 'O''Brien', 0.5, 1.5, NULL), (3, 'a, b', 0.1, 2, '2021-01-01');
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id))";
    let folder = Folder::with(&[("g.sql", script)]);
    for (property, list, found) in [
        ("name", "[O'Brien, Smith]", "1\n2\n"),
        ("name", r#"["O'Brien", "a, b"]"#, "2\n3\n"),
        ("name", "['a, b' , 'O''Brien']", "2\n3\n"),
        ("name", "[]", ""),
        ("share", "[0.3, 0.1]", "1\n3\n"),
        ("price", "[9.99, 2]", "1\n3\n"),
        ("day", "[2020-01-01]", "1\n"),
    ] {
        let query = format!(
            "SELECT * FROM GRAPH_TABLE (g MATCH (a) WHERE a.{property} IN $list COLUMNS (a.id)) ORDER BY 1"
        );
        let parameter = format!("--param=list={list}");
        let arguments = ["sql", "g.sql", "--format=csv", &parameter, "-c", &query];
        let rows = graphdep(&folder.path(""), &arguments).expect(0);
        assert_eq!(rows.trim_start_matches("id\n"), found, "{list}");
    }
}

#[test]
fn a_short_path_spills_and_a_long_one_is_refused_first() {
    let script = format!(
        "CREATE TABLE n AS SELECT value AS id FROM range(200000);
         CREATE TABLE e AS SELECT value AS src, value + 1 AS dst FROM range(200000);
         CREATE TABLE asks (src INT, dst INT); {GRAPH}
         CREATE RULE short AS MATCH (a) REQUIRE EXISTS {{ (a)-[:e]->{{2,3}}() }};
         CREATE RULE counted AS MATCH (a) REQUIRE COUNT {{ (a)-[:e]-() }} = 2;
         CREATE RULE long AS MATCH (a)-[:e]->+(a) REQUIRE FALSE;"
    );
    let folder = Folder::with(&[("g.sql", &script)]);
    let check = "check g.sql --memory-limit 24M --threads 2 --structure off";
    let report = folder
        .run(&format!("{check} --rule short --rule counted"))
        .expect(1);
    assert_eq!(
        report.matches("  2 of 200,000 matches").count(),
        2,
        "{report}"
    );
    let error = folder.run(check).error();
    assert!(
        error.contains(
            "rule `long` has a path of more than 8 edges, which cannot be followed within"
        ),
        "{error}"
    );
    let error = folder.run("explain g.sql --rule long --sql").error();
    assert!(error.contains("cannot be written as plain SQL"), "{error}");
}

#[test]
fn the_chase_uses_what_it_can_and_lists_the_rest() {
    let graph = "CREATE TABLE n (id INT, x INT) AS VALUES (1, 9), (2, NULL), (3, NULL), (4, NULL);
        CREATE TABLE e (src INT, dst INT) AS VALUES (1, 2), (1, 3), (3, 4);
        CREATE TABLE asks (src INT, dst INT);
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id) PROPERTIES (x)) EDGE TABLES (
          e SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n NO PROPERTIES,
          asks SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n NO PROPERTIES);";
    // The exit code, and how many nodes and edges there are afterwards.
    for (rule, code, sizes) in [
        ("MATCH (a) REQUIRE COUNT { (a)-[:e]->() } <= 1", 0, "3,2"),
        (
            "MATCH (a {x: 9}) REQUIRE COUNT { (a)-[:asks]->(:n) } = 1",
            0,
            "5,4",
        ),
        (
            "MATCH (a {x: 9}) REQUIRE EXISTS { (a)-[:asks]->{2}(:n) }",
            0,
            "6,5",
        ),
        (
            "MATCH (a {x: 9})-[:e]->+(b) REQUIRE EXISTS { (a)-[:e]->(b) }",
            0,
            "4,4",
        ),
        ("MATCH (a) REQUIRE COUNT { (a)-[:e]->() } >= 2", 1, "4,3"),
        ("MATCH (a) REQUIRE EXISTS { (a)-[:e]->+(a) }", 1, "4,3"),
        ("MATCH (a) REQUIRE a.x = COUNT { (a)-[:e]->() }", 1, "4,3"),
    ] {
        let folder = Folder::with(&[
            ("g.sql", graph),
            ("r.sql", &format!("CREATE RULE r AS {rule}")),
        ]);
        let chase = folder.run("chase g.sql r.sql --out out");
        assert_eq!(chase.code, code, "{rule}: {chase:?}");
        assert_eq!(folder.run("check out/graph.sql r.sql").code, code, "{rule}");
        let count = |pattern| {
            format!("(SELECT count(*) FROM graph_table('g', 'MATCH {pattern} COLUMNS (1)'))")
        };
        let query = format!(
            "SELECT {} AS nodes, {} AS edges",
            count("()"),
            count("()->()")
        );
        assert_eq!(folder.sql("out/graph.sql", &query), sizes, "{rule}");
    }
}
