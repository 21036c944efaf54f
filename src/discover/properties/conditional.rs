//! Demands that hold where another property has a certain value: a shipped order has a tracking number.
//!
//! Such a rule must tell values apart. So it has to fail often for another value, and to fail far less for its own
//! than for the label as a whole.

use std::cmp::Reverse;
use std::collections::HashSet;

use indexmap::IndexMap;
use itertools::Itertools;
use rayon::prelude::*;

use super::contrast::{Contrast, Outcome};
use super::demand::{Count, Demand, Test};
use super::slips::is_slip;
use super::values::{self, Tally};
use super::{Part, order, required};
use crate::common::diagnostic::Result;
use crate::discover::candidate::Candidate;
use crate::discover::chance::is_far_below;
use crate::discover::data::{Role, Sort};
use crate::discover::dependencies::Holding;
use crate::discover::frame::{Frame, Property};
use crate::discover::options::RuleKind;
use crate::discover::sample;
use crate::discover::search::Search;

/// How many properties of a label are tried as conditions.
const MOST_CONDITIONS: usize = 12;
/// The rows of each value from which demands are proposed.
const SAMPLE: usize = 1000;
/// The rows of each value on which the demands of other values are tried.
const CONTRAST: usize = 200;
/// A longer list of values without exceptions mostly lacks the others by luck.
const MOST_LISTED: usize = 4;
/// If one property and one condition give more rules than this, they are a lookup table. Only its faults are kept.
const MOST_WITHOUT_EXCEPTIONS: usize = 4;

/// How many different things must have each value, where rows repeat the facts of one thing.
const LEAST_ENTITIES: usize = 3;

/// A property that sorts the elements into a few kinds.
struct Condition<'f> {
    property: Property<'f>,
    kinds: Vec<(Tally, Part)>,
}

struct Found<'f> {
    demand: Demand<'f>,
    condition: Property<'f>,
    values: Vec<Tally>,
    count: Count,
}

/// `unconditional` has the requirements that hold for the whole label.
pub(super) fn mine(
    frame: &Frame,
    unconditional: &HashSet<&str>,
    dependencies: &Holding,
    search: &Search,
) -> Result<Vec<Candidate>> {
    let conditions = (frame.paired_properties())
        .filter_map(|property| Some((property, kinds_of(property, frame, search)?)))
        .filter(|(property, values)| {
            // A county with one hospital is that hospital, and no kind of hospital.
            let entities = frame.len as f64 / dependencies.rows_per_entity(&[*property]);
            entities >= (LEAST_ENTITIES * values.len()) as f64
        })
        .sorted_by_key(|(_, values)| values.len())
        .collect_vec();
    if conditions.len() > MOST_CONDITIONS {
        search.note(format!(
            "Only the {MOST_CONDITIONS} properties of `{}` with the fewest values were tried as conditions.",
            frame.label()
        ));
    }
    let under = |(property, values): (_, Vec<Tally>)| {
        Condition::new(frame, property, &values).mine(frame, unconditional, dependencies, search)
    };
    let conditions = conditions.into_par_iter().take(MOST_CONDITIONS);
    let found: Vec<Vec<Found>> = conditions.map(under).collect::<Result<_>>()?;
    let found = without_repeats(frame, found.into_iter().flatten().collect());
    Ok(found.iter().map(|found| found.candidate(frame)).collect())
}

/// The common values of a property, if there are a few and they cover most elements.
fn kinds_of(property: Property, frame: &Frame, search: &Search) -> Option<Vec<Tally>> {
    let column = property.column;
    let most = match column.sort {
        _ if column.role == Role::Key => return None,
        Sort::Text | Sort::Boolean => values::MOST_TEXTS,
        Sort::Integer => values::MOST_INTEGERS,
        _ => return None,
    };
    let least = search.min_support().max(column.present / 100);
    let common = column
        .counts
        .iter()
        .filter(|&&count| count as usize >= least);
    let covered: u32 = common.clone().sum();
    if !(2..=most).contains(&common.count()) || (covered as usize) * 10 < column.present * 8 {
        return None;
    }
    let mut kinds: Vec<Tally> = Vec::new();
    for value in values::tallies(property, &frame.rows()) {
        let is_misspelt = || is_slip(property, value, true, &kinds);
        if value.count >= least && values::is_printable(property, value) && !is_misspelt() {
            kinds.push(value);
        }
    }
    (kinds.len() >= 2).then_some(kinds)
}

