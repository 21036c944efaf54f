//! Whether the chase is sure to end: weak acyclicity (Fagin, Kolaitis, Miller and Popa, "Data exchange", 2005).
//!
//! A *position* is a place in which an element can stand: under a label, or at an end of an edge with a label. A rule
//! copies the elements that its target mentions into the target's positions, and makes new elements for them. The
//! chase ends if no cycle of positions passes through the making of an element.

use std::collections::VecDeque;
use std::fmt;

use indexmap::IndexSet;
use itertools::{Itertools, iproduct};
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, EdgeReference};
use petgraph::visit::EdgeRef;

use super::{Element, Expr, Kind, Mention, Query, Rule, VarId};

/// Rules that may go on making elements for each other.
pub(crate) struct Cycle(String);

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the rules are not weakly acyclic: {}", self.0)
    }
}

/// `None` if the rules are weakly acyclic.
pub(crate) fn cycle<'a>(rules: impl Iterator<Item = &'a Rule>) -> Option<Cycle> {
    let mut dependencies = Dependencies::default();
    for rule in rules {
        let mut scopes = vec![&rule.query];
        if let Some(premise) = &rule.query.condition {
            dependencies.visit(rule, &mut scopes, premise, Goal::Fail);
        }
        dependencies.visit(rule, &mut scopes, &rule.requirement, Goal::Hold);
    }
    let graph = FlowGraph::from_edges(&dependencies.flows);
    let first = creation_on_a_cycle(&graph)?;
    let steps = shortest_cycle(&graph, first).into_iter();
    let mut steps = steps.map(|step| dependencies.describe(step));
    Some(Cycle(steps.join("; ")))
}

/// A label, or `None` for any label.
type AnyLabel<'a> = Option<&'a str>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Position<'a> {
    Labelled(Element, AnyLabel<'a>),
    SourceOf(AnyLabel<'a>),
    DestinationOf(AnyLabel<'a>),
}

impl fmt::Display for Position<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Labelled(_, label) | Self::SourceOf(label) | Self::DestinationOf(label)) = self;
        let label = label.map(|label| format!(":{label}")).unwrap_or_default();
        match self {
            Self::Labelled(Element::Node, _) => write!(f, "({label})"),
            Self::Labelled(Element::Edge, _) => write!(f, "-[{label}]-"),
            Self::SourceOf(_) => write!(f, "the source of -[{label}]->"),
            Self::DestinationOf(_) => write!(f, "the destination of -[{label}]->"),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    /// The pattern is matched.
    Read,
    /// The pattern is made. What it makes also stands where wildcards look.
    Write,
}

fn labels(mention: &Mention) -> impl Iterator<Item = AnyLabel<'_>> {
    let names = mention.labels.iter().flatten();
    names.map(|label| Some(label.text.as_str()))
}

/// The positions of `var` in `query`.
fn positions(query: &Query, var: VarId, element: Element, access: Access) -> Vec<Position<'_>> {
    let mut positions = Vec::new();
    for mention in query.mentions().filter(|mention| mention.var == var) {
        positions.extend(labels(mention).map(|label| Position::Labelled(element, label)));
    }
    for link in query.links() {
        // A path of no edges puts its ends nowhere.
        if link.repeat.is_some_and(|repeat| repeat.lengths.least == 0) {
            continue;
        }
        let mut edge_labels = labels(link.edge).collect_vec();
        if access == Access::Write || link.edge.labels.is_empty() {
            edge_labels.push(None);
        }
        let is_either_end = !link.directed && [link.source, link.target].contains(&var);
        if link.source == var || is_either_end {
            positions.extend(edge_labels.iter().copied().map(Position::SourceOf));
        }
        if link.target == var || is_either_end {
            positions.extend(edge_labels.iter().copied().map(Position::DestinationOf));
        }
    }
    if access == Access::Read && positions.is_empty() {
        positions.push(Position::Labelled(element, None));
    }
    positions
}

/// What the chase may have to make of a condition.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    Hold,
    Fail,
    Either,
}

impl Goal {
    /// The goal for the operands of `expr`.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn inside(self, expr: &Expr) -> Self {
        match &expr.kind {
            Kind::Not(_) => match self {
                Self::Hold => Self::Fail,
                Self::Fail => Self::Hold,
                Self::Either => Self::Either,
            },
            Kind::And(_) | Kind::Or(_) | Kind::Exists(_) => self,
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Same(..)
            | Kind::Compare(..)
            | Kind::IsNull(_)
            | Kind::In(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..)
            | Kind::Aggregate(_)
            | Kind::Lookup(..) => Self::Either,
        }
    }
}

