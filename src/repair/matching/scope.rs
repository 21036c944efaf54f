//! How much of the graph a job has to look at in a round.

use std::collections::BTreeMap;

use itertools::Itertools;

use crate::common::name::Name;
use crate::repair::directory::{Topic, declarations};
use crate::repair::job::Job;
use crate::repair::store::Store;
use crate::rule::{Element, Link, Query, Rule, VarId};

/// Where more than this share of a variable's rows has changed, one full run is quicker than several confined ones.
const MUCH_CHANGED: f64 = 0.25;

/// For each variable of a rule, the tables in which its element can be, in order.
pub(super) struct Ranges(BTreeMap<VarId, Vec<usize>>);

impl Ranges {
    pub fn of(store: &Store, rule: &Rule) -> Self {
        let declared = declarations(rule).collect_vec();
        let mut ranges = Self(BTreeMap::new());
        for &(var, query) in &declared {
            let tables = by_labels(store, query, var, rule.variables[var].element);
            ranges.0.insert(var, tables);
        }
        for query in rule.queries() {
            let is_own = |var: VarId| {
                let mut declarations = declared.iter();
                declarations.any(|(other, owner)| *other == var && std::ptr::eq(*owner, query))
            };
            for link in query.links().filter(|link| link.repeat.is_none()) {
                ranges.narrow(store, link, is_own);
            }
        }
        ranges
    }

    pub fn tables(&self, var: VarId) -> &[usize] {
        &self.0[&var]
    }

    pub fn rows(&self, store: &Store, var: VarId) -> usize {
        self.tables(var)
            .iter()
            .map(|&at| store.tables[at].rows)
            .sum()
    }

    /// How many of those rows have changed after the round `seen`, once for each round.
    pub fn changed_rows(&self, store: &Store, var: VarId, seen: u32) -> usize {
        let tables = self.tables(var).iter();
        let changes = tables.flat_map(|&at| store.tables[at].changes_after(seen));
        changes.map(|changed| changed.rows.len()).sum()
    }

    /// About how many of those rows have the labels that `query` gives to `var`.
    pub fn candidates(&self, store: &Store, query: &Query, var: VarId) -> usize {
        let in_table = |&at: &usize| {
            let table = &store.tables[at];
            let labels = required_labels(query, var);
            let spelled = labels.map(|label| store.directory.label(table.element(), &label.text));
            spelled
                .map(|label| table.rows_labelled(label))
                .min()
                .unwrap_or(table.rows)
        };
        self.tables(var).iter().map(in_table).sum()
    }

    /// Drops the tables that cannot stand at `link`. A pattern in braces says nothing of variables that are not its own.
    fn narrow(&mut self, store: &Store, link: Link, is_own: impl Fn(VarId) -> bool) {
        let can_be = |var: VarId, table: usize| self.tables(var).binary_search(&table).is_ok();
        let mut fitting: Vec<[usize; 3]> = Vec::new();
        for &edges in self.tables(link.edge.var) {
            for &[from, to] in &store.tables[edges].connects {
                let reversed = (!link.directed).then_some([to, from]);
                for [source, target] in reversed.into_iter().chain([[from, to]]) {
                    if can_be(link.source, source) && can_be(link.target, target) {
                        fitting.push([source, edges, target]);
                    }
                }
            }
        }
        for (place, var) in [link.source, link.edge.var, link.target]
            .into_iter()
            .enumerate()
        {
            if is_own(var) {
                let tables = fitting.iter().map(|tables| tables[place]);
                self.0.insert(var, tables.sorted().dedup().collect());
            }
        }
    }
}

/// The labels that `query` gives to `var` without a choice.
pub(super) fn required_labels(query: &Query, var: VarId) -> impl Iterator<Item = &Name> {
    let mentions = query.mentions().filter(move |mention| mention.var == var);
    let definite = mentions.filter(|mention| mention.labels.len() == 1);
    definite.flat_map(|mention| &mention.labels[0])
}

fn by_labels(store: &Store, query: &Query, var: VarId, element: Element) -> Vec<usize> {
    let mut mentions = query.mentions().filter(|mention| mention.var == var);
    let topics = match mentions.find(|mention| !mention.labels.is_empty()) {
        Some(mention) => {
            let one_of_each_option = mention.labels.iter().map(|all| &all[0].text);
            one_of_each_option
                .map(|label| Topic::labelled(element, label))
                .collect()
        }
        None => vec![Topic::All(element)],
    };
    let tables = topics
        .iter()
        .flat_map(|topic| store.directory.tables(topic));
    tables.sorted().dedup().collect()
}

/// The matches that a job has to look at.
pub(super) enum Scope {
    /// Those in which one of `vars` has changed after the round `seen`.
    AroundChanges {
        seen: u32,
        vars: Vec<VarId>,
    },
    Everything,
}

impl Scope {
    /// `None` if there are none.
    pub fn of(store: &Store, job: &Job, ranges: &Ranges) -> Option<Self> {
        let rule = &job.rule;
        // Old violations may have gone. And a change anywhere along a path, or among what is counted, may bring one.
        let starts_over = job.has_conflicts || !job.unmet.is_empty() || rule.looks_far();
        let Some(seen) = job.seen.filter(|_| !starts_over) else {
            return Some(Self::Everything);
        };
        // Whether a change inside an `EXISTS` can break a match whose own elements have stayed as they were.
        let can_break_from_afar = !job.is_monotone() || store.overwritten > Some(seen);
        let mut vars = Vec::new();
        for &var in ranges.0.keys() {
            let changed = ranges.changed_rows(store, var, seen);
            if changed == 0 {
                continue;
            }
            let is_outer = rule.query.has(var);
            if is_outer && (changed as f64) < MUCH_CHANGED * ranges.rows(store, var) as f64 {
                vars.push(var);
            } else if is_outer || can_break_from_afar {
                return Some(Self::Everything);
            }
        }
        if vars.is_empty() {
            return None;
        }
        log::debug!("the chase matches only around changes");
        Some(Self::AroundChanges { seen, vars })
    }
}
