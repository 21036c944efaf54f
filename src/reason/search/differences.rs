//! Difference constraints as a theory of the SAT solver.
//!
//! `x - y <= c` is an edge from `y` to `x`, and a set of them has a solution unless some cycle is negative. A
//! solution is kept up to date as edges are added, and stays one as they are taken away.

use std::collections::VecDeque;
use std::ops::Add;

use batsat::{Lit, Theory, TheoryArg};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

/// A variable over the numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Number(usize);

impl Number {
    pub const ZERO: Number = Number(0);

    pub fn at(self) -> usize {
        self.0
    }
}

/// `units + slivers * ε`, for an ε too small to matter beside a unit: `< c` is `<= c - ε`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Weight {
    pub units: i128,
    pub slivers: i64,
}

impl Weight {
    pub fn bound(units: i128, strict: bool) -> Self {
        Self {
            units,
            slivers: -i64::from(strict),
        }
    }

    /// The tightest bound that says the same of a multiple of `step`.
    pub fn rounded_down(self, step: i128) -> Self {
        Self::bound(
            (self.units + i128::from(self.slivers)).div_euclid(step) * step,
            false,
        )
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

#[derive(Clone, Copy)]
struct Edge {
    from: usize,
    to: usize,
    weight: Weight,
    reason: Lit,
}

impl Edge {
    fn negated(self) -> Self {
        Self {
            from: self.to,
            to: self.from,
            weight: self.weight.negated(),
            reason: !self.reason,
        }
    }
}

#[derive(Default)]
struct Network {
    leaving: Vec<Vec<Edge>>,
    solution: Vec<Weight>,
    /// The edge by which each variable was last lowered.
    lowered_by: Vec<Option<Edge>>,
}

impl Network {
    fn grow(&mut self, start: Weight) {
        self.leaving.push(vec![]);
        self.solution.push(start);
        self.lowered_by.push(None);
    }

    /// Adds `new`, or returns the reasons of the negative cycle that it would close.
    fn add(&mut self, new: Edge) -> Result<(), Vec<Lit>> {
        let (mut queue, mut before) = (VecDeque::from([new]), Vec::new());
        while let Some(edge) = queue.pop_front() {
            let lower = self.solution[edge.from] + edge.weight;
            if lower >= self.solution[edge.to] {
                continue;
            }
            if edge.to == new.from {
                let back =
                    |edge: &Edge| self.lowered_by[edge.from].filter(|_| edge.from != new.from);
                let cycle = std::iter::successors(Some(edge), back)
                    .map(|edge| edge.reason)
                    .collect();
                before
                    .into_iter()
                    .rev()
                    .for_each(|(at, value)| self.solution[at] = value);
                return Err(cycle);
            }
            before.push((
                edge.to,
                std::mem::replace(&mut self.solution[edge.to], lower),
            ));
            self.lowered_by[edge.to] = Some(edge);
            queue.extend(
                self.leaving[edge.to]
                    .iter()
                    .filter(|next| lower + next.weight < self.solution[next.to]),
            );
        }
        self.leaving[new.from].push(new);
        Ok(())
    }
}

pub(super) struct Differences {
    network: Network,
    /// The edge of each SAT variable that is an atom, for when it is true.
    atoms: Vec<Option<Edge>>,
    /// The sources of the edges in force, in order.
    added: Vec<usize>,
    /// How much of the solver's trail has been taken in.
    read: usize,
    levels: Vec<(usize, usize)>,
}

impl Default for Differences {
    fn default() -> Self {
        let mut network = Network::default();
        network.grow(Weight::default());
        Self {
            network,
            atoms: vec![],
            added: vec![],
            read: 0,
            levels: vec![],
        }
    }
}

impl Differences {
    pub fn number(&mut self) -> Number {
        self.network.grow(Weight::default());
        Number(self.network.solution.len() - 1)
    }

    pub fn define(&mut self, atom: Lit, x: Number, y: Number, most: Weight) {
        self.atoms.resize(atom.var().idx() as usize + 1, None);
        self.atoms[atom.var().idx() as usize] = Some(Edge {
            from: y.0,
            to: x.0,
            weight: most,
            reason: atom,
        });
    }

    /// A value for each variable under the solver's assignment, in `1 / divisor` of a unit, and that divisor.
    ///
    /// Values keep clear of their bounds wherever they can, so that rounding to floats does no harm, and variables
    /// that nothing relates differ. `whole` is the units in 1, and values are whole numbers where that is easy.
    pub fn solve(&self, is_true: impl Fn(Lit) -> bool, whole: i128) -> (Vec<i128>, i128) {
        let chosen = self.atoms.iter().flatten().map(|&edge| {
            if is_true(edge.reason) {
                edge
            } else {
                edge.negated()
            }
        });
        let mut edges: Vec<Edge> = chosen.collect();
        let settle = |edges: &[Edge]| {
            let mut network = Network::default();
            (0..self.network.solution.len()).for_each(|at| {
                network.grow(Weight::bound(
                    if at == 0 {
                        0
                    } else {
                        (100 + at as i128) * whole
                    },
                    false,
                ))
            });
            edges.iter().for_each(|edge| drop(network.add(*edge)));
            network.solution
        };
        // An edge on no cycle of weight zero can be made strict.
        let first = settle(&edges);
        let is_tight = |edge: &Edge| first[edge.from] + edge.weight == first[edge.to];
        let tight = edges
            .iter()
            .filter(|edge| is_tight(edge))
            .map(|edge| (edge.from as u32, edge.to as u32));
        let mut component = vec![usize::MAX; first.len()];
        for (number, members) in kosaraju_scc(&DiGraph::<(), ()>::from_edges(tight))
            .into_iter()
            .enumerate()
        {
            members
                .into_iter()
                .for_each(|member| component[member.index()] = number);
        }
        for edge in edges
            .iter_mut()
            .filter(|edge| !(is_tight(edge) && component[edge.from] == component[edge.to]))
        {
            edge.weight.slivers = -1;
        }
        let solution = settle(&edges);
        // The largest ε of 1, 1/2, 1/4, ... that keeps every bound.
        let mut divisor = 1i128;
        loop {
            let value = |weight: Weight| {
                weight
                    .units
                    .saturating_mul(divisor)
                    .saturating_add(i128::from(weight.slivers) * whole)
            };
            let keeps = |edge: &Edge| {
                let slack = value(solution[edge.from])
                    .saturating_sub(value(solution[edge.to]))
                    .saturating_add(edge.weight.units.saturating_mul(divisor));
                slack >= i128::from(edge.weight.slivers < 0)
            };
            if edges.iter().all(keeps) || divisor > 1 << 100 {
                return (
                    solution
                        .iter()
                        .map(|&weight| value(weight).saturating_sub(value(solution[0])))
                        .collect(),
                    divisor,
                );
            }
            divisor *= 2;
        }
    }
}

impl Theory for Differences {
    fn final_check(&mut self, solver: &mut TheoryArg) {
        self.partial_check(solver);
    }

    fn partial_check(&mut self, solver: &mut TheoryArg) {
        while let Some(&literal) = solver.model().get(self.read) {
            if let Some(Some(atom)) = self.atoms.get(literal.var().idx() as usize) {
                let edge = if literal.sign() {
                    *atom
                } else {
                    atom.negated()
                };
                if let Err(cycle) = self.network.add(edge) {
                    return solver.raise_conflict(
                        &cycle.into_iter().map(|reason| !reason).collect::<Vec<_>>(),
                        true,
                    );
                }
                self.added.push(edge.from);
            }
            self.read += 1;
        }
    }

    fn create_level(&mut self) {
        self.levels.push((self.read, self.added.len()));
    }

    fn pop_levels(&mut self, count: usize) {
        if let Some((read, added)) = self.levels.drain(self.levels.len() - count..).next() {
            self.added
                .drain(added..)
                .for_each(|from| _ = self.network.leaving[from].pop());
            self.read = read;
        }
    }

    fn n_levels(&self) -> usize {
        self.levels.len()
    }

    fn explain_propagation(&mut self, _: Lit) -> &[Lit] {
        // This theory only raises conflicts.
        &[]
    }
}
