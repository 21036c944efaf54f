//! Graphs with odd names, types, labels and sizes. Whatever is found in them must run, and have exact figures.

use datafusion::prelude::SessionConfig;
use datafusion_graphdep::Discovery;
use itertools::Itertools;

use super::{assert_check_agrees, body, discover, world};

async fn checked(script: &str) -> Discovery {
    let ctx = world(SessionConfig::new(), 1, &["fault"], script).await;
    let found = discover(&ctx).await;
    assert_check_agrees(&ctx, &found).await;
    found
}

#[track_caller]
fn assert_has(found: &Discovery, wanted: &str) {
    assert!(
        found.rules.iter().any(|rule| body(rule) == wanted),
        "{wanted}\n{found}"
    );
}

#[tokio::test]
async fn names_and_values_stay_text() {
    let found = checked(
        r#"CREATE TABLE t AS SELECT 'k' || chr(10) || i AS id,
             CASE WHEN i = 5 THEN 'x' || chr(10) || 'DROP RULE r;' ELSE ['it''s', '-- $x', 'a\b'][1 + i % 3] END AS "se""lect",
             '(' || i || ').[*' AS "größe ?", i % 7 AS "end"
           FROM range(1000) AS r (i);
           CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id) LABEL "1 odd'
label")"#,
    )
    .await;
    assert_has(
        &found,
        r#"MATCH (n:"1 odd' label") REQUIRE n."se""lect" IN ('-- $x', 'a\b', 'it''s')"#,
    );
    assert_has(
        &found,
        r#"MATCH (n:"1 odd' label") REQUIRE n."größe ?" ~ '^\([0-9]+\)\.\[\*$'"#,
    );
}

#[tokio::test]
async fn values_of_any_type_are_compared_as_a_check_does() {
    let found = checked(
        "CREATE TABLE t AS SELECT i AS id,
           9007199254740992 + 4096 * i AS huge, 9007199254740992 + 4096 * i + CASE WHEN broken('fault', i) THEN 1 ELSE 0 END AS twin,
           CAST(18000 + i AS DATE) AS opened,
           arrow_cast(86400 * (18000 + i) + pick(i, 1, 90000) - 900, 'Timestamp(Second, Some(\"+02:00\"))') AS closed,
           CAST(pick(i, 2, 9000) / 100.0 AS DECIMAL(9, 2)) AS net,
           CASE WHEN broken('fault', i) THEN CAST('NaN' AS REAL) WHEN i = 5 THEN CAST('inf' AS REAL) ELSE CAST(pick(i, 2, 9000) / 50.0 AS REAL) END AS gross,
           [i, 1] AS items, named_struct('a', i) AS nested, NULL AS nothing, CAST('ab' AS BYTEA) AS bytes,
           arrow_cast('v' || (i % 3), 'Dictionary(Int32, Utf8)') AS coded, arrow_cast(i % 4, 'UInt64') AS unsigned,
           CAST('10:00:00' AS TIME) AS opens, INTERVAL '1' DAY AS span
         FROM range(2000) AS r (i);
         CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))",
    )
    .await;
    let twins = found
        .rules
        .iter()
        .find(|rule| rule.name == "t_huge_equals_twin");
    assert!(twins.is_some_and(|rule| rule.exceptions > 0), "{found}");
    assert_has(&found, "MATCH (n:t) REQUIRE n.gross IS NOT NULL");
}

