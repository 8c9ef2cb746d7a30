//! A folder to work in, and the command to run there.
#![allow(dead_code, reason = "each test binary uses a part of it")]

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

pub type Row = HashMap<String, String>;

pub const BENCH: &str = include_str!("../../../testplans/plans/bench.toml");

/// A public file. They lie in the folder that `TIDELAB_SHARED` names, or else in `shared` beside
/// the repository.
pub fn shared(path: &str) -> String {
    let beside = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared");
    let folder = std::env::var_os("TIDELAB_SHARED").map_or_else(beside, PathBuf::from);
    folder.join(path).display().to_string()
}

/// A file that `cargo xtask firmware` builds.
pub fn firmware(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR"))
        .with_file_name("firmware")
        .join(name);
    assert!(
        path.exists(),
        "there is no {}; run `cargo xtask firmware`",
        path.display()
    );
    path
}

/// `text` with each first text replaced by its second.
pub fn edited(text: &str, edits: &[(&str, &str)]) -> String {
    edits.iter().fold(text.to_owned(), |text, (old, new)| {
        assert!(text.contains(old), "no {old:?} in the text");
        text.replace(old, new)
    })
}

pub fn rows(csv: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let header = reader.headers().unwrap().clone();
    let row = |record: csv::StringRecord| {
        header
            .iter()
            .zip(&record)
            .map(|(name, cell)| (name.into(), cell.into()))
            .collect()
    };
    reader
        .records()
        .map(|record| row(record.unwrap()))
        .collect()
}

pub fn number(row: &Row, column: &str) -> f64 {
    row[column]
        .parse()
        .unwrap_or_else(|_| panic!("{column} is no number in {row:?}"))
}

#[track_caller]
pub fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}

