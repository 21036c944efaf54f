//! Dependencies: elements that agree on one or two values agree on another.
//!
//! Properties that determine each other, such as a hospital's number, name and address, would give a rule for each
//! pair. Instead the first is their *hub*: it determines each of the others and each determines it, and it alone stands
//! for them in all other dependencies.

mod fit;
mod groups;

use std::collections::BTreeSet;

pub(super) use groups::Groups;
use itertools::Itertools;
use rayon::prelude::*;

use self::fit::{Dependent, Determinant, Fit};
use super::candidate::Candidate;
use super::data::{Role, Sort};
use super::frame::{Frame, Property, Term, Variable};
use super::options::RuleKind;
use super::sample;
use super::search::Search;

/// How many properties of a label are tried in pairs.
const MOST_IN_PAIRS: usize = 24;

#[derive(Default)]
pub(super) struct Dependencies<'f> {
    pub candidates: Vec<Candidate>,
    pub holding: Holding<'f>,
}

/// Which properties of a label determine which, one by one. The numbers are places in `properties`.
#[derive(Default)]
pub(super) struct Holding<'f> {
    properties: Vec<Property<'f>>,
    /// For each property, its hub or itself.
    hubs: Vec<usize>,
    /// A hub, and one that it determines.
    between_hubs: BTreeSet<(usize, usize)>,
}

impl Holding<'_> {
    fn leads(&self, from: usize, to: usize) -> bool {
        let hubs = (self.hubs[from], self.hubs[to]);
        hubs.0 == hubs.1 || self.between_hubs.contains(&hubs)
    }

    fn is_hub(&self, at: usize) -> bool {
        self.hubs[at] == at
    }

    pub fn determines(&self, determinant: Property, dependent: Property) -> bool {
        let place =
            |property: Property| self.properties.iter().position(|known| *known == property);
        let places = place(determinant).zip(place(dependent));
        places.is_some_and(|(from, to)| self.leads(from, to))
    }

    /// If some other property determines all of these, how many rows repeat each of its values. Else 1.
    pub fn rows_per_entity(&self, properties: &[Property]) -> f64 {
        let is_entity = |entity: &&Property| {
            let is_finer = |&fact: &Property| {
                self.determines(**entity, fact) && !self.determines(fact, **entity)
            };
            properties.iter().all(is_finer)
        };
        let rows_per_value = |entity: &Property| {
            let counts = entity.column.counts.iter().map(|&count| f64::from(count));
            counts.map(|count| count * count).sum::<f64>() / entity.column.present as f64
        };
        let entities = self.properties.iter().filter(is_entity);
        entities.map(rows_per_value).fold(1.0, f64::max)
    }
}

/// The properties whose values repeat enough to take part.
fn repeating<'f>(variable: &'f Variable) -> impl Iterator<Item = Property<'f>> {
    variable.paired_properties().filter(|property| {
        let column = property.column;
        column.sort != Sort::Other
            && column.role != Role::Key
            && !column.is_nearly_unique()
            && column.distinct() > 1
    })
}

/// Equal measurements are a coincidence.
fn can_determine(property: Property) -> bool {
    property.column.sort != Sort::Fraction
}

pub(super) fn within<'f>(frame: &'f Frame<'f>, search: &Search) -> Dependencies<'f> {
    if !search.wants_any(&[RuleKind::Dependency, RuleKind::Conditional]) {
        return Dependencies::default();
    }
    // A hub should be there in as many rows as can be.
    let properties = repeating(&frame.variables[0])
        .sorted_by_key(|property| frame.len - property.column.present);
    let properties = properties.collect_vec();
    let sample = sample::rows_for_pairs(frame.len);
    let terms = properties
        .par_iter()
        .map(|&property| Term::Property(property));
    let mut miner = Miner {
        frame,
        search,
        determinants: (terms.clone())
            .map(|term| Determinant::new(frame, vec![term], &sample))
            .collect(),
        dependents: terms.map(|term| Dependent::new(term, &sample)).collect(),
        holding: Holding {
            hubs: (0..properties.len()).collect(),
            between_hubs: BTreeSet::new(),
            properties,
        },
        sample,
    };
    let mut candidates = miner.of_one_property();
    candidates.extend(miner.of_two_properties());
    Dependencies {
        candidates,
        holding: miner.holding,
    }
}

/// The search within one label. Its lists are in the order of the properties of `holding`.
struct Miner<'f, 's> {
    frame: &'f Frame<'f>,
    search: &'s Search,
    sample: Vec<u32>,
    determinants: Vec<Determinant<'f>>,
    dependents: Vec<Dependent<'f>>,
    holding: Holding<'f>,
}

impl Miner<'_, '_> {
    fn fit(&self, from: usize, to: usize) -> Option<Fit> {
        can_determine(self.holding.properties[from])
            .then(|| self.determinants[from].determines(self.dependents[to], self.search))?
    }

    fn hubs(&self) -> Vec<usize> {
        let all = 0..self.dependents.len();
        all.filter(|&at| self.holding.is_hub(at)).collect()
    }

