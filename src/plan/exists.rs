//! Plans `EXISTS`: a semi or anti join where it is a whole condition, and an outer join that marks rows elsewhere.
//!
//! The inner pattern is matched on its own and joined to the outer rows, or else *seeded*: the outer bindings join
//! it as one more input. Seeding runs the outer plan twice, but keeps a long inner pattern to the few rows that ask
//! for it, and is the only way where the inner pattern falls apart without the outer one.

use datafusion::logical_expr::{Expr, lit};
use itertools::Itertools;

use super::bound::{Block, RowSource};
use super::join::SideColumns;
use super::problem::{Planner, Problem};
use super::relation::{Keep, On, Relation};
use super::similarity::Similarity;
use crate::common::diagnostic::Result;
use crate::common::expression::{Columns, column, columns_of};

/// Beyond this many copies of the outer plan, an `EXISTS` is seeded only where it must be.
const MOST_SEEDS: usize = 3;

/// About how many rows a subquery is taken to have.
const ROWS_IN_A_SUBQUERY: f64 = 10_000.0;

/// After an outer join, the column that is not null where a row has found a partner.
pub(super) const FOUND: &str = "found__";

/// One way to plan a block.
struct Approach<'a> {
    problem: Problem<'a>,
    /// How an outer row finds its matches among the problem's rows.
    on: On,
}

/// The rows that stand for the matches of a block.
pub(super) struct Inner {
    pub rows: Relation,
    /// How an outer row finds its matches among them.
    pub on: On,
}

