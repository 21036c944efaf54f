//! Finds the tables of a graph by their labels, so that nothing a round does has to go through all of them.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use itertools::Itertools;

use crate::common::name;
use crate::rule::{Element, Expr, Kind, Mention, Query, Rule, VarId};

/// Some elements of a graph, which a rule may read and a round may change.
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Topic {
    /// Those with a label, here in lower case.
    Labelled(Element, String),
    All(Element),
}

impl Topic {
    pub fn labelled(element: Element, label: &str) -> Self {
        Self::Labelled(element, label.to_lowercase())
    }

    /// A change that is in none of these leaves the violations of `rule` as they are.
    pub fn read_by(rule: &Rule) -> BTreeSet<Self> {
        let labels = rule.labels();
        let mut topics: BTreeSet<Self> = labels
            .map(|(element, label)| Self::labelled(element, label))
            .collect();
        for (var, query) in declarations(rule) {
            let mut mentions = query.mentions().filter(|mention| mention.var == var);
            let has_label = mentions.any(|mention| !mention.labels.is_empty());
            if !has_label && !is_only_an_end(rule, query, var) {
                topics.insert(Self::All(rule.variables[var].element));
            }
        }
        topics
    }
}

/// Each variable, with the pattern that binds it.
pub(super) fn declarations(rule: &Rule) -> impl Iterator<Item = (VarId, &Query)> {
    let queries = rule.queries();
    let mentioned =
        queries.flat_map(|query| query.mentions().map(move |mention| (mention.var, query)));
    mentioned.unique_by(|(var, _)| *var)
}

/// Whether `var` is the end of an edge, and nothing of its own is read. If it is merged, that changes the edge.
fn is_only_an_end(rule: &Rule, query: &Query, var: VarId) -> bool {
    let mut edges = query.links().filter(|link| link.repeat.is_none());
    let is_end = edges.any(|link| link.source == var || link.target == var);
    let asks_more = |mention: &Mention| {
        mention.var == var && (mention.formula.is_some() || !mention.properties.is_empty())
    };
    let reads = |expr: &Expr| {
        matches!(expr.kind, Kind::Property(..) | Kind::Lookup(..))
            && expr.kind.variables().contains(&var)
    };
    is_end
        && !rule.queries().flat_map(Query::mentions).any(asks_more)
        && !rule.expressions().any(reads)
}

/// Tables go by their positions. One stays under a label that its rows have lost.
#[derive(Clone, Default)]
pub(super) struct Directory {
    tables: HashMap<Topic, BTreeSet<usize>>,
    label_spellings: HashMap<Topic, BTreeSet<String>>,
    /// By the name in lower case.
    property_spellings: HashMap<String, BTreeSet<String>>,
    /// In lower case.
    aliases: HashSet<String>,
}

impl Directory {
    pub fn add_table(&mut self, at: usize, element: Element, alias: &str) {
        self.tables
            .entry(Topic::All(element))
            .or_default()
            .insert(at);
        self.aliases.insert(alias.to_lowercase());
    }

    pub fn add_label(&mut self, at: usize, element: Element, label: &str) {
        let topic = Topic::labelled(element, label);
        self.tables.entry(topic.clone()).or_default().insert(at);
        self.label_spellings
            .entry(topic)
            .or_default()
            .insert(label.into());
    }

    pub fn add_property(&mut self, name: &str) {
        let spellings = self.property_spellings.entry(name.to_lowercase());
        spellings.or_default().insert(name.into());
    }

    /// In order.
    pub fn tables(&self, topic: &Topic) -> impl Iterator<Item = usize> + use<'_> {
        self.tables.get(topic).into_iter().flatten().copied()
    }

    pub fn has_alias(&self, alias: &str) -> bool {
        self.aliases.contains(&alias.to_lowercase())
    }

    pub fn labels(&self, element: Element) -> impl Iterator<Item = &str> {
        let is_wanted =
            move |topic: &Topic| matches!(topic, Topic::Labelled(of, _) if *of == element);
        let spellings = self.label_spellings.iter();
        let wanted = spellings.filter(move |(topic, _)| is_wanted(topic));
        wanted
            .flat_map(|(_, spellings)| spellings)
            .map(String::as_str)
    }

    /// The labels that differ from `written` in no more than case.
    pub fn labels_like(
        &self,
        element: Element,
        written: &str,
    ) -> impl Iterator<Item = &str> + Clone + use<'_> {
        let spellings = self.label_spellings.get(&Topic::labelled(element, written));
        spellings.into_iter().flatten().map(String::as_str)
    }

    /// The same for properties.
    pub fn properties_like(&self, written: &str) -> impl Iterator<Item = &str> + Clone + use<'_> {
        let spellings = self.property_spellings.get(&written.to_lowercase());
        spellings.into_iter().flatten().map(String::as_str)
    }

    /// As the graph spells it, or else as it is `written`.
    pub fn label<'a>(&'a self, element: Element, written: &'a str) -> &'a str {
        name::find(written, self.labels_like(element, written)).unwrap_or(written)
    }

    pub fn property<'a>(&'a self, written: &'a str) -> &'a str {
        name::find(written, self.properties_like(written)).unwrap_or(written)
    }
}
