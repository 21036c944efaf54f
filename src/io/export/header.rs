//! What the names in a header say: the conventions of neo4j-admin, Gremlin and LDBC, and the usual words.

use crate::common::name;

/// The part that a column plays in a graph, where its name is explicit about it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Role {
    /// With the name of its property, and its id space.
    Id {
        property: Option<String>,
        space: Option<String>,
    },
    /// Source or destination, with the id space that it refers to.
    End(usize, Option<String>),
    Label,
}

/// A name without its case and punctuation: `Source ID` and `source_id` are `sourceid`.
pub(crate) fn folded(name: &str) -> String {
    name.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// `name:type(argument){options}` in its parts.
fn annotated(header: &str) -> Option<(&str, String, Option<&str>)> {
    let (head, argument) = match header.split('{').next()?.split_once('(') {
        Some((head, rest)) => (head, rest.split(')').next()),
        None => (header.split('{').next()?, None),
    };
    let (name, kind) = head.rsplit_once(':')?;
    Some((name.trim(), kind.trim().to_lowercase(), argument))
}

pub(crate) fn role(header: &str) -> Option<Role> {
    let gremlin = header.to_lowercase();
    let (name, kind, space) = annotated(header).unwrap_or(("", gremlin, None));
    let space = space.map(String::from);
    Some(match (kind.as_str(), header.contains(':')) {
        ("id", true) | ("~id", _) => Role::Id {
            property: (!name.is_empty()).then(|| name.into()),
            space,
        },
        ("start_id", true) | ("~from", _) => Role::End(0, space),
        ("end_id", true) | ("~to", _) => Role::End(1, space),
        ("label" | "type", true) | ("~label", _) => Role::Label,
        _ => return None,
    })
}

/// Whether a row with this cell is likely to be the header.
pub(super) fn is_telling(cell: &str) -> bool {
    const WORDS: [&str; 13] = [
        "id", "src", "dst", "source", "target", "from", "to", "key", "sourceid", "srcid", "fromid",
        "subject", "head",
    ];
    role(cell).is_some()
        || WORDS.contains(&folded(cell).as_str())
        || cell.ends_with(".id")
        || cell.to_lowercase().ends_with("_id")
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Declared {
    Integer,
    Float,
    Boolean,
    Instant,
    Time,
    Text,
    Ignored,
}

/// The property's name, its declared type, and whether it is a list, if the header declares them.
pub(super) fn declaration(header: &str) -> Option<(&str, Declared, bool)> {
    let (name, kind, _) = annotated(header)?;
    let declared = match kind.trim_end_matches("[]") {
        "int" | "integer" | "long" | "short" | "byte" => Declared::Integer,
        "float" | "double" => Declared::Float,
        "bool" | "boolean" => Declared::Boolean,
        "date" | "datetime" | "localdatetime" => Declared::Instant,
        "localtime" => Declared::Time,
        "string" | "char" | "point" | "duration" | "time" => Declared::Text,
        "ignore" => Declared::Ignored,
        _ => return None,
    };
    Some((name, declared, header.trim_end().ends_with("[]")))
}

/// The names of a header row, trimmed and made distinct.
pub(super) fn names<'a>(cells: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for (at, cell) in cells.map(str::trim).enumerate() {
        let wanted = if cell.is_empty() {
            unnamed(at)
        } else {
            cell.into()
        };
        names.push(name::fresh(&wanted, |name| {
            names.iter().any(|known| known == name)
        }));
    }
    names
}

pub(super) fn unnamed(at: usize) -> String {
    format!("column{}", at + 1)
}

/// Whether a user who writes `name` means the column with this header.
pub(crate) fn is_named(header: &str, name: &str) -> bool {
    let property = declaration(header).map(|(property, ..)| property);
    [Some(header), property]
        .into_iter()
        .flatten()
        .any(|known| known.eq_ignore_ascii_case(name))
}
