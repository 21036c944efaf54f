//! The arguments of each command.

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};

use crate::check::StructureMode;
use crate::common::parameters::Parameter;
use crate::discover::RuleKind;
use crate::reason::Witness;
use crate::repair::OnConflict;
use crate::workspace::{Setup, parse_size};

/// State, check and reason about the integrity of graph data.
#[derive(Parser)]
#[command(
    name = "graphdep",
    version,
    after_help = "\
Examples:
  graphdep describe --data export/
  graphdep discover --data export/ > found.sql
  graphdep check --data export/ rules.sql --report report.html
  graphdep sql graph.sql rules.sql -c \"SELECT * FROM violations('g', 'email_is_key')\"

Exit codes: 0 passes or yes, 1 fails or no, 2 error, 3 unknown."
)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Propose rules that the graph mostly obeys, as a script; their exceptions are the first findings
    #[command(after_help = "\
Examples:
  graphdep discover --data export/ --report report.html > found.sql
  graphdep discover graph.sql rules.sql --kind key,dependency --min-confidence 0.99")]
    Discover(Discover),
    /// Check the graph's structure, then the rules
    #[command(after_help = "\
Examples:
  graphdep check graph.sql rules.sql --rule email_is_key --samples 20
  graphdep check graph.sql rules.sql --format json --out known/
  graphdep check graph.sql rules.sql --baseline known/ --report report.html")]
    Check(Check),
    /// Run SQL over tables, graphs and rules; without -c, on a terminal, as a shell
    #[command(after_help = "\
Examples:
  graphdep sql graph.sql rules.sql -c \"SELECT * FROM check_graph('g')\"
  graphdep sql graph.sql -c \"SELECT * FROM GRAPH_TABLE (g MATCH (a)->(b) COLUMNS (a.name))\" --format csv")]
    Sql(Sql),
    /// Show the plan of a rule, or the rule as plain SQL
    #[command(
        after_help = "Example:\n  graphdep explain graph.sql rules.sql --rule email_is_key --sql"
    )]
    Explain(Explain),
    /// Can the rules hold together?
    #[command(
        after_help = "Example:\n  graphdep sat rules.sql --witness conditions --model model/"
    )]
    Sat(Sat),
    /// Do the other rules imply this one?
    #[command(
        after_help = "Example:\n  graphdep implies rules.sql --rule email_is_key --proof --counterexample why/"
    )]
    Implies(Implies),
    /// Print an equivalent script without redundant rules
    #[command(after_help = "Example:\n  graphdep cover rules.sql > fewer.sql")]
    Cover(Rules),
    /// Find rules that never fire, are always true, conflict or are redundant
    #[command(after_help = "Example:\n  graphdep lint rules.sql --format json")]
    Lint(Question),
    /// Enforce the rules on a copy of the graph: merge, fill and create
    #[command(after_help = "\
Examples:
  graphdep chase graph.sql rules.sql --dry-run
  graphdep chase graph.sql rules.sql --on-conflict majority --out repaired/")]
    Chase(Chase),
    /// Print the JSON rules of sHINER as a script
    #[command(after_help = "Example:\n  graphdep import ggd1.json ggd2.json > rules.sql")]
    Import {
        /// Files that each hold a rule or a list of rules; `-` is standard input
        #[arg(value_name = "FILE", required = true)]
        files: Vec<PathBuf>,
    },
    /// Show a graph's labels, counts and properties
    #[command(after_help = "\
Examples:
  graphdep describe --data export/
  graphdep describe --data s3://bucket/export/ --sql > graph.sql")]
    Describe(Describe),
    /// Print the completions for a shell
    #[command(
        after_help = "Example:\n  graphdep completions bash > ~/.local/share/bash-completion/completions/graphdep"
    )]
    Completions {
        /// Which shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub(super) struct Common {
    /// Take a missing label or property, or a number compared with text, as not true instead of as an error
    #[arg(long, global = true)]
    pub schemaless: bool,
    /// How many threads to use [default: one for each core]
    #[arg(long, global = true, value_name = "N", value_parser = threads)]
    threads: Option<usize>,
    /// Spill to disk beyond this much memory, such as 512M or 2G
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size)]
    pub memory_limit: Option<usize>,
    /// The value of `$NAME` in rules: a number, true, false, a list in brackets, or else text; may be repeated
    #[arg(long = "param", global = true, value_name = "NAME=VALUE", value_parser = parameter)]
    pub parameters: Vec<(String, Parameter)>,
    #[arg(skip)]
    pub connect: Option<super::Connect>,
}

