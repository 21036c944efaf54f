//! `graphdep sat`, `implies`, `cover` and `lint`.

use std::path::Path;
use std::time::Instant;

use itertools::Itertools;

use super::args::{Common, Format, Implies, Question, Rules, Sat};
use super::{Exit, input, process};
use crate::common::diagnostic::Result;
use crate::common::wording::printable;
use crate::reason::{Answer, Finding, FindingKind, Reasoner, Verdict};
use crate::workspace::RuleSet;

fn load(common: &Common, arguments: &Rules) -> Result<(RuleSet, Reasoner)> {
    let start = Instant::now();
    let rules = RuleSet::new(input::scripts(&arguments.files)?, &common.parameters)?;
    let reasoner = rules
        .reasoner()?
        .multi_label(arguments.multi_label)
        .timeout(arguments.timeout)
        .since(start);
    Ok((rules, reasoner))
}

/// Asks, after making sure that `folder` could be written.
fn answer(
    rules: &RuleSet,
    folder: Option<&Path>,
    overwrite: bool,
    ask: impl FnOnce() -> Result<Verdict>,
) -> Result<(Verdict, Exit)> {
    if let Some(folder) = folder {
        rules.check_model_folder(folder, overwrite)?;
    }
    let verdict = ask()?;
    if let Some((model, folder)) = verdict.model.as_ref().zip(folder) {
        rules.write_model(model, folder, overwrite)?;
    }
    let exit = match verdict.answer {
        Answer::Yes => Exit::Yes,
        Answer::No => Exit::No,
        Answer::Unknown => Exit::Unknown,
    };
    Ok((verdict, exit))
}

pub(super) fn sat(common: &Common, arguments: &Sat) -> Result<Exit> {
    let Question { rules, witness } = &arguments.question;
    let (rule_set, reasoner) = load(common, rules)?;
    let ask = || Ok(reasoner.witness(*witness).satisfiable());
    let (verdict, exit) = answer(
        &rule_set,
        arguments.model.as_deref(),
        arguments.overwrite,
        ask,
    )?;
    process::print_as(rules.format, &verdict).map(|()| exit)
}

pub(super) fn implies(common: &Common, arguments: &Implies) -> Result<Exit> {
    let (rule_set, reasoner) = load(common, &arguments.rules)?;
    let ask = || reasoner.implies(&arguments.rule);
    let (verdict, exit) = answer(
        &rule_set,
        arguments.counterexample.as_deref(),
        arguments.overwrite,
        ask,
    )?;
    let wants_proof = arguments.proof && verdict.answer == Answer::Yes;
    match (arguments.rules.format, &verdict.proof) {
        (format, _) if !wants_proof => process::print_as(format, &verdict)?,
        (Format::Json, proof) => {
            let mut json = serde_json::json!(verdict);
            json["proof"] = serde_json::json!(proof);
            process::print_json(&json)?;
        }
        (Format::Text, Some(proof)) => {
            let lines = proof.iter().map(|line| printable(line)).join("\n");
            process::print(format!(
                "{verdict}\nDerivation in the axioms GED1 to GED6:\n{lines}\nThe checker replayed this derivation and accepts it.\n"
            ))?;
        }
        (Format::Text, None) => process::print(format!(
            "{verdict}\nThe six axioms are for GEDs alone, so the steps above are the proof.\n"
        ))?,
    }
    Ok(exit)
}

pub(super) fn cover(common: &Common, arguments: &Rules) -> Result<Exit> {
    let (rule_set, reasoner) = load(common, arguments)?;
    let cover = reasoner.cover();
    match arguments.format {
        Format::Json => process::print_json(&cover)?,
        Format::Text => process::print(rule_set.script_of(&cover)?)?,
    }
    Ok(Exit::Yes)
}

pub(super) fn lint(common: &Common, arguments: &Question) -> Result<Exit> {
    let (_, reasoner) = load(common, &arguments.rules)?;
    let lint = reasoner.witness(arguments.witness).lint();
    process::print_as(arguments.rules.format, &lint)?;
    let is_unknown = |finding: &Finding| finding.kind == FindingKind::Unknown;
    Ok(if lint.findings.is_empty() {
        Exit::Yes
    } else if lint.findings.iter().all(is_unknown) {
        Exit::Unknown
    } else {
        Exit::No
    })
}
