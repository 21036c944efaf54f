//! Binds values from outside the graph: parameters, and subqueries over the session's tables.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{SchemaError, TableReference};
use datafusion::error::DataFusionError;
use datafusion::functions_aggregate::expr_fn::{count, first_value};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Operator, lit};
use futures::FutureExt;
use itertools::Itertools;

use super::Binder;
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{any, choose, column, columns_of, not_true, sides};
use crate::common::name::Name;
use crate::common::parameters::{Parameter, Parameters};
use crate::distance::Helper;
use crate::exec::row_count;
use crate::plan::bound::{Block, BlockId, Meaning, RowSource};
use crate::plan::relation::Equality;
use crate::plan::sql::{self, NamedQuery};
use crate::plan::typed::{Typed, Value};
use crate::rule::{self, Comparison, Subquery};
use crate::value;

/// The parts of `value IN (SELECT ...)`.
pub(super) struct Membership {
    /// It is never null.
    pub is_found: Expr,
    /// True where a value that is not found is known to be missing: no null could be it, and it is not null itself.
    is_certain: Expr,
}

impl Membership {
    pub fn value(self) -> Expr {
        choose(
            [(self.is_found, lit(true)), (self.is_certain, lit(false))],
            None,
        )
    }

    /// True exactly where `NOT IN` is.
    pub fn not_in(self) -> Expr {
        not_true(self.is_found).and(self.is_certain)
    }
}

