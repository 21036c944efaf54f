//! Recognizes the pattern of a key: two copies of one pattern, as in `(x:Album)-[:by]->(a), (y:Album)-[:by]->(b)`.

use std::collections::{BTreeSet, HashMap};

use itertools::Itertools;

use super::{Link, Query, VarId};

/// After so many tries, a pattern counts as no key. That changes only the name of its class.
const MOST_TRIES: usize = 10_000;

/// Whether the pattern is two disjoint copies of one pattern, with `y` the copy of `x`.
pub(super) fn is_two_copies(query: &Query, x: VarId, y: VarId) -> bool {
    let mut search = Pairing {
        query,
        links: query.links().collect(),
        nodes: query.nodes().map(|node| node.var).unique().collect(),
        paired: HashMap::new(),
        tries_left: MOST_TRIES,
    };
    x != y && search.nodes.contains(&x) && search.pair(x, y)
}

/// A backtracking search that gives each node a twin in the other copy.
struct Pairing<'a> {
    query: &'a Query,
    links: Vec<Link<'a>>,
    nodes: Vec<VarId>,
    paired: HashMap<VarId, Paired>,
    tries_left: usize,
}

struct Paired {
    twin: VarId,
    in_first_copy: bool,
}

impl Pairing<'_> {
    /// Makes `copy` the twin of `node`, and tries to pair all other nodes.
    fn pair(&mut self, node: VarId, copy: VarId) -> bool {
        if self.tries_left == 0 || self.labels(node) != self.labels(copy) {
            return false;
        }
        self.tries_left -= 1;
        self.paired.insert(
            node,
            Paired {
                twin: copy,
                in_first_copy: true,
            },
        );
        self.paired.insert(
            copy,
            Paired {
                twin: node,
                in_first_copy: false,
            },
        );
        let found = self.links.iter().all(|link| self.may_have_twin(link)) && self.pair_the_rest();
        self.paired.remove(&node);
        self.paired.remove(&copy);
        found
    }

    fn pair_the_rest(&mut self) -> bool {
        let mut free = self.nodes.clone();
        free.retain(|var| !self.paired.contains_key(var));
        let Some((&next, others)) = free.split_first() else {
            return true;
        };
        others
            .iter()
            .any(|&other| self.pair(next, other) || self.pair(other, next))
    }

    /// False once both its ends are paired, if they lie in different copies or their twins have no such edge.
    fn may_have_twin(&self, link: &Link) -> bool {
        let (Some(source), Some(target)) =
            (self.paired.get(&link.source), self.paired.get(&link.target))
        else {
            return true;
        };
        let is_twin = |other: &Link| {
            let ends = (other.source, other.target);
            let is_along = ends == (source.twin, target.twin);
            let is_against = ends == (target.twin, source.twin);
            (is_along || !link.directed && is_against)
                && other.directed == link.directed
                && other.edge.labels == link.edge.labels
        };
        source.in_first_copy == target.in_first_copy && self.links.iter().any(is_twin)
    }

    fn labels(&self, var: VarId) -> BTreeSet<&str> {
        let mentions = self.query.mentions().filter(|mention| mention.var == var);
        mentions
            .flat_map(|mention| mention.labels.iter().flatten())
            .map(|label| label.text.as_str())
            .collect()
    }
}
