//! Hosts that are not as the command is: a memory pool, no room for our rules, one thread, a small stack.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::{ExecutionPlan, displayable};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::{
    Answer, CheckOptions, GraphDepExt, Reasoner, StructureMode, parse_rules,
};
use itertools::Itertools;
use tokio::runtime::{Builder, Handle};

use crate::command::{Folder, cells, rows};
use crate::logged;
use crate::verdicts::join_without_keys;

/// The number of violations of the rule `r`, which must be the same by SQL, as a frame and in a check.
async fn violations(ctx: &SessionContext) -> usize {
    let count = ctx
        .sql("SELECT count(*) FROM violations('g', 'r')")
        .await
        .unwrap();
    let by_sql: usize = cells(&count.collect().await.unwrap())[0][0]
        .parse()
        .unwrap();
    let as_frame = ctx
        .violations("g", "r")
        .await
        .unwrap()
        .count()
        .await
        .unwrap();
    let options = CheckOptions::default().structure(StructureMode::Off);
    let in_check = ctx.check_graph("g", options).await.unwrap().rules[0].violations as usize;
    assert_eq!([as_frame, in_check], [by_sql; 2]);
    by_sql
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_hosts_memory_pool_loses_no_pair() {
    let folder = join_without_keys();
    for prepares_first in [false, true] {
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_limit(300_000, 1.0)
            .build_arc()
            .unwrap();
        let ctx = SessionContext::new_with_config_rt(
            SessionConfig::new().with_target_partitions(1),
            runtime,
        );
        if prepares_first {
            ctx.sql("PREPARE one AS SELECT 1").await.unwrap();
        }
        ctx.graphdep_script(folder.path("g.sql")).await.unwrap();
        assert_eq!(violations(&ctx).await, 40_000);
    }
}

/// One with several inputs can hang when it spills, but only if two of them spill at the same moment.
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn under_a_memory_pool_each_repartitioning_has_one_input() {
    let script = "
        CREATE VIEW t AS SELECT value AS id, value / 2 AS k, value % 3 AS v FROM range(30000);
        CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id));
        CREATE RULE r AS MATCH (a), (b) WHERE a.k = b.k REQUIRE a.v = b.v;";
    for key_join in [true, false] {
        let runtime = RuntimeEnvBuilder::new().with_memory_limit(100 << 20, 1.0);
        let config = SessionConfig::new().with_target_partitions(4);
        let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap());
        let script = format!("SET graphdep.key_join = {key_join}; {script}");
        ctx.graphdep_sql(&script).await.unwrap();
        let frame = ctx.violations("g", "r").await.unwrap();
        let plan = frame.create_physical_plan().await.unwrap();
        let plan = displayable(plan.as_ref()).indent(false).to_string();
        let mut repartitionings = plan.lines().filter(|line| line.contains("RepartitionExec"));
        assert!(
            plan.contains("RepartitionExec: partitioning=Hash"),
            "{plan}"
        );
        assert!(
            repartitionings.all(|line| line.contains("input_partitions=1")),
            "{plan}"
        );
        assert_eq!(violations(&ctx).await, 30_000);
    }
}

#[test]
fn a_session_that_cannot_take_our_rules_gets_a_warning_and_right_counts() {
    logged::runtime().block_on(async {
        let (ctx, folder) = (SessionContext::new(), Folder::with(&[]));
        ctx.sql("PREPARE one AS SELECT 1").await.unwrap();
        // The bounds of this column say that it is 0.5 throughout.
        folder.sql("", "COPY (SELECT * FROM (VALUES (1, 0.5), (2, 'NaN'::DOUBLE)) AS t (id, f)) TO 'n.parquet'");
        ctx.register_parquet("n", folder.path("n.parquet").to_str().unwrap(), Default::default()).await.unwrap();
        let script = "CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id)); CREATE RULE r AS MATCH (a) REQUIRE a.f = 0.5";
        ctx.graphdep_sql(script).await.unwrap();
        assert_eq!(violations(&ctx).await, 1);
        assert_eq!(rows(&ctx, "EXECUTE one").await, ["1"]);
    });
    assert!(
        logged::take()
            .iter()
            .any(|message| message.contains("before any `PREPARE`"))
    );
}

/// A table that answers only while its home runtime runs, as one behind a connection does.
#[derive(Debug)]
struct Remote {
    table: Arc<dyn TableProvider>,
    home: Handle,
}

#[async_trait]
impl TableProvider for Remote {
    fn schema(&self) -> SchemaRef {
        self.table.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.home.spawn(tokio::task::yield_now()).await.unwrap();
        self.table.scan(state, projection, &[], limit).await
    }
}

