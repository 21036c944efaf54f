//! The benchmarks: `cargo bench -- [check] [chase] [names] [reason] [scale=1] [rules=FILE]`. Each prints a table.
//!
//! They time the `graphdep` command as a whole, and the `duckdb` command beside it if that is installed.

mod plain_chase;
mod rule_sets;
mod shop;

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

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
        printed = String::from_utf8_lossy(&output.stdout)
            .lines()
            .last()
            .unwrap_or_default()
            .to_string();
    }
    times.sort();
    Some((times[times.len() / 2].as_secs_f64(), printed))
}

fn graphdep(folder: &Path, arguments: &[&str]) -> (f64, String) {
    time(env!("CARGO_BIN_EXE_graphdep"), folder, arguments).expect("cargo builds the command")
}

fn count_violations(folder: &Path, script: &str, rule: &str) -> (f64, String) {
    let query = format!("SELECT count(*) FROM violations('shop', '{rule}')");
    graphdep(folder, &["sql", script, "--format", "csv", "-c", &query])
}

fn folder(name: &str) -> PathBuf {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(&folder).unwrap();
    folder
}

/// The folder of the shop graph, which is generated if it is not there.
fn shop(scale: f64) -> PathBuf {
    let folder = folder(&format!("shop-{scale}"));
    if !folder.join("shop.sql").exists() {
        let mut generate = Command::new(env!("CARGO_BIN_EXE_graphdep"));
        let output = generate
            .current_dir(&folder)
            .args(["sql", "-c", &shop::generator(scale)])
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}",
            String::from_utf8_lossy(&output.stderr)
        );
    }
    std::fs::write(folder.join("shop.sql"), shop::script()).unwrap();
    folder
}

fn check(scale: f64) {
    let folder = shop(scale);
    println!("\n| rule | violations | graphdep, s | DuckDB, s | ratio |\n|---|--:|--:|--:|--:|");
    for shop::Workload { name, by_hand, .. } in shop::WORKLOADS {
        let (ours, count) = count_violations(&folder, "shop.sql", name);
        let query = format!("{} SELECT count(*) FROM ({by_hand})", shop::duckdb_views());
        match time("duckdb", &folder, &["-csv", "-c", &query]) {
            Some((theirs, their_count)) => {
                assert_eq!(count, their_count, "the counts of `{name}` differ");
                println!(
                    "| `{name}` | {count} | {ours:.2} | {theirs:.2} | {:.1} |",
                    theirs / ours
                );
            }
            None => println!("| `{name}` | {count} | {ours:.2} | | |"),
        }
    }
    println!("\n| `check` of all rules | s |\n|---|--:|");
    for flags in [
        "--threads 2",
        "--threads 1",
        "--threads 2 --memory-limit 256M",
    ] {
        let arguments: Vec<_> = ["check", "shop.sql"]
            .into_iter()
            .chain(flags.split(' '))
            .collect();
        println!("| `{flags}` | {:.2} |", graphdep(&folder, &arguments).0);
    }
}

fn chase(scale: f64) {
    println!(
        "\n| scale | `check`, s | `chase --dry-run`, s | `chase --out`, s |\n|--:|--:|--:|--:|"
    );
    for scale in [scale / 10.0, scale] {
        let run = |words: &str| {
            let rules = "shop.sql --rule email_is_key --rule follows_is_mutual --rule similar_neighbours_are_linked";
            graphdep(
                &shop(scale),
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
    let folder = shop(scale);
    for share in [10, 1] {
        let count = (shop::CUSTOMERS * scale) as u64 / share;
        let rule = format!(
            "CREATE RULE near AS MATCH (a:Customer), (b:Customer)
             WHERE a.id < {count} AND b.id < {count} AND a <> b AND edit_distance(a.name, b.name) <= 2 REQUIRE FALSE;"
        );
        std::fs::write(folder.join("names.sql"), shop::script() + &rule).unwrap();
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
    let parts: [(&str, &dyn Fn()); 4] = [
        ("check", &|| check(scale)),
        ("chase", &|| chase(scale)),
        ("names", &|| names(scale)),
        ("reason", &|| reason(setting("rules"))),
    ];
    let wants_all = arguments.iter().all(|argument| argument.contains('='));
    for (name, part) in parts {
        if wants_all || arguments.iter().any(|argument| argument == name) {
            part();
        }
    }
}
