//! Keeps secrets out of messages.

use std::ops::Range;

/// An environment variable whose name has one of these holds a secret.
const SECRET_NAMES: [&str; 6] = [
    "SECRET",
    "TOKEN",
    "PASSWORD",
    "ACCESS_KEY",
    "ACCOUNT_KEY",
    "SAS_KEY",
];
const STORE_NAMES: [&str; 3] = ["AWS_", "AZURE_", "GOOGLE_"];
/// A shorter value would be found in text that has nothing to do with it.
const SHORTEST_SECRET: usize = 6;

/// An option whose name has one of these holds a secret.
const SECRET_OPTIONS: [&str; 9] = [
    "secret",
    "token",
    "password",
    "credential",
    "authorization",
    "sas",
    "_key",
    ".key",
    "key_as_hex",
];

/// Where the values of secret options stand in `text`, as in `OPTIONS ('aws.secret_access_key' 'value')`.
///
/// The text may be a statement that does not parse, so this asks only for a secret's name and something after it.
pub(crate) fn option_values(text: &str) -> Vec<Range<usize>> {
    let lower = text.to_ascii_lowercase();
    let mut values = Vec::new();
    let mut at = 0;
    while let Some(found) = lower[at..].find("options") {
        at += found + "options".len();
        if !skip_blanks(&text[at..], char::is_whitespace).starts_with(['(', '\'']) {
            continue;
        }
        let mut follows_secret_name = false;
        while let Some(word) = next_word(text, &mut at) {
            if follows_secret_name {
                values.push(word);
                follows_secret_name = false;
            } else {
                follows_secret_name = SECRET_OPTIONS
                    .iter()
                    .any(|name| lower[word.clone()].contains(name));
            }
        }
    }
    values
}

/// `text` without the comments and the blank characters that it starts with.
fn skip_blanks(mut text: &str, is_blank: impl Fn(char) -> bool) -> &str {
    loop {
        text = text.trim_start_matches(&is_blank);
        let mut comments = [("--", "\n"), ("/*", "*/")].into_iter();
        let Some((_, end)) = comments.find(|(start, _)| text.starts_with(start)) else {
            return text;
        };
        text = text.split_once(end).map_or("", |(_, after)| after);
    }
}

/// The next name or value from `at` on, without its quotes. `None` at the end of the options.
fn next_word(text: &str, at: &mut usize) -> Option<Range<usize>> {
    let is_separator = |c: char| c.is_whitespace() || "(,=:>".contains(c);
    let ends_options = |c: char| ");".contains(c);
    *at = text.len() - skip_blanks(&text[*at..], is_separator).len();
    let first = text[*at..].chars().next().filter(|&c| !ends_options(c))?;
    if !"'\"".contains(first) {
        let start = *at;
        *at = text[start..]
            .find(|c| is_separator(c) || ends_options(c))
            .map_or(text.len(), |end| start + end);
        return Some(start..*at);
    }
    let start = *at + 1;
    // A doubled quote does not end the text.
    while text[*at..].starts_with(first) {
        let Some(length) = text[*at + 1..].find(first) else {
            *at = text.len();
            return Some(start..text.len());
        };
        *at += length + 2;
    }
    Some(start..*at - 1)
}

/// `text` with stars for the login and the query of each URL, for secret options, and for the stores' credentials.
/// Its length in bytes stays the same, so spans still fit.
pub(crate) fn redact(text: &str) -> String {
    let mut clean = text.to_string();
    let mut hide =
        |start: usize, end: usize| clean.replace_range(start..end, &"*".repeat(end - start));
    option_values(text)
        .into_iter()
        .for_each(|value| hide(value.start, value.end));
    for (at, separator) in text.match_indices("://") {
        let start = at + separator.len();
        let url = text[start..]
            .split(|c: char| c.is_whitespace() || "'\"`".contains(c))
            .next()
            .unwrap_or_default();
        // The part before `@` in `abfs://container@account` is no secret.
        let is_web = text[..at].ends_with("http") || text[..at].ends_with("https");
        let login = url
            .split('?')
            .next()
            .and_then(|before| before.rfind('@'))
            .filter(|&end| url[..end].contains(':') || is_web && !url[..end].contains('/'));
        login.into_iter().for_each(|end| hide(start, start + end));
        url.find('?')
            .into_iter()
            .for_each(|query| hide(start + query + 1, start + url.len()));
    }
    for (name, value) in std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
    {
        let is_secret = STORE_NAMES.iter().any(|store| name.starts_with(store))
            && SECRET_NAMES.iter().any(|word| name.contains(word));
        text.match_indices(&value)
            .filter(|_| is_secret && value.len() >= SHORTEST_SECRET)
            .for_each(|(start, _)| hide(start, start + value.len()));
    }
    clean
}

/// `message` with stars wherever it quotes a secret option of `script`.
pub(crate) fn without_options(mut message: String, script: &str) -> String {
    for value in option_values(script)
        .into_iter()
        .filter(|value| value.len() >= SHORTEST_SECRET)
    {
        message = message.replace(&script[value.clone()], &"*".repeat(value.len()));
    }
    message
}
