//! Creates, opens and upgrades the recording's file.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::config::DbConfig;
use rusqlite::{Connection, ErrorCode, OpenFlags, TransactionBehavior};
use tempfile::TempPath;

use super::blocks::{packets, records};
use super::errors::{failure, not_a_recording};
use crate::support::problem::{Problem, ProblemKind, Result};

/// The format version that this program writes.
const VERSION: i32 = 4;
/// The first format version that stores packets and records in blocks.
const BLOCKS_SINCE: i32 = 3;
const ADDED_IN_2: &str = include_str!("schema-2.sql");
const ADDED_IN_4: &str = include_str!("schema-4.sql");
/// The letters "TIDE", which mark an SQLite file as a recording.
const APPLICATION_ID: i32 = 0x5449_4445;
/// The size of the cache of prepared statements. It is more than a reader or a writer uses.
pub const CACHED_STATEMENTS: usize = 64;
/// How long to wait for another program that holds the file.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns `path` with `suffix` appended to its name.
pub(super) fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// Returns a form of `path` that SQLite takes literally. It gives names such as `:memory:` and
/// `file:x` a special meaning.
pub fn plain(path: &Path) -> PathBuf {
    Path::new(".").join(path)
}

/// Fails if there is a file at `path`, or a write-ahead log for one.
pub fn refuse_existing(path: &Path) -> Result<()> {
    // A write-ahead log without its database may be the only copy of somebody's last records.
    match [path.into(), beside(path, "-wal")]
        .into_iter()
        .find(|path| fs::symlink_metadata(path).is_ok())
    {
        Some(path) => Err(Problem::writing(
            &path,
            &io::ErrorKind::AlreadyExists.into(),
        )),
        None => Ok(()),
    }
}

/// A new recording under a temporary name, which is deleted unless it is
/// [published](Self::publish). So a program that is killed leaves a whole recording or none.
pub struct Draft(TempPath);

impl Draft {
    /// Creates an empty draft for a recording at `path`. It replaces any draft left by a killed
    /// run.
    pub fn create(path: &Path) -> Result<(Self, Connection)> {
        let name = std::path::absolute(beside(path, ".part-new"))
            .map_err(|cause| Problem::writing(path, &cause))?;
        let _ = fs::remove_file(&name);
        File::create_new(&name).map_err(|cause| Problem::writing(path, &cause))?;
        let draft =
            Self(TempPath::try_from_path(name).map_err(|cause| Problem::writing(path, &cause))?);
        let connection = Connection::open(&draft.0).map_err(failure(path))?;
        connection
            .execute_batch("PRAGMA journal_mode = OFF; PRAGMA synchronous = FULL")
            .map_err(failure(path))?;
        Ok((draft, connection))
    }

