//! Ranks the elements that explain most violations.
//!
//! The first suspect is the element in most violations. It explains those, and the next is the one in most of the rest.
//! So a record that disagrees with forty others comes first, and leaves nothing for them to explain.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use itertools::Itertools;
use serde::Serialize;

use super::keys::{Element, Elements, Named, Numbered};
use crate::common::diagnostic::Result;
use crate::graph::Graph;
use crate::plan::{Layout, VariableLayout};
use crate::rule::{Grouping, Rule};

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Suspect {
    #[serde(flatten)]
    pub element: Named,
    /// Its name or title.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// How many of its violations no suspect before it is in.
    pub explains: u64,
    pub violations: u64,
    pub rules: Vec<String>,
}

/// The elements that may be at fault in each violation of one rule.
pub(super) struct Involved {
    rule: Arc<Rule>,
    variables: Vec<VariableLayout>,
    /// For each batch of violations, a column for each variable.
    batches: Vec<Vec<Elements>>,
}

impl Involved {
    pub fn new(rule: &Arc<Rule>, layout: &Layout) -> Self {
        let to_blame = rule.to_blame();
        let variables = layout
            .variables
            .iter()
            .filter(|variable| to_blame.contains(&variable.var));
        Self {
            rule: Arc::clone(rule),
            variables: variables.cloned().collect(),
            batches: vec![],
        }
    }

    pub fn add(&mut self, violations: &RecordBatch) -> Result<()> {
        let columns = self
            .variables
            .iter()
            .map(|variable| Elements::new(violations, variable));
        self.batches.push(columns.try_collect()?);
        Ok(())
    }
}

/// A rule whose violations have been added.
struct Source {
    rule: Arc<Rule>,
    /// How many violations there are up to its last.
    end: usize,
    /// It is a key, in whose groups each member is as much to blame as the others.
    blames_all_alike: bool,
}

/// The violations of all rules.
#[derive(Default)]
pub(super) struct Suspects {
    elements: Numbered<Element<'static>>,
    /// For each of those, the least label that a rule gives it.
    labels: Vec<Option<Arc<str>>>,
    /// The numbers of the different elements of each violation, one violation after another.
    numbers: Vec<u32>,
    /// Where those of each violation end.
    ends: Vec<usize>,
    sources: Vec<Source>,
}

impl Suspects {
    pub fn add(&mut self, involved: Involved) {
        let Involved {
            rule,
            variables,
            batches,
        } = involved;
        let labels = variables
            .iter()
            .map(|variable| rule.label_of(variable.var).map(Arc::from));
        let labels = labels.collect_vec();
        for columns in batches {
            for row in 0..columns.first().map_or(0, Elements::len) {
                let start = self.numbers.len();
                for (column, label) in columns.iter().zip(&labels) {
                    let number = self.number_of(&column.get(row), label.as_ref());
                    if !self.numbers[start..].contains(&number) {
                        self.numbers.push(number);
                    }
                }
                self.ends.push(self.numbers.len());
            }
        }
        let is_key_by_values =
            |grouping: Grouping| grouping.compared.is_empty() && !grouping.shared_values.is_empty();
        self.sources.push(Source {
            blames_all_alike: rule.grouping().is_some_and(is_key_by_values),
            end: self.ends.len(),
            rule,
        });
    }

    fn number_of(&mut self, element: &Element, label: Option<&Arc<str>>) -> u32 {
        let known: &Numbered<Element> = &self.elements;
        let number = known.get_index_of(element).unwrap_or(self.labels.len());
        if number == self.labels.len() {
            self.elements.insert(element.to_owned());
            self.labels.push(None);
        }
        let least = &mut self.labels[number];
        if label.is_some_and(|label| least.as_ref().is_none_or(|least| label < least)) {
            *least = label.cloned();
        }
        number as u32
    }

    fn elements_of(&self, violation: usize) -> &[u32] {
        let start = violation
            .checked_sub(1)
            .map_or(0, |before| self.ends[before]);
        &self.numbers[start..self.ends[violation]]
    }

    /// The violations of all elements, one element after another, and where those of each start.
    fn violations_by_element(&self) -> (Vec<usize>, Vec<usize>) {
        let mut starts = vec![0; self.elements.len() + 1];
        for &element in &self.numbers {
            starts[element as usize + 1] += 1;
        }
        for element in 1..starts.len() {
            starts[element] += starts[element - 1];
        }
        let (mut next, mut violations) = (starts.clone(), vec![0; self.numbers.len()]);
        for violation in 0..self.ends.len() {
            for &element in self.elements_of(violation) {
                violations[next[element as usize]] = violation;
                next[element as usize] += 1;
            }
        }
        (violations, starts)
    }

    /// The first so many that stand out, or with `None` every element.
    ///
    /// One stands out if it explains several violations, and no other is in just the same ones: of two records that
    /// disagree only with each other, either may be wrong. Nor does a member of a key's group that breaks nothing else.
    pub fn ranked(&self, graph: &Graph, most: Option<usize>) -> Vec<Suspect> {
        let least = if most.is_some() { 2 } else { 0 };
        let (violations, starts) = self.violations_by_element();
        let violations_of = |element: usize| &violations[starts[element]..starts[element + 1]];
        let mut unexplained = (0..self.elements.len())
            .map(|at| violations_of(at).len())
            .collect_vec();
        let mut is_explained = vec![false; self.ends.len()];
        // Ties go to the element in more violations, and then to the least key.
        let entry = |element: usize, count: usize| {
            (
                count,
                violations_of(element).len(),
                Reverse(&self.elements[element]),
                element,
            )
        };
        let candidates = unexplained
            .iter()
            .enumerate()
            .filter(|(_, count)| **count >= least);
        let mut queue: BinaryHeap<_> = candidates.map(|(at, &count)| entry(at, count)).collect();

        let mut ranked = Vec::new();
        while let Some((count, all, _, element)) = queue
            .pop()
            .filter(|_| most.is_none_or(|most| ranked.len() < most))
        {
            if count > unexplained[element] {
                queue.extend(
                    (unexplained[element] >= least).then(|| entry(element, unexplained[element])),
                );
                continue;
            }
            let mut explained_now = Vec::new();
            for &violation in violations_of(element) {
                if !std::mem::replace(&mut is_explained[violation], true) {
                    explained_now.push(violation);
                    for &other in self.elements_of(violation) {
                        unexplained[other as usize] -= 1;
                    }
                }
            }
            let own = violations_of(element);
            let is_twin =
                |other: &u32| *other as usize != element && violations_of(*other as usize) == own;
            let source_of = |violation: &usize| {
                self.sources
                    .partition_point(|source| source.end <= *violation)
            };
            let sources = own.iter().map(source_of).dedup_with_count();
            let sources = sources
                .map(|(count, at)| (count, &self.sources[at]))
                .collect_vec();
            let singles_out = |violation| !self.sources[source_of(violation)].blames_all_alike;
            let stands_out = !self.elements_of(own[0]).iter().any(is_twin)
                && explained_now.iter().any(singles_out);
            if most.is_some() && !stands_out {
                continue;
            }
            let rules = sources
                .iter()
                .map(|(count, source)| (Reverse(count), source.rule.name()))
                .sorted();
            ranked.push(Suspect {
                element: self.elements[element].named(graph, self.labels[element].as_deref()),
                name: None,
                explains: count as u64,
                violations: all as u64,
                rules: rules.map(|(_, name)| name.into()).collect(),
            });
        }
        ranked
    }
}
