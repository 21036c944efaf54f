//! A small graph with nulls, loops, parallel and dangling edges, and one key in several tables.

use std::collections::BTreeMap;

use itertools::Itertools;

use super::Dice;

#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub enum Value {
    Number(f64),
    Text(String),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Element {
    /// The key as `violations` shows it, after the table's name.
    pub table: String,
    pub key: String,
    pub labels: Vec<String>,
    pub properties: BTreeMap<String, Value>,
    /// For an edge, the indexes of its ends.
    pub ends: Option<(usize, usize)>,
}

#[derive(Clone, Default)]
pub struct Graph {
    pub nodes: Vec<Element>,
    pub edges: Vec<Element>,
    pub tables: Vec<String>,
    /// Statements that create the tables.
    pub data: String,
    /// `CREATE PROPERTY GRAPH g`.
    pub definition: String,
}

pub const TEXTS: [&str; 9] = ["", "a", "ab", "ba", "a b", "b a c", "abc", "äbc", "a c"];

/// A column's name and type.
type Column = (&'static str, &'static str);

/// SQL for a value of the type, and the value that a rule sees.
fn cell(dice: &mut Dice, sql_type: &str) -> (String, Option<Value>) {
    let number = dice.below(4) as f64;
    match sql_type {
        _ if dice.chance(0.15) => ("NULL".into(), None),
        "TEXT" => {
            let text = dice.pick(&TEXTS);
            (format!("'{text}'"), Some(Value::Text(text.into())))
        }
        "DOUBLE" if dice.chance(0.1) => ("CAST('NaN' AS DOUBLE)".into(), None),
        "DOUBLE" if dice.chance(0.15) => {
            ("CAST('-0.0' AS DOUBLE)".into(), Some(Value::Number(0.0)))
        }
        "DOUBLE" => (
            format!("{:?}", number / 2.0),
            Some(Value::Number(number / 2.0)),
        ),
        _ => (number.to_string(), Some(Value::Number(number))),
    }
}

fn cells(dice: &mut Dice, columns: &[Column], row: &mut Vec<String>) -> BTreeMap<String, Value> {
    let mut properties = BTreeMap::new();
    for (name, sql_type) in columns {
        let (sql, value) = cell(dice, sql_type);
        row.push(sql);
        properties.extend(value.map(|value| (name.to_string(), value)));
    }
    properties
}

struct Vertices {
    name: &'static str,
    key: &'static [Column],
    labels: &'static [&'static str],
    has_label_column: bool,
    properties: &'static [Column],
}

#[rustfmt::skip]
const VERTICES: [Vertices; 4] = [
    Vertices { name: "ta", key: &[("id", "INT")], labels: &["A"], has_label_column: false,
               properties: &[("n", "INT"), ("s", "TEXT"), ("m", "BIGINT"), ("f", "DOUBLE")] },
    Vertices { name: "tb", key: &[("id", "BIGINT")], labels: &["B"], has_label_column: false,
               properties: &[("n", "DOUBLE"), ("s", "TEXT"), ("m", "TEXT")] },
    Vertices { name: "tc", key: &[("id", "TEXT")], labels: &[], has_label_column: true,
               properties: &[("n", "INT UNSIGNED"), ("s", "TEXT"), ("f", "DOUBLE")] },
    Vertices { name: "td", key: &[("id", "INT"), ("part", "TEXT")], labels: &["A", "C"], has_label_column: false,
               properties: &[("n", "BIGINT"), ("m", "INT")] },
];

impl Graph {
    pub fn random(dice: &mut Dice) -> Self {
        let mut graph = Graph::default();
        let kinds = VERTICES
            .iter()
            .enumerate()
            .filter(|(at, _)| *at == 0 || dice.chance(0.5))
            .map(|(_, kind)| kind)
            .collect_vec();
        let vertices = kinds
            .iter()
            .map(|kind| graph.add_vertices(dice, kind))
            .join(", ");
        let edges = (0..2 + dice.below(3))
            .map(|at| graph.add_edges(dice, format!("e{at}"), &kinds))
            .join(", ");
        graph.definition =
            format!("CREATE PROPERTY GRAPH g VERTEX TABLES ({vertices}) EDGE TABLES ({edges});\n");
        graph
    }

