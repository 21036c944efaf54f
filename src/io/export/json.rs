//! Cuts JSON Lines, or one JSON list of objects, into cells.

use serde_json::{Map, Value};

use super::Grid;
use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::name;

pub(super) fn read(grid: &mut Grid, text: &str) -> Result<()> {
    let file = grid.current_file();
    let refuse = |line: usize, cause: String| {
        Diagnostic::new(format!("cannot read `{file}`, line {line}: {cause}"))
            .hint("each row is one JSON object")
            .err()
    };
    let mut values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
    let mut line = 1;
    // The line breaks before this offset are counted in `line`.
    let mut counted = 0;
    while let Some(value) = values.next().filter(|_| !grid.is_full()) {
        let rows = match value {
            Ok(Value::Array(rows)) => rows,
            Ok(row) => vec![row],
            Err(error) => {
                let message = error.to_string();
                let cause = message.split(" at line").next().unwrap_or_default();
                return refuse(error.line(), cause.into());
            }
        };
        line += text[counted..values.byte_offset()].matches('\n').count();
        counted = values.byte_offset();
        for row in rows {
            let Value::Object(object) = row else {
                return refuse(line, "it is no object".into());
            };
            grid.lines.push(line as u32);
            add(grid, object);
        }
    }
    Ok(())
}

fn add(grid: &mut Grid, mut object: Map<String, Value>) {
    let properties = object
        .get_mut("properties")
        .and_then(Value::as_object_mut)
        .map(std::mem::take);
    let fields = object
        .into_iter()
        .filter(|(name, _)| name != "properties" || properties.is_none())
        .collect::<Vec<_>>();
    // A nested property of the same name as a field of the row gets a column of its own.
    let is_field = |name: &str| fields.iter().any(|(field, _)| field == name);
    let nested = properties.into_iter().flatten();
    let nested = nested.map(|(property, value)| (name::fresh(&property, is_field), value));
    for (name, value) in fields.iter().cloned().chain(nested) {
        let column = grid.column(name.trim());
        grid.columns[column].is_quoted |= value.is_string() || value.is_object();
        grid.columns[column].is_list |= value.is_array();
        match value {
            Value::Null => {}
            Value::String(text) => grid.set(column, &text),
            other => grid.set(column, &other.to_string()),
        }
    }
}
