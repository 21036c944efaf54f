//! A large random graph with hubs, nulls, repeated rows and dangling edges, for the rules of [`crate::random::rule`].

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int32Array, Int64Array, StringArray};
use itertools::Itertools;
use tempfile::TempDir;

use super::tables::{Column, Keys, StoredTable};
use crate::random::Dice;
use crate::random::graph::{Element, Graph, TEXTS, Value};

pub struct LargeGraph {
    /// The elements, and the definition of the graph `g`.
    pub graph: Graph,
    pub tables: Vec<StoredTable>,
    /// Whether some vertex rows stand twice. A match may then count once for each row.
    pub repeats_nodes: bool,
    folder: TempDir,
}

struct VertexTable {
    name: &'static str,
    keys: Keys,
    size: usize,
    /// The index of its first node in the graph.
    first: usize,
}

/// One label for all rows, or a column that picks from several.
type Labels = &'static [&'static str];

impl LargeGraph {
    /// Its largest vertex table has `size` nodes. The one with the label `B` is small enough for a cross product.
    pub fn random(dice: &mut Dice, size: usize, keys: Keys, repeats_nodes: bool) -> Self {
        let mut large = Self {
            graph: Graph::default(),
            tables: vec![],
            repeats_nodes,
            folder: TempDir::new().unwrap(),
        };
        let (few, other_keys) = (dice.pick(&[6, 20, 150]), dice.pick(&Keys::ALL));
        let (a, a_clause) = large.add_vertices(dice, "ta", keys, size, &["A"]);
        let (b, b_clause) = large.add_vertices(dice, "tb", other_keys, few, &["B"]);
        let (c, c_clause) = large.add_vertices(dice, "tc", keys, size / 8, &["A", "C"]);
        let edge_clauses = [
            large.add_edges(dice, "e0", [&a, &a], size * 5 / 4, &["e"]),
            large.add_edges(dice, "e1", [&a, &c], size / 3, &["e", "f"]),
            large.add_edges(dice, "e2", [&c, &a], size / 8, &["f"]),
            large.add_edges(dice, "e3", [&b, &a], few * 4, &["e", "f"]),
        ];
        large.graph.definition = format!(
            "CREATE PROPERTY GRAPH g VERTEX TABLES ({a_clause}, {b_clause}, {c_clause}) EDGE TABLES ({});",
            edge_clauses.join(", ")
        );
        large
    }

    /// Returns the table and its clause in the definition.
    fn add_vertices(
        &mut self,
        dice: &mut Dice,
        name: &'static str,
        keys: Keys,
        size: usize,
        labels: Labels,
    ) -> (VertexTable, String) {
        let table = VertexTable {
            name,
            keys,
            size,
            first: self.graph.nodes.len(),
        };
        let mut numbers = Vec::new();
        for number in 0..size {
            self.graph.nodes.push(Element {
                table: name.into(),
                key: keys.shown(number),
                labels: vec![dice.pick(labels).into()],
                properties: properties(dice, &["n", "m", "f", "s"], size),
                ends: None,
            });
            let copies = if self.repeats_nodes && dice.chance(0.02) {
                2
            } else {
                1
            };
            numbers.extend(vec![number; copies]);
        }
        // Files in key order have narrow bounds, by which a scan may skip them.
        if dice.chance(0.5) {
            dice.shuffle(&mut numbers);
        }
        let rows = numbers
            .iter()
            .map(|number| &self.graph.nodes[table.first + number])
            .collect_vec();
        let mut columns = keys.columns("id", &numbers.iter().copied().map(Some).collect_vec());
        columns.extend(["n", "m", "f", "s", "kind"].map(|name| column(name, &rows)));
        self.tables
            .push(StoredTable::write(dice, self.folder.path(), name, columns));
        (
            table,
            format!("{name} KEY ({}) {}", keys.names("id"), label_clause(labels)),
        )
    }