/// The limit only keeps a broken test from hanging.
#[track_caller]
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let began = Instant::now();
    while !done() {
        assert!(
            began.elapsed() < Duration::from_secs(120),
            "waited in vain until {what}"
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}

pub struct Folder(TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn with(name: &str, content: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write(name, content);
        folder
    }

    pub fn with_ready_plans() -> Self {
        let folder = Self::new();
        tidelab_testplans::FILES
            .iter()
            .for_each(|(name, text)| folder.write(name, text));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn files(&self) -> Vec<String> {
        let names = fs::read_dir(self.0.path())
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<String> = names.collect();
        names.sort();
        names
    }

    /// The arguments are split at spaces, and `~` stands for a space within one.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tidelab"));
        command.args(
            arguments
                .split(' ')
                .map(|argument| argument.replace('~', " ")),
        );
        command
            .current_dir(self.0.path())
            .env("XDG_CONFIG_HOME", self.path("config"))
            .stdin(Stdio::null());
        command.env("HOME", self.0.path());
        command
    }

    /// Its stdout and its stderr.
    #[track_caller]
    pub fn exits(&self, status: i32, arguments: &str) -> (String, String) {
        let Output {
            status: actual,
            stdout,
            stderr,
        } = self.command(arguments).output().unwrap();
        let stdout = String::from_utf8(stdout).unwrap();
        let stderr = String::from_utf8(stderr).unwrap();
        assert_eq!(
            actual.code(),
            Some(status),
            "tidelab {arguments}\n{stdout}\n{stderr}"
        );
        (stdout, stderr)
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> String {
        self.exits(0, arguments).0
    }

    #[track_caller]
    pub fn fails(&self, arguments: &str) -> String {
        self.exits(1, arguments).1
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{arguments} --json"))).unwrap()
    }

    /// Both its streams go to the file `log`.
    pub fn start(&self, arguments: &str, log: &str) -> Process {
        Process::start(self.command(arguments), self.path(log))
    }

    /// How many rows the export of a growing recording has.
    pub fn packets(&self, recording: &str) -> usize {
        let output = self
            .command(&format!("export {recording}"))
            .output()
            .unwrap();
        String::from_utf8_lossy(&output.stdout)
            .lines()
            .count()
            .saturating_sub(1)
    }

    pub fn assert_sound(&self, recording: &str) {
        let connection = rusqlite::Connection::open(self.path(recording)).unwrap();
        let verdict: String = connection
            .query_row("PRAGMA integrity_check", [], |row| row.get(0))
            .unwrap();
        assert_eq!(verdict, "ok");
    }
}

/// It is killed when dropped.
pub struct Process {
    pub child: Child,
    log: PathBuf,
}

impl Process {
    pub fn start(mut command: Command, log: PathBuf) -> Self {
        let file = fs::File::create(&log).unwrap();
        Self {
            child: command
                .stdout(file.try_clone().unwrap())
                .stderr(file)
                .spawn()
                .unwrap(),
            log,
        }
    }

    pub fn said(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[cfg(unix)]
    pub fn signal(&self, signal: nix::sys::signal::Signal) {
        nix::sys::signal::kill(nix::unistd::Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    /// Returns what it said.
    #[track_caller]
    pub fn exits(mut self, status: i32) -> String {
        wait_until("the process ends", || {
            self.child.try_wait().unwrap().is_some()
        });
        assert_eq!(
            self.child.wait().unwrap().code(),
            Some(status),
            "{}",
            self.said()
        );
        self.said()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Of a time in RFC 3339, since 1970.
pub fn seconds(time: &str) -> f64 {
    chrono::DateTime::parse_from_rfc3339(time)
        .unwrap()
        .timestamp_micros() as f64
        / 1e6
}

/// A plan on 802.15.4 with no steps, in which each node hears those within 150 m. They are `n0`,
/// `n1` and so on, at so many metres east and north.
pub fn disk(places: &[(f64, f64)]) -> String {
    let node = |(node, (east, north)): (usize, &(f64, f64))| {
        format!(
            "nodes.n{node} = {{ position = [{:?}, {:?}], height = '1 m' }}\n",
            north / 110_574.0,
            east / 111_319.0
        )
    };
    "name = 'disk'\nregion = 'none'\nradio = { kind = 'ieee802154', frequency = '2405 MHz', power = '0 dBm' }\n"
        .to_owned()
        + "sim = { channel = 'disk', range = '150 m' }\n"
        + &places.iter().enumerate().map(node).collect::<String>()
}

/// Simulates a plan into the recording `run`, and returns the metrics of each step.
pub fn simulate(plan: &str) -> (Folder, Vec<Value>) {
    let folder = Folder::with("plan.toml", plan);
    folder.ok("run plan.toml --sim -o run");
    let steps = folder.json("compare run")["steps"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["metrics"].clone())
        .collect();
    (folder, steps)
}

#[track_caller]
pub fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    assert!(
        value
            .as_f64()
            .is_some_and(|value| (value - expected).abs() <= tolerance),
        "{value} is not {expected}"
    );
}

/// The export of a log's import, and all that the import said.
#[track_caller]
pub fn imported(log: impl AsRef<[u8]>, options: &str) -> (Vec<Row>, String) {
    let folder = Folder::with_ready_plans();
    folder.write("log.csv", log);
    let (result, said) = folder.exits(0, format!("import log.csv -o log.tidelab {options}").trim());
    (rows(&folder.ok("export log.tidelab")), result + &said)
}

pub fn column<'a>(rows: &'a [Row], name: &str) -> Vec<&'a str> {
    rows.iter().map(|row| row[name].as_str()).collect()
}

/// Each row as the cells of these columns, with spaces between both.
pub fn cells(rows: &[Row], names: &str) -> Vec<String> {
    let cell = |row: &Row, name| {
        Some(row[name].clone())
            .filter(|cell| !cell.is_empty())
            .unwrap_or("-".into())
    };
    rows.iter()
        .map(|row| {
            names
                .split(' ')
                .map(|name| cell(row, name))
                .collect::<Vec<_>>()
                .join(" ")
        })
        .collect()
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut packer, bytes.as_ref()).unwrap();
    packer.finish().unwrap()
}

/// These fields of each frame, as tshark reads them with its default settings.
pub fn tshark(capture: &std::path::Path, fields: &str) -> Vec<Vec<String>> {
    let mut command = Command::new("tshark");
    command
        .arg("-r")
        .arg(capture)
        .args("-n -T fields -E occurrence=f".split(' '));
    let output = command
        .args(fields.split(' ').map(|field| format!("-e{field}")))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|line| line.split('\t').map(String::from).collect())
        .collect()
}
