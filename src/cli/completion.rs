//! Completes names in the shell.

use itertools::Itertools;
use rustyline::completion::Completer;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::validate::Validator;
use rustyline::{Context, Helper};

use crate::common::name::spell;
use crate::rule::Element;
use crate::session::{self, Catalog};

pub(super) struct Names {
    node_labels: Vec<String>,
    edge_labels: Vec<String>,
    rules_and_graphs: Vec<String>,
}

impl Names {
    pub fn of(catalog: &Catalog) -> Self {
        let (graphs, rules) = (catalog.graphs(), catalog.rules(&[]).unwrap_or_default());
        let labels = |element| {
            graphs
                .iter()
                .flat_map(|graph| graph.labels(element))
                .collect()
        };
        let rules = rules.iter().map(|rule| rule.name().to_string());
        Self {
            node_labels: labels(Element::Node),
            edge_labels: labels(Element::Edge),
            rules_and_graphs: rules
                .chain(graphs.iter().map(|graph| graph.name.clone()))
                .collect(),
        }
    }

    /// Where the last word of `line` starts, and what it may become.
    fn completions(&self, line: &str) -> (usize, Vec<String>) {
        let before = line.trim_end_matches(|c: char| c.is_alphanumeric() || c == '_');
        let word = line[before.len()..].to_lowercase();
        let is_in_edge = before.rfind('[') > before.rfind(['(', ']']);
        let names = match before.chars().next_back() {
            Some(':' | '|' | '&') if is_in_edge => self.edge_labels.clone(),
            Some(':' | '|' | '&') => self.node_labels.clone(),
            Some('.') => vec![],
            Some('\'') => self.rules_and_graphs.clone(),
            _ => {
                let functions = session::function_names().map(String::from);
                self.rules_and_graphs
                    .iter()
                    .cloned()
                    .chain(functions)
                    .collect()
            }
        };
        let fitting = names
            .into_iter()
            .filter(|name| name.to_lowercase().starts_with(&word));
        let spelled = fitting.map(|name| match before.ends_with('\'') {
            true => name.replace('\'', "''"),
            false => spell(&name),
        });
        (before.len(), spelled.sorted().dedup().collect())
    }
}

impl Completer for Names {
    type Candidate = String;

    fn complete(
        &self,
        line: &str,
        cursor: usize,
        _: &Context,
    ) -> rustyline::Result<(usize, Vec<String>)> {
        Ok(self.completions(&line[..cursor]))
    }
}

impl Hinter for Names {
    type Hint = String;
}

impl Highlighter for Names {}
impl Validator for Names {}
impl Helper for Names {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_is_completed_by_where_it_stands() {
        let names = Names {
            node_labels: vec!["Person".into(), "Post office".into()],
            edge_labels: vec!["partOf".into()],
            rules_and_graphs: vec!["one_home".into(), "some".into()],
        };
        for (line, start, wanted) in [
            ("MATCH (a:p", 9, "\"Post office\" Person"),
            ("MATCH (a)-[:p", 12, "partOf"),
            ("MATCH (a)-[e]->(b:Pe", 18, "Person"),
            ("violations('g', 'one", 17, "one_home"),
            ("FROM su", 5, "suspects"),
        ] {
            let (at, found) = names.completions(line);
            assert_eq!((at, found.join(" ").as_str()), (start, wanted));
        }
    }
}
