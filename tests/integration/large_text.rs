//! Text files of many chunks, in memory and on disk, against the values that they were written from.

use std::io::Write;
use std::sync::Arc;

use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_graphdep::GraphDepExt;
use itertools::Itertools;
use rand::prelude::*;

use crate::command::{Folder, rows};

/// Its chunks have 2 KB, and a file of over 64 KB does not stay in its memory if it `is_limited`.
fn session(is_limited: bool) -> SessionContext {
    let mut runtime = RuntimeEnvBuilder::new();
    if is_limited {
        runtime = runtime.with_memory_pool(Arc::new(GreedyMemoryPool::new(1 << 20)));
    }
    let config = SessionConfig::new()
        .with_batch_size(16)
        .with_target_partitions(3);
    SessionContext::new_with_config_rt(config, runtime.build_arc().unwrap())
}

fn create(folder: &Folder, file: &str) -> String {
    let path = folder.path(file);
    format!(
        "CREATE EXTERNAL TABLE t STORED AS EXPORT LOCATION '{}'",
        path.display()
    )
}

/// The rows of `query`, which must be the same with and without a limit.
async fn read(file: &str, bytes: impl AsRef<[u8]>, query: &str) -> Vec<String> {
    let folder = Folder::with(&[]);
    folder.write(file, bytes);
    let script = format!("{}; {query}", create(&folder, file));
    let limited = session(true);
    let found = rows(&limited, &script).await;
    assert!(limited.runtime_env().disk_manager.used_disk_space() > 0);
    limited.deregister_table("t").unwrap();
    assert_eq!(limited.runtime_env().disk_manager.used_disk_space(), 0);
    assert_eq!(rows(&session(false), &script).await, found);
    found
}

async fn error(file: &str, text: &str) -> String {
    let folder = Folder::with(&[(file, text)]);
    let (ctx, script) = (session(true), create(&folder, file));
    ctx.graphdep_sql(&script).await.unwrap_err().to_string()
}

/// Texts that look like rows, and a few that are longer than a chunk.
fn awkward_texts(seed: u64) -> Vec<String> {
    let mut random = StdRng::seed_from_u64(seed);
    let parts = ["a", "é", "日本", ",", "\"", "\n", "\n7,x\n", "}, {", " "];
    let mut text = |at: usize| {
        let length = if at % 500 == 499 { 3000 } else { 12 };
        let middle = (0..length).map(|_| parts.choose(&mut random).unwrap());
        format!("<{}>", middle.format(""))
    };
    (0..6000).map(&mut text).collect()
}

fn numbered(texts: &[String]) -> Vec<String> {
    let rows = texts.iter().enumerate();
    rows.map(|(at, text)| format!("{at} {text}"))
        .sorted()
        .collect()
}

#[tokio::test]
async fn rows_are_whole_wherever_a_chunk_ends() {
    let texts = awkward_texts(1);
    for (line_end, quote) in [
        ("\n", "\"\""),
        ("\r\n", "\"\""),
        ("\r", "\"\""),
        ("\n", "\\\""),
    ] {
        let row = |(at, text): (usize, &String)| format!("{at},\"{}\"", text.replace('"', quote));
        let lines = texts.iter().enumerate().map(row).join(line_end);
        let file = format!("id,s{line_end}{lines}");
        assert!(read("t.csv", file, "SELECT * FROM t").await == numbered(&texts));
    }
    let row = |(at, text)| serde_json::json!({"id": at, "s": text}).to_string();
    let objects = texts.iter().enumerate().map(row).collect_vec();
    for file in [objects.join("\n"), format!("[{}]", objects.join(","))] {
        assert!(read("t.json", file, "SELECT * FROM t").await == numbered(&texts));
    }
    let node = |(at, text)| format!("<node id='{at}'><data key='s'>{text}</data></node>");
    let escaped = texts.iter().map(|text| text.replace('<', "&lt;"));
    let nodes = escaped.enumerate().map(node).join("");
    let folder = Folder::with(&[(
        "g.graphml",
        &format!("<graphml><graph>{nodes}</graph></graphml>"),
    )]);
    let script = create(&folder, "g.graphml") + " OPTIONS (elements 'nodes'); SELECT * FROM t";
    assert!(rows(&session(true), &script).await == numbered(&texts));
}

