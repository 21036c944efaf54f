//! Guesses values for the local search: constants of the rules, moved by about as much as other constants.
//!
//! Where a list to pick from repeats an entry, that makes the entry more likely.

use itertools::{Itertools, iproduct};

use super::scale::HOUR;
use crate::reason::logic::{DAY, Value};
use crate::reason::theory::{Theory, Witness};
use crate::rule::{Expr, Kind};

/// From this many rules on, only those that apply a function give seeds.
const MANY_RULES: usize = 100;
/// One guess in so many is the absent value.
const ODDS_OF_ABSENCE: usize = 30;
/// About how many letters of a text one guess may change.
const MOST_LETTERS: f64 = 60.0;

/// Deterministic, so that the same question gets the same answer.
pub(super) struct Dice(u64);

impl Dice {
    pub fn new() -> Self {
        Self(1)
    }

    fn below(&mut self, bound: usize) -> usize {
        // A linear congruential generator, whose high bits are the good ones.
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound.max(1)
    }

    pub fn one_in(&mut self, odds: usize) -> bool {
        self.below(odds) == 0
    }

    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        items.get(self.below(items.len()))
    }
}

/// Values to start from: a few plain ones, and every constant in the rules, those inside opaque SQL included.
pub(super) fn seeds(theory: &Theory, witnesses: &[Witness]) -> Vec<Value> {
    let mut seeds = vec![
        Value::Integer(0),
        Value::Integer(1),
        Value::Text("a".into()),
        Value::Text("a b c d".into()),
        Value::Boolean(true),
    ];
    if theory.context.vocabulary.has_lists {
        seeds.push(Value::List(0.0));
    }
    let witnessed = witnesses.iter().map(|witness| witness.rule);
    for rule in theory.rules.iter().copied().chain(witnessed) {
        if rule.functions.is_empty() && theory.rules.len() >= MANY_RULES {
            continue;
        }
        for expr in rule.rule.expressions() {
            let texts = quoted_texts(expr);
            let accepted =
                iproduct!(&texts, ["", "a"]).map(|(text, filler)| accepted_by(text, filler));
            let texts = texts.iter().cloned().chain(accepted);
            seeds.extend(texts.map(|text| Value::Text(text.into())));
            if expr.is_constant() {
                seeds.extend(theory.context.functions.constant(expr));
            }
        }
    }
    seeds.into_iter().unique().collect()
}

/// The texts in `expr` itself, apart from those in its operands.
fn quoted_texts(expr: &Expr) -> Vec<String> {
    match &expr.kind {
        Kind::Text(text) => vec![text.clone()],
        Kind::Sql(template, _) => {
            let sql = template.fill(|_| String::new());
            let inside_quotes = sql.split('\'').skip(1).step_by(2);
            inside_quotes.map(String::from).collect()
        }
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Property(..)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Aggregate(_)
        | Kind::Lookup(..)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::Compare(..)
        | Kind::IsNull(_)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..) => vec![],
    }
}

/// A text that the pattern of a `LIKE` or of a simple regular expression accepts, with `filler` for "anything".
fn accepted_by(pattern: &str, filler: &str) -> String {
    pattern
        .replace(".*", filler)
        .replace('%', filler)
        .replace('_', "a")
        .replace(['^', '$', '\\'], "")
}

/// `value`, or one near it; or the absent value.
pub(super) fn vary(dice: &mut Dice, value: Value, seeds: &[Value]) -> Option<Value> {
    let change = Change::roll(dice, seeds)?;
    if dice.one_in(ODDS_OF_ABSENCE) {
        return None;
    }
    let step = change.step;
    Some(match value {
        Value::Integer(integer) if step.fract() == 0.0 => {
            Value::Integer(integer.saturating_add(step as i64))
        }
        Value::Integer(integer) => change.of_number(dice, integer as f64)?,
        Value::Float(float) => change.of_number(dice, float)?,
        Value::List(only) => Value::List(only + step),
        Value::Instant(instant) => {
            Value::Instant(instant.saturating_add((step * DAY as f64) as i64))
        }
        Value::Time(time) => {
            let moved = time.saturating_add((step * HOUR as f64) as i64);
            Value::Time(moved.rem_euclid(DAY))
        }
        Value::Boolean(_) => Value::Boolean(dice.one_in(2)),
        Value::Text(text) => Value::Text(change.of_text(dice, &text)?.into()),
    })
}

/// The makings of a change to a value of any sort.
struct Change<'a> {
    /// A number among the seeds, which may well be a threshold.
    size: f64,
    /// How far to move a number, or by how many days an instant, or hours a time.
    step: f64,
    /// How many letters of a text to add, replace or drop.
    letter_count: usize,
    letter: char,
    /// A text among the seeds, or the empty one.
    suffix: &'a str,
}

impl<'a> Change<'a> {
    fn roll(dice: &mut Dice, seeds: &'a [Value]) -> Option<Self> {
        let numbers = seeds.iter().filter_map(Value::as_f64).collect_vec();
        let size = *dice.pick(&numbers)?;
        // The last three take `size` for kilometres, and give about as many degrees, somewhat fewer and somewhat more.
        let lengths = [
            0.0,
            0.0,
            1.0,
            1.0,
            2.0,
            0.5,
            10.0,
            0.01,
            size,
            size / 2.0,
            size / 111.2,
            size / 150.0,
            size / 80.0,
        ];
        let length = *dice.pick(&lengths)?;
        let direction = *dice.pick(&[1.0, -1.0])?;

        // Either about `size`, to get just past a threshold on an edit distance or a length, or hardly any.
        let about_size = (size.abs().min(MOST_LETTERS) as usize + dice.below(3)).saturating_sub(1);
        let base_count = if dice.one_in(2) { 0 } else { about_size };
        let letter_count = base_count + dice.below(2);
        let letter = char::from(b'b' + dice.below(24) as u8);
        let suffix = match dice.pick(seeds) {
            Some(Value::Text(text)) => text.as_ref(),
            _ => "",
        };
        Some(Self {
            size,
            step: length * direction,
            letter_count,
            letter,
            suffix,
        })
    }

    fn of_number(&self, dice: &mut Dice, number: f64) -> Option<Value> {
        let moved = number + self.step;
        let options = [
            moved,
            moved,
            moved,
            moved,
            moved / self.size,
            moved * self.size,
            moved.next_up(),
            moved.next_down(),
        ];
        let chosen = *dice.pick(&options)?;
        chosen.is_finite().then(|| Value::number(chosen))
    }

    fn of_text(&self, dice: &mut Dice, text: &str) -> Option<String> {
        let (letter, count) = (self.letter, self.letter_count);
        let letters = || letter.to_string().repeat(count);
        Some(match dice.below(10) {
            0 | 1 => text.to_string(),
            2 | 3 => format!("{text}{}", letters()),
            4 => {
                let overwrite = |(at, old)| if at < count { letter } else { old };
                text.chars().enumerate().map(overwrite).collect()
            }
            5 => text.chars().skip(count).collect(),
            // A word more and a word less, for distances between sets of words.
            6 => format!("{text} {letter}{}", dice.below(10)),
            7 => text.split_whitespace().skip(1).join(" "),
            8 => format!("{text}{}", self.suffix),
            _ => {
                let options = [text.to_uppercase(), text.to_lowercase(), letters()];
                dice.pick(&options)?.clone()
            }
        })
    }
}
