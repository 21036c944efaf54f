//! Makes one node of the rows that have one `~id` in several files, as Neptune's loader does.
//!
//! The node has the labels and the properties of all its rows. A property with several values is a list.

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::TableReference;
use itertools::Itertools;

use super::columns::Reading;
use super::ends::{as_key, count};
use super::{Finder, Found};
use crate::common::diagnostic::Result;
use crate::common::name::{quote_name, quote_text};
use crate::io::export::role;
use crate::value::{self, Family};

const ID: &str = "~id";
const LABEL: &str = "~label";
/// The labels that the names of files give. They count for a node that has no other.
const FILE_LABEL: &str = "~file";
const NAME: &str = "vertices";

/// A table whose rows are merged with others.
struct Part {
    found: Found,
    schema: SchemaRef,
}

impl Part {
    fn type_of(&self, column: &str) -> Option<&DataType> {
        let field = self.schema.field_with_name(column).ok();
        field.map(|field| field.data_type())
    }

    /// Its stated labels, and those by its name, as lists.
    fn labels(&self) -> [String; 2] {
        let (script, none) = (&self.found.script, "NULL".to_string());
        let fixed = script
            .labels
            .iter()
            .map(|label| quote_text(label))
            .join(", ");
        let fixed = format!("[{fixed}]");
        let in_column = script.label_column.as_ref().and_then(|column| {
            let is_list = value::item_type(self.type_of(column)?).is_some();
            Some(as_list(&quote_name(column), is_list))
        });
        match in_column {
            Some(column) if script.labels.is_empty() => [column, none],
            Some(column) => [format!("array_concat({column}, {fixed})"), none],
            None if self.found.reading.given_label.is_some() => [fixed, none],
            None => [none, fixed],
        }
    }
}

fn as_list(value: &str, is_list: bool) -> String {
    match is_list {
        true => value.into(),
        false => format!("CASE WHEN {value} IS NOT NULL THEN [{value}] END"),
    }
}

/// SQL for the different items of the `lists` in a group. Null if there are none.
fn united(lists: &str) -> String {
    format!(
        "array_sort(array_distinct(flatten(array_agg({lists}) FILTER (WHERE {lists} IS NOT NULL))))"
    )
}

/// A property of some of the parts.
struct Property {
    name: String,
    /// Some part has a list there.
    is_list: bool,
    /// The parts disagree on its type, so it is text.
    is_mixed: bool,
}

impl Property {
    fn new(name: &str, parts: &[Part]) -> Self {
        let types = parts
            .iter()
            .filter_map(|part| part.type_of(name))
            .collect_vec();
        let mut families = types.iter().map(|&data_type| match Family::of(data_type) {
            Family::List(item) => *item,
            family => family,
        });
        Self {
            name: name.into(),
            is_list: types
                .iter()
                .any(|data_type| value::item_type(data_type).is_some()),
            is_mixed: !families.all_equal(),
        }
    }

    fn value_in(&self, part: &Part) -> String {
        let Some(data_type) = part.type_of(&self.name) else {
            return "NULL".into();
        };
        let is_list = value::item_type(data_type).is_some();
        let value = match (quote_name(&self.name), self.is_mixed, is_list) {
            (column, true, true) => format!("CAST({column} AS TEXT[])"),
            (column, true, false) => format!("CAST({column} AS TEXT)"),
            (column, false, _) => column,
        };
        if self.is_list {
            as_list(&value, is_list)
        } else {
            value
        }
    }
}

/// A query for the rows of all `parts`, with the same columns.
fn all_rows(parts: &[Part], properties: &[Property]) -> String {
    let key_of = |part: &Part| {
        let key = &part.found.script.key[0];
        (
            quote_name(key),
            part.type_of(key).cloned().unwrap_or(DataType::Null),
        )
    };
    let are_integers = parts.iter().all(|part| key_of(part).1.is_integer());
    let select = |part: &Part| {
        let ((key, key_type), [stated, by_name]) = (key_of(part), part.labels());
        let roles = [
            (as_key(&key, &key_type, are_integers), ID),
            (stated, LABEL),
            (by_name, FILE_LABEL),
        ];
        let values = properties
            .iter()
            .map(|property| (property.value_in(part), property.name.as_str()));
        let columns = roles.into_iter().chain(values);
        let columns = columns.map(|(value, name)| format!("{value} AS {}", quote_name(name)));
        format!(
            "SELECT {} FROM {}",
            columns.format(", "),
            quote_name(&part.found.script.table)
        )
    };
    parts.iter().map(select).join("\n    UNION ALL ")
}

