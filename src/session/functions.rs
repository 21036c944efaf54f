//! The table functions.

use std::sync::Arc;

use datafusion::catalog::{TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::exec_datafusion_err;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use itertools::Itertools;

use super::{Catalog, checks, discovery, reasoning, rows};
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::plan::{Request, Rows};
use crate::syntax;

/// It gets one text for each parameter.
type Body = fn(&Catalog, &SessionState, &[&str]) -> Result<Arc<dyn TableProvider>>;

/// The name, the parameters and the body of each.
const FUNCTIONS: [(&str, &[&str], Body); 10] = [
    ("violations", &["graph", "rule"], violations),
    ("matches", &["graph", "rule"], matches),
    (
        "graph_table",
        &["graph", "MATCH ... COLUMNS (...)"],
        graph_table,
    ),
    ("check_graph", &["graph"], checks::check_graph),
    ("structure_faults", &["graph"], checks::structure_faults),
    ("suspects", &["graph"], checks::suspects),
    ("discover", &["graph"], discovery::discover),
    ("satisfiable", &[], reasoning::satisfiable),
    ("implies", &["rule"], reasoning::implies),
    ("rule_cover", &[], reasoning::rule_cover),
];

pub(crate) fn function_names() -> impl Iterator<Item = &'static str> {
    FUNCTIONS.into_iter().map(|(name, ..)| name)
}

pub(super) fn all(
    catalog: &Arc<Catalog>,
) -> impl Iterator<Item = (&'static str, Arc<dyn TableFunctionImpl>)> {
    FUNCTIONS.into_iter().map(|(name, parameters, body)| {
        let function: Arc<dyn TableFunctionImpl> = Arc::new(Function {
            name,
            parameters,
            body,
            catalog: Arc::clone(catalog),
        });
        (name, function)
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
        let Some(arguments) = arguments.filter(|given| given.len() == self.parameters.len()) else {
            return self.usage().err();
        };
        let Some(state) = call.session().as_any().downcast_ref::<SessionState>() else {
            return Err(exec_datafusion_err!("`{}` needs a SessionState", self.name));
        };
        (self.body)(&self.catalog, state, &arguments)
    }
}

impl Function {
    fn usage(&self) -> Diagnostic {
        let (name, count) = (self.name, self.parameters.len());
        let mut parameters = self
            .parameters
            .iter()
            .map(|parameter| format!("'{parameter}'"));
        Diagnostic::new(format!("`{name}` takes {count} constant text(s)"))
            .hint(format!("write `{name}({})`", parameters.join(", ")))
    }
}

fn violations(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let graph = catalog.graph(names[0])?;
    let rule = catalog.rule(names[1])?;
    rows::table(
        state,
        &catalog.offers,
        &graph,
        Request::Rule(rule, Rows::Violations),
    )
}

fn matches(
    catalog: &Catalog,
    state: &SessionState,
    names: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let graph = catalog.graph(names[0])?;
    let rule = catalog.rule(names[1])?;
    rows::table(
        state,
        &catalog.offers,
        &graph,
        Request::Rule(rule, Rows::Matches),
    )
}

fn graph_table(
    catalog: &Catalog,
    state: &SessionState,
    arguments: &[&str],
) -> Result<Arc<dyn TableProvider>> {
    let query = syntax::parse_pattern_query(&Source::new("<graph_table>", arguments[1]))?;
    let graph = catalog.graph(arguments[0])?;
    rows::table(
        state,
        &catalog.offers,
        &graph,
        Request::Pattern(Arc::new(query)),
    )
}
