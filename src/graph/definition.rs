//! A graph as it is declared, before its names are looked up.

use std::sync::Arc;

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::DataFrame;
use datafusion::sql::sqlparser::ast;

use crate::common::diagnostic::{Source, Span};
use crate::common::name::Name;

/// Says which tables hold a graph: the Rust form of `CREATE PROPERTY GRAPH`.
///
/// ```
/// # use datafusion::prelude::*;
/// # use datafusion_graphdep::*;
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let ctx = SessionContext::new();
/// let capitals = Table::parquet("capital", "data/capital.parquet")
///     .source(["country"], "Country")
///     .destination(["city"], "City");
/// let graph = GraphDefinition::new("world")
///     .vertices(Table::parquet("Country", "data/country.parquet").key(["id"]))
///     .vertices(Table::parquet("City", "data/city.parquet").key(["id"]))
///     .edges(capitals);
/// ctx.register_graph(graph).await?;
/// assert!(ctx.check_graph("world", CheckOptions::default()).await?.ok);
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct GraphDefinition {
    pub(crate) name: Name,
    pub(crate) vertices: Vec<Table>,
    pub(crate) edges: Vec<Table>,
    /// The script that spans refer to, if it came from one.
    pub(crate) text: Option<Arc<Source>>,
}

impl GraphDefinition {
    /// A graph with no tables yet.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: Name::new(name),
            vertices: vec![],
            edges: vec![],
            text: None,
        }
    }

    /// Adds a vertex table. It needs a [key](Table::key).
    #[must_use]
    pub fn vertices(mut self, table: Table) -> Self {
        self.vertices.push(table);
        self
    }

    /// Adds an edge table. It needs a [source](Table::source) and a [destination](Table::destination).
    #[must_use]
    pub fn edges(mut self, table: Table) -> Self {
        self.edges.push(table);
        self
    }
}

/// A vertex table or edge table of a [`GraphDefinition`].
///
/// Unless told otherwise, its label is its alias and every column is a property.
#[derive(Clone, Debug)]
#[must_use]
pub struct Table {
    pub(crate) alias: Name,
    pub(crate) origin: Origin,
    pub(crate) key: Vec<Name>,
    pub(crate) source: Option<EndDefinition>,
    pub(crate) destination: Option<EndDefinition>,
    pub(crate) labels: Vec<Name>,
    pub(crate) label_column: Option<Name>,
    pub(crate) properties: Option<Vec<PropertyDefinition>>,
}

#[derive(Clone, Debug)]
pub(crate) enum Origin {
    /// A table of the session; `path` is its schema, or its catalog and schema.
    Registered {
        path: Vec<Name>,
        name: Name,
    },
    Parquet(String),
    Plan(Arc<LogicalPlan>),
    /// A plan of the crate's own, which needs no name.
    Rows(Arc<LogicalPlan>),
}

#[derive(Clone, Debug)]
pub(crate) struct EndDefinition {
    pub key: Vec<Name>,
    pub vertex: Name,
    /// None stands for the vertex table's key.
    pub referenced: Vec<Name>,
}

#[derive(Clone, Debug)]
pub(crate) struct PropertyDefinition {
    pub value: ast::Expr,
    /// `None` for a column under its own name.
    pub name: Option<Name>,
    pub span: Span,
}

impl PropertyDefinition {
    pub fn column(name: impl Into<String>) -> Self {
        Self {
            value: ast::Expr::Identifier(ast::Ident::new(name)),
            name: None,
            span: Span::default(),
        }
    }
}

fn names(names: impl IntoIterator<Item = impl Into<String>>) -> Vec<Name> {
    names.into_iter().map(Name::new).collect()
}

impl Table {
    pub(crate) fn new(alias: Name, origin: Origin) -> Self {
        let (key, labels) = (vec![], vec![]);
        Self {
            alias,
            origin,
            key,
            source: None,
            destination: None,
            labels,
            label_column: None,
            properties: None,
        }
    }

    /// The Parquet file, or folder of files, at `location`.
    pub fn parquet(alias: impl Into<String>, location: impl Into<String>) -> Self {
        Self::new(Name::new(alias), Origin::Parquet(location.into()))
    }

    /// The rows of `frame`, which is run whenever the graph is read. `ctx.table(name)` gives a registered table.
    pub fn dataframe(alias: impl Into<String>, frame: DataFrame) -> Self {
        Self::new(
            Name::new(alias),
            Origin::Plan(Arc::new(frame.into_unoptimized_plan())),
        )
    }

    /// The columns that identify a node or an edge.
    pub fn key(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.key = names(columns);
        self
    }

    /// The columns that hold the key of an edge's source, and the alias of its vertex table.
    pub fn source(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
        vertices: impl Into<String>,
    ) -> Self {
        self.source = Some(EndDefinition {
            key: names(columns),
            vertex: Name::new(vertices),
            referenced: vec![],
        });
        self
    }

    /// The columns that hold the key of an edge's destination, and the alias of its vertex table.
    pub fn destination(
        mut self,
        columns: impl IntoIterator<Item = impl Into<String>>,
        vertices: impl Into<String>,
    ) -> Self {
        self.destination = Some(EndDefinition {
            key: names(columns),
            vertex: Name::new(vertices),
            referenced: vec![],
        });
        self
    }

    /// Adds a label that every row bears.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.labels.push(Name::new(label));
        self
    }

    /// The column that holds each row's label, or its list of labels.
    pub fn label_column(mut self, column: impl Into<String>) -> Self {
        self.label_column = Some(Name::new(column));
        self
    }

    /// Makes only these columns properties.
    pub fn properties(mut self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.properties = Some(
            columns
                .into_iter()
                .map(PropertyDefinition::column)
                .collect(),
        );
        self
    }
}
