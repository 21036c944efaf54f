//! Finds the violations of the jobs that are due, and turns them into demands.
//!
//! After its first round, a job looks only at matches with an element that has changed since; `scope` says which.
//! Planning a query takes milliseconds however little there is to do, so `direct` first tries to follow those few
//! matches on indexes of the store. Where they are many, or the rule needs SQL, `plans` runs it on a `view` of the store.

mod direct;
mod placeholders;
mod plans;
mod scope;
mod stars;
mod view;

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use direct::Indexes;
use futures::TryStreamExt;
use plans::JobPlanner;
use scope::{Ranges, Scope};
use view::View;

use super::Chase;
use super::agenda::Agenda;
use super::demands::{Cause, Demands, Link, Operand, Target};
use super::job::{Fix, Job};
use super::store::Id;
use crate::check;
use crate::common::diagnostic::Result;
use crate::index;
use crate::rule::VarId;

pub(super) struct Matcher<'a> {
    state: &'a SessionState,
    /// `None` if the session allows no index.
    indexes: Option<Indexes>,
}

impl<'a> Matcher<'a> {
    pub fn new(state: &'a SessionState) -> Self {
        Self {
            state,
            indexes: index::is_enabled(state).then(Indexes::default),
        }
    }

    /// The demands of a round; `None` if there is no time to find them.
    pub async fn gather(
        &mut self,
        chase: &mut Chase,
        agenda: &mut Agenda,
    ) -> Result<Option<Demands>> {
        let mut demands = Demands::default();
        let due = agenda.begin_round(chase.store.take_changed());
        for standing in agenda.unheard().flat_map(|job| job.standing.clone()) {
            demands.extend(standing);
        }
        let mut to_plan = Vec::new();
        for at in due {
            if chase.is_out_of_time() {
                return Ok(None);
            }
            let job = &mut agenda.jobs[at];
            let ranges = Ranges::of(&chase.store, &job.rule);
            let Some(scope) = Scope::of(&chase.store, job, &ranges) else {
                job.standing = None;
                continue;
            };
            match self.match_directly(chase, at, job, &ranges, &scope)? {
                Some(findings) => demands.extend(findings.hand_over(job)),
                None => to_plan.push((at, scope)),
            }
        }
        if to_plan.is_empty() {
            return Ok(Some(demands));
        }

        let topics = to_plan.iter().flat_map(|(at, _)| &agenda.jobs[*at].topics);
        let view = View::of(self.state, &mut chase.store, topics.collect()).await?;
        for (at, scope) in to_plan {
            let job = &mut agenda.jobs[at];
            let findings = Findings::new(chase, at);
            let Some(findings) = self.match_by_plans(findings, job, &view, &scope).await? else {
                return Ok(None);
            };
            demands.extend(findings.hand_over(job));
        }
        Ok(Some(demands))
    }

    /// `None` if it takes a plan.
    fn match_directly<'c>(
        &mut self,
        chase: &'c Chase,
        at: usize,
        job: &Job,
        ranges: &Ranges,
        scope: &Scope,
    ) -> Result<Option<Findings<'c>>> {
        let Some((indexes, cells)) = self.indexes.as_mut().zip(direct::constant_columns(job))
        else {
            return Ok(None);
        };
        let Some(violations) = direct::violations(&chase.store, indexes, job, ranges, scope) else {
            return Ok(None);
        };
        log::debug!("the chase follows matches on its indexes");
        let values = job.values.read(|column| Ok(cells[column].clone()))?;
        let mut findings = Findings::new(chase, at);
        for binding in violations {
            findings.add(job, binding, values.clone());
        }
        Ok(Some(findings))
    }

    /// `None` if the time is up.
    async fn match_by_plans<'c>(
        &self,
        mut findings: Findings<'c>,
        job: &Job,
        view: &View,
        scope: &Scope,
    ) -> Result<Option<Findings<'c>>> {
        if findings.is_out_of_time() {
            return Ok(None);
        }
        let planner = JobPlanner::new(self.state, &findings.chase.store, view, job);
        for violations in planner.plans(scope).await? {
            let located = |error| check::located(&job.rule, error);
            let (vars, mut stream) = violations.run(self.state).await?;
            while let Some(batch) = stream.try_next().await.map_err(located)? {
                let (ids, cells) = batch.columns().split_at(vars.len());
                for row in 0..batch.num_rows() {
                    let ids = ids
                        .iter()
                        .map(|ids| Id(ids.as_primitive::<Int64Type>().value(row)));
                    let cell = |column: usize| ScalarValue::try_from_array(&cells[column], row);
                    let values = job.values.read(cell)?;
                    findings.add(job, vars.iter().copied().zip(ids).collect(), values);
                }
                if findings.is_out_of_time() {
                    return Ok(None);
                }
            }
        }
        Ok(Some(findings))
    }
}

/// What the violations of one job ask for.
struct Findings<'a> {
    chase: &'a Chase,
    /// The job's position.
    job: usize,
    demands: Demands,
    unfixable: Vec<Arc<Cause>>,
}

impl<'a> Findings<'a> {
    fn new(chase: &'a Chase, job: usize) -> Self {
        Self {
            chase,
            job,
            demands: Demands::default(),
            unfixable: vec![],
        }
    }

    fn is_out_of_time(&self) -> bool {
        // Each violation without a fix will have to be listed. A demand that is given up has only to be freed.
        let as_changes = self.unfixable.len() + self.demands.len() / 10;
        self.chase.lacks_time_for(as_changes)
    }

    fn add(&mut self, job: &Job, binding: Vec<(VarId, Id)>, values: Option<Vec<ScalarValue>>) {
        let cause = Arc::new(Cause {
            job: self.job,
            rule: Arc::clone(&job.rule),
            binding,
        });
        // Nothing can be made equal to a computed value that is absent.
        let Some(values) = values else {
            self.unfixable.push(cause);
            return;
        };
        let demands = &mut self.demands;
        match &job.fix {
            Fix::Merge(a, b) => {
                let pair = [cause.element(*a), cause.element(*b)];
                demands.merges.push(Link { pair, cause });
            }
            Fix::Equate(a, b) => {
                let pair = [a, b].map(|term| Operand::of(term, |var| cause.element(var), &values));
                demands.equalities.push(Link { pair, cause });
            }
            Fix::Create(_) => demands.targets.push(Target { cause, values }),
            Fix::Label(..) if self.chase.options.multi_label => demands.labels.push(cause),
            Fix::Label(..) | Fix::None => self.unfixable.push(cause),
        }
    }

    /// Leaves with the `job` what it needs to know in later rounds, and returns its demands.
    fn hand_over(self, job: &mut Job) -> Demands {
        job.unmet = self.unfixable;
        job.standing = job.has_conflicts.then(|| self.demands.clone());
        self.demands
    }
}
