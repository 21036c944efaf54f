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

/// A `console` block holds one command after `$ `, and then what it prints.
#[test]
fn the_tutorial_shows_what_its_commands_print() {
    let folder = Folder::with(&[]);
    for file in [
        "rules.sql",
        "export/Person.csv",
        "export/Team.csv",
        "export/memberOf.csv",
        "export/reportsTo.csv",
    ] {
        folder.write(
            file,
            std::fs::read(project().join("docs/tutorial").join(file)).unwrap(),
        );
    }
    let tutorial = std::fs::read_to_string(project().join("docs/tutorial.md")).unwrap();
    let blocks: Vec<_> = tutorial.split("```console\n$ graphdep ").skip(1).collect();
    assert!(blocks.len() >= 4);
    for block in blocks {
        let (line, printed) = block.split_once("```").unwrap().0.split_once('\n').unwrap();
        let shown = match line.split_once(" > ") {
            Some((command, file)) => {
                let output = folder.run(command);
                folder.write(file, output.out);
                output.err
            }
            None => folder.run(line).out,
        };
        assert_eq!(shown, printed, "{line}");
    }
    assert!(folder.path("report.html").exists());
    let read = |file| std::fs::read_to_string(folder.path(file)).unwrap();
    let (found, kept) = (read("found.sql"), read("rules.sql"));
    assert!(tutorial.contains(&kept));
    for block in tutorial.split("```sql\n").skip(1) {
        let rules = block.split_once("```").unwrap().0;
        assert!(rules == kept || found.contains(rules), "{rules}");
    }
}

#[test]
fn the_readme_shows_what_its_main_command_prints() {
    let readme = std::fs::read_to_string(project().join("README.md")).unwrap();
    let line = readme
        .lines()
        .find_map(|line| line.strip_prefix("cargo run -- "))
        .unwrap();
    let (words, query) = line.trim_end_matches('"').split_once(" \"").unwrap();
    let printed = graphdep(
        project(),
        &words.split(' ').chain([query]).collect::<Vec<_>>(),
    )
    .expect(0);
    assert!(
        printed.contains("Canberra") && readme.contains(&printed),
        "{printed}"
    );
}

#[test]
fn completions_know_the_commands() {
    let script = graphdep(project(), &["completions", "bash"]).expect(0);
    assert!(script.contains("--on-conflict") && script.contains("implies"));
}
