//! Tells at a glance whether one node reaches another, for most pairs.
//!
//! Nodes that reach each other form a *component* (Tarjan, "Depth-first search and linear graph algorithms", 1972).
//! The components form an acyclic graph, and are given positions along a forest that spans it. What lies below a
//! component in that forest is reached for certain. What lies outside the *hull* of the positions that it reaches is
//! certainly not (Yildirim, Chaoji and Zaki, "GRAIL", 2010). In a hierarchy, that leaves no pair in doubt.

use std::sync::{Arc, OnceLock};

use crate::index::lists::Lists;

const NONE: u32 = u32::MAX;

pub(super) struct Components {
    lists: Arc<Lists>,
    /// For each node. An edge never leads to a component with a higher number.
    of_node: Vec<u32>,
    /// For each component, whether it has an edge.
    is_cyclic: Vec<bool>,
    /// The nodes, in the order of their components.
    members: Vec<u32>,
    /// Along the edges and against them. A question about cycles needs neither.
    forests: OnceLock<[Forest; 2]>,
}

impl Components {
    pub fn new(lists: Arc<Lists>) -> Self {
        let size = lists.len();
        let mut components = Self {
            lists,
            of_node: vec![NONE; size],
            is_cyclic: Vec::new(),
            members: Vec::with_capacity(size),
            forests: OnceLock::new(),
        };
        components.find_all();
        components
    }

    /// Tarjan's search, with a stack of its own: a chain may be millions of nodes long.
    fn find_all(&mut self) {
        struct Frame {
            node: u32,
            next_edge: u32,
            /// The lowest place in `open` that the search from `node` has led to.
            lowest: u32,
        }
        // The nodes that have been entered and have no component yet, and the place that each had there.
        let (mut open, mut places) = (Vec::new(), vec![NONE; self.of_node.len()]);
        let mut frames: Vec<Frame> = Vec::new();
        for root in 0..self.of_node.len() as u32 {
            let mut entered = (places[root as usize] == NONE).then_some(root);
            loop {
                if let Some(node) = entered.take() {
                    let lowest = open.len() as u32;
                    places[node as usize] = lowest;
                    open.push(node);
                    frames.push(Frame {
                        node,
                        next_edge: 0,
                        lowest,
                    });
                }
                let Some(frame) = frames.last_mut() else {
                    break;
                };
                let neighbours = self.lists.list(frame.node).nodes();
                if let Some(&next) = neighbours.get(frame.next_edge as usize) {
                    frame.next_edge += 1;
                    if places[next as usize] == NONE {
                        entered = Some(next);
                    } else if self.of_node[next as usize] == NONE {
                        frame.lowest = frame.lowest.min(places[next as usize]);
                    }
                    continue;
                }
                let (node, lowest) = (frame.node, frame.lowest);
                frames.pop();
                if lowest == places[node as usize] {
                    self.add_component(&open[lowest as usize..]);
                    open.truncate(lowest as usize);
                } else if let Some(parent) = frames.last_mut() {
                    parent.lowest = parent.lowest.min(lowest);
                }
            }
        }
    }

    fn add_component(&mut self, nodes: &[u32]) {
        for &node in nodes {
            self.of_node[node as usize] = self.is_cyclic.len() as u32;
        }
        let has_loop = |node: u32| self.lists.list(node).nodes().binary_search(&node).is_ok();
        self.is_cyclic.push(nodes.len() > 1 || has_loop(nodes[0]));
        self.members.extend_from_slice(nodes);
    }

    /// Whether the two lie on one cycle, around which a walk can go as often as it likes.
    pub fn share_a_cycle(&self, from: u32, to: u32) -> bool {
        let component = self.of_node[from as usize];
        component == self.of_node[to as usize] && self.is_cyclic[component as usize]
    }

    /// Whether a walk of any length, or of none, leads from one node to the other. `None` if only a search can tell.
    pub fn reaches(&self, from: u32, to: u32) -> Option<bool> {
        let (from, to) = (self.of_node[from as usize], self.of_node[to as usize]);
        if from <= to {
            return Some(from == to);
        }
        let [along, against] = self.forests.get_or_init(|| self.forests());
        against
            .reaches(to, from)
            .or_else(|| along.reaches(from, to))
    }

    fn forests(&self) -> [Forest; 2] {
        let mut edges = Vec::new();
        for &node in &self.members {
            let from = self.of_node[node as usize];
            let neighbours = self.lists.list(node).nodes().iter();
            let targets = neighbours.map(|&next| self.of_node[next as usize]);
            edges.extend(targets.filter(|to| *to != from).map(|to| (from, to)));
        }
        let count = self.is_cyclic.len();
        let reversed = edges.iter().rev().map(|&(from, to)| (to, from));
        [
            Forest::new(count, edges.iter().copied()),
            Forest::new(count, reversed),
        ]
    }
}

struct Forest(Vec<Label>);

#[derive(Clone, Copy)]
struct Label {
    position: u32,
    /// It and the components below it have so many positions, from its own on.
    size: u32,
    /// The least and the greatest position that it reaches.
    hull: [u32; 2],
}

impl Forest {
    /// In `edges`, each edge into a component comes after all the edges out of it.
    fn new(count: usize, edges: impl DoubleEndedIterator<Item = (u32, u32)> + Clone) -> Self {
        let edges = edges.map(|(from, to)| (from as usize, to as usize));
        let leaf = Label {
            position: 0,
            size: 1,
            hull: [0, 0],
        };
        let mut labels = vec![leaf; count];
        // A component hangs below the first one that leads to it. For now its position counts from that parent's.
        let mut parents = vec![NONE; count];
        for (from, to) in edges.clone() {
            if parents[to] == NONE {
                parents[to] = from as u32;
                labels[to].position = labels[from].size;
                labels[from].size += labels[to].size;
            }
        }
        let mut next_free = 0;
        for (label, _) in labels
            .iter_mut()
            .zip(&parents)
            .filter(|(_, parent)| **parent == NONE)
        {
            label.position = next_free;
            next_free += label.size;
        }
        for (from, to) in edges.clone().rev() {
            if parents[to] == from as u32 {
                parents[to] = NONE;
                labels[to].position += labels[from].position;
            }
        }
        for label in &mut labels {
            label.hull = [label.position; 2];
        }
        for (from, to) in edges {
            let ([least, greatest], hull) = (labels[to].hull, &mut labels[from].hull);
            *hull = [hull[0].min(least), hull[1].max(greatest)];
        }
        Self(labels)
    }

    fn reaches(&self, from: u32, to: u32) -> Option<bool> {
        let (from, to) = (self.0[from as usize], self.0[to as usize]);
        if (from.position..from.position + from.size).contains(&to.position) {
            return Some(true);
        }
        let is_in_hull = from.hull[0] <= to.hull[0] && to.hull[1] <= from.hull[1];
        (!is_in_hull).then_some(false)
    }
}
