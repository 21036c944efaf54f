//! Puts a rule in the forms that reasoning and the chase know: single edges, plain labels and `EXISTS`.
//!
//! | written | reduced |
//! |---|---|
//! | `COUNT { p } >= 2` | `EXISTS { p, p' WHERE` some element of `p` is not its twin in `p'` `}` |
//! | `COUNT { p } <= 1` | `NOT` that |
//! | `EXISTS { (a)->{1,2}(b) }` | `EXISTS { (a)->(b) } OR EXISTS { (a)->()->(b) }` |
//! | `v:A`, `(v:!A)` | `EXISTS { (v:A) }`, and `NOT` that |
//! | `$name` | its value |
//!
//! Each reduced form has the same value as the written one, on every graph.

use itertools::Itertools;

use super::{
    Aggregate, Comparison, Direction, Element, Expr, Kind, LabelFormula, Lookup, Mention, Path,
    Query, Repeat, Rule, Step, Twins, VarId, Variable, Variables,
};
use crate::common::name::Name;
use crate::common::parameters::{Constant, Parameters};

/// A count is compared with at most so many copies of its pattern.
const MOST_COPIES: u64 = 4;
const MOST_EDGES_IN_A_PATH: u32 = 8;
/// A reduced rule has at most so many nodes and edges.
const MOST_VARIABLES: usize = 250;

/// What a rule has that cannot be reduced, in words.
pub(crate) type Obstacle = String;
type Reduced<T> = Result<T, Obstacle>;

/// `rule` in the plain forms alone.
pub(crate) fn whole(rule: &Rule, parameters: &Parameters) -> Reduced<Rule> {
    let mut reducer = Reducer::inside(rule, parameters);
    let query = reducer.outermost(rule.query.clone())?;
    let mut requirement = rule.requirement.clone();
    reducer.expr(&mut requirement)?;
    Ok(Rule {
        variables: reducer.variables,
        query,
        requirement,
        shown: vec![],
        ..rule.clone()
    })
}

/// Rules that together say what `rule` says, and whose requirements name a fix wherever reducing can give one.
pub(crate) fn for_chase(rule: &Rule, parameters: &Parameters) -> Vec<Rule> {
    let requiring = |requirement: Expr| Rule {
        requirement,
        ..rule.clone()
    };
    let mut rules = Vec::new();
    for conjunct in rule.requirement.conjuncts() {
        match CountBounds::of(conjunct, parameters) {
            Some(bounds) if bounds.least <= 1 && bounds.beyond.is_none_or(|count| count == 2) => {
                if bounds.least == 1 {
                    let exists = Kind::Exists(Box::new(bounds.query.clone()));
                    rules.push(requiring(Expr::new(exists)));
                }
                rules.extend(bounds.beyond.and_then(|_| as_key(rule, bounds.query)));
            }
            _ => rules.push(requiring(conjunct.clone())),
        }
    }
    for rule in &mut rules {
        let mut reducer = Reducer::inside(rule, parameters);
        let mut requirement = rule.requirement.clone();
        let has_long_target = requirement.as_exists().is_some_and(Query::has_repeats);
        if has_long_target
            && reducer.expr(&mut requirement).is_ok()
            && requirement.as_exists().is_some()
        {
            (rule.variables, rule.requirement) = (reducer.variables, requirement);
        }
    }
    rules
}

/// `REQUIRE COUNT { counted } <= 1` as a key: any two bindings are one. `None` if there cannot be two.
fn as_key(rule: &Rule, counted: &Query) -> Option<Rule> {
    let mut variables = rule.variables.clone();
    let outer = rule.query.variables().collect_vec();
    let new = counted.variables().filter(|var| !outer.contains(var));
    let new = new.collect_vec();
    // A chase learns only the named elements of a violation.
    new.iter().for_each(|&var| variables.christen(var));
    let mut twins = Twins::new(&mut variables, outer);
    let copy = twins.query(counted);
    let same = new.iter().map(|&var| Expr::same(var, twins.of(var)));
    Some(Rule {
        requirement: Expr::all(same.collect())?,
        query: rule.query.clone().beside(counted.clone()).beside(copy),
        variables,
        ..rule.clone()
    })
}

