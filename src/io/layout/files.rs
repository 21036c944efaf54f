//! Sorts the files of a folder into tables, by their names.

use indexmap::IndexMap;
use itertools::Itertools;

use super::Skipped;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::location::File;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Parquet,
    Delimited,
    Json,
    Triples,
}

/// The files of one table.
pub(super) struct Group {
    pub name: String,
    pub format: Format,
    pub files: Vec<File>,
    pub header: Option<File>,
    /// The folder that holds just this table.
    pub folder: Option<String>,
}

impl Group {
    pub fn triples(groups: Vec<Group>) -> Self {
        let files = groups.into_iter().flat_map(|group| group.files).collect();
        Self {
            name: "triples".into(),
            format: Format::Triples,
            files,
            header: None,
            folder: None,
        }
    }

    pub fn skip(&self, reason: &str) -> Vec<Skipped> {
        self.header
            .iter()
            .chain(&self.files)
            .map(|file| skip(file, reason))
            .collect()
    }
}

fn skip(file: &File, reason: &str) -> Skipped {
    Skipped {
        file: file.path.join("/"),
        reason: reason.into(),
    }
}

/// A file's name without the words that mark a header or a part: `Person-part1` and `person_0_0` are of `Person`.
/// Empty if nothing else is there, as in `part-00000-4f1c`. Also says whether it is a header.
fn table_name(stem: &str) -> (&str, bool) {
    const SEPARATORS: [char; 4] = ['_', '-', '.', ' '];
    let is_part = |word: &str| {
        ["", "part", "chunk", "shard"].contains(
            &word
                .trim_end_matches(|c: char| c.is_ascii_digit())
                .to_lowercase()
                .as_str(),
        )
    };
    let is_header =
        |word: &str| word.eq_ignore_ascii_case("header") || word.eq_ignore_ascii_case("headers");
    let (first, rest) = stem.split_once(SEPARATORS).unwrap_or((stem, ""));
    let is_numbered = rest.starts_with(|c: char| c.is_ascii_digit())
        || first.ends_with(|c: char| c.is_ascii_digit());
    let is_hash = stem.len() >= 16
        && stem
            .chars()
            .all(|c| c.is_ascii_hexdigit() || SEPARATORS.contains(&c));
    if is_numbered && (is_part(first) || first == "data") || is_hash || is_header(stem) {
        return ("", is_header(stem));
    }
    let (mut name, mut has_header) = (
        stem.trim_end_matches(".snappy").trim_end_matches(".zstd"),
        false,
    );
    while let Some((before, last)) = name.rsplit_once(SEPARATORS) {
        // `is_part` alone, as in `has_part`, is a name.
        let is_marker = is_header(last)
            || is_part(last)
                && (last.ends_with(|c: char| c.is_ascii_digit()) || name.len() < stem.len());
        if !is_marker {
            break;
        }
        (name, has_header) = (before, has_header || is_header(last));
    }
    (name, has_header)
}

pub(super) fn group(url: &str, files: Vec<File>) -> Result<(Vec<Group>, Vec<Skipped>)> {
    let (mut groups, mut skipped) = (IndexMap::<_, Group>::new(), Vec::new());
    let root = crate::io::location::file(url)?.path.concat();
    for file in files.into_iter().filter(|file| !file.is_hidden()) {
        let (stem, extension) = file.name_parts();
        let (name, is_header) = table_name(stem);
        let is_prose = ["readme", "license", "licence", "notice", "changelog"]
            .iter()
            .any(|word| stem.to_lowercase().starts_with(word))
            && extension != "csv";
        let format = match extension.as_str() {
            "parquet" | "pq" => Format::Parquet,
            "json" | "jsonl" | "ndjson" => Format::Json,
            "csv" | "tsv" | "psv" | "tab" | "txt" | "dat" if !is_prose => Format::Delimited,
            "" if name.is_empty() => Format::Delimited,
            _ => {
                skipped.push(skip(&file, "it is not Parquet, CSV or JSON Lines"));
                continue;
            }
        };
        let depth = file
            .path
            .iter()
            .rev()
            .skip(1)
            .skip_while(|folder| folder.contains('='))
            .count();
        let folders = file.path[..depth].to_vec();
        // Parts that have no name of their own take that of their folder.
        let is_nameless =
            name.is_empty() || depth + 1 < file.path.len() || name == "data" && depth > 0;
        let folder_name = folders.last().unwrap_or(&root);
        let name = if is_nameless {
            folder_name
                .rsplit_once('.')
                .map_or(folder_name.as_str(), |(stem, _)| stem)
        } else {
            name
        }
        .to_string();
        let folder = is_nameless
            .then(|| {
                file.url
                    .rsplitn(file.path.len() - depth + 1, '/')
                    .last()
                    .map(|folder| format!("{folder}/"))
            })
            .flatten();
        let group = groups
            .entry((folders, name.clone(), format))
            .or_insert(Group {
                name,
                format,
                files: vec![],
                header: None,
                folder,
            });
        if is_header && format == Format::Delimited {
            group.header = Some(file)
        } else {
            group.files.push(file)
        }
    }
    let mut groups = groups.into_iter().collect_vec();
    // A header may stand beside the folder of parts that it belongs to, or in a folder of headers.
    for (_, lone) in groups
        .extract_if(.., |(_, group)| group.files.is_empty())
        .collect_vec()
    {
        match groups
            .iter_mut()
            .find(|(_, group)| group.name == lone.name && group.header.is_none())
        {
            Some((_, group)) => group.header = lone.header,
            None => skipped.extend(lone.skip("it is a header without data")),
        }
    }
    let places = groups
        .iter()
        .map(|((folders, ..), _)| folders.clone())
        .collect_vec();
    for ((folders, ..), group) in &mut groups {
        let is_alone = places
            .iter()
            .filter(|other| other.starts_with(folders))
            .count()
            == 1
            && !skipped
                .iter()
                .any(|other| other.file.starts_with(&folders.join("/")));
        group
            .folder
            .take_if(|_| !is_alone || group.header.is_some() || !url.ends_with('/'));
    }
    Ok((
        groups.into_iter().map(|(_, group)| group).collect(),
        skipped,
    ))
}

/// Two node tables, or two edge tables, of one name are two copies of a graph more often than two parts of one.
pub(super) fn refuse_twins<'a>(tables: impl Iterator<Item = (&'a Group, bool)>) -> Result<()> {
    let by_name =
        tables.into_group_map_by(|(group, is_edges)| (group.name.to_lowercase(), *is_edges));
    let Some((_, twins)) = by_name
        .iter()
        .filter(|(_, twins)| twins.len() > 1)
        .min_by_key(|(name, _)| *name)
    else {
        return Ok(());
    };
    let files = twins
        .iter()
        .map(|(group, _)| group.files[0].path.join("/"))
        .join("` and `");
    let error = Diagnostic::new(format!(
        "the layout is ambiguous: `{files}` could each be the table `{}`",
        twins[0].0.name
    ));
    error.hint("name a folder that holds one of them; or, if they are parts of one table, number them as in `name_1` and `name_2`").err()
}
