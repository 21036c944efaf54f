//! The nodes and edges that a model may have, and the choices about them: which exist, which are one, which labels.

mod merge;
mod proposal;
mod share;

use foldhash::{HashMap, HashSet};
use indexmap::IndexMap;
use itertools::Itertools;

use super::solver::Lit;
use super::values::{Unknown, Values};
use crate::reason::logic::{Label, Property};
use crate::reason::matcher::{Id, LabelTest, Link, Pattern};
use crate::rule::VarId;

/// An element that a model may have.
struct Candidate {
    exists: Lit,
    /// How many `EXISTS` lie between it and the witnesses.
    depth: usize,
    /// It has these labels for certain.
    fixed_labels: Vec<Label>,
    /// The other labels that some rule has asked about, and whether it has them.
    open_labels: Vec<(Label, Lit)>,
    /// `None` for a node.
    ends: Option<Ends>,
    /// The properties that some rule has asked about.
    properties: Vec<(Property, Unknown)>,
}

impl Candidate {
    fn is_edge(&self) -> bool {
        self.ends.is_some()
    }
}

#[derive(Clone, Copy)]
struct Ends {
    nodes: [Id; 2],
    /// The edge runs from the second node to the first.
    is_flipped: Lit,
}

/// A way in which an edge may run.
struct Orientation {
    /// Its source and its destination.
    ends: [Id; 2],
    when: Lit,
}

/// Something on which two elements agree if they are one.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Fact {
    Label(Label),
    Property(Property),
}

