//! Binds the conditions on the items of a list.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_nested::expr_fn::array_has;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::Binder;
use super::digits::Roles;
use super::scalar::{boolean, unknown};
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{as_nullable, choose};
use crate::exec::row_count;
use crate::plan::bound::{Block, Meaning, RowSource};
use crate::plan::typed::{Typed, Value};
use crate::rule::{self, Item, Quantifier};
use crate::value::{self, Family};

impl Binder<'_> {
    /// `value IN list`.
    pub(super) fn in_list(
        &mut self,
        span: Span,
        value: &rule::Expr,
        list: &rule::Expr,
    ) -> Result<Value> {
        let operands = [self.operand(value)?, self.operand(list)?];
        self.apply(span, &operands, &Roles::default(), |operands| {
            let (value, list) = (&operands[0], &operands[1]);
            if value.data_type.is_null() || list.data_type.is_null() {
                return Ok(unknown());
            }
            let family = Family::of(&value.data_type);
            match value::item_type(&list.data_type) {
                Some(item) if item.is_null() => Ok(lit(false)),
                Some(item) if Family::of(item) == family => {
                    Ok(array_has(list.expr.clone(), value.expr.clone()))
                }
                _ => {
                    let found = Family::of(&list.data_type);
                    Diagnostic::new(format!("cannot look for {family} in {found}")).err()
                }
            }
        })
    }

    /// `all(item IN list WHERE condition)` and its kin. They are null where the items of unknown truth could decide.
    pub(super) fn quantified(
        &mut self,
        quantifier: Quantifier,
        item: &Item,
        list: &rule::Expr,
        condition: &rule::Expr,
    ) -> Result<Value> {
        let key = (item.clone(), [list.clone(), condition.clone()]);
        if let Some(value) = self.quantifiers.get(&key) {
            return Ok(value.clone());
        }
        let Some((list, item_type)) = self.list(list)? else {
            return Ok(boolean(unknown()));
        };
        let block = self.reserve_block();
        let (_, item_type) = value::normalize(lit(0), &item_type);
        let name = self.bound.add_column(
            &format!("item_{}", item.name),
            item_type,
            Meaning::Item(block),
        );
        let alternatives =
            Some(self.bound.typed_column(&name)).filter(|one| !one.data_type.is_null());
        self.items
            .insert(item.clone(), alternatives.into_iter().collect());
        self.bound.blocks[block.0] = Block {
            outer: self.outer_columns(block, &[], std::slice::from_ref(&list)),
            source: RowSource::Items {
                list: list.clone(),
                item: name,
            },
            ..Block::default()
        };

        let verdict = as_nullable(self.nested(|binder| binder.condition(condition))?);
        let mut count_of = |call: Expr| self.add_aggregate(block, call).map(|typed| typed.expr);
        let items = count_of(row_count())?;
        let decided = count_of(count(verdict.clone()))?;
        let passing = count_of(count(choose([(verdict, lit(1))], None)))?;
        let (decisive, then) = match quantifier {
            Quantifier::All => (passing.clone().lt(decided.clone()), false),
            Quantifier::Any => (passing.clone().gt(lit(0i64)), true),
            Quantifier::None => (passing.clone().gt(lit(0i64)), false),
            Quantifier::Single => (passing.clone().gt(lit(1i64)), false),
        };
        let if_all_are_decided = match quantifier {
            Quantifier::Single => passing.eq(lit(1i64)),
            Quantifier::All | Quantifier::Any | Quantifier::None => lit(!then),
        };
        let all_are_decided = list.is_not_null().and(decided.eq(items));
        let cases = [(decisive, lit(then)), (all_are_decided, if_all_are_decided)];
        let value = boolean(choose(cases, None));
        self.quantifiers.insert(key, value.clone());
        Ok(value)
    }

    /// `expr` as a list, with the type of its items. `None` if it is always absent.
    fn list(&mut self, expr: &rule::Expr) -> Result<Option<(Expr, DataType)>> {
        let value = self.operand(expr)?;
        let as_list = |typed: &Typed| {
            Some((
                typed.expr.clone(),
                value::item_type(&typed.data_type)?.clone(),
            ))
        };
        match (
            value.iter().filter_map(as_list).at_most_one(),
            value.first(),
        ) {
            (Ok(None), Some(other)) => {
                let found = Family::of(&other.data_type);
                let error = Diagnostic::new(format!("expected a list, found {found}"));
                self.clash(
                    expr.span,
                    error.hint("`string_to_array(text, ',')` makes one of text"),
                    None,
                )
            }
            (Ok(list), _) => Ok(list),
            (Err(_), _) => {
                let error = Diagnostic::new("the tables hold lists of different types here");
                self.fail(expr.span, error.hint("narrow the variable with a label"))
            }
        }
    }
}
