//! Patterns: paths of nodes and edges, and the condition on their matches.

use itertools::Itertools;

use super::{Comparison, Expr, Kind, LabelFormula, VarId};
use crate::common::diagnostic::Span;
use crate::common::name::Name;

/// A pattern and the condition on its matches: `MATCH ... WHERE ...`, or what stands in braces.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Query {
    pub paths: Vec<Path>,
    pub different_nodes: bool,
    /// What the pattern says besides its labels and edges, as conditions: `{property: constant}` and
    /// `DIFFERENT NODES`. Engines read these, and only printing reads the written forms.
    pub implied: Vec<Expr>,
    pub condition: Option<Expr>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Path {
    pub start: Mention,
    pub steps: Vec<Step>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Step {
    pub edge: Mention,
    pub direction: Direction,
    /// `None` for a single edge.
    pub repeat: Option<Repeat>,
    pub node: Mention,
}

/// Makes a step a path of variable length. It holds if some walk along such edges joins its ends.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Repeat {
    pub lengths: Lengths,
    /// The `WHERE` in its brackets.
    pub condition: Option<Expr>,
    pub span: Span,
}

/// How many edges a walk may have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lengths {
    pub least: u32,
    /// `None` for any number.
    pub most: Option<u32>,
}

impl std::fmt::Display for Lengths {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self.least, self.most) {
            (0, None) => f.write_str("*"),
            (1, None) => f.write_str("+"),
            (least, None) => write!(f, "{{{least},}}"),
            (least, Some(most)) if least == most => write!(f, "{{{least}}}"),
            (least, Some(most)) => write!(f, "{{{least},{most}}}"),
        }
    }
}

impl Step {
    /// What a repeated step asks of each of its edges, besides labels.
    pub fn conditions_on_each_edge(&self) -> Vec<Expr> {
        let written = self
            .repeat
            .iter()
            .flat_map(|repeat| repeat.condition.clone());
        self.edge.equalities().chain(written).collect()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Forward,
    Backward,
    Either,
}

/// One occurrence of a node or edge in a path.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Mention {
    pub var: VarId,
    /// Alternatives, each a list of labels that must all be present. None at all is the wildcard.
    pub labels: Vec<Vec<Name>>,
    /// In place of `labels`, where it takes `!` or `%` to say what is wanted.
    pub formula: Option<LabelFormula>,
    pub properties: Vec<(Name, Expr)>,
}

impl Mention {
    /// One that asks for nothing.
    pub fn of(var: VarId) -> Self {
        Self {
            var,
            labels: vec![],
            formula: None,
            properties: vec![],
        }
    }

    /// What it asks of labels, in either form. `None` for the wildcard.
    pub fn label_formula(&self) -> Option<LabelFormula> {
        let of_options = || LabelFormula::of_options(&self.labels);
        let plain = (!self.labels.is_empty()).then(of_options);
        plain.or_else(|| self.formula.clone())
    }

    pub(super) fn label_names(&self) -> impl Iterator<Item = &Name> {
        let in_formula = self.formula.iter().flat_map(LabelFormula::names);
        self.labels.iter().flatten().chain(in_formula)
    }

    /// `{property: constant}` as conditions.
    pub fn equalities(&self) -> impl Iterator<Item = Expr> {
        self.properties.iter().map(|(name, value)| {
            let property = Expr {
                kind: Kind::Property(self.var, name.clone()),
                span: name.span,
            };
            let kind = Kind::Compare(Comparison::Eq, Box::new(property), Box::new(value.clone()));
            Expr {
                kind,
                span: name.span.to(value.span),
            }
        })
    }
}

/// An edge of a pattern with its ends, source first.
#[derive(Clone, Copy)]
pub(crate) struct Link<'a> {
    pub edge: &'a Mention,
    pub source: VarId,
    pub target: VarId,
    pub directed: bool,
    pub repeat: Option<&'a Repeat>,
}

impl Query {
    pub fn new(paths: Vec<Path>, different_nodes: bool, condition: Option<Expr>) -> Self {
        let mut query = Self {
            paths,
            different_nodes,
            implied: Vec::new(),
            condition,
        };
        query.implied = query.elements().flat_map(Mention::equalities).collect();
        if different_nodes {
            let nodes = query.nodes().map(|node| node.var).unique().collect_vec();
            let differ = |[a, b]: [VarId; 2]| Expr::same(a, b).negated();
            query
                .implied
                .extend(nodes.into_iter().array_combinations().map(differ));
        }
        query
    }

