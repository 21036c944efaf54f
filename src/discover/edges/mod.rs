//! Rules on edge labels: their `ends`, `degrees` and `cycles`, the `paths` that go with them, and which `similar` nodes
//! they link. What lies across an edge is left to the searches for properties, keys and dependencies.

mod closure;
mod cycles;
mod degrees;
mod ends;
mod limit;
mod paths;
mod similar;
mod survey;

pub(super) use cycles::Cycles;

use super::candidate::{Candidate, Evidence, Unit};
use super::data::{Data, Link, Relation};
use super::frame::Frame;
use super::options::RuleKind;
use super::search::Search;
use super::{dependencies, keys, properties};
use crate::common::diagnostic::Result;

/// Each relation is a step for its cycles, one for its ends and degrees, and two for its paths.
const STEPS_PER_RELATION: usize = 4;

pub(super) fn steps(data: &Data) -> usize {
    STEPS_PER_RELATION * data.relations.len() + links(data).len()
}

pub(super) fn mine(data: &Data, search: &Search) -> Result<Vec<Candidate>> {
    let mut candidates = search.each(&data.relations, Relation::name, |relation| {
        let mut found = ends::mine(data, relation, search);
        found.extend(degrees::mine(data, relation, search));
        Ok(found)
    })?;
    candidates.extend(search.each(
        &links(data),
        |(relation, _)| relation.name(),
        |&(relation, link)| of_link(data, relation, link, search),
    )?);
    candidates.extend(paths::mine(data, search)?);
    Ok(candidates)
}

fn links(data: &Data) -> Vec<(&Relation, Link)> {
    let relations = data.relations.iter();
    relations
        .flat_map(|relation| relation.links.iter().map(move |&link| (relation, link)))
        .collect()
}

fn of_link(
    data: &Data,
    relation: &Relation,
    link: Link,
    search: &Search,
) -> Result<Vec<Candidate>> {
    use RuleKind::{Across, Dependency, Key, Similar};
    if !search.wants_any(&[Across, Dependency, Key, Similar]) {
        return Ok(Vec::new());
    }
    let is_to_one = relation
        .steps()
        .map(|step| degrees::is_to_one(data, step, link, search));
    let of_frame = |frame: &Frame| -> Result<Vec<Candidate>> {
        let mut found = properties::across(frame, search)?;
        found.extend(keys::through(frame, is_to_one, search));
        found.extend(dependencies::through(frame, is_to_one, search));
        Ok(found)
    };
    let frame = Frame::of_link(data, relation, link);
    let mut candidates = of_frame(&frame)?;
    candidates.extend(similar::mine(&frame, relation, link, search)?);
    drop(frame);
    if let Some(frame) = Frame::of_link_with_edges(data, relation, link) {
        let [from, to] = link.ends.map(|id| data.labels[id].name());
        for mut candidate in of_frame(&frame)? {
            // A rule on the edge and one end would not say which link it is about.
            if relation.links.len() > 1 {
                candidate.title += &format!(" from {from} to {to}");
                candidate.description += &format!(", from {from} to {to}");
            }
            candidates.push(candidate);
        }
    }
    Ok(candidates)
}

/// The evidence for a rule on pairs of nodes.
fn on_pairs(data: &Data, support: usize, exceptions: &[[u32; 2]]) -> Evidence {
    let describe = |ends: [u32; 2]| ends.map(|node| data.nodes.describe(node)).join(" -> ");
    Evidence::new(Unit::Pairs, support, exceptions, describe)
}