#[tokio::test]
async fn labels_from_columns_and_edges_in_node_tables() {
    let found = checked(
        "CREATE TABLE message AS SELECT i AS id, ['Message', CASE WHEN i < 500 THEN 'Post' ELSE 'Reply' END] AS kinds,
           CASE WHEN NOT broken('fault', i) THEN 'text' END AS content, CASE WHEN i >= 500 THEN pick(i, 1, 500) END AS parent
         FROM range(2000) AS r (i);
         CREATE TABLE tie AS SELECT pick(i, 2, 2010) AS a, pick(i, 3, 2000) AS b, ['likes', 'quotes', NULL][1 + i % 3] AS kind,
           CASE WHEN broken('fault', i) THEN -5 ELSE 1 + i % 50 END AS weight
         FROM (SELECT value % 2900 AS i FROM range(3000));
         CREATE PROPERTY GRAPH g VERTEX TABLES (message KEY (id) LABEL COLUMN (kinds))
         EDGE TABLES (
           message AS replyTo KEY (id) SOURCE KEY (id) REFERENCES message DESTINATION KEY (parent) REFERENCES message,
           tie SOURCE KEY (a) REFERENCES message DESTINATION KEY (b) REFERENCES message LABEL COLUMN (kind)
         )",
    )
    .await;
    assert_has(&found, "MATCH (n:Message) REQUIRE n.content IS NOT NULL");
    assert_has(
        &found,
        "MATCH (n:Reply) REQUIRE EXISTS { (n)-[:replyTo]->() }",
    );
    assert_has(&found, "MATCH (a)-[:replyTo]->(b) REQUIRE b:Post");
    assert_has(
        &found,
        "MATCH ()-[e:likes]->() REQUIRE e.weight BETWEEN 1 AND 70",
    );
    assert!(
        !found.to_string().contains("likes_has_no_cycle"),
        "sparse random edges have none by chance"
    );
    // What holds for all messages is not said of posts again, and an edge that is a node's row has nothing of its own.
    let is_repeat =
        |rule: &String| rule.contains("(n:Post) REQUIRE n.content") || rule.contains("e:replyTo");
    assert_eq!(found.rules.iter().map(body).find(is_repeat), None);
}

#[tokio::test]
async fn a_label_that_links_most_pairs_can_be_symmetric() {
    let found = checked(
        "CREATE TABLE land AS SELECT value AS id FROM range(60);
         CREATE TABLE talks AS SELECT a.id AS a, b.id AS b FROM land a, land b
           WHERE pick(a.id * b.id, a.id + b.id, 10) < 7 AND NOT broken('fault', 60 * a.id + b.id);
         CREATE PROPERTY GRAPH g VERTEX TABLES (land KEY (id))
         EDGE TABLES (talks SOURCE KEY (a) REFERENCES land DESTINATION KEY (b) REFERENCES land)",
    )
    .await;
    assert_has(
        &found,
        "MATCH (a)-[:talks]->(b) REQUIRE EXISTS { (a)<-[:talks]-(b) }",
    );
}

#[tokio::test]
async fn rows_that_share_a_key_count_once() {
    let script =
        "CREATE TABLE t AS SELECT value % 100 AS id, 'a' || (value % 100) AS code FROM range(130);
                  CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))";
    let found = discover(&world(SessionConfig::new(), 1, &[], script).await).await;
    let key = found
        .rules
        .iter()
        .find(|rule| rule.name == "t_code_is_unique")
        .unwrap();
    assert_eq!((key.support, key.exceptions), (100, 0));
    assert!(found.notes[0].contains("share a key"), "{found}");
}

#[tokio::test]
async fn edges_are_told_apart_by_their_nulls_and_their_labels() {
    let found = checked(
        "CREATE TABLE p AS SELECT value AS id FROM range(101);
         CREATE TABLE pays AS SELECT value / 2 AS s, value / 2 + 1 AS d, 'EUR' AS currency,
           CASE WHEN value % 2 = 0 THEN 10 END AS debit, CASE WHEN value % 2 = 1 THEN 10 END AS credit FROM range(200);
         CREATE TABLE ties AS SELECT value / 2 AS s, value / 2 + 1 AS d, ['a', 'b'][1 + value % 2] AS kind, 'new' AS state FROM range(200);
         CREATE PROPERTY GRAPH g VERTEX TABLES (p KEY (id)) EDGE TABLES (
           pays SOURCE KEY (s) REFERENCES p DESTINATION KEY (d) REFERENCES p,
           ties KEY (s, d, kind) SOURCE KEY (s) REFERENCES p DESTINATION KEY (d) REFERENCES p LABEL tie LABEL COLUMN (kind)
         )",
    )
    .await;
    for name in ["pays_currency_is_eur", "tie_state_is_new"] {
        let rule = found.rules.iter().find(|rule| rule.name == name);
        assert_eq!(rule.map(|rule| rule.support), Some(200), "{name}\n{found}");
    }
}

