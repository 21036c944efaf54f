//! One run of the solver, from the witnesses to a model, a refutation or the end of its reach.

use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::HashSet;
use itertools::Itertools;

use super::encode::{Encoder, Scope};
use super::existential::Unmet;
use super::obstacle;
use super::realize::realize;
use super::solver::{Lit, Solved, Solver};
use super::values::Instants;
use crate::reason::chase::Step;
use crate::reason::effort::{Closing, Effort};
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, RuleId};
use crate::reason::matcher::Id;
use crate::reason::theory::{Active, Context, Demand, Theory, Witness, minimal};
use crate::rule::{Rule, VarId};

/// How many variables the solver may get for each witness and each element that the effort allows.
const VARIABLES_PER_ELEMENT: usize = 27;
/// Letting the solver choose where to close a model takes time quadratic in the elements.
const MOST_TO_CHOOSE_FROM: usize = 1500;
/// How hard it may be to drop the needless steps of an explanation.
const MOST_CONFLICTS: u64 = 20_000;
/// What a round costs for each element, in the steps of a ration.
const STEPS_PER_ELEMENT: usize = 100;
/// How many violations of one proposal are turned into clauses.
const MOST_PER_ROUND: usize = 20_000;

pub(crate) enum Conclusion {
    Model(Interpretation),
    Refuted(Refutation),
    Unknown(String),
}

#[derive(Default)]
pub(crate) struct Refutation {
    /// The matches at which rules were applied.
    pub steps: Vec<Step>,
    pub witnesses: Vec<Vec<Id>>,
    /// The elements that an `EXISTS` asked for, with the rule and variable that they come from.
    pub made: Vec<(Id, Arc<Rule>, VarId)>,
}

/// Whether some graph obeys the active rules and has the witnesses.
#[derive(Clone, Copy)]
pub(super) struct Question<'a> {
    pub effort: &'a Effort,
    pub theory: &'a Theory<'a>,
    pub active: Active<'a>,
    pub witnesses: &'a [Witness<'a>],
    /// A refutation must have no needless steps.
    pub explains: bool,
    pub instants: Instants,
}

impl<'a> Question<'a> {
    pub fn new(
        effort: &'a Effort,
        theory: &'a Theory<'a>,
        active: Active<'a>,
        witnesses: &'a [Witness<'a>],
    ) -> Self {
        Self {
            effort,
            theory,
            active,
            witnesses,
            explains: false,
            instants: Instants::Any,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// The chase is sure to end.
    Whole,
    /// Give up rather than go deeper.
    Depth(usize),
    Closed(Closing),
}

impl Reach {
    fn closing(self) -> Option<Closing> {
        match self {
            Self::Closed(closing) => Some(closing),
            Self::Whole | Self::Depth(_) => None,
        }
    }
}

/// What came of asking the solver once.
enum Round {
    /// There are new clauses or elements to take into account.
    Refined,
    /// The solver has nothing left to learn from this proposal.
    Stable(Interpretation),
    Refuted,
    /// It ran out of reach, conflicts or time.
    GaveUp,
}

pub(super) struct Attempt<'a> {
    question: Question<'a>,
    reach: Reach,
    /// How many elements it may add. Without a limit on those, only time limits it.
    most_added: Option<usize>,
    encoder: Encoder<'a>,
    /// How many elements the witnesses have.
    initial_elements: usize,
    /// The rules and matches that have a clause.
    applied: HashSet<(RuleId, Vec<Id>)>,
    /// All that has been done, which is a refutation if the clauses turn out to have no solution.
    record: Refutation,
    /// When explaining, the assumption under which each step of the `record` is in force. Otherwise empty.
    switches: Vec<Lit>,
}

impl<'a> Attempt<'a> {
    pub fn new(question: Question<'a>, reach: Reach) -> Self {
        let mut encoder = Encoder::new(question.theory.context, question.instants);
        let witnesses = question
            .witnesses
            .iter()
            .map(|witness| add_witness(&mut encoder, witness, reach.closing()))
            .collect();
        let effort = question.effort;
        let most_added = match reach {
            Reach::Whole if effort.is_last() => None,
            Reach::Closed(Closing::Chosen(_)) => Some(MOST_TO_CHOOSE_FROM),
            _ => Some(effort.elements),
        };
        if reach.closing().is_some() || !effort.is_last() {
            encoder.solver().limit_conflicts(effort.conflicts);
        }
        Self {
            question,
            reach,
            most_added,
            initial_elements: encoder.universe.len(),
            encoder,
            applied: HashSet::default(),
            record: Refutation {
                witnesses,
                ..Refutation::default()
            },
            switches: vec![],
        }
    }

