//! The nodes and edges that a model may have, and the choices about them: which exist, which are one, which labels.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;
use itertools::{Itertools, iproduct};

use super::solver::Lit;
use super::values::{Solution, Unknown, Values};
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Label, Property};
use crate::reason::matcher::{Element, Graph, Id, LabelTest, Pattern};
use crate::rule::VarId;

struct Candidate {
    exists: Lit,
    /// How many `EXISTS` lie between it and the witnesses.
    depth: usize,
    /// It has these labels for certain.
    fixed: Vec<Label>,
    labels: Vec<(Label, Lit)>,
    /// For an edge, its ends and whether it runs from the second to the first.
    ends: Option<([Id; 2], Lit)>,
    properties: Vec<(Property, Unknown)>,
}

pub(super) struct Universe<'a> {
    pub values: Values<'a>,
    multi_label: bool,
    candidates: Vec<Candidate>,
    equalities: IndexMap<[Id; 2], Lit, foldhash::fast::FixedState>,
    /// The facts that an element already shares with one that it may equal.
    shared: HashSet<([Id; 2], Fact)>,
    /// For each element, the one that stands for it in the last solution.
    roots: Vec<Id>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fact {
    Label(Label),
    Property(Property),
}

impl<'a> Universe<'a> {
    pub fn new(values: Values<'a>, multi_label: bool) -> Self {
        Self {
            values,
            multi_label,
            candidates: vec![],
            equalities: IndexMap::default(),
            shared: HashSet::default(),
            roots: vec![],
        }
    }

    pub fn len(&self) -> usize {
        self.candidates.len()
    }

    pub fn exists(&self, id: Id) -> Lit {
        self.candidates[id.at()].exists
    }

    pub fn root(&self, id: Id) -> Id {
        self.roots.get(id.at()).copied().unwrap_or(id)
    }

    pub fn depth(&self, id: Id) -> usize {
        self.candidates[self.root(id).at()].depth
    }

    /// Binds each variable of `pattern` that is not `given` to a new element, and returns these variables.
    pub fn add(
        &mut self,
        pattern: &Pattern,
        given: &[VarId],
        binding: &mut [Id],
        exists: Lit,
        depth: usize,
    ) -> Vec<VarId> {
        let new = pattern
            .elements
            .iter()
            .filter(|(var, _)| !given.contains(var))
            .collect_vec();
        for (at, (var, _)) in new.iter().enumerate() {
            binding[var.0] = Id((self.candidates.len() + at) as u32);
        }
        for (var, test) in &new {
            let solver = &mut self.values.solver;
            let ends = pattern.link(*var).map(|link| {
                (
                    link.ends.map(|end| binding[end.0]),
                    if link.directed {
                        solver.constant(false)
                    } else {
                        solver.choice()
                    },
                )
            });
            self.candidates.push(Candidate {
                exists,
                depth,
                fixed: test.required.to_vec(),
                labels: vec![],
                ends,
                properties: vec![],
            });
        }
        new.into_iter().map(|(var, _)| *var).collect()
    }

    /// That `id`, if it exists, is one of the elements of its kind that lie less deep than `depth`.
    pub fn fold(&mut self, id: Id, depth: usize) {
        let is_edge = |candidate: &Candidate| candidate.ends.is_some();
        let older = self
            .candidates
            .iter()
            .positions(|other| {
                other.depth < depth && is_edge(other) == is_edge(&self.candidates[id.at()])
            })
            .collect_vec();
        let options = older
            .into_iter()
            .map(|other| self.same(id, Id(other as u32)))
            .collect_vec();
        self.values.solver.clause(
            options
                .into_iter()
                .chain([!self.candidates[id.at()].exists]),
        );
    }

    pub fn property(&mut self, id: Id, property: Property) -> Unknown {
        let known = &mut self.candidates[id.at()].properties;
        known
            .iter()
            .find(|(own, _)| *own == property)
            .map(|(_, value)| *value)
            .unwrap_or_else(|| {
                known.push((property, self.values.unknown()));
                known[known.len() - 1].1
            })
    }

