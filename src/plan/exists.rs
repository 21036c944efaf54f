//! Plans `EXISTS`: a semi or anti join where it is a whole condition, and an outer join that marks rows elsewhere.
//!
//! The inner pattern is matched on its own and joined to the outer rows, or else *seeded*: the outer bindings join
//! it as one more input. Seeding runs the outer plan twice, but keeps a long inner pattern to the few rows that ask
//! for it, and is the only way where the inner pattern falls apart without the outer one.

use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::bound::{Atom, Block};
use super::join::split_keys;
use super::relation::{Keep, On, Relation};
use super::similarity::Similarity;
use super::solve::{Planner, Problem};
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};

/// Beyond this many copies of the outer plan, an `EXISTS` is seeded only where it must be.
const MOST_SEEDS: usize = 3;

impl<'a> Planner<'a> {
    /// The rows that meet `conditions`, each of which has a mark.
    pub fn filter_by_exists(
        &self,
        mut rows: Relation,
        conditions: Vec<Expr>,
        wanted: &Columns,
    ) -> Result<Relation> {
        let base = rows.clone();
        for (at, condition) in conditions.iter().enumerate() {
            let later = conditions[at + 1..]
                .iter()
                .flat_map(|condition| self.bound.needs(condition));
            let wanted = later.chain(wanted.iter().cloned()).collect();
            let expected = (rows.rows * self.bound.selectivity(condition)).max(1.0);
            rows = match (condition, &self.bound.marks(condition)[..]) {
                (Expr::Column(_), [(_, block)]) => {
                    let (inner, on) = self.inner(&base, block, true)?;
                    rows.join(Keep::Matched, inner, on, &wanted, expected)?
                }
                (Expr::IsNotTrue(mark), [(_, block)]) if mark.try_as_col().is_some() => {
                    let (inner, on) = self.inner(&base, block, true)?;
                    rows.join(Keep::Unmatched, inner, on, &wanted, expected)?
                }
                _ => self
                    .mark(rows, &base, condition)?
                    .filter(condition.clone())?
                    .keep(&wanted)?
                    .with_rows(expected),
            };
        }
        Ok(rows)
    }

    /// Adds a column for each mark in `exprs`.
    pub fn with_marks(&self, rows: Relation, exprs: &[Expr]) -> Result<Relation> {
        exprs
            .iter()
            .try_fold(rows.clone(), |marked, expr| self.mark(marked, &rows, expr))
    }

    /// `base` has every row that `rows` has, at less cost.
    fn mark(&self, mut rows: Relation, base: &Relation, expr: &Expr) -> Result<Relation> {
        const FOUND: &str = "found__";
        for (mark, block) in self.bound.marks(expr) {
            let (own, expected) = (rows.columns(), rows.rows);
            if own.contains(&mark) {
                continue;
            }
            // With one inner row for each key, the outer join repeats no row.
            let (inner, mut on) = self.inner(base, block, false)?;
            let mut values = (&inner.columns() & &own).iter().map(column).collect_vec();
            for (at, (_, key)) in on.keys.iter_mut().enumerate() {
                let name = format!("inner{at}__");
                values.push(std::mem::replace(key, column(&name)).alias(name));
            }
            let inner = inner
                .select(values)?
                .distinct()?
                .extend([lit(true).alias(FOUND)])?;
            let joined = rows.join(
                Keep::All,
                inner,
                on,
                &own.iter().cloned().chain([FOUND.into()]).collect(),
                expected,
            )?;
            rows = joined.select(
                own.iter()
                    .map(column)
                    .chain([column(FOUND).is_not_null().alias(mark)])
                    .collect(),
            )?;
        }
        Ok(rows)
    }

