//! Makes one element of several.

use std::collections::BTreeSet;
use std::hash::Hash;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use foldhash::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::fill::Operand;
use super::log::{Cause, ChangeKind, ConflictKind};
use super::matching::Demands;
use super::store::{ENDS, ID, Id, PLACEHOLDERS, Store, is_internal, sorted_by_rank};
use super::{Chase, OnConflict};
use crate::common::diagnostic::Result;
use crate::value::scalar;

/// Things that are forced together, each with a match that forces it.
pub(super) struct Class<T> {
    pub members: Vec<(T, Arc<Cause>)>,
    pub jobs: Vec<usize>,
}

/// The connected components of `links`.
pub(super) fn classes<T: Hash + Eq>(links: Vec<([T; 2], Arc<Cause>)>) -> Vec<Class<T>> {
    let (mut members, mut sets) = (
        IndexMap::<T, Arc<Cause>, foldhash::fast::RandomState>::default(),
        UnionFind::<usize>::new(2 * links.len()),
    );
    let mut jobs = IndexSet::<(usize, usize), foldhash::fast::RandomState>::default();
    for (ends, cause) in links {
        let [a, b] = ends.map(|end| {
            let entry = members.entry(end);
            let at = entry.index();
            // The least match is named, whichever plan finished first. One that ties a member to itself explains nothing.
            let known = entry.or_insert_with(|| Arc::clone(&cause));
            if (cause.is_reflexive(), cause.job, &cause.binding)
                < (known.is_reflexive(), known.job, &known.binding)
            {
                *known = Arc::clone(&cause);
            }
            at
        });
        sets.union(a, b);
        jobs.insert((a, cause.job));
    }
    let mut classes = IndexMap::<usize, Class<T>>::new();
    for (at, member) in members.into_iter().enumerate() {
        classes
            .entry(sets.find_mut(at))
            .or_insert(Class {
                members: vec![],
                jobs: vec![],
            })
            .members
            .push(member);
    }
    for (at, job) in jobs {
        let own = &mut classes[&sets.find_mut(at)].jobs;
        own.extend((!own.contains(&job)).then_some(job));
    }
    classes.into_values().collect()
}

pub(super) fn merge(chase: &mut Chase, demands: &mut Demands) -> Result<()> {
    // Two edges can be one only when their ends are. They are found again then.
    let links = std::mem::take(&mut demands.merges)
        .into_iter()
        .flat_map(
            |([a, b], cause)| match (chase.store.ends(a), chase.store.ends(b)) {
                (Some(own), Some(other)) if own != other => (0..2)
                    .map(|side| ([own[side], other[side]], Arc::clone(&cause)))
                    .collect(),
                _ => vec![([a, b], cause)],
            },
        );
    let mut moved = HashMap::default();
    let mut classes = classes(links.filter(|([a, b], _)| a != b).collect());
    for class in &mut classes {
        class.members = sorted_by_rank(std::mem::take(&mut class.members), |(id, _)| {
            chase.store.rank(*id)
        })?;
    }
    for class in sorted_by_rank(classes, |class| chase.store.rank(class.members[0].0))? {
        if merge_class(chase, &class, demands)? {
            moved.extend(
                class.members[1..]
                    .iter()
                    .map(|(id, _)| (*id, class.members[0].0)),
            );
        }
    }
    inherit_edges(&mut chase.store, &moved)
}

