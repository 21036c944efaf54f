//! Large satisfiable sets of GFDs, one rule on each line.

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

const LABELS: usize = 150;
const EDGES_PER_LABEL: usize = 4;
const PROPERTIES: usize = 5;

/// Satisfiable, but not where all the nodes of a label are one.
pub const UNFOLDABLE: &str =
    "CREATE RULE apart AS MATCH (a:P)-[:parent]->(b:P) REQUIRE a.is_child = 1 AND b.is_child = 0;";

/// The patterns are trees of up to 6 nodes over one schema. Every requirement holds where each property has the value
/// that its label and number give it, so the rules have a model.
pub fn gfds(count: usize) -> String {
    let mut dice = StdRng::seed_from_u64(1);
    let mut rule = |number: usize| {
        let mut favouring_low =
            |bound: usize| dice.random_range(0..bound) * dice.random_range(1..=bound) / bound;
        let (mut labels, mut edges) = (vec![favouring_low(LABELS)], Vec::new());
        for to in 1..dice.random_range(2..=6) {
            let (from, edge) = (
                dice.random_range(0..to),
                dice.random_range(0..EDGES_PER_LABEL),
            );
            labels.push((labels[from] * 7 + edge) % (LABELS / (1 + edge)));
            edges.push(format!(
                "(x{from}:L{})-[:e{edge}]->(x{to}:L{})",
                labels[from], labels[to]
            ));
        }
        let literal = |dice: &mut StdRng| {
            let [(x, p, value), (y, q, other)] = [(); 2].map(|()| {
                let (node, property) = (
                    dice.random_range(0..labels.len()),
                    dice.random_range(0..PROPERTIES),
                );
                (node, property, (labels[node] + property) % 3)
            });
            if value == other && (x, p) != (y, q) {
                format!("x{x}.p{p} = x{y}.p{q}")
            } else {
                format!("x{x}.p{p} = {value}")
            }
        };
        let premises: Vec<_> = (0..dice.random_range(0..4))
            .map(|_| literal(&mut dice))
            .collect();
        let premise = if premises.is_empty() {
            String::new()
        } else {
            format!(" WHERE {}", premises.join(" AND "))
        };
        format!(
            "CREATE RULE r{number} AS MATCH {}{premise} REQUIRE {};\n",
            edges.join(", "),
            literal(&mut dice)
        )
    };
    (0..count).map(&mut rule).collect()
}

/// Rules as a miner gives them: where a node has one edge, it has a path of two or three. Their chase never ends.
pub fn mined(count: usize) -> String {
    const MINED_LABELS: usize = 8;
    let mut dice = StdRng::seed_from_u64(1);
    let mut rule = |number: usize| {
        let start = dice.random_range(0..MINED_LABELS);
        let lengths = [1, dice.random_range(2..=3)];
        let [source, target] = lengths.map(|length| {
            let (mut label, mut path) = (start, String::new());
            for _ in 0..length {
                // The edge `e1` leads to the next label, and `e2` to the one after.
                let stride = dice.random_range(0..3);
                let (arrow, step) = if dice.random() {
                    (format!("-[:e{stride}]->"), stride)
                } else {
                    (format!("<-[:e{stride}]-"), MINED_LABELS - stride)
                };
                label = (label + step) % MINED_LABELS;
                path += &format!("{arrow}(:L{label})");
            }
            path
        });
        format!(
            "CREATE RULE r{number} AS MATCH (x:L{start}){source} REQUIRE EXISTS {{ (x){target} }};\n"
        )
    };
    (0..count).map(&mut rule).collect()
}

/// A graph of ten nodes, and rules of which each makes what the next one reads.
pub fn chain(count: usize) -> String {
    let graph = "CREATE TABLE L0 AS SELECT value AS id FROM range(10);
        CREATE PROPERTY GRAPH g VERTEX TABLES (L0 KEY (id) LABEL L0);\n";
    let rule = |at| {
        let next = at + 1;
        format!(
            "CREATE RULE r{at} AS MATCH (x:L{at}) REQUIRE EXISTS {{ (x)<-[:after{at}]-(:L{next}) }};\n"
        )
    };
    graph.to_string() + &(0..count).map(rule).collect::<String>()
}