impl Common {
    pub fn setup(&self) -> Setup {
        Setup {
            threads: self.threads(),
            memory_limit: self.memory_limit,
            schemaless: self.schemaless,
        }
    }

    pub fn threads(&self) -> usize {
        self.threads
            .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, NonZeroUsize::get))
    }
}

/// Where the graph and the rules come from.
#[derive(Args)]
pub(super) struct Input {
    /// SQL scripts, run in order; `-` is standard input
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,
    /// Which graph, where there are several
    #[arg(long, value_name = "NAME")]
    pub graph: Option<String>,
    /// A folder, file or URL that holds a graph; it is called `g`, or what --graph says
    #[arg(long, value_name = "PATH")]
    pub data: Option<String>,
    /// What those files cannot say of themselves, such as has_header=false, date_order=dmy, ignore=NAME or
    /// TABLE.key=COLUMN. docs/input.md lists them all
    #[arg(long = "data-option", value_name = "OPTION=VALUE", requires = "data", value_parser = option)]
    pub data_options: Vec<(String, String)>,
}

#[derive(Args)]
pub(super) struct Discover {
    #[command(flatten)]
    pub input: Input,
    /// The share of its elements for which a rule must hold, from 0.5 to 1 [default: 0.95]
    #[arg(long, value_name = "SHARE")]
    pub min_confidence: Option<f64>,
    /// How many elements a rule must speak of [default: 20]
    #[arg(long, value_name = "N")]
    pub min_support: Option<usize>,
    /// Look only for these kinds of rule; may be repeated
    #[arg(long = "kind", value_enum, value_name = "KIND", value_delimiter = ',')]
    pub kinds: Vec<RuleKind>,
    /// Print only so many of the best rules [default: 150]
    #[arg(long, value_name = "N")]
    pub max_rules: Option<usize>,
    /// Stop after this long, and print what was found
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// Also check the rules, and write their violations as one self-contained web page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// How to print the rules
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub(super) struct Check {
    #[command(flatten)]
    pub input: Input,
    /// Check only this rule; may be repeated
    #[arg(long = "rule", value_name = "NAME")]
    pub rules: Vec<String>,
    /// Store each rule's violations as DIR/<rule>.parquet, and the faults of structure beside them
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Fail only on what this folder of an earlier --out does not have
    #[arg(long, value_name = "DIR")]
    pub baseline: Option<PathBuf>,
    /// Store the same rows as --out does, as CSV for a spreadsheet
    #[arg(long, value_name = "DIR")]
    pub spreadsheet: Option<PathBuf>,
    /// What to do about duplicate keys, null keys and dangling edges
    #[arg(long, value_enum, default_value_t, value_name = "MODE")]
    pub structure: StructureMode,
    /// How many violations of each rule to show
    #[arg(long, default_value_t = 5, value_name = "N")]
    pub samples: usize,
    /// How to print the report
    #[arg(long, value_enum, default_value_t)]
    pub format: ReportFormat,
    /// Also write the report as one self-contained web page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub cluster: Cluster,
}

#[derive(Args, Default)]
pub(super) struct Cluster {
    /// Run on the Ballista scheduler at df://HOST:PORT; this needs the `graphdep-cluster` build
    #[arg(long = "cluster", value_name = "URL")]
    pub url: Option<String>,
}

#[derive(Args)]
pub(super) struct Describe {
    #[command(flatten)]
    pub input: Input,
    /// Print the explicit definition, to edit
    #[arg(long)]
    pub sql: bool,
    /// How to print the description
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub(super) struct Sql {
    #[command(flatten)]
    pub input: Input,
    /// SQL to run after the files; may be repeated
    #[arg(
        short,
        long = "command",
        value_name = "SQL",
        allow_hyphen_values = true
    )]
    pub commands: Vec<String>,
    /// How to print rows
    #[arg(long, value_enum, default_value_t)]
    pub format: RowFormat,
    #[command(flatten)]
    pub cluster: Cluster,
}

