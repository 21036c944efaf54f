//! A DataFusion job that checks a graph on its way: `cargo run --example embed [FOLDER]`.
//!
//! It registers a graph from the Parquet files in `data/`, and joins a rule's violations to a table of its own.

use datafusion::error::Result;
use datafusion::prelude::{JoinType, ParquetReadOptions, SessionContext};
use datafusion_graphdep::{CheckOptions, GraphDefinition, GraphDepExt, Table};

#[tokio::main]
async fn main() -> Result<()> {
    let folder = std::env::args()
        .nth(1)
        .unwrap_or(concat!(env!("CARGO_MANIFEST_DIR"), "/data").into());
    let file = |table: &str| format!("{folder}/{table}.parquet");

    // The job as it was.
    let ctx = SessionContext::new();
    ctx.register_parquet("company", file("company"), ParquetReadOptions::default())
        .await?;

    ctx.install_graphdep()?;
    let graph = GraphDefinition::new("atlas")
        .vertices(
            Table::parquet("country", file("country"))
                .key(["id"])
                .label("Country"),
        )
        .vertices(
            Table::parquet("city", file("city"))
                .key(["id"])
                .label("City"),
        )
        .edges(
            Table::parquet("capital", file("capital"))
                .source(["country"], "country")
                .destination(["city"], "city"),
        );
    ctx.register_graph(graph).await?;
    ctx.graphdep_sql(
        "CREATE RULE is_capital SEVERITY WARNING AS MATCH (c:City) REQUIRE EXISTS { (:Country)-[:capital]->(c) }",
    )
    .await?;

    println!("Companies outside a capital, from a DataFrame:");
    let provincial = ctx.violations("atlas", "is_capital").await?;
    let companies =
        ctx.table("company")
            .await?
            .join(provincial, JoinType::Inner, &["city"], &["c"], None)?;
    companies.select_columns(&["name", "city"])?.show().await?;

    println!("How many, from plain SQL:");
    ctx.sql("SELECT count(*) FROM violations('atlas', 'is_capital') v JOIN company ON city = v.c")
        .await?
        .show()
        .await?;

    print!(
        "{}",
        ctx.check_graph("atlas", CheckOptions::default()).await?
    );
    Ok(())
}
