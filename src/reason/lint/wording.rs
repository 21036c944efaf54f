//! Finds what was likely meant otherwise than it is written.

use std::sync::Arc;

use indexmap::IndexMap;
use itertools::Itertools;

use super::{Finding, FindingKind};
use crate::common::name::{self, Name};
use crate::common::wording::some_names;
use crate::rule::{Comparison, Element, Expr, Kind, Query, Rule, VarId};

pub(super) fn findings(rules: &[Arc<Rule>]) -> Vec<Finding> {
    let labels_of = |element: Element| {
        move |rule| {
            let labels = Rule::labels(rule).filter(|(of, _)| *of == element);
            labels.map(|(_, label)| label).collect()
        }
    };
    let mut findings = case_twins(rules, "labels", labels_of(Element::Node));
    findings.extend(case_twins(rules, "edge labels", labels_of(Element::Edge)));
    findings.extend(case_twins(rules, "properties", |rule| {
        rule.properties().collect()
    }));
    for rule in rules {
        let reasons = wildcard(rule).into_iter().chain(identity(rule));
        let about = |reason| Finding::about(rule.name(), FindingKind::Notation, vec![], reason);
        findings.extend(reasons.map(about));
    }
    findings
}

/// A finding for each group of names that differ in case alone. `what` says what they are the names of.
fn case_twins<'a>(
    rules: &'a [Arc<Rule>],
    what: &str,
    names_in: impl Fn(&'a Rule) -> Vec<&'a str>,
) -> Vec<Finding> {
    let mut first_user: IndexMap<&str, &str> = IndexMap::new();
    for rule in rules {
        for name in names_in(rule) {
            first_user.entry(name).or_insert(rule.name());
        }
    }
    let finding = |group: Vec<&str>| {
        let users = group.iter().map(|name| first_user[name].to_string());
        let users = users.unique().collect_vec();
        let reason = format!(
            "the {what} {} in {} differ in case alone. A check takes them for one unless the graph has each, and \
             reasoning never does",
            some_names(&group),
            some_names(&users)
        );
        Finding {
            kind: FindingKind::Spelling,
            rule: None,
            rules: users,
            reason,
        }
    };
    let groups = name::twin_groups(first_user.keys().copied());
    groups.into_iter().map(finding).collect()
}

/// The papers write `_` for any label.
fn wildcard(rule: &Rule) -> Option<String> {
    let has_it = rule.labels().any(|(_, label)| label == "_");
    has_it.then(|| "`_` is a label like any other here. For any label, leave it out: `(x)`".into())
}

/// The papers write `x.id = y.id` for one node.
fn identity(rule: &Rule) -> Option<String> {
    let labels = |var: VarId| {
        let mentions = rule.queries().flat_map(Query::mentions);
        let own = mentions.filter(move |mention| mention.var == var);
        let labels = own.flat_map(|mention| mention.labels.iter().flatten());
        labels
            .filter(|label| label.text != "_")
            .map(|label| label.text.to_lowercase())
            .collect_vec()
    };
    let reads_more = |var: VarId| {
        let mut read = rule.requirement.descendants();
        read.any(|expr| matches!(&expr.kind, Kind::Property(owner, name) if *owner == var && !is_id(name)))
    };
    let is_identity = |[a, b]: [VarId; 2]| {
        let (of_a, of_b) = (labels(a), labels(b));
        let may_be_one =
            of_a.is_empty() || of_b.is_empty() || of_a.iter().any(|label| of_b.contains(label));
        let is_one_kind = rule.variables[a].element == rule.variables[b].element;
        // A rule that also says whether the two are one knows the difference, and so does a dependency on the id.
        let is_same = |expr: &Expr| matches!(expr.kind, Kind::Same(x, y) if [x, y] == [a, b] || [y, x] == [a, b]);
        let knows_two = rule.expressions().any(is_same)
            || rule.query.different_nodes
            || reads_more(a) && reads_more(b);
        a != b && is_one_kind && may_be_one && !knows_two
    };
    let mut pairs = rule.expressions().filter_map(with_equal_ids);
    let [a, b] = pairs
        .find(|pair| is_identity(*pair))?
        .map(|var| rule.variables.name(var));
    Some(format!(
        "`{a}.id = {b}.id` compares a property. To say that the two are one, write `{a} = {b}`"
    ))
}

fn is_id(name: &Name) -> bool {
    name.text.eq_ignore_ascii_case("id")
}

fn with_equal_ids(expr: &Expr) -> Option<[VarId; 2]> {
    let Kind::Compare(Comparison::Eq, a, b) = &expr.kind else {
        return None;
    };
    let owner = |side: &Expr| match &side.kind {
        Kind::Property(var, name) if is_id(name) => Some(*var),
        _ => None,
    };
    Some([owner(a)?, owner(b)?])
}
