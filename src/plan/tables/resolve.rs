//! Looks up the tables and columns that a graph definition names.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableProvider;
use datafusion::common::{DFSchema, TableReference};
use datafusion::datasource::{ViewTable, provider_as_source};
use datafusion::logical_expr::{Expr, ExprSchemable, JoinType, LogicalPlan, LogicalPlanBuilder};
use datafusion::prelude::{ParquetReadOptions, SessionContext};
use datafusion::sql::sqlparser::ast;
use itertools::Itertools;

use super::labels::count_labels;
use crate::common::diagnostic::{Diagnostic, Result, Span};
use crate::common::expression::{column, substitute};
use crate::common::name::{self, Name};
use crate::graph::{
    Attribute, ElementTable, End, EndDefinition, Graph, GraphDefinition, Origin,
    PropertyDefinition, Table, TableId,
};
use crate::value::{self, Family};

/// The graph that `definition` describes in the session.
pub(crate) async fn resolve_graph(
    ctx: &SessionContext,
    definition: &GraphDefinition,
) -> Result<Graph> {
    let resolver = Resolver { ctx, definition };
    resolver.refuse_repeated_aliases()?;
    let mut graph = Graph {
        name: definition.name.text.clone(),
        ..Graph::default()
    };
    for table in &definition.vertices {
        let resolved = resolver.new_table(table).await?;
        if table.key.is_empty() || table.source.is_some() || table.destination.is_some() {
            let alias = &table.alias;
            return Diagnostic::new(format!("vertex table `{alias}` needs a key, and no ends"))
                .err();
        }
        graph.tables.push(resolved);
    }
    for table in &definition.edges {
        let mut resolved = resolver.new_table(table).await?;
        let (Some(source), Some(destination)) = (&table.source, &table.destination) else {
            let alias = &table.alias;
            return Diagnostic::new(format!(
                "edge table `{alias}` needs a source and a destination"
            ))
            .err();
        };
        let source = resolver.end(&graph, &mut resolved, source)?;
        let destination = resolver.end(&graph, &mut resolved, destination)?;
        resolved.ends = Some([source, destination]);
        graph.tables.push(resolved);
    }
    count_labels(&ctx.state(), &graph).await?;
    Ok(graph)
}

struct Resolver<'a> {
    ctx: &'a SessionContext,
    definition: &'a GraphDefinition,
}

