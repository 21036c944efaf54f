//! Translates arithmetic, functions and other SQL. `combinations` applies each to operands that have alternatives.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::DFSchema;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::functions::core::{coalesce, nvl};
use datafusion::functions::math::{abs, round};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Operator, ScalarUDF, binary_expr};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::digits::Roles;
use super::{Binder, cypher};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::substitute;
use crate::common::name::{self, Name};
use crate::plan::times::with_far_timestamps;
use crate::plan::typed::{CHOOSERS, Typed, Value};
use crate::plan::{arithmetic, decimals};
use crate::rule::{self, Arithmetic, Template};
use crate::value::{self, Family};

impl Binder<'_> {
    pub(super) fn arithmetic(
        &mut self,
        span: Span,
        op: Arithmetic,
        left: &rule::Expr,
        right: &rule::Expr,
    ) -> Result<Value> {
        let values = [self.value(left)?, self.value(right)?];
        if values.iter().any(Vec::is_empty) {
            return Ok(vec![]);
        }
        // A quotient has no exact reading.
        let roles = match op {
            Arithmetic::Divide => Roles::default(),
            _ => Roles::passing_on_all(values.len()),
        };
        self.apply(span, &values, &roles, |operands| {
            let (a, b) = (&operands[0], &operands[1]);
            if op == Arithmetic::Subtract
                && let Some(difference) = self.bound.time_between(a, b)
            {
                return Ok(difference);
            }
            if op == Arithmetic::Divide {
                let (a, b) = (decimals::in_quotient(a), decimals::in_quotient(b));
                return arithmetic::binary(op, &a, &b);
            }
            arithmetic::binary(op, a, b)
        })
    }

    pub(super) fn call(
        &mut self,
        span: Span,
        name: &Name,
        written: &[rule::Expr],
    ) -> Result<Value> {
        let is_known = self.state.scalar_functions().contains_key(&name.text);
        if name.text == "size" && !is_known {
            let arguments = self.values(written)?;
            return self.apply(span, &arguments, &Roles::default(), cypher::size);
        }
        let function = match cypher::synonym(&name.text, written.len()) {
            Some(synonym) if !is_known => self.function(&Name {
                text: synonym.into(),
                span: name.span,
            })?,
            _ => self.function(name)?,
        };
        let arguments = self.values(written)?;
        let is_chooser = CHOOSERS.contains(&function.name());
        let roles = if is_chooser || function == abs() || function == round() {
            Roles::passing_on_all(arguments.len())
        } else {
            Roles::default()
        };
        self.apply(span, &arguments, &roles, |arguments| {
            if let [only] = arguments
                && function == abs()
                && let Some(magnitude) = arithmetic::magnitude(only)
            {
                return Ok(magnitude);
            }
            if function.name() == "get_field" && arguments[0].data_type.is_temporal() {
                let error = Diagnostic::new("a date or a time has no fields");
                return error.hint("write `date_part('year', x)`").err();
            }
            if is_chooser {
                return self.bound.with_alike_operands(choice(&function, arguments));
            }
            if let [number, places] = arguments
                && function == round()
                && let Some(rounded) = decimals::rounded(&self.bound, number, places)
            {
                return Ok(rounded);
            }
            Ok(function.call(arguments.iter().map(|typed| typed.expr.clone()).collect()))
        })
    }

    pub(super) fn sql(
        &mut self,
        span: Span,
        template: &Template,
        written: &[rule::Expr],
    ) -> Result<Value> {
        let (mut template, mut operands) = (template.clone(), self.values(written)?);
        let roles = Roles::in_template(&mut template, &mut operands);
        self.apply(span, &operands, &roles, |operands| {
            self.fill(&template, operands)
        })
    }

    fn values(&mut self, exprs: &[rule::Expr]) -> Result<Vec<Value>> {
        exprs.iter().map(|expr| self.value(expr)).collect()
    }

    fn function(&self, name: &Name) -> Result<Arc<ScalarUDF>> {
        let functions = self.state.scalar_functions();
        let known = functions.keys().map(String::as_str).sorted();
        let miss = match name::resolve(&name.text, known) {
            Ok(found) => return Ok(Arc::clone(&functions[found])),
            Err(miss) => miss,
        };
        let mut error = miss.diagnostic(format!("there is no scalar function `{name}`"));
        if let Some(hint) = cypher::hint(&name.text) {
            error = error.hint(hint);
        }
        self.fail(name.span, error)
    }

    /// `template` with `operands` in its holes.
    fn fill(&self, template: &Template, operands: &[Typed]) -> Result<Expr> {
        if template.is_negation()
            && let Some(opposite) = operands.first().and_then(arithmetic::negation)
        {
            return Ok(opposite);
        }
        if template.is_full_match() {
            return cypher::full_match(&operands[0], &operands[1]);
        }
        let is_xor = matches!(
            *template.0,
            ast::Expr::BinaryOp {
                op: ast::BinaryOperator::Xor,
                ..
            }
        );
        if is_xor
            && operands
                .iter()
                .any(|one| one.data_type == DataType::Boolean)
        {
            let error = Diagnostic::new("`XOR` takes integers");
            return error
                .hint("between conditions, write `(...) <> (...)`")
                .err();
        }
        let planned = self.plan_template(template, operands)?;
        let filled = substitute(planned, |hole| {
            let operand = operands.get(Template::hole_index(hole)?)?;
            Some(operand.expr.clone())
        })?;
        match with_far_timestamps(filled)? {
            // These compare too, so their sides are fitted as those of `=` are.
            Expr::BinaryExpr(both) if is_distinctness(both.op) => {
                let left = self.bound.typed(*both.left)?;
                let right = self.bound.typed(*both.right)?;
                let fitted = self.bound.comparable(&left, &right);
                let (left, right) = fitted.unwrap_or((left.expr, right.expr));
                Ok(binary_expr(left, both.op, right))
            }
            other => self.bound.with_alike_operands(other),
        }
    }

    /// What DataFusion makes of `template`, if each hole is a column with the type of its operand.
    pub(super) fn plan_template(&self, template: &Template, operands: &[Typed]) -> Result<Expr> {
        let holes = operands
            .iter()
            .enumerate()
            .map(|(at, typed)| Field::new(Template::hole_name(at), typed.data_type.clone(), true));
        let schema = DFSchema::try_from(Schema::new(holes.collect_vec()))?;
        let tree = ast::ExprWithAlias {
            expr: template.0.as_ref().clone(),
            alias: None,
        };
        let planned = self
            .state
            .create_logical_expr_from_sql_expr(tree, &schema)?;
        value::with_firm_casts(planned, &schema)
    }

    /// `expr` with its type, if a rule may use it and its operands fit.
    pub(super) fn checked(&self, expr: Expr) -> Result<Typed> {
        if matches!(
            expr,
            Expr::AggregateFunction(_)
                | Expr::WindowFunction(_)
                | Expr::Placeholder(_)
                | Expr::Unnest(_)
        ) {
            let message =
                "a condition sees one match at a time, and a parameter is written `$name`";
            return Diagnostic::new(message).err();
        }
        for operands in operands_of_one_type(&expr) {
            self.refuse_mixing(&operands)?;
        }
        self.coerced(expr.clone())?;
        self.bound.typed(expr)
    }

    /// DataFusion would cast the text to a number.
    fn refuse_mixing(&self, operands: &[&Expr]) -> Result<()> {
        let mut families = Vec::new();
        for operand in operands {
            families.push(Family::of(&self.bound.type_of(operand)?));
        }
        if families.contains(&Family::Number) && families.contains(&Family::Text) {
            return Diagnostic::new("cannot mix a number with text").err();
        }
        Ok(())
    }

    /// Coercing the operands finds what `type_of` lets through, such as `LIKE` on a number.
    pub(super) fn coerced(&self, expr: Expr) -> Result<Expr> {
        let schema = self.schema_of(&expr)?;
        ExprSimplifier::new(SimplifyContext::default()).coerce(expr, &schema)
    }

    /// The columns that `expr` reads.
    pub(super) fn schema_of(&self, expr: &Expr) -> Result<DFSchema> {
        let mut fields = Vec::new();
        expr.apply(|part| {
            if let Some(column) = part.try_as_col() {
                fields.push(Arc::clone(&self.bound.columns[&column.name].field));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        DFSchema::try_from(Schema::new(fields.into_iter().unique().collect_vec()))
    }
}

/// A call of one of the [`CHOOSERS`].
fn choice(function: &Arc<ScalarUDF>, arguments: &[Typed]) -> Expr {
    let has_decimal = decimals::has_decimal(arguments);
    let arguments = arguments
        .iter()
        .map(|typed| typed.expr.clone())
        .collect_vec();
    // DataFusion's `nvl` makes floats of decimals.
    if *function == nvl() && has_decimal && arguments.len() == 2 {
        coalesce().call(arguments)
    } else {
        function.call(arguments)
    }
}

fn is_distinctness(op: Operator) -> bool {
    matches!(op, Operator::IsDistinctFrom | Operator::IsNotDistinctFrom)
}

/// The groups of operands of `expr` that DataFusion brings to one type.
fn operands_of_one_type(expr: &Expr) -> Vec<Vec<&Expr>> {
    match expr {
        Expr::BinaryExpr(both) if is_distinctness(both.op) => vec![vec![&both.left, &both.right]],
        Expr::ScalarFunction(call) if CHOOSERS.contains(&call.name()) => {
            vec![call.args.iter().collect()]
        }
        Expr::Case(case) => {
            let (mut tests, mut results): (Vec<_>, Vec<_>) = case
                .when_then_expr
                .iter()
                .map(|(when, then)| (when.as_ref(), then.as_ref()))
                .unzip();
            tests.extend(case.expr.as_deref());
            results.extend(case.else_expr.as_deref());
            vec![tests, results]
        }
        _ => vec![],
    }
}
