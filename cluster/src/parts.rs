//! Cuts a deep plan into parts. Protobuf refuses messages nested 100 deep, which a chain of 24 joins reaches.
//!
//! A part travels as the bytes of a table, and the scheduler puts it back in place.

use std::sync::Arc;

use async_trait::async_trait;
use ballista_core::serde::BallistaLogicalExtensionCodec;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result, TableReference, internal_err};
use datafusion::datasource::file_format::FileFormatFactory;
use datafusion::datasource::{TableType, ViewTable, provider_as_source};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, LogicalPlanBuilder, ident};
use datafusion::physical_plan::ExecutionPlan;
use datafusion_proto::bytes::{
    logical_plan_from_bytes_with_extension_codec, logical_plan_to_bytes_with_extension_codec,
};
use datafusion_proto::logical_plan::LogicalExtensionCodec;

/// A plan node takes two levels of protobuf. The levels left over are for its expressions.
const MOST_DEPTH: usize = 24;

/// `plan`, with no path of more than [`MOST_DEPTH`] nodes outside its parts.
pub(crate) fn split(plan: LogicalPlan) -> Result<LogicalPlan> {
    let mut parts = 0;
    let split = plan.transform_up(|node| {
        let is_relation = matches!(
            node,
            LogicalPlan::Join(_) | LogicalPlan::Projection(_) | LogicalPlan::Union(_)
        );
        if !is_relation || node.schema().fields().is_empty() || depth(&node) < MOST_DEPTH {
            return Ok(Transformed::no(node));
        }
        parts += 1;
        seal(node, format!("graphdep_part{parts}")).map(Transformed::yes)
    });
    Ok(split?.data)
}

fn depth(plan: &LogicalPlan) -> usize {
    1 + plan.inputs().into_iter().map(depth).max().unwrap_or(0)
}

/// A scan that gives the rows of `plan` under the same column names.
fn seal(plan: LogicalPlan, name: String) -> Result<LogicalPlan> {
    let columns: Vec<Column> = plan.schema().columns();
    let numbered = || {
        columns
            .iter()
            .enumerate()
            .map(|(at, column)| (format!("{name}_{at}"), column.clone()))
    };
    let inside = numbered().map(|(number, column)| Expr::Column(column).alias(number));
    let inside = LogicalPlanBuilder::from(plan).project(inside)?.build()?;
    LogicalPlanBuilder::scan(
        name.as_str(),
        provider_as_source(Arc::new(Part(inside))),
        None,
    )?
    .project(
        numbered()
            .map(|(number, column)| ident(number).alias_qualified(column.relation, column.name)),
    )?
    .build()
}

#[derive(Debug)]
struct Part(LogicalPlan);

#[async_trait]
impl TableProvider for Part {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.0.schema().inner())
    }

    fn table_type(&self) -> TableType {
        TableType::View
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("a part of a plan runs only after the scheduler has decoded it")
    }
}

/// Ballista's codec, and parts.
#[derive(Debug, Default)]
pub(crate) struct Codec(BallistaLogicalExtensionCodec);

impl LogicalExtensionCodec for Codec {
    fn try_encode_table_provider(
        &self,
        name: &TableReference,
        table: Arc<dyn TableProvider>,
        bytes: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(Part(plan)) = table.downcast_ref() else {
            return self.0.try_encode_table_provider(name, table, bytes);
        };
        bytes.extend(logical_plan_to_bytes_with_extension_codec(plan, self)?);
        Ok(())
    }

    fn try_decode_table_provider(
        &self,
        bytes: &[u8],
        _: &TableReference,
        _: SchemaRef,
        ctx: &TaskContext,
    ) -> Result<Arc<dyn TableProvider>> {
        Ok(Arc::new(ViewTable::new(
            logical_plan_from_bytes_with_extension_codec(bytes, ctx, self)?,
            None,
        )))
    }

    fn try_encode(&self, node: &Extension, bytes: &mut Vec<u8>) -> Result<()> {
        self.0.try_encode(node, bytes)
    }

    fn try_decode(
        &self,
        bytes: &[u8],
        inputs: &[LogicalPlan],
        ctx: &TaskContext,
    ) -> Result<Extension> {
        self.0.try_decode(bytes, inputs, ctx)
    }

    fn try_encode_file_format(
        &self,
        bytes: &mut Vec<u8>,
        format: Arc<dyn FileFormatFactory>,
    ) -> Result<()> {
        self.0.try_encode_file_format(bytes, format)
    }

    fn try_decode_file_format(
        &self,
        bytes: &[u8],
        ctx: &TaskContext,
    ) -> Result<Arc<dyn FileFormatFactory>> {
        self.0.try_decode_file_format(bytes, ctx)
    }
}
