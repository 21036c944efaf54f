//! Works out what to create for a target: the pattern of a required `EXISTS`.
//!
//! A variable is *outer* if the rule's `MATCH` binds it. The target's other variables are *new*.

use std::collections::BTreeSet;

use super::computed::Computed;
use super::equality::{Term, as_equality, is_property};
use super::pick::{Pick, Picker};
use crate::common::name::Name;
use crate::common::sets::SparseSets;
use crate::rule::{Element, Expr, Kind, Link, Mention, Query, Rule, VarId};

/// The elements to create for a target, and the values to give them.
#[derive(Default)]
pub(super) struct Blueprint {
    pub nodes: Vec<NewNode>,
    pub edges: Vec<NewEdge>,
    pub equalities: Vec<[Term; 2]>,
    /// The properties whose values are picked from a range, so that others would do as well.
    pub picked: Vec<(VarId, String)>,
}

pub(super) struct NewNode {
    pub var: VarId,
    pub labels: BTreeSet<String>,
}

pub(super) struct NewEdge {
    pub var: VarId,
    pub labels: BTreeSet<String>,
    pub ends: [VarId; 2],
    pub directed: bool,
}

impl Blueprint {
    pub fn is_new(&self, var: VarId) -> bool {
        self.nodes.iter().any(|node| node.var == var)
            || self.edges.iter().any(|edge| edge.var == var)
    }

    pub fn element_count(&self) -> u64 {
        (self.nodes.len() + self.edges.len()) as u64
    }

    pub fn labels(&self) -> impl Iterator<Item = (Element, &String)> {
        let of_nodes = self.nodes.iter().flat_map(|node| &node.labels);
        let of_edges = self.edges.iter().flat_map(|edge| &edge.labels);
        let of_nodes = of_nodes.map(|label| (Element::Node, label));
        of_nodes.chain(of_edges.map(|label| (Element::Edge, label)))
    }

    /// The terms that must equal those properties of `var` that `is_wanted` picks by name.
    pub fn terms_equal_to(
        &self,
        var: VarId,
        is_wanted: impl Fn(&str) -> bool,
    ) -> impl Iterator<Item = &Term> {
        let both_ways = self.equalities.iter().flat_map(|[a, b]| [(a, b), (b, a)]);
        both_ways.filter_map(move |(term, other)| match term {
            Term::Property(owner, name) if *owner == var && is_wanted(name) => Some(other),
            Term::Property(..) | Term::Value(_) => None,
        })
    }
}

/// A target, split into what creating can bring about and what it cannot.
#[derive(Default)]
pub(super) struct Draft {
    pub blueprint: Blueprint,
    /// What the target says of outer variables alone.
    pub outer_conditions: Vec<Expr>,
}

/// `None` if the target leaves a choice, or asks for something that creating cannot give. What the plan has to work
/// out for the blueprint is added to `values`.
pub(super) fn draft(rule: &Rule, target: &Query, values: &mut Computed) -> Option<Draft> {
    let mut flat = FlatTarget::default();
    flat.add(target);
    if !flat.queries.iter().all(|query| query.is_plain()) {
        return None;
    }
    let mut drafter = Drafter {
        rule,
        aliases: SparseSets::default(),
        draft: Draft::default(),
    };
    let conditions = drafter.take_aliases(flat.conditions)?;
    for node in flat.queries.iter().flat_map(|query| query.nodes()) {
        drafter.add_node(node)?;
    }
    for link in flat.queries.iter().flat_map(|query| query.links()) {
        drafter.add_edge(link)?;
    }
    drafter.add_conditions(conditions, values)?;
    Some(drafter.draft)
}

/// A target, together with those that it requires in turn.
#[derive(Default)]
struct FlatTarget<'a> {
    queries: Vec<&'a Query>,
    conditions: Vec<Expr>,
}

impl<'a> FlatTarget<'a> {
    fn add(&mut self, query: &'a Query) {
        self.queries.push(query);
        self.conditions.extend(query.implied.iter().cloned());
        for conjunct in query.condition.iter().flat_map(Expr::conjuncts) {
            match conjunct.as_exists() {
                Some(inner) => self.add(inner),
                None => self.conditions.push(conjunct.clone()),
            }
        }
    }
}

/// Its steps return `None` where the target can have no blueprint.
struct Drafter<'a> {
    rule: &'a Rule,
    /// A new node that must be the same as another is that other. An outer variable survives in its set.
    aliases: SparseSets<VarId>,
    draft: Draft,
}

