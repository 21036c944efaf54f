//! Sets of rules that are large enough to be folded, and to be compiled and matched in parallel.

use datafusion_graphdep::{Answer, Witness};
use itertools::Itertools;

use super::{reasoner, script, validate};
use crate::random::small::{self, Level};
use crate::random::{Dice, seeds};

/// Rules that each have a pattern of their own, and that hand a value along a ring of labels.
fn ring(length: usize) -> Vec<String> {
    let step = |at: usize| {
        format!(
            "(a:L{at})-[:next]->(b:L{}) WHERE a.v = 1 REQUIRE b.v = 1",
            (at + 1) % length
        )
    };
    (0..length)
        .map(step)
        .chain(["(a:L0) REQUIRE a.v = 1".into()])
        .collect()
}

fn ring_and(rules: &[&str]) -> String {
    script(
        &rules
            .iter()
            .map(|rule| rule.to_string())
            .chain(ring(300))
            .collect_vec(),
    )
}

#[tokio::test]
async fn many_patterns_share_the_nodes_of_their_model() {
    let text = script(&ring(100));
    let verdict = reasoner(&text).satisfiable();
    assert_eq!(
        verdict
            .model
            .as_ref()
            .unwrap()
            .to_string()
            .matches("{v: 1}")
            .count(),
        100,
        "{verdict}"
    );
    validate(&text, &verdict, None).await;
}

#[tokio::test]
async fn a_clash_that_only_sharing_causes_is_no_conflict() {
    for rule in [
        "(a:L7) REQUIRE a.v = 2",
        "(a:P)-[:parent]->(b:P) REQUIRE a.role = 'child' AND b.role = 'parent'",
        "(a:P)-[:parent]->(b:P) REQUIRE a.age < b.age",
        "(a:L3)-[:next]->()-[:next]->() REQUIRE FALSE",
    ] {
        let verdict = reasoner(&ring_and(&[rule])).satisfiable();
        assert_eq!(verdict.answer, Answer::Yes, "{rule}");
        validate(&script(&[rule]), &verdict, None).await;
    }
}

#[test]
fn a_conflict_among_many_is_named_on_any_threads() {
    let key = "(a:L5), (b:L5) WHERE a.k = b.k REQUIRE a = b";
    for (rules, conflict) in [
        (&["(a:L1) REQUIRE a.v = 2"][..], &["r0", "r1", "r301"][..]),
        (
            &["(a:P)-[:parent]->(b:P) REQUIRE a.age < b.age AND b.age < 0 AND a.age > 0"],
            &["r0"],
        ),
        (
            &[
                key,
                "(a:L5) REQUIRE a.k = 1",
                "(a:L5)-[:e]->(b:L5) REQUIRE a.w = 1 AND b.w = 2",
            ],
            &["r0", "r1", "r2"],
        ),
    ] {
        let [alone, together] = [1, 4].map(|threads| {
            let pool = rayon::ThreadPoolBuilder::new()
                .num_threads(threads)
                .build()
                .unwrap();
            pool.install(|| reasoner(&ring_and(rules)).satisfiable())
        });
        assert_eq!(
            (alone.answer, alone.rules.join(" ")),
            (Answer::No, conflict.join(" "))
        );
        assert_eq!(alone.to_string(), together.to_string());
    }
}

#[test]
fn a_pattern_with_too_many_matches_in_the_fold_is_settled_apart() {
    let rules = (0..12)
        .cartesian_product(0..12)
        .map(|(a, b)| format!("(:L{a})-[:e]->(x:L{b}) REQUIRE x.v = 1"));
    let path = (1..12).map(|at| format!("-[:e]->(x{at})")).join("");
    let all_equal = (1..12).map(|at| format!("x{at}.v = 1")).join(" AND ");
    let long = format!("(x0){path} WHERE {all_equal} REQUIRE x0.w = 1");
    let verdict = reasoner(&script(&rules.chain([long]).collect_vec())).satisfiable();
    assert_eq!(verdict.answer, Answer::Yes, "{verdict}");
}

/// Rules that ask only for a node with a label of its own change an answer no more when there are many of them.
#[tokio::test]
async fn padding_keeps_the_answer() {
    let padding = |count| {
        (0..count)
            .map(|at| format!("CREATE RULE pad{at} AS MATCH (x:Pad{at}) REQUIRE x = x;"))
            .join("")
    };
    let mut answers = Vec::new();
    for seed in seeds(25) {
        let mut dice = Dice::new(seed);
        let text = script(
            &(0..2 + dice.below(3))
                .map(|_| small::rule(&mut dice, Level::Ged))
                .collect_vec(),
        );
        let witness = dice.pick(&[Witness::Patterns, Witness::AllPatterns, Witness::Conditions]);
        let [few, many] = [4, 150].map(|count| {
            reasoner(&(padding(count) + &text))
                .witness(witness)
                .satisfiable()
        });
        assert_eq!(many.answer, few.answer, "seed {seed}\n{text}");
        validate(&text, &many, None).await;
        answers.push(many.answer);
    }
    assert!(answers.contains(&Answer::Yes) && answers.contains(&Answer::No));
}

#[test]
fn a_pattern_of_three_unrelated_nodes_is_joined_in_full() {
    let rules = [
        "(a:A), (b:B), (c:C) REQUIRE a.q = c.q",
        "(a:A)->(b:A), (:B)->(:B), (c:C)->(d:C) REQUIRE b.q = 1 AND d.q = 2",
    ];
    assert_eq!(reasoner(&script(&rules)).satisfiable().answer, Answer::No);
}
