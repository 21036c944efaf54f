//! A plan under construction, with what is known of its rows.

use std::sync::Arc;

use datafusion::common::{JoinConstraint, NullEquality, internal_datafusion_err};
use datafusion::logical_expr::{
    Expr, ExprSchemable, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Union, lit,
};
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, as_bool, column, columns_of, conjuncts};
use crate::exec::BUILD_MARK;
use crate::value::{self, common_type};

/// The one column of a plan that needs none: DataFusion has no projection onto nothing.
const FILLER: &str = "row__";

#[derive(Clone, Debug)]
pub(crate) struct Relation {
    pub plan: LogicalPlan,
    pub rows: f64,
    /// About how many rows all the plan's operators handle together.
    pub cost: f64,
    /// Columns on which no two rows agree, given that keys are unique.
    pub unique: Option<Columns>,
    /// A variable that was joined on has been dropped, so rows may repeat many times.
    pub repeats: bool,
    /// How many times the plan feeds a copy of a part of itself into an `EXISTS`.
    pub seeds: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keep {
    Pairs,
    Matched,
    Unmatched,
    /// Every left row, with nulls where it has no partner.
    All,
}

/// How the rows of a join pair up, beyond agreeing on the columns that both sides have.
#[derive(Clone, Default)]
pub(crate) struct On {
    pub keys: Vec<(Expr, Expr)>,
    pub conditions: Vec<Expr>,
    pub nulls_match: bool,
}

pub(super) fn union(mut plans: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    if plans.len() == 1 {
        return Ok(plans.remove(0));
    }
    Ok(LogicalPlan::Union(Union::try_new_with_loose_types(
        plans.into_iter().map(Arc::new).collect(),
    )?))
}

/// `condition`, with all but its first few conjuncts made into one.
///
/// DataFusion's optimizer takes a conjunction apart, and joins the parts again into a chain that it recurses along.
fn bundled(condition: Expr) -> Expr {
    const MOST_CONJUNCTS: usize = 16;
    let mut parts = conjuncts(condition.clone());
    if parts.len() <= MOST_CONJUNCTS {
        return condition;
    }
    let rest = parts.split_off(MOST_CONJUNCTS);
    all(parts).and(all(rest).is_true())
}

impl Relation {
    pub fn new(plan: LogicalPlan, rows: f64, unique: Option<Columns>) -> Self {
        Self {
            plan,
            rows,
            cost: rows,
            unique,
            repeats: false,
            seeds: 0,
        }
    }

    pub fn columns(&self) -> Columns {
        self.plan
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .filter(|name| name != FILLER)
            .collect()
    }

    pub fn map(
        mut self,
        step: impl FnOnce(LogicalPlanBuilder) -> Result<LogicalPlanBuilder>,
    ) -> Result<Self> {
        self.plan = step(LogicalPlanBuilder::from(self.plan))?.build()?;
        Ok(self)
    }

    pub fn with_rows(self, rows: f64) -> Self {
        Self { rows, ..self }
    }

    pub fn filter(self, condition: Expr) -> Result<Self> {
        if as_bool(&condition) == Some(true) {
            Ok(self)
        } else {
            self.map(|plan| plan.filter(bundled(condition)))
        }
    }

    pub fn select(self, mut values: Vec<Expr>) -> Result<Self> {
        if values.is_empty() {
            values.push(lit(true).alias(FILLER));
        }
        let mut selected = self.map(|plan| plan.project(values))?;
        let columns = selected.columns();
        selected
            .unique
            .take_if(|unique| !unique.is_subset(&columns));
        Ok(selected)
    }

    /// Adds computed columns.
    pub fn extend(self, values: impl IntoIterator<Item = Expr>) -> Result<Self> {
        let all = self
            .columns()
            .into_iter()
            .map(column)
            .chain(values)
            .collect();
        self.select(all)
    }

    /// Drops the columns that are not `wanted`.
    pub fn keep(self, wanted: &Columns) -> Result<Self> {
        let columns = self.columns();
        if columns.is_subset(wanted) {
            Ok(self)
        } else {
            self.select(columns.intersection(wanted).map(column).collect())
        }
    }

