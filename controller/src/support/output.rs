//! Writes results to stdout or to a file, and never over a recording or an input.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;
use tempfile::NamedTempFile;

use crate::support::problem::{Problem, Result};
use crate::support::screen::printable;

/// The first bytes of the files that hold measurements: a recording, its write-ahead log, and an
/// agent's spool and campaign file.
const PRECIOUS: [&[u8]; 4] = [b"SQLite format 3", b"\x37\x7f\x06", b"TLSPOOL", b"TLCAMPN"];

/// The endings by which other programs choose how to read a file.
const KNOWN_ENDINGS: &str = "csv tsv json jsonl ndjson geojson parquet pcap pcapng k7 html htm svg \
                             png jpg jpeg gif pdf eps doc docx odt md tex xls xlsx ods xml kml kmz \
                             gpx shp gpkg tif tiff mat npy h5 nc feather toml yaml zip xz zst bz2";

/// Where a command's results go. Call [`finish`](Self::finish) after the last write.
pub struct Output {
    path: Option<PathBuf>,
    writer: BufWriter<Box<dyn Write>>,
    /// The compressor that all writes pass through, if the output is a gzip file.
    packer: Option<GzEncoder<Vec<u8>>>,
    draft: Option<Draft>,
}

/// A file that takes the place of `target` once it is whole. It is deleted if that never happens.
struct Draft {
    file: NamedTempFile,
    target: PathBuf,
}

impl Output {
    /// Writes to stdout.
    pub fn stdout() -> Self {
        Self {
            path: None,
            writer: BufWriter::new(Box::new(io::stdout())),
            packer: None,
            draft: None,
        }
    }

    /// Empties the file at once and writes into it, which suits a log that others follow. It
    /// refuses what [`refuse_precious`](Self::refuse_precious) does.
    pub fn file(path: &Path, inputs: &[&Path]) -> Result<Self> {
        Self::refuse_precious(path, inputs)?;
        let file = File::create(path).map_err(|cause| Problem::writing(path, &cause))?;
        Ok(Self {
            path: Some(path.into()),
            writer: BufWriter::new(Box::new(file)),
            packer: None,
            draft: None,
        })
    }

    /// Writes to a temporary file, which replaces `path` only at [`finish`](Self::finish). So a
    /// failure leaves the old file as it was.
    pub fn replacing(path: &Path, inputs: &[&Path]) -> Result<Self> {
        Self::refuse_precious(path, inputs)?;
        let existing = fs::metadata(path).ok();
        // A pipe or a device cannot be replaced, nor can a file that the shell has opened for us.
        let is_special = path.starts_with("/dev/fd")
            || path.starts_with("/proc")
            || path == Path::new("/dev/stdout");
        if is_special
            || existing
                .as_ref()
                .is_some_and(|file| !file.is_file() || file.permissions().readonly())
        {
            return Self::file(path, inputs);
        }
        let draft = Draft::beside(path).map_err(|cause| Problem::writing(path, &cause))?;
        let file = draft
            .file
            .as_file()
            .try_clone()
            .map_err(|cause| Problem::writing(path, &cause))?;
        // Some file systems have no permissions.
        let _ = existing.map(|existing| file.set_permissions(existing.permissions()));
        Ok(Self {
            path: Some(path.into()),
            writer: BufWriter::new(Box::new(file)),
            packer: None,
            draft: Some(draft),
        })
    }

    /// Replaces a file with `content`, as [`replacing`](Self::replacing) does.
    pub fn save(path: &Path, inputs: &[&Path], content: impl AsRef<[u8]>) -> Result<()> {
        let mut output = Self::replacing(path, inputs)?;
        output
            .write_all(content.as_ref())
            .map_err(output.failure())?;
        output.finish()
    }

    /// Compresses the output with gzip. The file is complete only after [`finish`](Self::finish).
    pub fn packed(self) -> Self {
        Self {
            packer: Some(GzEncoder::new(Vec::new(), Compression::default())),
            ..self
        }
    }

    /// Writes what is still buffered, and puts any temporary file in its place.
    pub fn finish(mut self) -> Result<()> {
        let rest = self.packer.take().map_or(Ok(Vec::new()), GzEncoder::finish);
        rest.and_then(|rest| self.writer.write_all(&rest))
            .and_then(|()| self.flush())
            .map_err(self.failure())?;
        self.draft
            .take()
            .map_or(Ok(()), Draft::publish)
            .map_err(self.failure())
    }

