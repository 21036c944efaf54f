//! The edges that bear one label, and the pairs of node labels that they link.

use std::cmp::Reverse;
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::array::UInt32Array;
use datafusion::arrow::compute::take;
use itertools::Itertools;
use rayon::prelude::*;

use super::adjacency::Adjacency;
use super::labels::LabelSets;
use super::nodes::{self, Nodes, Vertices};
use super::population::{NodeLabel, Piece, Population};
use super::selection::Selection;
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::common::wording::grouped;
use crate::discover::search::Search;
use crate::graph::Graph;
use crate::index::{EdgeRow, WholeTable};

/// How many links of a graph get rules of their own.
const MOST_LINKS: usize = 2000;
/// How many of a node's labels count for links.
const MOST_LABELS_AT_AN_END: usize = 3;

pub(in crate::discover) struct Relation {
    /// Its place in [`super::Data::relations`].
    pub id: usize,
    pub label: String,
    pub forward: Adjacency,
    pub backward: Adjacency,
    /// `None` if its edges are nothing but their ends.
    pub edges: Option<Edges>,
    /// The vertex tables that the definition allows at the source, and at the destination.
    pub end_tables: [BTreeSet<usize>; 2],
    /// How many pairs of nodes it joins from one segment to another.
    pub pairs_by_segments: BTreeMap<[usize; 2], usize>,
    /// The largest first.
    pub links: Vec<Link>,
}

pub(in crate::discover) struct Edges {
    pub population: Population,
    /// The keys of its tables allow two edges with the same ends.
    pub may_be_parallel: bool,
    /// For each row.
    pub ends: Vec<[u32; 2]>,
}

/// The part of a relation that leads from one node label to another.
#[derive(Clone, Copy)]
pub(in crate::discover) struct Link {
    /// Places in [`super::Data::labels`].
    pub ends: [usize; 2],
    pub pairs: usize,
}

/// A relation in one direction.
#[derive(Clone, Copy)]
pub(in crate::discover) struct Step<'a> {
    pub relation: &'a Relation,
    pub is_backward: bool,
}

impl Relation {
    pub fn name(&self) -> &str {
        &self.label
    }

    /// Forward and backward.
    pub fn steps(&self) -> [Step<'_>; 2] {
        [false, true].map(|is_backward| Step {
            relation: self,
            is_backward,
        })
    }
}

impl<'a> Step<'a> {
    /// Its place among [`super::Data::steps`].
    pub fn id(self) -> usize {
        2 * self.relation.id + self.near_side()
    }

    /// The end of the edges at which it starts: 0 for the source.
    pub fn near_side(self) -> usize {
        usize::from(self.is_backward)
    }

    pub fn reversed(self) -> Self {
        self.relation.steps()[1 - self.near_side()]
    }

    pub fn lists(self) -> &'a Adjacency {
        match self.is_backward {
            true => &self.relation.backward,
            false => &self.relation.forward,
        }
    }

    /// Such as `<-[:knows]-`.
    pub fn arrow(self) -> String {
        let label = name::spell(&self.relation.label);
        match self.is_backward {
            true => format!("<-[:{label}]-"),
            false => format!("-[:{label}]->"),
        }
    }

    /// Such as `incoming knows`.
    pub fn in_words(self) -> String {
        let direction = if self.is_backward { "incoming " } else { "" };
        format!("{direction}{}", self.relation.label)
    }
}

/// The edges of one table that bear a label. Their ends are numbers of nodes.
struct Part {
    table: usize,
    edges: Vec<EdgeRow>,
}

pub(super) fn relations(
    graph: &Graph,
    selection: &Selection,
    mut tables: Vec<WholeTable>,
    vertices: &[Vertices],
    search: &Search,
) -> Result<Vec<Relation>> {
    let first_table = vertices.len();
    let by_table: Vec<Vec<(String, Part)>> = (tables.par_iter_mut().enumerate())
        .map(|(at, rows)| parts(graph, selection, first_table + at, rows, vertices))
        .collect::<Result<_>>()?;
    let by_label = by_table.into_iter().flatten().into_group_map().into_iter();
    let size = |parts: &[Part]| parts.iter().map(|part| part.edges.len()).sum::<usize>();
    let by_label = (by_label.filter(|(_, parts)| size(parts) >= search.min_support()))
        .sorted_by(|a, b| a.0.cmp(&b.0))
        .collect_vec();

    let relation = |(id, (label, mut parts)): (usize, (String, Vec<Part>))| {
        if search.must_stop() {
            parts.clear();
        }
        let ends = || {
            parts
                .iter()
                .flat_map(|part| &part.edges)
                .map(|edge| edge.ends)
        };
        let (forward, backward) = rayon::join(
            || Adjacency::new(ends()),
            || Adjacency::new(ends().map(|[from, to]| [to, from])),
        );
        let declared = || parts.iter().flat_map(|part| &graph.tables[part.table].ends);
        let end_tables = [0, 1].map(|side| declared().map(|ends| ends[side].vertex.0).collect());
        let rows_of = |table: usize| &tables[table - first_table];
        Ok(Relation {
            id,
            forward,
            backward,
            end_tables,
            edges: edges(&label, parts, selection, rows_of, search)?,
            label,
            pairs_by_segments: BTreeMap::new(),
            links: Vec::new(),
        })
    };
    by_label.into_par_iter().enumerate().map(relation).collect()
}

