//! Translates rules into [`Compiled`] form.

use std::sync::Arc;

use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use itertools::Itertools;

use super::{Compiled, Formula, Ged, Literal, Part, Target, Term, Value, Vocabulary};
use crate::reason::matcher::{Link, Pattern, Plan};
use crate::reason::opaque::{self, Functions};
use crate::rule::{Arithmetic, Comparison, Expr, Kind, Metric, Query, Rule, VarId};

/// Compiles the rules, and numbers their words in the order in which they first appear.
pub(crate) fn compile(
    rules: &[&Arc<Rule>],
    functions: &Functions,
    multi_label: bool,
) -> (Vocabulary, Vec<Compiled>) {
    let mut vocabulary = Vocabulary {
        multi_label,
        ..Default::default()
    };
    let compiled = rules
        .iter()
        .map(|rule| Compiler::new(&mut vocabulary, functions).compile(rule))
        .collect_vec();
    vocabulary.has_sums = compiled.iter().any(|rule| rule.has_sums);
    vocabulary.admit_dates_and_times();
    (vocabulary, compiled)
}

struct Compiler<'a> {
    vocabulary: &'a mut Vocabulary,
    functions: &'a Functions,
    /// The variables of the patterns around the expression at hand.
    visible: Vec<VarId>,
    is_local: bool,
}

fn not(formula: Formula) -> Formula {
    Formula::Not(Box::new(formula))
}

/// As in `x.end - x.start < '10 days'`. Models have no intervals, so such a comparison is opaque.
fn is_span_of_time(computed: &Expr, other: &Expr) -> bool {
    let is_interval =
        |text: &str| text.parse::<f64>().is_err() && parse_interval_month_day_nano(text).is_ok();
    matches!((&computed.kind, &other.kind), (Kind::Arithmetic(..), Kind::Text(text)) if is_interval(text))
}

impl<'a> Compiler<'a> {
    fn new(vocabulary: &'a mut Vocabulary, functions: &'a Functions) -> Self {
        Self {
            vocabulary,
            functions,
            visible: Vec::new(),
            is_local: true,
        }
    }

    fn compile(mut self, rule: &Arc<Rule>) -> Compiled {
        let (pattern, inline) = self.pattern(&rule.query);
        self.is_local = pattern.is_connected();
        let premise = rule
            .query
            .condition
            .as_ref()
            .map_or(Formula::Constant(true), |condition| {
                self.truth(condition, true)
            });
        let requirement = self.truth(&rule.requirement, true);
        let formulas = [&inline, &premise, &requirement];
        let (mut read, mut functions, mut has_sums) = (Vec::new(), Vec::new(), false);
        for formula in formulas {
            formula.parts().for_each(|part| match part {
                Part::Term(Term::Apply(function, _)) => functions.push(*function),
                Part::Term(Term::Sum(..)) => has_sums = true,
                _ => read.extend(part.variables().filter(|var| self.visible.contains(var))),
            });
        }
        read.sort_unstable();
        read.dedup();
        let ged = as_ged(&pattern, formulas);
        Compiled {
            rule: Arc::clone(rule),
            pattern,
            width: rule.variables.list.len(),
            inline,
            premise,
            requirement,
            ged,
            read,
            functions,
            has_sums,
            is_local: self.is_local,
        }
    }

    /// Makes the pattern's variables visible.
    fn pattern(&mut self, query: &Query) -> (Arc<Pattern>, Formula) {
        let mut pattern = Pattern {
            elements: vec![],
            links: vec![],
        };
        for mention in query.mentions() {
            let options = mention.labels.iter().map(|all| {
                all.iter()
                    .map(|name| self.vocabulary.intern_label(name))
                    .collect()
            });
            pattern.require(mention.var, options);
            if !self.visible.contains(&mention.var) {
                self.visible.push(mention.var);
            }
        }
        if pattern.elements.iter().any(|(_, test)| test.asks_for_two()) {
            self.vocabulary.multi_label = true;
        }
        for link in query.links() {
            pattern.connect(Link {
                edge: link.edge.var,
                ends: [link.source, link.target],
                directed: link.directed,
            });
        }
        let inline = query
            .implied
            .iter()
            .map(|condition| self.truth(condition, true))
            .collect();
        (Arc::new(pattern), Formula::And(inline))
    }

