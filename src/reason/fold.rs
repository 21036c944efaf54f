//! Tries the smallest model first.
//!
//! Side by side, the patterns of many rules make a graph as large as the rules, and each rule matches all over it, so
//! the chase takes quadratic time. Folded onto one node for each label they make a small graph that still has every
//! witness. If its chase ends in a model, the rules are satisfiable. A clash proves nothing: the fold may be its cause.

use super::chase::{self, Ending, Layout};
use super::interpretation::Interpretation;
use super::theory::{ALL_RULES, Theory, Witness};

/// Fewer patterns are quick to chase side by side, and their model is easier to read that way.
pub(super) const LEAST_WITNESSES: usize = 100;

/// A pattern with labels has one match in the fold, but one without may have very many. So matching is given up
/// after this many steps for each rule.
const STEPS_PER_RULE: usize = 256;

/// A model in which the witnesses share all elements that have the same labels and ends, if that is easy to find.
pub(super) fn model(theory: &Theory, witnesses: &[Witness]) -> Option<Interpretation> {
    let steps = STEPS_PER_RULE * theory.rules.len();
    let budget = theory.context.budget.rationed(steps);
    let theory = &theory.under(&budget);
    let ending = chase::chase(theory, ALL_RULES, witnesses, Layout::Folded)?;
    let Ending::Stable { mut model, .. } = ending else {
        return None;
    };
    model.settle_types(theory.context.vocabulary);
    let is_model = model.is_model(theory, ALL_RULES, witnesses);
    is_model.then_some(model)
}
