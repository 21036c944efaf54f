//! Tries the smallest model first.
//!
//! Side by side, the patterns of many rules make a graph as large as the rules, and each rule matches all over it, so
//! the chase takes quadratic time. Folded onto one node for each label they make a small graph that still has every
//! witness. If its chase ends in a model, the rules are satisfiable. A clash proves nothing: the fold may be its cause.
//!
//! With `EXISTS` the chase of a pattern may never end, while that of the fold always does.

use itertools::iproduct;

use super::chase::{self, Ending, Layout};
use super::effort::Likeness;
use super::interpretation::Interpretation;
use super::search;
use super::theory::{ALL_RULES, Theory, Witness};

const CHEAP_EFFORTS: usize = 3;

/// Fewer GEDs are quick to chase side by side, and their model is easier to read that way.
pub(super) const LEAST_WITNESSES: usize = 100;

/// A pattern with labels has one match in the fold, but one without may have very many. So matching is given up
/// after this many steps for each rule.
const STEPS_PER_RULE: usize = 256;

/// A model for rules of any kind in which the witnesses share their elements, if the theory's efforts find one.
pub(super) fn searched(theory: &Theory, witnesses: &[Witness]) -> Option<Interpretation> {
    let efforts = theory.context.efforts.iter();
    // Where the cheap efforts fail, the fold is likely the cause, and time is better spent on the patterns apart.
    let cheap = efforts.filter(|effort| effort.level < CHEAP_EFFORTS);
    iproduct!(cheap, [Likeness::Labels, Likeness::Stripes])
        .find_map(|(effort, likeness)| search::folded_model(effort, theory, witnesses, likeness))
}

/// The same for GEDs, by the chase.
pub(super) fn chased(theory: &Theory, witnesses: &[Witness]) -> Option<Interpretation> {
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
