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
use itertools::Itertools;

use super::create::Target;
use super::fill::{Equality, Operand};
use super::job::{Fix, Job, Side};
use super::log::Cause;
use super::store::{ID, Id, ROUND, Store};
use super::view;
use crate::common::diagnostic::Result;
use crate::common::name::Name;
use crate::exec;
use crate::graph::Graph;
use crate::plan::{Bound, Naming};
use crate::rule::{Comparison, Expr, Kind, Rule, VarId};
use crate::value::scalar;

/// Where more than this share of a variable's rows has changed, one full run is quicker than several confined ones.
const MUCH_CHANGED: f64 = 0.25;

#[derive(Default)]
pub(super) struct Demands {
    pub merges: Vec<([Id; 2], Arc<Cause>)>,
    pub equalities: Vec<Equality>,
    pub targets: Vec<Target>,
    pub unfixable: Vec<Arc<Cause>>,
}

fn property(var: VarId, name: &str) -> Box<Expr> {
    Box::new(Expr::new(Kind::Property(var, Name::new(name))))
}

/// Lets a placeholder count as present, and as equal to itself.
fn with_placeholders(expr: &mut Expr, store: &Store) {
    let stand_in = |expr: &Expr| match &expr.kind {
        Kind::Property(var, name) => Some(store.placeholder_column(&name.text))
            .filter(|name| {
                store.tables.iter().any(|table| {
                    table
                        .columns
                        .get(name)
                        .is_some_and(|column| column.array.null_count() < table.rows)
                })
            })
            .map(|name| property(*var, &name)),
        _ => None,
    };
    let replacement = match &expr.kind {
        Kind::Compare(Comparison::Eq, a, b) => stand_in(a).zip(stand_in(b)).map(|(a, b)| {
            Kind::Or(vec![
                expr.clone(),
                Expr::new(Kind::Compare(Comparison::Eq, a, b)),
            ])
        }),
        Kind::IsNull(value) => stand_in(value)
            .map(|value| Kind::And(vec![expr.clone(), Expr::new(Kind::IsNull(value))])),
        _ => None,
    };
    match replacement {
        Some(kind) => expr.kind = kind,
        None => expr
            .operands_mut()
            .into_iter()
            .for_each(|operand| with_placeholders(operand, store)),
    }
}

pub(super) async fn gather(
    state: &SessionState,
    store: &mut Store,
    jobs: &[Job],
) -> Result<Demands> {
    let (graph, origins) = view::view(state, store).await?;
    let mut demands = Demands::default();
    for (at, job) in jobs.iter().enumerate() {
        for (plan, vars) in plans(state, &graph, &origins, store, job).await? {
            let mut stream = exec::stream(state, &plan).await?;
            while let Some(batch) = stream
                .try_next()
                .await
                .map_err(|error| crate::check::located(&job.rule, error))?
            {
                (0..batch.num_rows())
                    .try_for_each(|row| demands.add(at, job, &vars, &batch, row))?;
            }
        }
    }
    Ok(demands)
}

