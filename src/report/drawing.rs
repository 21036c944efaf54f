//! Draws a rule's pattern, or one of its violations, as SVG. Nodes stand in columns by their distance from the first.

use std::collections::VecDeque;

use itertools::Itertools;
use maud::{Markup, html};

use super::sample::Binding;
use crate::common::wording::printable;
use crate::rule::{Comparison, Expr, Kind, Link, Mention, Query, Rule, VarId};

const CHARACTER: f64 = 7.3;
const LINE: f64 = 16.0;
const ROW_GAP: f64 = 34.0;
const MARGIN: f64 = 12.0;
const MOST_CHARACTERS: usize = 36;
/// How far apart edges between the same nodes bend.
const BEND: f64 = 44.0;

type Point = [f64; 2];

/// A line of text, and whether it is marked as wrong.
type Line = (String, bool);

struct Node {
    var: VarId,
    lines: Vec<Line>,
    class: &'static str,
    centre: Point,
}

struct Edge {
    ends: [usize; 2],
    directed: bool,
    lines: Vec<Line>,
    class: &'static str,
}

fn width(lines: &[Line]) -> f64 {
    lines
        .iter()
        .map(|(text, _)| {
            text.chars()
                .map(|c| if c > '\u{2e80}' { 2 } else { 1 })
                .sum()
        })
        .max()
        .unwrap_or(0) as f64
        * CHARACTER
}

impl Node {
    fn size(&self) -> Point {
        [
            width(&self.lines).max(14.0) + 18.0,
            self.lines.len() as f64 * LINE + 10.0,
        ]
    }

    /// Where the line from its centre towards `point` leaves it.
    fn border(&self, point: Point) -> Point {
        let towards = [0, 1].map(|axis| point[axis] - self.centre[axis]);
        let share = [0, 1]
            .map(|axis| (self.size()[axis] / 2.0 + 2.0) / towards[axis].abs().max(0.001))
            .into_iter()
            .fold(1.0, f64::min);
        [0, 1].map(|axis| self.centre[axis] + share * towards[axis])
    }
}

struct Scene<'a> {
    rule: &'a Rule,
    sample: Option<&'a [Binding]>,
    nodes: Vec<Node>,
    edges: Vec<Edge>,
}

