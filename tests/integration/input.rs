//! Exports in their usual layouts, and files as people save them.

use std::io::Write;

use crate::command::Folder;

const NODES: &str = "id,label,name,country,born,height\n007,Person,Zoë Müller,NA,1984-03-25,1.72\n\
                     7,Person,Renée Lefèvre,FR,1990-11-14,\n9007199254740993,Person,José,ES,2001-01-30,2\n";
const EDGES: &str = "src,dst,label\n007,7,knows\n7,9007199254740993,knows\n";
const QUERY: &str = "SELECT * FROM GRAPH_TABLE (g MATCH (a:Person)-[:knows]->(b:Person)
                     COLUMNS (a.id, a.name, a.country, a.born + INTERVAL '1' DAY AS next, a.height * 2 AS twice, b.id AS b))
                     ORDER BY 1";
const ROWS: &str =
    "007,Zoë Müller,NA,1984-03-26,3.44,7\n7,Renée Lefèvre,FR,1990-11-15,,9007199254740993";

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}

#[test]
fn saved_files_read_as_clean_ones() {
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(NODES.as_bytes()).unwrap();
    let day_first = NODES
        .replace("1984-03-25", "25/03/1984")
        .replace("1990-11-14", "14/11/1990")
        .replace("2001-01-30", "30/01/2001");
    let forms: [(&str, Vec<u8>); 12] = [
        ("csv", NODES.into()),
        (
            "csv",
            format!("\u{feff}{}", NODES.replace('\n', "\r\n")).into(),
        ),
        ("csv", utf16(NODES)),
        ("csv", encoding_rs::WINDOWS_1252.encode(NODES).0.into()),
        ("csv", NODES.replace(',', ";").replace('.', ",").into()),
        ("csv", NODES.replace(',', "|").into()),
        ("tsv", NODES.replace(',', "\t").into()),
        (
            "csv",
            format!("Staff list\n\n{}", NODES.replace('\n', "\n\n")).into(),
        ),
        (
            "csv",
            NODES.replace("id,label,name", " ID , Label , Name ").into(),
        ),
        ("csv", NODES.replace("14,\n", "14,\\N\n").into()),
        ("csv", day_first.into()),
        ("csv.gz", gzip.finish().unwrap()),
    ];
    for (at, (extension, bytes)) in forms.into_iter().enumerate() {
        let folder = Folder::with(&[("edges.csv", EDGES)]);
        folder.write(&format!("nodes.{extension}"), bytes);
        assert_eq!(folder.sql("--data .", QUERY), ROWS, "form {at}");
    }
}

