//! The interactive shell of `graphdep sql`.

use std::path::PathBuf;

use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use super::args::RowFormat;
use super::workspace::Workspace;
use super::{process, query};
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::common::secret;
use crate::session::Script;
use crate::syntax;

const GREETING: &str = "End a statement with `;`. Try SHOW RULES, SHOW PROPERTY GRAPHS or SHOW TABLES. Ctrl-C stops a query, Ctrl-D leaves.";

fn history_file() -> Option<PathBuf> {
    std::env::var_os("GRAPHDEP_HISTORY")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".graphdep_history")))
}

pub(super) async fn shell(workspace: &Workspace, format: RowFormat) -> Result<()> {
    let unusable =
        |cause: ReadlineError| Diagnostic::new(format!("cannot use the terminal: {cause}"));
    let (mut editor, history, mut text) = (
        DefaultEditor::new().map_err(unusable)?,
        history_file(),
        String::new(),
    );
    // A shell without a history is still a shell.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    process::note(GREETING);
    loop {
        match editor.readline(if text.is_empty() {
            "graphdep> "
        } else {
            "      ... "
        }) {
            Ok(line)
                if text.is_empty()
                    && ["\\q", "quit", "exit"].contains(&line.trim().trim_end_matches(';')) =>
            {
                return Ok(());
            }
            Ok(line) => text += &(line + "\n"),
            Err(ReadlineError::Interrupted) => text.clear(),
            Err(ReadlineError::Eof) => return Ok(()),
            Err(cause) => return unusable(cause).err(),
        }
        if !syntax::is_complete(&text) {
            continue;
        }
        let _ = editor.add_history_entry(secret::redact(text.trim()));
        let _ = history.as_ref().map(|file| editor.append_history(file));
        let source = Source::new("<input>", std::mem::take(&mut text));
        match process::interruptible(async {
            query::run(workspace, &Script::parse(source, None)?, format, true).await
        })
        .await
        {
            Some(Ok(_)) => {}
            Some(Err(error)) => process::note(process::describe(&error)),
            None => process::note("interrupted"),
        }
    }
}
