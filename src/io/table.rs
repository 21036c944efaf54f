//! One table `STORED AS EXPORT`, in whichever format its files have.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::datasource::listing::ListingTableUrl;
use datafusion::prelude::SessionContext;
use itertools::Itertools;

use super::export::{self, ExportOptions};
use super::lake;
use super::location::{self, File};
use crate::common::diagnostic::{Diagnostic, Result};

pub(crate) async fn read_table(
    ctx: &SessionContext,
    urls: &[String],
    options: &ExportOptions,
) -> Result<Arc<dyn TableProvider>> {
    let mut files = Vec::new();
    for url in urls {
        let mut listed = location::list(ctx, url).await?;
        match listed.iter().find_map(lake::delta_root) {
            Some([]) if urls.len() == 1 => return lake::read_delta(ctx, url).await,
            Some(_) => {
                let folder = location::shown(url);
                return Diagnostic::new(format!("`{folder}` holds a Delta table"))
                    .hint("make that table's own folder the only location")
                    .err();
            }
            None => lake::refuse_other_formats(&listed, options)?,
        }
        listed.retain(|file| !options.ignores(&file.path));
        // A hidden file is read only if the statement names it.
        files.extend(
            listed
                .into_iter()
                .filter(|file| file.url == *url || !file.is_hidden()),
        );
    }
    if urls.len() > 1 && urls.iter().all(|url| !url.ends_with('/')) {
        add_partition_folders(&mut files)?;
    }
    if files.is_empty() || !files.iter().all(File::is_parquet) {
        return export::read(ctx, &files, options).await;
    }
    let stores: Vec<_> = urls.iter().map(ListingTableUrl::parse).try_collect()?;
    if !stores.iter().map(ListingTableUrl::object_store).all_equal() {
        return Diagnostic::new("the Parquet files of one table must be in one store").err();
    }
    Ok(lake::read_parquet(ctx, &files, urls, options).await?.rows)
}

/// Files that were named one by one get the folders such as `year=2024` that they stand in.
fn add_partition_folders(files: &mut [File]) -> Result<()> {
    for file in files {
        let url = ListingTableUrl::parse(&file.url)?;
        let parts = url.prefix().parts().map(|part| part.as_ref().to_string());
        let mut path = parts.collect_vec();
        let partitions = path
            .iter()
            .rev()
            .skip(1)
            .take_while(|part| part.contains('='));
        file.path = path.split_off(path.len().saturating_sub(partitions.count() + 1));
    }
    Ok(())
}
