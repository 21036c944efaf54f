//! What a graph holds: its labels, with their counts and properties.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::execution::SessionState;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::{LogicalPlanBuilder, cast};

use itertools::Itertools;
use serde::Serialize;

use crate::check::attached_edges;
use crate::common::diagnostic::Result;
use crate::common::expression::column;
use crate::common::wording::{counted, grouped, printable};
use crate::exec;
use crate::graph::{Graph, Skipped};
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

fn type_name(data_type: &DataType) -> String {
    match (Family::of(data_type), value::item_type(data_type)) {
        (_, Some(item)) => format!("list of {}", type_name(item)),
        (Family::Number, _) => if data_type.is_integer() {
            "integer"
        } else {
            "number"
        }
        .into(),
        (Family::Text, _) => "text".into(),
        (Family::Instant, _) => if matches!(data_type, DataType::Timestamp(..)) {
            "timestamp"
        } else {
            "date"
        }
        .into(),
        _ => data_type.to_string().to_lowercase(),
    }
}

/// Dangling edges are left out, and equal keyless ones count once.
pub(crate) async fn describe(state: &SessionState, graph: &Graph) -> Result<Description> {
    let (mut totals, mut labels) = ([0; 2], [BTreeMap::<String, Label>::new(), BTreeMap::new()]);
    for id in graph.ids() {
        let (table, side) = (&graph[id], usize::from(graph[id].ends.is_some()));
        let mut rows = match table.ends {
            Some(_) => LogicalPlanBuilder::from(attached_edges(graph, id)?),
            None => LogicalPlanBuilder::from(Arc::clone(&table.rows)),
        };
        rows = rows.filter(table.has_key())?;
        if table.keyless {
            rows = rows.distinct()?;
        }
        let name = |at: usize| format!("p{at}");
        let own_labels = table
            .label_column
            .as_ref()
            .map_or(value::null_of(&value::TEXT), |labels| labels.value.clone());
        let values = table
            .properties
            .iter()
            .enumerate()
            .map(|(at, property)| property.value.clone().alias(name(at)));
        let rows = rows.project(values.chain([own_labels.alias("label")]))?;
        let counts = || {
            std::iter::once(exec::row_count())
                .chain((0..table.properties.len()).map(|at| count(column(name(at)))))
        };
        let whole = exec::numbers(state, &exec::totals(rows.clone().build()?, counts())?).await?;
        totals[side] += whole[0];

        let mut groups = table
            .labels
            .iter()
            .map(|label| (label.clone(), whole.clone()))
            .collect_vec();
        if let Some(own) = &table.label_column {
            let rows = if own.data_type.is_nested() {
                rows.unnest_column("label")?
            } else {
                rows
            };
            for batch in exec::collect(
                state,
                &rows
                    .aggregate([cast(column("label"), value::TEXT)], counts())?
                    .build()?,
            )
            .await?
            {
                for (row, label) in batch.column(0).as_string_view().iter().enumerate() {
                    let label = label
                        .or(table.labels.is_empty().then_some(UNLABELLED))
                        .filter(|label| table.labels.iter().all(|own| own != label));
                    let counts = batch.columns()[1..]
                        .iter()
                        .map(|counts| counts.as_primitive::<Int64Type>().value(row) as u64);
                    groups.extend(label.map(|label| (label.to_string(), counts.collect())));
                }
            }
        }
        for (name, counts) in groups {
            let label = labels[side].entry(name.clone()).or_insert(Label {
                label: name,
                ..Label::default()
            });
            label.count += counts[0];
            for (property, _) in table
                .properties
                .iter()
                .zip(&counts[1..])
                .filter(|(_, present)| **present > 0 || counts[0] == 0)
            {
                let own = type_name(&property.data_type);
                label
                    .properties
                    .entry(property.name.clone())
                    .and_modify(|known| {
                        if !known.split(" or ").contains(own.as_str()) {
                            *known += &format!(" or {own}")
                        }
                    })
                    .or_insert(own);
            }
            let ends = table
                .ends
                .as_ref()
                .map(|ends| ends.each_ref().map(|end| graph[end.vertex].alias.clone()));
            label
                .connects
                .extend(ends.filter(|ends| !label.connects.contains(ends)));
        }
    }
    let [node_labels, edge_labels] = labels.map(|labels| labels.into_values().collect());
    let skipped = graph
        .provenance
        .as_ref()
        .map(|provenance| provenance.skipped.clone())
        .unwrap_or_default();
    Ok(Description {
        graph: graph.name.clone(),
        nodes: totals[0],
        edges: totals[1],
        node_labels,
        edge_labels,
        skipped,
    })
}

impl fmt::Display for Description {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "graph {}: {}, {}",
            printable(&self.graph),
            counted(self.nodes, "node", "nodes"),
            counted(self.edges, "edge", "edges")
        )?;
        let all = || self.node_labels.iter().chain(&self.edge_labels);
        let width = all()
            .map(|label| label.label.chars().count())
            .max()
            .unwrap_or(0)
            .min(40);
        let digits = all()
            .map(|label| grouped(label.count).len())
            .max()
            .unwrap_or(0);
        for (title, labels) in [
            ("Node labels", &self.node_labels),
            ("Edge labels", &self.edge_labels),
        ]
        .into_iter()
        .filter(|(_, labels)| !labels.is_empty())
        {
            writeln!(f, "\n{title}")?;
            for Label {
                label,
                count,
                properties,
                connects,
            } in labels
            {
                let connects = connects
                    .iter()
                    .map(|[source, target]| format!("{source} -> {target}"))
                    .join(", ");
                let properties = properties
                    .iter()
                    .map(|(name, own)| format!("{name} ({own})"))
                    .join(", ");
                let details = [connects, properties]
                    .into_iter()
                    .filter(|text| !text.is_empty())
                    .join("; ");
                writeln!(
                    f,
                    "  {:width$}  {:>digits$}  {}",
                    printable(label),
                    grouped(*count),
                    printable(&details)
                )?;
            }
        }
        if !self.skipped.is_empty() {
            writeln!(f, "\nSkipped files")?;
        }
        self.skipped
            .iter()
            .try_for_each(|Skipped { file, reason }| writeln!(f, "  {}: {reason}", printable(file)))
    }
}
