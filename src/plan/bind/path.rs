//! Makes a condition of a path of variable length, and a block of one of its edges.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::Binder;
use crate::common::diagnostic::Result;
use crate::common::expression::{all, column, conjuncts};
use crate::graph::TableId;
use crate::plan::bound::{Atom, Block, Branch, LongPath, Meaning};
use crate::plan::paths::Method;
use crate::rule::{Link, Query, Repeat, VarId};

impl Binder<'_> {
    /// Drops the tables at which no edge of a path starts or ends, unless the path may have no edge.
    pub(super) fn narrow_at_paths(&self, query: &Query, atoms: &mut [Atom]) -> Result<()> {
        let graph = &self.bound.graph;
        let has_edges = |link: &Link| link.repeat.is_some_and(|repeat| repeat.lengths.least > 0);
        for link in query.links().filter(has_edges) {
            let edges = self
                .edge_atom(link, link.edge.var, [VarId(0), VarId(1)])?
                .branches;
            for (side, var) in [link.source, link.target].into_iter().enumerate() {
                let ends = edges.iter().filter_map(|edge| edge.ends(graph));
                let tables = ends.map(|ends| ends[side].vertex).collect_vec();
                for node in atoms.iter_mut().filter(|atom| atom.var == var) {
                    node.branches
                        .retain(|branch| tables.contains(&branch.table));
                }
            }
        }
        Ok(())
    }

    /// The condition that the path of `link` joins its ends, which have been declared.
    pub(super) fn path(&mut self, link: Link, repeat: &Repeat) -> Result<Expr> {
        let step = self.reserve_block();
        let ends = [link.source, link.target];
        let between = [0, 1].map(|offset| VarId(self.variable_count() + offset));
        let edge = self.edge_atom(link, link.edge.var, between)?;

        let graph = &self.bound.graph;
        let of_edges = edge.branches.iter().filter_map(|branch| branch.ends(graph));
        let of_edges = of_edges.flatten().map(|end| end.vertex);
        let of_ends = ends.iter().flat_map(|end| &self.bound.vars[end].tables);
        let tables = of_edges
            .chain(of_ends.copied())
            .sorted()
            .dedup()
            .collect_vec();
        let mut atoms = between.map(|var| any_node(var, &tables)).to_vec();
        atoms.push(edge);
        for atom in &atoms {
            self.declare(atom, atom.tables(), step);
        }

        let mut conditions = Vec::new();
        for condition in link.edge.equalities().chain(repeat.condition.clone()) {
            conditions.push(self.nested(|binder| binder.truth(&condition, true))?);
        }
        self.bound.blocks[step.0] = Block {
            atoms,
            conditions: conjuncts(all(conditions)),
            ..Block::default()
        };
        let meaning = Meaning::Path(self.bound.paths.len());
        self.bound.paths.push(LongPath {
            ends,
            lengths: repeat.lengths,
            step,
            between,
            method: Method::InMemory,
            span: repeat.span,
        });
        Ok(column(self.bound.add_column(
            "path",
            DataType::Boolean,
            meaning,
        )))
    }
}

fn any_node(var: VarId, tables: &[TableId]) -> Atom {
    let whole = |&table: &TableId| Branch {
        table,
        flipped: false,
        label_filter: lit(true),
        share: 1.0,
    };
    Atom {
        var,
        ends: None,
        declares: true,
        branches: tables.iter().map(whole).collect(),
        rows: 0.0,
    }
}
