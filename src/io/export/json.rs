//! Cuts JSON Lines, or one JSON list of objects, into cells.

use serde_json::{Map, Value};

use super::Grid;
use crate::common::diagnostic::{Diagnostic, Result};

pub(super) fn read(grid: &mut Grid, text: &str) -> Result<()> {
    let file = grid
        .files
        .last()
        .map(|(_, name)| name.clone())
        .unwrap_or_default();
    let refuse = |line: usize, cause: String| {
        Diagnostic::new(format!("cannot read `{file}`, line {line}: {cause}"))
            .hint("each row is one JSON object")
            .err()
    };
    let (mut values, mut line, mut counted) = (
        serde_json::Deserializer::from_str(text).into_iter::<Value>(),
        1,
        0,
    );
    while let Some(value) = values.next().filter(|_| !grid.is_full()) {
        let value = match value {
            Ok(value) => value,
            Err(cause) => {
                return refuse(
                    cause.line(),
                    cause
                        .to_string()
                        .split(" at line")
                        .next()
                        .unwrap_or_default()
                        .into(),
                );
            }
        };
        line += text[counted..values.byte_offset()].matches('\n').count();
        counted = values.byte_offset();
        for row in if let Value::Array(rows) = value {
            rows
        } else {
            vec![value]
        } {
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
    let own = object
        .into_iter()
        .filter(|(name, _)| name != "properties" || properties.is_none())
        .collect::<Vec<_>>();
    // A nested property of the same name as a field of the row gets a column of its own.
    let nested = properties.into_iter().flatten().map(|(name, value)| {
        (
            crate::common::name::fresh(&name, |name| own.iter().any(|(other, _)| other == name)),
            value,
        )
    });
    for (name, value) in own.iter().cloned().chain(nested) {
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
