//! The exports of particular tools, and tables whose names do not tell their part.

use crate::command::Folder;

/// How often each pattern occurs in the folder. The script of `describe --sql` must give the same graph.
#[track_caller]
pub fn counts(files: &[(&str, &str)], options: &str, patterns: &[&str]) -> Vec<u64> {
    let folder = Folder::with(&[]);
    for (name, text) in files {
        folder.write(&format!("d/{name}"), text);
    }
    let data = format!("--data d {options}");
    folder.write(
        "explicit.sql",
        folder.run(&format!("describe {data} --sql")).expect(0),
    );
    let count = |pattern: &&str| {
        format!("SELECT count(*) FROM GRAPH_TABLE (g MATCH {pattern} COLUMNS (1))")
    };
    let count = |pattern| {
        let found = folder.sql(&data, &count(pattern));
        assert_eq!(folder.sql("explicit.sql", &count(pattern)), found);
        found.parse().unwrap()
    };
    patterns.iter().map(count).collect()
}

#[test]
fn each_tool_s_export_gives_the_same_graph() {
    let apoc_json = r#"{"type":"node","id":"0","labels":["Person"],"properties":{"name":"Ann","type":"x"}}
        {"type":"node","id":"1","labels":["Place","City"],"properties":{"name":"Ash"}}
        {"type":"relationship","id":"0","label":"livesIn","properties":{"name":"home"},"start":{"id":"0"},"end":{"id":"1"}}"#;
    let kuzu_schema = "CREATE NODE TABLE `Person` (`name` STRING, PRIMARY KEY(`name`));
        CREATE NODE TABLE `City` (`name` STRING,`zip` INT64, PRIMARY KEY(`zip`));
        CREATE REL TABLE `livesIn` (FROM `Person` TO `City`, `name` STRING,MANY_ONE);";
    let exports: [&[(&str, &str)]; 6] = [
        &[(
            "all.csv",
            "_id,_labels,name,_start,_end,_type,name\n0,:Person,Ann,,,,\n1,:Place:City,Ash,,,,\n,,,0,1,livesIn,home\n",
        )],
        &[("all.json", apoc_json)],
        &[
            ("schema.cypher", kuzu_schema),
            ("Person.csv", "a.name\nAnn\n"),
            ("City.csv", "a.name,a.zip\nAsh,7\n"),
            (
                "livesIn_Person_City.csv",
                "a.name,b.zip,r.name\nAnn,7,home\n",
            ),
        ],
        // neo4j-admin: a composite id, a label among the options, and a header in the first part only.
        &[
            ("people.csv", "name:ID(P),:ID(P),:LABEL\nAnn,1,Person\n"),
            ("places-part1.csv", "zip:ID(C){label:City},name\n"),
            ("places-part2.csv", "x7,Ash\n"),
            (
                "homes.csv",
                ":START_ID(P),:END_ID(C),:TYPE,name\nAnn1,x7,livesIn,home\n",
            ),
        ],
        // Only their values tell the key of `Person` here, and the ends of `links` below.
        &[
            ("Person.csv", "name,code\nAnn,p1\n"),
            ("City.csv", "id,name\nx7,Ash\n"),
            ("livesIn.csv", "from,to,name\np1,x7,home\n"),
        ],
        &[
            ("nodes.csv", "id,label,name\n1,Person,Ann\n2,City,Ash\n"),
            (
                "links.csv",
                "id_end,id_start,rel_type,name,weight\n2,1,livesIn,home,1\n",
            ),
        ],
    ];
    let whole = "(:Person {name: 'Ann'})-[:livesIn {name: 'home'}]->(:City {name: 'Ash'})";
    for files in exports {
        assert_eq!(
            counts(files, "", &["(n)", "()-[e]->()", whole]),
            [2, 1, 1],
            "{files:?}"
        );
    }
}

#[test]
fn values_decide_what_is_a_label() {
    let gephi = [
        ("nodes.csv", "Id,Label\n1,Ann\n2,Bo\n3,Cy\n"),
        ("edges.csv", "Source,Target,Type,Label\n1,2,Directed,\n"),
    ];
    assert_eq!(
        counts(&gephi, "", &["(n:nodes)", "()-[e:edges]->()"]),
        [3, 1]
    );
    let kgx = [
        (
            "kg_nodes.tsv",
            "id\tcategory\nX:1\tbiolink:Drug|biolink:Thing\nX:2\tbiolink:Thing\n",
        ),
        (
            "kg_edges.tsv",
            "subject\tpredicate\tobject\trelation\nX:1\tbiolink:treats\tX:2\tRO:1\n",
        ),
    ];
    let patterns = [
        r#"(n:"biolink:Thing")"#,
        r#"(n:"biolink:Drug")-[:"biolink:treats"]->()"#,
    ];
    assert_eq!(counts(&kgx, "", &patterns), [2, 1]);
    let prefixed = [("house.csv", "id,rdfs:label,dc:date\n1,Hall,2020-01-01\n")];
    let pattern = r#"(n:house) WHERE n."rdfs:label" = 'Hall' AND n."dc:date" < '2021-01-01'"#;
    assert_eq!(counts(&prefixed, "", &[pattern]), [1]);
}

