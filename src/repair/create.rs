//! Creates the nodes and edges that targets lack.

use std::collections::hash_map::Entry;
use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, new_empty_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type};
use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::Chase;
use super::fill::Operand;
use super::job::{Blueprint, Fix, Job, Side};
use super::log::{Cause, ChangeKind, ConflictKind};
use super::matching::Demands;
use super::store::{Column, ENDS, End, ID, Id, ROUND, Store, Table, labels_in, sorted_by_rank};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;
use crate::rule::VarId;
use crate::value::scalar;

/// A created text key is this and a number.
const TEXT_KEY: &str = "new";

/// A violation of a job that creates.
pub(super) struct Target {
    pub cause: Arc<Cause>,
    pub values: Vec<ScalarValue>,
}

/// All that a target takes from its match. Matches that agree on it need one target between them.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Trigger(Vec<Option<Id>>, Vec<Option<Operand>>);

impl Blueprint {
    fn is_new(&self, var: VarId) -> bool {
        self.nodes.iter().any(|(own, _)| *own == var)
            || self.edges.iter().any(|edge| edge.var == var)
    }

    /// What an outer side holds: a value, a placeholder, or else just that cell.
    fn given(&self, store: &Store, side: &Side, target: &Target) -> Result<Option<Operand>> {
        Ok(Some(match side {
            Side::Property(var, _) if self.is_new(*var) => return Ok(None),
            Side::Property(var, name) => {
                let id = target.cause.element(*var);
                let known = store
                    .value(id, name)?
                    .map(|value| Operand::Value(scalar::canonical(&value)));
                known
                    .or(store.placeholder(id, name).map(Operand::Placeholder))
                    .unwrap_or(Operand::Cell(id, name.clone()))
            }
            Side::Value(at) => Operand::Value(scalar::canonical(&target.values[*at])),
        }))
    }

    fn trigger(&self, store: &Store, target: &Target) -> Result<Trigger> {
        let ends = self.edges.iter().flat_map(|edge| {
            let mut ends = edge
                .ends
                .map(|end| (!self.is_new(end)).then(|| target.cause.element(end)));
            if !edge.directed && !ends.contains(&None) {
                ends.sort();
            }
            ends
        });
        let given = self
            .equalities
            .iter()
            .flatten()
            .map(|side| self.given(store, side, target));
        Ok(Trigger(ends.collect(), given.try_collect()?))
    }

    /// The values that the target fixes for the properties of the new `var` that `is_property` picks.
    fn fixed_values(
        &self,
        store: &Store,
        target: &Target,
        var: VarId,
        is_property: impl Fn(&str) -> bool,
    ) -> Result<Vec<ScalarValue>> {
        let mut values = Vec::new();
        for side in self.fixing(var, is_property) {
            if let Some(Operand::Value(value)) = self.given(store, side, target)? {
                values.push(value);
            }
        }
        Ok(values)
    }

    /// Whether the target asks for two different values in one property of a new element.
    fn contradicts_itself(&self, store: &Store, target: &Target) -> Result<bool> {
        for side in self.equalities.iter().flatten() {
            if let Side::Property(var, name) = side
                && self.is_new(*var)
                && !self
                    .fixed_values(store, target, *var, |other| other == name)?
                    .iter()
                    .all_equal()
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The sides that are fixed to `property` of the new `var`.
    fn fixing<'a>(
        &'a self,
        var: VarId,
        is_property: impl Fn(&str) -> bool + 'a,
    ) -> impl Iterator<Item = &'a Side> {
        let both_ways = self.equalities.iter().flat_map(|[a, b]| [(a, b), (b, a)]);
        both_ways
            .filter(move |(own, _)| matches!(own, Side::Property(owner, name) if *owner == var && is_property(name)))
            .map(|(_, other)| other)
    }
}

