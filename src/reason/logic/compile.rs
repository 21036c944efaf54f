//! Translates rules into [`Compiled`] form.

use std::sync::Arc;

use datafusion::arrow::compute::kernels::cast_utils::parse_interval_month_day_nano;
use itertools::Itertools;

use super::{Compiled, Formula, Ged, Part, Target, Term, Value, Vocabulary};
use crate::reason::matcher::{Link, Pattern, Plan};
use crate::reason::opaque::{self, Functions};
use crate::rule::{Arithmetic, Comparison, Expr, Kind, Metric, Query, Rule, VarId};

const ONLY_PLAIN_RULES: &str = "a rule is reduced before it is compiled";

/// Compiles the rules, and numbers their words in the order in which they first appear.
pub(crate) fn compile(rules: &[&Arc<Rule>], functions: &Functions) -> (Vocabulary, Vec<Compiled>) {
    let mut vocabulary = Vocabulary::default();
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
    /// Every pattern so far is tied to one connected component of a graph.
    is_local: bool,
}

/// Where a term stands.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// In a comparison or a test for null, perhaps as part of a sum. Only its size matters.
    Compared,
    /// As the argument of an opaque function, to which its type matters too.
    Argument,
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
        let premise = match &rule.query.condition {
            Some(condition) => self.truth(condition, true),
            None => Formula::Constant(true),
        };
        let requirement = self.truth(&rule.requirement, true);

        let mut read = Vec::new();
        let mut functions = Vec::new();
        let mut has_sums = false;
        for part in [&inline, &premise, &requirement]
            .into_iter()
            .flat_map(Formula::parts)
        {
            if let Part::Term(Term::Apply(function, _)) = part {
                functions.push(*function);
            }
            has_sums |= matches!(part, Part::Term(Term::Sum(..)));
            let variables = part.variables().into_iter();
            read.extend(variables.filter(|var| self.visible.contains(var)));
        }
        read.sort_unstable();
        read.dedup();
        let ged = Ged::of(&pattern, &inline, &premise, &requirement);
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

    /// The pattern, and the conditions that stand in it. Makes its variables visible.
    fn pattern(&mut self, query: &Query) -> (Arc<Pattern>, Formula) {
        let mut pattern = Pattern::default();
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
            self.vocabulary.combines_labels = true;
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

    fn exists(&mut self, query: &Query) -> Formula {
        let enclosing = self.visible.len();
        let (pattern, inline) = self.pattern(query);
        let mut conditions = vec![inline];
        if let Some(condition) = &query.condition {
            conditions.push(self.truth(condition, true));
        }
        let condition = Formula::And(conditions);
        self.visible.truncate(enclosing);

        let read = condition.variables();
        let matched = pattern.elements.iter().map(|(var, _)| *var);
        let outer = matched
            .chain(read.iter().copied())
            .filter(|var| self.visible.contains(var))
            .sorted()
            .dedup()
            .collect_vec();
        // A part with no outer variable can match anywhere in the graph.
        let is_anchored = |part: &Pattern| part.elements.iter().any(|(var, _)| outer.contains(var));
        self.is_local &= pattern.parts().iter().all(is_anchored);
        let plan = Plan::new(&pattern, &outer, &read);
        Formula::Exists(Arc::new(Target {
            pattern,
            condition,
            outer,
            plan,
        }))
    }

    /// Holds exactly where `condition` is `wanted`, and so not where it is null.
    fn truth(&mut self, condition: &Expr, wanted: bool) -> Formula {
        // To ask where a condition is false moves a `NOT` inwards, by De Morgan's laws.
        let and = if wanted { Formula::And } else { Formula::Or };
        let or = if wanted { Formula::Or } else { Formula::And };
        let signed = |op: Comparison| if wanted { op } else { op.negated() };
        let never_null = |formula: Formula| if wanted { formula } else { not(formula) };
        match &condition.kind {
            Kind::Bool(value) => Formula::Constant(*value == wanted),
            Kind::Not(inner) => self.truth(inner, !wanted),
            Kind::And(parts) => and(parts.iter().map(|part| self.truth(part, wanted)).collect()),
            Kind::Or(parts) => or(parts.iter().map(|part| self.truth(part, wanted)).collect()),
            Kind::Same(a, b) => never_null(Formula::Same(*a, *b)),
            Kind::Exists(query) => never_null(self.exists(query)),
            Kind::IsNull(value) => {
                let present = Formula::Present(self.term(value, Role::Compared));
                if wanted { not(present) } else { present }
            }
            Kind::Compare(_, a, b) if is_span_of_time(a, b) || is_span_of_time(b, a) => {
                let outcome = self.apply(condition);
                self.equals_boolean(outcome, wanted)
            }
            Kind::Compare(op, a, b) => {
                let a = self.term(a, Role::Compared);
                let b = self.term(b, Role::Compared);
                Formula::Compare(a, signed(*op), b)
            }
            Kind::In(value, list) => {
                let value = self.term(value, Role::Compared);
                let equals = |item| {
                    let item = self.term(item, Role::Compared);
                    Formula::Compare(value.clone(), signed(Comparison::Eq), item)
                };
                or(list.iter().map(equals).collect())
            }
            Kind::Null
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::Arithmetic(..)
            | Kind::Call(..)
            | Kind::Sql(..) => {
                let value = self.term(condition, Role::Argument);
                self.equals_boolean(value, wanted)
            }
            Kind::Aggregate(_) | Kind::Lookup(..) => unreachable!("{ONLY_PLAIN_RULES}"),
        }
    }

    fn equals_boolean(&mut self, term: Term, boolean: bool) -> Formula {
        Formula::Compare(term, Comparison::Eq, self.constant(Value::Boolean(boolean)))
    }

    fn constant(&mut self, value: Value) -> Term {
        Term::Constant(self.vocabulary.intern_constant(&value))
    }

    /// Sums are looked into only where they are compared; as arguments they are opaque.
    fn term(&mut self, expr: &Expr, role: Role) -> Term {
        match &expr.kind {
            Kind::Null => Term::Absent,
            Kind::Bool(value) => self.constant(Value::Boolean(*value)),
            Kind::Text(text) => self.constant(Value::Text(text.as_str().into())),
            Kind::Property(var, name) => {
                Term::Property(*var, self.vocabulary.intern_property(name))
            }
            Kind::Number(_) | Kind::Arithmetic(..) | Kind::Call(..) | Kind::Sql(..) => {
                if let Some(constant) = self.folded(expr, role) {
                    constant
                } else if self.is_rounded(expr) {
                    self.opaque_function(expr)
                } else if role == Role::Compared
                    && let Some(sum) = self.arithmetic(expr)
                {
                    sum
                } else {
                    self.apply(expr)
                }
            }
            Kind::Same(..)
            | Kind::Exists(_)
            | Kind::Not(_)
            | Kind::And(_)
            | Kind::Or(_)
            | Kind::Compare(..)
            | Kind::IsNull(_)
            | Kind::In(..) => self.folded(expr, role).unwrap_or_else(|| {
                Term::Truth(Box::new([self.truth(expr, true), self.truth(expr, false)]))
            }),
            Kind::Aggregate(_) | Kind::Lookup(..) => unreachable!("{ONLY_PLAIN_RULES}"),
        }
    }

    /// The constant that `expr` comes to, if it has no variables and one can stand for it.
    fn folded(&mut self, expr: &Expr, role: Role) -> Option<Term> {
        let is_constant = matches!(expr.kind, Kind::Number(_)) || expr.is_constant();
        if !is_constant || self.is_rounded(expr) {
            return None;
        }
        let value = match self.functions.constant(expr)? {
            // As an argument, `2.0` is not `2`, but the two would be one constant.
            Value::Float(float) if role == Role::Argument && float.fract() == 0.0 => return None,
            // Adding zero turns `-0.0` into `0.0`.
            Value::Float(float) => Value::Float(float + 0.0),
            value => value,
        };
        Some(self.constant(value))
    }

    /// Whether `expr` is a constant that a float does not keep. It becomes a function without arguments.
    fn is_rounded(&self, expr: &Expr) -> bool {
        expr.is_constant() && self.functions.readings_if_rounded(expr).is_some()
    }

    /// `expr` as a sum, a difference, an absolute value or a negation, if it is one.
    fn arithmetic(&mut self, expr: &Expr) -> Option<Term> {
        if let Kind::Arithmetic(op @ (Arithmetic::Add | Arithmetic::Subtract), a, b) = &expr.kind
            && self.can_be_added(a)
            && self.can_be_added(b)
        {
            let subtracts = *op == Arithmetic::Subtract;
            return Some(Term::Sum(self.operand(a), subtracts, self.operand(b)));
        }
        if let Kind::Call(name, arguments) = &expr.kind
            && name.text == "abs"
            && let [only] = arguments.as_slice()
        {
            return Some(Term::Abs(self.operand(only)));
        }
        if let Kind::Sql(template, operands) = &expr.kind
            && template.is_negation()
        {
            let zero = Box::new(self.constant(Value::Integer(0)));
            return Some(Term::Sum(zero, true, self.operand(&operands[0])));
        }
        None
    }

    /// A constant that is no number, such as an interval, makes its sum opaque.
    fn can_be_added(&self, operand: &Expr) -> bool {
        let is_number = |value: Value| value.as_f64().is_some();
        !operand.is_constant() || self.functions.constant(operand).is_some_and(is_number)
    }

    fn operand(&mut self, expr: &Expr) -> Box<Term> {
        Box::new(self.term(expr, Role::Compared))
    }

    /// `expr` as a distance or an opaque function, applied to its operands.
    fn apply(&mut self, expr: &Expr) -> Term {
        match self.metric(expr) {
            Some(metric) => self.distance(expr, metric),
            None => self.opaque_function(expr),
        }
    }

    /// The metric of `expr`, if it is a call of one of our distances.
    fn metric(&self, expr: &Expr) -> Option<Metric> {
        let Kind::Call(name, arguments) = &expr.kind else {
            return None;
        };
        let metric = Metric::of(&name.text)?;
        let arity = match metric {
            Metric::Edit | Metric::Jaccard | Metric::JaroWinkler | Metric::Euclidean => 2,
            Metric::Haversine => 4,
        };
        (arguments.len() == arity && self.functions.is_distance(&name.text)).then_some(metric)
    }

    fn distance(&mut self, call: &Expr, metric: Metric) -> Term {
        let mut arguments = Vec::new();
        let mut shape = opaque::map_operands(call, |operand| {
            arguments.push(self.term(operand, Role::Argument));
            Expr::new(Kind::Null)
        });
        // All the names of a metric are one function.
        if let Kind::Call(name, _) = &mut shape.kind {
            name.text = metric.function().into();
        }
        // A distance takes `2.0` and `2` alike.
        for (argument, operand) in arguments.iter_mut().zip(call.operands()) {
            if matches!(operand.kind, Kind::Number(_)) {
                *argument = self.term(operand, Role::Compared);
            }
        }
        Term::Apply(
            self.vocabulary.intern_function(&shape, Some(metric)),
            arguments,
        )
    }

    /// Constant operands are part of the function, and so keep their types. Not so `NULL`, which marks an argument.
    fn opaque_function(&mut self, expr: &Expr) -> Term {
        let mut arguments = Vec::new();
        let shape = opaque::map_operands(expr, |operand| {
            if operand.is_constant() && operand.kind != Kind::Null {
                return operand.clone();
            }
            arguments.push(self.term(operand, Role::Argument));
            Expr::new(Kind::Null)
        });
        let slots = arguments.iter().flat_map(|term| Part::Term(term).slots());
        let read = &mut self.vocabulary.read_by_functions;
        read.extend(slots.map(|(_, property)| property));
        Term::Apply(self.vocabulary.intern_function(&shape, None), arguments)
    }
}
