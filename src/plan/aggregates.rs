//! Plans `COUNT { ... }`, `VALUE { ... }` and all else that sums up the rows of a block.
//!
//! The rows are found as those of an `EXISTS` are, and grouped by what ties them to an outer row. An outer join then
//! gives each outer row its group, or else what the aggregate gives for no rows.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::UnnestOptions;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::bound::{Aggregated, Block, Bound};
use super::exists::{FOUND, Inner, Ties, named_keys};
use super::problem::Planner;
use super::relation::{Keep, Relation};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, choose, column};
use crate::rule::VarId;
use crate::value;

impl Aggregated {
    /// Whether a row that comes twice changes nothing.
    fn ignores_repeats(&self) -> bool {
        let Expr::AggregateFunction(call) = &self.call else {
            return false;
        };
        call.params.distinct || [min_udaf(), max_udaf()].contains(&call.func)
    }
}

impl Block {
    pub fn calls(&self) -> Vec<Expr> {
        let aggregates = self.aggregates.iter();
        aggregates.map(|one| one.call.clone()).collect()
    }

    /// Whether each binding must come exactly once.
    fn counts_bindings(&self) -> bool {
        !self.atoms.is_empty() && !self.aggregates.iter().all(Aggregated::ignores_repeats)
    }
}

impl Bound {
    /// The columns that the aggregates of `block` need in each of its rows.
    pub(super) fn gathered(&self, block: &Block) -> Columns {
        let mut columns = self.needs_all(&block.calls());
        if block.counts_bindings() {
            columns.extend(self.identities(self.counted_in(block)));
        }
        columns
    }

    /// The variables that tell the bindings of `block` apart: all its new ones, but for edges that their ends fix.
    pub(super) fn counted_in(&self, block: &Block) -> Vec<VarId> {
        let read = self.needs_all(&[block.calls(), block.conditions.clone()].concat());
        let read = self.owners(&read);
        let new = block.atoms.iter().filter(|atom| atom.declares);
        new.filter(|atom| read.contains(&atom.var) || !atom.is_fixed_by_its_ends(&self.graph))
            .map(|atom| atom.var)
            .collect()
    }
}

impl<'a> Planner<'a> {
    /// `outer`, with a column for each aggregate of `block`. `base` has every row that it has, at less cost.
    pub fn add_aggregates(
        &self,
        outer: Relation,
        base: &Relation,
        block: &'a Block,
    ) -> Result<Relation> {
        let Inner { mut rows, mut on } = self.inner(base, block, Ties::KeysOnly)?;
        if block.counts_bindings() {
            rows = rows.distinct()?;
        }
        let shared = &rows.columns() & &self.bound.ties(block);
        let rows = rows.extend(named_keys(&mut on))?;
        let mut keys = shared.iter().map(column).collect_vec();
        keys.extend(on.keys.iter().map(|key| key.right.clone()));

        let aggregates = block.aggregates.iter();
        let calls = aggregates.map(|one| one.call.clone().alias(&one.column));
        let rows = self.with_marks(rows, &block.calls())?;
        let (cost, hashed, expected) = (3.0 * rows.rows, rows.rows, outer.rows);
        let mut groups = rows.map(|plan| plan.aggregate(keys, calls))?;
        groups.unique = None;
        groups.rows = groups.rows.min(expected);
        groups.cost += cost;
        groups.hashed += hashed;
        let groups = groups.extend([lit(true).alias(FOUND)])?;

        let mut columns = outer.columns().iter().map(column).collect_vec();
        let mut wanted = outer.columns();
        wanted.insert(FOUND.into());
        for one in &block.aggregates {
            wanted.insert(one.column.clone());
            let mut value = column(&one.column);
            if !one.of_no_rows.is_null() {
                let has_rows = column(FOUND).is_not_null();
                value = choose([(has_rows, value)], Some(lit(one.of_no_rows.clone())));
            }
            columns.push(value.alias(&one.column));
        }
        outer
            .join(Keep::All, groups, on, &wanted, expected)?
            .select(columns)
    }

    /// Each row of `seed` once for each item of `list`, which goes in the column `item`.
    pub fn items(&self, seed: Relation, list: &Expr, item: &str) -> Result<Relation> {
        let others = seed.columns().iter().map(column).collect_vec();
        let with_list = self.with_marks(seed, std::slice::from_ref(list))?;
        let with_list =
            with_list.select([others.clone(), vec![list.clone().alias(item)]].concat())?;
        let options = UnnestOptions::new().with_preserve_nulls(false);
        let mut items = with_list.map(|plan| plan.unnest_column_with_options(item, options))?;
        items.unique = None;
        let stored: DataType = value::type_of(&column(item), items.plan.schema())?;
        let (value, _) = value::normalize(column(item), &stored);
        items.select([others, vec![value.alias(item)]].concat())
    }
}
