//! Creates the nodes and edges that targets lack.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, new_empty_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Decimal128Type};
use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::fill::Operand;
use super::job::{Blueprint, Fix, Job, Side};
use super::log::{Cause, ChangeKind, ConflictKind};
use super::matching::Demands;
use super::store::{Column, ENDS, End, ID, Id, ROUND, Store, Table};
use super::{Chase, value};
use crate::diagnostic::{Diagnostic, Result};
use crate::name;
use crate::rule::VarId;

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
        self.nodes.iter().any(|(own, _)| *own == var) || self.edges.iter().any(|edge| edge.var == var)
    }

    /// What an outer side holds: a value, a placeholder, or else just that cell.
    fn given(&self, store: &Store, side: &Side, target: &Target) -> Option<Operand> {
        Some(match side {
            Side::Property(var, _) if self.is_new(*var) => return None,
            Side::Property(var, name) => {
                let id = target.cause.element(*var);
                let known = store.value(id, name).map(|value| Operand::Value(value::canonical(&value)));
                known
                    .or(store.placeholder(id, name).map(Operand::Placeholder))
                    .unwrap_or(Operand::Cell(id, name.clone()))
            }
            Side::Value(at) => Operand::Value(value::canonical(&target.values[*at])),
        })
    }

    fn trigger(&self, store: &Store, target: &Target) -> Trigger {
        let ends = self.edges.iter().flat_map(|edge| {
            let mut ends = edge.ends.map(|end| (!self.is_new(end)).then(|| target.cause.element(end)));
            if !edge.directed && !ends.contains(&None) {
                ends.sort();
            }
            ends
        });
        Trigger(ends.collect(), self.equalities.iter().flatten().map(|side| self.given(store, side, target)).collect())
    }

    /// The sides that are fixed to `property` of the new `var`.
    fn fixing<'a>(&'a self, var: VarId, is_property: impl Fn(&str) -> bool + 'a) -> impl Iterator<Item = &'a Side> {
        let both_ways = self.equalities.iter().flat_map(|[a, b]| [(a, b), (b, a)]);
        both_ways
            .filter(move |(own, _)| matches!(own, Side::Property(owner, name) if *owner == var && is_property(name)))
            .map(|(_, other)| other)
    }
}

/// Returns false if the budget did not allow for them all.
pub(super) fn create(chase: &mut Chase, jobs: &mut [Job], demands: &mut Demands) -> Result<bool> {
    let mut targets = std::mem::take(&mut demands.targets);
    targets.sort_by_cached_key(|Target { cause, .. }| {
        (cause.job, cause.binding.iter().map(|(_, id)| chase.store.rank(*id)).collect_vec())
    });
    let (mut maker, mut done) = (Maker::default(), HashSet::new());
    for target in targets {
        let (job, cause) = (&mut jobs[target.cause.job], &target.cause);
        let Fix::Create(blueprint) = &job.fix else { continue };
        let trigger = blueprint.trigger(&chase.store, &target);
        if !done.insert((cause.job, trigger.clone())) {
            continue;
        }
        let values_of = |var: VarId, name: &String| {
            let given = blueprint
                .fixing(var, |other| other == name)
                .filter_map(|side| blueprint.given(&chase.store, side, &target));
            given.filter(|operand| matches!(operand, Operand::Value(_))).all_equal()
        };
        let can_hold =
            blueprint.equalities.iter().flatten().all(
                |side| !matches!(side, Side::Property(var, name) if blueprint.is_new(*var) && !values_of(*var, name)),
            );
        // If making it once did not help, making it again will not.
        if !can_hold || job.fired.contains(&trigger) {
            chase.log.conflict(ConflictKind::Requirement, cause, None, vec![]);
            continue;
        }
        if chase
            .options
            .max_created
            .is_some_and(|most| chase.log.created + (blueprint.nodes.len() + blueprint.edges.len()) as u64 > most)
        {
            return Ok(false);
        }
        job.fired.insert(trigger);
        let made = maker.make(chase, blueprint, &target)?;
        let element = |var: VarId| made.get(&var).copied().unwrap_or_else(|| cause.element(var));
        let equalities = blueprint
            .equalities
            .iter()
            .map(|sides| sides.each_ref().map(|side| Operand::of(side, element, &target.values)));
        demands.equalities.extend(equalities.map(|operands| (operands, Arc::clone(cause))));
    }
    Ok(true)
}

