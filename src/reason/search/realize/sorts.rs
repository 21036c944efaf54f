//! Which sort of value each property needs for the functions that read it to give anything.
//!
//! The solver does not know that `date_part` wants an instant. No list of functions says so either, since a host may
//! bring its own: each expression is tried on one value of each sort.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use itertools::{Itertools, iproduct};

use super::faults::Cell;
use super::groups::Group;
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, DAY, Formula, Part, Property, Sort, Term, Value};
use crate::reason::matcher::{Element, Graph, Id};
use crate::reason::search::scale::HOUR;
use crate::reason::theory::Context;

pub(super) type Sorts = BTreeMap<Property, Sort>;

/// 1 January 2001, a Monday.
const PLAIN_DAY: i64 = 11_323 * DAY;

/// Text comes first, because SQL sooner turns a number into a text than a letter into a number.
const TO_TRY: [Sort; 6] = [
    Sort::Text,
    Sort::Number,
    Sort::Instant,
    Sort::Time,
    Sort::List,
    Sort::Boolean,
];

/// An unremarkable value of `sort`. They grow with their `rank`, as far as the sort allows.
pub(super) fn plain(sort: Sort, rank: usize) -> Value {
    let number = rank as i64;
    match sort {
        Sort::Number => Value::Integer(number),
        Sort::Text => {
            let letter = char::from(b'a' + (rank % 25) as u8);
            Value::Text(format!("{}{letter}", "z".repeat(rank / 25)).into())
        }
        Sort::Boolean => Value::Boolean(rank > 0),
        Sort::Instant => Value::Instant(PLAIN_DAY + number * DAY),
        Sort::Time => Value::Time((number * HOUR).min(DAY - 1)),
        Sort::List => Value::List(rank as f64),
    }
}

pub(super) fn infer(context: Context, rules: &[&Compiled]) -> Sorts {
    let mut sorts = Sorts::new();
    for rule in rules.iter().filter(|rule| !rule.functions.is_empty()) {
        // The outermost part comes first, and knows most: `a - b` takes numbers, but not inside `date_part`.
        for part in rule.parts().filter(|part| applies_a_function(*part)) {
            let fitting = fitting_sorts(context, rule, part, &sorts);
            sorts.extend(fitting.into_iter().flatten());
        }
    }
    // What is compared with such a property, or taken from it, needs its sort too.
    let parts = rules.iter().flat_map(|rule| rule.parts());
    let compared = parts.filter_map(compared_properties).collect_vec();
    let both_ways = || compared.iter().flat_map(|&[a, b]| [(a, b), (b, a)]);
    while let Some((known, other)) =
        both_ways().find(|(a, b)| sorts.contains_key(a) && !sorts.contains_key(b))
    {
        sorts.insert(other, sorts[&known]);
    }
    sorts
}

fn applies_a_function(part: Part) -> bool {
    let is_call = |part: Part| matches!(part, Part::Term(Term::Apply(..)));
    let is_comparison = matches!(part, Part::Formula(Formula::Compare(..)));
    is_call(part) || is_comparison && part.with_descendants().any(is_call)
}

fn compared_properties(part: Part) -> Option<[Property; 2]> {
    match part {
        Part::Formula(Formula::Compare(Term::Property(_, a), _, Term::Property(_, b))) => {
            Some([*a, *b])
        }
        Part::Term(Term::Sum(a, true, b)) => match (a.as_ref(), b.as_ref()) {
            (Term::Property(_, a), Term::Property(_, b)) => Some([*a, *b]),
            _ => None,
        },
        Part::Formula(_) | Part::Term(_) => None,
    }
}

/// Sorts for the properties in `part` that have none yet, with which it has a value.
fn fitting_sorts(context: Context, rule: &Compiled, part: Part, known: &Sorts) -> Option<Sorts> {
    let properties = part.slots().map(|(_, property)| property);
    let properties = properties.unique().collect_vec();
    let open = properties
        .iter()
        .filter(|property| !known.contains_key(property));
    let open = open.copied().collect_vec();
    let all_alike = TO_TRY.map(|sort| open.iter().map(|&property| (property, sort)).collect());
    // As in `substr(x.text, x.start)`.
    let one_apart = iproduct!(open.iter().take(4), TO_TRY, TO_TRY).map(|(apart, own, others)| {
        let sort = |property| if property == apart { own } else { others };
        open.iter()
            .map(|property| (*property, sort(property)))
            .collect()
    });
    let has_value = |tried: &Sorts| {
        let sort = |property| *known.get(property).unwrap_or_else(|| &tried[property]);
        let values = (1..).zip(&properties);
        let values = values.map(|(rank, property)| (*property, plain(sort(property), rank)));
        let probe = Interpretation {
            graph: Graph::new(vec![Some(Element::default())]),
            values: vec![values.collect()],
            ..Interpretation::default()
        };
        let (evaluator, binding) = (probe.evaluator(context), &mut vec![Id(0); rule.width]);
        let is_present = match part {
            Part::Formula(Formula::Compare(a, _, b)) => evaluator.compare(a, b, binding).is_some(),
            Part::Term(term) => evaluator.value(term, binding).is_some(),
            Part::Formula(_) => false,
        };
        is_present && !evaluator.take_undefined()
    };
    let tries = all_alike.into_iter().chain(one_apart);
    tries.unique().find(has_value)
}

/// `model` with the `sorts` in the cells of `group`, if they have others. Values keep their order, and equal ones stay
/// equal.
pub(super) fn converted(
    model: &Interpretation,
    group: &Group,
    sorts: &Sorts,
) -> Option<Interpretation> {
    let as_misfit = |cell: Cell| {
        let (value, sort) = (cell.get(model)?, *sorts.get(&cell.property)?);
        (value.sort() != sort).then_some((cell, value, sort))
    };
    let order = |a: &Value, b: &Value| {
        let within_sort = a.compare(b).unwrap_or(Ordering::Equal);
        a.sort().cmp(&b.sort()).then(within_sort)
    };
    let misfits = group.cells().filter_map(as_misfit);
    let misfits = misfits
        .sorted_by(|(_, a, _), (_, b, _)| order(a, b))
        .collect_vec();
    if misfits.is_empty() {
        return None;
    }
    let mut converted = model.clone();
    for (rank, equals) in misfits.chunk_by(|(_, a, _), (_, b, _)| a == b).enumerate() {
        for &(cell, value, sort) in equals {
            let spelled = value.spelled(true).filter(|meaning| meaning.sort() == sort);
            let new = spelled.unwrap_or_else(|| plain(sort, rank));
            converted.set(cell.id, cell.property, Some(new));
        }
    }
    Some(converted)
}
