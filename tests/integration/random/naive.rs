//! What a rule means, by trying every assignment.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::graph::{Element, Graph, Value};
use super::rule::{Condition, Mention, Query, Rule, Step, Term, Var, is_edge};

/// Indexes into the graph's nodes or edges.
pub type Binding = BTreeMap<Var, usize>;

/// What a condition needs to know of the match that it is tested on.
pub trait Scope {
    fn index_of(&self, var: &str) -> usize;

    fn exists(&self, graph: &Graph, query: &Query) -> bool;
}

impl Scope for Binding {
    fn index_of(&self, var: &str) -> usize {
        self[var]
    }

    fn exists(&self, graph: &Graph, query: &Query) -> bool {
        !graph.bindings(query, self).is_empty()
    }
}

/// The matches of `rule`, each with whether it is a violation.
pub fn evaluate(graph: &Graph, rule: &Rule) -> BTreeMap<Binding, bool> {
    let mut found = graph.bindings(&rule.query, &Binding::new());
    found
        .iter_mut()
        .for_each(|binding| binding.retain(|var, _| !var.starts_with('_')));
    found
        .into_iter()
        .unique()
        .map(|binding| {
            (
                binding.clone(),
                graph.truth(&rule.requirement, &binding) != Some(true),
            )
        })
        .collect()
}

impl Graph {
    pub fn element(&self, var: &str, at: usize) -> &Element {
        if is_edge(var) {
            &self.edges[at]
        } else {
            &self.nodes[at]
        }
    }

    /// Whether the element has the labels and the property that `mention` asks for.
    pub fn fits(&self, mention: &Mention, at: usize) -> bool {
        let element = self.element(&mention.var, at);
        let has = |label: &&str| element.labels.iter().any(|borne| borne == label);
        (mention.labels.is_empty() || mention.labels.iter().any(|all| all.iter().all(has)))
            && mention
                .n
                .is_none_or(|n| element.properties.get("n") == Some(&Value::Number(n)))
    }

    fn bind(&self, mut binding: Binding, mention: &Mention, at: usize) -> Option<Binding> {
        (self.fits(mention, at) && *binding.entry(mention.var.clone()).or_insert(at) == at)
            .then_some(binding)
    }

    fn extend(&self, binding: &Binding, step: &Step) -> Vec<Binding> {
        let Some((edge, directed, to)) = &step.to else {
            return (0..self.nodes.len())
                .filter_map(|node| self.bind(binding.clone(), &step.from, node))
                .collect();
        };
        let ways = self.edges.iter().enumerate().flat_map(|(at, element)| {
            let (source, target) = element.ends.unwrap();
            [(at, source, target), (at, target, source)]
                .into_iter()
                .take(if *directed { 1 } else { 2 })
        });
        ways.filter_map(|(at, from, onto)| {
            self.bind(
                self.bind(self.bind(binding.clone(), edge, at)?, &step.from, from)?,
                to,
                onto,
            )
        })
        .collect()
    }

    fn bindings(&self, query: &Query, outer: &Binding) -> Vec<Binding> {
        let extend = |found: Vec<Binding>, step| {
            found
                .iter()
                .flat_map(|binding| self.extend(binding, step))
                .collect()
        };
        let mut found = query.steps.iter().fold(vec![outer.clone()], extend);
        found.retain(|binding| {
            (!query.different_nodes
                || binding
                    .iter()
                    .filter(|(var, _)| !is_edge(var))
                    .map(|(_, at)| at)
                    .all_unique())
                && query
                    .condition
                    .as_ref()
                    .is_none_or(|condition| self.truth(condition, binding) == Some(true))
        });
        found
    }

    pub fn value(&self, term: &Term, binding: &impl Scope) -> Option<Value> {
        match term {
            Term::Constant(value) => Some(value.clone()),
            Term::Property(var, name) => self
                .element(var, binding.index_of(var))
                .properties
                .get(*name)
                .cloned(),
            Term::Call(function, a, b) => Some(Value::Number(
                match (*function, self.value(a, binding)?, self.value(b, binding)?) {
                    ("abs", Value::Number(a), Value::Number(b)) => (a - b).abs(),
                    ("haversine_km", Value::Number(a), Value::Number(b)) => {
                        (a - b).abs().to_radians() * 6371.0088
                    }
                    ("edit_distance", Value::Text(a), Value::Text(b)) => {
                        strsim::levenshtein(&a, &b) as f64
                    }
                    ("jaccard_distance", Value::Text(a), Value::Text(b)) => jaccard(&a, &b),
                    _ => return None,
                },
            )),
        }
    }

    pub fn truth(&self, condition: &Condition, binding: &impl Scope) -> Option<bool> {
        let compare = |a: Option<Value>, op: &str, b: Option<Value>| {
            let (a, b) = a
                .zip(b)
                .filter(|(a, b)| std::mem::discriminant(a) == std::mem::discriminant(b))?;
            Some(
                op.contains('=') && a == b
                    || op.contains('<') && a < b
                    || op.contains('>') && a > b,
            )
        };
        let or = |a: Option<bool>, b: Option<bool>| {
            if a == Some(true) || b == Some(true) {
                Some(true)
            } else {
                a.and(b)
            }
        };
        let not = |a: Option<bool>| a.map(|a| !a);
        match condition {
            Condition::False => Some(false),
            Condition::Compare(a, op, b) => {
                compare(self.value(a, binding), op, self.value(b, binding))
            }
            Condition::IsNull(term) => Some(self.value(term, binding).is_none()),
            Condition::In(term, list) => list
                .iter()
                .map(|item| compare(self.value(term, binding), "=", Some(item.clone())))
                .fold(Some(false), or),
            Condition::Same(a, b) => Some(binding.index_of(a) == binding.index_of(b)),
            Condition::Exists(query) => Some(binding.exists(self, query)),
            Condition::Not(inner) => not(self.truth(inner, binding)),
            Condition::And(a, b) => {
                not(or(not(self.truth(a, binding)), not(self.truth(b, binding))))
            }
            Condition::Or(a, b) => or(self.truth(a, binding), self.truth(b, binding)),
            Condition::Case(when, then) if self.truth(when, binding) == Some(true) => {
                self.truth(then, binding)
            }
            Condition::Case(..) => Some(false),
        }
    }
}

pub fn jaccard(a: &str, b: &str) -> f64 {
    let [a, b] = [a, b].map(|text| text.split_whitespace().collect::<BTreeSet<_>>());
    a.symmetric_difference(&b).count() as f64 / a.union(&b).count().max(1) as f64
}
