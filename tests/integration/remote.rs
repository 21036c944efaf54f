//! Graphs on S3 and on web servers, against a server on loopback.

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
