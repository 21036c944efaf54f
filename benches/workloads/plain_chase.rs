//! The baseline for `sat`: a chase that tries every rule at every node of its pivot's label until nothing changes.
//!
//! It reads GFDs with connected patterns, one on each line, in the form that `rule_sets` writes.

use std::collections::HashMap;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
enum Term {
    Property { var: usize, name: usize },
    Constant(usize),
}

#[derive(Default)]
struct Rule {
    labels: Vec<usize>,
    /// Source, label and target. Each edge touches the first variable or an earlier edge.
    edges: Vec<[usize; 3]>,
    premises: Vec<[Term; 2]>,
    requirements: Vec<[Term; 2]>,
}

#[derive(Default)]
struct Names<'a>(HashMap<&'a str, usize>);

impl<'a> Names<'a> {
    fn number(&mut self, name: &'a str) -> usize {
        let next = self.0.len();
        *self.0.entry(name).or_insert(next)
    }
}

fn parse<'a>(line: &'a str, [labels, properties, constants]: &mut [Names<'a>; 3]) -> Rule {
    let (_, body) = line.trim_end_matches(';').split_once(" MATCH ").unwrap();
    let (query, requirements) = body.split_once(" REQUIRE ").unwrap();
    let (pattern, premises) = query.split_once(" WHERE ").unwrap_or((query, ""));
    let (mut rule, mut vars) = (Rule::default(), Names::default());
    for edge in pattern.split(", ") {
        let words: Vec<_> = edge
            .split(|letter: char| !letter.is_alphanumeric())
            .filter(|word| !word.is_empty())
            .collect();
        let [source, target] = [0, 3].map(|at| {
            let var = vars.number(words[at]);
            rule.labels
                .extend((var == rule.labels.len()).then(|| labels.number(words[at + 1])));
            var
        });
        rule.edges.push([source, labels.number(words[2]), target]);
    }
    let mut term = |text: &'a str| match text.split_once('.') {
        Some((var, name)) => Term::Property {
            var: vars.number(var),
            name: properties.number(name),
        },
        None => Term::Constant(constants.number(text)),
    };
    [rule.premises, rule.requirements] = [premises, requirements].map(|literals| {
        literals
            .split(" AND ")
            .filter_map(|literal| literal.split_once(" = "))
            .map(|(a, b)| [term(a), term(b)])
            .collect()
    });
    rule
}

#[derive(Default)]
struct Graph {
    labels: Vec<usize>,
    /// For each node, the edges that touch it.
    edges: Vec<Vec<[usize; 3]>>,
}

impl Graph {
    fn extend_match(
        &self,
        rule: &Rule,
        next: usize,
        binding: &mut [Option<usize>],
        found: &mut impl FnMut(&[Option<usize>]),
    ) {
        let Some(&[source, label, target]) = rule.edges.get(next) else {
            return found(binding);
        };
        let before = [binding[source], binding[target]];
        for &[from, own, to] in &self.edges[before[0].or(before[1]).unwrap()] {
            let fits = |var: usize, node: usize, bound: Option<usize>| {
                bound.map_or(self.labels[node] == rule.labels[var], |bound| bound == node)
            };
            if own == label && fits(source, from, before[0]) && fits(target, to, before[1]) {
                [binding[source], binding[target]] = [Some(from), Some(to)];
                self.extend_match(rule, next + 1, binding, found);
                [binding[source], binding[target]] = before;
            }
        }
    }
}

/// Union-find over the constants, and after them the properties of every node. The least member is the root.
struct Values {
    parents: Vec<usize>,
    is_present: Vec<bool>,
}

impl Values {
    fn root(&mut self, mut at: usize) -> usize {
        while self.parents[at] != at {
            self.parents[at] = self.parents[self.parents[at]];
            at = self.parents[at];
        }
        at
    }
}

/// `None` if the time runs out.
pub fn is_satisfiable(script: &str, limit: Duration) -> Option<bool> {
    let (start, mut names) = (Instant::now(), <[Names; 3]>::default());
    let rules: Vec<Rule> = script.lines().map(|line| parse(line, &mut names)).collect();
    let [labels, properties, constants] = names.map(|names| names.0.len());
    let (mut graph, mut by_label) = (Graph::default(), vec![Vec::new(); labels]);
    for rule in &rules {
        let first = graph.labels.len();
        for (var, &label) in rule.labels.iter().enumerate() {
            by_label[label].push(first + var);
            graph.labels.push(label);
            graph.edges.push(Vec::new());
        }
        for [source, label, target] in &rule.edges {
            [source, target].iter().for_each(|end| {
                graph.edges[first + *end].push([first + source, *label, first + target])
            });
        }
    }
    let size = constants + graph.labels.len() * properties;
    let mut values = Values {
        parents: (0..size).collect(),
        is_present: (0..size).map(|at| at < constants).collect(),
    };
    let (mut has_changed, mut clashes) = (true, false);
    while std::mem::take(&mut has_changed) {
        for rule in &rules {
            let mut enforce = |binding: &[Option<usize>]| {
                let roots = |values: &mut Values, literal: &[Term; 2]| {
                    literal.map(|term| match term {
                        Term::Property { var, name } => {
                            values.root(constants + binding[var].unwrap() * properties + name)
                        }
                        Term::Constant(constant) => constant,
                    })
                };
                if rule
                    .premises
                    .iter()
                    .all(|literal| matches!(roots(&mut values, literal), [a, b] if a == b && values.is_present[a]))
                {
                    for literal in &rule.requirements {
                        let [a, b] = roots(&mut values, literal);
                        has_changed |= a != b || !values.is_present[a];
                        clashes |= a != b && a.max(b) < constants;
                        (values.parents[a.max(b)], values.is_present[a.min(b)]) = (a.min(b), true);
                    }
                }
            };
            let mut binding = vec![None; rule.labels.len()];
            for &pivot in &by_label[rule.labels[0]] {
                binding[0] = Some(pivot);
                graph.extend_match(rule, 0, &mut binding, &mut enforce);
            }
            if clashes || start.elapsed() > limit {
                return clashes.then_some(false);
            }
        }
    }
    Some(true)
}
