//! Looks for a model by case split, for rules that leave choices.
//!
//! The solver proposes a graph over the witnesses' elements. Each rule that the proposal violates at some match adds
//! a clause for that match, and so on, until a proposal is a model or none is left. Every clause is true of every
//! model, so the latter is a proof.
//!
//! An `EXISTS` is a literal. If it is false and the graph has a match for it, a clause makes it true. If it is true
//! and the graph has none, it gets elements of its own: that is the restricted chase. Where that does not end in time,
//! further attempts make the elements beyond some depth coincide, to close a finite model.
//!
//! From the bottom up:
//!
//! - `network`, `differences` and `solver` decide clauses and bounds `x - y <= c`.
//! - `scale`, `linear` and `values` put values on the number line, and `decode` reads them off it.
//! - `functions` and `distances` add what is known of SQL that is not looked into.
//! - `universe` holds the elements, and `encode` and `existential` turn conditions on them into literals.
//! - `attempt` runs the loop above. `realize` looks for real values where the solver's do not fit.
//! - `obstacle` says what stopped it, if it finds no answer.

mod attempt;
mod decode;
mod differences;
mod distances;
mod encode;
mod existential;
mod functions;
mod linear;
mod network;
mod obstacle;
mod realize;
mod scale;
mod solver;
mod universe;
mod values;

use attempt::{Attempt, Question, Reach};
pub(super) use attempt::{Conclusion, Refutation};
pub(super) use scale::Scale;
use values::Instants;

use super::effort::{Closing, Effort, Likeness};
use super::interpretation::Interpretation;
use super::theory::{ALL_RULES, Active, Theory, Witness};

const FEW_RULES: usize = 20;

/// With `explains`, a refutation has no needless steps.
pub(super) fn search(
    effort: &Effort,
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    explains: bool,
) -> Conclusion {
    let question = Question::new(effort, theory, active, witnesses);
    let conclusion = chase_or_close(question, explains);
    let vocabulary = theory.context.vocabulary;
    let may_need_dates = vocabulary.has_instants && vocabulary.allows_dates;
    if !(may_need_dates && matches!(conclusion, Conclusion::Unknown(_))) {
        return conclusion;
    }
    // The instants that were chosen may be no dates. That no dates will do refutes nothing, as timestamps might.
    let with_dates = Question {
        instants: Instants::WholeDays,
        ..question
    };
    match chase_or_close(with_dates, false) {
        model @ Conclusion::Model(_) => model,
        Conclusion::Refuted(_) | Conclusion::Unknown(_) => conclusion,
    }
}

/// A model in which even the witnesses share the elements that are alike.
pub(super) fn folded_model(
    effort: &Effort,
    theory: &Theory,
    witnesses: &[Witness],
    likeness: Likeness,
) -> Option<Interpretation> {
    let question = Question::new(effort, theory, ALL_RULES, witnesses);
    match attempt(question, Reach::Closed(Closing::Shared(0, likeness))).conclusion? {
        Conclusion::Model(model) => Some(model),
        Conclusion::Refuted(_) | Conclusion::Unknown(_) => None,
    }
}

struct Ending {
    /// `None` if the attempt met one of its limits.
    conclusion: Option<Conclusion>,
    has_added_elements: bool,
}

fn attempt(question: Question, reach: Reach) -> Ending {
    let ration = question.theory.ration(question.effort, question.witnesses);
    let rationed = Question {
        theory: &question.theory.under(&ration),
        ..question
    };
    let mut attempt = Attempt::new(rationed, reach);
    Ending {
        conclusion: attempt.run(),
        has_added_elements: attempt.has_added_elements(),
    }
}

/// Chases as deep as the effort allows, and then tries its ways to close a model.
fn chase_or_close(question: Question, explains: bool) -> Conclusion {
    let Question { theory, effort, .. } = question;
    let reach = match theory.cycle() {
        None => Reach::Whole,
        Some(_) => Reach::Depth(effort.depth),
    };
    let chased = attempt(question, reach);
    match chased.conclusion {
        // Few attempts end in a refutation, so only those pay for finding out which steps it needs.
        Some(first @ Conclusion::Refuted(_)) if explains => {
            let explaining = Question {
                explains,
                ..question
            };
            return match Attempt::new(explaining, reach).run() {
                Some(shorter @ Conclusion::Refuted(_)) => shorter,
                Some(Conclusion::Model(_) | Conclusion::Unknown(_)) | None => first,
            };
        }
        Some(conclusion) => return conclusion,
        None => {}
    }
    let mut why_unrealized = None;
    if chased.has_added_elements {
        // Among few rules the solver is quick to find the smallest model, which is the easiest to read.
        let is_small = effort.level == 0 && theory.rules.len() <= FEW_RULES;
        let smallest = is_small.then_some(&Closing::Chosen(1));
        for &closing in smallest.into_iter().chain(effort.closings) {
            // Closing assumes more than the rules say, so only a model counts.
            match attempt(question, Reach::Closed(closing)).conclusion {
                Some(model @ Conclusion::Model(_)) => return model,
                Some(Conclusion::Unknown(reason)) => why_unrealized = Some(reason),
                Some(Conclusion::Refuted(_)) | None => {}
            }
        }
    }
    Conclusion::Unknown(why_unrealized.unwrap_or_else(|| obstacle::unfinished(theory, effort)))
}
