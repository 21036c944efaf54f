//! The shape of texts such as codes, as a regular expression.
//!
//! A text is cut into runs: `SKU-00417` into capitals, a dash and digits. Texts with the same kinds of runs share a
//! *skeleton*. If a few skeletons cover nearly all, each run gets the letters, classes and length that are common in it.

use std::cmp::Reverse;
use std::hash::Hash;

use itertools::Itertools;

use super::Part;
use super::demand::{Demand, Test};
use crate::common::name::quote_text;
use crate::discover::chance::is_common;
use crate::discover::data::{Role, Sort};
use crate::discover::frame::Property;
use crate::discover::options::RuleKind;
use crate::discover::sample;
use crate::discover::search::Search;

const SAMPLE: usize = 4000;
const MOST_RUNS: usize = 16;
const MOST_SKELETONS: usize = 3;
/// The rarest of them is so many times as frequent as any other.
const GAP: usize = 4;
/// With fewer different texts, any shape fits.
const LEAST_DISTINCT: usize = 10;
const EMAIL: &str = r"^[^@\s]+@[^@\s]+\.[^@\s]+$";
const TRIMMED: &str = r"^\S([\s\S]*\S)?$";

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Class {
    Digit,
    Capital,
    Small,
    OtherLetter,
    /// Any of the above.
    Word,
    Mark(char),
}

#[derive(Clone, Copy)]
enum Grain {
    /// Digits, capitals and small letters are runs of their own.
    Fine,
    /// They mix in a run, as in a hash.
    Coarse,
}

struct Run<'t> {
    class: Class,
    text: &'t str,
}

pub(super) fn propose<'f>(
    property: Property<'f>,
    part: &Part,
    search: &Search,
) -> Option<Demand<'f>> {
    if property.column.sort != Sort::Text {
        return None;
    }
    let rows = part
        .training
        .iter()
        .copied()
        .filter(|&row| property.is_present(row));
    let rows = sample::of(&rows.collect_vec(), SAMPLE);
    let texts = rows.iter().map(|&row| property.text(row)).collect_vec();
    if texts.iter().unique().take(LEAST_DISTINCT).count() < LEAST_DISTINCT {
        return None;
    }
    let is_few = |misfits: usize| misfits as f64 <= search.tolerance() * texts.len() as f64;
    let grains = [Grain::Fine, Grain::Coarse].into_iter();
    let learnt = grains
        .filter_map(|grain| learn(&texts, grain))
        .find(|shape| is_few(shape.misfits));
    let no_emails = texts.iter().filter(|text| !is_email(text)).count();

    let name = property.words();
    let (pattern, title, words) = match learnt {
        // The next address may well be at another domain, so a narrower shape needs a reason.
        _ if is_few(no_emails)
            && learnt
                .as_ref()
                .is_none_or(|shape| shape.misfits <= no_emails) =>
        {
            (
                EMAIL.into(),
                "is an email address",
                "is an email address".into(),
            )
        }
        Some(shape) => {
            let words = format!("has the shape of {}", names_of(&shape.examples));
            (shape.pattern, "is well formed", words)
        }
        None => (
            TRIMMED.into(),
            "is trimmed",
            "is not empty, and has no space at an end".into(),
        ),
    };
    let requirement = format!("{} ~ {}", property.sql(), quote_text(&pattern));
    let needs_exceptions = pattern == TRIMMED || property.column.role == Role::Key;
    let test = Test::Matches(property, pattern);
    Some(Demand {
        words: format!("{name} {words}"),
        needs_exceptions,
        ..Demand::new(
            RuleKind::Shape,
            test,
            requirement,
            format!("{name} {title}"),
        )
    })
}

fn names_of(examples: &[&str]) -> String {
    examples
        .iter()
        .map(|example| format!("\"{example}\""))
        .join(" or ")
}

