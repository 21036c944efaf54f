//! Cuts one statement into tokens, each with its place in the script.

use std::sync::{Arc, LazyLock};

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::{ALL_KEYWORDS, ALL_KEYWORDS_INDEX, Keyword};
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer, Whitespace, Word};
use foldhash::HashMap;

use crate::diagnostic::{Diagnostic, Result, Source, Span};

#[derive(Debug, Default, PartialEq)]
pub(super) struct Tokens {
    /// Without white space and comments.
    pub list: Vec<(Token, Span)>,
    /// Comments that look like a Cypher edge, by the index of the token that follows them.
    pub cypher_edges: Vec<(usize, Span)>,
}

pub(super) fn tokenize(source: &Arc<Source>, span: Span) -> Result<Tokens> {
    let text = &source.text[span.start..span.end];
    plain(text, span.start).map_or_else(|| any(text, span.start), Ok).map_err(|(message, at)| {
        Diagnostic::new(message).at(source, Span::new(at, at + 1)).hint("check the quotes and comments here").into()
    })
}

/// By sqlparser. An error comes with its offset.
fn any(text: &str, start: usize) -> Result<Tokens, (String, usize)> {
    let located = Tokenizer::new(&GenericDialect, text).tokenize_with_location().map_err(|error| {
        (error.message, start + super::offset_of(text, error.location.line as usize, error.location.column as usize))
    })?;
    let (mut chars, mut here, mut offset) = (text.chars(), Location::new(1, 1), start);
    let mut advance_to = |place: Location| {
        while here < place
            && let Some(next) = chars.next()
        {
            offset += next.len_utf8();
            here =
                if next == '\n' { Location::new(here.line + 1, 1) } else { Location::new(here.line, here.column + 1) };
        }
        offset
    };
    let mut tokens = Tokens { list: Vec::with_capacity(located.len()), cypher_edges: vec![] };
    for token in located {
        let span = Span::new(advance_to(token.span.start), advance_to(token.span.end));
        match token.token {
            Token::Whitespace(Whitespace::SingleLineComment { comment, .. }) => {
                let adjacent = tokens.list.last().is_some_and(|(_, last)| last.end == span.start);
                if comment.starts_with('>') || adjacent && comment.trim_start().starts_with(['(', '[']) {
                    tokens.cypher_edges.push((tokens.list.len(), Span::new(span.start, span.start + 3)));
                }
            }
            Token::Whitespace(_) => {}
            token => tokens.list.push((token, span)),
        }
    }
    Ok(tokens)
}

