//! The JUnit and HTML reports, and the commands that the documents show.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use sha2::{Digest, Sha256};

use crate::command::{Folder, graphdep, project};

#[test]
fn data_stays_text() {
    let folder = Folder::with(&[
        (
            "in/Page.csv",
            "id,title\n1,\"<script>alert('&')</script>]]>\u{1b}\"\n2,fine\n",
        ),
        (
            "rules.sql",
            r#"CREATE RULE "<b>" COMMENT '<img src=x>' AS MATCH (p:Page) REQUIRE p.title = 'fine';
                         CREATE RULE titled AS MATCH (p:Page) REQUIRE p.title IS NOT NULL;"#,
        ),
    ]);
    let junit = folder
        .run("check --data in rules.sql --format junit --report report.html")
        .expect(1);
    let page = std::fs::read_to_string(folder.path("report.html")).unwrap();
    assert_eq!(junit.matches("<failure").count(), 1, "{junit}");
    assert!(
        page.contains("<svg") && !page.contains("href=\"http"),
        "{page}"
    );
    // The page's own script is the only one, and its policy allows just that.
    let (before, script) = page.rsplit_once("<script>").unwrap();
    let hash = STANDARD.encode(Sha256::digest(script.split("</script>").next().unwrap()));
    assert!(before.contains(&format!("script-src 'sha256-{hash}'\"")));
    for text in [junit, before.into()] {
        let text = text.replace("&#60;", "&lt;").replace("&#62;", "&gt;");
        assert!(
            text.contains("&lt;script&gt;") && text.contains("&lt;b&gt;"),
            "{text}"
        );
        assert!(
            ["<script", "<img", "<b>", "]]>", "\u{1b}"]
                .iter()
                .all(|markup| !text.contains(markup)),
            "{text}"
        );
    }
}

/// A copy of the tutorial's files, in the folder `at`.
fn tutorial_files(at: &str) -> Folder {
    let folder = Folder::with(&[]);
    for file in [
        "rules.sql",
        "export/Person.csv",
        "export/Team.csv",
        "export/memberOf.csv",
        "export/reportsTo.csv",
    ] {
        let bytes = std::fs::read(project().join("docs/tutorial").join(file)).unwrap();
        folder.write(&format!("{at}{file}"), bytes);
    }
    folder
}

/// A `console` block holds one command after `$ `, and then what it prints, or the start of that and `...`.
fn assert_console_blocks(document: &str, folder: &Folder) {
    let blocks: Vec<_> = document.split("```console\n$ graphdep ").skip(1).collect();
    assert!(blocks.len() >= 3);
    for block in blocks {
        let (line, printed) = block.split_once("```").unwrap().0.split_once('\n').unwrap();
        let shown = if let Some((words, query)) = line.split_once(" \"") {
            let words = words.split(' ').chain([query.trim_end_matches('"')]);
            graphdep(&folder.path(""), &words.collect::<Vec<_>>()).out
        } else if let Some((command, file)) = line.split_once(" > ") {
            let output = folder.run(command);
            folder.write(file, output.out);
            output.err
        } else {
            folder.run(line).out
        };
        match printed.strip_suffix("...\n") {
            Some(start) => assert!(shown.starts_with(start), "{line}\n{shown}"),
            None => assert_eq!(shown, printed, "{line}"),
        }
    }
}

fn sql_blocks(document: &str) -> impl Iterator<Item = &str> {
    let blocks = document.split("```sql\n").skip(1);
    blocks.map(|block| block.split_once("```").unwrap().0)
}

#[test]
fn the_tutorial_shows_what_its_commands_print() {
    let folder = tutorial_files("");
    let tutorial = std::fs::read_to_string(project().join("docs/tutorial.md")).unwrap();
    assert_console_blocks(&tutorial, &folder);
    assert!(folder.path("report.html").exists());
    let read = |file| std::fs::read_to_string(folder.path(file)).unwrap();
    let (found, kept) = (read("found.sql"), read("rules.sql"));
    assert!(tutorial.contains(&kept));
    for rules in sql_blocks(&tutorial) {
        assert!(rules == kept || found.contains(rules), "{rules}");
    }
}

#[test]
fn the_readme_shows_what_its_commands_print() {
    let folder = tutorial_files("docs/tutorial/");
    let readme = std::fs::read_to_string(project().join("README.md")).unwrap();
    assert_console_blocks(&readme, &folder);

    let first = readme
        .lines()
        .find_map(|line| line.strip_prefix("cargo run -- "));
    let (first, _comment) = first.unwrap().split_once(" #").unwrap();
    let found = folder.run(first).expect(0);
    assert!(
        sql_blocks(&readme).all(|rules| found.contains(rules)),
        "{found}"
    );
}

#[test]
fn completions_know_the_commands() {
    let script = graphdep(project(), &["completions", "bash"]).expect(0);
    assert!(script.contains("--on-conflict") && script.contains("implies"));
}