impl Resolver<'_> {
    fn fail<T>(&self, span: Span, error: Diagnostic) -> Result<T> {
        match &self.definition.text {
            Some(text) => error.at(text, span).err(),
            None => error.err(),
        }
    }

    /// The one of the `known` names that `name` means. `what` opens the error, as in "there is no table".
    fn find(&self, what: &str, name: &Name, known: &[impl AsRef<str>]) -> Result<String> {
        name::resolve(&name.text, known.iter().map(AsRef::as_ref))
            .map(String::from)
            .or_else(|miss| self.fail(name.span, miss.diagnostic(format!("{what} `{name}`"))))
    }

    /// The session's table `name`, under a `path` of no name, a schema, or a catalog and a schema.
    async fn registered(
        &self,
        path: &[Name],
        name: &Name,
    ) -> Result<(TableReference, Arc<dyn TableProvider>)> {
        let defaults = self.ctx.state_ref().read().config_options().catalog.clone();
        let catalog_name = match path {
            [catalog, _] => self.find("there is no catalog", catalog, &self.ctx.catalog_names())?,
            _ => defaults.default_catalog,
        };
        let catalog = self.ctx.catalog(&catalog_name);
        let schemas = catalog
            .iter()
            .flat_map(|catalog| catalog.schema_names())
            .collect_vec();
        let schema_name = match path.last() {
            Some(schema) => self.find("there is no schema", schema, &schemas)?,
            None => defaults.default_schema,
        };
        let schema = catalog.and_then(|catalog| catalog.schema(&schema_name));
        let table = match schema {
            Some(schema) if schema.table_exist(&name.text) => name.text.clone(),
            _ => self.find(
                "there is no table",
                name,
                &schema
                    .iter()
                    .flat_map(|all| all.table_names())
                    .collect_vec(),
            )?,
        };
        let reference = match path.len() {
            0 => TableReference::bare(table),
            1 => TableReference::partial(schema_name, table),
            _ => TableReference::full(catalog_name, schema_name, table),
        };
        Ok((reference.clone(), self.ctx.table_provider(reference).await?))
    }

    async fn rows(&self, table: &Table) -> Result<LogicalPlan> {
        let by_alias = TableReference::bare(table.alias.text.as_str());
        let (reference, provider) = match &table.origin {
            Origin::Registered { path, name } => self.registered(path, name).await?,
            Origin::Rows(plan) => return Ok(plan.as_ref().clone()),
            Origin::Plan(plan) => (
                by_alias,
                Arc::new(ViewTable::new(plan.as_ref().clone(), None)) as _,
            ),
            Origin::Parquet(location) => {
                let url = crate::io::locate_input(self.ctx, None, location).await?;
                let file_extension = if url.ends_with('/') { ".parquet" } else { "" };
                let options = ParquetReadOptions {
                    file_extension,
                    ..Default::default()
                };
                let frame = self.ctx.read_parquet(url, options).await;
                let frame = frame.map_err(|error| {
                    Diagnostic::of(&error).within(format!("cannot read `{location}`"))
                })?;
                (by_alias, frame.into_view())
            }
        };
        LogicalPlanBuilder::scan(reference, provider_as_source(provider), None)?.build()
    }

    fn column(&self, alias: &str, schema: &DFSchema, name: &Name) -> Result<(String, DataType)> {
        let known = schema
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect_vec();
        let found = self.find(&format!("table `{alias}` has no column"), name, &known)?;
        let data_type = schema
            .field_with_unqualified_name(&found)?
            .data_type()
            .clone();
        Ok((found, data_type))
    }

    fn key(&self, alias: &str, schema: &DFSchema, names: &[Name]) -> Result<Vec<Attribute>> {
        let part = |written: &Name| {
            let (name, stored_type) = self.column(alias, schema, written)?;
            if value::normalize(column(&name), &stored_type).1.is_nested() {
                let error = Diagnostic::new(format!(
                    "column `{name}` of type {stored_type} cannot be a key"
                ));
                return self.fail(
                    written.span,
                    error.hint("a key is made of numbers, text, dates or bytes"),
                );
            }
            Ok(attribute(name, stored_type, value::normalize_key))
        };
        names.iter().map(part).collect()
    }

    fn refuse_repeated_aliases(&self) -> Result<()> {
        let tables = self
            .definition
            .vertices
            .iter()
            .chain(&self.definition.edges);
        let aliases = tables.map(|table| &table.alias);
        let Some(alias) = aliases.duplicates_by(|alias| &alias.text).next() else {
            return Ok(());
        };
        let error = Diagnostic::new(format!("the graph has two tables called `{alias}`"));
        self.fail(alias.span, error.hint("give this one an alias with `AS`"))
    }

    /// A table of the graph, as yet without ends.
    async fn new_table(&self, table: &Table) -> Result<ElementTable> {
        let rows = self.rows(table).await?;
        let (alias, schema) = (table.alias.text.clone(), rows.schema());
        let every_column = || {
            let fields = schema.fields().iter();
            fields.map(|field| {
                attribute(
                    field.name().clone(),
                    field.data_type().clone(),
                    value::normalize,
                )
            })
        };
        let identity = match &table.key[..] {
            [] => every_column()
                .filter(|column| !column.data_type.is_null())
                .collect(),
            key => self.key(&alias, schema, key)?,
        };
        let mut properties: Vec<Attribute> = if table.properties.is_none() {
            every_column().collect()
        } else {
            vec![]
        };
        for definition in table.properties.iter().flatten() {
            let property = self.property(&alias, schema, definition)?;
            if properties.iter().any(|other| other.name == property.name) {
                let error = Diagnostic::new(format!(
                    "table `{alias}` has two properties called `{}`",
                    property.name
                ));
                return self.fail(definition.span, error.hint("rename this one with `AS`"));
            }
            properties.push(property);
        }
        let label_column = table
            .label_column
            .as_ref()
            .map(|name| self.label_column(&alias, schema, name))
            .transpose()?;
        let mut labels = table
            .labels
            .iter()
            .map(|label| label.text.clone())
            .unique()
            .collect_vec();
        if labels.is_empty() && label_column.is_none() {
            labels.push(alias.clone());
        }
        Ok(ElementTable {
            alias,
            rows: Arc::new(rows),
            identity,
            keyless: table.key.is_empty(),
            labels,
            label_column,
            properties,
            ends: None,
            proved_attached: false,
            size: Arc::default(),
        })
    }

    fn label_column(&self, alias: &str, schema: &DFSchema, written: &Name) -> Result<Attribute> {
        let (name, stored_type) = self.column(alias, schema, written)?;
        let data_type = match Family::of(&stored_type) {
            Family::List(item) if *item == Family::Text => DataType::new_list(DataType::Utf8, true),
            family if family == Family::Text || stored_type.is_null() => value::TEXT,
            other => {
                let error = Diagnostic::new(format!("label column `{name}` holds {other}"));
                return self.fail(
                    written.span,
                    error.hint("a label column holds text or a list of text"),
                );
            }
        };
        Ok(Attribute {
            value: value::convert(column(&name), &stored_type, &data_type),
            name,
            data_type,
            stored_type,
        })
    }

    fn property(
        &self,
        alias: &str,
        schema: &DFSchema,
        definition: &PropertyDefinition,
    ) -> Result<Attribute> {
        // DataFusion would lower-case the names of columns, so they are resolved first, and quoted.
        let mut tree = definition.value.clone();
        let renamed = ast::visit_expressions_mut(&mut tree, |expr| {
            if let ast::Expr::Identifier(ident) = expr {
                let written = Name {
                    text: ident.value.clone(),
                    span: definition.span,
                };
                match self.column(alias, schema, &written) {
                    Ok((name, _)) => *ident = ast::Ident::with_quote('"', name),
                    Err(error) => return ControlFlow::Break(error),
                }
            }
            ControlFlow::Continue(())
        });
        if let ControlFlow::Break(error) = renamed {
            return Err(error);
        }
        let tree = ast::ExprWithAlias {
            expr: tree,
            alias: None,
        };
        let planned = self
            .ctx
            .state_ref()
            .read()
            .create_logical_expr_from_sql_expr(tree, schema);
        let typed = planned.and_then(|value| {
            let value = value::with_firm_casts(value, schema)?;
            let stored_type = value::type_of(&value, schema)?;
            // The branches of a union must show their true types from the start.
            let shown_type = value.get_type(schema)?;
            let value = value::convert(value, &shown_type, &stored_type);
            Ok((stored_type, substitute(value, |name| Some(column(name)))?))
        });
        let (stored_type, value) =
            typed.or_else(|error| self.fail(definition.span, Diagnostic::of(&error)))?;
        let name = match (&definition.name, &value) {
            (Some(name), _) => name.text.clone(),
            (None, Expr::Column(column)) => column.name.clone(),
            (None, other) => other.to_string(),
        };
        let (value, data_type) = value::normalize(value, &stored_type);
        Ok(Attribute {
            name,
            value,
            data_type,
            stored_type,
        })
    }

    fn end(
        &self,
        graph: &Graph,
        edges: &mut ElementTable,
        definition: &EndDefinition,
    ) -> Result<End> {
        let vertices = graph.tables.iter().take_while(|table| table.ends.is_none());
        let aliases = vertices.map(|table| table.alias.as_str()).collect_vec();
        let alias = self.find("there is no vertex table", &definition.vertex, &aliases)?;
        let vertex = TableId(aliases.iter().take_while(|other| **other != alias).count());
        let identity = &graph[vertex].identity;
        let stored = self.key(&edges.alias, edges.rows.schema(), &definition.key)?;
        let referenced = match &definition.referenced[..] {
            [] => identity.clone(),
            names => self.key(&alias, graph[vertex].rows.schema(), names)?,
        };
        if stored.len() != referenced.len() {
            let error = Diagnostic::new(format!(
                "{} column(s) refer to {} of `{alias}`",
                stored.len(),
                referenced.len()
            ));
            let wanted = referenced.iter().map(|part| &part.name).join(", ");
            return self.fail(
                definition.key[0].span,
                error.hint(format!("name one column for each of ({wanted})")),
            );
        }
        let mut values = Vec::new();
        for ((from, to), written) in stored.iter().zip(&referenced).zip(&definition.key) {
            if from.stored_type.is_null() || to.stored_type.is_null() {
                values.push(value::null_of(&to.data_type));
                continue;
            }
            let Some(value) = value::as_key_of(from.value.clone(), &from.data_type, &to.data_type)
            else {
                let message = format!(
                    "`{}` ({}) cannot refer to `{}` ({})",
                    from.name, from.stored_type, to.name, to.stored_type
                );
                return self.fail(
                    written.span,
                    Diagnostic::new(message).hint("cast one of them in a view"),
                );
            };
            values.push(value);
        }
        // If the end refers to the whole key, in any order, the edge row holds that key. If not, it is looked up.
        let position =
            |part: &Attribute| referenced.iter().position(|other| other.name == part.name);
        let order: Option<Vec<usize>> = identity.iter().map(position).collect();
        let (key, columns) = match order.filter(|order| order.len() == referenced.len()) {
            Some(order) => order
                .into_iter()
                .map(|at| (values[at].clone(), stored[at].name.clone()))
                .unzip(),
            None => (
                look_up_key(edges, values, &graph[vertex], &referenced)?,
                vec![],
            ),
        };
        Ok(End {
            vertex,
            stored: stored.into_iter().map(|part| part.value).collect(),
            key,
            columns,
        })
    }
}