/// What one round has learnt while creating.
/// The labels of new elements, and for edges the tables at their ends.
type Sort = (BTreeSet<String>, Option<[usize; 2]>);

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
            let (at, labels) = self.table(store, labels, None);
            let table = &store.tables[at];
            // A target that fixes the key means the node with that key, whether or not it exists.
            let is_key = |name: &str| table.property(name).is_some_and(|(_, column)| table.key == [column.clone()]);
            let fixed = blueprint.fixing(*var, is_key).find_map(|side| match blueprint.given(store, side, target)? {
                Operand::Value(key) => value::exactly(&key, &table.columns[&table.key[0]].data_type),
                _ => None,
            });
            let known = fixed.as_ref().map(|key| {
                let keyed =
                    |row| Some((value::canonical(&table.get(row, &table.key[0])?), store.survivor(Id::new(at, row))));
                let nodes = self.nodes_by_key.entry(at).or_insert_with(|| (0..table.rows).filter_map(keyed).collect());
                *nodes.entry(value::canonical(key)).or_insert(Id::new(at, table.rows))
            });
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
            let ends = edge.ends.map(|end| made.get(&end).copied().unwrap_or_else(|| target.cause.element(end)));
            let (at, labels) = self.table(store, &edge.labels, Some(ends.map(Id::table)));
            if blueprint.fixing(edge.var, |_| true).next().is_none() {
                let is_there = !edge.directed && self.bare_edges.contains(&(labels.clone(), [ends[1], ends[0]]));
                if is_there || !self.bare_edges.insert((labels.clone(), ends)) {
                    continue;
                }
            }
            let id = self.add_row(store, at, &labels, None)?;
            (0..2).for_each(|side| store.set_end(id, side, ends[side]));
            log.change(store.round, ChangeKind::Create, id, &target.cause);
            made.insert(edge.var, id);
        }
        Ok(made)
    }

    /// The table for new elements with these labels, and the labels as the graph spells them.
    fn table(
        &mut self,
        store: &mut Store,
        written: &BTreeSet<String>,
        ends: Option<[usize; 2]>,
    ) -> (usize, BTreeSet<String>) {
        let choose = || {
            let own = || store.tables.iter().enumerate().filter(|(_, table)| table.ends.is_empty() == ends.is_none());
            let known = own().map(|(at, table)| (at, labels_in(table))).collect_vec();
            let spelling = |label: &String| {
                name::resolve(label, known.iter().flat_map(|(_, all)| all).map(String::as_str))
                    .unwrap_or(label)
                    .to_string()
            };
            let labels: BTreeSet<String> = written.iter().map(spelling).collect();
            let fitting = own().zip(&known).filter(|((_, table), _)| {
                let has_key = table.key.is_empty() || counted_key(table).is_some();
                has_key && ends.is_none_or(|ends| table.ends.iter().map(|end| end.vertices).eq(ends))
            });
            let bearers = fitting
                .clone()
                .filter(|(_, (_, all))| !labels.is_empty() && labels.is_subset(all))
                .map(|(table, _)| table)
                .collect_vec();
            let adds_none = |table: &Table| table.labels.iter().all(|label| labels.contains(label));
            // A table that would add labels of its own is meant only if it is the one home of these.
            let found = bearers.iter().copied().find(|(_, table)| adds_none(table)).or(bearers
                .iter()
                .copied()
                .exactly_one()
                .ok());
            let open = || {
                fitting
                    .map(|(table, _)| table)
                    .find(|(_, table)| table.label_column.is_some() && table.labels.is_empty())
            };
            let found =
                found.or_else(open).map(|(at, table)| (at, labels.iter().chain(&table.labels).cloned().collect()));
            found.unwrap_or_else(|| (add_table(store, &labels, ends), labels))
        };
        self.tables.entry((written.clone(), ends)).or_insert_with(choose).clone()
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
                    let next = self.next_keys.entry(at).or_insert_with(|| last_key(store, at, column));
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
        table.key.clone().iter().zip(key).for_each(|(column, part)| table.set(id.row(), column, part));
        store.set_labels(id, labels);
        Ok(id)
    }
}

