//! Finds the matches of a rule by backtracking over adjacency lists, and gives up after a number of steps.
//!
//! Conditions mean what they do in [`crate::random::naive`]. Only the search is faster.

use std::cell::Cell;
use std::collections::HashMap;

use itertools::Itertools;

use crate::random::graph::{Graph, Value};
use crate::random::naive::{Binding, Scope};
use crate::random::rule::{Condition, Mention, Query, Rule, Term, is_edge};

pub struct Index<'g> {
    graph: &'g Graph,
    /// The edges that start or end at each node.
    edges_at: Vec<Vec<usize>>,
    nodes_by_label: HashMap<&'g str, Vec<usize>>,
    nodes_by_value: HashMap<(&'g str, String), Vec<usize>>,
    steps_left: Cell<usize>,
}

/// What a rule gives on a graph.
pub struct Expected {
    /// The named variables.
    pub vars: Vec<String>,
    pub matches: usize,
    /// The element of each variable in each violation.
    pub violations: Vec<Vec<usize>>,
}

#[derive(Clone)]
struct Partial<'a> {
    index: &'a Index<'a>,
    bound: Vec<(&'a str, usize)>,
}

impl<'g> Index<'g> {
    pub fn new(graph: &'g Graph) -> Self {
        let mut index = Self {
            graph,
            edges_at: vec![vec![]; graph.nodes.len()],
            nodes_by_label: HashMap::new(),
            nodes_by_value: HashMap::new(),
            steps_left: Cell::new(0),
        };
        for (at, edge) in graph.edges.iter().enumerate() {
            let (source, target) = edge.ends.unwrap();
            for node in [source, target].into_iter().dedup() {
                index.edges_at[node].push(at);
            }
        }
        for (at, node) in graph.nodes.iter().enumerate() {
            for label in &node.labels {
                index.nodes_by_label.entry(label).or_default().push(at);
            }
            for (name, value) in &node.properties {
                index
                    .nodes_by_value
                    .entry((name, value.to_string()))
                    .or_default()
                    .push(at);
            }
        }
        index
    }

    /// `None` if it takes more than `steps`. `EXISTS` is searched to its end, as a join would, so that a rule that is
    /// cheap here is cheap for the crate too.
    pub fn evaluate(&self, rule: &Rule, steps: usize) -> Option<Expected> {
        self.steps_left.set(steps);
        let mut vars = Vec::new();
        let mut verdicts = HashMap::new();
        Partial {
            index: self,
            bound: vec![],
        }
        .search(&rule.query, 0, &mut |found| {
            let named = || {
                found
                    .bound
                    .iter()
                    .filter(|(var, _)| !var.starts_with('_'))
                    .sorted()
            };
            if verdicts.is_empty() {
                vars = named().map(|(var, _)| var.to_string()).collect();
            }
            let elements = named().map(|(_, at)| *at).collect_vec();
            verdicts
                .entry(elements)
                .or_insert_with(|| self.graph.truth(&rule.requirement, found) == Some(true));
        });
        let matches = verdicts.len();
        let violations = verdicts
            .into_iter()
            .filter(|(_, holds)| !holds)
            .map(|(elements, _)| elements)
            .collect();
        (self.steps_left.get() > 0).then_some(Expected {
            vars,
            matches,
            violations,
        })
    }

    /// Whether that many steps were left.
    fn spend(&self, steps: usize) -> bool {
        self.steps_left
            .set(self.steps_left.get().saturating_sub(steps));
        self.steps_left.get() > 0
    }
}

impl<'a> Partial<'a> {
    fn get(&self, var: &str) -> Option<usize> {
        self.bound
            .iter()
            .find(|(known, _)| *known == var)
            .map(|(_, at)| *at)
    }