    /// `(var:labels)`.
    pub fn of_labels(var: VarId, labels: Vec<Vec<Name>>) -> Self {
        let start = Mention {
            labels,
            ..Mention::of(var)
        };
        let steps = vec![];
        Self::new(vec![Path { start, steps }], false, None)
    }

    /// The edge of `link` between its ends, with other `labels`.
    pub fn of_link(link: Link, labels: Vec<Vec<Name>>) -> Self {
        let step = Step {
            edge: Mention {
                labels,
                ..Mention::of(link.edge.var)
            },
            direction: if link.directed {
                Direction::Forward
            } else {
                Direction::Either
            },
            repeat: None,
            node: Mention::of(link.target),
        };
        let (start, steps) = (Mention::of(link.source), vec![step]);
        Self::new(vec![Path { start, steps }], false, None)
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Mention> {
        self.paths.iter().flat_map(|path| {
            std::iter::once(&path.start).chain(path.steps.iter().map(|step| &step.node))
        })
    }

    pub fn links(&self) -> impl Iterator<Item = Link<'_>> {
        self.paths.iter().flat_map(|path| {
            path.steps.iter().scan(path.start.var, |last, step| {
                let (from, to) = (std::mem::replace(last, step.node.var), step.node.var);
                let (source, target) = if step.direction == Direction::Backward {
                    (to, from)
                } else {
                    (from, to)
                };
                Some(Link {
                    edge: &step.edge,
                    source,
                    target,
                    directed: step.direction != Direction::Either,
                    repeat: step.repeat.as_ref(),
                })
            })
        })
    }

    /// Nodes and edges as they are written, from left to right.
    pub fn mentions(&self) -> impl Iterator<Item = &Mention> {
        self.paths.iter().flat_map(|path| {
            std::iter::once(&path.start)
                .chain(path.steps.iter().flat_map(|step| [&step.edge, &step.node]))
        })
    }

    /// Whether its pattern mentions `var`.
    pub fn has(&self, var: VarId) -> bool {
        self.mentions().any(|mention| mention.var == var)
    }

    pub fn mentions_mut(&mut self) -> impl Iterator<Item = &mut Mention> {
        self.paths.iter_mut().flat_map(|path| {
            let steps = path.steps.iter_mut();
            std::iter::once(&mut path.start)
                .chain(steps.flat_map(|step| [&mut step.edge, &mut step.node]))
        })
    }

    /// The mentions that a match binds: all but the edges of repeated steps.
    pub fn elements(&self) -> impl Iterator<Item = &Mention> {
        self.paths.iter().flat_map(|path| {
            let steps = path.steps.iter().flat_map(|step| {
                let edge = step.repeat.is_none().then_some(&step.edge);
                edge.into_iter().chain([&step.node])
            });
            std::iter::once(&path.start).chain(steps)
        })
    }

    /// The variables of those, each once.
    pub fn variables(&self) -> impl Iterator<Item = VarId> {
        self.elements().map(|mention| mention.var).unique()
    }

    /// Each `WHERE`: those of repeated steps, and its own.
    pub fn conditions(&self) -> impl Iterator<Item = &Expr> {
        let repeats = self.links().filter_map(|link| link.repeat);
        let of_steps = repeats.flat_map(|repeat| &repeat.condition);
        of_steps.chain(&self.condition)
    }

    pub fn conditions_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let steps = self.paths.iter_mut().flat_map(|path| &mut path.steps);
        let repeats = steps.flat_map(|step| &mut step.repeat);
        let of_steps = repeats.flat_map(|repeat| &mut repeat.condition);
        of_steps.chain(&mut self.condition)
    }

    pub fn has_repeats(&self) -> bool {
        self.links().any(|link| link.repeat.is_some())
    }

    /// Whether its pattern has only single edges, and no `!` or `%`.
    pub fn is_plain(&self) -> bool {
        !self.has_repeats() && self.mentions().all(|mention| mention.formula.is_none())
    }
}
