//! The table function that discovers rules.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, ListBuilder, StringBuilder};
use datafusion::arrow::datatypes::DataType::{self, Float64, Int64, Utf8};
use datafusion::catalog::TableProvider;
use datafusion::execution::SessionState;
use futures::FutureExt;
use itertools::Itertools;

use super::Catalog;
use super::checks::{numbers, texts};
use super::results::deferred;
use crate::common::diagnostic::Result;
use crate::common::settings;
use crate::discover::{self, DiscoverOptions, DiscoveredRule};

pub(super) fn discover(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let (graph, known) = (catalog.graph(names[0])?, catalog.rules(&[])?);
    let options = DiscoverOptions::of(&settings::of(state));
    options.validate()?;
    let columns = [
        ("rank", Int64),
        ("rule", Utf8),
        ("kind", Utf8),
        ("label", Utf8),
        ("description", Utf8),
        ("support", Int64),
        ("exceptions", Int64),
        ("confidence", Float64),
        ("samples", DataType::new_list(Utf8, true)),
        ("sql", Utf8),
    ];
    let state = state.clone();
    deferred(&columns, move || {
        let (state, graph) = (state.clone(), Arc::clone(&graph));
        let (known, options) = (known.clone(), options.clone());
        async move {
            let found = discover::discover(&state, &graph, known, options).await?;
            for note in &found.notes {
                log::warn!("{note}");
            }
            columns_of(&found.rules)
        }
        .boxed()
    })
}

fn columns_of(rules: &[DiscoveredRule]) -> Result<Vec<ArrayRef>> {
    let mut samples = ListBuilder::new(StringBuilder::new());
    for rule in rules {
        samples.append_value(rule.samples.iter().map(Some));
    }
    let confidences = rules.iter().map(|rule| rule.confidence).collect_vec();
    Ok(vec![
        numbers(rules.iter().map(|rule| rule.rank))?,
        texts(rules, |rule| Some(rule.name.clone())),
        texts(rules, |rule| Some(rule.kind.to_string())),
        texts(rules, |rule| Some(rule.label.clone())),
        texts(rules, |rule| Some(rule.description.clone())),
        numbers(rules.iter().map(|rule| rule.support))?,
        numbers(rules.iter().map(|rule| rule.exceptions))?,
        Arc::new(Float64Array::from(confidences)),
        Arc::new(samples.finish()),
        texts(rules, |rule| Some(rule.sql.clone())),
    ])
}