#[test]
fn a_header_is_a_row_unlike_those_below_it() {
    let edge_list = [("g.txt", "# A comment\n1 2\n2 3\n3 1\n")];
    assert_eq!(counts(&edge_list, "", &["(n)", "()-[e]->()"]), [3, 3]);
    let like_a_name = [("thing.csv", "uuid,kind\na,lock\nb,key\nc,door\n")];
    assert_eq!(counts(&like_a_name, "", &["(n)"]), [3]);
    let headerless = [
        ("Person.csv", "1,Ann\n2,Bo\n"),
        ("knows.csv", "src,dst\n1,2\n"),
    ];
    assert_eq!(
        counts(&headerless, "", &["(n:Person {column2: 'Ann'})->()"]),
        [1]
    );
}

#[test]
fn an_end_keeps_its_spelling_where_keys_look_like_floats() {
    let files = [
        ("Release.csv", "id\n1\n1.0\nx\n"),
        ("next.csv", "src,dst\n1.0,x\n"),
    ];
    assert_eq!(counts(&files, "", &["(a {id: '1.0'})->()"]), [1]);
}

#[test]
fn foreign_keys_become_edges_on_request() {
    let files = [
        ("categories.csv", "categoryID,name\n1,Tea\n2,Jam\n"),
        (
            "products.csv",
            "productID,categoryID,stock\n1,2,1\n2,2,2\n3,,1\n",
        ),
    ];
    let patterns = [
        "()-[e]->()",
        "(p:products)-[:categoryID]->(:categories {name: 'Jam'})",
    ];
    assert_eq!(
        counts(&files, "--data-option foreign_keys=true", &patterns),
        [2, 2]
    );
    assert_eq!(counts(&files, "", &["(n)", "()-[e]->()"]), [5, 0]);
}

#[test]
fn zones_and_escapes_are_read_as_neo4j_and_neptune_write_them() {
    let times = [(
        "E.csv",
        "id:ID,a:datetime{timezone:+02:00},b:datetime\n1,2020-06-01T10:00:00,2020-06-01T10:00:00[Europe/Berlin]\n\
         2,2020-06-01T08:00:00Z,2020-06-01T10:00:00+02:00[Europe/Berlin]\n",
    )];
    assert_eq!(
        counts(
            &times,
            "",
            &["(n) WHERE n.a = n.b AND n.a = '2020-06-01 08:00:00'"]
        ),
        [2]
    );
    let neptune = [(
        "v.csv",
        "~id,~label,nick:String,tags:String[],dc\\:title:String\na,p,\"\",u\\;v;w,t\n",
    )];
    let pattern = r#"(n) WHERE n.nick = '' AND n.tags[1] = 'u;v' AND n."dc:title" = 't'"#;
    assert_eq!(counts(&neptune, "", &[pattern]), [1]);
}

#[test]
fn edges_among_several_tables_dangle_under_their_own_name() {
    let folder = Folder::with(&[
        ("A.csv", "id,label\n1, X\n"),
        ("B.csv", "id\n2\n"),
        ("r.csv", "src,dst\n1,2\n2,1\n2,9\n9,1\n"),
    ]);
    let report = folder
        .run("check --data . --format json --samples 0")
        .json();
    let faults =
        serde_json::json!([{ "table": "r", "problem": "dangling_edge", "rows": 2, "samples": [] }]);
    assert_eq!(report["structure"], faults);
    let query = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (a)-[:r]-({label: 'X'}) COLUMNS (1))";
    assert_eq!(folder.sql("--data .", query), "2");
}

#[test]
fn a_stray_table_stays_out_of_a_whole_graph() {
    let files = [
        ("Person.csv", "id\na\nb\n"),
        ("knows.csv", "src,dst\na,x\nb,y\n"),
        ("deleted.csv", "who,reason\nx,left\ny,moved\n"),
        ("logins.csv", "who,login\na,a\nb,b\n"),
        ("degrees.txt", "1 2\n2 1\n"),
    ];
    assert_eq!(counts(&files, "", &["(n)", "()-[e]->()"]), [2, 0]);
}

