//! Chooses how each path is followed, and refuses one that cannot be, before any of its rows are read.

use datafusion::execution::SessionState;

use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::settings;
use crate::index::{Snapshot, paths};
use crate::plan::bound::{Bound, LongPath};
use crate::plan::tables::estimate_rows;

/// A path of up to so many edges can be unrolled.
const MOST_UNROLLED: u32 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::plan) enum Method {
    InMemory,
    /// By stock joins, which can spill, run on a cluster and be written as SQL.
    Unrolled,
}

impl Bound {
    /// Unrolls the paths that cannot be followed in this process's memory.
    pub async fn fit_paths(&mut self, state: &SessionState) -> Result<()> {
        for at in 0..self.paths.len() {
            if settings::is_distributed(state) {
                self.unroll(at, "run on a cluster", "run it without `--cluster`")?;
                continue;
            }
            let bytes = self.bytes_to_follow(state, &self.paths[at]).await?;
            if bytes > Snapshot::room(state) as f64 {
                // The index takes three quarters of the limit.
                let limit = (bytes / 0.75 / f64::from(1 << 20)).ceil();
                let remedy = format!("raise the limit to at least {limit}M");
                self.unroll(at, "be followed within the memory limit", &remedy)?;
            }
        }
        Ok(())
    }

    /// Unrolls every path.
    pub(in crate::plan) fn fit_paths_for_sql(&mut self) -> Result<()> {
        (0..self.paths.len())
            .try_for_each(|at| self.unroll(at, "be written as plain SQL", "leave out `--sql`"))
    }

    fn unroll(&mut self, at: usize, purpose: &str, remedy: &str) -> Result<()> {
        let path = &mut self.paths[at];
        if path.lengths.most.is_some_and(|most| most <= MOST_UNROLLED) {
            path.method = Method::Unrolled;
            return Ok(());
        }
        let message = format!(
            "{} has a path of more than {MOST_UNROLLED} edges, which cannot {purpose}",
            self.subject
        );
        Diagnostic::new(message)
            .at(&self.source, path.span)
            .hint(format!(
                "{remedy}, or bound the path with `{{1,{MOST_UNROLLED}}}`"
            ))
            .err()
    }

    async fn bytes_to_follow(&self, state: &SessionState, path: &LongPath) -> Result<f64> {
        let (mut nodes, mut edges) = (0.0, 0.0);
        for atom in &self.blocks[path.step.0].atoms {
            let mut rows = 0.0;
            for branch in &atom.branches {
                rows += branch.share * estimate_rows(state, &self.graph[branch.table]).await?;
            }
            *(if atom.is_edge() {
                &mut edges
            } else {
                &mut nodes
            }) = rows;
        }
        Ok(paths::bytes_for_paths(nodes, edges))
    }
}
