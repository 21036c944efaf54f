//! Finds groups among violating pairs: the members that pairs connect, and that have the same things in common.

use std::cmp::Reverse;
use std::collections::HashMap;

use datafusion::arrow::array::{BooleanArray, RecordBatch};
use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::{Groups, Tally, Value, Values};
use crate::check::keys::{Element, Elements, Key, Numbered, number_of};
use crate::check::outputs::Wanted;
use crate::common::diagnostic::Result;
use crate::plan::{Layout, VariableLayout};
use crate::rule::{Expr, Kind, Rule, VarId};

/// The name of a property, and its column in the rule's rows.
type Property = (String, usize);

pub(crate) struct Pairs {
    columns: Columns,
    elements: Numbered<Element<'static>>,
    /// What members have in common: values, and then the numbers of elements.
    commons: Numbered<Vec<Key<'static>>>,
    /// For each of those, what a report shows of it.
    shown: Vec<(Vec<Value>, Vec<usize>)>,
    /// The number of what each member has in common, and that of its element.
    places: Numbered<(usize, usize)>,
    members: Vec<Member>,
    pairs: Vec<[usize; 2]>,
    has_baseline: bool,
}

struct Columns {
    members: [VariableLayout; 2],
    label: Option<String>,
    compared: [Vec<Property>; 2],
    shared_elements: Vec<VariableLayout>,
    shared: Vec<Property>,
    /// What a shared value such as `lower(a.email)` is computed from.
    examples: Vec<Property>,
}

struct Member {
    values: Vec<Value>,
    /// Empty until it has been the first of a pair.
    examples: Vec<Value>,
    is_in_new_pair: bool,
    is_in_known_pair: bool,
}

impl Columns {
    fn new(rule: &Rule, layout: &Layout) -> Option<Self> {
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
        let read = |expr: &Expr| match &expr.kind {
            Kind::Property(var, name) => property(*var, &name.text),
            _ => None,
        };
        let compared = |var: VarId| {
            let names = grouping.compared.iter();
            names
                .map(|name| property(var, &name.text))
                .collect::<Option<Vec<_>>>()
        };
        let computed = grouping
            .shared_values
            .iter()
            .filter(|value| read(value).is_none());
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
            shared: grouping.shared_values.iter().filter_map(read).collect(),
            examples: computed
                .flat_map(Expr::descendants)
                .filter_map(read)
                .unique()
                .collect(),
        })
    }
}

fn values_in<'a>(batch: &RecordBatch, properties: &'a [Property]) -> Result<Vec<Values<'a>>> {
    let columns = properties.iter();
    columns
        .map(|(name, at)| Values::new(name, batch.column(*at)))
        .collect()
}

fn values_at(columns: &[Values], row: usize) -> Vec<Value> {
    columns.iter().map(|column| column.get(row)).collect()
}

impl Pairs {
    /// `None` for a rule whose violations make no groups.
    pub fn new(rule: &Rule, layout: &Layout) -> Option<Self> {
        Some(Self {
            columns: Columns::new(rule, layout)?,
            elements: Numbered::default(),
            commons: Numbered::default(),
            shown: vec![],
            places: Numbered::default(),
            members: vec![],
            pairs: vec![],
            has_baseline: false,
        })
    }

