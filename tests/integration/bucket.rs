//! A server on loopback that answers as S3 does for the bucket `bucket`, and as a plain web server otherwise.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const SECRET: &str = "dummy-secret-0123";

/// Serves the files directly in `folder` until the tests end, and returns `127.0.0.1:PORT`.
pub fn serve(folder: PathBuf) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        listener
            .incoming()
            .flatten()
            .for_each(|stream| _ = answer(&folder, stream))
    });
    address
}

/// Gives `command` dummy credentials for the server at `address`, so that it looks for no others.
pub fn sign_in<'a>(command: &'a mut Command, address: &str) -> &'a mut Command {
    command.env_clear().envs([
        ("AWS_ENDPOINT", format!("http://{address}").as_str()),
        ("AWS_REGION", "us-east-1"),
        ("AWS_ACCESS_KEY_ID", "dummy"),
        ("AWS_SECRET_ACCESS_KEY", SECRET),
    ])
}

fn answer(folder: &Path, mut stream: TcpStream) -> std::io::Result<()> {
    let lines: Vec<_> = BufReader::new(&stream)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect();
    let Some([method, target, _]) = lines
        .first()
        .and_then(|line| <[&str; 3]>::try_from(line.split(' ').collect::<Vec<_>>()).ok())
    else {
        return Ok(());
    };
    let (path, query) = target.split_once('?').unwrap_or((target, ""));
    let range = lines
        .iter()
        .find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-'));
    let (status, body) =
        match std::fs::read(folder.join(path.rsplit('/').next().unwrap_or_default())) {
            _ if query.contains("list-type") => {
                ("200 OK".to_string(), listing(folder, query).into_bytes())
            }
            Ok(bytes) if matches!(method, "GET" | "HEAD") => match range {
                Some((from, to)) => {
                    let (from, to) = (
                        from.parse().unwrap_or(0),
                        to.parse().unwrap_or(usize::MAX).min(bytes.len() - 1),
                    );
                    (
                        format!(
                            "206 Partial Content\r\ncontent-range: bytes {from}-{to}/{}",
                            bytes.len()
                        ),
                        bytes[from..=to].into(),
                    )
                }
                None => ("200 OK".into(), bytes),
            },
            _ => ("404 Not Found".into(), Vec::new()),
        };
    let headers =
        "etag: \"1\"\r\nlast-modified: Wed, 01 Jan 2025 00:00:00 GMT\r\nconnection: close";
    write!(
        stream,
        "HTTP/1.1 {status}\r\n{headers}\r\ncontent-length: {}\r\n\r\n",
        body.len()
    )?;
    stream.write_all(if method == "HEAD" { &[] } else { &body })
}

/// Every file has the key `graph/NAME`.
fn listing(folder: &Path, query: &str) -> String {
    let prefix = query
        .split('&')
        .find_map(|pair| pair.strip_prefix("prefix="))
        .unwrap_or_default()
        .replace("%2F", "/");
    let entry = |entry: std::fs::DirEntry| {
        let (key, size) = (
            format!("graph/{}", entry.file_name().display()),
            entry.metadata().unwrap().len(),
        );
        let modified = "<LastModified>2025-01-01T00:00:00Z</LastModified>";
        key.starts_with(&prefix)
            .then(|| format!("<Contents><Key>{key}</Key><Size>{size}</Size>{modified}</Contents>"))
    };
    let entries: String = std::fs::read_dir(folder)
        .unwrap()
        .flatten()
        .filter_map(entry)
        .collect();
    format!("<ListBucketResult>{entries}</ListBucketResult>")
}
