//! A plan under construction, with what is known of its rows.

use std::sync::Arc;

use datafusion::common::{JoinConstraint, NullEquality, internal_datafusion_err};
use datafusion::logical_expr::{Expr, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Union, lit};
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
    /// About how many rows it gives.
    pub rows: f64,
    /// About how many rows all the plan's operators handle together.
    pub cost: f64,
    /// About how many of those go through large hash tables. The index saves that work.
    pub hashed: f64,
    /// Columns on which no two rows agree, given that keys are unique.
    pub unique: Option<Columns>,
    /// A variable that was joined on has been dropped, so rows may repeat many times.
    pub repeats: bool,
    /// How many times the plan feeds a copy of a part of itself into an `EXISTS`.
    pub seeds: usize,
}

/// Which rows a join gives.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Keep {
    /// Each left row with each of its partners.
    Pairs,
    /// The left rows that have a partner.
    Matched,
    /// The left rows that have none.
    Unmatched,
    /// Every left row, with nulls where it has no partner.
    All,
}

impl Keep {
    /// DataFusion builds on the input that it calls left, so the type is mirrored where our left rows probe.
    fn join_type(self, left: Role) -> JoinType {
        match (self, left) {
            (Self::Pairs, _) => JoinType::Inner,
            (Self::Matched, Role::Build) => JoinType::LeftSemi,
            (Self::Matched, Role::Probe) => JoinType::RightSemi,
            (Self::Unmatched, Role::Build) => JoinType::LeftAnti,
            (Self::Unmatched, Role::Probe) => JoinType::RightAnti,
            (Self::All, Role::Build) => JoinType::Left,
            (Self::All, Role::Probe) => JoinType::Right,
        }
    }
}

/// How the rows of a join pair up, beyond agreeing on the columns that both sides have.
#[derive(Clone, Default)]
pub(crate) struct On {
    pub keys: Vec<Equality>,
    pub conditions: Vec<Expr>,
    /// Null equals null, in the keys and in the columns that both sides have.
    pub nulls_match: bool,
}

/// A value of a left row and a value of a right row, to be compared.
#[derive(Clone, Debug)]
pub(crate) struct Equality {
    pub left: Expr,
    pub right: Expr,
}

impl Equality {
    pub fn new(left: Expr, right: Expr) -> Self {
        Self { left, right }
    }

    /// Both rows agree on a column that both have.
    pub fn on_column(name: &String) -> Self {
        Self::new(column(name), column(name))
    }

    pub fn mirrored(self) -> Self {
        Self::new(self.right, self.left)
    }

    /// All the left values, and all the right ones.
    pub fn unzip(equalities: impl IntoIterator<Item = Self>) -> (Vec<Expr>, Vec<Expr>) {
        let pairs = equalities.into_iter();
        pairs.map(|pair| (pair.left, pair.right)).unzip()
    }

    fn in_common_type(self, left: &Relation, right: &Relation) -> Result<Self> {
        let left_type = value::type_of(&self.left, left.plan.schema())?;
        let right_type = value::type_of(&self.right, right.plan.schema())?;
        let common = common_type(&left_type, &right_type).ok_or_else(|| {
            internal_datafusion_err!("cannot join on ({left_type:?}, {right_type:?})")
        })?;
        Ok(Self::new(
            value::convert(self.left, &left_type, &common),
            value::convert(self.right, &right_type, &common),
        ))
    }
}

/// What a join does with one of its inputs.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    /// It is held in memory.
    Build,
    /// It is streamed past the other.
    Probe,
}

/// One input of a join node, with each key in a column of its own.
struct JoinInput {
    plan: Arc<LogicalPlan>,
    keys: Vec<Expr>,
}

/// Names for the columns of `count` values by which rows are grouped.
pub(super) fn group_names(count: usize) -> Vec<String> {
    (0..count).map(|at| format!("group{at}__")).collect()
}

