//! What an answer rests on, where a check of a real graph could see things otherwise.

use itertools::Itertools;

use super::effort::EFFORTS;
use super::logic::{Compiled, RuleId};
use super::theory::Theory;
use crate::common::name;
use crate::common::wording::some_names;
use crate::rule::{Arithmetic, Expr, Kind};

const ONE_LABEL: &str = "this assumes that an element has one label, though a check reads several; `--multi-label` asks without that";
const EXACT_SUMS: &str =
    "this assumes exact arithmetic; a check of floats may differ in the last digit";
const EQUAL_QUOTIENTS: &str = "this assumes that equal numbers have equal quotients; in a check `3 / 2` is 1, and `3.0 / 2` is 1.5";

/// For a proof that uses the `rules`. `is_proved` says whether it goes through in another form of their theory, `core`.
pub(super) fn on_proof(
    core: &Theory,
    rules: &[&Compiled],
    is_proved: impl Fn(&Theory) -> bool,
) -> Vec<String> {
    let labels = rules.iter().flat_map(|rule| rule.rule.labels());
    let may_rest_on_labels = !core.context.multi_label && labels.unique().count() > 1;
    let mut notes = Vec::new();
    // Not with the last effort: that may take all the time there is, and the answer is known.
    let efforts = &EFFORTS[..EFFORTS.len() - 1];
    if may_rest_on_labels && !is_proved(&core.with_several_labels().with_efforts(efforts)) {
        notes.push(ONE_LABEL.into());
    }
    notes.extend(on_arithmetic(rules.iter().copied()));
    notes
}

/// For proofs that use the `rules`.
pub(super) fn on_arithmetic<'a>(rules: impl Iterator<Item = &'a Compiled>) -> Vec<String> {
    let (mut has_sums, mut has_quotients) = (false, false);
    for rule in rules {
        has_sums |= rule.has_sums;
        has_quotients |=
            !rule.functions.is_empty() && rule.rule.expressions().any(may_divide_integers);
    }
    let notes = [(has_sums, EXACT_SUMS), (has_quotients, EQUAL_QUOTIENTS)].into_iter();
    notes
        .filter(|(applies, _)| *applies)
        .map(|(_, note)| note.into())
        .collect()
}

fn may_divide_integers(expr: &Expr) -> bool {
    let is_fraction =
        |operand: &Expr| matches!(&operand.kind, Kind::Number(digits) if digits.contains('.'));
    matches!(&expr.kind, Kind::Arithmetic(Arithmetic::Divide, a, b) if !is_fraction(a) && !is_fraction(b))
}

/// For a model or a counterexample. A proof holds whether or not two names are one, but a graph may not.
pub(super) fn on_model(theory: &Theory) -> Vec<String> {
    let vocabulary = theory.context.vocabulary;
    let groups = [&vocabulary.labels, &vocabulary.properties]
        .into_iter()
        .flat_map(|names| name::twin_groups(names.iter().map(String::as_str)));
    let note = |group: Vec<&str>| {
        format!(
            "this assumes that {} are different names; a check takes them for one unless the graph has each",
            some_names(&group)
        )
    };
    groups.map(note).collect()
}

pub(super) fn on_unfired_rules(theory: &Theory, unfired: &[RuleId]) -> Option<String> {
    let names = unfired.iter().map(|&id| theory.rule(id).rule.name());
    let names = names.collect_vec();
    (!names.is_empty()).then(|| {
        format!(
            "nothing in this model meets the WHERE of {}; `--witness conditions` asks for that too",
            some_names(&names)
        )
    })
}
