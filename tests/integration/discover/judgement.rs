//! Cases in which a rule holds for nearly all rows, and must or must not be proposed.

use datafusion::prelude::SessionConfig;
use datafusion_graphdep::{ChaseOptions, CheckOptions, GraphDepExt, OnConflict};
use itertools::Itertools;

use super::{body, discover, world};

/// The requirements of the rules for 4,000 nodes with these `columns`, each with its exceptions. `i` numbers the rows.
async fn found_in(columns: &str) -> Vec<(String, u64)> {
    let script = format!(
        "CREATE TABLE t AS SELECT i AS id, {columns} FROM range(4000) AS r (i);
         CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))"
    );
    let found = discover(&world(SessionConfig::new(), 1, &[], &script).await).await;
    let rules = found.rules.iter();
    rules
        .map(|rule| {
            (
                body(rule).split_once(") ").unwrap().1.into(),
                rule.exceptions,
            )
        })
        .collect()
}

async fn findings_in(columns: &str) -> Vec<(String, u64)> {
    let mut found = found_in(columns).await;
    found.retain(|(_, exceptions)| *exceptions > 0);
    found
}

#[tokio::test]
async fn independent_columns_give_no_rule_between_them() {
    let columns = "pick(i, 1, 50) AS small, 45 + pick(i, 2, 5000) AS large, pick(i, 3, 200000) AS wide,
                   pick(i, 4, 1500) AS other, pick(i, 5, 40) = 0 AS rare, 'k' || pick(i, 6, 7) AS kind";
    for (rule, exceptions) in found_in(columns).await {
        let properties = rule.match_indices("n.").map(|(at, _)| &rule[at..at + 4]);
        let is_of_one = properties.unique().count() == 1 || rule.contains("IS NOT NULL AND");
        assert!(
            is_of_one && exceptions == 0 && !rule.contains("UNIQUE"),
            "{rule}"
        );
    }
}

#[tokio::test]
async fn a_frequent_misspelling_is_no_allowed_value() {
    let found = findings_in("CASE WHEN i % 50 = 0 THEN 'shiped' WHEN i % 2 = 0 THEN 'shipped' ELSE 'open' END AS status").await;
    assert_eq!(
        found,
        [("REQUIRE n.status IN ('open', 'shipped')".into(), 80)]
    );
}

#[tokio::test]
async fn a_similar_word_is_no_misspelling() {
    let columns = "CASE WHEN pick(i, 1, 25) = 0 THEN 'female' ELSE 'male' END AS sex,
                   CASE WHEN pick(i, 2, 30) = 0 THEN 'Austria' ELSE 'Australia' END AS country";
    assert_eq!(findings_in(columns).await, []);

    // However rare it is, a chase must not be told that all rows agree.
    let found =
        findings_in("CASE WHEN i % 200 = 0 THEN 'inactive' ELSE 'active' END AS state").await;
    assert_eq!(found, [("REQUIRE n.state = 'active'".into(), 20)]);
}

#[tokio::test]
async fn a_derived_property_does_not_vouch_for_a_slip() {
    let country = "CASE WHEN i % 200 = 1 THEN 'Germny' ELSE ['France', 'Germany'][1 + i % 2] END";
    let found = findings_in(&format!(
        "{country} AS country, upper({country}) AS heading"
    ))
    .await;
    assert!(
        found.contains(&("REQUIRE n.country IN ('France', 'Germany')".into(), 20)),
        "{found:?}"
    );
}

#[tokio::test]
async fn a_placeholder_is_a_finding() {
    let columns = "CASE WHEN i % 50 = 0 THEN -999 ELSE 1 + pick(i, 1, 3) END AS stars,
                   CASE WHEN i % 50 = 1 THEN 'N/A' ELSE ['red', 'blue'][1 + pick(i, 2, 2)] END AS colour,
                   CASE WHEN i % 50 = 2 THEN 'unknown' ELSE 'K-' || (1000 + pick(i, 3, 900)) END AS model";
    let rules = [
        "n.stars IN (1, 2, 3)",
        "n.colour IN ('blue', 'red')",
        "n.model ~ '^K-[0-9]{4}$'",
    ];
    assert_eq!(
        findings_in(columns).await,
        rules.map(|rule| (format!("REQUIRE {rule}"), 80))
    );
}

#[tokio::test]
async fn small_and_mostly_zero_numbers_get_close_bounds() {
    let columns = "CASE WHEN i % 200 = 0 THEN 0.9 ELSE pick(i, 1, 1000) / 100000.0 END AS rate,
                   CASE WHEN i % 200 = 1 THEN 950 WHEN pick(i, 2, 12) = 0 THEN 1 + pick(i, 3, 30) ELSE 0 END AS discount";
    let rules = ["n.rate <= 0.013", "n.discount <= 40"];
    assert_eq!(
        findings_in(columns).await,
        rules.map(|rule| (format!("REQUIRE {rule}"), 20))
    );
}

