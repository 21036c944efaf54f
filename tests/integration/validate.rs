//! Plans against the naive evaluator, on random graphs and rules.

use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use datafusion_graphdep::{CheckOptions, GraphDepExt, parse_rules, udfs};
use itertools::Itertools;

use crate::command::{Folder, cells};
use crate::random::graph::Graph;
use crate::random::rule::{Rule, is_edge};
use crate::random::session::session;
use crate::random::{Dice, naive, seeds};

const RULES_PER_GRAPH: usize = 6;

struct Case {
    dice: Dice,
    graph: Graph,
    rules: Vec<Rule>,
    script: String,
}

impl Case {
    fn new(seed: u64) -> Self {
        let mut dice = Dice::new(seed);
        let graph = Graph::random(&mut dice);
        let rules = (0..RULES_PER_GRAPH).map(|_| Rule::random(&mut dice)).collect_vec();
        let script = rules.iter().enumerate().map(|(at, rule)| format!("CREATE RULE rule{at} AS {rule};\n")).join("");
        Self { dice, graph, rules, script }
    }

    /// Compares the nodes of each violation, and how many violations have them.
    async fn assert_violations(&self, seed: u64, at: usize, frame: datafusion::error::Result<DataFrame>) {
        let context = format!("seed {seed}, rule{at}: {}\n{}{}", self.rules[at], self.graph.data, self.graph.definition);
        let frame = frame.unwrap_or_else(|error| panic!("{error}\n{context}"));
        let names = frame.schema().fields().iter().map(|field| field.name().clone()).collect_vec();
        let shown = names.iter().positions(|name| name.starts_with('x') && (!name.contains('_') || name.ends_with("_table"))).collect_vec();
        let found = cells(&frame.collect().await.unwrap_or_else(|error| panic!("{error}\n{context}")));
        let found = found.iter().map(|row| shown.iter().map(|&column| row[column].clone()).collect_vec());
        let expected = naive::evaluate(&self.graph, &self.rules[at]).into_iter().filter(|(_, violates)| *violates).map(|(binding, _)| {
            let value = |name: &str| match name.strip_suffix("_table") {
                Some(var) => self.graph.nodes[binding[var]].table.clone(),
                None => self.graph.nodes[binding[name]].key.clone(),
            };
            assert!(binding.keys().all(|var| is_edge(var) || names.contains(var)));
            shown.iter().map(|&column| value(&names[column])).collect_vec()
        });
        assert_eq!(found.sorted().collect_vec(), expected.sorted().collect_vec(), "{context}");
    }
}

async fn compare(seeds: impl Iterator<Item = u64>, config: impl Fn(&mut Dice) -> SessionConfig) {
    let mut violated = 0;
    for seed in seeds {
        let mut case = Case::new(seed);
        let config = config(&mut case.dice).with_target_partitions(2).with_batch_size(case.dice.pick(&[3, 8192]));
        let ctx = session(&mut case.dice, &case.graph, config).await;
        ctx.graphdep_sql(&case.script).await.unwrap();
        for at in 0..RULES_PER_GRAPH {
            case.assert_violations(seed, at, ctx.violations("g", &format!("rule{at}")).await).await;
        }
        // Without the cache, the planner goes on believing the tables' sizes.
        ctx.graphdep_sql(&format!("SET graphdep.cache_bytes = {}", case.dice.pick(&[0, 1 << 20]))).await.unwrap();
        let report = ctx.check_graph("g", CheckOptions::default()).await.unwrap_or_else(|error| panic!("seed {seed}: {error}"));
        for (rule, found) in case.rules.iter().zip(&report.rules) {
            let expected = naive::evaluate(&case.graph, rule);
            let expected = (expected.len() as u64, expected.values().filter(|violates| **violates).count() as u64);
            assert_eq!((found.matches, found.violations), expected, "seed {seed}: {rule}");
            violated += usize::from(0 < expected.1 && expected.1 < expected.0);
        }
    }
    assert!(violated > 0, "no rule had both violations and other matches");
}

#[tokio::test]
async fn hash_joins_agree_with_the_naive_evaluator() {
    compare(seeds(40), |_| SessionConfig::new()).await;
}

#[tokio::test]
async fn sort_merge_joins_agree_with_the_naive_evaluator() {
    compare(seeds(25).map(|seed| seed + 1_000_000), |_| SessionConfig::new().set_bool("datafusion.optimizer.prefer_hash_join", false)).await;
}

#[tokio::test]
async fn explained_sql_gives_the_same_rows_in_a_plain_session() {
    for seed in seeds(12).map(|seed| seed + 2_000_000) {
        let case = Case::new(seed);
        let folder = Folder::with(&[("all.sql", &format!("{}{}{}", case.graph.data, case.graph.definition, case.script))]);
        let plain = SessionContext::new();
        udfs().into_iter().for_each(|function| plain.register_udf(function.as_ref().clone()));
        for statement in case.graph.data.lines() {
            plain.sql(statement).await.unwrap().collect().await.unwrap();
        }
        for at in 0..RULES_PER_GRAPH {
            let sql = folder.run(&format!("explain all.sql --schemaless --sql --rule rule{at}")).expect(0);
            case.assert_violations(seed, at, plain.sql(&sql).await).await;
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
             OR CASE date.k WHEN -1 THEN "Lower"(date.p.q) ELSE extract(year FROM date.d) END IS NOT DISTINCT FROM (1);"#;
    for script in seeds(300).map(|seed| Case::new(seed).script).chain([unusual.to_string()]) {
        let rules = parse_rules(&script).unwrap_or_else(|error| panic!("{error}"));
        let printed = rules.iter().join("\n");
        assert_eq!(parse_rules(&printed).unwrap_or_else(|error| panic!("{error}")), rules, "{printed}");
    }
}
