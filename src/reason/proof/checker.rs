//! Replays a derivation. It uses nothing of the chase or the matcher, and works out every side condition afresh.

use std::collections::HashMap;

use itertools::Itertools;

use super::axioms::{Axiom, Edges, Equality, Line, Term, identities, instantiate};
use crate::reason::chase::Step;
use crate::reason::logic::{Compiled, Label};
use crate::reason::matcher::{Id, LabelTest, Link, Pattern};
use crate::reason::theory::Theory;
use crate::rule::VarId;

/// Whether `lines` derive the conclusion of `goal` from its premise, at the match `binding`; and if not, why.
pub(super) fn check(
    theory: &Theory,
    goal: &Compiled,
    binding: &[Id],
    lines: &[Line],
) -> Result<(), String> {
    let ged = goal.ged.as_ref().ok_or("the goal is no GED")?;
    let mut given = instantiate(&ged.premise, binding);
    given.extend(identities(goal, binding));
    let mut checker = Checker {
        theory,
        goal,
        binding,
        edges: Edges::of(goal, binding),
        given,
        known: Vec::new(),
    };
    for (number, line) in (1..).zip(lines) {
        if !checker.follows(line) {
            return Err(format!("line {number} does not follow"));
        }
        checker.known.extend(&line.adds);
    }
    let conclusion = instantiate(&ged.conclusion, binding);
    if conclusion.iter().all(|literal| checker.knows(literal)) {
        Ok(())
    } else {
        Err("it stops short of the conclusion".into())
    }
}

struct Checker<'a> {
    theory: &'a Theory<'a>,
    goal: &'a Compiled,
    /// The match of the goal's pattern. A proof speaks of no other elements.
    binding: &'a [Id],
    edges: Edges,
    /// What GED1 may add.
    given: Vec<Equality>,
    /// What the lines so far have added.
    known: Vec<Equality>,
}

impl Checker<'_> {
    fn knows(&self, equality: &Equality) -> bool {
        self.known.contains(equality)
    }

    fn follows(&self, Line { axiom, adds }: &Line) -> bool {
        let adds_only = |equality: Equality| *adds == [equality];
        match *axiom {
            Axiom::Start => adds.iter().all(|added| self.given.contains(added)),
            Axiom::Congruence(from) => {
                self.knows(&from) && matches!(adds[..], [added] if self.is_congruence(from, added))
            }
            Axiom::Symmetry([a, b]) => self.knows(&[a, b]) && adds_only([b, a]),
            Axiom::Transitivity([a, b], [c, d]) => {
                self.knows(&[a, b]) && self.knows(&[c, d]) && b == c && adds_only([a, d])
            }
            Axiom::Absurdity => !self.is_consistent(&self.closure()),
            Axiom::Rule(ref step) => {
                let closure = self.closure();
                self.is_consistent(&closure) && self.applies(&closure, step, adds)
            }
        }
    }

    /// Whether GED2 leads from the equality of two elements to `added`.
    fn is_congruence(&self, from: Equality, added: Equality) -> bool {
        let [Term::Id(x), Term::Id(y)] = from else {
            return false;
        };
        if let [left @ Term::Attribute(_, property), _] = added {
            // An attribute equals nothing unless it is present.
            let is_present = self.known.iter().flatten().contains(&left);
            is_present && added == [Term::Attribute(x, property), Term::Attribute(y, property)]
        } else {
            self.edges.equal_ends(x, y).contains(&added)
        }
    }

    fn closure(&self) -> Closure {
        Closure::of(&self.known, &self.edges)
    }

    /// The labels that the goal's pattern gives to `id` and to the elements that equal it.
    fn labels(&self, closure: &Closure, id: Id) -> Vec<Label> {
        let elements = self.goal.pattern.elements.iter();
        elements
            .filter(|(var, _)| closure.same(id, self.binding[var.0]))
            .flat_map(|(_, test)| test.required.iter().copied())
            .unique()
            .collect()
    }

    fn is_consistent(&self, closure: &Closure) -> bool {
        let multi_label = self.theory.context.multi_label;
        let has_one_label = |var: VarId| self.labels(closure, self.binding[var.0]).len() <= 1;
        closure.keeps_constants_apart()
            && (multi_label || self.goal.pattern.variables().all(has_one_label))
    }

    /// Whether `step` applies a GED other than the goal at a match that satisfies its premise, and `adds` is its
    /// conclusion.
    fn applies(&self, closure: &Closure, step: &Step, adds: &[Equality]) -> bool {
        let rule = self.theory.rule(step.rule);
        let Some(ged) = &rule.ged else {
            return false;
        };
        let premise = instantiate(&ged.premise, &step.binding);
        !std::ptr::eq(rule, self.goal)
            && self.is_match(closure, &rule.pattern, &step.binding)
            && premise.iter().all(|literal| closure.holds(literal))
            && instantiate(&ged.conclusion, &step.binding) == adds
    }

    /// Whether `binding` matches `pattern` in the goal's pattern, once equal elements are taken for one.
    fn is_match(&self, closure: &Closure, pattern: &Pattern, binding: &[Id]) -> bool {
        let fits = |(var, test): &(VarId, LabelTest)| {
            let id = binding[var.0];
            let exists = closure.same(id, id);
            let is_edge = self.edges.ends(id).is_some();
            let labels = self.labels(closure, id);
            exists
                && is_edge == pattern.link(*var).is_some()
                && test.required.iter().all(|label| labels.contains(label))
        };
        let has_ends = |link: &Link| {
            let Some([source, target]) = self.edges.ends(binding[link.edge.0]) else {
                return false;
            };
            let [bound_source, bound_target] = link.bound_ends(binding);
            closure.same(source, bound_source) && closure.same(target, bound_target)
        };
        pattern.elements.iter().all(fits) && pattern.links.iter().all(has_ends)
    }
}

