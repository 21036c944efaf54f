//! The plug-in inside a host's session.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, ScalarUDF, Volatility, create_udf};
use datafusion::prelude::{SessionConfig, SessionContext, col, lit};
use datafusion_graphdep::{
    CheckOptions, GraphDefinition, GraphDepExt, Problem, Status, StructureMode, Table,
};
use itertools::Itertools;

use crate::command::{cells, project, rows};

/// A function of two texts that is always 0.
fn zero(name: &str) -> ScalarUDF {
    let body =
        Arc::new(|_: &[ColumnarValue]| Ok(ColumnarValue::Scalar(ScalarValue::Int64(Some(0)))));
    create_udf(
        name,
        vec![DataType::Utf8; 2],
        DataType::Int64,
        Volatility::Immutable,
        body,
    )
}

async fn host() -> SessionContext {
    let ctx = SessionContext::new_with_config(SessionConfig::new().with_batch_size(77));
    ctx.sql(
        "CREATE TABLE t (id INT, name TEXT, boss INT) AS VALUES (1, 'north', NULL), (2, 'south', 1), (3, 'sooth', 9)",
    )
    .await
    .unwrap();
    ctx
}

async fn register(ctx: &SessionContext) {
    let t = ctx.table("t").await.unwrap();
    let graph = GraphDefinition::new("g")
        .vertices(
            Table::dataframe("unit", t.clone())
                .key(["id"])
                .label("Unit")
                .properties(["name"]),
        )
        .edges(
            Table::dataframe("under", t)
                .source(["id"], "unit")
                .destination(["boss"], "unit"),
        );
    ctx.register_graph(graph).await.unwrap();
}

#[tokio::test]
async fn installing_keeps_tables_settings_functions_and_prepared_statements() {
    for prepares in [false, true] {
        let ctx = host().await;
        ctx.register_udf(zero("edit_distance"));
        ctx.register_udf(zero("Hosts_Own"));
        if prepares {
            ctx.sql("PREPARE one AS SELECT 1").await.unwrap();
        }
        let id = ctx.state().session_id().to_string();
        ctx.install_graphdep().unwrap();
        ctx.install_graphdep().unwrap();
        assert_eq!(
            (ctx.state().session_id(), ctx.copied_config().batch_size()),
            (id.as_str(), 77)
        );
        assert_eq!(ctx.sql("EXECUTE one").await.is_ok(), prepares);

        // The host's function is called, and is not taken for the distance that it is named after.
        register(&ctx).await;
        let rule = "CREATE RULE r AS MATCH (a), (b) WHERE edit_distance(a.name, b.name) < 1 REQUIRE hosts_own(a.name, '') = 1";
        ctx.graphdep_sql(rule).await.unwrap();
        let count = ctx
            .sql("SELECT count(*) FROM violations('g', 'r') JOIN t ON t.id = a")
            .await
            .unwrap();
        assert_eq!(cells(&count.collect().await.unwrap()), [["9"]]);
    }
}

#[tokio::test]
async fn violations_are_a_lazy_frame() {
    let ctx = host().await;
    register(&ctx).await;
    ctx.graphdep_sql("CREATE RULE led AS MATCH (u:Unit) REQUIRE EXISTS { (u)-[:under]->() }")
        .await
        .unwrap();
    let frame = ctx
        .violations("g", "led")
        .await
        .unwrap()
        .filter(col("u").gt(lit(1)))
        .unwrap();
    assert_eq!(frame.schema().field(0).data_type(), &DataType::Int32);
    rows(&ctx, "INSERT INTO t VALUES (4, 'east', NULL)").await;
    assert_eq!(
        cells(&frame.collect().await.unwrap())
            .concat()
            .into_iter()
            .sorted()
            .collect_vec(),
        ["3", "4"]
    );
    assert_eq!(
        ctx.matches("g", "led")
            .await
            .unwrap()
            .count()
            .await
            .unwrap(),
        4
    );
}

#[tokio::test]
async fn the_structure_check_counts_rows() {
    let ctx = host().await;
    register(&ctx).await;
    rows(
        &ctx,
        "INSERT INTO t VALUES (2, 'again', 1), (2, 'and again', 1), (NULL, 'keyless', 1)",
    )
    .await;
    let report = ctx.check_graph("g", CheckOptions::default()).await.unwrap();
    let found = report
        .structure
        .iter()
        .map(|finding| (finding.table.as_str(), finding.problem, finding.rows))
        .collect_vec();
    use Problem::{DanglingEdge, DuplicateKey, NullEndpoint, NullKey};
    assert_eq!(
        found,
        [
            ("unit", DuplicateKey, 3),
            ("unit", NullKey, 1),
            ("under", DanglingEdge, 1),
            ("under", NullEndpoint, 2)
        ]
    );
    assert!(!report.ok);
    for (mode, findings) in [(StructureMode::Warn, 4), (StructureMode::Off, 0)] {
        let report = ctx
            .check_graph("g", CheckOptions::default().structure(mode))
            .await
            .unwrap();
        assert_eq!((report.ok, report.structure.len()), (true, findings));
    }
}

#[tokio::test]
async fn a_script_finds_files_beside_itself() {
    let ctx = SessionContext::new();
    ctx.graphdep_script(project().join("data/graph.sql"))
        .await
        .unwrap();
    ctx.graphdep_script(project().join("sql/rules.sql"))
        .await
        .unwrap();
    let classes = ctx
        .rules()
        .unwrap()
        .iter()
        .map(|rule| rule.class().to_string())
        .dedup()
        .join(" ");
    assert_eq!(classes, "GFD GKey GED GDC GEDv GGD general");
    let report = ctx
        .check_graph(
            "sample",
            CheckOptions::default().rule("one_capital").samples(1),
        )
        .await
        .unwrap();
    let [rule] = &report.rules[..] else {
        panic!("{report}")
    };
    assert_eq!(
        (rule.matches, rule.violations, rule.status),
        (6, 2, Status::Fail)
    );
    assert_eq!(
        cells(std::slice::from_ref(&rule.samples)),
        [["1", "1", "2", "Canberra", "Melbourne"]]
    );
}

#[tokio::test]
async fn a_dependency_is_counted_without_listing_its_pairs() {
    let ctx = SessionContext::new();
    let script = "
        CREATE TABLE t AS SELECT value AS id, 'same' AS k, CASE value WHEN 77777 THEN 1 ELSE 0 END AS v FROM range(100000);
        CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id));
        CREATE RULE dependency AS MATCH (a), (b) WHERE a.k = b.k AND a <> b REQUIRE a.v = b.v;
        CREATE RULE key AS MATCH (a), (b) WHERE a.k = b.k REQUIRE a = b;
        SELECT rule, matches, violations FROM check_graph('g')";
    assert_eq!(
        rows(&ctx, script).await,
        ["dependency 9999900000 199998", "key 10000000000 9999900000"]
    );
}
