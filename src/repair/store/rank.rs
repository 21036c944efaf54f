//! Orders elements by their keys, so that what the chase picks does not depend on the order of rows.

use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::{Id, Store};
use crate::common::diagnostic::Result;
use crate::value::scalar;

/// An element's place in that order. Created elements come last.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::repair) struct Rank {
    is_created: bool,
    key: Vec<KeyPart>,
    id: Id,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum KeyPart {
    Integer(i128),
    Text(String),
}

impl KeyPart {
    fn of(value: ScalarValue) -> Self {
        match scalar::canonical(&value) {
            ScalarValue::Decimal128(Some(integer), ..) => Self::Integer(integer),
            other => Self::Text(scalar::text(&other)),
        }
    }
}

impl Store {
    pub fn rank(&self, id: Id) -> Result<Rank> {
        Ok(Rank {
            is_created: id.row() >= self.table(id).original_rows,
            key: self.key(id)?.into_iter().map(KeyPart::of).collect(),
            id,
        })
    }
}

/// `items` in the order of a `rank` that has to be read from the store.
pub(in crate::repair) fn sorted_by_rank<T, R: Ord>(
    items: Vec<T>,
    rank: impl Fn(&T) -> Result<R>,
) -> Result<Vec<T>> {
    let mut ranked: Vec<(R, T)> = items
        .into_iter()
        .map(|item| rank(&item).map(|rank| (rank, item)))
        .try_collect()?;
    ranked.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(ranked.into_iter().map(|(_, item)| item).collect())
}
