//! Parquet stores a UUID in 16 bytes, and a text file spells it out.

use datafusion::arrow::datatypes::DataType;
use datafusion::functions::expr_fn::{decode, encode, regexp_like, regexp_replace, replace};
use datafusion::logical_expr::{Expr, cast, lit};

use crate::common::expression::choose;

pub(crate) const TYPE: DataType = DataType::FixedSizeBinary(16);
/// A regular expression for its hexadecimal digits, and what puts the dashes between them.
pub(crate) const DIGITS: &str = "(.{8})(.{4})(.{4})(.{4})(.{12})";
pub(crate) const DASHED: &str = "${1}-${2}-${3}-${4}-${5}";

pub(super) fn to_text(uuid: Expr) -> Expr {
    let digits = encode(cast(uuid, DataType::Binary), lit("hex"));
    regexp_replace(digits, lit(DIGITS), lit(DASHED), None)
}

/// Null if the text spells none.
pub(super) fn from_text(text: Expr) -> Expr {
    let digits = replace(text, lit("-"), lit(""));
    let is_uuid = regexp_like(digits.clone(), lit("^[0-9a-fA-F]{32}$"), None);
    cast(decode(choose([(is_uuid, digits)], None), lit("hex")), TYPE)
}
