//! Plans the rows behind a fault of structure.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::expr_fn::{coalesce, concat};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, cast, lit};
use itertools::Itertools;

use super::TEXTS;
use crate::check::structure::{self, GROUP_SIZE};
use crate::common::diagnostic::Result;
use crate::common::expression::{choose, column};
use crate::exec::BUILD_MARK;
use crate::graph::{ElementTable, Graph, TableId};
use crate::value::{self, TEXT};

/// Some faulty rows, and the expressions over them that tell which they are.
#[derive(Clone)]
pub(crate) struct FaultyRows {
    plan: LogicalPlan,
    /// Empty for an edge without a key, which goes by its ends.
    key: Vec<Expr>,
    ends: Option<[Vec<Expr>; 2]>,
    /// Whether no node has the source, and the destination.
    lacks: Option<[Expr; 2]>,
    /// Names and values, for a row that no key tells from others.
    pub contents: Vec<(String, Expr)>,
    /// How many faulty rows each row of the plan stands for.
    rows: Expr,
}

fn values(table: &ElementTable) -> Vec<Expr> {
    let parts = table.identity.iter().filter(|_| !table.keyless);
    parts.map(|part| part.value.clone()).collect()
}

impl FaultyRows {
    /// The rows of `plan`, which have their key in the column `key`.
    pub fn by_key(plan: LogicalPlan, key: &str) -> Self {
        Self {
            plan,
            key: vec![column(key)],
            ends: None,
            lacks: None,
            contents: vec![],
            rows: lit(1i64),
        }
    }

    fn filtered(table: &ElementTable, condition: Expr) -> Result<Self> {
        let rows = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(condition)?;
        Ok(Self {
            plan: rows.build()?,
            key: values(table),
            ends: table
                .ends
                .as_ref()
                .map(|ends| ends.clone().map(|end| end.stored)),
            lacks: None,
            contents: vec![],
            rows: lit(1i64),
        })
    }

    pub fn without_key(table: &ElementTable) -> Result<Self> {
        let properties = table.properties.iter();
        Ok(Self {
            contents: properties
                .map(|one| (one.name.clone(), one.value.clone()))
                .collect(),
            ..Self::filtered(table, table.has_ends().and(!table.has_key()))?
        })
    }

    pub fn without_ends(table: &ElementTable) -> Result<Self> {
        Self::filtered(table, !table.has_ends())
    }

    /// `groups` are those of [`structure::equal_rows`].
    pub fn in_groups(table: &ElementTable, groups: LogicalPlan) -> Self {
        let parts = groups.schema().columns().into_iter().map(Expr::Column);
        let parts = parts.take(table.identity.len()).collect_vec();
        let names = table.identity.iter().map(|part| part.name.clone());
        let (key, contents, rows) = match table.keyless {
            // The first of equal rows is an edge, and the others repeat it.
            true => (
                vec![],
                names.zip(parts).collect(),
                column(GROUP_SIZE) - lit(1i64),
            ),
            false => (parts, vec![], column(GROUP_SIZE)),
        };
        Self {
            plan: groups,
            key,
            ends: None,
            lacks: None,
            contents,
            rows,
        }
    }

    /// `plan` has the [`ElementTable::naming_values`] of each such row, and then whether it lacks each end.
    pub fn dangling(table: &ElementTable, plan: LogicalPlan) -> Self {
        let mut columns = plan.schema().columns().into_iter().map(Expr::Column);
        let mut next = |count: usize| columns.by_ref().take(count).collect_vec();
        let key = next(values(table).len());
        let ends = table.ends.as_ref();
        let ends = ends.map(|ends| [0, 1].map(|side| next(ends[side].stored.len())));
        Self {
            key,
            ends,
            lacks: next(2).try_into().ok(),
            contents: vec![],
            rows: lit(1i64),
            plan,
        }
    }

