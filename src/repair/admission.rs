//! Looks the rules over before a chase starts: refuses those that do not fit the graph, and warns of likely slips.
//!
//! An ontology or a mapping names many labels that the data does not have yet. That is no error, unless such a label
//! is read, never made, and looks like a misspelling.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::execution::SessionState;
use foldhash::{HashMap, HashSet};
use itertools::Itertools;

use super::directory::{Directory, Topic};
use super::job::Job;
use crate::common::diagnostic::Result;
use crate::common::wording::some_names;
use crate::graph::{Graph, TableId};
use crate::plan::{self, Bound, Naming};
use crate::rule::{Element, Rule};

/// Shorter words are often one letter apart by chance.
const LEAST_LETTERS: usize = 4;

pub(super) async fn admit(
    state: &SessionState,
    graph: &Graph,
    rules: &[Arc<Rule>],
    jobs: &[Job],
) -> Result<()> {
    let labels: BTreeSet<_> = rules.iter().flat_map(|rule| rule.labels()).collect();
    plan::refresh_labels(state, graph, &labels).await?;
    let directory = directory_of(graph);
    let written = jobs.iter().flat_map(Job::properties_written);
    let mut foreseen: HashSet<String> = written.map(|name| name.to_lowercase()).collect();
    foreseen.extend(labels_to_come(&directory, labels, jobs));

    for rule in rules {
        let names = rule
            .labels()
            .map(|(_, label)| label)
            .chain(rule.properties());
        let names = names.filter(|name| foreseen.contains(&name.to_lowercase()));
        let foreseen = names.map(String::from).collect_vec();
        let bind = |graph: Graph| {
            let foreseen = foreseen.clone();
            let graph = Arc::new(Graph { foreseen, ..graph });
            Bound::rule(state, &graph, rule, Naming::Positional)
        };
        let topics = Topic::read_by(rule);
        let tables = topics.iter().flat_map(|topic| directory.tables(topic));
        // The rule's own tables are quick to look through, but an error has more to suggest in the whole graph.
        let bound = bind(graph.restricted_to(tables.map(TableId))).or_else(|_| bind(graph.clone()));
        bound?.fit_paths(state).await?;
        // Nothing here has to wait, so a timeout would not get its turn.
        tokio::task::yield_now().await;
    }
    Ok(())
}

fn directory_of(graph: &Graph) -> Directory {
    let mut directory = Directory::default();
    for (at, table) in graph.tables.iter().enumerate() {
        directory.add_table(at, table.element(), &table.alias);
        for label in table.known_labels() {
            directory.add_label(at, table.element(), &label);
        }
    }
    directory
}

/// Those of the `named` labels that the graph lacks and a rule may use all the same, in lower case.
fn labels_to_come(
    directory: &Directory,
    named: BTreeSet<(Element, &str)>,
    jobs: &[Job],
) -> Vec<String> {
    let made = jobs.iter().flat_map(Job::labels_written);
    let made: HashSet<Topic> = made
        .map(|(element, label)| Topic::labelled(element, label))
        .collect();
    let lookalikes = Lookalikes::of(directory);
    let (mut admitted, mut never_made) = (Vec::new(), Vec::new());
    for (element, label) in named {
        if directory.labels_like(element, label).next().is_some() {
            continue;
        }
        let meant = lookalikes.find(element, label);
        let is_of_other_kind = [Element::Node, Element::Edge]
            .into_iter()
            .any(|kind| directory.labels_like(kind, label).contains(&label));
        if made.contains(&Topic::labelled(element, label)) {
            if let Some(meant) = meant {
                log::warn!(
                    "the chase may make a new {element} label `{label}`; did you mean `{meant}`, which the graph has?"
                );
            }
        } else if meant.is_none() && !is_of_other_kind {
            never_made.push(label);
        } else {
            continue;
        }
        admitted.push(label.to_lowercase());
    }
    if !never_made.is_empty() {
        let listed = some_names(&never_made);
        log::warn!("the graph has nothing labelled {listed}, and the chase makes none");
    }
    admitted
}

/// Finds a label of the graph that is one slip from a word: a letter more, less or other, or two that are swapped.
/// Two such words are the same once each has lost at most one letter.
struct Lookalikes<'a>(HashMap<(Element, String), Vec<&'a str>>);

impl<'a> Lookalikes<'a> {
    fn of(directory: &'a Directory) -> Self {
        let mut by_stub: HashMap<_, Vec<&str>> = HashMap::default();
        for element in [Element::Node, Element::Edge] {
            for label in directory.labels(element) {
                for stub in stubs(label) {
                    by_stub.entry((element, stub)).or_default().push(label);
                }
            }
        }
        Self(by_stub)
    }

    fn find(&self, element: Element, word: &str) -> Option<&'a str> {
        let is_slip = |label: &&str| {
            let [label, word] = [*label, word].map(str::to_lowercase);
            // `level1` and `level2` are meant to differ.
            !letters(&label).eq(letters(&word)) && strsim::osa_distance(&label, &word) == 1
        };
        let near = stubs(word).into_iter();
        let near = near.filter_map(|stub| self.0.get(&(element, stub)));
        near.flatten().copied().filter(is_slip).min()
    }
}

fn letters(word: &str) -> impl Iterator<Item = char> {
    word.chars().filter(|character| !character.is_ascii_digit())
}

/// `word` in lower case, whole and without each of its characters. A short word has none.
fn stubs(word: &str) -> Vec<String> {
    if letters(word).count() < LEAST_LETTERS {
        return vec![];
    }
    let word = word.to_lowercase();
    let without = |(at, character): (usize, char)| {
        format!("{}{}", &word[..at], &word[at + character.len_utf8()..])
    };
    word.char_indices()
        .map(without)
        .chain([word.clone()])
        .collect()
}
