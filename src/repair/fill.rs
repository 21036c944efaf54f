//! Gives one value to the properties that are forced equal.
//!
//! The equalities link cells, values and placeholders into classes. The cells of a class take the value that it agrees
//! on. If it has no value at all, they share a placeholder and wait for one.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use itertools::Itertools;

use super::Chase;
use super::classes::{Class, classes};
use super::demands::{Cause, Link, Operand};
use super::log::{ChangeKind, ConflictKind, Log, Party};
use super::options::OnConflict;
use super::store::{Cell, Store};
use crate::common::diagnostic::Result;
use crate::value::scalar;

/// Majorities under different rules could pull a value to and fro for ever.
const MOST_OVERWRITES: usize = 2;

pub(super) fn fill(chase: &mut Chase, equalities: Vec<Link<Operand>>) -> Result<()> {
    let classes = sorted_classes(&chase.store, equalities);
    classes
        .iter()
        .try_for_each(|class| fill_class(chase, class))
}

/// The same, as far as the time allows.
pub(super) fn fill_in_time(chase: &mut Chase, equalities: Vec<Link<Operand>>) -> Result<()> {
    for class in &sorted_classes(&chase.store, equalities) {
        if chase.is_out_of_time() {
            break;
        }
        fill_class(chase, class)?;
    }
    Ok(())
}

fn sorted_classes(store: &Store, equalities: Vec<Link<Operand>>) -> Vec<Class<Item>> {
    let mut classes = classes(links(store, equalities));
    for class in &mut classes {
        class
            .members
            .sort_by_cached_key(|member| member.item.sort_key());
    }
    classes.sort_by_cached_key(|class| class.members[0].item.sort_key());
    classes
}

/// An operand in the form in which two that mean the same are equal.
#[derive(PartialEq, Eq, Hash)]
enum Item {
    Cell(Cell),
    Placeholder(i64),
    Value {
        value: ScalarValue,
        /// Keeps apart two cells that are to get the same value: a conflict on one is none on the other.
        meant_for: Option<Cell>,
    },
}

/// Cells come first, in an order that does not depend on which plan finished first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum SortKey {
    Cell(Cell),
    Other,
}

impl Item {
    /// `other` is the other side of the equality. The cells of both must be current.
    fn new(store: &Store, operand: &Operand, other: &Operand) -> Self {
        match (operand, other) {
            (Operand::Cell(cell), _) => Self::Cell(cell.clone()),
            (Operand::Placeholder(placeholder), _) => Self::Placeholder(*placeholder),
            (Operand::Value(value), Operand::Cell(cell)) => Self::Value {
                value: in_type_of(store, cell, value).unwrap_or_else(|| value.clone()),
                meant_for: Some(cell.clone()),
            },
            (Operand::Value(value), Operand::Placeholder(_) | Operand::Value(_)) => Self::Value {
                value: value.clone(),
                meant_for: None,
            },
        }
    }

    fn placeholder(&self, store: &Store) -> Option<i64> {
        match self {
            Self::Cell(cell) => store.placeholder(cell.element, &cell.property),
            Self::Placeholder(placeholder) => Some(*placeholder),
            Self::Value { .. } => None,
        }
    }

    fn sort_key(&self) -> SortKey {
        match self {
            Self::Cell(cell) => SortKey::Cell(cell.clone()),
            Self::Placeholder(_) | Self::Value { .. } => SortKey::Other,
        }
    }
}

/// `value` in the type of the cell's column, if that leaves it the same. A constant text may spell a date.
fn in_type_of(store: &Store, cell: &Cell, value: &ScalarValue) -> Option<ScalarValue> {
    scalar::exactly(value, store.type_of(cell)?)
}

/// The `equalities`, and a link from each placeholder that they touch to every cell that shares it.
fn links(store: &Store, equalities: Vec<Link<Operand>>) -> Vec<Link<Item>> {
    let mut links = Vec::new();
    let mut touched = BTreeMap::new();
    for Link { mut pair, cause } in equalities {
        for operand in &mut pair {
            if let Operand::Cell(cell) = operand {
                *cell = store.current(cell);
            }
        }
        let [a, b] = &pair;
        let pair = [Item::new(store, a, b), Item::new(store, b, a)];
        for placeholder in pair.iter().filter_map(|item| item.placeholder(store)) {
            touched.insert(placeholder, Arc::clone(&cause));
        }
        links.push(Link { pair, cause });
    }
    for (placeholder, cause) in touched {
        for cell in store.cells_sharing(placeholder) {
            let pair = [
                Item::Cell(store.current(cell)),
                Item::Placeholder(placeholder),
            ];
            links.push(Link::new(pair, &cause));
        }
    }
    links
}

/// The members of a class, by kind.
struct Contents<'a> {
    cells: Vec<Reading<'a>>,
    /// The different values that rules ask for.
    constants: Vec<&'a ScalarValue>,
    placeholders: Vec<i64>,
}

/// A cell of a class, and what it holds.
struct Reading<'a> {
    cell: &'a Cell,
    value: Option<ScalarValue>,
    cause: &'a Arc<Cause>,
}

impl<'a> Contents<'a> {
    fn read(store: &Store, class: &'a Class<Item>) -> Result<Self> {
        let mut cells = Vec::new();
        let mut constants = Vec::new();
        let mut placeholders = Vec::new();
        for member in &class.members {
            match &member.item {
                Item::Cell(cell) => cells.push(Reading {
                    cell,
                    value: store.value(cell.element, &cell.property)?,
                    cause: &member.cause,
                }),
                Item::Placeholder(placeholder) => placeholders.push(*placeholder),
                Item::Value { value, .. } => constants.push(value),
            }
        }
        let constants = constants
            .into_iter()
            .unique_by(|value| scalar::canonical(value))
            .collect();
        Ok(Self {
            cells,
            constants,
            placeholders,
        })
    }

