//! All the integration tests, in one binary: linking DataFusion is slow.

mod api;
mod at_size;
mod bucket;
mod chase;
mod cli;
mod command;
mod cookbook;
mod distances;
mod errors;
mod host;
mod index;
mod input;
mod layers;
mod logged;
mod mutations;
mod output;
mod paths;
mod plans;
mod random;
mod reason;
mod remote;
mod reports;
mod slt;
mod validate;
mod verdicts;
