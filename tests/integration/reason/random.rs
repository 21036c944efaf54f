//! Random rule sets. A graph that the reasoner offers is checked by DataFusion, and where it says that there is none,
//! a brute-force search of small graphs must find none.

use std::sync::LazyLock;

use datafusion_graphdep::{Answer, Reasoner, Witness, parse_rules};
use itertools::Itertools;

use super::{reasoner, script, validate};
use crate::random::graph::Graph;
use crate::random::naive::evaluate;
use crate::random::rule::{Condition, Query, Rule};
use crate::random::small::{self, Level};
use crate::random::{Dice, seeds};

static GRAPHS: LazyLock<Vec<Graph>> = LazyLock::new(small::graphs);

fn obeys(graph: &Graph, rule: &Rule) -> bool {
    evaluate(graph, rule).values().all(|violates| !violates)
}

fn has_witness(graph: &Graph, rule: &Rule, witness: Witness) -> bool {
    let condition = rule
        .query
        .condition
        .clone()
        .filter(|_| witness == Witness::Conditions);
    let pattern = Rule {
        query: Query {
            condition,
            ..rule.query.clone()
        },
        requirement: Condition::False,
    };
    witness != Witness::AllPatterns && matches!(rule.requirement, Condition::False)
        || !obeys(graph, &pattern)
}

fn subset(text: &str, keep: impl Fn(&str) -> bool) -> Reasoner {
    Reasoner::new(
        parse_rules(text)
            .unwrap()
            .into_iter()
            .filter(|rule| keep(rule.name())),
    )
}

async fn compare(level: Level, count: u64) {
    let mut answers = Vec::new();
    for seed in seeds(count) {
        let mut dice = Dice::new(seed);
        let rules = (0..2 + dice.below(3))
            .map(|_| small::rule(&mut dice, level))
            .collect_vec();
        let (text, witness) = (
            script(&rules),
            dice.pick(&[Witness::Patterns, Witness::AllPatterns, Witness::Conditions]),
        );
        let named = |names: &[String]| {
            names
                .iter()
                .map(|name| &rules[name[1..].parse::<usize>().unwrap()])
                .collect_vec()
        };

        let satisfiable = reasoner(&text).witness(witness).satisfiable();
        validate(&text, &satisfiable, None).await;
        if satisfiable.answer == Answer::No {
            let conflict = named(&satisfiable.rules);
            let model = GRAPHS.iter().find(|graph| {
                conflict
                    .iter()
                    .all(|rule| obeys(graph, rule) && has_witness(graph, rule, witness))
            });
            assert!(model.is_none(), "seed {seed}\n{text}{satisfiable}");
            for dropped in &satisfiable.rules {
                let rest = subset(&text, |name| {
                    name != dropped && satisfiable.rules.iter().any(|own| own == name)
                });
                assert_ne!(
                    rest.witness(witness).satisfiable().answer,
                    Answer::No,
                    "seed {seed}: `{dropped}` is needless"
                );
            }
        }

        let implied = reasoner(&text).implies("r0").unwrap();
        validate(&text, &implied, Some("r0")).await;
        if implied.answer == Answer::Yes {
            let premises = named(&implied.rules);
            let counterexample = GRAPHS.iter().find(|graph| {
                !obeys(graph, &rules[0]) && premises.iter().all(|rule| obeys(graph, rule))
            });
            assert!(
                counterexample.is_none() && (level > Level::Ged || implied.proof.is_some()),
                "seed {seed}\n{text}{implied}"
            );
        }
        for verdict in [&satisfiable, &implied] {
            assert!(
                level >= Level::Exists || verdict.answer != Answer::Unknown,
                "seed {seed}\n{text}{verdict}"
            );
        }
        answers.extend([
            (0, satisfiable.answer.to_string()),
            (1, implied.answer.to_string()),
        ]);

        let cover = reasoner(&text).cover();
        for dropped in &cover.dropped {
            let enough = subset(&text, |name| {
                name == dropped.name || dropped.implied_by.iter().any(|own| own == name)
            });
            assert_eq!(
                enough.implies(&dropped.name).unwrap().answer,
                Answer::Yes,
                "seed {seed}"
            );
            assert!(
                dropped
                    .implied_by
                    .iter()
                    .all(|name| cover.kept.contains(name)),
                "seed {seed}"
            );
        }
        let kept = subset(&text, |name| cover.kept.iter().any(|own| own == name));
        assert!(
            cover
                .kept
                .iter()
                .all(|name| kept.implies(name).unwrap().answer != Answer::Yes),
            "seed {seed}"
        );

        let backwards = reasoner(&text.lines().rev().join("\n")).witness(witness);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(1 + 3 * dice.below(2))
            .build()
            .unwrap();
        assert_eq!(
            pool.install(|| backwards.satisfiable()).to_string(),
            satisfiable.to_string(),
            "seed {seed}"
        );
        assert_eq!(
            pool.install(|| backwards.cover())
                .kept
                .into_iter()
                .rev()
                .collect_vec(),
            cover.kept,
            "seed {seed}"
        );
    }
    let counts = answers.iter().counts();
    assert!(
        counts
            .keys()
            .filter(|(_, answer)| answer != "unknown")
            .count()
            == 4,
        "{counts:?}"
    );
    let answers_per_unknown = if level == Level::Counts { 2 } else { 10 };
    assert!(
        answers_per_unknown
            * answers
                .iter()
                .filter(|(_, answer)| answer == "unknown")
                .count()
            < answers.len(),
        "{counts:?}"
    );
}

#[tokio::test]
async fn geds() {
    compare(Level::Ged, 40).await;
}

#[tokio::test]
async fn rules_with_choices() {
    compare(Level::Choices, 50).await;
}

#[tokio::test]
async fn rules_with_exists() {
    compare(Level::Exists, 40).await;
}

#[tokio::test]
async fn rules_with_counts_and_paths() {
    compare(Level::Counts, 40).await;
}
