//! Properties and edges that an element must have, and properties that it must lack.

use std::cmp::Reverse;

use itertools::Itertools;

use super::Part;
use super::demand::{Demand, Test};
use crate::discover::candidate::{Candidate, Evidence};
use crate::discover::chance::Multiplicities;
use crate::discover::data::{Role, Step};
use crate::discover::frame::{Frame, Property};
use crate::discover::names;
use crate::discover::options::RuleKind;
use crate::discover::search::Search;

/// How many properties one rule requires.
const MOST_TOGETHER: usize = 25;
/// How many of them its name lists.
const MOST_NAMED: usize = 3;
/// How many edge labels a node label is tried with.
const MOST_STEPS: usize = 64;

/// That it is present, or that it is absent, whichever nearly holds.
pub(super) fn property<'f>(
    property: Property<'f>,
    part: &Part,
    search: &Search,
) -> Option<Demand<'f>> {
    if matches!(property.column.role, Role::Key | Role::KeyPart) {
        return None;
    }
    let sampled = part.sample.len();
    let present = part.sample.iter().filter(|&&row| property.is_present(row));
    let present = present.count();
    let (sql, name) = (property.sql(), property.words());
    if 2 * present > sampled {
        let (requirement, title) = (format!("{sql} IS NOT NULL"), format!("has {name}"));
        let demand = Demand {
            words: format!("{name} is present"),
            ..Demand::new(
                RuleKind::Required,
                Test::Present(property),
                requirement,
                title,
            )
        };
        return search
            .may_accept(sampled, sampled - present)
            .then_some(demand);
    }
    // A property that is rare in all of a label is just rare.
    let is_part_of_label = part.rows.len() < property.column.codes.len();
    let (requirement, title) = (format!("{sql} IS NULL"), format!("lacks {name}"));
    let demand = Demand {
        words: format!("{name} is absent"),
        ..Demand::new(
            RuleKind::Required,
            Test::Absent(property),
            requirement,
            title,
        )
    };
    (is_part_of_label && search.may_accept(sampled, present)).then_some(demand)
}

/// A rule for each property that no element lacks would bury the others, so they share one.
pub(super) fn together(frame: &Frame, properties: &[Property]) -> Vec<Candidate> {
    let is_all = properties.len() <= MOST_TOGETHER;
    let candidate = |properties: &[Property]| {
        let names = properties
            .iter()
            .map(|property| property.words())
            .collect_vec();
        let listed = names::listed(&names, "and");
        let tests = properties
            .iter()
            .map(|property| format!("{} IS NOT NULL", property.sql()));
        let (named, between) = match names.len() <= MOST_NAMED {
            true => (listed.clone(), " AND "),
            false if is_all => ("its required properties".into(), "\n  AND "),
            false => (
                format!("{} to {}", names[0], names[names.len() - 1]),
                "\n  AND ",
            ),
        };
        let verb = if names.len() == 1 { "is" } else { "are" };
        Candidate {
            kind: RuleKind::Required,
            label: frame.label().into(),
            title: format!("{} has {named}", frame.label()),
            description: format!("{}, {listed} {verb} present", frame.lead()),
            statement: frame.statement(Vec::new(), tests.collect_vec().join(between)),
            evidence: Evidence::new(frame.unit(), frame.len, &[], |row| frame.describe(row, [])),
        }
    };
    properties.chunks(MOST_TOGETHER).map(candidate).collect()
}

/// The steps that most often start at the nodes of a frame.
pub(super) fn steps_from<'f>(frame: &Frame<'f>) -> Vec<Step<'f>> {
    let Some(label) = frame.node_label() else {
        return Vec::new();
    };
    let starting_here = |step: &Step| -> usize {
        let links = step.relation.links.iter();
        let own = links.filter(|link| link.ends[step.near_side()] == label.id);
        own.map(|link| link.pairs).sum()
    };
    let steps = frame.data.steps().filter(|step| starting_here(step) > 0);
    let largest_first = steps.sorted_by_cached_key(|step| Reverse(starting_here(step)));
    largest_first.take(MOST_STEPS).collect()
}

/// Those of the `steps` that the nodes of `part` have more surely than chance would make it.
pub(super) fn edges<'f>(frame: &Frame<'f>, steps: &[Step<'f>], part: &Part) -> Vec<Demand<'f>> {
    let Some(label) = frame.node_label() else {
        return Vec::new();
    };
    let is_required = |step: &&Step| {
        let degrees = |rows: &[u32]| -> Multiplicities {
            let nodes = rows.iter().map(|&row| label.node_at(row));
            nodes.map(|node| step.lists().of(node).len()).collect()
        };
        let sampled = degrees(&part.sample);
        2 * sampled.none <= sampled.elements && degrees(&part.rows).is_at_least_one()
    };
    let demand = |&step: &Step<'f>| {
        let requirement = format!("EXISTS {{ (n){}() }}", step.arrow());
        let title = format!("has {} edge", step.in_words());
        let direction = if step.is_backward {
            "incoming"
        } else {
            "outgoing"
        };
        Demand {
            words: format!("there is an {direction} {} edge", step.relation.label),
            ..Demand::new(
                RuleKind::RequiredEdge,
                Test::HasEdge(label, step),
                requirement,
                title,
            )
        }
    };
    steps.iter().filter(is_required).map(demand).collect()
}
