//! Draws a rule's pattern, or one of its violations, as SVG.

mod layout;
mod scene;

use std::iter::zip;

use itertools::Itertools;
use layout::{Curve, Frame, LINE_HEIGHT, Layout, Point, Route};
use maud::{Markup, html};
use scene::{Edge, Line, Node, Role, Scene};

use super::sample::Binding;
use crate::common::wording::printable;
use crate::rule::Rule;

const MARGIN: f64 = 12.0;

/// Without a `sample`, the rule itself.
pub(super) fn draw(rule: &Rule, sample: Option<&[Binding]>) -> Markup {
    let scene = Scene::new(rule, sample);
    let layout = Layout::new(&scene);
    let routes = (0..scene.edges.len())
        .map(|at| layout.route(at))
        .collect_vec();

    let captions = routes.iter().map(|route| &route.caption);
    let frames = layout.frames.iter().chain(captions).collect_vec();
    let outermost = |side: fn(&Frame) -> f64, pick: fn(f64, f64) -> f64| {
        let sides = frames.iter().map(|frame| side(frame));
        sides.reduce(pick).unwrap_or(0.0).round()
    };
    let left = outermost(Frame::left, f64::min) - MARGIN;
    let top = outermost(Frame::top, f64::min) - MARGIN;
    let width = outermost(Frame::right, f64::max) + MARGIN - left;
    let height = outermost(Frame::bottom, f64::max) + MARGIN - top;

    let pattern = printable(&rule.variables.pattern(&rule.query));
    let view = format!("{left} {top} {width} {height}");
    html! {
        svg role="img" aria-label=(pattern) width=(width) height=(height) viewBox=(view) {
            @for (edge, route) in zip(&scene.edges, &routes) { (draw_edge(edge, route)) }
            @for (node, frame) in zip(&scene.nodes, &layout.frames) { (draw_node(node, frame)) }
        }
    }
}

/// The classes in `page.css`.
fn class(role: Role) -> &'static str {
    match role {
        Role::Matched => "",
        Role::Denied => "wrong",
        Role::Required => "required",
        Role::Unmet => "required wrong",
    }
}

fn draw_node(node: &Node, frame: &Frame) -> Markup {
    html! {
        g class=(class(node.role)) {
            rect x=(frame.left().round()) y=(frame.top().round())
                width=(frame.width.round()) height=(frame.height) rx="8" {}
            (draw_lines(&node.lines, frame.centre, "title"))
        }
    }
}

fn draw_edge(edge: &Edge, Route { curve, caption }: &Route) -> Markup {
    html! {
        g class=(class(edge.role)) {
            path d={ "M" (points(&[curve.start])) " Q" (points(&[curve.control, curve.end])) } {}
            @if edge.directed { polygon points=(points(&arrowhead(curve))) {} }
            (draw_lines(&edge.lines, caption.centre, "caption"))
        }
    }
}

fn arrowhead(&Curve { control, end, .. }: &Curve) -> [Point; 3] {
    let heading = (end.y - control.y).atan2(end.x - control.x);
    let barb = |turn: f64| Point {
        x: end.x - 9.0 * (heading + turn).cos(),
        y: end.y - 9.0 * (heading + turn).sin(),
    };
    [end, barb(0.45), barb(-0.45)]
}

fn points(points: &[Point]) -> String {
    let mut pairs = points.iter().map(|Point { x, y }| format!("{x:.1},{y:.1}"));
    pairs.join(" ")
}

fn draw_lines(lines: &[Line], centre: Point, class_of_first: &str) -> Markup {
    let first_baseline = centre.y - (lines.len() - 1) as f64 * LINE_HEIGHT / 2.0 + 4.0;
    html! {
        @for (at, line) in lines.iter().enumerate() {
            @let baseline = first_baseline + at as f64 * LINE_HEIGHT;
            @let class = match at {
                _ if line.is_wrong => "caption wrong",
                0 => class_of_first,
                _ => "",
            };
            text x=(centre.x.round()) y=(baseline.round()) class=(class) { (line.text) }
        }
    }
}
