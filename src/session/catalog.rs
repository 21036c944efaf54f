//! The graphs and rules of a session.

use std::sync::Arc;

use datafusion::common::internal_datafusion_err;
use indexmap::IndexMap;
use indexmap::map::Entry;
use itertools::Itertools;
use parking_lot::RwLock;

use super::offers::Offers;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;
use crate::graph::Graph;
use crate::rule::Rule;
use crate::syntax::Object;

#[derive(Debug, Default)]
pub(crate) struct Catalog {
    graphs: Registry<Graph>,
    rules: Registry<Rule>,
    pub(super) offers: Arc<Offers>,
    /// The local files and folders that statements have read.
    pub inputs: RwLock<Vec<std::path::PathBuf>>,
}

#[derive(Debug)]
struct Registry<T>(RwLock<IndexMap<String, Arc<T>, foldhash::fast::RandomState>>);

impl<T> Default for Registry<T> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<T> Registry<T> {
    fn add(&self, what: &str, name: String, item: Arc<T>, replace: bool) -> Result<()> {
        match self.0.write().entry(name) {
            Entry::Occupied(known) if !replace => {
                let error = Diagnostic::new(format!(
                    "there is already a {what} called `{}`",
                    known.key()
                ));
                error
                    .hint("choose another name, or write `CREATE OR REPLACE`")
                    .err()
            }
            entry => {
                entry.insert_entry(item);
                Ok(())
            }
        }
    }

    fn get(&self, what: &str, name: &str) -> Result<(usize, Arc<T>)> {
        let items = self.0.read();
        let spelled = match items.contains_key(name) {
            true => name,
            false => name::resolve(name, items.keys().map(String::as_str))
                .map_err(|miss| miss.diagnostic(format!("there is no {what} `{name}`")))?,
        };
        let (at, _, item) = items
            .get_full(spelled)
            .ok_or_else(|| internal_datafusion_err!("`{spelled}` is gone"))?;
        Ok((at, Arc::clone(item)))
    }

    /// Whether nothing bears the name, in this case or in another.
    fn lacks(&self, name: &str) -> bool {
        name::resolve(name, self.0.read().keys().map(String::as_str))
            .is_err_and(|miss| !miss.ambiguous)
    }

    fn copy(&self) -> Self {
        Self(RwLock::new(self.0.read().clone()))
    }

    fn all(&self) -> Vec<Arc<T>> {
        self.0.read().values().cloned().collect()
    }
}

impl Catalog {
    /// The offers stay shared, since the optimizer rules of a copied session hold them too.
    pub fn copy(&self) -> Self {
        Self {
            graphs: self.graphs.copy(),
            rules: self.rules.copy(),
            offers: Arc::clone(&self.offers),
            inputs: RwLock::new(self.inputs.read().clone()),
        }
    }

    pub fn note_input(&self, url: &str) {
        self.inputs.write().extend(crate::io::local_path(url));
    }

    pub fn add_graph(&self, graph: Graph, replace: bool) -> Result<()> {
        self.graphs
            .add("graph", graph.name.clone(), Arc::new(graph), replace)
    }

    pub fn add_rule(&self, rule: &Arc<Rule>, replace: bool) -> Result<()> {
        self.rules
            .add("rule", rule.name().to_string(), Arc::clone(rule), replace)
    }

    /// Whether a rule bears exactly this name.
    pub fn has_rule(&self, name: &str) -> bool {
        self.rules.0.read().contains_key(name)
    }

    pub fn lacks(&self, object: Object, name: &str) -> bool {
        match object {
            Object::Graph => self.graphs.lacks(name),
            Object::Rule => self.rules.lacks(name),
        }
    }

    pub fn remove(&self, object: Object, name: &str) -> Result<()> {
        if object == Object::Graph {
            let graph = self.graph(name)?;
            self.graphs.0.write().shift_remove(&graph.name);
        } else {
            let rule = self.rule(name)?;
            self.rules.0.write().shift_remove(rule.name());
        }
        Ok(())
    }

    pub fn graph(&self, name: &str) -> Result<Arc<Graph>> {
        Ok(self.graphs.get("graph", name)?.1)
    }

    pub fn graphs(&self) -> Vec<Arc<Graph>> {
        self.graphs.all()
    }

    pub fn rule(&self, name: &str) -> Result<Arc<Rule>> {
        Ok(self.rules.get("rule", name)?.1)
    }

    /// The rules of these names, or all if there are none, in the order in which they were created.
    pub fn rules(&self, names: &[String]) -> Result<Vec<Arc<Rule>>> {
        if names.is_empty() {
            return Ok(self.rules.all());
        }
        let found: Vec<(usize, Arc<Rule>)> = names
            .iter()
            .map(|name| self.rules.get("rule", name))
            .try_collect()?;
        Ok(found
            .into_iter()
            .sorted_by_key(|(at, _)| *at)
            .dedup_by(|a, b| a.0 == b.0)
            .map(|(_, rule)| rule)
            .collect())
    }
}
