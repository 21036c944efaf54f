//! The plain values to try in a cell. They come from the constants that stand in one condition with its property.

use std::collections::BTreeMap;

use chrono::{DateTime, Datelike, Timelike};
use itertools::{Itertools, iproduct};

use super::dice::Dice;
use super::faults::Cell;
use super::groups::Group;
use super::sorts::{self, Sorts};
use super::texts::TextPattern;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, DAY, Property, Sort, Value};
use crate::reason::search::scale::HOUR;
use crate::reason::theory::Context;
use crate::rule::{Expr, Kind};

/// A greater number is not tried as the length of a text.
const LONGEST_TEXT: i64 = 10_000;
const KILOMETRES_PER_DEGREE: f64 = 111.2;

pub(super) struct Candidates {
    pub sorts: Sorts,
    constants: BTreeMap<Property, Vec<Value>>,
    has_lists: bool,
    dice: Dice,
}

impl Candidates {
    pub fn new(context: Context, rules: &[&Compiled]) -> Self {
        let mut constants: BTreeMap<Property, Vec<Value>> = BTreeMap::new();
        for rule in rules.iter().map(|compiled| &compiled.rule) {
            let in_braces = rule.queries().flat_map(|query| &query.implied);
            let conditions = rule.query.conditions().chain([&rule.requirement]);
            for comparison in conditions.chain(in_braces).flat_map(comparisons) {
                let found = constants_in(context, comparison);
                for property in properties_in(context, comparison) {
                    constants.entry(property).or_default().extend(found.clone());
                }
            }
        }
        Self {
            sorts: sorts::infer(context, rules),
            constants,
            has_lists: context.vocabulary.has_lists,
            dice: Dice::new(),
        }
    }

    /// Values for a random walk to start from: a few plain ones, every constant, and a text for each pattern.
    pub fn seeds(&mut self) -> Vec<Value> {
        let mut seeds = vec![
            Value::Integer(0),
            Value::Integer(1),
            Value::Text("a".into()),
            Value::Text("a b c d".into()),
            Value::Boolean(true),
        ];
        if self.has_lists {
            seeds.push(Value::List(0.0));
        }
        seeds.extend(self.sorts.values().map(|sort| sorts::plain(*sort, 0)));
        for constant in self.constants.values().flatten() {
            seeds.push(constant.clone());
            let patterns = as_text(constant)
                .into_iter()
                .flat_map(TextPattern::readings);
            seeds.extend(patterns.map(|pattern| Value::Text(pattern.plainest(0).into())));
        }
        seeds.into_iter().unique().collect()
    }

    /// For `cell`, which one condition reads together with the `neighbours`. The likeliest come first.
    pub fn for_cell(
        &mut self,
        group: &Group,
        model: &Interpretation,
        cell: Cell,
        neighbours: &[Cell],
    ) -> Vec<Value> {
        let current = cell.get(model);
        // The conditions on a property bear on those that must equal it.
        let equals = group.equals(model, cell).into_iter();
        let properties = [cell].into_iter().chain(equals).map(|cell| cell.property);
        let constants = properties
            .unique()
            .filter_map(|property| self.constants.get(&property));
        let constants = constants.flatten().unique().cloned().collect_vec();

        let wanted = self.sorts.get(&cell.property).copied();
        let sorts = wanted.into_iter().chain(current.map(Value::sort));
        let sorts = sorts.chain(constants.iter().map(Value::sort)).unique();
        let mut values = Vec::new();
        for sort in sorts.pad_using(1, |_| Sort::Number) {
            let held = current.filter(|value| value.sort() == sort).cloned();
            let start = held.unwrap_or_else(|| sorts::plain(sort, 0));
            let beside = neighbours.iter().filter_map(|other| other.get(model));
            let beside = beside.filter(|value| value.sort() == sort).cloned();
            let beside = beside.unique().take(4).collect_vec();
            values.extend([sorts::plain(sort, 0), sorts::plain(sort, 1)]);
            values.extend(beside.iter().cloned());
            for origin in [start].into_iter().chain(beside).unique() {
                values.extend(self.around(&origin, &constants));
            }
        }
        let new = values.into_iter().filter(|value| Some(value) != current);
        new.unique().collect()
    }