/// What may tie the inner rows to the outer ones.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ties {
    /// A semi or anti join can check any condition.
    KeysAndConditions,
    /// A mark needs at most one partner for each outer row, which only keys can ensure.
    KeysOnly,
}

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
            let later = &conditions[at + 1..];
            let wanted = wanted | &self.bound.needs_all(later);
            let expected = (rows.rows * self.bound.selectivity(condition)).max(1.0);
            rows = if let Some((keep, block)) = self.as_whole_exists(condition) {
                let inner = self.inner(&base, block, Ties::KeysAndConditions)?;
                rows.join(keep, inner.rows, inner.on, &wanted, expected)?
            } else {
                let marked = self.add_marks(rows, &base, condition)?;
                let passed = marked.filter(condition.clone())?;
                passed.keep(&wanted)?.with_rows(expected)
            };
        }
        Ok(rows)
    }

    /// If `condition` is just `EXISTS` or `NOT EXISTS`: the join that decides it, and its block.
    fn as_whole_exists(&self, condition: &Expr) -> Option<(Keep, &'a Block)> {
        let keep = match condition {
            Expr::Column(_) => Keep::Matched,
            Expr::IsNotTrue(mark) if mark.try_as_col().is_some() => Keep::Unmatched,
            _ => return None,
        };
        let (_, block) = self.bound.marks(condition).pop()?;
        let needs_marks = block
            .tested()
            .is_some_and(|value| self.bound.has_marks(value));
        (block.aggregates.is_empty() && !needs_marks).then_some((keep, block))
    }

    /// Adds a column for each mark in `exprs`.
    pub fn with_marks(&self, base: Relation, exprs: &[Expr]) -> Result<Relation> {
        let mut rows = base.clone();
        for expr in exprs {
            rows = self.add_marks(rows, &base, expr)?;
        }
        Ok(rows)
    }

    /// Adds the marks in `expr` that `rows` lacks. `base` has every row that `rows` has, at less cost.
    fn add_marks(&self, mut rows: Relation, base: &Relation, expr: &Expr) -> Result<Relation> {
        for (mark, block) in self.bound.marks(expr) {
            if rows.columns().contains(&mark) {
                continue;
            }
            if let Some(value) = block.tested() {
                rows = self.add_marks(rows, base, value)?;
            }
            rows = if block.aggregates.is_empty() {
                add_mark(rows, self.inner(base, block, Ties::KeysOnly)?, mark)?
            } else {
                self.add_aggregates(rows, base, block)?
            };
        }
        Ok(rows)
    }

    /// The rows of `block` for the `outer` rows.
    pub fn inner(&self, outer: &Relation, block: &'a Block, ties: Ties) -> Result<Inner> {
        match &block.source {
            RowSource::Pattern => self.matches(outer, block, ties),
            RowSource::Items { list, item } => Ok(Inner {
                rows: self.items(self.seed(outer, block)?, list, item)?,
                on: self.on_seed(block),
            }),
            RowSource::Table { rows, key } => Ok(Inner {
                rows: Relation::new(rows.as_ref().clone(), ROWS_IN_A_SUBQUERY, None),
                on: On {
                    keys: key.as_deref().into_iter().cloned().collect(),
                    ..On::default()
                },
            }),
        }
    }

    /// The matches of a pattern: on its own or seeded, whichever is possible and cheaper.
    fn matches(&self, outer: &Relation, block: &'a Block, ties: Ties) -> Result<Inner> {
        if block.outer.is_empty() {
            return self.uncorrelated(block);
        }
        let seeded = self.seeded(outer, block)?;
        let Some(alone) = self.alone(outer, block, ties) else {
            return self.follow(seeded);
        };
        let alone = self.follow(alone)?;
        if !self.may_gain_by_seeding(outer, block) {
            return Ok(alone);
        }
        let seeded = self.follow(seeded)?;
        let price = |inner: &Inner| inner.rows.cost + inner.rows.rows;
        Ok(if price(&alone) <= price(&seeded) {
            alone
        } else {
            seeded
        })
    }

    fn follow(&self, approach: Approach<'a>) -> Result<Inner> {
        Ok(Inner {
            rows: self.solve(approach.problem)?,
            on: approach.on,
        })
    }

    /// For a block that reads nothing from outside. Its rows are every outer row's partners, and an `EXISTS` needs one.
    fn uncorrelated(&self, block: &'a Block) -> Result<Inner> {
        let atoms = block.atoms.iter().collect();
        let gathered = self.bound.gathered(block);
        let mut rows = self.solve(Problem::new(atoms, block.conditions.clone(), gathered))?;
        if block.aggregates.is_empty() {
            rows = rows.distinct()?.with_rows(1.0);
        }
        Ok(Inner {
            rows,
            on: On::default(),
        })
    }

    fn may_gain_by_seeding(&self, outer: &Relation, block: &Block) -> bool {
        let is_one_scan = block.atoms.iter().filter(|atom| atom.declares).count() <= 1;
        // Trying both ways at every level of nesting would take exponential time.
        let mut conditions = block.conditions.iter();
        let has_nested = conditions.any(|condition| self.bound.has_marks(condition));
        !is_one_scan && !has_nested && outer.seeds < MOST_SEEDS
    }

    /// `block` with the outer bindings as one more input. It gives those of them that have a match.
    fn seeded(&self, outer: &Relation, block: &'a Block) -> Result<Approach<'a>> {
        Ok(Approach {
            problem: Problem {
                atoms: block.atoms.iter().collect(),
                seed: Some(self.seed(outer, block)?),
                conditions: block.conditions.clone(),
                output: &self.bound.ties(block) | &self.bound.gathered(block),
            },
            on: self.on_seed(block),
        })
    }

    /// What `block` reads of the `outer` rows.
    fn seed(&self, outer: &Relation, block: &Block) -> Result<Relation> {
        let bound = self.bound;
        let outer_vars = bound.owners(&block.outer);
        let most_bindings = outer_vars.iter().map(|&var| bound.size(var)).product();
        let mut seed = outer.clone().keep(&block.outer)?;
        // A path between outer nodes only sifts the seed, and that is quicker than finding its repeats.
        let only_sifts = self.has_path(&block.conditions)
            && block
                .atoms
                .iter()
                .all(|atom| self.adds_nothing_to_a_seed(atom));
        if !only_sifts {
            seed = seed.distinct()?;
        }
        seed.rows = seed.rows.min(most_bindings);
        seed.seeds += 1;
        Ok(seed)
    }

    fn on_seed(&self, block: &Block) -> On {
        let bound = self.bound;
        // An item has no owner, and may be null.
        let can_be_null = |name: &String| {
            let owner = bound.owner(name);
            owner.is_none_or(|var| bound.vars[&var].identity.is_nullable())
        };
        On {
            nulls_match: block.outer.iter().any(can_be_null),
            ..On::default()
        }
    }

    /// `block` as a problem of its own, if that makes no cross product.
    fn alone(&self, outer: &Relation, block: &'a Block, ties: Ties) -> Option<Approach<'a>> {
        let bound = self.bound;
        let atoms = block.atoms.iter().collect_vec();
        let provided = bound.provides_all(&atoms);
        let (local, correlated): (Vec<Expr>, Vec<Expr>) = block
            .conditions
            .iter()
            .cloned()
            .partition(|condition| bound.needs(condition).is_subset(&provided));
        let read_by_join = &block.outer | &columns_of(&correlated);
        let gathered = bound.gathered(block);
        // Without a seed, a path would be followed from every node.
        if self.has_path(&block.conditions) || !gathered.is_subset(&provided) {
            return None;
        }
        let output = &(&read_by_join & &provided) | &gathered;
        let shares_node = !block.outer.is_disjoint(&provided);
        let sides = SideColumns {
            left: outer.columns(),
            right: provided,
        };
        let mut on = sides.split_keys(correlated);

        // Only a seeded plan can find pairs through a similarity, which may do far better than the keys.
        let is_similarity = |condition: &Expr| Similarity::of(bound, condition).is_some();
        let has_good_keys = !on.keys.is_empty() && !on.conditions.iter().any(is_similarity);
        let join_can_check = |condition: &Expr| {
            ties == Ties::KeysAndConditions
                && !bound.has_marks(condition)
                && !self.can_fail(condition)
        };
        let is_possible = (shares_node || has_good_keys)
            && on.conditions.iter().all(join_can_check)
            && self.components(&atoms, &local).len() <= 1;
        if !is_possible {
            return None;
        }
        on.conditions = self.with_cutoffs(on.conditions);
        let problem = Problem::new(atoms, local, output);
        Some(Approach { problem, on })
    }
}

impl Block {
    /// The value that is looked for among its rows, as in `value IN (SELECT ...)`.
    fn tested(&self) -> Option<&Expr> {
        match &self.source {
            RowSource::Table { key, .. } => Some(&key.as_ref()?.left),
            RowSource::Pattern | RowSource::Items { .. } => None,
        }
    }
}

/// Gives the right side of each key a column of its own, and returns those to be computed.
pub(super) fn named_keys(on: &mut On) -> Vec<Expr> {
    let keys = on.keys.iter_mut().enumerate();
    keys.map(|(at, key)| {
        let name = format!("inner{at}__");
        std::mem::replace(&mut key.right, column(&name)).alias(name)
    })
    .collect()
}

/// `outer` with a column `mark` that says whether each row has a partner in `inner`.
fn add_mark(outer: Relation, inner: Inner, mark: String) -> Result<Relation> {
    let (outer_columns, expected) = (outer.columns(), outer.rows);
    let Inner { rows, mut on } = inner;

    // With one inner row for each key, the outer join repeats no row.
    let mut keys = (&rows.columns() & &outer_columns)
        .iter()
        .map(column)
        .collect_vec();
    keys.extend(named_keys(&mut on));
    let found = rows
        .select(keys)?
        .distinct()?
        .extend([lit(true).alias(FOUND)])?;

    let mut wanted = outer_columns.clone();
    wanted.insert(FOUND.into());
    let joined = outer.join(Keep::All, found, on, &wanted, expected)?;
    let mut columns = outer_columns.iter().map(column).collect_vec();
    columns.push(column(FOUND).is_not_null().alias(mark));
    joined.select(columns)
}
