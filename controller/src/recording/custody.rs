//! Makes sure that what is written goes into a file that still has a name.
//!
//! On Unix a program can write on into a file that was deleted, or moved to another disk, and all
//! is lost when it closes that file. So an agent is told that records are stored only after this
//! check.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use rusqlite::backup::{Backup, StepResult};

use super::Writer;
use super::errors::failure;
use super::file::{self, Draft, beside};
use crate::support::problem::{Problem, Result};

/// The suffixes of the write-ahead log and of its index.
const SIDE_FILES: [&str; 2] = ["-wal", "-shm"];

/// A recording that is being written, watched for being moved or deleted.
pub struct Custody {
    /// The writer of the recording. [`secure`](Self::secure) replaces it if the file has moved.
    pub writer: Writer,
    /// The recording's folder, which is held open so that it can be found under a new name.
    folder: Option<File>,
    database: Option<FileId>,
    side_files: [Option<FileId>; 2],
}

/// What became of a recording. [`Custody::path`] says where it is now.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Displacement {
    /// Its folder has another name, and the file is whole in it.
    FolderRenamed,
    /// The file at this path was moved or deleted, and the recording has been written anew.
    Rewritten(PathBuf),
}

/// A file's device and inode.
type FileId = (u64, u64);

impl Custody {
    /// Starts to watch the file that `writer` has open.
    pub fn new(writer: Writer) -> Self {
        let path = &writer.path;
        Self {
            folder: file::plain(path)
                .parent()
                .and_then(|folder| File::open(folder).ok()),
            database: identify(path),
            side_files: side_files(path).map(|name| identify(&name)),
            writer,
        }
    }

    /// Returns where the recording is now.
    pub fn path(&self) -> &Path {
        &self.writer.path
    }

    /// Checks that the file still has its name, and follows or rewrites it if not. On success, all
    /// that was written is in the file at [`path`](Self::path).
    pub fn secure(&mut self) -> Result<Option<Displacement>> {
        let path = self.path().to_owned();
        if self.is_at(&path) {
            return Ok(None);
        }
        let in_folder = self
            .folder
            .as_ref()
            .and_then(present_name)
            .zip(path.file_name());
        let followed = in_folder
            .map(|(folder, name)| folder.join(name))
            .filter(|_| !self.has_its_folder());
        if let Some(followed) = followed.as_ref().filter(|followed| self.is_at(followed)) {
            *self = Self::new(Writer::open(followed)?);
            return Ok(Some(Displacement::FolderRenamed));
        }
        let mut failure = Problem::new(format!("{} was moved or deleted", path.display()));
        for place in places(followed.unwrap_or(path.clone())) {
            match self.rewrite(&place) {
                Ok(()) => return Ok(Some(Displacement::Rewritten(path))),
                Err(problem) => {
                    failure = Problem::new(format!(
                        "{} was moved or deleted, and {problem}",
                        path.display()
                    ))
                }
            }
        }
        Err(failure)
    }

    fn is_at(&self, path: &Path) -> bool {
        identify(path) == self.database
            && side_files(path).map(|name| identify(&name)) == self.side_files
    }

    fn has_its_folder(&self) -> bool {
        let held = self
            .folder
            .as_ref()
            .and_then(|folder| folder.metadata().ok())
            .and_then(|folder| id_of(&folder));
        file::plain(self.path()).parent().and_then(identify) == held
    }

    /// Copies the open database to `wanted`, or to a free name beside that, and carries on in the
    /// copy.
    fn rewrite(&mut self, wanted: &Path) -> Result<()> {
        let path = self.free_name(wanted);
        let (draft, mut copy) = Draft::create(&path)?;
        let step =
            Backup::new(&self.writer.connection, &mut copy).and_then(|backup| backup.step(-1));
        if step.map_err(failure(&path))? != StepResult::Done {
            return Err(Problem::new("another program holds it"));
        }
        drop(copy);
        // SQLite would apply the old log to whichever file has the old name.
        for (name, id) in side_files(wanted).iter().zip(self.side_files) {
            if id.is_some() && identify(name) == id {
                let _ = fs::remove_file(name);
            }
        }
        // If only the write-ahead log was deleted, the old file lacks the latest commits. The copy
        // takes its place.
        if identify(&path) == self.database {
            let _ = fs::remove_file(&path);
        }
        draft.publish(&path)?;
        *self = Self::new(Writer::open(&path)?);
        Ok(())
    }

    /// Returns `wanted` if it is free, or else a numbered name beside it. A name is free if it has
    /// no file and no write-ahead log, or only this recording's own.
    fn free_name(&self, wanted: &Path) -> PathBuf {
        let is_free = |path: &PathBuf| {
            let log = identify(&beside(path, SIDE_FILES[0]));
            let is_unused = fs::symlink_metadata(path).is_err()
                || identify(path) == self.database && !path.is_symlink();
            is_unused && (log.is_none() || log == self.side_files[0])
        };
        let numbered = (1..1000).map(|number| {
            let mut name = wanted.file_stem().unwrap_or_default().to_owned();
            name.push(format!("-rescued-{number}.tidelab"));
            wanted.with_file_name(name)
        });
        [wanted.to_owned()]
            .into_iter()
            .chain(numbered)
            .find(is_free)
            .unwrap_or(wanted.to_owned())
    }
}

/// Lists where a recording may be written anew: its own place, and then where the user would look.
fn places(own: PathBuf) -> impl Iterator<Item = PathBuf> {
    let name = own.file_name().unwrap_or_default().to_owned();
    let folders = [
        std::env::current_dir().ok(),
        std::env::home_dir(),
        Some(std::env::temp_dir()),
    ];
    [own].into_iter().chain(
        folders
            .into_iter()
            .flatten()
            .map(move |folder| folder.join(&name)),
    )
}

/// Returns the paths of the write-ahead log and its index. If `path` is a symbolic link, they lie
/// beside its target.
fn side_files(path: &Path) -> [PathBuf; 2] {
    let real = fs::canonicalize(path).unwrap_or(path.into());
    SIDE_FILES.map(|suffix| beside(&real, suffix))
}

/// Returns a file's identity without opening it, since closing it again would drop SQLite's locks.
fn identify(path: &Path) -> Option<FileId> {
    id_of(&fs::metadata(path).ok()?)
}

#[cfg(unix)]
fn id_of(metadata: &fs::Metadata) -> Option<FileId> {
    use std::os::unix::fs::MetadataExt;

    Some((metadata.dev(), metadata.ino()))
}

/// Windows lets nobody move or delete a file that SQLite has open.
#[cfg(not(unix))]
fn id_of(_: &fs::Metadata) -> Option<FileId> {
    None
}

/// The name that an open folder has now. Only Linux is asked; elsewhere the recording is written
/// anew.
#[cfg(target_os = "linux")]
fn present_name(folder: &File) -> Option<PathBuf> {
    let link = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(folder));
    fs::read_link(link).ok().filter(|name| name.is_dir())
}

#[cfg(not(target_os = "linux"))]
fn present_name(_: &File) -> Option<PathBuf> {
    None
}
