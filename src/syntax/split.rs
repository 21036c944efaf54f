//! Cuts a script at its semicolons, so that statements are tokenized one at a time, and side by side.

use crate::common::diagnostic::Span;

/// The statements of `text`, each from its first token up to its semicolon.
pub(super) fn statements(text: &str) -> Vec<Span> {
    scan(text).0
}

/// Whether `text` leaves no statement open.
pub(crate) fn is_complete(text: &str) -> bool {
    scan(text).1
}

fn scan(text: &str) -> (Vec<Span>, bool) {
    let bytes = text.as_bytes();
    let is_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_' || byte >= 0x80;
    let (mut spans, mut start, mut at) = (Vec::new(), None, 0);
    while at < bytes.len() {
        let rest = &bytes[at..];
        let after_word = at > 0 && is_word(bytes[at - 1]);
        let (length, is_token) = match rest {
            [b';', ..] => {
                spans.extend(start.take().map(|start| Span::new(start, at)));
                (1, false)
            }
            [b'-', b'-', ..] => (
                rest.iter()
                    .position(|&byte| byte == b'\n')
                    .unwrap_or(rest.len()),
                false,
            ),
            // A comment that never ends counts as a token, so that the tokenizer reports it.
            [b'/', b'*', ..] => {
                block_comment(rest).map_or((rest.len(), true), |length| (length, false))
            }
            [b'e' | b'E', b'\'', ..] if !after_word => (1 + quoted(&rest[1..], true), true),
            [b'\'' | b'"' | b'`', ..] => (quoted(rest, false), true),
            [b'$', ..] if !after_word => {
                let tag = 1 + rest[1..].iter().take_while(|&&byte| is_word(byte)).count();
                let closed = |tag: &str| {
                    text[at + tag.len()..]
                        .find(tag)
                        .map_or(rest.len(), |end| end + 2 * tag.len())
                };
                (
                    if rest.get(tag) == Some(&b'$') {
                        closed(&text[at..=at + tag])
                    } else {
                        1
                    },
                    true,
                )
            }
            [first, ..] if first.is_ascii_whitespace() => (1, false),
            _ => (1, true),
        };
        if is_token {
            start.get_or_insert(at);
        }
        at += length;
    }
    spans.extend(start.map(|start| Span::new(start, text.trim_end().len().max(start))));
    (spans, start.is_none())
}

/// The length of the quoted text that `rest` starts with. A doubled quote reads as two texts, which cuts the same.
fn quoted(rest: &[u8], backslash_escapes: bool) -> usize {
    let mut at = 1;
    while at < rest.len() && rest[at] != rest[0] {
        at += if backslash_escapes && rest[at] == b'\\' {
            2
        } else {
            1
        };
    }
    rest.len().min(at + 1)
}

fn block_comment(rest: &[u8]) -> Option<usize> {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 {
        match rest.get(at..at + 2)? {
            b"/*" => (depth, at) = (depth + 1, at + 2),
            b"*/" => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    Some(at)
}
