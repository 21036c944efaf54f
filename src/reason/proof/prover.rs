//! Writes the lines of a proof: the premise, one for each step of the chase, and the reasoning about equality that
//! leads from there to the conclusion, which the chase leaves to its union-find.

use std::collections::{HashMap, VecDeque};
use std::iter;

use indexmap::IndexMap;
use itertools::Itertools;

use super::axioms::{Axiom, Edges, Equality, Line, Term, identities, instantiate};
use crate::reason::chase::Derivation;
use crate::reason::logic::Compiled;
use crate::reason::theory::Theory;

#[derive(Default)]
pub(super) struct Proof {
    pub lines: Vec<Line>,
    /// Each literal of `Y`, and the place of the line that added it.
    known: IndexMap<Equality, usize>,
}

impl Proof {
    /// `None` if the conclusion of `goal` cannot be derived.
    pub fn of(theory: &Theory, goal: &Compiled, derivation: &Derivation) -> Option<Self> {
        let ged = goal.ged.as_ref()?;
        let binding = &derivation.witnesses[0];
        let mut proof = Self::default();

        let mut given = instantiate(&ged.premise, binding);
        given.extend(identities(goal, binding));
        proof.add(Axiom::Start, given);

        for step in &derivation.steps {
            let applied = theory.rule(step.rule).ged.as_ref()?;
            let adds = instantiate(&applied.conclusion, &step.binding);
            proof.add(Axiom::Rule(step.clone()), adds);
        }

        let conclusion = instantiate(&ged.conclusion, binding);
        if derivation.clash.is_some() {
            proof.add(Axiom::Absurdity, conclusion);
        } else {
            proof.join_ends(&Edges::of(goal, binding));
            for equality in conclusion {
                proof.conclude(equality)?;
            }
        }
        Some(proof)
    }

    /// The number of the line that added `equality`, counted from 1.
    pub fn line_number(&self, equality: &Equality) -> usize {
        self.known[equality] + 1
    }

    fn knows(&self, equality: Equality) -> bool {
        self.known.contains_key(&equality)
    }

    fn appears(&self, term: Term) -> bool {
        self.known.keys().flatten().contains(&term)
    }

    fn add(&mut self, axiom: Axiom, adds: Vec<Equality>) {
        for equality in &adds {
            self.known.entry(*equality).or_insert(self.lines.len());
        }
        self.lines.push(Line { axiom, adds });
    }

    /// Adds a line for `equality`, unless it is known.
    fn derive(&mut self, axiom: Axiom, equality: Equality) {
        if !self.knows(equality) {
            self.add(axiom, vec![equality]);
        }
    }

    /// Spells out what equal edges mean for their ends.
    fn join_ends(&mut self, edges: &Edges) {
        for equality in self.known.keys().copied().collect_vec() {
            if let [Term::Id(x), Term::Id(y)] = equality {
                for ends in edges.equal_ends(x, y) {
                    self.derive(Axiom::Congruence(equality), ends);
                }
            }
        }
    }

    /// Derives `a = b`. `None` if it does not follow.
    fn conclude(&mut self, [a, b]: Equality) -> Option<()> {
        if self.knows([a, b]) {
            return Some(());
        }
        // GED2 starts from an attribute that appears in `Y`, so `a` may have to be brought there first.
        let introduction = self.path_to(a, |term| self.appears(term))?;
        self.follow(&introduction);
        if a != b {
            return self.connect(a, b);
        }
        // No axiom says that an attribute equals itself. That takes a way to some other term, and back.
        let neighbour = *self.neighbours(a).first()?;
        self.connect(a, neighbour)?;
        if neighbour != a {
            self.follow(&[a, neighbour, a]);
        }
        Some(())
    }

    /// Derives `from = to` along a shortest path, if there is one.
    fn connect(&mut self, from: Term, to: Term) -> Option<()> {
        let path = self.path_to(to, |term| term == from)?;
        self.follow(&path);
        Some(())
    }

    /// Derives that the first term of `path`, which appears in `Y`, equals the last.
    fn follow(&mut self, path: &[Term]) {
        for (&a, &b) in path.iter().tuple_windows() {
            self.equate_neighbours(a, b);
            let first = path[0];
            self.derive(Axiom::Transitivity([first, a], [a, b]), [first, b]);
        }
    }

    fn equate_neighbours(&mut self, a: Term, b: Term) {
        if self.knows([a, b]) {
            return;
        }
        if !self.knows([b, a])
            && let (Term::Attribute(x, _), Term::Attribute(y, _)) = (a, b)
        {
            let owners = [Term::Id(x), Term::Id(y)];
            self.follow(&owners);
            self.derive(Axiom::Congruence(owners), [a, b]);
        } else {
            self.derive(Axiom::Symmetry([b, a]), [a, b]);
        }
    }

    /// The shortest chain of neighbours that leads to `end` from a term that `is_start`. It is sought backwards.
    fn path_to(&self, end: Term, is_start: impl Fn(Term) -> bool) -> Option<Vec<Term>> {
        let mut next_towards_end: HashMap<Term, Option<Term>> = HashMap::from([(end, None)]);
        let mut queue = VecDeque::from([end]);
        while let Some(term) = queue.pop_front() {
            if is_start(term) {
                let path = iter::successors(Some(term), |term| next_towards_end[term]);
                return Some(path.collect());
            }
            for neighbour in self.neighbours(term) {
                next_towards_end.entry(neighbour).or_insert_with(|| {
                    queue.push_back(neighbour);
                    Some(term)
                });
            }
        }
        None
    }

    /// The terms that one literal of `Y`, or one use of GED2, makes equal to `term`.
    fn neighbours(&self, term: Term) -> Vec<Term> {
        let mut neighbours = self.other_sides(term).collect_vec();
        if let Term::Attribute(owner, property) = term {
            let equal_elements = self
                .other_sides(Term::Id(owner))
                .filter_map(Term::as_element);
            for other in equal_elements.filter(|other| *other != owner) {
                neighbours.push(Term::Attribute(other, property));
            }
        }
        neighbours
    }

    /// The other side of each literal of `Y` that has `term` on one.
    fn other_sides(&self, term: Term) -> impl Iterator<Item = Term> {
        self.known.keys().filter_map(move |&[a, b]| {
            if a == term {
                Some(b)
            } else if b == term {
                Some(a)
            } else {
                None
            }
        })
    }
}
