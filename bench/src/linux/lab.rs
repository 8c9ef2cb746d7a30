//! The folder that the benchmarks work in, and the programs that they run there.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::process::{Cost, Process, megabytes, quiet};
use super::table::Table;
use super::{Arguments, Outcome};

pub struct Lab {
    pub table: Table,
    pub is_brief: bool,
    folder: PathBuf,
    programs: PathBuf,
    python: PathBuf,
    peers: Vec<(String, String)>,
    _temporary: Option<TempDir>,
}

impl Lab {
    pub(super) fn new(arguments: &Arguments) -> Outcome<Self> {
        let programs = std::env::current_exe()?.with_file_name("");
        // Beside the programs, since the system's temporary folder may be in memory, where a sync
        // costs nothing.
        let (folder, temporary) = match &arguments.keep {
            Some(folder) => {
                fs::create_dir(folder)
                    .map_err(|cause| format!("cannot make {}: {cause}", folder.display()))?;
                (std::path::absolute(folder)?, None)
            }
            None => TempDir::with_prefix_in("bench-", &programs)
                .map(|made| (made.path().into(), Some(made)))?,
        };
        let table = Table::new(!arguments.brief);
        let python = arguments.python.clone();
        let peers = arguments.peer.clone();
        Ok(Self {
            table,
            is_brief: arguments.brief,
            folder,
            programs,
            python,
            peers,
            _temporary: temporary,
        })
    }

    /// The first for a full run.
    pub fn size<T>(&self, full: T, brief: T) -> T {
        if self.is_brief { brief } else { full }
    }

    /// How often a short measurement is made.
    pub fn runs(&self) -> usize {
        self.size(5, 1)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn write(&self, name: &str, text: &str) -> Outcome {
        Ok(fs::write(self.path(name), text)?)
    }

    pub fn read(&self, name: &str) -> Outcome<String> {
        Ok(fs::read_to_string(self.path(name))?)
    }

    /// One of ours, and its arguments, which have no spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = quiet(self.programs.join(words.next().unwrap_or_default()));
        command
            .args(words)
            .current_dir(&self.folder)
            .env("XDG_CONFIG_HOME", self.path("config"));
        command
    }

    pub fn start(&self, line: &str, log: &str) -> Outcome<Process> {
        Process::start(&mut self.command(line), self.path(log))
    }

    /// What it prints goes into a file of this name.
    pub fn run(&self, line: &str, output: &str) -> Outcome<Cost> {
        self.complete(self.command(line), output)
    }

    /// A script of bench/peers. It prints JSON, with the `cpu` of the work itself.
    pub fn python(&self, line: &str) -> Outcome<(Cost, Value)> {
        let mut words = line.split(' ');
        let mut command = quiet(&self.python);
        command.arg(
            Path::new(env!("CARGO_MANIFEST_DIR"))
                .join("peers")
                .join(words.next().unwrap_or_default()),
        );
        // Idle threads of a linear algebra library spin, which would count against the peer.
        command
            .args(words)
            .current_dir(&self.folder)
            .env("OMP_NUM_THREADS", "1")
            .env("OPENBLAS_NUM_THREADS", "1");
        let cost = self.complete(command, "peer.json")?;
        let result: Value = serde_json::from_str(&self.read("peer.json")?)?;
        Ok((
            Cost {
                cpu: number(&result["cpu"])?,
                ..cost
            },
            result,
        ))
    }

    /// `None` unless the user has named one.
    pub fn peer(&self, benchmark: &str, records: u64) -> Outcome<Option<Cost>> {
        let Some((_, line)) = self.peers.iter().find(|(name, _)| name == benchmark) else {
            println!("  No peer is timed; name one with --peer {benchmark}=COMMAND.");
            return Ok(None);
        };
        let run = || {
            let mut command = quiet("sh");
            command
                .args(["-c", line])
                .env("RECORDS", records.to_string());
            self.complete(command, "peer.out")
        };
        super::process::median(self.runs().min(3), run).map(Some)
    }

    /// Under GNU time, which is small enough to tell its child's memory.
    fn complete(&self, command: Command, output: &str) -> Outcome<Cost> {
        let mut time = quiet("time");
        time.args(["--format=%M", "--output"])
            .arg(self.path("peak"))
            .arg(command.get_program())
            .args(command.get_args());
        time.envs(
            command
                .get_envs()
                .filter_map(|(name, value)| Some((name, value?))),
        );
        time.current_dir(command.get_current_dir().unwrap_or(Path::new(".")))
            .stdout(File::create(self.path(output))?);
        let cpu = Process::start(&mut time, self.path("last.log"))?.finish()?;
        Ok(Cost {
            cpu,
            megabytes: megabytes(&self.read("peak")?)?,
        })
    }
}

pub fn number(value: &Value) -> Outcome<f64> {
    value
        .as_f64()
        .ok_or_else(|| format!("{value} is no number").into())
}
