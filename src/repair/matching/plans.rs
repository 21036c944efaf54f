//! Plans a job. Around changes it runs once for each variable that has any, which is confined to the changed rows.

use std::sync::Arc;

use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::physical_plan::execute_stream;

use super::placeholders::allow_for_placeholders;
use super::scope::Scope;
use super::stars;
use super::view::View;
use crate::common::diagnostic::Result;
use crate::exec;
use crate::graph::Graph;
use crate::index::IndexWalkExec;
use crate::plan::{self, Bound, Naming, Planned, Purpose};
use crate::repair::equality::Term;
use crate::repair::job::{Fix, Job, with_premises};
use crate::repair::store::{ID, ROUND, Store};
use crate::rule::{Comparison, Expr, Kind, Rule, VarId};

/// A plan whose columns are the numbers of the elements for `vars`, and then those for the job's values.
pub(super) struct Violations {
    planned: Planned,
    vars: Vec<VarId>,
}

impl Violations {
    pub async fn run(
        self,
        state: &SessionState,
    ) -> Result<(Vec<VarId>, SendableRecordBatchStream)> {
        let Planned { joins, by_index } = self.planned;
        let schema = Arc::clone(joins.schema().inner());
        let rows = match by_index.and_then(|query| query.with_outputs(&schema)) {
            Some(query) => {
                let walk = IndexWalkExec::new(state, query, joins, schema)?;
                execute_stream(Arc::new(walk), state.task_ctx())?
            }
            None => exec::stream(state, &joins).await?,
        };
        Ok((self.vars, rows))
    }
}

pub(super) struct JobPlanner<'a> {
    state: &'a SessionState,
    job: &'a Job,
    /// The job's rule, as it reads the store.
    rule: Rule,
    graph: Arc<Graph>,
}

impl<'a> JobPlanner<'a> {
    pub fn new(state: &'a SessionState, store: &Store, view: &View, job: &'a Job) -> Self {
        let mut rule = job.rule.as_ref().clone();
        if let Some(premise) = &mut rule.query.condition {
            allow_for_placeholders(premise, store);
        }
        allow_for_placeholders(&mut rule.requirement, store);
        Self {
            state,
            job,
            rule,
            graph: Arc::new(view.part(store, &job.topics)),
        }
    }

    pub async fn plans(&self, scope: &Scope) -> Result<Vec<Violations>> {
        if let Some(links) = self.links_within_groups().await? {
            log::debug!("the chase links the members of groups");
            return Ok(vec![links]);
        }
        let variants = match scope {
            Scope::AroundChanges { seen, vars } => {
                let confined = |&var| with_premises(&self.rule, vec![changed_after(var, *seen)]);
                vars.iter().map(confined).collect()
            }
            Scope::Everything => vec![self.rule.clone()],
        };
        let mut plans = Vec::new();
        for variant in &variants {
            let columns = &self.job.values.columns;
            let (planned, vars) =
                plan::plan_violation_keys(self.state, &self.graph, variant, columns).await?;
            plans.push(Violations { planned, vars });
        }
        Ok(plans)
    }

    /// The plan of [`stars`], if the rule is a key or a functional dependency.
    async fn links_within_groups(&self) -> Result<Option<Violations>> {
        let (a, b, of_a, of_b) = match &self.job.fix {
            // Two elements are the same if their numbers are equal.
            Fix::Merge(a, b) => (*a, *b, ID, ID),
            Fix::Equate(Term::Property(a, of_a), Term::Property(b, of_b)) => {
                (*a, *b, of_a.as_str(), of_b.as_str())
            }
            Fix::Equate(..) | Fix::Create(_) | Fix::Label(..) | Fix::None => return Ok(None),
        };
        // Only a bare equality has that form. Linking cells that share a placeholder once more does no harm.
        let bare = Rule {
            requirement: Expr::compare(
                Comparison::Eq,
                Expr::property(a, of_a),
                Expr::property(b, of_b),
            ),
            ..self.rule.clone()
        };
        let mut bound = Bound::rule(self.state, &self.graph, &bare, Naming::Positional)?;
        bound.measure(self.state, Purpose::Counting).await?;
        let Some(members) = bound.group_members([a, b], of_a == of_b)? else {
            return Ok(None);
        };
        Ok(Some(Violations {
            planned: Planned {
                joins: stars::links(members)?,
                by_index: None,
            },
            vars: vec![a, b],
        }))
    }
}

fn changed_after(var: VarId, round: u32) -> Expr {
    let round = Expr::new(Kind::Number(round.to_string()));
    Expr::compare(Comparison::Gt, Expr::property(var, ROUND), round)
}
