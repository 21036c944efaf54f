//! Functions that users of Cypher type and DataFusion lacks. A function of the session with such a name comes first.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::expr_fn::{character_length, concat, regexp_like};
use datafusion::functions_nested::expr_fn::array_length;
use datafusion::logical_expr::{Expr, cast, lit};

use crate::common::diagnostic::{Diagnostic, Result};
use crate::common::expression::choose;
use crate::plan::typed::Typed;
use crate::value::{self, Family};

/// DataFusion's name for a function that takes so many `arguments`, and means the same.
pub(super) fn synonym(name: &str, arguments: usize) -> Option<&'static str> {
    Some(match (name, arguments) {
        ("date", 0) => "current_date",
        ("date", 1) => "to_date",
        ("datetime", 0) => "now",
        ("tolower", 1) => "lower",
        ("toupper", 1) => "upper",
        _ => return None,
    })
}

/// What to write in place of a function.
pub(super) fn hint(name: &str) -> Option<&'static str> {
    Some(match name {
        "datetime" | "localdatetime" | "timestamp" => {
            "write `TIMESTAMP '2024-12-31 23:59:00'`, or `now()`"
        }
        "time" | "localtime" => "write `TIME '23:59:00'`",
        "duration" => "write `INTERVAL '30 days'`",
        "tostring" => "write `CAST(x AS TEXT)`",
        "tointeger" => "write `TRY_CAST(x AS BIGINT)`",
        "tofloat" => "write `TRY_CAST(x AS DOUBLE)`",
        "toboolean" => "write `TRY_CAST(x AS BOOLEAN)`",
        "split" => "write `string_to_array(text, ',')`",
        "head" => "write `list[1]`",
        "last" => "write `list[-1]`",
        "isempty" => "write `size(x) = 0`",
        "collect" => "write `VALUE { (a)-[:label]->(b) RETURN array_agg(b.x) }`",
        "labels" | "type" => "it takes a variable alone: `labels(v)`, `type(e)`",
        _ => return None,
    })
}

/// `size(x)`: the items of a list, or the characters of a text.
pub(super) fn size(arguments: &[Typed]) -> Result<Expr> {
    let size = match arguments {
        [only] if only.data_type.is_null() => only.expr.clone(),
        [text] if text.data_type.is_string() => character_length(text.expr.clone()),
        [list] if value::item_type(&list.data_type).is_some() => array_length(list.expr.clone()),
        _ => {
            return Diagnostic::new("`size` takes one list or text")
                .hint("to count a pattern, write `COUNT { ... }`")
                .err();
        }
    };
    Ok(cast(size, DataType::Int64))
}

/// `text =~ pattern`, which must match the whole text.
pub(super) fn full_match(text: &Typed, pattern: &Typed) -> Result<Expr> {
    for side in [text, pattern]
        .into_iter()
        .filter(|side| !side.data_type.is_null())
    {
        let family = Family::of(&side.data_type);
        if family != Family::Text {
            return Diagnostic::new(format!("`=~` takes text, not {family}")).err();
        }
    }
    let anchored = match pattern
        .expr
        .as_literal()
        .and_then(|value| value.try_as_str()?)
    {
        Some(written) => {
            // Inside the anchors, a stray `)` could pass for a part of them.
            if let Err(regex_syntax::Error::Parse(error)) = regex_syntax::parse(written) {
                let cause = error.kind();
                return Diagnostic::new(format!("this is no regular expression: {cause}"))
                    .hint("a backslash makes the next sign plain text")
                    .err();
            }
            // In Cypher, `\\.` is a dot. Here it would be a backslash and any character, and match nothing unnoticed.
            if written.replace(r"[\\]", "").contains(r"\\") {
                return Diagnostic::new("a text in a rule does not double its backslashes")
                    .hint(r"write one, as in `\.` or `\d`. To match a backslash, write `[\\]`")
                    .err();
            }
            lit(format!("^(?:{written})$"))
        }
        None => {
            let pattern = pattern.expr.clone();
            let whole = concat(vec![lit("^(?:"), pattern.clone(), lit(")$")]);
            choose([(pattern.is_not_null(), whole)], None)
        }
    };
    Ok(regexp_like(text.expr.clone(), anchored, None))
}
