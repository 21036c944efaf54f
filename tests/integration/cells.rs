//! The cells of text files: no value changes, and options say what a file cannot.

use crate::command::{Folder, Output, graphdep};

fn run(file: &str, text: &str, options: &str, columns: &str) -> Output {
    let options = match options {
        "" => String::new(),
        given => format!("OPTIONS ({given})"),
    };
    let script = format!(
        "CREATE EXTERNAL TABLE t STORED AS EXPORT LOCATION '{file}' {options}; SELECT {columns} FROM t"
    );
    let folder = Folder::with(&[(file, text)]);
    graphdep(&folder.path(""), &["sql", "--format", "csv", "-c", &script])
}

/// The rows of `columns` as CSV, with `|` between them.
#[track_caller]
fn read(file: &str, text: &str, options: &str, columns: &str) -> String {
    let rows = run(file, text, options, columns).expect(0);
    rows.lines().skip(1).collect::<Vec<_>>().join("|")
}

#[test]
fn spaces_are_data_unless_the_file_is_laid_out_with_them() {
    for (text, options, lengths) in [
        ("id,s,n\n1,ab ,3\n2, ab,3\n3,ab,2\n", "", "3|3|2"),
        ("id,s,n\n1,ab ,3\n2, ab,3\n", "'trim' 'true'", "2|2"),
        ("id, s, n\n1, ab, 2\n2, c, 1\n", "", "2|1"),
        ("id, s, n\n1, ab, 2\n2, c, 1\n", "'trim' 'false'", "3|2"),
        ("id|s   |n\n10|ab  |2\n20|abcd|4\n", "", "2|4"),
        ("id,s,n\n1,a  ,1\n2,bc ,2\n3,def,3\n", "", "1|2|3"),
        ("id,s \n1,ab \n2,c \n", "", "2|1"),
    ] {
        assert_eq!(read("t.csv", text, options, "length(s)"), lengths, "{text}");
    }
}