impl Drafter<'_> {
    fn is_outer(&self, var: VarId) -> bool {
        self.rule.query.has(var)
    }

    fn are_outer(&self, a: VarId, b: VarId) -> bool {
        self.is_outer(a) && self.is_outer(b)
    }

    /// Whether the match alone settles the value of `expr`.
    fn is_given(&self, expr: &Expr) -> bool {
        expr.variables().all(|var| self.is_outer(var))
    }

    /// Makes an alias of each `a = b` with a new variable, and returns the other conditions.
    fn take_aliases(&mut self, conditions: Vec<Expr>) -> Option<Vec<Expr>> {
        let mut others = Vec::new();
        for condition in conditions {
            if let Kind::Same(a, b) = condition.kind
                && !self.are_outer(a, b)
            {
                self.add_alias(a, b)?;
            } else {
                others.push(condition);
            }
        }
        Some(others)
    }

    fn add_alias(&mut self, a: VarId, b: VarId) -> Option<()> {
        let (a, b) = (self.aliases.survivor(a), self.aliases.survivor(b));
        let (survivor, alias) = if self.is_outer(b) && !self.is_outer(a) {
            (b, a)
        } else {
            (a, b)
        };
        let is_edge = self.rule.variables[survivor].element == Element::Edge;
        let needs_a_merge = alias != survivor && self.is_outer(alias);
        if is_edge || needs_a_merge {
            return None;
        }
        self.aliases.merge(alias, survivor);
        Some(())
    }

    fn add_node(&mut self, mention: &Mention) -> Option<()> {
        let var = self.aliases.survivor(mention.var);
        if self.is_outer(var) {
            self.require_labels(var, &mention.labels);
            return Some(());
        }
        let labels = definite_labels(&mention.labels)?;
        let nodes = &mut self.draft.blueprint.nodes;
        match nodes.iter_mut().find(|node| node.var == var) {
            Some(node) => node.labels.extend(labels),
            None => nodes.push(NewNode { var, labels }),
        }
        Some(())
    }

    /// Labels on an outer node are a condition on it, unless the `MATCH` gives it the very same.
    fn require_labels(&mut self, var: VarId, labels: &[Vec<Name>]) {
        let mut matched = self.rule.query.nodes();
        if labels.is_empty() || matched.any(|node| node.var == var && node.labels == labels) {
            return;
        }
        let query = Query::of_labels(var, labels.to_vec());
        let has_labels = Expr::new(Kind::Exists(Box::new(query)));
        self.draft.outer_conditions.push(has_labels);
    }

    fn add_edge(&mut self, link: Link) -> Option<()> {
        let var = link.edge.var;
        if self
            .rule
            .query
            .links()
            .any(|matched| repeats(link, matched))
        {
            return Some(());
        }
        // An edge that exists, or that another part of the pattern creates, cannot be given these ends.
        let planned = &self.draft.blueprint.edges;
        if self.is_outer(var) || planned.iter().any(|edge| edge.var == var) {
            return None;
        }
        self.draft.blueprint.edges.push(NewEdge {
            var,
            labels: definite_labels(&link.edge.labels)?,
            ends: [link.source, link.target].map(|end| self.aliases.survivor(end)),
            directed: link.directed,
        });
        Some(())
    }

    fn add_conditions(&mut self, conditions: Vec<Expr>, values: &mut Computed) -> Option<()> {
        let (mut equalities, mut ranges) = (Vec::new(), Vec::new());
        for condition in conditions {
            // Values are worked out from the match, before the new elements exist.
            let is_usable = |side: &Expr| is_property(side) || self.is_given(side);
            let sides = as_equality(&condition).filter(|sides| sides.iter().all(is_usable));
            if self.is_given(&condition) {
                self.draft.outer_conditions.push(condition);
            } else if let Some(sides) = sides {
                equalities.push(sides);
            } else if !self.holds_by_being_new(&condition) {
                ranges.push(condition);
            }
        }
        let picker = Picker {
            is_given: &|expr| self.is_given(expr),
            equalities: &equalities,
        };
        let picks = picker.pick(ranges)?;
        for sides in equalities {
            let terms = Term::pair(sides, values).map(|term| match term {
                Term::Property(var, name) => Term::Property(self.aliases.survivor(var), name),
                value @ Term::Value(_) => value,
            });
            self.draft.blueprint.equalities.push(terms);
        }
        picks
            .into_iter()
            .try_for_each(|pick| self.add_pick(pick, values))
    }

    fn add_pick(&mut self, pick: Pick, values: &mut Computed) -> Option<()> {
        let first = values.add_choice(&pick.properties, &pick.alternatives);
        for (at, property) in (first..).zip(pick.properties) {
            let Kind::Property(var, name) = property.kind else {
                return None;
            };
            // An element of the match has the value that it has.
            let var = Some(self.aliases.survivor(var)).filter(|var| !self.is_outer(*var))?;
            self.draft.blueprint.picked.push((var, name.text.clone()));
            let terms = [Term::Property(var, name.text), Term::Value(at)];
            self.draft.blueprint.equalities.push(terms);
        }
        Some(())
    }

    /// Whether `condition` is `a <> b` with a new element, which is the same as no other.
    fn holds_by_being_new(&self, condition: &Expr) -> bool {
        if let Kind::Not(negated) = &condition.kind
            && let Kind::Same(a, b) = negated.kind
        {
            let (a, b) = (self.aliases.survivor(a), self.aliases.survivor(b));
            return a != b && !self.are_outer(a, b);
        }
        false
    }
}

/// Whether `link` says nothing but what the `matched` one does.
fn repeats(link: Link, matched: Link) -> bool {
    let parts = |link: Link| (link.edge.var, link.source, link.target, link.directed);
    let labels = &link.edge.labels;
    parts(link) == parts(matched) && (labels.is_empty() || *labels == matched.edge.labels)
}

/// The labels to give an element; `None` if there are alternatives.
pub(super) fn definite_labels(options: &[Vec<Name>]) -> Option<BTreeSet<String>> {
    match options {
        [] => Some(BTreeSet::new()),
        [all] => Some(all.iter().map(Name::to_string).collect()),
        _ => None,
    }
}
