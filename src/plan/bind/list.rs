//! Binds the conditions on the items of a list.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::functions_nested::expr_fn::{array_compact, array_has, array_length};
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::Binder;
use super::scalar::{boolean, unknown};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::{as_nullable, choose};
use crate::common::parameters::Parameters;
use crate::exec::row_count;
use crate::plan::bound::{Block, Meaning, RowSource};
use crate::plan::typed::{Typed, Value};
use crate::rule::{self, Comparison, Item, Kind, Lookup, Quantifier};
use crate::value::{self, Family};

impl Binder<'_> {
    /// `value IN list`, which compares as `=` does.
    pub(super) fn in_list(&mut self, value: &rule::Expr, list: &rule::Expr) -> Result<Value> {
        if let Kind::Lookup(Lookup::Parameter(name), _) = &list.kind
            && let Some(listed) = Parameters::of(self.state).find(&name.text)
            && let Some(listed) = listed.items()
        {
            let mut items = Vec::new();
            for item in &listed {
                items.push((self.value_of_parameter(item, name.span)?, name.span));
            }
            let value = self.operand(value)?;
            return self.is_among(value, items).map(boolean);
        }
        let Some((items, item_type)) = self.list(list)? else {
            return Ok(boolean(unknown()));
        };
        if let [sought] = &self.operand(value)?[..]
            && are_plainly_comparable(&sought.data_type, &item_type)
        {
            let is_found = array_has(items.clone(), sought.expr.clone());
            let is_complete = array_length(array_compact(items.clone())).eq(array_length(items));
            let is_missing = is_complete.and(sought.expr.clone().is_not_null());
            let cases = [(is_found, lit(true)), (is_missing, lit(false))];
            return Ok(boolean(choose(cases, None)));
        }
        // The items of a statement are numbered from 1.
        let item = Item {
            name: "listed".into(),
            number: 0,
        };
        let each = rule::Expr {
            kind: Kind::Lookup(Lookup::Item(item.clone()), vec![]),
            span: list.span,
        };
        let is_equal = Kind::Compare(Comparison::Eq, Box::new(each), Box::new(value.clone()));
        self.quantified(Quantifier::Any, &item, list, &rule::Expr::new(is_equal))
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
        let verdict = self.coerced(verdict)?;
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
                    error.hint("`string_to_array(text, ',')` makes one of text. As a parameter, write `[a, b]`"),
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

/// Whether DataFusion's equality of two such values is that of a rule.
fn are_plainly_comparable(a: &DataType, b: &DataType) -> bool {
    (a.is_string() && b.is_string()) || (a.is_signed_integer() && b.is_signed_integer())
}
