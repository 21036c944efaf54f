//! Tells table formats by the files that they keep beside their data.
//!
//! Their data files alone are not the table: some hold rows that were deleted, or never committed.

use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::{ExportOptions, File};

/// The folders that lead to the Delta table whose log holds `file`, if one does.
pub(crate) fn delta_root(file: &File) -> Option<&[String]> {
    let depth = file.path.iter().position(|part| part == "_delta_log")?;
    Some(&file.path[..depth])
}

/// Such a table can be ignored only as a whole.
pub(crate) fn refuse_other_formats(files: &[File], options: &ExportOptions) -> Result<()> {
    let marked = files
        .iter()
        .filter_map(|file| Some((file, format_marked_by(file)?)));
    let mut wanted = marked.filter(|(file, (_, depth))| !options.ignores(&file.path[..*depth]));
    let Some((file, (format, _))) = wanted.next() else {
        return Ok(());
    };
    Diagnostic::new(format!(
        "`{}` belongs to a table in the {format} format, which graphdep cannot read",
        file.shown()
    ))
    .hint("export the table as Parquet or Delta, or leave its folder out with `--data-option ignore=FOLDER`")
    .err()
}

/// The format's name, and how many parts of the file's path lead to the table.
fn format_marked_by(file: &File) -> Option<(&'static str, usize)> {
    let (name, folders) = file.path.split_last()?;
    let above = |folder: &str| folders.iter().position(|part| part == folder);
    let ends_with_any = |ends: &[&str]| ends.iter().any(|end| name.ends_with(end));
    let is_numbered_snapshot = name
        .strip_prefix("snapshot-")
        .is_some_and(|number| number.parse::<u64>().is_ok());
    Some(if let Some(depth) = above(".hoodie") {
        ("Hudi", depth)
    } else if ends_with_any(&[".metadata.json", ".metadata.json.gz"]) {
        ("Iceberg", above("metadata")?)
    } else if is_numbered_snapshot {
        ("Paimon", above("snapshot")?)
    } else if name.ends_with(".manifest") {
        ("Lance", above("_versions")?)
    } else if name.starts_with("ducklake-") && file.is_parquet() {
        ("DuckLake", folders.len())
    } else if ends_with_any(&[".graph.yml", ".graph.yaml", ".vertex.yml", ".vertex.yaml"]) {
        ("GraphAr", folders.len())
    } else {
        return None;
    })
}
