//! A random walk over values: change one that a violated rule reads, and keep the change if it does no harm.
//!
//! Its guesses are constants of the rules, moved by about as much as other constants. Where a list to pick from repeats
//! an entry, that makes the entry more likely.

use itertools::Itertools;

use super::candidates::Candidates;
use super::dice::Dice;
use super::faults::{Cell, Draft, Edit, Problem};
use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{DAY, Value};
use crate::reason::search::scale::HOUR;

/// A trial checks the whole graph, so it counts once more for each so many elements.
const ELEMENTS_PER_TRIAL: usize = 50;
/// One harmful change in so many is kept, as a way out of a dead end.
const ODDS_OF_KEEPING_HARM: usize = 200;
/// One guess in so many is the absent value.
const ODDS_OF_ABSENCE: usize = 30;
/// About how many letters of a text one guess may change.
const MOST_LETTERS: f64 = 60.0;

pub(super) fn wander<'a>(
    problem: Problem<'a>,
    candidates: &mut Candidates,
    mut draft: Draft<'a>,
) -> Draft<'a> {
    let mut dice = Dice::new();
    let seeds = candidates.seeds();
    let trials =
        problem.question.effort.trials / (1 + draft.model.values.len() / ELEMENTS_PER_TRIAL);
    for _ in 0..trials {
        let Some(fault) = dice.pick(&draft.faults) else {
            break;
        };
        let cells = fault.cells(&draft.model);
        let Some(&cell) = dice.pick(&cells) else {
            break;
        };
        if problem.question.theory.context.budget.is_spent() {
            break;
        }
        let value = if dice.one_in(8) {
            let plain = candidates.for_cell(problem.group, &draft.model, cell, &cells);
            dice.pick(&plain).cloned()
        } else {
            guess(&mut dice, &draft.model, &cells, &seeds)
        };
        // Values that are equal are mostly meant to be, and change together.
        let changed = if value.is_some() && dice.one_in(2) {
            problem.group.equals(&draft.model, cell)
        } else {
            vec![cell]
        };
        let edit: Edit = changed
            .into_iter()
            .map(|cell| (cell, value.clone()))
            .collect();
        let trial = draft.edited(problem, &edit);
        if trial.badness <= draft.badness || dice.one_in(ODDS_OF_KEEPING_HARM) {
            draft = trial;
        }
    }
    draft
}

/// A value near that of one of `cells`, or near one of the `seeds`; or the absent value.
fn guess(
    dice: &mut Dice,
    model: &Interpretation,
    cells: &[Cell],
    seeds: &[Value],
) -> Option<Value> {
    let current = cells.iter().filter_map(|cell| cell.get(model).cloned());
    let current = current.collect_vec();
    let source = if dice.one_in(2) && !current.is_empty() {
        &current
    } else {
        seeds
    };
    let start = dice.pick(source)?.clone();
    vary(dice, start, seeds)
}

/// `value`, or one near it; or the absent value.
fn vary(dice: &mut Dice, value: Value, seeds: &[Value]) -> Option<Value> {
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
