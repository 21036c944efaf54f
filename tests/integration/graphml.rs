//! GraphML, as several tools write it.

use crate::command::Folder;
use crate::layouts::counts;

fn document(keys: &str, elements: &str) -> String {
    format!(
        "<?xml version='1.0' encoding='utf-8'?>\n<graphml xmlns='http://graphml.graphdrawing.org/xmlns'>\n\
         {keys}\n<graph edgedefault='directed'>\n{elements}\n</graph>\n</graphml>\n"
    )
}

#[test]
fn values_have_their_declared_types_and_defaults() {
    let text = document(
        "<key id='d0' for='node' attr.name='zip' attr.type='string'/>
         <key id='d1' for='node' attr.name='open' attr.type='boolean'><default>True</default></key>
         <key id='d2' for='edge' attr.name='km' attr.type='long'/>
         <key id='d3' for='edge' attr.name='km' attr.type='double'/>
         <key id='d4' for='all' attr.name='note' attr.type='string'/>
         <key id='d5' for='node' yfiles.type='nodegraphics'/>",
        "<data key='d4'>of the graph</data>
         <node id='a'><data key='d0'>12</data><data key='d4'> R&amp;D &#233;<![CDATA[<b>]]></data></node>
         <node id='b'><data key='d1'>false</data><data key='d5'><shape>box</shape></data>
           <graph><data key='d4'>of a group</data><node id='b::c'><data key='d4'/></node></graph>
         </node>
         <edge source='a' target='b' id='0'><data key='d2'>3</data></edge>
         <edge source='b' target='b::c' id='0'><data key='d3'>0.5</data></edge>
         <edge source='a' target='a'/><edge source='a' target='a'/>",
    );
    let patterns = [
        "(n:Node)",
        "(n {id: 'a', zip: '12', note: ' R&D é<b>'} WHERE length(n.zip) = 2)",
        "(n WHERE n.open)",
        "(n WHERE n.note IS NULL)",
        "(n {note: ''})",
        "()-[e:Edge]->()",
        "()-[e WHERE e.km * 2 IN (1, 6)]->()",
    ];
    let found = counts(&[("g.graphml", &text)], "", &patterns);
    assert_eq!(found, [3, 1, 2, 1, 1, 4, 2]);
}

#[test]
fn labels_are_read_as_each_tool_writes_them() {
    let apoc = document(
        "<key id='tags' for='node' attr.name='tags' attr.type='string' attr.list='string'/>",
        r#"<node id='n0' labels=':Person:Cook'><data key='labels'>:Person:Cook</data><data key='tags'>["a","b"]</data></node>
           <node id='n1' labels=':City'/>
           <edge id='e0' source='n0' target='n1' label='livesIn'><data key='label'>livesIn</data></edge>"#,
    );
    let with_keys = |node: &str, edge: &str| {
        document(
            &format!(
                "<key id='v' for='node' attr.name='{node}' attr.type='string'/>
                 <key id='e' for='edge' attr.name='{edge}' attr.type='string'/>"
            ),
            "<node id='1'><data key='v'>Person</data></node><node id='2'><data key='v'>City</data></node>
             <edge source='1' target='2'><data key='e'>livesIn</data></edge>",
        )
    };
    let pattern = "(:Person)-[:livesIn]->(:City)";
    for text in [
        &apoc,
        &with_keys("labelV", "labelE"),
        &with_keys("type", "label"),
    ] {
        assert_eq!(
            counts(&[("g.graphml", text)], "", &[pattern]),
            [1],
            "{text}"
        );
    }
    let cook = "(n:Cook WHERE n.tags = ['a', 'b'])";
    assert_eq!(counts(&[("g.graphml", &apoc)], "", &[cook]), [1]);
}

#[test]
fn each_file_has_ids_of_its_own_and_gives_way_to_other_tables() {
    let text = document("", "<node id='n0'/><edge source='n0' target='n0'/>");
    let two = [("a.graphml", &*text), ("b.graphml", &text)];
    assert_eq!(counts(&two, "", &["(a)-[e]->(a)"]), [2]);
    Folder::with(&two).run("check --data .").expect(0);

    let beside = [two[0], ("P.csv", "id\n1\n2\n"), ("k.csv", "src,dst\n1,2\n")];
    assert_eq!(counts(&beside, "", &["(n)"]), [2]);
    let report = Folder::with(&beside[..2]).run("check --data .").expect(1);
    assert!(report.contains("a.graphml  unread_file"), "{report}");
}

#[test]
fn a_damaged_file_is_refused_with_its_line() {
    let whole = document("<key id='n' attr.type='int'/>", "<node id='a'/>");
    for (text, cause) in [
        (
            whole.replace("</graph>\n</graphml>\n", ""),
            "line 6: the file ends before",
        ),
        (
            whole.replace("id='a'", ""),
            "line 5: the `<node>` has no `id`",
        ),
        (
            whole.replace("<node", "<hyperedge"),
            "line 5: a `<hyperedge>`",
        ),
        (
            whole.replace("'a'/>", "'a'><data key='n'>x</data></node>"),
            "line 5: `x` in column `n`",
        ),
        (
            whole.replace("'a'/>", "'a'><data key='n'>&x;</data></node>"),
            "line 5: `&x;` is unknown",
        ),
        ("<html/>".into(), "line 1: it starts with `<html>`"),
    ] {
        let error = Folder::with(&[("g.graphml", &text)])
            .run("check --data .")
            .error();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn ids_and_texts_stay_as_they_are_written() {
    let text = document(
        "<key id='a' attr.name='z' attr.type='string'/><key id='b' attr.name='z' attr.type='long'/>",
        "<node id='1'><data key='a'>NA</data></node><node id='1.0'><data key='b'>1</data></node>
         <edge source='1' target='1.0'/>",
    );
    let files = [("g-1.graphml", &*text), ("g_1.graphml", &text)];
    assert_eq!(counts(&files, "", &["({z: 'NA'})-[e]->({id: '1.0'})"]), [2]);

    let text = document("", "<node id='*'/>").replace("utf-8", "ISO-8859-2");
    let folder = Folder::with(&[]);
    let in_latin_2 = text
        .bytes()
        .map(|byte| if byte == b'*' { 0xb3 } else { byte });
    folder.write("g.graphml", in_latin_2.collect::<Vec<_>>());
    let query = "SELECT * FROM GRAPH_TABLE (g MATCH (n) COLUMNS (n.id))";
    assert_eq!(folder.sql("--data g.graphml", query), "ł");
}