    fn has_label(&mut self, id: Id, label: Label) -> Lit {
        let (candidate, solver) = (&mut self.candidates[id.at()], &mut self.values.solver);
        if candidate.fixed.contains(&label) || !self.multi_label && !candidate.fixed.is_empty() {
            return solver.constant(candidate.fixed.contains(&label));
        }
        if let Some((_, known)) = candidate.labels.iter().find(|(own, _)| *own == label) {
            return *known;
        }
        let choice = solver.choice();
        candidate
            .labels
            .iter()
            .filter(|_| !self.multi_label)
            .for_each(|(_, other)| solver.clause([!choice, !*other]));
        candidate.labels.push((label, choice));
        choice
    }

    fn passes(&mut self, id: Id, test: &LabelTest) -> Lit {
        let has_all = |universe: &mut Self, labels: &[Label]| {
            let each = labels
                .iter()
                .map(|&label| universe.has_label(id, label))
                .collect_vec();
            universe.values.solver.and(each)
        };
        let mut parts = vec![has_all(self, &test.required)];
        for options in &test.choices {
            let options = options
                .iter()
                .map(|labels| has_all(self, labels))
                .collect_vec();
            parts.push(self.values.solver.or(options));
        }
        self.values.solver.and(parts)
    }

    pub fn same(&mut self, a: Id, b: Id) -> Lit {
        let pair = [a.min(b), a.max(b)];
        let [first, second] = pair.map(|id| &self.candidates[id.at()]);
        let labels_differ = !self.multi_label
            && first
                .fixed
                .first()
                .zip(second.fixed.first())
                .is_some_and(|(a, b)| a != b);
        if a == b || labels_differ {
            return self.values.solver.constant(a == b);
        }
        if let Some(known) = self.equalities.get(&pair) {
            return *known;
        }
        let (same, exist, edges) = (
            self.values.solver.choice(),
            [first.exists, second.exists],
            first.ends.is_some(),
        );
        self.equalities.insert(pair, same);
        exist
            .into_iter()
            .for_each(|exists| self.values.solver.implies([same], exists));
        for (ends, when) in self.orientations(a).into_iter().filter(|_| edges) {
            let runs_alike = self.runs(b, ends);
            self.values.solver.implies([same, when], runs_alike);
        }
        same
    }

    /// The ways in which an edge may run, and when it does.
    fn orientations(&self, edge: Id) -> Vec<([Id; 2], Lit)> {
        let both = self.candidates[edge.at()]
            .ends
            .into_iter()
            .flat_map(|([a, b], flipped)| [([a, b], !flipped), ([b, a], flipped)]);
        both.filter(|(_, when)| *when != self.values.solver.constant(false))
            .collect()
    }

    fn runs(&mut self, edge: Id, ends: [Id; 2]) -> Lit {
        let ways = self.orientations(edge).into_iter().map(|(own, when)| {
            let conditions = [when, self.same(own[0], ends[0]), self.same(own[1], ends[1])];
            self.values.solver.and(conditions)
        });
        let ways = ways.collect_vec();
        self.values.solver.or(ways)
    }

    /// That `binding` is a match of `pattern`.
    pub fn is_match(&mut self, pattern: &Pattern, binding: &[Id]) -> Lit {
        let mut parts = Vec::new();
        for (var, test) in &pattern.elements {
            parts.extend([
                self.exists(binding[var.0]),
                self.passes(binding[var.0], test),
            ]);
        }
        for link in &pattern.links {
            let (edge, [a, b]) = (binding[link.edge.0], link.ends.map(|end| binding[end.0]));
            if link.directed {
                parts.push(self.runs(edge, [a, b]));
            } else if !self
                .orientations(edge)
                .iter()
                .any(|(own, _)| *own == [a, b] || *own == [b, a])
            {
                let ways = [self.runs(edge, [a, b]), self.runs(edge, [b, a])];
                parts.push(self.values.solver.or(ways));
            }
        }
        self.values.solver.and(parts)
    }

