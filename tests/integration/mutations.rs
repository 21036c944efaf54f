//! Scripts and text files with random damage give an error or a result, and never a panic.

use std::panic::AssertUnwindSafe;

use datafusion::error::{DataFusionError, Result};
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::{ChaseOptions, CheckOptions, GraphDepExt};
use futures::FutureExt;
use itertools::Itertools;

use crate::command::Folder;
use crate::random::rule::{Forms, Rule};
use crate::random::{Dice, seeds};

const TABLES: &str = "
    SET graphdep.schemaless = true;
    SET graphdep.timeout = 0.2;
    CREATE TABLE t (id INT, n INT, m BIGINT, f DOUBLE, s TEXT, d DATE, kind TEXT)
    AS VALUES (1, 1, 2, 0.5, 'a b', '2020-01-01', 'A'), (2, NULL, 2, 1.5, 'ä', NULL, 'B');
    CREATE TABLE e (src INT, dst INT, n INT) AS VALUES (1, 2, 1), (2, 2, NULL);";

const GRAPH: &str = "CREATE PROPERTY GRAPH g VERTEX TABLES ( t KEY ( id ) LABEL COLUMN ( kind ) ) EDGE TABLES \
    ( e SOURCE KEY ( src ) REFERENCES t ( id ) DESTINATION KEY ( dst ) REFERENCES t PROPERTIES ( n ) ) ;";

const STATEMENTS: [&str; 5] = [
    "CREATE RULE r SEVERITY WARNING TOLERATE 0.5 PERCENT COMMENT 'c' AS MATCH ( a : A { n : 1 } ) REQUIRE a.s LIKE 'a%'",
    "CREATE RULE r AS MATCH ( a ) , ( b ) WHERE abs ( a.m - b.m ) <= 1 REQUIRE a.d > DATE '2020-01-01' - INTERVAL '1' DAY",
    "CREATE RULE r AS MATCH ( a ) - [ ] -> ( b ) REQUIRE CAST ( a.f * 2 AS INT ) BETWEEN - b.m AND coalesce ( b.n , 3 ) % 2",
    "CREATE RULE r AS MATCH ( a : B ) REQUIRE EXISTS { ( a ) - [ : e ] -> ( b : C ) WHERE b.m = a.m + 1 AND b.s = 'x' }",
    "SELECT * FROM GRAPH_TABLE ( g MATCH ( a ) <- [ k : e ] - ( b ) WHERE k.n IN ( 1 , 2 ) COLUMNS ( a.s || b.s AS c ) )",
];

/// Words that fit somewhere in a script, so that some damage gets past the parser.
const WORDS: &str = "( ) [ ] { } , ; : . - -> <- * / | & ' \" ` -- /* = <> < NOT NULL TRUE AND OR EXISTS WHERE MATCH \
    REQUIRE AS IN CASE END a b x1 a.s a.f b.d a.id é '' 'NaN' 0 -1 0.3 1e999 9223372036854775807 99999999999999999999 [1] $1";

const FILES: [(&str, &str); 5] = [
    (
        "A.csv",
        "id,name,born,score\n1,\"Ash, \"\"A\"\"\",2020-01-31,0.5\n2,Élm,,1e3\n3,\"two\nlines\",1999-12-01,\n",
    ),
    (
        "nodes.csv",
        "id:ID(N),:LABEL,tags:string[],n:int\n1,A;B,x;y,1\n2,B,,2\n",
    ),
    (
        "A_knows_A.tsv",
        "src\tdst\tsince\n1\t2\t01/02/2020\n2\t3\t13/02/2020\n",
    ),
    (
        "B.jsonl",
        "{\"id\": 1, \"tags\": [\"x\"], \"at\": {\"lat\": 1.5}}\n{\"id\": 2, \"tags\": null}\n",
    ),
    ("edges.txt", "# a comment\n1 2\n2 3\n"),
];

/// Bytes that mean something in a text file.
const BYTES: [&[u8]; 16] = [
    b",",
    b";",
    b"\t",
    b"\"",
    b"\n",
    b"\r",
    b"\\",
    b"\0",
    b":",
    b"{",
    b"]",
    b"\xff\xfe",
    b"\xef\xbb\xbf",
    b"\xc3",
    b"99999999999999999999",
    b"\x1f\x8b",
];

