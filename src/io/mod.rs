//! Files and folders in, and files and folders out.

mod client;
mod csv;
mod export;
mod inputs;
mod json;
mod lake;
mod layout;
mod location;
mod remote;
mod script;
mod shelf;
mod staging;
mod table;
mod text;
mod web;
mod writers;

#[cfg(feature = "cli")]
pub(crate) use csv::Csv;
pub(crate) use export::{ExportOptions, FORMAT as EXPORT};
pub(crate) use inputs::{file_scans, input_touched_by};
pub(crate) use json::{json_lines, serialize_rows};
pub(crate) use layout::{discover, discover_in_tables};
pub(crate) use location::{File, file_url, list, local_path, locate, locate_input, shown};
#[cfg(feature = "cli")]
pub use remote::object_store_for;
pub(crate) use script::{GraphScript, TableScript, definition_over};
pub(crate) use staging::{SCRIPT, StagedFile, Staging};
#[cfg(feature = "cli")]
pub(crate) use staging::{check_local, remove_on_interrupt, remove_unfinished, write_file};
pub(crate) use table::read_table;
pub(crate) use text::{read_remote_script, read_script, read_script_from};
pub(crate) use writers::{ParquetFile, SpreadsheetFile};
