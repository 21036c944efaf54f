//! What a rule can name in a match: a property of a variable, or the element itself.

use super::Variable;
use crate::common::name::spell;
use crate::discover::data::{ABSENT, Column};

/// A property of a variable.
#[derive(Clone, Copy)]
pub(in crate::discover) struct Property<'f> {
    pub variable: &'f Variable<'f>,
    pub column: &'f Column,
}

/// Something that two matches can agree on.
#[derive(Clone, Copy)]
pub(in crate::discover) enum Term<'f> {
    Element(&'f Variable<'f>),
    Property(Property<'f>),
}

impl Property<'_> {
    pub fn code(self, row: u32) -> u32 {
        self.column.codes[self.variable.row(row) as usize]
    }

    pub fn is_present(self, row: u32) -> bool {
        self.code(row) != ABSENT
    }

    /// The first of the `rows` with each value. They must all have one.
    pub fn distinct_among(self, rows: &[u32]) -> Vec<u32> {
        let mut is_seen = vec![false; self.column.counts.len()];
        let is_first = |&row: &u32| !std::mem::replace(&mut is_seen[self.code(row) as usize], true);
        rows.iter().copied().filter(is_first).collect()
    }

    pub fn number(self, row: u32) -> f64 {
        self.column.number(self.variable.row(row))
    }

    pub fn text(&self, row: u32) -> &str {
        self.column.text(self.variable.row(row))
    }

    pub fn shown(self, row: u32) -> String {
        self.column.shown(self.variable.row(row))
    }

    pub fn sql(self) -> String {
        format!("{}.{}", self.variable.name, spell(&self.column.name))
    }

    pub fn words(self) -> String {
        match self.variable.is_alone() {
            true => self.column.name.clone(),
            false => format!("{} {}", self.variable.noun, self.column.name),
        }
    }
}

impl PartialEq for Property<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.column, other.column) && self.variable.name == other.variable.name
    }
}

impl<'f> Term<'f> {
    /// Equal for two rows that agree. [`ABSENT`] agrees with nothing.
    pub fn code(self, row: u32) -> u32 {
        match self {
            Self::Element(variable) => variable.row(row),
            Self::Property(property) => property.code(row),
        }
    }

    /// Whether it is known that no other row has this row's value.
    pub fn is_unique_in(self, row: u32) -> bool {
        match self {
            Self::Property(property) if property.variable.is_alone() => {
                property.column.counts[property.code(row) as usize] == 1
            }
            _ => false,
        }
    }

    pub fn column(self) -> Option<&'f Column> {
        match self {
            Self::Element(_) => None,
            Self::Property(property) => Some(property.column),
        }
    }

    pub fn sql(self) -> String {
        match self {
            Self::Element(variable) => variable.name.into(),
            Self::Property(property) => property.sql(),
        }
    }

    /// The same of a second match.
    pub(super) fn twin_sql(self) -> String {
        match self {
            Self::Element(variable) => variable.twin_name(),
            Self::Property(Property { variable, column }) => {
                format!("{}.{}", variable.twin_name(), spell(&column.name))
            }
        }
    }

    pub fn words(self) -> String {
        match self {
            Self::Element(variable) => variable.noun.into(),
            Self::Property(property) => property.words(),
        }
    }
}
