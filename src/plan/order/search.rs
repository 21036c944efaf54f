//! Searches for the cheapest join tree: exhaustively for a few inputs, greedily for many. It sees only numbers.

use std::rc::Rc;

use crate::plan::relation::join_cost;
use crate::rule::VarId;

/// The most inputs for which every tree is tried.
const EXHAUSTIVE: usize = 8;

/// A set of inputs, one bit for each. The limit on the size of patterns keeps them below 256.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::plan) struct Inputs([u128; 2]);

impl Inputs {
    pub fn union(self, other: Self) -> Self {
        let (Self([low, high]), Self([other_low, other_high])) = (self, other);
        Self([low | other_low, high | other_high])
    }

    pub fn meets(self, other: Self) -> bool {
        let (Self([low, high]), Self([other_low, other_high])) = (self, other);
        (low & other_low) | (high & other_high) != 0
    }

    pub fn includes(self, other: Self) -> bool {
        self.union(other) == self
    }

    pub fn contains(self, input: usize) -> bool {
        let (word, bit) = Self::place_of(input);
        self.0[word] & bit != 0
    }

    fn place_of(input: usize) -> (usize, u128) {
        (input / 128, 1 << (input % 128))
    }
}

impl FromIterator<usize> for Inputs {
    fn from_iter<I: IntoIterator<Item = usize>>(inputs: I) -> Self {
        let mut words = [0; 2];
        for (word, bit) in inputs.into_iter().map(Self::place_of) {
            words[word] |= bit;
        }
        Self(words)
    }
}

pub(super) struct Variable {
    pub id: VarId,
    /// How many elements it ranges over.
    pub size: f64,
    /// Each input that has it, with its number of distinct values there.
    pub spread: Vec<(usize, f64)>,
    /// The inputs that have it.
    pub holders: Inputs,
    pub is_output: bool,
    /// The predicates that read it.
    pub readers: Vec<usize>,
}

impl Variable {
    /// About how many values it takes in the rows of `tree`. `None` if the tree does not have it.
    fn spread_in(&self, tree: &Tree) -> Option<f64> {
        self.spread
            .iter()
            .filter(|(input, _)| tree.inputs.contains(*input))
            .map(|(_, values)| *values)
            .reduce(f64::min)
    }
}

pub(super) struct Predicate {
    /// For each column that it reads, the inputs that have it.
    pub needs: Vec<Inputs>,
    pub selectivity: f64,
    /// A join can find its pairs through it, without trying them all.
    pub indexable: bool,
    /// It holds an `EXISTS`, so it is applied to pairs that were already made.
    pub has_exists: bool,
}

impl Predicate {
    pub fn is_covered_by(&self, inputs: Inputs) -> bool {
        self.needs.iter().all(|providers| providers.meets(inputs))
    }
}

/// The inputs to be joined, and all that ties them.
pub(super) struct JoinGraph {
    /// The size of each input.
    pub rows: Vec<f64>,
    pub variables: Vec<Variable>,
    pub predicates: Vec<Predicate>,
}

pub(in crate::plan) struct Tree {
    pub inputs: Inputs,
    pub shape: Shape,
    /// About how many rows there are before the predicates with `EXISTS`.
    pub joined_rows: f64,
    /// About how many remain after them.
    pub rows: f64,
    cost: Cost,
}

pub(in crate::plan) enum Shape {
    Input(usize),
    Join(Rc<Tree>, Rc<Tree>),
}

/// Compared field by field: any amount of work is better than one more cross product.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
struct Cost {
    /// The joins with nothing to index.
    products: usize,
    work: f64,
}

/// How good a join is as the greedy search's next. Compared field by field, and less is better.
#[derive(PartialEq, PartialOrd)]
struct Rank {
    /// 1 if the join itself is a cross product.
    new_products: usize,
    /// The logarithm of its rows, weighted by how much it grows. It is rounded, so that near ties go by the work.
    magnitude: f64,
    /// That of the whole tree, which keeps it shallow among equals.
    work: f64,
}