fn is_email(text: &str) -> bool {
    let Some((user, host)) = text.split_once('@') else {
        return false;
    };
    let has_inner_dot = host.trim_matches('.').contains('.');
    !user.is_empty() && has_inner_dot && !host.contains('@') && !text.contains(char::is_whitespace)
}

struct Shape<'t> {
    pattern: String,
    /// How many of the texts do not have it.
    misfits: usize,
    /// One for each skeleton.
    examples: Vec<&'t str>,
}

fn learn<'t>(texts: &[&'t str], grain: Grain) -> Option<Shape<'t>> {
    let cut = texts
        .iter()
        .filter_map(|&text| Some((text, runs(text, grain)?)));
    let by_skeleton =
        cut.into_group_map_by(|(_, runs)| runs.iter().map(|run| run.class).collect_vec());
    let (common, rare): (Vec<_>, Vec<_>) = (by_skeleton.into_iter())
        .sorted_by_cached_key(|(skeleton, members)| (Reverse(members.len()), skeleton.clone()))
        .partition(|(_, members)| is_common(members.len(), texts.len()));
    let next_size = rare.first().map_or(0, |(_, members)| members.len());
    let (has_gap, skeletons) = (common.last()?.1.len() >= GAP * next_size, common.len());
    if skeletons > MOST_SKELETONS || !has_gap {
        return None;
    }
    let (mut alternatives, mut examples, mut misfits) = (Vec::new(), Vec::new(), texts.len());
    for (skeleton, members) in common {
        let form_at = |at: usize| {
            Form::of(
                skeleton[at],
                &members.iter().map(|(_, runs)| runs[at].text).collect_vec(),
            )
        };
        let forms = (0..skeleton.len()).map(form_at).collect_vec();
        // A fixed word such as `unknown` beside a real shape stands in for a value.
        let is_one_text = forms.iter().all(|form| matches!(form, Form::Literal(_)));
        if is_one_text && !alternatives.is_empty() && members.len() * 20 <= texts.len() {
            continue;
        }
        // Where texts differ in how many words they have, the next may have more.
        if !is_code(&forms) || (skeletons > 1 && forms.iter().any(Form::is_word)) {
            return None;
        }
        let fits = |runs: &[Run]| {
            forms
                .iter()
                .zip(runs)
                .all(|(form, run)| form.admits(run.text))
        };
        let fitting = members.iter().filter(|(_, runs)| fits(runs)).collect_vec();
        misfits -= fitting.len();
        examples.push(fitting.first()?.0);
        alternatives.push(forms.iter().map(Form::pattern).join(""));
    }
    let pattern = match &alternatives[..] {
        [only] => format!("^{only}$"),
        several => format!("^({})$", several.join("|")),
    };
    Some(Shape {
        pattern,
        misfits,
        examples,
    })
}

/// Words and names have no shape: the next may have a hyphen or an accent.
fn is_code(forms: &[Form]) -> bool {
    let is_fixed = |form: &Form| !matches!(form, Form::Free { length: None, .. });
    let is_no_prose = |form: &Form| match form {
        Form::Literal(text) => !text.contains(|c: char| c.is_alphabetic() || " '-.,".contains(c)),
        Form::Free { classes, .. } => classes.contains(&Class::Digit),
    };
    !forms.is_empty() && (forms.iter().all(is_fixed) || forms.iter().any(is_no_prose))
}

fn class_of(c: char) -> Class {
    match c {
        '0'..='9' => Class::Digit,
        'A'..='Z' => Class::Capital,
        'a'..='z' => Class::Small,
        _ if c.is_alphabetic() => Class::OtherLetter,
        _ => Class::Mark(c),
    }
}

