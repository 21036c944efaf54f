//! Runs the jobs as plans, and turns their violations into demands.
//!
//! After its first round, a job looks only at matches with an element that has changed since: it runs once for each
//! element of its pattern whose tables have, with that element confined to the changed rows.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;

use super::demands::{Cause, Demands, Link, Operand, Target};
use super::equality::Term;
use super::job::{Fix, Job, with_premises};
use super::stars;
use super::store::{ID, Id, ROUND, Store, StoreTable};
use super::view::View;
use crate::check;
use crate::common::diagnostic::Result;
use crate::common::name::Name;
use crate::exec;
use crate::graph::TableId;
use crate::plan::{self, Bound, Naming, Purpose};
use crate::rule::{Comparison, Expr, Kind, Rule, VarId};
use crate::value::scalar;

/// Where more than this share of a variable's rows has changed, one full run is quicker than several confined ones.
const MUCH_CHANGED: f64 = 0.25;

pub(super) async fn gather(
    state: &SessionState,
    store: &mut Store,
    jobs: &[Job],
) -> Result<Demands> {
    let view = View::of(state, store).await?;
    let planner = JobPlanner {
        state,
        store,
        view: &view,
    };
    let mut demands = Demands::default();
    for (at, job) in jobs.iter().enumerate() {
        for Violations { plan, vars } in planner.plans(job).await? {
            let located = |error| check::located(&job.rule, error);
            let mut stream = exec::stream(state, &plan).await?;
            while let Some(batch) = stream.try_next().await.map_err(located)? {
                for row in 0..batch.num_rows() {
                    let cause = Arc::new(Cause {
                        job: at,
                        rule: Arc::clone(&job.rule),
                        binding: binding(&vars, &batch, row),
                    });
                    let values = computed_values(job, vars.len(), &batch, row)?;
                    add_demand(&mut demands, &job.fix, cause, values);
                }
            }
        }
    }
    Ok(demands)
}

/// A plan whose columns are the numbers of the elements for `vars`, and then the job's values.
struct Violations {
    plan: LogicalPlan,
    vars: Vec<VarId>,
}

fn binding(vars: &[VarId], batch: &RecordBatch, row: usize) -> Vec<(VarId, Id)> {
    let columns = vars.iter().zip(batch.columns());
    columns
        .map(|(var, ids)| (*var, Id(ids.as_primitive::<Int64Type>().value(row))))
        .collect()
}

/// `None` if any of them is absent.
fn computed_values(
    job: &Job,
    first_column: usize,
    batch: &RecordBatch,
    row: usize,
) -> Result<Option<Vec<ScalarValue>>> {
    (first_column..first_column + job.values.len())
        .map(|at| ScalarValue::try_from_array(batch.column(at), row).map(scalar::present))
        .collect()
}

fn add_demand(
    demands: &mut Demands,
    fix: &Fix,
    cause: Arc<Cause>,
    values: Option<Vec<ScalarValue>>,
) {
    // Nothing can be made equal to a computed value that is absent.
    let Some(values) = values else {
        demands.unfixable.push(cause);
        return;
    };
    match fix {
        Fix::Merge(a, b) => {
            let pair = [cause.element(*a), cause.element(*b)];
            demands.merges.push(Link { pair, cause });
        }
        Fix::Equate(a, b) => {
            let pair = [a, b].map(|term| Operand::of(term, |var| cause.element(var), &values));
            demands.equalities.push(Link { pair, cause });
        }
        Fix::Create(_) => demands.targets.push(Target { cause, values }),
        Fix::None => demands.unfixable.push(cause),
    }
}

/// The matches that a job has to look at in a round.
enum Scope {
    Nothing,
    /// Those in which one of `vars` has changed after the round `seen`.
    AroundChanges {
        seen: u32,
        vars: Vec<VarId>,
    },
    Everything,
}

struct JobPlanner<'a> {
    state: &'a SessionState,
    store: &'a Store,
    view: &'a View,
}