#[tokio::test]
async fn a_condition_counts_where_the_others_fail_only_now_and_then() {
    let columns = "['m', 'f'][1 + i % 2] AS sex, (i % 2 = 1 AND pick(i, 1, 9) = 0) OR i % 400 = 0 AS pregnant";
    assert_eq!(
        findings_in(columns).await,
        [("WHERE n.sex = 'm' REQUIRE n.pregnant = false".into(), 10)]
    );
}

#[tokio::test]
async fn values_that_tail_off_are_no_closed_set() {
    let found = findings_in("['a', 'b', 'c', 'd', 'e', 'f', 'g', 'h', 'i', 'j', 'k', 'l'][CAST(1 + floor(log2(4000.0 / (i + 1))) AS INT)] AS tag").await;
    assert_eq!(found, []);
}

#[tokio::test]
async fn an_outlier_is_no_bound_and_a_long_tail_is_no_outlier() {
    let found =
        findings_in("CASE WHEN i % 1000 = 7 THEN 999 ELSE 18 + pick(i, 1, 60) END AS age").await;
    assert_eq!(found, [("REQUIRE n.age <= 90".into(), 4)]);
    assert_eq!(
        findings_in("1000000 / (1 + pick(i, 1, 100000)) AS wealth").await,
        []
    );
}

#[tokio::test]
async fn a_few_numbers_just_beyond_a_full_range_are_errors() {
    let found = findings_in(
        "CASE WHEN i % 200 = 7 THEN 101 + pick(i, 2, 15) ELSE pick(i, 1, 101) END AS percent",
    )
    .await;
    assert_eq!(found, [("REQUIRE n.percent <= 100".into(), 20)]);
}

#[tokio::test]
async fn the_tail_of_a_bell_curve_is_no_wrong_sign() {
    let bell = "pick(i, 1, 100) + pick(i, 2, 100) + pick(i, 3, 100) - 50";
    assert_eq!(findings_in(&format!("{bell} AS balance")).await, []);
}

#[tokio::test]
async fn a_real_minority_is_no_exception() {
    // One shop in fifty is abroad. Its rows have another rate for each product, and no tax number.
    let columns = "'shop ' || (i / 80) AS shop, CASE WHEN i < 80 THEN 'abroad' ELSE 'home' END AS zone, 'p' || (i % 40) AS product,
                   i % 40 + CASE WHEN i < 80 THEN 100 ELSE 0 END AS rate_code, CASE WHEN i >= 80 THEN i END AS tax";
    assert_eq!(findings_in(columns).await, []);
}

#[tokio::test]
async fn a_number_that_only_a_minority_has_is_no_slip() {
    // Most posts are pictures, whose length is 0.
    let columns = "CASE WHEN i % 25 = 0 THEN 80 + pick(i, 1, 150) ELSE 0 END AS length,
                   CASE WHEN i % 25 = 0 THEN 'text' ELSE 'picture' END AS form";
    assert_eq!(findings_in(columns).await, []);
}

#[tokio::test]
async fn two_shops_in_one_town_do_not_make_a_key_with_exceptions() {
    let columns = "'shop ' || (i / 40) AS shop, 'town ' || greatest(i / 40, 1) AS town, 'p' || (i % 40) AS product";
    let found = found_in(columns).await;
    assert!(
        found.contains(&("REQUIRE (n.shop, n.product) IS UNIQUE".into(), 0)),
        "{found:?}"
    );
    assert!(
        found.iter().all(|(_, exceptions)| *exceptions == 0),
        "{found:?}"
    );
}

#[tokio::test]
async fn a_chase_by_majority_mends_what_was_found() {
    let script = "
        CREATE TABLE t AS SELECT i AS id, 'Z' || (i % 100) AS zip,
          CASE WHEN broken('typo', i) THEN 'Cxty ' ELSE 'City ' END || (i % 20) AS city,
          CASE WHEN broken('typo', -i) THEN ['acute cxre', 'acxte care', 'xcute care'][1 + i % 3] ELSE 'acute care' END AS kind
        FROM range(3000) AS r (i);
        CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))";
    let ctx = world(SessionConfig::new(), 1, &["typo"], script).await;
    let typos = "SELECT count(*) FILTER (WHERE city LIKE 'Cx%') + count(*) FILTER (WHERE kind LIKE '%x%') FROM t";
    let typos = crate::command::rows(&ctx, typos).await;
    ctx.graphdep_sql(&discover(&ctx).await.to_string())
        .await
        .unwrap();

    let options = ChaseOptions::default().on_conflict(OnConflict::Majority);
    let chased = ctx.chase("g", options).await.unwrap();
    assert_eq!(typos, [chased.overwritten.to_string()]);
    ctx.register_graph(chased.definition("mended").unwrap())
        .await
        .unwrap();
    assert!(
        ctx.check_graph("mended", CheckOptions::default())
            .await
            .unwrap()
            .ok
    );
}