#[test]
fn quotes_are_read_as_the_whole_file_uses_them() {
    let spark = "id,s\n1,\"12\\\"\"\n2,\"a\\\\b, c\"\n";
    assert_eq!(read("t.csv", spark, "", "s"), r#""12"""|"a\b, c""#);
    let unquoted = "id\ts\n1\t\"open\n2\tplain\n3\tshut\"\n";
    assert_eq!(read("t.tsv", unquoted, "", "length(s)"), "5|5|5");
    let two_lines = "id\ts\n1\t\"a\nb\"\n";
    assert_eq!(read("t.tsv", two_lines, "", "length(s)"), "3");
    assert_eq!(
        read("t.csv", "id,s\n1,\"a\"\n", "'quote' 'none'", "length(s)"),
        "3"
    );
    assert_eq!(
        read("t.csv", "id,s\n1,'a,''b'\n", "'quote' ''''", "s"),
        "\"a,'b\""
    );
}

#[test]
fn options_say_what_a_file_cannot() {
    for (text, options, columns, expected) in [
        (
            "1,a\n2,b\n",
            "'has_header' 'false'",
            "column1, column2",
            "1,a|2,b",
        ),
        (
            "1,a\n2,b\n",
            "'has_header' 'false', 'columns' 'id,s'",
            "id + 1, s",
            "2,a|3,b",
        ),
        ("x,y\n1,a\n", "'columns' 'id,s'", "id, s", "1,a"),
        ("id,n\n1,-\n2,5\n", "'null' '-,?'", "id, n + 1", "1,|2,6"),
        ("id,n\n1,1.10\n", "'text' 'n'", "n", "1.10"),
        (
            "id,a,b\n1,2\n3,4,5\n",
            "'short_rows' 'pad'",
            "a, b",
            "2,|4,5",
        ),
        ("id,l:int[]\n1,2|3\n", "'list_delimiter' '|'", "l[2]", "3"),
        (
            "a,b,r\n",
            "'triples' 'true', 'triple_order' 'sop'",
            "predicate, object",
            "r,b",
        ),
    ] {
        assert_eq!(read("t.csv", text, options, columns), expected, "{options}");
    }
    let error = run("t.csv", "id\n1\n", "'trim' 'yes'", "*").error();
    assert!(error.contains("`true` or `false`"), "{error}");
}

#[test]
fn long_values_stay_exact() {
    for (written, data_type) in [
        ("2024-01-01T00:00:00.000000100", "Timestamp(ns)"),
        ("12345678901234567.01", "\"Decimal128(19, 2)\""),
        ("123456789012345678901234567890", "Utf8View"),
        ("-6.081689834590001", "Float64"),
        ("08:30:15", "Time64(ns)"),
        ("3:10", "Utf8View"),
    ] {
        let found = read(
            "t.csv",
            &format!("id,v\n1,{written}\n"),
            "",
            "v, arrow_typeof(v)",
        );
        assert_eq!(found, format!("{written},{data_type}"));
    }
    // As C prints a float with all its digits.
    assert_eq!(
        read("t.csv", "id,v\n1,0.10000000000000001\n", "", "v = 0.1"),
        "true"
    );
}

#[test]
fn json_keeps_its_numbers_and_its_nesting() {
    let text = r#"{"id": 123456789012345678901234, "x": 1.234, "y": 1E+21, "at": {"zip": "01", "n": [1, 2]}, "l": [{"k": 1}]}
                  {"id": 123456789012345678901235, "x": 2.000, "y": 10e5, "at": null, "l": []}"#;
    let columns = "id, x, y = 1e21, at['zip'], at['n'][2] + 1, l[1]['k']";
    assert_eq!(
        read("t.jsonl", text, "'decimal' ','", columns),
        "123456789012345678901234,1.234,true,01,3,1|123456789012345678901235,2.0,false,,,"
    );
}

#[test]
fn what_may_not_be_meant_as_it_is_read_earns_a_warning() {
    for (text, warning) in [
        (
            "id,v\n1,1.1\n2,1.10\n",
            "line 3: `1.10` in column `v` is read as the same number as `1.1`",
        ),
        (
            "id,v\n1,2\n2,3\nTotal,5\n",
            "line 4 looks like a row of totals",
        ),
        ("id,v\n,kg\n1,2\n2,3\n", "line 2 looks like a row of units"),
    ] {
        let output = run("t.csv", text, "", "*");
        assert!(output.err.contains(warning), "{output:?}");
    }
    assert_eq!(run("t.csv", "id,v\n1,x\n2,1.5\n3,1.5\n", "", "*").err, "");
}

#[test]
fn a_table_on_its_own_has_the_column_names_of_format_version_1() {
    let text = "id,rdfs:label,dc:date,dc\\:title:String\n1,Hall,2020-01-01,t\n";
    assert_eq!(
        read("t.csv", text, "", r#"dc, "dc\:title""#),
        "2020-01-01,t"
    );
    assert_eq!(
        read("t.csv", ":ID,:ID\na,b\n", "", r#"":ID", ":ID_2""#),
        "a,b"
    );
}

#[test]
fn a_first_row_of_texts_is_data_if_it_is_like_the_others() {
    for (text, rows) in [
        ("P17,Ann\nP18,Bo\nP2,Cy\n", "3"),
        ("Ann,2020-01-05\nBo,2021-11-30\nCy,1999-01-01\n", "3"),
        ("Ann,red\nBo,red\nCy,blue\nDi,red\n", "4"),
        ("node1,node2\nnode5,node7\nnode3,node4\n", "2"),
        ("name,kind\nAnn,kind\nBo,shy\n", "2"),
        ("name,kind\nAnn,a\nname,kind\nBo,b\nname,kind\nCy,c\n", "3"),
    ] {
        assert_eq!(read("t.csv", text, "", "count(*)"), rows, "{text}");
    }
    let padded = "'has_header' 'false', 'short_rows' 'pad'";
    assert_eq!(
        read("t.csv", "1,a\n2,b,c\n", padded, "column1, column3"),
        "1,|2,c"
    );
}