    /// The rows that stand for the matches of `block`, and how an outer row finds its own among them.
    fn inner(
        &self,
        outer: &Relation,
        block: &'a Block,
        allow_conditions: bool,
    ) -> Result<(Relation, On)> {
        let atoms = block.atoms.iter().collect_vec();
        if block.outer.is_empty() {
            let problem = Problem {
                atoms,
                seed: None,
                conditions: block.conditions.clone(),
                output: Columns::new(),
            };
            return Ok((
                self.solve(problem)?.distinct()?.with_rows(1.0),
                On::default(),
            ));
        }
        let alone = self.alone(outer, block, allow_conditions);
        let is_one_scan = atoms.iter().filter(|atom| atom.declares).count() <= 1;
        let vars = block
            .outer
            .iter()
            .filter_map(|name| self.bound.owner(name))
            .unique()
            .collect_vec();
        let mut seed = outer.clone().keep(&block.outer)?.distinct()?;
        seed.rows = seed
            .rows
            .min(vars.iter().map(|&var| self.bound.size(var)).product());
        seed.seeds += 1;
        let output = self.bound.identities(vars.iter().copied());
        let seeded = Problem {
            atoms,
            seed: Some(seed),
            conditions: block.conditions.clone(),
            output,
        };
        if let Some((problem, on)) = alone {
            let rows = self.solve(problem)?;
            let is_cheaper = || {
                self.solve(seeded.clone())
                    .map(|seeded| rows.cost + rows.rows <= seeded.cost + seeded.rows)
            };
            if is_one_scan || outer.seeds >= MOST_SEEDS || self.has_nested(block) || is_cheaper()? {
                return Ok((rows, on));
            }
        }
        let nulls_match = vars
            .iter()
            .flat_map(|var| &self.bound.vars[var].identity.slots)
            .any(|slot| slot.nullable);
        Ok((
            self.solve(seeded)?,
            On {
                nulls_match,
                ..On::default()
            },
        ))
    }

    /// Trying both ways at every level of nesting would take exponential time.
    fn has_nested(&self, block: &Block) -> bool {
        block
            .conditions
            .iter()
            .any(|condition| !self.bound.marks(condition).is_empty())
    }

    /// `block` as a problem of its own, if that makes no cross product.
    fn alone(
        &self,
        outer: &Relation,
        block: &'a Block,
        allow_conditions: bool,
    ) -> Option<(Problem<'a>, On)> {
        let bound = self.bound;
        let provided: Columns = block
            .atoms
            .iter()
            .flat_map(|atom| bound.provides(atom))
            .collect();
        let (conditions, correlated): (Vec<Expr>, Vec<Expr>) = block
            .conditions
            .iter()
            .cloned()
            .partition(|condition| bound.needs(condition).is_subset(&provided));
        let output = &(&block.outer | &columns_of(&correlated)) & &provided;
        let mut on = split_keys(correlated, &outer.columns(), &provided);
        let is_simple = |condition: &Expr| {
            allow_conditions && bound.marks(condition).is_empty() && !self.can_fail(condition)
        };
        let atoms: Vec<&Atom> = block.atoms.iter().collect();
        let shares_node = !block.outer.is_disjoint(&provided);
        let has_similarity = on
            .conditions
            .iter()
            .any(|condition| Similarity::of(bound, condition).is_some());
        let is_keyed = shares_node || !on.keys.is_empty() && !has_similarity;
        if !is_keyed
            || !on.conditions.iter().all(is_simple)
            || self.components(&atoms, &conditions).len() > 1
        {
            return None;
        }
        on.conditions = on
            .conditions
            .into_iter()
            .map(|condition| self.quickened(condition))
            .collect();
        Some((
            Problem {
                atoms,
                seed: None,
                conditions,
                output,
            },
            on,
        ))
    }

    /// The groups of `atoms` that shared variables and `conditions` connect.
    pub fn components(&self, atoms: &[&'a Atom], conditions: &[Expr]) -> Vec<Vec<&'a Atom>> {
        let size = self.bound.vars.keys().last().map_or(0, |last| last.0 + 1);
        let mut sets = petgraph::unionfind::UnionFind::new(size);
        let read = |condition| {
            self.bound
                .needs(condition)
                .iter()
                .filter_map(|name| self.bound.owner(name))
                .collect_vec()
        };
        for vars in atoms
            .iter()
            .map(|atom| atom.variables().collect_vec())
            .chain(conditions.iter().map(read))
        {
            for (a, b) in vars.iter().tuple_windows() {
                sets.union(a.0, b.0);
            }
        }
        let roots = atoms.iter().map(|atom| sets.find(atom.var.0)).unique();
        roots
            .map(|root| {
                atoms
                    .iter()
                    .copied()
                    .filter(|atom| sets.find(atom.var.0) == root)
                    .collect()
            })
            .collect()
    }
}
