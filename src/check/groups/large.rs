//! Finds the largest groups of a rule with very many violations. A value that 100,000 nodes share makes ten billion.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};
use futures::TryStreamExt;
use itertools::Itertools;

use super::{Groups, Tally, Values, distinct_names};
use crate::check::RuleReport;
use crate::check::keys::Elements;
use crate::check::outputs::Wanted;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, any, column};
use crate::exec::{self, Cache};
use crate::plan::{Bound, Naming, Purpose, Rows, VariableLayout};
use crate::rule::{Grouping, Rule};

const SIZE: &str = "size#";
/// So many groups are looked up, however many samples are wanted.
const MOST_GROUPS: usize = 100;

/// Gives `report` its groups, if it has too many violations to have them, and its rule has two equal halves.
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
    if let Some(grouping) = report.rule.grouping()
        && let Some(half) = grouping.half(&report.rule)
        && let Some(members) = Members::plan(state, &grouping, &half, wanted).await?
    {
        report.groups = Some(members.largest(state, &grouping, &half, wanted).await?);
    }
    Ok(())
}

/// A row for each member of each group, broken or not.
struct Members {
    /// The `shared` values, the `compared` ones, and then the columns of the `member`.
    rows: LogicalPlanBuilder,
    shared: Vec<Expr>,
    compared: Vec<Expr>,
    member: VariableLayout,
}

impl Members {
    /// `None` if a value is a list or a struct.
    async fn plan(
        state: &SessionState,
        grouping: &Grouping,
        half: &Rule,
        wanted: &Wanted,
    ) -> Result<Option<Self>> {
        let mut bound = Bound::rule(state, &wanted.graph, half, Naming::Positional)?;
        bound.measure(state, Purpose::Listing).await?;
        let (plan, layout) = bound.plan(Rows::Violations)?;
        let fields = plan.schema().fields().clone();
        // The values after `SHOW` are the last columns.
        let shown = &fields[fields.len() - half.shown.len()..];
        let member = layout
            .variables
            .iter()
            .find(|variable| variable.var == grouping.members[0]);
        let Some(member) =
            member.filter(|_| shown.iter().all(|field| !field.data_type().is_nested()))
        else {
            return Ok(None);
        };

        let values = shown.iter().map(|field| column(field.name())).collect_vec();
        let (shared, compared) = values.split_at(grouping.shared_values.len());
        let of_member = std::iter::once(member.key).chain(member.table);
        let of_member = of_member.map(|at| column(fields[at].name()));
        let mut rows =
            LogicalPlanBuilder::from(plan).project(values.iter().cloned().chain(of_member))?;
        if !grouping.needs_values {
            rows = rows.filter(all(shared.iter().cloned().map(Expr::is_not_null)))?;
        }
        if layout.variables.len() > 1 {
            rows = rows.distinct()?;
        }
        Ok(Some(Self {
            rows,
            shared: shared.to_vec(),
            compared: compared.to_vec(),
            member: VariableLayout {
                key: values.len(),
                table: member.table.map(|_| values.len() + 1),
                ..member.clone()
            },
        }))
    }

    async fn largest(
        self,
        state: &SessionState,
        grouping: &Grouping,
        half: &Rule,
        wanted: &Wanted,
    ) -> Result<Groups> {
        let broken = self.broken_groups()?;
        let copy = Cache::new(state).keep(&broken, usize::MAX).await?;
        let broken = copy.as_ref().map_or(broken, |copy| copy.plan.clone());
        let count = exec::count(state, broken.clone()).await?;
        let is_chosen = self
            .among_largest(state, broken, wanted.summed_up.min(MOST_GROUPS))
            .await?;

        let mut names = distinct_names(half, &grouping.shared_values.iter().collect_vec());
        names.extend(grouping.compared.iter().map(ToString::to_string));
        let mut tallies: BTreeMap<_, Tally> = BTreeMap::new();
        let mut batches = exec::stream(state, &self.rows.filter(is_chosen)?.build()?).await?;
        while let Some(batch) = batches.try_next().await? {
            let columns = names
                .iter()
                .zip(batch.columns())
                .map(|(name, column)| Values::new(name, column));
            let columns: Vec<Values> = columns.try_collect()?;
            let elements = Elements::new(&batch, &self.member)?;
            for row in 0..batch.num_rows() {
                let mut shared = columns.iter().map(|column| column.get(row)).collect_vec();
                let compared = shared.split_off(self.shared.len());
                tallies
                    .entry(shared)
                    .or_default()
                    .add(&elements.get(row), compared, false);
            }
        }
        let label = half.label_of(grouping.members[0]);
        let tallies = tallies
            .into_iter()
            .map(|(shared, tally)| Tally { shared, ..tally });
        let groups = tallies.sorted_by_key(|tally| Reverse(tally.size));
        Ok(Groups {
            count,
            largest: groups
                .map(|tally| tally.into_group(&wanted.graph, label.as_deref()))
                .collect(),
        })
    }

    /// The shared values and the size of each group that has a violation.
    fn broken_groups(&self) -> Result<LogicalPlan> {
        let mut totals = vec![exec::row_count().alias(SIZE)];
        let mut faults = Vec::new();
        for (at, value) in self.compared.iter().enumerate() {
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
        if self.compared.is_empty() {
            faults.push(column(SIZE).gt(lit(1i64)));
            faults.extend(self.shared.iter().cloned().map(Expr::is_null));
        }
        let groups = self.rows.clone().aggregate(self.shared.clone(), totals)?;
        groups.filter(any(faults))?.build()
    }

    /// True for the members of the `most` largest of the `broken` groups.
    async fn among_largest(
        &self,
        state: &SessionState,
        broken: LogicalPlan,
        most: usize,
    ) -> Result<Expr> {
        let by_values = self
            .shared
            .iter()
            .map(|value| value.clone().sort(true, true));
        let order = std::iter::once(column(SIZE).sort(false, false)).chain(by_values);
        let largest = LogicalPlanBuilder::from(broken)
            .sort(order)?
            .limit(0, Some(most))?;
        let mut groups = Vec::new();
        for batch in exec::collect(state, &largest.build()?).await? {
            for row in 0..batch.num_rows() {
                let is_equal = |(value, values): (&Expr, &ArrayRef)| -> Result<Expr> {
                    let wanted = ScalarValue::try_from_array(values, row)?;
                    Ok(match wanted.is_null() {
                        true => value.clone().is_null(),
                        false => value.clone().eq(lit(wanted)),
                    })
                };
                let equalities = self.shared.iter().zip(batch.columns()).map(is_equal);
                groups.push(all(equalities.collect::<Result<Vec<_>>>()?));
            }
        }
        Ok(any(groups))
    }
}
