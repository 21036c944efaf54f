//! Satisfiability, implication, cover and lint.

mod advice;
mod commands;
mod examples;
mod hardness;
mod many;
mod mined;
mod random;

use datafusion::prelude::SessionContext;
use datafusion_graphdep::{Answer, CheckOptions, GraphDepExt, Reasoner, Verdict, parse_rules};
use itertools::Itertools;

/// Rules `r0`, `r1`, ... from what follows `MATCH`.
fn script(rules: &[impl std::fmt::Display]) -> String {
    rules
        .iter()
        .enumerate()
        .map(|(at, rule)| {
            format!(
                "CREATE RULE r{at} AS MATCH {};\n",
                rule.to_string().trim_start_matches("MATCH ")
            )
        })
        .join("")
}

fn reasoner(script: &str) -> Reasoner {
    Reasoner::new(parse_rules(script).unwrap_or_else(|error| panic!("{error}")))
}

/// Has DataFusion check the verdict's graph, if it has one: it must violate `goal`, and no other rule.
async fn validate(script: &str, verdict: &Verdict, goal: Option<&str>) {
    assert_eq!(
        verdict.model.is_some(),
        verdict.answer
            == if goal.is_some() {
                Answer::No
            } else {
                Answer::Yes
            },
        "{script}{verdict}"
    );
    let Some(model) = &verdict.model else { return };
    let (folder, ctx) = (tempfile::tempdir().unwrap(), SessionContext::new());
    model.write(folder.path()).unwrap();
    ctx.graphdep_script(folder.path().join("graph.sql"))
        .await
        .unwrap();
    ctx.graphdep_sql(&format!("SET graphdep.schemaless = true; {script}"))
        .await
        .unwrap();
    let report = ctx
        .check_graph("model", CheckOptions::default())
        .await
        .unwrap_or_else(|error| panic!("{script}{verdict}{error}"));
    let violated = report
        .rules
        .iter()
        .filter(|rule| rule.violations > 0)
        .map(|rule| rule.name.as_str())
        .collect_vec();
    assert_eq!(
        (violated, report.structure.len()),
        (Vec::from_iter(goal), 0),
        "{script}{verdict}{report}"
    );
}