    fn votes(&self) -> impl Iterator<Item = &ScalarValue> {
        let held = self.cells.iter().filter_map(|read| read.value.as_ref());
        held.chain(self.constants.iter().copied())
    }

    /// The constants are listed under the property of the first cell.
    fn parties(&self) -> Vec<Party> {
        let cells = self.cells.iter().map(|Reading { cell, value, .. }| {
            Party::holding(cell.element, &cell.property, value.clone())
        });
        let constants = self.constants.iter().map(|&value| Party {
            element: None,
            property: Some(self.cells[0].cell.property.clone()),
            value: Some(value.clone()),
        });
        cells.chain(constants).collect()
    }
}

/// What becomes of the cells of a class.
enum Outcome<'a> {
    /// There is no value yet.
    Wait,
    Set {
        value: &'a ScalarValue,
        /// The cells that lack the value.
        due: Vec<&'a Reading<'a>>,
    },
    Conflict(ConflictKind),
}

fn fill_class(chase: &mut Chase, class: &Class<Item>) -> Result<()> {
    let contents = Contents::read(&chase.store, class)?;
    let Some(first) = contents.cells.first() else {
        return Ok(());
    };
    let outcome = decide(chase, &contents);
    let Chase { store, log, .. } = chase;
    match outcome {
        Outcome::Wait => {
            let shared = share_placeholder(store, &contents);
            log.placeholder_causes
                .entry(shared)
                .or_insert_with(|| Arc::clone(first.cause));
        }
        Outcome::Set { value, due } => {
            if !contents.placeholders.is_empty() {
                replace_placeholders(store, &contents, None);
            }
            for reading in due {
                set_cell(store, log, reading, value);
            }
        }
        Outcome::Conflict(kind) => log.conflict(kind, first.cause, &class.jobs, contents.parties()),
    }
    Ok(())
}

fn decide<'a>(chase: &Chase, contents: &'a Contents<'a>) -> Outcome<'a> {
    if contents.votes().next().is_none() {
        return Outcome::Wait;
    }
    let by_majority = chase.options.on_conflict == OnConflict::Majority;
    let Some(value) = scalar::agreed(contents.votes(), by_majority) else {
        return Outcome::Conflict(ConflictKind::Values);
    };
    let canonical = scalar::canonical(value);
    let differs = |other: &ScalarValue| scalar::canonical(other) != canonical;
    // No majority can outvote a value that a rule asks for.
    if contents.constants.iter().copied().any(differs) {
        return Outcome::Conflict(ConflictKind::Values);
    }

    let lacks_value = |reading: &&Reading| reading.value.as_ref().is_none_or(differs);
    let due = contents.cells.iter().filter(lacks_value).collect_vec();
    let is_worn = |cell: &Cell| {
        let times = chase.log.overwrites.get(cell);
        times.is_some_and(|times| *times >= MOST_OVERWRITES)
    };
    let can_hold = |cell: &Cell| chase.store.can_hold(cell.element, &cell.property, value);
    if due.iter().any(|reading| is_worn(reading.cell)) {
        Outcome::Conflict(ConflictKind::Values)
    } else if due.iter().all(|reading| can_hold(reading.cell)) {
        Outcome::Set { value, due }
    } else {
        Outcome::Conflict(ConflictKind::Type)
    }
}

/// Gives all the cells one placeholder, and returns it: the least that they have, or else a new one.
fn share_placeholder(store: &mut Store, contents: &Contents) -> i64 {
    let least = contents.placeholders.iter().copied().min();
    let shared = least.unwrap_or(store.next_placeholder);
    store.next_placeholder = store.next_placeholder.max(shared + 1);
    replace_placeholders(store, contents, Some(shared));
    let cells = contents.cells.iter().map(|reading| reading.cell.clone());
    store.placeholders.insert(shared, cells.collect());
    shared
}

/// Forgets the placeholders of a class, and puts `replacement` in its cells.
fn replace_placeholders(store: &mut Store, contents: &Contents, replacement: Option<i64>) {
    for placeholder in &contents.placeholders {
        store.placeholders.swap_remove(placeholder);
    }
    for Reading { cell, .. } in &contents.cells {
        let column = store.placeholder_column(&cell.property);
        // Setting a cell to what it holds would count as a change, and the chase would not end.
        if store.number(cell.element, &column) != replacement {
            store.set_number(cell.element, &column, replacement);
        }
    }
}

fn set_cell(store: &mut Store, log: &mut Log, reading: &Reading, new: &ScalarValue) {
    let cell = reading.cell;
    if reading.value.is_some() {
        store.overwritten = Some(store.round);
        *log.overwrites.entry(cell.clone()).or_default() += 1;
    }
    store.set_value(cell.element, &cell.property, new.clone());
    let change = ChangeKind::Set {
        property: cell.property.clone(),
        old: reading.value.clone(),
        new: new.clone(),
    };
    log.change(store.round, change, cell.element, reading.cause);
}

/// Lists as conflicts the placeholders that no value ever reached.
pub(super) fn list_unfilled(Chase { store, log, .. }: &mut Chase) {
    for placeholder in store.placeholders.keys().sorted() {
        let parties = store
            .cells_sharing(*placeholder)
            .iter()
            .map(|cell| (store.survivor(cell.element), &cell.property))
            .unique()
            .map(|(element, property)| Party::holding(element, property, None))
            .collect();
        let cause = Arc::clone(&log.placeholder_causes[placeholder]);
        log.conflict(ConflictKind::Unfilled, &cause, &[], parties);
    }
}
