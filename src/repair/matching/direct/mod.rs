//! Follows a job's matches through the store one by one, at a cost that grows with their number and nothing else.
//!
//! It knows plain patterns, `EXISTS`, and comparisons of integers, texts and booleans, in which there is nothing to
//! round or to convert. `compile` makes a `program` of a rule, `walk` runs it, `indexes` finds rows by what they hold, and
//! `cells` reads them. The plans remain the definition of a rule: for anything else, or too much work, this *declines*.

mod cells;
mod compile;
mod indexes;
mod program;
mod walk;

use compile::{Compiler, Start};
use datafusion::common::ScalarValue;
pub(super) use indexes::Indexes;
use itertools::Itertools;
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
/// A walk takes at least about so many steps from each element at which it starts.
const STEPS_PER_START: usize = 4;
const MOST_STARTS: usize = STEPS_OF_A_PLAN / STEPS_PER_START;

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
    if may_link_groups(job) {
        return None;
    }
    let (rule, query) = (&job.rule, &job.rule.query);
    let is_named = |var: &VarId| rule.variables[*var].name.is_some();
    let named = query.variables().filter(is_named).sorted().collect_vec();
    let mut walk_from = |starts: Vec<Option<Start>>, steps: usize| {
        let program = Compiler::new(store, indexes, rule, ranges).compile(starts)?;
        let walk = Walk::new(store, indexes, rule.variables.list.len(), steps);
        walk.violations(&program, &named)
    };
    let rows: usize = query.variables().map(|var| ranges.rows(store, var)).sum();
    let steps = STEPS_OF_A_PLAN + rows / ROWS_PER_STEP;
    let candidates = query
        .variables()
        .map(|var| ranges.candidates(store, query, var));
    let fewest = candidates.min().filter(|fewest| *fewest <= MOST_STARTS);

    let Scope::AroundChanges { seen, vars } = scope else {
        return fewest.and_then(|_| walk_from(vec![None], steps));
    };
    let changed: usize = vars
        .iter()
        .map(|&var| ranges.changed_rows(store, var, *seen))
        .sum();
    // In a table of many labels, more rows may have changed than the rule has matches.
    if fewest.is_some_and(|fewest| fewest < changed)
        && let Some(violations) = walk_from(vec![None], steps.min(STEPS_PER_START * changed))
    {
        return Some(violations);
    }
    let start = |&var: &VarId| Some((var, changed_elements(store, ranges, var, *seen)));
    let starts = (changed <= MOST_STARTS).then(|| vars.iter().map(start).collect())?;
    walk_from(starts, steps)
}

fn changed_elements(store: &Store, ranges: &Ranges, var: VarId, seen: u32) -> Vec<Id> {
    let mut elements = Vec::new();
    for &at in ranges.tables(var) {
        for changed in store.tables[at].changes_after(seen) {
            let rows = changed.rows.values().iter();
            elements.extend(rows.map(|&row| Id::new(at, row as usize)));
        }
    }
    elements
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
