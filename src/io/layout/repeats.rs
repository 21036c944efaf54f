//! Makes equal rows of an edge table separate edges: `repeated_edges=keep`.

use datafusion::common::TableReference;
use itertools::Itertools;

use super::Finder;
use crate::common::diagnostic::Result;
use crate::common::name::{self, quote_name};
use crate::io::TableScript;
use crate::value::Family;

impl Finder<'_> {
    /// Numbers the rows of each group of equal ones, in a column that is no property.
    ///
    /// A number for each row of the table would differ from one scan to the next.
    pub(super) async fn number_repeats(&mut self, edges: &mut TableScript) -> Result<()> {
        let rows = TableReference::bare(edges.table.as_str());
        let schema = self.ctx.table_provider(rows).await?.schema();
        let names = schema
            .fields()
            .iter()
            .map(|field| field.name())
            .collect_vec();
        let is_taken = |name: &str| names.iter().any(|column| column.eq_ignore_ascii_case(name));
        let copy = quote_name(&name::fresh("copy", is_taken));
        let columns = names.iter().map(|name| quote_name(name)).collect_vec();
        let numbered = columns.iter().enumerate();
        let grouped = numbered
            .clone()
            .map(|(at, column)| format!(r##"{column} AS "#{at}""##));
        let mut selected = numbered
            .map(|(at, column)| format!(r##""#{at}" AS {column}"##))
            .collect_vec();
        // DataFusion would take the grouped columns for a key of the view too, and drop `copy` from a `DISTINCT`.
        selected[0] = format!(r##"CASE WHEN "#" > 0 THEN "#0" END AS {}"##, columns[0]);
        // With its ends in it, a row stays apart from those that a chase moves beside it.
        let ends = edges.ends.iter().flat_map(|(columns, _)| columns);
        let ends = ends.filter_map(|end| schema.column_with_name(end));
        let ends = ends.map(
            |(at, field)| match Family::of(field.data_type()) == Family::bytes() {
                true => format!(r##"encode(CAST("#{at}" AS BYTEA), 'hex')"##),
                false => format!(r##"CAST("#{at}" AS TEXT)"##),
            },
        );
        let ends = ends.collect_vec().join(", '>', ");
        let query = format!(
            "SELECT {}, concat({ends}, '#', unnest(generate_series(1, \"#\"))) AS {copy}\n  \
             FROM (SELECT {}, count(*) AS \"#\" FROM {} GROUP BY {})",
            selected.join(", "),
            grouped.format(", "),
            quote_name(&edges.table),
            columns.join(", ")
        );
        let all = || {
            names
                .iter()
                .map(|&name| (name.clone(), name.clone()))
                .collect()
        };
        edges.properties.get_or_insert_with(all);
        edges.table = self.new_table(&format!("{}_numbered", edges.alias)).table;
        self.add_view(edges, &query).await
    }
}
