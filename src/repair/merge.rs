//! Makes one element of several.
//!
//! The member of a class with the least rank survives, and takes the labels, values and edges of the others. All that
//! it is to take is settled first, so that a conflict leaves the whole class as it was.

use std::collections::BTreeSet;
use std::mem;

use datafusion::common::ScalarValue;
use foldhash::HashMap;
use itertools::Itertools;

use super::Chase;
use super::classes::{Class, Member, classes};
use super::demands::{Link, Operand};
use super::log::{ChangeKind, ConflictKind, Log, Party, labels_text};
use super::options::{ChaseOptions, OnConflict};
use super::store::{Cell, Id, PLACEHOLDERS, Store, sorted_by_rank};
use crate::common::diagnostic::Result;
use crate::value::scalar;

/// Adds to `equalities` those that pass the placeholders of merged elements on to their survivors.
pub(super) fn merge(
    chase: &mut Chase,
    merges: Vec<Link<Id>>,
    equalities: &mut Vec<Link<Operand>>,
) -> Result<()> {
    let links = ends_before_edges(&chase.store, merges);
    let mut survivors = HashMap::default();
    for class in in_order_of_rank(&chase.store, classes(links))? {
        if chase.is_out_of_time() {
            break;
        }
        let Some(agreement) = agree(chase, &class)? else {
            continue;
        };
        merge_class(chase, &class, agreement, equalities)?;
        for member in &class.members[1..] {
            survivors.insert(member.item, class.survivor());
        }
    }
    chase.store.inherit_edges(&survivors)
}

/// Two edges can be one only when their ends are, so those are linked in their place. The edges are found again then.
fn ends_before_edges(store: &Store, merges: Vec<Link<Id>>) -> Vec<Link<Id>> {
    let mut links = Vec::new();
    for link in merges {
        match link.pair.map(|id| store.ends(id)) {
            [Some(a), Some(b)] if a != b => {
                links.extend((0..2).map(|side| Link::new([a[side], b[side]], &link.cause)));
            }
            _ => links.push(link),
        }
    }
    links.retain(|Link { pair: [a, b], .. }| a != b);
    links
}

/// Sorts the members of each class, and then the classes by their survivors.
fn in_order_of_rank(store: &Store, mut classes: Vec<Class<Id>>) -> Result<Vec<Class<Id>>> {
    for class in &mut classes {
        let members = mem::take(&mut class.members);
        class.members = sorted_by_rank(members, |member| store.rank(member.item))?;
    }
    sorted_by_rank(classes, |class| store.rank(class.survivor()))
}

impl Class<Id> {
    /// Its members must be in order of rank.
    fn survivor(&self) -> Id {
        self.members[0].item
    }

    fn elements(&self) -> impl Iterator<Item = Id> {
        self.members.iter().map(|member| member.item)
    }

    fn report(&self, log: &mut Log, kind: ConflictKind, parties: Vec<Party>) {
        log.conflict(kind, &self.members[0].cause, &self.jobs, parties);
    }
}

/// What the survivor of a class is to have.
struct Agreement {
    /// `None` if it keeps its labels.
    relabelling: Option<Relabelling>,
    values: Vec<AgreedValue>,
}

struct Relabelling {
    old: BTreeSet<String>,
    new: BTreeSet<String>,
}

struct AgreedValue {
    property: String,
    value: ScalarValue,
    /// What each member had, the survivor first.
    held: Vec<Option<ScalarValue>>,
}

/// `None` if the members are in conflict. All their conflicts are logged, not only the first.
fn agree(chase: &mut Chase, class: &Class<Id>) -> Result<Option<Agreement>> {
    let mut held: Vec<_> = class
        .elements()
        .map(|id| chase.store.labels(id))
        .try_collect()?;
    let labels = agreed_labels(&held, &chase.options);
    if labels.is_none() {
        let parties = class.elements().zip(&held).map(|(id, labels)| Party {
            element: Some(id),
            property: None,
            value: Some(labels_text(labels).into()),
        });
        class.report(&mut chase.log, ConflictKind::Labels, parties.collect());
    }
    let (Some(new), Some(values)) = (labels, agreed_values(chase, class)?) else {
        return Ok(None);
    };
    let old = held.swap_remove(0);
    Ok(Some(Agreement {
        relabelling: (old != new).then_some(Relabelling { old, new }),
        values,
    }))
}

/// The labels for one element in place of those that have `held`; `None` on a conflict.
fn agreed_labels(held: &[BTreeSet<String>], options: &ChaseOptions) -> Option<BTreeSet<String>> {
    let union: BTreeSet<String> = held.iter().flatten().cloned().collect();
    if options.multi_label || held.contains(&union) {
        return Some(union);
    }
    if options.on_conflict != OnConflict::Majority {
        return None;
    }
    let mut votes = held.iter().counts().into_iter();
    let (majority, _) = votes.find(|(_, count)| 2 * count > held.len())?;
    Some(majority.clone())
}

