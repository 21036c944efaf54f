//! A model as users get it: printed as a pattern, or written as a graph folder.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, Int64Array, ListBuilder, RecordBatch, StringBuilder, new_null_array,
};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::evidence::Names;
use super::interpretation::Interpretation;
use super::logic::{Property, Value};
use super::matcher::Id;
use super::theory::{Theory, Witness};
use crate::common::diagnostic::Result;
use crate::common::name::{self, spell};
use crate::io::{GraphScript, Staging, TableScript};

/// A graph that is evidence for an answer. It displays as a pattern.
#[derive(Clone)]
pub struct Model(Arc<Contents>);

struct Contents {
    graph: Interpretation,
    labels: Vec<String>,
    properties: Vec<String>,
    names: Names,
    violation: Option<String>,
}

impl Model {
    /// The disjoint union of `parts`. `None` in the rare case that it stops being a model when it is stored.
    pub(super) fn of(
        theory: &Theory,
        parts: Vec<Interpretation>,
        violated: &[Witness],
    ) -> Option<Self> {
        let storages = parts.iter().map(|part| part.storage).collect_vec();
        let (vocabulary, mut graph) = (theory.context.vocabulary, Interpretation::union(parts));
        let is_large = |value: &Value| matches!(value, Value::Integer(integer) if integer.unsigned_abs() > 1 << 53);
        let types_matter = !vocabulary.functions.is_empty()
            || vocabulary.has_instants
            || vocabulary.constants.iter().any(is_large);
        let has_changed = graph.settle_types(vocabulary);
        let needs_decimals = storages.iter().any(|storage| storage.decimals.is_some());
        if needs_decimals {
            graph = graph.in_decimals(vocabulary)?;
        }
        let is_in_doubt = needs_decimals
            || has_changed && types_matter
            || storages.iter().any(|own| *own != graph.storage);
        if storages.len() > 1 && is_in_doubt && !graph.is_model(theory, &|_| true, &[]) {
            return None;
        }
        let mut names = Names::default();
        let violation = violated
            .iter()
            .zip(&graph.witnesses)
            .map(|(witness, binding)| {
                names.give_all(witness, binding);
                names
                    .bound(&witness.rule.rule, binding, &|_| false)
                    .pattern(&witness.rule.rule.query)
            });
        let violation = violation.last();
        let [labels, properties] = [&vocabulary.labels, &vocabulary.properties]
            .map(|names| names.iter().cloned().collect());
        Some(Self(Arc::new(Contents {
            graph,
            labels,
            properties,
            names,
            violation,
        })))
    }

    fn ids(&self) -> impl Iterator<Item = Id> + Clone {
        self.0
            .graph
            .graph
            .elements
            .iter()
            .enumerate()
            .filter(|(_, element)| element.is_some())
            .map(|(at, _)| Id(at as u32))
    }

    pub(super) fn len(&self) -> usize {
        self.ids().count()
    }

    /// The match at which a counterexample violates its rule.
    pub(super) fn violation(&self) -> Option<&str> {
        self.0.violation.as_deref()
    }

    /// One for each node, followed by one for each edge that leaves it.
    pub(super) fn lines(&self) -> impl Iterator<Item = String> {
        let Contents {
            graph: model,
            labels,
            properties,
            names,
            ..
        } = self.0.as_ref();
        let name = move |id: Id| {
            names.get(id).map_or_else(
                || format!("_{}", model.graph.nodes.partition_point(|node| *node <= id)),
                spell,
            )
        };
        let describe = move |id: Id| {
            let own = model
                .graph
                .labels(id)
                .iter()
                .map(|label| spell(&labels[label.0 as usize]))
                .join("&");
            let values = model.values[id.at()]
                .iter()
                .map(|(property, value)| {
                    format!(
                        "{}: {}",
                        spell(&properties[property.0 as usize]),
                        model.storage.show(value)
                    )
                })
                .sorted()
                .join(", ");
            [(":", own, ""), (" {", values, "}")]
                .iter()
                .filter(|(_, text, _)| !text.is_empty())
                .map(|(open, text, close)| format!("{open}{text}{close}"))
                .join("")
        };
        model.graph.nodes.iter().flat_map(move |&node| {
            let edges = model
                .graph
                .leaving(node)
                .iter()
                .map(move |&(edge, target)| {
                    let own = names
                        .get(edge)
                        .filter(|name| !name.starts_with("edge"))
                        .map(spell)
                        .unwrap_or_default();
                    format!(
                        "({})-[{own}{}]->({})",
                        name(node),
                        describe(edge),
                        name(target)
                    )
                });
            std::iter::once(format!("({}{})", name(node), describe(node))).chain(edges)
        })
    }

