//! Random rules over the whole language.

use std::fmt::{self, Display};

use itertools::Itertools;

use super::Dice;
use super::graph::{TEXTS, Value};

/// Variables whose names start with `_` are written anonymous. Edge variables have an `r` in their names.
pub type Var = String;

/// How much of the language a random rule may use.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Forms {
    /// Single edges, and `EXISTS`.
    Plain,
    /// Also counts, aggregates, short paths, tests of labels and subqueries: all that stock plans can run.
    Stock,
    /// Also paths of any length.
    All,
}

#[derive(Clone, Debug, Default)]
pub struct Mention {
    pub var: Var,
    pub labels: Vec<Vec<&'static str>>,
    /// The element must not have those labels.
    pub is_negated: bool,
    pub n: Option<f64>,
    /// For the edges of a path: how many there may be.
    pub lengths: Option<Lengths>,
    /// Also for those: what `n` must be above.
    pub n_above: Option<f64>,
}

/// The least and the most.
pub type Lengths = (usize, Option<usize>);

#[derive(Clone, Debug)]
pub struct Step {
    pub from: Mention,
    /// The edge, whether it has a direction, and the other node.
    pub to: Option<(Mention, bool, Mention)>,
}

#[derive(Clone, Debug)]
pub struct Query {
    pub steps: Vec<Step>,
    pub different_nodes: bool,
    pub condition: Option<Condition>,
}