/// Deletes, repeats, replaces or inserts a few of `parts`, or cuts them short.
fn damage<T: Clone>(dice: &mut Dice, mut parts: Vec<T>, others: &[T]) -> Vec<T> {
    for _ in 0..1 + dice.below(2) {
        let at = dice.below(parts.len());
        match dice.below(10) {
            0 => parts.truncate(at + 1),
            1 | 2 if parts.len() > 1 => drop(parts.remove(at)),
            3 => parts.insert(at, dice.pick(&parts)),
            4 | 5 => parts.insert(at, dice.pick(others)),
            _ => parts[at] = dice.pick(others),
        }
    }
    parts
}

fn session() -> SessionContext {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1))
}

/// Whether `work` gave a result. An error must be one that a user can act on.
async fn succeeds(work: impl Future<Output = Result<()>>, input: &str) -> bool {
    let outcome = AssertUnwindSafe(work)
        .catch_unwind()
        .await
        .unwrap_or_else(|_| panic!("a panic on {input}"));
    let Err(error) = outcome else { return true };
    assert!(
        !matches!(error.find_root(), DataFusionError::ExecutionJoin(_)),
        "{error} on {input}"
    );
    assert!(!error.to_string().is_empty());
    false
}

fn assert_both_outcomes(outcomes: &[bool]) {
    assert!(
        outcomes.contains(&true) && outcomes.contains(&false),
        "the damage is too heavy or too light"
    );
}

#[tokio::test]
async fn damaged_scripts_never_panic() {
    let words = WORDS.split_whitespace().collect_vec();
    let mut outcomes = Vec::new();
    for seed in seeds(400) {
        let mut dice = Dice::new(seed);
        let random_rule = format!(
            "CREATE RULE r AS {}",
            Rule::with_forms(&mut dice, Forms::All)
        );
        let statement = if dice.chance(0.3) {
            &random_rule
        } else {
            dice.pick(&STATEMENTS)
        };
        let mut parts = [GRAPH.to_string(), statement.to_string()];
        let part = &mut parts[usize::from(dice.chance(0.85))];
        *part = damage(&mut dice, part.split_whitespace().collect(), &words).join(" ");
        let script = parts.join("\n");

        let work = async {
            let ctx = session();
            ctx.graphdep_sql(TABLES).await.unwrap();
            ctx.graphdep_sql(&script).await?.collect().await?;
            ctx.check_graph("g", CheckOptions::default()).await?;
            ctx.graphdep_sql("SELECT * FROM satisfiable()")
                .await?
                .collect()
                .await?;
            ctx.chase("g", ChaseOptions::default().max_rounds(2))
                .await
                .map(drop)
        };
        outcomes.push(succeeds(work, &format!("seed {seed}: {script}")).await);
    }
    assert_both_outcomes(&outcomes);
}

#[tokio::test]
async fn damaged_files_never_panic() {
    let mut outcomes = Vec::new();
    for seed in seeds(150) {
        let mut dice = Dice::new(seed);
        let (name, text) = dice.pick(&FILES);
        let bytes = damage(&mut dice, text.as_bytes().chunks(1).collect(), &BYTES).concat();
        let script =
            "CREATE PROPERTY GRAPH g FROM 'in'; CREATE RULE r AS MATCH (a)-[]-(b) REQUIRE a <> b";
        let folder = Folder::with(&[("g.sql", script), ("in/A.csv", FILES[0].1)]);
        folder.write(&format!("in/{name}"), &bytes);

        let work = async {
            let ctx = session();
            ctx.graphdep_script(folder.path("g.sql")).await?;
            ctx.check_graph("g", CheckOptions::default())
                .await
                .map(drop)
        };
        outcomes.push(
            succeeds(
                work,
                &format!("seed {seed}: {name}: {}", bytes.escape_ascii()),
            )
            .await,
        );
    }
    assert_both_outcomes(&outcomes);
}
