//! Recognises the files that a recording was made from.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rusqlite::Row;

use super::View;
use crate::recording::errors::failure;
use crate::recording::sql::all;
use crate::support::problem::Result;

/// A file that begins with this many of an input's bytes, or with all of them, is that input under
/// any name.
const SAME_START: usize = 65_536;
/// A file with the input's own name need only begin with this many of its bytes, since it may have
/// been edited.
const SAME_HEADING: usize = 32;

impl View<'_> {
    /// Whether a file is a plan, a tide, a log or a track that went into this recording.
    pub(crate) fn was_made_from(&self, path: &Path) -> Result<bool> {
        let mut start = Vec::new();
        if path.is_file() {
            // A file that cannot be read is refused when it is opened for writing.
            let _ = File::open(path)
                .and_then(|file| file.take(SAME_START as u64).read_to_end(&mut start));
        }
        if start.is_empty() {
            return Ok(false);
        }
        let has_name = |name: &str| Path::new(name).file_name() == path.file_name();
        // A long log has many rows, and the first holds its start.
        let query = "SELECT name, substr(CAST(content AS BLOB), 1, ?) FROM inputs \
                     WHERE rowid IN (SELECT min(rowid) FROM inputs GROUP BY role, name)";
        let input = |row: &Row| {
            Ok((
                row.get::<_, String>(0)?,
                row.get::<_, Option<Vec<u8>>>(1)?.unwrap_or_default(),
            ))
        };
        let inputs = all(&self.transaction, query, [SAME_START as u32], input)
            .map_err(failure(self.path))?;
        let is_input = |(name, content): &(String, Vec<u8>)| {
            let length = if has_name(name) {
                SAME_HEADING.min(content.len())
            } else {
                content.len()
            };
            length > 0 && start.starts_with(&content[..length])
        };
        // Only the name of a track's file is stored. A file of that name with the word `simulated`
        // is no track, but a table that was exported earlier.
        let query = "SELECT DISTINCT file FROM positions WHERE file NOTNULL";
        let tracks: Vec<String> =
            all(&self.transaction, query, [], |row| row.get(0)).map_err(failure(self.path))?;
        let is_track = tracks.iter().any(|name| has_name(name))
            && !String::from_utf8_lossy(&start).contains("simulated");
        Ok(is_track || inputs.iter().any(is_input))
    }
}
