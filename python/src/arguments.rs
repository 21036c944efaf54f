//! The arguments that the Python package passes as dictionaries, and the options that they stand for.

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use datafusion::common::ScalarValue;
use datafusion::error::{DataFusionError, Result};
use datafusion_graphdep::for_python::{Parameter, ParsedScript, ReportFiles, Setup, parse_size};
use datafusion_graphdep::{ChaseOptions, CheckOptions, DiscoverOptions};
use pyo3::prelude::*;

use crate::job;

/// Names with their values.
pub type Pairs = Vec<(String, String)>;

#[derive(FromPyObject)]
pub enum Script {
    /// What errors call it, and its text.
    Text(String, String),
    File(PathBuf),
}

/// Every script is parsed before any is run.
pub fn parse(scripts: &[Script]) -> Result<Vec<ParsedScript>> {
    let parse = |script: &Script| match script {
        Script::Text(name, text) => ParsedScript::of_text(name, text),
        Script::File(path) => ParsedScript::of_file(path),
    };
    scripts.iter().map(parse).collect()
}

/// The rules and parameters of one call.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Scope {
    pub scripts: Vec<Script>,
    parameters: Vec<(String, Value)>,
}

impl Scope {
    pub fn parameters(&self) -> Vec<(String, Parameter)> {
        let given = self.parameters.iter();
        given
            .map(|(name, value)| (name.clone(), value.parameter()))
            .collect()
    }
}

#[derive(FromPyObject)]
enum Value {
    /// As after `--param`.
    Written(String),
    /// Microseconds since 1970, and whether they are in UTC rather than in no zone.
    Moment(i64, bool),
    List(Vec<Value>),
}

impl Value {
    fn parameter(&self) -> Parameter {
        match self {
            Self::Written(text) => Parameter::parse(text),
            Self::Moment(microseconds, has_zone) => {
                let zone = has_zone.then(|| "+00:00".into());
                Parameter::Typed(ScalarValue::TimestampMicrosecond(Some(*microseconds), zone))
            }
            Self::List(items) => Parameter::List(items.iter().map(Self::parameter).collect()),
        }
    }
}

fn wrong<T>(argument: &str, value: impl std::fmt::Debug, expected: &str) -> Result<T> {
    Err(DataFusionError::Configuration(format!(
        "`{argument}` is {value:?}; {expected}"
    )))
}

/// The variant that `word` names, as after a flag of the command.
pub fn choice<T: ValueEnum>(argument: &str, word: &str) -> Result<T> {
    T::from_str(&word.replace('_', "-"), true).or_else(|_| {
        let variants = T::value_variants().iter().filter_map(T::to_possible_value);
        let words: Vec<_> = variants
            .map(|value| format!("{:?}", value.get_name()))
            .collect();
        wrong(
            argument,
            word,
            &format!("expected one of {}", words.join(", ")),
        )
    })
}

fn count<T: TryFrom<i64>>(argument: &str, number: i64) -> Result<T> {
    T::try_from(number).or_else(|_| wrong(argument, number, "expected a count from 0"))
}

pub fn seconds(timeout: f64) -> Result<Duration> {
    Duration::try_from_secs_f64(timeout)
        .or_else(|_| wrong("timeout", timeout, "expected a number of seconds"))
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Limits {
    memory_limit: Option<String>,
    schemaless: bool,
}

impl Limits {
    pub fn setup(&self) -> Result<Setup> {
        let bytes = |size: &str| {
            parse_size(size).or_else(|expected| wrong("memory_limit", size, &expected))
        };
        Ok(Setup {
            threads: job::threads()?,
            memory_limit: self.memory_limit.as_deref().map(bytes).transpose()?,
            schemaless: self.schemaless,
        })
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Check {
    only: Vec<String>,
    samples: i64,
    structure: String,
    baseline: Option<PathBuf>,
    out: Option<PathBuf>,
    spreadsheet: Option<PathBuf>,
    report: Option<PathBuf>,
}

impl Check {
    pub fn options(self) -> Result<(CheckOptions, ReportFiles)> {
        let mut options = CheckOptions::default()
            .samples(count("samples", self.samples)?)
            .structure(choice("structure", &self.structure)?);
        options = self.only.into_iter().fold(options, CheckOptions::rule);
        if let Some(folder) = self.baseline {
            options = options.baseline(folder);
        }
        let files = ReportFiles {
            out: self.out,
            spreadsheet: self.spreadsheet,
            page: self.report,
        };
        Ok((options, files))
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Discover {
    kinds: Vec<String>,
    min_confidence: Option<f64>,
    min_support: Option<i64>,
    max_rules: Option<i64>,
    timeout: Option<f64>,
}

impl Discover {
    /// An argument wins over the `options` that a script has set.
    pub fn over(self, mut options: DiscoverOptions) -> Result<DiscoverOptions> {
        for kind in &self.kinds {
            options = options.kind(choice("kinds", kind)?);
        }
        if let Some(share) = self.min_confidence {
            options = options.min_confidence(share);
        }
        if let Some(elements) = self.min_support {
            options = options.min_support(count("min_support", elements)?);
        }
        if let Some(rules) = self.max_rules {
            options = options.max_rules(count("max_rules", rules)?);
        }
        if let Some(timeout) = self.timeout {
            options = options.timeout(seconds(timeout)?);
        }
        Ok(options)
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Chase {
    only: Vec<String>,
    on_conflict: String,
    multi_label: bool,
    placeholders: bool,
    max_rounds: Option<i64>,
    max_created: Option<i64>,
    timeout: Option<f64>,
}

impl Chase {
    pub fn options(self) -> Result<ChaseOptions> {
        let mut options = ChaseOptions::default()
            .on_conflict(choice("on_conflict", &self.on_conflict)?)
            .multi_label(self.multi_label)
            .placeholders(self.placeholders);
        options = self.only.into_iter().fold(options, ChaseOptions::rule);
        if let Some(rounds) = self.max_rounds {
            options = options.max_rounds(count("max_rounds", rounds)?);
        }
        if let Some(elements) = self.max_created {
            options = options.max_created(count("max_created", elements)?);
        }
        if let Some(timeout) = self.timeout {
            options = options.timeout(seconds(timeout)?);
        }
        Ok(options)
    }
}
