//! Looks for a model by case split, for rules that leave choices.
//!
//! The solver proposes a graph over the witnesses' elements. Each rule that the proposal violates at some match adds
//! a clause for that match, and so on, until a proposal is a model or none is left. Every clause is true of every
//! model, so the latter is a proof.
//!
//! An `EXISTS` is a literal. If it is false and the graph has a match for it, a clause makes it true. If it is true
//! and the graph has none, it gets elements of its own: that is the restricted chase. Where that may never end, a
//! second search makes the elements beyond some depth coincide with earlier ones, to close a finite model.
//!
//! From the bottom up:
//!
//! - `network`, `differences` and `solver` decide clauses and bounds `x - y <= c`.
//! - `scale`, `linear` and `values` put values on the number line, and `decode` reads them off it.
//! - `functions` and `distances` add what is known of SQL that is not looked into.
//! - `universe` holds the elements, and `encode` and `existential` turn conditions on them into literals.
//! - `attempt` runs the loop above. `realize` and `vary` look for real values where the solver's do not fit.

mod attempt;
mod decode;
mod differences;
mod distances;
mod encode;
mod existential;
mod functions;
mod linear;
mod network;
mod realize;
mod scale;
mod solver;
mod universe;
mod values;
mod vary;

use attempt::{Attempt, MOST_ADDED, Question, Reach};
pub(super) use attempt::{Conclusion, Refutation};
pub(super) use scale::Scale;
use values::Instants;

use super::theory::{Active, Theory, Witness};
use crate::rule::termination::{self, Cycle};

/// How far one stage goes on rules that may never end.
struct Stage {
    /// The depth of the chase.
    depth: usize,
    /// The depth at which models are closed.
    folded_at: usize,
}

impl Stage {
    const fn new(depth: usize, folded_at: usize) -> Self {
        Self { depth, folded_at }
    }
}

const STAGES: [Stage; 5] = [
    Stage::new(2, 1),
    Stage::new(4, 2),
    Stage::new(8, 3),
    Stage::new(16, 5),
    LAST_STAGE,
];
const LAST_STAGE: Stage = Stage::new(64, 9);

/// With `explains`, a refutation has no needless steps.
pub(super) fn search(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    explains: bool,
) -> Conclusion {
    let question = Question {
        theory,
        active,
        witnesses,
        explains,
        instants: Instants::Any,
    };
    let conclusion = deepen(question);
    let vocabulary = theory.context.vocabulary;
    let may_need_dates = vocabulary.has_instants && vocabulary.allows_dates;
    if !(may_need_dates && matches!(conclusion, Conclusion::Unknown(_))) {
        return conclusion;
    }
    // The instants that were chosen may be no dates. That no dates will do refutes nothing, as timestamps might.
    let with_dates = Question {
        explains: false,
        instants: Instants::WholeDays,
        ..question
    };
    match deepen(with_dates) {
        model @ Conclusion::Model(_) => model,
        Conclusion::Refuted(_) | Conclusion::Unknown(_) => conclusion,
    }
}

/// Makes one attempt where the chase is sure to end, and otherwise ever deeper ones.
fn deepen(question: Question) -> Conclusion {
    let theory = question.theory;
    let budget = theory.context.budget;
    let attempt = |reach| Attempt::new(question, reach).run();
    if *theory.terminates.get_or_init(|| cycle(theory).is_none()) {
        return attempt(Reach::Whole).unwrap_or_else(|| Conclusion::Unknown(budget.reason()));
    }
    let mut why_unrealized = None;
    for stage in STAGES {
        if let Some(conclusion) = attempt(Reach::Depth(stage.depth)) {
            return conclusion;
        }
        // Folding assumes more than the rules say, so only a model counts.
        match attempt(Reach::FoldedAt(stage.folded_at)) {
            Some(model @ Conclusion::Model(_)) => return model,
            Some(Conclusion::Unknown(reason)) => why_unrealized = Some(reason),
            Some(Conclusion::Refuted(_)) | None => {
                if budget.is_spent() {
                    return Conclusion::Unknown(budget.reason());
                }
            }
        }
    }
    Conclusion::Unknown(why_unrealized.unwrap_or_else(|| why_endless(theory)))
}

fn cycle(theory: &Theory) -> Option<Cycle> {
    termination::cycle(theory.rules.iter().map(|rule| rule.rule.as_ref()))
}

fn why_endless(theory: &Theory) -> String {
    let Stage { depth, folded_at } = LAST_STAGE;
    let cycle = cycle(theory)
        .map(|cycle| cycle.to_string())
        .unwrap_or_default();
    format!(
        "the chase did not end within its budget of depth {depth} and {MOST_ADDED} new elements, and no finite model \
         closes within depth {folded_at}; {cycle}"
    )
}
