//! What a graph holds: its labels, with their counts and properties.

use std::collections::BTreeMap;
use std::fmt;
use std::iter::zip;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, cast};
use itertools::Itertools;
use serde::Serialize;

use crate::check::attached_edges;
use crate::common::diagnostic::Result;
use crate::common::expression::column;
use crate::common::wording::{counted, grouped, printable};
use crate::exec;
use crate::graph::{ElementTable, Graph, Skipped, TableId};
use crate::value::{self, Family};

/// Stands for the label of elements that have none.
const UNLABELLED: &str = "(none)";

#[derive(Serialize)]
pub(crate) struct Description {
    graph: String,
    nodes: u64,
    edges: u64,
    node_labels: Vec<Label>,
    edge_labels: Vec<Label>,
    skipped: Vec<Skipped>,
}

#[derive(Default, Serialize)]
struct Label {
    label: String,
    count: u64,
    /// The type of each property that some element with the label has.
    properties: BTreeMap<String, String>,
    /// For edges, the vertex tables that they run between.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    connects: Vec<[String; 2]>,
}

/// The nodes of a graph, or its edges.
#[derive(Default)]
struct Elements {
    count: u64,
    labels: BTreeMap<String, Label>,
}

/// How many elements of a table are in some group, and how many of them have each property.
#[derive(Clone)]
struct Counts {
    elements: u64,
    with_property: Vec<u64>,
}

impl Counts {
    /// The aggregates that [`Self::new`] reads, over the rows of [`elements`].
    fn aggregates(table: &ElementTable) -> Vec<Expr> {
        let present = (0..table.properties.len()).map(|at| count(column(property_column(at))));
        std::iter::once(exec::row_count()).chain(present).collect()
    }

    fn new(aggregates: &[u64]) -> Self {
        Self {
            elements: aggregates[0],
            with_property: aggregates[1..].to_vec(),
        }
    }
}

fn property_column(at: usize) -> String {
    format!("p{at}")
}

fn type_name(data_type: &DataType) -> String {
    if let Some(item) = value::item_type(data_type) {
        return format!("list of {}", type_name(item));
    }
    match Family::of(data_type) {
        Family::Number if data_type.is_integer() => "integer".into(),
        Family::Number => "number".into(),
        Family::Text => "text".into(),
        Family::Instant if matches!(data_type, DataType::Timestamp(..)) => "timestamp".into(),
        Family::Instant => "date".into(),
        _ => data_type.to_string().to_lowercase(),
    }
}

/// Dangling edges are left out, and equal keyless ones count once.
pub(crate) async fn describe(state: &SessionState, graph: &Graph) -> Result<Description> {
    let mut nodes = Elements::default();
    let mut edges = Elements::default();
    for id in graph.ids() {
        let table = &graph[id];
        let rows = elements(graph, id)?;
        let totals = exec::totals(rows.clone().build()?, Counts::aggregates(table))?;
        let whole_table = Counts::new(&exec::numbers(state, &totals).await?);

        let side = match table.ends {
            Some(_) => &mut edges,
            None => &mut nodes,
        };
        side.count += whole_table.elements;
        for label in &table.labels {
            side.label(label).add(graph, table, &whole_table);
        }
        for (label, counts) in count_by_label_column(state, table, rows).await? {
            side.label(&label).add(graph, table, &counts);
        }
    }
    let skipped = match &graph.provenance {
        Some(provenance) => provenance.gaps.skipped.clone(),
        None => vec![],
    };
    Ok(Description {
        graph: graph.name.clone(),
        nodes: nodes.count,
        edges: edges.count,
        node_labels: nodes.labels.into_values().collect(),
        edge_labels: edges.labels.into_values().collect(),
        skipped,
    })
}

/// A row for each element of a table: its properties, and the value of its label column.
fn elements(graph: &Graph, id: TableId) -> Result<LogicalPlanBuilder> {
    let table = &graph[id];
    let mut rows = match table.ends {
        Some(_) => LogicalPlanBuilder::from(attached_edges(graph, id)?),
        None => LogicalPlanBuilder::from(Arc::clone(&table.rows)),
    };
    rows = rows.filter(table.has_key())?;
    if table.keyless {
        rows = rows.distinct()?;
    }
    let labels = match &table.label_column {
        Some(labels) => labels.value.clone(),
        None => value::null_of(&value::TEXT),
    };
    let properties = table
        .properties
        .iter()
        .enumerate()
        .map(|(at, property)| property.value.clone().alias(property_column(at)));
    rows.project(properties.chain([labels.alias("label")]))
}

