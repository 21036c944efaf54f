//! Tries whether some terms determine another: first on a sample, then on all rows.

use std::cmp::Reverse;
use std::sync::OnceLock;

use itertools::Itertools;

use super::groups::{Groups, joint_code};
use crate::discover::candidate::{Candidate, Evidence};
use crate::discover::data::ABSENT;
use crate::discover::frame::{Frame, Term};
use crate::discover::options::RuleKind;
use crate::discover::search::Search;
use crate::discover::{minority, names};

/// After so many pairs of rows, most dependents are plainly not determined.
const GLANCE: usize = 32;
/// How many rows with another value than the usual one must agree with their group.
const LEAST_EXPLAINED: usize = 8;
/// How many disagreements between entities chance must have had the occasion to make.
const LEAST_OCCASIONS: f64 = 4.0;

/// One or two terms that may determine others.
pub(super) struct Determinant<'f> {
    frame: &'f Frame<'f>,
    pub terms: Vec<Term<'f>>,
    /// Rows of a sample that agree on the terms.
    sampled_pairs: Vec<[u32; 2]>,
    groups: OnceLock<Groups>,
}

#[derive(Clone, Copy)]
pub(super) struct Dependent<'f> {
    pub term: Term<'f>,
    /// The code of its most frequent value. Rows agree on that without any dependency.
    usual: u32,
}

/// How well a dependency holds on all rows.
#[derive(Default)]
pub(super) struct Fit {
    support: usize,
    /// Each with a row that has the value of its group's majority.
    exceptions: Vec<(u32, u32)>,
    /// The rows that have another in their group, and how many groups those are.
    grouped: usize,
    groups: usize,
    /// The rows that agree with their group on an unusual value.
    explained: usize,
    /// The exceptions that agree with each other, and are a good part of their group.
    in_blocs: usize,
}

impl<'f> Dependent<'f> {
    pub fn new(term: Term<'f>, sample: &[u32]) -> Self {
        let mut codes = sample
            .iter()
            .map(|&row| (term.code(row), row))
            .collect_vec();
        codes.retain(|&(code, _)| code != ABSENT);
        let usual = by_frequency(&mut codes)
            .first()
            .map_or(ABSENT, |alike| alike[0].0);
        Self { term, usual }
    }
}

/// Sorts pairs of a code and a row. Gives those of each code, the most frequent first.
fn by_frequency(coded: &mut [(u32, u32)]) -> Vec<&[(u32, u32)]> {
    coded.sort_unstable();
    let alike = coded.chunk_by(|a, b| a.0 == b.0);
    alike.sorted_by_key(|alike| Reverse(alike.len())).collect()
}

/// How the pairs of a sample that agree on a determinant fare on a dependent.
#[derive(Default)]
pub(super) struct Agreement {
    compared: usize,
    differing: usize,
    unusual: usize,
}

impl Agreement {
    pub fn is_high(&self) -> bool {
        self.compared > 0 && self.differing * 5 <= self.compared
    }

    /// A wrong row spoils two pairs.
    fn is_promising(&self, search: &Search) -> bool {
        search.may_accept(self.compared, self.differing / 2)
            && self.unusual >= 2.max(self.differing / 8)
    }
}

impl<'f> Determinant<'f> {
    pub fn new(frame: &'f Frame<'f>, terms: Vec<Term<'f>>, sample: &[u32]) -> Self {
        Self {
            frame,
            sampled_pairs: Groups::of(&terms, sample).neighbours(),
            terms,
            groups: OnceLock::new(),
        }
    }

    fn groups(&self) -> &Groups {
        // The sort runs on the thread pool, so nobody may wait for it inside the cell.
        if self.groups.get().is_none() {
            let _ = self.groups.set(Groups::of(&self.terms, &self.frame.rows()));
        }
        self.groups.get().expect("the groups were just set")
    }

    pub fn agreement(&self, dependent: Dependent) -> Agreement {
        let mut agreement = Agreement::default();
        for pair in &self.sampled_pairs {
            let [first, second] = pair.map(|row| dependent.term.code(row));
            if first == ABSENT || second == ABSENT {
                continue;
            }
            agreement.compared += 1;
            agreement.differing += usize::from(first != second);
            agreement.unusual += usize::from(first == second && first != dependent.usual);
            if agreement.compared.is_multiple_of(GLANCE)
                && agreement.differing * 10 > agreement.compared * 7
            {
                break;
            }
        }
        agreement
    }

