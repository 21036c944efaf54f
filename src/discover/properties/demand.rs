//! What a rule requires of one match: in SQL, in words, and as a test that counts exactly what a check would.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::{Bound, RangeBounds};

use datafusion::arrow::array::{AsArray, UInt32Array, make_comparator};
use datafusion::arrow::compute::kernels::regexp::regexp_is_match_scalar;
use datafusion::arrow::compute::{SortOptions, cast, take};
use foldhash::HashSet;
use itertools::Itertools;

use crate::common::diagnostic::Result;
use crate::discover::candidate::{Candidate, Evidence};
use crate::discover::data::{NodeLabel, Step};
use crate::discover::frame::{Frame, Property, Term};
use crate::discover::options::RuleKind;
use crate::discover::search::Search;
use crate::discover::{chance, minority, sample};
use crate::value;

pub(super) struct Demand<'f> {
    pub kind: RuleKind,
    pub test: Test<'f>,
    pub requirement: String,
    /// Such as `price is positive`, for the rule's name.
    pub title: String,
    /// The same in full.
    pub words: String,
    /// Without exceptions it is not worth reading.
    pub needs_exceptions: bool,
}

pub(super) enum Test<'f> {
    Present(Property<'f>),
    Absent(Property<'f>),
    OneOf {
        property: Property<'f>,
        codes: Vec<u32>,
        has_scattered_slips: bool,
    },
    Matches(Property<'f>, String),
    Within(Property<'f>, (Bound<f64>, Bound<f64>)),
    Compares(Property<'f>, fn(Ordering) -> bool, Property<'f>),
    HasEdge(&'f NodeLabel, Step<'f>),
}

#[derive(Default)]
pub(super) struct Count {
    pub support: usize,
    /// Rows of the frame.
    pub exceptions: Vec<u32>,
}

impl<'f> Demand<'f> {
    /// Its words are its title.
    pub fn new(kind: RuleKind, test: Test<'f>, requirement: String, title: String) -> Self {
        Self {
            kind,
            test,
            requirement,
            words: title.clone(),
            title,
            needs_exceptions: false,
        }
    }

    pub fn properties(&self) -> Vec<Property<'f>> {
        match self.test {
            Test::Present(property)
            | Test::Absent(property)
            | Test::OneOf { property, .. }
            | Test::Matches(property, _)
            | Test::Within(property, _) => vec![property],
            Test::Compares(left, _, right) => vec![left, right],
            Test::HasEdge(..) => Vec::new(),
        }
    }

    pub fn is_sign(&self) -> bool {
        use Bound::{Excluded, Included, Unbounded};
        matches!(
            self.test,
            Test::Within(
                _,
                (Included(0.0) | Excluded(0.0), Unbounded)
                    | (Unbounded, Included(0.0) | Excluded(0.0))
            )
        )
    }

    /// The properties that may be absent, in which case the rule says nothing.
    fn optional(&self) -> Vec<Property<'f>> {
        let mut properties = self.properties();
        let tests_presence = matches!(self.test, Test::Present(_) | Test::Absent(_));
        properties.retain(|property| !tests_presence && property.column.has_absent());
        properties
    }

    /// Those of the `rows` of which it speaks.
    pub fn supporting<'r>(&self, rows: &'r [u32]) -> Cow<'r, [u32]> {
        let optional = self.optional();
        if optional.is_empty() {
            return Cow::Borrowed(rows);
        }
        let has_all = |&row: &u32| optional.iter().all(|property| property.is_present(row));
        rows.iter().copied().filter(has_all).collect()
    }

    pub fn count(&self, rows: &[u32]) -> Result<Count> {
        let rows = self.supporting(rows);
        let failing = |holds: &dyn Fn(u32) -> bool| {
            let rows = rows.iter().copied();
            rows.filter(|&row| !holds(row)).collect_vec()
        };
        let exceptions = match &self.test {
            Test::Present(property) => failing(&|row| property.is_present(row)),
            Test::Absent(property) => failing(&|row| !property.is_present(row)),
            Test::OneOf {
                property, codes, ..
            } => failing(&|row| codes.contains(&property.code(row))),
            Test::Within(property, range) => failing(&|row| range.contains(&property.number(row))),
            Test::HasEdge(label, step) => {
                failing(&|row| !step.lists().of(label.node_at(row)).is_empty())
            }
            Test::Matches(property, pattern) => not_matching(*property, pattern, &rows)?,
            Test::Compares(left, holds, right) => not_comparing(*left, *holds, *right, &rows)?,
        };
        Ok(Count {
            support: rows.len(),
            exceptions,
        })
    }

    /// Whether it holds often enough, in the held-out rows too, and its exceptions look like errors.
    pub fn is_borne_out(&self, frame: &Frame, count: &Count, search: &Search) -> bool {
        let exceptions = &count.exceptions;
        let held_out = || exceptions.iter().filter(|&&row| sample::is_held_out(row));
        let own = self.properties();
        let others = minority::kinds(frame).filter(|property| !own.contains(property));

        let is_worth_reading = !self.needs_exceptions || !exceptions.is_empty();
        search.accepts(count.support, exceptions.len())
            && is_worth_reading
            && !chance::fails_when_held_out(exceptions.len(), held_out().count())
            && !minority::is_predictable(frame, &self.not_yet_judged(exceptions), others)
    }

    /// A value that several rows have was left out of a list only if nothing sets those rows apart.
    fn not_yet_judged(&self, exceptions: &[u32]) -> Vec<u32> {
        let mut rows = exceptions.to_vec();
        if let Test::OneOf { property, .. } = self.test {
            let bearers = |row| property.column.counts[property.code(row) as usize] as usize;
            rows.retain(|&row| bearers(row) < minority::LEAST_ALIKE);
        }
        rows
    }

    pub fn candidate(&self, frame: &'f Frame, count: &Count) -> Candidate {
        let guards = self.optional().into_iter();
        let guards = guards.map(|property| format!("{} IS NOT NULL", property.sql()));
        let describe = |row| frame.describe(row, self.properties().into_iter().map(Term::Property));
        Candidate {
            kind: self.kind,
            label: frame.label().into(),
            title: format!("{} {}", frame.label(), self.title),
            description: format!("{}, {}", frame.lead(), self.words),
            statement: frame.statement(guards.collect(), self.requirement.clone()),
            evidence: Evidence::new(frame.unit(), count.support, &count.exceptions, describe),
        }
    }
}