/// Returns false if the budget did not allow for them all.
pub(super) fn create(chase: &mut Chase, jobs: &mut [Job], demands: &mut Demands) -> Result<bool> {
    let targets = sorted_by_rank(
        std::mem::take(&mut demands.targets),
        |Target { cause, .. }| {
            let ranks: Vec<_> = cause
                .binding
                .iter()
                .map(|(_, id)| chase.store.rank(*id))
                .try_collect()?;
            Ok((cause.job, ranks))
        },
    )?;
    let (mut maker, mut done) = (Maker::default(), HashSet::new());
    for target in targets {
        let (job, cause) = (&mut jobs[target.cause.job], &target.cause);
        let Fix::Create(blueprint) = &job.fix else {
            continue;
        };
        let trigger = blueprint.trigger(&chase.store, &target)?;
        if !done.insert((cause.job, trigger.clone())) {
            continue;
        }
        // If making it once did not help, making it again will not.
        if blueprint.contradicts_itself(&chase.store, &target)? || job.fired.contains(&trigger) {
            chase
                .log
                .conflict(ConflictKind::Requirement, cause, None, vec![]);
            continue;
        }
        if chase.options.max_created.is_some_and(|most| {
            chase.log.created + (blueprint.nodes.len() + blueprint.edges.len()) as u64 > most
        }) {
            return Ok(false);
        }
        job.fired.insert(trigger);
        let made = maker.make(chase, blueprint, &target)?;
        let element = |var: VarId| {
            made.get(&var)
                .copied()
                .unwrap_or_else(|| cause.element(var))
        };
        let equalities = blueprint.equalities.iter().map(|sides| {
            sides
                .each_ref()
                .map(|side| Operand::of(side, element, &target.values))
        });
        demands
            .equalities
            .extend(equalities.map(|operands| (operands, Arc::clone(cause))));
    }
    Ok(true)
}

/// The labels of new elements, and for edges the tables at their ends.
type Sort = (BTreeSet<String>, Option<[usize; 2]>);

/// What one round has learnt while creating.
#[derive(Default)]
struct Maker {
    tables: HashMap<Sort, (usize, BTreeSet<String>)>,
    next_keys: HashMap<usize, i128>,
    nodes_by_key: HashMap<usize, HashMap<ScalarValue, Id>>,
    /// The edges without properties, so that two rules that ask for one get one.
    bare_edges: HashSet<(BTreeSet<String>, [Id; 2])>,
}

impl Maker {
    fn make(
        &mut self,
        Chase { store, log, .. }: &mut Chase,
        blueprint: &Blueprint,
        target: &Target,
    ) -> Result<HashMap<VarId, Id>> {
        let mut made = HashMap::new();
        for (var, labels) in &blueprint.nodes {
            let (at, labels) = self.table(store, labels, None)?;
            let table = &store.tables[at];
            // A target that fixes the key means the node with that key, whether or not it exists.
            let is_key = |name: &str| {
                table
                    .property(name)
                    .is_some_and(|(_, column)| table.key == [column.clone()])
            };
            let keys = blueprint.fixed_values(store, target, *var, is_key)?;
            let fixed = keys
                .iter()
                .find_map(|key| scalar::exactly(key, &table.columns[&table.key[0]].data_type));
            let known = fixed
                .as_ref()
                .map(|key| self.node_with_key(store, at, key))
                .transpose()?;
            let id = match known.filter(|id| id.row() < store.table(*id).rows) {
                Some(existing) => existing,
                None => {
                    let id = self.add_row(store, at, &labels, fixed)?;
                    log.change(store.round, ChangeKind::Create, id, &target.cause);
                    id
                }
            };
            made.insert(*var, id);
        }
        for edge in &blueprint.edges {
            let ends = edge.ends.map(|end| {
                made.get(&end)
                    .copied()
                    .unwrap_or_else(|| target.cause.element(end))
            });
            let (at, labels) = self.table(store, &edge.labels, Some(ends.map(Id::table)))?;
            if blueprint.fixing(edge.var, |_| true).next().is_none() {
                let is_there = !edge.directed
                    && self
                        .bare_edges
                        .contains(&(labels.clone(), [ends[1], ends[0]]));
                if is_there || !self.bare_edges.insert((labels.clone(), ends)) {
                    continue;
                }
            }
            let id = self.add_row(store, at, &labels, None)?;
            (0..2).try_for_each(|side| store.set_end(id, side, ends[side]))?;
            log.change(store.round, ChangeKind::Create, id, &target.cause);
            made.insert(edge.var, id);
        }
        Ok(made)
    }