#[test]
fn a_foreign_key_may_dangle_in_most_rows() {
    let folder = Folder::with(&[
        ("customers.csv", "id\n1\n2\n"),
        (
            "orders.csv",
            "id,customer_id,status_code\n10,1,1\n11,8,2\n12,9,1\n",
        ),
    ]);
    let data = "--data . --data-option foreign_keys=true";
    let report = folder.run(&format!("check {data}")).expect(1);
    assert!(report.contains("2 edges end in no node"), "{report}");
    let query = "SELECT * FROM GRAPH_TABLE (g MATCH ()-[e]->() COLUMNS (type(e)))";
    assert_eq!(folder.sql(data, query), "customer_id");
}

#[test]
fn an_empty_file_of_nodes_fails_the_check() {
    let folder = Folder::with(&[("nodes.csv", ""), ("edges.csv", "src,dst\n1,2\n")]);
    assert!(
        folder
            .run("check --data .")
            .expect(1)
            .contains("unread_file")
    );
}

#[test]
fn ids_must_fit_their_spaces() {
    let twice = Folder::with(&[("A.csv", ":ID\n1\n2\n"), ("B.csv", ":ID\n2\n3\n")]);
    let report = twice.run("check --data .").expect(1);
    assert_eq!(
        report.matches("duplicate_key: 1 row").count(),
        2,
        "{report}"
    );

    let unknown = Folder::with(&[
        ("A.csv", ":ID(A)\n1\n"),
        ("r.csv", ":START_ID(A),:END_ID(B)\n1,1\n"),
    ]);
    let error = unknown.run("check --data .").error();
    assert!(error.contains("id space `B`"), "{error}");
}

#[test]
fn equal_rows_are_one_edge_and_a_note_unless_they_are_kept() {
    let files = [
        ("P.csv", "id\n1\n2\n"),
        (
            "k.csv",
            "src,dst,copy\n1,2,\n1,2,\n1,2,\n1,2,x\n2,1,x\n,2,x\n,2,x\n",
        ),
    ];
    let patterns = ["()-[e]->()", "()-[e WHERE e.copy = 'x']->()"];
    assert_eq!(counts(&files, "", &patterns), [3, 2]);
    let keep = "--data-option repeated_edges=keep";
    assert_eq!(counts(&files, keep, &patterns), [5, 2]);

    let folder = Folder::with(&files);
    let described = folder.run(&format!("describe --data . {keep} --format json"));
    assert_eq!(described.json()["edges"], 5);
    let repeats = |options: &str| {
        let report = folder.run(&format!("check --data . --format json {options}"));
        assert_eq!(report.code, 0);
        let findings = report.json()["structure"].as_array().unwrap().clone();
        let found = findings
            .iter()
            .find(|one| one["problem"] == "repeated_edge");
        found.map(|one| one["rows"].as_u64().unwrap())
    };
    assert_eq!(repeats(""), Some(2));
    assert_eq!(repeats(keep), None);
    assert_eq!(repeats("--data-option k.repeated_edges=merge"), None);
}

#[test]
fn neptune_s_rows_with_one_id_are_one_node() {
    let files = [
        (
            "a.csv",
            "~id,~label,name:String,tags:String[]\nv1,P,Ann,x;y\nv2,P,Bo,\n",
        ),
        (
            "b.csv",
            "~id,~label,age:Int,tags:String,name:String\nv1,Q;R,30,z,Ann\nv3,Q,,,Cy\n",
        ),
        ("c.csv", "~id,age:Int\nv1,31\nv4,5\n"),
        ("e.csv", "~id,~from,~to,~label\ne1,v1,v3,knows\n"),
    ];
    let patterns = [
        "(n)",
        "(n:P&Q&R {name: 'Ann'} WHERE n.tags = ['x', 'y', 'z'] AND n.age = [30, 31])-[:knows]->(:Q)",
        "(n:c)",
        "(n WHERE n.tags IS NULL)",
    ];
    assert_eq!(counts(&files, "", &patterns), [4, 1, 1, 3]);
    Folder::with(&files).run("check --data .").expect(0);

    let parts = [
        ("v_1.csv", "~id,a:Int\n1,5\n"),
        ("v_2.csv", "~id,b:Int\n1,6\n"),
    ];
    assert_eq!(counts(&parts, "", &["(n:v {a: 5, b: 6})", "(n)"]), [1, 1]);
}