#[derive(Args)]
pub(super) struct Explain {
    #[command(flatten)]
    pub input: Input,
    /// The rule to explain
    #[arg(long, value_name = "NAME")]
    pub rule: String,
    /// Print SQL that lists the violations in a plain DataFusion session with graphdep's functions
    #[arg(long)]
    pub sql: bool,
    /// How to print the result
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub(super) struct Chase {
    #[command(flatten)]
    pub input: Input,
    /// The folder for the result
    #[arg(long, value_name = "DIR", required_unless_present = "dry_run")]
    pub out: Option<PathBuf>,
    /// Replace that folder if it exists
    #[arg(long)]
    pub overwrite: bool,
    /// Print the summary, sample changes and the largest merged group, and write nothing
    #[arg(long)]
    pub dry_run: bool,
    /// Enforce only this rule; may be repeated
    #[arg(long = "rule", value_name = "NAME")]
    pub rules: Vec<String>,
    /// What to do where different values or labels are forced together
    #[arg(long, value_enum, default_value_t, value_name = "POLICY")]
    pub on_conflict: OnConflict,
    /// Let an element have several labels: add those that rules require, and keep all of merged nodes
    #[arg(long)]
    pub multi_label: bool,
    /// Give absent values that must be equal, and that nothing fills, a marked value such as `_:1`
    #[arg(long)]
    pub placeholders: bool,
    /// Stop after this many rounds [default: 50 if the rules are not weakly acyclic]
    #[arg(long, value_name = "N")]
    pub max_rounds: Option<u32>,
    /// Create at most this many nodes and edges [default: 1000000 if the rules are not weakly acyclic]
    #[arg(long, value_name = "N")]
    pub max_created: Option<u64>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub timeout: Option<Duration>,
    /// How to print the summary
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub(super) struct Rules {
    /// SQL scripts, or `-` for standard input; only their rules are read
    #[arg(value_name = "FILE", required = true)]
    pub files: Vec<PathBuf>,
    /// Let an element bear several labels, as it always may where a rule is called needless
    #[arg(long)]
    pub multi_label: bool,
    /// Answer unknown after this long
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    pub timeout: Duration,
    /// How to print the answer
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Args)]
pub(super) struct Question {
    #[command(flatten)]
    pub rules: Rules,
    /// Which matches a graph must have for the rules to count as satisfiable
    #[arg(long, value_enum, default_value_t)]
    pub witness: Witness,
}

#[derive(Args)]
pub(super) struct Sat {
    #[command(flatten)]
    pub question: Question,
    /// If there is a model, write it as a graph folder
    #[arg(long, value_name = "DIR")]
    pub model: Option<PathBuf>,
    /// Replace that folder if it exists
    #[arg(long)]
    pub overwrite: bool,
}

#[derive(Args)]
pub(super) struct Implies {
    #[command(flatten)]
    pub rules: Rules,
    /// The rule in question
    #[arg(long, value_name = "NAME")]
    pub rule: String,
    /// For GEDs, also print the derivation in their six axioms
    #[arg(long)]
    pub proof: bool,
    /// If there is a counterexample, write it as a graph folder
    #[arg(long, value_name = "DIR")]
    pub counterexample: Option<PathBuf>,
    /// Replace that folder if it exists
    #[arg(long)]
    pub overwrite: bool,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub(super) enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub(super) enum ReportFormat {
    #[default]
    Text,
    Json,
    Junit,
}

#[derive(Clone, Copy, Default, PartialEq, ValueEnum)]
pub(super) enum RowFormat {
    #[default]
    #[value(alias = "text")]
    Table,
    Csv,
    /// CSV in which no value becomes a formula, or loses digits
    Spreadsheet,
    Json,
}

fn threads(text: &str) -> Result<usize, String> {
    text.parse()
        .ok()
        .filter(|threads| (1..=1024).contains(threads))
        .ok_or("expected a number from 1 to 1024".into())
}

fn option(text: &str) -> Result<(String, String), String> {
    text.split_once('=')
        .map(|(option, value)| (option.into(), value.into()))
        .ok_or("expected OPTION=VALUE".into())
}

fn parameter(text: &str) -> Result<(String, Parameter), String> {
    let named = option(text).ok().filter(|(name, _)| !name.is_empty());
    let (name, value) = named.ok_or("expected NAME=VALUE")?;
    Ok((name, Parameter::parse(&value)))
}

fn seconds(text: &str) -> Result<Duration, String> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds".into())
}