impl JobPlanner<'_> {
    async fn plans(&self, job: &Job) -> Result<Vec<Violations>> {
        let mut rule = job.rule.as_ref().clone();
        if let Some(premise) = &mut rule.query.condition {
            allow_for_placeholders(premise, self.store);
        }
        allow_for_placeholders(&mut rule.requirement, self.store);

        let scope = self.scope(job, &rule)?;
        if matches!(scope, Scope::Nothing) {
            return Ok(vec![]);
        }
        if let Some(links) = self.links_within_groups(&job.fix, &rule).await? {
            log::debug!("the chase links the members of groups");
            return Ok(vec![links]);
        }
        let variants = if let Scope::AroundChanges { seen, vars } = scope {
            log::debug!("the chase matches only around changes");
            let confined = |var| with_premises(&rule, vec![changed_after(var, seen)]);
            vars.into_iter().map(confined).collect()
        } else {
            vec![rule]
        };
        let mut plans = Vec::new();
        for variant in &variants {
            let (plan, vars) =
                plan::plan_violation_keys(self.state, &self.view.graph, variant, &job.values)
                    .await?;
            plans.push(Violations { plan, vars });
        }
        Ok(plans)
    }

    fn bind(&self, rule: &Rule) -> Result<Bound> {
        Bound::rule(self.state, &self.view.graph, rule, Naming::Positional)
    }

    fn scope(&self, job: &Job, rule: &Rule) -> Result<Scope> {
        let bound = self.bind(rule)?;
        let seen = match job.seen {
            // A change anywhere along a path, or among what is counted, may bring a violation.
            Some(seen) if !job.has_conflicts && !rule.looks_far() => seen,
            _ => return Ok(Scope::Everything),
        };
        // Whether a change inside an `EXISTS` can break a match whose own elements have stayed as they were.
        let can_break_from_afar = !job.is_monotone() || self.store.overwritten > Some(seen);
        let mut vars = Vec::new();
        for (var, tables) in bound.ranges() {
            let Some(share) = self.share_changed(tables, seen) else {
                continue;
            };
            let is_outer = rule.query.mentions().any(|mention| mention.var == var);
            if is_outer && share < MUCH_CHANGED {
                vars.push(var);
            } else if is_outer || can_break_from_afar {
                return Ok(Scope::Everything);
            }
        }
        if vars.is_empty() {
            return Ok(Scope::Nothing);
        }
        Ok(Scope::AroundChanges { seen, vars })
    }

    /// The share of the rows of `tables` that changed after the round `seen`; `None` if none did.
    fn share_changed(&self, tables: &[TableId], seen: u32) -> Option<f64> {
        let mut changed = 0;
        let mut all = 0;
        for &table in tables {
            let table = &self.store.tables[self.view.origin(table)];
            changed += table.rows_changed_after(seen);
            all += table.rows;
        }
        (changed > 0).then(|| changed as f64 / all as f64)
    }

    /// The plan of [`stars`], if the rule is a key or a functional dependency.
    async fn links_within_groups(&self, fix: &Fix, rule: &Rule) -> Result<Option<Violations>> {
        let (a, b, of_a, of_b) = match fix {
            // Two elements are the same if their numbers are equal.
            Fix::Merge(a, b) => (*a, *b, ID, ID),
            Fix::Equate(Term::Property(a, of_a), Term::Property(b, of_b)) => {
                (*a, *b, of_a.as_str(), of_b.as_str())
            }
            Fix::Equate(..) | Fix::Create(_) | Fix::None => return Ok(None),
        };
        // Only a bare equality has that form. Linking cells that share a placeholder once more does no harm.
        let bare = Rule {
            requirement: compare(Comparison::Eq, property(a, of_a), property(b, of_b)),
            ..rule.clone()
        };
        let mut bound = self.bind(&bare)?;
        bound.measure(self.state, Purpose::Counting).await?;
        let Some(members) = bound.group_members([a, b], of_a == of_b)? else {
            return Ok(None);
        };
        Ok(Some(Violations {
            plan: stars::links(members)?,
            vars: vec![a, b],
        }))
    }
}

fn property(var: VarId, name: &str) -> Expr {
    Expr::new(Kind::Property(var, Name::new(name)))
}

fn compare(comparison: Comparison, a: Expr, b: Expr) -> Expr {
    Expr::new(Kind::Compare(comparison, Box::new(a), Box::new(b)))
}

fn changed_after(var: VarId, round: u32) -> Expr {
    let round = Expr::new(Kind::Number(round.to_string()));
    compare(Comparison::Gt, property(var, ROUND), round)
}

/// Lets a placeholder count as present, and as equal to itself.
fn allow_for_placeholders(expr: &mut Expr, store: &Store) {
    if let Some(kind) = form_with_placeholders(expr, store) {
        expr.kind = kind;
        return;
    }
    for operand in expr.operands_mut() {
        allow_for_placeholders(operand, store);
    }
}

/// What takes the place of `expr`; `None` if no placeholder bears on its outermost form.
#[deny(clippy::wildcard_enum_match_arm)]
fn form_with_placeholders(expr: &Expr, store: &Store) -> Option<Kind> {
    match &expr.kind {
        Kind::Compare(Comparison::Eq, a, b) => {
            let (a, b) = (placeholder_of(a, store)?, placeholder_of(b, store)?);
            Some(Kind::Or(vec![expr.clone(), compare(Comparison::Eq, a, b)]))
        }
        Kind::IsNull(value) => {
            let placeholder = placeholder_of(value, store)?;
            let has_none = Expr::new(Kind::IsNull(Box::new(placeholder)));
            Some(Kind::And(vec![expr.clone(), has_none]))
        }
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::Compare(..)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => None,
    }
}

/// What reads the placeholder of `expr`, if that is a property in which some element has one.
fn placeholder_of(expr: &Expr, store: &Store) -> Option<Expr> {
    let Kind::Property(var, name) = &expr.kind else {
        return None;
    };
    let name = store.placeholder_column(&name.text);
    let has_some = |table: &StoreTable| {
        let column = table.columns.get(&name);
        column.is_some_and(|column| column.array.null_count() < table.rows)
    };
    let is_in_use = store.tables.iter().any(has_some);
    is_in_use.then(|| property(*var, &name))
}