    fn of_one_property(&mut self) -> Vec<Candidate> {
        let mut found: Vec<(usize, usize, Fit)> = Vec::new();
        for from in 0..self.determinants.len() {
            if !self.holding.is_hub(from) {
                continue;
            }
            let others = self.hubs().into_iter().filter(|&to| to != from);
            let fits = others
                .filter_map(|to| Some((to, self.fit(from, to)?)))
                .collect_vec();
            for (to, fit) in fits {
                found.push((from, to, fit));
                match (to > from).then(|| self.fit(to, from)).flatten() {
                    Some(back) => {
                        self.holding.hubs[to] = from;
                        found.push((to, from, back));
                    }
                    None => drop(self.holding.between_hubs.insert((from, to))),
                }
            }
        }
        let hubs = &self.holding.hubs;
        let is_wanted = |from: usize, to: usize| {
            let goes_through_hub =
                hubs[to] != to && self.holding.between_hubs.contains(&(from, hubs[to]));
            hubs[from] == hubs[to] || (!goes_through_hub && self.is_no_coincidence(&[from], to))
        };
        let wanted = found.iter().filter(|(from, to, _)| is_wanted(*from, *to));
        wanted
            .map(|(from, to, fit)| {
                self.determinants[*from].candidate(self.dependents[*to].term, fit)
            })
            .collect()
    }

    fn of_two_properties(&self) -> Vec<Candidate> {
        let hubs = self.hubs();
        let parts = hubs
            .iter()
            .copied()
            .filter(|&at| can_determine(self.holding.properties[at]));
        let parts = parts.take(MOST_IN_PAIRS).collect_vec();
        // If one property nearly determines another, any second one closes the gap by making the groups small.
        let nearly: BTreeSet<(usize, usize)> = (parts
            .iter()
            .copied()
            .cartesian_product(hubs.iter().copied()))
        .filter(|&(from, to)| {
            self.determinants[from]
                .agreement(self.dependents[to])
                .is_high()
        })
        .collect();
        let is_near = |from: usize, to: usize| from == to || nearly.contains(&(from, to));
        let of_pair = |[first, second]: [usize; 2]| {
            let terms = [first, second].map(|at| self.dependents[at].term);
            let pair = Determinant::new(self.frame, terms.to_vec(), &self.sample);
            let open = hubs
                .iter()
                .filter(|&&to| !is_near(first, to) && !is_near(second, to));
            let candidate = |&to: &usize| {
                let fit = pair.determines(self.dependents[to], self.search)?;
                let is_real = self.is_no_coincidence(&[first, second], to);
                is_real.then(|| pair.candidate(self.dependents[to].term, &fit))
            };
            open.filter_map(candidate).collect_vec()
        };
        let is_new = |&[a, b]: &[usize; 2]| !self.holding.leads(a, b) && !self.holding.leads(b, a);
        let pairs = parts
            .iter()
            .copied()
            .array_combinations()
            .filter(is_new)
            .collect_vec();
        let in_time = pairs.into_par_iter().filter(|_| !self.search.must_stop());
        in_time.flat_map_iter(of_pair).collect()
    }

    fn is_no_coincidence(&self, from: &[usize], to: usize) -> bool {
        let terms = from
            .iter()
            .map(|&at| self.dependents[at].term)
            .collect_vec();
        let is_finer = |&entity: &usize| {
            let mut involved = from.iter().chain([&to]);
            involved.all(|&at| at != entity && self.holding.leads(entity, at))
        };
        let mut finer = self.hubs().into_iter().filter(is_finer);
        finer.all(|entity| {
            self.determinants[entity].leaves_evidence_for(&terms, self.dependents[to].term)
        })
    }
}

/// Dependencies between the two ends of an edge, or from an end to the edge.
///
/// `is_to_one` says of the sources, and of the destinations, whether they have just one such edge.
pub(super) fn through<'f>(
    frame: &'f Frame<'f>,
    is_to_one: [bool; 2],
    search: &Search,
) -> Vec<Candidate> {
    if !search.wants(RuleKind::Dependency) {
        return Vec::new();
    }
    let sample = sample::rows_for_pairs(frame.len);
    let determinant = |term| Determinant::new(frame, vec![term], &sample);
    let dependent = |term| Dependent::new(term, &sample);
    let mut candidates = Vec::new();
    let mut try_out = |from: &Determinant<'f>, to: Dependent<'f>, is_real: &dyn Fn() -> bool| {
        let fit = from.determines(to, search).filter(|_| is_real());
        candidates.extend(fit.as_ref().map(|fit| from.candidate(to.term, fit)));
        fit.is_some()
    };
    for (near_side, far_side) in [(0, 1), (1, 0)] {
        let far = &frame.variables[far_side];
        let near = frame
            .variables
            .get(2)
            .unwrap_or(&frame.variables[near_side]);
        let has_one_neighbour = frame.variables.len() == 2 && is_to_one[near_side];
        if repeating(near).next().is_none() {
            continue;
        }
        let (by_neighbour, neighbour) = (
            determinant(Term::Element(far)),
            dependent(Term::Element(far)),
        );
        let far_properties = repeating(far)
            .filter(|_| has_one_neighbour)
            .take(MOST_IN_PAIRS)
            .collect_vec();
        let far_terms = far_properties
            .iter()
            .map(|&property| Term::Property(property));
        let far_facts = far_terms
            .map(|term| (determinant(term), dependent(term)))
            .collect_vec();
        for property in repeating(near) {
            let own = dependent(Term::Property(property));
            if try_out(&by_neighbour, own, &|| true) {
                for (fact, _) in &far_facts {
                    try_out(fact, own, &|| {
                        by_neighbour.leaves_evidence_for(&fact.terms, own.term)
                    });
                }
            }
            if has_one_neighbour && can_determine(property) {
                let by_own = determinant(own.term);
                if !try_out(&by_own, neighbour, &|| true) {
                    for &(_, fact) in &far_facts {
                        try_out(&by_own, fact, &|| true);
                    }
                }
            }
        }
    }
    candidates
}