impl Rank {
    fn of(joined: &Tree, left: &Tree, right: &Tree) -> Self {
        let growth = joined.rows / left.rows.min(right.rows);
        Self {
            new_products: joined.cost.products - left.cost.products - right.cost.products,
            magnitude: (joined.rows * growth.max(1.0)).log2().round(),
            work: joined.cost.work,
        }
    }
}

struct Candidate {
    rank: Rank,
    joined: Rc<Tree>,
}

/// The state of the greedy search: trees without an input in common, and the join of each two.
#[derive(Default)]
struct Forest {
    trees: Vec<Rc<Tree>>,
    candidates: Vec<Candidate>,
}

impl Forest {
    fn add(&mut self, graph: &JoinGraph, tree: Rc<Tree>) {
        for other in &self.trees {
            let joined = Rc::new(graph.join(other, &tree));
            let rank = Rank::of(&joined, other, &tree);
            self.candidates.push(Candidate { rank, joined });
        }
        self.trees.push(tree);
    }

    /// Takes out the two trees whose join ranks best, and returns that join. Among equals the oldest wins.
    fn take_best_join(&mut self) -> Option<Rc<Tree>> {
        let candidates = self.candidates.iter();
        let best =
            candidates.reduce(|best, next| if next.rank < best.rank { next } else { best })?;
        let best = Rc::clone(&best.joined);
        let is_untouched = |tree: &Tree| !tree.inputs.meets(best.inputs);
        self.trees.retain(|tree| is_untouched(tree));
        self.candidates.retain(|other| is_untouched(&other.joined));
        Some(best)
    }
}

/// What is expected of one join.
struct Estimate {
    /// The pairs that the join makes.
    pairs: f64,
    /// It finds them through a variable or a predicate, without trying all.
    is_indexed: bool,
    /// The share of them that passes the predicates that the join only checks.
    passes_checks: f64,
    /// The share of those that passes the predicates with `EXISTS`.
    passes_exists: f64,
    /// The most rows that can differ in the variables that are still needed.
    most_distinct: f64,
    /// Whether a variable that is still needed comes from the left side alone, and one from the right side alone.
    left_adds: bool,
    right_adds: bool,
}

impl JoinGraph {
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

    /// Finds the best tree for each set of inputs from those for its subsets.
    fn exhaustive(&self, leaves: Vec<Rc<Tree>>) -> Option<Rc<Tree>> {
        // A set is a number with one bit for each input, so it comes after all its subsets.
        let mut best: Vec<Option<Rc<Tree>>> = vec![None; 1 << leaves.len()];
        for set in 1..best.len() {
            best[set] = if set.is_power_of_two() {
                Some(Rc::clone(&leaves[set.ilog2() as usize]))
            } else {
                self.best_split(set, &best).map(Rc::new)
            };
        }
        best.pop()?
    }

    /// The cheapest join of the `best` trees for two sets that make up `set`.
    fn best_split(&self, set: usize, best: &[Option<Rc<Tree>>]) -> Option<Tree> {
        let next_lower_subset = |subset: usize| (subset - 1) & set;
        let mut winner: Option<Tree> = None;
        let mut part = next_lower_subset(set);
        loop {
            let rest = set ^ part;
            if part < rest {
                // The remaining splits mirror those that were tried.
                return winner;
            }
            let joined = self.join(best[part].as_ref()?, best[rest].as_ref()?);
            if winner
                .as_ref()
                .is_none_or(|winner| joined.cost < winner.cost)
            {
                winner = Some(joined);
            }
            part = next_lower_subset(part);
        }
    }

    /// Makes the join that adds the fewest rows, again and again.
    fn greedy(&self, leaves: Vec<Rc<Tree>>) -> Option<Rc<Tree>> {
        let mut forest = Forest::default();
        for leaf in leaves.into_iter().rev() {
            forest.add(self, leaf);
        }
        while let Some(joined) = forest.take_best_join() {
            forest.add(self, joined);
        }
        forest.trees.pop()
    }

