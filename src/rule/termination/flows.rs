//! What the targets of some rules take from their matches, and where they put that and their new elements.

use indexmap::IndexMap;
use itertools::Itertools;

use super::positions::{self, Companions, Position};
use crate::rule::{Expr, Kind, Lookup, Query, Rule};

/// An `EXISTS` that may be made. Positions go by their numbers.
pub(super) struct Target<'a> {
    pub rule: &'a Rule,
    /// Where its new elements stand.
    pub made_at: Vec<u32>,
}

/// A variable that a target takes from the pattern around it.
pub(super) struct Input {
    /// Its place among the targets.
    pub target: usize,
    /// It stands in at least one position of each group.
    pub found_at: Vec<Vec<u32>>,
    pub copied_to: Vec<u32>,
}

pub(super) struct Flows<'a> {
    companions: Companions<'a>,
    /// Each position in lower case, and as it was first written.
    pub positions: IndexMap<Position, Position>,
    pub targets: Vec<Target<'a>>,
    pub inputs: Vec<Input>,
}

impl<'a> Flows<'a> {
    pub fn new(companions: Companions<'a>) -> Self {
        Self {
            companions,
            positions: IndexMap::new(),
            targets: vec![],
            inputs: vec![],
        }
    }

    /// Each `EXISTS` that `REQUIRE` asks for outright, and those that they ask for in turn.
    pub fn add_required_targets(&mut self, rule: &'a Rule) {
        self.visit_conjuncts(rule, &mut vec![&rule.query], &rule.requirement);
    }

    /// Each `EXISTS` whose truth could make the rule hold.
    pub fn add_possible_targets(&mut self, rule: &'a Rule) {
        let mut scopes = vec![&rule.query];
        if let Some(premise) = &rule.query.condition {
            self.visit(rule, &mut scopes, premise, Goal::Fail);
        }
        self.visit(rule, &mut scopes, &rule.requirement, Goal::Hold);
    }

    /// `scopes` are the patterns around `expr`.
    fn visit_conjuncts(&mut self, rule: &'a Rule, scopes: &mut Vec<&'a Query>, expr: &'a Expr) {
        for conjunct in expr.conjuncts() {
            if let Some(target) = conjunct.as_exists() {
                self.add_target(rule, scopes, target);
                scopes.push(target);
                if let Some(condition) = &target.condition {
                    self.visit_conjuncts(rule, scopes, condition);
                }
                scopes.pop();
            } else if let Kind::Lookup(Lookup::HasLabels(var, formula), _) = &conjunct.kind {
                let labels = formula.as_options().unwrap_or_default();
                // The ends of an edge come to stand at an edge with its new label.
                let mut links = scopes.iter().flat_map(|scope| scope.links());
                let target = match links.find(|link| link.edge.var == *var) {
                    Some(link) => Query::of_link(link, labels),
                    None => Query::of_labels(*var, labels),
                };
                self.add_target(rule, scopes, &target);
            }
        }
    }

    fn visit(&mut self, rule: &'a Rule, scopes: &mut Vec<&'a Query>, expr: &'a Expr, goal: Goal) {
        let depth = scopes.len();
        if let Some(target) = expr.as_exists() {
            if goal != Goal::Fail {
                self.add_target(rule, scopes, target);
            }
            scopes.push(target);
        }
        for operand in expr.operands() {
            self.visit(rule, scopes, operand, goal.inside(expr));
        }
        scopes.truncate(depth);
    }

    fn add_target(&mut self, rule: &'a Rule, scopes: &[&Query], target: &Query) {
        let in_condition = target.conditions().flat_map(Expr::variables);
        let in_pattern = target.mentions().map(|mention| mention.var);
        let mut made_at = Vec::new();
        for var in in_pattern.chain(in_condition).unique() {
            let element = rule.variables[var].element;
            let given = positions::given(target, var, element, self.companions);
            if let Some(scope) = scopes.iter().find(|scope| scope.has(var)) {
                let groups = positions::found(scope, var, element).into_iter();
                let input = Input {
                    target: self.targets.len(),
                    found_at: groups.map(|group| self.numbers(group)).collect(),
                    copied_to: self.numbers(given),
                };
                self.inputs.push(input);
            } else if target.has(var) {
                made_at.extend(self.numbers(given));
                made_at.extend(self.numbers(vec![Position::anywhere(element)]));
            }
        }
        self.targets.push(Target { rule, made_at });
    }

    fn numbers(&mut self, positions: Vec<Position>) -> Vec<u32> {
        let number = |position: Position| {
            let entry = self.positions.entry(position.folded());
            let number = entry.index() as u32;
            entry.or_insert(position);
            number
        };
        positions.into_iter().map(number).collect()
    }
}

/// What the search may have to make of a condition.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    Hold,
    Fail,
    Either,
}

impl Goal {
    /// The goal for the operands of `expr`.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn inside(self, expr: &Expr) -> Self {
        match &expr.kind {
            Kind::Not(_) => match self {
                Self::Hold => Self::Fail,
                Self::Fail => Self::Hold,
                Self::Either => Self::Either,
            },
            Kind::And(_) | Kind::Or(_) | Kind::Exists(_) => self,
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Same(..)
            | Kind::Compare(..)
            | Kind::IsNull(_)
            | Kind::In(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..)
            | Kind::Aggregate(_)
            | Kind::Lookup(..) => Self::Either,
        }
    }
}
