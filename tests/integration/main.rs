//! All the integration tests, in one binary: linking DataFusion is slow.

mod api;
mod bucket;
mod chase;
mod cli;
mod command;
mod distances;
mod errors;
mod input;
mod plans;
mod random;
mod reason;
mod remote;
mod reports;
mod slt;
mod validate;
