//! A sample violation, element by element.

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::arrow::util::display::array_value_to_string;
use itertools::Itertools;

use crate::check::RuleReport;
use crate::common::name::quote_text;
use crate::common::wording::{grouped, printable};
use crate::plan::VariableLayout;
use crate::rule::VarId;

/// Longer values are cut short.
const MOST_CHARACTERS: usize = 80;
const MOST_NODES_OF_A_CYCLE: usize = 10;
/// Ends a value that is cut short.
pub(super) const CUT_SHORT: &str = "...";
/// Stands for the value of a property that the element does not have.
pub(super) const ABSENT: &str = "absent";

pub(super) struct Binding {
    pub var: VarId,
    pub name: String,
    /// The element's table, or else the label that the rule gives it.
    pub kind: Option<String>,
    pub key: String,
    /// Its name or title, unless that is among the `properties`.
    pub caption: Option<String>,
    /// Names and values of the properties that the rule reads.
    pub properties: Vec<(String, String)>,
}

impl Binding {
    fn new(report: &RuleReport, row: usize, layout: &VariableLayout) -> Self {
        let kind = match layout.table {
            Some(column) => Some(cell_text(report, row, column)),
            None => report
                .rule
                .label_of(layout.var)
                .map(|label| printable(&label)),
        };
        let is_read = |name: &String| layout.properties.iter().any(|(read, _)| read == name);
        let caption =
            caption(report, &report.samples, layout, row).filter(|(name, _)| !is_read(name));
        let properties = layout
            .properties
            .iter()
            .map(|(name, column)| (printable(name), property_text(report, row, *column)))
            .collect();
        Self {
            var: layout.var,
            caption: caption.map(|(_, text)| format!("\"{}\"", shortened(text))),
            name: printable(&layout.name),
            kind,
            key: cell_text(report, row, layout.key),
            properties,
        }
    }

    /// As in `Person 17`.
    pub fn element(&self) -> String {
        self.kind.iter().chain([&self.key]).join(" ")
    }
}

impl std::fmt::Display for Binding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}={}", self.name, self.element())?;
        self.caption
            .iter()
            .try_for_each(|caption| write!(f, " {caption}"))?;
        if !self.properties.is_empty() {
            let pairs = self.properties.iter();
            let pairs = pairs.map(|(name, value)| format!("{name} {value}"));
            write!(f, " ({})", pairs.format(", "))?;
        }
        Ok(())
    }
}

/// The property that captions the element of `variable` in one of the `rows` of a rule, and its value.
pub(super) fn caption<'r>(
    report: &'r RuleReport,
    rows: &RecordBatch,
    variable: &VariableLayout,
    row: usize,
) -> Option<&'r (String, String)> {
    let text = |column: usize| array_value_to_string(rows.column(column), row).ok();
    let table = match variable.table {
        Some(column) => text(column)?,
        None => variable.tables.first()?.1.clone(),
    };
    let caption = report.captions.get(&table, &text(variable.key)?);
    caption.filter(|_| report.rule.shown.is_empty())
}

fn cell_text(report: &RuleReport, row: usize, column: usize) -> String {
    let whole = array_value_to_string(report.samples.column(column), row)
        .unwrap_or_else(|error| error.to_string());
    shortened(&whole)
}

pub(super) fn shortened(whole: &str) -> String {
    match whole.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => printable(&whole[..end]) + CUT_SHORT,
        None => printable(whole),
    }
}

fn property_text(report: &RuleReport, row: usize, column: usize) -> String {
    let values = report.samples.column(column);
    if values.is_null(row) {
        return ABSENT.to_string();
    }
    let text = cell_text(report, row, column);
    if values.data_type().is_string() {
        quote_text(&text)
    } else {
        text
    }
}

/// One for each named variable of the sample in `row`.
pub(super) fn bindings(report: &RuleReport, row: usize) -> Vec<Binding> {
    let variables = report.layout.variables.iter();
    variables
        .map(|layout| Binding::new(report, row, layout))
        .collect()
}

/// What the sample shows besides its elements: its counts and aggregates, and its cycle.
pub(super) fn notes(report: &RuleReport, row: usize) -> Vec<String> {
    let computed = report.layout.computed.iter().map(|(caption, column)| {
        format!(
            "{} = {}",
            shortened(caption),
            property_text(report, row, *column)
        )
    });
    computed.chain(cycle(report, row)).collect()
}

/// As in `cycle of 3: 1 -> 2 -> 3 -> 1`.
fn cycle(report: &RuleReport, row: usize) -> Option<String> {
    let columns = report.cycles?;
    let nodes = report
        .samples
        .column(columns.nodes)
        .as_list::<i32>()
        .value(row);
    let lengths = report.samples.column(columns.length);
    let length = lengths.as_primitive::<Int64Type>().value(row) as u64;
    let name = |at: usize| shortened(&array_value_to_string(&nodes, at).unwrap_or_default());
    let mut names = (0..nodes.len().min(MOST_NODES_OF_A_CYCLE))
        .map(name)
        .collect_vec();
    if length > names.len() as u64 {
        names.push(CUT_SHORT.into());
    }
    names.push(name(0));
    Some(format!(
        "cycle of {}: {}",
        grouped(length),
        names.join(" -> ")
    ))
}

/// The violation on one line.
pub(super) fn line(report: &RuleReport, row: usize) -> String {
    let mut parts = bindings(report, row)
        .iter()
        .map(Binding::to_string)
        .collect_vec();
    if parts.is_empty() {
        parts.push("the pattern occurs".into());
    }
    parts.extend(notes(report, row));
    parts.join("   ")
}
