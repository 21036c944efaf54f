//! The index: when it runs, when it leaves a rule to the joins, and that both give the same answers.
//!
//! Random rules are compared with independent evaluators in `validate.rs` and `at_size`.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::execution::memory_pool::{GreedyMemoryPool, MemoryPool};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext, col, lit};
use datafusion_graphdep::{CheckOptions, GraphDepExt};
use datafusion_proto::bytes::{logical_plan_from_bytes, logical_plan_to_bytes};
use itertools::Itertools;

use crate::command::{Folder, rows};
use crate::logged;

const LISTS: &str = "the index lists matches";

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id))
    EDGE TABLES (e SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n);";

/// Each node leads to the next two. The 3,000 triangles `(a, a + 1, a + 2)` violate `r` where `a` is even.
const RING: [&str; 2] = [
    "SELECT value AS id, value % 2 AS x FROM range(3000)",
    "SELECT value / 2 AS src, (value / 2 + 1 + value % 2) % 3000 AS dst FROM range(6000)",
];
const TRIANGLES: &str = "CREATE RULE r AS MATCH (a)->(b)->(c)<-(a) REQUIRE a.x = 1;";

fn ring() -> String {
    let [nodes, edges] = RING;
    format!("CREATE TABLE n AS {nodes}; CREATE TABLE e AS {edges}; {GRAPH} {TRIANGLES}")
}

/// Node 0 leads to so many others.
fn star(leaves: usize) -> String {
    format!(
        "CREATE TABLE n AS SELECT value AS id, value AS x FROM range({leaves} + 1);
         CREATE TABLE e AS SELECT 0 AS src, value + 1 AS dst FROM range({leaves}); {GRAPH}"
    )
}

async fn session(script: &str) -> SessionContext {
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
    let outcome = ctx.graphdep_sql(script).await;
    outcome.unwrap_or_else(|error| panic!("{error}"));
    ctx
}

/// The matches and the violations of each rule.
async fn counts(ctx: &SessionContext) -> Vec<(u64, u64)> {
    let report = ctx.check_graph("g", CheckOptions::default()).await.unwrap();
    let rules = report.rules.iter();
    rules.map(|rule| (rule.matches, rule.violations)).collect()
}

/// Asserts the counts of a check, and returns what it logged.
#[track_caller]
fn assert_counts(script: &str, expected: &[(u64, u64)]) -> BTreeSet<String> {
    let found = logged::runtime().block_on(async { counts(&session(script).await).await });
    assert_eq!(found, expected);
    logged::take()
}

#[test]
fn a_tree_is_counted_without_being_listed() {
    let rule = "CREATE RULE r AS MATCH (h)->(a), (h)->(b), (h)->(c) WHERE a.x > 1 REQUIRE h.x = 0";
    let logged = assert_counts(&(star(20_000) + rule), &[(19_999 * 20_000 * 20_000, 0)]);
    assert!(logged.contains("the index counts matches"));
}

#[test]
fn too_many_violations_to_list_are_counted() {
    let rule = "CREATE RULE r AS MATCH (a)<-(h)->(b) REQUIRE h.x = 1";
    let logged = assert_counts(&(star(10_000) + rule), &[(100_000_000, 100_000_000)]);
    assert!(logged.contains("violations are counted without being listed"));
}

#[tokio::test]
async fn a_count_past_64_bits_is_an_error() {
    let rule =
        "CREATE RULE r AS MATCH (h)->(a), (h)->(b), (h)->(c), (h)->(d), (h)->(f) REQUIRE h.x = 0";
    let ctx = session(&(star(10_000) + rule)).await;
    let error = ctx.check_graph("g", CheckOptions::default()).await;
    let message = error.unwrap_err().to_string();
    assert!(message.contains("more matches than 64 bits"), "{message}");
}

#[test]
fn the_pairs_around_one_hub_are_shared_among_threads() {
    let rule = "CREATE RULE r AS MATCH (a)<-(h)->(b) WHERE a.x < b.x REQUIRE a.x + 1 < b.x";
    let logged = assert_counts(&(star(2_000) + rule), &[(2_000 * 1_999 / 2, 1_999)]);
    assert!(logged.contains("a thread hands a part of its walk to another"));
}

