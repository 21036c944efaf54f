//! Label expressions, such as `A|B`, `A&!B` and `%`.

use std::fmt;

use itertools::Itertools;

use crate::common::name::{Name, spell};

/// Up to this many alternatives, a formula is multiplied out.
const MOST_OPTIONS: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum LabelFormula {
    Label(Name),
    /// `%`: the element has some label.
    Any,
    Not(Box<LabelFormula>),
    And(Vec<LabelFormula>),
    Or(Vec<LabelFormula>),
}

impl LabelFormula {
    /// The formula that holds if an element has all the labels of one of the `options`.
    pub fn of_options(options: &[Vec<Name>]) -> Self {
        let all = |labels: &Vec<Name>| Self::And(labels.iter().cloned().map(Self::Label).collect());
        Self::Or(options.iter().map(all).collect())
    }

    /// The inverse. `None` for a formula with `!` or `%`.
    pub fn as_options(&self) -> Option<Vec<Vec<Name>>> {
        match self {
            Self::Label(name) => Some(vec![vec![name.clone()]]),
            Self::Any | Self::Not(_) => None,
            Self::Or(parts) => {
                let options: Option<Vec<_>> = parts.iter().map(Self::as_options).collect();
                options.map(|options| options.concat())
            }
            Self::And(parts) => {
                let factors: Vec<_> = parts.iter().map(Self::as_options).collect::<Option<_>>()?;
                let choices = factors.into_iter().multi_cartesian_product();
                let options = choices.map(|choice| choice.concat());
                let options = options.take(MOST_OPTIONS + 1).collect_vec();
                (options.len() <= MOST_OPTIONS).then_some(options)
            }
        }
    }

    pub fn names(&self) -> Vec<&Name> {
        match self {
            Self::Label(name) => vec![name],
            Self::Any => vec![],
            Self::Not(inner) => inner.names(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::names).collect(),
        }
    }

    /// Its text as an operand of another formula.
    fn enclosed(&self) -> String {
        match self {
            Self::And(_) | Self::Or(_) => format!("({self})"),
            Self::Label(_) | Self::Any | Self::Not(_) => self.to_string(),
        }
    }
}

impl fmt::Display for LabelFormula {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Label(name) => f.write_str(&spell(&name.text)),
            Self::Any => f.write_str("%"),
            Self::Not(inner) => write!(f, "!{}", inner.enclosed()),
            Self::And(parts) => write!(f, "{}", parts.iter().map(Self::enclosed).format("&")),
            Self::Or(parts) => write!(f, "{}", parts.iter().map(Self::enclosed).format("|")),
        }
    }
}
