//! Checks on a real cluster, against the same checks on one machine and against the naive evaluator.

#[allow(dead_code)]
#[path = "../../../tests/integration/bucket.rs"]
mod bucket;
mod processes;
#[allow(dead_code)]
#[path = "../../../tests/integration/random/mod.rs"]
mod random;

use std::process::Stdio;

use ballista::prelude::SessionContextExt;
use datafusion::prelude::SessionContext;
use datafusion_graphdep::{CheckOptions, GraphDepExt};
use itertools::Itertools;
use processes::{Cluster, errors, free_port, printed, project};
use random::graph::Graph;
use random::rule::Rule;
use random::{Dice, naive, seeds};

fn sample(file: &str) -> String {
    project().join(file).display().to_string()
}

#[test]
fn a_rule_of_each_class_gives_the_local_result_or_none_when_an_executor_is_killed() {
    let mut cluster = Cluster::start();
    let (graph, rules) = (sample("data/graph.sql"), sample("sql/rules.sql"));
    let check = ["check", &graph, &rules, "--format", "json"];
    let report = cluster.same_as_local(&check);
    for class in ["GFD", "GKey", "GED", "GDC", "GEDv", "GGD", "general"] {
        assert!(report.contains(&format!("\"class\": \"{class}\"")), "{report}");
    }
    let tasks = cluster.tasks();
    assert!(tasks.iter().all(|tasks| *tasks > 0), "{tasks:?}");

    let mut again = cluster.command();
    let again =
        again.args(check).args(["--cluster", &cluster.url]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
    cluster.kill_executor_after(tasks[0] + tasks[0].div_ceil(5));
    let output = again.unwrap().wait_with_output().unwrap();
    let result = (output.status.code(), printed(&output));
    assert!(result == (Some(1), report) || result == (Some(2), String::new()), "{result:?}\n{}", errors(&output));
}

#[test]
fn every_plan_shape_and_source_survives_the_trip() {
    let cluster = Cluster::start();
    let write = |name: &str, text: String| std::fs::write(cluster.folder.path().join(name), text).unwrap();
    write(
        "node.csv",
        format!("id,name,n\n{}", (0..40).map(|id| format!("{id},name {},{}\n", id * 7, id % 3)).join("")),
    );
    write("edge.csv", format!("src,dst\n{}", (1..40).map(|id| format!("{},{id}\n", id - 1)).join("")));
    let chain = (1..=30).map(|at| format!("-[:edge]->(x{at})")).join("");
    let star = (1..=30).map(|at| format!("(x0)-[:edge]->(x{at})")).join(", ");
    write(
        "all.sql",
        format!(
            "CREATE EXTERNAL TABLE node STORED AS CSV LOCATION 'node.csv';
             CREATE EXTERNAL TABLE edge STORED AS CSV LOCATION 'edge.csv';
             CREATE PROPERTY GRAPH g VERTEX TABLES (node KEY (id))
             EDGE TABLES (edge SOURCE KEY (src) REFERENCES node DESTINATION KEY (dst) REFERENCES node);
             CREATE RULE chain AS MATCH (x0){chain} REQUIRE x0.n < x29.n;
             CREATE RULE star AS MATCH {star} REQUIRE x0.n < x30.n;
             CREATE RULE grouped AS MATCH (a), (b) WHERE a.n = b.n REQUIRE a.name = b.name;
             CREATE RULE near AS MATCH (a), (b) WHERE edit_distance(a.name, b.name) <= 1 REQUIRE a.n = b.n;
             CREATE RULE absent AS MATCH (a:Absent) REQUIRE a.n = 1;
             CREATE RULE absent_target AS MATCH (a) REQUIRE EXISTS {{ (a)-[:absent]->() }};"
        ),
    );
    let sql = |query: &str| cluster.same_as_local(&["sql", "all.sql", "--schemaless", "--format", "csv", "-c", query]);
    let counts = sql("SELECT rule, violations FROM check_graph('g') WHERE rule <> 'near'");
    assert_eq!(counts, "rule,violations\nchain,6\nstar,13\ngrouped,494\nabsent,0\nabsent_target,40\n");
    sql("SELECT a, b FROM violations('g', 'near') UNION ALL SELECT a, 0 FROM violations('g', 'absent') ORDER BY 1, 2");

    let rules = sample("sql/rules.sql");
    let report = cluster.same_as_local(&["check", "--data", "s3://bucket/graph/", &rules, "--rule", "one_capital"]);
    assert!(report.contains("2 of 6 matches"), "{report}");
}

#[test]
fn what_cannot_work_is_refused() {
    let cluster = Cluster::start();
    let refusal = |url: &str, query: &str| {
        let output = cluster.command().args(["sql", "--cluster", url, "-c", query]).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        errors(&output)
    };
    let unshipped = refusal(&cluster.url, "CREATE TABLE here AS VALUES (1); SELECT * FROM here");
    assert!(unshipped.contains("`here`") && unshipped.contains("cannot be sent"), "{unshipped}");
    let unreached = refusal(&format!("df://127.0.0.1:{}", free_port()), "SELECT 1");
    assert!(unreached.contains("cannot reach the scheduler"), "{unreached}");
}

#[tokio::test(flavor = "multi_thread")]
async fn random_rules_in_a_ballista_session_agree_with_the_naive_evaluator() {
    let cluster = Cluster::start();
    // Seeds 3 and 11 have semi joins without keys, and seed 10 a file whose only values are one number and NaN.
    for seed in seeds(1).chain([3, 10, 11]) {
        let mut dice = Dice::new(seed);
        let (graph, ctx) = (Graph::random(&mut dice), SessionContext::remote(&cluster.url).await.unwrap());
        graphdep_cluster::install(&ctx, &cluster.url).unwrap();
        random::session::in_parquet(&graph, &cluster.folder.path().join(format!("seed{seed}")), &ctx).await;
        for _ in 0..5 {
            let rule = Rule::random(&mut dice);
            ctx.graphdep_sql(&format!("CREATE OR REPLACE RULE r AS {rule}")).await.unwrap();
            let expected = naive::evaluate(&graph, &rule);
            let violations = expected.values().filter(|violates| **violates).count();
            let options = CheckOptions::default().structure(datafusion_graphdep::StructureMode::Off);
            let report =
                ctx.check_graph("g", options).await.unwrap_or_else(|error| panic!("seed {seed}: {rule}\n{error}"));
            let found = (report.rules[0].matches as usize, report.rules[0].violations as usize);
            assert_eq!(found, (expected.len(), violations), "seed {seed}: {rule}\n{}{}", graph.data, graph.definition);
        }
    }
}
