//! Finds groups among violating pairs: the members that pairs connect, and that have the same things in common.

use std::cmp::Reverse;
use std::collections::HashMap;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::{Groups, Tally, Value, Values, distinct_names};
use crate::check::keys::{Element, Elements, Key, Numbered};
use crate::check::outputs::Wanted;
use crate::common::diagnostic::Result;
use crate::plan::{Layout, VariableLayout};
use crate::rule::{Expr, Kind, Rule, VarId};

/// What a report calls a property, and its column in the rule's rows.
type Property = (String, usize);

/// Where the rows of a rule have what its groups are made of.
pub(crate) struct Pairs {
    members: [VariableLayout; 2],
    label: Option<String>,
    compared: [Vec<Property>; 2],
    shared_elements: Vec<VariableLayout>,
    shared: Vec<Property>,
    /// What a shared value such as `lower(a.email)` is computed from.
    examples: Vec<Property>,
}

/// What the members of a group have in common.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Common<'a> {
    values: Vec<Key<'a>>,
    /// Sorted, since an edge and its return share their ends in either order.
    elements: Vec<Element<'a>>,
}

struct Member {
    /// A violation that it is in, and its side of that pair: the first side, if it ever has that.
    row: usize,
    side: usize,
    is_in_new_pair: bool,
    is_in_known_pair: bool,
}

/// The members of all groups.
#[derive(Default)]
struct Members<'a> {
    commons: Numbered<Common<'a>>,
    /// The number of what each has in common, and its element.
    places: Numbered<(usize, Element<'a>)>,
    details: Vec<Member>,
    pairs: Vec<[usize; 2]>,
}

fn values_in<'a>(rows: &RecordBatch, properties: &'a [Property]) -> Result<Vec<Values<'a>>> {
    let columns = properties.iter();
    columns
        .map(|(name, at)| Values::new(name, rows.column(*at)))
        .collect()
}

fn elements_in(rows: &RecordBatch, variables: &[VariableLayout]) -> Result<Vec<Elements>> {
    let variables = variables.iter();
    variables
        .map(|variable| Elements::new(rows, variable))
        .collect()
}

fn values_at(columns: &[Values], row: usize) -> Vec<Value> {
    columns.iter().map(|column| column.get(row)).collect()
}

impl Pairs {
    /// `None` for a rule whose violations make no groups.
    pub fn new(rule: &Rule, layout: &Layout) -> Option<Self> {
        let grouping = rule.grouping()?;
        let variable = |var: VarId| layout.variables.iter().find(|one| one.var == var).cloned();
        let property = |var: VarId, name: &str| {
            let properties = variable(var)?.properties;
            let exact = properties.iter().find(|(known, _)| known == name).cloned();
            exact.or_else(|| {
                properties
                    .into_iter()
                    .find(|(known, _)| known.eq_ignore_ascii_case(name))
            })
        };
        let compared = |var: VarId| {
            let names = grouping.compared.iter();
            names
                .map(|name| property(var, &name.text))
                .collect::<Option<Vec<_>>>()
        };
        let is_property = |value: &&Expr| matches!(value.kind, Kind::Property(..));
        let (plain, computed): (Vec<_>, Vec<_>) =
            grouping.shared_values.iter().partition(is_property);
        let inside = computed
            .into_iter()
            .flat_map(Expr::descendants)
            .filter(is_property);
        let read = plain.iter().copied().chain(inside).unique().collect_vec();
        let column = |(value, name): (&&Expr, String)| match &value.kind {
            Kind::Property(var, written) => Some((name, property(*var, &written.text)?.1)),
            _ => None,
        };
        let mut shared = read
            .iter()
            .zip(distinct_names(rule, &read))
            .filter_map(column)
            .collect_vec();
        let examples = shared.split_off(plain.iter().unique().count().min(shared.len()));
        let [a, b] = grouping.members;
        Some(Self {
            members: [variable(a)?, variable(b)?],
            label: rule
                .label_of(a)
                .filter(|label| rule.label_of(b).as_ref() == Some(label)),
            compared: [compared(a)?, compared(b)?],
            shared_elements: grouping
                .shared_elements
                .iter()
                .map(|var| variable(*var))
                .collect::<Option<_>>()?,
            shared,
            examples,
        })
    }

