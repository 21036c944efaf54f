//! Finds the file behind an error.

use std::sync::Arc;

use datafusion::datasource::listing::ListingTableUrl;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use itertools::Itertools;

use crate::common::diagnostic::Diagnostic;
use crate::common::settings;
use crate::exec;
use crate::io;

/// `error`, or better the name of the file that caused it. DataFusion's errors seldom have that.
pub(crate) async fn blame(
    state: &SessionState,
    plans: &[Arc<LogicalPlan>],
    error: DataFusionError,
) -> DataFusionError {
    let is_about_data = matches!(
        error.find_root(),
        DataFusionError::ArrowError(..)
            | DataFusionError::ParquetError(_)
            | DataFusionError::ObjectStore(_)
            | DataFusionError::IoError(_)
    );
    if !is_about_data || settings::is_distributed(state) {
        return error;
    }
    for (scan, urls) in plans
        .iter()
        .flat_map(|plan| io::file_scans(plan))
        .unique()
        .collect_vec()
    {
        let read = async {
            exec::stream(state, &scan)
                .await?
                .try_for_each(|_| async { Ok(()) })
                .await
        };
        if let Err(cause) = read.await {
            let shown = |url: &ListingTableUrl| io::shown(url.as_str());
            let error = Diagnostic::of(&cause).within(format!(
                "cannot read `{}`",
                urls.iter().map(shown).join("`, `")
            ));
            return error
                .hint("the file is damaged, or does not fit the table's columns")
                .into();
        }
    }
    error
}
