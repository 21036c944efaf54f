//! `check_graph` and `violations` against the indexed evaluator.

use std::time::Duration;

use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use datafusion_graphdep::{CheckOptions, GraphDepExt, StructureMode};
use itertools::Itertools;

use super::Coverage;
use super::graph::LargeGraph;
use super::indexed::{Expected, Index};
use super::setting::{Memory, Setting};
use super::tables::Keys;
use crate::command::cells;
use crate::logged;
use crate::random::graph::Element;
use crate::random::rule::{Condition, Mention, Query, Rule, Step, Term};
use crate::random::{Dice, seeds};

/// A join builds its table on all threads from about 49,000 rows.
const LARGE: usize = 56_000;
const RULES_PER_GRAPH: usize = 5;
const SETTINGS_PER_GRAPH: usize = 8;
/// More violations than this are compared by their number alone.
const MOST_COMPARED: usize = 30_000;
/// A run that has not ended by then never will.
const HANG: Duration = Duration::from_secs(30 * 60);

struct Case {
    large: LargeGraph,
    rules: Vec<(Rule, Expected)>,
    /// Says how to run it again.
    name: String,
}

#[derive(Clone, Copy, Debug)]
enum Route {
    /// All rules in one check, which lets them share work.
    Check(StructureMode),
    /// Each rule through the table function.
    Rows,
}

impl Case {
    fn random(dice: &mut Dice, seed: u64, size: usize) -> Self {
        let (keys, repeats_nodes) = (dice.pick(&Keys::ALL), dice.chance(0.15));
        let large = LargeGraph::random(dice, size, keys, repeats_nodes);
        let index = Index::new(&large.graph);
        let rules = std::iter::repeat_with(|| affordable_rule(dice, &index, 100_000 + 25 * size));
        let rules = rules.flatten().take(RULES_PER_GRAPH).collect();
        Self {
            large,
            rules,
            name: format!("seed {seed}"),
        }
    }

    async fn run(&self, setting: &Setting, route: Route, coverage: &mut Coverage) {
        let rules = self
            .rules
            .iter()
            .enumerate()
            .map(|(at, (rule, _))| format!("\nCREATE RULE rule{at} AS {rule};"));
        let script = format!("{}{}", self.large.graph.definition, rules.format(""));
        let context = format!("{}, {route:?}, {setting:?}\n{script}", self.name);
        let ctx = setting.session(&self.large.tables, &script).await;
        self.allow_unknown_names_if_needed(&ctx).await;

        let mut record = |outcome: Result<()>, pairs: usize| match outcome {
            Ok(()) => coverage.add_run(pairs),
            Err(error) if setting.excuses(&error) => coverage.add_refusal(&error),
            Err(error) => panic!("{error}\n{context}"),
        };
        match route {
            Route::Check(structure) => record(
                self.compare_report(&ctx, structure, &context).await,
                self.rules.len(),
            ),
            Route::Rows => {
                for at in 0..self.rules.len() {
                    record(self.compare_rows(&ctx, at, &context).await, 1);
                }
            }
        }
    }

    /// A random rule may name a label that the graph lacks, or compare a number with text.
    async fn allow_unknown_names_if_needed(&self, ctx: &SessionContext) {
        for at in 0..self.rules.len() {
            if ctx.violations("g", &format!("rule{at}")).await.is_err() {
                ctx.graphdep_sql("SET graphdep.schemaless = true")
                    .await
                    .unwrap();
            }
        }
    }

    #[track_caller]
    fn assert_count(&self, found: usize, expected: usize, context: &str) {
        if self.large.repeats_nodes && expected > 0 {
            assert!(
                found >= expected,
                "{found} is less than {expected}: {context}"
            );
        } else {
            assert_eq!(found, expected, "{context}");
        }
    }

    async fn compare_report(
        &self,
        ctx: &SessionContext,
        structure: StructureMode,
        context: &str,
    ) -> Result<()> {
        let report = ctx
            .check_graph("g", CheckOptions::default().structure(structure))
            .await?;
        assert_eq!(report.rules.len(), self.rules.len());
        for (found, (_, expected)) in report.rules.iter().zip(&self.rules) {
            let name = &found.name;
            self.assert_count(
                found.matches as usize,
                expected.matches,
                &format!("matches of {name}, {context}"),
            );
            self.assert_count(
                found.violations as usize,
                expected.violations.len(),
                &format!("{name}, {context}"),
            );
        }
        Ok(())
    }

