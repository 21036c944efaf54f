//! Keys: one value, or two, that no two elements share.
//!
//! Random numbers from a wide range seldom repeat, and are no key. So repeats must be far rarer than chance makes them,
//! or else chance must make none, in which case those that there are must be errors.

use itertools::Itertools;
use rayon::prelude::*;

use super::candidate::{Candidate, Evidence};
use super::chance::{is_far_above, is_far_below};
use super::data::{ABSENT, Role, Sort};
use super::dependencies::Groups;
use super::frame::{Frame, Property, Term, Variable};
use super::options::RuleKind;
use super::search::Search;
use super::{minority, names, sample};

/// How many properties of a label are tried in pairs.
const MOST_PARTS: usize = 24;
/// Longer texts are prose, which is unique without being a key.
const LONGEST_KEY: usize = 80;

pub(super) fn within(frame: &Frame, search: &Search) -> Vec<Candidate> {
    if !search.wants(RuleKind::Key) {
        return Vec::new();
    }
    let variable = &frame.variables[0];
    let singles = variable.properties().collect_vec().into_par_iter();
    let mut keys: Vec<Candidate> = (singles
        .filter(|&property| !search.must_stop() && is_key(property, search)))
    .filter_map(|property| counted(frame, &[Term::Property(property)], search))
    .collect();
    let is_declared = |terms: &[Term; 2]| {
        let mut columns = terms.iter().filter_map(|term| term.column());
        columns.all(|column| column.role == Role::KeyPart)
    };
    let pairs = parts(variable).into_iter().array_combinations();
    keys.extend(of_pairs(
        frame,
        pairs.filter(|pair| !is_declared(pair)).collect(),
        search,
    ));
    keys
}

/// Keys of which one part is a neighbour: no two rooms of a building have one number.
pub(super) fn through(frame: &Frame, is_to_one: [bool; 2], search: &Search) -> Vec<Candidate> {
    if !search.wants(RuleKind::Key) {
        return Vec::new();
    }
    let mut pairs = Vec::new();
    for (near, far) in [(0, 1), (1, 0)] {
        let owner = Term::Element(&frame.variables[far]);
        let owned = match frame.variables.get(2) {
            Some(edge) => parts(edge),
            None if is_to_one[near] => parts(&frame.variables[near]),
            None => Vec::new(),
        };
        // The rest of a table's own key is the end that it stores.
        let is_undeclared = |part: &Term| {
            part.column()
                .is_some_and(|column| column.role != Role::KeyPart)
        };
        pairs.extend(
            owned
                .into_iter()
                .filter(is_undeclared)
                .map(|part| [owner, part]),
        );
    }
    if frame.may_have_parallel_edges() {
        pairs.push([0, 1].map(|side| Term::Element(&frame.variables[side])));
    }
    of_pairs(frame, pairs, search)
}

/// The properties that can be half of a key.
fn parts<'f>(variable: &'f Variable) -> Vec<Term<'f>> {
    let can_be_part = |property: &Property| {
        let column = property.column;
        matches!(column.sort, Sort::Text | Sort::Integer | Sort::Instant)
            && column.distinct() > 1
            && !column.is_nearly_unique()
    };
    let parts = variable.paired_properties().filter(can_be_part);
    parts.take(MOST_PARTS).map(Term::Property).collect()
}

fn is_key(property: Property, search: &Search) -> bool {
    let column = property.column;
    let repeats = column.present - column.distinct();
    let can_be_key = matches!(column.sort, Sort::Text | Sort::Integer) && column.role != Role::Key;
    if !can_be_key || !search.accepts(column.present, repeats) {
        return false;
    }
    let rows = (0..column.codes.len() as u32).filter(|&row| column.is_present(row));
    let rows = rows.collect_vec();
    let is_named_so = column.role == Role::Identifier;
    let is_nearly_exact = repeats * 100 <= column.present;
    let (mut is_prose, mut has_words) = (false, false);
    if column.sort == Sort::Text {
        let texts = sample::of(&rows, 1000)
            .into_iter()
            .map(|row| column.text(row));
        let is_usual =
            |test: fn(&&str) -> bool| 4 * texts.clone().filter(test).count() > texts.len();
        is_prose = is_usual(|text| text.len() > LONGEST_KEY);
        has_words = is_usual(|text| text.contains(' '));
    }
    // Names repeat without being wrong, and have few near neighbours to show it.
    if is_prose || (has_words && !is_nearly_exact) {
        return false;
    }
    let by_chance = repeats_by_chance(property, &rows);
    let is_rarer = by_chance >= 5.0 && repeats as f64 <= by_chance / 2.0 - 1.1 * by_chance.sqrt();
    let is_suited = is_named_so || column.sort == Sort::Text;
    let are_errors =
        is_far_above(repeats, by_chance) && (is_named_so || (is_nearly_exact && is_suited));
    let is_undisputed = by_chance < 0.2 && is_suited && is_nearly_exact;
    is_rarer || are_errors || is_undisputed || (is_named_so && by_chance < 5.0)
}