    /// `None` if it ran out of reach, conflicts or time.
    pub fn run(&mut self) -> Option<Conclusion> {
        loop {
            match self.round() {
                Round::Refined => {}
                Round::Stable(proposal) => return self.conclude(proposal),
                Round::Refuted => return Some(Conclusion::Refuted(self.take_refutation())),
                Round::GaveUp => return None,
            }
        }
    }

    pub fn has_added_elements(&self) -> bool {
        self.encoder.universe.len() > self.initial_elements
    }

    fn context(&self) -> Context<'a> {
        self.question.theory.context
    }

    fn solver(&mut self) -> &mut Solver {
        self.encoder.solver()
    }

    fn round(&mut self) -> Round {
        let context = self.context();
        let cost = STEPS_PER_ELEMENT * self.encoder.universe.len();
        if context.budget.is_spent_after(cost) || self.has_too_many_variables() {
            return Round::GaveUp;
        }
        match self.encoder.solver().solve(&self.switches) {
            Solved::Satisfiable => {}
            Solved::Unsatisfiable => return Round::Refuted,
            Solved::Stopped => return Round::GaveUp,
        }

        // The solution describes a graph only if it respects what equality and sorts mean.
        self.encoder.universe.settle_equalities();
        self.encoder.values().confine();
        self.encoder.values().round_days();
        if self.solver().is_stale {
            return Round::Refined;
        }

        let universe = &mut self.encoder.universe;
        let solution = universe.values.solution();
        let mut proposal = universe.proposal(&solution, &self.record.witnesses);
        proposal.storage.dates = context.vocabulary.allows_dates;
        self.encoder
            .applications
            .settle(&mut universe.values, &solution, context);
        self.apply_rules(&proposal);
        let unmet = self
            .encoder
            .unmet_existentials(&proposal.graph, context.budget);
        // Elements are added last, as another solution may do without them.
        if self.solver().is_stale {
            Round::Refined
        } else if unmet.is_empty() {
            Round::Stable(proposal)
        } else {
            self.add_elements(unmet)
        }
    }

    fn has_too_many_variables(&self) -> bool {
        let variables = self.encoder.universe.values.solver.variable_count();
        let per_element = VARIABLES_PER_ELEMENT * self.question.witnesses.len().max(1);
        self.most_added
            .is_some_and(|elements| variables > elements * per_element)
    }

    fn has_too_many_elements(&self) -> bool {
        let added = self.encoder.universe.len() - self.initial_elements;
        self.most_added.is_some_and(|most| added > most)
    }

    /// Adds a clause for each violation.
    fn apply_rules(&mut self, proposal: &Interpretation) {
        let steps = self.new_steps(proposal);
        // There may be more, so the proposal must not pass for a model.
        if steps.len() >= MOST_PER_ROUND {
            self.solver().is_stale = true;
        }
        for step in steps {
            self.add_clause(&step);
            self.record.steps.push(step);
        }
    }

    /// The matches in `proposal` that need a clause and have none.
    fn new_steps(&mut self, proposal: &Interpretation) -> Vec<Step> {
        let Question { theory, active, .. } = self.question;
        // The real value of a function or of a sum of dates may differ from the solver's, so a rule that has one gets
        // a clause for every match, violated or not.
        let needs_every_match = |rule: &Compiled| {
            !rule.functions.is_empty() || rule.has_sums && theory.context.vocabulary.has_instants
        };
        let mut steps = Vec::new();
        let mut collect = |rule: RuleId, binding: &[Id]| {
            let variables = theory.rule(rule).pattern.elements.iter();
            let matched = variables.map(|(var, _)| binding[var.0]).collect();
            if self.applied.insert((rule, matched)) {
                let binding = binding.to_vec();
                steps.push(Step { rule, binding });
            }
            if steps.len() < MOST_PER_ROUND {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        let evaluator = proposal.evaluator(theory.context);
        let _ = evaluator.each_violation(theory, active, &needs_every_match, &mut collect);
        steps
    }

    /// That the rule holds at the step's binding, if that is a match.
    fn add_clause(&mut self, step: &Step) {
        let rule = self.question.theory.rule(step.rule);
        let scope = Scope {
            rule: &rule.rule,
            binding: &step.binding,
        };
        let mut premises = vec![
            self.encoder.universe.is_match(&rule.pattern, &step.binding),
            self.encoder.formula(&rule.inline, scope),
            self.encoder.formula(&rule.premise, scope),
        ];
        if self.question.explains {
            let switch = self.solver().choice();
            self.switches.push(switch);
            premises.push(switch);
        }
        let requirement = self.encoder.formula(&rule.requirement, scope);
        self.solver().implies(premises, requirement);
    }

    /// Takes a step of the chase for each `EXISTS` that is within reach, the shallow ones first.
    fn add_elements(&mut self, mut unmet: Vec<Unmet>) -> Round {
        if let Reach::Depth(most) = self.reach {
            let shallowest = unmet.iter().map(|unmet| unmet.depth).min();
            unmet.retain(|unmet| Some(unmet.depth) == shallowest && unmet.depth <= most);
        }
        if unmet.is_empty() || self.has_too_many_elements() {
            return Round::GaveUp;
        }
        for unmet in unmet {
            let rule = self.encoder.existentials[unmet.at].rule;
            for (id, var) in self.encoder.make(&unmet, self.reach.closing()) {
                self.record.made.push((id, Arc::clone(rule), var));
            }
            if self.has_too_many_elements() {
                break;
            }
        }
        Round::Refined
    }

    /// The solver is content with the proposal, but the real functions and floats have the last word.
    fn conclude(&self, proposal: Interpretation) -> Option<Conclusion> {
        let Question {
            theory,
            active,
            witnesses,
            ..
        } = self.question;
        let rules = self.involved_rules();
        if let Some(model) = realize(self.question, &rules, proposal) {
            let leaner = model
                .without_repeated_edges()
                .filter(|leaner| leaner.is_model(theory, active, witnesses));
            return Some(Conclusion::Model(leaner.unwrap_or(model)));
        }
        if theory.context.budget.was_spent() {
            return None;
        }
        let is_exact = self.encoder.universe.values.is_exact();
        let reason = obstacle::no_values(theory.context, &rules, is_exact);
        Some(Conclusion::Unknown(reason))
    }

    /// The rules that have been applied, and those of the witnesses.
    fn involved_rules(&self) -> Vec<&'a Compiled> {
        let Question {
            theory, witnesses, ..
        } = self.question;
        let applied = self.record.steps.iter().map(|step| theory.rule(step.rule));
        let rules = applied.chain(witnesses.iter().map(|witness| witness.rule));
        rules.unique_by(|rule| std::ptr::from_ref(*rule)).collect()
    }

    fn take_refutation(&mut self) -> Refutation {
        if self.question.explains {
            self.record.steps = self.needed_steps();
        }
        std::mem::take(&mut self.record)
    }

    /// Starts from the steps that the solver used, and switches off all that it can do without.
    fn needed_steps(&mut self) -> Vec<Step> {
        let budget = self.context().budget;
        let (solver, switches) = (self.encoder.solver(), &self.switches);
        let used = switches
            .iter()
            .positions(|&switch| solver.was_needed(switch))
            .collect();
        solver.limit_conflicts(MOST_CONFLICTS);
        let needed = minimal(used, budget, |steps: &[usize]| {
            let switched_on = steps.iter().map(|&at| switches[at]).collect_vec();
            solver.solve(&switched_on) == Solved::Unsatisfiable
        });
        needed
            .into_iter()
            .map(|at| self.record.steps[at].clone())
            .collect()
    }
}

/// Adds elements that exist for certain and are what `witness` asks for, and returns its binding.
fn add_witness<'a>(
    encoder: &mut Encoder<'a>,
    witness: &Witness<'a>,
    closing: Option<Closing>,
) -> Vec<Id> {
    let rule = witness.rule;
    let mut binding = vec![Id::NONE; rule.rule.variables.list.len()];
    let always = encoder.solver().truth;
    let universe = &mut encoder.universe;
    if let Some(Closing::Shared(0, likeness)) = closing {
        universe.share(&rule.pattern, &[], &mut binding, likeness, 0);
    } else {
        universe.add(&rule.pattern, &[], &mut binding, always, 0);
    }
    let scope = Scope {
        rule: &rule.rule,
        binding: &binding,
    };
    let mut facts = vec![
        encoder.universe.is_match(&rule.pattern, &binding),
        encoder.formula(&rule.inline, scope),
    ];
    if witness.demand != Demand::Pattern {
        facts.push(encoder.formula(&rule.premise, scope));
    }
    if witness.demand == Demand::Violation {
        facts.push(!encoder.formula(&rule.requirement, scope));
    }
    for fact in facts {
        encoder.solver().clause([fact]);
    }
    binding
}