/// The counts for each label in the table's label column, except those that the whole table has.
async fn count_by_label_column(
    state: &SessionState,
    table: &ElementTable,
    mut elements: LogicalPlanBuilder,
) -> Result<Vec<(String, Counts)>> {
    let Some(label_column) = &table.label_column else {
        return Ok(vec![]);
    };
    if label_column.data_type.is_nested() {
        elements = elements.unnest_column("label")?;
    }
    let label = cast(column("label"), value::TEXT);
    let plan = elements
        .aggregate([label], Counts::aggregates(table))?
        .build()?;

    let mut groups = Vec::new();
    for batch in exec::collect(state, &plan).await? {
        for (row, label) in batch.column(0).as_string_view().iter().enumerate() {
            let label = match label {
                Some(label) if table.labels.iter().any(|fixed| fixed == label) => continue,
                Some(label) => label,
                None if table.labels.is_empty() => UNLABELLED,
                None => continue,
            };
            let aggregates = batch.columns()[1..]
                .iter()
                .map(|counts| counts.as_primitive::<Int64Type>().value(row) as u64)
                .collect_vec();
            groups.push((label.to_string(), Counts::new(&aggregates)));
        }
    }
    Ok(groups)
}

impl Elements {
    fn label(&mut self, name: &str) -> &mut Label {
        self.labels.entry(name.to_string()).or_insert(Label {
            label: name.to_string(),
            ..Label::default()
        })
    }
}

impl Label {
    /// Adds the elements of `table` that have this label.
    fn add(&mut self, graph: &Graph, table: &ElementTable, counts: &Counts) {
        self.count += counts.elements;
        for (property, present) in zip(&table.properties, &counts.with_property) {
            // An empty table shows all its properties.
            if *present > 0 || counts.elements == 0 {
                self.add_property(&property.name, type_name(&property.data_type));
            }
        }
        if let Some(ends) = &table.ends {
            let ends = ends.each_ref().map(|end| graph[end.vertex].alias.clone());
            if !self.connects.contains(&ends) {
                self.connects.push(ends);
            }
        }
    }

    fn add_property(&mut self, name: &str, type_name: String) {
        match self.properties.get_mut(name) {
            Some(known) if known.split(" or ").contains(type_name.as_str()) => {}
            Some(known) => *known += &format!(" or {type_name}"),
            None => {
                self.properties.insert(name.to_string(), type_name);
            }
        }
    }

    /// As in `Person -> Post; since (date)`.
    fn details(&self) -> String {
        let connects = self
            .connects
            .iter()
            .map(|[source, target]| format!("{source} -> {target}"))
            .join(", ");
        let properties = self
            .properties
            .iter()
            .map(|(name, type_name)| format!("{name} ({type_name})"))
            .join(", ");
        [connects, properties]
            .into_iter()
            .filter(|text| !text.is_empty())
            .join("; ")
    }
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nodes = counted(self.nodes, "node", "nodes");
        let edges = counted(self.edges, "edge", "edges");
        writeln!(f, "graph {}: {nodes}, {edges}", printable(&self.graph))?;

        let all = || self.node_labels.iter().chain(&self.edge_labels);
        let longest_name = all().map(|label| label.label.chars().count()).max();
        let width = longest_name.unwrap_or(0).min(40);
        let longest_count = all().map(|label| grouped(label.count).len()).max();
        let digits = longest_count.unwrap_or(0);
        for (title, labels) in [
            ("Node labels", &self.node_labels),
            ("Edge labels", &self.edge_labels),
        ] {
            if !labels.is_empty() {
                writeln!(f, "\n{title}")?;
            }
            for label in labels {
                let name = printable(&label.label);
                let count = grouped(label.count);
                let details = printable(&label.details());
                writeln!(f, "  {name:width$}  {count:>digits$}  {details}")?;
            }
        }

        super::text::write_skipped(f, &self.skipped)
    }
}