#[test]
fn an_unknown_word_is_false_for_a_graph_s_loader() {
    let files = [("P.csv", ":ID,ok:boolean\n1,true\n2,yes\n3,\n")];
    let patterns = ["(n {ok: true})", "(n {ok: false})"];
    assert_eq!(counts(&files, "", &patterns), [1, 1]);
    let warnings = Folder::with(&files).run("describe --data .").err;
    assert!(
        warnings.contains("line 3: `yes` in column `ok:boolean` is no boolean"),
        "{warnings}"
    );
}

#[test]
fn an_apoc_node_may_have_a_start_and_an_end() {
    let node = r#"{"type":"node","id":"0","labels":["Event"],"properties":{"start":1,"end":2,"label":"x"}}"#;
    let edge = r#"{"type":"relationship","id":"0","label":"next","properties":{"start":3},"start":{"id":"0"},"end":{"id":"0"}}"#;
    let event = "(n:Event WHERE n.start + 1 = n.\"end\")";
    assert_eq!(counts(&[("all.json", node)], "", &[event]), [1]);
    let both = format!("{node}\n{edge}");
    let pattern = format!("{event}-[:next {{start: 3}}]->()");
    assert_eq!(counts(&[("all.json", &both)], "", &[&pattern]), [1]);
}

#[test]
fn three_columns_without_a_header_are_told_apart_by_their_values() {
    let weighted = [("g.txt", "% made up\n1 2 0.5\n2 3 0.75\n1 3 2\n")];
    assert_eq!(
        counts(&weighted, "", &["()-[e:g WHERE e.weight < 1]->()"]),
        [2]
    );
    let numbered = [("train.txt", "1\t1\t2\n2\t1\t3\n1\t0\t3\n3\t1\t4\n")];
    let error = Folder::with(&numbered).run("check --data .").error();
    assert!(
        error.contains("train.edge_list=true") && error.contains("train.triples=true"),
        "{error}"
    );
    let said = "--data-option train.triples=true";
    assert_eq!(counts(&numbered, said, &["()-[e:\"1\"]->()"]), [3]);
    assert_eq!(counts(&[("g.edgelist", numbered[0].1)], "", &["(n)"]), [4]);
    let with_gaps = [("g.csv", "a,b,1e-3\nb,c,NA\nc,a,\na,c,1\n")];
    assert_eq!(counts(&with_gaps, "", &["()-[e:g]->()"]), [4]);

    // Hardly a predicate repeats here.
    let rare = |step: u32| {
        (0..25)
            .map(|at| format!("Q{at}\tP{}\tQ{}\n", at % 24, at + step))
            .collect::<String>()
    };
    assert_eq!(counts(&[("t.tsv", &rare(1))], "", &["()-[e]->()"]), [25]);
    let both = [("train.tsv", &*rare(1)), ("test.tsv", &rare(100))];
    assert_eq!(counts(&both, "", &["()-[e]->()"]), [50]);

    let predicate_last = [("t.tsv", "a\tb\tknows\nb\tc\tknows\na\tc\tlikes\n")];
    let error = Folder::with(&predicate_last).run("check --data .").error();
    assert!(error.contains("triple_order=sop"), "{error}");
    let said = "--data-option triple_order=sop";
    assert_eq!(counts(&predicate_last, said, &["()-[e:knows]->()"]), [2]);

    let codes: String = ('a'..='z').map(|c| format!("land{c},{c}x,ax\n")).collect();
    let error = Folder::with(&[("lands.csv", &codes)])
        .run("check --data .")
        .error();
    assert!(error.contains("lands.key=COLUMN"), "{error}");
}

#[test]
fn ends_are_found_among_more_tables_than_a_word_has_bits() {
    let tables = (0..70).map(|at| (format!("N{at}x.csv"), format!("id\n{at}\n")));
    let mut files: Vec<_> = tables.collect();
    files.push(("e.csv".into(), "src,dst\n62,63\n62,69\n".into()));
    let files: Vec<_> = files
        .iter()
        .map(|(name, text)| (&**name, &**text))
        .collect();
    let patterns = ["(:N62x)-[e]->(:N63x)", "(:N62x)-[e]->(:N69x)"];
    assert_eq!(counts(&files, "", &patterns), [1, 1]);
}