    /// Values of the sort of `origin`.
    fn around(&mut self, origin: &Value, constants: &[Value]) -> Vec<Value> {
        let numbers = constants.iter().filter_map(Value::as_f64).collect_vec();
        let near_numbers = iproduct!([0, 1, -1], &numbers);
        let whole = near_numbers.map(|(step, number)| (*number as i64).saturating_add(step));
        let whole = whole.unique().collect_vec();
        let meant = constants
            .iter()
            .map(|value| value.spelled(true).unwrap_or(value.clone()));
        let meant = meant.collect_vec();
        match origin {
            Value::Integer(_) | Value::Float(_) => {
                let found = numbers_around(origin.as_f64().unwrap_or_default(), &numbers);
                found.map(Value::number).collect()
            }
            Value::List(only) => numbers_around(*only, &numbers).map(Value::List).collect(),
            Value::Text(text) => {
                let found = texts_around(text, constants, &whole, &mut self.dice).into_iter();
                found.map(|text| Value::Text(text.into())).collect()
            }
            Value::Instant(instant) => {
                let found = instants_around(*instant, &meant, &whole).into_iter();
                found.map(Value::Instant).collect()
            }
            Value::Time(_) => {
                let hours = (0..24).map(|hour| Value::Time(hour * HOUR));
                let given = meant.into_iter().filter(|value| value.sort() == Sort::Time);
                given.chain(hours).collect()
            }
            Value::Boolean(_) => vec![],
        }
    }
}

fn as_text(value: &Value) -> Option<&str> {
    match value {
        Value::Text(text) => Some(text),
        _ => None,
    }
}

/// The parts of `condition` that are no `AND`, `OR`, `NOT` or `EXISTS`.
fn comparisons(condition: &Expr) -> Vec<&Expr> {
    match condition.kind {
        Kind::And(_) | Kind::Or(_) | Kind::Not(_) | Kind::Exists(_) => condition
            .operands()
            .into_iter()
            .flat_map(comparisons)
            .collect(),
        _ => vec![condition],
    }
}

fn properties_in(context: Context, expr: &Expr) -> Vec<Property> {
    let numbers = expr.descendants().filter_map(|part| match &part.kind {
        Kind::Property(_, name) => context.vocabulary.properties.get_index_of(&name.text),
        _ => None,
    });
    numbers.map(|at| Property(at as u32)).unique().collect()
}

/// Those inside opaque SQL included.
fn constants_in(context: Context, expr: &Expr) -> Vec<Value> {
    let mut constants = Vec::new();
    for part in expr.descendants() {
        if let Kind::Text(text) = &part.kind {
            constants.push(Value::Text(text.as_str().into()));
            constants.extend(text.parse().map(Value::Integer));
            continue;
        }
        if part.is_constant() {
            let value = context.functions.evaluate_today(part.clone());
            constants.extend(value.ok().flatten().filter(|value| !value.is_within_day()));
            constants.extend(context.functions.constant(part));
        }
        if let Kind::Sql(template, _) = &part.kind {
            let sql = template.fill(|_| String::new());
            for quoted in sql.split('\'').skip(1).step_by(2) {
                constants.push(Value::Text(quoted.into()));
                // As in `INTERVAL '30 days'`.
                let count = quoted.split(' ').next().and_then(|word| word.parse().ok());
                constants.extend(count.map(Value::Integer));
            }
        }
    }
    constants
}

fn numbers_around(origin: f64, constants: &[f64]) -> impl Iterator<Item = f64> {
    let mut numbers = Vec::new();
    for &constant in constants {
        numbers.extend([constant, constant + 1.0, constant - 1.0]);
    }
    numbers.extend([origin + 1.0, origin - 1.0, 2.0, -1.0, 0.5, 10.0, 100.0]);
    for &constant in constants {
        let degrees = constant / KILOMETRES_PER_DEGREE;
        let steps = [
            constant,
            -constant,
            constant / 2.0,
            degrees * 1.05,
            degrees * 0.95,
        ];
        numbers.extend(steps.map(|step| origin + step));
        numbers.extend([constant * 2.0, constant * constant, constant * 2.0 + 2.0]);
        for &other in constants.iter().take(4) {
            numbers.extend([constant + other, constant * other, constant / other]);
        }
    }
    numbers.extend((3..10).map(f64::from));
    numbers.into_iter().filter(|number| number.is_finite())
}

