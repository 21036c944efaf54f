//! The matches of a small pattern as rows, so that one search serves nodes, edges, and edges with their ends.

mod term;

use itertools::Itertools;
pub(super) use term::{Property, Term};

use super::candidate::{Statement, Unit};
use super::data::{Column, Data, Edges, Link, MOST_PAIRED, NodeLabel, Population, Relation};
use crate::common::name::spell;

pub(super) struct Frame<'a> {
    pub data: &'a Data,
    pub len: usize,
    /// One element, or a source, a destination and perhaps the edge between them.
    pub variables: Vec<Variable<'a>>,
    /// What leads from the source to the destination.
    relation: Option<&'a Relation>,
}

pub(super) struct Variable<'a> {
    pub name: &'static str,
    pub population: &'a Population,
    bearers: Bearers<'a>,
    /// What a sentence calls it.
    pub noun: &'a str,
    /// For each row of the frame, a row of the population. `None` if they are the same.
    rows: Option<Vec<u32>>,
}

#[derive(Clone, Copy)]
enum Bearers<'a> {
    Nodes(&'a NodeLabel),
    Edges(&'a Edges),
}

impl<'a> Frame<'a> {
    /// `(n:Label)`
    pub fn of_nodes(data: &'a Data, label: &'a NodeLabel) -> Self {
        Self::of_one(data, Variable::new("n", Bearers::Nodes(label), None))
    }

    /// `()-[e:label]->()`
    pub fn of_edges(data: &'a Data, edges: &'a Edges) -> Self {
        Self::of_one(data, Variable::new("e", Bearers::Edges(edges), None))
    }

    fn of_one(data: &'a Data, variable: Variable<'a>) -> Self {
        Self {
            data,
            len: variable.population.len,
            variables: vec![variable],
            relation: None,
        }
    }

    /// `(a:From)-[:label]->(b:To)`
    pub fn of_link(data: &'a Data, relation: &'a Relation, link: Link) -> Self {
        Self::between(data, relation, link, data.pairs(relation, link))
    }

    /// `(a:From)-[e:label]->(b:To)`, if the edges are more than their ends.
    pub fn of_link_with_edges(data: &'a Data, relation: &'a Relation, link: Link) -> Option<Self> {
        let edges = relation.edges.as_ref()?;
        let [from, to] = link.ends.map(|id| &data.labels[id]);
        let in_link = |&[source, target]: &[u32; 2]| from.contains(source) && to.contains(target);
        let rows = edges.ends.iter().positions(in_link).map(|row| row as u32);
        let rows = rows.collect_vec();
        let pairs = rows.iter().map(|&row| edges.ends[row as usize]);
        let mut frame = Self::between(data, relation, link, pairs);
        (frame.variables).push(Variable::new("e", Bearers::Edges(edges), Some(rows)));
        Some(frame)
    }

    fn between(
        data: &'a Data,
        relation: &'a Relation,
        link: Link,
        pairs: impl Iterator<Item = [u32; 2]>,
    ) -> Self {
        let [from, to] = link.ends.map(|id| &data.labels[id]);
        let rows = pairs.filter_map(|[source, target]| from.row_of(source).zip(to.row_of(target)));
        let (sources, targets): (Vec<u32>, Vec<u32>) = rows.unzip();
        let len = sources.len();
        let mut source = Variable::new("a", Bearers::Nodes(from), Some(sources));
        let mut target = Variable::new("b", Bearers::Nodes(to), Some(targets));
        if from.id == to.id {
            (source.noun, target.noun) = ("source", "target");
        }
        Self {
            data,
            len,
            variables: vec![source, target],
            relation: Some(relation),
        }
    }

    /// The label under which its rules are listed.
    pub fn label(&self) -> &str {
        match self.relation {
            Some(relation) => &relation.label,
            None => &self.variables[0].population.label,
        }
    }

    /// How a sentence about its matches starts.
    pub fn lead(&self) -> String {
        match self.relation {
            Some(relation) => format!("Along {}", relation.label),
            None if self.node_label().is_some() => format!("For each {}", self.label()),
            None => format!("For each {} edge", self.label()),
        }
    }

    /// What a sentence calls its matches.
    pub fn plural(&self) -> String {
        let elements = if self.node_label().is_some() {
            "nodes"
        } else {
            "edges"
        };
        format!("{} {elements}", self.label())
    }

    pub fn node_label(&self) -> Option<&'a NodeLabel> {
        match self.variables[..] {
            [
                Variable {
                    bearers: Bearers::Nodes(label),
                    ..
                },
            ] => Some(label),
            _ => None,
        }
    }

    /// Whether two of its rows can have the same source and destination.
    pub fn may_have_parallel_edges(&self) -> bool {
        matches!(self.variables[..], [_, _, Variable { bearers: Bearers::Edges(edges), .. }] if edges.may_be_parallel)
    }

    pub fn unit(&self) -> Unit {
        match (self.node_label(), self.variables.len()) {
            (Some(_), _) => Unit::Nodes,
            (None, 2) => Unit::Pairs,
            (None, _) => Unit::Edges,
        }
    }

    pub fn rows(&self) -> Vec<u32> {
        (0..self.len as u32).collect()
    }

    /// The properties of all variables that are tried with each other.
    pub fn paired_properties(&self) -> impl Iterator<Item = Property<'_>> {
        self.variables.iter().flat_map(Variable::paired_properties)
    }

    /// A rule on one match.
    pub fn statement(&self, premises: Vec<String>, requirement: String) -> Statement {
        let node_labels = self
            .variables
            .iter()
            .filter_map(|variable| match variable.bearers {
                Bearers::Nodes(label) => Some(label.id),
                Bearers::Edges(_) => None,
            });
        Statement {
            pattern: self.pattern(|variable| variable.name.into()),
            premises,
            requirement,
            is_check_only: false,
            scope: node_labels.collect(),
            outline: match self.node_label() {
                Some(_) => String::new(),
                None => format!("{} {}", self.variables.len(), self.label()),
            },
        }
    }

    /// The rule that two matches agree on `dependent` if they agree on the `determinants`.
    pub fn dependency(&self, determinants: &[Term], dependent: Term) -> Statement {
        let is_shared = |variable: &Variable| {
            let mut terms = determinants.iter();
            terms.any(|term| matches!(term, Term::Element(shared) if shared.name == variable.name))
        };
        let twin = self.pattern(|variable| match is_shared(variable) {
            true => variable.name.into(),
            false => variable.twin_name(),
        });
        let agree = |term: &Term| format!("{} = {}", term.sql(), term.twin_sql());
        let values = determinants.iter().filter(|term| term.column().is_some());
        let mut premises = values.map(agree).collect_vec();
        if dependent.column().is_some_and(Column::has_absent) {
            let both = [dependent.sql(), dependent.twin_sql()];
            premises.extend(both.map(|value| format!("{value} IS NOT NULL")));
        }
        let mut statement = self.statement(premises, agree(&dependent));
        statement.pattern = format!("{}, {twin}", statement.pattern);
        statement.is_check_only = dependent.column().is_none();
        statement
    }

    fn pattern(&self, name: impl Fn(&Variable) -> String) -> String {
        let mention = |at: usize| {
            let variable = &self.variables[at];
            format!("{}:{}", name(variable), spell(&variable.population.label))
        };
        match (self.variables.len(), self.unit()) {
            (1, Unit::Nodes) => format!("({})", mention(0)),
            (1, _) => format!("()-[{}]->()", mention(0)),
            (2, _) => format!(
                "({})-[:{}]->({})",
                mention(0),
                spell(self.label()),
                mention(1)
            ),
            _ => format!("({})-[{}]->({})", mention(0), mention(2), mention(1)),
        }
    }

    /// A match, with the values that matter.
    pub fn describe(&self, row: u32, shown: impl IntoIterator<Item = Term<'a>>) -> String {
        let nodes = &self.data.nodes;
        let ends = self.variables.iter().take(2).flat_map(|variable| {
            let own_row = variable.row(row);
            match variable.bearers {
                Bearers::Nodes(label) => vec![label.node_at(own_row)],
                Bearers::Edges(edges) => edges.ends[own_row as usize].to_vec(),
            }
        });
        let elements = ends.map(|node| nodes.describe(node)).join(" -> ");
        let values = shown.into_iter().filter_map(|term| match term {
            Term::Property(property) => Some(format!("{} {}", term.words(), property.shown(row))),
            Term::Element(_) => None,
        });
        match values.collect_vec().join(", ") {
            values if values.is_empty() => elements,
            values => format!("{elements}: {values}"),
        }
    }

    /// The value of `term` in a row.
    pub fn shown(&self, term: Term, row: u32) -> String {
        match term {
            Term::Property(property) => property.shown(row),
            Term::Element(variable) => match variable.bearers {
                Bearers::Nodes(label) => {
                    (self.data.nodes).describe(label.node_at(variable.row(row)))
                }
                Bearers::Edges(_) => "an edge".into(),
            },
        }
    }
}

impl<'a> Variable<'a> {
    fn new(name: &'static str, bearers: Bearers<'a>, rows: Option<Vec<u32>>) -> Self {
        let population = match bearers {
            Bearers::Nodes(label) => &label.population,
            Bearers::Edges(edges) => &edges.population,
        };
        Self {
            name,
            population,
            bearers,
            noun: &population.label,
            rows,
        }
    }

    fn twin_name(&self) -> String {
        format!("{}2", self.name)
    }

    pub fn row(&self, frame_row: u32) -> u32 {
        (self.rows.as_ref()).map_or(frame_row, |rows| rows[frame_row as usize])
    }

    /// Whether the frame has each of its elements once, and nothing else.
    pub fn is_alone(&self) -> bool {
        self.rows.is_none()
    }

    pub fn properties(&self) -> impl Iterator<Item = Property<'_>> + Clone {
        let columns = self.population.columns.iter();
        columns.map(|column| Property {
            variable: self,
            column,
        })
    }

    pub fn paired_properties(&self) -> impl Iterator<Item = Property<'_>> + Clone {
        self.properties().take(MOST_PAIRED)
    }
}
