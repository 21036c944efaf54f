//! Picks values for the properties of new elements that a target only confines, to a range or to within a distance.
//!
//! The bounds may come from the match, so the choice is left to the job's plan. It gets a few candidates, each with the
//! target's conditions as they read for that candidate, and takes the first that meets them.

use chrono::DateTime;
use datafusion::sql::sqlparser::ast;
use itertools::{Itertools, iproduct};

use super::computed::Alternative;
use super::equality::is_property;
use crate::rule::{Arithmetic, Comparison, Expr, Kind, Metric, Template};
use crate::value::simple::{DAY, Value};

const MOST_CANDIDATES: usize = 12;
/// Of the combinations of candidates, where conditions tie several properties together.
const MOST_ALTERNATIVES: usize = 32;
const MOST_TIED: usize = 4;

/// Properties of new elements, and the ways to give them values.
pub(super) struct Pick {
    pub properties: Vec<Expr>,
    pub alternatives: Vec<Alternative>,
}

pub(super) struct Picker<'a> {
    /// Whether the match alone settles the value of an expression.
    pub is_given: &'a dyn Fn(&Expr) -> bool,
    /// The sides of the target's equalities.
    pub equalities: &'a [[Expr; 2]],
}

impl Picker<'_> {
    /// `None` if some condition is no range or distance.
    pub fn pick(&self, mut conditions: Vec<Expr>) -> Option<Vec<Pick>> {
        if !conditions.iter().all(is_confining) {
            return None;
        }
        // Two properties that must be equal get their values together.
        let of_open = |[a, b]: &&[Expr; 2]| a != b && self.is_open(a) && self.is_open(b);
        let ties = self.equalities.iter().filter(of_open).cloned();
        let mut ties = ties
            .map(|[a, b]| Expr::compare(Comparison::Eq, a, b))
            .collect_vec();
        let mut picks = Vec::new();
        while !conditions.is_empty() {
            let mut tied = vec![conditions.remove(0)];
            let mut properties = vec![];
            while properties.len() < self.open_properties(&tied).len() {
                properties = self.open_properties(&tied);
                let shares_one =
                    |other: &mut Expr| other.descendants().any(|part| properties.contains(part));
                tied.extend(conditions.extract_if(.., shares_one));
                tied.extend(ties.extract_if(.., shares_one));
            }
            picks.push(self.pick_for(properties, &tied)?);
        }
        Some(picks)
    }

    fn is_open(&self, expr: &Expr) -> bool {
        is_property(expr) && !(self.is_given)(expr)
    }

    fn open_properties(&self, conditions: &[Expr]) -> Vec<Expr> {
        let parts = conditions.iter().flat_map(Expr::descendants);
        parts
            .filter(|part| self.is_open(part))
            .unique()
            .cloned()
            .collect()
    }

    fn pick_for(&self, properties: Vec<Expr>, conditions: &[Expr]) -> Option<Pick> {
        let candidates = properties
            .iter()
            .map(|property| self.candidates(property, conditions));
        let mut candidates = candidates.collect_vec();
        if !(1..=MOST_TIED).contains(&properties.len())
            || matches!(&candidates[..], [only] if only.is_empty())
        {
            return None;
        }
        // What suits one of two equal properties may have to do for the other.
        let place = |side: &Expr| properties.iter().position(|property| property == side);
        for [a, b] in self.equalities {
            if let (Some(a), Some(b)) = (place(a), place(b)) {
                let both = candidates[a].iter().chain(&candidates[b]);
                candidates[a] = both.unique().cloned().collect();
                candidates[b] = candidates[a].clone();
            }
        }
        // As in `y.start < y.end`, a property may be confined only by the others.
        let anchor = candidates.iter().flatten().next().cloned();
        let anchor = anchor.unwrap_or_else(|| number("0"));
        for list in candidates.iter_mut().filter(|list| list.is_empty()) {
            list.push(anchor.clone());
            list.extend(beyond(&anchor, Arithmetic::Add));
            list.extend(beyond(&anchor, Arithmetic::Subtract));
        }
        let combinations = candidates.iter().map(|list| 0..list.len());
        let likeliest = combinations
            .multi_cartesian_product()
            .sorted_by_key(|ranks| ranks.iter().sum::<usize>());
        let all = Expr::all(conditions.to_vec())?;
        let alternative = |ranks: Vec<usize>| {
            let values = candidates
                .iter()
                .zip(ranks)
                .map(|(list, rank)| list[rank].clone());
            let values = values.collect_vec();
            let mut guard = all.clone();
            substitute(&mut guard, &properties, &values);
            Alternative { values, guard }
        };
        Some(Pick {
            alternatives: likeliest.take(MOST_ALTERNATIVES).map(alternative).collect(),
            properties,
        })
    }

    /// The centre of a distance comes first, then bounds, and then what lies just inside them.
    fn candidates(&self, property: &Expr, conditions: &[Expr]) -> Vec<Expr> {
        let both_ways = self.equalities.iter().flat_map(|[a, b]| [(a, b), (b, a)]);
        let mut fixed =
            both_ways.filter(|(side, other)| *side == property && (self.is_given)(other));
        if let Some((_, value)) = fixed.next() {
            return vec![value.clone()];
        }
        let mut found = Found::default();
        for part in conditions.iter().flat_map(Expr::descendants) {
            if let Kind::Compare(op, a, b) = &part.kind {
                self.note_bounds(property, a, *op, b, &mut found);
                self.note_bounds(property, b, op.mirrored(), a, &mut found);
            }
            found
                .centres
                .extend(self.centre_of_distance(property, part));
        }
        found.into_candidates()
    }

    /// Notes what `left op bound` says of `property`, if `left` is that or a simple sum with it.
    fn note_bounds(
        &self,
        property: &Expr,
        left: &Expr,
        op: Comparison,
        bound: &Expr,
        found: &mut Found,
    ) {
        use Arithmetic::{Add, Subtract};
        if !(self.is_given)(bound) {
            return;
        }
        let mut unwrap = |inner: &Expr, op: Comparison, undo: Arithmetic, [a, b]: [&Expr; 2]| {
            let bound = Expr::arithmetic(undo, a.clone(), b.clone());
            self.note_bounds(property, inner, op, &bound, found);
        };
        if let Some((a, b)) = left.as_difference() {
            let (inner, centre) = if (self.is_given)(b) { (a, b) } else { (b, a) };
            unwrap(inner, op, Add, [centre, bound]);
            unwrap(inner, op.mirrored(), Subtract, [centre, bound]);
            if inner == property && (self.is_given)(centre) {
                found.centres.push(centre.clone());
            }
        } else if let Kind::Arithmetic(Add, a, b) = &left.kind {
            unwrap(a, op, Subtract, [bound, b]);
            unwrap(b, op, Subtract, [bound, a]);
        } else if let Kind::Arithmetic(Subtract, a, b) = &left.kind {
            unwrap(a, op, Add, [b, bound]);
            unwrap(b, op.mirrored(), Subtract, [a, bound]);
        } else if left == property {
            found.bounds.push((op, bound.clone()));
        }
    }

    /// What stands opposite `property` in a call of a distance, such as `x.name` in
    /// `edit_distance(lower(y.name), lower(x.name))`.
    fn centre_of_distance(&self, property: &Expr, call: &Expr) -> Vec<Expr> {
        let Kind::Call(name, arguments) = &call.kind else {
            return vec![];
        };
        let (from, to) = arguments.split_at(arguments.len() / 2);
        let mut opposites = from.iter().zip(to).chain(to.iter().zip(from));
        let opposite = opposites
            .find(|(own, other)| own.descendants().contains(property) && (self.is_given)(other));
        let Some((_, other)) = opposite.filter(|_| Metric::of(&name.text).is_some()) else {
            return vec![];
        };
        let innermost = other.descendants().find(|part| part.operands().is_empty());
        innermost.into_iter().chain([other]).cloned().collect()
    }
}