/// Each of the `whole` numbers may be a length or a distance, and each text among the `constants` a pattern.
fn texts_around(origin: &str, constants: &[Value], whole: &[i64], dice: &mut Dice) -> Vec<String> {
    let lengths = whole
        .iter()
        .filter(|length| (0..=LONGEST_TEXT).contains(*length));
    let lengths = lengths.map(|&length| length as usize).collect_vec();
    let given = constants.iter().filter_map(as_text).collect_vec();
    let patterns = given.iter().flat_map(|text| TextPattern::readings(text));
    let patterns = patterns.collect_vec();
    let origin_length = origin.chars().count();

    let mut texts = Vec::new();
    for length in [0, origin_length].iter().chain(&lengths) {
        texts.extend(patterns.iter().map(|pattern| pattern.plainest(*length)));
    }
    // Another text of the same form, for where two must differ.
    for pattern in patterns.iter().cycle().take(3 * patterns.len()) {
        texts.push(pattern.random(origin_length, dice));
    }
    texts.extend([origin.to_uppercase(), origin.to_lowercase()]);
    // The same words, and one more.
    texts.extend([format!("{origin} {origin}"), format!("{origin} b")]);
    for &length in &lengths {
        let padded = origin.chars().chain(std::iter::repeat('a'));
        texts.push(padded.take(length).collect());
        texts.push("a".repeat(length.saturating_sub(origin_length)) + origin);
        texts.push(format!("{origin}{}", "b".repeat(length)));
        texts.extend(["a", "A", "1"].map(|letter| letter.repeat(length)));
    }
    // A beginning or an ending that one pattern asks for, on a text that fits another.
    let letters = origin.chars().collect_vec();
    for (pattern, dropped) in iproduct!(&patterns, 0..origin_length.min(4) + 1) {
        let head = String::from_iter(&letters[..origin_length - dropped]);
        let tail = String::from_iter(&letters[dropped..]);
        let part = pattern.plainest(0);
        for part in [part.to_lowercase(), part] {
            texts.extend([format!("{head}{part}"), format!("{part}{tail}")]);
        }
    }
    texts.extend(
        given
            .into_iter()
            .chain(["1", "2001-01-01"])
            .map(String::from),
    );
    texts
}

/// Each of the `whole` numbers may be a part of a date, or a span of time.
fn instants_around(origin: i64, constants: &[Value], whole: &[i64]) -> Vec<i64> {
    const MINUTE: i64 = HOUR / 60;
    const YEAR: i64 = 366 * DAY;
    let mut instants = Vec::new();
    for constant in constants {
        if let Value::Instant(instant) = constant {
            instants.extend([0, DAY, -DAY].map(|step| instant.saturating_add(step)));
        }
    }
    if let Some(time) = DateTime::from_timestamp_micros(origin) {
        let parts = whole.iter().filter_map(|&part| u32::try_from(part).ok());
        for part in parts.filter(|part| *part < 10_000) {
            let year = time.with_year(part as i32).filter(|_| part >= 100);
            let others = [
                time.with_month(part),
                time.with_day(part),
                time.with_hour(part),
                time.with_minute(part),
            ];
            let changed = [year].into_iter().chain(others).flatten();
            instants.extend(changed.map(|time| time.timestamp_micros()));
        }
        let months = (1..=12).filter_map(|month| time.with_month(month));
        instants.extend(months.map(|time| time.timestamp_micros()));
    }
    let weekdays = (1..7).map(|days| days * DAY);
    let counts = whole.iter().filter(|count| (1..100_000).contains(*count));
    let spans = iproduct!(counts, [DAY, HOUR, MINUTE, MINUTE / 60, YEAR]);
    let spans = spans.map(|(count, unit)| count * unit);
    let spans = weekdays.chain([HOUR, 100 * YEAR]).chain(spans);
    for span in spans.filter(|span| *span <= 200 * YEAR) {
        instants.extend([origin.saturating_add(span), origin.saturating_sub(span)]);
    }
    instants
}
