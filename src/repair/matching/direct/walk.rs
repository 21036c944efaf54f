//! Runs a program by backtracking, until it has all violations or has used up its steps.

use std::ops::ControlFlow;

use foldhash::HashSet;
use smallvec::SmallVec;

use super::cells::{Datum, Held};
use super::indexes::Indexes;
use super::program::{Block, Lookup, Operand, Program, Source, Step, Test};
use crate::repair::store::{ID, Id, Store};
use crate::rule::{Comparison, VarId};

/// Why a walk through a block ends early.
enum Stop {
    Found,
    OutOfSteps,
}

type Flow<T = ()> = ControlFlow<Stop, T>;
/// What to do at each match of a block.
type OnMatch<'f, 'a> = &'f mut dyn FnMut(&mut Walk<'a>) -> Flow;

pub(super) struct Walk<'a> {
    store: &'a Store,
    indexes: &'a Indexes,
    binding: Vec<Id>,
    steps_left: usize,
}

impl<'a> Walk<'a> {
    pub fn new(store: &'a Store, indexes: &'a Indexes, variables: usize, steps: usize) -> Self {
        Self {
            store,
            indexes,
            binding: vec![Id(0); variables],
            steps_left: steps,
        }
    }

    /// The distinct bindings of the `named` variables at which the requirement is not true. `None` if the steps run out.
    pub fn violations(
        mut self,
        program: &Program<'a>,
        named: &[VarId],
    ) -> Option<Vec<Vec<(VarId, Id)>>> {
        let mut violations: HashSet<Vec<(VarId, Id)>> = HashSet::default();
        let mut note_if_violated = |walk: &mut Self| {
            if walk.truth(&program.requirement)? != Some(true) {
                violations.insert(named.iter().map(|&var| (var, walk.element(var))).collect());
            }
            Flow::Continue(())
        };
        for premise in &program.premises {
            self.each_match(premise, &mut note_if_violated)
                .continue_value()?;
        }
        let mut violations = Vec::from_iter(violations);
        violations.sort_unstable();
        Some(violations)
    }

    fn element(&self, var: VarId) -> Id {
        self.binding[var.0]
    }

    fn each_match(&mut self, block: &Block<'a>, found: OnMatch<'_, 'a>) -> Flow {
        if self.passes(&block.tests)? {
            self.take(&block.steps, found)?;
        }
        Flow::Continue(())
    }

