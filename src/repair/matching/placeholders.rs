//! Rewrites a rule for a store in which some absent values have placeholders.

use crate::repair::store::{Store, StoreTable};
use crate::rule::{Comparison, Expr, Kind};

/// Lets a placeholder count as present, and as equal to itself.
pub(super) fn allow_for_placeholders(expr: &mut Expr, store: &Store) {
    // Two values differ only where both are known.
    if matches!(&expr.kind, Kind::Not(inner) if matches!(inner.kind, Kind::Compare(..))) {
        return;
    }
    if let Some(kind) = form_with_placeholders(expr, store) {
        expr.kind = kind;
        return;
    }
    for operand in expr.operands_mut() {
        allow_for_placeholders(operand, store);
    }
}

/// What takes the place of `expr`; `None` if no placeholder bears on its outermost form.
#[deny(clippy::wildcard_enum_match_arm)]
fn form_with_placeholders(expr: &Expr, store: &Store) -> Option<Kind> {
    match &expr.kind {
        Kind::Compare(Comparison::Eq, a, b) => {
            let (a, b) = (placeholder_of(a, store)?, placeholder_of(b, store)?);
            Some(Kind::Or(vec![
                expr.clone(),
                Expr::compare(Comparison::Eq, a, b),
            ]))
        }
        Kind::IsNull(value) => {
            let placeholder = placeholder_of(value, store)?;
            let has_none = Expr::new(Kind::IsNull(Box::new(placeholder)));
            Some(Kind::And(vec![expr.clone(), has_none]))
        }
        Kind::Null
        | Kind::Bool(_)
        | Kind::Number(_)
        | Kind::Text(_)
        | Kind::Property(..)
        | Kind::Same(..)
        | Kind::Exists(_)
        | Kind::Not(_)
        | Kind::And(_)
        | Kind::Or(_)
        | Kind::Compare(..)
        | Kind::In(..)
        | Kind::Arithmetic(..)
        | Kind::Call(..)
        | Kind::Sql(..)
        | Kind::Aggregate(_)
        | Kind::Lookup(..) => None,
    }
}

/// What reads the placeholder of `expr`, if that is a property in which some element has one.
fn placeholder_of(expr: &Expr, store: &Store) -> Option<Expr> {
    let Kind::Property(var, name) = &expr.kind else {
        return None;
    };
    let name = store.placeholder_column(&name.text);
    let has_some = |table: &StoreTable| {
        let column = table.columns.get(&name);
        column.is_some_and(|column| column.array.null_count() < table.rows)
    };
    let is_in_use = !store.placeholders.is_empty() && store.tables.iter().any(has_some);
    is_in_use.then(|| Expr::property(*var, &name))
}
