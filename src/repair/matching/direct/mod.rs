//! Follows a job's matches through the store one by one, at a cost that grows with their number and nothing else.
//!
//! It knows plain patterns, `EXISTS`, and comparisons of integers, texts and booleans, in which there is nothing to
//! round or to convert. `program` puts a rule in that form, `walk` runs it, `indexes` finds rows by what they hold, and
//! `cells` reads them. The plans remain the definition of a rule: for anything else, or too much work, this *declines*.

mod cells;
mod indexes;
mod program;
mod walk;

use datafusion::common::ScalarValue;
pub(super) use indexes::Indexes;
use itertools::Itertools;
use program::Compiler;
use walk::Walk;

use super::scope::{Ranges, Scope};
use crate::repair::equality::Term;
use crate::repair::job::{Fix, Job};
use crate::repair::store::{Id, Store};
use crate::rule::VarId;

/// About as many steps take as long as planning a query does.
const STEPS_OF_A_PLAN: usize = 200_000;
/// And a plan reads about so many rows in the time of one step.
const ROWS_PER_STEP: usize = 8;
/// A walk from more elements than this is not begun.
const MOST_STARTS: usize = STEPS_OF_A_PLAN / 4;

/// The columns for the job's values, if they are constants that need no conversion.
pub(super) fn constant_columns(job: &Job) -> Option<Vec<ScalarValue>> {
    let columns = job.values.columns.iter();
    columns
        .map(|column| cells::Datum::of(&column.value)?.scalar())
        .collect()
}

/// For each violation in `scope`, the elements of the named variables. `None` if it declines.
pub(super) fn violations(
    store: &Store,
    indexes: &mut Indexes,
    job: &Job,
    ranges: &Ranges,
    scope: &Scope,
) -> Option<Vec<Vec<(VarId, Id)>>> {
    let rule = &job.rule;
    let sizes = || rule.query.variables().map(|var| ranges.rows(store, var));
    let starts = match scope {
        Scope::Everything => (sizes().min()? <= MOST_STARTS).then(|| vec![None])?,
        Scope::AroundChanges { seen, vars } => {
            let changed =
                |&var: &VarId| Some(Some((var, changed_elements(store, ranges, var, *seen)?)));
            vars.iter().map(changed).collect::<Option<_>>()?
        }
    };
    if may_link_groups(job) {
        return None;
    }
    let program = Compiler::new(store, indexes, rule, ranges).compile(starts)?;

    let is_named = |var: &VarId| rule.variables[*var].name.is_some();
    let named = rule
        .query
        .variables()
        .filter(is_named)
        .sorted()
        .collect_vec();
    let steps = STEPS_OF_A_PLAN + sizes().sum::<usize>() / ROWS_PER_STEP;
    let walk = Walk::new(store, indexes, rule.variables.list.len(), steps);
    walk.violations(&program, &named)
}

/// `None` if they are too many.
fn changed_elements(store: &Store, ranges: &Ranges, var: VarId, seen: u32) -> Option<Vec<Id>> {
    let mut elements = Vec::new();
    for &at in ranges.tables(var) {
        for changed in store.tables[at].changes_after(seen) {
            if elements.len() + changed.rows.len() > MOST_STARTS {
                return None;
            }
            elements.extend(
                changed
                    .rows
                    .values()
                    .iter()
                    .map(|&row| Id::new(at, row as usize)),
            );
        }
    }
    Some(elements)
}

/// A plan links all the members of a dependency's group, those that agree too, and a majority is counted among them.
fn may_link_groups(job: &Job) -> bool {
    let Fix::Equate(Term::Property(a, _), Term::Property(b, _)) = job.fix else {
        return false;
    };
    let mut links = job.rule.query.links();
    let are_adjacent = links.any(|link| {
        let linked = [link.source, link.edge.var, link.target];
        linked.contains(&a) && linked.contains(&b)
    });
    a != b && !are_adjacent
}
