//! What a join computes, apart from how.

use std::ops::Index;

use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::JoinSide;
use datafusion::logical_expr::JoinType;
use datafusion::physical_plan::joins::utils::JoinFilter;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Side {
    /// The input that is held in a hash table. DataFusion calls it left.
    Build,
    /// The input that streams past the table. DataFusion calls it right.
    Probe,
}

/// One `T` for each side.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sides<T> {
    pub build: T,
    pub probe: T,
}

impl<T> Index<Side> for Sides<T> {
    type Output = T;

    fn index(&self, side: Side) -> &T {
        match side {
            Side::Build => &self.build,
            Side::Probe => &self.probe,
        }
    }
}

/// A column of one of the inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct InputColumn {
    pub side: Side,
    pub index: usize,
}

#[derive(Clone, Debug)]
pub(super) struct JoinSpec {
    pub join_type: JoinType,
    /// Whether a null key is equal to a null key.
    pub nulls_match: bool,
    /// Each key's column on each side. Without keys, every row is paired with every row.
    pub keys: Vec<Sides<usize>>,
    pub filter: Option<JoinFilter>,
    /// Where each column of `schema` comes from.
    pub output: Vec<InputColumn>,
    pub schema: SchemaRef,
    pub inputs: Sides<SchemaRef>,
}

impl JoinSpec {
    pub fn build_keys(&self) -> impl Iterator<Item = &Field> {
        let build = &self.inputs.build;
        self.keys.iter().map(|key| build.field(key.build))
    }

    pub fn has_integer_keys(&self) -> bool {
        let is_integer = |key: &Field| *key.data_type() == DataType::Int64;
        !self.keys.is_empty() && self.build_keys().all(is_integer)
    }

    /// Whether the keys are integers, and no row with a null among them is ever looked up.
    pub fn has_plain_integer_keys(&self) -> bool {
        self.has_integer_keys() && !self.nulls_match
    }

    /// The keys to compare when hashes agree. The hash of integers determines the last of them, given the others.
    pub fn compared_keys(&self) -> &[Sides<usize>] {
        if self.has_plain_integer_keys() {
            &self.keys[..self.keys.len() - 1]
        } else {
            &self.keys
        }
    }

    /// Where each column of the filter's input comes from.
    pub fn filter_columns(&self) -> impl Iterator<Item = InputColumn> {
        let columns = self.filter.iter().flat_map(JoinFilter::column_indices);
        columns.map(|column| InputColumn {
            side: match column.side {
                JoinSide::Right => Side::Probe,
                JoinSide::Left | JoinSide::None => Side::Build,
            },
            index: column.index,
        })
    }

    /// Whether the join reads this column of the build side once the keys are hashed.
    pub fn reads_build_column(&self, index: usize) -> bool {
        let column = InputColumn {
            side: Side::Build,
            index,
        };
        self.output.contains(&column)
            || self.filter_columns().any(|read| read == column)
            || self.compared_keys().iter().any(|key| key.build == index)
    }

    /// Whether the result has a row for each pair. If not, one partner is enough for a row.
    pub fn lists_pairs(&self) -> bool {
        matches!(
            self.join_type,
            JoinType::Inner | JoinType::Left | JoinType::Right
        )
    }

    /// The rows of `side` that come out on their own, without a partner beside them.
    pub fn lone_rows(&self, side: Side) -> Option<LoneRows> {
        match (side, self.join_type) {
            (Side::Build, JoinType::LeftSemi) | (Side::Probe, JoinType::RightSemi) => {
                Some(LoneRows::Matched)
            }
            (Side::Build, JoinType::Left | JoinType::LeftAnti)
            | (Side::Probe, JoinType::Right | JoinType::RightAnti) => Some(LoneRows::Unmatched),
            _ => None,
        }
    }

    /// Whether all that matters of a row of `side` is whether it has a partner: a semi or an anti join.
    pub fn asks_only_of(&self, side: Side) -> bool {
        !self.lists_pairs() && self.lone_rows(side).is_some()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LoneRows {
    /// Those that have a partner, as in a semi join.
    Matched,
    /// Those that have none, as in an anti or an outer join.
    Unmatched,
}