/// The same tokens as [`any`] gives, for a statement that has only the commonest kinds. With thousands of rules,
/// sqlparser's tokenizer would take longer than the reasoning.
fn plain(text: &str, start: usize) -> Option<Tokens> {
    let (bytes, mut list, mut at) = (text.as_bytes(), Vec::with_capacity(text.len().min(1024) / 2), 0);
    let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_';
    let is_operator = |byte: &u8| matches!(byte, b'=' | b'<' | b'>' | b'-' | b'+' | b'*' | b':' | b'|' | b'&');
    while let Some(first) = bytes.get(at) {
        let (token, end) = match first {
            b' ' | b'\t' | b'\n' | b'\r' => {
                at += 1;
                continue;
            }
            b'(' => (Token::LParen, at + 1),
            b')' => (Token::RParen, at + 1),
            b'[' => (Token::LBracket, at + 1),
            b']' => (Token::RBracket, at + 1),
            b'{' => (Token::LBrace, at + 1),
            b'}' => (Token::RBrace, at + 1),
            b',' => (Token::Comma, at + 1),
            b'.' if bytes.get(at + 1)?.is_ascii_alphabetic() => (Token::Period, at + 1),
            b'a'..=b'z' | b'A'..=b'Z' | b'_' => {
                let end = end_of(bytes, at, is_word);
                let value = text[at..end].to_string();
                (Token::Word(Word { keyword: keyword(&value), value, quote_style: None }), end)
            }
            b'0'..=b'9' => {
                let end = end_of(bytes, at, |byte| is_word(byte) || *byte == b'.');
                let is_plain = text[at..end].splitn(2, '.').all(|part| part.bytes().all(|byte| byte.is_ascii_digit()));
                (is_plain.then(|| Token::Number(text[at..end].into(), false))?, end)
            }
            // After a letter or an `&`, or before another quote, it may be another kind of text.
            b'\'' if !bytes[..at].last().is_some_and(|last| is_word(last) || matches!(last, b'&' | b'\'')) => {
                let length = text[at + 1..].find('\'')?;
                (Token::SingleQuotedString(text[at + 1..][..length].into()), at + length + 2)
            }
            _ => match &bytes[at..end_of(bytes, at, is_operator)] {
                b"=" => (Token::Eq, at + 1),
                b"<" | b"<-" => (Token::Lt, at + 1),
                b">" => (Token::Gt, at + 1),
                b"-" => (Token::Minus, at + 1),
                b"+" => (Token::Plus, at + 1),
                b"*" => (Token::Mul, at + 1),
                b":" => (Token::Colon, at + 1),
                b"|" => (Token::Pipe, at + 1),
                b"&" => (Token::Ampersand, at + 1),
                b"->" => (Token::Arrow, at + 2),
                b"<=" => (Token::LtEq, at + 2),
                b">=" => (Token::GtEq, at + 2),
                b"<>" => (Token::Neq, at + 2),
                _ => return None,
            },
        };
        list.push((token, Span::new(start + at, start + end)));
        at = end;
    }
    Some(Tokens { list, cypher_edges: vec![] })
}

fn end_of(bytes: &[u8], from: usize, belongs: impl Fn(&u8) -> bool) -> usize {
    from + bytes[from..].iter().take_while(|byte| belongs(byte)).count()
}

fn keyword(word: &str) -> Keyword {
    static KEYWORDS: LazyLock<HashMap<&[u8], Keyword>> = LazyLock::new(|| {
        ALL_KEYWORDS.iter().map(|word| word.as_bytes()).zip(ALL_KEYWORDS_INDEX.iter().copied()).collect()
    });
    let mut buffer = [0; 40];
    let Some(upper) = buffer.get_mut(..word.len()) else { return Keyword::NoKeyword };
    upper.iter_mut().zip(word.bytes()).for_each(|(upper, byte)| *upper = byte.to_ascii_uppercase());
    KEYWORDS.get(&*upper).copied().unwrap_or(Keyword::NoKeyword)
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn plain_statements_get_the_tokens_of_sqlparser() {
        let words = ["and", "Int8", "x0", "'ä b'", "''", "1.5", "10", "<-", "->", "'a\\'", "\r\n"].map(String::from);
        let letters = " \t\n()[]{},.'=<>-+*:|&/!\"$#@_01beELnNqQrRuUxé".chars().map(String::from);
        let (pieces, mut dice): (Vec<String>, _) = (letters.chain(words).collect(), StdRng::seed_from_u64(1));
        let mut compared = 0;
        for _ in 0..200_000 {
            let text: String = (0..dice.random_range(1..7)).map(|_| &**pieces.choose(&mut dice).unwrap()).collect();
            if let Some(tokens) = plain(&text, 3) {
                assert_eq!(Ok(&tokens), any(&text, 3).as_ref(), "{text}");
                // Spans are equal whatever they hold.
                let places = |tokens: Tokens| tokens.list.into_iter().map(|(_, span)| (span.start, span.end));
                assert!(places(tokens).eq(places(any(&text, 3).unwrap())), "{text}");
                compared += 1;
            }
        }
        assert!(compared > 50_000, "{compared}");
        assert!(ALL_KEYWORDS.iter().all(|word| plain(word, 0).is_none_or(|tokens| Ok(tokens) == any(word, 0))));
    }
}
