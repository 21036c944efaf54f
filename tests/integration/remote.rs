//! Graphs on S3 and on web servers, against a server on loopback.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use crate::bucket::{SECRET, serve, sign_in};
use crate::command::{Folder, Output, command, finish, project};

fn describe(address: &str, location: &str) -> Output {
    let arguments = ["describe", "--format", "json", "--data", location];
    let output = finish(sign_in(&mut command(project()), address).args(arguments));
    assert!(
        !output.out.contains(SECRET) && !output.err.contains(SECRET),
        "{output:?}"
    );
    output
}

#[test]
fn a_bucket_and_a_web_server_give_the_graph() {
    let folder = Folder::with(&[
        ("nodes.csv", "id\n1\n2\n3\n4\n"),
        ("edges.csv", "src,dst\n1,2\n2,3\n"),
    ]);
    let address = serve(folder.path(""));
    for (location, nodes) in [
        ("s3://bucket/graph/".to_string(), 4),
        (format!("http://{address}/edges.csv"), 3),
        (
            format!("http://user:{SECRET}@{address}/edges.csv?token={SECRET}"),
            3,
        ),
    ] {
        let description = describe(&address, &location).json();
        assert_eq!(
            [&description["nodes"], &description["edges"]],
            [nodes, 2],
            "{location}"
        );
    }
}

#[test]
fn parquet_in_a_bucket_gives_the_local_report() {
    let address = serve(project().join("data"));
    let mut remote = command(project());
    sign_in(&mut remote, &address).args([
        "check",
        "--data",
        "s3://bucket/graph/",
        "--graph",
        "sample",
        "sql/rules.sql",
    ]);
    let local = finish(command(project()).args(["check", "data/graph.sql", "sql/rules.sql"]));
    assert_eq!(finish(&mut remote).expect(1), local.expect(1));
}

#[test]
fn a_missing_object_and_a_refused_connection_are_named() {
    let folder = Folder::with(&[("nodes.csv", "id\n1\n")]);
    let (open, closed) = (
        serve(folder.path("")),
        TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap(),
    );
    for address in [open, closed.to_string()] {
        for location in [
            "s3://bucket/graph/absent.csv".to_string(),
            format!("http://user:{SECRET}@{address}/absent.csv"),
        ] {
            let error = describe(&address, &location).error();
            assert!(error.contains("absent.csv"), "{error}");
        }
    }
}

/// Serves on loopback until the tests end. `reply` gets the method and the target of each request.
fn serve_with(reply: impl Fn(&str, &str) -> Vec<u8> + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let lines: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let mut words = lines.iter().flat_map(|line| line.split(' '));
            if let (Some(method), Some(target)) = (words.next(), words.next()) {
                _ = stream.write_all(&reply(method, target));
            }
        }
    });
    address
}

fn chunked(body: &[u8]) -> Vec<u8> {
    let head = "HTTP/1.1 200 OK\r\nconnection: close\r\ntransfer-encoding: chunked";
    let start = format!("{head}\r\n\r\n{:x}\r\n", body.len());
    [start.as_bytes(), body, b"\r\n0\r\n\r\n"].concat()
}

fn refusal(status: &str) -> Vec<u8> {
    format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").into()
}

#[test]
fn two_urls_that_are_signed_for_get_keep_their_own_tokens() {
    let folder = Folder::with(&[]);
    folder.sql("", "COPY (SELECT 7 AS id) TO 'n.parquet'");
    let file = std::fs::read(folder.path("n.parquet")).unwrap();
    let address = serve_with(move |method, target| match (method, target) {
        ("GET", "/a.parquet?token=1" | "/b.parquet?token=2") => chunked(&file),
        _ => refusal("403 Forbidden"),
    });
    let script = format!(
        "CREATE EXTERNAL TABLE a STORED AS PARQUET LOCATION 'http://{address}/a.parquet?token=1';
         CREATE EXTERNAL TABLE b STORED AS PARQUET LOCATION 'http://{address}/b.parquet?token=2';
         SELECT a.id + b.id FROM a, b"
    );
    assert_eq!(folder.sql("", &script), "14");
}

#[test]
fn an_index_page_may_have_absolute_links() {
    let address = serve_with(|_, target| {
        match target {
        "/g" | "/g/" => chunked(
            br#"<a href="/">up</a> <a href="?C=N">sort</a> <a href="/other/City.csv">other</a>
                <a href="/g/Person.csv">a</a> <a href='knows.csv'>b</a> <a href="/g/.knows.csv.crc">c</a>"#,
        ),
        "/g/Person.csv" | "/other/City.csv" => chunked(b"id\n1\n2\n3\n"),
        "/g/knows.csv" => chunked(b"src,dst\n1,2\n"),
        _ => refusal("404 Not Found"),
    }
    });
    let description = describe(&address, &format!("http://{address}/g/")).json();
    assert_eq!([&description["nodes"], &description["edges"]], [3, 1]);
}

#[test]
fn two_azure_containers_have_their_own_stores() {
    let address = serve_with(|method, target| {
        let body = if target.starts_with("/one/") {
            "id\n1\n"
        } else {
            "id\n2\n"
        };
        let headers =
            "etag: \"1\"\r\nlast-modified: Wed, 01 Jan 2025 00:00:00 GMT\r\nconnection: close";
        let sent = if method == "HEAD" { "" } else { body };
        format!(
            "HTTP/1.1 200 OK\r\n{headers}\r\ncontent-length: {}\r\n\r\n{sent}",
            body.len()
        )
        .into()
    });
    let script = "
        CREATE EXTERNAL TABLE a STORED AS EXPORT LOCATION 'abfss://one@account.dfs.core.windows.net/t.csv';
        CREATE EXTERNAL TABLE b STORED AS EXPORT LOCATION 'abfss://two@account.dfs.core.windows.net/t.csv';
        SELECT a.id AS a, b.id AS b FROM a, b";
    let mut command = command(project());
    command.env_clear().envs([
        (
            "AZURE_STORAGE_ENDPOINT",
            format!("http://{address}").as_str(),
        ),
        ("AZURE_STORAGE_ACCOUNT_KEY", "ZHVtbXk="),
        ("AZURE_ALLOW_HTTP", "true"),
    ]);
    let output = finish(command.args(["sql", "--format", "csv", "-c", script]));
    assert_eq!(output.expect(0), "a,b\n1,2\n");
}
