//! `graphdep sat`, `implies`, `cover` and `lint`.

use std::collections::HashSet;
use std::path::Path;
use std::time::Instant;

use itertools::Itertools;

use super::args::{Common, Format, Implies, Question, Rules, Sat};
use super::{Exit, process, workspace};
use crate::common::diagnostic::Result;
use crate::common::wording::printable;
use crate::io::Staging;
use crate::reason::{Answer, Finding, FindingKind, Reasoner, Verdict};
use crate::session::{Catalog, Script};

struct Loaded {
    scripts: Vec<Script>,
    catalog: Catalog,
    reasoner: Reasoner,
}

/// Only the statements about rules are run.
fn load(common: &Common, arguments: &Rules) -> Result<Loaded> {
    let start = Instant::now();
    let catalog = Catalog::default();
    let scripts = workspace::scripts(&arguments.files)?;
    for script in &scripts {
        script.define_rules(&catalog)?;
    }
    let (rules, parameters) = (catalog.rules(&[])?, common.parameters());
    for rule in &rules {
        for name in rule.parameters() {
            parameters.require(name, &rule.variables.source)?;
        }
    }
    let reasoner = Reasoner::new(rules)
        .with_parameters(parameters)
        .multi_label(arguments.multi_label)
        .timeout(arguments.timeout)
        .since(start);
    Ok(Loaded {
        scripts,
        catalog,
        reasoner,
    })
}

/// Asks, after making sure that `folder` could be written.
fn answer(
    rules: &Rules,
    folder: Option<&Path>,
    overwrite: bool,
    ask: impl FnOnce() -> Result<Verdict>,
) -> Result<(Verdict, Exit)> {
    if let Some(folder) = folder {
        workspace::refuse_to_replace(folder, &rules.files)?;
        Staging::check_vacant(folder, overwrite)?;
    }
    let verdict = ask()?;
    if let Some((model, folder)) = verdict.model.as_ref().zip(folder) {
        model.write_over(folder, overwrite)?;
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
    let ask = || {
        Ok(load(common, rules)?
            .reasoner
            .witness(*witness)
            .satisfiable())
    };
    let (verdict, exit) = answer(rules, arguments.model.as_deref(), arguments.overwrite, ask)?;
    process::print_as(rules.format, &verdict).map(|()| exit)
}

pub(super) fn implies(common: &Common, arguments: &Implies) -> Result<Exit> {
    let ask = || {
        load(common, &arguments.rules)?
            .reasoner
            .implies(&arguments.rule)
    };
    let (verdict, exit) = answer(
        &arguments.rules,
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
    let Loaded {
        scripts,
        catalog,
        reasoner,
    } = load(common, arguments)?;
    let cover = reasoner.cover();
    if arguments.format == Format::Json {
        return process::print_json(&cover).map(|()| Exit::Yes);
    }
    let mut text: String =
        crate::common::secret::redact(&scripts.iter().flat_map(Script::other_statements).join(""));
    for dropped in &cover.dropped {
        let reason = if dropped.implied_by.is_empty() {
            "always true".into()
        } else {
            format!("implied by {}", dropped.implied_by.join(", "))
        };
        text += &format!(
            "-- dropped {}: {}\n",
            printable(&dropped.name),
            printable(&reason)
        );
    }
    for note in &cover.notes {
        text += &format!("-- note: {}\n", printable(note));
    }
    let undecided: HashSet<&String> = cover.undecided.iter().collect();
    for name in &cover.kept {
        let doubt = if undecided.contains(name) {
            "-- kept because it is unknown whether the others imply it\n"
        } else {
            ""
        };
        text += &format!("\n{doubt}{}\n", catalog.rule(name)?);
    }
    process::print(text.trim_start()).map(|()| Exit::Yes)
}

pub(super) fn lint(common: &Common, arguments: &Question) -> Result<Exit> {
    let reasoner = load(common, &arguments.rules)?.reasoner;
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
