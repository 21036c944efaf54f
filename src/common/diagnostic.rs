//! Errors that a user can mend: what is wrong, where, and a hint.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use datafusion::error::DataFusionError;

use crate::common::secret::{self, redact};

pub(crate) type Result<T, E = DataFusionError> = std::result::Result<T, E>;

/// The text of a script, and the name under which errors cite it.
#[derive(Debug)]
pub(crate) struct Source {
    pub name: String,
    pub text: String,
}

impl Source {
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Arc<Self> {
        Arc::new(Self {
            name: name.into(),
            text: text.into(),
        })
    }
}

/// A range of bytes in a [`Source`]. All spans are equal, so that rules compare by what they say.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    pub fn to(self, other: Span) -> Span {
        Span::new(self.start.min(other.start), self.end.max(other.end))
    }
}

impl PartialEq for Span {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Span {}

impl Hash for Span {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

/// Travels inside [`DataFusionError::External`], so that the whole crate has one error type.
#[derive(Clone, Debug)]
pub(crate) struct Diagnostic {
    message: String,
    place: Option<(Arc<Source>, Span)>,
    hint: Option<String>,
}

impl Diagnostic {
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            place: None,
            hint: None,
        }
    }

    pub fn at(mut self, source: &Arc<Source>, span: Span) -> Self {
        self.place.get_or_insert_with(|| (Arc::clone(source), span));
        self
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Gives it a hint, unless it has one.
    pub fn or_hint(mut self, hint: &str) -> Self {
        self.hint.get_or_insert_with(|| hint.into());
        self
    }

    pub fn with_message(mut self, message: &str) -> Self {
        self.message = message.into();
        self
    }

    pub fn err<T>(self) -> Result<T> {
        Err(self.into())
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// The diagnostic that `error` carries, or else its root cause without DataFusion's prefixes.
    pub fn of(error: &DataFusionError) -> Self {
        Self::carried_by(error)
            .cloned()
            .unwrap_or_else(|| Self::new(error.find_root().message().trim()))
    }

    pub fn carried_by(error: &DataFusionError) -> Option<&Self> {
        std::iter::successors(Some(error as &dyn std::error::Error), |cause| {
            cause.source()
        })
        .find_map(|cause| cause.downcast_ref::<Self>())
    }

    /// Puts `context` in front of the message.
    pub fn within(mut self, context: impl fmt::Display) -> Self {
        self.message = format!("{context}: {}", self.message);
        self
    }
}

impl From<Diagnostic> for DataFusionError {
    fn from(diagnostic: Diagnostic) -> Self {
        DataFusionError::External(Box::new(diagnostic))
    }
}

impl std::error::Error for Diagnostic {}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (message, hint) = (redact(&self.message), self.hint.as_deref().map(redact));
        let Some((source, span)) = &self.place else {
            write!(
                f,
                "error: {}",
                message.replace(|c: char| c.is_control() && c != '\n', "?")
            )?;
            return hint
                .iter()
                .try_for_each(|hint| write!(f, "\n  = help: {hint}"));
        };
        // Only the line on which the span starts is shown, and of a very long line only what is near.
        const NEAR: usize = 2000;
        let text = source.text.as_str();
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..]
            .find(['\r', '\n'])
            .map_or(text.len(), |at| start + at);
        let from = text.floor_char_boundary(line_start.max(start.saturating_sub(NEAR)));
        let to = text.floor_char_boundary(line_end.min(start + NEAR));
        let end = text.floor_char_boundary(span.end.clamp(start, to));
        let mark = AnnotationKind::Primary
            .span(start - from..end - from)
            .label(hint);
        // An option's name may stand on another line than its value, so the whole text is redacted.
        let clean = redact(text);
        let message = secret::without_options(message, text);
        let snippet = Snippet::source(clean.get(from..to).unwrap_or_default())
            .line_start(1 + text[..start].matches('\n').count())
            .path(source.name.as_str())
            .annotation(mark);
        let report = [Group::with_title(Level::ERROR.primary_title(message)).element(snippet)];
        f.write_str(&Renderer::plain().render(&report))
    }
}

/// An error of the file system, with the path that it concerns.
pub(crate) fn file_error(
    action: &str,
    path: &std::path::Path,
    cause: impl fmt::Display,
) -> DataFusionError {
    Diagnostic::new(format!("cannot {action} `{}`: {cause}", path.display())).into()
}
