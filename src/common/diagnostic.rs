//! Errors that a user can mend: what is wrong, where, and a hint.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Range;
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

/// The parts of an error: what is wrong, where, and a hint. It displays as the command prints it.
///
/// It travels inside [`DataFusionError::External`], so that the whole crate has one error type.
///
/// ```
/// use datafusion_graphdep::{Diagnostic, parse_rules};
///
/// let error = parse_rules("CREATE RULE adult AS\nMATCH (person) REQUIRE persn.age >= 18").unwrap_err();
/// let diagnostic = Diagnostic::of(&error);
/// let place = diagnostic.location().expect("the mistake is in the script");
/// assert_eq!((place.line, place.column), (2, 24));
/// assert!(diagnostic.help().is_some_and(|hint| hint.contains("`person`")));
/// ```
#[derive(Clone, Debug)]
pub struct Diagnostic {
    message: String,
    place: Option<(Arc<Source>, Span)>,
    hint: Option<String>,
}

/// The place in a script that a [`Diagnostic`] points at.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The script's path, or a word in angle brackets if it is no file.
    pub script: String,
    /// The line, from 1.
    pub line: usize,
    /// The character in that line, from 1.
    pub column: usize,
    /// The text of the line, without any passwords.
    pub source_line: String,
}

impl Diagnostic {
    /// The diagnostic that `error` carries, or else its root cause without DataFusion's prefixes.
    pub fn of(error: &DataFusionError) -> Self {
        Self::carried_by(error)
            .cloned()
            .unwrap_or_else(|| Self::new(error.find_root().message().trim()))
    }

    /// What is wrong, without any passwords.
    pub fn summary(&self) -> String {
        let message = redact(&self.message);
        match &self.place {
            Some((source, _)) => secret::without_options(message, &source.text),
            None => message,
        }
    }

    /// What to do about it.
    pub fn help(&self) -> Option<String> {
        self.hint.as_deref().map(redact)
    }

    /// Where it is wrong, if that is in a script.
    pub fn location(&self) -> Option<Location> {
        let (source, span) = self.place.as_ref()?;
        let text = source.text.as_str();
        let start = text.floor_char_boundary(span.start);
        let line = line_around(text, start);
        Some(Location {
            script: source.name.clone(),
            line: 1 + text[..start].matches('\n').count(),
            column: 1 + text[line.start..start].chars().count(),
            source_line: redact(text).get(line).unwrap_or_default().into(),
        })
    }

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
            place: None,
            hint: None,
        }
    }

    pub(crate) fn at(mut self, source: &Arc<Source>, span: Span) -> Self {
        self.place.get_or_insert_with(|| (Arc::clone(source), span));
        self
    }

    pub(crate) fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    /// Gives it a hint, unless it has one.
    pub(crate) fn or_hint(mut self, hint: &str) -> Self {
        self.hint.get_or_insert_with(|| hint.into());
        self
    }

    pub(crate) fn with_message(mut self, message: &str) -> Self {
        self.message = message.into();
        self
    }

    pub(crate) fn err<T>(self) -> Result<T> {
        Err(self.into())
    }

    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    pub(crate) fn carried_by(error: &DataFusionError) -> Option<&Self> {
        std::iter::successors(Some(error as &dyn std::error::Error), |cause| {
            cause.source()
        })
        .find_map(|cause| cause.downcast_ref::<Self>())
    }

    /// Puts `context` in front of the message.
    pub(crate) fn within(mut self, context: impl fmt::Display) -> Self {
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
        let (message, hint) = (self.summary(), self.help());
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
        let line = line_around(text, start);
        let from = text.floor_char_boundary(line.start.max(start.saturating_sub(NEAR)));
        let to = text.floor_char_boundary(line.end.min(start + NEAR));
        let end = text.floor_char_boundary(span.end.clamp(start, to));
        let mark = AnnotationKind::Primary
            .span(start - from..end - from)
            .label(hint);
        // An option's name may stand on another line than its value, so the whole text is redacted.
        let clean = redact(text);
        let snippet = Snippet::source(clean.get(from..to).unwrap_or_default())
            .line_start(1 + text[..start].matches('\n').count())
            .path(source.name.as_str())
            .annotation(mark);
        let report = [Group::with_title(Level::ERROR.primary_title(message)).element(snippet)];
        f.write_str(&Renderer::plain().render(&report))
    }
}

/// The bytes of the line that holds the byte `at`, without its end.
fn line_around(text: &str, at: usize) -> Range<usize> {
    let start = text[..at].rfind('\n').map_or(0, |before| before + 1);
    let end = text[at..].find(['\r', '\n']);
    start..end.map_or(text.len(), |after| at + after)
}

/// An error of the file system, with the path that it concerns.
pub(crate) fn file_error(
    action: &str,
    path: &std::path::Path,
    cause: impl fmt::Display,
) -> DataFusionError {
    Diagnostic::new(format!("cannot {action} `{}`: {cause}", path.display())).into()
}
