//! Reasons about rules alone: satisfiability, implication and cover. It runs no query plan.
//!
//! Every question (`satisfiability`, `implication`, `cover`, `lint`) comes down to whether some graph obeys the rules
//! and has given matches, its *witnesses*. `settle` asks that of `chase` for GEDs, and of `search` for everything
//! else. A graph that either finds is checked by `interpretation` before it counts, and users get it as a `model`.
//! Where there is none, `evidence` tells why in words, and `proof` in axioms. Before all that, `reduced` sets aside the
//! rules whose counts or paths reasoning cannot follow. Questions are asked in rounds of growing `effort`, and `notes`
//! says what an answer rests on.

mod budget;
mod chase;
mod cover;
mod effort;
mod evidence;
mod fold;
mod implication;
mod index;
mod interpretation;
mod lint;
mod logic;
mod matcher;
mod matches;
mod model;
mod names;
mod notes;
mod opaque;
mod proof;
mod reduced;
mod satisfiability;
mod search;
mod settle;
mod storage;
mod theory;
mod verdict;

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use budget::Budget;
pub use cover::{Cover, Dropped};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
pub use lint::{Finding, FindingKind, Lint};
use logic::RuleId;
pub use model::Model;
use opaque::Functions;
use rayon::prelude::*;
use reduced::Reduced;
use search::Scale;
use theory::{Context, Theory};
pub use verdict::{Answer, Verdict};

use crate::common::diagnostic::Result;
use crate::common::monitor::Monitor;
use crate::common::name;
use crate::common::parameters::Parameters;
use crate::rule::Rule;

/// Which matches a graph must have for rules to count as satisfiable. Without any, the empty graph would do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Witness {
    /// A match of each rule's pattern, except for rules that only forbid.
    #[default]
    Patterns,
    /// A match of every rule's pattern.
    AllPatterns,
    /// As patterns, and the match satisfies WHERE.
    Conditions,
}

/// Answers questions about a set of rules. It needs no graph.
///
/// ```
/// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
///
/// let rules = parse_rules("
///     CREATE RULE later AS MATCH (c)-[:replyOf]->(p) REQUIRE c.time > p.time;
///     CREATE RULE no_loop AS MATCH (c)-[:replyOf]->(c) REQUIRE FALSE;
/// ")?;
/// let verdict = Reasoner::new(rules).implies("no_loop")?;
/// assert_eq!((verdict.answer, verdict.rules), (Answer::Yes, vec!["later".to_string()]));
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Reasoner {
    rules: Vec<Arc<Rule>>,
    witness: Witness,
    multi_label: bool,
    timeout: Duration,
    /// When the time began to run, if before the question.
    started: Option<Instant>,
    session: Option<Box<SessionState>>,
    parameters: Arc<Parameters>,
    monitor: Monitor,
}