#[derive(Default)]
struct Found {
    centres: Vec<Expr>,
    /// The property compares so with each.
    bounds: Vec<(Comparison, Expr)>,
}

impl Found {
    fn into_candidates(self) -> Vec<Expr> {
        use Comparison::{Eq, Ge, Gt, Le, Lt};
        let bounds = |ops: &'static [Comparison]| {
            let wanted = self.bounds.iter().filter(move |(op, _)| ops.contains(op));
            wanted.map(|(_, bound)| bound)
        };
        let mut candidates = self.centres.clone();
        candidates.extend(
            bounds(&[Eq])
                .chain(bounds(&[Ge]))
                .chain(bounds(&[Le]))
                .cloned(),
        );
        candidates.extend(bounds(&[Gt]).flat_map(|bound| beyond(bound, Arithmetic::Add)));
        candidates.extend(bounds(&[Lt]).flat_map(|bound| beyond(bound, Arithmetic::Subtract)));
        for (lower, upper) in iproduct!(bounds(&[Gt, Ge]), bounds(&[Lt, Le])) {
            let sum = Expr::arithmetic(Arithmetic::Add, lower.clone(), upper.clone());
            candidates.push(Expr::arithmetic(Arithmetic::Divide, sum, number("2.0")));
        }
        candidates
            .into_iter()
            .unique()
            .take(MOST_CANDIDATES)
            .collect()
    }
}

