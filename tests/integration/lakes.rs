//! Parquet in parts and partitions, Delta tables, and compressed text.

use std::sync::Arc;

use bytes::Bytes;
use datafusion::datasource::file_format::file_compression_type::FileCompressionType;
use datafusion::parquet::data_type::{Int96, Int96Type};
use datafusion::parquet::file::writer::SerializedFileWriter;
use datafusion::parquet::schema::parser::parse_message_type;
use futures::{StreamExt, TryStreamExt, stream};
use itertools::Itertools;
use serde_json::{Value, json};

use crate::command::Folder;

fn store(folder: &Folder, file: &str, query: &str) {
    folder.write(file, "");
    let copy = format!("COPY ({query}) TO '{file}' STORED AS PARQUET");
    folder.sql("", &copy);
}

/// The rows of `query` on the folder `d`, which the script of `describe --sql` must give too.
#[track_caller]
fn rows(folder: &Folder, query: &str) -> String {
    let script = folder.run("describe --data d --sql").expect(0);
    folder.write("explicit.sql", &script);
    let found = folder.sql("--data d", query);
    assert_eq!(folder.sql("explicit.sql", query), found, "{script}");
    found
}

#[test]
fn partitions_are_decoded_and_typed_alike_for_parquet_and_text() {
    let places = [
        "year=2020/city=S%C3%A3o%20Paulo",
        "year=2021/city=__HIVE_DEFAULT_PARTITION__",
    ];
    let query = "SELECT id, year + 1, city, city IS NULL FROM person ORDER BY id";
    for (extension, other) in ["parquet", "csv"]
        .iter()
        .cartesian_product(["_SUCCESS", "notes.md"])
    {
        let folder = Folder::with(&[(&format!("d/Person/{other}"), "")]);
        for (id, place) in places.iter().enumerate() {
            let file = format!("d/Person/{place}/part-0.{extension}");
            match *extension {
                "csv" => folder.write(&file, format!("id\n{id}\n")),
                _ => store(&folder, &file, &format!("SELECT {id} AS id")),
            }
        }
        let expected = "0,2021,São Paulo,false\n1,2022,,true";
        assert_eq!(rows(&folder, query), expected, "{extension}, {other}");
    }
}

#[test]
fn only_the_chosen_parts_are_read_and_their_schemas_are_merged() {
    let folder = Folder::with(&[
        ("d/Person/._part-0.parquet", "no Parquet"),
        ("d/Person/.part-0.parquet.crc", "no Parquet"),
    ]);
    store(
        &folder,
        "d/Person/part-0.parquet",
        "SELECT 1::INT AS id, NULL AS mail",
    );
    store(
        &folder,
        "d/Person/part-1.parquet.gzip",
        "SELECT 5000000000 AS id, 'b' AS mail, true AS new",
    );
    store(
        &folder,
        "d/Person/_temporary/part-2.parquet",
        "SELECT 3 AS id",
    );
    let query = "SELECT * FROM person ORDER BY id";
    assert_eq!(rows(&folder, query), "1,,\n5000000000,b,true");

    store(&folder, "d/Person/part-3.parquet", "SELECT 0.5 AS id");
    let error = folder.run("describe --data d").error();
    assert!(
        error.contains("part-1.parquet.gzip") && error.contains("part-3.parquet"),
        "{error}"
    );
}

#[test]
fn int96_keeps_its_nanoseconds_or_reaches_the_year_9999() {
    for (julian_day, nanoseconds, expected) in [
        (2_440_589, 1, "1970-01-02T00:00:00.000000001"),
        (5_373_484, 1000, "9999-12-31T00:00:00.000001"),
    ] {
        let schema = parse_message_type("message m { required int96 id; }").unwrap();
        let mut file =
            SerializedFileWriter::new(Vec::new(), Arc::new(schema), Default::default()).unwrap();
        let mut group = file.next_row_group().unwrap();
        let mut column = group.next_column().unwrap().unwrap();
        let time = Int96::from(vec![nanoseconds, 0, julian_day]);
        column
            .typed::<Int96Type>()
            .write_batch(&[time], None, None)
            .unwrap();
        column.close().unwrap();
        group.close().unwrap();
        let folder = Folder::with(&[]);
        folder.write("d/day.parquet", file.into_inner().unwrap());
        assert_eq!(rows(&folder, "SELECT id FROM day"), expected);
    }
}

#[test]
fn text_refers_to_a_uuid_in_bytes() {
    let edges = "src,dst\n12345678-90ab-cdef-1234-567890abcdef,12345678-90ab-cdef-1234-567890abcdef\n\
                 12345678-90ab-cdef-1234-567890abcdef,nobody\n";
    let folder = Folder::with(&[("d/knows.csv", edges), ("d/City.csv", "id\nRome\n")]);
    let key =
        "arrow_cast(decode('1234567890abcdef1234567890abcdef', 'hex'), 'FixedSizeBinary(16)')";
    store(&folder, "d/Person.parquet", &format!("SELECT {key} AS id"));
    let query = "SELECT count(*) FROM GRAPH_TABLE (g MATCH (:Person)-[e]->(:Person) COLUMNS (1))";
    assert_eq!(rows(&folder, query), "1");
    let report = folder.run("check --data d").expect(1);
    assert!(report.contains("1 edge ends in no node"), "{report}");
}

/// Writes the log of a Delta table.
struct Delta<'a> {
    folder: &'a Folder,
    versions: usize,
}