/// A comparison that is true where `least <= COUNT { query } < beyond`.
struct CountBounds<'e> {
    query: &'e Query,
    least: u64,
    beyond: Option<u64>,
}

impl<'e> CountBounds<'e> {
    fn of(expr: &'e Expr, parameters: &Parameters) -> Option<Self> {
        let Kind::Compare(op, left, right) = &expr.kind else {
            return None;
        };
        let (query, op, bound) = match (left.as_count(), right.as_count()) {
            (Some(query), None) => (query, *op, right),
            (None, Some(query)) => (query, op.mirrored(), left),
            _ => return None,
        };
        let bound = match &bound.kind {
            Kind::Lookup(Lookup::Parameter(name), _) => parameter(name, parameters).ok()?,
            other => other.clone(),
        };
        let Kind::Number(digits) = bound else {
            return None;
        };
        let number = u64::from(digits.parse::<u32>().ok()?);
        let (least, beyond) = match op {
            Comparison::Eq => (number, Some(number + 1)),
            Comparison::Lt => (0, Some(number)),
            Comparison::Le => (0, Some(number + 1)),
            Comparison::Gt => (number + 1, None),
            Comparison::Ge => (number, None),
            Comparison::Ne if number == 0 => (1, None),
            Comparison::Ne => return None,
        };
        Some(Self {
            query,
            least,
            beyond,
        })
    }
}

fn parameter(name: &Name, parameters: &Parameters) -> Reduced<Kind> {
    match parameters.find(&name.text).map(|value| value.as_constant()) {
        Some(Some(Constant::Number(digits))) => Ok(Kind::Number(digits)),
        Some(Some(Constant::Text(text))) => Ok(Kind::Text(text)),
        Some(Some(Constant::Bool(value))) => Ok(Kind::Bool(value)),
        Some(None) => Err(format!("the parameter `${name}`, given its type")),
        None => Err(format!("the parameter `${name}`, which has no value")),
    }
}

/// The disjunction of at least one condition.
fn any(mut conditions: Vec<Expr>) -> Expr {
    match conditions.len() {
        1 => conditions.remove(0),
        _ => Expr::new(Kind::Or(conditions)),
    }
}

fn exists(query: Query) -> Expr {
    Expr::new(Kind::Exists(Box::new(query)))
}

/// Where the first path of variable length stands in a pattern: its path and its step.
fn first_repeat(query: &Query) -> Option<(usize, usize)> {
    query.paths.iter().enumerate().find_map(|(at, path)| {
        let step = path.steps.iter().position(|step| step.repeat.is_some())?;
        Some((at, step))
    })
}

/// Takes a step out of its path, which falls in two. Returns the node before the step, and the step.
fn cut(query: &mut Query, (path, step): (usize, usize)) -> (VarId, Step) {
    let path = &mut query.paths[path];
    let mut steps = path.steps.split_off(step);
    let before = path.steps.last().map_or(&path.start, |last| &last.node).var;
    let step = steps.remove(0);
    let start = step.node.clone();
    query.paths.push(Path { start, steps });
    (before, step)
}

fn lengths(repeat: &Repeat) -> Reduced<std::ops::RangeInclusive<u32>> {
    match repeat.lengths.most {
        Some(most) if most <= MOST_EDGES_IN_A_PATH => Ok(repeat.lengths.least..=most),
        _ => Err(format!("a path of more than {MOST_EDGES_IN_A_PATH} edges")),
    }
}

struct Reducer<'a> {
    variables: Variables,
    parameters: &'a Parameters,
    /// The variables of the patterns around the expression at hand.
    visible: Vec<VarId>,
}

impl<'a> Reducer<'a> {
    fn inside(rule: &Rule, parameters: &'a Parameters) -> Self {
        Self {
            variables: rule.variables.clone(),
            parameters,
            visible: rule.query.variables().collect(),
        }
    }

    /// The `MATCH`. It cannot be split into alternatives, so a choice of lengths becomes a condition of the pattern.
    fn outermost(&mut self, mut query: Query) -> Reduced<Query> {
        while let Some(place) = first_repeat(&query) {
            let repeat = query.paths[place.0].steps[place.1].repeat.as_ref();
            let lengths = lengths(repeat.expect("the step is repeated"))?;
            if lengths.start() == lengths.end() && !query.different_nodes {
                query = self.with_length(query, place, *lengths.start());
                continue;
            }
            let (before, mut step) = cut(&mut query, place);
            step.node = Mention::of(step.node.var);
            let path = Path {
                start: Mention::of(before),
                steps: vec![step],
            };
            query
                .implied
                .push(exists(Query::new(vec![path], false, None)));
        }
        self.visible = query.variables().collect();
        self.conditions(&mut query)?;
        Ok(query)
    }