    /// Finds which elements the last solution makes one, and adds what equality means where it ignored that.
    pub fn settle_equalities(&mut self) {
        let mut neighbours: HashMap<Id, Vec<Id>> = HashMap::default();
        for ([a, b], _) in self
            .equalities
            .iter()
            .filter(|(_, same)| self.values.solver.value(**same))
        {
            neighbours.entry(*a).or_default().push(*b);
            neighbours.entry(*b).or_default().push(*a);
        }
        self.roots = (0..self.len() as u32).map(Id).collect();
        let mut members = Vec::new();
        for root in neighbours
            .keys()
            .copied()
            .sorted_by_key(|id| (self.candidates[id.at()].depth, *id))
            .collect_vec()
        {
            let mut queue = VecDeque::from_iter((self.root(root) == root).then_some(root));
            while let Some(near) = queue.pop_front() {
                for &far in &neighbours[&near] {
                    if far != root && self.root(far) == far {
                        self.roots[far.at()] = root;
                        self.chain(root, near, far);
                        members.push(far);
                        queue.push_back(far);
                    }
                }
            }
        }
        let unequal = self.equalities.iter().filter(|([a, b], same)| {
            self.root(*a) == self.root(*b) && self.values.solver.value(!**same)
        });
        unequal
            .map(|(pair, _)| *pair)
            .collect_vec()
            .into_iter()
            .for_each(|[a, b]| self.chain(a, self.root(a), b));

        // Twice, so that what one member brings to the root reaches the others.
        for (_, member) in iproduct!(0..2, members) {
            let pair = [self.root(member), member];
            let facts = pair
                .iter()
                .map(|id| &self.candidates[id.at()])
                .flat_map(|candidate| {
                    let labels = candidate
                        .fixed
                        .iter()
                        .chain(candidate.labels.iter().map(|(label, _)| label))
                        .map(|label| Fact::Label(*label));
                    labels.chain(
                        candidate
                            .properties
                            .iter()
                            .map(|(property, _)| Fact::Property(*property)),
                    )
                });
            for fact in facts
                .collect_vec()
                .into_iter()
                .filter(|fact| self.shared.insert((pair, *fact)))
                .collect_vec()
            {
                let agree = match fact {
                    Fact::Label(label) => {
                        let [a, b] = pair.map(|id| self.has_label(id, label));
                        self.values.solver.iff(a, b)
                    }
                    Fact::Property(property) => {
                        let [a, b] = pair.map(|id| self.property(id, property));
                        self.values.identical(&a, &b)
                    }
                };
                let same = self.same(pair[0], pair[1]);
                self.values.solver.implies([same], agree);
            }
        }
    }

    /// `a = b` and `b = c` make `a = c`.
    fn chain(&mut self, a: Id, b: Id, c: Id) {
        let (premises, conclusion) = ([self.same(a, b), self.same(b, c)], self.same(a, c));
        if !self.values.solver.value(conclusion) {
            self.values.solver.implies(premises, conclusion);
        }
    }

    /// The graph of the last solution.
    pub fn interpret(&self, solution: &Solution, witnesses: &[Vec<Id>]) -> Interpretation {
        let solver = &self.values.solver;
        let stands =
            |at: usize| solver.value(self.candidates[at].exists) && self.roots[at].at() == at;
        let elements = self.candidates.iter().enumerate().map(|(at, candidate)| {
            let chosen = candidate
                .labels
                .iter()
                .filter(|(_, has)| solver.value(*has))
                .map(|(label, _)| *label);
            let ends = candidate.ends.map(|([a, b], flipped)| {
                (if solver.value(flipped) {
                    [b, a]
                } else {
                    [a, b]
                })
                .map(|end| self.root(end))
            });
            stands(at).then(|| Element {
                labels: candidate.fixed.iter().copied().chain(chosen).collect(),
                ends,
            })
        });
        let points = |at: usize| {
            let properties = self.candidates[at]
                .properties
                .iter()
                .filter(move |_| stands(at));
            properties.filter_map(|(property, value)| {
                Some((*property, self.values.point(solution, value)?))
            })
        };
        let realized = self.values.realize(
            solution,
            (0..self.len()).flat_map(points).map(|(_, point)| point),
        );
        let values = (0..self.len()).map(|at| {
            points(at)
                .map(|(property, point)| (property, realized[&point].clone()))
                .collect()
        });
        let witnesses = witnesses
            .iter()
            .map(|binding| binding.iter().map(|&id| self.root(id)).collect());
        Interpretation {
            storage: Default::default(),
            graph: Graph::new(elements.collect()),
            values: values.collect(),
            witnesses: witnesses.collect(),
        }
    }
}
