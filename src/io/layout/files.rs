//! Sorts the files of a folder into tables, by their names.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use indexmap::IndexMap;
use itertools::Itertools;

use super::Skipped;
use super::skipped::{skip, skip_hidden, skip_other_format};
use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::location::{self, File};
use crate::io::{ExportOptions, lake};

/// What stands between the words of a file's name.
pub(super) const SEPARATORS: [char; 4] = ['_', '-', '.', ' '];

/// The extensions of edge lists.
const EDGE_LISTS: [&str; 3] = ["edges", "edgelist", "el"];

/// The name of the table that all files of triples make.
pub(super) const TRIPLES: &str = "triples";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Format {
    Parquet,
    Delta,
    Delimited,
    Json,
    Triples,
    EdgeList,
    /// With the value of the option `elements`.
    GraphMl(&'static str),
}

/// The files of one table.
#[derive(Clone)]
pub(super) struct Group {
    pub name: String,
    pub format: Format,
    pub files: Vec<File>,
    pub header: Option<File>,
    /// The folder that holds just this table.
    pub folder: Option<String>,
    /// That folder has files such as `_SUCCESS` too.
    pub has_hidden_files: bool,
    /// The rows of a table that is given as such. Its one file only bears its name.
    pub given: Option<Arc<dyn TableProvider>>,
}

impl Group {
    pub fn triples(groups: Vec<Group>) -> Self {
        let files = groups.into_iter().flat_map(|group| group.files).collect();
        Self {
            files,
            ..Self::new(TRIPLES, Format::Triples, None)
        }
    }

    /// It has typed columns as Parquet has, so the options for text do not apply.
    pub fn given(name: &str, rows: Arc<dyn TableProvider>) -> Self {
        Self {
            files: vec![File::called(name)],
            given: Some(rows),
            ..Self::new(name, Format::Parquet, None)
        }
    }

    fn new(name: &str, format: Format, folder: Option<String>) -> Self {
        Self {
            name: name.into(),
            format,
            files: vec![],
            header: None,
            folder,
            has_hidden_files: false,
            given: None,
        }
    }

    /// The options of its table, with what its format adds to those `of_folder`.
    pub fn options(&self, of_folder: &ExportOptions) -> Result<ExportOptions> {
        let mut options = of_folder.of_table(&self.name)?;
        match self.format {
            Format::EdgeList => options.set("edge_list", "true")?,
            Format::Triples => options.set("triples", "true")?,
            Format::GraphMl(elements) => options.set("elements", elements)?,
            _ => {}
        }
        Ok(options)
    }

    /// The folder if it holds just this table, and otherwise the files.
    pub fn urls(&self) -> Vec<String> {
        match &self.folder {
            Some(folder) => vec![folder.clone()],
            None => self.files.iter().map(|file| file.url.clone()).collect(),
        }
    }

    pub fn is_named_as_edge_list(&self) -> bool {
        let mut extensions = self.files.iter().map(|file| file.name_parts().1);
        extensions.all(|extension| EDGE_LISTS.contains(&extension.as_str()))
    }

    pub fn shown_urls(&self) -> Vec<String> {
        self.urls().iter().map(|url| location::shown(url)).collect()
    }

    pub fn skip(&self, reason: &str) -> Vec<Skipped> {
        self.header
            .iter()
            .chain(&self.files)
            .map(|file| skip(file, reason))
            .collect()
    }
}

/// What the name of a file says.
struct FileName<'a> {
    /// The name without the words that mark a header or a part: `Person-part1` and `person_0_0` are of `Person`.
    /// Empty if nothing else is there, as in `part-00000-4f1c`.
    table: &'a str,
    is_header: bool,
}

fn is_digit(c: char) -> bool {
    c.is_ascii_digit()
}

/// As `part`, `chunk3` and `0001` do.
fn marks_a_part(word: &str) -> bool {
    let word = word.trim_end_matches(is_digit).to_lowercase();
    ["", "part", "chunk", "shard"].contains(&word.as_str())
}

fn marks_a_header(word: &str) -> bool {
    word.eq_ignore_ascii_case("header") || word.eq_ignore_ascii_case("headers")
}