    #[deny(clippy::wildcard_enum_match_arm)]
    fn expr(&mut self, expr: &mut Expr) -> Reduced<()> {
        if let Some(reduced) = self.compared_count(expr)? {
            *expr = reduced;
            return Ok(());
        }
        match &expr.kind {
            Kind::Exists(query) => *expr = self.exists(query)?,
            Kind::Aggregate(aggregate) => return Err(obstacle_in(aggregate)),
            Kind::Lookup(lookup, _) => *expr = self.lookup(lookup)?,
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Same(..)
            | Kind::Not(_)
            | Kind::And(_)
            | Kind::Or(_)
            | Kind::Compare(..)
            | Kind::IsNull(_)
            | Kind::In(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..) => {
                for operand in expr.operands_mut() {
                    self.expr(operand)?;
                }
            }
        }
        Ok(())
    }

    fn lookup(&mut self, lookup: &Lookup) -> Reduced<Expr> {
        let obstacle = match lookup {
            Lookup::HasLabels(var, formula) => return self.has_labels(*var, formula),
            Lookup::Parameter(name) => return parameter(name, self.parameters).map(Expr::new),
            Lookup::Element(_) => "`VALUE { ... }`",
            Lookup::Labels(_) => "`labels()`",
            Lookup::Type(_) => "`type()`",
            Lookup::HasType(_) => "a test of a type",
            Lookup::Scalar(_) | Lookup::InTable(_) => "a subquery",
            Lookup::InList | Lookup::Quantified(..) | Lookup::Item(_) => "the items of a list",
        };
        Err(obstacle.into())
    }

    fn compared_count(&mut self, expr: &Expr) -> Reduced<Option<Expr>> {
        let Some(bounds) = CountBounds::of(expr, self.parameters) else {
            return Ok(None);
        };
        let mut conditions = Vec::new();
        if bounds.least > 0 || bounds.beyond.is_none() {
            conditions.push(self.at_least(bounds.least, bounds.query)?);
        }
        if let Some(beyond) = bounds.beyond {
            conditions.push(self.at_least(beyond, bounds.query)?.negated());
        }
        Ok(Expr::all(conditions))
    }

    fn at_least(&mut self, count: u64, query: &Query) -> Reduced<Expr> {
        if count > MOST_COPIES {
            return Err(format!("a count of more than {MOST_COPIES}"));
        }
        let new = query.variables().filter(|var| !self.visible.contains(var));
        let new = new.collect_vec();
        if count > 1 && new.is_empty() {
            return Ok(Expr::new(Kind::Bool(false)));
        }
        let (mut copies, mut bindings) = (Vec::new(), Vec::new());
        for _ in 0..count {
            let mut twins = Twins::new(&mut self.variables, self.visible.clone());
            copies.push(twins.query(query));
            bindings.push(new.iter().map(|&var| twins.of(var)).collect_vec());
        }
        let Some(all_copies) = copies.into_iter().reduce(Query::beside) else {
            return Ok(Expr::new(Kind::Bool(true)));
        };
        // A directed edge fixes its ends, so two bindings that differ in those differ in the edge too.
        let is_fixed = |var: VarId| {
            let mut links = query.links().filter(|link| link.repeat.is_none());
            links.any(|link| link.directed && [link.source, link.target].contains(&var))
        };
        let telling = new.iter().positions(|&var| !is_fixed(var)).collect_vec();
        let mut differences = Vec::new();
        for [first, second] in bindings.iter().array_combinations() {
            let mut differs = Vec::new();
            for &at in &telling {
                self.variables.christen(first[at]);
                self.variables.christen(second[at]);
                differs.push(Expr::same(first[at], second[at]).negated());
            }
            differences.push(any(differs));
        }
        self.exists(&all_copies.with_conditions(differences))
    }

