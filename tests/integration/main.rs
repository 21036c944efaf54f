//! All the integration tests, in one binary: linking DataFusion is slow.

mod api;
mod cli;
mod command;
mod distances;
mod errors;
mod plans;
mod random;
mod reason;
mod slt;
mod validate;