    fn leaf(&self, input: usize) -> Tree {
        let inputs = Inputs::from_iter([input]);
        let (mut passes_checks, mut passes_exists) = (1.0, 1.0);
        let predicates = self.predicates.iter();
        for predicate in predicates.filter(|predicate| predicate.is_covered_by(inputs)) {
            if predicate.has_exists {
                passes_exists *= predicate.selectivity;
            } else {
                passes_checks *= predicate.selectivity;
            }
        }
        let joined_rows = f64::max(self.rows[input] * passes_checks, 1.0);
        Tree {
            inputs,
            shape: Shape::Input(input),
            joined_rows,
            rows: f64::max(joined_rows * passes_exists, 1.0),
            cost: Cost::default(),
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
        let estimate = self.estimate(left, right);
        let joined_rows = (estimate.pairs * estimate.passes_checks).clamp(1.0, 1e100);
        let rows = joined_rows * estimate.passes_exists;
        let mut work = join_cost(left.rows, right.rows, estimate.pairs);
        if estimate.passes_exists < 1.0 {
            work += 2.0 * joined_rows;
        }
        let new_products = usize::from(!estimate.is_indexed);
        Tree {
            inputs: left.inputs.union(right.inputs),
            shape: Shape::Join(Rc::clone(left), Rc::clone(right)),
            joined_rows,
            rows: rows.min(estimate.most_distinct).max(1.0),
            cost: Cost {
                products: left.cost.products + right.cost.products + new_products,
                work: left.cost.work + right.cost.work + work,
            },
        }
    }

    fn estimate(&self, left: &Tree, right: &Tree) -> Estimate {
        let mut estimate = Estimate {
            pairs: left.rows * right.rows,
            is_indexed: false,
            passes_checks: 1.0,
            passes_exists: 1.0,
            most_distinct: 1.0,
            left_adds: false,
            right_adds: false,
        };
        self.weigh_variables(left, right, &mut estimate);
        self.weigh_predicates(left, right, &mut estimate);
        // A side that adds nothing is only tested for a partner, so no row of the other comes twice.
        if estimate.passes_checks == 1.0 && estimate.passes_exists == 1.0 {
            if !estimate.right_adds {
                estimate.pairs = estimate.pairs.min(left.rows);
            }
            if !estimate.left_adds {
                estimate.pairs = estimate.pairs.min(right.rows);
            }
        }
        estimate
    }

    fn weigh_variables(&self, left: &Tree, right: &Tree, estimate: &mut Estimate) {
        let inputs = left.inputs.union(right.inputs);
        for variable in &self.variables {
            if !variable.holders.meets(inputs) {
                continue;
            }
            let is_live = self.is_live(variable, inputs);
            match (variable.spread_in(left), variable.spread_in(right)) {
                (Some(left_values), Some(right_values)) => {
                    estimate.pairs /= left_values.max(right_values);
                    estimate.is_indexed = true;
                }
                (Some(_), None) => estimate.left_adds |= is_live,
                (None, _) => estimate.right_adds |= is_live,
            }
            if is_live {
                estimate.most_distinct *= variable.size;
            }
        }
    }

    /// Only those that need both sides count. The others were applied further down.
    fn weigh_predicates(&self, left: &Tree, right: &Tree, estimate: &mut Estimate) {
        let inputs = left.inputs.union(right.inputs);
        for predicate in &self.predicates {
            let needs_both = predicate.is_covered_by(inputs)
                && !predicate.is_covered_by(left.inputs)
                && !predicate.is_covered_by(right.inputs);
            if !needs_both {
                continue;
            }
            if predicate.indexable {
                estimate.pairs *= predicate.selectivity;
                estimate.is_indexed = true;
            } else if predicate.has_exists {
                estimate.passes_exists *= predicate.selectivity;
            } else {
                estimate.passes_checks *= predicate.selectivity;
            }
        }
    }
}