impl Scene<'_> {
    fn binding(&self, var: VarId) -> Option<&Binding> {
        self.sample?.iter().find(|binding| binding.var == Some(var))
    }

    fn value(&self, expr: &Expr) -> Option<&String> {
        let Kind::Property(var, name) = &expr.kind else {
            return None;
        };
        self.binding(*var)?
            .properties
            .iter()
            .find(|(own, _)| own.to_lowercase() == name.text.to_lowercase())
            .map(|(_, value)| value)
    }

    /// The conjuncts of the requirement, less those that the sample plainly meets.
    fn suspects(&self) -> Vec<&Expr> {
        let conjuncts = self.rule.requirement.conjuncts();
        let is_met = |conjunct: &Expr| match &conjunct.kind {
            Kind::Compare(Comparison::Eq, a, b) => self.value(a).is_some_and(|own| {
                Some(own) == self.value(b) && own != "absent" && !own.contains("...")
            }),
            Kind::Not(inner) => {
                matches!(&inner.kind, Kind::IsNull(value) if self.value(value).is_some_and(|own| own != "absent"))
            }
            _ => false,
        };
        conjuncts
            .iter()
            .filter(|conjunct| conjuncts.len() == 1 || !is_met(conjunct))
            .collect()
    }

    fn lines(&self, query: &Query, mention: &Mention, is_edge: bool) -> Vec<Line> {
        let labelled = query
            .mentions()
            .find(|other| other.var == mention.var && !other.labels.is_empty())
            .unwrap_or(mention);
        let labels = labelled
            .labels
            .iter()
            .map(|all| all.iter().join("&"))
            .join("|");
        let name = self.rule.variables[mention.var]
            .name
            .clone()
            .unwrap_or_default();
        let title = match self.binding(mention.var) {
            Some(binding) if !is_edge => format!(
                "{name}: {}",
                binding.kind.iter().chain([&binding.key]).join(" ")
            ),
            _ => [name, labels]
                .into_iter()
                .filter(|part| !part.is_empty())
                .join(": "),
        };
        let is_wrong = |property: &str| {
            let mut read = self.suspects().into_iter().flat_map(Expr::descendants);
            read.any(|expr| matches!(&expr.kind, Kind::Property(var, name) if *var == mention.var && name.text.to_lowercase() == property.to_lowercase()))
        };
        let values = match self.binding(mention.var) {
            Some(binding) => binding
                .properties
                .iter()
                .map(|(name, value)| (format!("{name} {value}"), is_wrong(name)))
                .collect_vec(),
            None => mention
                .properties
                .iter()
                .map(|(name, value)| (format!("{name} {}", self.rule.variables.text(value)), false))
                .collect(),
        };
        let cut = |text: String| {
            if text.chars().count() > MOST_CHARACTERS {
                text.chars()
                    .take(MOST_CHARACTERS - 1)
                    .chain(['…'])
                    .collect()
            } else {
                text
            }
        };
        [(title, false)]
            .into_iter()
            .chain(values)
            .map(|(text, is_wrong)| (cut(printable(&text)), is_wrong))
            .collect()
    }

    fn position(&self, var: VarId) -> Option<usize> {
        self.nodes.iter().position(|node| node.var == var)
    }

    fn add(&mut self, query: &Query, class: &'static str, note: Option<&str>) {
        for mention in query.nodes() {
            if self.position(mention.var).is_none() {
                self.nodes.push(Node {
                    var: mention.var,
                    lines: self.lines(query, mention, false),
                    class,
                    centre: [0.0; 2],
                });
            }
        }
        for Link {
            edge,
            source,
            target,
            directed,
        } in query.links()
        {
            let mut lines = self.lines(query, edge, true);
            if let Some(note) = note {
                lines[0].0.insert_str(0, &format!("{note} "));
            }
            let ends = [source, target].map(|end| self.position(end).unwrap_or_default());
            self.edges.push(Edge {
                ends,
                directed,
                lines,
                class,
            });
        }
    }

    fn add_requirement(&mut self, expr: &Expr, is_wanted: bool, is_certain: bool) {
        let class = if self.sample.is_some() {
            "required wrong"
        } else {
            "required"
        };
        match &expr.kind {
            Kind::Not(inner) => self.add_requirement(inner, !is_wanted, is_certain),
            Kind::And(parts) | Kind::Or(parts) => {
                let all_fail = matches!(expr.kind, Kind::Or(_)) == is_wanted;
                parts
                    .iter()
                    .for_each(|part| self.add_requirement(part, is_wanted, is_certain && all_fail));
            }
            Kind::Exists(_) if !is_wanted => self.add_target(expr, class, Some("forbidden")),
            Kind::Exists(_) => self.add_target(
                expr,
                class,
                self.sample
                    .map(|_| if is_certain { "missing" } else { "required" }),
            ),
            Kind::Same(a, b) => {
                let text = if is_wanted {
                    "must be one"
                } else {
                    "must differ"
                };
                let ends = self.position(*a).zip(self.position(*b));
                self.edges.extend(ends.map(|ends| Edge {
                    ends: ends.into(),
                    directed: false,
                    lines: vec![(text.into(), false)],
                    class,
                }));
            }
            _ => {}
        }
    }

    fn add_target(&mut self, expr: &Expr, class: &'static str, note: Option<&str>) {
        if let Kind::Exists(target) = &expr.kind {
            self.add(target, class, note);
        }
    }

    /// Places the nodes, and returns the column of each.
    fn lay_out(&mut self) -> Vec<usize> {
        let mut columns = vec![usize::MAX; self.nodes.len()];
        let mut order = Vec::new();
        while let Some(start) = columns.iter().position(|column| *column == usize::MAX) {
            let mut queue = VecDeque::from([(start, 0)]);
            while let Some((node, column)) = queue.pop_front() {
                if columns[node] == usize::MAX {
                    columns[node] = column;
                    order.push(node);
                    // A requirement between two parts of the pattern does not pull them into one row.
                    let ties = self.edges.iter().filter(|edge| {
                        edge.directed
                            || edge.class.is_empty()
                            || self.nodes.len() == 2
                            || edge
                                .ends
                                .iter()
                                .any(|&end| !self.nodes[end].class.is_empty())
                    });
                    queue.extend(
                        ties.filter(|edge| edge.ends.contains(&node))
                            .map(|edge| (edge.ends[0] + edge.ends[1] - node, column + 1)),
                    );
                }
            }
        }
        let (row_height, mut left) = (
            self.nodes
                .iter()
                .map(|node| node.size()[1])
                .fold(0.0, f64::max)
                + ROW_GAP,
            0.0,
        );
        for column in 0..=columns.iter().copied().max().unwrap_or(0) {
            let members = order
                .iter()
                .copied()
                .filter(|&node| columns[node] == column)
                .collect_vec();
            let column_width = members
                .iter()
                .map(|&node| self.nodes[node].size()[0])
                .fold(0.0, f64::max);
            for (row, &node) in members.iter().enumerate() {
                self.nodes[node].centre = [
                    left + column_width / 2.0,
                    (row as f64 - (members.len() - 1) as f64 / 2.0) * row_height,
                ];
            }
            let onward = self.edges.iter().filter(|edge| {
                edge.ends
                    .map(|end| columns[end])
                    .into_iter()
                    .sorted()
                    .eq([column, column + 1])
            });
            left +=
                column_width + onward.map(|edge| width(&edge.lines)).fold(20.0, f64::max) + 40.0;
        }
        columns
    }
}

fn texts(lines: &[Line], [x, y]: Point, class: &str) -> Markup {
    let top = y - (lines.len() - 1) as f64 * LINE / 2.0 + 4.0;
    html! {
        @for (at, (text, is_wrong)) in lines.iter().enumerate() {
            text x=(x.round()) y=((top + at as f64 * LINE).round()) class=(if *is_wrong { "caption wrong" } else if at == 0 { class } else { "" }) { (text) }
        }
    }
}