    async fn compare_rows(&self, ctx: &SessionContext, at: usize, context: &str) -> Result<()> {
        let (expected, context) = (&self.rules[at].1, format!("rule{at}, {context}"));
        let frame = ctx
            .sql(&format!("SELECT * FROM violations('g', 'rule{at}')"))
            .await?;
        let names = frame
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect_vec();
        let names_a_node =
            |name: &&str| name.starts_with('x') && !name.trim_end_matches("_table").contains('_');
        let node_columns = names
            .iter()
            .map(String::as_str)
            .filter(names_a_node)
            .collect_vec();
        if node_columns.is_empty() || expected.violations.len() > MOST_COMPARED {
            self.assert_count(frame.count().await?, expected.violations.len(), &context);
            return Ok(());
        }

        let cell = |violation: &[usize], column: &str| {
            let var = column.trim_end_matches("_table");
            let place = expected.vars.iter().position(|known| known == var).unwrap();
            let node = &self.large.graph.nodes[violation[place]];
            if var == column {
                node.key.clone()
            } else {
                node.table.clone()
            }
        };
        let row = |violation: &Vec<usize>| {
            node_columns
                .iter()
                .map(|column| cell(violation, column))
                .collect_vec()
        };
        let mut wanted = expected.violations.iter().map(row).sorted().collect_vec();
        let mut found = cells(&frame.select_columns(&node_columns)?.collect().await?);
        found.sort();
        if self.large.repeats_nodes {
            found.dedup();
            wanted.dedup();
        }
        let difference = found
            .iter()
            .zip_longest(&wanted)
            .find(|pair| pair.as_ref().both().is_none_or(|(a, b)| a != b));
        assert_eq!(
            difference,
            None,
            "{} rows for {}: {context}",
            found.len(),
            wanted.len()
        );
        Ok(())
    }
}

/// A random rule that has matches. While it takes too many steps, one more node is confined to the small table.
fn affordable_rule(dice: &mut Dice, index: &Index, steps: usize) -> Option<(Rule, Expected)> {
    let mut rule = Rule::random(dice);
    for _ in 0..3 {
        if let Some(expected) = index.evaluate(&rule, steps) {
            return (expected.matches > 0).then_some((rule, expected));
        }
        let step = dice.below(rule.query.steps.len());
        rule.query.steps[step].from.labels = vec![vec!["B"]];
    }
    None
}

async fn compare_random_case(seed: u64, sizes: &[usize], settings: usize, coverage: &mut Coverage) {
    let mut dice = Dice::new(seed);
    let size = dice.pick(sizes);
    let case = Case::random(&mut dice, seed, size);
    for _ in 0..settings {
        let structure = dice.pick(&[StructureMode::Warn, StructureMode::Off]);
        let route = dice.pick(&[Route::Check(structure), Route::Rows]);
        let setting = Setting::random(&mut dice, size);
        let run = tokio::time::timeout(HANG, case.run(&setting, route, coverage));
        assert!(
            run.await.is_ok(),
            "it hangs: seed {seed}, {route:?}, {setting:?}"
        );
    }
}

const PATHS: [&str; 9] = [
    "the index counts matches",
    "the index lists matches",
    "the index builds lists on all threads",
    "a join builds its table on all threads",
    "a join spills to disk",
    "a spilled join takes a part in pieces",
    "joins share a scan",
    "a check keeps a table in memory",
    "rules share a part of their plans",
];

#[test]
fn random_rules_under_random_settings() {
    let mut coverage = Coverage::default();
    let runtime = logged::runtime();
    for seed in seeds(2) {
        runtime.block_on(compare_random_case(seed, &[2_000], 4, &mut coverage));
    }
    coverage.assert_took(&["a join spills to disk"]);
}

