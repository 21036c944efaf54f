//! The graph in the form in which candidates are counted.
//!
//! `selection` says what to read. `nodes` gives each node a number that does not depend on the order of the rows, so
//! that samples and ties come out the same in every run. Each label is a `population` of `column`s, and each edge
//! label a `relation` with `adjacency` lists.

mod adjacency;
mod column;
mod labels;
mod nodes;
mod population;
mod relation;
mod selection;

pub(super) use adjacency::Adjacency;
pub(super) use column::{ABSENT, Column, Role, Sort};
pub(super) use nodes::Nodes;
pub(super) use population::{MOST_PAIRED, NodeLabel, Population};
pub(super) use relation::{Edges, Link, Relation, Step};
pub(super) use selection::Selection;

use super::search::Search;
use crate::common::diagnostic::Result;
use crate::graph::Graph;
use crate::index::WholeTable;

pub(super) struct Data {
    pub nodes: Nodes,
    /// By name. Of those with the very same nodes, only the first is here.
    pub labels: Vec<NodeLabel>,
    /// The edge labels with enough edges, by name.
    pub relations: Vec<Relation>,
}

impl Data {
    pub fn build(
        graph: &Graph,
        selection: &Selection,
        mut tables: Vec<WholeTable>,
        search: &Search,
    ) -> Result<Self> {
        search.announce("numbering the values");
        for (table, rows) in graph.tables.iter().zip(&tables) {
            if rows.has_duplicate_keys {
                let alias = &table.alias;
                search.note(format!("Rows of `{alias}` share a key, so a check may count otherwise than these figures."));
            }
        }
        let vertex_tables = graph.tables.partition_point(|table| table.ends.is_none());
        let edge_tables = tables.split_off(vertex_tables);
        let (nodes, vertices) = Nodes::number(graph, selection, tables)?;
        let labels = population::node_labels(&nodes, selection, &vertices, search)?;
        let mut relations = relation::relations(graph, selection, edge_tables, &vertices, search)?;
        relation::find_links(&mut relations, &nodes, &labels, search);
        Ok(Self {
            nodes,
            labels,
            relations,
        })
    }

    /// The pairs of nodes that a `link` of the `relation` joins.
    pub fn pairs<'a>(
        &'a self,
        relation: &'a Relation,
        link: Link,
    ) -> impl Iterator<Item = [u32; 2]> {
        let [from, to] = link.ends.map(|id| &self.labels[id]);
        let lists = from.lists(&relation.forward);
        let pairs =
            lists.flat_map(|(source, list)| list.iter().map(move |&target| [source, target]));
        pairs.filter(|&[_, target]| to.contains(target))
    }

    /// Both directions of every relation.
    pub fn steps(&self) -> impl Iterator<Item = Step<'_>> {
        self.relations.iter().flat_map(Relation::steps)
    }
}
