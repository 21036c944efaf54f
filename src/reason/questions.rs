//! Satisfiability and implication.

use itertools::Itertools;
use rayon::prelude::*;

use super::chase::{self, Derivation, Ending, Layout, Step};
use super::index::ShapeId;
use super::interpretation::Interpretation;
use super::logic::{Compiled, Formula, RuleId};
use super::matcher::Id;
use super::model::Model;
use super::search::{self, Finding, Refutation};
use super::theory::{Active, Demand, Theory, Witness, minimal};
use super::verdict::{Answer, Question, Verdict};
use super::{Witness as Mode, evidence, fold, proof};

pub(super) enum Outcome {
    /// With shapes that are known to have a match in it.
    Model(Interpretation, Vec<ShapeId>),
    Refuted(Argument),
    Unknown(String),
}

pub(super) enum Argument {
    Chase(Derivation),
    Cases(Refutation),
}

impl Argument {
    pub fn steps(&self) -> &[Step] {
        match self {
            Self::Chase(derivation) => &derivation.steps,
            Self::Cases(refutation) => &refutation.steps,
        }
    }

    pub fn witnesses(&self) -> &[Vec<Id>] {
        match self {
            Self::Chase(derivation) => &derivation.witnesses,
            Self::Cases(refutation) => &refutation.witnesses,
        }
    }

    pub fn rules(&self) -> Vec<RuleId> {
        self.steps()
            .iter()
            .map(|step| step.rule)
            .sorted()
            .dedup()
            .collect()
    }
}

/// Is there a graph with the witnesses that obeys the active rules?
///
/// The GEDs among the rules are chased first. That often settles it even where there are others.
pub(super) fn settle(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    explains: bool,
) -> Outcome {
    let out_of_time = || Outcome::Unknown(theory.context.budget.reason());
    if theory.context.budget.is_spent() {
        return out_of_time();
    }
    match chase::chase(theory, active, witnesses, Layout::Apart) {
        Some(Ending::Refuted(mut derivation)) => {
            derivation.minimize(theory);
            return Outcome::Refuted(Argument::Chase(derivation));
        }
        Some(Ending::Stable(mut model, matched)) => {
            model.settle_types(theory.context.vocabulary);
            if model.is_model(theory, active, witnesses) {
                return Outcome::Model(model, matched);
            }
        }
        Some(Ending::OutOfTime) => return out_of_time(),
        None => {}
    }
    match search::search(theory, active, witnesses, explains) {
        Finding::Model(model) => Outcome::Model(model, vec![]),
        Finding::Refuted(refutation) => Outcome::Refuted(Argument::Cases(refutation)),
        Finding::Unknown(reason) => Outcome::Unknown(reason),
    }
}

/// How many witnesses are settled side by side before those that their models cover are struck off.
const WAVE: usize = 256;

enum Satisfied<'a> {
    /// Graphs whose disjoint union is a model.
    Yes(Vec<Interpretation>),
    No(Vec<Witness<'a>>, Box<Argument>),
    Unknown(String),
}