/// Takes the edges out of a table, and deals them to their labels.
fn parts(
    graph: &Graph,
    selection: &Selection,
    table: usize,
    rows: &mut WholeTable,
    vertices: &[Vertices],
) -> Result<Vec<(String, Part)>> {
    let declared = &graph.tables[table];
    let mut edges = std::mem::take(&mut rows.edges);
    for (side, end) in declared.ends.iter().flatten().enumerate() {
        let node_of_row = &vertices[end.vertex.0].node_of_row;
        for edge in &mut edges {
            edge.ends[side] = node_of_row[edge.ends[side] as usize];
        }
    }
    let column = selection.0[table].labels.map(|at| &rows.values[at]);
    let labels = LabelSets::read(declared, column)?;
    let mut by_set = vec![Vec::new(); labels.sets.len()];
    match &mut by_set[..] {
        [only] => *only = edges,
        several => edges
            .into_iter()
            .for_each(|edge| several[labels.of(edge.row) as usize].push(edge)),
    }
    let mut by_label: BTreeMap<String, Vec<EdgeRow>> = BTreeMap::new();
    for (set, edges) in labels.sets.into_iter().zip(by_set) {
        let copies = std::iter::repeat_n(edges, set.len());
        for (label, edges) in set.into_iter().zip(copies) {
            match by_label.entry(label) {
                Entry::Vacant(new) => drop(new.insert(edges)),
                Entry::Occupied(mut known) => known.get_mut().extend(edges),
            }
        }
    }
    let part = |(label, edges)| (label, Part { table, edges });
    Ok(by_label.into_iter().map(part).collect())
}

/// The edges as rows, in an order that does not depend on how they were read.
fn edges<'a>(
    label: &str,
    parts: Vec<Part>,
    selection: &Selection,
    rows_of: impl Fn(usize) -> &'a WholeTable,
    search: &Search,
) -> Result<Option<Edges>> {
    let has_own_rows = |part: &Part| {
        let table = &selection.0[part.table];
        table.allows_parallel_edges || !table.properties.is_empty()
    };
    if !parts.iter().any(has_own_rows) {
        return Ok(None);
    }
    let (mut pieces, mut ends) = (Vec::new(), Vec::new());
    for Part { table, edges } in parts {
        let (selection, values) = (&selection.0[table], &rows_of(table).values);
        let take_all = |rows: UInt32Array| -> Result<Vec<_>> {
            Ok(values
                .iter()
                .map(|all| take(all, &rows, None))
                .try_collect()?)
        };
        let own = take_all(edges.iter().map(|edge| edge.row).collect())?;
        let identities = nodes::marks(edges.len(), selection.identity.iter().map(|&at| &own[at]))?;
        let contents = nodes::marks(edges.len(), &own)?;
        let mut order = (0..edges.len()).collect_vec();
        order.par_sort_unstable_by_key(|&at| (edges[at].ends, identities[at], contents[at]));
        // Rows with the same identity are one edge.
        order.dedup_by_key(|at| (edges[*at].ends, identities[*at]));
        ends.extend(order.iter().map(|&at| edges[at].ends));
        pieces.push(Piece {
            table,
            selection,
            len: order.len(),
            values: take_all(order.iter().map(|&at| edges[at].row).collect())?,
        });
    }
    let population = Population::new(label, &pieces, search)?;
    let may_be_parallel = pieces
        .iter()
        .any(|piece| piece.selection.allows_parallel_edges);
    Ok(Some(Edges {
        population,
        may_be_parallel,
        ends,
    }))
}

/// Fills in which labels each relation links.
pub(super) fn find_links(
    relations: &mut [Relation],
    nodes: &Nodes,
    labels: &[NodeLabel],
    search: &Search,
) {
    let mut labels_of_segment = vec![Vec::new(); nodes.segments.len()];
    let largest_first = labels
        .iter()
        .sorted_by_key(|label| Reverse(label.population.len));
    for label in largest_first {
        for &segment in &label.segments {
            labels_of_segment[segment].push(label.id);
        }
    }
    relations.par_iter_mut().for_each(|relation| {
        let pairs = relation.forward.pairs();
        let segments = pairs.map(|ends| ends.map(|node| nodes.segment_of(node)));
        for (count, segments) in segments.dedup_with_count() {
            *relation.pairs_by_segments.entry(segments).or_default() += count;
        }
        let mut pairs_by_labels: BTreeMap<[usize; 2], usize> = BTreeMap::new();
        for (segments, count) in &relation.pairs_by_segments {
            let [from, to] =
                segments.map(|at| labels_of_segment[at].iter().take(MOST_LABELS_AT_AN_END));
            for (&from, &to) in from.cartesian_product(to) {
                *pairs_by_labels.entry([from, to]).or_default() += count;
            }
        }
        let links = pairs_by_labels
            .into_iter()
            .map(|(ends, pairs)| Link { ends, pairs });
        relation.links = (links.filter(|link| link.pairs >= search.min_support()))
            .sorted_by_key(|link| Reverse(link.pairs))
            .collect();
    });

    let links = relations.iter().flat_map(|relation| &relation.links);
    let sizes = links.map(|link| link.pairs).sorted().rev().collect_vec();
    if let Some(&too_small) = sizes.get(MOST_LINKS) {
        for relation in relations {
            relation.links.retain(|link| link.pairs > too_small);
        }
        search.note(format!(
            "Edges link {} pairs of labels. Only those with more than {} edges got rules of their own.",
            grouped(sizes.len() as u64),
            grouped(too_small as u64)
        ));
    }
}
