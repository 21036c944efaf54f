//! Turns a condition on one edge alone into a filter of its tables.
//!
//! In `(:Team)<-[:member {role: 'admin'}]-()`, the lists then hold the admins only. So no walk passes the other members
//! of a large team again and again, and the edge can be folded like one that nothing reads.

use datafusion::logical_expr::{Expr, cast};

use super::query::{Block, Condition, Query, Source};
use crate::common::diagnostic::Result;
use crate::common::expression::{all, substitute};

pub(super) fn push_down(query: &mut Query) -> Result<()> {
    for at in 0..query.blocks.len() {
        let mut block = query.blocks[at].clone();
        for condition in std::mem::take(&mut block.conditions) {
            let Some(edge) = only_edge(query, &block, &condition) else {
                block.conditions.push(condition);
                continue;
            };
            let edge = &mut block.edges[edge];
            let tables = &query.variables[&edge.var].tables;
            for part in &mut edge.tables {
                let place = tables.iter().position(|id| *id == part.table);
                let place = place.expect("an edge is read from the tables of its variable");
                let on_rows =
                    substitute(condition.expr.clone(), |name| stored(query, name, place))?;
                part.filter = all([part.filter.clone(), on_rows]);
            }
            edge.estimate *= condition.selectivity;
            edge.shown_filters.push(condition.shown);
        }
        query.blocks[at] = block;
    }
    Ok(())
}

/// The place in `block` of the one new edge that `condition` reads, if it may be decided for every row.
fn only_edge(query: &Query, block: &Block, condition: &Condition) -> Option<usize> {
    if condition.waits || condition.reads.len() != 1 || !query.marks(&condition.expr).is_empty() {
        return None;
    }
    let var = condition.reads.difference(&block.outer).next()?;
    block.edges.iter().position(|edge| edge.var == *var)
}

/// The value of a column in the table at this `place` among those of its variable.
fn stored(query: &Query, name: &str, place: usize) -> Option<Expr> {
    let column = &query.columns[name];
    let Source::Value(_, by_table) = &column.source else {
        return None;
    };
    Some(cast(
        by_table[place].clone(),
        column.field.data_type().clone(),
    ))
}
