//! The columns that say which node or edge a variable is bound to.
//!
//! Where a variable ranges over several tables, a *tag* holds the table. The keys go into *slots*: the n-th key
//! column of a type goes into the n-th slot of that type, and a slot that a table does not use holds a constant. So
//! identities of any two variables compare column by column, and no key is ever turned into text for a join.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, Operator, binary_expr, lit};

use super::bound::{Bound, Meaning};
use crate::common::expression::{all, column};
use crate::graph::{ElementTable, TableId};
use crate::rule::VarId;
use crate::value::null_of;

#[derive(Debug)]
pub(super) struct Identity {
    pub tag: Option<String>,
    pub slots: Vec<Slot>,
}

#[derive(Debug)]
pub(super) struct Slot {
    pub column: String,
    place: Place,
    /// A keyless edge is identified by its whole row, nulls included.
    pub nullable: bool,
}

/// A type, and how many key columns of that type come before.
type Place = (DataType, usize);

fn places(table: &ElementTable) -> impl Iterator<Item = Place> {
    table.identity.iter().enumerate().map(|(at, part)| {
        let before = table.identity[..at]
            .iter()
            .filter(|other| other.data_type == part.data_type)
            .count();
        (part.data_type.clone(), before)
    })
}

pub(super) fn tag_of(table: TableId) -> Expr {
    lit(table.0 as i64)
}

impl Identity {
    pub fn new(bound: &mut Bound, var: VarId, prefix: &str, tables: &[TableId]) -> Self {
        let mut wanted: Vec<(Place, bool)> = Vec::new();
        for table in tables.iter().map(|&id| &bound.graph[id]) {
            for place in places(table) {
                match wanted.iter_mut().find(|(known, _)| *known == place) {
                    Some((_, nullable)) => *nullable |= table.keyless,
                    None => wanted.push((place, table.keyless)),
                }
            }
        }
        if wanted.is_empty() {
            wanted.push(((DataType::Int64, 0), false));
        }
        let mut add = |part: &str, data_type| {
            bound.add_column(
                &format!("{prefix}_{part}"),
                data_type,
                Meaning::Identity(var),
            )
        };
        let tag = (tables.len() > 1).then(|| add("tag", DataType::Int64));
        let slots = wanted.into_iter().map(|(place, nullable)| Slot {
            column: add("key", place.0.clone()),
            place,
            nullable,
        });
        Self {
            tag,
            slots: slots.collect(),
        }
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
        let slots = self.slots.iter().map(move |slot| {
            let unused = || match ScalarValue::new_default(&slot.place.0) {
                Ok(constant) if !slot.place.0.is_nested() => lit(constant),
                _ => null_of(&slot.place.0),
            };
            (
                &slot.column,
                places(table)
                    .position(|place| place == slot.place)
                    .map_or_else(unused, |at| key[at].clone()),
            )
        });
        self.tag
            .iter()
            .map(move |tag| (tag, tag_of(id)))
            .chain(slots)
    }

    /// The key of an element of `table`, read back from the slots.
    pub fn key(&self, table: &ElementTable) -> Vec<Expr> {
        let slot = |place| self.slots.iter().find(|slot| slot.place == place);
        places(table)
            .filter_map(slot)
            .map(|slot| column(&slot.column))
            .collect()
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
        let keys = first.identity.slots.iter().filter_map(|slot| {
            let other = second
                .identity
                .slots
                .iter()
                .find(|other| other.place == slot.place)?;
            let op = if slot.nullable || other.nullable {
                Operator::IsNotDistinctFrom
            } else {
                Operator::Eq
            };
            Some(binary_expr(column(&slot.column), op, column(&other.column)))
        });
        all(tags.into_iter().chain(keys))
    }
}