#[tokio::test]
async fn only_keys_and_ends_themselves_are_left_out() {
    let found = checked(
        "CREATE TABLE store AS SELECT value AS store_id FROM range(10);
         CREATE TABLE customer AS SELECT ['DE', 'FR'][1 + value % 2] || value AS customer_id, value % 10 AS store_id FROM range(200);
         CREATE TABLE visit AS SELECT customer_id, pick(value, customer.store_id, 10) AS store_id, value AS line, 'paid' AS status
           FROM customer, range(5);
         CREATE PROPERTY GRAPH g
         VERTEX TABLES (store KEY (store_id), customer KEY (customer_id) PROPERTIES (substr(customer_id, 1, 2) AS land))
         EDGE TABLES (
           visit KEY (customer_id, line) SOURCE KEY (customer_id) REFERENCES customer DESTINATION KEY (store_id) REFERENCES store
         )",
    )
    .await;
    assert_has(&found, "MATCH (n:customer) REQUIRE n.land IN ('DE', 'FR')");
    assert_has(&found, "MATCH ()-[e:visit]->() REQUIRE e.status = 'paid'");
    assert!(!found.to_string().contains("e.line) IS UNIQUE"), "{found}");
}

#[tokio::test]
async fn keys_that_are_shown_alike_stay_apart_and_edges_that_share_one_are_noted() {
    let script = "CREATE TABLE t AS SELECT ['k' || (i / 2) || ', m', 'k' || (i / 2)][1 + i % 2] AS a, ['z', 'm, z'][1 + i % 2] AS b, 1 AS one
                    FROM (SELECT value % 100 AS i FROM range(101));
                  CREATE TABLE e AS SELECT 1 AS id, a, b FROM t;
                  CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (a, b))
                  EDGE TABLES (e KEY (id) SOURCE KEY (a, b) REFERENCES t DESTINATION KEY (a, b) REFERENCES t)";
    let found = discover(&world(SessionConfig::new(), 1, &[], script).await).await;
    let rule = found.rules.iter().find(|rule| rule.name == "t_one_is_1");
    assert_eq!(rule.map(|rule| rule.support), Some(100), "{found}");
    assert!(
        found.notes[0].contains("Rows of `e` share a key"),
        "{found}"
    );
}

#[tokio::test]
async fn an_empty_graph_has_no_rules() {
    let found = checked(
        "CREATE TABLE t (id INT, name TEXT); CREATE TABLE e (a INT, b INT);
         CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))
         EDGE TABLES (e SOURCE KEY (a) REFERENCES t DESTINATION KEY (b) REFERENCES t)",
    )
    .await;
    assert_eq!(
        found.to_string(),
        "-- 0 rules for graph g, 0 with exceptions.\n"
    );
}

#[tokio::test]
async fn a_wide_table_and_many_labels_keep_to_the_limits() {
    let columns = (0..130)
        .map(|at| format!("'v{at}-' || (i % 25) AS c{at}"))
        .join(", ");
    let script = format!(
        "CREATE TABLE wide AS SELECT i AS id, {columns} FROM range(200) AS r (i);
         CREATE TABLE many AS SELECT i AS id, 'L' || (i % 500) AS kind, 1 + i AS size FROM range(12500) AS r (i);
         CREATE PROPERTY GRAPH g VERTEX TABLES (wide KEY (id), many KEY (id) LABEL COLUMN (kind))"
    );
    let found = discover(&world(SessionConfig::new(), 1, &[], &script).await).await;
    assert_eq!(found.rules.len(), 150);
    let notes = found.notes.join("\n");
    assert!(
        notes.contains("Only the first 100") && notes.contains("lower rank"),
        "{notes}"
    );
}