impl<'a> Delta<'a> {
    fn create(
        folder: &'a Folder,
        fields: Value,
        partitions: &[&str],
        configuration: Value,
    ) -> Self {
        let features = ["deletionVectors", "columnMapping"];
        let schema = json!({ "type": "struct", "fields": fields }).to_string();
        let mut table = Self {
            folder,
            versions: 0,
        };
        table.commit(&[
            json!({ "protocol": {
                "minReaderVersion": 3, "minWriterVersion": 7, "readerFeatures": features, "writerFeatures": features
            }}),
            json!({ "metaData": {
                "id": "t", "format": { "provider": "parquet", "options": {} }, "schemaString": schema,
                "partitionColumns": partitions, "configuration": configuration
            }}),
        ]);
        table
    }

    fn commit(&mut self, actions: &[Value]) {
        let file = format!("d/Person/_delta_log/{:020}.json", self.versions);
        self.folder.write(&file, actions.iter().join("\n"));
        self.versions += 1;
    }

    /// Writes a file, and returns the action that adds it.
    fn file(&self, name: &str, query: &str, partition: Value) -> Value {
        let file = format!("d/Person/{name}");
        store(self.folder, &file, query);
        let size = self.folder.path(&file).metadata().unwrap().len();
        json!({ "add": {
            "path": name.replace(' ', "%20"), "size": size, "partitionValues": partition,
            "modificationTime": 0, "dataChange": true
        }})
    }
}

fn field(name: &str, data_type: &str, metadata: Value) -> Value {
    json!({ "name": name, "type": data_type, "nullable": true, "metadata": metadata })
}

#[test]
fn a_delta_table_has_the_rows_that_its_log_gives_it() {
    let folder = Folder::with(&[]);
    let fields = json!([
        field("id", "long", json!({})),
        field("year", "integer", json!({}))
    ]);
    let mut table = Delta::create(&folder, fields, &["year"], json!({}));
    let query = "SELECT id, year + 1 FROM person ORDER BY id";
    assert_eq!(rows(&folder, query), "");

    let ids = "SELECT value AS id FROM range(1, 4)";
    let first = table.file("a b.parquet", ids, json!({ "year": "2020" }));
    let second = table.file("c.parquet", "SELECT 4 AS id", json!({ "year": null }));
    table.file("never-committed.parquet", "SELECT 5 AS id", json!({}));
    table.commit(&[first.clone(), second]);
    assert_eq!(rows(&folder, query), "1,2021\n2,2021\n3,2021\n4,");

    let removal = |path: &str| json!({ "remove": { "path": path, "dataChange": true } });
    table.commit(&[removal("c.parquet")]);
    assert_eq!(rows(&folder, query), "1,2021\n2,2021\n3,2021");

    let ignoring_the_log = "--data d --data-option ignore=*.json";
    assert_eq!(
        folder.sql(ignoring_the_log, "SELECT count(*) FROM person"),
        "3"
    );
    folder.write("d/Person/knows.csv", "src,dst\n1,9\n");
    let report = folder.run("check --data d").expect(1);
    assert!(
        report.contains("dangling_edge") && report.contains("never-committed"),
        "{report}"
    );

    // A bitmap that marks the second row of the file.
    let mut marked = first;
    marked["add"]["deletionVector"] = json!({
        "storageType": "i", "pathOrInlineDv": "^Bg9^0rr910000000000iXQKl0rr91000005c8Xg0rr91",
        "sizeInBytes": 34, "cardinality": 1
    });
    table.commit(&[removal("a%20b.parquet"), marked]);
    assert_eq!(rows(&folder, query), "1,2021\n3,2021");
}

#[test]
fn a_delta_table_may_rename_its_columns() {
    let folder = Folder::with(&[]);
    let mapping =
        json!({ "delta.columnMapping.id": 1, "delta.columnMapping.physicalName": "col-1" });
    let configuration =
        json!({ "delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "1" });
    let mut table = Delta::create(
        &folder,
        json!([field("id", "long", mapping)]),
        &[],
        configuration,
    );
    table.commit(&[table.file("a.parquet", r#"SELECT 7 AS "col-1""#, json!({}))]);
    assert_eq!(rows(&folder, "SELECT id FROM person"), "7");

    folder.write("d/Person/_delta_log/00000000000000000002.json", "{ damaged");
    let error = folder.run("describe --data d").error();
    assert!(error.contains("cannot read the Delta table"), "{error}");
}

#[test]
fn other_table_formats_are_refused_by_name() {
    for (format, file) in [
        ("Iceberg", "t/metadata/00001-a.metadata.json"),
        ("Hudi", "t/.hoodie/hoodie.properties"),
        ("Paimon", "t/snapshot/snapshot-1"),
        ("Lance", "t/_versions/1.manifest"),
        ("GraphAr", "t/social.graph.yml"),
    ] {
        let folder = Folder::with(&[(file, "{}"), ("Person.csv", "id\n1\n")]);
        let error = folder.run("describe --data .").error();
        assert!(error.contains(format), "{error}");
        folder
            .run("describe --data . --data-option ignore=t")
            .expect(0);
    }
}

#[tokio::test]
async fn compressed_text_is_read() {
    for (extension, compression) in [
        ("bz2", FileCompressionType::BZIP2),
        ("zst", FileCompressionType::ZSTD),
        ("xz", FileCompressionType::XZ),
    ] {
        let text = stream::iter([Ok(Bytes::from("id\n1\n2\n"))]).boxed();
        let parts = compression.convert_to_compress_stream(text).unwrap();
        let bytes = parts.try_collect::<Vec<_>>().await.unwrap().concat();
        let (folder, file) = (Folder::with(&[]), format!("d/Person.csv.{extension}"));
        folder.write(&file, &bytes);
        assert_eq!(rows(&folder, "SELECT sum(id) FROM person"), "3");

        folder.write(&file, &bytes[..bytes.len() - 4]);
        let error = folder.run("describe --data d").error();
        assert!(error.contains("damaged or cut short"), "{error}");
    }
}
