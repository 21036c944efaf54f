//! A sample violation, element by element.

use datafusion::arrow::util::display::array_value_to_string;
use itertools::Itertools;

use crate::check::RuleReport;
use crate::common::name::quote_text;
use crate::common::wording::printable;
use crate::rule::VarId;

/// Longer values are cut short.
const MOST_CHARACTERS: usize = 80;

pub(super) struct Binding {
    pub var: Option<VarId>,
    pub name: String,
    /// The element's table, or else the label that the rule gives it.
    pub kind: Option<String>,
    pub key: String,
    /// Names and values of the properties that the rule reads.
    pub properties: Vec<(String, String)>,
}

impl std::fmt::Display for Binding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{}={}",
            self.name,
            self.kind.iter().chain([&self.key]).format(" ")
        )?;
        if !self.properties.is_empty() {
            write!(
                f,
                " ({})",
                self.properties
                    .iter()
                    .format_with(", ", |(name, value), f| f(&format_args!("{name} {value}")))
            )?;
        }
        Ok(())
    }
}

pub(super) fn bindings(report: &RuleReport, row: usize) -> Vec<Binding> {
    let text = |column: usize| {
        let whole = array_value_to_string(report.samples.column(column), row)
            .unwrap_or_else(|error| error.to_string());
        let more = if whole.chars().nth(MOST_CHARACTERS).is_some() {
            "..."
        } else {
            ""
        };
        printable(&whole.chars().take(MOST_CHARACTERS).collect::<String>()) + more
    };
    let value = |column: usize| match report.samples.column(column) {
        values if values.is_null(row) => "absent".to_string(),
        values if values.data_type().is_string() => quote_text(&text(column)),
        _ => text(column),
    };
    let rule = &report.rule;
    let binding = |layout: &crate::plan::VariableLayout| {
        let mut mentions = rule
            .query
            .mentions()
            .filter(|mention| rule.variables[mention.var].name.as_ref() == Some(&layout.name));
        let var = mentions.next();
        let label = var
            .into_iter()
            .chain(mentions)
            .find(|mention| mention.labels.len() == 1);
        Binding {
            var: var.map(|mention| mention.var),
            name: printable(&layout.name),
            kind: layout
                .table
                .map(text)
                .or(label.map(|mention| printable(&mention.labels[0].iter().join("&")))),
            key: text(layout.key),
            properties: layout
                .properties
                .iter()
                .map(|(name, column)| (printable(name), value(*column)))
                .collect(),
        }
    };
    report.layout.variables.iter().map(binding).collect()
}

/// The violation on one line.
pub(super) fn line(report: &RuleReport, row: usize) -> String {
    match bindings(report, row) {
        bindings if bindings.is_empty() => "the pattern occurs".into(),
        bindings => bindings.iter().join("   "),
    }
}
