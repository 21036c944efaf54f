//! Files and folders in, and files and folders out.

mod location;
mod script;
mod staging;
mod text;

pub(crate) use location::{local_path, locate, locate_input};
pub(crate) use script::{GraphScript, TableScript};
pub(crate) use staging::Staging;
#[cfg(feature = "cli")]
pub(crate) use staging::{remove_on_interrupt, remove_unfinished};
pub(crate) use text::read_script;