impl Finder<'_> {
    /// `vertices`, with one table in place of those that share an id.
    pub(super) async fn merge_neptune_nodes(&mut self, vertices: Vec<Found>) -> Result<Vec<Found>> {
        let shared = self.shared_ids(&vertices).await?;
        let mut sharing = Vec::new();
        for table in &vertices {
            if !table.script.key[0].eq_ignore_ascii_case(ID) {
                continue;
            }
            let (rows, key) = (
                quote_name(&table.script.table),
                quote_name(&table.script.key[0]),
            );
            let repeats = format!("SELECT {key} FROM {rows} GROUP BY {key} HAVING count(*) > 1");
            if shared.iter().any(|(alias, _)| *alias == table.script.alias)
                || table.files > 1 && self.has_rows(&repeats).await?
            {
                // Neptune refuses a row without an id. The check reports it, and the shared ids with it.
                if count(self.ctx, table, &format!("{key} IS NULL")).await? > 0 {
                    return Ok(vertices);
                }
                sharing.push(table.script.alias.clone());
            }
        }
        let (mut parts, mut others) = (Vec::new(), Vec::new());
        for found in vertices {
            if sharing.contains(&found.script.alias) {
                let table = TableReference::bare(found.script.table.as_str());
                let schema = self.ctx.table_provider(table).await?.schema();
                parts.push(Part { found, schema });
            } else {
                others.push(found);
            }
        }
        if !parts.is_empty() {
            others.push(self.merged(&parts).await?);
        }
        Ok(others)
    }

    async fn has_rows(&self, query: &str) -> Result<bool> {
        Ok(self
            .ctx
            .sql(&format!("{query} LIMIT 1"))
            .await?
            .count()
            .await?
            > 0)
    }

    async fn merged(&mut self, parts: &[Part]) -> Result<Found> {
        let names = parts.iter().flat_map(|part| part.schema.fields());
        let names = names
            .map(|field| field.name())
            .filter(|name| role(name).is_none());
        let properties = names
            .unique()
            .map(|name| Property::new(name, parts))
            .collect_vec();
        let id = quote_name(ID);
        let groups = format!("FROM ({})\n  GROUP BY {id}", all_rows(parts, &properties));

        let sides = [(0, LABEL), (1, FILE_LABEL)].into_iter();
        let labels =
            sides.filter(|(side, _)| parts.iter().any(|part| part.labels()[*side] != "NULL"));
        let labels = labels
            .map(|(_, column)| united(&quote_name(column)))
            .join(", ");
        let mut columns = vec![
            id.clone(),
            format!("coalesce({labels}) AS {}", quote_name(LABEL)),
        ];
        for Property { name, is_list, .. } in &properties {
            let column = quote_name(name);
            let disagreeing = format!("SELECT {id} {groups} HAVING min({column}) <> max({column})");
            let value = if *is_list {
                united(&column)
            } else if self.has_rows(&disagreeing).await? {
                log::warn!("rows with one `{ID}` differ in `{name}`, so that property is a list");
                united(&as_list(&column, false))
            } else {
                format!("max({column})")
            };
            columns.push(format!("{value} AS {column}"));
        }
        let tables = parts.iter().map(|part| &part.found.name).join("`, `");
        log::warn!("rows of `{tables}` that have one `{ID}` are one node, as in Neptune");

        let mut script = self.new_table(NAME);
        let statements = parts.iter().flat_map(|part| &part.found.script.statements);
        script.statements.extend(statements.cloned());
        let query = format!("SELECT {}\n  {groups}", columns.join(",\n    "));
        self.add_view(&mut script, &query).await?;
        let reading = Reading::nodes(ID).labelled_by(LABEL);
        let table = TableReference::bare(script.table.as_str());
        reading.describe(&mut script, &self.ctx.table_provider(table).await?.schema());
        script.label_column = reading.label.clone();
        Ok(Found {
            reading,
            name: NAME.into(),
            files: parts.iter().map(|part| part.found.files).sum(),
            script,
        })
    }
}