    fn add_table(
        &mut self,
        name: &str,
        columns: impl Iterator<Item = (String, &'static str)>,
        rows: &[Vec<String>],
    ) {
        let columns = columns
            .map(|(name, sql_type)| format!("{name} {sql_type}"))
            .join(", ");
        self.data += &format!("CREATE TABLE {name} ({columns});\n");
        for rows in rows.chunks(5) {
            self.data += &format!(
                "INSERT INTO {name} VALUES {};\n",
                rows.iter()
                    .map(|row| format!("({})", row.join(", ")))
                    .join(", ")
            );
        }
        self.tables.push(name.into());
    }

    fn add_vertices(&mut self, dice: &mut Dice, kind: &Vertices) -> String {
        let mut rows = Vec::new();
        for id in 0..2 + dice.below(4) {
            let (key, mut row) = match kind.key {
                [(_, "TEXT")] => (id.to_string(), vec![format!("'{id}'")]),
                [_] => (id.to_string(), vec![id.to_string()]),
                _ => (
                    format!("({}, {})", id / 2, id % 2),
                    vec![(id / 2).to_string(), format!("'{}'", id % 2)],
                ),
            };
            let mut labels = kind
                .labels
                .iter()
                .map(|label| label.to_string())
                .collect_vec();
            let properties = cells(dice, kind.properties, &mut row);
            if kind.has_label_column {
                labels = ["A", "B", "C"]
                    .iter()
                    .filter(|_| dice.chance(0.5))
                    .map(|label| label.to_string())
                    .collect();
                row.push(format!("string_to_array('{}', ',')", labels.join(",")));
            }
            self.nodes.push(Element {
                table: kind.name.into(),
                key,
                labels,
                properties,
                ends: None,
            });
            rows.push(row);
        }
        let label_column = kind.has_label_column.then_some(&("kinds", "TEXT[]"));
        let columns = kind.key.iter().chain(kind.properties).chain(label_column);
        self.add_table(
            kind.name,
            columns.map(|(name, sql_type)| (name.to_string(), *sql_type)),
            &rows,
        );
        let labels = kind
            .labels
            .iter()
            .map(|label| format!(" LABEL {label}"))
            .join("");
        let key = kind.key.iter().map(|(name, _)| name).join(", ");
        format!(
            "{} KEY ({key}){labels}{}",
            kind.name,
            if kind.has_label_column {
                " LABEL COLUMN (kinds)"
            } else {
                ""
            }
        )
    }

    fn add_edges(&mut self, dice: &mut Dice, name: String, kinds: &[&Vertices]) -> String {
        const PROPERTIES: [Column; 1] = [("n", "INT")];
        let ends = [0, 1].map(|_| {
            if dice.chance(0.5) {
                kinds[0]
            } else {
                dice.pick(kinds)
            }
        });
        let (is_keyed, has_label_column, label) =
            (dice.chance(0.5), dice.chance(0.3), dice.pick(&["e", "f"]));
        // A foreign key need not have the type of its key.
        let first_types = [0, 1].map(|_| dice.pick(&["INT", "BIGINT", "BIGINT", "TEXT"]));
        let mut columns = Vec::new();
        let mut definition = format!("{name}{}", if is_keyed { " KEY (id)" } else { "" });
        for (side, word) in ["SOURCE", "DESTINATION"].into_iter().enumerate() {
            let types = [first_types[side], "TEXT"]
                .into_iter()
                .take(ends[side].key.len());
            let own = types
                .enumerate()
                .map(|(at, sql_type)| (format!("end{side}{at}"), sql_type))
                .collect_vec();
            definition += &format!(
                " {word} KEY ({}) REFERENCES {}",
                own.iter().map(|(name, _)| name).join(", "),
                ends[side].name
            );
            columns.extend(own);
        }
        columns.extend([("n".into(), "INT"), ("kind".into(), "TEXT")]);
        columns.extend(is_keyed.then(|| ("id".into(), "INT")));

        let mut rows: Vec<Vec<String>> = Vec::new();
        for id in 0..dice.below(12) {
            let (mut row, mut found) = (Vec::new(), Vec::new());
            for (side, kind) in ends.iter().enumerate() {
                let number = if dice.chance(0.1) { 5 } else { dice.below(3) };
                let first = match first_types[side] {
                    _ if dice.chance(0.05) => "NULL".to_string(),
                    "TEXT" => format!("'{}{number}'", if dice.chance(0.1) { "0" } else { "" }),
                    _ => number.to_string(),
                };
                let (part, mut key) = (dice.below(2), first.replace('\'', ""));
                row.push(first);
                if kind.key.len() == 2 {
                    key = format!("({key}, {part})");
                    row.push(format!("'{part}'"));
                }
                found.push(
                    self.nodes
                        .iter()
                        .position(|node| node.table == kind.name && node.key == key),
                );
            }
            let properties = cells(dice, &PROPERTIES, &mut row);
            let label = if has_label_column {
                dice.pick(&["e", "f"])
            } else {
                label
            };
            row.push(format!("'{label}'"));
            row.extend(is_keyed.then(|| id.to_string()));
            if let (Some(ends), false) = (found[0].zip(found[1]), rows.contains(&row)) {
                self.edges.push(Element {
                    table: name.clone(),
                    key: id.to_string(),
                    labels: vec![label.into()],
                    properties,
                    ends: Some(ends),
                });
            }
            rows.extend((!is_keyed && dice.chance(0.2)).then(|| row.clone()));
            rows.push(row);
        }
        self.add_table(&name, columns.into_iter(), &rows);
        definition
            + &if has_label_column {
                " LABEL COLUMN (kind)".into()
            } else {
                format!(" LABEL {label}")
            }
    }
}
