//! What each kind of step does to a chunk of rows.

use std::sync::Arc;

use datafusion::arrow::buffer::BooleanBuffer;
use itertools::{Itertools, izip};
use prefetch_index::prefetch_index;

use super::distinct::{Distinct, Seen};
use super::{CHUNK, Formula, ORIGIN, Rows, intersection};
use crate::common::batches::true_rows;
use crate::common::diagnostic::Result;
use crate::index::lists::{List, Lists, WIDTH};
use crate::rule::VarId;

/// How many rows have their lists fetched together, so that the waits for memory overlap.
const BLOCK: usize = 128;

pub(in crate::index) enum Action {
    /// Keeps the rows in which a variable is one of these nodes.
    Keep(VarId, BooleanBuffer),
    /// Binds `node` to each node that is in the lists of all `ways`, and among `allowed`.
    Follow {
        node: VarId,
        ways: Vec<Way>,
        allowed: Option<BooleanBuffer>,
    },
    /// Keeps the rows in which the way leads to the variable.
    Link(Way, VarId),
    /// Binds `edge` to each edge by which `way` leads to `to`.
    BindEdge {
        edge: VarId,
        way: Way,
        to: VarId,
    },
    Filter(Formula),
    Distinct(Distinct),
}

/// The lists of a bound node.
pub(in crate::index) struct Way {
    pub from: VarId,
    pub lists: Arc<Lists>,
}

impl Action {
    pub(super) fn binds(&self) -> Option<VarId> {
        match self {
            Self::Follow { node: var, .. } | Self::BindEdge { edge: var, .. } => Some(*var),
            Self::Keep(..) | Self::Link(..) | Self::Filter(_) | Self::Distinct(_) => None,
        }
    }

    pub(super) fn reads(&self) -> Vec<VarId> {
        match self {
            Self::Keep(var, _) => vec![*var],
            Self::Follow { ways, .. } => ways.iter().map(|way| way.from).collect(),
            Self::Link(way, to) | Self::BindEdge { way, to, .. } => vec![way.from, *to],
            Self::Filter(formula) => formula.reads().collect(),
            // It compares what is kept for others.
            Self::Distinct(_) => vec![],
        }
    }
}

pub(super) struct Step {
    pub action: Action,
    /// The variables that are needed afterwards.
    pub keeps: Vec<VarId>,
}

/// The rows that come of the first `used` rows of a chunk.
#[derive(Default)]
struct Outcome {
    used: usize,
    /// For each, the row that it comes from.
    parents: Vec<u32>,
    /// For each, the number of the variable that the step binds.
    bound: Vec<u32>,
}

impl Outcome {
    fn passing(rows: &Rows, passes: &BooleanBuffer) -> Self {
        Self {
            used: rows.len,
            parents: passes.set_indices_u32().collect(),
            bound: Vec::new(),
        }
    }

    fn with_room() -> Self {
        Self {
            used: 0,
            parents: Vec::with_capacity(2 * CHUNK),
            bound: Vec::with_capacity(2 * CHUNK),
        }
    }

    #[inline]
    fn add(&mut self, row: usize, number: u32) {
        self.parents.push(row as u32);
        self.bound.push(number);
    }

    #[inline]
    fn add_all(&mut self, row: usize, list: List) {
        let total = self.bound.len() + list.nodes().len();
        if let Some([block]) = list.blocks_up_to(WIDTH) {
            self.bound.extend_from_slice(block);
            self.bound.truncate(total);
            self.parents.extend_from_slice(&[row as u32; WIDTH]);
            self.parents.truncate(total);
        } else {
            self.bound.extend_from_slice(list.nodes());
            self.parents.resize(total, row as u32);
        }
    }

    fn is_full(&self) -> bool {
        self.bound.len() >= CHUNK
    }

    fn keep_allowed(&mut self, allowed: &BooleanBuffer) {
        // Each row is copied, and overwritten unless it stays: a branch here could not be predicted.
        let (parents, bound) = (&mut self.parents[..], &mut self.bound[..]);
        let mut kept = 0;
        for at in 0..bound.len() {
            let node = bound[at];
            (parents[kept], bound[kept]) = (parents[at], node);
            kept += usize::from(allowed.value(node as usize));
        }
        self.parents.truncate(kept);
        self.bound.truncate(kept);
    }
}

