//! Which jobs a round has to match: those that read something which the last round changed.

use std::collections::BTreeSet;
use std::mem;

use foldhash::HashMap;

use super::directory::Topic;
use super::job::Job;
use super::log::Log;

/// Jobs go by their positions.
#[derive(Default)]
pub(super) struct Agenda {
    pub jobs: Vec<Job>,
    readers: HashMap<Topic, Vec<usize>>,
    /// The jobs that are matched in this round; between rounds, those that are due whatever has changed.
    due: BTreeSet<usize>,
    /// The jobs that took part in a conflict in the last round.
    in_conflict: BTreeSet<usize>,
}

impl Agenda {
    pub fn new(jobs: Vec<Job>) -> Self {
        let mut readers: HashMap<Topic, Vec<usize>> = HashMap::default();
        for (at, job) in jobs.iter().enumerate() {
            for topic in &job.topics {
                readers.entry(topic.clone()).or_default().push(at);
            }
        }
        Self {
            due: (0..jobs.len()).collect(),
            jobs,
            readers,
            in_conflict: BTreeSet::new(),
        }
    }

    /// The jobs to match, given the topics that have `changed`.
    pub fn begin_round(&mut self, changed: BTreeSet<Topic>) -> Vec<usize> {
        let woken = changed.iter().filter_map(|topic| self.readers.get(topic));
        self.due.extend(woken.flatten());
        let in_conflict = self.in_conflict.iter();
        self.due
            .extend(in_conflict.filter(|&&at| self.jobs[at].standing.is_none()));
        self.due.iter().copied().collect()
    }

    /// The jobs that are not matched in this round, though what they asked for has not been met.
    pub fn unheard(&self) -> impl Iterator<Item = &Job> {
        let positions = self.in_conflict.difference(&self.due);
        positions.map(|&at| &self.jobs[at])
    }

    /// The targets of the `postponed` jobs were put off, so they have to find them again.
    pub fn end_round(&mut self, round: u32, postponed: BTreeSet<usize>, log: &Log) {
        for &at in self.due.difference(&postponed) {
            // It matched the graph as the last round left it, without the changes of this one.
            self.jobs[at].seen = Some(round - 1);
        }
        let conflicts = log.conflicts.iter();
        let mut in_conflict: BTreeSet<usize> = conflicts
            .flat_map(|conflict| conflict.jobs.iter().copied())
            .collect();
        in_conflict.extend(self.in_conflict.intersection(&postponed));
        for at in mem::take(&mut self.in_conflict) {
            self.jobs[at].has_conflicts = false;
        }
        for &at in &in_conflict {
            self.jobs[at].has_conflicts = true;
        }
        self.in_conflict = in_conflict;
        self.due = postponed;
    }
}
