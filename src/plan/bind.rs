//! Finds the tables that each variable of a pattern can range over.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::bound::{Atom, Block, BlockId, Bound, Branch, Meaning, Var};
use super::identity::Identity;
use super::scalar::as_one;
use crate::common::diagnostic::{Result, Source};
use crate::common::expression::{all, any, as_bool, column, conjuncts, not_true};
use crate::common::name::{self, Name};
use crate::common::settings;
use crate::graph::{ElementTable, Graph};
use crate::rule::{self, Element, Kind, Mention, PatternQuery, Query, Rule, VarId, Variables};
use datafusion::common::ScalarValue;

/// What the columns inside a plan are named after.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Naming {
    /// The variables' names, for people to read.
    Written,
    /// The variables' positions, so that patterns of one shape get equal plans.
    Positional,
}

pub(super) struct Binder<'a> {
    pub state: &'a SessionState,
    pub variables: &'a Variables,
    pub schemaless: bool,
    pub bound: Bound,
    naming: Naming,
    marks: HashMap<&'a Query, Expr>,
}

impl Bound {
    pub fn rule(
        state: &SessionState,
        graph: &Arc<Graph>,
        rule: &Rule,
        naming: Naming,
    ) -> Result<Bound> {
        Ok(Self::rule_with_values(state, graph, rule, &[], naming)?.0)
    }

    /// Also returns `values`, which are over the rule's variables.
    pub(super) fn rule_with_values(
        state: &SessionState,
        graph: &Arc<Graph>,
        rule: &Rule,
        values: &[rule::Expr],
        naming: Naming,
    ) -> Result<(Bound, Vec<Expr>)> {
        bind(
            state,
            graph,
            &rule.variables,
            &format!("rule `{}`", rule.name()),
            naming,
            |binder| {
                binder.block(&rule.query)?;
                binder.bound.violated = conjuncts(not_true(binder.truth(&rule.requirement, true)?));
                values.iter().map(|value| binder.shown(value)).collect()
            },
        )
    }

    /// Also returns the query's columns.
    pub(super) fn pattern_query(
        state: &SessionState,
        graph: &Arc<Graph>,
        query: &PatternQuery,
    ) -> Result<(Bound, Vec<Expr>)> {
        bind(
            state,
            graph,
            &query.variables,
            "the pattern query",
            Naming::Written,
            |binder| {
                binder.block(&query.query)?;
                let mut names: Vec<String> = Vec::new();
                let mut columns = Vec::new();
                for (value, alias) in &query.columns {
                    let name = match (alias, &value.kind) {
                        (Some(alias), _) => alias.text.clone(),
                        (None, Kind::Property(var, name)) if names.contains(&name.text) => {
                            format!("{}_{name}", query.variables.name(*var))
                        }
                        (None, Kind::Property(_, name)) => name.text.clone(),
                        (None, _) => query.variables.text(value),
                    };
                    let name = name::fresh(&name, |name| names.iter().any(|taken| taken == name));
                    columns.push(binder.shown(value)?.alias(&name));
                    names.push(name);
                }
                Ok(columns)
            },
        )
    }
}

/// The value of an expression without variables in a schemaless check. `None` if it fails, or may vary.
pub(crate) fn evaluate_constant(state: &SessionState, expr: &rule::Expr) -> Option<ScalarValue> {
    let (graph, variables) = (
        Arc::default(),
        Variables {
            list: vec![],
            source: Source::new("", ""),
        },
    );
    let mut binder = Binder {
        schemaless: true,
        ..Binder::new(state, &graph, &variables, "", Naming::Written)
    };
    as_one(binder.operand(expr).ok()?).as_literal().cloned()
}

fn bind<'a, T>(
    state: &'a SessionState,
    graph: &Arc<Graph>,
    variables: &'a Variables,
    subject: &str,
    naming: Naming,
    steps: impl FnOnce(&mut Binder<'a>) -> Result<T>,
) -> Result<(Bound, T)> {
    let mut binder = Binder::new(state, graph, variables, subject, naming);
    let extra = steps(&mut binder)?;
    Ok((binder.bound, extra))
}

impl<'a> Binder<'a> {
    fn new(
        state: &'a SessionState,
        graph: &Arc<Graph>,
        variables: &'a Variables,
        subject: &str,
        naming: Naming,
    ) -> Self {
        let bound = Bound {
            graph: Arc::clone(graph),
            subject: subject.to_string(),
            vars: BTreeMap::new(),
            blocks: vec![],
            violated: vec![],
            columns: BTreeMap::new(),
            statistics: Default::default(),
        };
        let schemaless = settings::of(state).schemaless;
        Self {
            state,
            variables,
            schemaless,
            bound,
            naming,
            marks: HashMap::new(),
        }
    }

