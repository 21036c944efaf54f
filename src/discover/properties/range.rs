//! The sign of a number, and the plausible range of a number or a date.

use std::ops::Bound::{Excluded, Included, Unbounded};

use datafusion::arrow::datatypes::DataType;
use itertools::Itertools;

use super::Part;
use super::boundary::{Floor, leans_negative, mirrored};
use super::demand::{Count, Demand, Test};
use super::fence::Fence;
use crate::discover::data::Sort;
use crate::discover::frame::Property;
use crate::discover::names;
use crate::discover::options::RuleKind;
use crate::discover::search::Search;
use crate::value;

const MOST_PLACES: i32 = 9;
const DAYS_IN_A_YEAR: f64 = 365.2425;

pub(super) fn propose<'f>(property: Property<'f>, part: &Part, search: &Search) -> Vec<Demand<'f>> {
    if !property.column.is_measure() {
        return Vec::new();
    }
    let training = sorted(property, &part.training);
    match property.column.sort {
        Sort::Instant => dates(property, &training),
        sort if sort.is_number() => {
            let sample = sorted(property, &part.sample);
            if let Some(degrees) = coordinate(property, &sample, search) {
                return vec![degrees];
            }
            let sign = sign(property, &sample, search);
            let range = numbers(property, &training, sign.is_some());
            sign.into_iter().chain(range).collect()
        }
        _ => Vec::new(),
    }
}

fn sorted(property: Property, rows: &[u32]) -> Vec<f64> {
    let present = rows.iter().filter(|&&row| property.is_present(row));
    let numbers = present.map(|&row| property.number(row));
    let finite = numbers.filter(|number| number.is_finite());
    finite.sorted_unstable_by(f64::total_cmp).collect()
}

fn sign<'f>(property: Property<'f>, sorted: &[f64], search: &Search) -> Option<Demand<'f>> {
    let is_negative = leans_negative(sorted);
    let upright = if is_negative {
        &mirrored(sorted)
    } else {
        sorted
    };
    let floor = Floor::under(upright)?;
    if !search.may_accept(sorted.len(), floor.exceptions())
        || floor.has_tail()
        || floor.has_shallow_exceptions()
    {
        return None;
    }
    let (operator, words, range) = match (is_negative, floor.is_strict()) {
        (false, true) => (">", "positive", (Excluded(0.0), Unbounded)),
        (false, false) => (">=", "not negative", (Included(0.0), Unbounded)),
        (true, true) => ("<", "negative", (Unbounded, Excluded(0.0))),
        (true, false) => ("<=", "not positive", (Unbounded, Included(0.0))),
    };
    let requirement = format!("{} {operator} 0", property.sql());
    let title = format!("{} is {words}", property.words());
    Some(Demand::new(
        RuleKind::Range,
        Test::Within(property, range),
        requirement,
        title,
    ))
}

/// The bounds of a latitude or a longitude are known, and better than any guess. Data from one region gets its own.
fn coordinate<'f>(property: Property<'f>, sorted: &[f64], search: &Search) -> Option<Demand<'f>> {
    let most = names::most_degrees(&property.column.name)?;
    let beyond = sorted.iter().filter(|degrees| degrees.abs() > most).count();
    let spread = sorted.get(sorted.len() * 9 / 10)? - sorted[sorted.len() / 10];
    let is_worldwide = spread > most / 3.0 && search.may_accept(sorted.len(), beyond);
    is_worldwide.then(|| between(property, Some(-most), Some(most)))?
}

