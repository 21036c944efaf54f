//! Instances of the papers' hardness reductions, with answers known by brute force.

use datafusion_graphdep::Answer;
use itertools::Itertools;

use super::{reasoner, script};
use crate::random::{Dice, seeds};

fn answer(truth: bool) -> Answer {
    if truth { Answer::Yes } else { Answer::No }
}

/// A pattern with `edges` in both directions, so that it maps into a triangle just if it has a 3-colouring.
fn pattern(edges: &[(usize, usize)], label: &str) -> String {
    edges
        .iter()
        .map(|(a, b)| format!("(v{a}{label})-[:e]->(v{b}{label})-[:e]->(v{a})"))
        .join(", ")
}

#[test]
fn three_colouring() {
    let mut answers = Vec::new();
    for seed in seeds(30) {
        let mut dice = Dice::new(seed);
        let edges = (0..7)
            .array_combinations()
            .filter(|[a, b]| *b == a + 1 || dice.chance(0.4))
            .map(|[a, b]| (a, b))
            .collect_vec();
        let mut colourings = std::iter::repeat_n(0..3, 7).multi_cartesian_product();
        let is_colourable =
            colourings.any(|colour| edges.iter().all(|&(a, b)| colour[a] != colour[b]));
        answers.push(is_colourable);

        // By homomorphism, with GFDs alone.
        let (graph, triangle) = (
            pattern(&edges, ""),
            pattern(&[(0, 1), (1, 2), (2, 0)], ":T"),
        );
        let clash = script(&[
            format!("{triangle} REQUIRE v0.a = 1 AND v1.a = 1 AND v2.a = 1"),
            format!("{graph} REQUIRE v0.a = 2"),
        ]);
        assert_eq!(
            reasoner(&clash).satisfiable().answer,
            answer(!is_colourable),
            "{clash}"
        );
        let follows = script(&[
            format!("{triangle} REQUIRE v0.a = 2"),
            format!("{graph} REQUIRE v0.a = 2"),
        ]);
        assert_eq!(
            reasoner(&follows).implies("r0").unwrap().answer,
            answer(is_colourable),
            "{follows}"
        );

        // By choice of values, and by choice of which nodes coincide.
        let exists = format!("{} REQUIRE TRUE", pattern(&edges, ":V"));
        let by_value = script(&[
            &exists,
            "(x:V) REQUIRE x.c IN ('red', 'green', 'blue')",
            "(x:V)-[:e]->(y:V) REQUIRE x.c <> y.c",
        ]);
        assert_eq!(
            reasoner(&by_value).satisfiable().answer,
            answer(is_colourable),
            "{by_value}"
        );
        let by_identity = script(&[
            &exists,
            "DIFFERENT NODES (a), (b), (c), (d) REQUIRE FALSE",
            "(x)-[:e]->(x) REQUIRE FALSE",
        ]);
        assert_eq!(
            reasoner(&by_identity).satisfiable().answer,
            answer(is_colourable),
            "{by_identity}"
        );
    }
    assert!(!answers.iter().all_equal());
}

#[test]
fn three_sat() {
    let mut answers = Vec::new();
    for seed in seeds(30) {
        let mut dice = Dice::new(seed);
        let clauses = (0..38)
            .map(|_| [0; 3].map(|_| (dice.below(8), dice.below(2))))
            .collect_vec();
        let is_satisfiable = (0..256usize).any(|bits| {
            clauses
                .iter()
                .all(|clause| clause.iter().any(|&(var, value)| bits >> var & 1 == value))
        });
        answers.push(is_satisfiable);
        let disjunctions = clauses.iter().map(|clause| {
            format!(
                "(x) REQUIRE {}",
                clause
                    .iter()
                    .map(|(var, value)| format!("x.p{var} = {value}"))
                    .join(" OR ")
            )
        });
        assert_eq!(
            reasoner(&script(&disjunctions.collect_vec()))
                .satisfiable()
                .answer,
            answer(is_satisfiable),
            "seed {seed}"
        );

        // As denial constraints over the order: a variable is true if it is above zero.
        let denials = clauses.iter().map(|clause| {
            format!(
                "(x) WHERE {} REQUIRE FALSE",
                clause
                    .iter()
                    .map(|(var, value)| format!("x.p{var} {} 0", [">", "<="][*value]))
                    .join(" AND ")
            )
        });
        let numbers = format!(
            "(x) REQUIRE {}",
            (0..8).map(|var| format!("x.p{var} < 5")).join(" AND ")
        );
        assert_eq!(
            reasoner(&script(&denials.chain([numbers]).collect_vec()))
                .satisfiable()
                .answer,
            answer(is_satisfiable),
            "seed {seed}"
        );
    }
    assert!(!answers.iter().all_equal());
}

#[test]
fn a_long_pattern_is_matched_in_polynomial_time() {
    let path = |edge: &str| format!("(a){}{edge}(z)", format!("{edge}()").repeat(49));
    let rules = script(&[
        format!("{} REQUIRE a.v = z.v", path("->")),
        format!("{} REQUIRE a.v = z.v", path("-")),
    ]);
    assert_eq!(reasoner(&rules).implies("r0").unwrap().answer, Answer::Yes);
}
