//! The record of a chase: where it starts, what it aims at, and its steps. It can be replayed with some left out.

use foldhash::HashMap;

use super::classes::{Clash, Classes};
use crate::reason::logic::{Literal, RuleId};
use crate::reason::matcher::Id;
use crate::reason::theory::{Context, Demand, Theory, Witness, minimal};

/// A rule, and the match at which it is applied.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub rule: RuleId,
    pub binding: Vec<Id>,
}

/// How the patterns of the witnesses are put together.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Layout {
    /// Side by side: the canonical graph.
    Apart,
    /// Elements with the same labels and ends are one. A clash then refutes nothing but this layout.
    Folded,
}

pub(crate) struct Derivation {
    /// The witnesses, with what is given of them.
    pub(super) start: Classes,
    /// The match of each witness.
    pub witnesses: Vec<Vec<Id>>,
    /// The conclusion that should be violated. A witness that demands a violation is the only one.
    goal: Option<Vec<Literal>>,
    pub steps: Vec<Step>,
    /// What the steps lead to, unless it is the goal. Set by [`Self::minimize`].
    pub clash: Option<Clash>,
}

impl Derivation {
    /// One without steps. `None` if a witness is no GED.
    pub(super) fn new(context: Context, witnesses: &[Witness], layout: Layout) -> Option<Self> {
        let mut start = Classes::new(context.multi_label);
        let mut shared = HashMap::default();
        let mut bindings = Vec::new();
        let mut goal = None;
        for Witness { rule, demand } in witnesses {
            // A date may equal two different texts, which the chase would take for a clash.
            if context.vocabulary.reads_texts {
                return None;
            }
            let ged = rule.ged.as_ref()?;
            let binding = match layout {
                Layout::Apart => start.add(&rule.pattern, rule.width),
                Layout::Folded => start.fold(&rule.pattern, rule.width, &mut shared),
            };
            let given = match demand {
                Demand::Pattern => &ged.premise[..ged.inline],
                Demand::Premise | Demand::Violation => &ged.premise[..],
            };
            start.enforce_all(given, &binding);
            goal = (*demand == Demand::Violation).then(|| ged.conclusion.clone());
            bindings.push(binding);
        }
        Some(Self {
            start,
            witnesses: bindings,
            goal,
            steps: vec![],
            clash: None,
        })
    }

    /// Whether `classes` have a clash, or satisfy what should be violated.
    pub(super) fn is_refuted_by(&self, classes: &Classes) -> bool {
        let holds = |goal: &[Literal]| classes.all_hold(goal, &self.witnesses[0]);
        classes.clash.is_some() || self.goal.as_deref().is_some_and(holds)
    }

    /// Drops the steps that are not needed.
    pub fn minimize(&mut self, theory: &Theory) {
        let refute = |steps: &[&Step]| self.is_refuted_by(&self.replay(theory, steps));
        let needed = minimal(self.steps.iter().collect(), theory.context.budget, refute);
        self.clash = self.replay(theory, &needed).clash;
        self.steps = needed.into_iter().cloned().collect();
    }

    /// Takes `steps` from the start. One that depends on a step that was left out does nothing.
    fn replay(&self, theory: &Theory, steps: &[&Step]) -> Classes {
        let mut classes = self.start.clone();
        for Step { rule, binding } in steps {
            let rule = theory.rule(*rule);
            if let Some(ged) = &rule.ged
                && classes.all_hold(&ged.premise, binding)
                && classes.is_match(&rule.pattern, binding)
            {
                classes.enforce_all(&ged.conclusion, binding);
            }
        }
        classes
    }
}
