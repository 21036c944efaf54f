//! Turns a chase into a derivation in the six axioms of Fan and Lu ("Dependencies for Graphs", table 3).
//!
//! Every line has the form `Q(X => Y)` for the pattern `Q` and premise `X` of the goal, so a line only says what it
//! adds to `Y`. The paper's derived rule GED7, which takes a subset of `Y`, is left implicit.

mod checker;

use std::collections::{HashMap, VecDeque};

use itertools::Itertools;

use super::chase::{Derivation, Step};
use super::evidence::Names;
use super::logic::{Compiled, Constant, Literal, Property};
use super::matcher::Id;
use super::theory::{Demand, Theory, Witness};
use crate::common::name::spell;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Term {
    Id(Id),
    Attribute(Id, Property),
    Constant(Constant),
}

type Equality = [Term; 2];

/// The paper writes `FALSE` as two different constants being equal.
const FALSE: Equality = [
    Term::Constant(Constant(u32::MAX)),
    Term::Constant(Constant(u32::MAX - 1)),
];

#[derive(Clone, Debug)]
enum Axiom {
    /// GED1: the premise, and each element equal to itself.
    Start,
    /// GED2: equal elements have equal attributes. Beyond the paper, equal edges have equal ends.
    Congruence(Equality),
    /// GED3.
    Symmetry(Equality),
    /// GED4.
    Transitivity(Equality, Equality),
    /// GED5: anything follows from an inconsistency.
    Absurdity,
    /// GED6: a rule applies to a match.
    Rule(Step),
}

#[derive(Clone, Debug)]
struct Line {
    axiom: Axiom,
    adds: Vec<Equality>,
}

fn instantiate(literals: &[Literal], binding: &[Id]) -> Vec<Equality> {
    let attribute = |(var, property): super::logic::Slot| Term::Attribute(binding[var.0], property);
    let equality = |literal: &Literal| match *literal {
        Literal::Equal(a, b) => [attribute(a), attribute(b)],
        Literal::Is(slot, constant) => [attribute(slot), Term::Constant(constant)],
        Literal::Same(a, b) => [a, b].map(|var| Term::Id(binding[var.0])),
        Literal::False => FALSE,
    };
    literals.iter().map(equality).collect()
}

/// The ends of each edge of the goal's pattern.
fn edges(goal: &Compiled, binding: &[Id]) -> HashMap<Id, [Id; 2]> {
    goal.pattern
        .links
        .iter()
        .map(|link| (binding[link.edge.0], link.ends.map(|end| binding[end.0])))
        .collect()
}

#[derive(Default)]
struct Prover {
    lines: Vec<Line>,
    /// Each literal of `Y`, and the line that added it.
    known: indexmap::IndexMap<Equality, usize>,
}

impl Prover {
    fn add(&mut self, axiom: Axiom, adds: Vec<Equality>) {
        adds.iter()
            .for_each(|equality| _ = self.known.entry(*equality).or_insert(self.lines.len()));
        self.lines.push(Line { axiom, adds });
    }

    fn derive(&mut self, axiom: Axiom, equality: Equality) {
        if !self.known.contains_key(&equality) {
            self.add(axiom, vec![equality]);
        }
    }

    fn appears(&self, term: Term) -> bool {
        self.known.keys().flatten().contains(&term)
    }

    /// The terms that one literal of `Y`, or one use of GED2, makes equal to `term`.
    fn neighbours(&self, term: Term) -> Vec<Term> {
        let beside = |term: Term| {
            self.known
                .keys()
                .filter_map(move |&[a, b]| (a == term).then_some(b).or((b == term).then_some(a)))
        };
        let mut neighbours = beside(term).collect_vec();
        if let Term::Attribute(element, property) = term {
            let twins = beside(Term::Id(element)).filter_map(|other| {
                if let Term::Id(other) = other {
                    Some(other)
                } else {
                    None
                }
            });
            neighbours.extend(
                twins
                    .filter(|other| *other != element)
                    .map(|other| Term::Attribute(other, property)),
            );
        }
        neighbours
    }

    /// The shortest chain of neighbours from `start` to a term that is `wanted`, last term first.
    fn path(&self, start: Term, wanted: impl Fn(Term) -> bool) -> Option<Vec<Term>> {
        let (mut reached_from, mut queue) = (HashMap::new(), VecDeque::from([(start, None)]));
        while let Some((term, before)) = queue.pop_front() {
            if let std::collections::hash_map::Entry::Vacant(entry) = reached_from.entry(term) {
                entry.insert(before);
                if wanted(term) {
                    return Some(
                        std::iter::successors(Some(term), |term| reached_from[term]).collect(),
                    );
                }
                queue.extend(
                    self.neighbours(term)
                        .into_iter()
                        .map(|next| (next, Some(term))),
                );
            }
        }
        None
    }

