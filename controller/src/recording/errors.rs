//! Explains SQLite's errors to the user.

use std::path::Path;

use rusqlite::{Error, ErrorCode};

use crate::support::problem::{Problem, ProblemKind};

/// Parts of the messages by which SQLite says that the file is not laid out as a recording is.
/// These errors have no code of their own.
const SIGNS_OF_DAMAGE: [&str; 7] = [
    "no such table",
    "no such column",
    "no such index",
    "has no column named",
    "values were supplied",
    "malformed",
    "unsupported file format",
];

/// What to tell the user about one class of SQLite's errors.
struct Diagnosis {
    kind: ProblemKind,
    /// The words that follow the file's name.
    what: &'static str,
    fix: &'static str,
}

/// Returns the problem of a file that is not a recording. `what` says what it is instead.
pub fn not_a_recording(path: &Path, what: &str) -> Problem {
    Problem::invalid_input(format!(
        "{} is not a tidelab recording: it is {what}",
        path.display()
    ))
    .fix("name a file that `tidelab run` wrote, or turn a log into one with `tidelab import`")
}

/// Returns a function that turns an error of SQLite into a problem with the recording at `path`.
pub fn failure(path: &Path) -> impl Fn(Error) -> Problem {
    move |error| {
        if error.sqlite_error_code() == Some(ErrorCode::NotADatabase) {
            return not_a_recording(path, "another kind of file").caused_by(error);
        }
        let Diagnosis { kind, what, fix } = diagnose(&error);
        Problem::new(format!("{} {what}: {error}", path.display()))
            .fix(fix)
            .with_kind(kind)
            .caused_by(error)
    }
}

fn diagnose(error: &Error) -> Diagnosis {
    let (kind, what, fix) = match error.sqlite_error_code() {
        _ if means_damage(error) => (
            ProblemKind::Damaged,
            "is damaged or cut short",
            "copy it again from its source, with any -wal file beside it",
        ),
        Some(ErrorCode::DiskFull) => (
            ProblemKind::DiskFull,
            "cannot be written",
            "free some space on its disk",
        ),
        Some(
            ErrorCode::DatabaseBusy
            | ErrorCode::DatabaseLocked
            | ErrorCode::FileLockingProtocolFailed
            | ErrorCode::SchemaChanged,
        ) => (
            ProblemKind::Busy,
            "is held by another program",
            "close that program",
        ),
        Some(ErrorCode::CannotOpen | ErrorCode::ReadOnly | ErrorCode::PermissionDenied) => (
            ProblemKind::PermissionDenied,
            "cannot be opened",
            "check the permissions of the file and of its folder, \
             or copy it elsewhere with any -wal file",
        ),
        Some(ErrorCode::SystemIoFailure) => (
            ProblemKind::Io,
            "met a disk error",
            "check that its disk has room",
        ),
        Some(ErrorCode::NoLargeFileSupport) => (
            ProblemKind::TooLarge,
            "is too large for its file system",
            "move it to another disk, with any -wal file beside it",
        ),
        Some(ErrorCode::OutOfMemory) => (
            ProblemKind::OutOfMemory,
            "needs more memory than is free",
            "close other programs, and try again",
        ),
        Some(ErrorCode::TooBig) => (
            ProblemKind::TooLarge,
            "cannot hold a value of this size",
            "check that the input files are the right ones",
        ),
        Some(ErrorCode::OperationInterrupted | ErrorCode::OperationAborted) => (
            ProblemKind::Interrupted,
            "was being read or written when the work was interrupted",
            "try again",
        ),
        Some(ErrorCode::ConstraintViolation) => (
            ProblemKind::Internal,
            "refused a row that conflicts with what it holds",
            "unless another program has changed the file, this is a bug; please report it",
        ),
        Some(ErrorCode::ApiMisuse | ErrorCode::ParameterOutOfRange) => (
            ProblemKind::Internal,
            "cannot be used, because tidelab called SQLite wrongly",
            "this is a bug; please report it",
        ),
        _ => (
            ProblemKind::Internal,
            "met an unexpected database error",
            "try again, and please report it if it happens again",
        ),
    };
    Diagnosis { kind, what, fix }
}