#[test]
fn an_equality_across_a_hub_is_left_to_the_joins() {
    let rule = "CREATE RULE r AS MATCH (a)<-(h)->(b) WHERE a.x = b.x + 1 REQUIRE a.x > 2";
    let logged = assert_counts(&(star(20_000) + rule), &[(19_999, 1)]);
    assert!(logged.contains("the index leaves the pairs around a hub to the joins"));
}

#[test]
fn unnamed_nodes_do_not_multiply_a_walk() {
    // There are 2^40 ways from each node, to 41 others.
    let path = format!("(a){}->(b)", "->()".repeat(39));
    let script = format!(
        "CREATE TABLE n AS SELECT value AS id FROM range(100);
         CREATE TABLE e AS SELECT value / 2 AS src, (value / 2 + 1 + value % 2) % 100 AS dst FROM range(200);
         {GRAPH} CREATE RULE r AS MATCH {path} REQUIRE a.id > 0"
    );
    assert!(assert_counts(&script, &[(4_100, 41)]).contains(LISTS));
}

/// Were the hub's 100,000 edges searched once for each of them, these would not end.
#[test]
fn what_depends_on_a_hub_alone_is_decided_once() {
    let graph = star(100_000).replace("AS dst", "AS dst, value AS w");
    let rules = "
        CREATE RULE edge AS MATCH (a) REQUIRE EXISTS { (a)<-()-[{w: -1}]->() };
        CREATE RULE unnamed AS MATCH (a)<-()-[{w: 7}]->() REQUIRE a.x > 10;
        CREATE RULE named AS MATCH (a)<-[e]-(h)-[f]->(b) WHERE e.w > 9 AND f.w > 99 REQUIRE h.x = 0;
        CREATE RULE branch AS MATCH (a) REQUIRE EXISTS { (a)<-(h)->(b) WHERE b.x < h.x };
        CREATE RULE cycle AS MATCH (a) REQUIRE NOT EXISTS { (a)<-(h)->(b)->(h) };
        CREATE RULE either AS MATCH (a)<-(h) REQUIRE a.x < 5 OR EXISTS { (h)->(b) WHERE b.x < h.x }";
    let expected = [
        (100_001, 100_001),
        (100_000, 10),
        (99_990 * 99_900, 0),
        (100_001, 100_001),
        (100_001, 0),
        (100_000, 99_996),
    ];
    let logged = assert_counts(&(graph + rules), &expected);
    assert!(!logged.iter().any(|line| line.contains("to the joins")));
}

#[test]
fn a_walk_fails_only_where_the_joins_do() {
    let script = "
        CREATE TABLE n (id INT, x BIGINT) AS VALUES (1, 1), (2, 5000000000), (3, 2);
        CREATE TABLE e (src INT, dst INT, w INT) AS VALUES (1, 2, 0), (1, 3, 7);";
    let rule =
        "CREATE RULE r AS MATCH (a)-[e]->(b) WHERE e.w > 1 REQUIRE CAST(a.x + b.x AS INT) % 2 = 0;";
    let folder = Folder::with(&[("g.sql", &format!("{script}{GRAPH}{rule}"))]);
    let report = folder.run("check g.sql --format json --out bad").json();
    assert_eq!(report["rules"][0]["violations"], 1);

    let failing = rule.replace("e.w > 1", "e.w >= 0");
    let folder = Folder::with(&[("g.sql", &format!("{script}{GRAPH}{failing}"))]);
    let message = folder.run("check g.sql --out bad").error();
    assert!(message.contains("5000000001"), "{message}");
    assert!(!folder.path("bad").exists());
}

#[test]
fn rows_inserted_from_a_nullable_column_are_checked() {
    let more = "CREATE TABLE more (id BIGINT, x BIGINT) AS VALUES (7000, 0); INSERT INTO n SELECT * FROM more;";
    for index in [true, false] {
        let script = format!("SET graphdep.index = {index}; {}{more}", ring());
        assert_counts(&script, &[(3_000, 1_500)]);
    }
}

