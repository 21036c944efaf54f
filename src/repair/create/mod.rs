//! Creates the nodes and edges that targets lack.
//!
//! `given` reads what a target takes from its match. `homes` picks the table for each new element, and `keys` its key.
//! The new elements get their values afterwards, from `fill`.

mod given;
mod homes;
mod keys;

use std::rc::Rc;

use datafusion::common::ScalarValue;
use foldhash::{HashMap, HashSet};
use given::Given;
pub(super) use homes::labels_that_come_with;
use homes::{Home, Homes, Labels};
use itertools::Itertools;
use keys::Keys;

use super::blueprint::{Blueprint, NewEdge, NewNode};
use super::demands::{Link, Operand, Target};
use super::equality::Term;
use super::job::{Fix, Job};
use super::log::ChangeKind;
use super::options::Budget;
use super::store::{Id, Rank, Store, sorted_by_rank};
use super::{Chase, relabel};
use crate::common::diagnostic::Result;
use crate::rule::VarId;

/// How far a round got with its targets.
pub(super) enum Creation {
    Complete,
    OutOfBudget(Budget),
}

/// Adds to `equalities` those that give the new elements their values.
pub(super) fn create(
    chase: &mut Chase,
    jobs: &mut [Job],
    targets: Vec<Target>,
    equalities: &mut Vec<Link<Operand>>,
) -> Result<Creation> {
    // New keys are handed out in this order, so it must not depend on which plan finished first.
    let targets = sorted_by_rank(targets, |target| rank(&chase.store, target))?;
    let mut maker = Maker::default();
    maker.set_fixed_keys_aside(&chase.store, jobs, &targets)?;
    let mut handled = HashSet::default();
    for target in targets {
        if chase.lacks_time_for(equalities.len()) {
            return Ok(Creation::OutOfBudget(Budget::Time));
        }
        let cause = &target.cause;
        let job = &mut jobs[cause.job];
        let Fix::Create(blueprint) = &job.fix else {
            continue;
        };
        let given = Given::new(&chase.store, blueprint, &target);
        let trigger = given.trigger()?;
        if !handled.insert((cause.job, trigger.clone())) {
            continue;
        }
        // If making it once did not help, making it again will not.
        if given.contradicts_itself()? || job.fired.contains(&trigger) {
            chase.log.unmet_requirement(cause);
            continue;
        }
        if let Some(most) = chase.options.max_created
            && chase.log.created + blueprint.element_count() > most
        {
            return Ok(Creation::OutOfBudget(Budget::NewElements(most)));
        }
        job.fired.insert(trigger);
        let elements = maker.make(chase, blueprint, &target)?;
        for terms in &blueprint.equalities {
            // A key has been given already, and need not be the one that was picked.
            if let Term::Property(var, name) = &terms[0]
                && blueprint.picked.contains(&(*var, name.clone()))
                && chase.store.is_structural(elements.get(*var), name)
            {
                continue;
            }
            let operand = |term| Operand::of(term, |var| elements.get(var), &target.values);
            equalities.push(Link::new(terms.each_ref().map(operand), cause));
        }
    }
    maker.keys.finish(&mut chase.store);
    Ok(Creation::Complete)
}

/// Orders targets by their jobs, and then by the elements of their matches.
fn rank(store: &Store, target: &Target) -> Result<(usize, Vec<Rank>)> {
    let elements = target.cause.binding.iter();
    let ranks = elements.map(|(_, id)| store.rank(*id)).try_collect()?;
    Ok((target.cause.job, ranks))
}

/// The element that each variable of a target stands for.
struct Elements<'a> {
    target: &'a Target,
    made: HashMap<VarId, Id>,
}

impl Elements<'_> {
    fn get(&self, var: VarId) -> Id {
        match self.made.get(&var) {
            Some(id) => *id,
            None => self.target.cause.element(var),
        }
    }
}

/// What one round has learnt while creating.
#[derive(Default)]
struct Maker {
    homes: Homes,
    keys: Keys,
    /// The labels and ends of the new edges without properties, so that two rules that ask for one get one.
    bare_edges: HashSet<(Labels, [Id; 2])>,
}

