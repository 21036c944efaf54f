//! Discovery: what it finds in a world with planted faults, what it leaves alone, and its three front ends.

mod commands;
mod judgement;
mod odd_graphs;
mod university;

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, BooleanArray, Int64Array};
use datafusion::arrow::datatypes::DataType::{Boolean, Int64, Utf8};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::logical_expr::{ColumnarValue, Volatility, create_udf};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::{
    CheckOptions, DiscoverOptions, DiscoveredRule, Discovery, GraphDepExt, RuleKind,
};
use itertools::{Itertools, izip};

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Runs a script that may call `pick(i, salt, n)` for a number below `n`, and `broken('fault', i)`, which is true for one
/// row in a hundred if that is one of the `faults`.
async fn world(
    config: SessionConfig,
    seed: u64,
    faults: &[&'static str],
    script: &str,
) -> SessionContext {
    let pick = move |arguments: &[ColumnarValue]| {
        let arrays = ColumnarValue::values_to_arrays(arguments)?;
        let [rows, salts, limits] =
            [0, 1, 2].map(|at| arrays[at].as_primitive::<Int64Type>().values());
        let picked = izip!(rows, salts, limits)
            .map(|(row, salt, &limit)| (hash((seed, row, salt)) % limit as u64) as i64);
        Ok(ColumnarValue::Array(Arc::new(
            Int64Array::from_iter_values(picked),
        )))
    };
    let faults = faults.to_vec();
    let broken = move |arguments: &[ColumnarValue]| {
        let arrays = ColumnarValue::values_to_arrays(arguments)?;
        let (names, rows) = (
            arrays[0].as_string::<i32>(),
            arrays[1].as_primitive::<Int64Type>(),
        );
        let strikes = izip!(names.iter().flatten(), rows.values()).map(|(name, row)| {
            faults.contains(&name) && hash((seed, name, row)).is_multiple_of(100)
        });
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::from(
            strikes.collect_vec(),
        ))))
    };
    let ctx = SessionContext::new_with_config(config);
    ctx.register_udf(create_udf(
        "pick",
        vec![Int64; 3],
        Int64,
        Volatility::Immutable,
        Arc::new(pick),
    ));
    ctx.register_udf(create_udf(
        "broken",
        vec![Utf8, Int64],
        Boolean,
        Volatility::Immutable,
        Arc::new(broken),
    ));
    ctx.graphdep_sql(script)
        .await
        .unwrap_or_else(|error| panic!("{error}"));
    ctx
}

async fn discover(ctx: &SessionContext) -> Discovery {
    let found = ctx.discover_rules("g", DiscoverOptions::default()).await;
    found.unwrap_or_else(|error| panic!("{error}"))
}

/// The rule from `MATCH` on, on one line.
fn body(rule: &DiscoveredRule) -> String {
    let (_, body) = rule.sql.split_once(" AS\nMATCH").unwrap();
    format!(
        "MATCH {}",
        body.trim_end_matches(';').split_whitespace().join(" ")
    )
}

/// Creates the rules, and compares their figures with those of a check, which shares no counting with discovery.
async fn assert_check_agrees(ctx: &SessionContext, found: &Discovery) {
    use RuleKind::{AtMostOne, Key, NoCycle, NoLoop, Similar};
    ctx.graphdep_sql(&found.to_string())
        .await
        .unwrap_or_else(|error| panic!("{error}"));
    let report = ctx
        .check_graph("g", CheckOptions::default().samples(0))
        .await;
    let report = report.unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(report.rules.len(), found.rules.len());
    for (rule, checked) in izip!(&found.rules, &report.rules) {
        let has_two_matches = rule.kind == RuleKind::Dependency || rule.sql.contains(", (n2:");
        if has_two_matches || [Key, AtMostOne, Similar].contains(&rule.kind) {
            // A check counts pairs, of which each exception is in one at least.
            assert!(checked.violations >= rule.exceptions, "{}", rule.sql);
            assert_eq!(
                checked.violations == 0,
                rule.exceptions == 0,
                "{}",
                rule.sql
            );
            continue;
        }
        assert_eq!(checked.violations, rule.exceptions, "{}", rule.sql);
        if ![NoLoop, NoCycle].contains(&rule.kind) {
            assert_eq!(checked.matches, rule.support, "{}", rule.sql);
        }
    }
}
