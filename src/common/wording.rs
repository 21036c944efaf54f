//! Counts and users' text as messages show them.

/// `1234567` as `1,234,567`.
pub(crate) fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// `1 match` or `2 matches`.
pub(crate) fn counted(number: u64, one: &str, many: &str) -> String {
    format!(
        "{} {}",
        grouped(number),
        if number == 1 { one } else { many }
    )
}

/// `text` on one line, without control characters that a terminal would obey.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .flat_map(|c| {
            if c.is_control() {
                c.escape_default().collect()
            } else {
                vec![c]
            }
        })
        .collect()
}

/// The first few `names`, each in backticks, and how many more there are.
pub(crate) fn some_names(names: &[impl AsRef<str>]) -> String {
    const MOST: usize = 5;
    let first: Vec<&str> = names.iter().take(MOST).map(AsRef::as_ref).collect();
    let listed = format!("`{}`", first.join("`, `"));
    match names.len() - first.len() {
        0 => listed,
        more => format!("{listed} and {} more", grouped(more as u64)),
    }
}