/// A value for each property that some member has; `None` after logging a conflict on any.
fn agreed_values(chase: &mut Chase, class: &Class<Id>) -> Result<Option<Vec<AgreedValue>>> {
    let store = &chase.store;
    let by_majority = chase.options.on_conflict == OnConflict::Majority;
    let mut agreed = Vec::new();
    let mut has_conflict = false;
    for property in properties_to_merge(store, class) {
        let held = held_values(store, class, &property)?;
        if held.iter().all(Option::is_none) {
            continue;
        }
        let kind = match scalar::agreed(held.iter().flatten(), by_majority).cloned() {
            Some(value) if store.can_hold(class.survivor(), &property, &value) => {
                agreed.push(AgreedValue {
                    property,
                    value,
                    held,
                });
                continue;
            }
            Some(_) => ConflictKind::Type,
            None => ConflictKind::Values,
        };
        let parties = class.elements().zip(held);
        let parties = parties.map(|(id, value)| Party::holding(id, &property, value));
        class.report(&mut chase.log, kind, parties.collect());
        has_conflict = true;
    }
    Ok((!has_conflict).then_some(agreed))
}

/// The properties of the members' tables, as the survivor's table spells them, without the structural ones.
fn properties_to_merge(store: &Store, class: &Class<Id>) -> Vec<String> {
    let survivor = class.survivor();
    let mut names = Vec::new();
    for id in class.elements().unique_by(|id| id.table()) {
        for name in store.table(id).properties.keys() {
            if !store.is_structural(id, name) {
                names.push(store.table(survivor).spelling(name).unwrap_or(name));
            }
        }
    }
    names
        .into_iter()
        .unique()
        .filter(|name| !store.is_structural(survivor, name))
        .cloned()
        .collect()
}

/// Each member's value. Where the property is structural, it says which row the member was and counts as absent.
fn held_values(
    store: &Store,
    class: &Class<Id>,
    property: &str,
) -> Result<Vec<Option<ScalarValue>>> {
    let value_of = |id: Id| {
        if store.is_structural(id, property) {
            Ok(None)
        } else {
            store.value(id, property)
        }
    };
    class.elements().map(value_of).collect()
}

fn merge_class(
    chase: &mut Chase,
    class: &Class<Id>,
    agreement: Agreement,
    equalities: &mut Vec<Link<Operand>>,
) -> Result<()> {
    let Chase { store, log, .. } = chase;
    let survivor = class.survivor();
    for member in &class.members {
        pass_on_placeholders(store, member, survivor, equalities);
        if member.item != survivor {
            store.remove(member.item, survivor);
            let change = ChangeKind::Merge(survivor);
            log.change(store.round, change, member.item, &member.cause);
        }
    }
    if let Some(Relabelling { old, new }) = agreement.relabelling {
        store.note_lost_labels(survivor, old.difference(&new));
        store.set_labels(survivor, &new)?;
        let change = ChangeKind::relabel(&old, &new);
        log.change(store.round, change, survivor, &class.members[0].cause);
    }
    for agreed in agreement.values {
        take_value(store, log, class, agreed);
    }
    // It has changed even if its row has not: it stands where the others stood.
    store.touch(survivor);
    Ok(())
}

/// What the survivor takes has to reach all the cells that share a placeholder with `member`.
fn pass_on_placeholders(
    store: &Store,
    member: &Member<Id>,
    survivor: Id,
    equalities: &mut Vec<Link<Operand>>,
) {
    let columns = store.table(member.item).columns.keys();
    for column in columns.filter(|column| column.starts_with(PLACEHOLDERS)) {
        let Some(placeholder) = store.number(member.item, column) else {
            continue;
        };
        // The column's name has lost the case of the property. The cells that share the placeholder still have it.
        let mut sharing = store.cells_sharing(placeholder).iter();
        if let Some(cell) = sharing.find(|cell| store.placeholder_column(&cell.property) == *column)
        {
            let pair = [
                Operand::Cell(Cell::new(survivor, &cell.property)),
                Operand::Placeholder(placeholder),
            ];
            equalities.push(Link::new(pair, &member.cause));
        }
    }
}

fn take_value(store: &mut Store, log: &mut Log, class: &Class<Id>, agreed: AgreedValue) {
    let AgreedValue {
        property,
        value,
        held,
    } = agreed;
    let canonical = scalar::canonical(&value);
    let agrees = |other: &ScalarValue| scalar::canonical(other) == canonical;
    if !held.iter().flatten().all(agrees) {
        store.overwritten = Some(store.round);
    }
    let first_holder = held
        .iter()
        .position(|other| other.as_ref().is_some_and(agrees));
    // At position 0 the survivor has the value already.
    if let Some(giver @ 1..) = first_holder {
        let survivor = class.survivor();
        store.set_value(survivor, &property, value.clone());
        let change = ChangeKind::Set {
            property,
            old: held[0].clone(),
            new: value,
        };
        log.change(store.round, change, survivor, &class.members[giver].cause);
    }
}
