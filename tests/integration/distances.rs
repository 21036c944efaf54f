//! Similarity joins lose no pair: they agree with comparing every pair, on values made to sit at the edges.

use std::collections::BTreeSet;

use datafusion::prelude::SessionContext;
use datafusion_graphdep::GraphDepExt;
use itertools::{Itertools, iproduct};

use crate::command::rows;
use crate::random::{Dice, naive, seeds};

/// Checks the pairs that `condition` joins over `values`, which are SQL for the columns `x` and `y`.
async fn assert_pairs(values: &[String], cases: Vec<(String, BTreeSet<(usize, usize)>)>) {
    let ctx = SessionContext::new();
    let table = values
        .iter()
        .enumerate()
        .map(|(id, value)| format!("({id}, {value})"))
        .join(", ");
    let definition = "CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))";
    ctx.graphdep_sql(&format!(
        "CREATE TABLE t AS SELECT * FROM (VALUES {table}) v(id, x, y); {definition}"
    ))
    .await
    .unwrap();
    for (condition, expected) in cases {
        let query = format!(
            "SELECT * FROM GRAPH_TABLE (g MATCH (a), (b) WHERE {condition} COLUMNS (a.id, b.id))"
        );
        assert!(
            rows(&ctx, &format!("EXPLAIN {query}"))
                .await
                .concat()
                .contains("Unnest"),
            "{condition} is a cross product"
        );
        assert_eq!(
            rows(&ctx, &query).await,
            expected
                .iter()
                .map(|(a, b)| format!("{a} {b}"))
                .sorted()
                .collect_vec(),
            "{condition}"
        );
    }
}

fn pairs<T>(values: &[T], close: impl Fn(&T, &T) -> bool) -> BTreeSet<(usize, usize)> {
    iproduct!(0..values.len(), 0..values.len())
        .filter(|&(a, b)| close(&values[a], &values[b]))
        .collect()
}

/// Sequences of up to `longest` items, most of them a few edits from an earlier one.
fn relatives(dice: &mut Dice, count: usize, longest: usize, items: usize) -> Vec<Vec<usize>> {
    let mut all: Vec<Vec<usize>> = vec![vec![]];
    while all.len() < count {
        let fresh = (0..dice.below(longest + 1))
            .map(|_| dice.below(items))
            .collect();
        let mut next = if dice.chance(0.7) {
            dice.pick(&all)
        } else {
            fresh
        };
        for _ in 0..dice.below(4) {
            let at = dice.below(next.len() + 1);
            next.splice(
                at..next.len().min(at + dice.below(2)),
                (0..dice.below(2)).map(|_| dice.below(items)).collect_vec(),
            );
        }
        all.push(next);
    }
    all
}

fn words(dice: &mut Dice, count: usize) -> Vec<String> {
    relatives(dice, count, 14, 4)
        .iter()
        .map(|word| word.iter().map(|&at| ['a', 'B', 'b', '語'][at]).collect())
        .collect()
}

#[tokio::test]
async fn edit_distance_joins_are_lossless() {
    let words = words(&mut Dice::new(1), 120);
    let mut cases = (0..6)
        .map(|k| {
            (
                format!("edit_distance(a.x, b.x) <= {k}"),
                pairs(&words, |a, b| strsim::levenshtein(a, b) <= k),
            )
        })
        .collect_vec();
    let folded = pairs(&words, |a, b| {
        strsim::levenshtein(&a.to_lowercase(), &b.to_lowercase()) < 2
    });
    cases.push(("1 + 1 > levenshtein(lower(b.x), lower(a.x))".into(), folded));
    assert_pairs(
        &words
            .iter()
            .map(|word| format!("'{word}', 0"))
            .collect_vec(),
        cases,
    )
    .await;
}

/// Larger tables cut their texts into more segments.
#[tokio::test]
async fn every_number_of_segments_is_lossless() {
    let ctx = SessionContext::new();
    for seed in seeds(2) {
        let words = words(&mut Dice::new(seed), 150);
        let table = words
            .iter()
            .enumerate()
            .map(|(id, word)| format!("({id}, '{word}')"))
            .join(", ");
        ctx.graphdep_sql(&format!(
            "CREATE OR REPLACE TABLE t (id INT, x TEXT) AS VALUES {table}"
        ))
        .await
        .unwrap();
        for (edits, kept) in iproduct!(1..=3, 2..=3) {
            let side = |probe| {
                format!(
                    "(SELECT id, unnest(graphdep_edit_signatures(x, {edits}, {kept}, {probe})) s FROM t)"
                )
            };
            let met = rows(
                &ctx,
                &format!(
                    "SELECT DISTINCT a.id, b.id FROM {} a JOIN {} b USING (s)",
                    side(false),
                    side(true)
                ),
            )
            .await;
            for (a, b) in pairs(&words, |a, b| strsim::levenshtein(a, b) <= edits) {
                assert!(
                    met.binary_search(&format!("{a} {b}")).is_ok(),
                    "{:?} and {:?}: {edits}, {kept}",
                    words[a],
                    words[b]
                );
            }
        }
    }
}

