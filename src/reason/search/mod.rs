//! Looks for a model by case split, for rules that leave choices.
//!
//! The solver proposes a graph over the witnesses' elements. Each rule that the proposal violates at some match adds
//! a clause for that match, and so on, until a proposal is a model or none is left. Every clause is true of every
//! model, so the latter is a proof.
//!
//! An `EXISTS` is a literal. If it is false and the graph has a match for it, a clause makes it true. If it is true
//! and the graph has none, it gets elements of its own: that is the restricted chase. Where that may never end, a
//! second search makes the elements beyond some depth coincide with earlier ones, to close a finite model.

mod differences;
mod encode;
mod functions;
mod realize;
mod solver;
mod universe;
mod values;

use std::ops::ControlFlow;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use functions::Applications;
use indexmap::IndexMap;
use itertools::Itertools;
use solver::{Lit, Solver};
use universe::Universe;
pub(super) use values::Scale;
use values::{Unknown, Values};

use super::chase::Step;
use super::interpretation::Interpretation;
use super::logic::{RuleId, Target};
use super::matcher::Id;
use super::theory::{Active, Demand, Theory, Witness, minimal};
use crate::rule::termination;
use crate::rule::{Element, Rule, VarId};

/// The depth of the chase, and the depth at which models are closed, in each attempt on rules that may never end.
const ATTEMPTS: [(usize, usize); 5] = [(2, 1), (4, 2), (8, 3), (16, 5), (64, 9)];
/// How many elements the chase may add in one such attempt.
const MOST_ADDED: usize = 1500;
/// How many variables the solver may get in one such attempt, for each witness.
const MOST_VARIABLES: usize = 40_000;
/// How hard one attempt to close a model, or to drop one step of an explanation, may be.
const MOST_CONFLICTS: u64 = 20_000;
/// How many violations of one proposal are turned into clauses.
const MOST_PER_ROUND: usize = 20_000;

pub(super) enum Finding {
    Model(Interpretation),
    Refuted(Refutation),
    Unknown(String),
}

pub(super) struct Refutation {
    /// The matches at which rules were applied.
    pub steps: Vec<Step>,
    pub witnesses: Vec<Vec<Id>>,
    /// The elements that an `EXISTS` asked for, with the rule and variable that they come from.
    pub made: Vec<(Id, Arc<Rule>, VarId)>,
}

#[derive(Clone, Copy)]
enum Reach {
    Whole,
    /// Give up rather than go deeper.
    Depth(usize),
    /// Nodes this deep are earlier nodes.
    FoldedAt(usize),
}

/// An `EXISTS` at a binding of its outer variables.
struct Demanded<'a> {
    target: Arc<Target>,
    holds: Lit,
    /// It has elements of its own.
    is_made: bool,
    origin: Option<&'a Arc<Rule>>,
}

struct Search<'a> {
    theory: &'a Theory<'a>,
    universe: Universe<'a>,
    applications: Applications,
    demanded: IndexMap<(*const Target, Vec<Id>), Demanded<'a>, foldhash::fast::FixedState>,
    truths: HashMap<[Lit; 2], Unknown>,
    applied: HashSet<(RuleId, Vec<Id>)>,
    refutation: Refutation,
    /// When explaining, the assumption under which each step is in force.
    switches: Option<Vec<Lit>>,
    /// The rule being encoded.
    origin: Option<&'a Arc<Rule>>,
}

/// With `explains`, a refutation has no needless steps.
pub(super) fn search(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    explains: bool,
) -> Finding {
    let (context, finding) = (
        theory.context,
        deepen(theory, |reach| {
            Search::new(theory, witnesses, explains, false).run(active, witnesses, reach)
        }),
    );
    let may_need_dates = context.vocabulary.has_instants && context.vocabulary.allows_dates;
    if !(may_need_dates && matches!(finding, Finding::Unknown(_))) {
        return finding;
    }
    // The instants that were chosen may be no dates. That no dates will do refutes nothing, as timestamps might.
    match deepen(theory, |reach| {
        Search::new(theory, witnesses, false, true).run(active, witnesses, reach)
    }) {
        model @ Finding::Model(_) => model,
        _ => finding,
    }
}