    /// Calls `found` for each way to match the steps of `query` from the one numbered `next`.
    fn search(&mut self, query: &'a Query, next: usize, found: &mut dyn FnMut(&Self)) {
        let Some(step) = query.steps.get(next) else {
            if self.satisfies(query) {
                found(self);
            }
            return;
        };
        let mut go_on = |partial: &mut Self, choice: &[(&'a Mention, usize)]| {
            let before = partial.bound.len();
            if choice
                .iter()
                .all(|(mention, at)| partial.bind(mention, *at))
            {
                partial.search(query, next + 1, found);
            }
            partial.bound.truncate(before);
        };
        let Some((edge, is_directed, to)) = &step.to else {
            for node in self.nodes_for(&step.from, query) {
                go_on(self, &[(&step.from, node)]);
            }
            return;
        };
        for at in self.edges_for([&step.from, edge, to], query) {
            let (source, target) = self.index.graph.edges[at].ends.unwrap();
            go_on(self, &[(edge, at), (&step.from, source), (to, target)]);
            if !is_directed {
                go_on(self, &[(edge, at), (&step.from, target), (to, source)]);
            }
        }
    }

    fn bind(&mut self, mention: &'a Mention, at: usize) -> bool {
        match self.get(&mention.var) {
            Some(known) if known != at => return false,
            Some(_) => {}
            None => self.bound.push((&mention.var, at)),
        }
        self.index.graph.fits(mention, at)
    }

    fn satisfies(&self, query: &Query) -> bool {
        let mut nodes = self
            .bound
            .iter()
            .filter(|(var, _)| !is_edge(var))
            .map(|(_, at)| at);
        (!query.different_nodes || nodes.all_unique())
            && query
                .condition
                .iter()
                .all(|condition| self.index.graph.truth(condition, self) == Some(true))
    }

    /// Includes every node that `mention` can be.
    fn nodes_for(&self, mention: &Mention, query: &Query) -> Vec<usize> {
        let index = self.index;
        if !index.spend(1) {
            return vec![];
        }
        let required = query
            .condition
            .as_ref()
            .and_then(|condition| self.required_value(&mention.var, condition));
        let nodes = if let Some(known) = self.get(&mention.var) {
            vec![known]
        } else if let Some((name, value)) = required {
            let equal =
                value.and_then(|value| index.nodes_by_value.get(&(name, value.to_string())));
            equal.cloned().unwrap_or_default()
        } else if let [only] = &mention.labels[..] {
            index
                .nodes_by_label
                .get(only[0])
                .cloned()
                .unwrap_or_default()
        } else {
            (0..index.graph.nodes.len()).collect()
        };
        index.spend(nodes.len());
        nodes
    }

    /// Includes every edge that can stand between `from` and `to`.
    fn edges_for(&self, [from, edge, to]: [&Mention; 3], query: &Query) -> Vec<usize> {
        let start = if self.get(&to.var).is_some() && self.get(&from.var).is_none() {
            to
        } else {
            from
        };
        let edges = match self.get(&edge.var) {
            Some(known) => vec![known],
            None => {
                let nodes = self.nodes_for(start, query);
                nodes
                    .into_iter()
                    .flat_map(|node| &self.index.edges_at[node])
                    .copied()
                    .sorted()
                    .dedup()
                    .collect()
            }
        };
        if self.index.spend(edges.len()) {
            edges
        } else {
            vec![]
        }
    }

    /// A property of `var` that `condition` equates with one of a bound variable, and the value of that.
    fn required_value(
        &self,
        var: &str,
        condition: &Condition,
    ) -> Option<(&'static str, Option<Value>)> {
        match condition {
            Condition::And(a, b) => self
                .required_value(var, a)
                .or_else(|| self.required_value(var, b)),
            Condition::Compare(a, "=", b) => {
                [(a, b), (b, a)].into_iter().find_map(|sides| match sides {
                    (Term::Property(wanted, name), known @ Term::Property(other, _))
                        if wanted == var && self.get(other).is_some() =>
                    {
                        Some((*name, self.index.graph.value(known, self)))
                    }
                    _ => None,
                })
            }
            _ => None,
        }
    }
}

impl Scope for Partial<'_> {
    fn index_of(&self, var: &str) -> usize {
        self.get(var).unwrap()
    }

    fn exists(&self, _: &Graph, query: &Query) -> bool {
        let mut is_found = false;
        Partial {
            index: self.index,
            bound: self.bound.clone(),
        }
        .search(query, 0, &mut |_| is_found = true);
        is_found
    }

    fn binding(&self) -> Binding {
        self.bound
            .iter()
            .map(|(var, at)| (var.to_string(), *at))
            .collect()
    }
}