fn own_rows(property: Property, rows: &[u32]) -> UInt32Array {
    UInt32Array::from_iter_values(rows.iter().map(|&row| property.variable.row(row)))
}

/// Each distinct text is tried once.
fn not_matching(property: Property, pattern: &str, rows: &[u32]) -> Result<Vec<u32>> {
    let distinct = property.distinct_among(rows);
    let texts = take(
        &property.column.values,
        &own_rows(property, &distinct),
        None,
    )?;
    let matches = regexp_is_match_scalar(texts.as_string_view(), pattern, None)?;
    let failing = !matches.values();
    let codes: HashSet<u32> = failing
        .set_indices()
        .map(|at| property.code(distinct[at]))
        .collect();
    let fails = |&row: &u32| codes.contains(&property.code(row));
    Ok(rows.iter().copied().filter(fails).collect())
}

/// Floats would blur large integers and fine timestamps, so this compares the values as they are stored.
fn not_comparing(
    left: Property,
    holds: fn(Ordering) -> bool,
    right: Property,
    rows: &[u32],
) -> Result<Vec<u32>> {
    let types = [left, right].map(|property| property.column.values.data_type());
    let Some(common) = value::common_type(types[0], types[1]) else {
        return Ok(rows.to_vec());
    };
    let in_common_type = |property: Property| {
        cast(
            &take(&property.column.values, &own_rows(property, rows), None)?,
            &common,
        )
    };
    let (lefts, rights) = (in_common_type(left)?, in_common_type(right)?);
    // A value that the common type cannot hold has become null. Such a rule cannot be counted here.
    if lefts.null_count() + rights.null_count() > 0 {
        return Ok(rows.to_vec());
    }
    let compare = make_comparator(&lefts, &rights, SortOptions::default())?;
    let failing = (0..rows.len()).filter(|&at| !holds(compare(at, at)));
    Ok(failing.map(|at| rows[at]).collect())
}
