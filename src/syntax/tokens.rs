//! Cuts one statement into tokens, each with its place in the script.

use std::sync::Arc;

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer, Whitespace};

use crate::common::diagnostic::{Diagnostic, Result, Source, Span};

pub(super) struct Tokens {
    /// Without white space and comments.
    pub list: Vec<(Token, Span)>,
    /// Comments that look like a Cypher edge, by the index of the token that follows them.
    pub cypher_edges: Vec<(usize, Span)>,
}

pub(super) fn tokenize(source: &Arc<Source>, span: Span) -> Result<Tokens> {
    let text = &source.text[span.start..span.end];
    located_tokens(text, span.start).map_err(|(message, at)| {
        Diagnostic::new(message)
            .at(source, Span::new(at, at + 1))
            .hint("check the quotes and comments here. A quote inside a text is written twice")
            .into()
    })
}

/// sqlparser tells places by line and column, and these become offsets. An error comes with its offset too.
fn located_tokens(text: &str, start: usize) -> Result<Tokens, (String, usize)> {
    let located = Tokenizer::new(&GenericDialect, text)
        .tokenize_with_location()
        .map_err(|error| {
            (
                error.message,
                start
                    + super::offset_of(
                        text,
                        error.location.line as usize,
                        error.location.column as usize,
                    ),
            )
        })?;
    let (mut chars, mut here, mut offset) = (text.chars(), Location::new(1, 1), start);
    let mut advance_to = |place: Location| {
        while here < place
            && let Some(next) = chars.next()
        {
            offset += next.len_utf8();
            here = if next == '\n' {
                Location::new(here.line + 1, 1)
            } else {
                Location::new(here.line, here.column + 1)
            };
        }
        offset
    };
    let mut tokens = Tokens {
        list: Vec::with_capacity(located.len()),
        cypher_edges: vec![],
    };
    for token in located {
        let span = Span::new(advance_to(token.span.start), advance_to(token.span.end));
        match token.token {
            Token::Whitespace(Whitespace::SingleLineComment { comment, .. }) => {
                let adjacent = tokens
                    .list
                    .last()
                    .is_some_and(|(_, last)| last.end == span.start);
                if comment.starts_with('>')
                    || adjacent && comment.trim_start().starts_with(['(', '['])
                {
                    tokens
                        .cypher_edges
                        .push((tokens.list.len(), Span::new(span.start, span.start + 3)));
                }
            }
            Token::Whitespace(_) => {}
            token => tokens.list.push((token, span)),
        }
    }
    Ok(tokens)
}
