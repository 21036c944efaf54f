//! Puts actions in a row, and works out which variables each must keep and where repeated rows must be dropped.

use std::collections::BTreeSet;

use itertools::{Itertools, izip};

use super::ORIGIN;
use super::distinct::Distinct;
use super::step::{Action, Step};
use crate::rule::VarId;

pub(in crate::index) struct Sequence {
    pub(super) steps: Vec<Step>,
    /// The rows before this step, and before any earlier one, may go to different threads: none of their groups is cut.
    pub(super) last_to_share: usize,
}

impl Sequence {
    /// Gives each binding of the `counted` variables once. The `wanted` variables, which are among them, are kept.
    pub fn for_walk(
        start: VarId,
        actions: Vec<Action>,
        counted: &BTreeSet<VarId>,
        wanted: BTreeSet<VarId>,
    ) -> Self {
        let mut bound = actions.iter().filter_map(Action::binds);
        let may_repeat = bound.any(|var| !counted.contains(&var));
        let at_end = if may_repeat { counted.clone() } else { wanted };
        let mut builder = Builder::new(vec![start], counted, &[]);
        builder.add_all(actions, at_end);
        builder.drop_repeats();
        builder.sequence
    }

    /// Gives at least one row for each outer row that has a match.
    pub fn for_search(outer: &[VarId], actions: Vec<Action>) -> Self {
        let origin = BTreeSet::from([ORIGIN]);
        let mut builder = Builder::new([outer, &[ORIGIN]].concat(), &origin, outer);
        builder.add_all(actions, origin.clone());
        builder.sequence
    }

    /// Gives each binding once for each outer row. All that the actions bind is counted.
    pub fn for_tally(outer: &[VarId], actions: Vec<Action>, mut wanted: BTreeSet<VarId>) -> Self {
        let counted = actions
            .iter()
            .filter_map(Action::binds)
            .chain([ORIGIN])
            .collect();
        let mut builder = Builder::new([outer, &[ORIGIN]].concat(), &counted, outer);
        wanted.insert(ORIGIN);
        builder.add_all(actions, wanted);
        builder.sequence
    }

    /// Whether what it remembers of one group may exceed the size of the graph.
    pub fn remembers_pairs(&self) -> bool {
        let is_wide =
            |step: &Step| matches!(&step.action, Action::Distinct(by) if by.key.len() > 1);
        self.steps.iter().any(is_wide)
    }
}

struct Builder<'a> {
    counted: &'a BTreeSet<VarId>,
    /// Variables that the counted ones determine.
    fixed: &'a [VarId],
    /// The variables in the rows so far.
    live: Vec<VarId>,
    /// The counted variables that were bound before any other.
    group: Option<Vec<VarId>>,
    may_repeat: bool,
    sequence: Sequence,
}

impl<'a> Builder<'a> {
    fn new(live: Vec<VarId>, counted: &'a BTreeSet<VarId>, fixed: &'a [VarId]) -> Self {
        Self {
            counted,
            fixed,
            live,
            group: None,
            may_repeat: false,
            sequence: Sequence {
                steps: Vec::new(),
                last_to_share: usize::MAX,
            },
        }
    }

    fn add_all(&mut self, actions: Vec<Action>, at_end: BTreeSet<VarId>) {
        let mut needed = at_end;
        let mut needed_after = Vec::new();
        for action in actions.iter().rev() {
            needed_after.push(needed.clone());
            needed.extend(action.reads());
        }
        for (action, needed) in izip!(actions, needed_after.into_iter().rev()) {
            self.add(action, needed);
        }
    }

    fn add(&mut self, action: Action, needed: BTreeSet<VarId>) {
        let is_loose = |var: &VarId| !self.counted.contains(var) && !self.fixed.contains(var);
        let drops_loose = self
            .live
            .iter()
            .any(|var| is_loose(var) && !needed.contains(var));
        if let Some(var) = action.binds() {
            let multiplies = is_loose(&var) && needed.contains(&var);
            // Repeats would multiply from step to step.
            self.drop_repeats();
            if multiplies && self.group.is_none() {
                let counted = self.live.iter().filter(|var| self.counted.contains(var));
                self.group = Some(counted.copied().collect());
                self.sequence.last_to_share = self.sequence.steps.len();
            }
            self.live.push(var);
        }
        self.may_repeat |= drops_loose;
        let binds_counted = action.binds().filter(|var| self.counted.contains(var));
        // A step binds a variable that it does not keep only once for each row, and that would lose matches.
        let is_kept = |var: &VarId| needed.contains(var) || binds_counted == Some(*var);
        self.live.retain(is_kept);
        let keeps = self.live.clone();
        self.sequence.steps.push(Step { action, keeps });
    }

    fn drop_repeats(&mut self) {
        if !std::mem::take(&mut self.may_repeat) {
            return;
        }
        let group = self.group.clone().expect("a loose variable was bound");
        let varies = |var: &&VarId| !group.contains(var) && !self.fixed.contains(var);
        let key = self.live.iter().filter(varies).copied().collect_vec();
        self.sequence.steps.push(Step {
            action: Action::Distinct(Distinct { group, key }),
            keeps: self.live.clone(),
        });
    }
}