    /// Fails if `path` must not be overwritten, because it is one of `inputs` or holds
    /// measurements.
    pub fn refuse_precious(path: &Path, inputs: &[&Path]) -> Result<()> {
        let real = |path: &Path| fs::canonicalize(path).ok();
        let is_input = real(path).is_some() && inputs.iter().any(|input| real(input) == real(path));
        let mut start = Vec::new();
        if path.is_file() && !is_input {
            let read = File::open(path).and_then(|file| file.take(16).read_to_end(&mut start));
            read.map_err(|cause| Problem::reading(path, &cause))?;
        }
        if is_input {
            return Err(input_refusal(path));
        }
        if PRECIOUS.iter().any(|magic| start.starts_with(magic)) {
            return Err(Problem::writing(path, &io::ErrorKind::AlreadyExists.into()));
        }
        Ok(())
    }

    /// Whether the output goes to a terminal.
    pub fn is_terminal(&self) -> bool {
        self.path.is_none() && io::stdout().is_terminal()
    }

    /// Returns a function that explains an error in writing to this output.
    pub fn failure(&self) -> impl Fn(io::Error) -> Problem + use<> {
        let path = self.path.clone().unwrap_or("the output".into());
        move |cause| match cause.kind() {
            io::ErrorKind::BrokenPipe => Problem::nobody_reads(),
            _ => Problem::writing(&path, &cause),
        }
    }

    /// Writes lines of text with their control characters replaced, and flushes them.
    pub fn lines(&mut self, lines: impl IntoIterator<Item = impl Display>) -> Result<()> {
        let failure = self.failure();
        lines
            .into_iter()
            .try_for_each(|line| writeln!(self, "{}", printable(&line.to_string())))
            .map_err(&failure)?;
        self.flush().map_err(failure)
    }

    /// Writes indented JSON, and flushes it.
    pub fn json(&mut self, value: &Value) -> Result<()> {
        writeln!(self, "{value:#}")
            .and_then(|()| self.flush())
            .map_err(self.failure())
    }
}

impl Draft {
    fn beside(path: &Path) -> io::Result<Self> {
        // A symbolic link stays, and the file that it leads to is replaced.
        let target = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let folder = target.parent().unwrap_or(&target);
        let file = tempfile::Builder::new()
            .prefix(".tidelab.part-")
            .make_in(folder, |name| File::create_new(name))?;
        Ok(Self { file, target })
    }

    fn publish(self) -> io::Result<()> {
        // Some disks report that they are full only when the file is synced.
        self.file.as_file().sync_data()?;
        self.file
            .persist(&self.target)
            .map(drop)
            .map_err(|failure| failure.error)
    }
}

/// Returns the problem of an output file that is also an input.
pub(crate) fn input_refusal(path: &Path) -> Problem {
    Problem::new(format!(
        "{} exists as an input, and is left as it is",
        path.display()
    ))
    .fix("give another name with -o")
}

/// Refuses a name whose ending is that of a well-known format other than the `own` ones. `what`
/// describes the own formats, for the message.
pub(crate) fn refuse_other_format(path: &Path, own: &[&str], what: &str) -> Result<()> {
    let name = path.to_string_lossy().to_lowercase();
    let ending = Path::new(name.trim_end_matches(".gz"))
        .extension()
        .unwrap_or_default()
        .to_string_lossy();
    if own.contains(&&*ending) || !KNOWN_ENDINGS.split(' ').any(|known| known == ending) {
        return Ok(());
    }
    let problem = Problem::wrong_call(format!(
        "{} names a .{ending} file, and this command writes {what}",
        path.display()
    ));
    let for_print = if own[0] == "html" && ending == "pdf" {
        ", and print the page to PDF from a browser"
    } else {
        ""
    };
    Err(problem.fix(format!("end the name in .{}{for_print}", own.join(", ."))))
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(packer) = &mut self.packer else {
            return self.writer.write(bytes);
        };
        let count = packer.write(bytes)?;
        self.writer
            .write_all(&std::mem::take(packer.get_mut()))
            .map(|()| count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}