/// Random values are equal about a ninth as often as they differ in just their last digit.
fn repeats_by_chance(property: Property, rows: &[u32]) -> f64 {
    let mut stems = property.column.stems(&property.distinct_among(rows));
    stems.par_sort_unstable();
    let alike = stems.chunk_by(|a, b| a == b).map(<[u64]>::len);
    let near_pairs: usize = alike.map(|count| count * (count - 1) / 2).sum();
    near_pairs as f64 / 9.0
}

fn of_pairs(frame: &Frame, pairs: Vec<[Term; 2]>, search: &Search) -> Vec<Candidate> {
    if pairs.is_empty() {
        return Vec::new();
    }
    let sample = sample::rows_for_pairs(frame.len);
    let key = |terms: [Term; 2]| {
        let sampled = Repeats::among(terms, &sample);
        let is_like_chance = sampled.shuffled >= 20 && 2 * sampled.actual > sampled.shuffled;
        if is_like_chance || !search.may_accept(sample.len(), sampled.actual) {
            return None;
        }
        let Repeats { actual, shuffled } = Repeats::among(terms, &frame.rows());
        // Twice the usual margin, as many pairs are tried.
        let beats_chance = is_far_below(2 * actual, shuffled as f64) && shuffled >= 12;
        beats_chance.then(|| counted(frame, &terms, search))?
    };
    let in_time = pairs.into_par_iter().filter(|_| !search.must_stop());
    in_time.filter_map(key).collect()
}

/// How many rows repeat the two values of an earlier one.
struct Repeats {
    actual: usize,
    /// Once the second values are dealt out anew.
    shuffled: usize,
}

impl Repeats {
    fn among(terms: [Term; 2], rows: &[u32]) -> Self {
        let codes = rows.iter().map(|&row| terms.map(|term| term.code(row)));
        let mut codes = codes.filter(|codes| !codes.contains(&ABSENT)).collect_vec();
        let repeats = |codes: &[[u32; 2]]| {
            let packed = codes
                .iter()
                .map(|&[a, b]| u64::from(a) << 32 | u64::from(b));
            let mut packed = packed.collect_vec();
            packed.par_sort_unstable();
            packed.windows(2).filter(|pair| pair[0] == pair[1]).count()
        };
        let actual = repeats(&codes);
        for at in 1..codes.len() {
            let other = (sample::scramble(at as u64) % (at as u64 + 1)) as usize;
            (codes[at][1], codes[other][1]) = (codes[other][1], codes[at][1]);
        }
        Self {
            actual,
            shuffled: repeats(&codes),
        }
    }
}

fn counted(frame: &Frame, terms: &[Term], search: &Search) -> Option<Candidate> {
    let groups = Groups::of(terms, &frame.rows());
    let with_first = |group: &[u32]| group[1..].iter().map(|&row| (row, group[0])).collect_vec();
    let mut exceptions = groups.iter().flat_map(with_first).collect_vec();
    if !search.accepts(groups.complete_rows, exceptions.len()) {
        return None;
    }
    let own = terms.iter().map(|term| term.sql()).collect_vec();
    let others = frame
        .paired_properties()
        .filter(|other| !other.column.is_nearly_unique() && !own.contains(&other.sql()));
    if minority::is_predictable(
        frame,
        &groups.iter().flatten().copied().collect_vec(),
        others,
    ) {
        return None;
    }
    exceptions.sort_unstable();
    let describe = |(row, first)| {
        let own = frame.describe(row, terms.iter().copied());
        format!("{own}, as in {}", frame.describe(first, []))
    };
    let words = names::listed(&terms.iter().map(|term| term.words()).collect_vec(), "and");
    let label = frame.label();
    let title = match terms {
        [Term::Element(_), Term::Element(_)] => format!("{label} has no parallel edges"),
        [Term::Element(owner), part] => format!("{} is unique per {}", part.words(), owner.noun),
        [_] => format!("{label} {words} is unique"),
        _ => format!("{label} {words} are unique"),
    };
    let value = match terms {
        [only] => only.sql(),
        _ => format!("({})", own.join(", ")),
    };
    Some(Candidate {
        kind: RuleKind::Key,
        label: label.into(),
        title,
        description: format!("No two {} have the same {words}", frame.plural()),
        statement: frame.statement(Vec::new(), format!("{value} IS UNIQUE")),
        evidence: Evidence::new(frame.unit(), groups.complete_rows, &exceptions, describe),
    })
}
