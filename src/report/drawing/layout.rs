//! Where the parts of a scene go. Nodes stand in columns by their distance from the first.

use std::collections::VecDeque;

use itertools::Itertools;

use super::scene::{Edge, Line, Node, Role, Scene};

const CHARACTER_WIDTH: f64 = 7.3;
pub(super) const LINE_HEIGHT: f64 = 16.0;
const ROW_GAP: f64 = 34.0;
/// How far apart edges between the same nodes bend.
const BEND: f64 = 44.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
}

/// The room that a node or a caption takes.
#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub centre: Point,
    pub width: f64,
    pub height: f64,
}

impl Frame {
    /// A node's frame, before it has a place.
    fn of(node: &Node) -> Self {
        Self {
            centre: Point::default(),
            width: text_width(&node.lines).max(14.0) + 18.0,
            height: text_height(&node.lines) + 10.0,
        }
    }

    pub fn left(&self) -> f64 {
        self.centre.x - self.width / 2.0
    }

    pub fn right(&self) -> f64 {
        self.centre.x + self.width / 2.0
    }

    pub fn top(&self) -> f64 {
        self.centre.y - self.height / 2.0
    }

    pub fn bottom(&self) -> f64 {
        self.centre.y + self.height / 2.0
    }

    /// Where the line from the centre towards `point` leaves the frame, with a small gap.
    fn border(&self, point: Point) -> Point {
        let across = point.x - self.centre.x;
        let down = point.y - self.centre.y;
        let to_leave = |size: f64, way: f64| (size / 2.0 + 2.0) / way.abs().max(0.001);
        let share = to_leave(self.width, across)
            .min(to_leave(self.height, down))
            .min(1.0);
        Point {
            x: self.centre.x + share * across,
            y: self.centre.y + share * down,
        }
    }
}

/// An edge as a quadratic Bézier curve.
pub(super) struct Curve {
    pub start: Point,
    pub control: Point,
    pub end: Point,
}

impl Curve {
    fn middle(&self) -> Point {
        Point {
            x: (self.start.x + 2.0 * self.control.x + self.end.x) / 4.0,
            y: (self.start.y + 2.0 * self.control.y + self.end.y) / 4.0,
        }
    }
}

pub(super) struct Route {
    pub curve: Curve,
    pub caption: Frame,
}

fn text_width(lines: &[Line]) -> f64 {
    // Chinese, Japanese and Korean characters are twice as wide.
    let cells = |line: &Line| {
        let cells = line
            .text
            .chars()
            .map(|c| if c > '\u{2e80}' { 2 } else { 1 });
        cells.sum::<usize>()
    };
    lines.iter().map(cells).max().unwrap_or(0) as f64 * CHARACTER_WIDTH
}

fn text_height(lines: &[Line]) -> f64 {
    lines.len() as f64 * LINE_HEIGHT
}

/// The ends of an edge, whichever way it points.
fn sorted_ends(edge: &Edge) -> (usize, usize) {
    (edge.source.min(edge.target), edge.source.max(edge.target))
}

pub(super) struct Layout<'a> {
    scene: &'a Scene<'a>,
    /// The column of each node.
    columns: Vec<usize>,
    /// The frame of each node.
    pub frames: Vec<Frame>,
}

impl<'a> Layout<'a> {
    pub fn new(scene: &'a Scene) -> Self {
        let mut layout = Self {
            scene,
            columns: vec![0; scene.nodes.len()],
            frames: scene.nodes.iter().map(Frame::of).collect(),
        };
        let order = layout.choose_columns();
        layout.place_nodes(&order);
        layout
    }

    /// Searches breadth first from each node that is not yet reached. Returns the nodes as they are met.
    fn choose_columns(&mut self) -> Vec<usize> {
        let scene = self.scene;
        let mut order = Vec::new();
        for start in 0..scene.nodes.len() {
            let mut queue = VecDeque::from([(start, 0)]);
            while let Some((node, column)) = queue.pop_front() {
                if order.contains(&node) {
                    continue;
                }
                order.push(node);
                self.columns[node] = column;
                for edge in scene.edges.iter().filter(|edge| self.ties_its_ends(edge)) {
                    if edge.source == node {
                        queue.push_back((edge.target, column + 1));
                    } else if edge.target == node {
                        queue.push_back((edge.source, column + 1));
                    }
                }
            }
        }
        order
    }

