//! Executors that die, freeze or are not there.

use itertools::Itertools;

use crate::processes::{Cluster, errors, printed};

/// Counts paths of eight edges in a ring, by one job of many stages that both executors have a share in.
fn counts_right_after(signal: &str) {
    let cluster = Cluster::start();
    cluster.write(
        "edge.csv",
        &format!(
            "src,dst\n{}",
            (0..500)
                .map(|id| format!("{id},{}\n", (id + 1) % 500))
                .join("")
        ),
    );
    let joins = (1..8)
        .map(|at| format!("JOIN edge e{at} ON e{}.dst = e{at}.src", at - 1))
        .join(" ");
    let query = format!(
        "CREATE EXTERNAL TABLE edge STORED AS CSV LOCATION 'edge.csv';
         SET ballista.optimizer.broadcast_join_threshold_bytes = 0;
         SELECT count(*) AS paths FROM edge e0 {joins}"
    );
    let output = cluster.run_and_signal(
        &["sql", "--threads", "6", "--format", "csv", "-c", &query],
        10,
        signal,
    );
    assert_eq!(printed(&output), "paths\n500\n", "{}", errors(&output));
    assert!(
        cluster.failed_jobs() > 0,
        "a job that lost an executor was repaired, which can repeat rows"
    );
}

#[test]
fn a_query_that_loses_an_executor_starts_again() {
    counts_right_after("KILL");
}

#[test]
fn a_frozen_executor_is_not_waited_for() {
    counts_right_after("STOP");
}

#[test]
fn a_scheduler_without_executors_says_so() {
    let (cluster, data) = (Cluster::with_executors(&[]), crate::sample("data"));
    let output = cluster
        .command()
        .args(["check", "--data", &data, "--cluster", &cluster.url])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(
        errors(&output).contains("the scheduler has no executor"),
        "{}",
        errors(&output)
    );
}
