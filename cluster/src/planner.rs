//! Decides whether a plan goes to the cluster, and makes it fit for the trip.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::extension::SessionConfigExt;
use ballista_core::planner::BallistaQueryPlanner;
use datafusion::catalog::{MemTable, Session};
use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, TableReference, exec_err};
use datafusion::datasource::listing::ListingTable;
use datafusion::datasource::source_as_provider;
use datafusion::execution::context::QueryPlanner;
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, lit};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion_proto::protobuf::LogicalPlanNode;

use crate::{parts, retry};

#[derive(Debug)]
pub(crate) struct Planner {
    pub remote: BallistaQueryPlanner<LogicalPlanNode>,
}

#[async_trait]
impl QueryPlanner for Planner {
    async fn create_physical_plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        if !is_for_cluster(plan)? {
            return DefaultPhysicalPlanner::default()
                .create_physical_plan(plan, session)
                .await;
        }
        // A client that polls could see a job succeed before `losses` has failed it.
        if session.config().ballista_config().client_pull() {
            return exec_err!(
                "`ballista.client.pull` must be false: with it, a lost executor could change a result"
            );
        }
        let plan = plan
            .clone()
            .transform_up_with_subqueries(keep_columns_of_empty_relation)?
            .data;
        let tries = if matches!(plan, LogicalPlan::Copy(_) | LogicalPlan::Dml(_)) {
            1
        } else {
            retry::TRIES
        };
        retry::up_to(
            tries,
            self.remote
                .create_physical_plan(&parts::split(plan)?, session)
                .await?,
        )
    }
}

/// A plan that reads files goes to the cluster. One that reads only results, such as `check_graph(...)`, stays here.
fn is_for_cluster(plan: &LogicalPlan) -> Result<bool> {
    let mut reads_files = false;
    let mut unshippable: Option<TableReference> = None;
    let mut holds_data = false;
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node {
            let provider = source_as_provider(&scan.source)?;
            if provider.is::<ListingTable>() {
                reads_files = true;
            } else {
                holds_data |= provider.is::<MemTable>();
                unshippable.get_or_insert_with(|| scan.table_name.clone());
            }
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    match unshippable {
        Some(table) if reads_files || holds_data => exec_err!(
            "the table `{table}` is in this process alone and cannot be sent to the cluster; put it where every \
             executor can read it, and use `CREATE EXTERNAL TABLE ... STORED AS PARQUET` or `STORED AS CSV`"
        ),
        _ => Ok(reads_files),
    }
}

/// Protobuf drops the columns of an empty relation, so it travels as a row of nulls that a filter removes.
fn keep_columns_of_empty_relation(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::EmptyRelation(empty) = &plan else {
        return Ok(Transformed::no(plan));
    };
    if empty.schema.fields().is_empty() {
        return Ok(Transformed::no(plan));
    }
    let nulls = empty.schema.iter().map(|(table, field)| {
        Ok(lit(ScalarValue::try_from(field.data_type())?)
            .alias_qualified(table.cloned(), field.name()))
    });
    let row = LogicalPlanBuilder::empty(true).project(nulls.collect::<Result<Vec<_>>>()?)?;
    row.filter(lit(empty.produce_one_row))?
        .build()
        .map(Transformed::yes)
}