    fn target(&mut self, query: &Query) -> Formula {
        let enclosing = self.visible.len();
        let (pattern, inline) = self.pattern(query);
        let condition = query
            .condition
            .iter()
            .map(|condition| self.truth(condition, true));
        let condition = Formula::And([inline].into_iter().chain(condition).collect());
        self.visible.truncate(enclosing);
        let mentioned = pattern
            .elements
            .iter()
            .map(|(var, _)| *var)
            .chain(condition.variables());
        let outer = mentioned
            .filter(|var| self.visible.contains(var))
            .sorted()
            .dedup()
            .collect_vec();
        self.is_local &= pattern
            .parts()
            .iter()
            .all(|part| part.elements.iter().any(|(var, _)| outer.contains(var)));
        let plan = Plan::new(&pattern, &outer, &condition.variables());
        Formula::Exists(Arc::new(Target {
            pattern,
            condition,
            outer,
            plan,
        }))
    }

    /// Holds exactly where `condition` is `wanted`, and so not where it is null.
    fn truth(&mut self, condition: &Expr, wanted: bool) -> Formula {
        let two_valued = |formula: Formula| if wanted { formula } else { not(formula) };
        let connect = |is_and: bool, parts| {
            if is_and == wanted {
                Formula::And(parts)
            } else {
                Formula::Or(parts)
            }
        };
        let signed = |op: Comparison| if wanted { op } else { op.negated() };
        match &condition.kind {
            Kind::Bool(value) => Formula::Constant(*value == wanted),
            Kind::Not(inner) => self.truth(inner, !wanted),
            Kind::And(parts) => connect(
                true,
                parts.iter().map(|part| self.truth(part, wanted)).collect(),
            ),
            Kind::Or(parts) => connect(
                false,
                parts.iter().map(|part| self.truth(part, wanted)).collect(),
            ),
            Kind::Same(a, b) => two_valued(Formula::Same(*a, *b)),
            Kind::Exists(query) => two_valued(self.target(query)),
            Kind::IsNull(value) if wanted => not(Formula::Present(self.term(value, true))),
            Kind::IsNull(value) => Formula::Present(self.term(value, true)),
            Kind::Compare(_, a, b) if is_span_of_time(a, b) || is_span_of_time(b, a) => {
                Formula::Compare(
                    self.apply(condition),
                    Comparison::Eq,
                    self.constant(Value::Boolean(wanted)),
                )
            }
            Kind::Compare(op, a, b) => {
                Formula::Compare(self.term(a, true), signed(*op), self.term(b, true))
            }
            Kind::In(value, list) => {
                let value = self.term(value, true);
                let equal = |item| {
                    Formula::Compare(value.clone(), signed(Comparison::Eq), self.term(item, true))
                };
                connect(false, list.iter().map(equal).collect())
            }
            _ => Formula::Compare(
                self.term(condition, false),
                Comparison::Eq,
                self.constant(Value::Boolean(wanted)),
            ),
        }
    }

    fn constant(&mut self, value: Value) -> Term {
        Term::Constant(self.vocabulary.intern_constant(&value))
    }