fn labels_in(table: &Table) -> BTreeSet<String> {
    let own = table.label_column.as_ref().map(|column| &table.columns[column].array);
    let own =
        own.and_then(|own| cast(own.as_list_opt::<i32>().map_or(own, |lists| lists.values()), &DataType::Utf8).ok());
    let own: BTreeSet<&str> = own.iter().flat_map(|labels| labels.as_string::<i32>().iter().flatten()).collect();
    own.into_iter().map(String::from).chain(table.labels.iter().cloned()).collect()
}

/// The column of the key that new rows count up in.
fn counted_key(table: &Table) -> Option<&String> {
    table
        .key
        .iter()
        .find(|column| table.columns[*column].data_type.is_integer() || table.columns[*column].data_type.is_string())
}

/// The greatest number in a key column, or in any edge that refers to it: a new key must not catch a dangling edge.
fn last_key(store: &Store, at: usize, column: &String) -> i128 {
    let table = &store.tables[at];
    let position = table.key.iter().position(|own| own == column).unwrap_or_default();
    let ends = store
        .tables
        .iter()
        .flat_map(|edges| edges.ends.iter().map(move |end| (edges, end)))
        .filter(|(_, end)| end.vertices == at);
    let referring = ends.filter_map(|(edges, end)| Some(&edges.columns[end.columns.get(position)?].array));
    let greatest = |array: &ArrayRef| match table.columns[column].data_type.is_string() {
        true => cast(array, &DataType::Utf8View)
            .ok()?
            .as_string_view()
            .iter()
            .filter_map(|key| key?.strip_prefix(TEXT_KEY)?.parse::<u64>().ok())
            .max()
            .map(i128::from),
        false => {
            cast(array, &DataType::Decimal128(38, 0)).ok()?.as_primitive::<Decimal128Type>().iter().flatten().max()
        }
    };
    referring.chain([&table.columns[column].array]).filter_map(greatest).fold(0, i128::max)
}

fn add_table(store: &mut Store, labels: &BTreeSet<String>, ends: Option<[usize; 2]>) -> usize {
    let wanted =
        if labels.is_empty() { ["node", "edge"][usize::from(ends.is_some())].into() } else { labels.iter().join("_") };
    let alias =
        name::fresh(&wanted, |name| store.tables.iter().any(|table| table.alias.to_lowercase() == name.to_lowercase()));
    let mut table = Table { alias, labels: labels.iter().cloned().collect(), ..Table::default() };
    let mut columns = vec![(ID.to_string(), DataType::Int64), (ROUND.into(), DataType::UInt32)];
    if let Some(ends) = ends {
        table.ends = ends.map(|vertices| End { vertices, columns: vec![] }).into();
        table.connects.insert(ends);
        columns.extend(ENDS.map(|name| (name.into(), DataType::Int64)));
    } else {
        // It is no property, so that rules are free to give `id` values of their own.
        table.key.push("key".into());
        columns.push(("key".into(), DataType::Int64));
    }
    if labels.is_empty() {
        columns.push((table.label_column.insert("label".into()).clone(), DataType::Utf8));
    }
    table.columns =
        columns.into_iter().map(|(name, data_type)| (name, Column::new(new_empty_array(&data_type)))).collect();
    store.tables.push(table);
    store.tables.len() - 1
}