#[test]
fn the_command_runs_table_functions_on_the_index() {
    let query = "EXPLAIN SELECT count(*) FROM violations('g', 'r')";
    let folder = Folder::with(&[("g.sql", &(ring() + query))]);
    assert!(folder.run("sql g.sql").expect(0).contains("IndexWalkExec"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_field_of_a_struct_can_be_read_above_a_pattern() {
    let ctx = session(&ring().replace("AS x", "AS x, named_struct('f', 2) AS s")).await;
    let query = "SELECT s['f'] FROM GRAPH_TABLE (g MATCH (a)->(b)->(c) COLUMNS (b.s AS s))";
    assert_eq!(rows(&ctx, query).await, vec!["2"; 12_000]);
}

#[test]
fn duplicate_keys_send_only_the_rules_that_read_them_to_the_joins() {
    let graph = "
        CREATE TABLE n (id INT, x INT) AS VALUES (1, 1), (2, 2);
        CREATE TABLE m (id INT, x INT) AS VALUES (1, 1), (1, 2);
        CREATE TABLE e (src INT, dst INT) AS VALUES (1, 1);
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id), m KEY (id))
        EDGE TABLES (e SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES m);
        CREATE RULE r AS MATCH (a:n) REQUIRE EXISTS";
    let declined = "the index leaves duplicate keys to the joins";
    let logged = assert_counts(&format!("{graph} {{ (a)->(:m) }}"), &[(2, 1)]);
    assert!(logged.contains(LISTS) && !logged.contains(declined));
    // Only the second row with the key has this value.
    let logged = assert_counts(&format!("{graph} {{ (a)->(:m {{x: 2}}) }}"), &[(2, 1)]);
    assert!(logged.contains(declined));
}

#[test]
fn a_division_sees_only_the_nodes_of_a_match() {
    let script = format!(
        "CREATE TABLE n (id INT, d INT) AS VALUES (1, 2), (2, 0);
         CREATE TABLE e (src INT, dst INT) AS VALUES (1, 2);
         {GRAPH} CREATE RULE r AS MATCH (a)->(b) WHERE 10 / a.d = 5 REQUIRE 4 / a.d = 1"
    );
    assert!(assert_counts(&script, &[(1, 1)]).contains(LISTS));
}

#[tokio::test]
async fn the_index_and_the_joins_find_the_same_faults_of_structure() {
    let script = "
        CREATE TABLE n (a TEXT, b INT) AS VALUES ('x', 1), ('x', 1), ('x', 1), ('x', 2), ('y', NULL), (NULL, NULL);
        CREATE TABLE e (id INT, a TEXT, b TEXT, c INT) AS VALUES
            (1, 'x', '1', 2), (1, 'x', '2', 9), (2, 'x', '01', 1), (2, 'x', NULL, 1), (NULL, 'x', '1', 1),
            (NULL, NULL, '1', 1);
        CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (a, b))
        EDGE TABLES (e KEY (id) SOURCE KEY (a, b) REFERENCES n DESTINATION KEY (a, c) REFERENCES n)";
    for index in [true, false] {
        let ctx = session(&format!("SET graphdep.index = {index}; {script}")).await;
        let report = ctx.check_graph("g", CheckOptions::default()).await.unwrap();
        let findings = report.structure.iter();
        let findings = findings.map(|one| format!("{} {} {}", one.table, one.problem, one.rows));
        let expected = [
            "n duplicate_key 3",
            "n null_key 2",
            "e duplicate_key 2",
            "e null_key 1",
            "e dangling_edge 2",
            "e null_endpoint 2",
        ];
        assert_eq!(findings.collect_vec(), expected, "index = {index}");
    }
}

