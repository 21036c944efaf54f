//! Finds real values for a proposal, where the solver knew too little of some function to choose them.
//!
//! This is a local search: change a value that a violated rule reads, and keep the change if it does no harm. It
//! proves nothing when it fails, and what it finds is checked like any other model.

use std::ops::ControlFlow;

use itertools::{Itertools, iproduct};

use crate::reason::interpretation::Interpretation;
use crate::reason::logic::{Compiled, DAY, Formula, Part, Property, Sort, Term, Value};
use crate::reason::matcher::Id;
use crate::reason::theory::{Active, Theory, Witness};
use crate::rule::Kind;

const MOST_TRIALS: usize = 30_000;

type Place = (Id, Property);

/// Deterministic, so that the same question gets the same answer.
struct Dice(u64);

impl Dice {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self
            .0
            .wrapping_mul(6_364_136_223_846_793_005)
            .wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 33) as usize % bound.max(1)
    }

    fn pick<'a, T>(&mut self, items: &'a [T]) -> Option<&'a T> {
        items.get(self.below(items.len()))
    }
}

pub(super) fn realize(
    theory: &Theory,
    active: Active,
    witnesses: &[Witness],
    mut model: Interpretation,
) -> Option<Interpretation> {
    let (mut dice, mut seeds) = (Dice(1), None);
    model.settle_types(theory.context.vocabulary);
    let (mut faults, mut score) = assess(theory, active, witnesses, &model);
    if !faults.is_empty()
        && let Some(exact) = model.in_decimals(theory.context.vocabulary)
        && exact.is_model(theory, active, witnesses)
    {
        return Some(exact);
    }
    let trials = MOST_TRIALS / (1 + model.values.len() / 50);
    for _ in 0..trials {
        if faults.is_empty() || theory.context.budget.is_spent() {
            break;
        }
        let (rule, binding) = dice.pick(&faults)?;
        let places = places(rule, binding, &model);
        let &(id, property) = dice.pick(&places)?;
        let others = places
            .iter()
            .filter_map(|&(id, property)| model.get(id, property).cloned())
            .collect_vec();
        let seeds = seeds.get_or_insert_with(|| constants(theory, witnesses));
        let source = if dice.below(2) == 0 && !others.is_empty() {
            &others
        } else {
            &*seeds
        };
        let (old, new) = (
            model.get(id, property).cloned(),
            dice.pick(source)
                .cloned()
                .and_then(|value| vary(&mut dice, value, seeds)),
        );
        // Values that are equal are mostly meant to be, and change together.
        let mut trial = model.clone();
        if old.is_some() && new.is_some() && dice.below(2) == 0 {
            trial
                .values
                .iter_mut()
                .flatten()
                .filter(|(_, value)| Some(value) == old.as_ref())
                .zip(new.iter().cycle())
                .for_each(|(slot, new)| slot.1 = new.clone());
        }
        trial.set(id, property, new);
        trial.settle_types(theory.context.vocabulary);
        let (trial_faults, trial_score) = assess(theory, active, witnesses, &trial);
        if trial_score <= score || dice.below(200) == 0 {
            (model, faults, score) = (trial, trial_faults, trial_score);
        }
    }
    model.is_model(theory, active, witnesses).then_some(model)
}