    /// The mark of an `EXISTS`.
    pub fn exists(&mut self, query: &'a Query) -> Result<Expr> {
        if let Some(mark) = self.marks.get(query) {
            return Ok(mark.clone());
        }
        let block = self.block(query)?;
        let mark = column(self.bound.add_column(
            &format!("exists{}", block.0),
            DataType::Boolean,
            Meaning::Mark(block),
        ));
        self.marks.insert(query, mark.clone());
        Ok(mark)
    }

    fn block(&mut self, query: &'a Query) -> Result<BlockId> {
        let id = BlockId(self.bound.blocks.len());
        self.bound.blocks.push(Block::default());
        let (mut atoms, repeated_edges) = self.atoms(query)?;
        let labelled = atoms.iter().map(|atom| {
            atom.branches
                .iter()
                .map(|branch| branch.table)
                .unique()
                .collect_vec()
        });
        let labelled = labelled.collect_vec();
        narrow(&self.bound.graph, &mut atoms);
        for (atom, labelled) in atoms.iter().zip(labelled).filter(|(atom, _)| atom.declares) {
            let tables = atom
                .branches
                .iter()
                .map(|branch| branch.table)
                .unique()
                .collect_vec();
            let name = self
                .variables
                .list
                .get(atom.var.0)
                .and_then(|variable| variable.name.clone());
            let prefix = match &name {
                Some(name)
                    if self.naming == Naming::Written
                        && name.starts_with(|c: char| c.is_ascii_alphabetic()) =>
                {
                    name.clone()
                }
                _ => format!("v{}", atom.var.0),
            };
            let identity = Identity::new(
                &mut self.bound,
                atom.var,
                &prefix,
                if tables.is_empty() {
                    &labelled
                } else {
                    &tables
                },
            );
            let element = if atom.ends.is_some() {
                Element::Edge
            } else {
                Element::Node
            };
            let var = Var {
                name,
                element,
                prefix,
                block: id,
                labelled,
                tables,
                identity,
                properties: Default::default(),
            };
            self.bound.vars.insert(atom.var, var);
        }

        let mut conditions = repeated_edges
            .into_iter()
            .map(|(edge, again)| self.bound.same(edge, again))
            .collect_vec();
        for condition in query.implied.iter().chain(&query.condition) {
            conditions.push(self.truth(condition, true)?);
        }
        let conditions = conjuncts(all(conditions));

        let bound = &self.bound;
        let read = conditions
            .iter()
            .flat_map(|condition| bound.needs(condition))
            .collect_vec();
        let vars = read
            .iter()
            .filter_map(|column| bound.owner(column))
            .chain(atoms.iter().map(|atom| atom.var));
        let mut outer = bound.identities(vars);
        outer.extend(read);
        outer.retain(|column| {
            bound
                .owner(column)
                .is_some_and(|var| bound.vars[&var].block < id)
        });
        self.bound.blocks[id.0] = Block {
            atoms,
            conditions,
            outer,
        };
        Ok(id)
    }

    /// One atom for each node and each edge. An edge variable that is named again gets a new variable; the pairs of
    /// old and new are returned too.
    fn atoms(&mut self, query: &Query) -> Result<(Vec<Atom>, Vec<Renamed>)> {
        let (mut atoms, mut repeated) = (Vec::<Atom>::new(), Vec::new());
        for var in query.nodes().map(|node| node.var).unique() {
            let mentions = query.nodes().filter(|node| node.var == var).collect_vec();
            let mut branches = self.branches(Element::Node, &mentions)?;
            let outer = self.bound.vars.get(&var);
            branches
                .retain(|branch| outer.is_none_or(|outer| outer.tables.contains(&branch.table)));
            atoms.push(Atom {
                var,
                ends: None,
                declares: outer.is_none(),
                branches,
                rows: 0.0,
            });
        }
        for link in query.links() {
            let mut var = link.edge.var;
            if self.bound.vars.contains_key(&var) || atoms.iter().any(|atom| atom.var == var) {
                let extra = self
                    .bound
                    .vars
                    .keys()
                    .filter(|var| var.0 >= self.variables.list.len())
                    .count();
                var = VarId(self.variables.list.len() + extra + repeated.len());
                repeated.push((link.edge.var, var));
            }
            let mut branches = self.branches(Element::Edge, &[link.edge])?;
            if !link.directed && link.source != link.target {
                branches.extend(
                    branches
                        .iter()
                        .map(|branch| Branch {
                            flipped: true,
                            ..branch.clone()
                        })
                        .collect_vec(),
                );
            }
            atoms.push(Atom {
                var,
                ends: Some([link.source, link.target]),
                declares: true,
                branches,
                rows: 0.0,
            });
        }
        Ok((atoms, repeated))
    }

