//! Moves or copies a spool while it is in use.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::Path;

use super::{Cursor, Spool, segment};
use crate::store::sync_folder;

impl Spool {
    /// The folder that the spool is written to.
    pub(crate) fn folder(&self) -> &Path {
        &self.folder
    }

    /// Carries on in `folder`, which is the spool's own under a new name, or an empty one in its
    /// place.
    ///
    /// The last file is still open, so its records are brought along even if it was deleted.
    pub(crate) fn move_to(&mut self, folder: &Path) -> io::Result<()> {
        fs::create_dir_all(folder)?;
        self.folder = folder.into();
        if let Some(((old, length), &first)) = self.tail.as_ref().zip(self.segments.last())
            && !self.path(first).exists()
        {
            let length = *length;
            let mut old = old.try_clone()?;
            let mut new = File::options()
                .read(true)
                .write(true)
                .create_new(true)
                .open(self.path(first))?;
            let copied = old
                .rewind()
                .and_then(|()| io::copy(&mut old.take(length), &mut new));
            copied
                .and_then(|_| new.sync_data())
                .inspect_err(|_| drop(fs::remove_file(self.path(first))))?;
            self.tail = Some((new, length));
        }
        let present = self
            .segments
            .iter()
            .copied()
            .filter(|first| self.path(*first).exists());
        self.segments = present.collect();
        sync_folder(folder)
    }

    /// Writes all records to a spool in another folder, with those that wait in memory.
    ///
    /// A disk that has failed may give none of its files. The copy then has what was in memory.
    pub(crate) fn copy_to(&self, folder: &Path) -> io::Result<()> {
        let mut copy = Self {
            folder: folder.into(),
            ..Self::default()
        };
        let mut cursor = Cursor::at(0);
        loop {
            let records = self.read(&mut cursor).unwrap_or_else(|_| {
                cursor = Cursor::at(u64::MAX);
                self.waiting.iter().cloned().collect()
            });
            let Some(first) = records.first() else {
                return Ok(());
            };
            let mut bytes = segment::header();
            for record in &records {
                segment::emit(record, &mut bytes);
            }
            copy.start_segment(first.number)?;
            let Some((file, _)) = &mut copy.tail else {
                return Ok(());
            };
            file.write_all(&bytes)?;
            file.sync_data()?;
            if cursor.next == u64::MAX {
                return Ok(());
            }
        }
    }
}
