//! Keeps the best candidates that no other rule implies, and names them.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use datafusion::common::internal_err;
use datafusion::execution::SessionState;
use itertools::Itertools;

use super::candidate::{Candidate, Statement};
use super::data::Data;
use super::names;
use super::options::RuleKind;
use super::result::DiscoveredRule;
use super::search::Search;
use crate::common::diagnostic::{Result, Source};
use crate::common::monitor::Monitor;
use crate::common::name;
use crate::common::wording::counted;
use crate::reason::Reasoner;
use crate::rule::{Lengths, Mention, Rule, Severity};
use crate::syntax;

/// How often the places of implied rules are filled with further candidates.
const MOST_ROUNDS: usize = 8;
/// A round tries at least so many candidates, however few places are left.
const LEAST_PER_ROUND: usize = 32;

struct Named {
    name: String,
    candidate: Candidate,
    rule: Arc<Rule>,
}

/// The best rule comes first.
pub(super) fn select(
    data: &Data,
    candidates: Vec<Candidate>,
    known: &[Arc<Rule>],
    state: &SessionState,
    search: &Search,
) -> Result<Vec<DiscoveredRule>> {
    search.announce("dropping the rules that others imply");
    let mut waiting = ranked(without_narrower_copies(data, candidates)).into_iter();
    let mut taken: HashSet<String> = (known.iter())
        .map(|rule| rule.name().to_lowercase())
        .collect();
    let most = search.options.max_rules;
    let mut kept: Vec<Named> = Vec::new();
    for _ in 0..MOST_ROUNDS {
        if kept.len() >= most || waiting.len() == 0 {
            break;
        }
        let settled = kept.len();
        let wanted = LEAST_PER_ROUND.max(most - settled);
        for candidate in waiting.by_ref().take(wanted) {
            kept.push(named(candidate, &mut taken)?);
        }
        let implied = implied(&kept, settled, known, state, search);
        kept.retain(|rule| !implied.contains(&rule.name));
    }
    let left_out = waiting.len() + kept.len().saturating_sub(most);
    if left_out > 0 {
        let left_out = counted(left_out as u64, "candidate is", "candidates are");
        search.note(format!(
            "{left_out} left out for a lower rank. Raise `max-rules` to see more."
        ));
    }
    let best = kept.into_iter().take(most).zip(1..);
    let rules = best.map(|(kept, rank)| DiscoveredRule::new(kept.candidate, kept.name, rank));
    Ok(rules.collect())
}

/// Rules with exceptions come first, since those are the findings.
fn ranked(mut candidates: Vec<Candidate>) -> Vec<Candidate> {
    candidates.sort_by(|a, b| {
        let (a, b) = (&a.evidence, &b.evidence);
        let by_exceptions = (a.exceptions == 0).cmp(&(b.exceptions == 0));
        by_exceptions.then(b.least_confidence().total_cmp(&a.least_confidence()))
    });
    candidates
}

/// If every `Post` is a `Message`, what holds for all messages need not be said of posts. Reasoning cannot know that.
fn without_narrower_copies(data: &Data, candidates: Vec<Candidate>) -> Vec<Candidate> {
    fn gist(statement: &Statement) -> (&str, &[String], &str) {
        (
            &statement.outline,
            &statement.premises,
            &statement.requirement,
        )
    }
    let statements = || candidates.iter().map(|candidate| &candidate.statement);
    let alike = statements().into_group_map_by(|statement| gist(statement));
    let is_wider = |wide: &Statement, narrow: &Statement| {
        let mut labels = wide.scope.iter().zip(&narrow.scope);
        wide.scope != narrow.scope
            && labels.all(|(&wide, &narrow)| data.labels[wide].includes(&data.labels[narrow]))
    };
    let is_copy: Vec<bool> = statements()
        .map(|narrow| {
            alike[&gist(narrow)]
                .iter()
                .any(|wide| is_wider(wide, narrow))
        })
        .collect();
    let judged = candidates.into_iter().zip(is_copy);
    judged
        .filter_map(|(candidate, is_copy)| (!is_copy).then_some(candidate))
        .collect()
}

fn named(candidate: Candidate, taken: &mut HashSet<String>) -> Result<Named> {
    let wanted = names::rule_name(&candidate.title);
    let name = name::fresh(&wanted, |name| taken.contains(name));
    taken.insert(name.clone());
    let source = Source::new("<discovered>", candidate.sql(&name));
    let Some((syntax::Statement::CreateRule { rule, .. }, _)) =
        syntax::parse_script(&source)?.pop()
    else {
        return internal_err!("`{name}` is no rule");
    };
    // A cover lets any rule vouch for a warning that is never enforced.
    let mut rule = Arc::unwrap_or_clone(rule);
    rule.severity = Severity::Warning;
    rule.is_check_only = true;
    Ok(Named {
        name,
        candidate,
        rule: Arc::new(rule),
    })
}

/// The names of the rules from `first_open` on that the others imply.
fn implied(
    rules: &[Named],
    first_open: usize,
    known: &[Arc<Rule>],
    state: &SessionState,
    search: &Search,
) -> HashSet<String> {
    let proposed = rules.iter().map(|named| &named.rule);
    let reasoner = Reasoner::new(known.iter().chain(proposed).cloned())
        .in_session(state.clone())
        .monitor(&Monitor::of(state))
        .timeout(search.time_left().unwrap_or(Duration::MAX));
    // Of two rules that imply each other, the one without a path is the easier to read.
    let worst_first = rules[first_open..].iter().rev();
    let open = worst_first.sorted_by_key(|named| named.candidate.kind != RuleKind::Path);
    let mut implied = reasoner.implied_among(&open.map(|named| named.name.as_str()).collect_vec());

    let known_acyclic: HashSet<String> = known
        .iter()
        .filter_map(|rule| acyclic_label(rule))
        .collect();
    let is_known = |named: &&Named| {
        acyclic_label(&named.rule).is_some_and(|label| known_acyclic.contains(&label))
    };
    implied.extend(
        rules
            .iter()
            .filter(is_known)
            .map(|named| named.name.clone()),
    );
    if search.time_left().is_some_and(|left| left.is_zero()) {
        search.cut_short();
    }
    implied
}

/// The edge label of a rule that forbids all its cycles. Reasoning does not follow paths, and would not see a repeat.
fn acyclic_label(rule: &Rule) -> Option<String> {
    let [path] = &rule.query.paths[..] else {
        return None;
    };
    let [step] = &path.steps[..] else {
        return None;
    };
    let repeat = step.repeat.as_ref()?;
    let is_any_node = |node: &Mention| node.label_formula().is_none() && node.var == path.start.var;
    let forbids_all = rule.is_denial()
        && rule.query.conditions().next().is_none()
        && is_any_node(&path.start)
        && is_any_node(&step.node)
        && step.conditions_on_each_edge().is_empty()
        && repeat.lengths
            == Lengths {
                least: 1,
                most: None,
            };
    let label = step.edge.labels.iter().flatten().exactly_one().ok()?;
    forbids_all.then(|| label.text.clone())
}
