//! One property of one label, with a small number, its *code*, for each distinct value.

use std::hash::BuildHasher;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Field, Float64Type, Int64Type, Schema, TimeUnit};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::physical_plan::aggregates::group_values::new_group_values;
use datafusion::physical_plan::aggregates::order::GroupOrdering;

use crate::common::diagnostic::Result;
use crate::common::name;
use crate::discover::names;
use crate::value::{self, Family, TEXT};

/// The code of a null.
pub(in crate::discover) const ABSENT: u32 = u32::MAX;
const LONGEST_SHOWN: usize = 60;
const NANOSECONDS_IN_A_DAY: f64 = 86_400e9;
const BATCH: usize = 8192;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::discover) enum Sort {
    Text,
    Integer,
    /// A float or a decimal.
    Fraction,
    /// A date or a timestamp.
    Instant,
    TimeOfDay,
    Boolean,
    /// Such as a list. All that counts is whether it is present.
    Other,
}

#[derive(Clone, Copy, PartialEq)]
pub(in crate::discover) enum Role {
    /// It is the key of its table, so it is present and unique anyway.
    Key,
    KeyPart,
    /// By its name, it names something. So its size means nothing.
    Identifier,
    Plain,
}

pub(in crate::discover) struct Column {
    pub name: String,
    pub sort: Sort,
    pub role: Role,
    pub values: ArrayRef,
    /// For each row.
    pub codes: Vec<u32>,
    /// For each code, how many rows have it.
    pub counts: Vec<u32>,
    /// How many rows have a value.
    pub present: usize,
    /// For each row if the values have a size, and else empty. An instant counts days since 1970.
    numbers: Vec<f64>,
}

impl Sort {
    fn of(data_type: &DataType) -> Self {
        match Family::of(data_type) {
            Family::Text => Self::Text,
            Family::Number if data_type.is_integer() => Self::Integer,
            Family::Number => Self::Fraction,
            Family::Instant => Self::Instant,
            Family::Boolean => Self::Boolean,
            _ if value::is_time(data_type) => Self::TimeOfDay,
            _ => Self::Other,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Integer | Self::Fraction)
    }

    pub fn compares_with(self, other: Self) -> bool {
        (self == other && self != Self::Other) || (self.is_number() && other.is_number())
    }
}

impl Column {
    pub(super) fn new(name: String, role: Role, values: ArrayRef) -> Result<Self> {
        let sort = Sort::of(values.data_type());
        let values = match sort {
            Sort::Text => cast(&values, &TEXT)?,
            _ => values,
        };
        let mut codes = match (sort, role) {
            (Sort::Other, _) => vec![0; values.len()],
            (_, Role::Key) => (0..values.len() as u32).collect(),
            _ => codes_of(&values)?,
        };
        if let Some(nulls) = values.logical_nulls() {
            for row in (!nulls.inner()).set_indices() {
                codes[row] = ABSENT;
            }
        }
        let mut counts = Vec::new();
        for &code in codes.iter().filter(|&&code| code != ABSENT) {
            counts.resize(counts.len().max(code as usize + 1), 0);
            counts[code as usize] += 1;
        }
        let numbers = match role {
            Role::Plain => numbers_of(&values, sort)?,
            _ => Vec::new(),
        };
        Ok(Self {
            name,
            sort,
            role,
            present: values.len() - values.logical_null_count(),
            values,
            codes,
            counts,
            numbers,
        })
    }

    pub fn has_absent(&self) -> bool {
        self.present < self.codes.len()
    }

    pub fn distinct(&self) -> usize {
        self.counts.iter().filter(|&&count| count > 0).count()
    }

    /// Whether so few values repeat that it determines everything, and means nothing by that.
    pub fn is_nearly_unique(&self) -> bool {
        self.counts.len() * 10 > self.present * 9
    }

    /// Whether it has a [`Self::number`].
    pub fn is_measure(&self) -> bool {
        !self.numbers.is_empty()
    }

    pub fn is_time(&self) -> bool {
        matches!(self.sort, Sort::Instant | Sort::TimeOfDay) || names::suggests_time(&self.name)
    }

    pub fn number(&self, row: u32) -> f64 {
        self.numbers[row as usize]
    }

    /// The [`Self::number`] of the first moment of a day such as `2020-01-31`, in the column's time zone.
    pub fn number_of_day(&self, day: &str) -> Option<f64> {
        let instant = cast(&StringArray::from(vec![day]), self.values.data_type()).ok()?;
        let numbers = numbers_of(&instant, self.sort).ok()?;
        instant.is_valid(0).then_some(numbers[0])
    }