impl<'f> Condition<'f> {
    fn new(frame: &Frame, property: Property<'f>, values: &[Tally]) -> Self {
        let kind = |&value: &Tally| {
            let rows = (0..frame.len as u32).filter(|&row| property.code(row) == value.code);
            (value, Part::new(rows.collect(), SAMPLE))
        };
        Self {
            property,
            kinds: values.iter().map(kind).collect(),
        }
    }

    fn mine(
        &self,
        frame: &'f Frame,
        unconditional: &HashSet<&str>,
        dependencies: &Holding,
        search: &Search,
    ) -> Result<Vec<Found<'f>>> {
        // Kinds that give the same demand share a rule.
        let mut proposed: IndexMap<String, (Demand, Vec<usize>)> = IndexMap::new();
        for (at, (_, part)) in self.kinds.iter().enumerate() {
            for demand in self.demands(frame, part, dependencies, search) {
                if !unconditional.contains(demand.requirement.as_str()) {
                    let entry = proposed.entry(demand.requirement.clone());
                    entry.or_insert((demand, Vec::new())).1.push(at);
                }
            }
        }
        let contrasts = self
            .kinds
            .iter()
            .map(|(_, part)| sample::of(&part.sample, CONTRAST));
        let contrast_rows = contrasts.concat();
        let mut found = Vec::new();
        for (demand, kinds) in proposed.into_values() {
            if search.must_stop() {
                break;
            }
            let contrast = self.contrast(&demand, &contrast_rows)?;
            if !contrast.has_failing_kind() {
                continue;
            }
            let (mut values, mut total) = (Vec::new(), Count::default());
            for (value, part) in kinds.into_iter().map(|at| &self.kinds[at]) {
                let count = demand.count(&part.rows)?;
                if search.accepts(count.support, count.exceptions.len()) {
                    values.push(*value);
                    total.support += count.support;
                    total.exceptions.extend(count.exceptions);
                }
            }
            // Rows that repeat the facts of one entity are one piece of evidence.
            let involved = [demand.properties(), vec![self.property]].concat();
            let repeats = dependencies.rows_per_entity(&involved);
            let by_chance = contrast.usual_rate() * total.support as f64 / repeats;
            let exceptions = (total.exceptions.len() as f64 / repeats) as usize;
            let least_entities = match &demand.test {
                Test::OneOf { codes, .. } => search.min_support().max(LEAST_ENTITIES * codes.len()),
                _ => search.min_support(),
            };
            let has_evidence = total.support as f64 / repeats >= least_entities as f64
                && is_far_below(exceptions, by_chance);
            // Among many kinds, some lack a value or two by luck.
            let is_loose_list = matches!(&demand.test, Test::OneOf { codes, .. } if codes.len() > 1)
                && contrast.usual_rate() < 0.5;
            let says_little = is_loose_list && total.exceptions.is_empty();
            if has_evidence
                && !says_little
                && contrast.sets_apart(&total, search)
                && demand.is_borne_out(frame, &total, search)
            {
                found.push(Found {
                    demand,
                    condition: self.property,
                    values,
                    count: total,
                });
            }
        }
        let per_subject = found.iter().counts_by(Found::subject);
        found.retain(|rule| {
            !rule.count.exceptions.is_empty()
                || per_subject[&rule.subject()] <= MOST_WITHOUT_EXCEPTIONS
        });
        Ok(found)
    }

    fn demands(
        &self,
        frame: &'f Frame,
        part: &Part,
        dependencies: &Holding,
        search: &Search,
    ) -> Vec<Demand<'f>> {
        let mut demands = order::within(frame, part, search);
        demands.extend(required::edges(frame, &required::steps_from(frame), part));
        for property in frame.paired_properties() {
            if property == self.property || search.must_stop() {
                continue;
            }
            let is_tied = dependencies.determines(self.property, property)
                || dependencies.determines(property, self.property);
            let mut own = super::of_property(frame, property, part, search);
            // A dependency says which values go together, and says it once.
            own.retain(|demand| !is_tied || demand.kind == RuleKind::Required);
            demands.extend(own);
        }
        demands.retain(|demand| !demand.properties().contains(&self.property));
        for demand in &mut demands {
            // Each kind has a range of its own, and few of them are worth a rule.
            demand.needs_exceptions |= demand.kind == RuleKind::Range && !demand.is_sign();
            demand.needs_exceptions |=
                matches!(&demand.test, Test::OneOf { codes, .. } if codes.len() > MOST_LISTED);
        }
        demands
    }

    fn contrast(&self, demand: &Demand, contrast_rows: &[u32]) -> Result<Contrast> {
        let by_kind = |rows: &[u32]| rows.iter().counts_by(|&row| self.property.code(row));
        let sampled = by_kind(contrast_rows);
        let supporting = by_kind(&demand.supporting(contrast_rows));
        let failing = by_kind(&demand.count(contrast_rows)?.exceptions);
        let outcome = |(value, _): &(Tally, Part)| {
            let [sampled, supporting, failing] = [&sampled, &supporting, &failing]
                .map(|counts| counts.get(&value.code).copied().unwrap_or(0));
            Outcome {
                weight: value.count as f64 / sampled.max(1) as f64,
                supporting,
                failing,
            }
        };
        Ok(Contrast(self.kinds.iter().map(outcome).collect()))
    }
}

