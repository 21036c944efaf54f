//! Whether some graph obeys all the rules and has a witness for each.
//!
//! Where no rule looks beyond one component, the disjoint union of models is a model. So each witness is settled
//! alone, the large ones first, and a pattern that already has a match in some model needs no model for itself.

use std::cmp::Reverse;
use std::mem;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;
use rayon::prelude::*;

use super::interpretation::Interpretation;
use super::logic::{Compiled, RuleId};
use super::model::Model;
use super::settle::{Argument, Outcome, Purpose, settle};
use super::theory::{ALL_RULES, Demand, Theory, Witness, minimal, rule_names};
use super::verdict::{Answer, Question, Verdict};
use super::{Witness as WitnessMode, evidence, fold, notes};

/// How many witnesses are settled side by side before those that their models cover are struck off.
const WAVE: usize = 256;
/// Witnesses differ much in cost, so a thread takes only a few at a time.
const MOST_PER_TASK: usize = 8;

enum Satisfied<'a> {
    /// Graphs whose disjoint union is a model.
    Yes(Vec<Interpretation>),
    No(Conflict<'a>),
}

/// Witnesses that no model has, and why.
struct Conflict<'a> {
    witnesses: Vec<Witness<'a>>,
    argument: Argument,
}

pub(super) fn satisfiable(theory: &Theory, mode: WitnessMode) -> Verdict {
    let mut inquiry = Inquiry::new(theory, mode);
    match inquiry.finish(theory, Purpose::Decide) {
        Some(satisfied) => verdict_of(theory, mode, satisfied),
        None => inquiry.give_up(theory),
    }
}

/// The question, as far as the rounds so far have got with it.
pub(super) struct Inquiry {
    mode: WitnessMode,
    /// The rules that still lack a witness, the large ones first.
    open: Vec<RuleId>,
    models: Vec<Interpretation>,
    /// For each shape, whether one of the `models` has a match of it.
    has_match: Vec<bool>,
    /// What stopped the last round.
    obstacle: Option<String>,
}

impl Inquiry {
    pub fn new(theory: &Theory, mode: WitnessMode) -> Self {
        let mut open = rules_to_witness(theory, mode);
        let mut models = Vec::new();
        if let Some((folded, unfolded)) = fold_geds(theory, mode, &open) {
            models.push(folded);
            open = unfolded;
        }
        open.sort_by_cached_key(|&id| Reverse(theory.rule(id).pattern.elements.len()));
        Self {
            mode,
            open,
            models,
            has_match: vec![false; theory.index.shape_count()],
            obstacle: None,
        }
    }

    /// The answer, if this `round` finds it.
    pub fn deepen(&mut self, round: &Theory) -> Option<Verdict> {
        let satisfied = self.advance(round, Purpose::Decide)?;
        Some(verdict_of(&round.afresh(), self.mode, satisfied))
    }

    pub fn give_up(&self, theory: &Theory) -> Verdict {
        let budget = theory.context.budget;
        let obstacle = self.obstacle.clone().filter(|_| !budget.was_spent());
        verdict(Answer::Unknown, obstacle.unwrap_or_else(|| budget.reason()))
    }

