//! Whether the other rules imply one: they do if no graph that obeys them has a violation of it.

use super::interpretation::Interpretation;
use super::logic::RuleId;
use super::model::Model;
use super::settle::{Argument, Outcome, Purpose, is_refuted, needed_rules, settle};
use super::theory::{ALL_RULES, Theory, Witness, rule_names};
use super::verdict::{Answer, Question, Verdict};
use super::{evidence, notes, proof};

pub(super) fn implies(theory: &Theory, goal: RuleId) -> Verdict {
    let violation = Witness::violation_of(theory.rule(goal));
    match settle(theory, &|id| id != goal, &[violation], Purpose::Explain) {
        Outcome::Refuted(argument) => verdict_with_proof(theory, violation, argument),
        Outcome::Model { model, .. } => verdict_with_counterexample(theory, violation, model),
        Outcome::Unknown(reason) => verdict(Answer::Unknown, reason),
    }
}

fn verdict(answer: Answer, reason: String) -> Verdict {
    Verdict::new(Question::Implied, answer, reason)
}

fn verdict_with_counterexample(
    theory: &Theory,
    violation: Witness,
    model: Interpretation,
) -> Verdict {
    let name = violation.rule.rule.name();
    let reason = format!("a graph obeys the other rules and violates `{name}`");
    Verdict {
        model: Model::of(theory, vec![model], Some(&violation)),
        notes: notes::on_model(theory),
        ..verdict(Answer::No, reason)
    }
}

fn verdict_with_proof(theory: &Theory, violation: Witness, argument: Argument) -> Verdict {
    let goal = violation.rule;
    let needed = needed_rules(theory, violation, &argument);
    let core = theory.only(&needed);
    // If the time runs out before the needed rules refute the violation alone, the first argument has to do. The rule
    // ids of an argument are those of the theory that it was found in.
    let (theory, argument) = match settle(&core, ALL_RULES, &[violation], Purpose::Explain) {
        Outcome::Refuted(shorter) => (&core, shorter),
        Outcome::Model { .. } | Outcome::Unknown(_) => (theory, argument),
    };
    let proof = match &argument {
        Argument::Chase(derivation) => match proof::prove(theory, goal, derivation) {
            Ok(lines) => Some(lines),
            Err(fault) => {
                let reason =
                    format!("the chase says yes, but the checker rejects its proof: {fault}");
                return verdict(Answer::Unknown, reason);
            }
        },
        Argument::Cases(_) => None,
    };
    let name = goal.rule.name();
    let rules = rule_names(&needed);
    let reason = if rules.is_empty() {
        format!("`{name}` holds in every graph")
    } else {
        format!("`{name}` follows from `{}`", rules.join("`, `"))
    };
    let steps = evidence::narrate(theory, &[violation], &argument);
    let caveat = evidence::caveat(theory.context.budget);
    let involved = [needed, vec![goal]].concat();
    Verdict {
        rules,
        notes: notes::on_proof(&core, &involved, |core| is_refuted(core, violation)),
        steps,
        proof,
        ..verdict(Answer::Yes, reason + caveat)
    }
}
