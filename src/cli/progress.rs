//! Progress bars. They draw on standard error, and only if that is a terminal.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::common::monitor::Monitor;
use crate::common::wording::printable;
use crate::workspace::Workspace;

pub(super) const STEPS: &str = "{spinner} {bar:30} {pos}/{len} {elapsed} {wide_msg}";
pub(super) const ROUNDS: &str = "{spinner} {msg} {elapsed}";

/// It is cleared when it is dropped.
pub(super) struct Bar(ProgressBar);

impl Bar {
    pub fn new(template: &str) -> Self {
        let style =
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(0).with_style(style);
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        Self(bar)
    }

    /// A copy of `workspace` whose work the bar shows.
    pub fn showing(&self, workspace: &Workspace) -> Workspace {
        let bar = self.0.clone();
        workspace.monitored(&Monitor::with_progress(move |progress| {
            bar.set_length(progress.total.unwrap_or(0) as u64);
            bar.set_position(progress.done as u64);
            bar.set_message(printable(progress.step));
        }))
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