    /// The same, where the index has not found them.
    pub fn dangling_by_joins(graph: &Graph, id: TableId) -> Result<Self> {
        let table = &graph[id];
        let named = |values: Vec<Expr>, prefix: &str| {
            let names = (0..values.len())
                .map(|at| format!("{prefix}{at}"))
                .collect_vec();
            let aliased = values
                .into_iter()
                .zip(&names)
                .map(|(value, name)| value.alias(name));
            (
                aliased.collect_vec(),
                names.iter().map(column).collect_vec(),
            )
        };
        let (mut selected, mut wanted) = named(table.naming_values(), "name");
        let mut lookups = Vec::new();
        for (side, end) in table.ends.iter().flatten().enumerate() {
            let (keys, key_columns) = named(end.key.clone(), &format!("end{side}_"));
            selected.extend(keys);
            lookups.push((&graph[end.vertex], key_columns));
        }
        let rows = LogicalPlanBuilder::from(Arc::clone(&table.rows)).filter(table.has_ends())?;
        let mut edges = rows.project(selected)?;
        let mut lacks = Vec::new();
        for (side, (vertices, ends)) in lookups.into_iter().enumerate() {
            let rows = LogicalPlanBuilder::from(Arc::clone(&vertices.rows));
            let nodes =
                structure::keys(vertices, rows, &format!("_{side}{BUILD_MARK}"))?.distinct()?;
            let keys = structure::columns(&nodes);
            lacks.push(keys[0].clone().is_null());
            let on = keys.into_iter().zip(ends).map(|(key, end)| key.eq(end));
            edges = nodes.join_on(edges.build()?, JoinType::Right, on)?;
        }
        let dangles = lacks[0].clone().or(lacks[1].clone());
        wanted.extend(named(lacks, "lacks").0);
        Ok(Self::dangling(
            table,
            edges.filter(dangles)?.project(wanted)?.build()?,
        ))
    }

    /// The least so many rows, or all in any order, with the [`TEXTS`] and then how many faulty rows each stands for.
    pub fn listing(&self, most: Option<usize>) -> Result<LogicalPlan> {
        let schema = Arc::clone(self.plan.schema());
        let contents = self.contents.iter().map(|(_, value)| value);
        let mut order = Vec::new();
        for value in self
            .key
            .iter()
            .chain(self.ends.iter().flatten().flatten())
            .chain(contents)
        {
            let data_type = value::type_of(value, schema.as_ref())?;
            if !data_type.is_nested() && data_type != DataType::Null {
                order.push(value.clone().sort(true, false));
            }
        }
        let mut rows = LogicalPlanBuilder::from(self.plan.clone());
        if !order.is_empty() && most.is_some() {
            rows = rows.sort(order.into_iter().unique())?;
        }
        if most.is_some() {
            rows = rows.limit(0, most)?;
        }

        let text = |value: &Expr| -> Result<Expr> {
            Ok(value::as_text(
                value.clone(),
                &value::type_of(value, schema.as_ref())?,
            ))
        };
        let key_text = |parts: &[Expr]| match parts {
            [] => Ok(value::null_of(&TEXT)),
            [only] => text(only),
            _ => Ok(tuple(
                parts.iter().map(|part| Ok((String::new(), text(part)?))),
            )?),
        };
        let [source, destination] = self.ends.clone().unwrap_or_default();
        let (source, destination) = (key_text(&source)?, key_text(&destination)?);
        let contents = match &self.contents[..] {
            [] => value::null_of(&TEXT),
            all => tuple(
                all.iter()
                    .map(|(name, value)| Ok((format!("{name}="), text(value)?))),
            )?,
        };
        let key = match (&self.key[..], &self.ends) {
            ([], Some(_)) => concat(vec![
                or_null(source.clone()),
                lit(" -> "),
                or_null(destination.clone()),
            ]),
            ([], None) => contents.clone(),
            (parts, _) => key_text(parts)?,
        };
        let missing_end = match self.lacks.clone() {
            Some([source, destination]) => choose(
                [
                    (source.clone().and(destination), lit("both")),
                    (source, lit("source")),
                ],
                Some(lit("destination")),
            ),
            None => value::null_of(&TEXT),
        };
        let texts = [key, missing_end, source, destination, contents].into_iter();
        let named = texts
            .zip(TEXTS)
            .map(|(value, name)| cast(value, TEXT).alias(format!("{name}#")));
        let count = self.rows.clone().alias("rows#");
        rows.project(named.chain([count]))?.build()
    }
}

fn or_null(text: Expr) -> Expr {
    coalesce(vec![text, lit("null")])
}

/// The text `(1, 2)`, with the prefix of each part before it.
fn tuple(parts: impl Iterator<Item = Result<(String, Expr)>>) -> Result<Expr> {
    let mut pieces = Vec::new();
    for part in parts {
        let (prefix, text) = part?;
        let before = if pieces.is_empty() { "(" } else { ", " };
        pieces.extend([lit(format!("{before}{prefix}")), or_null(text)]);
    }
    pieces.push(lit(")"));
    Ok(concat(pieces))
}