#[test]
#[ignore = "takes minutes, even in an optimized build"]
fn long_run() {
    let mut coverage = Coverage::default();
    let runtime = logged::runtime();
    for seed in seeds(600) {
        let sizes = [[2_000; 7].as_slice(), &[8_000; 2], &[LARGE]].concat();
        runtime.block_on(compare_random_case(
            seed,
            &sizes,
            SETTINGS_PER_GRAPH,
            &mut coverage,
        ));
    }
    coverage.assert_took(&PATHS);
}

/// Rules that between them take every path, with little work.
fn chosen_rules() -> Vec<Rule> {
    let mention = |var: &str, label| Mention {
        var: var.into(),
        labels: vec![vec![label]],
        ..Mention::default()
    };
    let node = |var| Step {
        from: mention(var, "A"),
        to: None,
    };
    let edge = |from, var, to| Step {
        from: mention(from, "A"),
        to: Some((mention(var, "e"), true, mention(to, "A"))),
    };
    let query = |steps, condition| Query {
        steps,
        different_nodes: false,
        condition,
    };
    let compare = |name, op| {
        Condition::Compare(
            Term::Property("x1".into(), name),
            op,
            Term::Property("x2".into(), name),
        )
    };
    let edge_back = Condition::Exists(Box::new(query(vec![edge("x2", "_r2", "x1")], None)));
    vec![
        Rule {
            query: query(vec![edge("x1", "_r1", "x2")], None),
            requirement: edge_back,
        },
        Rule {
            query: query(vec![edge("x1", "_r1", "x2")], None),
            requirement: compare("n", "<="),
        },
        Rule {
            query: query(vec![node("x1"), node("x2")], Some(compare("m", "="))),
            requirement: compare("n", "="),
        },
    ]
}

#[test]
fn chosen_rules_take_every_path() {
    let large = LargeGraph::random(&mut Dice::new(0), LARGE, Keys::Text, false);
    let index = Index::new(&large.graph);
    let evaluated = |rule: Rule| {
        index
            .evaluate(&rule, usize::MAX)
            .map(|expected| (rule, expected))
            .unwrap()
    };
    let rules = chosen_rules().into_iter().map(evaluated).collect();
    let case = Case {
        large,
        rules,
        name: "chosen rules".into(),
    };

    let mut coverage = Coverage::default();
    logged::runtime().block_on(async {
        let spilling = Setting {
            memory: Memory::ForEachJoin(20_000),
            ..Setting::plain()
        };
        for setting in [Setting::plain(), Setting::joins_only()] {
            for route in [Route::Check(StructureMode::Warn), Route::Rows] {
                case.run(&setting, route, &mut coverage).await;
            }
        }
        case.run(&spilling, Route::Rows, &mut coverage).await;
    });
    coverage.assert_took(&PATHS);
}

#[test]
fn too_many_pairs_to_list_are_counted_from_their_groups() {
    let large = LargeGraph::random(&mut Dice::new(1), 8_000, Keys::Composite, false);
    let pairs_that_agree_on = |names: &[&str]| -> u64 {
        let values = |node: &Element| -> Option<Vec<String>> {
            names
                .iter()
                .map(|name| node.properties.get(*name).map(ToString::to_string))
                .collect()
        };
        large
            .graph
            .nodes
            .iter()
            .filter_map(values)
            .counts()
            .values()
            .map(|size| (size * size) as u64)
            .sum()
    };
    let matches = pairs_that_agree_on(&["n"]);
    let violations = matches - pairs_that_agree_on(&["n", "s"]);

    let rule = "CREATE RULE r AS MATCH (a), (b) WHERE a.n = b.n REQUIRE a.s = b.s";
    let mut coverage = Coverage::default();
    logged::runtime().block_on(async {
        let ctx = Setting::plain()
            .session(&large.tables, &format!("{}{rule}", large.graph.definition))
            .await;
        let report = ctx.check_graph("g", CheckOptions::default()).await.unwrap();
        assert_eq!(
            (report.rules[0].matches, report.rules[0].violations),
            (matches, violations)
        );
        coverage.add_run(1);
    });
    coverage.assert_took(&["violations are counted from group sizes"]);
}
