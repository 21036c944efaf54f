//! Where output goes, what it replaces, and what it must not show.

use std::io::Write;
use std::process::Stdio;

use crate::command::{Folder, Output, command};

const GRAPH: &str = "
    CREATE TABLE t (id INT, x INT) AS VALUES (1, 1), (2, NULL);
    CREATE PROPERTY GRAPH g VERTEX TABLES (t KEY (id));
    CREATE RULE r AS MATCH (a) REQUIRE a.x = 1;";

fn folder() -> Folder {
    Folder::with(&[("g.sql", GRAPH)])
}

fn run_with_input(folder: &Folder, line: &str, input: &str) -> Output {
    let mut command = command(&folder.path(""));
    command
        .args(line.split_whitespace())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    // A command that does not read its input may have ended already.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    child.wait_with_output().unwrap().into()
}

#[test]
fn a_url_is_refused_where_a_local_path_is_needed() {
    let folder = folder();
    for flags in [
        "check g.sql --out",
        "check g.sql --report",
        "chase g.sql --out",
        "sat g.sql --model",
    ] {
        let error = folder
            .run(&format!("{flags} http://127.0.0.1:1/out.html"))
            .error();
        assert!(error.contains("it is a URL"), "{error}");
    }
    assert_eq!(folder.list(""), ["g.sql"]);
}

#[test]
fn a_dash_reads_standard_input() {
    let folder = folder();
    let query = "SELECT a FROM violations('g', 'r');";
    assert_eq!(
        run_with_input(&folder, "sql g.sql - --format csv", query).expect(0),
        "a\n2\n"
    );
    assert!(
        run_with_input(&folder, "check -", GRAPH)
            .expect(1)
            .contains("1 of 2 matches")
    );

    let unasked = run_with_input(&folder, "sql g.sql", query);
    assert!(
        unasked.out.is_empty() && unasked.err.contains("nothing was asked"),
        "{unasked:?}"
    );
}

#[test]
fn a_check_of_no_rules_tells_of_input_that_it_did_not_read() {
    let folder = Folder::with(&[("n.csv", "id\n1\n")]);
    let output = run_with_input(
        &folder,
        "check --data n.csv",
        "CREATE RULE r AS MATCH (a) REQUIRE FALSE",
    );
    assert!(
        output.err.contains("standard input was not read"),
        "{output:?}"
    );
}

#[test]
fn a_command_that_fails_leaves_no_file() {
    let folder = folder();
    folder.write(
        "copy.sql",
        "COPY (SELECT 1 / (value - 50000) FROM range(100000)) TO 'half.csv'",
    );
    folder.run("sql copy.sql").error();
    folder.run("check g.sql --out found --report .").error();
    assert_eq!(folder.list(""), ["copy.sql", "g.sql"]);
}

#[test]
fn no_error_shows_a_secret_option() {
    let statements = [
        "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'n.csv' OPTIONS ('aws.secret_access_key' 'dummy-0123');",
        "CREATE EXTERNAL TABLE t STORED AS CSV OPTIONS ('aws.session_token'\n'dummy-0123') LOCATION 'absent.csv';",
        "CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'n.csv' OPTIONS ('password' 'dummy-0123' 'no comma');",
        "CREATE PROPERTY GRAPH g FROM 'n.csv' OPTIONS (secret 'dummy-0123');",
        "CREATE PROPERTY GRAPH g FROM 'n.csv' OPTIONS /* of ours */ ('secret': 'dummy-0123');",
        "CREATE PROPERTY GRAPH g FROM 'n.csv' OPTIONS ('secret' => 'dummy-0123');",
        "CREATE PROPERTY GRAPH g FROM 'n.csv' OPTIONS 'secret' 'dummy-0123';",
    ];
    for statement in statements {
        let error = Folder::with(&[("s.sql", statement), ("n.csv", "id\n1\n")])
            .run("check s.sql")
            .error();
        assert!(!error.contains("dummy-0123"), "{error}");
    }
}

#[cfg(unix)]
mod on_unix {
    use std::fs;
    use std::os::unix::fs::{FileTypeExt, PermissionsExt};

    use super::{command, folder};

    #[test]
    fn what_is_replaced_keeps_its_mode() {
        let folder = folder();
        folder.write(
            "copy.sql",
            "COPY t TO 'rows.csv'; COPY t TO 'bare' STORED AS CSV;",
        );
        folder.write("bare", "");
        let write_all = || {
            folder
                .run("check g.sql --report report.html --out found")
                .expect(1);
            folder.run("chase g.sql --out chased --overwrite").expect(0);
            folder.run("sql g.sql copy.sql").expect(0);
        };
        write_all();
        let modes = [
            ("report.html", 0o600),
            ("found", 0o750),
            ("found/r.parquet", 0o640),
            ("chased", 0o700),
            ("chased/graph.sql", 0o600),
            ("rows.csv", 0o604),
            ("bare", 0o600),
        ];
        for (name, mode) in modes {
            fs::set_permissions(folder.path(name), fs::Permissions::from_mode(mode)).unwrap();
        }
        write_all();
        let found = modes.map(|(name, _)| {
            (
                name,
                folder.path(name).metadata().unwrap().permissions().mode() & 0o777,
            )
        });
        assert_eq!(found, modes);
        assert_eq!(
            fs::read_to_string(folder.path("bare")).unwrap(),
            "id,x\n1,1\n2,\n"
        );
    }

    #[test]
    fn a_link_to_a_missing_file_is_written_through() {
        let folder = folder();
        std::os::unix::fs::symlink("page.html", folder.path("latest.html")).unwrap();
        folder.run("check g.sql --report latest.html").expect(1);
        assert!(folder.path("latest.html").is_symlink() && folder.path("page.html").is_file());
    }

    #[test]
    fn a_file_behind_standard_output_gets_both_reports() {
        let folder = folder();
        command(&folder.path(""))
            .args(["check", "g.sql", "--report", "/dev/stdout"])
            .stdout(fs::File::create(folder.path("both")).unwrap())
            .status()
            .unwrap();
        let both = fs::read_to_string(folder.path("both")).unwrap();
        assert!(
            both.starts_with("<!DOCTYPE") && both.contains("</html>graph g FAILS"),
            "{both}"
        );
    }

    #[test]
    fn a_pipe_is_written_to() {
        let folder = folder();
        folder.write("copy.sql", "COPY t TO 'pipe.html' STORED AS CSV;");
        let pipe = folder.path("pipe.html");
        assert!(
            std::process::Command::new("mkfifo")
                .arg(&pipe)
                .status()
                .unwrap()
                .success()
        );
        for (line, code, start) in [
            ("check g.sql --report pipe.html", 1, "<!DOCTYPE"),
            ("sql g.sql copy.sql", 0, "id,x"),
        ] {
            let reader = std::thread::spawn({
                let pipe = pipe.clone();
                move || fs::read_to_string(pipe).unwrap()
            });
            folder.run(line).expect(code);
            assert!(pipe.metadata().unwrap().file_type().is_fifo());
            assert!(reader.join().unwrap().starts_with(start));
        }
    }
}
