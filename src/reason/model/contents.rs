//! Puts a model together from its parts, with all the names that it needs to outlive the question.

use itertools::Itertools;

use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Property, Value, Vocabulary};
use crate::reason::matcher::Id;
use crate::reason::names::Names;
use crate::reason::theory::{ALL_RULES, Theory, Witness};

/// Every integer up to this is also a float.
const MOST_EXACT_IN_FLOAT: u64 = 1 << 53;

pub(super) struct Contents {
    pub interpretation: Interpretation,
    /// Every label of the rules, by its number.
    pub labels: Vec<String>,
    /// Every property of the rules, by its number.
    pub properties: Vec<String>,
    /// Only the elements of a violation have names.
    pub names: Names,
    /// The match at which a counterexample violates its rule, as a pattern.
    pub violation: Option<String>,
}

impl Contents {
    pub fn new(
        theory: &Theory,
        parts: Vec<Interpretation>,
        violated: Option<&Witness>,
    ) -> Option<Self> {
        let interpretation = stored_union(theory, parts)?;
        let mut names = Names::default();
        let mut violation = None;
        if let Some((witness, binding)) = violated.zip(interpretation.witnesses.first()) {
            names.give_all(witness.rule, binding);
            violation = Some(names.pattern(&witness.rule.rule, binding));
        }
        let vocabulary = theory.context.vocabulary;
        Some(Self {
            interpretation,
            labels: vocabulary.labels.iter().cloned().collect(),
            properties: vocabulary.properties.iter().cloned().collect(),
            names,
            violation,
        })
    }

    pub fn labels_of(&self, id: Id) -> impl Iterator<Item = &str> {
        let labels = self.interpretation.graph.labels(id).iter();
        labels.map(|label| self.labels[label.0 as usize].as_str())
    }

    pub fn property_name(&self, property: Property) -> &str {
        &self.properties[property.0 as usize]
    }
}

/// The disjoint union, with one type for each property. `None` if it is no model with those types.
fn stored_union(theory: &Theory, parts: Vec<Interpretation>) -> Option<Interpretation> {
    let vocabulary = theory.context.vocabulary;
    let part_storages = parts.iter().map(|part| part.storage).collect_vec();
    let mut union = Interpretation::union(parts);
    union.storage.prefers_dates = part_storages.iter().any(|storage| storage.prefers_dates);
    let has_new_floats = union.settle_types(vocabulary);
    let needs_decimals = part_storages
        .iter()
        .any(|storage| storage.decimals.is_some());
    if needs_decimals {
        union = union.in_decimals(vocabulary)?;
    }
    // Each part was checked with the types that it had alone, so only a change of type calls for another check.
    let is_in_doubt = needs_decimals
        || (has_new_floats && may_tell_floats_from_integers(vocabulary))
        || part_storages
            .iter()
            .any(|storage| *storage != union.storage);
    if part_storages.len() > 1 && is_in_doubt && !union.is_model(theory, ALL_RULES, &[]) {
        return None;
    }
    Some(union)
}

fn may_tell_floats_from_integers(vocabulary: &Vocabulary) -> bool {
    let is_large = |value: &Value| match value {
        Value::Integer(integer) => integer.unsigned_abs() > MOST_EXACT_IN_FLOAT,
        _ => false,
    };
    !vocabulary.functions.is_empty()
        || vocabulary.has_instants
        || vocabulary.constants.iter().any(is_large)
}
