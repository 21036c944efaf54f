//! Tells table formats by the files that they keep beside their data.
//!
//! Their data files alone are not the table: some hold rows that were deleted, or never committed.

use crate::common::diagnostic::{Diagnostic, Result};
use crate::io::File;

/// The folders that lead to the Delta table whose log holds `file`, if one does.
pub(crate) fn delta_root(file: &File) -> Option<&[String]> {
    let depth = file.path.iter().position(|part| part == "_delta_log")?;
    Some(&file.path[..depth])
}

pub(crate) fn refuse_other_formats(files: &[File]) -> Result<()> {
    let mut marked = files
        .iter()
        .filter_map(|file| Some((file, format_marked_by(file)?)));
    let Some((file, format)) = marked.next() else {
        return Ok(());
    };
    Diagnostic::new(format!(
        "`{}` belongs to a table in the {format} format, which graphdep cannot read",
        file.shown()
    ))
    .hint("export the table as Parquet or Delta, or leave its folder out with `--data-option ignore=FOLDER`")
    .err()
}

fn format_marked_by(file: &File) -> Option<&'static str> {
    let (name, folders) = file.path.split_last()?;
    let is_in = |wanted: &str| folders.last().is_some_and(|folder| folder == wanted);
    let is_under = |wanted: &str| folders.iter().any(|folder| folder == wanted);
    let ends_with_any = |ends: &[&str]| ends.iter().any(|end| name.ends_with(end));
    let is_numbered_snapshot = name
        .strip_prefix("snapshot-")
        .is_some_and(|number| number.parse::<u64>().is_ok());
    Some(
        if ends_with_any(&[".metadata.json", ".metadata.json.gz"]) && is_in("metadata") {
            "Iceberg"
        } else if is_under(".hoodie") {
            "Hudi"
        } else if is_numbered_snapshot && is_in("snapshot") {
            "Paimon"
        } else if name.ends_with(".manifest") && is_in("_versions") {
            "Lance"
        } else if name.ends_with(".ducklake") || name.starts_with("ducklake-") {
            "DuckLake"
        } else if ends_with_any(&[".graph.yml", ".graph.yaml", ".vertex.yml", ".vertex.yaml"]) {
            "GraphAr"
        } else {
            return None;
        },
    )
}
