//! Plans against the naive evaluator, on random graphs and rules.

use std::sync::Arc;

use datafusion::execution::memory_pool::{MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_graphdep::{CheckOptions, GraphDepExt, parse_rules, udfs};
use datafusion_proto::bytes::{logical_plan_from_bytes, logical_plan_to_bytes};
use itertools::Itertools;

use crate::command::{Folder, cells};
use crate::random::graph::Graph;
use crate::random::rule::{Forms, Rule, is_edge};
use crate::random::session::{in_parquet, session};
use crate::random::{Dice, naive, seeds};

const RULES_PER_GRAPH: usize = 6;

struct Case {
    dice: Dice,
    graph: Graph,
    rules: Vec<Rule>,
    script: String,
}

impl Case {
    fn new(seed: u64, forms: Forms) -> Self {
        let mut dice = Dice::new(seed);
        let graph = Graph::random(&mut dice);
        let rules = (0..RULES_PER_GRAPH)
            .map(|_| Rule::with_forms(&mut dice, forms))
            .collect_vec();
        let script = rules
            .iter()
            .enumerate()
            .map(|(at, rule)| format!("CREATE RULE rule{at} AS {rule};\n"))
            .join("");
        Self {
            dice,
            graph,
            rules,
            script,
        }
    }

    /// Compares the nodes of each violation, and how many violations have them.
    async fn assert_violations(
        &self,
        seed: u64,
        at: usize,
        frame: datafusion::error::Result<DataFrame>,
    ) {
        let context = format!(
            "seed {seed}, rule{at}: {}\n{}{}",
            self.rules[at], self.graph.data, self.graph.definition
        );
        let frame = frame.unwrap_or_else(|error| panic!("{error}\n{context}"));
        let names = frame
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().clone())
            .collect_vec();
        let shown = names
            .iter()
            .positions(|name| {
                name.starts_with('x') && (!name.contains('_') || name.ends_with("_table"))
            })
            .collect_vec();
        let found = cells(
            &frame
                .collect()
                .await
                .unwrap_or_else(|error| panic!("{error}\n{context}")),
        );
        let found = found.iter().map(|row| {
            shown
                .iter()
                .map(|&column| row[column].clone())
                .collect_vec()
        });
        let expected = naive::evaluate(&self.graph, &self.rules[at])
            .into_iter()
            .filter(|(_, violates)| *violates)
            .map(|(binding, _)| {
                let value = |name: &str| match name.strip_suffix("_table") {
                    Some(var) => self.graph.nodes[binding[var]].table.clone(),
                    None => self.graph.nodes[binding[name]].key.clone(),
                };
                assert!(
                    binding
                        .keys()
                        .all(|var| is_edge(var) || names.contains(var))
                );
                shown
                    .iter()
                    .map(|&column| value(&names[column]))
                    .collect_vec()
            });
        assert_eq!(
            found.sorted().collect_vec(),
            expected.sorted().collect_vec(),
            "{context}"
        );
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Joins {
    /// Only where the index does not run.
    BesideIndex,
    Own,
    OwnSpilling,
    StockHash,
    StockSortMerge,
}

/// Has no room for the table of any join, and all the room that other operators want.
#[derive(Debug)]
struct NoRoomForJoins;

impl std::fmt::Display for NoRoomForJoins {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

impl MemoryPool for NoRoomForJoins {
    fn name(&self) -> &str {
        "no room for joins"
    }

    fn grow(&self, _: &MemoryReservation, _: usize) {}

    fn shrink(&self, _: &MemoryReservation, _: usize) {}

    fn try_grow(&self, reservation: &MemoryReservation, _: usize) -> datafusion::error::Result<()> {
        if reservation.consumer().name() == "KeyJoinExec" {
            datafusion::common::resources_err!("no room")
        } else {
            Ok(())
        }
    }

    fn reserved(&self) -> usize {
        0
    }
}

/// Each seed with the plain forms, and every other one with `forms` too.
fn with_forms(
    seeds: impl Iterator<Item = u64>,
    forms: Forms,
) -> impl Iterator<Item = (u64, Forms)> {
    seeds.flat_map(move |seed| {
        [(seed, Forms::Plain), (seed, forms)]
            .into_iter()
            .take(2 - seed as usize % 2)
    })
}

async fn compare(seeds: impl Iterator<Item = u64>, joins: Joins) {
    let mut violated = 0;
    for (seed, forms) in with_forms(seeds, Forms::All) {
        let mut case = Case::new(seed, forms);
        let config = SessionConfig::new()
            .with_target_partitions(2)
            .with_batch_size(case.dice.pick(&[3, 8192]));
        let config = config.set_bool(
            "datafusion.optimizer.prefer_hash_join",
            joins != Joins::StockSortMerge,
        );
        let mut runtime = RuntimeEnvBuilder::new();
        if joins == Joins::OwnSpilling {
            runtime = runtime.with_memory_pool(Arc::new(NoRoomForJoins));
        }
        let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap());
        let ctx = session(&mut case.dice, &case.graph, ctx).await;
        ctx.graphdep_sql(&format!(
            "SET graphdep.key_join = {}; SET graphdep.index = {}",
            joins != Joins::StockHash,
            joins == Joins::BesideIndex
        ))
        .await
        .unwrap();
        ctx.graphdep_sql(&case.script).await.unwrap();
        for at in 0..RULES_PER_GRAPH {
            case.assert_violations(seed, at, ctx.violations("g", &format!("rule{at}")).await)
                .await;
        }
        // Without the cache, the planner goes on believing the tables' sizes.
        ctx.graphdep_sql(&format!(
            "SET graphdep.cache_bytes = {}",
            case.dice.pick(&[0, 1 << 20])
        ))
        .await
        .unwrap();
        let report = ctx
            .check_graph("g", CheckOptions::default())
            .await
            .unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        for (rule, found) in case.rules.iter().zip(&report.rules) {
            let expected = naive::evaluate(&case.graph, rule);
            let expected = (
                expected.len() as u64,
                expected.values().filter(|violates| **violates).count() as u64,
            );
            assert_eq!(
                (found.matches, found.violations),
                expected,
                "seed {seed}: {rule}"
            );
            violated += usize::from(0 < expected.1 && expected.1 < expected.0);
        }
    }
    assert!(
        violated > 0,
        "no rule had both violations and other matches"
    );
}

#[tokio::test]
async fn the_index_agrees_with_the_naive_evaluator() {
    compare(seeds(60).map(|seed| seed + 6_000_000), Joins::BesideIndex).await;
}

#[tokio::test]
async fn key_joins_agree_with_the_naive_evaluator() {
    compare(seeds(25), Joins::Own).await;
}

#[tokio::test]
async fn spilled_joins_agree_with_the_naive_evaluator() {
    compare(seeds(8).map(|seed| seed + 4_000_000), Joins::OwnSpilling).await;
}

#[tokio::test]
async fn hash_joins_agree_with_the_naive_evaluator() {
    compare(seeds(15).map(|seed| seed + 3_000_000), Joins::StockHash).await;
}

#[tokio::test]
async fn sort_merge_joins_agree_with_the_naive_evaluator() {
    compare(
        seeds(15).map(|seed| seed + 1_000_000),
        Joins::StockSortMerge,
    )
    .await;
}

#[tokio::test]
async fn explained_sql_gives_the_same_rows_in_a_plain_session() {
    for (seed, forms) in with_forms(seeds(12).map(|seed| seed + 2_000_000), Forms::Stock) {
        let case = Case::new(seed, forms);
        let folder = Folder::with(&[(
            "all.sql",
            &format!(
                "{}{}{}",
                case.graph.data, case.graph.definition, case.script
            ),
        )]);
        let plain = SessionContext::new();
        udfs()
            .into_iter()
            .for_each(|function| plain.register_udf(function.as_ref().clone()));
        for statement in case.graph.data.lines() {
            plain.sql(statement).await.unwrap().collect().await.unwrap();
        }
        for at in 0..RULES_PER_GRAPH {
            let sql = folder
                .run(&format!(
                    "explain all.sql --schemaless --sql --rule rule{at}"
                ))
                .expect(0);
            case.assert_violations(seed, at, plain.sql(&sql).await)
                .await;
        }
    }
}

#[test]
fn nan_stays_absent_in_a_parquet_column_with_one_other_value() {
    let folder = Folder::with(&[("rule.sql", "CREATE RULE r AS MATCH (x) REQUIRE x.f = 0.5")]);
    folder.sql("", "COPY (SELECT * FROM (VALUES (1, 0.5), (2, 'NaN'::DOUBLE)) AS t (id, f)) TO 'nodes.parquet'");
    assert_eq!(
        folder.sql(
            "--data nodes.parquet rule.sql",
            "SELECT x FROM violations('g', 'r')"
        ),
        "2"
    );
    assert_eq!(
        folder
            .run("check --data nodes.parquet rule.sql --format json")
            .json()["rules"][0]["violations"],
        1
    );
}

#[tokio::test]
async fn plans_survive_a_round_trip_through_protobuf() {
    for seed in seeds(8).map(|seed| seed + 5_000_000) {
        let (case, folder, ctx) = (
            Case::new(seed, Forms::Plain),
            Folder::with(&[]),
            SessionContext::new(),
        );
        in_parquet(&case.graph, &folder.path(""), usize::MAX, &ctx).await;
        ctx.graphdep_sql(&case.script).await.unwrap();
        for at in 0..RULES_PER_GRAPH {
            let frame = ctx.violations("g", &format!("rule{at}")).await.unwrap();
            // Unoptimized, the protobuf code needs more stack than a test has.
            let decoded = stacker::grow(64 << 20, || {
                logical_plan_from_bytes(
                    &logical_plan_to_bytes(frame.logical_plan())?,
                    &ctx.task_ctx(),
                )
            });
            let decoded = decoded.map(|plan| DataFrame::new(ctx.state(), plan));
            case.assert_violations(seed, at, decoded).await;
        }
    }
}

#[test]
fn a_rule_prints_as_text_that_parses_to_the_same_rule() {
    let unusual = r#"
        CREATE RULE "odd name" SEVERITY WARNING TOLERATE 0.5 PERCENT COMMENT 'it''s ''''odd; -- really' AS
        MATCH (`a b`:"Not"|select&"x""y" {"in": -1, order: 'q\'''})<-(date)-[:`end`]-()
        WHERE date.from NOT BETWEEN 1 AND -(2 - date.x) - (3 - 4) AND NOT NOT date.s LIKE 'a''''%' || date.t
        REQUIRE (date.d > DATE '2020-01-01' - INTERVAL '1' DAY) = (date <> `a b`) OR CAST(date.n AS INT) NOT IN (1, -2)
             OR CASE date.k WHEN -1 THEN "Lower"(date.p.q) ELSE extract(year FROM date.d) END IS NOT DISTINCT FROM (1);
        CREATE RULE forms AS MATCH (a:%&!(A|"b c"))<-[e:x*2.. {w: $least} WHERE e.s =~ 'a' || e.t]-(b IS A)-?(c)
        WHERE a.s STARTS WITH 'x' AND (b)-[:y]->*() AND a.l[1] NOT IN a.m[2] AND (a.n + 1 IS :: INTEGER | LIST<STRING NOT NULL>) = (c IS NOT LABELED A)
        REQUIRE VALUE { (a)-[r]->(d) RETURN sum(r.w) FILTER (WHERE type(r) = 'x') / count(DISTINCT d) AS "the mean" }
                BETWEEN (SELECT min(n) FROM t WHERE s = ')' AND n > $n) AND 9 OR none(i IN [1, 2] WHERE i IN (SELECT 1));"#;
    for script in with_forms(seeds(300), Forms::All)
        .map(|(seed, forms)| Case::new(seed, forms).script)
        .chain([unusual.to_string()])
    {
        let rules = parse_rules(&script).unwrap_or_else(|error| panic!("{error}"));
        let printed = rules.iter().join("\n");
        assert_eq!(
            parse_rules(&printed).unwrap_or_else(|error| panic!("{error}")),
            rules,
            "{printed}"
        );
    }
}