fn numbers<'f>(property: Property<'f>, sorted: &[f64], has_sign: bool) -> Option<Demand<'f>> {
    let [upper, lower] =
        [sorted, &mirrored(sorted)].map(|side| Some(Fence::above(side)?.moved_to_cliff(side)));
    let median = *sorted.get(sorted.len() / 2)?;
    let places = match property.column.values.data_type() {
        DataType::Float64 => MOST_PLACES,
        // A 32-bit float meets a constant that was rounded like itself, which only whole numbers survive.
        other => value::places_of(other)
            .map_or(0, i32::from)
            .clamp(0, MOST_PLACES),
    };
    // Beyond zero, the sign has said it. Adding 0.0 turns -0.0 into 0.0.
    let adds_to_sign =
        |bound: &f64| !has_sign || (*bound != 0.0 && (*bound < 0.0) == leans_negative(sorted));
    let high = upper
        .as_ref()
        .and_then(|fence| fence.rounded(places))
        .map(|bound| bound + 0.0)
        .filter(adds_to_sign);
    let low = lower
        .as_ref()
        .and_then(|fence| fence.rounded(places))
        .map(|bound| 0.0 - bound)
        .filter(adds_to_sign);
    let fences = || [&upper, &lower].into_iter().flatten();
    // Numbers that lie close together far from zero are mostly times, which move on.
    let may_move_on =
        property.column.is_time() || fences().any(|fence| median > 10.0 * fence.spread);
    Some(Demand {
        needs_exceptions: may_move_on || fences().any(|fence| fence.is_loose),
        ..between(property, low, high)?
    })
}

fn between(property: Property, low: Option<f64>, high: Option<f64>) -> Option<Demand> {
    let (sql, name) = (property.sql(), property.words());
    let (requirement, words) = match (low, high) {
        (Some(low), Some(high)) => (
            format!("BETWEEN {low} AND {high}"),
            format!("from {low} to {high}"),
        ),
        (Some(low), None) => (format!(">= {low}"), format!("at least {low}")),
        (None, Some(high)) => (format!("<= {high}"), format!("at most {high}")),
        (None, None) => return None,
    };
    let range = (
        low.map_or(Unbounded, Included),
        high.map_or(Unbounded, Included),
    );
    let (test, title) = (Test::Within(property, range), format!("{name} is in range"));
    Some(Demand {
        words: format!("{name} is {words}"),
        ..Demand::new(RuleKind::Range, test, format!("{sql} {requirement}"), title)
    })
}

/// A sign and the range that follows it become one rule, where neither has exceptions.
pub(super) fn join_with_signs(accepted: &mut Vec<(Demand, Count)>) {
    accepted.dedup_by(|(range, range_count), (sign, sign_count)| {
        let are_ranges = sign.is_sign() && range.kind == RuleKind::Range;
        let have_no_exceptions =
            sign_count.exceptions.is_empty() && range_count.exceptions.is_empty();
        let is_one_sided = matches!(range.test, Test::Within(_, (Unbounded, _) | (_, Unbounded)));
        if !(are_ranges
            && have_no_exceptions
            && is_one_sided
            && sign.properties() == range.properties())
        {
            return false;
        }
        sign.requirement = format!("{} AND {}", sign.requirement, range.requirement);
        let bound = range.words.rsplit(" is ").next().unwrap_or_default();
        sign.words = format!("{} and {bound}", sign.words);
        sign.title.clone_from(&range.title);
        true
    });
}

/// Time moves on, so a date gets a bound only on a side where it has outliers.
fn dates<'f>(property: Property<'f>, sorted: &[f64]) -> Vec<Demand<'f>> {
    let (sql, name) = (property.sql(), property.words());
    let demand = |is_latest: bool, fence: Fence| {
        let years_out = (fence.at / DAYS_IN_A_YEAR).ceil();
        let year = if is_latest {
            1971.0 + years_out
        } else {
            1970.0 - years_out
        };
        if !(1.0..=9999.0).contains(&year) {
            return None;
        }
        let day = format!("{year:04}-01-01");
        let bound = property.column.number_of_day(&day)?;
        let (operator, title, words, range) = match is_latest {
            true => ("<", "late", "before", (Unbounded, Excluded(bound))),
            false => (">=", "early", "not before", (Included(bound), Unbounded)),
        };
        let requirement = format!("{sql} {operator} DATE '{day}'");
        let title = format!("{name} is not too {title}");
        Some(Demand {
            words: format!("{name} is {words} {year}"),
            needs_exceptions: true,
            ..Demand::new(
                RuleKind::Range,
                Test::Within(property, range),
                requirement,
                title,
            )
        })
    };
    let earliest = Fence::above(&mirrored(sorted)).and_then(|fence| demand(false, fence));
    let latest = Fence::above(sorted).and_then(|fence| demand(true, fence));
    earliest.into_iter().chain(latest).collect()
}