    fn branches(&mut self, element: Element, mentions: &[&Mention]) -> Result<Vec<Branch>> {
        // All of: any of: all of these labels.
        let mut wanted: Vec<Vec<Vec<String>>> = Vec::new();
        for mention in mentions.iter().filter(|mention| !mention.labels.is_empty()) {
            let mut resolve = |labels: &Vec<Name>| {
                labels
                    .iter()
                    .map(|label| self.label(element, label))
                    .try_collect()
            };
            wanted.push(mention.labels.iter().map(&mut resolve).try_collect()?);
        }
        let graph = &self.bound.graph;
        let branches = graph.tables_of(element).map(|id| {
            let table = &graph[id];
            let has_any = |options: &Vec<Vec<String>>| {
                any(options
                    .iter()
                    .map(|labels| all(labels.iter().map(|label| table.has_label(label)))))
            };
            let label_filter = all(wanted.iter().map(has_any));
            Branch {
                table: id,
                flipped: false,
                label_filter,
                share: share(table, &wanted),
            }
        });
        Ok(branches
            .filter(|branch| as_bool(&branch.label_filter) != Some(false))
            .collect())
    }

    fn label(&mut self, element: rule::Element, label: &Name) -> Result<String> {
        let graph = &self.bound.graph;
        let known = graph.labels(element);
        match name::resolve(&label.text, known.iter().map(String::as_str)) {
            Ok(found) => Ok(found.to_string()),
            Err(miss) if (self.schemaless || graph.foresees(&label.text)) && !miss.ambiguous => {
                Ok(label.text.clone())
            }
            Err(miss) => {
                let other = if element == Element::Node {
                    Element::Edge
                } else {
                    Element::Node
                };
                let mut error = miss.diagnostic(format!(
                    "graph `{}` has no {element} label `{label}`",
                    graph.name
                ));
                if graph.labels(other).contains(&label.text) {
                    error = error.hint(format!("`{label}` is a label of {other}s"));
                }
                error.at(&self.variables.source, label.span).err()
            }
        }
    }
}

/// About which share of the rows of `table` bears the `wanted` labels.
fn share(table: &ElementTable, wanted: &[Vec<Vec<String>>]) -> f64 {
    let total: u64 = table
        .known_labels()
        .iter()
        .map(|label| table.rows_labelled(label))
        .sum();
    let of_label = |label: &String| match table.labels.contains(label) {
        true => 1.0,
        false => table.rows_labelled(label) as f64 / total.max(1) as f64,
    };
    let of_any = |options: &Vec<Vec<String>>| {
        options
            .iter()
            .map(|all| all.iter().map(of_label).fold(1.0, f64::min))
            .sum()
    };
    wanted.iter().map(of_any).fold(1.0, f64::min)
}

/// Drops the tables that cannot stand beside their neighbours, until none is left to drop.
fn narrow(graph: &Graph, atoms: &mut [Atom]) {
    let position: HashMap<VarId, usize> = atoms
        .iter()
        .enumerate()
        .map(|(at, atom)| (atom.var, at))
        .collect();
    let size = |atoms: &[Atom]| atoms.iter().map(|atom| atom.branches.len()).sum::<usize>();
    let mut before = usize::MAX;
    while size(atoms) < before {
        before = size(atoms);
        for edge in 0..atoms.len() {
            let Some(ends) = atoms[edge].ends else {
                continue;
            };
            let vertex = |branch: &Branch, side: usize| {
                graph[branch.table]
                    .ends
                    .as_ref()
                    .map(|ends| ends[side ^ usize::from(branch.flipped)].vertex)
            };
            let mut branches = std::mem::take(&mut atoms[edge].branches);
            branches.retain(|branch| ends[0] != ends[1] || vertex(branch, 0) == vertex(branch, 1));
            for (side, end) in ends.iter().enumerate() {
                let nodes = &mut atoms[position[end]].branches;
                branches.retain(|branch| {
                    nodes
                        .iter()
                        .any(|node| Some(node.table) == vertex(branch, side))
                });
                nodes.retain(|node| {
                    branches
                        .iter()
                        .any(|branch| Some(node.table) == vertex(branch, side))
                });
            }
            atoms[edge].branches = branches;
        }
    }
}

/// An edge variable that is named again, and the new variable that stands for it there.
type Renamed = (VarId, VarId);