/// The first member survives. Returns false on a conflict, which leaves them all as they were.
fn merge_class(chase: &mut Chase, class: &Class<Id>, demands: &mut Demands) -> Result<bool> {
    let Chase {
        store,
        log,
        options,
    } = chase;
    let (ids, (survivor, first_cause)) = (
        class.members.iter().map(|(id, _)| *id).collect_vec(),
        &class.members[0],
    );
    let (survivor, by_majority, conflicts) = (
        *survivor,
        options.on_conflict == OnConflict::Majority,
        log.conflicts.len(),
    );

    let own_labels: Vec<_> = ids.iter().map(|id| store.labels(*id)).try_collect()?;
    let all_labels: BTreeSet<String> = own_labels.iter().flatten().cloned().collect();
    let commonest = own_labels
        .iter()
        .counts()
        .into_iter()
        .find(|(_, count)| by_majority && 2 * count > ids.len())
        .map(|(labels, _)| labels);
    let labels = if options.multi_label || own_labels.contains(&all_labels) {
        Some(&all_labels)
    } else {
        commonest
    };
    if labels.is_none() {
        let members = ids
            .iter()
            .zip(&own_labels)
            .map(|(id, labels)| (Some(*id), Some(labels.iter().join("&").into())));
        log.conflict(ConflictKind::Labels, first_cause, None, members.collect())
            .jobs
            .extend(&class.jobs);
    }

    let tables = ids.iter().unique_by(|id| id.table());
    let names = tables
        .flat_map(|&id| {
            store
                .table(id)
                .properties
                .keys()
                .map(move |name| (id, name))
        })
        .filter(|(id, name)| !store.is_structural(*id, name));
    let names = names
        .map(|(_, name)| {
            store
                .table(survivor)
                .property(name)
                .map_or(name, |(own, _)| own)
                .clone()
        })
        .unique()
        .collect_vec();
    let mut taken = Vec::new();
    for name in names
        .into_iter()
        .filter(|name| !store.is_structural(survivor, name))
    {
        let value_of = |&id: &Id| {
            if store.is_structural(id, &name) {
                Ok(None)
            } else {
                store.value(id, &name)
            }
        };
        let values: Vec<_> = ids.iter().map(value_of).try_collect()?;
        let agreed = scalar::agreed(values.iter().flatten(), by_majority).cloned();
        let kind = match &agreed {
            None if values.iter().all(Option::is_none) => continue,
            None => ConflictKind::Values,
            Some(agreed) if !store.can_hold(survivor, &name, agreed) => ConflictKind::Type,
            Some(agreed) => {
                taken.push((name, agreed.clone(), values));
                continue;
            }
        };
        log.conflict(
            kind,
            first_cause,
            Some(&name),
            ids.iter().copied().map(Some).zip(values).collect(),
        )
        .jobs
        .extend(&class.jobs);
    }
    let Some(labels) = labels.filter(|_| log.conflicts.len() == conflicts) else {
        return Ok(false);
    };

    for (id, cause) in &class.members {
        // What the survivor takes reaches all the cells that share a placeholder with any member.
        for column in store
            .table(*id)
            .columns
            .keys()
            .filter(|column| column.starts_with(PLACEHOLDERS))
        {
            let Some(placeholder) = store.number(*id, column) else {
                continue;
            };
            let mut names = store
                .placeholders
                .get(&placeholder)
                .into_iter()
                .flatten()
                .map(|(_, name)| name);
            if let Some(name) = names.find(|name| store.placeholder_column(name) == *column) {
                let operands = [
                    Operand::Cell(survivor, name.clone()),
                    Operand::Placeholder(placeholder),
                ];
                demands.equalities.push((operands, Arc::clone(cause)));
            }
        }
        if *id != survivor {
            store.remove(*id, survivor);
            log.change(store.round, ChangeKind::Merge(survivor), *id, cause);
        }
    }
    if *labels != own_labels[0] {
        let [old, new] = [&own_labels[0], labels].map(|labels| labels.iter().join("&"));
        store.set_labels(survivor, labels)?;
        log.change(
            store.round,
            ChangeKind::Relabel { old, new },
            survivor,
            first_cause,
        );
    }
    for (property, new, values) in taken {
        let is_agreed = |value: &Option<ScalarValue>| {
            value
                .as_ref()
                .is_some_and(|value| scalar::canonical(value) == scalar::canonical(&new))
        };
        if !values
            .iter()
            .all(|value| value.is_none() || is_agreed(value))
        {
            store.overwritten = Some(store.round);
        }
        if let Some(giver) = values.iter().position(is_agreed).filter(|giver| *giver > 0) {
            store.set_value(survivor, &property, new.clone());
            log.change(
                store.round,
                ChangeKind::Set {
                    property,
                    old: values[0].clone(),
                    new,
                },
                survivor,
                &class.members[giver].1,
            );
        }
    }
    // It has changed even if its row has not: it stands where the others stood.
    store.tables[survivor.table()].set(survivor.row(), ID, survivor.0.into());
    Ok(true)
}

fn inherit_edges(store: &mut Store, moved: &HashMap<Id, Id>) -> Result<()> {
    let shrunk: HashSet<usize> = moved.keys().map(|id| id.table()).collect();
    for at in 0..store.tables.len() {
        let mut touched = HashSet::default();
        for side in 0..2 {
            let table = &store.tables[at];
            if !table
                .connects
                .iter()
                .any(|ends| shrunk.contains(&ends[side]))
            {
                continue;
            }
            let rows = table
                .numbers(ENDS[side])
                .iter()
                .enumerate()
                .filter_map(|(row, node)| Some((Id::new(at, row), *moved.get(&Id(node?))?)));
            for (edge, node) in rows.collect_vec() {
                store.set_end(edge, side, node)?;
                touched.insert(edge);
            }
        }
        if store.tables[at].key.is_empty() && !touched.is_empty() {
            let ends: HashSet<[Id; 2]> = touched
                .iter()
                .filter_map(|edge| store.ends(*edge))
                .collect();
            let [sources, destinations] =
                ENDS.map(|column| store.tables[at].numbers(column).clone());
            let is_parallel =
                |row: usize| ends.contains(&[Id(sources.value(row)), Id(destinations.value(row))]);
            let rows: HashSet<usize> = (0..sources.len())
                .filter(|&row| is_parallel(row))
                .chain(touched.iter().map(|edge| edge.row()))
                .collect();
            unite_equal_edges(store, at, rows.into_iter().sorted())?;
        }
    }
    Ok(())
}

/// A keyless edge is its row, so of equal `rows` only one stays.
pub(super) fn unite_equal_edges(
    store: &mut Store,
    at: usize,
    rows: impl Iterator<Item = usize>,
) -> Result<()> {
    let edges = rows
        .map(|row| Id::new(at, row))
        .filter(|edge| store.number(*edge, ID).is_some());
    let parallel = edges
        .filter_map(|edge| Some((store.ends(edge)?, edge)))
        .sorted_unstable()
        .collect_vec();
    for group in parallel
        .chunk_by(|a, b| a.0 == b.0)
        .filter(|group| group.len() > 1)
    {
        let mut first_with: HashMap<Vec<Option<ScalarValue>>, Id> = HashMap::default();
        for &(_, edge) in group {
            let table = &store.tables[at];
            let columns = table
                .columns
                .keys()
                .filter(|name| !is_internal(name) || name.starts_with(PLACEHOLDERS));
            let cell =
                |name: &String| Ok(table.get(edge.row(), name)?.as_ref().map(scalar::canonical));
            let first = *first_with
                .entry(columns.map(cell).collect::<Result<_>>()?)
                .or_insert(edge);
            if first != edge {
                store.remove(edge, first);
            }
        }
    }
    Ok(())
}