    /// Derives that the first term of `path`, which appears in `Y`, equals the last.
    fn follow(&mut self, path: &[Term]) {
        for (&a, &b) in path.iter().tuple_windows() {
            match (a, b) {
                _ if self.known.contains_key(&[a, b]) => {}
                (Term::Attribute(x, _), Term::Attribute(y, _))
                    if !self.known.contains_key(&[b, a]) =>
                {
                    self.follow(&[Term::Id(x), Term::Id(y)]);
                    self.derive(Axiom::Congruence([Term::Id(x), Term::Id(y)]), [a, b]);
                }
                _ => self.derive(Axiom::Symmetry([b, a]), [a, b]),
            }
            self.derive(Axiom::Transitivity([path[0], a], [a, b]), [path[0], b]);
        }
    }

    fn conclude(&mut self, [a, b]: Equality) -> Option<()> {
        if self.known.contains_key(&[a, b]) {
            return Some(());
        }
        let introduction = self.path(a, |term| self.appears(term))?;
        self.follow(&introduction);
        let to = if a == b {
            *self.neighbours(a).first()?
        } else {
            b
        };
        let path = self.path(to, |term| term == a)?;
        self.follow(&path);
        if a == b && to != a {
            self.follow(&[a, to, a]);
        }
        Some(())
    }

    /// Spells out what equal edges mean for their ends.
    fn join_ends(&mut self, edges: &HashMap<Id, [Id; 2]>) {
        for equality in self.known.keys().copied().collect_vec() {
            if let [Term::Id(e), Term::Id(f)] = equality
                && let Some((own, other)) = edges.get(&e).zip(edges.get(&f))
            {
                (0..2).for_each(|side| {
                    self.derive(
                        Axiom::Congruence(equality),
                        [own[side], other[side]].map(Term::Id),
                    )
                });
            }
        }
    }
}

/// The lines of the proof; or, if the checker rejects it, why.
pub(super) fn prove(
    theory: &Theory,
    goal: &Compiled,
    derivation: &Derivation,
) -> Result<Vec<String>, String> {
    let prover = derive(theory, goal, derivation).ok_or("a conclusion cannot be derived")?;
    let binding = &derivation.witnesses[0];
    checker::check(theory, goal, binding, &prover.lines)?;

    let (vocabulary, mut names) = (theory.context.vocabulary, Names::default());
    names.give_all(
        &Witness {
            rule: goal,
            demand: Demand::Violation,
        },
        binding,
    );
    let term = |term: Term| match term {
        Term::Id(id) => names.of(id),
        Term::Attribute(id, property) => {
            format!("{}.{}", names.of(id), spell(vocabulary.property(property)))
        }
        Term::Constant(constant) => vocabulary.value(constant).to_string(),
    };
    let text = |equality: &Equality| {
        if *equality == FALSE {
            "FALSE".into()
        } else {
            equality.map(term).join(" = ")
        }
    };
    let cite = |equality: &Equality| format!("{} ({})", text(equality), prover.known[equality] + 1);
    let lines = prover.lines.iter().zip(1..).map(|(line, number)| {
        let because = match &line.axiom {
            Axiom::Start => "GED1, the premise and each element equal to itself".into(),
            Axiom::Congruence(from) => format!("GED2, from {}", cite(from)),
            Axiom::Symmetry(from) => format!("GED3, from {}", cite(from)),
            Axiom::Transitivity(first, second) => {
                format!("GED4, from {} and {}", cite(first), cite(second))
            }
            Axiom::Absurdity => "GED5, since the lines above are inconsistent".into(),
            Axiom::Rule(Step { rule, binding }) => {
                let rule = &theory.rule(*rule).rule;
                format!(
                    "GED6, `{}` at {}",
                    rule.name(),
                    names.bound(rule, binding, &|_| false).pattern(&rule.query)
                )
            }
        };
        format!(
            "({number}) {}    [{because}]",
            line.adds.iter().map(text).join(" AND ")
        )
    });
    let pattern = names
        .bound(&goal.rule, binding, &|_| true)
        .pattern(&goal.rule.query);
    Ok([format!(
        "Each line adds to what holds of any match of {pattern} that satisfies the premise."
    )]
    .into_iter()
    .chain(lines)
    .collect())
}

fn derive(theory: &Theory, goal: &Compiled, derivation: &Derivation) -> Option<Prover> {
    let (ged, binding, mut prover) = (
        goal.ged.as_ref()?,
        &derivation.witnesses[0],
        Prover::default(),
    );
    let identities = goal
        .pattern
        .elements
        .iter()
        .map(|(var, _)| [Term::Id(binding[var.0]); 2]);
    prover.add(
        Axiom::Start,
        instantiate(&ged.premise, binding)
            .into_iter()
            .chain(identities)
            .collect(),
    );
    for step in &derivation.steps {
        prover.add(
            Axiom::Rule(step.clone()),
            instantiate(
                &theory.rule(step.rule).ged.as_ref()?.conclusion,
                &step.binding,
            ),
        );
    }
    let conclusion = instantiate(&ged.conclusion, binding);
    if derivation.clash.is_some() {
        prover.add(Axiom::Absurdity, conclusion);
    } else {
        prover.join_ends(&edges(goal, binding));
        conclusion
            .into_iter()
            .try_for_each(|equality| prover.conclude(equality))?;
    }
    Some(prover)
}
