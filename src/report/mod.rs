//! Shows a graph, and the result of a check, to people and to other programs.

#[cfg(feature = "cli")]
mod describe;
#[cfg(feature = "cli")]
mod drawing;
#[cfg(feature = "cli")]
mod html;
#[cfg(feature = "cli")]
mod junit;
mod lines;
mod sample;
mod text;
mod wording;

#[cfg(feature = "cli")]
pub(crate) use {describe::describe, html::html, html::rows_for_page, junit::junit};