#[test]
fn the_index_keeps_to_the_memory_pool_and_gives_it_back() {
    // The edges fit the smaller pool, and the long texts, which nothing foretells, do not.
    let script = ring().replace(
        "value % 2 AS x",
        "value % 2 AS x, repeat('t', 2000) AS text",
    ) + "CREATE OR REPLACE RULE r AS MATCH (a) WHERE EXISTS { (a)->(b) WHERE b.text LIKE 't%' } REQUIRE a.x = 1";
    for (limit, fits) in [(100 << 20, true), (4 << 20, false)] {
        let pool = Arc::new(GreedyMemoryPool::new(limit));
        let runtime = RuntimeEnvBuilder::new().with_memory_pool(Arc::clone(&pool) as _);
        let config = SessionConfig::new().with_target_partitions(1);
        let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap());
        logged::runtime().block_on(async {
            ctx.graphdep_sql(&script).await.unwrap();
            assert_eq!(counts(&ctx).await, [(3_000, 1_500)]);
        });
        let logged = logged::take();
        assert_eq!(logged.contains(LISTS), fits);
        assert_eq!(logged.contains("the index does not fit"), !fits);
        assert_eq!(pool.reserved(), 0);
    }
}

#[test]
fn rules_that_do_not_fit_together_take_turns() {
    // Each rule reads 0.8 MB of values, beside 3.4 MB for the keys. The index may take 6 MB.
    let columns = (1..=6)
        .map(|at| format!("value % {at} AS x{at}"))
        .join(", ");
    let rule = |at| format!("CREATE RULE r{at} AS MATCH (a) REQUIRE a.x{at} = 0;");
    let script = format!(
        "CREATE TABLE n AS SELECT value AS id, {columns} FROM range(100000);
         CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id)); {}",
        (1..=6).map(rule).join("")
    );
    let runtime = RuntimeEnvBuilder::new().with_memory_limit(8 << 20, 1.0);
    let ctx =
        SessionContext::new_with_config_rt(SessionConfig::new(), runtime.build_arc().unwrap());
    logged::runtime().block_on(async {
        ctx.graphdep_sql(&script).await.unwrap();
        let expected = (1..=6).map(|at| (100_000, 100_000 - 100_000u64.div_ceil(at)));
        assert_eq!(counts(&ctx).await, expected.collect_vec());
    });
    let logged = logged::take();
    assert!(logged.contains(LISTS) && logged.contains("the index is read in several rounds"));
}

