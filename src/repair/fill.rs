//! Gives one value to the properties that are forced equal.

use std::sync::Arc;

use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::job::Side;
use super::log::{Cause, ChangeKind, ConflictKind};
use super::merge::{Class, classes};
use super::store::Id;
use super::{Chase, OnConflict};
use crate::common::diagnostic::Result;
use crate::rule::VarId;
use crate::value::scalar;

/// Majorities under different rules could pull a value to and fro for ever.
const MOST_OVERWRITES: usize = 2;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Operand {
    Cell(Id, String),
    Placeholder(i64),
    Value(ScalarValue),
}

pub(super) type Equality = ([Operand; 2], Arc<Cause>);

impl Operand {
    pub fn of(side: &Side, element: impl Fn(VarId) -> Id, values: &[ScalarValue]) -> Self {
        match side {
            Side::Property(var, name) => Self::Cell(element(*var), name.clone()),
            Side::Value(at) => Self::Value(values[*at].clone()),
        }
    }
}

/// An operand, and for a value the cell that it is meant for: one value does not tie its cells to each other.
type Member = (Operand, Option<(Id, String)>);

pub(super) fn fill(chase: &mut Chase, equalities: Vec<Equality>) -> Result<()> {
    let store = &chase.store;
    let cell = |id: Id, name: &str| (store.survivor(id), store.spelling(store.survivor(id), name));
    let (mut links, mut placeholders) = (
        Vec::<([Member; 2], _)>::new(),
        std::collections::BTreeMap::new(),
    );
    for (operands, cause) in equalities {
        let cells = operands.each_ref().map(|operand| {
            if let Operand::Cell(id, name) = operand {
                Some(cell(*id, name))
            } else {
                None
            }
        });
        let members = [0, 1].map(|at| match (&operands[at], cells[at].clone()) {
            (_, Some((id, name))) => (Operand::Cell(id, name), None),
            (Operand::Value(value), _) => {
                // A constant text may spell a date.
                let own_type = cells[1 - at].as_ref().and_then(|(id, name)| {
                    Some(&store.table(*id).columns[store.table(*id).property(name)?.1].data_type)
                });
                (
                    Operand::Value(
                        own_type
                            .and_then(|own| scalar::exactly(value, own))
                            .unwrap_or(value.clone()),
                    ),
                    cells[1 - at].clone(),
                )
            }
            (other, _) => (other.clone(), None),
        });
        for (operand, _) in &members {
            let placeholder = match operand {
                Operand::Cell(id, name) => store.placeholder(*id, name),
                Operand::Placeholder(placeholder) => Some(*placeholder),
                Operand::Value(_) => None,
            };
            placeholders.extend(placeholder.map(|placeholder| (placeholder, Arc::clone(&cause))));
        }
        links.push((members, cause));
    }
    for (placeholder, cause) in placeholders {
        for (id, name) in store
            .placeholders
            .get(&placeholder)
            .into_iter()
            .flatten()
            .map(|(id, name)| cell(*id, name))
        {
            links.push((
                [
                    (Operand::Cell(id, name), None),
                    (Operand::Placeholder(placeholder), None),
                ],
                Arc::clone(&cause),
            ));
        }
    }
    let order = |(operand, _): &Member| {
        if let Operand::Cell(id, name) = operand {
            (false, Some((*id, name.clone())))
        } else {
            (true, None)
        }
    };
    let mut classes = classes(links);
    classes.iter_mut().for_each(|class| {
        class
            .members
            .sort_by_cached_key(|(member, _)| order(member))
    });
    classes.sort_by_cached_key(|class| order(&class.members[0].0));
    classes
        .iter()
        .try_for_each(|class| fill_class(chase, class))
}