/// Without a `sample`, the rule itself.
pub(super) fn draw(rule: &Rule, sample: Option<&[Binding]>) -> Markup {
    let mut scene = Scene {
        rule,
        sample,
        nodes: vec![],
        edges: vec![],
    };
    scene.add(&rule.query, "", None);
    if sample.is_some() && rule.requirement.kind == Kind::Bool(false) {
        scene
            .nodes
            .iter_mut()
            .map(|node| &mut node.class)
            .chain(scene.edges.iter_mut().map(|edge| &mut edge.class))
            .for_each(|class| *class = "wrong");
    }
    scene.add_requirement(&rule.requirement, true, true);
    let columns = scene.lay_out();

    let corners = |centre: Point, size: Point| {
        [-0.5, 0.5].map(|side| [0, 1].map(|axis| centre[axis] + side * size[axis]))
    };
    let mut extent = scene
        .nodes
        .iter()
        .flat_map(|node| corners(node.centre, node.size()))
        .collect_vec();
    let mut edges = Vec::new();
    for (at, edge) in scene.edges.iter().enumerate() {
        let [low, high] = [
            edge.ends[0].min(edge.ends[1]),
            edge.ends[0].max(edge.ends[1]),
        ];
        let parallel = scene
            .edges
            .iter()
            .positions(|other| {
                other.ends.contains(&low) && other.ends[0] + other.ends[1] == low + high
            })
            .collect_vec();
        let rank = parallel.iter().take_while(|other| **other < at).count() as f64;
        let ([a, b], [from, to]) = (
            [low, high].map(|end| scene.nodes[end].centre),
            edge.ends.map(|end| &scene.nodes[end]),
        );
        let (start, control, end) = if low == high {
            let top = a[1] - from.size()[1] / 2.0 - 1.0;
            (
                [a[0] - 12.0 - 4.0 * rank, top],
                [a[0], top - (1.0 + rank) * BEND],
                [a[0] + 12.0 + 4.0 * rank, top],
            )
        } else {
            // An edge that would cross the nodes between its ends goes around them.
            let length = (b[0] - a[0]).hypot(b[1] - a[1]);
            let is_blocked = columns[low].abs_diff(columns[high]) > 1
                || a[0] == b[0]
                    && scene.nodes.iter().any(|node| {
                        node.centre[0] == a[0]
                            && (node.centre[1] - a[1]) * (node.centre[1] - b[1]) < 0.0
                    });
            let spread = if a[0] == b[0] {
                2.0 * width(&edge.lines)
            } else {
                BEND + LINE * edge.lines.len() as f64
            };
            let bend = (rank - (parallel.len() - 1) as f64 / 2.0) * spread
                + if is_blocked { 2.5 * BEND } else { 0.0 };
            let control = [
                (a[0] + b[0]) / 2.0 + bend * (b[1] - a[1]) / length,
                (a[1] + b[1]) / 2.0 - bend * (b[0] - a[0]) / length,
            ];
            (from.border(control), control, to.border(control))
        };
        let middle = [0, 1].map(|axis| {
            (start[axis] + 2.0 * control[axis] + end[axis]) / 4.0
                - if low == high { 8.0 * axis as f64 } else { 0.0 }
        });
        extent.extend(corners(
            middle,
            [width(&edge.lines), edge.lines.len() as f64 * LINE],
        ));
        let heading = (end[1] - control[1]).atan2(end[0] - control[0]);
        let barb = |turn: f64| {
            [
                end[0] - 9.0 * (heading + turn).cos(),
                end[1] - 9.0 * (heading + turn).sin(),
            ]
        };
        let points = |points: &[Point]| {
            points
                .iter()
                .map(|[x, y]| format!("{x:.1},{y:.1}"))
                .join(" ")
        };
        edges.push(html! {
            g class=(edge.class) {
                path d={ "M" (points(&[start])) " Q" (points(&[control, end])) } {}
                @if edge.directed { polygon points=(points(&[end, barb(0.45), barb(-0.45)])) {} }
                (texts(&edge.lines, middle, "caption"))
            }
        });
    }
    let bound = |axis: usize, pick: fn(f64, f64) -> f64| {
        extent
            .iter()
            .map(|point| point[axis])
            .reduce(pick)
            .unwrap_or(0.0)
            .round()
    };
    let origin = [0, 1].map(|axis| bound(axis, f64::min) - MARGIN);
    let [wide, high] = [0, 1].map(|axis| bound(axis, f64::max) + MARGIN - origin[axis]);
    html! {
        svg role="img" aria-label=(printable(&rule.variables.pattern(&rule.query))) width=(wide) height=(high) viewBox={ (origin[0]) " " (origin[1]) " " (wide) " " (high) } {
            @for edge in edges { (edge) }
            @for node in &scene.nodes {
                @let [[x, y], _] = corners(node.centre, node.size());
                g class=(node.class) {
                    rect x=(x.round()) y=(y.round()) width=(node.size()[0].round()) height=(node.size()[1]) rx="8" {}
                    (texts(&node.lines, node.centre, "title"))
                }
            }
        }
    }
}
