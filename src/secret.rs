//! Keeps secrets out of messages.

/// An environment variable whose name has one of these holds a secret.
const SECRET_NAMES: [&str; 6] = ["SECRET", "TOKEN", "PASSWORD", "ACCESS_KEY", "ACCOUNT_KEY", "SAS_KEY"];
const STORE_NAMES: [&str; 3] = ["AWS_", "AZURE_", "GOOGLE_"];

/// `text` with stars for the login and the query of each URL, and for the stores' credentials. Its length in bytes
/// stays the same, so spans still fit.
pub(crate) fn redact(text: &str) -> String {
    let mut clean = text.to_string();
    let mut hide = |start: usize, end: usize| clean.replace_range(start..end, &"*".repeat(end - start));
    for (at, separator) in text.match_indices("://") {
        let start = at + separator.len();
        let url = text[start..].split(|c: char| c.is_whitespace() || "'\"`".contains(c)).next().unwrap_or_default();
        // The part before `@` in `abfs://container@account` is no secret.
        let is_web = text[..at].ends_with("http") || text[..at].ends_with("https");
        let login = url
            .split('?')
            .next()
            .and_then(|before| before.rfind('@'))
            .filter(|&end| url[..end].contains(':') || is_web && !url[..end].contains('/'));
        login.into_iter().for_each(|end| hide(start, start + end));
        url.find('?').into_iter().for_each(|query| hide(start + query + 1, start + url.len()));
    }
    for (name, value) in
        std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
    {
        let is_secret = STORE_NAMES.iter().any(|store| name.starts_with(store))
            && SECRET_NAMES.iter().any(|word| name.contains(word));
        text.match_indices(&value)
            .filter(|_| is_secret && value.len() >= 6)
            .for_each(|(start, _)| hide(start, start + value.len()));
    }
    clean
}