fn fill_class(
    Chase {
        store,
        log,
        options,
    }: &mut Chase,
    class: &Class<Member>,
) -> Result<()> {
    let (mut cells, mut constants, mut placeholders) = (Vec::new(), Vec::new(), Vec::new());
    for ((operand, _), cause) in &class.members {
        match operand {
            Operand::Cell(id, name) => cells.push((*id, name, store.value(*id, name)?, cause)),
            Operand::Placeholder(placeholder) => placeholders.push(*placeholder),
            Operand::Value(value) => constants.push(value),
        }
    }
    let constants = constants
        .into_iter()
        .unique_by(|value| scalar::canonical(value))
        .collect_vec();
    let votes = || {
        cells
            .iter()
            .filter_map(|(_, _, value, _)| value.as_ref())
            .chain(constants.iter().copied())
    };
    let Some(&(_, first_name, _, first_cause)) = cells.first() else {
        return Ok(());
    };

    let agreed = scalar::agreed(votes(), options.on_conflict == OnConflict::Majority).cloned();
    let differs = |value: &ScalarValue| {
        Some(scalar::canonical(value)) != agreed.as_ref().map(scalar::canonical)
    };
    let due = cells
        .iter()
        .filter(|(_, _, old, _)| old.as_ref().is_none_or(differs))
        .collect_vec();
    let is_worn = |id: Id, name: &String| {
        log.overwrites
            .get(&(id, name.clone()))
            .is_some_and(|times| *times >= MOST_OVERWRITES)
    };
    let conflict = match &agreed {
        None if votes().next().is_none() => None,
        None => Some(ConflictKind::Values),
        Some(_)
            if constants.iter().any(|value| differs(value))
                || due.iter().any(|(id, name, ..)| is_worn(*id, name)) =>
        {
            Some(ConflictKind::Values)
        }
        Some(agreed) => due
            .iter()
            .any(|(id, name, ..)| !store.can_hold(*id, name, agreed))
            .then_some(ConflictKind::Type),
    };
    if let Some(kind) = conflict {
        let members = cells
            .iter()
            .map(|(id, _, value, _)| (Some(*id), value.clone()))
            .chain(constants.iter().map(|&value| (None, Some(value.clone()))));
        let conflict = log.conflict(kind, first_cause, Some(first_name), members.collect());
        conflict.jobs.extend(&class.jobs);
        conflict
            .members
            .iter_mut()
            .zip(&cells)
            .for_each(|(member, (_, name, ..))| member.property = Some(name.to_string()));
        return Ok(());
    }

    placeholders
        .iter()
        .for_each(|placeholder| _ = store.placeholders.swap_remove(placeholder));
    let shared = agreed.is_none().then(|| {
        placeholders
            .iter()
            .copied()
            .min()
            .unwrap_or(store.next_placeholder)
    });
    if let Some(shared) = shared {
        store.next_placeholder = store.next_placeholder.max(shared + 1);
        store.placeholders.insert(
            shared,
            cells
                .iter()
                .map(|(id, name, ..)| (*id, name.to_string()))
                .collect(),
        );
        log.placeholder_causes
            .entry(shared)
            .or_insert_with(|| Arc::clone(first_cause));
    }
    for (id, name, ..) in cells
        .iter()
        .filter(|_| shared.is_some() || !placeholders.is_empty())
    {
        let column = store.placeholder_column(name);
        if store.number(*id, &column) != shared {
            store.tables[id.table()].set(id.row(), &column, ScalarValue::Int64(shared));
        }
    }
    for ((id, name, old, cause), new) in due.into_iter().cartesian_product(&agreed) {
        if old.is_some() {
            store.overwritten = Some(store.round);
            *log.overwrites.entry((*id, name.to_string())).or_default() += 1;
        }
        store.set_value(*id, name, new.clone());
        log.change(
            store.round,
            ChangeKind::Set {
                property: name.to_string(),
                old: old.clone(),
                new: new.clone(),
            },
            *id,
            cause,
        );
    }
    Ok(())
}

/// Lists as conflicts the placeholders that no value ever reached.
pub(super) fn list_unfilled(Chase { store, log, .. }: &mut Chase) {
    for (placeholder, cells) in store
        .placeholders
        .iter()
        .sorted_by_key(|(placeholder, _)| **placeholder)
    {
        let cells = cells
            .iter()
            .map(|(id, name)| (store.survivor(*id), name))
            .unique()
            .collect_vec();
        let cause = Arc::clone(&log.placeholder_causes[placeholder]);
        let conflict = log.conflict(
            ConflictKind::Unfilled,
            &cause,
            None,
            cells.iter().map(|(id, _)| (Some(*id), None)).collect(),
        );
        conflict
            .members
            .iter_mut()
            .zip(cells)
            .for_each(|(member, (_, name))| member.property = Some(name.clone()));
    }
}
