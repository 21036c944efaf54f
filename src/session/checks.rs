//! The table functions that run a check.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int64Array, ListBuilder, StringArray, StringBuilder};
use datafusion::arrow::datatypes::DataType::{self, Int64, Utf8};
use datafusion::catalog::TableProvider;
use datafusion::common::exec_datafusion_err;
use datafusion::execution::SessionState;
use futures::{FutureExt, StreamExt, TryFutureExt};
use itertools::Itertools;

use super::Catalog;
use super::results::{deferred, streamed};
use crate::check::{self, CheckOptions, Report, RuleReport, StructureMode, Suspect};
use crate::common::diagnostic::Result;

/// A table with the `columns` that `make` gets from a check of all rules.
fn of_report(
    (catalog, state, graph): (&Catalog, &SessionState, &str),
    wants_all_suspects: bool,
    columns: &[(&str, DataType)],
    make: fn(&Report) -> Result<Vec<ArrayRef>>,
) -> Result<Arc<dyn TableProvider>> {
    let (state, graph, rules) = (state.clone(), catalog.graph(graph)?, catalog.rules(&[])?);
    deferred(columns, move || {
        let (state, graph, rules) = (state.clone(), Arc::clone(&graph), rules.clone());
        async move {
            let mut options = CheckOptions::default()
                .samples(0)
                .structure(StructureMode::Off);
            options.wants_all_suspects = wants_all_suspects;
            make(&check::check(&state, &graph, &rules, &options).await?)
        }
        .boxed()
    })
}

pub(super) fn texts<T>(rows: &[T], value: fn(&T) -> Option<String>) -> ArrayRef {
    Arc::new(rows.iter().map(value).collect::<StringArray>())
}

pub(super) fn numbers(values: impl Iterator<Item = u64>) -> Result<ArrayRef> {
    let numbers: Vec<i64> = values
        .map(i64::try_from)
        .try_collect()
        .map_err(|_| exec_datafusion_err!("a count exceeds BIGINT"))?;
    Ok(Arc::new(Int64Array::from(numbers)))
}

pub(super) fn check_graph(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let columns = [
        ("rule", Utf8),
        ("class", Utf8),
        ("severity", Utf8),
        ("matches", Int64),
        ("violations", Int64),
        ("status", Utf8),
    ];
    of_report((catalog, state, names[0]), false, &columns, |report| {
        let rules: &[RuleReport] = &report.rules;
        Ok(vec![
            texts(rules, |rule| Some(rule.name.clone())),
            texts(rules, |rule| Some(rule.class.to_string())),
            texts(rules, |rule| Some(rule.severity.to_string())),
            numbers(rules.iter().map(|rule| rule.matches))?,
            numbers(rules.iter().map(|rule| rule.violations))?,
            texts(rules, |rule| Some(rule.status.to_string())),
        ])
    })
}

pub(super) fn suspects(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let columns = [
        ("rank", Int64),
        ("table_name", Utf8),
        ("key", Utf8),
        ("name", Utf8),
        ("explains", Int64),
        ("violations", Int64),
        ("rules", DataType::new_list(Utf8, true)),
    ];
    of_report((catalog, state, names[0]), true, &columns, |report| {
        let suspects: &[Suspect] = &report.suspects;
        let mut rules = ListBuilder::new(StringBuilder::new());
        for suspect in suspects {
            rules.append_value(suspect.rules.iter().map(Some));
        }
        Ok(vec![
            numbers(1..=suspects.len() as u64)?,
            texts(suspects, |suspect| Some(suspect.element.table.clone())),
            texts(suspects, |suspect| Some(suspect.element.key.clone())),
            texts(suspects, |suspect| suspect.name.clone()),
            numbers(suspects.iter().map(|suspect| suspect.explains))?,
            numbers(suspects.iter().map(|suspect| suspect.violations))?,
            Arc::new(rules.finish()),
        ])
    })
}

pub(super) fn structure_faults(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let (state, graph) = (state.clone(), catalog.graph(names[0])?);
    streamed(Arc::clone(&check::FAULTS_SCHEMA), move || {
        let (state, graph) = (state.clone(), Arc::clone(&graph));
        let batches = async move { check::structure_faults(&state, &graph).await };
        batches.try_flatten_stream().boxed()
    })
}
