//! Chooses the order of joins: exhaustively for a few inputs, greedily for many. DataFusion never reorders them.

use std::rc::Rc;

use super::relation::join_cost;
use crate::rule::VarId;

/// The most inputs for which every tree is tried.
const EXHAUSTIVE: usize = 8;

/// A set of inputs. The limit on the size of patterns keeps them below 256.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Inputs([u128; 2]);

impl Inputs {
    pub fn union(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
    }

    pub fn meets(self, other: Self) -> bool {
        (self.0[0] & other.0[0]) | (self.0[1] & other.0[1]) != 0
    }

    pub fn includes(self, other: Self) -> bool {
        self.union(other) == self
    }

    pub fn contains(self, input: usize) -> bool {
        self.0[input / 128] >> (input % 128) & 1 == 1
    }
}

impl FromIterator<usize> for Inputs {
    fn from_iter<I: IntoIterator<Item = usize>>(inputs: I) -> Self {
        let mut set = Self::default();
        inputs
            .into_iter()
            .for_each(|input| set.0[input / 128] |= 1 << (input % 128));
        set
    }
}

pub(super) struct Variable {
    pub id: VarId,
    pub size: f64,
    /// Each input that has it, with its number of distinct values there.
    pub spread: Vec<(usize, f64)>,
    pub holders: Inputs,
    pub is_output: bool,
    /// The predicates that read it.
    pub readers: Vec<usize>,
}

pub(super) struct Predicate {
    /// For each column that it reads, the inputs that have it.
    pub needs: Vec<Inputs>,
    pub selectivity: f64,
    /// A join can find its pairs through it, without trying them all.
    pub indexable: bool,
    /// It holds an `EXISTS`, so it is applied to pairs that were already made.
    pub late: bool,
}

impl Predicate {
    pub fn is_covered_by(&self, inputs: Inputs) -> bool {
        self.needs.iter().all(|providers| providers.meets(inputs))
    }
}

pub(super) struct Query {
    pub rows: Vec<f64>,
    pub variables: Vec<Variable>,
    pub predicates: Vec<Predicate>,
}

pub(super) struct Tree {
    pub inputs: Inputs,
    pub shape: Shape,
    /// Before the predicates with `EXISTS`.
    pub joined_rows: f64,
    pub rows: f64,
    /// Joins with nothing to index, then work.
    cost: (usize, f64),
}

pub(super) enum Shape {
    Input(usize),
    Join(Rc<Tree>, Rc<Tree>),
}

impl Query {
    /// `None` without inputs.
    pub fn best_tree(&self) -> Option<Rc<Tree>> {
        let leaves: Vec<Rc<Tree>> = (0..self.rows.len())
            .map(|input| Rc::new(self.leaf(input)))
            .collect();
        if leaves.len() <= EXHAUSTIVE {
            self.exhaustive(leaves)
        } else {
            self.greedy(leaves)
        }
    }

    fn exhaustive(&self, leaves: Vec<Rc<Tree>>) -> Option<Rc<Tree>> {
        let mut best: Vec<Option<Rc<Tree>>> = vec![None; 1 << leaves.len()];
        for set in 1..best.len() {
            let mut winner = set
                .is_power_of_two()
                .then(|| Rc::clone(&leaves[set.ilog2() as usize]));
            let mut part = (set - 1) & set;
            while part > set ^ part {
                let candidate = self.join(best[part].as_ref()?, best[set ^ part].as_ref()?);
                if winner
                    .as_ref()
                    .is_none_or(|winner| candidate.cost < winner.cost)
                {
                    winner = Some(Rc::new(candidate));
                }
                part = (part - 1) & set;
            }
            best[set] = winner;
        }
        best.pop()?
    }

