//! The forms of a condition that look past the properties of a match: at labels, types, items and outside values.
//!
//! A check works them out. Reasoning sees only those that [`super::reduce`] can put in other words.

use std::fmt;

use itertools::Itertools;

use super::{LabelFormula, VarId};
use crate::common::name::Name;

/// The operands of each, if it has any, are named in its comment.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Lookup {
    /// The whole node or edge, as in `count(DISTINCT v)`.
    Element(VarId),
    /// `labels(v)`.
    Labels(VarId),
    /// `type(e)`.
    Type(VarId),
    /// `v:A`.
    HasLabels(VarId, LabelFormula),
    /// `value IS :: STRING`.
    HasType(TypeTest),
    /// `$name`.
    Parameter(Name),
    /// `(SELECT ...)`.
    Scalar(Subquery),
    /// `value IN (SELECT ...)`.
    InTable(Subquery),
    /// `value IN list`.
    InList,
    /// `all(item IN list WHERE condition)` and its kin.
    Quantified(Quantifier, Item),
    Item(Item),
}

impl Lookup {
    pub fn variable(&self) -> Option<VarId> {
        self.clone().variable_mut().copied()
    }

    pub fn variable_mut(&mut self) -> Option<&mut VarId> {
        match self {
            Self::Element(var) | Self::Labels(var) | Self::Type(var) | Self::HasLabels(var, _) => {
                Some(var)
            }
            Self::HasType(_)
            | Self::Parameter(_)
            | Self::Scalar(_)
            | Self::InTable(_)
            | Self::InList
            | Self::Quantified(..)
            | Self::Item(_) => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Quantifier {
    All,
    Any,
    None,
    Single,
}

impl Quantifier {
    pub const ALL: [Self; 4] = [Self::All, Self::Any, Self::None, Self::Single];

    pub fn word(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Any => "any",
            Self::None => "none",
            Self::Single => "single",
        }
    }
}

/// Stands for each item of a list in turn.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Item {
    pub name: String,
    /// Tells it from the other items of its statement, which may have the same name.
    pub number: usize,
}

/// An SQL query in parentheses, as it was written.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Subquery {
    /// The text before each parameter, and then the text after the last.
    pub pieces: Vec<String>,
    pub parameters: Vec<Name>,
}

impl Subquery {
    /// The text, with one of `values` in the place of each parameter.
    pub fn with(&self, values: impl Iterator<Item = String>) -> String {
        self.pieces.iter().cloned().interleave(values).collect()
    }
}

impl fmt::Display for Subquery {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.with(self.parameters.iter().map(|name| format!("${name}"))))
    }
}

/// One or more types, of which a value must have one. An absent value passes unless the type is `NOT NULL`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct TypeTest {
    pub types: Vec<ValueType>,
    pub not_null: bool,
}

/// A type as GQL and Cypher name it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum ValueType {
    Boolean,
    String,
    Integer,
    Float,
    Date,
    Time,
    LocalDateTime,
    ZonedDateTime,
    Duration,
    Point,
    List(TypeTest),
}

impl ValueType {
    /// The names of all but lists. A type prints as its first name.
    pub const NAMES: [(&str, Self); 21] = [
        ("BOOLEAN", Self::Boolean),
        ("BOOL", Self::Boolean),
        ("STRING", Self::String),
        ("VARCHAR", Self::String),
        ("TEXT", Self::String),
        ("INTEGER", Self::Integer),
        ("INT", Self::Integer),
        ("BIGINT", Self::Integer),
        ("SIGNED INTEGER", Self::Integer),
        ("FLOAT", Self::Float),
        ("DOUBLE", Self::Float),
        ("DATE", Self::Date),
        ("LOCAL TIME", Self::Time),
        // Arrow has no time of day with a zone.
        ("ZONED TIME", Self::Time),
        ("LOCAL DATETIME", Self::LocalDateTime),
        ("TIMESTAMP WITHOUT TIME ZONE", Self::LocalDateTime),
        ("ZONED DATETIME", Self::ZonedDateTime),
        ("TIMESTAMP WITH TIME ZONE", Self::ZonedDateTime),
        ("DURATION", Self::Duration),
        ("INTERVAL", Self::Duration),
        ("POINT", Self::Point),
    ];
}

impl fmt::Display for TypeTest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let suffix = if self.not_null { " NOT NULL" } else { "" };
        let name = |wanted: &ValueType| match wanted {
            ValueType::List(items) => format!("LIST<{items}>{suffix}"),
            _ => {
                let named = ValueType::NAMES.into_iter().find(|(_, one)| one == wanted);
                format!("{}{suffix}", named.map_or("", |(name, _)| name))
            }
        };
        write!(f, "{}", self.types.iter().map(name).format(" | "))
    }
}
