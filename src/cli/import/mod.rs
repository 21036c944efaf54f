//! `graphdep import`: rules that were written for another system, as a script.

mod shiner;

use std::collections::HashSet;
use std::path::PathBuf;

use super::{Exit, input, process};
use crate::common::diagnostic::Result;
use crate::common::name;
use crate::io;

/// Rules are named after their files. Nothing is printed unless all of them can be read.
pub(super) fn import(files: &[PathBuf]) -> Result<Exit> {
    let mut taken = HashSet::new();
    let mut statements = Vec::new();
    for file in files {
        let (source, stem) = if input::is_standard_input(file) {
            (input::standard_input()?, "rule".into())
        } else {
            let stem = file.file_stem().unwrap_or_default().to_string_lossy();
            (io::read_script(file)?, stem)
        };
        let rules = shiner::read(&source)?;
        for (number, rule) in (1..).zip(&rules) {
            let wanted = match rules.len() {
                1 => stem.to_string(),
                _ => format!("{stem}_{number}"),
            };
            let name = name::fresh(&wanted, |name| taken.contains(&name.to_lowercase()));
            taken.insert(name.to_lowercase());
            let statement = rule.statement(&name);
            let place = format!("`{}`, rule {number}", source.name);
            statements.push(statement.map_err(|fault| fault.within(place))?);
        }
    }
    process::print(statements.join("\n")).map(|()| Exit::Yes)
}