/// Whether the error shows that the file is corrupt, lacks a table, column or row, or holds a value
/// that tidelab cannot have written.
fn means_damage(error: &Error) -> bool {
    let shows_damage = |message: &str| SIGNS_OF_DAMAGE.iter().any(|sign| message.contains(sign));
    match error {
        Error::SqliteFailure(failure, message) => match failure.code {
            ErrorCode::DatabaseCorrupt | ErrorCode::TypeMismatch => true,
            ErrorCode::Unknown => message.as_deref().is_some_and(shows_damage),
            _ => false,
        },
        Error::SqlInputError { msg, .. } => shows_damage(msg),
        Error::QueryReturnedNoRows
        | Error::InvalidColumnIndex(_)
        | Error::InvalidColumnName(_)
        | Error::InvalidColumnType(..)
        | Error::IntegralValueOutOfRange(..)
        | Error::FromSqlConversionFailure(..)
        | Error::Utf8Error(..) => true,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use std::error::Error as _;

    use rusqlite::{Connection, ffi};

    use super::*;

    fn explained(error: Error) -> Problem {
        failure(Path::new("run.tidelab"))(error)
    }

    fn with_code(code: i32) -> Error {
        Error::SqliteFailure(ffi::Error::new(code), None)
    }

    /// Returns the error of reading a byte with `query`, from a database with one small table.
    fn error_of(query: &str) -> Error {
        let connection = Connection::open_in_memory().unwrap();
        connection
            .execute_batch("CREATE TABLE t (x UNIQUE); INSERT INTO t VALUES (1)")
            .unwrap();
        connection
            .query_row(query, [], |row| row.get::<_, u8>(0))
            .unwrap_err()
    }

    #[test]
    fn what_is_missing_or_of_the_wrong_type_is_damage() {
        for query in [
            "SELECT x FROM gone",
            "SELECT gone FROM t",
            "SELECT x FROM t INDEXED BY gone",
            "INSERT INTO t (gone) VALUES (2)",
            "INSERT INTO t VALUES (2, 3)",
            "SELECT x FROM t WHERE x = 2",
            "SELECT 'text'",
            "SELECT 256",
        ] {
            let problem = explained(error_of(query));
            assert_eq!(problem.kind(), ProblemKind::Damaged, "{query}: {problem}");
            let message = problem.to_string();
            assert!(message.starts_with("run.tidelab is damaged or cut short: "));
        }
        let corrupt = explained(with_code(ffi::SQLITE_CORRUPT));
        assert_eq!(corrupt.kind(), ProblemKind::Damaged);
    }

    #[test]
    fn other_errors_have_their_own_kinds_and_are_not_called_damage() {
        for (error, kind) in [
            (with_code(ffi::SQLITE_NOTADB), ProblemKind::InvalidInput),
            (with_code(ffi::SQLITE_FULL), ProblemKind::DiskFull),
            (with_code(ffi::SQLITE_BUSY), ProblemKind::Busy),
            (with_code(ffi::SQLITE_PERM), ProblemKind::PermissionDenied),
            (with_code(ffi::SQLITE_IOERR), ProblemKind::Io),
            (with_code(ffi::SQLITE_NOMEM), ProblemKind::OutOfMemory),
            (with_code(ffi::SQLITE_TOOBIG), ProblemKind::TooLarge),
            (with_code(ffi::SQLITE_INTERRUPT), ProblemKind::Interrupted),
            (with_code(ffi::SQLITE_MISUSE), ProblemKind::Internal),
            (error_of("INSERT INTO t VALUES (1)"), ProblemKind::Internal),
            (error_of("SELECT FROM"), ProblemKind::Internal),
            (error_of("SELECT ?"), ProblemKind::Internal),
        ] {
            let problem = explained(error);
            assert_eq!(problem.kind(), kind, "{problem}");
            assert!(!problem.to_string().contains("damaged"), "{problem}");
        }
    }

    #[test]
    fn the_source_is_the_error_of_sqlite() {
        let problem = explained(with_code(ffi::SQLITE_FULL));
        let source = problem.source().unwrap().downcast_ref::<Error>().unwrap();
        assert_eq!(source.sqlite_error_code(), Some(ErrorCode::DiskFull));
    }
}
