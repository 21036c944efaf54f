//! The benchmarks: `cargo bench -- [check] [suite] [csv] [report] [discover] [chase] [chain] [names] [reason]
//! [mined] [scale=1] [keys=text] [rules=FILE]`.
//! Each part prints a table.
//!
//! They time the `graphdep` command as a whole, and the `duckdb` command beside it if that is installed.

mod plain_chase;
mod rule_sets;
mod shop;
mod shop_rules;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use shop::Keys;
use shop_rules::{FAR, WORKLOADS, Workload};

const RUNS: usize = 3;
/// A command that takes longer is run once.
const LONG: Duration = Duration::from_secs(10);

/// The median of the runs in seconds, and the output of the last. `None` if the program is not installed.
fn time(program: &str, folder: &Path, arguments: &[&str]) -> Option<(f64, String)> {
    let (mut times, mut printed) = (Vec::new(), String::new());
    while times.len() < RUNS && times.iter().all(|time| *time < LONG) {
        let start = Instant::now();
        let output = Command::new(program)
            .current_dir(folder)
            .args(arguments)
            .output()
            .ok()?;
        times.push(start.elapsed());
        assert!(
            matches!(output.status.code(), Some(0 | 1)),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
        printed = String::from_utf8_lossy(&output.stdout).into();
    }
    times.sort();
    Some((times[times.len() / 2].as_secs_f64(), printed))
}

fn graphdep(folder: &Path, arguments: &[&str]) -> (f64, String) {
    time(env!("CARGO_BIN_EXE_graphdep"), folder, arguments).expect("cargo builds the command")
}

fn count_violations(folder: &Path, script: &str, rule: &str) -> (f64, String) {
    let query = format!("SELECT count(*) FROM violations('shop', '{rule}')");
    let (seconds, table) = graphdep(folder, &["sql", script, "--format", "csv", "-c", &query]);
    (seconds, table.lines().last().unwrap_or_default().into())
}

/// The time that DuckDB takes to count the rows of `queries`, and the counts. `None` if it is not installed.
fn duckdb(folder: &Path, tables: &str, queries: &[String]) -> Option<(f64, Vec<String>)> {
    let count = |query: &String| format!("SELECT count(*) FROM ({query});");
    let script = tables.to_string() + &queries.iter().map(count).collect::<String>();
    let (seconds, counts) = time("duckdb", folder, &["-csv", "-noheader", "-c", &script])?;
    Some((seconds, counts.lines().map(String::from).collect()))
}

fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

/// The folder of the shop graph, which is generated if it is not there.
fn shop(scale: f64, keys: Keys) -> PathBuf {
    let folder = folder(&format!("shop-{scale}-{keys:?}"));
    if !folder.join("shop.sql").exists() {
        let mut generate = Command::new(env!("CARGO_BIN_EXE_graphdep"));
        let output = generate
            .current_dir(&folder)
            .args(["sql", "-c", &shop::generator(scale, keys)])
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    std::fs::write(folder.join("shop.sql"), shop::script(&WORKLOADS)).unwrap();
    folder
}

fn check(scale: f64, keys: Keys) {
    let folder = shop(scale, keys);
    println!("\n| rule | violations | graphdep, s | DuckDB, s | ratio |\n|---|--:|--:|--:|--:|");
    let script = shop::script(WORKLOADS.iter().chain(&FAR));
    std::fs::write(folder.join("alone.sql"), script).unwrap();
    for Workload { name, by_hand, .. } in WORKLOADS.into_iter().chain(FAR) {
        let (ours, count) = count_violations(&folder, "alone.sql", name);
        match duckdb(&folder, &shop::for_duckdb("VIEW"), &[by_hand.into()]) {
            Some((theirs, their_counts)) => {
                assert_eq!(
                    their_counts,
                    [count.as_str()],
                    "the counts of `{name}` differ"
                );
                println!(
                    "| `{name}` | {count} | {ours:.2} | {theirs:.2} | {:.1} |",
                    theirs / ours
                );
            }
            None => println!("| `{name}` | {count} | {ours:.2} | | |"),
        }
    }
}

fn suite_by_hand() -> Vec<String> {
    let of_rules = shop_rules::suite().map(|rule| rule.by_hand.into());
    of_rules.chain(shop_rules::structure_by_hand()).collect()
}

fn suite(scale: f64) {
    println!("\n| keys | graphdep, s | DuckDB, s | ratio | one thread, s | by joins, s |");
    println!("|---|--:|--:|--:|--:|--:|");
    let queries = suite_by_hand();
    for keys in [Keys::Integer, Keys::Text] {
        let folder = shop(scale, keys);
        std::fs::write(folder.join("suite.sql"), shop::script(shop_rules::suite())).unwrap();
        std::fs::write(folder.join("joins.sql"), "SET graphdep.index = false;").unwrap();
        let run = |more: &[&str]| {
            graphdep(
                &folder,
                &[&["check", "--format", "json", "suite.sql"], more].concat(),
            )
        };
        let (ours, report) = run(&[]);
        let [alone, by_joins] = [&["--threads", "1"][..], &["joins.sql"]].map(|more| run(more).0);

        // DuckDB gets the better of reading the files for each query, and loading them first.
        let runs = ["VIEW", "TABLE"].map(|kind| duckdb(&folder, &shop::for_duckdb(kind), &queries));
        let best = runs
            .into_iter()
            .flatten()
            .min_by(|a, b| a.0.total_cmp(&b.0));
        let theirs = best.map_or(" | ".into(), |(theirs, counts)| {
            let report: serde_json::Value = serde_json::from_str(&report).unwrap();
            for (rule, count) in report["rules"].as_array().unwrap().iter().zip(counts) {
                assert_eq!(rule["violations"].to_string(), count, "{}", rule["name"]);
            }
            format!("{theirs:.2} | {:.1}", theirs / ours)
        });
        println!("| {keys:?} | {ours:.2} | {theirs} | {alone:.2} | {by_joins:.2} |");
    }
}

/// The suite, from the same tables as CSV.
fn csv(scale: f64, keys: Keys) {
    let folder = shop(scale, keys);
    let script = shop::script(shop_rules::suite());
    let as_csv = |sql: &str| sql.replace(".parquet", ".csv");
    let copy =
        |table| format!("COPY {table} TO '{table}.csv' OPTIONS ('format.has_header' 'true');");
    std::fs::write(folder.join("suite.sql"), &script).unwrap();
    std::fs::write(
        folder.join("csv.sql"),
        as_csv(&script).replace("AS PARQUET", "AS EXPORT"),
    )
    .unwrap();
    let written = Command::new(env!("CARGO_BIN_EXE_graphdep"))
        .current_dir(&folder)
        .args(["sql", "suite.sql", "-c", &shop::TABLES.map(copy).concat()])
        .output();
    assert!(written.unwrap().status.success());

    let check = |more: &[&str]| graphdep(&folder, &[&["check", "--format", "json"], more].concat());
    let (_, from_parquet) = check(&["suite.sql"]);
    let [plain, limited] = [&["csv.sql"][..], &["csv.sql", "--memory-limit", "512M"]].map(|more| {
        let (seconds, report) = check(more);
        assert_eq!(report, from_parquet);
        seconds
    });
    let theirs = duckdb(
        &folder,
        &as_csv(&shop::for_duckdb("TABLE")),
        &suite_by_hand(),
    );
    let theirs = theirs.map_or(String::new(), |(seconds, _)| format!("{seconds:.2}"));
    println!("\n| from CSV, s | under 512M, s | DuckDB, s |\n|--:|--:|--:|");
    println!("| {plain:.2} | {limited:.2} | {theirs} |");
}

/// The suite, with more and more of a report.
fn report(scale: f64, keys: Keys) {
    let folder = shop(scale, keys);
    std::fs::write(folder.join("suite.sql"), shop::script(shop_rules::suite())).unwrap();
    println!("\n| flags | s |\n|---|--:|");
    for flags in [
        "--samples 0",
        "--samples 5",
        "--out known",
        "--baseline known --out known --report report.html",
    ] {
        let arguments: Vec<&str> = "check suite.sql"
            .split(' ')
            .chain(flags.split(' '))
            .collect();
        println!("| `{flags}` | {:.2} |", graphdep(&folder, &arguments).0);
    }
}

fn discover(scale: f64, keys: Keys) {
    println!("\n| scale | `discover`, s | rules | `check` of the suite, s |\n|--:|--:|--:|--:|");
    for scale in [scale / 10.0, scale] {
        let folder = shop(scale, keys);
        std::fs::write(folder.join("graph.sql"), shop::script([])).unwrap();
        std::fs::write(folder.join("suite.sql"), shop::script(shop_rules::suite())).unwrap();
        let (seconds, script) = graphdep(&folder, &["discover", "graph.sql"]);
        let rules = script.matches("CREATE RULE").count();
        let checking = graphdep(&folder, &["check", "suite.sql"]).0;
        println!("| {scale} | {seconds:.2} | {rules} | {checking:.2} |");
    }
}

fn chase(scale: f64, keys: Keys) {
    println!(
        "\n| scale | `check`, s | `chase --dry-run`, s | `chase --out`, s |\n|--:|--:|--:|--:|"
    );
    for scale in [scale / 10.0, scale] {
        let run = |words: &str| {
            let rules = "shop.sql --rule email_is_key --rule follows_is_mutual --rule similar_neighbours_are_linked";
            graphdep(
                &shop(scale, keys),
                &words.split(' ').chain(rules.split(' ')).collect::<Vec<_>>(),
            )
            .0
        };
        let [check, dry, written] =
            ["check", "chase --dry-run", "chase --overwrite --out chased"].map(run);
        println!("| {scale} | {check:.2} | {dry:.2} | {written:.2} |");
    }
}

fn names(scale: f64) {
    println!("\n| names | pairs within 2 edits | s |\n|--:|--:|--:|");
    let folder = shop(scale, Keys::Integer);
    for share in [10, 1] {
        let count = (shop::CUSTOMERS * scale) as u64 / share;
        let rule = format!(
            "CREATE RULE near AS MATCH (a:Customer), (b:Customer)
             WHERE a.id < {count} AND b.id < {count} AND a <> b AND edit_distance(a.name, b.name) <= 2 REQUIRE FALSE;"
        );
        std::fs::write(folder.join("names.sql"), shop::script([]) + &rule).unwrap();
        let (seconds, pairs) = count_violations(&folder, "names.sql", "near");
        println!("| {count} | {pairs} | {seconds:.2} |");
    }
}

fn reason(own_rules: Option<&str>) {
    println!(
        "\n| rules | `sat`, s | on one thread, s | with no fold, s | `cover`, s | plain chase, s |"
    );
    println!("|--:|--:|--:|--:|--:|--:|");
    let sets = match own_rules {
        Some(file) => vec![std::fs::read_to_string(file).unwrap()],
        None => [10_000, 30_000, 100_000].map(rule_sets::gfds).into(),
    };
    let folder = folder("rules");
    for (at, rules) in sets.iter().enumerate() {
        std::fs::write(folder.join("rules.sql"), rules).unwrap();
        std::fs::write(folder.join("unfoldable.sql"), rule_sets::UNFOLDABLE).unwrap();
        let run = |words: &str| {
            graphdep(
                &folder,
                &words.split(' ').chain(["rules.sql"]).collect::<Vec<_>>(),
            )
            .0
        };
        let [sat, alone, apart, cover] =
            ["sat", "sat --threads 1", "sat unfoldable.sql", "cover"].map(run);
        let start = Instant::now();
        let plain =
            match (at == 0).then(|| plain_chase::is_satisfiable(rules, Duration::from_secs(600))) {
                Some(Some(answer)) => {
                    format!(
                        "{:.2} ({})",
                        start.elapsed().as_secs_f64(),
                        if answer { "yes" } else { "no" }
                    )
                }
                Some(None) => "over 600".into(),
                None => String::new(),
            };
        println!(
            "| {} | {sat:.3} | {alone:.3} | {apart:.2} | {cover:.2} | {plain} |",
            rules.lines().count()
        );
    }
}

fn mined() {
    let folder = folder("rules");
    std::fs::write(folder.join("mined.sql"), rule_sets::mined(200)).unwrap();
    let (sat, _) = graphdep(&folder, &["sat", "mined.sql"]);
    println!("\n`sat` of 200 mined rules takes {sat:.2} s.\n");
    println!("| `cover --timeout` | kept | of those, undecided |\n|--:|--:|--:|");
    for timeout in ["1", "10"] {
        let arguments = [
            "cover",
            "mined.sql",
            "--format",
            "json",
            "--timeout",
            timeout,
        ];
        let cover: serde_json::Value =
            serde_json::from_str(&graphdep(&folder, &arguments).1).unwrap();
        let [kept, undecided] =
            ["kept", "undecided"].map(|list| cover[list].as_array().unwrap().len());
        println!("| {timeout} | {kept} | {undecided} |");
    }
}

fn chain() {
    println!("\n| rules and rounds | `chase --dry-run`, s |\n|--:|--:|");
    let folder = folder("rules");
    for count in [200, 2_000, 20_000] {
        std::fs::write(folder.join("chain.sql"), rule_sets::chain(count)).unwrap();
        let (seconds, _) = graphdep(&folder, &["chase", "chain.sql", "--dry-run"]);
        println!("| {count} | {seconds:.2} |");
    }
}

fn main() {
    let arguments: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| argument != "--bench")
        .collect();
    let setting = |name: &str| {
        arguments
            .iter()
            .find_map(|argument| argument.strip_prefix(name)?.strip_prefix('='))
    };
    let scale = setting("scale").map_or(1.0, |scale| scale.parse().expect("`scale` is a number"));
    let keys = match setting("keys") {
        None | Some("integer") => Keys::Integer,
        Some("text") => Keys::Text,
        Some(other) => panic!("`keys` is `integer` or `text`, not `{other}`"),
    };
    let parts: [(&str, &dyn Fn()); 10] = [
        ("check", &|| check(scale, keys)),
        ("suite", &|| suite(scale)),
        ("csv", &|| csv(scale, keys)),
        ("report", &|| report(scale, keys)),
        ("discover", &|| discover(scale, keys)),
        ("chase", &|| chase(scale, keys)),
        ("chain", &chain),
        ("names", &|| names(scale)),
        ("reason", &|| reason(setting("rules"))),
        ("mined", &mined),
    ];
    let wants_all = arguments.iter().all(|argument| argument.contains('='));
    for (name, part) in parts {
        if wants_all || arguments.iter().any(|argument| argument == name) {
            part();
        }
    }
}
