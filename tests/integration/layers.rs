//! Imports between the top-level modules point one way.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use itertools::Itertools;

use crate::command::project;

/// A module may use those in the rows above its own.
const LAYERS: [&[&str]; 14] = [
    &["common"],
    &["value"],
    &["rule"],
    &["graph", "distance"],
    &["syntax"],
    &["exec"],
    &["io"],
    &["index"],
    &["plan"],
    &["check", "reason"],
    &["discover", "repair", "report"],
    &["session"],
    &["workspace"],
    &["cli"],
];

fn entries(folder: &Path) -> Vec<PathBuf> {
    std::fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect()
}

fn files_under(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        entries(path)
            .iter()
            .flat_map(|entry| files_under(entry))
            .collect()
    } else {
        vec![path.into()]
    }
}

/// What follows each path that leads to the crate's root, in a file that is `depth` modules below it.
///
/// A group, as in `crate::{a, b}`, gives an empty name. So it is refused, and cannot hide an import.
fn names_at_root(source: &str, depth: usize) -> BTreeSet<String> {
    let product = source.split("#[cfg(test)]\nmod tests").next().unwrap();
    let code = product
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .join("\n");
    let first_name = |rest: &str| {
        rest.chars()
            .take_while(|c| c.is_alphanumeric() || *c == '_')
            .collect()
    };
    let ways_to_root = ["crate::".to_string(), "super::".repeat(depth)];
    ways_to_root
        .iter()
        .flat_map(|way| code.split(way.as_str()).skip(1).map(first_name))
        .collect()
}

#[test]
fn every_module_has_a_layer() {
    let name = |path: PathBuf| path.file_name().unwrap().to_string_lossy().into_owned();
    let found = entries(&project().join("src"))
        .into_iter()
        .map(name)
        .sorted()
        .collect_vec();
    assert_eq!(
        found,
        LAYERS
            .concat()
            .into_iter()
            .chain(["bin", "lib.rs"])
            .sorted()
            .collect_vec()
    );
}

#[test]
fn a_module_imports_only_from_the_layers_above_it() {
    let root = project().join("src");
    let mut wrong = Vec::new();
    for (row, modules) in LAYERS.iter().enumerate() {
        let above = LAYERS[..row].concat();
        for module in *modules {
            for file in files_under(&root.join(module)) {
                let path = file.strip_prefix(&root).unwrap();
                let depth = path.components().count() - usize::from(path.ends_with("mod.rs"));
                let mut used = names_at_root(&std::fs::read_to_string(&file).unwrap(), depth);
                used.retain(|name| name != module && !above.contains(&name.as_str()));
                wrong.extend(
                    used.iter()
                        .map(|name| format!("{} uses `{name}`", path.display())),
                );
            }
        }
    }
    assert_eq!(wrong, [""; 0]);
}

#[test]
fn no_form_of_import_is_missed() {
    let source = "use crate::plan::Bound;\nuse crate::{io, cli};\n// crate::cli\nfn f() { super::super::check::run() }";
    assert_eq!(
        names_at_root(source, 2).into_iter().collect_vec(),
        ["", "check", "plan"]
    );
}