    /// Returns the table's clause in the definition.
    fn add_edges(
        &mut self,
        dice: &mut Dice,
        name: &str,
        ends: [&VertexTable; 2],
        size: usize,
        labels: Labels,
    ) -> String {
        let is_keyed = dice.chance(0.5);
        let mut rows: Vec<([Option<usize>; 2], Element)> = Vec::new();
        let mut seen = HashSet::new();
        for id in 0..size {
            let (numbers, mut edge) = match rows.last() {
                Some(last) if dice.chance(0.03) => last.clone(),
                // Edges back close cycles.
                Some(([from, to], edge)) if dice.chance(0.1) => ([*to, *from], edge.clone()),
                _ => {
                    let edge = Element {
                        table: name.into(),
                        key: String::new(),
                        labels: vec![dice.pick(labels).into()],
                        properties: properties(dice, &["n"], size),
                        ends: None,
                    };
                    ([end(dice, ends[0], 0.001), end(dice, ends[1], 0.01)], edge)
                }
            };
            let node = |side: usize| {
                numbers[side]
                    .filter(|&at| at < ends[side].size)
                    .map(|at| ends[side].first + at)
            };
            edge.ends = node(0).zip(node(1));
            edge.key = id.to_string();
            // Without a key, equal rows are one edge.
            let is_new = seen.insert(format!("{:?}", (numbers, &edge.labels, &edge.properties)));
            if edge.ends.is_some() && (is_keyed || is_new) {
                self.graph.edges.push(edge.clone());
            }
            rows.push((numbers, edge));
        }

        let mut columns = Vec::new();
        let mut clause = name.to_string();
        if is_keyed {
            columns.extend(Keys::Integer.columns("id", &(0..size).map(Some).collect_vec()));
            clause += " KEY (id)";
        }
        for (side, (word, key)) in [("SOURCE", "src"), ("DESTINATION", "dst")]
            .into_iter()
            .enumerate()
        {
            let VertexTable { name, keys, .. } = ends[side];
            columns.extend(keys.columns(
                key,
                &rows.iter().map(|(numbers, _)| numbers[side]).collect_vec(),
            ));
            clause += &format!(" {word} KEY ({}) REFERENCES {name}", keys.names(key));
        }
        let edges = rows.iter().map(|(_, edge)| edge).collect_vec();
        columns.extend(["n", "kind"].map(|name| column(name, &edges)));
        self.tables
            .push(StoredTable::write(dice, self.folder.path(), name, columns));
        format!("{clause} {}", label_clause(labels))
    }
}

fn label_clause(labels: Labels) -> String {
    match labels {
        [label] => format!("LABEL {label}"),
        _ => "LABEL COLUMN (kind)".into(),
    }
}

/// The number at one end of an edge: now and then none, one that no node has, or the table's hub.
fn end(dice: &mut Dice, table: &VertexTable, hub_share: f64) -> Option<usize> {
    if dice.chance(0.01) {
        dice.pick(&[None, Some(table.size + 7)])
    } else if dice.chance(hub_share) {
        Some(0)
    } else {
        Some(dice.below(table.size))
    }
}

/// `n` has four values. The others have groups of a few rows, and one large group.
fn properties(dice: &mut Dice, names: &[&str], rows: usize) -> BTreeMap<String, Value> {
    let mut properties = BTreeMap::new();
    for &name in names {
        let group = if dice.chance(0.005) {
            1
        } else {
            dice.below(rows / 3 + 2)
        };
        let value = match name {
            "n" => Value::Number(dice.below(4) as f64),
            "m" => Value::Number(group as f64),
            "f" => Value::Number(group as f64 / 2.0),
            _ => Value::Text(
                TEXTS
                    .get(group)
                    .map_or_else(|| format!("a longer text {group}"), ToString::to_string),
            ),
        };
        if dice.chance(0.9) {
            properties.insert(name.to_string(), value);
        }
    }
    properties
}

fn column(name: &str, rows: &[&Element]) -> Column {
    let numbers = rows.iter().map(|row| match row.properties.get(name) {
        Some(Value::Number(number)) => Some(*number),
        _ => None,
    });
    let texts = rows.iter().map(|row| match row.properties.get(name) {
        Some(Value::Text(text)) => Some(text),
        _ => None,
    });
    let values: ArrayRef = match name {
        "kind" => Arc::new(StringArray::from_iter_values(
            rows.iter().map(|row| &row.labels[0]),
        )),
        "s" => Arc::new(texts.collect::<StringArray>()),
        "n" => Arc::new(
            numbers
                .map(|number| number.map(|number| number as i32))
                .collect::<Int32Array>(),
        ),
        "m" => Arc::new(
            numbers
                .map(|number| number.map(|number| number as i64))
                .collect::<Int64Array>(),
        ),
        _ => {
            // NaN is absent, as null is.
            let with_nan = numbers
                .enumerate()
                .map(|(row, number)| number.or((row % 2 == 0).then_some(f64::NAN)));
            Arc::new(with_nan.collect::<Float64Array>())
        }
    };
    (name.into(), values)
}
