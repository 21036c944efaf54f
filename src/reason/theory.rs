//! The rules that a question is asked under.

use std::ptr;
use std::sync::{Arc, OnceLock};

use super::budget::Budget;
use super::index::Index;
use super::logic::{Compiled, RuleId, Vocabulary};
use super::opaque::Functions;
use super::search::Scale;

/// What every part of a run needs.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub vocabulary: &'a Vocabulary,
    pub scale: &'a Scale,
    pub functions: &'a Functions,
    pub budget: &'a Budget,
}

/// Rules with their index. A [`RuleId`] is a place in `rules`, so it means nothing to another theory.
#[derive(Clone)]
pub(super) struct Theory<'a> {
    pub context: Context<'a>,
    pub rules: Vec<&'a Compiled>,
    pub index: Arc<Index>,
    /// No rule looks beyond one component of a graph, so components can be settled one by one.
    pub is_local: bool,
    /// Whether the chase is sure to end; worked out only if a search needs to know.
    pub terminates: OnceLock<bool>,
}

/// Which rules of a theory are in force.
pub(super) type Active<'a> = &'a (dyn Fn(RuleId) -> bool + Sync);

pub(super) const ALL_RULES: Active = &|_| true;

impl<'a> Theory<'a> {
    pub fn new(context: Context<'a>, rules: Vec<&'a Compiled>) -> Self {
        Self {
            context,
            index: Arc::new(Index::new(&rules)),
            is_local: rules.iter().all(|rule| rule.is_local),
            rules,
            terminates: Default::default(),
        }
    }

    pub fn rule(&self, id: RuleId) -> &'a Compiled {
        self.rules[id.0 as usize]
    }

    /// The theory of some of these rules, in their order.
    pub fn only(&self, rules: &[&'a Compiled]) -> Self {
        Self::new(self.context, rules.to_vec())
    }

    /// The same theory with another budget.
    pub fn under(&self, budget: &'a Budget) -> Self {
        Self {
            context: Context {
                budget,
                ..self.context
            },
            ..self.clone()
        }
    }

    pub fn id_of(&self, rule: &Compiled) -> Option<RuleId> {
        // The rules of one question lie side by side in memory, in order.
        let address = |rule: &&Compiled| ptr::from_ref(*rule);
        let at = self.rules.binary_search_by_key(&address(&rule), address);
        Some(RuleId(at.ok()? as u32))
    }

    pub fn ids(&self) -> impl Iterator<Item = RuleId> + use<> {
        (0..self.rules.len() as u32).map(RuleId)
    }
}

/// A match that a graph must have.
#[derive(Clone, Copy)]
pub(super) struct Witness<'a> {
    pub rule: &'a Compiled,
    pub demand: Demand,
}

impl<'a> Witness<'a> {
    /// What a counterexample to `rule` has.
    pub fn violation_of(rule: &'a Compiled) -> Self {
        Self {
            rule,
            demand: Demand::Violation,
        }
    }
}

/// What is asked of a witness. Each demand includes those before it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Demand {
    /// It matches the pattern.
    Pattern,
    /// The match satisfies `WHERE`.
    Premise,
    /// The match fails `REQUIRE`.
    Violation,
}

pub(super) fn rule_names(rules: &[&Compiled]) -> Vec<String> {
    let names = rules.iter().map(|compiled| compiled.rule.name());
    names.map(String::from).collect()
}

/// The least part of `items` that is still `enough`, given that all of them are, and that more never hurts.
///
/// It looks for the shortest prefix that is enough together with what is known to be needed; the last item of that
/// prefix is needed too. So the cost is logarithmic in `items` for each item of the result. If the budget runs
/// out, the result is enough, but may not be the least.
pub(super) fn minimal<T: Clone>(
    mut items: Vec<T>,
    budget: &Budget,
    mut enough: impl FnMut(&[T]) -> bool,
) -> Vec<T> {
    let mut needed: Vec<T> = Vec::new();
    while !items.is_empty() && !budget.is_spent() {
        let suffices = |length: usize| enough(&[&items[..length], &needed].concat());
        let length = shortest_prefix(items.len(), suffices);
        items.truncate(length);
        if let Some(last) = items.pop() {
            needed.insert(0, last);
        }
    }
    [items, needed].concat()
}

/// The least length that `suffices`, given that `whole` does.
fn shortest_prefix(whole: usize, mut suffices: impl FnMut(usize) -> bool) -> usize {
    // Needed items tend to stand together, so the search gallops back from the end before it bisects.
    let mut long_enough = whole;
    let mut stride = 1;
    let mut too_short = loop {
        let length = long_enough.saturating_sub(stride);
        if !suffices(length) {
            break length;
        }
        if length == 0 {
            return 0;
        }
        long_enough = length;
        stride *= 2;
    };
    while long_enough - too_short > 1 {
        let middle = usize::midpoint(long_enough, too_short);
        if suffices(middle) {
            long_enough = middle;
        } else {
            too_short = middle;
        }
    }
    long_enough
}