    pub fn is_present(&self, row: u32) -> bool {
        self.codes[row as usize] != ABSENT
    }

    /// The value of a text column.
    pub fn text(&self, row: u32) -> &str {
        self.values.as_string_view().value(row as usize)
    }

    /// For each of these rows of a text or an integer column, a hash of its value without the last digit or character
    /// that varies among them. `a17@example.org` and `a18@example.org` share the stem `a1`.
    pub fn stems(&self, rows: &[u32]) -> Vec<u64> {
        let hasher = foldhash::fast::FixedState::default();
        if self.sort != Sort::Text {
            let Ok(numbers) = cast(&self.values, &DataType::Int64) else {
                return Vec::new();
            };
            let numbers = numbers.as_primitive::<Int64Type>();
            let present = rows.iter().filter(|&&row| numbers.is_valid(row as usize));
            return present
                .map(|&row| (numbers.value(row as usize) / 10) as u64)
                .collect();
        }
        let texts = || rows.iter().map(|&row| self.text(row).as_bytes());
        let first = texts().next().unwrap_or_default();
        let shared_end = |text: &[u8]| {
            let from_the_end = first.iter().rev().zip(text.iter().rev());
            from_the_end.take_while(|(a, b)| a == b).count()
        };
        // A few texts with another end must not hide that the rest share one.
        let mut ends: Vec<usize> = texts().take(1000).map(shared_end).collect();
        ends.sort_unstable();
        let cut = 1 + ends.get(ends.len() / 10).unwrap_or(&0);
        let stems = texts().map(|text| &text[..text.len().saturating_sub(cut)]);
        stems.map(|stem| hasher.hash_one(stem)).collect()
    }

    /// The value of a text, an integer or a boolean, in SQL.
    pub fn literal(&self, row: u32) -> String {
        match self.sort {
            Sort::Text => name::quote_text(self.text(row)),
            _ => shown(&self.values, row as usize),
        }
    }

    /// The value as a message shows it.
    pub fn shown(&self, row: u32) -> String {
        match (self.is_present(row), self.sort) {
            (false, _) => "absent".into(),
            (true, Sort::Text) => format!("'{}'", shown(&self.values, row as usize)),
            (true, _) => shown(&self.values, row as usize),
        }
    }
}

pub(super) fn shown(values: &ArrayRef, row: usize) -> String {
    let text = array_value_to_string(values, row).unwrap_or_else(|_| "?".into());
    match text.char_indices().nth(LONGEST_SHOWN) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text,
    }
}

/// Values are numbered in the order in which they first occur.
fn codes_of(values: &ArrayRef) -> Result<Vec<u32>> {
    let field = Field::new("value", values.data_type().clone(), true);
    let mut known = new_group_values(Arc::new(Schema::new(vec![field])), &GroupOrdering::None)?;
    let (mut codes, mut of_batch) = (Vec::with_capacity(values.len()), Vec::new());
    for start in (0..values.len()).step_by(BATCH) {
        let batch = values.slice(start, BATCH.min(values.len() - start));
        known.intern(&[batch], &mut of_batch)?;
        codes.extend(of_batch.iter().map(|&code| code as u32));
    }
    Ok(codes)
}

fn numbers_of(values: &ArrayRef, sort: Sort) -> Result<Vec<f64>> {
    let in_days = |unit| value::nanoseconds_in(unit) as f64 / NANOSECONDS_IN_A_DAY;
    let whole = |values: &ArrayRef| cast(values, &DataType::Int64);
    let (numbers, unit) = match (sort, values.data_type()) {
        (Sort::Integer | Sort::Fraction, _) => (Arc::clone(values), 1.0),
        (_, DataType::Date32) => (whole(values)?, 1.0),
        (Sort::Instant, other) => (whole(values)?, in_days(value::unit_of(other))),
        (Sort::TimeOfDay, _) => {
            let finest = cast(values, &DataType::Time64(TimeUnit::Nanosecond))?;
            (whole(&finest)?, 1.0)
        }
        _ => return Ok(Vec::new()),
    };
    let floats = cast(&numbers, &DataType::Float64)?;
    let floats = floats.as_primitive::<Float64Type>().values();
    Ok(floats.iter().map(|number| number * unit).collect())
}
