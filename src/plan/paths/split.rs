//! Takes one path out of a problem, and shares out the rest between its two ends.

use datafusion::common::internal_datafusion_err;
use datafusion::logical_expr::Expr;
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::End;
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, as_bool};
use crate::plan::bound::{Atom, LongPath};
use crate::plan::problem::{Planner, Problem};

/// Ends that only conditions connect are joined on those if that gives at most so many rows for each that is read.
const FEW_PAIRS_PER_ROW: f64 = 20.0;

/// A problem without one of its paths. Each part gives the identities of the ends that it has.
pub(in crate::plan) enum Split<'a> {
    Whole(Box<Problem<'a>>),
    Halves(Box<Halves<'a>>),
}

pub(in crate::plan) struct Halves<'a> {
    /// For each [`End`].
    pub sides: [Problem<'a>; 2],
    /// Whether anything is read of each, other than by the path.
    is_wanted: [bool; 2],
    /// The conditions that read both.
    pub crossing: Vec<Expr>,
}

impl Halves<'_> {
    pub(super) fn unwanted_end(&self) -> Option<End> {
        let mut ends = [End::Target, End::Source].into_iter();
        ends.find(|end| !self.is_wanted[*end as usize])
    }
}

impl Split<'_> {
    /// The path with the highest rank is taken out first, and so runs last.
    fn rank(&self) -> usize {
        match self {
            Self::Whole(_) => usize::MAX,
            // The more that lies in a half which only has to exist, the fewer pairs are listed.
            Self::Halves(halves) => {
                let unwanted = halves.unwanted_end();
                unwanted.map_or(0, |end| 1 + halves.sides[end as usize].atoms.len())
            }
        }
    }
}

/// The atoms of a problem and then its seed, in groups that will be joined before the path is asked.
struct Groups {
    provided: Vec<Columns>,
    sets: UnionFind<usize>,
}

impl Groups {
    /// Inputs that share a column start in one group.
    fn new(provided: Vec<Columns>) -> Self {
        let mut sets = UnionFind::new(provided.len());
        for [a, b] in (0..provided.len()).array_combinations() {
            if !provided[a].is_disjoint(&provided[b]) {
                sets.union(a, b);
            }
        }
        Self { provided, sets }
    }

    fn holding(&self, columns: &Columns) -> Vec<usize> {
        let inputs = self.provided.iter();
        let holders = inputs.positions(|provided| !provided.is_disjoint(columns));
        holders
            .map(|input| self.sets.find(input))
            .unique()
            .collect()
    }

    fn unite(&mut self, columns: &Columns) {
        for (a, b) in self.holding(columns).into_iter().tuple_windows() {
            self.sets.union(a, b);
        }
    }
}

impl<'a> Planner<'a> {
    pub fn split_at_a_path(&self, mut problem: Problem<'a>) -> Result<(&'a LongPath, Split<'a>)> {
        if problem.seed.is_some() {
            problem
                .atoms
                .retain(|atom| !self.adds_nothing_to_a_seed(atom));
        }
        let mut splits = Vec::new();
        for (at, condition) in problem.conditions.iter().enumerate() {
            if let Some(path) = self.bound.as_path(condition) {
                let mut rest = problem.clone();
                rest.conditions.remove(at);
                splits.push((path, self.split(rest, path)?));
            }
        }
        let best = splits.into_iter().max_by_key(|(_, split)| split.rank());
        best.ok_or_else(|| internal_datafusion_err!("the problem has no path"))
    }

    /// Whether `atom` is a node of an enclosing block, of which no label is asked.
    pub fn adds_nothing_to_a_seed(&self, atom: &Atom) -> bool {
        let mut filters = atom.branches.iter().map(|branch| &branch.label_filter);
        !atom.declares
            && atom.tables() == self.bound.vars[&atom.var].tables
            && filters.all(|filter| as_bool(filter) == Some(true))
    }

    fn split(&self, mut rest: Problem<'a>, path: &LongPath) -> Result<Split<'a>> {
        let bound = self.bound;
        let ends = path.ends.map(|end| bound.identities([end]));
        let both_ends = &ends[0] | &ends[1];
        let of_atoms = rest.atoms.iter().map(|atom| bound.provides(atom));
        let of_seed = rest.seed.iter().map(|seed| seed.columns());
        let mut groups = Groups::new(of_atoms.chain(of_seed).collect());
        for other in rest
            .conditions
            .iter()
            .filter(|one| bound.as_path(one).is_some())
        {
            groups.unite(&bound.needs(other));
        }

        let mut is_whole = groups.holding(&both_ends).len() == 1;
        // Conditions that a join can use come first. None may unite the two ends.
        let conditions = rest.conditions.iter();
        for condition in conditions.sorted_by_key(|one| !self.is_indexable(one)) {
            let (needs, at_ends) = (bound.needs(condition), groups.holding(&both_ends));
            let read = groups.holding(&needs);
            if !at_ends.iter().all(|group| read.contains(group)) {
                groups.unite(&needs);
            } else if !is_whole && self.is_indexable(condition) {
                is_whole = self.has_few_rows(&rest)?;
            }
        }
        if is_whole {
            rest.output.extend(both_ends);
            return Ok(Split::Whole(Box::new(rest)));
        }
        Ok(Split::Halves(Box::new(self.halves_at(rest, &groups, ends))))
    }

    fn has_few_rows(&self, problem: &Problem<'a>) -> Result<bool> {
        let of_atoms = problem.atoms.iter().map(|atom| atom.rows);
        let read: f64 = of_atoms
            .chain(problem.seed.iter().map(|seed| seed.rows))
            .sum();
        Ok(self.order(problem)?.tree.joined_rows <= FEW_PAIRS_PER_ROW * read)
    }

    /// The group of the target is one half, and all else is the other.
    fn halves_at(&self, rest: Problem<'a>, groups: &Groups, ends: [Columns; 2]) -> Halves<'a> {
        let target = groups.holding(&ends[End::Target as usize]);
        let side_of = |input: usize| usize::from(target.contains(&groups.sets.find(input)));
        let mut sides = ends.map(|identity| Problem::new(vec![], vec![], identity));
        let mut provided = [Columns::new(), Columns::new()];
        for (input, columns) in groups.provided.iter().enumerate() {
            let side = side_of(input);
            provided[side].extend(columns.iter().cloned());
            match rest.atoms.get(input) {
                Some(atom) => sides[side].atoms.push(atom),
                None => sides[side].seed = rest.seed.clone(),
            }
        }
        let mut crossing = Vec::new();
        for condition in rest.conditions {
            let needs = self.bound.needs(&condition);
            match provided.iter().position(|columns| needs.is_subset(columns)) {
                Some(side) => sides[side].conditions.push(condition),
                None => crossing.push(condition),
            }
        }
        let wanted = &rest.output | &self.bound.needs_all(&crossing);
        for (side, columns) in sides.iter_mut().zip(&provided) {
            side.output.extend(&wanted & columns);
        }
        Halves {
            sides,
            is_wanted: provided.map(|columns| !columns.is_disjoint(&wanted)),
            crossing,
        }
    }
}
