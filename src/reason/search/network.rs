//! Bounds on differences as a graph with weights.
//!
//! `x - y <= c` is an edge from `y` to `x`, and a set of them has a solution unless some cycle is negative. A
//! solution is kept up to date as edges are added, and stays one as they are taken away.

use std::collections::VecDeque;
use std::ops::Add;

use batsat::Lit;

/// A variable over the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Number(usize);

impl Number {
    /// The variable from which all others are measured, so that `x <= c` is a difference too.
    pub const ZERO: Number = Number(0);

    pub fn at(self) -> usize {
        self.0
    }
}

/// `units + slivers * ε`, for an ε too small to matter beside a unit: `< c` is `<= c - ε`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Weight {
    pub units: i128,
    pub slivers: i64,
}

impl Weight {
    pub const ZERO: Weight = Weight::exactly(0);

    pub const fn exactly(units: i128) -> Self {
        Self { units, slivers: 0 }
    }

    pub fn just_below(units: i128) -> Self {
        Self { units, slivers: -1 }
    }

    /// The tightest bound that says the same of a multiple of `step`.
    pub fn rounded_down(self, step: i128) -> Self {
        let most_units = self.units + i128::from(self.slivers);
        Self::exactly(most_units.div_euclid(step) * step)
    }

    /// The bound on `y - x` that holds where this one on `x - y` does not.
    pub fn negated(self) -> Self {
        Self {
            units: -self.units,
            slivers: -1 - self.slivers,
        }
    }
}

impl Add for Weight {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            units: self.units.saturating_add(other.units),
            slivers: self.slivers + other.slivers,
        }
    }
}

/// `to - from <= weight`.
#[derive(Clone, Copy)]
pub(super) struct Edge {
    pub from: Number,
    pub to: Number,
    pub weight: Weight,
    /// The literal that puts it in force.
    pub reason: Lit,
}

impl Edge {
    pub fn negated(self) -> Self {
        Self {
            from: self.to,
            to: self.from,
            weight: self.weight.negated(),
            reason: !self.reason,
        }
    }
}

/// The reasons of edges that cannot all be in force.
pub(super) struct NegativeCycle(pub Vec<Lit>);

#[derive(Default)]
pub(super) struct Network {
    leaving: Vec<Vec<Edge>>,
    /// A value for each variable that satisfies every edge.
    solution: Vec<Weight>,
    /// The edge by which each variable was last lowered.
    lowered_by: Vec<Option<Edge>>,
}

impl Network {
    /// Adds a variable. Its value only ever falls from `start`.
    pub fn variable(&mut self, start: Weight) -> Number {
        let number = Number(self.solution.len());
        self.leaving.push(vec![]);
        self.solution.push(start);
        self.lowered_by.push(None);
        number
    }

    /// The value of each variable, in the order in which they were added.
    pub fn solution(&self) -> &[Weight] {
        &self.solution
    }

    pub fn value(&self, number: Number) -> Weight {
        self.solution[number.at()]
    }

    /// Adds `new` and lowers values until every edge is satisfied again. On an error, edges and values are as before.
    pub fn add(&mut self, new: Edge) -> Result<(), NegativeCycle> {
        let mut queue = VecDeque::from([new]);
        let mut overwritten: Vec<(Number, Weight)> = Vec::new();
        while let Some(edge) = queue.pop_front() {
            let lower = self.value(edge.from) + edge.weight;
            if lower >= self.value(edge.to) {
                continue;
            }
            // The old edges had a solution, so a negative cycle must pass through the new one.
            if edge.to == new.from {
                for (number, value) in overwritten.into_iter().rev() {
                    self.solution[number.at()] = value;
                }
                return Err(self.cycle_closed_by(edge));
            }
            overwritten.push((edge.to, self.value(edge.to)));
            self.solution[edge.to.at()] = lower;
            self.lowered_by[edge.to.at()] = Some(edge);
            let onward = self.leaving[edge.to.at()].iter();
            queue.extend(onward.filter(|next| lower + next.weight < self.value(next.to)));
        }
        self.leaving[new.from.at()].push(new);
        Ok(())
    }

    /// Walks back from `last`, along the edges that lowered each variable, to where `last` leads.
    fn cycle_closed_by(&self, last: Edge) -> NegativeCycle {
        let previous = |edge: &Edge| {
            if edge.from == last.to {
                None
            } else {
                self.lowered_by[edge.from.at()]
            }
        };
        let edges = std::iter::successors(Some(last), previous);
        NegativeCycle(edges.map(|edge| edge.reason).collect())
    }

    /// Takes away the newest edge that leaves `from`.
    pub fn remove_newest(&mut self, from: Number) {
        self.leaving[from.at()].pop();
    }
}