#[tokio::test(flavor = "current_thread")]
async fn table_functions_leave_the_only_thread_free() {
    let ctx = SessionContext::new();
    ctx.sql(
        "CREATE TABLE n (id INT, kind TEXT, x INT) AS VALUES (1, 'A', 5), (2, 'A', 5), (3, 'B', 5)",
    )
    .await
    .unwrap();
    let table = ctx.deregister_table("n").unwrap().unwrap();
    ctx.register_table(
        "n",
        Arc::new(Remote {
            table,
            home: Handle::current(),
        }),
    )
    .unwrap();
    let script = "CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id) LABEL COLUMN (kind));
                  CREATE RULE r AS MATCH (a:A), (b:A) WHERE a.x = b.x REQUIRE a = b";
    ctx.graphdep_sql(script).await.unwrap();
    assert_eq!(violations(&ctx).await, 2);
    assert_eq!(
        rows(&ctx, "SELECT count(*) FROM matches('g', 'r')").await,
        ["4"]
    );
    assert_eq!(
        rows(
            &ctx,
            "SELECT * FROM GRAPH_TABLE (g MATCH (b:B) COLUMNS (b.id))"
        )
        .await,
        ["3"]
    );
    assert_eq!(
        rows(&ctx, "SELECT violations FROM check_graph('g')").await,
        ["2"]
    );
}

/// Runs `work` as a host with Tokio's default stacks would.
fn on_small_stacks(work: impl Future<Output = ()> + Send + 'static) {
    let runtime = Builder::new_multi_thread()
        .worker_threads(2)
        .thread_stack_size(2 << 20)
        .enable_all()
        .build()
        .unwrap();
    runtime.block_on(runtime.spawn(work)).unwrap();
}

/// Asserts that the one node of a graph, which has a loop, violates `rule`.
fn assert_violated_on_small_stacks(rule: String) {
    on_small_stacks(async move {
        let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(2));
        let script = format!(
            "CREATE TABLE n (id INT, x INT) AS VALUES (1, 1);
             CREATE TABLE e (src INT, dst INT) AS VALUES (1, 1);
             CREATE PROPERTY GRAPH g VERTEX TABLES (n KEY (id))
             EDGE TABLES (e SOURCE KEY (src) REFERENCES n DESTINATION KEY (dst) REFERENCES n);
             CREATE RULE r AS {rule}"
        );
        ctx.graphdep_sql(&script)
            .await
            .unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(violations(&ctx).await, 1);

        let rules = parse_rules(&script).unwrap();
        assert_eq!(parse_rules(&rules[0].to_string()).unwrap(), rules);
        assert_ne!(
            Reasoner::new(rules).implies("r").unwrap().answer,
            Answer::Yes
        );
    });
}

#[test]
fn the_longest_path_runs_on_a_small_stack() {
    assert_violated_on_small_stacks(format!(
        "MATCH (a){} REQUIRE a.x = 2",
        "-[:e]->()".repeat(124)
    ));
}

#[test]
fn the_longest_path_that_is_left_to_the_host_runs_on_a_small_stack() {
    for edges in [12, 18] {
        let path = (0..edges).map(|at| format!("-[:e]->(v{at})")).join("");
        assert_violated_on_small_stacks(format!("MATCH (a){path} REQUIRE a.x = 2"));
    }
}

#[test]
fn the_most_connectives_run_on_a_small_stack() {
    let alternatives = (2..5002).map(|value| format!("a.x > {value}")).join(" OR ");
    assert_violated_on_small_stacks(format!("MATCH (a) REQUIRE {alternatives}"));
    let bounds = (2..1500)
        .map(|value| format!("a.x < b.x + {value}"))
        .join(" AND ");
    assert_violated_on_small_stacks(format!("MATCH (a), (b) WHERE {bounds} REQUIRE FALSE"));
}

#[test]
fn the_deepest_expressions_run_on_a_small_stack() {
    // The first is as deep as a plan that is left to the host can be.
    assert_violated_on_small_stacks(format!(
        "MATCH (a) REQUIRE {}a.x{} < 0",
        "sqrt(".repeat(70),
        ")".repeat(70)
    ));
    assert_violated_on_small_stacks(format!("MATCH (a) REQUIRE a.x{} < 0", " + a.x".repeat(97)));
}

#[test]
fn the_deepest_nest_of_exists_runs_on_a_small_stack() {
    let opening = (0..45)
        .map(|at| format!("EXISTS {{ (v{at})-[:e]->(v{}) WHERE ", at + 1))
        .join("");
    assert_violated_on_small_stacks(format!(
        "MATCH (v0) REQUIRE {opening}v45.x = 2{}",
        " }".repeat(45)
    ));
}
