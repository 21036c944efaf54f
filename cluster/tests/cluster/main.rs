//! Checks on a real cluster, against the same checks on one machine and against the naive evaluator.

#[allow(dead_code)]
#[path = "../../../tests/integration/bucket.rs"]
mod bucket;
mod losses;
mod processes;
#[allow(dead_code)]
#[path = "../../../tests/integration/random/mod.rs"]
mod random;

use ballista::prelude::SessionContextExt;
use datafusion::prelude::SessionContext;
use datafusion_graphdep::{CheckOptions, GraphDepExt};
use itertools::Itertools;
use processes::{Cluster, errors, free_port, printed, project};
use random::graph::Graph;
use random::rule::{Forms, Rule};
use random::{Dice, naive, seeds};

fn sample(file: &str) -> String {
    project().join(file).display().to_string()
}

#[test]
fn a_rule_of_each_class_gives_the_local_result_or_none_when_an_executor_is_killed() {
    let cluster = Cluster::start();
    let (graph, rules) = (sample("data/graph.sql"), sample("sql/rules.sql"));
    let check = ["check", &graph, &rules, "--format", "json"];
    let report = cluster.same_as_local(&check);
    for class in ["GFD", "GKey", "GED", "GDC", "GEDv", "GGD", "general"] {
        assert!(
            report.contains(&format!("\"class\": \"{class}\"")),
            "{report}"
        );
    }
    let tasks = cluster.tasks();
    assert!(tasks.iter().all(|tasks| *tasks > 0), "{tasks:?}");

    let output = cluster.run_and_signal(&check, tasks[0].div_ceil(5), "KILL");
    let result = (output.status.code(), printed(&output));
    assert!(
        result == (Some(1), report) || result == (Some(2), String::new()),
        "{result:?}\n{}",
        errors(&output)
    );
}

#[test]
fn every_plan_shape_and_source_survives_the_trip() {
    let cluster = Cluster::start();
    let write = |name: &str, text: String| cluster.write(name, &text);
    write(
        "node.csv",
        format!(
            "id,name,n\n{}",
            (0..40)
                .map(|id| format!("{id},name {},{}\n", id * 7, id % 3))
                .join("")
        ),
    );
    write(
        "edge.csv",
        format!(
            "src,dst\n{}",
            (1..40).map(|id| format!("{},{id}\n", id - 1)).join("")
        ),
    );
    let chain = (1..=30).map(|at| format!("-[:edge]->(x{at})")).join("");
    let star = (1..=30)
        .map(|at| format!("(x0)-[:edge]->(x{at})"))
        .join(", ");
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
    let sql = |query: &str| {
        cluster.same_as_local(&[
            "sql",
            "all.sql",
            "--schemaless",
            "--format",
            "csv",
            "-c",
            query,
        ])
    };
    let counts = sql("SELECT rule, violations FROM check_graph('g') WHERE rule <> 'near'");
    assert_eq!(
        counts,
        "rule,violations\nchain,6\nstar,13\ngrouped,494\nabsent,0\nabsent_target,40\n"
    );
    sql(
        "SELECT a, b FROM violations('g', 'near') UNION ALL SELECT a, 0 FROM violations('g', 'absent') ORDER BY 1, 2",
    );
    let totals = sql(
        "SELECT max(n) AS n FROM node UNION ALL SELECT sum(dst) FROM edge UNION ALL SELECT id FROM node WHERE id = 9 UNION ALL SELECT 5 ORDER BY 1",
    );
    assert_eq!(totals, "n\n2\n5\n9\n780\n");
    let unmatched = "node LEFT ANTI JOIN (SELECT DISTINCT * FROM (SELECT 1 AS k)) ON id > k + 7";
    assert_eq!(
        sql(&format!(
            "SELECT count(*) AS n FROM (SELECT DISTINCT id FROM {unmatched})"
        )),
        "n\n9\n"
    );
    let ranked = "SELECT rank() OVER (PARTITION BY a ORDER BY b) AS r FROM (SELECT max(n) a, min(id) b FROM node)";
    assert_eq!(sql(ranked), "r\n1\n");
    assert!(sql("SHOW RULES").contains("absent_target"));
    assert_eq!(
        sql("COPY (SELECT * FROM violations('g', 'grouped')) TO 'found.parquet'"),
        "count\n494\n"
    );

    for n in 0..3 {
        std::fs::create_dir_all(cluster.folder.path().join(format!("Node/n={n}"))).unwrap();
        sql(&format!(
            "COPY (SELECT id FROM node WHERE n = {n}) TO 'Node/n={n}/part-0.parquet'"
        ));
    }
    let query =
        "SELECT count(*) AS n FROM GRAPH_TABLE (g MATCH (a) WHERE a.n + 1 = 3 COLUMNS (a.id))";
    let in_partitions = ["sql", "--data", "Node", "--format", "csv", "-c", query];
    assert_eq!(cluster.same_as_local(&in_partitions), "n\n13\n");

    let rules = sample("sql/rules.sql");
    let report = cluster.same_as_local(&[
        "check",
        "--data",
        "s3://bucket/graph/",
        &rules,
        "--rule",
        "one_capital",
    ]);
    assert!(report.contains("2 of 6 matches"), "{report}");
}

