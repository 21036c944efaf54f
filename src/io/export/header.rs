//! What the names in a header say: the conventions of neo4j-admin, Gremlin and LDBC, and the usual words.

use itertools::Itertools;

use crate::common::name;

/// The part that a column plays in a graph, where its name is explicit about it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Role {
    /// With the name of its property, its id space, and a label for all its nodes.
    Id {
        property: Option<String>,
        space: Option<String>,
        label: Option<String>,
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
    let (name, kind) = head
        .rsplit_once(':')
        .filter(|(name, _)| !name.ends_with('\\'))?;
    Some((name.trim(), kind.trim().to_lowercase(), argument))
}

/// The value of `name` in a header that ends in `{name:value, ...}`.
pub(super) fn option<'a>(header: &'a str, name: &str) -> Option<&'a str> {
    let options = header.trim_end().strip_suffix('}')?.split_once('{')?.1;
    let mut pairs = options.split(',').filter_map(|pair| pair.split_once(':'));
    let (_, value) = pairs.find(|(key, _)| key.trim().eq_ignore_ascii_case(name))?;
    Some(value.trim().trim_matches(['\'', '"']))
}

pub(crate) fn role(header: &str) -> Option<Role> {
    let gremlin = header.to_lowercase();
    let (name, kind, space) = annotated(header).unwrap_or(("", gremlin, None));
    let space = space.map(String::from);
    Some(match (kind.as_str(), header.contains(':')) {
        ("id", true) | ("~id", _) => Role::Id {
            property: (!name.is_empty()).then(|| name.into()),
            space,
            label: option(header, "label").map(String::from),
        },
        ("start_id", true) | ("~from", _) => Role::End(0, space),
        ("end_id", true) | ("~to", _) => Role::End(1, space),
        // As in `rdfs:label`.
        ("label" | "type", true) if !name.is_empty() && header.trim_end().ends_with(&kind) => {
            return None;
        }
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
    Some((
        name,
        declared,
        header.split('{').next()?.trim_end().ends_with("[]"),
    ))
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

/// Whether what follows a colon in these names is a type, and not a part of the name as in `dc:date` beside `dc:title`.
pub(super) fn declares_types<'a>(mut headers: impl Iterator<Item = &'a String> + Clone) -> bool {
    let is_prefixed = |header: &str| {
        let is_word = |part: &str| !part.is_empty() && part.chars().all(char::is_alphanumeric);
        let has_prefix = header
            .split_once(':')
            .is_some_and(|(a, b)| is_word(a) && is_word(b));
        has_prefix && declaration(header).is_none()
    };
    headers.clone().any(|header| role(header).is_some())
        || !headers.any(|header| is_prefixed(header))
}

/// A key or an end that is the text of several columns, joined.
pub(super) struct Composite {
    pub name: String,
    pub parts: Vec<usize>,
}

/// Finds the roles that several `cells` of a header share, and makes those cells plain.
pub(super) fn take_composites(cells: &mut [String]) -> Vec<Composite> {
    let whole = |cell: &String| {
        let (word, space) = match role(cell)? {
            Role::Id { space, .. } => ("ID", space),
            Role::End(side, space) => (["START_ID", "END_ID"][side], space),
            Role::Label => return None,
        };
        // As in `wikidata:id` beside `osm:id`.
        cell.contains(word).then_some(())?;
        Some(space.map_or(format!(":{word}"), |space| format!(":{word}({space})")))
    };
    let wholes = cells.iter().map(whole).collect_vec();
    let mut composites = Vec::new();
    for name in wholes.iter().flatten().duplicates() {
        let parts = wholes
            .iter()
            .positions(|whole| whole.as_ref() == Some(name))
            .collect_vec();
        for &at in &parts {
            cells[at] = match role(&cells[at]) {
                Some(Role::Id {
                    property: Some(property),
                    ..
                }) => format!("{property}:string"),
                _ => format!("{}:IGNORE", unnamed(at)),
            };
        }
        composites.push(Composite {
            name: name.clone(),
            parts,
        });
    }
    composites
}
