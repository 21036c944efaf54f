//! Finds the tables that each variable of a pattern can range over: by its labels, and then by its neighbours.

use std::collections::HashMap;

use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::Binder;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, any, as_bool, not_true};
use crate::common::name::{self, Name, Unresolved};
use crate::graph::{ElementTable, Graph};
use crate::plan::bound::{Atom, Branch};
use crate::rule::{Element, LabelFormula, Mention, VarId};

/// A label expression, in the graph's spelling.
pub(super) enum LabelTest {
    Label(String),
    Any,
    Not(Box<LabelTest>),
    And(Vec<LabelTest>),
    Or(Vec<LabelTest>),
}

impl LabelTest {
    /// True for the rows of `table` that pass.
    pub fn filter(&self, table: &ElementTable) -> Expr {
        match self {
            Self::Label(label) => table.has_label(label),
            Self::Any => table.has_some_label(),
            Self::Not(inner) => not_true(inner.filter(table)),
            Self::And(parts) => all(parts.iter().map(|part| part.filter(table))),
            Self::Or(parts) => any(parts.iter().map(|part| part.filter(table))),
        }
    }

    /// About which share of the rows of `table` passes. Options that overlap can make it more than 1.
    fn share(&self, table: &ElementTable) -> f64 {
        match self {
            Self::Label(label) if table.labels.contains(label) => 1.0,
            Self::Label(label) => {
                let total: u64 = table.size.read().by_label.values().sum();
                table.rows_labelled(label) as f64 / total.max(1) as f64
            }
            Self::Any => 1.0,
            Self::Not(inner) => (1.0 - inner.share(table)).max(0.0),
            Self::And(parts) => parts
                .iter()
                .map(|part| part.share(table))
                .fold(1.0, f64::min),
            Self::Or(parts) => parts.iter().map(|part| part.share(table)).sum(),
        }
    }
}

impl Binder<'_> {
    /// One branch for each table that can hold an element with the labels of all `mentions`.
    pub(super) fn branches(&self, element: Element, mentions: &[&Mention]) -> Result<Vec<Branch>> {
        let tests: Vec<LabelTest> = mentions
            .iter()
            .filter_map(|mention| mention.label_formula())
            .map(|formula| self.label_test(element, &formula))
            .try_collect()?;
        let graph = &self.bound.graph;
        let mut branches = Vec::new();
        for id in graph.tables_of(element) {
            let table = &graph[id];
            let label_filter = all(tests.iter().map(|test| test.filter(table)));
            if as_bool(&label_filter) == Some(false) {
                continue;
            }
            let shares = tests.iter().map(|test| test.share(table));
            branches.push(Branch {
                table: id,
                flipped: false,
                label_filter,
                share: shares.fold(1.0, f64::min),
            });
        }
        Ok(branches)
    }

    pub(super) fn label_test(&self, element: Element, formula: &LabelFormula) -> Result<LabelTest> {
        let each = |parts: &[LabelFormula]| -> Result<Vec<LabelTest>> {
            parts
                .iter()
                .map(|part| self.label_test(element, part))
                .collect()
        };
        Ok(match formula {
            LabelFormula::Label(label) => LabelTest::Label(self.label(element, label)?),
            LabelFormula::Any => LabelTest::Any,
            LabelFormula::Not(inner) => LabelTest::Not(Box::new(self.label_test(element, inner)?)),
            LabelFormula::And(parts) => LabelTest::And(each(parts)?),
            LabelFormula::Or(parts) => LabelTest::Or(each(parts)?),
        })
    }

    /// The graph's spelling of `label`.
    fn label(&self, element: Element, label: &Name) -> Result<String> {
        let graph = &self.bound.graph;
        let alike = graph.labels_like(element, &label.text);
        if alike.is_empty() && (self.schemaless || graph.foresees(&label.text)) {
            return Ok(label.text.clone());
        }
        // A graph may have thousands of labels, and all are needed only to suggest one.
        let known = if alike.is_empty() {
            graph.labels(element)
        } else {
            alike
        };
        match name::resolve(&label.text, known.iter().map(String::as_str)) {
            Ok(found) => Ok(found.to_string()),
            Err(miss) => self.no_such_label(element, label, miss),
        }
    }

    fn no_such_label<T>(&self, element: Element, label: &Name, miss: Unresolved) -> Result<T> {
        let graph = &self.bound.graph;
        let message = format!("graph `{}` has no {element} label `{label}`", graph.name);
        let stop = if miss.hint.ends_with('?') { "" } else { "." };
        let or_schemaless = format!(
            "{}{stop} If such edges are yet to come, pass `--schemaless` or `SET graphdep.schemaless = true`",
            miss.hint
        );
        let mut error = miss.diagnostic(message);
        if element == Element::Edge && self.nesting > 0 {
            error = error.hint(or_schemaless);
        }
        let other = match element {
            Element::Node => Element::Edge,
            Element::Edge => Element::Node,
        };
        if graph.labels(other).contains(&label.text) {
            error = error.hint(format!("`{label}` is a label of {other}s"));
        }
        self.fail(label.span, error)
    }
}

/// Drops the tables that cannot stand beside their neighbours, until none is left to drop.
pub(super) fn narrow(graph: &Graph, atoms: &mut [Atom]) {
    let (mut edges, nodes): (Vec<&mut Atom>, Vec<&mut Atom>) =
        atoms.iter_mut().partition(|atom| atom.is_edge());
    let mut nodes: Nodes = nodes.into_iter().map(|node| (node.var, node)).collect();
    let mut branches_before = usize::MAX;
    loop {
        let atoms = edges.iter().chain(nodes.values());
        let branches: usize = atoms.map(|atom| atom.branches.len()).sum();
        if branches == branches_before {
            return;
        }
        branches_before = branches;
        for edge in &mut edges {
            narrow_at_edge(graph, edge, &mut nodes);
        }
    }
}

type Nodes<'a> = HashMap<VarId, &'a mut Atom>;

/// Keeps the branches of `edge` that reach a table of the node at each end, and the tables that they reach.
fn narrow_at_edge(graph: &Graph, edge: &mut Atom, nodes: &mut Nodes) {
    let Some([source, target]) = edge.ends else {
        return;
    };
    let vertex_at = |branch: &Branch, end: usize| branch.ends(graph).map(|ends| ends[end].vertex);
    let branches = &mut edge.branches;
    if source == target {
        branches.retain(|branch| vertex_at(branch, 0) == vertex_at(branch, 1));
    }
    for (end, var) in [source, target].into_iter().enumerate() {
        let node = nodes
            .get_mut(&var)
            .expect("each end of an edge is a node of its pattern");
        let vertices = &mut node.branches;
        let reaches = |edge: &Branch, vertex: &Branch| vertex_at(edge, end) == Some(vertex.table);
        branches.retain(|branch| vertices.iter().any(|vertex| reaches(branch, vertex)));
        vertices.retain(|vertex| branches.iter().any(|branch| reaches(branch, vertex)));
    }
}
