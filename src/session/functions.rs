//! The table functions.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{
    ArrayRef, BooleanArray, Int64Array, ListBuilder, StringArray, StringBuilder,
};
use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::exec_datafusion_err;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use futures::FutureExt;

use super::results::deferred;
use super::{Catalog, rows};
use crate::check::{self, CheckOptions, RuleReport, StructureMode};
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::common::settings;
use crate::plan::{Request, Rows};
use crate::reason::{Reasoner, Verdict, Witness};
use crate::syntax;

type Body = fn(&Catalog, &SessionState, &[&str]) -> Result<Arc<dyn TableProvider>>;

pub(super) fn all(
    catalog: &Arc<Catalog>,
) -> impl Iterator<Item = (&'static str, Arc<dyn TableFunctionImpl>)> {
    let table: [(_, &[_], Body); 7] = [
        ("violations", &["graph", "rule"], |catalog, state, names| {
            rule_rows(catalog, state, names, Rows::Violations)
        }),
        ("matches", &["graph", "rule"], |catalog, state, names| {
            rule_rows(catalog, state, names, Rows::Matches)
        }),
        (
            "graph_table",
            &["graph", "MATCH ... COLUMNS (...)"],
            graph_table,
        ),
        ("check_graph", &["graph"], check_graph),
        ("satisfiable", &[], |catalog, state, _| {
            verdict(reasoner(catalog, state)?, |reasoner| {
                Ok(reasoner.satisfiable())
            })
        }),
        ("implies", &["rule"], |catalog, state, names| {
            let rule = catalog.rule(names[0])?;
            verdict(reasoner(catalog, state)?, move |reasoner| {
                reasoner.implies(rule.name())
            })
        }),
        ("rule_cover", &[], rule_cover),
    ];
    table.into_iter().map(|(name, parameters, body)| {
        (
            name,
            Arc::new(Function {
                name,
                parameters,
                body,
                catalog: Arc::clone(catalog),
            }) as _,
        )
    })
}

#[derive(Debug)]
struct Function {
    name: &'static str,
    parameters: &'static [&'static str],
    body: Body,
    catalog: Arc<Catalog>,
}

impl TableFunctionImpl for Function {
    fn call_with_args(&self, call: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        fn text(argument: &Expr) -> Option<&str> {
            argument.as_literal()?.try_as_str()?
        }
        let arguments: Option<Vec<&str>> = call.exprs().iter().map(text).collect();
        let Some(arguments) =
            arguments.filter(|arguments| arguments.len() == self.parameters.len())
        else {
            let usage: Vec<String> = self
                .parameters
                .iter()
                .map(|parameter| format!("'{parameter}'"))
                .collect();
            let error = Diagnostic::new(format!(
                "`{}` takes {} constant text(s)",
                self.name,
                usage.len()
            ));
            return error
                .hint(format!("write `{}({})`", self.name, usage.join(", ")))
                .err();
        };
        let state = call.session().as_any().downcast_ref::<SessionState>();
        (self.body)(
            &self.catalog,
            state.ok_or_else(|| exec_datafusion_err!("`{}` needs a SessionState", self.name))?,
            &arguments,
        )
    }
}

fn rule_rows(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
    rows: Rows,
) -> Result<Arc<dyn TableProvider>> {
    rows::table(
        state,
        &catalog.graph(names[0])?,
        Request::Rule(catalog.rule(names[1])?, rows),
    )
}

fn graph_table(
    catalog: &Catalog,
    state: &SessionState,
    arguments: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let query = syntax::parse_pattern_query(&Source::new("<graph_table>", arguments[1]))?;
    rows::table(
        state,
        &catalog.graph(arguments[0])?,
        Request::Pattern(Arc::new(query)),
    )
}

