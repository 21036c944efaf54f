//! What a user can ask of a discovery.

use std::fmt;
use std::time::Duration;

use serde::{Serialize, Serializer};

use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::settings::Settings;

/// What a discovered rule says. It prints as its name on the command line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum RuleKind {
    /// A property is present.
    Required,
    /// A property has one of a few values.
    Values,
    /// A text has a certain shape.
    Shape,
    /// A number has a sign, or a number or a date lies in a plausible range.
    Range,
    /// Two properties of an element are equal or in order.
    Order,
    /// One of the above, or a required edge, where another property has a certain value.
    Conditional,
    /// One or two values identify an element.
    Key,
    /// One or two values determine another.
    Dependency,
    /// An edge starts or ends at certain labels.
    EndLabels,
    /// A node has an edge.
    RequiredEdge,
    /// A node has at most one neighbour along an edge label.
    AtMostOne,
    /// An edge has a twin in the other direction.
    Symmetric,
    /// An edge has one of another label in the other direction.
    Inverse,
    /// No edge leads from a node to itself.
    NoLoop,
    /// No path leads from a node to itself.
    NoCycle,
    /// Properties are equal or in order across an edge.
    Across,
    /// An edge implies another or a path of two, or such a path implies an edge.
    Path,
    /// Nodes with similar texts are linked.
    Similar,
}

impl fmt::Display for RuleKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Required => "required",
            Self::Values => "values",
            Self::Shape => "shape",
            Self::Range => "range",
            Self::Order => "order",
            Self::Conditional => "conditional",
            Self::Key => "key",
            Self::Dependency => "dependency",
            Self::EndLabels => "end-labels",
            Self::RequiredEdge => "required-edge",
            Self::AtMostOne => "at-most-one",
            Self::Symmetric => "symmetric",
            Self::Inverse => "inverse",
            Self::NoLoop => "no-loop",
            Self::NoCycle => "no-cycle",
            Self::Across => "across",
            Self::Path => "path",
            Self::Similar => "similar",
        })
    }
}

impl Serialize for RuleKind {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Which rules to look for. The default is the best 150 of any kind that hold for 95% of at least 20 elements.
///
/// ```
/// use datafusion_graphdep::{DiscoverOptions, RuleKind};
///
/// let keys_only = DiscoverOptions::default().kind(RuleKind::Key).min_confidence(0.99);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct DiscoverOptions {
    pub(super) min_confidence: f64,
    pub(super) min_support: usize,
    pub(super) kinds: Vec<RuleKind>,
    pub(super) max_rules: usize,
    pub(super) timeout: Option<Duration>,
}

impl Default for DiscoverOptions {
    fn default() -> Self {
        Self::of(&Settings::default())
    }
}

impl DiscoverOptions {
    pub(crate) fn of(settings: &Settings) -> Self {
        Self {
            min_confidence: settings.min_confidence,
            min_support: settings.min_support,
            kinds: Vec::new(),
            max_rules: settings.max_rules,
            timeout: None,
        }
    }

    /// The share of its elements for which a rule must hold, from 0.5 to 1.
    pub fn min_confidence(self, min_confidence: f64) -> Self {
        Self {
            min_confidence,
            ..self
        }
    }

    /// How many elements a rule must speak of.
    pub fn min_support(self, min_support: usize) -> Self {
        Self {
            min_support,
            ..self
        }
    }

    /// Looks for this kind, and others named the same way, instead of all.
    pub fn kind(mut self, kind: RuleKind) -> Self {
        self.kinds.push(kind);
        self
    }

    /// Keeps only so many of the best rules.
    pub fn max_rules(self, max_rules: usize) -> Self {
        Self { max_rules, ..self }
    }

    /// The time after which the rules that were found so far are the result.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }

    pub(crate) fn validate(&self) -> Result<()> {
        if !(0.5..=1.0).contains(&self.min_confidence) {
            let given = self.min_confidence;
            return Diagnostic::new(format!("`min-confidence` cannot be {given}"))
                .hint("give a share from 0.5 to 1, such as 0.95")
                .err();
        }
        if self.min_support == 0 {
            return Diagnostic::new("`min-support` must be 1 or more").err();
        }
        if self.max_rules == 0 {
            return Diagnostic::new("`max-rules` must be 1 or more").err();
        }
        Ok(())
    }
}
