//! Looks up the name or title of each node that a report shows.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, cast, lit};
use futures::TryStreamExt;
use itertools::Itertools;

use super::keys::{Elements, Key, Keys, Named};
use super::suspects::Suspect;
use super::{Problem, Report, StructureFinding, StructureMode};
use crate::common::diagnostic::Result;
use crate::exec;
use crate::graph::{Attribute, ElementTable, Graph};
use crate::plan::{self, Layout};
use crate::value;

/// The first of these that a table has.
const PROPERTIES: [&str; 2] = ["name", "title"];
/// For more nodes than this, a table is read without a filter.
const MOST_IN_A_FILTER: usize = 2000;

/// By table and key: the name of the property, and its value.
#[derive(Debug, Default)]
pub(crate) struct Captions(HashMap<(String, String), (String, String)>);

impl Captions {
    pub fn get(&self, table: &str, key: &str) -> Option<&(String, String)> {
        self.0.get(&(table.into(), key.into()))
    }
}

fn caption_of(table: &ElementTable) -> Option<&Attribute> {
    let has_own_name = |property: &&Attribute| {
        let is_key = matches!(&table.identity[..], [only] if only.name == property.name);
        table.ends.is_none() && property.data_type.is_string() && !is_key
    };
    PROPERTIES.iter().find_map(|name| {
        let mut properties = table.properties.iter().filter(has_own_name);
        properties.find(|property| property.name.eq_ignore_ascii_case(name))
    })
}

fn elements_in(rows: &RecordBatch, layout: &Layout, graph: &Graph) -> Result<Vec<Named>> {
    let mut elements = Vec::new();
    for variable in &layout.variables {
        if variable
            .tables
            .iter()
            .any(|(id, _)| caption_of(&graph[*id]).is_some())
        {
            let column = Elements::new(rows, variable)?;
            elements.extend((0..rows.num_rows()).map(|row| column.get(row).named(graph, None)));
        }
    }
    Ok(elements)
}

pub(super) async fn add(state: &SessionState, graph: &Graph, report: &mut Report) -> Result<()> {
    let mut shown = report
        .suspects
        .iter()
        .map(|suspect| suspect.element.clone())
        .collect_vec();
    for rule in &report.rules {
        // A rule with `SHOW` says itself what is to be seen of a violation.
        for rows in [&rule.samples, &rule.listed]
            .into_iter()
            .filter(|_| rule.rule.shown.is_empty())
        {
            shown.extend(elements_in(rows, &rule.layout, graph)?);
        }
        shown.extend(
            rule.groups
                .iter()
                .flat_map(|groups| groups.elements())
                .cloned(),
        );
    }
    let mut by_table: BTreeMap<&str, HashSet<Key>> = BTreeMap::new();
    for Named { table, key, .. } in &shown {
        by_table.entry(table).or_default().insert(Key::of_text(key));
    }

    // Parquet then decodes the names of only those rows.
    let mut state = state.clone();
    state
        .config_mut()
        .options_mut()
        .execution
        .parquet
        .pushdown_filters = true;
    let mut captions = Captions::default();
    for table in &graph.tables {
        if let (Some(keys), Some(caption)) = (by_table.get(table.alias.as_str()), caption_of(table))
        {
            let is_of_table = |finding: &&StructureFinding| finding.table == table.alias;
            let mut findings = report.structure.iter().filter(is_of_table);
            let has_duplicates = findings.any(|finding| finding.problem == Problem::DuplicateKey);
            let most = (!has_duplicates && report.structure_mode != StructureMode::Off)
                .then_some(keys.len());
            if let Err(error) = look_up(&state, table, caption, keys, most, &mut captions).await {
                super::warn_of_failed_extra(&format!("the names in `{}`", table.alias), &error);
            }
        }
    }
    for Suspect { element, name, .. } in &mut report.suspects {
        *name = captions
            .get(&element.table, &element.key)
            .map(|(_, text)| text.clone());
    }
    let captions = Arc::new(captions);
    for rule in &mut report.rules {
        rule.captions = Arc::clone(&captions);
    }
    Ok(())
}

/// True where `value` is one of `keys`.
fn is_among<'k>(value: Expr, data_type: &DataType, keys: impl Iterator<Item = Key<'k>>) -> Expr {
    let keys = keys.sorted().dedup();
    if data_type.is_signed_integer() {
        let integers = keys.filter_map(|key| match key {
            Key::Integer(integer) => Some(lit(integer)),
            _ => None,
        });
        cast(value, DataType::Int64).in_list(integers.collect(), false)
    } else {
        let texts = keys.map(|key| cast(lit(key.to_string()), value::TEXT));
        value::as_text(value, data_type).in_list(texts.collect(), false)
    }
}

/// What the first part of a key such as `(1, 2)` may be.
fn first_parts<'k>(key: &'k Key) -> Vec<Key<'k>> {
    let Key::Text(text) = key else { return vec![] };
    let inside = text.strip_prefix('(').unwrap_or_default();
    let ends = inside.match_indices(", ");
    ends.map(|(end, _)| Key::of_text(&inside[..end])).collect()
}

/// At `most` so many rows have one of the `keys`, if that is known.
async fn look_up(
    state: &SessionState,
    table: &ElementTable,
    caption: &Attribute,
    keys: &HashSet<Key<'_>>,
    most: Option<usize>,
    captions: &mut Captions,
) -> Result<()> {
    let (key, key_type) = plan::shown_key_of(table);
    let mut rows = LogicalPlanBuilder::from(Arc::clone(&table.rows));
    if keys.len() <= MOST_IN_A_FILTER {
        rows = rows.filter(match &table.identity[..] {
            // That leaves few rows whose whole key must be turned into text.
            [first, _, ..] => is_among(
                first.value.clone(),
                &first.data_type,
                keys.iter().flat_map(first_parts),
            ),
            _ => is_among(key.clone(), &key_type, keys.iter().cloned()),
        })?;
    }
    let plan = rows.project([key.alias("key#"), caption.value.clone().alias("caption#")])?;
    let mut batches = exec::stream(state, &plan.build()?).await?;
    let mut met = 0;
    while let Some(batch) = batches.try_next().await? {
        let (found, texts) = (Keys::new(batch.column(0))?, Keys::new(batch.column(1))?);
        let is_wanted =
            |row: &usize| keys.contains(&found.get(*row)) && texts.get(*row) != Key::Absent;
        for row in (0..batch.num_rows()).filter(is_wanted) {
            let element = (table.alias.clone(), found.get(row).to_string());
            let new = (caption.name.clone(), texts.get(row).to_string());
            // Of the rows that share a key, the same one is taken in each run.
            let kept = captions.0.entry(element).or_insert_with(|| new.clone());
            *kept = new.min(kept.clone());
        }
        met += (0..batch.num_rows())
            .filter(|&row| keys.contains(&found.get(row)))
            .count();
        if most == Some(met) {
            break;
        }
    }
    Ok(())
}
