//! The steps of a query in plain words, from estimates alone. A run orders them again, from the sizes that it finds.

use itertools::Itertools;
use serde::Serialize;

use super::edges::Sample;
use super::fold::{Goal, fold};
use super::query::{Block, Condition, Leg, Query};
use super::route::{self, LegSize, Move, NodeSize, Sizes};
use crate::rule::VarId;

/// One line of `graphdep explain`.
#[derive(Debug, Serialize)]
pub(crate) struct PlainStep {
    pub step: String,
    /// About how many rows it leaves.
    pub rows: u64,
    /// How many `EXISTS` it is inside. Their steps follow the step that decides them.
    pub depth: usize,
}

impl PlainStep {
    /// `rows` is rounded to two digits, since an estimate has no more.
    pub fn new(step: String, rows: f64, depth: usize) -> Self {
        let unit = 10f64.powf((rows.log10().floor() - 1.0).max(0.0));
        Self {
            step,
            rows: ((rows / unit).round() * unit).max(1.0) as u64,
            depth,
        }
    }
}

impl Query {
    pub fn plain_steps(&self) -> Vec<PlainStep> {
        let mut writer = Writer {
            query: self,
            steps: Vec::new(),
            depth: 0,
        };
        writer.block(&self.blocks[0], None);
        writer.steps
    }
}

struct Writer<'q> {
    query: &'q Query,
    steps: Vec<PlainStep>,
    depth: usize,
}

impl Writer<'_> {
    fn add(&mut self, step: String, rows: f64) {
        self.steps.push(PlainStep::new(step, rows, self.depth));
    }

    fn name(&self, var: VarId) -> &str {
        &self.query.variables[&var].shown
    }

    fn leg(&self, leg: Leg) -> String {
        let [source, target] = leg.edge.ends.map(|end| self.name(end));
        let is_undirected = leg.edge.tables.iter().any(|part| part.flipped);
        let head = if is_undirected { "-" } else { "->" };
        format!("({source})-[{}]{head}({target})", self.name(leg.edge.var))
    }

    /// `outer_rows` is `None` for the `MATCH`.
    fn block(&mut self, block: &Block, outer_rows: Option<f64>) {
        let (goal, outputs) = match outer_rows {
            None => (Goal::List, &self.query.outputs[..]),
            Some(_) => (Goal::Exist, &[][..]),
        };
        let folded = fold(self.query, block, goal, outputs, |_| false);
        let mut sizes = estimated_sizes(block);
        for edge in &block.edges {
            if !edge.shown_filters.is_empty() {
                let (edge_shown, filters) =
                    (self.leg(edge.legs()[0]), edge.shown_filters.join(" and "));
                self.add(format!("read {edge_shown} where {filters}"), edge.estimate);
            }
        }
        for (var, condition) in folded.local {
            let size = sizes
                .nodes
                .get_mut(&var)
                .expect("it is a node of the block");
            let before = size.passing;
            size.passing *= condition.selectivity;
            let step = format!("mark each ({}) where {}", self.name(var), condition.shown);
            self.add(step, size.passing);
            self.searches(condition, before);
        }
        for leg in folded.leaves {
            let leaves = sizes.nodes[&leg.to()];
            let edges = leg.edge.estimate * leaves.passing / leaves.all.max(1.0);
            let size = sizes.nodes.get_mut(&leg.from());
            let size = size.expect("it is a node of the block");
            size.passing *= (edges / size.all.max(1.0)).min(1.0);
            let step = format!(
                "mark each ({}) that has {}",
                self.name(leg.from()),
                self.leg(leg)
            );
            self.add(step, size.passing);
        }

        let route = match outer_rows {
            None => route::from_best_start(self.query, &folded.core, &sizes),
            Some(rows) => route::from_outer(self.query, &folded.core, &sizes, &block.outer, rows),
        };
        let mut before = route.first_rows;
        for (next, rows) in &route.moves {
            self.add(self.in_words(next), *rows);
            if let Move::Test(condition) = next {
                self.searches(condition, before);
            }
            before = *rows;
        }
    }

    fn searches(&mut self, condition: &Condition, rows: f64) {
        self.depth += 1;
        for block in self.query.marks(&condition.expr) {
            self.block(&self.query.blocks[block], Some(rows));
        }
        self.depth -= 1;
    }

    fn in_words(&self, next: &Move) -> String {
        match next {
            Move::Start(var) => format!("start at each ({})", self.name(*var)),
            Move::Follow(legs) => {
                let verb = if legs.len() > 1 {
                    "intersect"
                } else {
                    "follow"
                };
                let edges = legs.iter().map(|leg| self.leg(*leg)).join(" and ");
                format!("{verb} {edges} to find ({})", self.name(legs[0].to()))
            }
            Move::Link(leg) => format!("look up {}", self.leg(*leg)),
            Move::BindEdge(leg) => format!("take each edge {}", self.leg(*leg)),
            Move::Test(condition) => format!("keep where {}", condition.shown),
        }
    }
}

fn estimated_sizes(block: &Block) -> Sizes {
    let mut sizes = Sizes::default();
    for node in &block.nodes {
        let (all, passing) = (node.estimate, node.estimate);
        sizes.nodes.insert(node.var, NodeSize { all, passing });
    }
    for leg in block.edges.iter().flat_map(|edge| edge.legs()) {
        let size = LegSize {
            sample: Sample::of_size(leg.edge.estimate),
            is_built: false,
        };
        sizes.legs.insert((leg.edge.var, leg.side), size);
    }
    sizes
}
