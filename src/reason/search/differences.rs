//! Difference constraints as a theory of the SAT solver.
//!
//! While the solver runs, the atoms that it has assigned are edges of a [`Network`], and a negative cycle is a
//! conflict. Once it has an assignment, [`Differences::solve`] picks numbers that suit a model.

use batsat::{Lit, Theory, TheoryArg};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use super::network::{Edge, NegativeCycle, Network, Number, Weight};

/// Where the values of variables start, before their bounds push them down.
const FIRST_FREE_VALUE: i128 = 100;
/// ε is halved no further than this, so that the divisor cannot overflow.
const MOST_DIVISOR: i128 = 1 << 100;

pub(super) struct Differences {
    network: Network,
    /// The edge of each SAT variable that is an atom, for when it is true.
    atoms: Vec<Option<Edge>>,
    /// The sources of the edges in force, in order.
    added: Vec<Number>,
    /// How much of the solver's trail has been taken in.
    read: usize,
    levels: Vec<Level>,
}

/// How things stood at one of the solver's decisions, to which it may go back.
struct Level {
    read: usize,
    added: usize,
}

/// A place on the number line for each variable.
pub(super) struct Solution {
    /// In `1 / divisor` of a unit.
    places: Vec<i128>,
    pub divisor: i128,
}

impl Solution {
    /// The place of `number + units`; `None` if the variable is newer than the solution.
    pub fn place(&self, number: Number, units: i128) -> Option<i128> {
        let place = self.places.get(number.at())?;
        Some(place.saturating_add(units.saturating_mul(self.divisor)))
    }
}

impl Default for Differences {
    fn default() -> Self {
        let mut network = Network::default();
        // The first variable is `Number::ZERO`.
        network.variable(Weight::ZERO);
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
        self.network.variable(Weight::ZERO)
    }

    /// Makes `atom`, the solver's newest variable, stand for `x - y <= most`.
    pub fn define(&mut self, atom: Lit, x: Number, y: Number, most: Weight) {
        let at = atom.var().idx() as usize;
        self.atoms.resize(at + 1, None);
        self.atoms[at] = Some(Edge {
            from: y,
            to: x,
            weight: most,
            reason: atom,
        });
    }

    /// A value for each variable under the solver's assignment.
    ///
    /// Values keep clear of their bounds wherever they can, so that rounding to floats does no harm, and variables
    /// that nothing relates differ. `whole` is the units in 1, and values are whole numbers where that is easy.
    pub fn solve(&self, is_true: impl Fn(Lit) -> bool, whole: i128) -> Solution {
        let chosen = self.atoms.iter().flatten().map(|&edge| {
            if is_true(edge.reason) {
                edge
            } else {
                edge.negated()
            }
        });
        let mut edges: Vec<Edge> = chosen.collect();
        let first_try = self.spread_out(&edges, whole);
        make_strict(&mut edges, &first_try);
        let network = self.spread_out(&edges, whole);

        let mut epsilon = Epsilon { whole, divisor: 1 };
        while epsilon.divisor <= MOST_DIVISOR
            && !edges.iter().all(|edge| epsilon.keeps(edge, &network))
        {
            epsilon.divisor *= 2;
        }
        let zero = epsilon.place(network.value(Number::ZERO));
        let places = network.solution().iter();
        Solution {
            places: places
                .map(|&value| epsilon.place(value).saturating_sub(zero))
                .collect(),
            divisor: epsilon.divisor,
        }
    }

    /// The network of `edges`, in which each variable starts at a whole number that no other has.
    fn spread_out(&self, edges: &[Edge], whole: i128) -> Network {
        let mut network = Network::default();
        network.variable(Weight::ZERO);
        for at in 1..self.network.solution().len() {
            network.variable(Weight::exactly((FIRST_FREE_VALUE + at as i128) * whole));
        }
        for edge in edges {
            // The solver has accepted these edges, so they close no negative cycle.
            let _ = network.add(*edge);
        }
        network
    }
}

/// Turns `<=` into `<` on each edge that lies on no cycle of weight zero. Only such a cycle forces an equality.
///
/// Any solution meets the edges of such a cycle exactly, so they are found among those that `solved` meets exactly.
fn make_strict(edges: &mut [Edge], solved: &Network) {
    let is_tight = |edge: &Edge| solved.value(edge.from) + edge.weight == solved.value(edge.to);
    let tight = edges
        .iter()
        .filter(|edge| is_tight(edge))
        .map(|edge| (edge.from.at() as u32, edge.to.at() as u32));
    let components = kosaraju_scc(&DiGraph::<(), ()>::from_edges(tight));
    let mut component_of = vec![usize::MAX; solved.solution().len()];
    for (component, members) in components.into_iter().enumerate() {
        for member in members {
            component_of[member.index()] = component;
        }
    }
    for edge in edges {
        let is_on_zero_cycle =
            is_tight(edge) && component_of[edge.from.at()] == component_of[edge.to.at()];
        if !is_on_zero_cycle {
            edge.weight = Weight::just_below(edge.weight.units);
        }
    }
}

/// A size for the ε of [`Weight`]: `1 / divisor`, where 1 is `whole` units.
struct Epsilon {
    whole: i128,
    divisor: i128,
}

impl Epsilon {
    /// In `1 / divisor` of a unit.
    fn place(&self, value: Weight) -> i128 {
        let slivers = i128::from(value.slivers) * self.whole;
        value
            .units
            .saturating_mul(self.divisor)
            .saturating_add(slivers)
    }

    /// Whether it is small enough for the values in `network` to satisfy `edge`.
    fn keeps(&self, edge: &Edge, network: &Network) -> bool {
        let slack = self
            .place(network.value(edge.from))
            .saturating_sub(self.place(network.value(edge.to)))
            .saturating_add(edge.weight.units.saturating_mul(self.divisor));
        let is_strict = edge.weight.slivers < 0;
        if is_strict { slack > 0 } else { slack >= 0 }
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
                if let Err(NegativeCycle(reasons)) = self.network.add(edge) {
                    let clause: Vec<Lit> = reasons.into_iter().map(|reason| !reason).collect();
                    let is_worth_keeping = true;
                    return solver.raise_conflict(&clause, is_worth_keeping);
                }
                self.added.push(edge.from);
            }
            self.read += 1;
        }
    }

    fn create_level(&mut self) {
        self.levels.push(Level {
            read: self.read,
            added: self.added.len(),
        });
    }

    fn pop_levels(&mut self, count: usize) {
        let kept = self.levels.len() - count;
        let Some(oldest_popped) = self.levels.drain(kept..).next() else {
            return;
        };
        for from in self.added.drain(oldest_popped.added..) {
            self.network.remove_newest(from);
        }
        self.read = oldest_popped.read;
    }

    fn n_levels(&self) -> usize {
        self.levels.len()
    }

    fn explain_propagation(&mut self, _: Lit) -> &[Lit] {
        // This theory only raises conflicts.
        &[]
    }
}