    fn finish<'a>(&mut self, theory: &Theory<'a>, purpose: Purpose) -> Option<Satisfied<'a>> {
        let mut rounds = theory.rounds();
        rounds.find_map(|round| self.advance(&round, purpose))
    }

    fn advance<'a>(&mut self, round: &Theory<'a>, purpose: Purpose) -> Option<Satisfied<'a>> {
        self.fold_open_witnesses(round);
        self.obstacle = None;
        let mut pending = mem::take(&mut self.open).into_iter().peekable();
        while pending.peek().is_some() {
            let groups = self.next_wave(round, &mut pending);
            let outcomes = settle_until_conflict(round, &groups, purpose);
            for (outcome, witnesses) in outcomes.into_iter().zip(groups) {
                match outcome {
                    Outcome::Model { model, matched } => {
                        for shape in matched {
                            self.has_match[shape.0] = true;
                        }
                        self.models.push(model);
                    }
                    Outcome::Refuted(argument) => {
                        return Some(Satisfied::No(Conflict {
                            witnesses,
                            argument,
                        }));
                    }
                    // Another witness may still be refuted, which would settle the question.
                    Outcome::Unknown(reason) => {
                        self.obstacle.get_or_insert(reason);
                        let rules = witnesses.iter().map(|witness| witness.rule);
                        self.open.extend(rules.filter_map(|rule| round.id_of(rule)));
                    }
                }
            }
        }
        let is_done = self.open.is_empty();
        is_done.then(|| Satisfied::Yes(mem::take(&mut self.models)))
    }

    /// GEDs alone are settled exactly, and many of them have been folded by the chase.
    fn fold_open_witnesses(&mut self, round: &Theory) {
        if self.open.is_empty() || round.rules.iter().all(|rule| rule.ged.is_some()) {
            return;
        }
        let open = self.open.iter();
        let witnesses = open.map(|&id| witness_for(round, self.mode, id));
        if let Some(model) = fold::searched(round, &witnesses.collect_vec()) {
            self.models.push(model);
            self.open.clear();
        }
    }

    /// The next of the `pending` witnesses that no model has yet, in groups that can be settled apart.
    fn next_wave<'a>(
        &self,
        round: &Theory<'a>,
        pending: impl Iterator<Item = RuleId>,
    ) -> Vec<Vec<Witness<'a>>> {
        let witness = |id: RuleId| witness_for(round, self.mode, id);
        if !round.is_local {
            return vec![pending.map(witness).collect()];
        }
        // In a local theory every pattern is connected, and so is one shape.
        let is_covered =
            |id: RuleId| is_bare(witness(id)) && self.has_match[round.index.parts(id)[0].0];
        let uncovered = pending.filter(|&id| !is_covered(id));
        uncovered.take(WAVE).map(|id| vec![witness(id)]).collect()
    }
}

fn satisfy<'a>(theory: &Theory<'a>, mode: WitnessMode, purpose: Purpose) -> Option<Satisfied<'a>> {
    Inquiry::new(theory, mode).finish(theory, purpose)
}

fn is_conflict(theory: &Theory, mode: WitnessMode) -> bool {
    matches!(
        satisfy(theory, mode, Purpose::Decide),
        Some(Satisfied::No(_))
    )
}

fn witness_for<'a>(theory: &Theory<'a>, mode: WitnessMode, id: RuleId) -> Witness<'a> {
    let demand = match mode {
        WitnessMode::Patterns | WitnessMode::AllPatterns => Demand::Pattern,
        WitnessMode::Conditions => Demand::Premise,
    };
    Witness {
        rule: theory.rule(id),
        demand,
    }
}

/// Whether it asks only for labels and edges, so that any match of its shapes will do.
fn is_bare(Witness { rule, demand }: Witness) -> bool {
    rule.inline.conjuncts().is_empty() && (demand == Demand::Pattern || !rule.is_conditional())
}

/// The rules that need a witness. Of those whose witnesses are bare and have the same shapes, the first stands for all.
fn rules_to_witness(theory: &Theory, mode: WitnessMode) -> Vec<RuleId> {
    let mut seen = foldhash::HashSet::default();
    theory
        .ids()
        .filter(|&id| mode == WitnessMode::AllPatterns || !theory.rule(id).forbids())
        .filter(|&id| {
            !is_bare(witness_for(theory, mode, id)) || seen.insert(theory.index.parts(id))
        })
        .collect()
}

/// A small model for the GEDs among `wanted`, if they are many and it is easy to find, and the rules that it leaves.
fn fold_geds(
    theory: &Theory,
    mode: WitnessMode,
    wanted: &[RuleId],
) -> Option<(Interpretation, Vec<RuleId>)> {
    let (geds, others): (Vec<RuleId>, Vec<RuleId>) = wanted
        .iter()
        .partition(|id| theory.rule(**id).ged.is_some());
    // The models of the others can be set beside the fold only if no rule would match across them.
    let can_stand_apart = theory.is_local || others.is_empty();
    if geds.len() < fold::LEAST_WITNESSES || !can_stand_apart {
        return None;
    }
    let witnesses = geds.into_iter().map(|id| witness_for(theory, mode, id));
    let model = fold::chased(theory, &witnesses.collect_vec())?;
    Some((model, others))
}