impl<'a> FileName<'a> {
    fn parse(stem: &'a str) -> Self {
        let (first, rest) = stem.split_once(SEPARATORS).unwrap_or((stem, ""));
        let is_numbered = rest.starts_with(is_digit) || first.ends_with(is_digit);
        let is_only_a_part = is_numbered && (marks_a_part(first) || first == "data");
        let is_in_hash = |c: char| c.is_ascii_hexdigit() || SEPARATORS.contains(&c);
        let is_hash = stem.len() >= 16 && stem.chars().all(is_in_hash);
        if is_only_a_part || is_hash || marks_a_header(stem) {
            return Self {
                table: "",
                is_header: marks_a_header(stem),
            };
        }

        let codecs = [".snappy", ".zstd", ".gz", ".gzip"].into_iter();
        let mut table = codecs.fold(stem, str::trim_end_matches);
        let mut is_header = false;
        while let Some((before, last)) = table.rsplit_once(SEPARATORS) {
            // At the very end and with no number, as in `has_part`, the word belongs to the name.
            let is_part =
                marks_a_part(last) && (last.ends_with(is_digit) || table.len() < stem.len());
            if !is_part && !marks_a_header(last) {
                break;
            }
            is_header |= marks_a_header(last);
            table = before;
        }
        Self { table, is_header }
    }
}

fn format_of(file: &File, name: &FileName) -> Option<Format> {
    const PROSE: [&str; 5] = ["readme", "license", "licence", "notice", "changelog"];
    let (stem, extension) = file.name_parts();
    let is_prose = PROSE
        .iter()
        .any(|word| stem.to_lowercase().starts_with(word));
    match extension.as_str() {
        _ if file.is_parquet() => Some(Format::Parquet),
        _ if file.is_json() => Some(Format::Json),
        other if other == "csv" || EDGE_LISTS.contains(&other) => Some(Format::Delimited),
        "tsv" | "psv" | "tab" | "txt" | "dat" if !is_prose => Some(Format::Delimited),
        "" if name.table.is_empty() => Some(Format::Delimited),
        _ => None,
    }
}

/// Files with the same place are of one table.
#[derive(PartialEq, Eq, Hash)]
struct Place {
    /// The way from the root, without the partition folders such as `year=2020`.
    folders: Vec<String>,
    table: String,
    format: Format,
}

impl Place {
    /// Also gives the URL of the folder, if the table is named after that.
    fn of(file: &File, name: &FileName, format: Format, root: &str) -> (Self, Option<String>) {
        let parents = file.path.iter().rev().skip(1);
        let depth = parents.skip_while(|folder| folder.contains('=')).count();
        let is_in_partition = depth + 1 < file.path.len();
        let mut place = Self {
            folders: file.path[..depth].to_vec(),
            table: name.table.to_string(),
            format,
        };
        let is_nameless =
            name.table.is_empty() || is_in_partition || name.table == "data" && depth > 0;
        if !is_nameless {
            return (place, None);
        }
        let folder = place.folders.last().map_or(root, String::as_str);
        let folder_stem = folder.rsplit_once('.').map_or(folder, |(stem, _)| stem);
        place.table = folder_stem.to_string();
        let steps_below = file.path.len() - depth;
        let folder_url = file.url.rsplitn(steps_below + 1, '/').last();
        (place, folder_url.map(|url| format!("{url}/")))
    }
}

/// Takes the files of each Delta table out of `files`. A group has a file of its log first.
///
/// Then come the Parquet files with a name of their own, which someone may have put there.
fn take_delta_tables(
    files: &mut Vec<File>,
    root: &str,
    options: &ExportOptions,
) -> Vec<(Place, Group)> {
    let mut tables = Vec::new();
    let mut logs = files
        .iter()
        .filter_map(|file| Some((lake::delta_root(file)?.to_vec(), file.clone())))
        .collect_vec();
    logs.dedup_by(|a, b| a.0 == b.0);
    for (folders, log) in logs
        .into_iter()
        .filter(|(folders, _)| !options.ignores(folders))
    {
        let is_its_own = |file: &mut File| {
            let inside = file.path.strip_prefix(&folders[..]).unwrap_or_default();
            let is_record = file.name_parts().1 == "bin"
                || inside.first().is_some_and(|first| first == "metadata");
            !inside.is_empty() && (file.is_parquet() || file.is_hidden() || is_record)
        };
        let own = files.extract_if(.., is_its_own).collect_vec();
        let is_named = |file: &File| {
            !file.is_hidden()
                && file.is_parquet()
                && !FileName::parse(file.name_parts().0).table.is_empty()
        };
        let url = log
            .url
            .rsplitn(log.path.len() - folders.len() + 1, '/')
            .last();
        let name = folders
            .last()
            .map_or(root, String::as_str)
            .trim_end_matches(".delta");
        let mut group = Group::new(name, Format::Delta, url.map(|url| format!("{url}/")));
        group.files.push(log);
        group.files.extend(
            own.into_iter()
                .filter(|file| is_named(file) && !options.ignores(&file.path)),
        );
        let (table, format) = (name.to_string(), Format::Delta);
        tables.push((
            Place {
                folders,
                table,
                format,
            },
            group,
        ));
    }
    tables
}

