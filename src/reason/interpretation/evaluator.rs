//! The value of a term and the truth of a formula at one match, as a check of the written model would find them.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;

use super::Interpretation;
use crate::reason::logic::{Compiled, Formula, Function, Sort, Target, Term, Value};
use crate::reason::matcher::Id;
use crate::reason::opaque::{self, Undefined};
use crate::reason::theory::{Context, Demand, Witness};
use crate::rule::{Comparison, Expr, Kind};

/// What a term comes to.
pub(super) enum Operand<'a> {
    /// Or undefined, and then that has been noted.
    Absent,
    Value(Cow<'a, Value>),
    /// A value that models do not have, such as an interval, as the SQL that gives it.
    Foreign(Expr),
}

impl Operand<'_> {
    pub(super) fn of(value: Option<Value>) -> Self {
        value.map_or(Self::Absent, |value| Self::Value(Cow::Owned(value)))
    }
}

/// It takes bindings as mutable, since an `EXISTS` binds the variables of its target in them.
pub(crate) struct Evaluator<'a> {
    pub(super) context: Context<'a>,
    pub(super) model: &'a Interpretation,
    is_undefined: AtomicBool,
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(model: &'a Interpretation, context: Context<'a>) -> Self {
        Self {
            context,
            model,
            is_undefined: AtomicBool::new(false),
        }
    }

    /// Whether some function has had no value since this was last asked, so that a result may be wrong.
    pub fn take_undefined(&self) -> bool {
        self.is_undefined.swap(false, Relaxed)
    }

    pub(super) fn note_undefined(&self) {
        self.is_undefined.store(true, Relaxed);
    }

    /// For a result that a check would have, so that its lack does not mean that it is absent.
    pub(super) fn or_undefined(&self, result: Option<Value>) -> Option<Value> {
        if result.is_none() {
            self.note_undefined();
        }
        result
    }

    /// Whether `binding` is the match that `witness` asks for.
    pub fn meets(&self, witness: &Witness, binding: &mut [Id]) -> bool {
        let rule = witness.rule;
        if !rule.pattern.is_match(&self.model.graph, binding) {
            return false;
        }
        match witness.demand {
            Demand::Pattern => self.holds(&rule.inline, binding),
            Demand::Premise => self.fires(rule, binding),
            Demand::Violation => self.is_violated(rule, binding),
        }
    }

    pub fn fires(&self, rule: &Compiled, binding: &mut [Id]) -> bool {
        self.holds(&rule.inline, binding) && self.holds(&rule.premise, binding)
    }

    pub(super) fn is_violated(&self, rule: &Compiled, binding: &mut [Id]) -> bool {
        self.fires(rule, binding) && !self.holds(&rule.requirement, binding)
    }

    pub fn holds(&self, formula: &Formula, binding: &mut [Id]) -> bool {
        match formula {
            Formula::Constant(truth) => *truth,
            Formula::Not(inner) => !self.holds(inner, binding),
            Formula::And(parts) => parts.iter().all(|part| self.holds(part, binding)),
            Formula::Or(parts) => parts.iter().any(|part| self.holds(part, binding)),
            Formula::Same(a, b) => binding[a.0] == binding[b.0],
            Formula::Present(term) => self.value(term, binding).is_some(),
            Formula::Compare(a, op, b) => {
                let order = self.compare(a, b, binding);
                order.is_some_and(|order| op.holds(order))
            }
            Formula::Exists(target) => self.exists(target, binding),
        }
    }

    /// About how many comparisons keep `formula` from holding. It is 0 just where that holds.
    pub fn shortfall(&self, formula: &Formula, binding: &mut [Id]) -> usize {
        match formula {
            Formula::And(parts) => parts.iter().map(|part| self.shortfall(part, binding)).sum(),
            Formula::Or(parts) => {
                let each = parts.iter().map(|part| self.shortfall(part, binding));
                each.min().unwrap_or(1)
            }
            Formula::Exists(target) => {
                let mut least = 1 + target.condition.conjuncts().len();
                let mut note = |binding: &mut [Id]| {
                    least = least.min(self.shortfall(&target.condition, binding));
                    if least == 0 {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                };
                let (graph, budget) = (&self.model.graph, self.context.budget);
                let _ = target
                    .plan
                    .run(graph, &graph.nodes, binding, budget, &mut note);
                least
            }
            other => usize::from(!self.holds(other, binding)),
        }
    }

    fn exists(&self, target: &Target, binding: &mut [Id]) -> bool {
        let graph = &self.model.graph;
        let mut stop_if_met = |binding: &mut [Id]| {
            if self.holds(&target.condition, binding) {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let (plan, budget) = (&target.plan, self.context.budget);
        let flow = plan.run(graph, &graph.nodes, binding, budget, &mut stop_if_met);
        flow.is_break()
    }

    /// `None` if a side is absent, or the two cannot be compared.
    pub fn compare(&self, a: &Term, b: &Term, binding: &mut [Id]) -> Option<Ordering> {
        // Both are worked out even if one is absent, since the other may be undefined.
        let x = self.operand(a, binding);
        let y = self.operand(b, binding);
        let (x, y) = match (&x, &y) {
            (Operand::Absent, _) | (_, Operand::Absent) => return None,
            (Operand::Value(x), Operand::Value(y)) => (x.as_ref(), y.as_ref()),
            _ => return self.compare_foreign([&x, &y]),
        };
        match (x, y) {
            (x @ (Value::Instant(_) | Value::Time(_)), y @ Value::Text(_)) => {
                x.compare(&self.read_as_temporal(b, y)?)
            }
            (x @ Value::Text(_), y @ (Value::Instant(_) | Value::Time(_))) => {
                self.read_as_temporal(a, x)?.compare(y)
            }
            (x, y) => {
                let order = x.compare(y);
                // A check would tell the two apart by digits that are lost here.
                if order == Some(Ordering::Equal)
                    && (keeps_more_digits(a, b, y) || keeps_more_digits(b, a, x))
                {
                    self.note_undefined();
                }
                order
            }
        }
    }

    /// The instant or time that the `text` of `term` spells. Only a constant is read so.
    fn read_as_temporal(&self, term: &Term, text: &Value) -> Option<Value> {
        if matches!(term, Term::Constant(_)) {
            text.spelled(self.model.storage.dates)
        } else {
            None
        }
    }

    /// SQL that gives `operand` in the type in which the model would store it.
    pub(super) fn sql(&self, operand: &Operand) -> Expr {
        match operand {
            Operand::Absent => Expr::new(Kind::Null),
            Operand::Value(value) if self.is_date(value) => opaque::cast(value, "Date32"),
            Operand::Value(value) => opaque::literal(value),
            Operand::Foreign(sql) => sql.clone(),
        }
    }

    fn is_date(&self, value: &Value) -> bool {
        value.sort() == Sort::Instant && self.model.storage.dates && !value.is_within_day()
    }

    fn compare_foreign(&self, sides: [&Operand; 2]) -> Option<Ordering> {
        // As a constant, a text might be read as an interval, which a property never is.
        let is_text =
            |side: &&Operand| matches!(side, Operand::Value(value) if value.sort() == Sort::Text);
        let is_so = |op: Comparison| {
            let [a, b] = sides.map(|side| Box::new(self.sql(side)));
            let outcome = self
                .context
                .functions
                .evaluate_today(Expr::new(Kind::Compare(op, a, b)));
            matches!(outcome, Ok(Some(Value::Boolean(true))))
        };
        let orders = [
            (Comparison::Lt, Ordering::Less),
            (Comparison::Eq, Ordering::Equal),
            (Comparison::Gt, Ordering::Greater),
        ];
        let found = orders.into_iter().find(|(op, _)| is_so(*op));
        if found.is_none() || sides.iter().any(is_text) {
            self.note_undefined();
        }
        found.map(|(_, order)| order)
    }

    /// As [`Self::value`], without a copy of what is stored.
    pub(super) fn operand(&self, term: &Term, binding: &mut [Id]) -> Operand<'a> {
        match term {
            Term::Constant(constant) => {
                Operand::Value(Cow::Borrowed(self.context.vocabulary.value(*constant)))
            }
            Term::Property(var, property) => match self.model.get(binding[var.0], *property) {
                Some(value) => Operand::Value(Cow::Borrowed(value)),
                None => Operand::Absent,
            },
            Term::Apply(function, arguments) => self.apply(*function, arguments, binding),
            Term::Sum(a, subtracts, b) => self.sum(a, *subtracts, b, binding),
            Term::Absent | Term::Abs(_) | Term::Truth(_) => Operand::of(self.value(term, binding)),
        }
    }

    /// `None` if it is absent or undefined.
    pub fn value(&self, term: &Term, binding: &mut [Id]) -> Option<Value> {
        match term {
            Term::Absent => None,
            Term::Constant(_) | Term::Property(..) | Term::Sum(..) | Term::Apply(..) => {
                match self.operand(term, binding) {
                    Operand::Absent => None,
                    Operand::Value(value) => Some(value.into_owned()),
                    Operand::Foreign(_) => self.or_undefined(None),
                }
            }
            Term::Abs(inner) => match self.value(inner, binding)? {
                Value::Integer(integer) => self.unless_overflowed(integer.checked_abs()),
                other => Some(Value::Float(other.as_f64()?.abs())),
            },
            Term::Truth(cases) => {
                let [where_true, where_false] = cases.as_ref();
                if self.holds(where_true, binding) {
                    Some(Value::Boolean(true))
                } else if self.holds(where_false, binding) {
                    Some(Value::Boolean(false))
                } else {
                    None
                }
            }
        }
    }

    fn apply(&self, function: Function, arguments: &[Term], binding: &mut [Id]) -> Operand<'a> {
        let Context {
            functions,
            vocabulary,
            ..
        } = self.context;
        let arguments = arguments
            .iter()
            .map(|argument| self.operand(argument, binding))
            .collect_vec();
        let values = arguments.iter().map(|argument| match argument {
            Operand::Absent => Some(None),
            Operand::Value(value) if !self.is_date(value) => Some(Some(value.as_ref().clone())),
            Operand::Value(_) | Operand::Foreign(_) => None,
        });
        if let Some(values) = values.collect::<Option<Vec<_>>>()
            && let Ok(result) = functions.apply(vocabulary, function, &values)
        {
            return Operand::of(result);
        }
        let shape = &vocabulary.functions[function.index];
        self.work_out(opaque::fill(
            shape,
            arguments.iter().map(|argument| self.sql(argument)),
        ))
    }

    pub(super) fn work_out(&self, sql: Expr) -> Operand<'a> {
        match self.context.functions.evaluate_today(sql.clone()) {
            Ok(result) => Operand::of(result),
            Err(Undefined::Foreign) => Operand::Foreign(sql),
            Err(Undefined::Failed) => Operand::of(self.or_undefined(None)),
        }
    }
}

/// Whether `term` is a constant that a float does not keep, and a check would not round it beside `other`.
fn keeps_more_digits(term: &Term, other: &Term, value_of_other: &Value) -> bool {
    let is_constant =
        |term: &Term| matches!(term, Term::Apply(_, arguments) if arguments.is_empty());
    let is_stored_float = matches!(
        (other, value_of_other),
        (Term::Property(..), Value::Float(_))
    );
    is_constant(term) && !is_stored_float
}
