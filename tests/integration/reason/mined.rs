//! Rules as miners give them: a path comes with another. Their chase never ends.

use std::time::Duration;

use datafusion_graphdep::Answer;
use itertools::Itertools;

use super::{reasoner, script, validate};
use crate::random::{Dice, seeds};

const LABELS: usize = 3;

/// An edge is its source, its label and its target. Its label is the pair of the labels of its ends.
type Edge = (usize, [usize; 2], usize);
/// A step from a node: the label of the next, and whether the edge points to it.
type Step = (usize, bool);

/// Where a node with the label `start` has the path `source`, it has the path `target`.
struct PathRule {
    start: usize,
    source: Vec<Step>,
    target: Vec<Step>,
}

/// The labels of the edge and its direction, for each of the `steps` from a node with the label `start`.
fn edges(start: usize, steps: &[Step]) -> impl Iterator<Item = ([usize; 2], bool)> {
    steps.iter().scan(start, |last, &(next, is_forward)| {
        let from = std::mem::replace(last, next);
        Some((
            if is_forward {
                [from, next]
            } else {
                [next, from]
            },
            is_forward,
        ))
    })
}

impl PathRule {
    fn random(dice: &mut Dice) -> Self {
        let (start, lengths) = (dice.below(LABELS), [1, 1 + dice.below(3)]);
        let mut path = |length| {
            (0..length)
                .map(|_| (dice.below(LABELS), dice.chance(0.5)))
                .collect()
        };
        Self {
            start,
            source: path(lengths[0]),
            target: path(lengths[1]),
        }
    }

    fn text(&self) -> String {
        let step = |([from, to], is_forward): ([usize; 2], bool)| match is_forward {
            true => format!("-[:e{from}{to}]->(:L{to})"),
            false => format!("<-[:e{from}{to}]-(:L{from})"),
        };
        let [source, target] =
            [&self.source, &self.target].map(|path| edges(self.start, path).map(step).join(""));
        format!(
            "(x:L{}){source} REQUIRE EXISTS {{ (x){target} }}",
            self.start
        )
    }
}

/// Node 0 is where the goal starts.
struct Tree {
    nodes: usize,
    edges: Vec<Edge>,
}

impl Tree {
    fn add(&mut self, mut node: usize, start: usize, path: &[Step]) {
        for (label, is_forward) in edges(start, path) {
            let ends = [node, self.nodes];
            self.edges.push((
                ends[usize::from(!is_forward)],
                label,
                ends[usize::from(is_forward)],
            ));
            node = self.nodes;
            self.nodes += 1;
        }
    }

    fn has(&self, node: usize, start: usize, path: &[Step]) -> bool {
        let step = |reached: Vec<usize>, (label, is_forward)| {
            let fitting = self.edges.iter().filter(|edge| edge.1 == label);
            let oriented =
                fitting.map(|&(from, _, to)| if is_forward { (from, to) } else { (to, from) });
            oriented
                .filter(|(near, _)| reached.contains(near))
                .map(|(_, far)| far)
                .collect()
        };
        !edges(start, path).fold(vec![node], step).is_empty()
    }
}

/// Whether a plain chase by the `rules` gives the source of `goal` its target.
fn follows(goal: &PathRule, rules: &[&PathRule]) -> bool {
    let mut tree = Tree {
        nodes: 1,
        edges: vec![],
    };
    tree.add(0, goal.start, &goal.source);
    for _ in 0..20 {
        if tree.has(0, goal.start, &goal.target) {
            return true;
        }
        for (node, rule) in (0..tree.nodes.min(60)).cartesian_product(rules) {
            if tree.has(node, rule.start, &rule.source) && !tree.has(node, rule.start, &rule.target)
            {
                tree.add(node, rule.start, &rule.target);
            }
        }
    }
    false
}

#[tokio::test]
async fn they_have_a_small_model_and_a_plain_chase_confirms_their_cover() {
    for seed in seeds(2) {
        let mut dice = Dice::new(seed);
        let rules = (0..30).map(|_| PathRule::random(&mut dice)).collect_vec();
        let text = script(&rules.iter().map(PathRule::text).collect_vec());
        let verdict = reasoner(&text).satisfiable();
        assert_eq!(verdict.answer, Answer::Yes, "seed {seed}");
        assert_eq!(
            verdict.to_string().matches(":L").count(),
            LABELS,
            "{verdict}"
        );
        validate(&text, &verdict, None).await;

        let cover = reasoner(&text).timeout(Duration::from_secs(20)).cover();
        let named = |name: &String| &rules[name[1..].parse::<usize>().unwrap()];
        assert!(!cover.dropped.is_empty(), "seed {seed}");
        for dropped in &cover.dropped {
            let grounds = dropped.implied_by.iter().map(named).collect_vec();
            assert!(
                follows(named(&dropped.name), &grounds),
                "seed {seed}: {}",
                dropped.name
            );
        }
        for name in cover
            .kept
            .iter()
            .filter(|name| !cover.undecided.contains(name))
        {
            let others = cover.kept.iter().filter(|other| *other != name).map(named);
            assert!(
                !follows(named(name), &others.collect_vec()),
                "seed {seed}: {name}"
            );
        }
    }
}