#[derive(Clone, Debug)]
pub enum Term {
    Constant(Value),
    Property(Var, &'static str),
    Call(&'static str, Box<Term>, Box<Term>),
    Count(Box<Query>),
    /// `VALUE { query RETURN function([DISTINCT] term) }`.
    Aggregate(Box<Query>, &'static str, bool, Box<Term>),
    /// `VALUE { query RETURN count(DISTINCT var) }`.
    Elements(Box<Query>, Var),
    /// `(SELECT max(n) FROM ta)`.
    Greatest,
}

#[derive(Clone, Debug)]
pub enum Condition {
    False,
    Compare(Term, &'static str, Term),
    IsNull(Term),
    In(Term, Vec<Value>),
    Same(Var, Var),
    Exists(Box<Query>),
    Not(Box<Condition>),
    And(Box<Condition>, Box<Condition>),
    Or(Box<Condition>, Box<Condition>),
    /// `CASE WHEN a THEN b ELSE FALSE END`.
    Case(Box<Condition>, Box<Condition>),
    HasLabel(Var, &'static str),
    /// `term IN (SELECT n FROM ta WHERE id < ...)`.
    InTable(Term, usize),
    /// `quantifier(l IN labels(var) WHERE l < text OR condition)`.
    Quantified(&'static str, Var, &'static str, Box<Condition>),
}

#[derive(Clone, Debug)]
pub struct Rule {
    pub query: Query,
    pub requirement: Condition,
}

pub fn is_edge(var: &str) -> bool {
    var.contains('r')
}

struct Maker<'a> {
    dice: &'a mut Dice,
    visible: Vec<Var>,
    made: usize,
    forms: Forms,
}

impl Rule {
    pub fn random(dice: &mut Dice) -> Self {
        Self::with_forms(dice, Forms::Plain)
    }

    pub fn with_forms(dice: &mut Dice, forms: Forms) -> Self {
        let mut maker = Maker {
            dice,
            visible: vec![],
            made: 0,
            forms,
        };
        let query = maker.query(0);
        let requirement = match maker.dice.below(10) {
            0 => Condition::False,
            1..=3 => maker.exists(0),
            _ => maker.condition(0, 0),
        };
        Rule { query, requirement }
    }
}

impl Maker<'_> {
    fn named(&mut self, edge: bool) -> Option<Var> {
        let fitting = self
            .visible
            .iter()
            .filter(|var| is_edge(var) == edge)
            .cloned()
            .collect_vec();
        (!fitting.is_empty()).then(|| self.dice.pick(&fitting))
    }

    fn mention(&mut self, edge: bool, reuse: f64) -> Mention {
        let var = self
            .named(edge)
            .filter(|_| self.dice.chance(reuse))
            .unwrap_or_else(|| {
                self.made += 1;
                let is_anonymous = self.dice.chance(if edge { 0.65 } else { 0.2 });
                let var = format!(
                    "{}{}{}",
                    if is_anonymous { "_" } else { "" },
                    if edge { "r" } else { "x" },
                    self.made
                );
                self.visible.extend((!is_anonymous).then(|| var.clone()));
                var
            });
        let labels = match (edge, self.dice.below(12)) {
            (true, 0..=3) => vec![vec!["e"]],
            (true, 4) => vec![vec!["f"]],
            (true, 5) => vec![vec!["e"], vec!["f"]],
            (false, 0..=2) => vec![vec!["A"]],
            (false, 3) => vec![vec![self.dice.pick(&["B", "C", "Absent"])]],
            (false, 4) => self.dice.pick(&[
                vec![vec!["A"], vec!["B"]],
                vec![vec!["A", "C"]],
                vec![vec!["B"], vec!["A", "C"]],
            ]),
            _ => vec![],
        };
        Mention {
            var,
            is_negated: !labels.is_empty() && self.goes_further(0.1),
            labels,
            n: self.dice.chance(0.03).then_some(1.0),
            ..Mention::default()
        }
    }

    /// Whether to use one of the forms that are not plain, if any may be used.
    fn goes_further(&mut self, chance: f64) -> bool {
        self.forms > Forms::Plain && self.dice.chance(chance)
    }

    fn edge_or_path(&mut self) -> Mention {
        if !self.goes_further(0.3) {
            return self.mention(true, 0.1);
        }
        let outer = self.visible.len();
        let edge = self.mention(true, 0.0);
        self.visible.truncate(outer);
        let least = self.dice.pick(&[0, 1, 1, 1, 2, 3]);
        let is_bounded = self.forms == Forms::Stock || self.dice.chance(0.4);
        Mention {
            lengths: Some((least, is_bounded.then(|| least + self.dice.below(2)))),
            n_above: (!edge.var.starts_with('_')).then_some(0.0),
            ..edge
        }
    }

    fn aggregate(&mut self, nesting: usize) -> Term {
        let outer = self.visible.len();
        let query = Box::new(self.query(nesting + 1));
        let function = self.dice.pick(&["sum", "min", "max", "count"]);
        let [value, _] = self.terms("n");
        let is_edge = self.dice.chance(0.3);
        let term = match (self.dice.below(5), self.named(is_edge)) {
            (0..=1, _) => Term::Count(query),
            (2, Some(var)) => Term::Elements(query, var),
            _ => Term::Aggregate(query, function, self.dice.chance(0.2), Box::new(value)),
        };
        self.visible.truncate(outer);
        term
    }

    fn further_condition(&mut self, nesting: usize, depth: usize) -> Condition {
        let op = self.dice.pick(&["=", "<>", "<", "<=", ">", ">="]);
        let [value, _] = self.terms("n");
        let is_edge = self.dice.chance(0.3);
        match (self.dice.below(12), self.named(is_edge)) {
            (0..=4, _) if nesting < 2 => {
                let bound = Term::Constant(Value::Number(self.dice.below(4) as f64));
                let other = self.dice.pick(&[bound.clone(), bound, value]);
                Condition::Compare(self.aggregate(nesting), op, other)
            }
            (5, _) if nesting < 2 => Condition::InTable(self.aggregate(nesting), 3),
            (6..=7, Some(var)) if is_edge => Condition::HasLabel(var, "e"),
            (6..=7, Some(var)) => Condition::HasLabel(var, self.dice.pick(&["A", "C"])),
            (8..=9, Some(var)) if depth < 2 => Condition::Quantified(
                self.dice.pick(&["all", "any", "none", "single"]),
                var,
                self.dice.pick(&["B", "C", "f"]),
                Box::new(self.condition(nesting + 1, depth + 1)),
            ),
            (10, _) => Condition::Compare(value, op, Term::Greatest),
            _ => Condition::InTable(value, self.dice.below(4)),
        }
    }

    fn query(&mut self, nesting: usize) -> Query {
        let mut steps = Vec::new();
        let is_pair = nesting == 0 && self.dice.chance(0.3);
        for _ in 0..if is_pair {
            2
        } else {
            1 + self.dice.below(if nesting == 0 { 3 } else { 2 })
        } {
            let from = self.mention(false, if is_pair { 0.0 } else { 0.8 });
            let has_edge = self.dice.chance(if is_pair { 0.15 } else { 0.8 });
            let to = has_edge.then(|| {
                (
                    self.edge_or_path(),
                    self.dice.chance(0.7),
                    self.mention(false, 0.25),
                )
            });
            steps.push(Step { from, to });
        }
        let condition = (is_pair || self.dice.chance(0.5)).then(|| self.condition(nesting, 0));
        Query {
            steps,
            different_nodes: nesting == 0 && self.dice.chance(0.15),
            condition,
        }
    }

    fn exists(&mut self, nesting: usize) -> Condition {
        let outer = self.visible.len();
        let query = self.query(nesting + 1);
        self.visible.truncate(outer);
        Condition::Exists(Box::new(query))
    }

    fn value(&mut self, property: &str) -> Value {
        match property == "s" || property == "m" && self.dice.chance(0.5) {
            true => Value::Text(self.dice.pick(&TEXTS).into()),
            false => Value::Number(self.dice.pick(&[0.0, 0.5, 1.0, 1.0, 2.0])),
        }
    }

    /// Two terms, of different variables where there are two.
    fn terms(&mut self, property: &'static str) -> [Term; 2] {
        let mut vars = self
            .visible
            .iter()
            .filter(|var| property == "n" || !is_edge(var))
            .cloned()
            .collect_vec();
        self.dice.shuffle(&mut vars);
        [0, 1].map(|at| match vars.get(at % vars.len().max(1)) {
            Some(var) => Term::Property(var.clone(), property),
            None => Term::Constant(self.value(if property == "m" { "s" } else { property })),
        })
    }

    fn condition(&mut self, nesting: usize, depth: usize) -> Condition {
        if self.goes_further(0.45) {
            return self.further_condition(nesting, depth);
        }
        let op = self.dice.pick(&["=", "=", "=", "<>", "<", "<=", ">", ">="]);
        let property = self.dice.pick(&["n", "n", "s", "s", "m", "f"]);
        let [a, b] = self.terms(property);
        let inner = |maker: &mut Self| Box::new(maker.condition(nesting, depth + 1));
        match self.dice.below(if depth < 2 { 22 } else { 14 }) {
            0..=3 => Condition::Compare(a, op, b),
            4 => Condition::Compare(a, op, Term::Constant(self.value(property))),
            5 => Condition::IsNull(a),
            6 => Condition::In(a, vec![self.value(property), self.value(property)]),
            7..=8 => {
                let edge = self.dice.chance(0.2);
                self.named(edge)
                    .zip(self.named(edge))
                    .map_or(Condition::Compare(a, "=", b), |(a, b)| {
                        Condition::Same(a, b)
                    })
            }
            9..=12 => {
                let (function, property, thresholds) = self.dice.pick(&[
                    ("edit_distance", "s", [0.0, 1.0, 2.0]),
                    ("edit_distance", "m", [1.0, 1.5, 3.0]),
                    ("jaccard_distance", "s", [0.0, 0.5, 0.7]),
                    ("abs", "n", [0.0, 1.0, 0.5]),
                    ("abs", "f", [0.0, 0.5, 1.0]),
                    ("haversine_km", "n", [0.0, 120.0, 170.0]),
                ]);
                let [a, b] = self.terms(property).map(Box::new);
                let op = self.dice.pick(&["<=", "<=", "<", ">", ">="]);
                Condition::Compare(
                    Term::Call(function, a, b),
                    op,
                    Term::Constant(Value::Number(self.dice.pick(&thresholds))),
                )
            }
            13..=14 if nesting < 2 => self.exists(nesting),
            13..=14 => Condition::Compare(a, op, b),
            15..=16 => Condition::Not(inner(self)),
            17..=18 => Condition::And(inner(self), inner(self)),
            19..=20 => Condition::Or(inner(self), inner(self)),
            _ => Condition::Case(inner(self), inner(self)),
        }
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Number(number) => write!(f, "{number}"),
            Value::Text(text) => write!(f, "'{text}'"),
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Term::Constant(value) => write!(f, "{value}"),
            Term::Property(var, name) => write!(f, "{var}.{name}"),
            Term::Call("abs", a, b) => write!(f, "abs({a} - {b})"),
            Term::Call("haversine_km", a, b) => write!(f, "haversine_km({a}, 0, {b}, 0)"),
            Term::Call(function, a, b) => write!(f, "{function}({a}, {b})"),
            Term::Count(query) => write!(f, "COUNT {{ {query} }}"),
            Term::Aggregate(query, function, is_distinct, term) => {
                let distinct = if *is_distinct { "DISTINCT " } else { "" };
                write!(f, "VALUE {{ {query} RETURN {function}({distinct}{term}) }}")
            }
            Term::Elements(query, var) => {
                write!(f, "VALUE {{ {query} RETURN count(DISTINCT {var}) }}")
            }
            Term::Greatest => write!(f, "(SELECT max(n) FROM ta)"),
        }
    }
}

impl Display for Mention {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = if self.var.starts_with('_') {
            ""
        } else {
            &self.var
        };
        let colon = if self.labels.is_empty() { "" } else { ":" };
        let labels = self.labels.iter().map(|all| all.join("&")).join("|");
        match self.is_negated {
            true => write!(f, "{name}:!({labels})")?,
            false => write!(f, "{name}{colon}{labels}")?,
        }
        self.n.iter().try_for_each(|n| write!(f, " {{n: {n}}}"))?;
        self.n_above
            .iter()
            .try_for_each(|n| write!(f, " WHERE {name}.n > {n}"))
    }
}

fn quantifier(edge: &Mention) -> String {
    match edge.lengths {
        None => String::new(),
        Some((least, most)) => format!("{{{least},{}}}", most.iter().join("")),
    }
}

impl Display for Query {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let step = |Step { from, to }: &Step| match to {
            Some((edge, directed, to)) => format!(
                "({from})-[{edge}]-{}{}({to})",
                if *directed { ">" } else { "" },
                quantifier(edge)
            ),
            None => format!("({from})"),
        };
        write!(
            f,
            "{}{}",
            if self.different_nodes {
                "DIFFERENT NODES "
            } else {
                ""
            },
            self.steps.iter().map(step).join(", ")
        )?;
        self.condition
            .iter()
            .try_for_each(|condition| write!(f, " WHERE {condition}"))
    }
}