    /// `None` unless the dependency holds, beyond chance, and with exceptions that look like errors.
    pub fn determines(&self, dependent: Dependent, search: &Search) -> Option<Fit> {
        if !self.agreement(dependent).is_promising(search) || search.must_stop() {
            return None;
        }
        let fit = self.fit(dependent);
        let exceptions = fit.exceptions.len();
        // A row that is alone in its group is no evidence, so the others must reach the confidence by themselves.
        let is_borne_out = search.accepts(fit.support, exceptions)
            && search.accepts(fit.grouped, exceptions)
            && (fit.grouped - fit.groups) * 20 >= fit.support;
        let beats_chance = fit.explained >= LEAST_EXPLAINED.max(exceptions / 2);
        let is_scattered =
            || fit.in_blocs * 4 <= exceptions && !self.is_predictable(&fit, dependent);
        (is_borne_out && beats_chance && is_scattered()).then_some(fit)
    }

    fn fit(&self, dependent: Dependent) -> Fit {
        let is_complete = |&row: &u32| {
            dependent.term.code(row) != ABSENT && joint_code(&self.terms, row).is_some()
        };
        let mut fit = Fit {
            support: (0..self.frame.len as u32).filter(is_complete).count(),
            ..Fit::default()
        };
        let mut coded = Vec::new();
        for group in self.groups().iter() {
            coded.clear();
            coded.extend(group.iter().map(|&row| (dependent.term.code(row), row)));
            coded.retain(|&(code, _)| code != ABSENT);
            let size = coded.len();
            if size < 2 {
                continue;
            }
            fit.grouped += size;
            fit.groups += 1;
            let values = by_frequency(&mut coded);
            let (code, witness) = values[0][0];
            if code != dependent.usual && values[0].len() > 1 {
                fit.explained += values[0].len();
            }
            for others in &values[1..] {
                fit.exceptions
                    .extend(others.iter().map(|&(_, row)| (row, witness)));
                if others.len() >= 3 && others.len() * 4 >= size {
                    fit.in_blocs += others.len();
                }
            }
        }
        fit.exceptions.sort_unstable();
        fit
    }

    fn is_predictable(&self, fit: &Fit, dependent: Dependent) -> bool {
        let own = self
            .terms
            .iter()
            .chain([&dependent.term])
            .map(|term| term.sql())
            .collect_vec();
        let others = self.frame.paired_properties();
        let others =
            others.filter(|other| !other.column.is_nearly_unique() && !own.contains(&other.sql()));
        let rows = fit.exceptions.iter().map(|&(row, _)| row).collect_vec();
        minority::is_predictable(self.frame, &rows, others)
    }

    /// Whether a dependency is more than a coincidence, given that this one determines all its terms.
    ///
    /// If each of 45 hospitals has 20 rows, then `zip -> owner` rests on the few zips with two hospitals, and not on
    /// 900 rows. Those hospitals must be so many that some would differ by chance.
    pub fn leaves_evidence_for(&self, determinants: &[Term], dependent: Term) -> bool {
        let sizes = || self.groups().iter().map(<[u32]>::len);
        let typical_size =
            sizes().map(|size| size * size).sum::<usize>() / sizes().sum::<usize>().max(1);
        // A misspelt value that occurs twice is no entity.
        let entities = self
            .groups()
            .iter()
            .filter(|group| group.len() * 4 >= typical_size);
        let most_frequent = |terms: &[Term], group: &[u32]| {
            let codes = group.iter().filter_map(|&row| joint_code(terms, row));
            let counted = codes.sorted_unstable().dedup_with_count();
            counted.max().map(|(_, code)| code)
        };
        let facts = entities.filter_map(|group| {
            most_frequent(determinants, group).zip(most_frequent(&[dependent], group))
        });
        let (keys, values): (Vec<u64>, Vec<u64>) = facts.unzip();
        let merged = keys.len() - keys.iter().unique().count();
        let counts = values.iter().sorted_unstable().dedup_with_count();
        let alike: f64 = counts
            .map(|(count, _)| (count as f64 / values.len() as f64).powi(2))
            .sum();
        merged as f64 * (1.0 - alike) >= LEAST_OCCASIONS
    }

    pub fn candidate(&self, dependent: Term<'f>, fit: &Fit) -> Candidate {
        let frame = self.frame;
        let describe = |(row, witness): (u32, u32)| {
            let own = frame.describe(row, self.terms.iter().copied().chain([dependent]));
            format!(
                "{own}, where others have {}",
                frame.shown(dependent, witness)
            )
        };
        let given = names::listed(
            &self.terms.iter().map(|term| term.words()).collect_vec(),
            "and",
        );
        let verb = if self.terms.len() == 1 {
            "determines"
        } else {
            "determine"
        };
        let follows = dependent.words();
        Candidate {
            kind: RuleKind::Dependency,
            label: frame.label().into(),
            title: format!("{} {given} {verb} {follows}", frame.label()),
            description: format!(
                "{} with the same {given} have the same {follows}",
                frame.plural()
            ),
            statement: frame.dependency(&self.terms, dependent),
            evidence: Evidence::new(frame.unit(), fit.support, &fit.exceptions, describe),
        }
    }
}