/// Makes one `attempt` where the chase is sure to end, and otherwise ever deeper ones.
fn deepen(theory: &Theory, attempt: impl Fn(Reach) -> Option<Finding>) -> Finding {
    let budget = theory.context.budget;
    let cycle = || termination::cycle(theory.rules.iter().map(|rule| rule.rule.as_ref()));
    if *theory.terminates.get_or_init(|| cycle().is_none()) {
        return attempt(Reach::Whole).unwrap_or_else(|| Finding::Unknown(budget.reason()));
    }
    let mut unrealized = None;
    for (depth, folded_at) in ATTEMPTS {
        match attempt(Reach::Depth(depth)) {
            Some(Finding::Unknown(reason)) => return Finding::Unknown(reason),
            Some(certain) => return certain,
            None => {}
        }
        match attempt(Reach::FoldedAt(folded_at)) {
            Some(model @ Finding::Model(_)) => return model,
            Some(Finding::Unknown(reason)) => unrealized = Some(reason),
            _ if budget.is_spent() => return Finding::Unknown(budget.reason()),
            _ => {}
        }
    }
    let (depth, folded_at) = ATTEMPTS[ATTEMPTS.len() - 1];
    Finding::Unknown(unrealized.unwrap_or_else(|| {
        format!(
            "the chase did not end within its budget of depth {depth} and {MOST_ADDED} new elements, and no finite model \
             closes within depth {folded_at}; {}",
            cycle().map(|cycle| cycle.to_string()).unwrap_or_default()
        )
    }))
}