fn attribute(
    name: String,
    stored_type: DataType,
    form: fn(Expr, &DataType) -> (Expr, DataType),
) -> Attribute {
    let (value, data_type) = form(column(&name), &stored_type);
    Attribute {
        name,
        value,
        data_type,
        stored_type,
    }
}

/// Joins to the edge rows the key of the vertex whose `referenced` columns hold `values`, and returns that key.
fn look_up_key(
    edges: &mut ElementTable,
    values: Vec<Expr>,
    vertices: &ElementTable,
    referenced: &[Attribute],
) -> Result<Vec<Expr>> {
    let schema = Arc::clone(edges.rows.schema());
    let parts = vertices.identity.iter().chain(referenced).collect_vec();
    let taken = |name: &str| schema.has_column_with_unqualified_name(name);
    let names = (0..parts.len())
        .map(|at| name::fresh(&format!("end{at}"), taken))
        .collect_vec();
    let lookup = LogicalPlanBuilder::from(Arc::clone(&vertices.rows))
        .project(
            parts
                .iter()
                .zip(&names)
                .map(|(part, name)| part.value.clone().alias(name)),
        )?
        .distinct()?
        .build()?;
    let (key, referenced) = names.split_at(vertices.identity.len());
    let on = values
        .into_iter()
        .zip(referenced)
        .map(|(value, name)| value.eq(column(name)));
    edges.rows = Arc::new(
        LogicalPlanBuilder::from(Arc::clone(&edges.rows))
            .join_on(lookup, JoinType::Left, on)?
            .build()?,
    );
    Ok(key.iter().map(column).collect())
}
