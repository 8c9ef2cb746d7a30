//! A file of any size, which can be read from its start many times. A gzip file is unpacked on the
//! way.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use flate2::read::MultiGzDecoder;
use tempfile::TempPath;

use crate::support::problem::{Problem, Result, Source};

/// Past the first so many bytes, a gzip file may unpack to so many times its size. Real logs reach
/// about 30.
const FREELY_UNPACKED: u64 = 32 << 20;
const MOST_RATIO: u64 = 200;

/// Is told how far into the file a reader has come, and may end the reading.
pub type Watch = Rc<dyn Fn(u64) -> Result<()>>;

pub struct Stored {
    pub name: String,
    /// When it was opened. What a logger adds later is not read.
    pub length: u64,
    pub watch: Watch,
    place: Place,
    is_cut_short: Cell<bool>,
}

enum Place {
    File(PathBuf),
    /// Of what came through a pipe.
    Copy(TempPath),
    Memory(String),
}

/// Counts what passes, and shows the count to a check.
struct Metered<R, F>(R, u64, F);

impl<R: Read, F: FnMut(u64) -> Result<()>> Read for Metered<R, F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1 += count as u64;
        self.2(self.1).map(|()| count).map_err(io::Error::other)
    }
}

/// Ends where a gzip file was cut, and says that it did.
struct Lenient<'a, R>(R, &'a Cell<bool>);

impl<R: Read> Read for Lenient<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).or_else(|cause| match cause.kind() {
            io::ErrorKind::UnexpectedEof => {
                self.1.set(true);
                Ok(0)
            }
            _ => Err(cause),
        })
    }
}

impl From<&Source> for Stored {
    fn from(source: &Source) -> Self {
        Self::new(
            source.name.clone(),
            source.text.len() as u64,
            Place::Memory(source.text.clone()),
        )
    }
}

impl Stored {
    fn new(name: String, length: u64, place: Place) -> Self {
        Self {
            name,
            length,
            watch: Rc::new(|_| Ok(())),
            place,
            is_cut_short: Cell::new(false),
        }
    }

    pub fn open(path: &Path) -> Result<Self> {
        let (name, failure) = (path.display().to_string(), |cause| {
            Problem::reading(path, &cause)
        });
        let entry = path.metadata().map_err(failure)?;
        #[cfg(unix)]
        if std::os::unix::fs::FileTypeExt::is_char_device(&entry.file_type()) {
            return Err(
                Problem::new(format!("{name} is a device, and not a file")).fix("name a file")
            );
        }
        let mut file = File::open(path).map_err(failure)?;
        if entry.is_file() {
            return Ok(Self::new(name, entry.len(), Place::File(path.into())));
        }
        let unwritable = |cause| Problem::writing(&std::env::temp_dir(), &cause);
        let mut copy = tempfile::NamedTempFile::new().map_err(unwritable)?;
        let length = io::copy(&mut file, &mut copy).map_err(failure)?;
        Ok(Self::new(name, length, Place::Copy(copy.into_temp_path())))
    }

    /// As it is on the disk.
    pub fn raw(&self) -> Result<impl Read> {
        let open = |path: &Path| File::open(path).map_err(|cause| Problem::reading(path, &cause));
        let reader: Box<dyn Read> = match &self.place {
            Place::File(path) => Box::new(open(path)?),
            Place::Copy(path) => Box::new(open(path)?),
            Place::Memory(text) => Box::new(text.as_bytes()),
        };
        Ok(Metered(reader.take(self.length), 0, |done| {
            (self.watch)(done)
        }))
    }

    pub fn bytes(&self) -> Result<Box<dyn Read + '_>> {
        let mut start = Vec::new();
        self.fill(&mut self.raw()?, &mut start, 2)?;
        if start != [0x1f, 0x8b] {
            return Ok(Box::new(self.raw()?));
        }
        let packed = Rc::new(Cell::new(0));
        let count = packed.clone();
        let counted = Metered(self.raw()?, 0, move |done| {
            count.set(done);
            Ok(())
        });
        let check =
            move |unpacked: u64| match unpacked > FREELY_UNPACKED.max(MOST_RATIO * packed.get()) {
                true => Err(Problem::new(format!(
                    "{} unpacks to over {MOST_RATIO} times its size",
                    self.name
                ))
                .fix("check that it is the right file; if it is, unpack it first")),
                false => Ok(()),
            };
        Ok(Box::new(Metered(
            Lenient(MultiGzDecoder::new(counted), &self.is_cut_short),
            0,
            check,
        )))
    }

    /// The first so many bytes, unpacked.
    pub fn head(&self, length: usize) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.fill(&mut self.bytes()?, &mut head, length)
            .map(|_| head)
    }

    /// Adds so many bytes from one of its readers. Returns whether there may be more.
    pub fn fill(&self, reader: &mut dyn Read, bytes: &mut Vec<u8>, count: usize) -> Result<bool> {
        reader
            .take(count as u64)
            .read_to_end(bytes)
            .map(|read| read == count)
            .map_err(|cause| self.failure(cause))
    }

    /// It is a gzip file, and a reader has found that its end is missing.
    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short.get()
    }

    pub fn failure(&self, cause: io::Error) -> Problem {
        cause.downcast().unwrap_or_else(|cause| match cause.kind() {
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                Problem::new(format!("{} cannot be unpacked: {cause}", self.name))
                    .fix("copy it again")
            }
            _ => Problem::reading(Path::new(&self.name), &cause),
        })
    }
}