    /// Makes the join that adds the fewest rows, again and again. Among equals it keeps the tree shallow.
    fn greedy(&self, mut trees: Vec<Rc<Tree>>) -> Option<Rc<Tree>> {
        let rank = |left: &Tree, right: &Tree, joined: &Tree| {
            let growth = joined.rows / left.rows.min(right.rows);
            (
                joined.cost.0 - left.cost.0 - right.cost.0,
                (joined.rows * growth.max(1.0)).log2().round(),
                joined.cost.1,
            )
        };
        let mut candidates = Vec::new();
        let mut settled: Vec<Rc<Tree>> = Vec::new();
        while let Some(next) = trees.pop() {
            for other in &settled {
                let joined = self.join(other, &next);
                candidates.push((rank(other, &next, &joined), Rc::new(joined)));
            }
            settled.push(next);
            if trees.is_empty()
                && let Some((_, best)) = candidates
                    .iter()
                    .reduce(|best, next| if next.0 < best.0 { next } else { best })
                    .cloned()
            {
                settled.retain(|tree| !tree.inputs.meets(best.inputs));
                candidates.retain(|(_, tree)| !tree.inputs.meets(best.inputs));
                trees.push(best);
            }
        }
        settled.pop()
    }

    fn leaf(&self, input: usize) -> Tree {
        let inputs = Inputs::from_iter([input]);
        let covered = || {
            self.predicates
                .iter()
                .filter(|predicate| predicate.is_covered_by(inputs))
        };
        let kept = |late: bool| {
            covered()
                .filter(|p| p.late == late)
                .map(|p| p.selectivity)
                .product::<f64>()
        };
        let joined_rows = (self.rows[input] * kept(false)).max(1.0);
        Tree {
            inputs,
            shape: Shape::Input(input),
            joined_rows,
            rows: (joined_rows * kept(true)).max(1.0),
            cost: (0, 0.0),
        }
    }

    /// Whether anything outside `inputs` still needs the variable.
    pub fn is_live(&self, variable: &Variable, inputs: Inputs) -> bool {
        variable.is_output
            || !inputs.includes(variable.holders)
            || variable
                .readers
                .iter()
                .any(|&reader| !self.predicates[reader].is_covered_by(inputs))
    }

    fn join(&self, left: &Rc<Tree>, right: &Rc<Tree>) -> Tree {
        let inputs = left.inputs.union(right.inputs);
        let (mut pairs, mut indexed) = (left.rows * right.rows, false);
        // The most rows that can differ in what is still needed, and whether each side adds to that.
        let (mut combinations, mut adds) = (1.0, [false; 2]);
        for variable in self
            .variables
            .iter()
            .filter(|variable| variable.holders.meets(inputs))
        {
            let spread = |side: &Tree| {
                variable
                    .spread
                    .iter()
                    .filter(|(input, _)| side.inputs.contains(*input))
                    .map(|(_, n)| *n)
                    .reduce(f64::min)
            };
            let is_live = self.is_live(variable, inputs);
            match (spread(left), spread(right)) {
                (Some(left), Some(right)) => (pairs, indexed) = (pairs / left.max(right), true),
                (left, _) => adds[usize::from(left.is_none())] |= is_live,
            }
            combinations *= if is_live { variable.size } else { 1.0 };
        }
        let (mut residual, mut late) = (1.0, 1.0);
        for predicate in &self.predicates {
            if predicate.is_covered_by(inputs)
                && !predicate.is_covered_by(left.inputs)
                && !predicate.is_covered_by(right.inputs)
            {
                indexed |= predicate.indexable;
                *match predicate {
                    Predicate {
                        indexable: true, ..
                    } => &mut pairs,
                    Predicate { late: true, .. } => &mut late,
                    _ => &mut residual,
                } *= predicate.selectivity;
            }
        }
        // A side that adds nothing is only tested for a partner.
        for (side, other_adds) in [(left, adds[1]), (right, adds[0])] {
            if !other_adds && late == 1.0 && residual == 1.0 {
                pairs = pairs.min(side.rows);
            }
        }
        let joined_rows = (pairs * residual).clamp(1.0, 1e100);
        let work = join_cost(left.rows, right.rows, pairs)
            + if late < 1.0 { 2.0 * joined_rows } else { 0.0 };
        Tree {
            inputs,
            shape: Shape::Join(Rc::clone(left), Rc::clone(right)),
            joined_rows,
            rows: (joined_rows * late).min(combinations).max(1.0),
            cost: (
                left.cost.0 + right.cost.0 + usize::from(!indexed),
                left.cost.1 + right.cost.1 + work,
            ),
        }
    }
}