impl Binder<'_> {
    pub(super) fn parameter(&self, name: &Name) -> Result<Value> {
        let parameters = Parameters::of(self.state);
        let parameter = parameters.require(name, &self.variables.source)?;
        self.value_of_parameter(parameter, name.span)
    }

    pub(super) fn value_of_parameter(&self, parameter: &Parameter, span: Span) -> Result<Value> {
        if let Parameter::Number(digits) = parameter {
            return Ok(vec![self.number(digits, span)?]);
        }
        let value = parameter.to_scalar();
        if value.is_null() {
            return Ok(vec![]);
        }
        let (expr, data_type) = value::normalize(lit(value.clone()), &value.data_type());
        Ok(vec![self.normalized(Typed::new(expr, data_type))?])
    }

    pub(super) fn scalar_subquery(&mut self, span: Span, query: &Subquery) -> Result<Value> {
        let (block, value) = self.table(span, query, None)?;
        if value.data_type.is_null() {
            return Ok(vec![]);
        }
        let rows = self.add_aggregate(block, row_count())?.expr;
        let first = self.add_aggregate(block, first_value(value.expr, vec![]))?;
        let expr = choose([(Helper::AtMostOneRow.call(vec![rows]), first.expr)], None);
        Ok(vec![Typed::new(expr, first.data_type)])
    }

    pub(super) fn in_table(
        &mut self,
        span: Span,
        tested: &rule::Expr,
        query: &Subquery,
    ) -> Result<Membership> {
        let tested_value = self.operand(tested)?;
        let (summary, value) = self.table(span, query, None)?;
        let rows = self.add_aggregate(summary, row_count())?.expr;
        let present = self.add_aggregate(summary, count(value.expr.clone()))?.expr;

        let listed = Vec::from_iter(Some(value.clone()).filter(|one| !one.data_type.is_null()));
        let span = tested.span.to(span);
        let mut marks = Vec::new();
        for equality in self.compare_values(Comparison::Eq, &tested_value, &listed, span)? {
            let (left, right) = sides(&equality, Operator::Eq).expect("an equality was asked for");
            let key = Equality::new(left.clone(), right.clone());
            let (block, _) = self.table(span, query, Some((key, &value)))?;
            let mark = self
                .bound
                .add_column("found", DataType::Boolean, Meaning::Mark(block));
            marks.push(column(mark));
        }
        let can_be_compared = |typed: &&Typed| self.bound.comparable(typed, &value).is_some();
        let compared = tested_value.iter().filter(can_be_compared);
        let is_present = any(compared.map(|typed| typed.expr.clone().is_not_null()));
        let has_no_null = present.eq(rows.clone());
        Ok(Membership {
            is_found: any(marks),
            is_certain: rows.eq(lit(0i64)).or(is_present.and(has_no_null)),
        })
    }

    /// A block with the rows of `query`, and their one column. With a `key`, whose right side reads the given column
    /// of an earlier such block, it has only the rows that an outer row equals.
    fn table(
        &mut self,
        span: Span,
        query: &Subquery,
        key: Option<(Equality, &Typed)>,
    ) -> Result<(BlockId, Typed)> {
        let block = self.reserve_block();
        let plan = self.plan_subquery(span, query)?;
        let stored = plan.schema().field(0);
        let (expr, data_type) = value::normalize(column(stored.name()), stored.data_type());
        let name = match &key {
            Some((_, earlier)) => columns_of([&earlier.expr]).into_iter().join(""),
            None => self
                .bound
                .add_column("listed", data_type.clone(), Meaning::Item(block)),
        };
        let rows = LogicalPlanBuilder::from(plan)
            .project([expr.alias(&name)])?
            .build()?;
        let key = key.map(|(key, _)| Box::new(key));
        let tested = key.iter().map(|key| key.left.clone()).collect_vec();
        self.bound.blocks[block.0] = Block {
            outer: self.outer_columns(block, &[], &tested),
            source: RowSource::Table {
                rows: Box::new(rows),
                key,
            },
            ..Block::default()
        };
        Ok((block, Typed::new(column(name), data_type)))
    }

    /// The plan of a subquery, under a name that its text decides.
    fn plan_subquery(&mut self, span: Span, query: &Subquery) -> Result<LogicalPlan> {
        let parameters = Parameters::of(self.state);
        let spelled = |name: &Name| match parameters.require(name, &self.variables.source)? {
            Parameter::Number(digits) => Ok(format!("({digits})")),
            other => sql::expression(&lit(other.to_scalar())),
        };
        let values: Vec<String> = query.parameters.iter().map(spelled).try_collect()?;
        let text = query.with(values.into_iter());
        let plan = match self.state.create_logical_plan(&text).now_or_never() {
            Some(Ok(plan)) => plan,
            Some(Err(error)) => return self.fail(span, about_subquery(&error)),
            None => {
                let error = Diagnostic::new("the catalog must fetch a table of this subquery");
                return self.fail(
                    span,
                    error.hint("register the table, or a view of it, in the session"),
                );
            }
        };
        let only_reads = datafusion::prelude::SQLOptions::new()
            .with_allow_ddl(false)
            .with_allow_dml(false)
            .with_allow_statements(false);
        let columns = plan.schema().columns();
        let ([only], Ok(())) = (&columns[..], only_reads.verify_plan(&plan)) else {
            let error = Diagnostic::new("a subquery in a rule must select exactly one column");
            return self.fail(
                span,
                error.hint("join several into one value, as in `concat(a, '/', b)`"),
            );
        };
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one(&text);
        let name = format!("subquery__{hash:x}");
        let plan = LogicalPlanBuilder::from(plan)
            .project([Expr::Column(only.clone()).alias(NamedQuery::COLUMN)])?
            .alias(TableReference::bare(name.clone()))?;
        self.bound.subqueries.insert(NamedQuery { name, text });
        plan.build()
    }
}

fn about_subquery(error: &DataFusionError) -> Diagnostic {
    let diagnostic = Diagnostic::of(error).within("in this subquery");
    match error.find_root() {
        DataFusionError::SchemaError(cause, _) if matches!(**cause, SchemaError::FieldNotFound { .. }) => {
            diagnostic.hint("it sees only its own tables, and not the rule's variables. Write `v.key IN (SELECT ...)`")
        }
        _ => diagnostic.hint("it is SQL over the tables of the session"),
    }
}