    /// An undirected requirement between two parts of the pattern does not pull them into one row.
    fn ties_its_ends(&self, edge: &Edge) -> bool {
        let nodes = &self.scene.nodes;
        edge.directed
            || edge.role == Role::Matched
            || nodes.len() == 2
            || nodes[edge.source].role != Role::Matched
            || nodes[edge.target].role != Role::Matched
    }

    fn place_nodes(&mut self, order: &[usize]) {
        let heights = self.frames.iter().map(|frame| frame.height);
        let row_height = heights.fold(0.0, f64::max) + ROW_GAP;
        let mut left = 0.0;
        for column in self.columns.iter().copied().sorted().dedup() {
            let members = order
                .iter()
                .copied()
                .filter(|&node| self.columns[node] == column)
                .collect_vec();
            let widths = members.iter().map(|&node| self.frames[node].width);
            let column_width = widths.fold(0.0, f64::max);
            let middle_row = (members.len() - 1) as f64 / 2.0;
            for (row, &node) in members.iter().enumerate() {
                self.frames[node].centre = Point {
                    x: left + column_width / 2.0,
                    y: (row as f64 - middle_row) * row_height,
                };
            }
            left += column_width + self.widest_caption_after(column) + 40.0;
        }
    }

    /// Among the edges between `column` and the next.
    fn widest_caption_after(&self, column: usize) -> f64 {
        let joins_the_next = |edge: &&Edge| {
            let (a, b) = (self.columns[edge.source], self.columns[edge.target]);
            a.min(b) == column && a.max(b) == column + 1
        };
        let onward = self.scene.edges.iter().filter(joins_the_next);
        onward
            .map(|edge| text_width(&edge.lines))
            .fold(20.0, f64::max)
    }

    /// The way of the edge at this position in the scene.
    pub fn route(&self, position: usize) -> Route {
        let edges = &self.scene.edges;
        let edge = &edges[position];
        let is_parallel = |other: &&Edge| sorted_ends(other) == sorted_ends(edge);
        let parallel = edges.iter().filter(is_parallel).count();
        let rank = edges[..position].iter().filter(is_parallel).count() as f64;

        let is_loop = edge.source == edge.target;
        let curve = if is_loop {
            self.loop_above(edge.source, rank)
        } else {
            self.arc(edge, rank - (parallel - 1) as f64 / 2.0)
        };
        let mut centre = curve.middle();
        if is_loop {
            centre.y -= 8.0;
        }
        let caption = Frame {
            centre,
            width: text_width(&edge.lines),
            height: text_height(&edge.lines),
        };
        Route { curve, caption }
    }

    /// Each loop goes around the `rank` loops before it.
    fn loop_above(&self, node: usize, rank: f64) -> Curve {
        let x = self.frames[node].centre.x;
        let y = self.frames[node].top() - 1.0;
        let reach = 12.0 + 4.0 * rank;
        Curve {
            start: Point { x: x - reach, y },
            control: Point {
                x,
                y: y - (1.0 + rank) * BEND,
            },
            end: Point { x: x + reach, y },
        }
    }

    /// Parallel edges fan out: `lane` is 0 for the straight line, and grows to either side.
    fn arc(&self, edge: &Edge, lane: f64) -> Curve {
        let (low, high) = sorted_ends(edge);
        let (a, b) = (self.frames[low].centre, self.frames[high].centre);
        let lane_width = if a.x == b.x {
            2.0 * text_width(&edge.lines)
        } else {
            BEND + text_height(&edge.lines)
        };
        let mut bend = lane * lane_width;
        if self.has_nodes_between(low, high) {
            bend += 2.5 * BEND;
        }
        let length = (b.x - a.x).hypot(b.y - a.y);
        let control = Point {
            x: (a.x + b.x) / 2.0 + bend * (b.y - a.y) / length,
            y: (a.y + b.y) / 2.0 - bend * (b.x - a.x) / length,
        };
        Curve {
            start: self.frames[edge.source].border(control),
            control,
            end: self.frames[edge.target].border(control),
        }
    }

    /// Whether a straight line between two nodes might cross others.
    fn has_nodes_between(&self, first: usize, second: usize) -> bool {
        let (a, b) = (self.frames[first].centre, self.frames[second].centre);
        let is_between = |frame: &Frame| {
            let Point { x, y } = frame.centre;
            x == a.x && x == b.x && a.y.min(b.y) < y && y < a.y.max(b.y)
        };
        self.columns[first].abs_diff(self.columns[second]) > 1 || self.frames.iter().any(is_between)
    }
}
