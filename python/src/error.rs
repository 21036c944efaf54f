//! Turns DataFusion's errors into `graphdep.Error`.

use std::any::Any;

use datafusion::error::DataFusionError;
use datafusion_graphdep::Diagnostic;
use pyo3::prelude::*;

pyo3::import_exception!(graphdep._errors, Error);

/// An error that has only a message.
pub fn plain(message: impl Into<String>) -> PyErr {
    Error::new_err(message.into())
}

pub fn to_python(error: DataFusionError) -> PyErr {
    let diagnostic = Diagnostic::of(&error);
    if matches!(error.find_root(), DataFusionError::ResourcesExhausted(_)) {
        let message = format!("out of memory: {}", diagnostic.summary());
        return Error::new_err((message, "raise `memory_limit`"));
    }
    let place = diagnostic.location();
    let place = place.map(|place| (place.script, place.line, place.column, place.source_line));
    let printed = diagnostic.to_string();
    Error::new_err((diagnostic.summary(), diagnostic.help(), place, printed))
}

/// A panic must not reach Python, where it would be no `Exception`.
pub fn of_panic(panic: Box<dyn Any + Send>) -> DataFusionError {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    let message = formatted.or_else(|| panic.downcast_ref::<&str>().copied());
    DataFusionError::Execution(format!("internal error: {}", message.unwrap_or("a panic")))
}
