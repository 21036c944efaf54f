//! What a rule means, by trying every assignment.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::graph::{Element, Graph, Value};
use super::rule::{Condition, Lengths, Mention, Query, Rule, Step, Term, Var, is_edge};

/// Indexes into the graph's nodes or edges.
pub type Binding = BTreeMap<Var, usize>;

/// What a condition needs to know of the match that it is tested on.
pub trait Scope {
    fn index_of(&self, var: &str) -> usize;

    fn exists(&self, graph: &Graph, query: &Query) -> bool;

    fn binding(&self) -> Binding;
}

impl Scope for Binding {
    fn index_of(&self, var: &str) -> usize {
        self[var]
    }

    fn exists(&self, graph: &Graph, query: &Query) -> bool {
        !graph.bindings(query, self).is_empty()
    }

    fn binding(&self) -> Binding {
        self.clone()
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
        let has_labels = mention.labels.iter().any(|all| all.iter().all(has));
        let is_above = |least: f64| element.properties.get("n") > Some(&Value::Number(least));
        (mention.labels.is_empty() || has_labels != mention.is_negated)
            && mention.n_above.is_none_or(is_above)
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
        if let Some(lengths) = edge.lengths {
            let ways = ways.filter(|(at, ..)| self.fits(edge, *at));
            let steps = ways.map(|(_, from, onto)| (from, onto)).collect_vec();
            let ends = self.ends_of_walks(&steps, lengths).into_iter();
            let bind_ends =
                |(from, onto)| self.bind(self.bind(binding.clone(), &step.from, from)?, to, onto);
            return ends.filter_map(bind_ends).collect();
        }
        ways.filter_map(|(at, from, onto)| {
            self.bind(
                self.bind(self.bind(binding.clone(), edge, at)?, &step.from, from)?,
                to,
                onto,
            )
        })
        .collect()
    }

    /// Tries each length in turn. A walk that goes on for more steps than there are nodes reaches no new one.
    fn ends_of_walks(
        &self,
        steps: &[(usize, usize)],
        (least, most): Lengths,
    ) -> BTreeSet<(usize, usize)> {
        let mut of_length: BTreeSet<_> = (0..self.nodes.len()).map(|node| (node, node)).collect();
        let mut found = BTreeSet::new();
        for length in 0..=most.unwrap_or(least + self.nodes.len()) {
            found.extend(of_length.iter().filter(|_| length >= least));
            let longer = of_length.iter().cartesian_product(steps);
            let longer = longer.filter(|((_, end), (from, _))| end == from);
            of_length = longer
                .map(|((start, _), (_, onto))| (*start, *onto))
                .collect();
        }
        found
    }

    /// `n` in the rows of the table `ta` that have an id below this one.
    fn numbers_in_table(&self, below: usize) -> Vec<Option<Value>> {
        let rows = self
            .nodes
            .iter()
            .filter(|node| node.table == "ta")
            .take(below);
        rows.map(|node| node.properties.get("n").cloned()).collect()
    }

    fn each_binding(&self, query: &Query, outer: &impl Scope) -> impl Iterator<Item = Binding> {
        self.bindings(query, &outer.binding()).into_iter().unique()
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
            Term::Count(query) => Some(Value::Number(
                self.each_binding(query, binding).count() as f64
            )),
            Term::Elements(query, var) => {
                let elements = self.each_binding(query, binding).map(|inner| inner[var]);
                Some(Value::Number(elements.unique().count() as f64))
            }
            Term::Aggregate(query, function, is_distinct, term) => {
                let values = self
                    .each_binding(query, binding)
                    .map(|inner| self.value(term, &inner));
                aggregate(function, *is_distinct, values)
            }
            Term::Greatest => {
                aggregate("max", false, self.numbers_in_table(usize::MAX).into_iter())
            }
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
            Condition::HasLabel(var, label) => {
                let labels = &self.element(var, binding.index_of(var)).labels;
                Some(labels.contains(&label.to_string()))
            }
            Condition::InTable(term, ids) => {
                let (value, listed) = (self.value(term, binding), self.numbers_in_table(*ids));
                let verdicts = listed
                    .into_iter()
                    .map(|item| compare(value.clone(), "=", item));
                verdicts.fold(Some(false), or)
            }
            Condition::Quantified(quantifier, var, text, other) => {
                let other = self.truth(other, binding);
                let labels = self.element(var, binding.index_of(var)).labels.iter();
                let verdicts = labels.map(|label| or(Some(label.as_str() < *text), other));
                let passing = verdicts.clone().filter(|one| *one == Some(true)).count();
                match *quantifier {
                    "all" => not(verdicts.map(not).fold(Some(false), or)),
                    "any" => verdicts.fold(Some(false), or),
                    "none" => not(verdicts.fold(Some(false), or)),
                    _ if passing < 2 && verdicts.clone().contains(&None) => None,
                    _ => Some(passing == 1),
                }
            }
        }
    }
}

fn aggregate(
    function: &str,
    is_distinct: bool,
    values: impl Iterator<Item = Option<Value>>,
) -> Option<Value> {
    let number = |value| match value {
        Value::Number(number) => number,
        Value::Text(text) => panic!("`{text}` is no number"),
    };
    let mut numbers = values
        .flatten()
        .map(number)
        .sorted_by(f64::total_cmp)
        .collect_vec();
    if is_distinct {
        numbers.dedup();
    }
    let result = match function {
        "count" => Some(numbers.len() as f64),
        "min" => numbers.first().copied(),
        "max" => numbers.last().copied(),
        _ => numbers.into_iter().reduce(|sum, number| sum + number),
    };
    result.map(Value::Number)
}

pub fn jaccard(a: &str, b: &str) -> f64 {
    let [a, b] = [a, b].map(|text| text.split_whitespace().collect::<BTreeSet<_>>());
    a.symmetric_difference(&b).count() as f64 / a.union(&b).count().max(1) as f64
}
