//! Replays a derivation. It uses nothing of the chase or the matcher, and works out every side condition afresh.

use std::collections::HashMap;

use itertools::Itertools;

use super::{Axiom, Equality, Line, Term, edges, instantiate};
use crate::reason::chase::Step;
use crate::reason::logic::{Compiled, Label};
use crate::reason::matcher::Id;
use crate::reason::theory::Theory;

/// The equivalence relation of some literals, as a class number for each term that they make present.
struct Closure(HashMap<Term, usize>);

impl Closure {
    fn of(literals: &[Equality], edges: &HashMap<Id, [Id; 2]>) -> Self {
        let (mut closure, mut pending) = (Self(HashMap::new()), literals.to_vec());
        while !pending.is_empty() {
            for terms in pending.drain(..) {
                let [kept, joined] = terms.map(|term| {
                    let new = closure.0.len();
                    *closure.0.entry(term).or_insert(new)
                });
                closure
                    .0
                    .values_mut()
                    .filter(|class| **class == joined)
                    .for_each(|class| *class = kept);
            }
            let elements = closure
                .0
                .keys()
                .filter_map(|term| {
                    if let Term::Id(id) = term {
                        Some(*id)
                    } else {
                        None
                    }
                })
                .collect_vec();
            for (&x, &y) in elements
                .iter()
                .cartesian_product(&elements)
                .filter(|(x, y)| x != y && closure.same(**x, **y))
            {
                pending.extend(closure.0.keys().filter_map(|term| match *term {
                    Term::Attribute(owner, property) if owner == x => {
                        Some([*term, Term::Attribute(y, property)])
                    }
                    _ => None,
                }));
                pending.extend(
                    edges
                        .get(&x)
                        .zip(edges.get(&y))
                        .into_iter()
                        .flat_map(|(a, b)| [0, 1].map(|side| [a[side], b[side]].map(Term::Id))),
                );
            }
            pending.retain(|equality| !closure.holds(equality));
        }
        closure
    }

    fn holds(&self, [a, b]: &Equality) -> bool {
        self.0.contains_key(a) && self.0.get(a) == self.0.get(b)
    }

    fn same(&self, x: Id, y: Id) -> bool {
        self.holds(&[Term::Id(x), Term::Id(y)])
    }
}

