//! A graph with values, and what rules mean on it. Every model passes through here before it is an answer.

mod evaluator;
mod sums;
mod violations;

use std::collections::HashSet;
use std::ops::ControlFlow;

pub(super) use evaluator::Evaluator;
use itertools::Itertools;
use rayon::prelude::*;

use super::logic::{Property, Sort, Value, Vocabulary};
use super::matcher::{Element, Graph, Id};
use super::storage::{self, Storage};
use super::theory::{Active, Context, Theory, Witness};

/// Fewer witnesses than this are not worth handing to another thread.
const LEAST_PER_THREAD: usize = 1024;

#[derive(Clone, Debug, Default)]
pub(super) struct Interpretation {
    pub graph: Graph,
    /// For each element, the properties that are present.
    pub values: Vec<Vec<(Property, Value)>>,
    /// For each witness, the match that it stands for.
    pub witnesses: Vec<Vec<Id>>,
    pub storage: Storage,
}

impl Interpretation {
    pub fn get(&self, id: Id, property: Property) -> Option<&Value> {
        self.values[id.at()]
            .iter()
            .find(|(present, _)| *present == property)
            .map(|(_, value)| value)
    }

    pub fn set(&mut self, id: Id, property: Property, value: Option<Value>) {
        let values = &mut self.values[id.at()];
        values.retain(|(present, _)| *present != property);
        if let Some(value) = value {
            values.push((property, value));
        }
    }

    pub fn all_values(&self) -> impl Iterator<Item = &Value> {
        self.values.iter().flatten().map(|(_, value)| value)
    }

    /// The disjoint union. Its types are yet to be [settled](Self::settle_types).
    pub fn union(parts: Vec<Self>) -> Self {
        let mut elements = Vec::new();
        let mut values = Vec::new();
        let mut witnesses = Vec::new();
        for part in parts {
            let offset = values.len() as u32;
            let shift = |id: Id| {
                if id == Id::NONE {
                    id
                } else {
                    Id(id.0 + offset)
                }
            };
            let shift_ends = |element: Element| Element {
                ends: element.ends.map(|ends| ends.map(shift)),
                ..element
            };
            for element in part.graph.elements {
                elements.push(element.map(shift_ends));
            }
            for binding in part.witnesses {
                witnesses.push(binding.into_iter().map(shift).collect());
            }
            values.extend(part.values);
        }
        Self {
            graph: Graph::new(elements),
            values,
            witnesses,
            storage: Storage::default(),
        }
    }

    /// The same with one of each set of edges that differ in nothing; `None` if there are none such. An edge of a
    /// witness stays.
    pub fn without_repeated_edges(&self) -> Option<Self> {
        let is_in_witness = |id: Id| self.witnesses.iter().flatten().contains(&id);
        let mut seen = HashSet::new();
        let mut repeated = Vec::new();
        for id in self.graph.ids() {
            let Some(ends) = self.graph.ends(id) else {
                continue;
            };
            let is_first = seen.insert((ends, self.graph.labels(id), &self.values[id.at()]));
            if !is_first && !is_in_witness(id) {
                repeated.push(id);
            }
        }
        if repeated.is_empty() {
            return None;
        }
        let mut elements = self.graph.elements.clone();
        for id in repeated {
            elements[id.at()] = None;
        }
        Some(Self {
            graph: Graph::new(elements),
            ..self.clone()
        })
    }

    /// The same with dates where functions would get timestamps, if it has such and a rule could count days.
    pub fn in_dates(&self, vocabulary: &Vocabulary) -> Option<Self> {
        let mut model = self.clone();
        model.settle_types(vocabulary);
        let had_dates = model.storage.dates;
        model.storage.prefers_dates = true;
        model.settle_types(vocabulary);
        (vocabulary.has_sums && model.storage.dates && !had_dates).then_some(model)
    }

    /// The same with decimals for its floats, where no function could tell them apart.
    pub fn in_decimals(&self, vocabulary: &Vocabulary) -> Option<Self> {
        if !vocabulary.has_sums || !vocabulary.functions.is_empty() {
            return None;
        }
        let places = storage::places(self.all_values())?;
        let mut model = self.clone();
        model.storage.decimals = Some(places);
        Some(model)
    }

    /// Gives the values the types that they will have in a check: instants are dates if all can be, and a property
    /// that is a float anywhere is one everywhere. True if an integer became a float.
    pub fn settle_types(&mut self, vocabulary: &Vocabulary) -> bool {
        let is_read_as_timestamp = |(property, value): &(Property, Value)| {
            value.sort() == Sort::Instant && vocabulary.read_by_functions.contains(property)
        };
        let mut held = self.values.iter().flatten();
        self.storage.dates = vocabulary.allows_dates
            && !self.all_values().any(Value::is_within_day)
            && (self.storage.prefers_dates || !held.any(is_read_as_timestamp));
        let float_properties = self.float_properties();
        let mut has_changed = false;
        for (property, value) in self.values.iter_mut().flatten() {
            if let Value::Integer(integer) = *value
                && float_properties.binary_search(property).is_ok()
            {
                *value = Value::Float(integer as f64);
                has_changed = true;
            }
        }
        has_changed
    }

    /// The properties that are a float somewhere, in order.
    fn float_properties(&self) -> Vec<Property> {
        self.values
            .iter()
            .flatten()
            .filter(|(_, value)| matches!(value, Value::Float(_)))
            .map(|(property, _)| *property)
            .sorted()
            .dedup()
            .collect()
    }

    pub fn evaluator<'a>(&'a self, context: Context<'a>) -> Evaluator<'a> {
        Evaluator::new(self, context)
    }

    /// Whether this is a model with the `witnesses`. It is not, for all that is known, once the budget is spent.
    pub fn is_model(&self, theory: &Theory, active: Active, witnesses: &[Witness]) -> bool {
        let evaluator = self.evaluator(theory.context);
        let has_witnesses = witnesses
            .par_iter()
            .zip(&self.witnesses)
            .with_min_len(LEAST_PER_THREAD)
            .all(|(witness, binding)| evaluator.meets(witness, &mut binding.clone()));
        if !has_witnesses {
            return false;
        }
        let mut stop = |_, _: &[Id]| ControlFlow::Break(());
        let violations = evaluator.each_violation(theory, active, &|_| false, &mut stop);
        violations.is_continue()
            && !evaluator.take_undefined()
            && !theory.context.budget.was_spent()
    }
}