    pub fn distinct(mut self) -> Result<Self> {
        let columns = self.columns();
        if self.unique.is_some() {
            return Ok(self);
        }
        self.cost += 3.0 * self.rows;
        let distinct = self.map(|plan| {
            if columns.is_empty() {
                plan.limit(0, Some(1))
            } else {
                plan.distinct()
            }
        })?;
        Ok(Self {
            unique: Some(columns),
            repeats: false,
            ..distinct
        })
    }

    /// The natural join with `right`, cut down to the `wanted` columns. The smaller side is the one to build on.
    pub fn join(
        self,
        keep: Keep,
        right: Self,
        on: On,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Self> {
        let (left_columns, right_columns) = (self.columns(), right.columns());
        let shared: Columns = &left_columns & &right_columns;
        let mut keys = Vec::new();
        for (a, b) in shared
            .iter()
            .map(|name| (column(name), column(name)))
            .chain(on.keys)
        {
            let types = (
                a.get_type(self.plan.schema())?,
                b.get_type(right.plan.schema())?,
            );
            let common = common_type(&types.0, &types.1)
                .ok_or_else(|| internal_datafusion_err!("cannot join on {types:?}"))?;
            keys.push((
                value::convert(a, &types.0, &common),
                value::convert(b, &types.1, &common),
            ));
        }
        let left_builds = self.rows <= right.rows;
        let read = wanted | &columns_of(&on.conditions);
        let side = |relation: &Self, columns: Columns, keys: Vec<Expr>, builds: bool| {
            let mark = if builds { BUILD_MARK } else { "__probe" };
            let names = (0..keys.len())
                .map(|at| format!("key{at}{mark}"))
                .collect_vec();
            let keys = keys
                .into_iter()
                .zip(&names)
                .map(|(key, name)| key.alias(name));
            let mut values = columns.iter().map(column).chain(keys).collect_vec();
            if values.is_empty() {
                values.push(lit(true).alias(format!("row{mark}")));
            }
            Ok::<_, datafusion::error::DataFusionError>((
                Arc::new(relation.clone().select(values)?.plan),
                names,
            ))
        };
        let (left_keys, right_keys) = keys.into_iter().unzip();
        let left_side = side(&self, &left_columns & &read, left_keys, left_builds)?;
        let right_side = side(
            &right,
            &(&right_columns - &shared) & &read,
            right_keys,
            !left_builds,
        )?;
        let ((build, build_keys), (probe, probe_keys)) = if left_builds {
            (left_side, right_side)
        } else {
            (right_side, left_side)
        };
        let join_type = match (keep, left_builds) {
            (Keep::Pairs, _) => JoinType::Inner,
            (Keep::Matched, true) => JoinType::LeftSemi,
            (Keep::Matched, false) => JoinType::RightSemi,
            (Keep::Unmatched, true) => JoinType::LeftAnti,
            (Keep::Unmatched, false) => JoinType::RightAnti,
            (Keep::All, true) => JoinType::Left,
            (Keep::All, false) => JoinType::Right,
        };
        let pairs = build_keys
            .into_iter()
            .map(column)
            .zip(probe_keys.into_iter().map(column))
            .collect_vec();
        let needs_filter = !on.conditions.is_empty() || pairs.is_empty() && keep != Keep::Pairs;
        let filter = needs_filter.then(|| bundled(all(on.conditions)));
        let nulls = if on.nulls_match {
            NullEquality::NullEqualsNull
        } else {
            NullEquality::NullEqualsNothing
        };
        let join = Join::try_new(
            build,
            probe,
            pairs,
            filter,
            join_type,
            JoinConstraint::On,
            nulls,
            false,
        )?;
        let unique = match keep {
            Keep::Pairs => self
                .unique
                .zip(right.unique)
                .map(|(left, right)| &left | &right),
            _ => self.unique,
        };
        let joined = Self {
            plan: LogicalPlan::Join(join),
            rows,
            cost: self.cost + right.cost + join_cost(self.rows, right.rows, rows),
            unique,
            repeats: self.repeats
                || keep == Keep::Pairs && (right.repeats || !shared.is_subset(wanted)),
            seeds: self.seeds + right.seeds,
        };
        joined.keep(wanted)
    }
}

pub(super) fn join_cost(left: f64, right: f64, pairs: f64) -> f64 {
    3.0 * left.min(right) + left.max(right) + 1.5 * pairs
}
