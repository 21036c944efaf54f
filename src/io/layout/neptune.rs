//! Makes one node of the rows that have one `~id` in several files, as Neptune's loader does.
//!
//! The node has the labels and the properties of all its rows. A property with several values is a list.

use datafusion::arrow::datatypes::{DataType, FieldRef, SchemaRef};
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
    /// The columns without any value, whose type says nothing.
    empty: Vec<String>,
    /// The columns with an integer that no float holds.
    long: Vec<String>,
}

impl Part {
    fn type_of(&self, column: &str) -> Option<&DataType> {
        let field = self.schema.field_with_name(column).ok()?;
        (!self.empty.contains(field.name())).then(|| field.data_type())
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

/// SQL for the different items of the `lists` in a group, or for its only list as it is. Null if there are none.
fn united(lists: &str) -> String {
    let items = format!("flatten(array_agg({lists}) FILTER (WHERE {lists} IS NOT NULL))");
    format!(
        "CASE WHEN count({lists}) > 1 THEN array_sort(array_distinct({items})) ELSE {items} END"
    )
}

/// A property of some of the parts.
struct Property {
    name: String,
    /// Some part has a list there.
    is_list: bool,
    /// The parts disagree on its type, so it is text.
    is_mixed: bool,
    is_empty: bool,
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
            is_empty: types.is_empty(),
            is_list: types
                .iter()
                .any(|data_type| value::item_type(data_type).is_some()),
            is_mixed: !families.all_equal()
                || types.iter().any(|data_type| data_type.is_floating())
                    && parts
                        .iter()
                        .any(|part| part.long.iter().any(|long| long == name)),
        }
    }

    fn value_in(&self, part: &Part) -> String {
        let Some(data_type) = part.type_of(&self.name) else {
            return if self.is_empty {
                "CAST(NULL AS TEXT)"
            } else {
                "NULL"
            }
            .into();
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
            let is_shared = shared.iter().any(|ids| ids.table == table.script.alias);
            let has_repeats = self.has_repeated_id(table).await?;
            let has_parts = table.groups.iter().any(|group| group.files.len() > 1);
            if is_shared || has_repeats && has_parts {
                // Merging would hide that fault. The check reports it, and the shared ids with it.
                if !self.can_be_merged(table, has_repeats).await? {
                    return Ok(vertices);
                }
                sharing.push(table.script.alias.clone());
            }
        }
        let (mut parts, mut others) = (Vec::new(), Vec::new());
        for found in vertices {
            if sharing.contains(&found.script.alias) {
                parts.push(self.part(found).await?);
            } else {
                others.push(found);
            }
        }
        if !parts.is_empty() {
            others.push(self.merged(&parts).await?);
        }
        Ok(others)
    }

    async fn schema_of(&self, table: &str) -> Result<SchemaRef> {
        Ok(self
            .ctx
            .table_provider(TableReference::bare(table))
            .await?
            .schema())
    }

    async fn has_repeated_id(&self, table: &Found) -> Result<bool> {
        let (rows, key) = (
            quote_name(&table.script.table),
            quote_name(&table.script.key[0]),
        );
        self.has_rows(&format!(
            "SELECT {key} FROM {rows} GROUP BY {key} HAVING count(*) > 1"
        ))
        .await
    }

    /// Not if a row lacks its id, if one file has an id twice, or if a value is an object.
    async fn can_be_merged(&mut self, table: &Found, has_repeats: bool) -> Result<bool> {
        let key = &table.script.key[0];
        let is_flat = |field: &FieldRef| {
            !value::item_type(field.data_type())
                .unwrap_or(field.data_type())
                .is_nested()
        };
        if !self
            .schema_of(&table.script.table)
            .await?
            .fields()
            .iter()
            .all(is_flat)
            || count(self.ctx, table, &format!("{} IS NULL", quote_name(key))).await? > 0
        {
            return Ok(false);
        }
        for group in table.groups.iter().filter(|_| has_repeats) {
            for file in &group.files {
                let mut alone = group.clone();
                (alone.files, alone.folder) = (vec![file.clone()], None);
                let Some(mut part) = self.register_on_trial(&alone).await else {
                    return Ok(false);
                };
                part.script.key = vec![key.clone()];
                let has_key = self
                    .schema_of(&part.script.table)
                    .await?
                    .index_of(key)
                    .is_ok();
                let is_sound = has_key && !self.has_repeated_id(&part).await?;
                self.ctx
                    .deregister_table(TableReference::bare(part.script.table))?;
                if !is_sound {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    async fn part(&self, found: Found) -> Result<Part> {
        let schema = self.schema_of(&found.script.table).await?;
        let (mut empty, mut long) = (Vec::new(), Vec::new());
        let rows = quote_name(&found.script.table);
        for field in schema
            .fields()
            .iter()
            .filter(|field| role(field.name()).is_none())
        {
            let column = quote_name(field.name());
            let any = |test: &str| format!("SELECT 1 FROM {rows} WHERE {column} {test}");
            if !self.has_rows(&any("IS NOT NULL")).await? {
                empty.push(field.name().clone());
            }
            let is_long = any(&format!(
                "NOT BETWEEN -{0} AND {0}",
                1i64 << f64::MANTISSA_DIGITS
            ));
            if field.data_type().is_integer() && self.has_rows(&is_long).await? {
                long.push(field.name().clone());
            }
        }
        Ok(Part {
            found,
            schema,
            empty,
            long,
        })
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
        for Property {
            name,
            is_list,
            is_mixed,
            ..
        } in &properties
        {
            if *is_mixed {
                log::warn!(
                    "files with one `{ID}` differ in the type of `{name}`, so that property is text"
                );
            }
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
        let schema = self.schema_of(&script.table).await?;
        reading.describe(&mut script, &schema);
        script.label_column = reading.label.clone();
        Ok(Found {
            reading,
            name: NAME.into(),
            connects: None,
            groups: parts
                .iter()
                .flat_map(|part| part.found.groups.clone())
                .collect(),
            script,
        })
    }
}
