//! What a drawing shows: the boxes and arrows of a rule, with their captions.

use itertools::Itertools;

use crate::common::wording::printable;
use crate::report::sample::{ABSENT, Binding, CUT_SHORT};
use crate::rule::{Comparison, Expr, Kind, Mention, Query, Rule, VarId};

/// Longer lines of a caption are cut short.
const MOST_CHARACTERS: usize = 36;

/// One line of a caption.
pub(super) struct Line {
    pub text: String,
    pub is_wrong: bool,
}

impl Line {
    fn new(text: &str, is_wrong: bool) -> Self {
        let mut text = printable(text);
        if text.chars().count() > MOST_CHARACTERS {
            let start = text.chars().take(MOST_CHARACTERS - 1);
            text = start.chain(['…']).collect();
        }
        Self { text, is_wrong }
    }
}

/// The part that a node or an edge plays in the rule.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It is in the `MATCH`.
    Matched,
    /// It is in a sample of a pattern that must not occur at all.
    Denied,
    /// It is in the requirement.
    Required,
    /// It is in the requirement, and the sample fails that.
    Unmet,
}

pub(super) struct Node {
    var: VarId,
    pub lines: Vec<Line>,
    pub role: Role,
}

pub(super) struct Edge {
    /// Positions in [`Scene::nodes`].
    pub source: usize,
    pub target: usize,
    pub directed: bool,
    pub lines: Vec<Line>,
    pub role: Role,
}