pub(super) struct Universe<'a> {
    pub values: Values<'a>,
    multi_label: bool,
    candidates: Vec<Candidate>,
    /// Whether two elements are one, for the pairs that have been asked about. The lesser id comes first.
    equalities: IndexMap<[Id; 2], Lit, foldhash::fast::FixedState>,
    /// The facts that an element already shares with one that it may equal.
    shared: HashSet<([Id; 2], Fact)>,
    /// For each element, the one that stands for it in the last solution.
    roots: Vec<Id>,
    /// The elements that all patterns with such an element have in common.
    common: HashMap<share::Kind, Id>,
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
            common: HashMap::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.candidates.len()
    }

    fn ids(&self) -> impl Iterator<Item = Id> + use<> {
        (0..self.len() as u32).map(Id)
    }

    fn candidate(&self, id: Id) -> &Candidate {
        &self.candidates[id.at()]
    }

    pub fn exists(&self, id: Id) -> Lit {
        self.candidate(id).exists
    }

    /// An element that is newer than the last solution stands for itself, and so does [`Id::NONE`].
    pub fn root(&self, id: Id) -> Id {
        self.roots.get(id.at()).copied().unwrap_or(id)
    }

    pub fn depth(&self, id: Id) -> usize {
        self.candidate(self.root(id)).depth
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
        // All are bound first, as an edge may come before its ends.
        for (at, (var, _)) in new.iter().enumerate() {
            binding[var.0] = Id((self.candidates.len() + at) as u32);
        }
        for (var, test) in &new {
            let ends = pattern.link(*var).map(|link| self.new_ends(link, binding));
            self.candidates.push(Candidate {
                exists,
                depth,
                fixed_labels: test.required.to_vec(),
                open_labels: vec![],
                ends,
                properties: vec![],
            });
        }
        new.into_iter().map(|(var, _)| *var).collect()
    }

    fn new_ends(&mut self, link: &Link, binding: &[Id]) -> Ends {
        let solver = &mut self.values.solver;
        let is_flipped = if link.directed {
            solver.constant(false)
        } else {
            solver.choice()
        };
        Ends {
            nodes: link.ends.map(|end| binding[end.0]),
            is_flipped,
        }
    }

    /// Requires that `id`, if it exists, is one of the elements of its kind that lie less deep than `depth`.
    pub fn fold(&mut self, id: Id, depth: usize) {
        let is_edge = self.candidate(id).is_edge();
        let mut options = Vec::new();
        for other in self.ids() {
            let candidate = self.candidate(other);
            if candidate.depth < depth && candidate.is_edge() == is_edge {
                options.push(self.same(id, other));
            }
        }
        options.push(!self.exists(id));
        self.values.solver.clause(options);
    }

    pub fn property(&mut self, id: Id, property: Property) -> Unknown {
        let properties = &mut self.candidates[id.at()].properties;
        if let Some((_, value)) = properties.iter().find(|(known, _)| *known == property) {
            return *value;
        }
        let value = self.values.unknown();
        properties.push((property, value));
        value
    }

    fn has_label(&mut self, id: Id, label: Label) -> Lit {
        let candidate = &mut self.candidates[id.at()];
        let solver = &mut self.values.solver;
        if candidate.fixed_labels.contains(&label) {
            return solver.constant(true);
        }
        if !self.multi_label && !candidate.fixed_labels.is_empty() {
            return solver.constant(false);
        }
        if let Some((_, has)) = candidate
            .open_labels
            .iter()
            .find(|(known, _)| *known == label)
        {
            return *has;
        }
        let has = solver.choice();
        if !self.multi_label {
            for &(_, has_other) in &candidate.open_labels {
                solver.clause([!has, !has_other]);
            }
        }
        candidate.open_labels.push((label, has));
        has
    }

    fn has_labels(&mut self, id: Id, labels: &[Label]) -> Lit {
        let each = labels
            .iter()
            .map(|&label| self.has_label(id, label))
            .collect_vec();
        self.values.solver.and(each)
    }

    fn passes(&mut self, id: Id, test: &LabelTest) -> Lit {
        let mut parts = vec![self.has_labels(id, &test.required)];
        for options in &test.choices {
            let options = options
                .iter()
                .map(|labels| self.has_labels(id, labels))
                .collect_vec();
            parts.push(self.values.solver.or(options));
        }
        self.values.solver.and(parts)
    }

    /// That `a` and `b` are one element. What that means for their labels and properties is left to
    /// [`Self::settle_equalities`].
    pub fn same(&mut self, a: Id, b: Id) -> Lit {
        if a == b || self.labels_clash(a, b) {
            return self.values.solver.constant(a == b);
        }
        let (first, second) = (a.min(b), a.max(b));
        if let Some(known) = self.equalities.get(&[first, second]) {
            return *known;
        }
        let same = self.values.solver.choice();
        self.equalities.insert([first, second], same);
        for exists in [self.exists(first), self.exists(second)] {
            self.values.solver.implies([same], exists);
        }
        if self.candidate(first).is_edge() {
            for Orientation { ends, when } in self.orientations(a) {
                let runs_alike = self.runs(b, ends);
                self.values.solver.implies([same, when], runs_alike);
            }
        }
        same
    }

    fn labels_clash(&self, a: Id, b: Id) -> bool {
        let label = |id| self.candidate(id).fixed_labels.first();
        !self.multi_label && matches!((label(a), label(b)), (Some(a), Some(b)) if a != b)
    }

    fn orientations(&self, edge: Id) -> Vec<Orientation> {
        let Some(Ends {
            nodes: [a, b],
            is_flipped,
        }) = self.candidate(edge).ends
        else {
            return vec![];
        };
        let mut ways = vec![
            Orientation {
                ends: [a, b],
                when: !is_flipped,
            },
            Orientation {
                ends: [b, a],
                when: is_flipped,
            },
        ];
        ways.retain(|way| way.when != self.values.solver.constant(false));
        ways
    }

    /// That `edge` runs from `source` to `destination`.
    fn runs(&mut self, edge: Id, [source, destination]: [Id; 2]) -> Lit {
        let mut ways = Vec::new();
        for Orientation {
            ends: [from, to],
            when,
        } in self.orientations(edge)
        {
            let conditions = [when, self.same(from, source), self.same(to, destination)];
            ways.push(self.values.solver.and(conditions));
        }
        self.values.solver.or(ways)
    }

    /// That `edge` runs between `a` and `b`, one way or the other.
    fn joins(&mut self, edge: Id, [a, b]: [Id; 2]) -> Lit {
        let is_between_them = |ends: Ends| ends.nodes == [a, b] || ends.nodes == [b, a];
        if self.candidate(edge).ends.is_some_and(is_between_them) {
            return self.values.solver.constant(true);
        }
        let ways = [self.runs(edge, [a, b]), self.runs(edge, [b, a])];
        self.values.solver.or(ways)
    }

    /// That `binding` is a match of `pattern`.
    pub fn is_match(&mut self, pattern: &Pattern, binding: &[Id]) -> Lit {
        let mut parts = Vec::new();
        for (var, test) in &pattern.elements {
            let id = binding[var.0];
            parts.extend([self.exists(id), self.passes(id, test)]);
        }
        for link in &pattern.links {
            let edge = binding[link.edge.0];
            let ends = link.ends.map(|end| binding[end.0]);
            parts.push(if link.directed {
                self.runs(edge, ends)
            } else {
                self.joins(edge, ends)
            });
        }
        self.values.solver.and(parts)
    }
}