/// Settles each group in parallel. The outcomes are those of the groups in order, at least up to the first conflict.
///
/// A conflict stops the groups after it, but not those before, so the same one is found every time.
fn settle_until_conflict(
    theory: &Theory,
    groups: &[Vec<Witness>],
    purpose: Purpose,
) -> Vec<Outcome> {
    let first_conflict = AtomicUsize::new(usize::MAX);
    let outcomes: Vec<Option<Outcome>> = groups
        .par_iter()
        .enumerate()
        .with_max_len(MOST_PER_TASK)
        .map(|(at, witnesses)| {
            if at >= first_conflict.load(Relaxed) {
                return None;
            }
            let outcome = settle(theory, ALL_RULES, witnesses, purpose);
            if let Outcome::Refuted(_) = outcome {
                first_conflict.fetch_min(at, Relaxed);
            }
            Some(outcome)
        })
        .collect();
    outcomes.into_iter().while_some().collect()
}

fn verdict(answer: Answer, reason: impl Into<String>) -> Verdict {
    Verdict::new(Question::Satisfiable, answer, reason.into())
}

fn verdict_of(theory: &Theory, mode: WitnessMode, satisfied: Satisfied) -> Verdict {
    match satisfied {
        Satisfied::Yes(parts) => verdict_with_model(theory, mode, parts),
        Satisfied::No(conflict) => verdict_with_conflict(theory, mode, &conflict),
    }
}

fn verdict_with_model(theory: &Theory, mode: WitnessMode, parts: Vec<Interpretation>) -> Verdict {
    let Some(model) = Model::of(theory, parts, None) else {
        let reason =
            "the models of the patterns need one property to have two types of number, or of date";
        return verdict(Answer::Unknown, reason);
    };
    let is_in_doubt = |rule: &Compiled| {
        mode != WitnessMode::Conditions && rule.is_conditional() && !rule.forbids()
    };
    let evaluator = model.interpretation().evaluator(theory.context);
    let unfired = evaluator.unfired_rules(theory, is_in_doubt);
    let mut notes = notes::on_model(theory);
    if !theory.context.budget.was_spent() {
        notes.extend(notes::on_unfired_rules(theory, &unfired));
    }
    let reason = "a graph obeys every rule and has a witness for each";
    Verdict {
        model: Some(model),
        notes,
        unfired,
        ..verdict(Answer::Yes, reason)
    }
}

fn verdict_with_conflict(theory: &Theory, mode: WitnessMode, conflict: &Conflict) -> Verdict {
    let rules = conflicting_rules(theory, mode, conflict);
    let core = theory.only(&rules);
    // If the time runs out before those rules are refuted alone, the first argument has to do.
    let steps = match satisfy(&core, mode, Purpose::Explain) {
        Some(Satisfied::No(shorter)) => {
            evidence::narrate(&core, &shorter.witnesses, &shorter.argument)
        }
        Some(Satisfied::Yes(_)) | None => {
            evidence::narrate(theory, &conflict.witnesses, &conflict.argument)
        }
    };
    let reason = match &rules[..] {
        [only] => format!(
            "no graph obeys `{}` and has a witness for it",
            only.rule.name()
        ),
        all => format!(
            "no graph obeys these {} rules together and has a witness for each",
            all.len()
        ),
    };
    let caveat = evidence::caveat(theory.context.budget);
    Verdict {
        rules: rule_names(&rules),
        steps,
        notes: notes::on_proof(&core, &rules, |core| is_conflict(core, mode)),
        ..verdict(Answer::No, reason + caveat)
    }
}

/// Rules that are unsatisfiable together, and of which none can be dropped.
fn conflicting_rules<'a>(
    theory: &Theory<'a>,
    mode: WitnessMode,
    conflict: &Conflict,
) -> Vec<&'a Compiled> {
    let Conflict {
        witnesses,
        argument,
    } = conflict;
    let is_conflict = |rules: &[&Compiled]| is_conflict(&theory.only(rules), mode);
    let involved_rules = |witnesses: &[Witness]| {
        let witnessed = witnesses
            .iter()
            .filter_map(|witness| theory.id_of(witness.rule));
        let ids = witnessed.chain(argument.rules()).sorted().dedup();
        ids.map(|id| theory.rule(id)).collect_vec()
    };
    // The witnesses may be those of all the rules, so first try without the ones that no step touches.
    let touched = argument.touched(witnesses).into_iter();
    let mut suspects = involved_rules(&touched.map(|bound| bound.witness).collect_vec());
    if !is_conflict(&suspects) {
        suspects = involved_rules(witnesses);
    }
    minimal(suspects, theory.context.budget, is_conflict)
}
