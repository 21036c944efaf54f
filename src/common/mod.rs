//! What every other module may use: errors, names, settings, and small helpers for Arrow and DataFusion.

pub(crate) mod batches;
pub(crate) mod diagnostic;
pub(crate) mod expression;
pub(crate) mod monitor;
pub(crate) mod name;
pub(crate) mod parameters;
pub(crate) mod secret;
pub(crate) mod sets;
pub(crate) mod settings;
pub(crate) mod stack;
pub(crate) mod texts;
pub(crate) mod wording;