    /// Writes Parquet tables and a `graph.sql` that defines the graph `model`. The folder appears whole or not at all,
    /// and must not exist with anything in it.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.write_over(folder.as_ref(), false)
    }

    pub(crate) fn write_over(&self, folder: &Path, overwrite: bool) -> Result<()> {
        let (staging, graph) = (Staging::for_graph(folder, overwrite)?, &self.0.graph.graph);
        // A column has one type, so elements that disagree on the type of a property go into different tables.
        let mut tables = vec![Table::default()];
        let mut table_of = vec![0; graph.elements.len()];
        for id in self.ids().sorted_by_key(|id| graph.ends(*id).is_some()) {
            let ends = graph
                .ends(id)
                .map(|ends| ends.map(|end| table_of[end.at()]));
            let types = self.0.graph.values[id.at()]
                .iter()
                .map(|(property, value)| {
                    (*property, self.0.graph.storage.scalar(value).data_type())
                })
                .collect_vec();
            let fits = |table: &Table| {
                table.ends == ends
                    && types.iter().all(|(property, own)| {
                        table.types.get(property).is_none_or(|known| known == own)
                    })
            };
            table_of[id.at()] = tables.iter().position(fits).unwrap_or(tables.len());
            tables.extend((table_of[id.at()] == tables.len()).then(|| Table {
                ends,
                ..Table::default()
            }));
            tables[table_of[id.at()]].types.extend(types);
            tables[table_of[id.at()]].rows.push(id);
        }
        // A name that the graph lacked would find another that differs from it in case alone.
        let twins = |names: &[String]| {
            let spellings = names.iter().map(|name| name.to_lowercase()).counts();
            names
                .iter()
                .positions(|name| spellings[&name.to_lowercase()] > 1)
                .collect_vec()
        };
        let labels = twins(&self.0.labels)
            .into_iter()
            .map(|at| self.0.labels[at].clone())
            .collect_vec();
        for ends in [None, Some([0, 0])]
            .into_iter()
            .filter(|_| !labels.is_empty())
        {
            tables.push(Table {
                ends,
                labels: labels.clone(),
                ..Table::default()
            });
        }
        let (mut script, twins) = (GraphScript::new("model"), twins(&self.0.properties));
        for (at, mut table) in tables.into_iter().enumerate() {
            twins.iter().for_each(|&twin| {
                _ = table
                    .types
                    .entry(Property(twin as u32))
                    .or_insert(DataType::Int64)
            });
            script.tables.push(self.write_table(&staging, at, &table)?);
        }
        staging.replace_folder(&script)
    }

    fn write_table(&self, staging: &Staging, at: usize, table: &Table) -> Result<TableScript> {
        let model = &self.0.graph;
        let alias = |at: usize, is_edge: bool| {
            format!(
                "{}{}",
                if is_edge { "edges" } else { "nodes" },
                if at > 0 {
                    at.to_string()
                } else {
                    String::new()
                }
            )
        };
        let own = |wanted: &str| {
            name::fresh(wanted, |name| {
                self.0
                    .properties
                    .iter()
                    .any(|property| property.eq_ignore_ascii_case(name))
            })
        };
        let keys = |key: &dyn Fn(Id) -> Id| {
            Arc::new(Int64Array::from_iter_values(
                table.rows.iter().map(|&id| i64::from(key(id).0)),
            )) as ArrayRef
        };
        let mut labels = ListBuilder::new(StringBuilder::new());
        for &id in &table.rows {
            labels.append_value(
                model
                    .graph
                    .labels(id)
                    .iter()
                    .map(|label| Some(&self.0.labels[label.0 as usize])),
            );
        }
        let mut columns = vec![
            (own("key"), keys(&|id| id)),
            (own("labels"), Arc::new(labels.finish())),
        ];
        let mut script = TableScript::stored(&alias(at, table.ends.is_some()));
        (script.key, script.label_column, script.labels) =
            (vec![own("key")], Some(own("labels")), table.labels.clone());
        for (side, vertices) in table.ends.into_iter().flatten().enumerate() {
            let column = own(["source", "destination"][side]);
            columns.push((
                column.clone(),
                keys(&|id| model.graph.ends(id).map_or(id, |ends| ends[side])),
            ));
            script.ends.push((vec![column], alias(vertices, false)));
        }
        let mut properties = Vec::new();
        for (property, data_type) in &table.types {
            let (name, absent) = (
                &self.0.properties[property.0 as usize],
                ScalarValue::try_new_null(data_type)?,
            );
            let values = table.rows.iter().map(|&id| {
                model
                    .get(id, *property)
                    .map_or(absent.clone(), |value| model.storage.scalar(value))
            });
            columns.push((
                name.clone(),
                if table.rows.is_empty() {
                    new_null_array(data_type, 0)
                } else {
                    ScalarValue::iter_to_array(values)?
                },
            ));
            properties.push((name.clone(), name.clone()));
        }
        script.properties = Some(properties);
        staging
            .write_parquet(&script.file_name(), &RecordBatch::try_from_iter(columns)?)
            .map(|()| script)
    }
}

#[derive(Default)]
struct Table {
    /// The tables of an edge's ends.
    ends: Option<[usize; 2]>,
    types: BTreeMap<Property, DataType>,
    rows: Vec<Id>,
    labels: Vec<String>,
}

impl fmt::Display for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.lines().format(",\n"))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Model({self})")
    }
}