impl Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Condition::False => write!(f, "FALSE"),
            Condition::Compare(a, op, b) => write!(f, "{a} {op} {b}"),
            Condition::IsNull(term) => write!(f, "{term} IS NULL"),
            Condition::In(term, list) => write!(f, "{term} IN ({})", list.iter().join(", ")),
            Condition::Same(a, b) => write!(f, "{a} = {b}"),
            Condition::Exists(query) => write!(f, "EXISTS {{ {query} }}"),
            Condition::Not(inner) => write!(f, "NOT ({inner})"),
            Condition::And(a, b) => write!(f, "({a} AND {b})"),
            Condition::Or(a, b) => write!(f, "({a} OR {b})"),
            Condition::Case(when, then) => write!(f, "CASE WHEN {when} THEN {then} ELSE FALSE END"),
            Condition::HasLabel(var, label) => write!(f, "{var}:{label}"),
            Condition::InTable(term, ids) => {
                write!(f, "{term} IN (SELECT n FROM ta WHERE id < {ids})")
            }
            Condition::Quantified(quantifier, var, text, other) => {
                write!(
                    f,
                    "{quantifier}(l IN labels({var}) WHERE l < '{text}' OR {other})"
                )
            }
        }
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MATCH {} REQUIRE {}", self.query, self.requirement)
    }
}