    fn take(&mut self, steps: &[Step<'a>], found: OnMatch<'_, 'a>) -> Flow {
        let Some((step, rest)) = steps.split_first() else {
            return found(self);
        };
        let mut offer = |walk: &mut Self, id: Id| {
            if walk.bind(step.var, id)? && walk.passes(&step.tests)? {
                walk.take(rest, found)?;
            }
            Flow::Continue(())
        };
        match &step.source {
            Source::Given(elements) => elements.iter().try_for_each(|&id| offer(self, id)),
            Source::Ends(edge, sides) => match self.store.ends(self.element(*edge)) {
                Some(ends) => sides.iter().try_for_each(|&side| offer(self, ends[side])),
                None => Flow::Continue(()),
            },
            Source::Tables(tables) => tables.iter().try_for_each(|(at, lookups)| {
                self.spend_a_step()?;
                let mut offer_row = |walk: &mut Self, row: usize| offer(walk, Id::new(*at, row));
                match self.shortest_lists(lookups) {
                    Some(lists) => {
                        let mut rows = lists.into_iter().flatten();
                        rows.try_for_each(|&row| offer_row(self, row as usize))
                    }
                    None => {
                        (0..self.store.tables[*at].rows).try_for_each(|row| offer_row(self, row))
                    }
                }
            }),
        }
    }

    /// The rows of the lookup that gives the fewest.
    fn shortest_lists(&self, lookups: &[Lookup<'a>]) -> Option<SmallVec<[&'a [u32]; 2]>> {
        let lists_of = |lookup: &Lookup<'a>| {
            let mut lists = SmallVec::new();
            for key in self.held(&lookup.key).keys() {
                lists.extend(
                    lookup
                        .indexes
                        .iter()
                        .map(|&index| self.indexes.rows(index, key)),
                );
            }
            lists
        };
        let length =
            |lists: &SmallVec<[&[u32]; 2]>| lists.iter().map(|rows| rows.len()).sum::<usize>();
        lookups.iter().map(lists_of).min_by_key(length)
    }

    fn spend_a_step(&mut self) -> Flow {
        if self.steps_left == 0 {
            return Flow::Break(Stop::OutOfSteps);
        }
        self.steps_left -= 1;
        Flow::Continue(())
    }

    /// Continues with whether the row is an element, as one that was merged away is not.
    fn bind(&mut self, var: VarId, id: Id) -> Flow<bool> {
        self.spend_a_step()?;
        self.binding[var.0] = id;
        Flow::Continue(self.store.number(id, ID).is_some())
    }

    fn passes(&mut self, tests: &[Test<'a>]) -> Flow<bool> {
        for test in tests {
            if self.truth(test)? != Some(true) {
                return Flow::Continue(false);
            }
        }
        Flow::Continue(true)
    }

    /// Continues with `None` for null.
    fn truth(&mut self, test: &Test<'a>) -> Flow<Option<bool>> {
        Flow::Continue(match test {
            Test::Constant(truth) => Some(*truth),
            Test::Not(inner) => self.truth(inner)?.map(|truth| !truth),
            Test::And(parts) => self.decided_by(false, parts)?,
            Test::Or(parts) => self.decided_by(true, parts)?,
            Test::IsNull(operand) => Some(self.held(operand).keys().next().is_none()),
            Test::Compare(op, a, b) => compare(*op, self.held(a), self.held(b)),
            Test::Labels(var, options, cells) => {
                let id = self.element(*var);
                let of_table = &self.store.table(id).labels;
                let of_row = for_table(cells, id).map(|cells| cells.get(id.row()));
                let of_row = of_row.unwrap_or_default();
                let has = |label: &&str| {
                    of_table.iter().any(|own| own == label) || of_row.contains(&Datum::Text(label))
                };
                Some(options.iter().any(|all| all.iter().all(has)))
            }
            Test::Joins(link) => {
                let [source, target] = [link.source, link.target].map(|var| self.element(var));
                let ends = self.store.ends(self.element(link.edge.var));
                Some(
                    ends == Some([source, target])
                        || !link.directed && ends == Some([target, source]),
                )
            }
            Test::Exists(block) => {
                match self.each_match(block, &mut |_| Flow::Break(Stop::Found)) {
                    Flow::Continue(()) => Some(false),
                    Flow::Break(Stop::Found) => Some(true),
                    Flow::Break(Stop::OutOfSteps) => return Flow::Break(Stop::OutOfSteps),
                }
            }
        })
    }

    /// `AND` is decided by a part that is false, and `OR` by one that is true.
    fn decided_by(&mut self, decisive: bool, parts: &[Test<'a>]) -> Flow<Option<bool>> {
        let mut otherwise = Some(!decisive);
        for part in parts {
            match self.truth(part)? {
                Some(truth) if truth == decisive => return Flow::Continue(Some(decisive)),
                Some(_) => {}
                None => otherwise = None,
            }
        }
        Flow::Continue(otherwise)
    }

    fn held(&self, operand: &Operand<'a>) -> Held<'a> {
        match operand {
            Operand::Constant(datum) => Held::of(*datum),
            Operand::Element(var) => Held::of(Datum::Integer(self.element(*var).0)),
            Operand::Property(var, by_table) => {
                let id = self.element(*var);
                let property = for_table(by_table, id);
                property
                    .map(|property| property.get(id.row()))
                    .unwrap_or_default()
            }
        }
    }
}

/// `None` for an element outside its variable's range, which some test will refuse.
fn for_table<T: Copy>(by_table: &[(usize, T)], id: Id) -> Option<T> {
    let found = by_table.binary_search_by_key(&id.table(), |(table, _)| *table);
    found.ok().map(|at| by_table[at].1)
}

fn compare(op: Comparison, a: Held, b: Held) -> Option<bool> {
    if op == Comparison::Eq && a.placeholder.is_some() && a.placeholder == b.placeholder {
        return Some(true);
    }
    Some(op.holds(a.value?.cmp(&b.value?)))
}