    /// The node of the table `at` that has `key`, or else the row that it is about to get.
    fn node_with_key(&mut self, store: &Store, at: usize, key: &ScalarValue) -> Result<Id> {
        let table = &store.tables[at];
        let nodes = match self.nodes_by_key.entry(at) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                let mut nodes = HashMap::new();
                for row in 0..table.rows {
                    if let Some(key) = table.get(row, &table.key[0])? {
                        nodes.insert(scalar::canonical(&key), store.survivor(Id::new(at, row)));
                    }
                }
                unknown.insert(nodes)
            }
        };
        Ok(*nodes
            .entry(scalar::canonical(key))
            .or_insert(Id::new(at, table.rows)))
    }

    /// The table for new elements with these labels, and the labels as the graph spells them.
    fn table(
        &mut self,
        store: &mut Store,
        written: &BTreeSet<String>,
        ends: Option<[usize; 2]>,
    ) -> Result<(usize, BTreeSet<String>)> {
        let sort = (written.clone(), ends);
        if let Some(known) = self.tables.get(&sort) {
            return Ok(known.clone());
        }
        let chosen = {
            let own = || {
                store
                    .tables
                    .iter()
                    .enumerate()
                    .filter(|(_, table)| table.ends.is_empty() == ends.is_none())
            };
            let known: Vec<_> = own()
                .map(|(at, table)| labels_of(table).map(|labels| (at, labels)))
                .try_collect()?;
            let spelling = |label: &String| {
                name::resolve(
                    label,
                    known.iter().flat_map(|(_, all)| all).map(String::as_str),
                )
                .unwrap_or(label)
                .to_string()
            };
            let labels: BTreeSet<String> = written.iter().map(spelling).collect();
            let fitting = own().zip(&known).filter(|((_, table), _)| {
                let has_key = table.key.is_empty() || counted_key(table).is_some();
                has_key
                    && ends.is_none_or(|ends| table.ends.iter().map(|end| end.vertices).eq(ends))
            });
            let bearers = fitting
                .clone()
                .filter(|(_, (_, all))| !labels.is_empty() && labels.is_subset(all))
                .map(|(table, _)| table)
                .collect_vec();
            let adds_none = |table: &Table| table.labels.iter().all(|label| labels.contains(label));
            // A table that would add labels of its own is meant only if it is the one home of these.
            let found = bearers
                .iter()
                .copied()
                .find(|(_, table)| adds_none(table))
                .or(bearers.iter().copied().exactly_one().ok());
            let open = || {
                fitting
                    .map(|(table, _)| table)
                    .find(|(_, table)| table.label_column.is_some() && table.labels.is_empty())
            };
            let found = found
                .or_else(open)
                .map(|(at, table)| (at, labels.iter().chain(&table.labels).cloned().collect()));
            found.unwrap_or_else(|| (add_table(store, &labels, ends), labels))
        };
        self.tables.insert(sort, chosen.clone());
        Ok(chosen)
    }

    fn add_row(
        &mut self,
        store: &mut Store,
        at: usize,
        labels: &BTreeSet<String>,
        fixed_key: Option<ScalarValue>,
    ) -> Result<Id> {
        let counted = counted_key(&store.tables[at]).cloned();
        let mut key = Vec::new();
        for column in &store.tables[at].key {
            let data_type = &store.tables[at].columns[column].data_type;
            key.push(match &fixed_key {
                Some(fixed) => fixed.clone(),
                None if Some(column) == counted.as_ref() => {
                    let next = match self.next_keys.entry(at) {
                        Entry::Occupied(known) => known.into_mut(),
                        Entry::Vacant(unknown) => unknown.insert(last_key(store, at, column)?),
                    };
                    *next += 1;
                    let key = if data_type.is_string() {
                        format!("{TEXT_KEY}{next}").into()
                    } else {
                        ScalarValue::Decimal128(Some(*next), 38, 0)
                    };
                    key.cast_to(data_type).map_err(|_| {
                        Diagnostic::new(format!(
                            "no key of type {data_type} is left for a new row of `{}`",
                            store.tables[at].alias
                        ))
                        .hint("cast the key to BIGINT in a view")
                    })?
                }
                None => ScalarValue::new_default(data_type)?,
            });
        }
        let table = &mut store.tables[at];
        let id = Id::new(at, table.rows);
        table.rows += 1;
        table.set(id.row(), ID, id.0.into());
        table
            .key
            .clone()
            .iter()
            .zip(key)
            .for_each(|(column, part)| table.set(id.row(), column, part));
        store.set_labels(id, labels)?;
        Ok(id)
    }
}