#[tokio::test]
async fn jaccard_joins_are_lossless() {
    for (longest, tokens) in [(6, 8), (50, 200)] {
        let texts = relatives(&mut Dice::new(2), 90, longest, tokens)
            .iter()
            .map(|set| set.iter().join(" "))
            .collect_vec();
        let within = |threshold: f64| pairs(&texts, |a, b| naive::jaccard(a, b) <= threshold);
        let mut cases = [0.0, 0.1, 0.25, 1.0 / 3.0, 0.5, 0.9]
            .map(|t| (format!("jaccard_distance(a.x, b.x) <= {t}"), within(t)))
            .to_vec();
        cases.push(("jaccard_distance(a.y, b.y) <= 0.4".into(), within(0.4)));
        let list = |text: &String| format!("CAST([{}] AS INT[])", text.replace(' ', ", "));
        assert_pairs(
            &texts
                .iter()
                .map(|text| format!("'{text}', {}", list(text)))
                .collect_vec(),
            cases,
        )
        .await;
    }
}

#[tokio::test]
async fn difference_joins_are_lossless() {
    let bases = [0, -7, 1 << 53, -(1 << 61), 1 << 61];
    let numbers = iproduct!(bases, -6..7)
        .map(|(base, step): (i64, i64)| (base + step, base as f64 + step as f64 * 0.1))
        .collect_vec();
    let mut cases = Vec::new();
    for t in [0.0, 0.1, 0.3, 1.0, 2.5, 4.0] {
        cases.push((
            format!("abs(a.x - b.x) <= {t}"),
            pairs(&numbers, |a, b| (a.0 - b.0).abs() as f64 <= t),
        ));
        cases.push((
            format!("abs(a.y - b.y) <= {t}"),
            pairs(&numbers, |a, b| (a.1 - b.1).abs() <= t),
        ));
    }
    cases.push((
        "abs(a.x - b.y) < 1".into(),
        pairs(&numbers, |a, b| (a.0 as f64 - b.1).abs() < 1.0),
    ));
    assert_pairs(
        &numbers
            .iter()
            .map(|(integer, float)| format!("{integer}, CAST('{float:?}' AS DOUBLE)"))
            .collect_vec(),
        cases,
    )
    .await;
}

#[tokio::test]
async fn haversine_joins_cross_the_poles_and_the_date_line() {
    let places = iproduct!(
        [-90.0, -89.7, -0.2, 0.3, 45.0, 89.9],
        [-180.0, -179.8, -0.1, 0.2, 90.0, 179.9]
    )
    .collect_vec();
    let km = |a: &(f64, f64), b: &(f64, f64)| {
        let (lat1, lat2, lon) = (a.0.to_radians(), b.0.to_radians(), (a.1 - b.1).to_radians());
        6371.0088
            * (lat1.sin() * lat2.sin() + lat1.cos() * lat2.cos() * lon.cos())
                .clamp(-1.0, 1.0)
                .acos()
    };
    let cases = [1.0, 30.0, 70.0, 6000.0, 30000.0].map(|t| {
        (
            format!("haversine_km(a.x, a.y, b.x, b.y) <= {t}"),
            pairs(&places, |a, b| km(a, b) <= t),
        )
    });
    assert_pairs(
        &places
            .iter()
            .map(|(lat, lon)| format!("{lat:?}, {lon:?}"))
            .collect_vec(),
        cases.to_vec(),
    )
    .await;
}

#[tokio::test]
async fn jaro_winkler_agrees_with_another_library_and_its_filter_loses_no_pair() {
    let mut dice = Dice::new(3);
    let alphabet = "abcdefgh!A語é".chars().collect_vec();
    let spelled = |word: &Vec<usize>| word.iter().map(|&at| alphabet[at]).collect::<String>();
    // With this many rows, a cross product puts one text beside all the others. Long texts take another path.
    let mut texts = relatives(&mut dice, 200, 14, 10);
    texts.extend(relatives(&mut dice, 80, 9, 12));
    texts.extend(relatives(&mut dice, 20, 150, 12));
    let texts = texts.iter().map(spelled).collect_vec();
    let numbered = texts.iter().enumerate();
    let table = numbered
        .map(|(id, text)| format!("({id}, '{text}')"))
        .join(", ");
    let ctx = SessionContext::new();
    let script = format!(
        "CREATE TABLE t (id INT, x TEXT) AS VALUES {table}; CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id))"
    );
    ctx.graphdep_sql(&script).await.unwrap();
    let distance = |a: &String, b: &String| 1.0 - strsim::jaro_winkler(a, b);

    let all = "SELECT a.id, b.id, jaro_winkler_distance(a.x, b.x) FROM t a, t b";
    for row in rows(&ctx, all).await {
        let (a, b, found) = row.split(' ').collect_tuple().unwrap();
        let [a, b] = [a, b].map(|id| &texts[id.parse::<usize>().unwrap()]);
        assert_eq!(found.parse::<f64>().unwrap(), distance(a, b), "{a} {b}");
    }
    for limit in [0.0, 0.05, 0.1, 0.25, 0.4] {
        let condition = format!("jaro_winkler_distance(a.x, b.x) <= {limit:?}");
        let query = format!(
            "SELECT * FROM GRAPH_TABLE (g MATCH (a), (b) WHERE {condition} COLUMNS (a.id, b.id))"
        );
        let plan = rows(&ctx, &format!("EXPLAIN {query}")).await.concat();
        assert!(plan.contains("graphdep_jaro_winkler_up_to"), "{plan}");
        let expected = pairs(&texts, |a, b| distance(a, b) <= limit);
        let expected = expected.iter().map(|(a, b)| format!("{a} {b}"));
        assert_eq!(
            rows(&ctx, &query).await,
            expected.sorted().collect_vec(),
            "{condition}"
        );
    }
}