fn check_graph(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    use DataType::{Int64, Utf8};
    let (session, graph, rules) = (state.clone(), catalog.graph(names[0])?, catalog.rules(&[])?);
    let columns = [
        ("rule", Utf8),
        ("class", Utf8),
        ("severity", Utf8),
        ("matches", Int64),
        ("violations", Int64),
        ("status", Utf8),
    ];
    deferred(&columns, move || {
        let (state, graph, rules) = (session.clone(), Arc::clone(&graph), rules.clone());
        async move {
            let options = CheckOptions::default()
                .samples(0)
                .structure(StructureMode::Off);
            let rules = check::check(&state, &graph, &rules, &options, &|_, _, _| {})
                .await?
                .rules;
            let text = |value: fn(&RuleReport) -> String| {
                Arc::new(StringArray::from_iter_values(rules.iter().map(value))) as ArrayRef
            };
            let number = |value: fn(&RuleReport) -> u64| {
                let values = rules.iter().map(|rule| {
                    i64::try_from(value(rule))
                        .map_err(|_| exec_datafusion_err!("a count exceeds BIGINT"))
                });
                Ok::<ArrayRef, datafusion::error::DataFusionError>(Arc::new(Int64Array::from(
                    values.collect::<Result<Vec<_>>>()?,
                )))
            };
            Ok(vec![
                text(|rule| rule.name.clone()),
                text(|rule| rule.class.to_string()),
                text(|rule| rule.severity.to_string()),
                number(|rule| rule.matches)?,
                number(|rule| rule.violations)?,
                text(|rule| rule.status.to_string()),
            ])
        }
        .boxed()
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

/// A table that reasoning fills, off the threads that run queries.
fn reasoned(
    columns: &[(&str, DataType)],
    compute: impl Fn() -> Result<Vec<ArrayRef>> + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let compute = Arc::new(compute);
    deferred(columns, move || {
        let compute = Arc::clone(&compute);
        async {
            tokio::task::spawn_blocking(move || compute())
                .await
                .map_err(|cause| exec_datafusion_err!("{cause}"))?
        }
        .boxed()
    })
}

fn name_lists<'a>(lists: impl IntoIterator<Item = Option<&'a Vec<String>>>) -> ArrayRef {
    let mut builder = ListBuilder::new(StringBuilder::new());
    builder.extend(lists.into_iter().map(|list| Some(list?.iter().map(Some))));
    Arc::new(builder.finish())
}

fn verdict(
    reasoner: Reasoner,
    ask: impl Fn(&Reasoner) -> Result<Verdict> + Send + Sync + 'static,
) -> Result<Arc<dyn TableProvider>> {
    let names = DataType::new_list(DataType::Utf8, true);
    reasoned(
        &[
            ("answer", DataType::Utf8),
            ("rules", names),
            ("reason", DataType::Utf8),
        ],
        move || {
            let (verdict, text) = (ask(&reasoner)?, |text: String| {
                Arc::new(StringArray::from(vec![text])) as ArrayRef
            });
            Ok(vec![
                text(verdict.answer.to_string()),
                name_lists([Some(&verdict.rules)]),
                text(verdict.reason),
            ])
        },
    )
}

fn rule_cover(
    catalog: &Catalog,
    state: &SessionState,
    _: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let (reasoner, rules, names) = (
        reasoner(catalog, state)?,
        catalog.rules(&[])?,
        DataType::new_list(DataType::Utf8, true),
    );
    reasoned(
        &[
            ("rule", DataType::Utf8),
            ("kept", DataType::Boolean),
            ("implied_by", names),
        ],
        move || {
            let dropped: HashMap<String, Vec<String>> = reasoner
                .cover()
                .dropped
                .into_iter()
                .map(|rule| (rule.name, rule.implied_by))
                .collect();
            let names = || rules.iter().map(|rule| rule.name());
            let kept: BooleanArray = names()
                .map(|name| Some(!dropped.contains_key(name)))
                .collect();
            Ok(vec![
                Arc::new(StringArray::from_iter_values(names())),
                Arc::new(kept),
                name_lists(names().map(|name| dropped.get(name))),
            ])
        },
    )
}
