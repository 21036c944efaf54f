//! Walks the tokens of one statement.

use std::sync::Arc;

use datafusion::sql::sqlparser::tokenizer::Token;

use super::limits;
use super::tokens::{Tokens, tokenize};
use crate::common::diagnostic::{Diagnostic, Result, Source, Span};
use crate::common::name::Name;

pub(super) struct Cursor<'a> {
    pub source: &'a Arc<Source>,
    /// Ends in [`Token::EOF`].
    tokens: Vec<(Token, Span)>,
    /// See [`Tokens::cypher_edges`].
    cypher_edges: Vec<(usize, Span)>,
    at: usize,
}

/// Runs `parser` over the text at `span`, which it must use up.
pub(super) fn parse<T>(
    source: &Arc<Source>,
    span: Span,
    parser: impl FnOnce(&mut Cursor) -> Result<T>,
) -> Result<T> {
    let mut cursor = Cursor::new(source, span)?;
    limits::check_statement(&cursor)?;
    // sqlparser's frames are large, and it drops its trees recursively.
    let stack = (256 << 10) + (cursor.tokens.len() << 12).min(64 << 20);
    stacker::maybe_grow(stack, stack, || {
        let parsed = parser(&mut cursor)?;
        if *cursor.peek() == Token::EOF {
            Ok(parsed)
        } else {
            cursor.expected("`;`")
        }
    })
}

impl<'a> Cursor<'a> {
    fn new(source: &'a Arc<Source>, span: Span) -> Result<Self> {
        if span.end - span.start > limits::STATEMENT_BYTES {
            let message = format!(
                "statement is larger than the limit of {} MiB",
                limits::STATEMENT_BYTES >> 20
            );
            return Diagnostic::new(message)
                .at(source, span)
                .hint("split it, or keep its data in a file")
                .err();
        }
        let Tokens {
            list: mut tokens,
            cypher_edges,
        } = tokenize(source, span)?;
        let end = tokens.last().map_or(span.end, |(_, last)| last.end);
        tokens.push((Token::EOF, Span::new(end, end)));
        Ok(Self {
            source,
            tokens,
            cypher_edges,
            at: 0,
        })
    }

    /// The tokens from the cursor on.
    pub fn rest(&self) -> &[(Token, Span)] {
        &self.tokens[self.at..]
    }

    pub fn peek(&self) -> &Token {
        self.peek_at(0)
    }

    pub fn peek_at(&self, ahead: usize) -> &Token {
        self.tokens
            .get(self.at + ahead)
            .map_or(&Token::EOF, |(token, _)| token)
    }

    /// The span of the next token.
    pub fn span(&self) -> Span {
        self.tokens[self.at].1
    }

    pub fn last_span(&self) -> Span {
        self.tokens[self.at.saturating_sub(1)].1
    }

    pub fn advance(&mut self) -> (Token, Span) {
        let next = self.tokens[self.at].clone();
        self.skip(1);
        next
    }

    pub fn skip(&mut self, tokens: usize) {
        self.at = (self.at + tokens).min(self.tokens.len() - 1);
    }

    pub fn eat(&mut self, token: &Token) -> bool {
        let found = self.peek() == token;
        self.skip(usize::from(found));
        found
    }

    pub fn expect(&mut self, token: &Token) -> Result<()> {
        if self.eat(token) {
            Ok(())
        } else {
            self.expected(&format!("`{token}`"))
        }
    }

    /// Whether the unquoted `words`, separated by spaces, come next.
    pub fn sees(&self, words: &str) -> bool {
        self.sees_at(0, words)
    }

    /// The same, after so many other tokens.
    pub fn sees_at(&self, skipped: usize, words: &str) -> bool {
        words
            .split(' ')
            .enumerate()
            .all(|(ahead, word)| match self.peek_at(skipped + ahead) {
                Token::Word(found) => {
                    found.quote_style.is_none() && found.value.eq_ignore_ascii_case(word)
                }
                _ => false,
            })
    }

    pub fn eat_words(&mut self, words: &str) -> bool {
        let found = self.sees(words);
        if found {
            self.skip(words.split(' ').count());
        }
        found
    }

    pub fn expect_words(&mut self, words: &str) -> Result<()> {
        if self.eat_words(words) {
            Ok(())
        } else {
            self.expected(&format!("`{words}`"))
        }
    }

    pub fn name(&mut self, what: &str) -> Result<Name> {
        match self.peek() {
            Token::Word(word) if !word.value.is_empty() => {
                let name = Name {
                    text: word.value.clone(),
                    span: self.span(),
                };
                self.skip(1);
                Ok(name)
            }
            _ => self.expected(what),
        }
    }

    pub fn text(&mut self, what: &str) -> Result<String> {
        let Token::SingleQuotedString(text) = self.peek().clone() else {
            return self.expected(what);
        };
        self.skip(1);
        Ok(text)
    }

    /// One or more items with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn parenthesized<T>(&mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        self.expect(&Token::LParen)?;
        let items = self.list(item)?;
        if self.eat(&Token::RParen) {
            Ok(items)
        } else {
            self.expected("`,` or `)`")
        }
    }

    /// How far ahead the token is that follows the brackets which open at `ahead`. `None` if none open or close.
    pub fn past_brackets(&self, ahead: usize) -> Option<usize> {
        let mut depth = 0;
        for (at, (token, _)) in self.rest().iter().enumerate().skip(ahead) {
            match token {
                Token::LParen | Token::LBracket | Token::LBrace => depth += 1,
                _ if depth == 0 => return None,
                Token::RParen | Token::RBracket | Token::RBrace if depth == 1 => {
                    return Some(at + 1);
                }
                Token::RParen | Token::RBracket | Token::RBrace => depth -= 1,
                _ => {}
            }
        }
        None
    }

    /// Whether `-->` or `--(` stands before the token so far `ahead`.
    pub fn has_cypher_edge_at(&self, ahead: usize) -> bool {
        let mut edges = self.cypher_edges.iter();
        edges.any(|(before, _)| *before == self.at + ahead)
    }

    /// Refuses `-->` or `--(` before the next token, which would hide the rest of its line.
    pub fn refuse_cypher_edge(&self) -> Result<()> {
        match self
            .cypher_edges
            .iter()
            .find(|(before, _)| *before == self.at)
        {
            Some((_, span)) => self
                .error_at(
                    *span,
                    "`--` begins an SQL comment, so `-->`, `<--` and `--` are no edges here",
                )
                .hint("write `->`, `<-` or `-[]-`")
                .err(),
            None => Ok(()),
        }
    }

    pub fn error_at(&self, span: Span, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(message).at(self.source, span)
    }

    pub fn expected<T>(&self, what: &str) -> Result<T> {
        let found = match self.peek() {
            Token::EOF => "the end of the statement".to_string(),
            token => format!(
                "`{}`",
                token.to_string().chars().take(40).collect::<String>()
            ),
        };
        self.error_at(self.span(), format!("expected {what}, found {found}"))
            .hint(format!("expected {what} here"))
            .err()
    }
}
