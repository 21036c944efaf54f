//! The columns that say which node or edge a variable is bound to.
//!
//! Where a variable ranges over several tables, a *tag* holds the table. The keys go into *slots*: the n-th key
//! column of a type goes into the n-th slot of that type, and a slot that a table does not use holds a constant. So
//! identities of any two variables compare column by column, and no key is ever turned into text for a join.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};
use itertools::Itertools;

use super::bound::{Bound, Meaning, Var};
use crate::common::expression::{all, column};
use crate::graph::{ElementTable, TableId};
use crate::rule::VarId;
use crate::value::null_of;

#[derive(Debug)]
pub(super) struct Identity {
    pub tag: Option<String>,
    slots: Vec<Slot>,
}

#[derive(Debug)]
struct Slot {
    column: String,
    place: Place,
    /// A keyless edge is identified by its whole row, nulls included.
    nullable: bool,
}

/// Which slot a key column goes into.
#[derive(Debug, PartialEq)]
struct Place {
    data_type: DataType,
    /// How many key columns of that type come before.
    rank: usize,
}

/// The place of each key column of `table`.
fn places(table: &ElementTable) -> impl Iterator<Item = Place> {
    table.identity.iter().enumerate().map(|(at, part)| {
        let earlier = table.identity[..at].iter();
        let alike = earlier.filter(|other| other.data_type == part.data_type);
        Place {
            data_type: part.data_type.clone(),
            rank: alike.count(),
        }
    })
}

/// The places that any of `tables` uses. Without tables there is still one, so that every variable has a column.
fn places_of_all(tables: &[&ElementTable]) -> Vec<Place> {
    let mut used = Vec::new();
    for place in tables.iter().flat_map(|table| places(table)) {
        if !used.contains(&place) {
            used.push(place);
        }
    }
    if used.is_empty() {
        used.push(Place {
            data_type: DataType::Int64,
            rank: 0,
        });
    }
    used
}

pub(super) fn tag_of(table: TableId) -> Expr {
    lit(table.0 as i64)
}

impl Slot {
    /// What it holds for the element of `table` that has `key`.
    fn value(&self, table: &ElementTable, key: &[Expr]) -> Expr {
        if let Some(at) = places(table).position(|place| place == self.place) {
            return key[at].clone();
        }
        self.when_unused()
    }

    fn when_unused(&self) -> Expr {
        let data_type = &self.place.data_type;
        if data_type.is_nested() {
            // Only a keyless edge has such a slot, and there null equals null.
            return null_of(data_type);
        }
        // A constant rather than null, which would equal nothing in a join.
        ScalarValue::new_default(data_type).map_or_else(|_| null_of(data_type), lit)
    }

    fn equals(&self, other: &Slot) -> Expr {
        let op = if self.nullable || other.nullable {
            Operator::IsNotDistinctFrom
        } else {
            Operator::Eq
        };
        binary_expr(column(&self.column), op, column(&other.column))
    }
}

impl Identity {
    /// Adds to `bound` the columns for a variable that ranges over `tables`.
    pub fn new(bound: &mut Bound, var: VarId, prefix: &str, tables: &[TableId]) -> Self {
        let graph = Arc::clone(&bound.graph);
        let tables = tables.iter().map(|&id| &graph[id]).collect_vec();
        let mut add_column = |part: &str, data_type| {
            let wanted = format!("{prefix}_{part}");
            bound.add_column(&wanted, data_type, Meaning::Identity(var))
        };
        let tag = (tables.len() > 1).then(|| add_column("tag", DataType::Int64));
        let mut slots = Vec::new();
        for place in places_of_all(&tables) {
            let mut keyless = tables.iter().filter(|table| table.keyless);
            slots.push(Slot {
                column: add_column("key", place.data_type.clone()),
                nullable: keyless.any(|table| places(table).contains(&place)),
                place,
            });
        }
        Self { tag, slots }
    }

    /// The whole key, where that is a single column.
    pub fn first_slot(&self) -> Expr {
        column(&self.slots[0].column)
    }

    pub fn is_nullable(&self) -> bool {
        self.slots.iter().any(|slot| slot.nullable)
    }

    fn slot_at(&self, place: &Place) -> Option<&Slot> {
        self.slots.iter().find(|slot| slot.place == *place)
    }

    pub fn columns(&self) -> impl Iterator<Item = &String> {
        self.tag
            .iter()
            .chain(self.slots.iter().map(|slot| &slot.column))
    }

    /// The value of each column, for the element of `table` that has `key`.
    pub fn values(
        &self,
        id: TableId,
        table: &ElementTable,
        key: &[Expr],
    ) -> impl Iterator<Item = (&String, Expr)> {
        let tag = self.tag.iter().map(move |tag| (tag, tag_of(id)));
        let slots = self.slots.iter();
        tag.chain(slots.map(move |slot| (&slot.column, slot.value(table, key))))
    }

    /// The key of an element of `table`, read back from the slots.
    pub fn key(&self, table: &ElementTable) -> Vec<Expr> {
        places(table)
            .filter_map(|place| self.slot_at(&place))
            .map(|slot| column(&slot.column))
            .collect()
    }
}

impl Var {
    /// Its identity as the columns of `wider` would hold it. That has all its tables.
    pub fn identity_like(&self, wider: &Var) -> Vec<Expr> {
        let tag = wider.identity.tag.iter().map(|_| match &self.identity.tag {
            Some(tag) => column(tag),
            // A variable without tables has no rows.
            None => tag_of(self.tables.first().copied().unwrap_or(TableId(0))),
        });
        let slots = wider.identity.slots.iter().map(|slot| {
            let own = self.identity.slot_at(&slot.place);
            own.map_or_else(|| slot.when_unused(), |own| column(&own.column))
        });
        tag.chain(slots).collect()
    }
}

impl Bound {
    /// `a = b`.
    pub(super) fn same(&self, a: VarId, b: VarId) -> Expr {
        let (first, second) = (&self.vars[&a], &self.vars[&b]);
        let Some(&shared) = first
            .tables
            .iter()
            .find(|table| second.tables.contains(table))
        else {
            return lit(false);
        };
        if a == b {
            return lit(true);
        }
        let tags = match (&first.identity.tag, &second.identity.tag) {
            (Some(first), Some(second)) => Some(column(first).eq(column(second))),
            (Some(only), None) | (None, Some(only)) => Some(column(only).eq(tag_of(shared))),
            (None, None) => None,
        };
        // A slot that only one of them has is used by no table that they share.
        let keys = first.identity.slots.iter().filter_map(|slot| {
            let other = second.identity.slot_at(&slot.place)?;
            Some(slot.equals(other))
        });
        all(tags.into_iter().chain(keys))
    }
}
