//! Shows a graph, and the result of a check, to people and to other programs.

#[cfg(feature = "cli")]
mod describe;
mod drawing;
mod html;
mod junit;
mod lines;
mod sample;
mod text;
mod wording;

#[cfg(feature = "cli")]
pub(crate) use {describe::describe, html::rows_for_page};

use crate::check::Report;

impl Report {
    /// The report as a web page that needs no other file. It lists as many violations as
    /// [`samples`](crate::CheckOptions::samples) asked for.
    ///
    /// ```
    /// # use datafusion::prelude::*;
    /// # use datafusion_graphdep::*;
    /// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
    /// # let ctx = SessionContext::new();
    /// # ctx.graphdep_script("data/graph.sql").await?;
    /// # ctx.graphdep_script("sql/rules.sql").await?;
    /// let report = ctx.check_graph("sample", CheckOptions::default()).await?;
    /// assert!(report.to_html().contains("Canberra"));
    /// assert!(report.to_junit().contains("<failure"));
    /// # Ok(()) }
    /// ```
    pub fn to_html(&self) -> String {
        html::html(self)
    }

    /// The report as JUnit XML, with a test case for each rule.
    pub fn to_junit(&self) -> String {
        junit::junit(self)
    }
}
