//! A table of given Parquet files, each with the values of its partition.
//!
//! DataFusion's own table lists a folder itself, hidden and deleted files too, and knows partition values only as text.

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::{FieldRef, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::datasource::empty::EmptyTable;
use datafusion::datasource::file_format::FileFormat;
use datafusion::datasource::file_format::parquet::ParquetFormat;
use datafusion::datasource::listing::{
    ListingOptions, ListingTable, ListingTableConfig, ListingTableUrl, PartitionedFile,
};
use datafusion::datasource::physical_plan::{FileGroup, FileScanConfigBuilder};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, TableType, Union, lit};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::prelude::{SessionContext, ident};
use indexmap::IndexMap;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::settings;

#[derive(Clone, Debug)]
pub(crate) struct Parts {
    format: Arc<ParquetFormat>,
    columns: TableSchema,
    files: Vec<PartitionedFile>,
    /// The folders or files that the user named. There is at least one, and all are in one store.
    pub locations: Vec<ListingTableUrl>,
}

impl Parts {
    pub fn new(
        format: Arc<ParquetFormat>,
        stored: Schema,
        partition_fields: Vec<FieldRef>,
        files: Vec<PartitionedFile>,
        locations: &[String],
    ) -> Result<Self> {
        let columns = TableSchema::builder(Arc::new(stored));
        Ok(Self {
            format,
            columns: columns.with_table_partition_cols(partition_fields).build(),
            files,
            locations: locations.iter().map(ListingTableUrl::parse).try_collect()?,
        })
    }

    pub fn into_table(self, ctx: &SessionContext) -> Result<Arc<dyn TableProvider>> {
        Ok(if self.files.is_empty() {
            Arc::new(EmptyTable::new(self.schema()))
        } else if settings::is_distributed(&ctx.state()) {
            Arc::new(ViewTable::new(self.as_stock_plan()?, None))
        } else {
            Arc::new(self)
        })
    }

    /// A scan for each partition, which a cluster can run.
    fn as_stock_plan(&self) -> Result<LogicalPlan> {
        let mut partitions = IndexMap::<_, Vec<_>>::new();
        for file in &self.files {
            let mut url = self.locations[0].get_url().clone();
            if let Ok(mut segments) = url.path_segments_mut() {
                segments.clear().extend(file.path().parts());
            }
            let files = partitions.entry(&file.partition_values).or_default();
            files.push(ListingTableUrl::parse(url)?);
        }
        let mut scans = Vec::new();
        for (values, urls) in partitions {
            let stored = self.columns.file_schema();
            let options = ListingOptions::new(Arc::clone(&self.format) as _);
            let config = ListingTableConfig::new_with_multi_paths(urls)
                .with_listing_options(options.with_file_extension(""))
                .with_schema(Arc::clone(stored));
            let source = provider_as_source(Arc::new(ListingTable::try_new(config)?));
            let in_files = stored.fields().iter().map(|field| ident(field.name()));
            let in_path = self.columns.table_partition_cols().iter().zip(values);
            let in_path = in_path.map(|(field, value)| lit(value.clone()).alias(field.name()));
            let scan = LogicalPlanBuilder::scan("part", source, None)?;
            scans.push(scan.project(in_files.chain(in_path))?.build()?);
        }
        Ok(match <[_; 1]>::try_from(scans) {
            Ok([only]) => only,
            Err(scans) => {
                let scans = scans.into_iter().map(Arc::new).collect();
                LogicalPlan::Union(Union::try_new_with_loose_types(scans)?)
            }
        })
    }
}

#[async_trait]
impl TableProvider for Parts {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.columns.table_schema())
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
        let groups = FileGroup::new(self.files.clone());
        let source = self.format.file_source(self.columns.clone());
        let scan = FileScanConfigBuilder::new(self.locations[0].object_store(), source)
            .with_file_groups(groups.split_files(state.config().target_partitions()))
            .with_projection_indices(projection.cloned())?
            .with_limit(limit);
        self.format.create_physical_plan(state, scan.build()).await
    }
}