impl Step {
    /// Returns how many of `rows` it has used, and the rows that come of them.
    ///
    /// Inside an `EXISTS`, `settled` says which outer rows have a match already. It is empty elsewhere.
    pub fn apply(&self, rows: &Rows, seen: &mut Seen, settled: &[bool]) -> Result<(usize, Rows)> {
        let binds = self.action.binds().filter(|var| self.keeps.contains(var));
        let mut outcome = match &self.action {
            Action::Keep(var, allowed) => {
                let nodes: &[u32] = rows.column(*var);
                let is_allowed = |row: usize| allowed.value(nodes[row] as usize);
                Outcome::passing(rows, &BooleanBuffer::collect_bool(rows.len, is_allowed))
            }
            Action::Follow { ways, allowed, .. } => {
                let mut outcome = follow(rows, ways, settled);
                if let Some(allowed) = allowed {
                    outcome.keep_allowed(allowed);
                }
                outcome
            }
            Action::Link(way, to) => Outcome::passing(rows, &link(rows, way, *to)),
            Action::BindEdge { way, to, .. } => bind_edge(rows, way, *to),
            Action::Filter(formula) => {
                Outcome::passing(rows, &true_rows(&formula.evaluate(rows)?[0])?)
            }
            Action::Distinct(distinct) => Outcome::passing(rows, &distinct.first_rows(rows, seen)),
        };
        if binds != self.action.binds() {
            // Nothing reads what was bound, so it only had to exist.
            outcome.parents.dedup();
        }
        let children = match binds {
            Some(var) => rows
                .select(&outcome.parents, &self.keeps)
                .with(var, outcome.bound),
            None if outcome.parents.len() == rows.len => rows.only(&self.keeps),
            None => rows.select(&outcome.parents, &self.keeps),
        };
        Ok((outcome.used, children))
    }
}

impl Way {
    /// Sets `lists` to those of a block of `rows` from `start` on, and brings them into the cache.
    fn fetch<'w>(&'w self, rows: &Rows, start: usize, lists: &mut Vec<List<'w>>) {
        let nodes = rows.column(self.from)[start..].iter().take(BLOCK);
        lists.clear();
        lists.extend(nodes.map(|&node| self.lists.list(node)));
        for list in lists {
            prefetch_index(list.nodes(), 0);
            prefetch_index(list.nodes(), WIDTH - 1);
        }
    }
}

fn follow(rows: &Rows, ways: &[Way], settled: &[bool]) -> Outcome {
    let mut outcome = Outcome::with_room();
    let mut fetched = ways.iter().map(|_| Vec::with_capacity(BLOCK)).collect_vec();
    for start in (0..rows.len).step_by(BLOCK) {
        for (way, lists) in izip!(ways, &mut fetched) {
            way.fetch(rows, start, lists);
        }
        if !settled.is_empty() {
            for (list, &origin) in izip!(&mut fetched[0], &rows.column(ORIGIN)[start..]) {
                if settled[origin as usize] {
                    *list = List::default();
                }
            }
        }
        for (at, &list) in fetched[0].iter().enumerate() {
            let row = start + at;
            match &fetched[1..] {
                [] => outcome.add_all(row, list),
                [other] => intersection::of_two(list, other[at], |node| outcome.add(row, node)),
                _ => {
                    let lists = fetched.iter().map(|lists| lists[at].nodes());
                    intersection::of_all(lists.collect()).for_each(|node| outcome.add(row, node));
                }
            }
            if outcome.is_full() {
                outcome.used = row + 1;
                return outcome;
            }
        }
    }
    outcome.used = rows.len;
    outcome
}

fn link(rows: &Rows, way: &Way, to: VarId) -> BooleanBuffer {
    let targets: &[u32] = rows.column(to);
    let mut lists = Vec::with_capacity(BLOCK);
    BooleanBuffer::collect_bool(rows.len, |row| {
        if row % BLOCK == 0 {
            way.fetch(rows, row, &mut lists);
        }
        let neighbours = lists[row % BLOCK].nodes();
        neighbours.binary_search(&targets[row]).is_ok()
    })
}

fn bind_edge(rows: &Rows, way: &Way, to: VarId) -> Outcome {
    let mut outcome = Outcome::with_room();
    for (row, &from, &to) in izip!(0.., rows.column(way.from), rows.column(to)) {
        for &edge in way.lists.edges_between(from, to) {
            outcome.add(row, edge);
        }
        outcome.used += 1;
        if outcome.is_full() {
            break;
        }
    }
    outcome
}
