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
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;

use super::{Element, Expr, Kind, Mention, Query, Rule, VarId};

/// `None` is any label.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Position<'a> {
    Labelled(Element, Option<&'a str>),
    End(usize, Option<&'a str>),
}

impl fmt::Display for Position<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Labelled(_, label) | Self::End(_, label)) = self;
        let label = label.map(|label| format!(":{label}")).unwrap_or_default();
        match self {
            Self::Labelled(Element::Node, _) => write!(f, "({label})"),
            Self::Labelled(Element::Edge, _) => write!(f, "-[{label}]-"),
            Self::End(side, _) => write!(
                f,
                "the {} of -[{label}]->",
                ["source", "destination"][*side]
            ),
        }
    }
}

/// Rules that may go on making elements for each other.
pub(crate) struct Cycle(String);

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the rules are not weakly acyclic: {}", self.0)
    }
}

fn labels(mention: &Mention) -> impl Iterator<Item = Option<&str>> + Clone {
    mention
        .labels
        .iter()
        .flatten()
        .map(|label| Some(label.text.as_str()))
}

/// The positions of `var` in `query`. What is written there also stands in the positions of the wildcards.
fn positions(query: &Query, var: VarId, element: Element, is_written: bool) -> Vec<Position<'_>> {
    let mentions = query.mentions().filter(|mention| mention.var == var);
    let mut positions = mentions
        .flat_map(labels)
        .map(|label| Position::Labelled(element, label))
        .collect_vec();
    for link in query.links() {
        let edge =
            labels(link.edge).chain((is_written || link.edge.labels.is_empty()).then_some(None));
        let sides = (0..2).filter(|&side| {
            [link.source, link.target][side] == var
                || !link.directed && [link.target, link.source][side] == var
        });
        positions.extend(iproduct!(sides, edge).map(|(side, label)| Position::End(side, label)));
    }
    positions
        .extend((!is_written && positions.is_empty()).then_some(Position::Labelled(element, None)));
    positions
}

#[derive(Default)]
struct Dependencies<'a> {
    positions: IndexSet<Position<'a>>,
    /// From, to, the rule, and whether it makes the element.
    edges: Vec<(u32, u32, (&'a Rule, bool))>,
}

impl<'a> Dependencies<'a> {
    /// `may_hold` and `may_fail` say what the chase may have to make of `expr`.
    fn visit(
        &mut self,
        rule: &'a Rule,
        scopes: &mut Vec<&'a Query>,
        expr: &'a Expr,
        [may_hold, may_fail]: [bool; 2],
    ) {
        let signs = match &expr.kind {
            Kind::Not(_) => [may_fail, may_hold],
            Kind::And(_) | Kind::Or(_) | Kind::Exists(_) => [may_hold, may_fail],
            _ => [true, true],
        };
        let target = if let Kind::Exists(target) = &expr.kind {
            Some(target.as_ref())
        } else {
            None
        };
        if let Some(target) = target.filter(|_| may_hold) {
            self.add_target(rule, scopes, target);
        }
        scopes.extend(target);
        expr.operands()
            .into_iter()
            .for_each(|operand| self.visit(rule, scopes, operand, signs));
        scopes.truncate(scopes.len() - usize::from(target.is_some()));
    }

    fn add_target(&mut self, rule: &'a Rule, scopes: &[&'a Query], target: &'a Query) {
        let scope_of = |var: VarId| {
            scopes
                .iter()
                .copied()
                .find(|scope| scope.mentions().any(|mention| mention.var == var))
        };
        let read = target
            .condition
            .iter()
            .flat_map(Expr::descendants)
            .flat_map(|expr| match &expr.kind {
                Kind::Property(var, _) => vec![*var],
                Kind::Same(a, b) => vec![*a, *b],
                Kind::Exists(inner) => inner.mentions().map(|mention| mention.var).collect(),
                _ => vec![],
            });
        let own = target
            .mentions()
            .map(|mention| mention.var)
            .unique()
            .collect_vec();
        let element = |var: VarId| rule.variables[var].element;
        let made = own
            .iter()
            .filter(|var| scope_of(**var).is_none())
            .flat_map(|&var| {
                positions(target, var, element(var), true)
                    .into_iter()
                    .chain([Position::Labelled(element(var), None)])
            });
        let made = made.collect_vec();
        for (var, scope) in own
            .iter()
            .copied()
            .chain(read)
            .unique()
            .filter_map(|var| Some((var, scope_of(var)?)))
        {
            let copied = positions(target, var, element(var), true)
                .into_iter()
                .map(|to| (to, false));
            for (from, (to, makes)) in iproduct!(
                positions(scope, var, element(var), false),
                copied.chain(made.iter().map(|to| (*to, true)))
            ) {
                let [from, to] =
                    [from, to].map(|position| self.positions.insert_full(position).0 as u32);
                self.edges.push((from, to, (rule, makes)));
            }
        }
    }
}

/// `None` if the rules are weakly acyclic.
pub(crate) fn cycle<'a>(rules: impl Iterator<Item = &'a Rule>) -> Option<Cycle> {
    let mut dependencies = Dependencies::default();
    for rule in rules {
        rule.query.condition.iter().for_each(|premise| {
            dependencies.visit(rule, &mut vec![&rule.query], premise, [false, true])
        });
        dependencies.visit(
            rule,
            &mut vec![&rule.query],
            &rule.requirement,
            [true, false],
        );
    }
    let graph = DiGraph::<(), _>::from_edges(dependencies.edges);
    let mut component = vec![0; graph.node_count()];
    for (number, members) in kosaraju_scc(&graph).into_iter().enumerate() {
        members
            .into_iter()
            .for_each(|member| component[member.index()] = number);
    }
    let closing = graph.edge_references().filter(|edge| {
        edge.weight().1 && component[edge.source().index()] == component[edge.target().index()]
    });
    let first = closing.min_by_key(|edge| edge.source() != edge.target())?;
    let (mut reached_by, mut queue) = (vec![None; graph.node_count()], VecDeque::from([first]));
    while let Some(edge) = queue.pop_front() {
        if reached_by[edge.target().index()].is_none() {
            reached_by[edge.target().index()] = Some(edge);
            queue.extend(graph.edges(edge.target()));
        }
    }
    let back = std::iter::successors(reached_by[first.source().index()], |edge| {
        reached_by[edge.source().index()].filter(|_| edge.id() != first.id())
    });
    let edges = back.collect_vec().into_iter().rev().collect_vec();
    let position = |node: NodeIndex| dependencies.positions[node.index()];
    let mut steps = edges.iter().map(|edge| match edge.weight() {
        (rule, true) => format!(
            "for {}, `{}` makes a new {}",
            position(edge.source()),
            rule.name(),
            position(edge.target())
                .to_string()
                .trim_start_matches("the ")
        ),
        (rule, false) => format!(
            "`{}` puts {} at {}",
            rule.name(),
            position(edge.source()),
            position(edge.target())
        ),
    });
    Some(Cycle(steps.join("; ")))
}
