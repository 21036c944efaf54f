//! Turns a chase into a derivation in the six axioms of Fan and Lu ("Dependencies for Graphs", table 3).
//!
//! Every line has the form `Q(X => Y)` for the pattern `Q` and premise `X` of the goal, so a line only says what it
//! adds to `Y`. The paper's derived rule GED7, which takes a subset of `Y`, is left implicit.

mod axioms;
mod checker;
mod prover;

use axioms::{Axiom, Equality, FALSE, Term};
use itertools::Itertools;
use prover::Proof;

use super::chase::{Derivation, Step};
use super::logic::Compiled;
use super::names::Names;
use super::theory::Theory;
use crate::common::name::spell;

/// The lines of the proof; or, if the checker rejects it, why.
pub(super) fn prove(
    theory: &Theory,
    goal: &Compiled,
    derivation: &Derivation,
) -> Result<Vec<String>, String> {
    let proof = Proof::of(theory, goal, derivation).ok_or("a conclusion cannot be derived")?;
    let binding = &derivation.witnesses[0];
    checker::check(theory, goal, binding, &proof.lines)?;

    let mut names = Names::default();
    names.give_all(goal, binding);
    let variables = names.bound_showing(&goal.rule, binding, |_| true);
    let pattern = variables.pattern(&goal.rule.query);
    let mut lines = vec![format!(
        "Each line adds to what holds of any match of {pattern} that satisfies the premise."
    )];
    let printer = Printer {
        theory,
        proof: &proof,
        names,
    };
    for (number, line) in (1..).zip(&proof.lines) {
        let mut adds = line.adds.iter().map(|added| printer.equality(added));
        let reason = printer.reason(&line.axiom);
        lines.push(format!("({number}) {}    [{reason}]", adds.join(" AND ")));
    }
    Ok(lines)
}

/// Puts the parts of a proof into words.
struct Printer<'a> {
    theory: &'a Theory<'a>,
    proof: &'a Proof,
    names: Names,
}

impl Printer<'_> {
    fn term(&self, term: Term) -> String {
        let vocabulary = self.theory.context.vocabulary;
        match term {
            Term::Id(id) => self.names.spelled(id),
            Term::Attribute(id, property) => {
                let property = spell(vocabulary.property(property));
                format!("{}.{property}", self.names.spelled(id))
            }
            Term::Constant(constant) => vocabulary.value(constant).to_string(),
        }
    }

    fn equality(&self, equality: &Equality) -> String {
        if *equality == FALSE {
            return "FALSE".into();
        }
        equality.map(|term| self.term(term)).join(" = ")
    }

    fn cite(&self, equality: &Equality) -> String {
        let number = self.proof.line_number(equality);
        format!("{} ({number})", self.equality(equality))
    }

    fn reason(&self, axiom: &Axiom) -> String {
        match axiom {
            Axiom::Start => "GED1, the premise and each element equal to itself".into(),
            Axiom::Congruence(from) => format!("GED2, from {}", self.cite(from)),
            Axiom::Symmetry(from) => format!("GED3, from {}", self.cite(from)),
            Axiom::Transitivity(first, second) => {
                format!("GED4, from {} and {}", self.cite(first), self.cite(second))
            }
            Axiom::Absurdity => "GED5, since the lines above are inconsistent".into(),
            Axiom::Rule(Step { rule, binding }) => {
                let rule = &self.theory.rule(*rule).rule;
                let pattern = self.names.pattern(rule, binding);
                format!("GED6, `{}` at {pattern}", rule.name())
            }
        }
    }
}