/// `None` for a text that has too many, or that a script cannot spell on a line.
fn runs(text: &str, grain: Grain) -> Option<Vec<Run<'_>>> {
    let (mut runs, mut start) = (Vec::<Run>::new(), 0);
    for (at, c) in text.char_indices() {
        let class = match (class_of(c), grain) {
            (Class::Mark(mark), _) if mark.is_control() => return None,
            (mark @ Class::Mark(_), _) => mark,
            (class, Grain::Fine) => class,
            (_, Grain::Coarse) => Class::Word,
        };
        let continues = |last: &&mut Run| last.class == class && !matches!(class, Class::Mark(_));
        let end = at + c.len_utf8();
        if let Some(last) = runs.last_mut().filter(continues) {
            last.text = &text[start..end];
        } else if runs.len() == MOST_RUNS {
            return None;
        } else {
            start = at;
            runs.push(Run {
                class,
                text: &text[start..end],
            });
        }
    }
    Some(runs)
}

/// What one run may be.
enum Form<'t> {
    Literal(&'t str),
    Free {
        classes: Vec<Class>,
        length: Option<usize>,
    },
}

/// Those of the `items` that are common among `total` texts, in order.
fn common<T: Ord + Hash>(items: impl Iterator<Item = T>, total: usize) -> Vec<(T, usize)> {
    let counts = items.counts().into_iter();
    counts
        .filter(|&(_, count)| is_common(count, total))
        .sorted()
        .collect()
}

impl<'t> Form<'t> {
    fn of(class: Class, texts: &[&'t str]) -> Self {
        let total = texts.len();
        let is_nearly_all = |count: usize| count * 10 >= total * 9;
        // Digits that are the same today, such as a year, will change.
        if let [(text, count)] = common(texts.iter().copied(), total)[..]
            && is_nearly_all(count)
            && !text.contains(|c: char| c.is_ascii_digit())
        {
            return Self::Literal(text);
        }
        let classes = match class {
            Class::Word => {
                let in_each = texts
                    .iter()
                    .flat_map(|text| text.chars().map(class_of).unique());
                common(in_each, total)
                    .into_iter()
                    .map(|(class, _)| class)
                    .collect()
            }
            _ => vec![class],
        };
        let length = match common(texts.iter().map(|text| text.chars().count()), total)[..] {
            [(length, count)] if is_nearly_all(count) && !counts_up(texts, length) => Some(length),
            _ => None,
        };
        Self::Free { classes, length }
    }

    fn is_word(&self) -> bool {
        matches!(self, Self::Free { classes, length: None } if !classes.contains(&Class::Digit))
    }

    fn admits(&self, text: &str) -> bool {
        match self {
            Self::Literal(literal) => text == *literal,
            Self::Free { classes, length } => {
                text.chars().all(|c| classes.contains(&class_of(c)))
                    && length.is_none_or(|length| text.chars().count() == length)
            }
        }
    }

    fn pattern(&self) -> String {
        let escaped = |c: char| match r"\.+*?()|[]{}^$".contains(c) {
            true => format!("\\{c}"),
            false => c.to_string(),
        };
        let range = |class: &Class| match class {
            Class::Digit => "0-9",
            Class::Capital => "A-Z",
            Class::Small => "a-z",
            _ => r"\p{Alphabetic}",
        };
        match self {
            Self::Literal(text) => text.chars().map(escaped).collect(),
            Self::Free { classes, length } => {
                let repeat = match length {
                    None => "+".into(),
                    Some(1) => String::new(),
                    Some(length) => format!("{{{length}}}"),
                };
                format!("[{}]{repeat}", classes.iter().map(range).join(""))
            }
        }
    }
}

/// Whether these are numbers without leading zeros, of which a few are shorter just because they are small.
fn counts_up(texts: &[&str], usual_length: usize) -> bool {
    let is_plain_number = |text: &&str| {
        text.bytes().all(|byte| byte.is_ascii_digit())
            && (text.len() == 1 || !text.starts_with('0'))
    };
    let one_shorter = texts.iter().filter(|text| text.len() + 1 == usual_length);
    let has_room_below = texts
        .iter()
        .any(|text| text.len() == usual_length && text.starts_with('1'));
    texts.iter().all(is_plain_number) && has_room_below && one_shorter.count() * 50 >= texts.len()
}
