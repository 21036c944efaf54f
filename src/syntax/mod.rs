//! Turns text into rules, graph definitions and plain SQL statements, with spans for diagnostics.
//!
//! sqlparser knows none of the graph statements, so they are parsed here on its tokens, and it gets the expressions.

mod condition;
mod constraint;
mod convert;
mod cursor;
mod cypher;
mod distinct;
mod graph;
mod labels;
mod lengths;
mod lift;
pub(crate) mod limits;
mod pattern;
mod scope;
mod split;
mod statement;
mod tokens;
mod types;

use std::sync::Arc;

use rayon::prelude::*;
pub(crate) use split::is_complete;
pub(crate) use statement::{Object, Statement, YieldsTo};

use crate::common::diagnostic::{Result, Source, Span};
use crate::rule::PatternQuery;

/// Scripts with fewer statements are not worth starting threads for.
const PARALLEL_STATEMENTS: usize = 256;

/// Every statement of a script, or its first mistake.
pub(crate) fn parse_script(source: &Arc<Source>) -> Result<Vec<(Statement, Span)>> {
    limits::check_script(&source.name, source.text.len() as u64)?;
    let spans = split::statements(&source.text);
    let parse = |&span: &Span| Ok((cursor::parse(source, span, statement::statement)?, span));
    if spans.len() < PARALLEL_STATEMENTS {
        return spans.iter().map(parse).collect();
    }
    // Rayon would return whichever mistake a thread meets first.
    let in_order: Vec<_> = spans.par_iter().map(parse).collect();
    in_order.into_iter().collect()
}

/// `MATCH ... [WHERE ...] COLUMNS (...)`.
pub(crate) fn parse_pattern_query(source: &Arc<Source>) -> Result<PatternQuery> {
    cursor::parse(
        source,
        Span::new(0, source.text.len()),
        pattern::pattern_query,
    )
}

/// Splits sqlparser's " at Line: 2, Column: 7" off a message.
pub(crate) fn split_location(message: &str) -> (&str, Option<(usize, usize)>) {
    let located = message.rsplit_once(" at Line: ").and_then(|(text, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        let digits = column
            .find(|c: char| !c.is_ascii_digit())
            .unwrap_or(column.len());
        Some((
            text,
            Some((line.parse().ok()?, column[..digits].parse().ok()?)),
        ))
    });
    located.unwrap_or((message, None))
}

/// The byte offset in `text` of a line and column, both counted from 1.
pub(crate) fn offset_of(text: &str, line: usize, column: usize) -> usize {
    let start: usize = text
        .split_inclusive('\n')
        .take(line.saturating_sub(1))
        .map(str::len)
        .sum();
    text[start..]
        .char_indices()
        .nth(column.saturating_sub(1))
        .map_or(text.len(), |(at, _)| start + at)
}
