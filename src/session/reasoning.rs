//! The table functions that reason about the session's rules.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{ArrayRef, BooleanArray, ListBuilder, StringArray, StringBuilder};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::exec_datafusion_err;
use datafusion::execution::SessionState;
use futures::FutureExt;

use super::Catalog;
use super::results::deferred;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::monitor::Monitor;
use crate::common::settings;
use crate::reason::{Reasoner, Verdict, Witness};

pub(super) fn satisfiable(
    catalog: &Catalog,
    state: &SessionState,
    _: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    verdict(catalog, state, |reasoner| Ok(reasoner.satisfiable()))
}

pub(super) fn implies(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let rule = catalog.rule(names[0])?;
    verdict(catalog, state, move |reasoner| {
        reasoner.implies(rule.name())
    })
}

pub(super) fn rule_cover(
    catalog: &Catalog,
    state: &SessionState,
    _: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let rules = catalog.rules(&[])?;
    let columns = [
        ("rule", DataType::Utf8),
        ("kept", DataType::Boolean),
        ("implied_by", DataType::new_list(DataType::Utf8, true)),
    ];
    reasoned(catalog, state, &columns, move |reasoner| {
        let dropped = reasoner.cover().dropped.into_iter();
        let implied_by: HashMap<String, Vec<String>> =
            dropped.map(|rule| (rule.name, rule.implied_by)).collect();
        let names = || rules.iter().map(|rule| rule.name());
        let kept: BooleanArray = names()
            .map(|name| Some(!implied_by.contains_key(name)))
            .collect();
        Ok(vec![
            Arc::new(StringArray::from_iter_values(names())),
            Arc::new(kept),
            name_lists(names().map(|name| implied_by.get(name))),
        ])
    })
}

/// A table of one row: the answer to `ask`.
fn verdict(
    catalog: &Catalog,
    state: &SessionState,
    ask: impl Fn(&Reasoner) -> Result<Verdict> + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let columns = [
        ("answer", DataType::Utf8),
        ("rules", DataType::new_list(DataType::Utf8, true)),
        ("reason", DataType::Utf8),
    ];
    reasoned(catalog, state, &columns, move |reasoner| {
        let verdict = ask(reasoner)?;
        let reason = [vec![verdict.reason], verdict.notes].concat().join("; ");
        Ok(vec![
            Arc::new(StringArray::from(vec![verdict.answer.to_string()])),
            name_lists([Some(&verdict.rules)]),
            Arc::new(StringArray::from(vec![reason])),
        ])
    })
}

fn reasoner(catalog: &Catalog, state: &SessionState) -> Result<Reasoner> {
    let options = settings::of(state);
    let witness = match options.witness.to_lowercase().as_str() {
        "patterns" => Witness::Patterns,
        "all-patterns" => Witness::AllPatterns,
        "conditions" => Witness::Conditions,
        other => {
            return Diagnostic::new(format!("`graphdep.witness` is `{other}`"))
                .hint("set it to patterns, all-patterns or conditions")
                .err();
        }
    };
    let timeout = Duration::try_from_secs_f64(options.timeout)
        .map_err(|cause| Diagnostic::new(format!("`graphdep.timeout`: {cause}")))?;
    Ok(Reasoner::new(catalog.rules(&[])?)
        .in_session(state.clone())
        .witness(witness)
        .multi_label(options.multi_label)
        .timeout(timeout))
}

/// A table that reasoning fills, off the threads that run queries. The reasoning stops when its query does.
fn reasoned(
    catalog: &Catalog,
    state: &SessionState,
    columns: &[(&str, DataType)],
    compute: impl Fn(&Reasoner) -> Result<Vec<ArrayRef>> + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let (reasoner, compute) = (reasoner(catalog, state)?, Arc::new(compute));
    let of_session = Monitor::of(state);
    deferred(columns, move || {
        let (of_session, of_query) = (of_session.clone(), Monitor::default());
        let (reasoner, compute) = (reasoner.clone().monitor(&of_query), Arc::clone(&compute));
        let reasoning = async move {
            let _stop_with_the_query = of_query.cancel_on_drop();
            tokio::task::spawn_blocking(move || compute(&reasoner))
                .await
                .map_err(|cause| exec_datafusion_err!("{cause}"))?
        };
        async move { of_session.watch(reasoning).await }.boxed()
    })
}

fn name_lists<'a>(lists: impl IntoIterator<Item = Option<&'a Vec<String>>>) -> ArrayRef {
    let mut builder = ListBuilder::new(StringBuilder::new());
    builder.extend(lists.into_iter().map(|list| Some(list?.iter().map(Some))));
    Arc::new(builder.finish())
}