/// What a rule does in one position for an element in another.
#[derive(Clone, Copy)]
struct Flow<'a> {
    rule: &'a Rule,
    /// It makes a new element there. If not, it puts the same element there.
    creates: bool,
}

/// Its nodes are the numbers of positions.
type FlowGraph<'a> = DiGraph<(), Flow<'a>>;
type FlowEdge<'g, 'a> = EdgeReference<'g, Flow<'a>>;

#[derive(Default)]
struct Dependencies<'a> {
    positions: IndexSet<Position<'a>>,
    /// The edges of the [`FlowGraph`].
    flows: Vec<(u32, u32, Flow<'a>)>,
}

impl<'a> Dependencies<'a> {
    /// Adds the flows of each `EXISTS` in `expr` that may have to hold. `scopes` are the patterns around `expr`.
    fn visit(&mut self, rule: &'a Rule, scopes: &mut Vec<&'a Query>, expr: &'a Expr, goal: Goal) {
        let depth = scopes.len();
        if let Some(target) = expr.as_exists() {
            if goal != Goal::Fail {
                self.add_target(rule, scopes, target);
            }
            scopes.push(target);
        }
        for operand in expr.operands() {
            self.visit(rule, scopes, operand, goal.inside(expr));
        }
        scopes.truncate(depth);
    }

    fn add_target(&mut self, rule: &'a Rule, scopes: &[&'a Query], target: &'a Query) {
        let element = |var: VarId| rule.variables[var].element;
        let scope_of = |var: VarId| {
            let declares = |scope: &&Query| scope.mentions().any(|mention| mention.var == var);
            scopes.iter().copied().find(declares)
        };
        let in_pattern = target.mentions().map(|mention| mention.var);
        let in_pattern = in_pattern.unique().collect_vec();
        let in_condition = target.condition.iter().flat_map(Expr::descendants);
        let in_condition = in_condition.flat_map(|expr| expr.kind.variables());

        let mut created = Vec::new();
        for &var in in_pattern.iter().filter(|&&var| scope_of(var).is_none()) {
            created.extend(positions(target, var, element(var), Access::Write));
            created.push(Position::Labelled(element(var), None));
        }
        for var in in_pattern.iter().copied().chain(in_condition).unique() {
            let Some(scope) = scope_of(var) else { continue };
            let copied = positions(target, var, element(var), Access::Write);
            let copies = copied.iter().map(|&to| (to, false));
            let creations = created.iter().map(|&to| (to, true));
            let found_at = positions(scope, var, element(var), Access::Read);
            for (from, (to, creates)) in iproduct!(found_at, copies.chain(creations)) {
                let (from, to) = (self.number(from), self.number(to));
                self.flows.push((from, to, Flow { rule, creates }));
            }
        }
    }

    fn number(&mut self, position: Position<'a>) -> u32 {
        self.positions.insert_full(position).0 as u32
    }

    fn describe(&self, step: FlowEdge) -> String {
        let from = self.positions[step.source().index()];
        let to = self.positions[step.target().index()].to_string();
        let rule = step.weight().rule.name();
        if step.weight().creates {
            let new = to.trim_start_matches("the ");
            format!("for {from}, `{rule}` makes a new {new}")
        } else {
            format!("`{rule}` puts {from} at {to}")
        }
    }
}

/// A flow that creates an element and lies on a cycle. One that is a cycle by itself is the easiest to explain.
fn creation_on_a_cycle<'g, 'a>(graph: &'g FlowGraph<'a>) -> Option<FlowEdge<'g, 'a>> {
    let mut component = vec![0; graph.node_count()];
    for (number, members) in kosaraju_scc(graph).into_iter().enumerate() {
        for member in members {
            component[member.index()] = number;
        }
    }
    graph
        .edge_references()
        .filter(|edge| edge.weight().creates)
        .filter(|edge| component[edge.source().index()] == component[edge.target().index()])
        .min_by_key(|edge| edge.source() != edge.target())
}

/// The edges of a shortest cycle that starts with `first`, found by breadth-first search.
fn shortest_cycle<'g, 'a>(
    graph: &'g FlowGraph<'a>,
    first: FlowEdge<'g, 'a>,
) -> Vec<FlowEdge<'g, 'a>> {
    let mut reached_by = vec![None; graph.node_count()];
    let mut queue = VecDeque::from([first]);
    while let Some(edge) = queue.pop_front() {
        if reached_by[edge.target().index()].is_none() {
            reached_by[edge.target().index()] = Some(edge);
            queue.extend(graph.edges(edge.target()));
        }
    }
    let mut cycle = Vec::new();
    let mut position = first.source();
    while let Some(edge) = reached_by[position.index()] {
        cycle.push(edge);
        if edge.id() == first.id() {
            break;
        }
        position = edge.source();
    }
    cycle.reverse();
    cycle
}