#[tokio::test]
async fn characters_are_whole_wherever_a_block_ends() {
    let texts = (0..30_000).map(|at| format!("日本é𝄞{at}")).collect_vec();
    let lines = texts
        .iter()
        .enumerate()
        .map(|(at, text)| format!("{at},{text}\n"));
    let file = format!("\u{feff}id,s\n{}\u{1a}", lines.format(""));
    let utf16 = file.encode_utf16().flat_map(u16::to_le_bytes).collect_vec();
    let mut packed = flate2::write::GzEncoder::new(vec![], flate2::Compression::fast());
    packed.write_all(file.as_bytes()).unwrap();
    for bytes in [utf16, packed.finish().unwrap()] {
        assert!(read("t.csv", bytes, "SELECT * FROM t").await == numbered(&texts));
    }
}

#[tokio::test]
async fn the_last_row_decides_a_type_too() {
    let lines = (1..5000).map(|at| format!("{at},{at},01/02/2020,{at},,\"{at};1\"\n"));
    let file = format!(
        "a,b,c,d,e,f:int[]\n{}0.5,007,13/02/2020,0.12345678901234567891,true,\n",
        lines.format("")
    );
    let query = "SELECT sum(a), min(b), min(c), sum(d), count(e), sum(f[1]) FROM t";
    assert_eq!(
        read("t.csv", file, query).await,
        ["12497500.5 007 2020-02-01 12497500.12345678901234567891 1 12497500"]
    );

    let lines = (1..5000).map(|at| format!("{{\"o\": {{\"n\": {at}}}, \"l\": []}}\n"));
    let last = r#"{"o": {"n": 0.5, "s": "x"}, "l": [{"k": 2}, {"k": 3}], "late": 1}"#;
    let file = format!("{}{last}", lines.format(""));
    let query = "SELECT sum(o['n']), max(o['s']), sum(l[2]['k']), count(late), count(*) FROM t";
    assert_eq!(read("t.json", file, query).await, ["12497500.5 x 3 1 5000"]);
}

#[tokio::test]
async fn a_late_fault_is_refused_with_its_line() {
    let good = "1,\"a\nb\",1;2\n\n".repeat(3000);
    for (bad, cause) in [
        ("2,x\n", "line 9002: it has 2 field(s)"),
        ("2,\"x,1\n", "line 9002: a quote opens"),
        ("2,x,1;y\n", "line 9002: `1;y` in column"),
    ] {
        let error = error("t.csv", &format!("id,s,n:int[]\n{good}{bad}3,z,1\n")).await;
        assert!(error.contains(cause), "{error}");
    }
    let good = "{\"id\":\n1},\n".repeat(3000);
    for (bad, cause) in [
        ("{\"id\":\ntru}]", "line 6002: expected ident"),
        ("5]", "line 6001: it is no object"),
        ("{} {}]", "line 6001: expected `,` or `]`"),
        ("{}", "line 6001: the file ends inside a list"),
    ] {
        let error = error("t.json", &format!("[{good}{bad}")).await;
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
async fn a_table_on_disk_can_be_changed() {
    let file = format!("id\n{}", (1..=20_000).format("\n"));
    let folder = Folder::with(&[("t.csv", &file)]);
    let ctx = session(true);
    rows(&ctx, &create(&folder, "t.csv")).await;
    rows(&ctx, "INSERT INTO t VALUES (0)").await;
    rows(&ctx, "DELETE FROM t WHERE id > 10").await;
    assert_eq!(
        rows(&ctx, "SELECT count(*), sum(id) FROM t").await,
        ["11 55"]
    );
}
