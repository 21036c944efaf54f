//! Makes a block of a pattern and its `WHERE`, and declares the variables that are new in it.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::range::narrow;
use super::{Binder, Naming};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, all, column, conjuncts};
use crate::graph::TableId;
use crate::plan::bound::{Atom, Block, BlockId, Branch, Meaning, Unmatchable, Var};
use crate::plan::identity::Identity;
use crate::rule::{Element, Link, Query, VarId};

/// An edge variable that is named again. A new variable stands for it there, and must be bound to the same edge.
struct RepeatedEdge {
    original: VarId,
    stand_in: VarId,
}

impl Binder<'_> {
    /// The mark of an `EXISTS`.
    pub(super) fn exists(&mut self, query: &Query) -> Result<Expr> {
        if let Some(mark) = self.marks.get(query) {
            return Ok(mark.clone());
        }
        let block = self.nested(|binder| binder.block(query))?;
        let wanted = format!("exists{}", block.0);
        let name = self
            .bound
            .add_column(&wanted, DataType::Boolean, Meaning::Mark(block));
        let mark = column(name);
        self.marks.insert(query.clone(), mark.clone());
        Ok(mark)
    }

    /// A block takes its place before it is filled, so that those inside its conditions come after it.
    pub(super) fn reserve_block(&mut self) -> BlockId {
        self.bound.blocks.push(Block::default());
        BlockId(self.bound.blocks.len() - 1)
    }

    pub(super) fn block(&mut self, query: &Query) -> Result<BlockId> {
        let id = self.reserve_block();
        let (mut atoms, repeated_edges) = self.atoms(query)?;
        let labelled = atoms.iter().map(Atom::tables).collect_vec();
        self.narrow_at_paths(query, &mut atoms)?;
        narrow(&self.bound.graph, &mut atoms);
        if let Some(cause) = self.why_unmatchable(query, &atoms, &labelled) {
            self.bound.unmatchable.push(Unmatchable {
                pattern: self.variables.pattern(query),
                cause,
            });
        }
        for (atom, labelled) in atoms.iter().zip(labelled) {
            if atom.declares {
                self.declare(atom, labelled, id);
            }
        }

        let conditions = self.conditions(query, &repeated_edges)?;
        let outer = self.outer_columns(id, &atoms, &conditions);
        self.bound.blocks[id.0] = Block {
            atoms,
            conditions,
            outer,
            ..Block::default()
        };
        Ok(id)
    }

    /// One atom for each node, then one for each single edge, with the tables that their labels allow.
    fn atoms(&self, query: &Query) -> Result<(Vec<Atom>, Vec<RepeatedEdge>)> {
        let mut atoms = Vec::new();
        for var in query.nodes().map(|node| node.var).unique() {
            atoms.push(self.node_atom(query, var)?);
        }
        let mut repeated = Vec::new();
        for link in query.links().filter(|link| link.repeat.is_none()) {
            let original = link.edge.var;
            let is_repeated = self.bound.vars.contains_key(&original)
                || atoms.iter().any(|atom| atom.var == original);
            let var = if is_repeated {
                let stand_in = VarId(self.variable_count() + repeated.len());
                repeated.push(RepeatedEdge { original, stand_in });
                stand_in
            } else {
                original
            };
            atoms.push(self.edge_atom(link, var, [link.source, link.target])?);
        }
        Ok((atoms, repeated))
    }

    /// The variables of the statement, and the stand-ins of earlier blocks, which are numbered after them.
    pub(super) fn variable_count(&self) -> usize {
        let written = self.variables.list.len();
        let stand_ins = self.bound.vars.range(VarId(written)..).count();
        written + stand_ins
    }

    fn node_atom(&self, query: &Query, var: VarId) -> Result<Atom> {
        let mentions = query.nodes().filter(|node| node.var == var).collect_vec();
        let mut branches = self.branches(Element::Node, &mentions)?;
        let declared = self.bound.vars.get(&var);
        if let Some(declared) = declared {
            branches.retain(|branch| declared.tables.contains(&branch.table));
        }
        Ok(Atom {
            var,
            ends: None,
            declares: declared.is_none(),
            branches,
            rows: 0.0,
        })
    }

    pub(super) fn edge_atom(&self, link: Link, var: VarId, ends: [VarId; 2]) -> Result<Atom> {
        let mut branches = self.branches(Element::Edge, &[link.edge])?;
        // A loop is the same in both directions.
        if !link.directed && ends[0] != ends[1] {
            let backwards = branches.clone().into_iter().map(|branch| Branch {
                flipped: true,
                ..branch
            });
            branches.extend(backwards);
        }
        Ok(Atom {
            var,
            ends: Some(ends),
            declares: true,
            branches,
            rows: 0.0,
        })
    }

    /// Adds the variable of `atom`. `labelled` are the tables that the atom had before it was narrowed.
    pub(super) fn declare(&mut self, atom: &Atom, labelled: Vec<TableId>, block: BlockId) {
        // A stand-in is not among the written variables.
        let written = self.variables.list.get(atom.var.0);
        let name = written.and_then(|variable| variable.name.clone());
        let prefix = self.prefix(atom.var, name.as_deref());
        let tables = atom.tables();
        // A variable that can match nothing still has columns, with the types that its labels suggest.
        let typed_by = if tables.is_empty() {
            &labelled
        } else {
            &tables
        };
        let identity = Identity::new(&mut self.bound, atom.var, &prefix, typed_by);
        let element = if atom.is_edge() {
            Element::Edge
        } else {
            Element::Node
        };
        let var = Var {
            name,
            element,
            prefix,
            block,
            labelled,
            tables,
            identity,
            properties: Default::default(),
            derived: Vec::new(),
            read_by_rule: None,
        };
        self.bound.vars.insert(atom.var, var);
    }

    /// What the names of a variable's columns start with.
    fn prefix(&self, var: VarId, name: Option<&str>) -> String {
        let starts_with_letter = |name: &str| name.starts_with(|c: char| c.is_ascii_alphabetic());
        match name {
            Some(name) if self.naming == Naming::Written && starts_with_letter(name) => {
                name.to_string()
            }
            _ => format!("v{}", var.0),
        }
    }

    /// The conjuncts of all that `query` asks besides labels and single edges.
    fn conditions(&mut self, query: &Query, repeated: &[RepeatedEdge]) -> Result<Vec<Expr>> {
        let mut conditions = repeated
            .iter()
            .map(|edge| self.bound.same(edge.original, edge.stand_in))
            .collect_vec();
        for link in query.links() {
            if let Some(repeat) = link.repeat {
                conditions.push(self.path(link, repeat)?);
            }
        }
        for condition in query.implied.iter().chain(&query.condition) {
            conditions.push(self.truth(condition, true)?);
        }
        Ok(conjuncts(all(conditions)))
    }

    /// What `block` takes from those around it: the columns that it reads, and the identity of each variable it uses.
    pub(super) fn outer_columns(
        &self,
        block: BlockId,
        atoms: &[Atom],
        conditions: &[Expr],
    ) -> Columns {
        let bound = &self.bound;
        let mut columns = bound.needs_all(conditions);
        let mut vars = bound.owners(&columns);
        vars.extend(atoms.iter().map(|atom| atom.var));
        columns.extend(bound.identities(vars));
        let home = |column: &String| match bound.meaning(column) {
            Meaning::Item(home) => Some(*home),
            _ => Some(bound.vars[&bound.owner(column)?].block),
        };
        columns.retain(|column| home(column).is_some_and(|home| home < block));
        columns
    }
}
