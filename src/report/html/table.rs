//! A table that the page's script can sort and search.

use maud::{Markup, html};

use crate::common::wording::grouped;

/// A shorter table has no box to search it, unless it [`Table::is_always_searched`].
const LEAST_TO_SEARCH: usize = 8;

pub(super) enum Cell {
    Text(String),
    /// As it is written.
    Number(String),
    Count(u64),
    Absent,
    Markup(Markup),
}

pub(super) struct Table {
    header: Vec<String>,
    rows: Vec<Vec<Cell>>,
    pub is_always_searched: bool,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            header: header.into_iter().map(Into::into).collect(),
            rows: vec![],
            is_always_searched: false,
        }
    }

    pub fn add(&mut self, row: impl IntoIterator<Item = Cell>) {
        self.rows.push(row.into_iter().collect());
    }

    /// Nothing, if it has no rows.
    pub fn markup(&self) -> Markup {
        let is_of_numbers = |at: usize| {
            let mut cells = self.rows.iter().map(|row| &row[at]);
            cells.any(|cell| matches!(cell, Cell::Number(_) | Cell::Count(_)))
        };
        html! {
            @if !self.rows.is_empty() {
                div.rows {
                    @if self.is_always_searched || self.rows.len() >= LEAST_TO_SEARCH {
                        // The script shows it.
                        label hidden { input type="search" placeholder="Search" aria-label="Search this table"; " " output {} }
                    }
                    div.scroll tabindex="0" {
                        table {
                            thead { tr {
                                @for (at, name) in self.header.iter().enumerate() {
                                    th.number[is_of_numbers(at)] { button type="button" { (name) } }
                                }
                            } }
                            tbody { @for row in &self.rows { tr { @for cell in row { (cell.markup()) } } } }
                        }
                    }
                }
            }
        }
    }
}

impl Cell {
    fn markup(&self) -> Markup {
        match self {
            Self::Text(text) => html! { td { (text) } },
            Self::Number(text) => html! { td.number { (text) } },
            Self::Count(count) => html! { td.number { (grouped(*count)) } },
            Self::Absent => html! { td.absent {} },
            Self::Markup(markup) => html! { td { (markup) } },
        }
    }
}