#[test]
fn what_cannot_work_is_refused() {
    let cluster = Cluster::start();
    let refusal = |url: &str, query: &str| {
        let output = cluster
            .command()
            .args(["sql", "--cluster", url, "-c", query])
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2));
        errors(&output)
    };
    let unshipped = refusal(
        &cluster.url,
        "CREATE TABLE here AS VALUES (1); SELECT * FROM here",
    );
    assert!(
        unshipped.contains("`here`") && unshipped.contains("cannot be sent"),
        "{unshipped}"
    );
    let endless = refusal(
        &cluster.url,
        "CREATE PROPERTY GRAPH g FROM 's3://bucket/graph/';
         SELECT * FROM GRAPH_TABLE (g MATCH (a)->+(a) COLUMNS (1))",
    );
    assert!(endless.contains("cannot run on a cluster"), "{endless}");
    let unreached = refusal(&format!("df://127.0.0.1:{}", free_port()), "SELECT 1");
    assert!(
        unreached.contains("cannot reach the scheduler"),
        "{unreached}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn random_rules_in_a_ballista_session_agree_with_the_naive_evaluator() {
    let cluster = Cluster::start();
    // Seeds 3 and 11 have semi joins without keys, 10 a file whose only values are one number and NaN, 307 a union of
    // joins, and 426 a join whose partitioning DataFusion loses track of.
    let plain = [3, 10, 11, 307, 426].map(|seed| (seed, Forms::Plain));
    for (seed, forms) in seeds(3).map(|seed| (seed, Forms::Stock)).chain(plain) {
        let mut dice = Dice::new(seed);
        let (graph, ctx) = (
            Graph::random(&mut dice),
            SessionContext::remote(&cluster.url).await.unwrap(),
        );
        graphdep_cluster::install(&ctx, &cluster.url).unwrap();
        let (settings, folder) = (
            settings(seed),
            cluster.folder.path().join(format!("seed{seed}")),
        );
        ctx.graphdep_sql(&settings).await.unwrap();
        random::session::in_parquet(
            &graph,
            &folder,
            if seed % 4 < 2 { 3 } else { usize::MAX },
            &ctx,
        )
        .await;
        let rules = (0..5)
            .map(|_| Rule::with_forms(&mut dice, forms))
            .collect_vec();
        let script = rules
            .iter()
            .enumerate()
            .map(|(at, rule)| format!("CREATE RULE r{at} AS {rule};\n"))
            .join("");
        let context = format!(
            "seed {seed}: {settings}\n{script}{}{}",
            graph.data, graph.definition
        );
        ctx.graphdep_sql(&script).await.unwrap();
        let options = CheckOptions::default().structure(datafusion_graphdep::StructureMode::Off);
        let report = ctx
            .check_graph("g", options)
            .await
            .unwrap_or_else(|error| panic!("{error}\n{context}"));
        for (rule, found) in rules.iter().zip(&report.rules) {
            let expected = naive::evaluate(&graph, rule);
            let expected = (
                expected.len(),
                expected.values().filter(|violates| **violates).count(),
            );
            let counts = (found.matches as usize, found.violations as usize);
            assert_eq!(counts, expected, "{} of {context}", found.name);
            // Listing the rows takes another plan, and doubles the time; the first seeds do without.
            if seed > 11 {
                let rows = async { ctx.violations("g", &found.name).await?.count().await };
                assert_eq!(
                    rows.await.map_err(|error| error.to_string()),
                    Ok(expected.1),
                    "{} of {context}",
                    found.name
                );
            }
        }
    }
}

/// Settings under which tiny tables are treated as large ones would be.
fn settings(seed: u64) -> String {
    let mut dice = Dice::new(!seed);
    let choices = [
        ("datafusion.execution.target_partitions", ["2", "2", "3"]),
        ("datafusion.execution.batch_size", ["2", "2", "8192"]),
        (
            "datafusion.optimizer.prefer_hash_join",
            ["true", "true", "false"],
        ),
        (
            "ballista.optimizer.broadcast_join_threshold_bytes",
            ["0", "100", "10000000"],
        ),
    ];
    choices
        .iter()
        .map(|(name, values)| format!("SET {name} = {};", dice.pick(values)))
        .join(" ")
}
