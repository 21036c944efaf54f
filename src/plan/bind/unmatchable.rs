//! Says why the tables of a graph can never match a pattern, whatever rows they have.

use itertools::Itertools;

use super::Binder;
use crate::graph::TableId;
use crate::plan::bound::Atom;
use crate::rule::{LabelFormula, Link, Mention, Query, VarId};

impl Binder<'_> {
    /// `labelled` are the tables that each of the `atoms` had by its labels alone, before its neighbours counted.
    pub(super) fn why_unmatchable(
        &self,
        query: &Query,
        atoms: &[Atom],
        labelled: &[Vec<TableId>],
    ) -> Option<String> {
        if atoms.iter().all(|atom| !atom.branches.is_empty()) {
            return None;
        }
        let with_tables = atoms.iter().zip(labelled);
        if let Some((atom, _)) = with_tables.clone().find(|(_, tables)| tables.is_empty()) {
            // Without a schema, a label may be unknown on purpose. An outer variable has been told of already.
            let is_surprise = !self.schemaless && atom.declares;
            let labels = labels_of(query, atom.var).filter(|_| is_surprise)?;
            return Some(format!("no table has {labels}"));
        }
        let tables_of = |var: VarId| {
            let found = with_tables.clone().find(|(atom, _)| atom.var == var);
            found.map_or(&[][..], |(_, tables)| tables)
        };
        let connects = |link: &Link, from: VarId, to: VarId| {
            let edges = self.edge_atom(*link, link.edge.var, [from, to]).ok();
            let branches = edges.iter().flat_map(|atom| &atom.branches);
            let mut ends = branches.filter_map(|branch| branch.ends(&self.bound.graph));
            ends.any(|[source, target]| {
                tables_of(from).contains(&source.vertex) && tables_of(to).contains(&target.vertex)
            })
        };
        let mut single_edges = query.links().filter(|link| link.repeat.is_none());
        let Some(link) = single_edges.find(|link| !connects(link, link.source, link.target)) else {
            return Some("its edges fit no tables together".into());
        };
        let edge = labels_of(query, link.edge.var).map_or("edge".into(), |labels| labels + " edge");
        let [from, to] = [link.source, link.target].map(|var| {
            labels_of(query, var).unwrap_or_else(|| {
                let aliases = tables_of(var).iter().map(|&id| &self.bound.graph[id].alias);
                format!("`{}`", aliases.format("` or `"))
            })
        });
        let turned = match connects(&link, link.target, link.source) {
            true => ", only the other way",
            false => "",
        };
        Some(format!("no {edge} leads from {from} to {to}{turned}"))
    }
}

fn labels_of(query: &Query, var: VarId) -> Option<String> {
    let mentions = query.mentions().filter(|mention| mention.var == var);
    let plain = |formula: LabelFormula| match &formula.as_options().unwrap_or_default()[..] {
        [all] => all.iter().join("&"),
        _ => formula.to_string(),
    };
    let labels = mentions
        .filter_map(Mention::label_formula)
        .map(plain)
        .unique()
        .join("&");
    (!labels.is_empty()).then(|| format!("`{labels}`"))
}
