//! A file of any size, which can be read from its start many times. A gzip file is unpacked on the
//! way.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use flate2::read::MultiGzDecoder;
use tempfile::TempPath;

use crate::support::problem::{Problem, ProblemKind, Result, Source};

/// A gzip file may always unpack to this many bytes.
const FREELY_UNPACKED: u64 = 32 << 20;
/// Beyond [`FREELY_UNPACKED`], a gzip file may unpack to this many times its size. Real logs reach
/// about 30.
const MOST_RATIO: u64 = 200;

/// A callback that is told how many bytes of the file have been read. An error from it ends the
/// reading.
pub type Watch = Rc<dyn Fn(u64) -> Result<()>>;

/// The released name of [`InputFile`].
pub use self::InputFile as Stored;

/// A file, a pipe or a text in memory, which can be read from its start any number of times.
pub struct InputFile {
    /// The file's name, as messages show it.
    pub name: String,
    /// Its length in bytes when it was opened. What a logger adds later is not read.
    pub length: u64,
    /// The callback that follows each reader's progress.
    pub watch: Watch,
    content: Content,
    is_cut_short: Cell<bool>,
}

enum Content {
    File(PathBuf),
    /// A temporary copy of what came through a pipe.
    Copy(TempPath),
    Memory(String),
}

/// A reader that counts the bytes it passes on. `check` sees each new total, and may fail the read.
struct CountingReader<R, F> {
    inner: R,
    total: u64,
    check: F,
}

impl<R: Read, F: FnMut(u64) -> Result<()>> CountingReader<R, F> {
    fn new(inner: R, check: F) -> Self {
        Self {
            inner,
            total: 0,
            check,
        }
    }
}

impl<R: Read, F: FnMut(u64) -> Result<()>> Read for CountingReader<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.total += count as u64;
        (self.check)(self.total).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// A reader that ends normally where a gzip file was cut short, and sets a flag to say so.
struct UntilCut<'a, R> {
    inner: R,
    is_cut_short: &'a Cell<bool>,
}

impl<R: Read> Read for UntilCut<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.inner.read(buffer) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
                self.is_cut_short.set(true);
                Ok(0)
            }
            result => result,
        }
    }
}

impl From<&Source> for InputFile {
    fn from(source: &Source) -> Self {
        Self::new(
            source.name.clone(),
            source.text.len() as u64,
            Content::Memory(source.text.clone()),
        )
    }
}

impl InputFile {
    fn new(name: String, length: u64, content: Content) -> Self {
        Self {
            name,
            length,
            watch: Rc::new(|_| Ok(())),
            content,
            is_cut_short: Cell::new(false),
        }
    }

    /// Opens a file. A pipe is read to its end at once, into a temporary file.
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let failure = |cause| Problem::reading(path, &cause);
        let entry = path.metadata().map_err(failure)?;
        #[cfg(unix)]
        if std::os::unix::fs::FileTypeExt::is_char_device(&entry.file_type()) {
            return Err(
                Problem::invalid_input(format!("{name} is a device, and not a file"))
                    .fix("name a file"),
            );
        }
        let mut file = File::open(path).map_err(failure)?;
        if entry.is_file() {
            return Ok(Self::new(name, entry.len(), Content::File(path.into())));
        }
        let unwritable = |cause| Problem::writing(&std::env::temp_dir(), &cause);
        let mut copy = tempfile::NamedTempFile::new().map_err(unwritable)?;
        let length = io::copy(&mut file, &mut copy).map_err(failure)?;
        Ok(Self::new(
            name,
            length,
            Content::Copy(copy.into_temp_path()),
        ))
    }

    /// Returns a reader of the bytes as they are on the disk.
    pub fn raw(&self) -> Result<impl Read> {
        let open = |path: &Path| File::open(path).map_err(|cause| Problem::reading(path, &cause));
        let reader: Box<dyn Read> = match &self.content {
            Content::File(path) => Box::new(open(path)?),
            Content::Copy(path) => Box::new(open(path)?),
            Content::Memory(text) => Box::new(text.as_bytes()),
        };
        Ok(CountingReader::new(reader.take(self.length), |done| {
            (self.watch)(done)
        }))
    }

    /// Returns a reader of the bytes, which unpacks them if the file is a gzip file.
    pub fn bytes(&self) -> Result<Box<dyn Read + '_>> {
        let mut start = Vec::new();
        self.fill(&mut self.raw()?, &mut start, 2)?;
        if start != [0x1f, 0x8b] {
            return Ok(Box::new(self.raw()?));
        }
        let packed = Rc::new(Cell::new(0));
        let count = packed.clone();
        let counted = CountingReader::new(self.raw()?, move |done| {
            count.set(done);
            Ok(())
        });
        let check_ratio = move |unpacked: u64| {
            if unpacked <= FREELY_UNPACKED.max(MOST_RATIO * packed.get()) {
                return Ok(());
            }
            let message = format!("{} unpacks to over {MOST_RATIO} times its size", self.name);
            Err(Problem::new(message)
                .fix("check that it is the right file; if it is, unpack it first")
                .with_kind(ProblemKind::TooLarge))
        };
        let unpacked = UntilCut {
            inner: MultiGzDecoder::new(counted),
            is_cut_short: &self.is_cut_short,
        };
        Ok(Box::new(CountingReader::new(unpacked, check_ratio)))
    }

    /// Reads the first `length` bytes, unpacked.
    pub fn head(&self, length: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.fill(&mut self.bytes()?, &mut head, length)
            .map(|_| head)
    }

    /// Appends up to `count` bytes from one of this file's readers. Returns whether there may be
    /// more.
    pub fn fill(&self, reader: &mut dyn Read, bytes: &mut Vec<u8>, count: usize) -> Result<bool> {
        reader
            .take(count as u64)
            .read_to_end(bytes)
            .map(|read| read == count)
            .map_err(|cause| self.failure(cause))
    }

    /// Whether this is a gzip file, and a reader has found that its end is missing.
    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short.get()
    }

    /// Explains an error from one of this file's readers.
    pub fn failure(&self, cause: io::Error) -> Problem {
        cause.downcast().unwrap_or_else(|cause| match cause.kind() {
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                Problem::new(format!("{} cannot be unpacked: {cause}", self.name))
                    .fix("copy it again")
                    .with_kind(ProblemKind::Damaged)
                    .caused_by(cause)
            }
            _ => Problem::reading(Path::new(&self.name), &cause),
        })
    }
}