/// The plans to run for `job`, each with the variables whose numbers are its first columns.
async fn plans(
    state: &SessionState,
    graph: &Arc<Graph>,
    origins: &[usize],
    store: &Store,
    job: &Job,
) -> Result<Vec<(LogicalPlan, Vec<VarId>)>> {
    let mut rule: Rule = job.rule.as_ref().clone();
    rule.query
        .condition
        .iter_mut()
        .for_each(|premise| with_placeholders(premise, store));
    let (pair, equal) = match &job.fix {
        Fix::Merge(a, b) => (Some([*a, *b]), Some([ID, ID])),
        Fix::Equate(Side::Property(a, p), Side::Property(b, q)) => {
            (Some([*a, *b]), Some([p.as_str(), q.as_str()]))
        }
        _ => (None, None),
    };
    let mut plain = rule.clone();
    with_placeholders(&mut rule.requirement, store);

    let bound = Bound::rule(state, graph, &rule, Naming::Positional)?;
    let seen = job.seen.filter(|_| !job.has_conflicts);
    let changed = bound.ranges().into_iter().filter_map(|(var, tables)| {
        let tables = tables.iter().map(|table| &store.tables[origins[table.0]]);
        let is_new = |round: u32| seen.is_none_or(|seen| round > seen);
        let rows: usize = tables
            .clone()
            .flat_map(|table| &table.changes)
            .filter(|(round, _)| is_new(*round))
            .map(|(_, rows)| rows)
            .sum();
        (rows > 0).then(|| {
            (
                var,
                rows as f64 / tables.map(|table| table.rows).sum::<usize>() as f64,
            )
        })
    });
    let (outer, inner): (Vec<_>, Vec<_>) =
        changed.partition(|(var, _)| rule.query.mentions().any(|mention| mention.var == *var));
    let is_unsettled = !inner.is_empty() && (!job.is_monotone() || store.overwritten > seen);
    if seen.is_some() && outer.is_empty() && !is_unsettled {
        return Ok(vec![]);
    }

    if let (Some([a, b]), Some([p, q])) = (pair, equal) {
        plain.requirement = Expr::new(Kind::Compare(
            Comparison::Eq,
            property(a, p),
            property(b, q),
        ));
        let mut bound = Bound::rule(state, graph, &plain, Naming::Positional)?;
        bound.measure(state, true).await?;
        if let Some(members) = bound.group_members([a, b], p == q)? {
            log::debug!("the chase links the members of groups");
            return Ok(vec![(super::stars::links(members)?, vec![a, b])]);
        }
    }
    let mut variants = vec![rule.clone()];
    if let Some(seen) =
        seen.filter(|_| !is_unsettled && outer.iter().all(|(_, share)| *share < MUCH_CHANGED))
    {
        let confined = |(var, _): &(VarId, f64)| {
            let is_changed = Expr::new(Kind::Compare(
                Comparison::Gt,
                property(*var, ROUND),
                Box::new(Expr::new(Kind::Number(seen.to_string()))),
            ));
            let mut variant = rule.clone();
            variant.query.condition = Expr::all(
                variant
                    .query
                    .condition
                    .take()
                    .into_iter()
                    .chain([is_changed])
                    .collect(),
            );
            variant
        };
        log::debug!("the chase matches only around changes");
        variants = outer.iter().map(confined).collect();
    }
    let mut plans = Vec::new();
    for variant in &variants {
        plans.push(crate::plan::plan_violation_keys(state, graph, variant, &job.values).await?);
    }
    Ok(plans)
}

impl Demands {
    fn add(
        &mut self,
        at: usize,
        job: &Job,
        vars: &[VarId],
        batch: &RecordBatch,
        row: usize,
    ) -> Result<()> {
        let binding = vars
            .iter()
            .zip(batch.columns())
            .map(|(var, ids)| (*var, Id(ids.as_primitive::<Int64Type>().value(row))));
        let cause = Arc::new(Cause {
            job: at,
            rule: Arc::clone(&job.rule),
            binding: binding.collect_vec(),
        });
        let values = (0..job.values.len()).map(|at| {
            ScalarValue::try_from_array(batch.column(vars.len() + at), row).map(scalar::present)
        });
        // Nothing can be made equal to a computed value that is absent.
        let Some(values) = values.collect::<Result<Option<Vec<ScalarValue>>>>()? else {
            self.unfixable.push(cause);
            return Ok(());
        };
        match &job.fix {
            Fix::Merge(a, b) => self
                .merges
                .push(([cause.element(*a), cause.element(*b)], cause)),
            Fix::Equate(a, b) => self.equalities.push((
                [a, b].map(|side| Operand::of(side, |var| cause.element(var), &values)),
                cause,
            )),
            Fix::Create(_) => self.targets.push(Target { cause, values }),
            Fix::None => self.unfixable.push(cause),
        }
        Ok(())
    }
}