impl Maker {
    /// This comes before any key is invented, so that the order of the rules does not matter.
    fn set_fixed_keys_aside(
        &mut self,
        store: &Store,
        jobs: &[Job],
        targets: &[Target],
    ) -> Result<()> {
        for of_one_job in targets.chunk_by(|a, b| a.cause.job == b.cause.job) {
            let Fix::Create(blueprint) = &jobs[of_one_job[0].cause.job].fix else {
                continue;
            };
            for node in &blueprint.nodes {
                let Some(table) = homes::existing_table(store, &node.labels) else {
                    continue;
                };
                for target in of_one_job {
                    let given = Given::new(store, blueprint, target);
                    if let Some(key) = given.key(node.var, &store.tables[table])? {
                        self.keys.set_aside(table, &key);
                    }
                }
            }
        }
        Ok(())
    }

    fn make<'a>(
        &mut self,
        chase: &mut Chase,
        blueprint: &Blueprint,
        target: &'a Target,
    ) -> Result<Elements<'a>> {
        let mut elements = Elements {
            target,
            made: HashMap::default(),
        };
        for node in &blueprint.nodes {
            let id = self.make_node(chase, blueprint, target, node)?;
            elements.made.insert(node.var, id);
        }
        for edge in &blueprint.edges {
            let ends = edge.ends.map(|end| elements.get(end));
            if let Some(id) = self.make_edge(chase, blueprint, target, edge, ends)? {
                elements.made.insert(edge.var, id);
            }
        }
        Ok(elements)
    }

    fn make_node(
        &mut self,
        chase: &mut Chase,
        blueprint: &Blueprint,
        target: &Target,
        node: &NewNode,
    ) -> Result<Id> {
        let Chase { store, log, .. } = chase;
        let home = self.homes.find(store, &node.labels, None)?;
        let given = Given::new(store, blueprint, target);
        let mut fixed_key = given.key(node.var, &store.tables[home.table])?;
        if let Some(key) = &fixed_key
            && let Some(existing) = self.keys.find_or_reserve(store, home.table, key)?
        {
            let is_picked_key = |(var, name): &(VarId, String)| {
                *var == node.var && store.is_structural(existing, name)
            };
            // A target that fixes the key means the node with that key, whether or not it exists.
            if !blueprint.picked.iter().any(is_picked_key) {
                relabel::require_labels(chase, existing, &home.labels, &target.cause)?;
                return Ok(existing);
            }
            fixed_key = None;
        }
        let id = self.add_row(store, &home, fixed_key)?;
        log.change(store.round, ChangeKind::Create, id, &target.cause);
        Ok(id)
    }

    /// `None` if this round has made the same edge already.
    fn make_edge(
        &mut self,
        Chase { store, log, .. }: &mut Chase,
        blueprint: &Blueprint,
        target: &Target,
        edge: &NewEdge,
        ends: [Id; 2],
    ) -> Result<Option<Id>> {
        let end_tables = ends.map(Id::table);
        let home = self.homes.find(store, &edge.labels, Some(end_tables))?;
        let is_bare = blueprint
            .terms_equal_to(edge.var, |_| true)
            .next()
            .is_none();
        if is_bare && !self.note_bare_edge(&home.labels, ends, edge.directed) {
            return Ok(None);
        }
        let id = self.add_row(store, &home, None)?;
        for (side, node) in ends.into_iter().enumerate() {
            store.set_end(id, side, node)?;
        }
        log.change(store.round, ChangeKind::Create, id, &target.cause);
        Ok(Some(id))
    }

    /// Returns whether it is the first of its kind.
    fn note_bare_edge(&mut self, labels: &Labels, ends: [Id; 2], directed: bool) -> bool {
        let [source, destination] = ends;
        let reversed = [destination, source];
        if !directed && self.bare_edges.contains(&(Rc::clone(labels), reversed)) {
            return false;
        }
        self.bare_edges.insert((Rc::clone(labels), ends))
    }

    fn add_row(
        &mut self,
        store: &mut Store,
        home: &Home,
        fixed_key: Option<ScalarValue>,
    ) -> Result<Id> {
        let key = match fixed_key {
            Some(fixed) => {
                self.keys.set_aside(home.table, &fixed);
                vec![fixed]
            }
            None => self.keys.invent(store, home.table)?,
        };
        let id = store.add_row(home.table, key);
        store.set_labels(id, &home.labels)?;
        Ok(id)
    }
}