/// Each of `values` under its name among `names`.
pub(super) fn aliased(values: Vec<Expr>, names: &[String]) -> impl Iterator<Item = Expr> {
    let named = values.into_iter().zip(names);
    named.map(|(value, name)| value.alias(name))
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
            hashed: 0.0,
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

    /// Adds operators to the plan, and leaves what is known of its rows as it is.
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
        let present = self.columns().into_iter().map(column);
        self.select(present.chain(values).collect())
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
        if self.unique.is_some() {
            return Ok(self);
        }
        let columns = self.columns();
        self.cost += 3.0 * self.rows;
        self.hashed += self.rows;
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

    /// Columns on which no two pairs of its rows and those of `right` agree.
    pub fn unique_in_pairs(&self, right: &Self) -> Option<Columns> {
        Some(self.unique.as_ref()? | right.unique.as_ref()?)
    }

    /// The natural join with `right`, cut down to the `wanted` columns. About `rows` rows are expected.
    pub fn join(
        self,
        keep: Keep,
        right: Self,
        on: On,
        wanted: &Columns,
        rows: f64,
    ) -> Result<Self> {
        let shared = &self.columns() & &right.columns();
        let node = self.join_node(keep, &right, on, &shared, wanted)?;
        let (unique, repeats) = match keep {
            Keep::Pairs => {
                let drops_joined_column = !shared.is_subset(wanted);
                let repeats = self.repeats || right.repeats || drops_joined_column;
                (self.unique_in_pairs(&right), repeats)
            }
            Keep::Matched | Keep::Unmatched | Keep::All => (self.unique, self.repeats),
        };
        let joined = Self {
            plan: LogicalPlan::Join(node),
            rows,
            cost: self.cost + right.cost + join_cost(self.rows, right.rows, rows),
            hashed: self.hashed + right.hashed + hashed_in_join(self.rows, right.rows, rows),
            unique,
            repeats,
            seeds: self.seeds + right.seeds,
        };
        joined.keep(wanted)
    }

    /// The operator for [`Self::join`]. It builds on the smaller side, and takes the `shared` columns from the left.
    fn join_node(
        &self,
        keep: Keep,
        right: &Self,
        on: On,
        shared: &Columns,
        wanted: &Columns,
    ) -> Result<Join> {
        let keys = shared.iter().map(Equality::on_column).chain(on.keys);
        let keys: Vec<Equality> = keys
            .map(|key| key.in_common_type(self, right))
            .try_collect()?;
        let (left_keys, right_keys) = Equality::unzip(keys);

        let (left_role, right_role) = if self.rows <= right.rows {
            (Role::Build, Role::Probe)
        } else {
            (Role::Probe, Role::Build)
        };
        let read = wanted | &columns_of(&on.conditions);
        let left_input = self.as_input(&read, left_keys, left_role)?;
        let right_input = right.as_input(&(&read - shared), right_keys, right_role)?;
        let (build, probe) = match left_role {
            Role::Build => (left_input, right_input),
            Role::Probe => (right_input, left_input),
        };

        let keys = build.keys.into_iter().zip(probe.keys).collect_vec();
        // Only an inner join can do without both keys and a filter. Any other gets the filter `TRUE`.
        let needs_filter = !on.conditions.is_empty() || (keys.is_empty() && keep != Keep::Pairs);
        let filter = needs_filter.then(|| bundled(all(on.conditions)));
        let nulls = if on.nulls_match {
            NullEquality::NullEqualsNull
        } else {
            NullEquality::NullEqualsNothing
        };
        let null_aware = false;
        Join::try_new(
            build.plan,
            probe.plan,
            keys,
            filter,
            keep.join_type(left_role),
            JoinConstraint::On,
            nulls,
            null_aware,
        )
    }

    /// Its columns among those that are `read`, and `keys`. The names of the keys tell `exec` which side builds.
    fn as_input(&self, read: &Columns, keys: Vec<Expr>, role: Role) -> Result<JoinInput> {
        let suffix = match role {
            Role::Build => BUILD_MARK,
            Role::Probe => "__probe",
        };
        let key_names = (0..keys.len())
            .map(|at| format!("key{at}{suffix}"))
            .collect_vec();
        let mut values = self.columns().intersection(read).map(column).collect_vec();
        values.extend(aliased(keys, &key_names));
        if values.is_empty() {
            values.push(lit(true).alias(format!("row{suffix}")));
        }
        Ok(JoinInput {
            plan: Arc::new(self.clone().select(values)?.plan),
            keys: key_names.into_iter().map(column).collect(),
        })
    }
}

/// The work of a hash join, from the rows of its inputs and its output. A row that probes costs 1.
pub(super) fn join_cost(left: f64, right: f64, pairs: f64) -> f64 {
    let (build, probe) = (left.min(right), left.max(right));
    3.0 * build + probe + 1.5 * pairs
}

/// The rows that a join builds on, a share of those that it looks up, and any that it adds.
fn hashed_in_join(left: f64, right: f64, pairs: f64) -> f64 {
    /// A table this many times as small as its probe side mostly stays in the cache, and most look-ups miss.
    const SELECTIVE: f64 = 20.0;
    const COST_OF_A_LOOK_UP: f64 = 0.3;
    let (build, probe) = (left.min(right), left.max(right));
    let looked_up = if SELECTIVE * build < probe {
        0.0
    } else {
        probe
    };
    build + COST_OF_A_LOOK_UP * looked_up + (pairs - probe).max(0.0)
}