    pub fn add(&mut self, batch: &RecordBatch, are_new: Option<&BooleanArray>) -> Result<()> {
        let columns = &self.columns;
        let elements_in = |variables: &[VariableLayout]| -> Result<Vec<Elements>> {
            variables
                .iter()
                .map(|variable| Elements::new(batch, variable))
                .collect()
        };
        let (members, shared_elements) = (
            elements_in(&columns.members)?,
            elements_in(&columns.shared_elements)?,
        );
        let (shared, examples) = (
            values_in(batch, &columns.shared)?,
            values_in(batch, &columns.examples)?,
        );
        let compared = [
            values_in(batch, &columns.compared[0])?,
            values_in(batch, &columns.compared[1])?,
        ];
        self.has_baseline = are_new.is_some();

        let (mut common, mut numbers) = (Vec::new(), Vec::new());
        for row in 0..batch.num_rows() {
            numbers.clear();
            numbers.extend(
                shared_elements
                    .iter()
                    .map(|column| number_of(&mut self.elements, &column.get(row))),
            );
            common.clear();
            common.extend(shared.iter().map(|column| column.keys.get(row)));
            common.extend(numbers.iter().map(|&number| Key::Integer(number as i64)));
            let known: &Numbered<Vec<Key>> = &self.commons;
            let group = known.get_index_of(&common).unwrap_or(self.shown.len());
            if group == self.shown.len() {
                self.commons
                    .insert(common.iter().map(Key::to_owned).collect());
                self.shown.push((values_at(&shared, row), numbers.clone()));
            }

            let is_new = are_new.is_none_or(|flags| flags.value(row));
            let pair = [0, 1].map(|side| {
                let element = number_of(&mut self.elements, &members[side].get(row));
                let (place, is_first_time) = self.places.insert_full((group, element));
                if is_first_time {
                    self.members.push(Member {
                        values: values_at(&compared[side], row),
                        examples: vec![],
                        is_in_new_pair: false,
                        is_in_known_pair: false,
                    });
                }
                let member = &mut self.members[place];
                member.is_in_new_pair |= is_new;
                member.is_in_known_pair |= !is_new;
                if side == 0 && member.examples.is_empty() {
                    member.examples = values_at(&examples, row);
                }
                place
            });
            self.pairs.push(pair);
        }
        Ok(())
    }

    /// The places of the members of each group, the least member first.
    fn connected(&self) -> Vec<Vec<usize>> {
        let mut sets = UnionFind::new(self.members.len());
        for &[a, b] in &self.pairs {
            sets.union(a, b);
        }
        // Each member that lacks a key is paired only with itself, and they are shown together.
        let mut lacking = HashMap::new();
        for (place, &(common, _)) in self.places.iter().enumerate() {
            if self.commons[common].contains(&Key::Absent) {
                sets.union(place, *lacking.entry(common).or_insert(place));
            }
        }
        let by_set = (0..self.members.len()).into_group_map_by(|&place| sets.find_mut(place));
        let mut groups = by_set.into_values().collect_vec();
        for places in &mut groups {
            places.sort_by_key(|&place| self.element_at(place));
        }
        groups
    }

    fn element_at(&self, place: usize) -> &Element<'static> {
        &self.elements[self.places[place].1]
    }

    pub(in crate::check) fn into_groups(self, wanted: &Wanted) -> Groups {
        let groups = self.connected();
        let is_new = |places: &[usize]| {
            places
                .iter()
                .any(|&place| self.members[place].is_in_new_pair)
        };
        let rank = |places: &&Vec<usize>| {
            let (values, elements) = &self.shown[self.places[places[0]].0];
            let elements = elements
                .iter()
                .map(|&number| &self.elements[number])
                .collect_vec();
            (
                !is_new(places),
                Reverse(places.len()),
                values,
                elements,
                self.element_at(places[0]),
            )
        };
        let largest = groups
            .iter()
            .map(|places| (rank(&places), places))
            .k_smallest(wanted.summed_up);
        let largest = largest.map(|(_, places)| {
            let (values, elements) = &self.shown[self.places[places[0]].0];
            let mut examples = places.iter().map(|&place| &self.members[place].examples);
            let examples = examples
                .find(|values| !values.is_empty())
                .into_iter()
                .flatten();
            let examples = examples.map(|value| Value {
                is_example: true,
                ..value.clone()
            });
            let mut tally = Tally {
                shared: values.iter().cloned().chain(examples).collect(),
                shared_elements: elements
                    .iter()
                    .map(|&number| self.elements[number].clone())
                    .collect(),
                new: self.has_baseline.then(|| is_new(places)),
                ..Tally::default()
            };
            for &place in places {
                let member = &self.members[place];
                tally.add(
                    self.element_at(place),
                    member.values.clone(),
                    member.is_in_known_pair,
                );
            }
            tally.into_group(&wanted.graph, self.columns.label.as_deref())
        });
        Groups {
            count: groups.len() as u64,
            largest: largest.collect(),
        }
    }
}
