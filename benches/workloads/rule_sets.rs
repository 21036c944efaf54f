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
