//! Records read straight from an agent's state folder, which is left as it is.

use tidelab_agent::spool::{Cursor, Spool};
use tidelab_agent::store::Folder;
use tidelab_proto::host::agent::Batch;

use crate::problem::{Problem, Result};
use crate::recording::Writer;

/// Adds what the recording lacks of one spool. Returns how many records were read, and how many
/// of them were new.
pub fn absorb(writer: &mut Writer, agent: usize, folder: &Folder) -> Result<(usize, usize)> {
    let (spool, mut cursor) = (Spool::inspect(&folder.path)?, Cursor::at(0));
    let (mut read, mut added) = (0, 0);
    loop {
        let records = spool.read(&mut cursor).map_err(|cause| Problem::reading(&folder.path, &cause))?;
        if records.is_empty() {
            return Ok((read, added));
        }
        read += records.len();
        added += writer.ingest(agent, &Batch { spool: folder.spool, records })?;
    }
}
