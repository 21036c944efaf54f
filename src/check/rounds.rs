//! Divides the work for the index into rounds, each of which fits the memory limit. Without a limit there is one.

use datafusion::execution::SessionState;

use super::walked::WalkedJob;
use crate::common::diagnostic::Result;
use crate::graph::Graph;
use crate::index::{Needs, Snapshot};
use crate::plan;

/// After this many rounds that could not be read, the joins get the rest.
const MOST_FAILURES: usize = 3;
/// After each, rounds may take this share of what that one was expected to.
const SHRINKING: f64 = 0.6;

pub(super) enum Task {
    Structure,
    /// A rule, and its place among all rules.
    Rule(usize, Box<WalkedJob>),
}

/// Tasks that share one snapshot.
#[derive(Default)]
pub(super) struct Round {
    pub tasks: Vec<Task>,
    pub needs: Needs,
    expected_bytes: f64,
}

pub(super) struct Rounds {
    waiting: Vec<Task>,
    room: f64,
    failures: usize,
}

impl Task {
    fn note_needs(&self, graph: &Graph, needs: &mut Needs) {
        match self {
            Self::Structure => needs.add_structure(graph),
            Self::Rule(_, job) => job.note_needs(needs),
        }
    }
}

impl Rounds {
    pub fn new(state: &SessionState, tasks: Vec<Task>) -> Self {
        Self {
            waiting: tasks,
            room: Snapshot::room(state) as f64,
            failures: 0,
        }
    }

    /// `None` when no task is left that is likely to fit.
    pub async fn next(&mut self, state: &SessionState, graph: &Graph) -> Result<Option<Round>> {
        if self.failures == MOST_FAILURES {
            return Ok(None);
        }
        let mut round = Round {
            tasks: std::mem::take(&mut self.waiting),
            ..Round::default()
        };
        for task in &round.tasks {
            task.note_needs(graph, &mut round.needs);
        }
        round.expected_bytes = plan::bytes_for_index(state, graph, &round.needs).await?;
        if round.expected_bytes > self.room {
            log::debug!("the index is read in several rounds");
            round = self.part_of(round.tasks, state, graph).await?;
        }
        Ok((!round.tasks.is_empty()).then_some(round))
    }

    /// Those of `tasks` that fit beside the ones before them. The others wait.
    async fn part_of(
        &mut self,
        tasks: Vec<Task>,
        state: &SessionState,
        graph: &Graph,
    ) -> Result<Round> {
        let mut round = Round::default();
        for task in tasks {
            let mut needs = round.needs.clone();
            task.note_needs(graph, &mut needs);
            let bytes = plan::bytes_for_index(state, graph, &needs).await?;
            if bytes > self.room {
                self.waiting.push(task);
            } else {
                (round.needs, round.expected_bytes) = (needs, bytes);
                round.tasks.push(task);
            }
        }
        Ok(round)
    }

    /// Takes back a round whose snapshot could not be read, to try it in smaller ones.
    pub fn take_back(&mut self, round: Round) {
        self.failures += 1;
        self.room = SHRINKING * round.expected_bytes;
        self.waiting.extend(round.tasks);
    }
}