pub(super) struct Scene<'a> {
    rule: &'a Rule,
    sample: Option<&'a [Binding]>,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl<'a> Scene<'a> {
    /// Without a `sample`, the rule itself.
    pub fn new(rule: &'a Rule, sample: Option<&'a [Binding]>) -> Self {
        let mut scene = Self {
            rule,
            sample,
            nodes: vec![],
            edges: vec![],
        };
        let is_denied = sample.is_some() && rule.is_denial();
        let role = if is_denied {
            Role::Denied
        } else {
            Role::Matched
        };
        scene.add_pattern(&rule.query, role, None);
        scene.add_requirement(&rule.requirement, true, true);
        scene
    }

    fn add_pattern(&mut self, query: &Query, role: Role, note: Option<&str>) {
        for mention in query.nodes() {
            if self.position(mention.var).is_none() {
                let title = self.node_title(query, mention);
                self.nodes.push(Node {
                    var: mention.var,
                    lines: self.caption(&title, mention),
                    role,
                });
            }
        }
        for link in query.links() {
            let mut title = self.name_and_labels(query, link.edge);
            if let Some(repeat) = link.repeat {
                title += &repeat.lengths.to_string();
            }
            let mut lines = self.caption(&title, link.edge);
            if let Some(note) = note {
                lines[0].text.insert_str(0, &format!("{note} "));
            }
            self.edges.push(Edge {
                source: self.position(link.source).unwrap_or_default(),
                target: self.position(link.target).unwrap_or_default(),
                directed: link.directed,
                lines,
                role,
            });
        }
    }

    /// `is_wanted` says whether the rule asks `expr` to be true or false, and `surely_fails` whether
    /// every violation has it the other way.
    fn add_requirement(&mut self, expr: &Expr, is_wanted: bool, surely_fails: bool) {
        let role = match self.sample {
            Some(_) => Role::Unmet,
            None => Role::Required,
        };
        match &expr.kind {
            Kind::Not(inner) => self.add_requirement(inner, !is_wanted, surely_fails),
            Kind::And(parts) | Kind::Or(parts) => {
                let one_part_suffices = matches!(expr.kind, Kind::Or(_)) == is_wanted;
                for part in parts {
                    self.add_requirement(part, is_wanted, surely_fails && one_part_suffices);
                }
            }
            Kind::Exists(target) => {
                let note = match self.sample {
                    _ if !is_wanted => Some("forbidden"),
                    Some(_) if surely_fails => Some("missing"),
                    Some(_) => Some("required"),
                    None => None,
                };
                self.add_pattern(target, role, note);
            }
            Kind::Same(a, b) => {
                let text = if is_wanted {
                    "must be one"
                } else {
                    "must differ"
                };
                // Two edges that must be one get no line between them.
                if let (Some(source), Some(target)) = (self.position(*a), self.position(*b)) {
                    self.edges.push(Edge {
                        source,
                        target,
                        directed: false,
                        lines: vec![Line::new(text, false)],
                        role,
                    });
                }
            }
            Kind::Aggregate(aggregate) => self.add_pattern(&aggregate.query, role, Some("each")),
            Kind::Compare(..) | Kind::In(..) | Kind::Arithmetic(..) | Kind::Call(..) => {
                for operand in expr
                    .operands()
                    .into_iter()
                    .filter(|one| one.has_aggregate())
                {
                    self.add_requirement(operand, is_wanted, false);
                }
            }
            // Conditions on values show in the captions.
            Kind::Null
            | Kind::Bool(_)
            | Kind::Number(_)
            | Kind::Text(_)
            | Kind::Property(..)
            | Kind::IsNull(_)
            | Kind::Sql(..)
            | Kind::Lookup(..) => {}
        }
    }

    fn position(&self, var: VarId) -> Option<usize> {
        self.nodes.iter().position(|node| node.var == var)
    }

    fn binding(&self, var: VarId) -> Option<&Binding> {
        self.sample?.iter().find(|binding| binding.var == var)
    }

    fn name(&self, var: VarId) -> &str {
        self.rule.variables[var].name.as_deref().unwrap_or_default()
    }

    /// As in `p: Person 17` for a node of the sample, and `p: Person` otherwise.
    fn node_title(&self, query: &Query, mention: &Mention) -> String {
        match self.binding(mention.var) {
            Some(binding) => format!("{}: {}", self.name(mention.var), binding.element()),
            None => self.name_and_labels(query, mention),
        }
    }

    fn name_and_labels(&self, query: &Query, mention: &Mention) -> String {
        let labelled = query
            .mentions()
            .find(|other| other.var == mention.var && !other.labels.is_empty())
            .unwrap_or(mention);
        let mut labels = labelled
            .labels
            .iter()
            .map(|all| all.iter().join("&"))
            .join("|");
        if let Some(formula) = &labelled.formula {
            labels = formula.to_string();
        }
        [self.name(mention.var), &labels]
            .into_iter()
            .filter(|part| !part.is_empty())
            .join(": ")
    }

    /// The title, and below it the values in the sample, or else those that the pattern asks for.
    fn caption(&self, title: &str, mention: &Mention) -> Vec<Line> {
        let mut lines = vec![Line::new(title, false)];
        if let Some(binding) = self.binding(mention.var) {
            lines.extend(binding.caption.iter().map(|text| Line::new(text, false)));
            for (name, value) in &binding.properties {
                let is_wrong = self.is_suspect(mention.var, name);
                lines.push(Line::new(&format!("{name} {value}"), is_wrong));
            }
        } else {
            for (name, value) in &mention.properties {
                let value = self.rule.variables.text(value);
                lines.push(Line::new(&format!("{name} {value}"), false));
            }
        }
        lines
    }

    /// Whether a part of the requirement that the sample may fail reads this property.
    fn is_suspect(&self, var: VarId, property: &str) -> bool {
        let conjuncts = self.rule.requirement.conjuncts();
        let is_the_property = |expr: &Expr| matches!(&expr.kind, Kind::Property(of, name) if *of == var && same_name(&name.text, property));
        conjuncts
            .iter()
            .filter(|conjunct| conjuncts.len() == 1 || !self.is_plainly_met(conjunct))
            .flat_map(Expr::descendants)
            .any(is_the_property)
    }

    /// Whether the values that the sample shows are enough to see that it meets `condition`.
    fn is_plainly_met(&self, condition: &Expr) -> bool {
        if let Kind::Compare(Comparison::Eq, a, b) = &condition.kind
            && let (Some(a), Some(b)) = (self.present_value(a), self.present_value(b))
        {
            return a == b && !a.contains(CUT_SHORT);
        }
        if let Kind::Not(inner) = &condition.kind
            && let Kind::IsNull(value) = &inner.kind
        {
            return self.present_value(value).is_some();
        }
        false
    }

    /// How the sample shows `expr`, if that is a property which the element has.
    fn present_value(&self, expr: &Expr) -> Option<&str> {
        let Kind::Property(var, property) = &expr.kind else {
            return None;
        };
        let properties = &self.binding(*var)?.properties;
        let (_, value) = properties
            .iter()
            .find(|(name, _)| same_name(name, &property.text))?;
        (value != ABSENT).then_some(value)
    }
}

fn same_name(a: &str, b: &str) -> bool {
    a.to_lowercase() == b.to_lowercase()
}
