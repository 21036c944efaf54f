//! Rules and graphs over so few labels and values that the rules bear on each other, and graphs can be enumerated.

use itertools::{Itertools, iproduct};

use super::Dice;
use super::graph::{Element, Graph, Value};
use super::rule::{Condition, Mention, Query, Rule, Step, Term, Var};

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Level {
    Ged,
    /// Order, disjunction, negation, either-direction edges and differences.
    Choices,
    Exists,
    /// Also counts, paths and tests of labels.
    Counts,
}

fn term(dice: &mut Dice, vars: &[Var]) -> Term {
    Term::Property(dice.pick(vars), dice.pick(&["n", "n", "m"]))
}

fn literal(dice: &mut Dice, vars: &[Var], level: Level, depth: usize) -> Condition {
    let op = if level == Level::Ged {
        "="
    } else {
        dice.pick(&["=", "=", "<>", "<", "<="])
    };
    let constant = dice.pick(&[
        Value::Number(0.0),
        Value::Number(0.0),
        Value::Number(1.0),
        Value::Number(1.0),
        Value::Text("a".into()),
    ]);
    let (a, b) = (term(dice, vars), term(dice, vars));
    let inner = |dice: &mut Dice| Box::new(literal(dice, vars, level, depth + 1));
    match dice.below(if level == Level::Ged || depth > 1 {
        9
    } else {
        14
    }) {
        0..=3 => Condition::Compare(a, op, Term::Constant(constant)),
        4..=5 => Condition::Compare(a, op, b),
        6 => Condition::Same(dice.pick(vars), dice.pick(vars)),
        7 => Condition::Not(Box::new(Condition::IsNull(a))),
        8 if depth < 2 => Condition::And(inner(dice), inner(dice)),
        8 => Condition::Compare(a, op, b),
        9..=10 => Condition::Or(inner(dice), inner(dice)),
        11 => Condition::Not(inner(dice)),
        12 => Condition::IsNull(a),
        _ => Condition::Compare(
            Term::Call("abs", a.into(), b.into()),
            dice.pick(&["<=", ">"]),
            Term::Constant(Value::Number(0.5)),
        ),
    }
}

fn query(dice: &mut Dice, pool: &[&str], outer: &[Var], level: Level) -> (Query, Vec<Var>) {
    let (mut vars, mut steps) = (outer.to_vec(), Vec::new());
    let mut node = |dice: &mut Dice| {
        let var = dice.pick(pool).to_string();
        let is_new = !vars.contains(&var);
        vars.extend(is_new.then(|| var.clone()));
        let labels = match dice.below(if level == Level::Ged { 7 } else { 8 }) {
            0..=2 if is_new => vec![vec!["A"]],
            3 if is_new => vec![vec!["B"]],
            7 if is_new => vec![vec!["A"], vec!["B"]],
            _ => vec![],
        };
        Mention {
            var,
            labels,
            ..Mention::default()
        }
    };
    for at in 0..1 + dice.below(2) {
        let edge = Mention {
            var: format!("_r{}{at}", outer.len()),
            labels: vec![vec!["e"]],
            lengths: (level == Level::Counts && dice.chance(0.3)).then(|| {
                dice.pick(&[
                    (0, Some(1)),
                    (1, Some(2)),
                    (2, Some(2)),
                    (2, Some(2)),
                    (1, Some(2)),
                    (1, None),
                ])
            }),
            ..Mention::default()
        };
        steps.push(Step {
            from: node(dice),
            to: dice
                .chance(0.55)
                .then(|| (edge, level == Level::Ged || dice.chance(0.8), node(dice))),
        });
    }
    let different_nodes = level > Level::Ged && outer.is_empty() && dice.chance(0.15);
    (
        Query {
            steps,
            different_nodes,
            condition: dice.chance(0.45).then(|| literal(dice, &vars, level, 0)),
        },
        vars,
    )
}

pub fn rule(dice: &mut Dice, level: Level) -> Rule {
    let (mut pattern, vars) = query(dice, &["x", "y", "z"], &[], level);
    let exists = |dice: &mut Dice| {
        let pool = [&vars[0], &vars[vars.len() - 1], "u", "v"];
        let target = Box::new(query(dice, &pool, &vars, level).0);
        if level < Level::Counts || dice.chance(0.3) {
            return Condition::Exists(target);
        }
        if dice.chance(0.2) {
            return Condition::HasLabel(dice.pick(&vars), dice.pick(&["A", "B"]));
        }
        let bound = Term::Constant(Value::Number(dice.pick(&[0.0, 1.0, 1.0, 2.0])));
        Condition::Compare(
            Term::Count(target),
            dice.pick(&["=", "<=", "<", ">=", ">"]),
            bound,
        )
    };
    let requirement = match dice.below(12) {
        0 => Condition::False,
        1..=5 if level >= Level::Exists => exists(dice),
        6 if level >= Level::Exists => Condition::Not(Box::new(exists(dice))),
        7 if level >= Level::Exists => Condition::Or(
            Box::new(exists(dice)),
            Box::new(literal(dice, &vars, level, 1)),
        ),
        _ => literal(dice, &vars, level, 0),
    };
    if level >= Level::Exists && dice.chance(0.1) {
        pattern.condition = Some(exists(dice));
    }
    Rule {
        query: pattern,
        requirement,
    }
}

/// Every graph of one or two nodes by labels, edges and `n`, with `m` at random; and some of three nodes.
pub fn graphs() -> Vec<Graph> {
    let mut dice = Dice::new(0);
    let values = [
        None,
        Some(Value::Number(0.0)),
        Some(Value::Number(0.5)),
        Some(Value::Number(1.0)),
        Some(Value::Text("a".into())),
    ];
    let kinds = iproduct!(["A", "B"], values.clone()).collect_vec();
    let mut shapes = Vec::new();
    for size in [1, 1, 1, 1, 2] {
        shapes.extend(iproduct!(
            std::iter::repeat_n(kinds.clone(), size).multi_cartesian_product(),
            0..1 << (size * size)
        ));
    }
    shapes.extend((0..300).map(|_| {
        (
            (0..3).map(|_| dice.pick(&kinds)).collect(),
            dice.below(512) & dice.below(512),
        )
    }));
    let element = |label: &str, properties, ends| Element {
        table: String::new(),
        key: String::new(),
        labels: vec![label.into()],
        properties,
        ends,
    };
    let graph = |(nodes, edges): (Vec<(&str, Option<Value>)>, usize)| {
        let pairs = iproduct!(0..nodes.len(), 0..nodes.len())
            .enumerate()
            .filter(|(bit, _)| edges >> bit & 1 == 1);
        let edges = pairs
            .map(|(_, ends)| element("e", Default::default(), Some(ends)))
            .collect();
        let node = |(label, n): (&str, Option<Value>)| {
            let properties = [("n", n), ("m", dice.pick(&values))]
                .into_iter()
                .filter_map(|(name, value)| Some((name.to_string(), value?)));
            element(label, properties.collect(), None)
        };
        Graph {
            nodes: nodes.into_iter().map(node).collect(),
            edges,
            ..Graph::default()
        }
    };
    shapes.into_iter().map(graph).collect()
}
