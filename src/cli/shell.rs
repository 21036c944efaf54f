//! The interactive shell of `graphdep sql`.

use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::DefaultHistory;
use rustyline::{CompletionType, Config, Editor};

use super::args::RowFormat;
use super::completion::Names;
use super::{process, query};
use crate::common::diagnostic::{Diagnostic, Result, Source};
use crate::common::secret;
use crate::session::Script;
use crate::syntax;
use crate::workspace::Workspace;

const GREETING: &str =
    "End a statement with `;`. Type `help` for examples. Tab completes labels and rules.";
const HELP: &str = "\
End a statement with `;`. Any SQL of DataFusion works, and so do these:

  SHOW PROPERTY GRAPHS;  SHOW RULES;  SHOW TABLES;
  CREATE PROPERTY GRAPH g FROM 'export/';
  CREATE RULE has_name AS MATCH (p:Person) REQUIRE p.name IS NOT NULL;
  DROP RULE has_name;

  SELECT * FROM check_graph('g');                 a row for each rule
  SELECT * FROM violations('g', 'has_name');      the matches that break a rule
  SELECT * FROM matches('g', 'has_name');         all its matches
  SELECT * FROM structure_faults('g');            duplicate keys, null keys, dangling edges
  SELECT * FROM suspects('g') LIMIT 10;           what explains most violations
  SELECT * FROM GRAPH_TABLE (g MATCH (a:Person)->(b) COLUMNS (a.name));
  SELECT * FROM satisfiable();  SELECT * FROM implies('has_name');  SELECT * FROM rule_cover();

Tab completes a label after `:`, and otherwise a rule, a graph or a function.
Ctrl-C stops a query. Ctrl-D or `exit` leaves.";

fn history_file() -> Option<PathBuf> {
    std::env::var_os("GRAPHDEP_HISTORY")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".graphdep_history")))
}

pub(super) async fn shell(workspace: &Workspace, format: RowFormat) -> Result<()> {
    let unusable =
        |cause: ReadlineError| Diagnostic::new(format!("cannot use the terminal: {cause}"));
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .build();
    let mut editor = Editor::<Names, DefaultHistory>::with_config(config).map_err(unusable)?;
    let (history, mut text) = (history_file(), String::new());
    // A shell without a history is still a shell.
    let _ = history.as_ref().map(|file| editor.load_history(file));
    process::note(GREETING);
    loop {
        editor.set_helper(Some(Names::of(&workspace.catalog)));
        let is_first_line = text.trim().is_empty();
        let is_one_of = |line: &str, words: [&str; 3]| {
            let word = line.trim().trim_end_matches(';').to_lowercase();
            is_first_line && words.contains(&word.as_str())
        };
        match editor.readline(if is_first_line {
            "graphdep> "
        } else {
            "      ... "
        }) {
            Ok(line) if is_one_of(&line, ["\\q", "quit", "exit"]) => return Ok(()),
            Ok(line) if is_one_of(&line, ["\\?", "\\h", "help"]) => {
                process::note(HELP);
                continue;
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