#[test]
fn each_layout_gives_the_same_graph() {
    let layouts: [&[(&str, &str)]; 6] = [
        &[
            ("Person.csv", "id,age\n1,30\n"),
            ("City.csv", "id\n2\n"),
            ("livesIn.csv", "from,to\n1,2\n"),
        ],
        &[
            (
                "nodes/part-0.jsonl",
                r#"{"id": 1, "label": "Person", "age": 30}"#,
            ),
            ("nodes/part-1.jsonl", r#"{"id": 2, "label": "City"}"#),
            (
                "edges.jsonl",
                r#"{"source": 1, "target": 2, "label": "livesIn"}"#,
            ),
        ],
        &[
            ("people_header.csv", ":ID(P),age:int,:LABEL\n"),
            ("people.csv", "1,30,Person;Adult\n"),
            ("cities.csv", ":ID(C),:LABEL\n1,City\n"),
            ("homes.csv", ":START_ID(P),:END_ID(C),:TYPE\n1,1,livesIn\n"),
        ],
        &[
            ("v.csv", "~id,~label,age:Int\n1,Person,30\n2,City,\n"),
            ("e.csv", "~id,~from,~to,~label\n9,1,2,livesIn\n"),
        ],
        &[
            ("Person_0_0.csv", "id|age\n1|30\n"),
            ("City_0_0.csv", "id|name\n1|Ash\n"),
            ("Person_livesIn_City_0_0.csv", "Person.id|City.id\n1|1\n"),
        ],
        &[
            ("nodes.csv", "id,label,age\n1,Person,30\n2,City,\n"),
            ("edges.csv", "src,dst,type\n1,2,livesIn\n"),
        ],
    ];
    let query = "SELECT * FROM GRAPH_TABLE (g MATCH (p:Person)-[:livesIn]->(:City) COLUMNS (p.age + 1 AS age))";
    for files in layouts {
        let folder = Folder::with(files);
        assert_eq!(folder.sql("--data .", query), "31", "{files:?}");
        let description = folder.run("describe --data . --format json").json();
        assert_eq!(
            [&description["nodes"], &description["edges"]],
            [2, 1],
            "{files:?}"
        );
        folder.write(
            "explicit.sql",
            folder.run("describe --data . --sql").expect(0),
        );
        assert_eq!(folder.sql("explicit.sql", query), "31", "{files:?}");
    }
}

#[test]
fn triples_imply_their_nodes_and_other_files_are_named() {
    let folder = Folder::with(&[
        ("facts.txt", "Q1\tP1\tQ2\nQ2\tP2\tQ3\nQ1\tP1\tQ3\n"),
        ("notes.md", "# Notes"),
    ]);
    let description = folder.run("describe --data . --format json").json();
    assert_eq!([&description["nodes"], &description["edges"]], [3, 3]);
    assert!(
        description["skipped"].to_string().contains("notes.md"),
        "{description}"
    );
}

#[test]
fn a_check_that_skipped_its_nodes_does_not_pass() {
    let folder = Folder::with(&[
        ("d/people.csv", "name,badge\nAnn,1\nBo,2\n"),
        ("d/knows.csv", "src,dst\n1,2\n2,9\n"),
        ("d/notes.md", "# Notes"),
        ("d/about.json", r#"{"version": 1, "by": "a tool"}"#),
    ]);
    let report = folder.run("check --data d --format json").json();
    let unread = serde_json::json!([{ "table": "people.csv", "problem": "unread_file", "rows": 1, "samples": [] }]);
    assert_eq!(
        (&report["ok"], &report["structure"]),
        (&false.into(), &unread)
    );

    let forms = ["text", "json", "junit"]
        .map(|form| format!("check --data d --format {form} --report r.html"));
    let mut reports = forms.map(|command| folder.run(&command).expect(1)).to_vec();
    reports.push(std::fs::read_to_string(folder.path("r.html")).unwrap());
    for report in reports {
        for part in [
            "notes.md",
            "about.json",
            "people.key=COLUMN",
            "ignore=people.csv",
        ] {
            assert!(report.contains(part), "{part} is not in {report}");
        }
    }

    folder
        .run("check --data d --data-option ignore=people.csv")
        .expect(0);
    let named = folder
        .run("check --data d --data-option people.key=badge")
        .expect(1);
    assert!(
        named.contains("1 edge ends in no node") && !named.contains("unread_file"),
        "{named}"
    );
}

#[test]
fn options_give_a_table_its_part_in_the_graph() {
    let folder = Folder::with(&[
        ("d/ports.dat", "1,Rome\n2,Oslo\n"),
        ("d/legs.csv", "a,b,by\n1,2.0,air\n2,,sea\n"),
    ]);
    let options = [
        "ports.has_header=false",
        "ports.columns=code,name",
        "key=code",
        "ports.label=Port",
        "legs.ends=a,b",
        "legs.label_column=by",
    ];
    let data = format!("--data d --data-option {}", options.join(" --data-option "));
    let query =
        "SELECT * FROM GRAPH_TABLE (g MATCH (a:Port)-[:air]->(b) COLUMNS (a.name, b.name AS b))";
    assert_eq!(folder.sql(&data, query), "Rome,Oslo");
    folder.write(
        "explicit.sql",
        folder.run(&format!("describe {data} --sql")).expect(0),
    );
    assert_eq!(folder.sql("explicit.sql", query), "Rome,Oslo");

    for (option, cause) in [
        ("port.trim=true", "is for no table"),
        ("ports.key=cod", "`cod`, which is no column"),
        ("text=nam", "`nam`, which is no column"),
    ] {
        let error = folder
            .run(&format!("describe {data} --data-option {option}"))
            .error();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn what_cannot_be_read_for_certain_is_refused() {
    let ragged = Folder::with(&[("nodes.csv", "id,name\n1,a\n2,b\n3,c,d\n")])
        .run("describe --data .")
        .error();
    assert!(
        ragged.contains("nodes.csv") && ragged.contains("line 4"),
        "{ragged}"
    );
    let twins = Folder::with(&[
        ("A.csv", "id\n1\n2\n"),
        ("B.csv", "id\n1\n2\n"),
        ("likes.csv", "src,dst\n1,2\n"),
    ]);
    let ambiguous = twins.run("describe --data .").error();
    assert!(
        ambiguous.contains("ambiguous") && ambiguous.contains("`A`") && ambiguous.contains("`B`"),
        "{ambiguous}"
    );
}

#[test]
fn a_late_value_changes_the_type_and_no_value() {
    let rows: String = (0..5000).map(|id| format!("{id},{id}\n")).collect();
    let folder = Folder::with(&[("Part.csv", &format!("id,code\n{rows}5000,x1\n"))]);
    let query = "SELECT * FROM GRAPH_TABLE (g MATCH (p) WHERE p.code IN ('7', 'x1') COLUMNS (p.id)) ORDER BY 1";
    assert_eq!(folder.sql("--data .", query), "7\n5000");
}

#[test]
fn a_script_may_be_utf16_with_crlf() {
    let folder = Folder::with(&[("in/nodes.csv", NODES)]);
    folder.write(
        "rules.sql",
        utf16("-- é\r\nCREATE RULE r AS MATCH (p:Person)\r\nREQUIRE p.name <> 'José';\r\n"),
    );
    assert_eq!(
        folder.run("check --data in rules.sql --format json").json()["rules"][0]["violations"],
        1
    );
}

#[test]
fn a_hundred_thousand_rules_are_read() {
    let rules: String = (0..100_000)
        .map(|at| format!("CREATE RULE r{at} AS MATCH (x) REQUIRE x.n = {at};\n"))
        .collect();
    let rules = datafusion_graphdep::parse_rules(&rules).unwrap();
    assert_eq!((rules.len(), rules[99_999].name()), (100_000, "r99999"));
}
