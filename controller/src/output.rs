//! Where results go: stdout, or a file that is never a recording.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::problem::{Problem, Result};
use crate::screen::printable;

/// How a recording, its write-ahead log and an agent's files begin.
const PRECIOUS: [&[u8]; 4] = [b"SQLite format 3", b"\x37\x7f\x06", b"TLSPOOL", b"TLCAMPN"];

pub struct Output {
    path: Option<PathBuf>,
    writer: BufWriter<Box<dyn Write>>,
    /// What is written passes through it, if the output is a gzip file.
    packer: Option<GzEncoder<Vec<u8>>>,
}

impl Output {
    pub fn stdout() -> Self {
        Self { path: None, writer: BufWriter::new(Box::new(io::stdout())), packer: None }
    }

    /// Replaces the file, unless it is precious.
    pub fn file(path: &Path, inputs: &[&Path]) -> Result<Self> {
        Self::refuse_precious(path, inputs)?;
        let file = File::create(path).map_err(|cause| Problem::writing(path, &cause))?;
        Ok(Self { path: Some(path.into()), writer: BufWriter::new(Box::new(file)), packer: None })
    }

    /// With gzip. It is whole only after [`finish`](Self::finish).
    pub fn packed(self) -> Self {
        Self { packer: Some(GzEncoder::new(Vec::new(), Compression::default())), ..self }
    }

    pub fn finish(mut self) -> Result<()> {
        let rest = self.packer.take().map_or(Ok(Vec::new()), GzEncoder::finish);
        rest.and_then(|rest| self.writer.write_all(&rest)).and_then(|()| self.flush()).map_err(self.failure())
    }

    /// A file is precious if it is one of `inputs`, or holds measurements.
    pub fn refuse_precious(path: &Path, inputs: &[&Path]) -> Result<()> {
        let real = |path: &Path| fs::canonicalize(path).ok();
        let is_input = real(path).is_some() && inputs.iter().any(|input| real(input) == real(path));
        let mut start = Vec::new();
        if path.is_file() && !is_input {
            let read = File::open(path).and_then(|file| file.take(16).read_to_end(&mut start));
            read.map_err(|cause| Problem::reading(path, &cause))?;
        }
        if is_input || PRECIOUS.iter().any(|magic| start.starts_with(magic)) {
            return Err(Problem::writing(path, &io::ErrorKind::AlreadyExists.into()));
        }
        Ok(())
    }

    pub fn is_terminal(&self) -> bool {
        self.path.is_none() && io::stdout().is_terminal()
    }

    pub fn failure(&self) -> impl Fn(io::Error) -> Problem + use<> {
        let path = self.path.clone().unwrap_or("the output".into());
        move |cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Problem::nobody_reads(),
            _ => Problem::writing(&path, &cause),
        }
    }

    pub fn lines(&mut self, lines: impl IntoIterator<Item = impl Display>) -> Result<()> {
        let failure = self.failure();
        lines.into_iter().try_for_each(|line| writeln!(self, "{}", printable(&line.to_string()))).map_err(&failure)?;
        self.flush().map_err(failure)
    }

    pub fn json(&mut self, value: &Value) -> Result<()> {
        writeln!(self, "{value:#}").and_then(|()| self.flush()).map_err(self.failure())
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(packer) = &mut self.packer else { return self.writer.write(bytes) };
        let count = packer.write(bytes)?;
        self.writer.write_all(&std::mem::take(packer.get_mut())).map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