    /// Sums are looked into only where they are `compared`; as arguments they are opaque.
    fn term(&mut self, expr: &Expr, compared: bool) -> Term {
        let plain = match &expr.kind {
            Kind::Null => return Term::Absent,
            Kind::Property(var, name) => {
                return Term::Property(*var, self.vocabulary.intern_property(name));
            }
            Kind::Bool(value) => Some(Value::Boolean(*value)),
            Kind::Text(text) => Some(Value::Text(text.as_str().into())),
            Kind::Number(digits) => digits
                .parse()
                .map(Value::Integer)
                .or(digits.parse().map(|float: f64| Value::Float(float + 0.0)))
                .ok(),
            _ if expr.is_constant() => self.functions.constant(expr),
            _ => None,
        };
        // As an argument, `2.0` is not `2`.
        let keeps_its_type = |value: &Value| {
            compared || !matches!(value, Value::Float(float) if float.fract() == 0.0)
        };
        if let Some(value) = plain.filter(keeps_its_type) {
            return self.constant(value);
        }
        let boxed = |compiler: &mut Self, operand: &Expr| Box::new(compiler.term(operand, true));
        let is_number = |operand: &Expr| {
            !operand.is_constant()
                || self
                    .functions
                    .constant(operand)
                    .is_some_and(|value| value.as_f64().is_some())
        };
        match &expr.kind {
            Kind::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Subtract), a, b)
                if compared && is_number(a) && is_number(b) =>
            {
                Term::Sum(boxed(self, a), *op == Arithmetic::Subtract, boxed(self, b))
            }
            Kind::Call(name, arguments)
                if compared && name.text == "abs" && arguments.len() == 1 =>
            {
                Term::Abs(boxed(self, &arguments[0]))
            }
            Kind::Sql(template, operands) if compared && template.is_negation() => Term::Sum(
                Box::new(self.constant(Value::Integer(0))),
                true,
                boxed(self, &operands[0]),
            ),
            Kind::Call(..) | Kind::Sql(..) | Kind::Arithmetic(..) | Kind::Number(_) => {
                self.apply(expr)
            }
            _ => Term::Truth(Box::new([self.truth(expr, true), self.truth(expr, false)])),
        }
    }

    fn apply(&mut self, expr: &Expr) -> Term {
        let metric = match &expr.kind {
            Kind::Call(name, arguments) => Metric::of(&name.text).filter(|metric| {
                arguments.len() == if *metric == Metric::Haversine { 4 } else { 2 }
                    && self.functions.is_distance(&name.text)
            }),
            _ => None,
        };
        // The constant operands of any other function are part of it, and so keep their types.
        let mut arguments = Vec::new();
        let mut shape = opaque::map_operands(expr, |operand| {
            if metric.is_none() && operand.is_constant() && operand.kind != Kind::Null {
                return operand.clone();
            }
            arguments.push(self.term(operand, false));
            Expr::new(Kind::Null)
        });
        if let (Some(metric), Kind::Call(name, _)) = (metric, &mut shape.kind) {
            name.text = metric.function().into();
        }
        if metric.is_some() {
            // A distance takes `2.0` and `2` alike.
            let retyped = arguments
                .iter_mut()
                .zip(expr.operands())
                .filter(|(_, operand)| matches!(operand.kind, Kind::Number(_)));
            retyped.for_each(|(argument, operand)| *argument = self.term(operand, true));
        }
        Term::Apply(self.vocabulary.intern_function(&shape, metric), arguments)
    }
}

fn as_ged(pattern: &Pattern, formulas: [&Formula; 3]) -> Option<Ged> {
    let literal = |formula: &Formula| match formula {
        Formula::Constant(false) => Some(Literal::False),
        Formula::Same(a, b) => Some(Literal::Same(*a, *b)),
        Formula::Present(Term::Property(var, name)) => {
            Some(Literal::Equal((*var, *name), (*var, *name)))
        }
        Formula::Compare(a, Comparison::Eq, b) => match (a, b) {
            (Term::Property(x, p), Term::Property(y, q)) => {
                Some(Literal::Equal((*x, *p), (*y, *q)))
            }
            (Term::Property(x, p), Term::Constant(c))
            | (Term::Constant(c), Term::Property(x, p)) => Some(Literal::Is((*x, *p), *c)),
            _ => None,
        },
        _ => None,
    };
    let [inline, premise, conclusion] = formulas.map(Formula::conjuncts);
    let literals = |formulas: &[&Formula], more: &[&Formula]| {
        let mut literals = Vec::with_capacity(formulas.len() + more.len());
        formulas
            .iter()
            .chain(more)
            .try_for_each(|formula| literal(formula).map(|literal| literals.push(literal)))?;
        Some(literals)
    };
    let (premise, conclusion) = (literals(&inline, &premise)?, literals(&conclusion, &[])?);
    pattern.is_definite().then_some(Ged {
        premise,
        inline: inline.len(),
        conclusion,
    })
}
