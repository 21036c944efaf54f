//! A monitor is told of progress, and stops work that would never end.

use std::sync::{Arc, Mutex, OnceLock};

use datafusion::prelude::SessionContext;
use datafusion_graphdep::{ChaseOptions, CheckOptions, Diagnostic, GraphDepExt, Monitor};

async fn one_person() -> SessionContext {
    let ctx = SessionContext::new();
    let script = "
        CREATE TABLE person (id INT) AS VALUES (1);
        CREATE PROPERTY GRAPH g VERTEX TABLES (person KEY (id))";
    ctx.graphdep_sql(script).await.unwrap();
    ctx
}

#[tokio::test]
async fn a_check_has_a_step_for_each_table_and_rule() {
    let steps = Arc::new(Mutex::new(Vec::new()));
    let noted = Arc::clone(&steps);
    let monitor = Monitor::with_progress(move |progress| {
        noted.lock().unwrap().push((progress.done, progress.total));
    });
    let ctx = one_person().await.monitored(&monitor).unwrap();
    let rules =
        "CREATE RULE a AS MATCH (p) REQUIRE p.id > 0; CREATE RULE b AS MATCH (p) REQUIRE p.id > 1";
    ctx.graphdep_sql(rules).await.unwrap();
    ctx.check_graph("g", CheckOptions::default()).await.unwrap();

    let steps = steps.lock().unwrap();
    assert!(steps.is_sorted());
    assert_eq!(steps.last(), Some(&(3, Some(3))));
}

#[tokio::test]
async fn a_cancelled_chase_is_an_error_and_no_result() {
    let itself = Arc::new(OnceLock::<Monitor>::new());
    let to_cancel = Arc::clone(&itself);
    let monitor = itself.get_or_init(|| {
        Monitor::with_progress(move |progress| {
            assert!(progress.done <= 3, "it has gone on");
            if progress.done == 3 {
                to_cancel.get().unwrap().cancel();
            }
        })
    });
    let ctx = one_person().await.monitored(monitor).unwrap();
    let endless =
        "CREATE RULE parent AS MATCH (a:person) REQUIRE EXISTS { (a)-[:parent]->(:person) }";
    ctx.graphdep_sql(endless).await.unwrap();
    let error = ctx.chase("g", ChaseOptions::default()).await.err().unwrap();
    assert_eq!(Diagnostic::of(&error).summary(), "the work was cancelled");
}

#[test]
fn a_location_hides_passwords() {
    let script = "CREATE RULE r AS\nMATCH (a) REQUIRE b.link = 'https://me:hunter2@example.org'";
    let error = datafusion_graphdep::parse_rules(script).unwrap_err();
    let place = Diagnostic::of(&error).location().unwrap();
    assert_eq!((place.line, place.column), (2, 19));
    assert!(place.source_line.starts_with("MATCH (a)") && !place.source_line.contains("hunter2"));
}