/// The matches at which something is wrong, and how many of their conjuncts are.
fn assess<'a>(
    theory: &Theory<'a>,
    active: Active,
    witnesses: &[Witness<'a>],
    model: &Interpretation,
) -> (Vec<(&'a Compiled, Vec<Id>)>, usize) {
    let (evaluator, mut faults, mut score) = (model.evaluator(theory.context), Vec::new(), 0);
    let failing = |formula: &Formula, binding: &[Id]| {
        formula
            .conjuncts()
            .iter()
            .filter(|part| !evaluator.holds(part, &mut binding.to_vec()))
            .count()
    };
    for (witness, binding) in witnesses.iter().zip(&model.witnesses) {
        if !evaluator.meets(witness, &mut binding.clone()) || evaluator.take_undefined() {
            score += 1 + failing(&witness.rule.premise, binding);
            faults.push((witness.rule, binding.clone()));
        }
    }
    let _ = evaluator.each_violation(theory, active, &|_| false, &mut |rule, binding| {
        score += failing(&theory.rule(rule).requirement, binding);
        faults.push((theory.rule(rule), binding.to_vec()));
        ControlFlow::Continue(())
    });
    (faults, score + usize::from(evaluator.take_undefined()))
}

/// The values that `rule` reads at `binding`, and those that its targets may read.
fn places(rule: &Compiled, binding: &[Id], model: &Interpretation) -> Vec<Place> {
    let mut places = Vec::new();
    for part in [&rule.inline, &rule.premise, &rule.requirement]
        .into_iter()
        .flat_map(Formula::parts)
    {
        match part {
            Part::Term(&Term::Property(var, property)) if rule.read.contains(&var) => {
                places.push((binding[var.0], property))
            }
            Part::Term(&Term::Property(_, property)) => {
                places.extend(
                    (0..model.values.len() as u32)
                        .map(|at| (Id(at), property))
                        .filter(|&(id, _)| model.get(id, property).is_some()),
                );
            }
            _ => {}
        }
    }
    places
}

/// Values to start from: a few plain ones, and every constant in the rules, those inside opaque SQL included.
fn constants(theory: &Theory, witnesses: &[Witness]) -> Vec<Value> {
    let mut values = vec![
        Value::Integer(0),
        Value::Integer(1),
        Value::Text("a".into()),
        Value::Text("a b c d".into()),
        Value::Boolean(true),
    ];
    values.extend(
        theory
            .context
            .vocabulary
            .has_lists
            .then_some(Value::List(0.0)),
    );
    let rules = theory
        .rules
        .iter()
        .copied()
        .chain(witnesses.iter().map(|witness| witness.rule));
    for rule in rules
        .filter(|rule| !rule.functions.is_empty() || theory.rules.len() < 100)
        .map(|rule| &rule.rule)
    {
        for expr in rule.expressions() {
            let texts = match &expr.kind {
                Kind::Text(text) => vec![text.clone()],
                Kind::Sql(template, _) => template
                    .fill(|_| String::new())
                    .split('\'')
                    .skip(1)
                    .step_by(2)
                    .map(String::from)
                    .collect(),
                _ => vec![],
            };
            // Also as a text that the pattern of a `LIKE` or of a simple regular expression accepts.
            let accepted = iproduct!(&texts, ["", "a"]).map(|(text, any)| {
                text.replace(".*", any)
                    .replace('%', any)
                    .replace('_', "a")
                    .replace(['^', '$', '\\'], "")
            });
            values.extend(
                texts
                    .iter()
                    .cloned()
                    .chain(accepted)
                    .map(|text| Value::Text(text.into())),
            );
            values.extend(
                expr.is_constant()
                    .then(|| theory.context.functions.constant(expr))
                    .flatten(),
            );
        }
    }
    values.into_iter().unique().collect()
}

/// `value`, or one near it.
fn vary(dice: &mut Dice, value: Value, seeds: &[Value]) -> Option<Value> {
    let numbers = seeds.iter().filter_map(Value::as_f64).collect_vec();
    let size = *dice.pick(&numbers)?;
    let step = *dice.pick(&[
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
    ])? * *dice.pick(&[1.0, -1.0])?;
    let count = (size.abs().min(60.0) as usize + dice.below(3)).saturating_sub(1) * dice.below(2)
        + dice.below(2);
    let letter = char::from(b'b' + dice.below(24) as u8);
    let other = dice
        .pick(seeds)
        .filter(|other| other.sort() == Sort::Text)
        .and_then(|other| other.scalar().try_as_str().flatten().map(String::from));
    Some(match value {
        _ if dice.below(30) == 0 => return None,
        Value::Integer(integer) if step.fract() == 0.0 => {
            Value::Integer(integer.saturating_add(step as i64))
        }
        Value::Integer(_) | Value::Float(_) => {
            let moved = value.as_f64()? + step;
            Value::number(
                *dice
                    .pick(&[
                        moved,
                        moved,
                        moved,
                        moved,
                        moved / size,
                        moved * size,
                        moved.next_up(),
                        moved.next_down(),
                    ])
                    .filter(|number| number.is_finite())?,
            )
        }
        Value::List(only) => Value::List(only + step),
        Value::Instant(instant) => {
            Value::Instant(instant.saturating_add((step * DAY as f64) as i64))
        }
        Value::Time(time) => {
            Value::Time(time.saturating_add((step * 3_600e6) as i64).rem_euclid(DAY))
        }
        Value::Boolean(_) => Value::Boolean(dice.below(2) == 0),
        Value::Text(text) => Value::Text(
            match dice.below(10) {
                0 | 1 => text.to_string(),
                2 | 3 => text
                    .chars()
                    .chain(std::iter::repeat_n(letter, count))
                    .collect(),
                4 => text
                    .chars()
                    .enumerate()
                    .map(|(at, c)| if at < count { letter } else { c })
                    .collect(),
                5 => text.chars().skip(count).collect(),
                6 => format!("{text} {letter}{}", dice.below(10)),
                7 => text.split_whitespace().skip(1).join(" "),
                8 => format!("{text}{}", other.unwrap_or_default()),
                _ => dice
                    .pick(&[
                        text.to_uppercase(),
                        text.to_lowercase(),
                        letter.to_string().repeat(count),
                    ])?
                    .clone(),
            }
            .into(),
        ),
    })
}