/// Whether `query` runs on the index.
async fn is_walked(ctx: &SessionContext, query: &str) -> bool {
    let plans = rows(ctx, &format!("EXPLAIN {query}")).await;
    plans.concat().contains("IndexWalkExec")
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn table_functions_use_the_index_unless_the_query_wants_few_rows() {
    let pattern = "GRAPH_TABLE (g MATCH (a)->(b)->(c)<-(a) COLUMNS (a.id, a.x + b.x AS sum))";
    let of_pattern = format!("SELECT sum(id), sum(sum) FROM {pattern}");
    let cases = [
        ("SELECT count(*) FROM violations('g', 'r')", true, "1500"),
        (
            "SELECT max(a), max(a_x) FROM matches('g', 'r')",
            true,
            "2999 1",
        ),
        (
            "SELECT a, b, c FROM violations('g', 'r') ORDER BY a DESC LIMIT 1",
            true,
            "2998 2999 0",
        ),
        (&of_pattern, true, "4498500 3000"),
        ("SELECT c FROM violations('g', 'r') WHERE a = 4", false, "6"),
        (
            "SELECT count(*) FROM (SELECT a FROM violations('g', 'r') LIMIT 7)",
            false,
            "7",
        ),
        (
            "SELECT a FROM violations('g', 'r') GROUP BY a HAVING a < 2",
            false,
            "0",
        ),
    ];
    // The second session cannot take our rules, so its rows are planned apart.
    for prelude in ["", "PREPARE one AS SELECT 1"] {
        let ctx = SessionContext::new();
        if !prelude.is_empty() {
            ctx.sql(prelude).await.unwrap();
        }
        ctx.graphdep_sql(&ring()).await.unwrap();
        for (query, by_index, expected) in cases {
            assert_eq!(is_walked(&ctx, query).await, by_index, "{prelude} {query}");
            assert_eq!(rows(&ctx, query).await, [expected], "{prelude} {query}");
        }
        ctx.graphdep_sql("SET graphdep.index = false")
            .await
            .unwrap();
        for (query, _, expected) in cases {
            assert!(!is_walked(&ctx, query).await, "{query}");
            assert_eq!(rows(&ctx, query).await, [expected], "{query}");
        }
    }
}

#[test]
fn each_run_of_a_plan_sees_the_rows_of_that_time() {
    logged::runtime().block_on(async {
        let ctx = session(&ring()).await;
        let frame = ctx.violations("g", "r").await.unwrap();
        assert_eq!(frame.clone().count().await.unwrap(), 1_500);
        // This closes the triangles (0, 1, 3) and (0, 2, 3), and (0, 3, 4) stays open.
        rows(&ctx, "INSERT INTO e VALUES (0, 3)").await;
        assert_eq!(frame.count().await.unwrap(), 1_502);
    });
    assert!(logged::take().contains("the index counts matches"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_plan_that_the_index_would_run_is_still_stock() {
    let (folder, ctx) = (Folder::with(&[]), SessionContext::new());
    for (table, query) in ["n", "e"].into_iter().zip(RING) {
        let file = folder.path(&format!("{table}.parquet"));
        let file = file.to_str().unwrap();
        rows(&ctx, &format!("COPY ({query}) TO '{file}'")).await;
        let options = Default::default();
        ctx.register_parquet(table, file, options).await.unwrap();
    }
    ctx.graphdep_sql(&format!("{GRAPH}{TRIANGLES}"))
        .await
        .unwrap();
    assert!(is_walked(&ctx, "SELECT * FROM violations('g', 'r')").await);

    let frame = ctx.violations("g", "r").await.unwrap();
    let optimized = frame.clone().into_optimized_plan().unwrap();
    let elsewhere = SessionContext::new();
    for plan in [frame.logical_plan(), &optimized] {
        // Unoptimized, the protobuf code needs more stack than a test has.
        let shipped = stacker::grow(64 << 20, || {
            logical_plan_from_bytes(&logical_plan_to_bytes(plan)?, &elsewhere.task_ctx())
        });
        let shipped = DataFrame::new(elsewhere.state(), shipped.unwrap());
        assert_eq!(shipped.count().await.unwrap(), 1_500);
    }
    // This filter is pushed into joins that were marked for the index.
    let filtered = DataFrame::new(ctx.state(), optimized).filter(col("a").lt(lit(10)));
    assert_eq!(filtered.unwrap().count().await.unwrap(), 5);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn operators_report_their_rows_batches_and_time() {
    for (index, operator) in [(true, "IndexWalkExec"), (false, "KeyJoinExec")] {
        let ctx = session(&format!("SET graphdep.index = {index}; {}", ring())).await;
        let plan = rows(&ctx, "EXPLAIN ANALYZE SELECT a FROM violations('g', 'r')").await;
        let plan = plan.concat();
        let line = plan.lines().find(|line| line.contains(operator)).unwrap();
        let metric = |name: &str| {
            let (_, rest) = line.split_once(&format!("{name}=")).unwrap();
            rest.split([',', ']']).next().unwrap()
        };
        assert_eq!(metric("output_rows"), "1.50 K", "{line}");
        assert_ne!(metric("output_batches"), "0", "{line}");
        assert!(!metric("elapsed_compute").ends_with("ns"), "{line}");
    }
}

#[test]
fn explain_opens_with_plain_steps() {
    let script = ring()
        + "CREATE RULE far AS MATCH (a)->(b)->(c) WHERE a.x <> c.x REQUIRE EXISTS { (a)->()->(c)->() };
           CREATE RULE key AS MATCH (a), (b) WHERE a.x = b.x REQUIRE a = b";
    let folder = Folder::with(&[("g.sql", &script)]);
    let steps = ["r", "far", "key"].map(|rule| {
        let explained = folder
            .run(&format!("explain g.sql --rule {rule}"))
            .expect(0);
        explained.split("Logical plan").next().unwrap().to_string()
    });
    insta::assert_snapshot!(steps.concat());
    let json = folder.run("explain g.sql --rule r --format json").json();
    assert_eq!(json["method"], "index");
    assert!(json["steps"][0]["rows"].as_u64().unwrap() > 0);
}