fn labels_of(table: &Table) -> Result<BTreeSet<String>> {
    let mut labels: BTreeSet<String> = table.labels.iter().cloned().collect();
    if let Some(column) = &table.label_column {
        labels.extend(labels_in(&table.columns[column].array)?);
    }
    Ok(labels)
}

/// The column of the key that new rows count up in.
fn counted_key(table: &Table) -> Option<&String> {
    table.key.iter().find(|column| {
        table.columns[*column].data_type.is_integer()
            || table.columns[*column].data_type.is_string()
    })
}

/// The greatest number in a key column, or in any edge that refers to it: a new key must not catch a dangling edge.
fn last_key(store: &Store, at: usize, column: &String) -> Result<i128> {
    let table = &store.tables[at];
    let position = table
        .key
        .iter()
        .position(|own| own == column)
        .unwrap_or_default();
    let ends = store
        .tables
        .iter()
        .flat_map(|edges| edges.ends.iter().map(move |end| (edges, end)))
        .filter(|(_, end)| end.vertices == at);
    let referring =
        ends.filter_map(|(edges, end)| Some(&edges.columns[end.columns.get(position)?].array));
    let mut last = 0;
    for keys in referring.chain([&table.columns[column].array]) {
        let greatest = if table.columns[column].data_type.is_string() {
            let number = |key: &str| key.strip_prefix(TEXT_KEY)?.parse::<u64>().ok();
            cast(keys, &DataType::Utf8View)?
                .as_string_view()
                .iter()
                .flatten()
                .filter_map(number)
                .max()
                .map(i128::from)
        } else {
            cast(keys, &DataType::Decimal128(38, 0))?
                .as_primitive::<Decimal128Type>()
                .iter()
                .flatten()
                .max()
        };
        last = last.max(greatest.unwrap_or(0));
    }
    Ok(last)
}

fn add_table(store: &mut Store, labels: &BTreeSet<String>, ends: Option<[usize; 2]>) -> usize {
    let wanted = if labels.is_empty() {
        ["node", "edge"][usize::from(ends.is_some())].into()
    } else {
        labels.iter().join("_")
    };
    let alias = name::fresh(&wanted, |name| {
        store
            .tables
            .iter()
            .any(|table| table.alias.to_lowercase() == name.to_lowercase())
    });
    let mut table = Table {
        alias,
        labels: labels.iter().cloned().collect(),
        ..Table::default()
    };
    let mut columns = vec![
        (ID.to_string(), DataType::Int64),
        (ROUND.into(), DataType::UInt32),
    ];
    if let Some(ends) = ends {
        table.ends = ends
            .map(|vertices| End {
                vertices,
                columns: vec![],
            })
            .into();
        table.connects.insert(ends);
        columns.extend(ENDS.map(|name| (name.into(), DataType::Int64)));
    } else {
        // It is no property, so that rules are free to give `id` values of their own.
        table.key.push("key".into());
        columns.push(("key".into(), DataType::Int64));
    }
    if labels.is_empty() {
        columns.push((
            table.label_column.insert("label".into()).clone(),
            DataType::Utf8,
        ));
    }
    table.columns = columns
        .into_iter()
        .map(|(name, data_type)| (name, Column::new(new_empty_array(&data_type))))
        .collect();
    store.tables.push(table);
    store.tables.len() - 1
}