    /// `rows` are all the violations. With a baseline, `are_new` has a flag for each.
    pub(in crate::check) fn groups(
        &self,
        rows: &RecordBatch,
        are_new: Option<&BooleanArray>,
        wanted: &Wanted,
    ) -> Result<Groups> {
        let (sides, shared_elements) = (
            elements_in(rows, &self.members)?,
            elements_in(rows, &self.shared_elements)?,
        );
        let (shared, examples) = (
            values_in(rows, &self.shared)?,
            values_in(rows, &self.examples)?,
        );
        let compared = [
            values_in(rows, &self.compared[0])?,
            values_in(rows, &self.compared[1])?,
        ];

        let (mut members, mut common) = (Members::default(), Common::default());
        for row in 0..rows.num_rows() {
            common.values.clear();
            common
                .values
                .extend(shared.iter().map(|column| column.keys.get(row)));
            common.elements.clear();
            common
                .elements
                .extend(shared_elements.iter().map(|column| column.get(row)));
            common.elements.sort();
            let is_new = are_new.is_none_or(|flags| flags.value(row));
            members.add(
                &common,
                [0, 1].map(|side| sides[side].get(row)),
                row,
                is_new,
            );
        }

        let groups = members.connected(self.compared[0].is_empty());
        let is_new = |places: &[usize]| places.iter().any(|&at| members.details[at].is_in_new_pair);
        let rank = |places: &Vec<usize>| {
            let (common, least) = &members.places[places[0]];
            (
                !is_new(places),
                Reverse(places.len()),
                &members.commons[*common],
                least,
            )
        };
        let ranked = groups.iter().map(|places| (rank(places), places));
        let into_group = |places: &Vec<usize>| {
            let details = || places.iter().map(|&at| &members.details[at]);
            let row = details()
                .min_by_key(|member| member.side)
                .map_or(0, |member| member.row);
            let examples = values_at(&examples, row).into_iter().map(|value| Value {
                is_example: value.text.is_some(),
                ..value
            });
            let common = &members.commons[members.places[places[0]].0];
            let mut tally = Tally {
                shared: values_at(&shared, row)
                    .into_iter()
                    .chain(examples)
                    .collect(),
                shared_elements: common.elements.iter().map(Element::to_owned).collect(),
                new: are_new.map(|_| is_new(places)),
                ..Tally::default()
            };
            for (&at, member) in places.iter().zip(details()) {
                let values = values_at(&compared[member.side], member.row);
                tally.add(&members.places[at].1, values, member.is_in_known_pair);
            }
            tally.into_group(&wanted.graph, self.label.as_deref())
        };
        Ok(Groups {
            count: groups.len() as u64,
            largest: ranked
                .k_smallest(wanted.summed_up)
                .map(|(_, places)| into_group(places))
                .collect(),
        })
    }
}

impl<'a> Members<'a> {
    fn add(&mut self, common: &Common<'a>, pair: [Element<'a>; 2], row: usize, is_new: bool) {
        let common = match self.commons.get_index_of(common) {
            Some(number) => number,
            None => self.commons.insert_full(common.clone()).0,
        };
        let mut places = [0; 2];
        for (side, element) in pair.into_iter().enumerate() {
            let (place, is_first_time) = self.places.insert_full((common, element));
            if is_first_time {
                self.details.push(Member {
                    row,
                    side,
                    is_in_new_pair: false,
                    is_in_known_pair: false,
                });
            }
            let member = &mut self.details[place];
            member.is_in_new_pair |= is_new;
            member.is_in_known_pair |= !is_new;
            if side < member.side {
                (member.row, member.side) = (row, side);
            }
            places[side] = place;
        }
        self.pairs.push(places);
    }

    /// The places of the members of each group, the least member first.
    fn connected(&self, is_of_key: bool) -> Vec<Vec<usize>> {
        let mut sets = UnionFind::new(self.details.len());
        // A member that lacks a key is paired only with itself, and all such are shown together.
        let mut lacking = HashMap::new();
        for &[a, b] in &self.pairs {
            let other = match is_of_key && a == b {
                true => *lacking.entry(self.places[a].0).or_insert(a),
                false => b,
            };
            sets.union(a, other);
        }
        let mut groups = vec![Vec::new(); self.details.len()];
        for (place, set) in sets.into_labeling().into_iter().enumerate() {
            groups[set].push(place);
        }
        groups.retain(|places| !places.is_empty());
        for places in &mut groups {
            places.sort_unstable_by_key(|&place| &self.places[place].1);
        }
        groups
    }
}