pub(super) fn group(
    url: &str,
    mut files: Vec<File>,
    options: &ExportOptions,
) -> Result<(Vec<Group>, Vec<Skipped>)> {
    let root = location::file(url)?.path.concat();
    let mut groups: IndexMap<Place, Group> = take_delta_tables(&mut files, &root, options)
        .into_iter()
        .collect();
    lake::refuse_other_formats(&files, options)?;
    let ignored = files.extract_if(.., |file| options.ignores(&file.path) && !file.is_hidden());
    let mut skipped = ignored
        .map(|file| skip(&file, "the option `ignore` names it"))
        .collect_vec();
    // A hidden file is read only if it is named.
    let hidden = files
        .extract_if(.., |file| file.is_hidden() && file.url != url)
        .collect_vec();
    let wanted = hidden.iter().filter(|file| !options.ignores(&file.path));
    skipped.extend(wanted.filter_map(skip_hidden));
    let graphml = files.extract_if(.., |file| file.is_graphml()).collect_vec();
    for file in files {
        let name = FileName::parse(file.name_parts().0);
        let Some(format) = format_of(&file, &name) else {
            skipped.push(skip_other_format(&file));
            continue;
        };
        let (place, folder) = Place::of(&file, &name, format, &root);
        let group = groups
            .entry(place)
            .or_insert_with_key(|place| Group::new(&place.table, format, folder));
        if name.is_header && format == Format::Delimited {
            group.header = Some(file)
        } else {
            group.files.push(file)
        }
    }
    adopt_lone_headers(&mut groups, &mut skipped);

    // A table is read as a whole folder only if nothing else is in there.
    let all_folders = groups
        .keys()
        .map(|place| place.folders.clone())
        .collect_vec();
    for (Place { folders, .. }, group) in &mut groups {
        let tables_inside = all_folders
            .iter()
            .filter(|other| other.starts_with(folders));
        let path = folders.join("/");
        let holds_skipped = skipped.iter().any(|other| other.file.starts_with(&path))
            || graphml.iter().any(|file| file.path.starts_with(folders));
        let is_alone = tables_inside.count() == 1 && !holds_skipped && group.header.is_none();
        if group.format != Format::Delta && !(is_alone && url.ends_with('/')) {
            group.folder = None;
        }
        group.has_hidden_files = hidden.iter().any(|file| file.path.starts_with(folders));
    }
    let of_graphml = graphml
        .iter()
        .flat_map(|file| tables_of_graphml(file, graphml.len() == 1));
    Ok((groups.into_values().chain(of_graphml).collect(), skipped))
}

/// A file that `is_only` one gives the same names whatever it is called, so that a baseline outlasts a date in it.
fn tables_of_graphml(file: &File, is_only: bool) -> [Group; 2] {
    ["nodes", "edges"].map(|elements| {
        let name = if is_only {
            elements.into()
        } else {
            format!("{}_{elements}", file.name_parts().0)
        };
        Group {
            files: vec![file.clone()],
            ..Group::new(&name, Format::GraphMl(elements), None)
        }
    })
}

/// A header may stand beside the folder of parts that it belongs to, or in a folder of headers.
fn adopt_lone_headers(groups: &mut IndexMap<Place, Group>, skipped: &mut Vec<Skipped>) {
    let lone_headers = groups
        .extract_if(.., |_, group| group.files.is_empty())
        .collect_vec();
    for (_, lone) in lone_headers {
        let mut others = groups.values_mut();
        match others.find(|group| group.name == lone.name && group.header.is_none()) {
            Some(group) => group.header = lone.header,
            None => skipped.extend(lone.skip("it is a header without data")),
        }
    }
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
