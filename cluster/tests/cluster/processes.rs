//! One scheduler and two executors, as processes on loopback.

use std::fs::File;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::bucket;

/// The longest that a test waits for something that is sure to happen.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn free_port() -> String {
    TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port()
        .to_string()
}

pub struct Cluster {
    pub url: String,
    pub folder: TempDir,
    /// The address of a bucket that holds the sample graph.
    bucket: String,
    /// The scheduler, and then the executors.
    processes: Vec<Child>,
}

impl Cluster {
    pub fn start() -> Self {
        Self::with_executors(&["one", "two"])
    }

    pub fn with_executors(names: &[&str]) -> Self {
        let (port, bucket) = (free_port(), bucket::serve(project().join("data")));
        let url = format!("df://127.0.0.1:{port}");
        let mut cluster = Self {
            url,
            folder: TempDir::new().unwrap(),
            bucket,
            processes: Vec::new(),
        };
        cluster.spawn(
            &format!("scheduler --port {port} --executor-timeout 10"),
            "listening on",
        );
        for name in names {
            let (ports, url) = (format!("--port {}", free_port()), &cluster.url);
            cluster.spawn(
                &format!("executor --scheduler {url} {ports} --threads 1 --work-dir {name}"),
                "Starting poll work loop",
            );
        }
        cluster
    }

    pub fn command(&self) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_graphdep-cluster"));
        bucket::sign_in(&mut command, &self.bucket).current_dir(self.folder.path());
        command
    }

    fn spawn(&mut self, words: &str, ready: &str) {
        let at = self.processes.len();
        let log = File::create(self.folder.path().join(format!("{at}.log"))).unwrap();
        self.processes.push(
            self.command()
                .args(words.split(' '))
                .stderr(log)
                .spawn()
                .unwrap(),
        );
        self.wait_for(at, ready, 1);
    }

    fn log(&self, process: usize) -> String {
        std::fs::read_to_string(self.folder.path().join(format!("{process}.log"))).unwrap()
    }

    fn wait_for(&self, process: usize, text: &str, times: usize) {
        let start = Instant::now();
        while self.log(process).matches(text).count() < times {
            assert!(
                start.elapsed() < PATIENCE,
                "no `{text}` in:\n{}",
                self.log(process)
            );
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    /// How many tasks each executor has begun.
    pub fn tasks(&self) -> [usize; 2] {
        [1, 2].map(|executor| self.log(executor).matches("Received task").count())
    }

    /// Runs a command on the cluster, and sends `signal` to the first executor once it has begun `tasks` more tasks.
    pub fn run_and_signal(&self, arguments: &[&str], tasks: usize, signal: &str) -> Output {
        let (mut command, before) = (self.command(), self.tasks()[0]);
        command
            .args(arguments)
            .args(["--cluster", &self.url])
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let client = command.spawn().unwrap();
        self.wait_for(1, "Received task", before + tasks);
        let kill = format!("kill -s {signal} {}", self.processes[1].id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        client.wait_with_output().unwrap()
    }

    pub fn failed_jobs(&self) -> usize {
        self.log(0).matches("Job failed").count() + self.log(0).matches("cancelled").count()
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.folder.path().join(name), text).unwrap();
    }

    /// Runs a command locally and on the cluster, and returns the output that both give.
    #[track_caller]
    pub fn same_as_local(&self, arguments: &[&str]) -> String {
        let run = |more: &[&str]| self.command().args(arguments).args(more).output().unwrap();
        let (local, remote) = (run(&[]), run(&["--cluster", &self.url]));
        assert_ne!(local.status.code(), Some(2), "{}", errors(&local));
        assert_eq!(
            (remote.status.code(), printed(&remote)),
            (local.status.code(), printed(&local)),
            "{}",
            errors(&remote)
        );
        printed(&local)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        for process in &mut self.processes {
            let _ = (process.kill(), process.wait());
        }
    }
}

pub fn printed(output: &Output) -> String {
    String::from_utf8_lossy(&output.stdout).into()
}

pub fn errors(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}
