//! The shapes of plans.

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::SessionContext;
use datafusion_graphdep::GraphDepExt;
use itertools::Itertools;

use crate::command::rows;

async fn session() -> SessionContext {
    let ctx = SessionContext::new();
    let script = "
        CREATE TABLE person AS SELECT value AS id, 'name' || value AS name, value % 50 AS zip, value % 7 AS age FROM range(3000);
        CREATE TABLE city AS SELECT value AS id, 'city' || value AS name FROM range(100);
        CREATE TABLE knows AS SELECT value * 7 % 3000 AS src, value * 13 % 2999 AS dst FROM range(12000);
        CREATE TABLE lives AS SELECT value AS src, value % 100 AS dst FROM range(3000);
        CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id) LABEL P, city KEY (id) LABEL C)
        EDGE TABLES (knows SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES person,
                     lives SOURCE KEY (src) REFERENCES person DESTINATION KEY (dst) REFERENCES city)";
    ctx.graphdep_sql(script).await.unwrap();
    ctx
}

/// The joins, groupings and scans of a plan, as an indented tree.
fn outline(plan: &LogicalPlan, depth: usize) -> String {
    let line = match plan {
        LogicalPlan::Join(join) => format!("{} join on {} key(s)", join.join_type, join.on.len()),
        LogicalPlan::TableScan(scan) => scan.table_name.to_string(),
        LogicalPlan::Distinct(_) => "distinct".into(),
        LogicalPlan::Union(_) => "union".into(),
        LogicalPlan::Unnest(_) => "unnest".into(),
        other => {
            return other
                .inputs()
                .iter()
                .map(|input| outline(input, depth))
                .join("");
        }
    };
    format!(
        "{}{line}\n{}",
        "  ".repeat(depth),
        plan.inputs()
            .iter()
            .map(|input| outline(input, depth + 1))
            .join("")
    )
}

async fn plan(ctx: &SessionContext, rule: &str) -> String {
    ctx.graphdep_sql(&format!("CREATE OR REPLACE RULE r AS MATCH {rule}"))
        .await
        .unwrap();
    outline(ctx.violations("g", "r").await.unwrap().logical_plan(), 0)
}

#[tokio::test]
async fn shapes() {
    let (ctx, mut shapes) = (session().await, String::new());
    for rule in [
        "(a)-[:knows]->(b) REQUIRE EXISTS { (b)-[:knows]->(a) }",
        "(a:P)-[:knows]->()-[:lives]->() REQUIRE a.age > 0",
        "(a:P) REQUIRE a.age = 0 OR EXISTS { (a)-[:lives]->() }",
        "(a:P), (b:P) WHERE a.zip = b.zip REQUIRE a.age = b.age",
        "(a:P), (b:P) WHERE edit_distance(lower(a.name), lower(b.name)) <= 1 REQUIRE a = b",
        "(a:P) REQUIRE EXISTS { (c:C) WHERE abs(a.zip - c.id) < 2 }",
        "(a:P), (b:P) WHERE a.name = b.name OR a.zip = b.id REQUIRE FALSE",
        "(a)-(b) REQUIRE a.name <> b.name",
    ] {
        shapes += &format!("MATCH {rule}\n{}\n", plan(&ctx, rule).await);
    }
    assert!(!shapes.contains("on 0 key"), "{shapes}");
    insta::assert_snapshot!(shapes);
}

#[tokio::test]
async fn the_order_of_joins_does_not_depend_on_the_order_of_the_pattern() {
    let ctx = session().await;
    let paths = [
        "(a)-[:knows]->(b)",
        "(b)-[:knows]->(c)",
        "(c)-[:lives]->(t:C {name: 'city7'})",
    ];
    let mut plans = Vec::new();
    for order in paths.iter().permutations(3) {
        plans.push(plan(&ctx, &format!("{} REQUIRE FALSE", order.iter().join(", "))).await);
    }
    assert!(plans.iter().all_equal(), "{}", plans.join("\n"));
    let scans = plans[0]
        .lines()
        .map(str::trim)
        .filter(|line| ["city", "lives", "knows"].contains(line))
        .collect_vec();
    assert_eq!(scans[..2], ["city", "lives"], "{}", plans[0]);
}

#[tokio::test]
async fn a_hosts_filter_reaches_the_scan() {
    let ctx = session().await;
    plan(&ctx, "(a:P)-[:knows]->(b:P) REQUIRE a.age = b.age").await;
    let explained = rows(
        &ctx,
        "EXPLAIN SELECT * FROM violations('g', 'r') WHERE a = 17",
    )
    .await
    .concat();
    assert!(
        explained.contains("person.id = Int64(17)") && explained.contains("KeyJoinExec"),
        "{explained}"
    );
}