impl Reasoner {
    /// Each question may take a minute, unless [told otherwise](Self::timeout).
    ///
    /// ```
    /// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;")?;
    /// let reasoner = Reasoner::new(rules);
    /// assert_eq!(reasoner.satisfiable().answer, Answer::Yes);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn new(rules: impl IntoIterator<Item = impl Into<Arc<Rule>>>) -> Self {
        Self {
            rules: rules.into_iter().map(Into::into).collect(),
            witness: Witness::default(),
            multi_label: false,
            timeout: Duration::from_secs(60),
            started: None,
            session: None,
            parameters: Arc::default(),
            monitor: Monitor::default(),
        }
    }

    /// What [`satisfiable`](Self::satisfiable) asks of a graph.
    ///
    /// ```
    /// use datafusion_graphdep::{Answer, Reasoner, Witness, parse_rules};
    ///
    /// let reasoner = Reasoner::new(parse_rules("
    ///     CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;
    ///     CREATE RULE pupil AS MATCH (p:Person) WHERE p.age < 16 REQUIRE p.school IS NOT NULL;
    /// ")?);
    /// assert_eq!(reasoner.satisfiable().answer, Answer::Yes);
    /// // No person can satisfy the WHERE of `pupil`.
    /// assert_eq!(reasoner.witness(Witness::Conditions).satisfiable().answer, Answer::No);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn witness(self, witness: Witness) -> Self {
        Self { witness, ..self }
    }

    /// Lets an element bear several labels. That is so anyway if a rule asks for `A&B`, and wherever
    /// [`cover`](Self::cover) or [`lint`](Self::lint) calls a rule needless.
    ///
    /// ```
    /// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("
    ///     CREATE RULE one_person AS MATCH (a:Author)-[:sameAs]->(e:Editor) REQUIRE a = e;
    /// ")?;
    /// let reasoner = Reasoner::new(rules);
    /// assert_eq!(reasoner.satisfiable().answer, Answer::No);
    /// assert_eq!(reasoner.multi_label(true).satisfiable().answer, Answer::Yes);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn multi_label(self, multi_label: bool) -> Self {
        Self {
            multi_label,
            ..self
        }
    }

    /// The time after which the answer is unknown.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;")?;
    /// let verdict = Reasoner::new(rules).timeout(Duration::ZERO).satisfiable();
    /// assert_eq!(verdict.answer, Answer::Unknown);
    /// assert_eq!(verdict.reason, "the time budget of 0 s ran out");
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Lets another thread stop a question.
    ///
    /// ```
    /// use datafusion_graphdep::{Answer, Monitor, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;")?;
    /// let monitor = Monitor::default();
    /// let reasoner = Reasoner::new(rules).monitor(&monitor);
    /// monitor.cancel();
    /// assert_eq!(reasoner.satisfiable().answer, Answer::Unknown);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self {
            monitor: monitor.clone(),
            ..self
        }
    }

    /// Works out functions as this session does, so that a model can be found for rules that call the host's own. The
    /// session's parameters count too.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use datafusion::arrow::datatypes::DataType::Utf8;
    /// use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
    /// use datafusion::prelude::SessionContext;
    /// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
    ///
    /// let ctx = SessionContext::new();
    /// let identity = Arc::new(|arguments: &[ColumnarValue]| Ok(arguments[0].clone()));
    /// ctx.register_udf(create_udf("tidy", vec![Utf8], Utf8, Volatility::Immutable, identity));
    ///
    /// let reasoner = Reasoner::new(parse_rules("
    ///     CREATE RULE named AS MATCH (p:Person) REQUIRE p.name = 'Ada' AND tidy(p.name) = 'Ada';
    /// ")?);
    /// assert_eq!(reasoner.satisfiable().answer, Answer::Unknown);
    /// assert_eq!(reasoner.functions_of(&ctx).satisfiable().answer, Answer::Yes);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn functions_of(self, ctx: &SessionContext) -> Self {
        self.in_session(ctx.state())
    }

    pub(crate) fn in_session(self, state: SessionState) -> Self {
        Self {
            parameters: Parameters::of(&state),
            session: Some(Box::new(state)),
            ..self
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn with_parameters(self, parameters: Parameters) -> Self {
        Self {
            parameters: Arc::new(parameters),
            ..self
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn since(self, start: Instant) -> Self {
        Self {
            started: Some(start),
            ..self
        }
    }

    /// Whether some finite graph obeys all the rules, and has a [witness](Witness) for each.
    ///
    /// ```
    /// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("
    ///     CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;
    ///     CREATE RULE child AS MATCH (p:Person) REQUIRE p.age < 12;
    ///     CREATE RULE named AS MATCH (p:Person) REQUIRE p.name IS NOT NULL;
    /// ")?;
    /// let verdict = Reasoner::new(rules).satisfiable();
    /// assert_eq!(verdict.answer, Answer::No);
    /// assert_eq!(verdict.rules, ["adult", "child"]);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn satisfiable(&self) -> Verdict {
        self.ask(|theory, reduced| {
            reduced.qualify(satisfiability::satisfiable(theory, self.witness))
        })
    }

    /// Whether every finite graph that obeys the other rules obeys this one. It is an error if there is no such rule.
    ///
    /// ```
    /// use datafusion_graphdep::{Answer, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("
    ///     CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;
    ///     CREATE RULE born AS MATCH (p:Person) REQUIRE p.age >= 0;
    /// ")?;
    /// let reasoner = Reasoner::new(rules);
    /// assert_eq!(reasoner.implies("born")?.answer, Answer::Yes);
    ///
    /// let verdict = reasoner.implies("adult")?;
    /// assert_eq!(verdict.answer, Answer::No);
    /// assert!(verdict.model.is_some(), "a counterexample");
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn implies(&self, rule: &str) -> Result<Verdict> {
        let name = name::resolve(rule, self.rules.iter().map(|rule| rule.name()));
        let name = name.map_err(|miss| miss.diagnostic(format!("there is no rule `{rule}`")))?;
        Ok(self.ask(|theory, reduced| {
            if let Some(unknown) = reduced.verdict_if_set_aside(name) {
                return unknown;
            }
            // The rules of a theory are in the order of their names.
            let at = theory
                .rules
                .partition_point(|other| other.rule.name() < name);
            reduced.qualify(implication::implies(theory, RuleId(at as u32)))
        }))
    }

    /// Rules that imply all the others, and of which none can be dropped.
    ///
    /// ```
    /// use datafusion_graphdep::{Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("
    ///     CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;
    ///     CREATE RULE born AS MATCH (p:Person) REQUIRE p.age >= 0;
    /// ")?;
    /// let cover = Reasoner::new(rules).cover();
    /// assert_eq!(cover.kept, ["adult"]);
    /// assert_eq!(cover.dropped[0].name, "born");
    /// assert_eq!(cover.dropped[0].implied_by, ["adult"]);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn cover(&self) -> Cover {
        self.ask(|theory, reduced| {
            reduced.qualify_cover(cover::cover(theory, &reduced.rules), &self.rules)
        })
    }

    /// Those of the `candidates` that the remaining rules are quickly shown to imply. Of two that imply each other, the
    /// earlier is named.
    pub(crate) fn implied_among(&self, candidates: &[&str]) -> HashSet<String> {
        self.ask(|theory, _| cover::implied_among(theory, candidates))
    }

    /// The rules that conflict, never fire, are always true, redundant or likely miswritten, and whether the chase is sure to end.
    ///
    /// ```
    /// use datafusion_graphdep::{FindingKind, Reasoner, parse_rules};
    ///
    /// let rules = parse_rules("
    ///     CREATE RULE adult AS MATCH (p:Person) REQUIRE p.age >= 18;
    ///     CREATE RULE pupil AS MATCH (p:Person) WHERE p.age < 16 REQUIRE p.school IS NOT NULL;
    /// ")?;
    /// let lint = Reasoner::new(rules).lint();
    /// assert_eq!(lint.findings.len(), 1);
    /// assert_eq!(lint.findings[0].kind, FindingKind::NeverFires);
    /// assert_eq!(lint.findings[0].rule.as_deref(), Some("pupil"));
    /// assert!(lint.terminates);
    /// # Ok::<(), datafusion::error::DataFusionError>(())
    /// ```
    pub fn lint(&self) -> Lint {
        self.ask(|theory, reduced| lint::lint(theory, reduced, &self.rules, self.witness))
    }

    /// Compiles the rules, and puts `question` to their theory.
    fn ask<T>(&self, question: impl FnOnce(&Theory, &Reduced) -> T) -> T {
        let start = self.started.unwrap_or_else(Instant::now);
        let budget = Budget::new(start, self.timeout, self.monitor.clone());
        let functions = match &self.session {
            Some(state) => Functions::of(SessionState::clone(state)),
            None => Functions::default(),
        };
        let reduced = Reduced::new(&self.rules, &self.parameters);
        // By name, so that nothing depends on the order in which the rules were written.
        let mut by_name: Vec<_> = reduced
            .rules
            .iter()
            .map(|rule| (rule.name(), rule))
            .collect();
        by_name.par_sort_by_key(|(name, _)| *name);
        let by_name: Vec<_> = by_name.into_iter().map(|(_, rule)| rule).collect();
        let (vocabulary, rules) = logic::compile(&by_name, &functions);
        let context = Context {
            vocabulary: &vocabulary,
            scale: &Scale::new(&vocabulary),
            functions: &functions,
            budget: &budget,
            efforts: &effort::EFFORTS,
            multi_label: self.multi_label || reduced.combines_labels || vocabulary.combines_labels,
        };
        question(&Theory::new(context, rules.iter().collect()), &reduced)
    }
}