/// Where no rule looks beyond one component, the disjoint union of models is a model. So each witness is settled on
/// its own, the large ones first, and a pattern that already has a match in some model needs none of its own.
fn satisfy<'a>(theory: &Theory<'a>, mode: Mode, explains: bool) -> Satisfied<'a> {
    let demand = if mode == Mode::Conditions {
        Demand::Premise
    } else {
        Demand::Pattern
    };
    let witness = |id: RuleId| Witness {
        rule: theory.rule(id),
        demand,
    };
    let is_bare = |id: RuleId| {
        let rule = theory.rule(id);
        rule.inline.conjuncts().is_empty()
            && (demand == Demand::Pattern || matches!(rule.premise, Formula::Constant(true)))
    };
    let wanted = theory
        .ids()
        .filter(|&id| mode == Mode::AllPatterns || !theory.rule(id).forbids());
    let mut seen = foldhash::HashSet::default();
    let mut wanted = wanted
        .filter(|&id| !is_bare(id) || seen.insert(theory.index.parts(id)))
        .collect_vec();
    let (mut models, mut unknown, mut covered) =
        (Vec::new(), None, vec![false; theory.index.shape_count()]);
    let (foldable, others): (Vec<RuleId>, _) = wanted
        .iter()
        .partition(|id| theory.rule(**id).ged.is_some());
    if foldable.len() >= fold::LEAST_WITNESSES
        && (theory.is_local || others.is_empty())
        && let Some(model) = fold::model(theory, &foldable.into_iter().map(witness).collect_vec())
    {
        models.push(model);
        wanted = others;
    }
    wanted.sort_by_cached_key(|&id| std::cmp::Reverse(theory.rule(id).pattern.elements.len()));
    let mut pending = wanted.into_iter().peekable();
    while pending.peek().is_some() {
        let uncovered = pending
            .by_ref()
            .filter(|&id| !(is_bare(id) && covered[theory.index.parts(id)[0].0]))
            .map(witness);
        let groups = if theory.is_local {
            uncovered.take(WAVE).map(|witness| vec![witness]).collect()
        } else {
            vec![uncovered.collect_vec()]
        };
        // A conflict stops the witnesses after it, but not those before, so the same one is found every time.
        let first_conflict = std::sync::atomic::AtomicUsize::new(usize::MAX);
        let outcomes = groups
            .par_iter()
            .enumerate()
            .with_max_len(8)
            .map(|(at, witnesses)| {
                use std::sync::atomic::Ordering::Relaxed;
                let outcome = (at < first_conflict.load(Relaxed))
                    .then(|| settle(theory, &|_| true, witnesses, explains))?;
                if let Outcome::Refuted(_) = outcome {
                    first_conflict.fetch_min(at, Relaxed);
                }
                Some(outcome)
            });
        for (outcome, witnesses) in outcomes
            .collect::<Vec<_>>()
            .into_iter()
            .flatten()
            .zip(groups)
        {
            match outcome {
                Outcome::Model(model, matched) => {
                    matched
                        .into_iter()
                        .for_each(|shape| covered[shape.0] = true);
                    models.push(model);
                }
                Outcome::Refuted(argument) => return Satisfied::No(witnesses, Box::new(argument)),
                Outcome::Unknown(reason) => unknown = unknown.or(Some(reason)),
            }
        }
        if theory.context.budget.was_spent() {
            return Satisfied::Unknown(theory.context.budget.reason());
        }
    }
    unknown.map_or(Satisfied::Yes(models), Satisfied::Unknown)
}

fn names(rules: &[&Compiled]) -> Vec<String> {
    rules
        .iter()
        .map(|rule| rule.rule.name().to_string())
        .collect()
}

