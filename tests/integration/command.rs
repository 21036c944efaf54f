//! Runs the `graphdep` command, and reads results, for the other tests.

use std::path::{Path, PathBuf};
use std::process::Command;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::prelude::SessionContext;
use datafusion_graphdep::GraphDepExt;
use itertools::Itertools;
use tempfile::TempDir;

#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl From<std::process::Output> for Output {
    fn from(output: std::process::Output) -> Self {
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        Self {
            code: output.status.code().unwrap_or(-1),
            out,
            err,
        }
    }
}

impl Output {
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{self:?}"))
    }

    /// Standard output, of a command that must end with `code`.
    #[track_caller]
    pub fn expect(self, code: i32) -> String {
        assert_eq!(self.code, code, "{}{}", self.out, self.err);
        self.out
    }

    /// Standard error, of a command that must refuse its input.
    #[track_caller]
    pub fn error(self) -> String {
        assert_eq!((self.code, self.out.as_str()), (2, ""), "{}", self.err);
        self.err
    }
}

pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub fn command(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_graphdep"));
    command.current_dir(folder);
    command
}

pub fn finish(command: &mut Command) -> Output {
    command.output().unwrap().into()
}

pub fn graphdep(folder: &Path, arguments: &[&str]) -> Output {
    finish(command(folder).args(arguments))
}

/// A temporary folder to run commands in.
pub struct Folder(TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(TempDir::new().unwrap());
        files
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), bytes).unwrap();
    }

    pub fn list(&self, name: &str) -> Vec<String> {
        std::fs::read_dir(self.path(name))
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .sorted()
            .collect()
    }

    /// The arguments are the words of `line`.
    pub fn run(&self, line: &str) -> Output {
        graphdep(self.0.path(), &line.split_whitespace().collect_vec())
    }

    /// The rows of `query` as CSV without its header, after the words of `line`.
    #[track_caller]
    pub fn sql(&self, line: &str, query: &str) -> String {
        let arguments = ["sql", "--format", "csv", "-c", query]
            .into_iter()
            .chain(line.split_whitespace())
            .collect_vec();
        graphdep(self.0.path(), &arguments)
            .expect(0)
            .lines()
            .skip(1)
            .join("\n")
    }
}

pub fn cells(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let options = FormatOptions::default().with_null("NULL");
    let rows = |batch: &RecordBatch| {
        let columns = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
            .collect_vec();
        (0..batch.num_rows())
            .map(|row| {
                columns
                    .iter()
                    .map(|column| column.value(row).to_string())
                    .collect()
            })
            .collect_vec()
    };
    batches.iter().flat_map(rows).collect()
}

/// The rows of the last statement, sorted, each with spaces between its values.
pub async fn rows(ctx: &SessionContext, sql: &str) -> Vec<String> {
    let frame = ctx
        .graphdep_sql(sql)
        .await
        .unwrap_or_else(|error| panic!("{error}"));
    cells(&frame.collect().await.unwrap())
        .iter()
        .map(|row| row.join(" "))
        .sorted()
        .collect()
}