#[test]
fn merging_neptune_s_rows_hides_no_duplicate_and_changes_no_value() {
    let twice = [
        ("v_1.csv", "~id,name\n1,Ann\n1,Zed\n"),
        ("v_2.csv", "~id,name\n2,Bo\n"),
    ];
    assert!(
        Folder::with(&twice)
            .run("check --data .")
            .expect(1)
            .contains("duplicate_key")
    );

    let files = [
        (
            "person.csv",
            "~id,age,v:Long,tags:String[],none\n1,30,9007199254740993,,\n2,4,,z;a;a,\n",
        ),
        ("staff.csv", "~id,age,v:Double,none\n1,,,\n3,,0.5,\n"),
        ("person_knows_person.csv", "~from,~to\n1,2\n"),
    ];
    let pattern =
        "(a {v: '9007199254740993'} WHERE a.age > 5)-[:knows]->(b WHERE b.tags = ['z', 'a', 'a'])";
    assert_eq!(counts(&files, "", &[pattern]), [1]);
}

#[test]
fn a_chase_keeps_the_repeated_edges_that_it_moves() {
    let folder = Folder::with(&[
        ("d/P.csv", "id,m\n1,x\n2,y\n3,y\n"),
        ("d/k.csv", "from,to,w\n1,2,5\n1,3,5\n"),
        (
            "rules.sql",
            "CREATE RULE m AS MATCH (p:P) REQUIRE p.m IS UNIQUE;",
        ),
    ]);
    folder
        .run("chase --data d --data-option repeated_edges=keep rules.sql --out o")
        .expect(0);
    let query = "SELECT count(*) FROM GRAPH_TABLE (g MATCH ()-[e]->() COLUMNS (1))";
    assert_eq!(folder.sql("--data o", query), "2");
}

#[test]
fn an_edge_id_in_two_of_neptune_s_files_is_a_duplicate() {
    let edge = "~id,~from,~to,~label\ne1,1,1,knows\n";
    let folder = Folder::with(&[("v.csv", "~id\n1\n"), ("a.csv", edge), ("b.csv", edge)]);
    assert!(
        folder
            .run("check --data .")
            .expect(1)
            .contains("key e1, in another file too")
    );
}

#[test]
fn ratings_are_not_taken_for_triples() {
    for text in [
        "1,101,4.5\n2,101,3\n1,102,4\n",
        "u1,i1,5\nu2,i2,5\nu1,i3,4\n",
    ] {
        let error = Folder::with(&[("r.csv", text)])
            .run("check --data .")
            .error();
        assert!(error.contains("r.edge_list=true"), "{error}");
    }
}

#[test]
fn labels_that_look_alike_draw_a_warning() {
    let folder = Folder::with(&[("nodes.csv", "id,label\n1,Person\n2,person.\n")]);
    let warnings = folder.run("describe --data .").err;
    assert!(warnings.contains("`Person` and `person.`"), "{warnings}");
}

#[test]
fn repeated_edges_between_keys_of_any_bytes_are_kept() {
    let folder = Folder::with(&[("d/.keep", "")]);
    let script = "COPY (SELECT X'ff01' AS id) TO 'd/n.parquet';
                  COPY (SELECT X'ff01' AS src, X'ff01' AS dst FROM range(2)) TO 'd/e.parquet'";
    folder.sql("", script);
    let query = "SELECT count(*) FROM GRAPH_TABLE (g MATCH ()-[e]->() COLUMNS (1))";
    assert_eq!(
        folder.sql("--data d --data-option repeated_edges=keep", query),
        "2"
    );
}

#[test]
fn an_option_names_the_tables_that_edges_connect() {
    let folder = Folder::with(&[
        ("in/Person.csv", "id\n1\n2\n"),
        ("in/City.csv", "id\n1\n2\n"),
        ("in/livesIn.csv", "src,dst\n1,2\n"),
    ]);
    let error = folder.run("describe --data in").error();
    assert!(error.contains("--data-option livesIn.connects="), "{error}");
    let describe = |tables: &str| {
        folder.run(&format!(
            "describe --format json --data in --data-option livesIn.connects={tables}"
        ))
    };
    let connects = &describe("Person,City").json()["edge_labels"][0]["connects"];
    assert_eq!(*connects, serde_json::json!([["Person", "City"]]));
    assert!(
        describe("Person,Cty")
            .error()
            .contains("did you mean `City`")
    );
}

#[test]
fn a_foreign_key_may_be_stored_as_floats() {
    let folder = Folder::with(&[("in/City.csv", "id\n1\n2\n")]);
    let people = "SELECT * FROM (VALUES (1, 1e0), (2, NULL), (3, 9e0)) t (id, city_id)";
    folder.sql("", &format!("COPY ({people}) TO 'in/Person.parquet'"));
    let report = folder
        .run("check --data in --data-option foreign_keys=true")
        .expect(1);
    assert!(report.contains("dangling_edge: 1 edge"), "{report}");
}