pub(super) fn check(
    theory: &Theory,
    goal: &Compiled,
    binding: &[Id],
    lines: &[Line],
) -> Result<(), String> {
    let ged = goal.ged.as_ref().ok_or("the goal is no GED")?;
    let (edges, elements) = (
        edges(goal, binding),
        goal.pattern
            .elements
            .iter()
            .map(|(var, test)| (binding[var.0], &test.required))
            .collect_vec(),
    );
    let labels = |closure: &Closure, id: Id| -> Vec<Label> {
        elements
            .iter()
            .filter(|(other, _)| closure.same(id, *other))
            .flat_map(|(_, labels)| labels.iter().copied())
            .unique()
            .collect()
    };
    let is_consistent = |closure: &Closure| {
        closure
            .0
            .iter()
            .filter(|(term, _)| matches!(term, Term::Constant(_)))
            .map(|(_, class)| class)
            .all_unique()
            && (theory.context.vocabulary.multi_label
                || elements
                    .iter()
                    .all(|(id, _)| labels(closure, *id).len() <= 1))
    };
    let applies = |closure: &Closure, Step { rule, binding }: &Step, adds: &[Equality]| {
        let (pattern, ged) = (&theory.rule(*rule).pattern, theory.rule(*rule).ged.as_ref());
        pattern.elements.iter().all(|(var, test)| {
            let id = binding[var.0];
            closure.same(id, id)
                && edges.contains_key(&id) == pattern.link(*var).is_some()
                && test
                    .required
                    .iter()
                    .all(|label| labels(closure, id).contains(label))
        }) && pattern.links.iter().all(|link| {
            (0..2).all(|side| {
                closure.same(
                    edges[&binding[link.edge.0]][side],
                    binding[link.ends[side].0],
                )
            })
        }) && ged.is_some_and(|ged| {
            instantiate(&ged.premise, binding)
                .iter()
                .all(|literal| closure.holds(literal))
                && instantiate(&ged.conclusion, binding) == adds
        }) && !std::ptr::eq(theory.rule(*rule), goal)
    };

    let mut known: Vec<Equality> = Vec::new();
    for (number, Line { axiom, adds }) in (1..).zip(lines) {
        let is_valid = match (axiom, &adds[..]) {
            (Axiom::Start, _) => {
                let is_identity =
                    |added: &Equality| elements.iter().any(|(id, _)| *added == [Term::Id(*id); 2]);
                adds.iter().all(|added| {
                    instantiate(&ged.premise, binding).contains(added) || is_identity(added)
                })
            }
            (Axiom::Congruence(from @ [Term::Id(u), Term::Id(v)]), [added])
                if known.contains(from) =>
            {
                match *added {
                    [own @ Term::Attribute(x, a), Term::Attribute(y, b)] => {
                        (x, y, a) == (*u, *v, b) && known.iter().flatten().contains(&own)
                    }
                    _ => edges.get(u).zip(edges.get(v)).is_some_and(|(a, b)| {
                        (0..2).any(|side| *added == [a[side], b[side]].map(Term::Id))
                    }),
                }
            }
            (Axiom::Symmetry(from), [[a, b]]) => known.contains(from) && *from == [*b, *a],
            (Axiom::Transitivity(first, second), [added]) => {
                known.contains(first)
                    && known.contains(second)
                    && first[1] == second[0]
                    && *added == [first[0], second[1]]
            }
            (Axiom::Absurdity, _) => !is_consistent(&Closure::of(&known, &edges)),
            (Axiom::Rule(step), _) => Some(Closure::of(&known, &edges))
                .is_some_and(|closure| is_consistent(&closure) && applies(&closure, step, adds)),
            _ => false,
        };
        if !is_valid {
            return Err(format!("line {number} does not follow"));
        }
        known.extend(adds);
    }
    let is_complete = instantiate(&ged.conclusion, binding)
        .iter()
        .all(|literal| known.contains(literal));
    if is_complete {
        Ok(())
    } else {
        Err("it stops short of the conclusion".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reason::Reasoner;
    use crate::reason::chase::{Ending, Layout, chase};
    use crate::reason::logic::{Constant, RuleId};
    use crate::reason::theory::{Demand, Witness};

    #[test]
    fn a_proof_with_a_line_dropped_or_changed_is_rejected() {
        let script = "
            CREATE RULE goal AS MATCH (x:A), (y:A) WHERE x.k = y.k AND x.v = 1 REQUIRE y.w = 2 AND y.v = 1;
            CREATE RULE key AS MATCH (x:A), (y:A) WHERE x.k = y.k REQUIRE x = y;
            CREATE RULE next AS MATCH (x:A) WHERE x.v = 1 REQUIRE x.w = 2;";
        Reasoner::new(crate::parse_rules(script).unwrap()).ask(|theory| {
            let goal = theory.rule(RuleId(0));
            let ending = chase(
                theory,
                &|id| id != RuleId(0),
                &[Witness {
                    rule: goal,
                    demand: Demand::Violation,
                }],
                Layout::Apart,
            );
            let Some(Ending::Refuted(mut derivation)) = ending else {
                panic!("the goal is implied")
            };
            derivation.minimize(theory);
            let (lines, binding) = (
                super::super::derive(theory, goal, &derivation)
                    .unwrap()
                    .lines,
                &derivation.witnesses[0],
            );
            assert_eq!(check(theory, goal, binding, &lines), Ok(()));
            assert!(lines.len() > 5);
            for at in 0..lines.len() {
                let (mut shorter, mut changed) = (lines.clone(), lines.clone());
                shorter.remove(at);
                changed[at].adds[0][1] = Term::Constant(Constant(7));
                assert!(
                    check(theory, goal, binding, &shorter).is_err(),
                    "without line {at}"
                );
                assert_eq!(
                    check(theory, goal, binding, &changed),
                    Err(format!("line {} does not follow", at + 1))
                );
            }
        });
    }
}