impl<'a> Search<'a> {
    fn new(
        theory: &'a Theory<'a>,
        witnesses: &[Witness<'a>],
        explains: bool,
        whole_days: bool,
    ) -> Self {
        let context = theory.context;
        let values = Values::new(
            Solver::new(context.budget),
            context.scale,
            context.vocabulary,
            whole_days,
        );
        let mut search = Self {
            theory,
            universe: Universe::new(values, context.vocabulary.multi_label),
            applications: Applications::default(),
            demanded: IndexMap::default(),
            truths: HashMap::default(),
            applied: HashSet::default(),
            refutation: Refutation {
                steps: vec![],
                witnesses: vec![],
                made: vec![],
            },
            switches: explains.then(Vec::new),
            origin: None,
        };
        for Witness { rule, demand } in witnesses {
            let (mut binding, truth) = (
                vec![Id::NONE; rule.rule.variables.list.len()],
                search.solver().truth,
            );
            search.origin = Some(&rule.rule);
            search
                .universe
                .add(&rule.pattern, &[], &mut binding, truth, 0);
            let mut facts = vec![
                search.universe.is_match(&rule.pattern, &binding),
                search.formula(&rule.inline, &binding),
            ];
            facts.extend(
                (*demand != Demand::Pattern).then(|| search.formula(&rule.premise, &binding)),
            );
            facts.extend(
                (*demand == Demand::Violation)
                    .then(|| !search.formula(&rule.requirement, &binding)),
            );
            facts
                .into_iter()
                .for_each(|fact| search.solver().clause([fact]));
            search.refutation.witnesses.push(binding);
        }
        search
    }

    fn solver(&mut self) -> &mut Solver {
        &mut self.universe.values.solver
    }

    /// `None` if it ran out of reach, conflicts or time.
    fn run(mut self, active: Active, witnesses: &[Witness], reach: Reach) -> Option<Finding> {
        let (context, most_elements) = (self.theory.context, self.universe.len() + MOST_ADDED);
        if let Reach::FoldedAt(_) = reach {
            self.solver().limit_conflicts(MOST_CONFLICTS);
        }
        loop {
            let switches = self.switches.clone().unwrap_or_default();
            let is_too_large = !matches!(reach, Reach::Whole)
                && self.solver().len() > MOST_VARIABLES * witnesses.len().max(1);
            if context.budget.is_spent() || is_too_large {
                return None;
            } else if !self.solver().solve(&switches)? {
                return Some(Finding::Refuted(self.refuted()));
            }
            self.universe.settle_equalities();
            self.universe.values.confine();
            self.universe.values.round_days();
            if self.solver().is_stale {
                continue;
            }
            let solution = self.universe.values.solution();
            let mut proposal = self
                .universe
                .interpret(&solution, &self.refutation.witnesses);
            proposal.storage.dates = context.vocabulary.allows_dates;
            if !self.applications.is_empty() {
                self.applications
                    .settle(&mut self.universe.values, &solution, context);
            }
            self.apply_rules(active, &proposal);
            let unmet = self.unmet_demands(&proposal);
            if self.solver().is_stale {
                continue;
            } else if unmet.is_empty() {
                return self.conclude(active, witnesses, proposal);
            }
            let depth = |at: &usize| {
                1 + self.demanded.keys()[*at]
                    .1
                    .iter()
                    .map(|&id| self.universe.depth(id))
                    .max()
                    .unwrap_or(0)
            };
            let reachable = unmet
                .iter()
                .map(|at| (*at, depth(at)))
                .filter(|(_, depth)| !matches!(reach, Reach::Depth(most) if *depth > most))
                .collect_vec();
            if reachable.is_empty()
                || !matches!(reach, Reach::Whole) && self.universe.len() > most_elements
            {
                return None;
            }
            reachable
                .into_iter()
                .for_each(|(at, depth)| self.make(at, depth, reach));
        }
    }

    /// Adds a clause for each violation. The real value of a function or of a sum of dates may differ from the
    /// solver's, so a rule that has one gets a clause for every match.
    fn apply_rules(&mut self, active: Active, proposal: &Interpretation) {
        let (theory, mut found) = (self.theory, Vec::new());
        let _ = proposal.evaluator(theory.context).each_violation(
            theory,
            active,
            &|rule| {
                !rule.functions.is_empty()
                    || rule.has_sums && theory.context.vocabulary.has_instants
            },
            &mut |rule, binding| {
                let key = theory
                    .rule(rule)
                    .pattern
                    .elements
                    .iter()
                    .map(|(var, _)| binding[var.0])
                    .collect();
                found.extend(self.applied.insert((rule, key)).then(|| Step {
                    rule,
                    binding: binding.to_vec(),
                }));
                if found.len() < MOST_PER_ROUND {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            },
        );
        self.solver().is_stale |= found.len() >= MOST_PER_ROUND;
        for step in found {
            let (rule, binding) = (theory.rule(step.rule), &step.binding);
            self.origin = Some(&rule.rule);
            let mut premises = vec![
                self.universe.is_match(&rule.pattern, binding),
                self.formula(&rule.inline, binding),
                self.formula(&rule.premise, binding),
            ];
            if let Some(switches) = &mut self.switches {
                switches.push(self.universe.values.solver.choice());
                premises.extend(switches.last());
            }
            let requirement = self.formula(&rule.requirement, binding);
            self.solver().implies(premises, requirement);
            self.refutation.steps.push(step);
        }
    }

    fn outer_binding(&self, at: usize, map: impl Fn(Id) -> Id) -> Vec<Id> {
        let mut binding = vec![
            Id::NONE;
            self.demanded[at]
                .origin
                .map_or(0, |rule| rule.variables.list.len())
        ];
        self.demanded[at]
            .target
            .outer
            .iter()
            .zip(&self.demanded.keys()[at].1)
            .for_each(|(var, id)| binding[var.0] = map(*id));
        binding
    }

    /// Ties each `EXISTS` to the matches that the proposal has for it, and returns those that hold without one.
    fn unmet_demands(&mut self, proposal: &Interpretation) -> Vec<usize> {
        let mut unmet = Vec::new();
        for at in 0..self.demanded.len() {
            let Demanded {
                holds,
                is_made,
                origin,
                ..
            } = self.demanded[at];
            let (target, outer) = (
                Arc::clone(&self.demanded[at].target),
                self.demanded.keys()[at].1.clone(),
            );
            let exist = outer
                .iter()
                .map(|&id| self.universe.exists(id))
                .collect_vec();
            if is_made && self.solver().value(holds)
                || !exist.iter().all(|exists| self.solver().value(*exists))
            {
                continue;
            }
            self.origin = origin;
            let mut roots = self.outer_binding(at, |id| self.universe.root(id));
            let is_met = target.plan.run(
                &proposal.graph,
                &proposal.graph.nodes,
                &mut roots,
                self.theory.context.budget,
                &mut |found| {
                    let mut binding = found.to_vec();
                    target
                        .outer
                        .iter()
                        .zip(&outer)
                        .for_each(|(var, id)| binding[var.0] = *id);
                    let parts = [
                        self.universe.is_match(&target.pattern, &binding),
                        self.formula(&target.condition, &binding),
                    ];
                    let is_match = self
                        .solver()
                        .and(parts.into_iter().chain(exist.iter().copied()));
                    if !(self.solver().value(!is_match)
                        || self.solver().value(holds) && self.solver().value(is_match))
                    {
                        self.solver().implies([is_match], holds);
                    }
                    if self.solver().value(is_match) {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                },
            );
            unmet.extend((is_met.is_continue() && self.solver().value(holds)).then_some(at));
        }
        unmet
    }

    /// Gives an `EXISTS` elements of its own, which exist where it holds.
    fn make(&mut self, at: usize, depth: usize, reach: Reach) {
        self.demanded[at].is_made = true;
        let (target, holds, mut binding) = (
            Arc::clone(&self.demanded[at].target),
            self.demanded[at].holds,
            self.outer_binding(at, |id| id),
        );
        self.origin = self.demanded[at].origin;
        for (var, rule) in self
            .universe
            .add(&target.pattern, &target.outer, &mut binding, holds, depth)
            .into_iter()
            .cartesian_product(self.origin)
        {
            // An edge between the deepest nodes is one deeper than they are.
            let slack = usize::from(rule.variables[var].element == Element::Edge);
            if let Reach::FoldedAt(limit) = reach
                && depth >= limit + slack
            {
                self.universe.fold(binding[var.0], limit + slack);
            }
            self.refutation
                .made
                .push((binding[var.0], Arc::clone(rule), var));
        }
        for fact in [
            self.universe.is_match(&target.pattern, &binding),
            self.formula(&target.condition, &binding),
        ] {
            self.solver().implies([holds], fact);
        }
        self.solver().is_stale = true;
    }

    /// The solver has nothing left to learn from the proposal, but the real functions and floats have the last word.
    fn conclude(
        &self,
        active: Active,
        witnesses: &[Witness],
        proposal: Interpretation,
    ) -> Option<Finding> {
        if let Some(model) = realize::realize(self.theory, active, witnesses, proposal) {
            let leaner = model
                .without_repeated_edges()
                .filter(|leaner| leaner.is_model(self.theory, active, witnesses));
            return Some(Finding::Model(leaner.unwrap_or(model)));
        }
        let context = self.theory.context;
        let rules = self
            .refutation
            .steps
            .iter()
            .map(|step| self.theory.rule(step.rule))
            .chain(witnesses.iter().map(|witness| witness.rule));
        let involved = rules
            .clone()
            .map(|rule| rule.rule.name())
            .unique()
            .take(4)
            .join("`, `");
        let applied = rules.flat_map(|rule| {
            rule.functions
                .iter()
                .map(move |function| (rule, &context.vocabulary.functions[function.index]))
        });
        let named = applied.map(|(rule, function)| match &function.kind {
            crate::rule::Kind::Call(name, _) if !context.functions.is_known(&name.text) => {
                format!(
                    "the unknown function `{name}` in rule `{}`",
                    rule.rule.name()
                )
            }
            crate::rule::Kind::Call(name, _) => format!("`{name}` in rule `{}`", rule.rule.name()),
            _ => format!("the SQL in rule `{}`", rule.rule.name()),
        });
        let construct = match named.unique().take(4).join(", ") {
            none if none.is_empty() && self.universe.values.is_exact() => {
                format!("the precision of numbers and dates in `{involved}`")
            }
            none if none.is_empty() => {
                format!("arithmetic in `{involved}` that is no difference of two values")
            }
            some => some,
        };
        let reason = format!(
            "no contradiction follows from what is known of {construct}, but no values were found that fit"
        );
        (!context.budget.was_spent()).then_some(Finding::Unknown(reason))
    }

    fn refuted(mut self) -> Refutation {
        if let Some(switches) = self.switches.take() {
            let (solver, budget) = (&mut self.universe.values.solver, self.theory.context.budget);
            let core = switches
                .iter()
                .copied()
                .enumerate()
                .filter(|(_, switch)| solver.was_needed(*switch))
                .collect();
            solver.limit_conflicts(MOST_CONFLICTS);
            let needed = minimal(core, budget, |steps| {
                solver.solve(&steps.iter().map(|(_, switch)| *switch).collect_vec()) == Some(false)
            });
            self.refutation.steps = needed
                .into_iter()
                .map(|(at, _)| self.refutation.steps[at].clone())
                .collect();
        }
        self.refutation
    }
}