    /// One `EXISTS` for each choice of lengths for its paths.
    fn exists(&mut self, query: &Query) -> Reduced<Expr> {
        if self.variables.list.len() > MOST_VARIABLES {
            return Err("so many counts and paths at once".into());
        }
        let Some(place) = first_repeat(query) else {
            let (mut query, enclosing) = (query.clone(), self.visible.len());
            self.visible.extend(query.variables());
            self.conditions(&mut query)?;
            self.visible.truncate(enclosing);
            return Ok(exists(query));
        };
        let repeat = query.paths[place.0].steps[place.1].repeat.as_ref();
        let mut alternatives = Vec::new();
        for length in lengths(repeat.expect("the step is repeated"))? {
            let copy = Twins::new(&mut self.variables, self.visible.clone()).query(query);
            let unrolled = self.with_length(copy, place, length);
            alternatives.push(self.exists(&unrolled)?);
        }
        Ok(any(alternatives))
    }

    /// `query`, with so many single edges for the repeated step at `place`.
    fn with_length(&mut self, mut query: Query, place: (usize, usize), length: u32) -> Query {
        if length == 0 {
            let (before, step) = cut(&mut query, place);
            query.implied.push(Expr::same(before, step.node.var));
            return query;
        }
        let repeated = query.paths[place.0].steps.remove(place.1);
        let tests = repeated.conditions_on_each_edge();
        let mut conditions = Vec::new();
        for at in 0..length {
            let node = if at + 1 == length {
                repeated.node.clone()
            } else {
                self.anonymous_node()
            };
            let mut twins = Twins::new(&mut self.variables, []);
            let edge = Mention {
                var: twins.of(repeated.edge.var),
                ..repeated.edge.clone()
            };
            conditions.extend(tests.iter().map(|test| twins.expr(test)));
            let step = Step {
                edge,
                direction: repeated.direction,
                repeat: None,
                node,
            };
            query.paths[place.0]
                .steps
                .insert(place.1 + at as usize, step);
        }
        query.with_conditions(conditions)
    }

    /// Reduces all that a pattern of single edges asks besides them.
    fn conditions(&mut self, query: &mut Query) -> Reduced<()> {
        for condition in query.implied.iter_mut().chain(&mut query.condition) {
            self.expr(condition)?;
        }
        let mut tests = Vec::new();
        for mention in query.mentions_mut() {
            if let Some(formula) = mention.formula.take() {
                tests.push(self.has_labels(mention.var, &formula)?);
            }
        }
        query.implied.extend(tests);
        Ok(())
    }

    fn has_labels(&mut self, var: VarId, formula: &LabelFormula) -> Reduced<Expr> {
        let mut each = |parts: &[LabelFormula]| -> Reduced<Vec<Expr>> {
            parts
                .iter()
                .map(|part| self.has_labels(var, part))
                .collect()
        };
        Ok(match formula {
            LabelFormula::Any => return Err("the label `%`".into()),
            LabelFormula::And(parts) => Expr::new(Kind::And(each(parts)?)),
            LabelFormula::Or(parts) => Expr::new(Kind::Or(each(parts)?)),
            LabelFormula::Not(inner) => self.has_labels(var, inner)?.negated(),
            LabelFormula::Label(label) => {
                let path = self.path_of(Mention {
                    labels: vec![vec![label.clone()]],
                    ..Mention::of(var)
                });
                exists(Query::new(vec![path], false, None))
            }
        })
    }

    /// The shortest path that holds `mention`.
    fn path_of(&mut self, mention: Mention) -> Path {
        if self.variables[mention.var].element == Element::Node {
            return Path {
                start: mention,
                steps: vec![],
            };
        }
        let start = self.anonymous_node();
        let step = Step {
            edge: mention,
            direction: Direction::Forward,
            repeat: None,
            node: self.anonymous_node(),
        };
        Path {
            start,
            steps: vec![step],
        }
    }

    fn anonymous_node(&mut self) -> Mention {
        Mention::of(self.variables.add(Variable {
            name: None,
            element: Element::Node,
        }))
    }
}

fn obstacle_in(aggregate: &Aggregate) -> Obstacle {
    match aggregate.result {
        Some(_) => "`VALUE { ... }`".into(),
        None => "a count, unless it has a whole number as its bound".into(),
    }
}
