//! Whether some graph obeys all the rules and has a witness for each.
//!
//! Where no rule looks beyond one component, the disjoint union of models is a model. So each witness is settled
//! alone, the large ones first, and a pattern that already has a match in some model needs no model for itself.

use std::cmp::Reverse;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;
use rayon::prelude::*;

use super::interpretation::Interpretation;
use super::logic::{Compiled, Formula, RuleId};
use super::model::Model;
use super::settle::{Argument, Outcome, Purpose, settle};
use super::theory::{ALL_RULES, Demand, Theory, Witness, minimal, rule_names};
use super::verdict::{Answer, Question, Verdict};
use super::{Witness as WitnessMode, evidence, fold};

/// How many witnesses are settled side by side before those that their models cover are struck off.
const WAVE: usize = 256;
/// Witnesses differ much in cost, so a thread takes only a few at a time.
const MOST_PER_TASK: usize = 8;

enum Satisfied<'a> {
    /// Graphs whose disjoint union is a model.
    Yes(Vec<Interpretation>),
    No(Conflict<'a>),
    Unknown(String),
}

/// Witnesses that no model has, and why.
struct Conflict<'a> {
    witnesses: Vec<Witness<'a>>,
    argument: Argument,
}

pub(super) fn satisfiable(theory: &Theory, mode: WitnessMode) -> Verdict {
    match satisfy(theory, mode, Purpose::Decide) {
        Satisfied::Yes(parts) => verdict_with_model(theory, parts),
        Satisfied::No(conflict) => verdict_with_conflict(theory, mode, &conflict),
        Satisfied::Unknown(reason) => verdict(Answer::Unknown, reason),
    }
}

fn satisfy<'a>(theory: &Theory<'a>, mode: WitnessMode, purpose: Purpose) -> Satisfied<'a> {
    let mut wanted = rules_to_witness(theory, mode);
    let mut models = Vec::new();
    if let Some((folded, unfolded)) = fold_geds(theory, mode, &wanted) {
        models.push(folded);
        wanted = unfolded;
    }
    wanted.sort_by_cached_key(|&id| Reverse(theory.rule(id).pattern.elements.len()));

    let mut has_match = vec![false; theory.index.shape_count()];
    let mut first_unknown = None;
    let mut pending = wanted.into_iter().peekable();
    while pending.peek().is_some() {
        // One shape is the whole pattern: a theory with a disconnected pattern is not local, and has only one wave.
        let is_covered = |id: RuleId| {
            let shape = theory.index.parts(id)[0];
            is_bare(witness_for(theory, mode, id)) && has_match[shape.0]
        };
        let uncovered = pending.by_ref().filter(|&id| !is_covered(id));
        let uncovered = uncovered.map(|id| witness_for(theory, mode, id));
        let groups = if theory.is_local {
            uncovered.take(WAVE).map(|witness| vec![witness]).collect()
        } else {
            vec![uncovered.collect_vec()]
        };
        let outcomes = settle_until_conflict(theory, &groups, purpose);
        for (outcome, witnesses) in outcomes.into_iter().zip(groups) {
            match outcome {
                Outcome::Model { model, matched } => {
                    for shape in matched {
                        has_match[shape.0] = true;
                    }
                    models.push(model);
                }
                Outcome::Refuted(argument) => {
                    return Satisfied::No(Conflict {
                        witnesses,
                        argument,
                    });
                }
                // Another witness may still be refuted, which would settle the question.
                Outcome::Unknown(reason) => first_unknown = first_unknown.or(Some(reason)),
            }
        }
        if theory.context.budget.was_spent() {
            return Satisfied::Unknown(theory.context.budget.reason());
        }
    }
    match first_unknown {
        Some(reason) => Satisfied::Unknown(reason),
        None => Satisfied::Yes(models),
    }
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
    rule.inline.conjuncts().is_empty()
        && (demand == Demand::Pattern || matches!(rule.premise, Formula::Constant(true)))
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
    let model = fold::model(theory, &witnesses.collect_vec())?;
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

fn verdict_with_model(theory: &Theory, parts: Vec<Interpretation>) -> Verdict {
    let Some(model) = Model::of(theory, parts, None) else {
        let reason =
            "the models of the patterns need one property to have two types of number, or of date";
        return verdict(Answer::Unknown, reason);
    };
    let reason = "a graph obeys every rule and has a witness for each";
    Verdict {
        model: Some(model),
        ..verdict(Answer::Yes, reason)
    }
}

fn verdict_with_conflict(theory: &Theory, mode: WitnessMode, conflict: &Conflict) -> Verdict {
    let rules = conflicting_rules(theory, mode, conflict);
    let core = theory.only(&rules);
    // If the time runs out before those rules are refuted alone, the first argument has to do.
    let steps = match satisfy(&core, mode, Purpose::Explain) {
        Satisfied::No(shorter) => evidence::narrate(&core, &shorter.witnesses, &shorter.argument),
        Satisfied::Yes(_) | Satisfied::Unknown(_) => {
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
    let is_conflict = |rules: &[&Compiled]| {
        let satisfied = satisfy(&theory.only(rules), mode, Purpose::Decide);
        matches!(satisfied, Satisfied::No(_))
    };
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