/// Drops the rules whose elements another rule on the same subject already covers, under another condition.
fn without_repeats<'f>(frame: &Frame, mut found: Vec<Found<'f>>) -> Vec<Found<'f>> {
    found.sort_by_key(|rule| Reverse(rule.count.support));
    let rows = sample::rows(frame.len, 10 * SAMPLE);
    let mut kept: Vec<Found> = Vec::new();
    for rule in found {
        let subject = rule.subject();
        let rivals = kept
            .iter()
            .filter(|other| other.subject() == subject)
            .collect_vec();
        let own = rows.iter().filter(|&&row| rule.applies_to(row));
        let covered = own
            .clone()
            .filter(|&&row| rivals.iter().any(|rival| rival.applies_to(row)));
        if rivals.is_empty() || covered.count() * 10 < own.count() * 9 {
            kept.push(rule);
        }
    }
    kept
}

impl<'f> Found<'f> {
    /// What it says something about.
    fn subject(&self) -> String {
        match self.demand.test {
            Test::HasEdge(..) | Test::Within(..) => self.demand.title.clone(),
            _ => {
                let properties = self.demand.properties().into_iter();
                format!(
                    "{} {}",
                    self.demand.kind,
                    properties.map(Property::sql).join(" ")
                )
            }
        }
    }

    fn applies_to(&self, row: u32) -> bool {
        let code = self.condition.code(row);
        self.values.iter().any(|value| value.code == code)
    }

    fn candidate(&self, frame: &'f Frame) -> Candidate {
        let mut candidate = self.demand.candidate(frame, &self.count);
        let (premise, words) = values::one_of(self.condition, &self.values);
        candidate.kind = RuleKind::Conditional;
        candidate.title = format!("{} if {words}", candidate.title);
        candidate.description = format!("{} whose {words}, {}", frame.lead(), self.demand.words);
        candidate.statement.premises.insert(0, premise);
        candidate
    }
}
