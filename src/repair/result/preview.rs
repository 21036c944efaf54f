//! What a dry run shows besides the summary: some changes of each kind, and the largest merged group.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fmt;

use datafusion::arrow::array::{Array, AsArray};
use itertools::Itertools;
use serde::Serialize;

use super::Chased;
use crate::common::wording::{counted, grouped, printable};
use crate::repair::log::{ChangeKind, Log};
use crate::repair::store::Id;

/// Of each kind.
const CHANGES_SHOWN: usize = 3;
const MEMBERS_SHOWN: usize = 10;

/// The places among the changes of the merges that made the largest group. The last is into its survivor.
pub(super) fn largest_merge(log: &Log) -> Vec<usize> {
    let mut survivors: HashMap<Id, Id> = HashMap::new();
    let mut groups: HashMap<Id, Vec<usize>> = HashMap::new();
    // A survivor may be merged in a later round, so going backwards its end is known.
    for (at, change) in log.changes.iter().enumerate().rev() {
        if let ChangeKind::Merge(into) = change.kind {
            let survivor = survivors.get(&into).copied().unwrap_or(into);
            survivors.insert(change.element, survivor);
            groups.entry(survivor).or_default().push(at);
        }
    }
    let largest = groups
        .into_values()
        .max_by_key(|merges| (merges.len(), Reverse(merges[0])));
    largest.into_iter().flatten().rev().collect()
}

#[derive(Serialize)]
pub(crate) struct Preview<'a> {
    #[serde(flatten)]
    chased: &'a Chased,
    samples: Vec<Change<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    largest_group: Option<MergedGroup<'a>>,
}

/// A row of the table of changes.
#[derive(Serialize)]
struct Change<'a> {
    what: &'a str,
    table: &'a str,
    key: &'a str,
    property: Option<&'a str>,
    old: Option<&'a str>,
    new: &'a str,
    rule: &'a str,
}

#[derive(Serialize)]
struct MergedGroup<'a> {
    /// The survivor counts too.
    size: u64,
    survivor: String,
    /// The first of the others.
    merged: Vec<String>,
    rules: Vec<&'a str>,
}

impl Chased {
    pub(crate) fn preview(&self) -> Preview<'_> {
        let mut counts: HashMap<&str, usize> = HashMap::new();
        let kinds = self.change_rows["what"].as_string::<i32>().iter().flatten();
        let is_among_first = |what| {
            let count = counts.entry(what).or_default();
            *count += 1;
            *count <= CHANGES_SHOWN
        };
        let samples = kinds.positions(is_among_first).map(|row| self.change(row));
        Preview {
            chased: self,
            samples: samples
                .sorted_by_key(|change| Reverse(change.what))
                .collect(),
            largest_group: self.largest_group(),
        }
    }

    fn change(&self, row: usize) -> Change<'_> {
        let text = |column: &str| {
            let texts = self.change_rows[column].as_string::<i32>();
            texts.is_valid(row).then(|| texts.value(row))
        };
        let [what, table, key, new, rule] = ["what", "table_name", "key", "new", "rule"]
            .map(|column| text(column).unwrap_or_default());
        Change {
            what,
            table,
            key,
            property: text("property"),
            old: text("old"),
            new,
            rule,
        }
    }

    fn largest_group(&self) -> Option<MergedGroup<'_>> {
        let merges = || self.largest_merge.iter().map(|&row| self.change(row));
        let merged = merges().map(|merge| format!("{} {}", merge.table, merge.key));
        Some(MergedGroup {
            size: self.largest_merge.len() as u64 + 1,
            survivor: merges().next_back()?.new.into(),
            merged: merged.take(MEMBERS_SHOWN).collect(),
            rules: merges().map(|merge| merge.rule).unique().collect(),
        })
    }
}

impl fmt::Display for Change<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            table,
            key,
            new,
            rule,
            ..
        } = self;
        let (property, old) = (
            self.property.unwrap_or_default(),
            self.old.unwrap_or_default(),
        );
        let (verb, rest) = match self.what {
            "merge" => ("merge", format!(" into {new}")),
            "fill" | "placeholder" => ("fill", format!(": {property} becomes {new}")),
            "overwrite" => ("overwrite", format!(": {property} {old} becomes {new}")),
            "relabel" => ("relabel", format!(": {old} becomes {new}")),
            _ if new.is_empty() => ("create", String::new()),
            _ => ("create", format!(" with the label {new}")),
        };
        f.write_str(&printable(&format!(
            "{verb:9}  {table} {key}{rest}, by {rule}"
        )))
    }
}

impl fmt::Display for Preview<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.chased.fmt(f)?;
        if !self.samples.is_empty() {
            writeln!(f, "\nIt would, for example:")?;
        }
        for change in &self.samples {
            writeln!(f, "  {change}")?;
        }
        let Some(group) = &self.largest_group else {
            return Ok(());
        };
        let (size, rules) = (
            counted(group.size, "element", "elements"),
            group.rules.join(", "),
        );
        writeln!(
            f,
            "\nThe largest merged group has {size}, by {}:",
            printable(&rules)
        )?;
        let more = match group.size - 1 - group.merged.len() as u64 {
            0 => String::new(),
            more => format!(" and {} more", grouped(more)),
        };
        let line = format!("{}{more} into {}", group.merged.join(", "), group.survivor);
        writeln!(f, "  {}", printable(&line))
    }
}
