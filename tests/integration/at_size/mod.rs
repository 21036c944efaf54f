//! Differential tests on graphs that are large enough for the parallel and the spilling paths.
//!
//! Each runs the crate under random settings, compares it with an evaluation that shares no code with it, and reads
//! the log to see that the paths ran. `docs/testing.md` tells how to run them for longer.

mod chase;
mod check;
mod graph;
mod indexed;
mod setting;
mod tables;

use std::collections::BTreeMap;

use datafusion::error::DataFusionError;

use crate::logged;

/// What a test has covered.
#[derive(Debug, Default)]
struct Coverage {
    /// Pairs of a rule and a setting that gave the right result.
    pairs: usize,
    /// How many runs each operator ended for lack of memory. That is no verdict, and so no wrong one.
    refused: BTreeMap<String, usize>,
    /// How many runs took each path.
    paths: BTreeMap<String, usize>,
}

impl Coverage {
    fn add_run(&mut self, pairs: usize) {
        self.pairs += pairs;
        for path in logged::take() {
            *self.paths.entry(path).or_default() += 1;
        }
    }

    fn add_refusal(&mut self, error: &DataFusionError) {
        let message = error.find_root().to_string();
        let (_, named) = message.split_once(" for ").unwrap_or(("", &message));
        let operator = named.split([' ', '[', '(']).next().unwrap();
        *self.refused.entry(operator.into()).or_default() += 1;
        logged::take();
    }

    #[track_caller]
    fn assert_took(&self, paths: &[&str]) {
        println!("{self:#?}");
        let refused: usize = self.refused.values().sum();
        assert!(refused <= self.pairs / 2, "too many runs were refused");
        for path in paths {
            assert!(self.paths.contains_key(*path), "never ran: {path}");
        }
    }
}
