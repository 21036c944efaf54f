//! The rules that a question is asked under.

use std::ptr;
use std::sync::{Arc, OnceLock};

use super::budget::Budget;
use super::effort::{EFFORTS, Effort};
use super::index::Index;
use super::logic::{Compiled, RuleId, Vocabulary};
use super::opaque::Functions;
use super::search::Scale;
use crate::rule::termination::{self, Cycle};

/// What a ration of steps grows by for each rule and each witness, since even a quick look takes in all of them.
const STEPS_PER_RULE: usize = 2_000;

/// What every part of a run needs.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub vocabulary: &'a Vocabulary,
    pub scale: &'a Scale,
    pub functions: &'a Functions,
    pub budget: &'a Budget,
    /// The efforts to make at a question, in turn.
    pub efforts: &'static [Effort],
    /// An element may bear several labels.
    pub multi_label: bool,
}

/// Rules with their index. A [`RuleId`] is a place in `rules`, so it means nothing to another theory.
#[derive(Clone)]
pub(super) struct Theory<'a> {
    pub context: Context<'a>,
    pub rules: Arc<[&'a Compiled]>,
    pub index: Arc<Index>,
    /// No rule looks beyond one component of a graph, so components can be settled one by one.
    pub is_local: bool,
    /// Worked out only if a search needs to know.
    cycle: Arc<OnceLock<Option<Cycle>>>,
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
            rules: rules.into(),
            cycle: Arc::default(),
        }
    }

    pub fn rule(&self, id: RuleId) -> &'a Compiled {
        self.rules[id.0 as usize]
    }

    /// The theory of some of these rules, in their order.
    pub fn only(&self, rules: &[&'a Compiled]) -> Self {
        Self::new(self.context, rules.to_vec())
    }

    /// Why a search may go on making elements for ever, if it may.
    pub fn cycle(&self) -> Option<&Cycle> {
        let rules = self.rules.iter().map(|rule| rule.rule.as_ref());
        let cycle = self
            .cycle
            .get_or_init(|| termination::cycle_of_search(rules));
        cycle.as_ref()
    }

    fn with_context(&self, change: impl FnOnce(&mut Context<'a>)) -> Self {
        let mut theory = self.clone();
        change(&mut theory.context);
        theory
    }

    /// The same theory with another budget.
    pub fn under(&self, budget: &'a Budget) -> Self {
        self.with_context(|context| context.budget = budget)
    }

    /// The same theory, about the graphs that a check can read: those in which an element may bear several labels.
    pub fn with_several_labels(&self) -> Self {
        self.with_context(|context| context.multi_label = true)
    }

    pub fn with_efforts(&self, efforts: &'static [Effort]) -> Self {
        self.with_context(|context| context.efforts = efforts)
    }

    /// The theory with each of its efforts alone, for as long as there is time.
    pub fn rounds(&self) -> impl Iterator<Item = Self> {
        let efforts = self.context.efforts.chunks(1);
        efforts
            .take_while(|_| !self.context.budget.is_spent())
            .map(|effort| self.with_efforts(effort))
    }

    /// The theory of a round, with the efforts of the earlier rounds too. It is for questions that arise in that round.
    pub fn afresh(&self) -> Self {
        let reached = self.context.efforts.last().map_or(0, |effort| effort.level);
        self.with_efforts(&EFFORTS[..=reached])
    }

    /// The budget for one chase or search.
    pub fn ration(&self, effort: &Effort, witnesses: &[Witness]) -> Budget {
        let for_size = STEPS_PER_RULE * (self.rules.len() + witnesses.len());
        let steps = effort.steps.map(|steps| steps + for_size);
        self.context.budget.rationed(steps.unwrap_or(usize::MAX))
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