pub(super) fn satisfiable(theory: &Theory, mode: Mode) -> Verdict {
    let verdict = |answer, reason: String| Verdict::new(Question::Satisfiable, answer, reason);
    let (witnesses, argument) = match satisfy(theory, mode, false) {
        Satisfied::No(witnesses, argument) => (witnesses, argument),
        Satisfied::Unknown(reason) => return verdict(Answer::Unknown, reason),
        Satisfied::Yes(parts) => {
            return match Model::of(theory, parts, &[]) {
                Some(model) => Verdict {
                    model: Some(model),
                    ..verdict(Answer::Yes, "a graph obeys every rule and has a witness for each".into())
                },
                None => verdict(
                    Answer::Unknown,
                    "the models of the patterns need one property to have two types of number, or of date".into(),
                ),
            };
        }
    };
    let is_conflict = |rules: &[&Compiled]| {
        matches!(satisfy(&theory.only(rules), mode, false), Satisfied::No(..))
    };
    let involved = |witnesses: &[Witness<'_>]| {
        let ids = witnesses
            .iter()
            .filter_map(|witness| theory.id_of(witness.rule))
            .chain(argument.rules());
        ids.sorted().dedup().map(|id| theory.rule(id)).collect_vec()
    };
    let touched = evidence::touched(&witnesses, &argument)
        .into_iter()
        .map(|(witness, _)| witness)
        .collect_vec();
    let suspects = Some(involved(&touched))
        .filter(|rules| is_conflict(rules))
        .unwrap_or_else(|| involved(&witnesses));
    let conflict = minimal(suspects, theory.context.budget, is_conflict);
    let core = theory.only(&conflict);
    let steps = match satisfy(&core, mode, true) {
        Satisfied::No(witnesses, argument) => evidence::narrate(&core, &witnesses, &argument),
        _ => evidence::narrate(theory, &witnesses, &argument),
    };
    let reason = match &conflict[..] {
        [only] => format!(
            "no graph obeys `{}` and has a witness for it",
            only.rule.name()
        ),
        all => format!(
            "no graph obeys these {} rules together and has a witness for each",
            all.len()
        ),
    };
    Verdict {
        rules: names(&conflict),
        steps,
        ..verdict(Answer::No, reason + unless_minimal(theory))
    }
}

fn unless_minimal(theory: &Theory) -> &'static str {
    if theory.context.budget.was_spent() {
        " (the time ran out while needless rules and steps were being dropped)"
    } else {
        ""
    }
}

/// The fewest rules of `argument` that are enough to refute the witness.
pub(super) fn premises<'a>(
    theory: &Theory<'a>,
    witness: &[Witness],
    argument: &Argument,
) -> Vec<&'a Compiled> {
    let is_enough = |rules: &[&Compiled]| {
        matches!(
            settle(&theory.only(rules), &|_| true, witness, false),
            Outcome::Refuted(_)
        )
    };
    minimal(
        argument
            .rules()
            .into_iter()
            .map(|id| theory.rule(id))
            .collect(),
        theory.context.budget,
        is_enough,
    )
}

pub(super) fn implies(theory: &Theory, goal: RuleId) -> Verdict {
    let (rule, name) = (theory.rule(goal), theory.rule(goal).rule.name());
    let verdict = |answer, reason: String| Verdict::new(Question::Implied, answer, reason);
    let (witness, others) = (
        [Witness {
            rule,
            demand: Demand::Violation,
        }],
        |id: RuleId| id != goal,
    );
    let argument = match settle(theory, &others, &witness, false) {
        Outcome::Refuted(argument) => argument,
        Outcome::Unknown(reason) => return verdict(Answer::Unknown, reason),
        Outcome::Model(model, _) => {
            let model = Model::of(theory, vec![model], &witness);
            return Verdict {
                model,
                ..verdict(
                    Answer::No,
                    format!("a graph obeys the other rules and violates `{name}`"),
                )
            };
        }
    };
    let used = premises(theory, &witness, &argument);
    let core = theory.only(&used);
    let (theory, argument) = match settle(&core, &|_| true, &witness, true) {
        Outcome::Refuted(shorter) => (&core, shorter),
        _ => (theory, argument),
    };
    let proof = match &argument {
        Argument::Chase(derivation) => match proof::prove(theory, rule, derivation) {
            Ok(lines) => Some(lines),
            Err(fault) => {
                return verdict(
                    Answer::Unknown,
                    format!("the chase says yes, but the checker rejects its proof: {fault}"),
                );
            }
        },
        Argument::Cases(_) => None,
    };
    let reason = match used.len() {
        0 => format!("`{name}` holds in every graph"),
        _ => format!("`{name}` follows from `{}`", names(&used).join("`, `")),
    };
    let steps = evidence::narrate(theory, &witness, &argument);
    Verdict {
        rules: names(&used),
        steps,
        proof,
        ..verdict(Answer::Yes, reason + unless_minimal(theory))
    }
}