/// A comparison, or some that must all hold, in which new elements occur only by their properties.
fn is_confining(condition: &Expr) -> bool {
    let names_elements = |part: &Expr| !is_property(part) && !part.kind.variables().is_empty();
    match &condition.kind {
        Kind::And(parts) => parts.iter().all(is_confining),
        Kind::Compare(..) => !condition.descendants().any(names_elements),
        _ => false,
    }
}

fn number(digits: &str) -> Expr {
    Expr::new(Kind::Number(digits.into()))
}

/// Values just beyond `bound`: by one and by a day. Its type decides which of them there is.
fn beyond(bound: &Expr, direction: Arithmetic) -> Vec<Expr> {
    if let Kind::Text(text) = &bound.kind {
        let near = text_beyond(text, direction == Arithmetic::Add);
        return Vec::from_iter(near.map(|text| Expr::new(Kind::Text(text))));
    }
    let day = ast::Expr::Interval(ast::Interval {
        value: Box::new(ast::Expr::value(ast::Value::SingleQuotedString(
            "1 day".into(),
        ))),
        leading_field: None,
        leading_precision: None,
        last_field: None,
        fractional_seconds_precision: None,
    });
    let day = Expr::new(Kind::Sql(Template(Box::new(day)), vec![]));
    let steps = [number("1"), day];
    Vec::from(steps.map(|step| Expr::arithmetic(direction, bound.clone(), step)))
}

/// A day beyond a text that spells a date, a second beyond one that spells a time, and a letter beyond any other.
fn text_beyond(text: &str, is_above: bool) -> Option<String> {
    const SECOND: i64 = 1_000_000;
    let sign = if is_above { 1 } else { -1 };
    let (microseconds, form) = match Value::Text(text.into()).spelled(true) {
        Some(Value::Instant(date)) if date % DAY == 0 => (date + sign * DAY, "%F"),
        Some(Value::Instant(instant)) => (instant + sign * DAY, "%F %T%.f"),
        Some(Value::Time(time)) => (time + sign * SECOND, "%T%.f"),
        _ if is_above => return Some(format!("{text}a")),
        _ => {
            let (last, _) = text.char_indices().next_back()?;
            return Some(text[..last].into());
        }
    };
    let moved = DateTime::from_timestamp_micros(microseconds)?;
    Some(moved.format(form).to_string())
}

fn substitute(expr: &mut Expr, properties: &[Expr], values: &[Expr]) {
    match properties.iter().position(|property| property == expr) {
        Some(at) => *expr = values[at].clone(),
        None => {
            for operand in expr.operands_mut() {
                substitute(operand, properties, values);
            }
        }
    }
}