    /// Renames the draft to `path`, unless a file has that name. Its connection must be closed.
    pub fn publish(self, path: &Path) -> Result<()> {
        self.0
            .persist_noclobber(path)
            .map_err(|failure| Problem::writing(path, &failure.error))?;
        // The folder is synced so that the name survives a power cut. Some systems cannot do that.
        let _ =
            File::open(plain(path).parent().unwrap_or(path)).and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// Deletes a file that an older tidelab had only begun when it was killed. It has no table, and so
/// no record.
pub fn remove_if_blank(path: &Path) {
    let tables = Connection::open_with_flags(plain(path), OpenFlags::SQLITE_OPEN_READ_WRITE)
        .and_then(|connection| {
            connection.query_row("SELECT count(*) FROM sqlite_schema", [], |row| row.get(0))
        });
    if tables == Ok(0) {
        for suffix in ["", "-wal", "-shm", "-journal"] {
            let _ = fs::remove_file(beside(path, suffix));
        }
    }
}

/// Opens a temporary database. It stays in memory up to 128 MB, and then spills into a file with no
/// name.
pub fn scratch() -> rusqlite::Result<Connection> {
    let connection = Connection::open("")?;
    connection.execute_batch(
        "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -131072",
    )?;
    Ok(connection)
}

/// Creates the tables of the present format version in an empty database.
pub fn create_tables(connection: &Connection) -> rusqlite::Result<()> {
    connection.pragma_update(None, "application_id", APPLICATION_ID)?;
    connection.execute_batch(include_str!("schema.sql"))?;
    upgrade(connection, 1)
}

fn version(connection: &Connection) -> rusqlite::Result<i32> {
    connection
        .prepare_cached("PRAGMA user_version")?
        .query_row([], |row| row.get(0))
}

/// Whether the packets are stored in blocks. A writer may upgrade a file while it is open for
/// reading, so the answer can change.
pub fn has_blocks(connection: &Connection) -> rusqlite::Result<bool> {
    Ok(version(connection)? >= BLOCKS_SINCE)
}

/// Upgrades the tables from version `from` to the present one. Call it within a transaction.
fn upgrade(connection: &Connection, from: i32) -> rusqlite::Result<()> {
    if from < 2 {
        connection.execute_batch(ADDED_IN_2)?;
    }
    if from < BLOCKS_SINCE {
        connection.execute_batch(include_str!("schema-3.sql"))?;
        packets::pack(connection, "packets")?;
        records::pack(connection)?;
        connection.execute_batch(include_str!("views-3.sql"))?;
    }
    if from < 4 {
        connection.execute_batch(ADDED_IN_4)?;
    }
    connection.pragma_update(None, "user_version", VERSION)
}

fn migrate(connection: &mut Connection) -> rusqlite::Result<()> {
    if version(connection)? == VERSION {
        return Ok(());
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    upgrade(&transaction, version(&transaction)?)?;
    transaction.commit()
}

/// Opens an existing recording for writing, and upgrades it if it is of an older version.
pub fn open_to_write(path: &Path) -> Result<Connection> {
    drop(open_to_read(path)?);
    let connection = Connection::open_with_flags(plain(path), OpenFlags::SQLITE_OPEN_READ_WRITE);
    let mut connection = connection.map_err(failure(path))?;
    prepare_to_write(&connection)
        .and_then(|()| migrate(&mut connection))
        .map_err(failure(path))?;
    Ok(connection)
}

/// Makes each commit reach the disk before it returns, since an agent may then delete its copy.
fn prepare_to_write(connection: &Connection) -> rusqlite::Result<()> {
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON",
    )
}

/// Opens a recording of this or an older version, without changing it.
pub fn open_to_read(path: &Path) -> Result<Connection> {
    let metadata = fs::metadata(path).map_err(|cause| Problem::reading(path, &cause))?;
    if !metadata.is_file() {
        return Err(not_a_recording(
            path,
            if metadata.is_dir() {
                "a folder"
            } else {
                "not a plain file"
            },
        ));
    }
    let opened = open_with_header(&plain(path), Access::Shared).or_else(|error| {
        match error.sqlite_error_code() {
            Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly) => open_on_read_only_disk(path),
            _ => Err(error),
        }
    });
    match opened.map_err(failure(path))? {
        (connection, (APPLICATION_ID, VERSION)) => Ok(connection),
        // An older file is left as it is. Empty tables in memory stand in for those that it lacks.
        (connection, (APPLICATION_ID, version @ 1..VERSION)) => {
            let lacking = [if version < 2 { ADDED_IN_2 } else { "" }, ADDED_IN_4].concat();
            let tables = lacking.replace("CREATE TABLE", "CREATE TEMP TABLE");
            connection
                .execute_batch(&format!("PRAGMA temp_store = MEMORY; {tables}"))
                .map_err(failure(path))?;
            Ok(connection)
        }
        (_, (APPLICATION_ID, version)) => Err(Problem::new(format!(
            "{} has recording format version {version}, and this tidelab knows up to {VERSION}",
            path.display()
        ))
        .fix("a newer tidelab wrote it; update tidelab to open it")
        .with_kind(ProblemKind::NewerFormat)),
        _ => Err(not_a_recording(
            path,
            if metadata.len() == 0 {
                "empty"
            } else {
                "another program's database"
            },
        )),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Access {
    /// The file is opened in the usual way, and other programs may use it too.
    Shared,
    /// The name is a URI, and the index of the write-ahead log is kept in memory.
    Private,
}

/// Opens a read-only connection, and returns it with the file's application id and version.
fn open_with_header(name: &Path, access: Access) -> rusqlite::Result<(Connection, (i32, i32))> {
    let flags = if access == Access::Private {
        OpenFlags::SQLITE_OPEN_URI
    } else {
        OpenFlags::empty()
    };
    let connection = Connection::open_with_flags(name, OpenFlags::SQLITE_OPEN_READ_ONLY | flags)?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    if access == Access::Private {
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true)?;
        connection.execute_batch("PRAGMA locking_mode = EXCLUSIVE")?;
    }
    let query = "SELECT * FROM pragma_application_id, pragma_user_version";
    let header = connection.query_row(query, [], |row| row.try_into())?;
    Ok((connection, header))
}

/// Opens a file where SQLite cannot create the `-shm` file, the index of the write-ahead log.
fn open_on_read_only_disk(path: &Path) -> rusqlite::Result<(Connection, (i32, i32))> {
    let has_log = fs::metadata(beside(path, "-wal")).is_ok_and(|log| log.len() > 0);
    let without_locks = if cfg!(windows) {
        "vfs=win32-none"
    } else {
        "vfs=unix-none"
    };
    let option = if has_log {
        without_locks
    } else {
        "immutable=1"
    };
    let escaped: String = path
        .as_os_str()
        .as_encoded_bytes()
        .iter()
        .map(|byte| format!("%{byte:02x}"))
        .collect();
    open_with_header(
        Path::new(&format!("file:{escaped}?{option}")),
        Access::Private,
    )
}

/// Folds the write-ahead log into the file, so that the one file is the whole recording. This does
/// nothing while another program has it open, and the recording is sound either way.
pub fn seal(path: &Path) {
    if let Ok(connection) =
        Connection::open_with_flags(plain(path), OpenFlags::SQLITE_OPEN_READ_WRITE)
    {
        let _ = connection.busy_timeout(Duration::from_millis(200));
        let _ = connection
            .execute_batch("PRAGMA wal_checkpoint(TRUNCATE); PRAGMA journal_mode = DELETE");
    }
}