/// The equivalence relation of some literals.
#[derive(Default)]
struct Closure {
    /// A number for each term that the literals make present. Equal terms have the same.
    class_of: HashMap<Term, usize>,
}

impl Closure {
    fn of(literals: &[Equality], edges: &Edges) -> Self {
        let mut closure = Self::default();
        let mut pending = literals.to_vec();
        while !pending.is_empty() {
            for equality in pending {
                closure.unite(equality);
            }
            pending = closure.congruences(edges);
            pending.retain(|equality| !closure.holds(equality));
        }
        closure
    }

    fn unite(&mut self, equality: Equality) {
        let [kept, joined] = equality.map(|term| {
            let unused = self.class_of.len();
            *self.class_of.entry(term).or_insert(unused)
        });
        for class in self.class_of.values_mut() {
            if *class == joined {
                *class = kept;
            }
        }
    }

    /// What equal elements mean for their attributes and their ends.
    fn congruences(&self, edges: &Edges) -> Vec<Equality> {
        let terms = || self.class_of.keys().copied();
        let elements = terms().filter_map(Term::as_element).collect_vec();
        let mut equalities = Vec::new();
        for (&x, &y) in elements.iter().cartesian_product(&elements) {
            if x == y || !self.same(x, y) {
                continue;
            }
            for term in terms() {
                if let Term::Attribute(owner, property) = term
                    && owner == x
                {
                    equalities.push([term, Term::Attribute(y, property)]);
                }
            }
            equalities.extend(edges.equal_ends(x, y));
        }
        equalities
    }

    fn holds(&self, [a, b]: &Equality) -> bool {
        self.class_of.contains_key(a) && self.class_of.get(a) == self.class_of.get(b)
    }

    fn same(&self, x: Id, y: Id) -> bool {
        self.holds(&[Term::Id(x), Term::Id(y)])
    }

    fn keeps_constants_apart(&self) -> bool {
        self.class_of
            .iter()
            .filter(|(term, _)| matches!(term, Term::Constant(_)))
            .map(|(_, class)| class)
            .all_unique()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::reason::Reasoner;
    use crate::reason::chase::{Ending, Layout, chase};
    use crate::reason::logic::{Constant, RuleId};
    use crate::reason::proof::prover::Proof;
    use crate::reason::theory::Witness;

    #[test]
    fn a_proof_with_a_line_dropped_or_changed_is_rejected() {
        let script = "
            CREATE RULE goal AS MATCH (x:A), (y:A) WHERE x.k = y.k AND x.v = 1 REQUIRE y.w = 2 AND y.v = 1;
            CREATE RULE key AS MATCH (x:A), (y:A) WHERE x.k = y.k REQUIRE x = y;
            CREATE RULE next AS MATCH (x:A) WHERE x.v = 1 REQUIRE x.w = 2;";
        Reasoner::new(crate::parse_rules(script).unwrap()).ask(|theory, _| {
            let goal = theory.rule(RuleId(0));
            let witnesses = [Witness::violation_of(goal)];
            let ending = chase(theory, &|id| id != RuleId(0), &witnesses, Layout::Apart);
            let Some(Ending::Refuted(mut derivation)) = ending else {
                panic!("the goal is implied")
            };
            derivation.minimize(theory);
            let lines = Proof::of(theory, goal, &derivation).unwrap().lines;
            let binding = &derivation.witnesses[0];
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
