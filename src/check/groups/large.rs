//! Finds the largest groups of a rule with very many violations. A value that 100,000 nodes share makes ten billion.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Operator, binary_expr, lit};
use futures::TryStreamExt;
use itertools::Itertools;

use super::{Groups, Tally, Values};
use crate::check::RuleReport;
use crate::check::keys::Elements;
use crate::check::outputs::Wanted;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, any, column};
use crate::exec;
use crate::plan::{Bound, Naming, Purpose, Rows};
use crate::rule::{Grouping, Kind, Rule};

const SIZE: &str = "size#";
/// So many groups are looked up, however many samples are wanted.
const MOST_GROUPS: usize = 100;

/// Gives `report` its groups, if it has none and its rule has two equal halves.
pub(in crate::check) async fn add_largest(
    state: &SessionState,
    report: &mut RuleReport,
    wanted: &Wanted,
) -> Result<()> {
    // Only the pairs tell which violations are new.
    let has_new = report.new.is_some_and(|new| new > 0);
    if wanted.samples == 0 || report.violations <= wanted.most_studied || has_new {
        return Ok(());
    }
    let rule = &report.rule;
    let Some((grouping, half)) = rule.grouping().and_then(|grouping| {
        let half = grouping.half(rule)?;
        Some((grouping, half))
    }) else {
        return Ok(());
    };
    report.groups = largest(state, &grouping, &half, wanted).await?;
    Ok(())
}

async fn largest(
    state: &SessionState,
    grouping: &Grouping,
    half: &Rule,
    wanted: &Wanted,
) -> Result<Option<Groups>> {
    let mut bound = Bound::rule(state, &wanted.graph, half, Naming::Positional)?;
    bound.measure(state, Purpose::Listing).await?;
    let (plan, layout) = bound.plan(Rows::Violations)?;
    let member = layout
        .variables
        .iter()
        .find(|variable| variable.var == grouping.members[0]);
    let fields = plan.schema().fields().clone();
    let shown = layout.computed.iter().rev().take(half.shown.len()).rev();
    let shown = shown.map(|(_, at)| &fields[*at]).collect_vec();
    let is_plain = shown.iter().all(|field| !field.data_type().is_nested());
    let Some(mut member) = member.filter(|_| is_plain).cloned() else {
        return Ok(None);
    };

    // A row for each member of each group: the values that are shown, and then the member.
    let mut columns = shown.iter().map(|field| column(field.name())).collect_vec();
    let (shared, compared) = columns.split_at(grouping.shared_values.len());
    let (shared, compared) = (shared.to_vec(), compared.to_vec());
    for at in [Some(&mut member.key), member.table.as_mut()]
        .into_iter()
        .flatten()
    {
        columns.push(column(fields[*at].name()));
        *at = columns.len() - 1;
    }
    let has_values = all(shared.iter().cloned().map(Expr::is_not_null));
    let mut members = LogicalPlanBuilder::from(plan).project(columns)?;
    if !grouping.needs_values {
        members = members.filter(has_values.clone())?;
    }
    let members = members.distinct()?;

    let broken = broken_groups(members.clone(), &shared, &compared, has_values)?;
    let count = exec::count(state, broken.clone()).await?;
    let most = wanted.summed_up.min(MOST_GROUPS);
    let chosen = members.filter(among_largest(state, broken, &shared, most).await?)?;

    let names = half.shown.iter().map(|(value, _)| match &value.kind {
        Kind::Property(_, name) => name.text.clone(),
        _ => half.variables.text(value),
    });
    let names = names.collect_vec();
    let mut tallies: BTreeMap<_, Tally> = BTreeMap::new();
    let mut batches = exec::stream(state, &chosen.build()?).await?;
    while let Some(batch) = batches.try_next().await? {
        let columns = names
            .iter()
            .zip(batch.columns())
            .map(|(name, column)| Values::new(name, column));
        let (columns, elements): (Vec<_>, _) =
            (columns.try_collect()?, Elements::new(&batch, &member)?);
        for row in 0..batch.num_rows() {
            let mut values = columns.iter().map(|column| column.get(row)).collect_vec();
            let own = values.split_off(shared.len());
            tallies
                .entry(values)
                .or_default()
                .add(&elements.get(row), own, false);
        }
    }
    let label = half.label_of(grouping.members[0]);
    let tallies = tallies
        .into_iter()
        .map(|(shared, tally)| Tally { shared, ..tally });
    let groups = tallies.sorted_by_key(|tally| Reverse(tally.size));
    Ok(Some(Groups {
        count,
        largest: groups
            .map(|tally| tally.into_group(&wanted.graph, label.as_deref()))
            .collect(),
    }))
}

/// The `shared` values and the size of each group that has a violation.
fn broken_groups(
    members: LogicalPlanBuilder,
    shared: &[Expr],
    compared: &[Expr],
    has_values: Expr,
) -> Result<LogicalPlan> {
    let mut totals = vec![exec::row_count().alias(SIZE)];
    let mut faults = Vec::new();
    for (at, value) in compared.iter().enumerate() {
        let [least, most, present] =
            ["least", "most", "present"].map(|word| format!("{word}#{at}"));
        totals.extend([
            min(value.clone()).alias(&least),
            max(value.clone()).alias(&most),
            count(value.clone()).alias(&present),
        ]);
        faults.extend([
            column(least).not_eq(column(most)),
            column(present).lt(column(SIZE)),
        ]);
    }
    if compared.is_empty() {
        faults.extend([column(SIZE).gt(lit(1i64)), !has_values]);
    }
    members
        .aggregate(shared.to_vec(), totals)?
        .filter(any(faults))?
        .build()
}

/// True for the members of the `most` largest of the `broken` groups.
async fn among_largest(
    state: &SessionState,
    broken: LogicalPlan,
    shared: &[Expr],
    most: usize,
) -> Result<Expr> {
    let by_values = shared.iter().map(|value| value.clone().sort(true, true));
    let order = std::iter::once(column(SIZE).sort(false, false)).chain(by_values);
    let largest = LogicalPlanBuilder::from(broken)
        .sort(order)?
        .limit(0, Some(most))?;
    let mut groups = Vec::new();
    for batch in exec::collect(state, &largest.build()?).await? {
        for row in 0..batch.num_rows() {
            let is_equal = |(value, values): (&Expr, &ArrayRef)| -> Result<Expr> {
                let wanted = lit(ScalarValue::try_from_array(values, row)?);
                Ok(binary_expr(
                    value.clone(),
                    Operator::IsNotDistinctFrom,
                    wanted,
                ))
            };
            let equalities: Vec<Expr> = shared
                .iter()
                .zip(batch.columns())
                .map(is_equal)
                .try_collect()?;
            groups.push(all(equalities));
        }
    }
    Ok(any(groups))
}
