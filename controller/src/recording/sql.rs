//! Helpers for running queries and reading their columns.

use rusqlite::{Connection, Params, Row};
use tidelab_models::time::UtcTime;

/// The result of a database operation, before its error is explained to the user.
pub type SqlResult<T = ()> = rusqlite::Result<T>;

/// Runs a query, and collects what `read` makes of each row.
pub fn all<T>(
    connection: &Connection,
    query: &str,
    parameters: impl Params,
    read: impl FnMut(&Row) -> SqlResult<T>,
) -> SqlResult<Vec<T>> {
    connection
        .prepare_cached(query)?
        .query_map(parameters, read)?
        .collect()
}

/// Reads a column that holds microseconds since 1970, or null.
pub fn time(row: &Row, column: usize) -> SqlResult<Option<UtcTime>> {
    Ok(row.get::<_, Option<i64>>(column)?.map(UtcTime))
}

/// Reads a column that refers to a row of a table with `count` rows, or is null.
pub fn index(row: &Row, column: usize, count: usize) -> SqlResult<Option<usize>> {
    match row.get::<_, Option<u32>>(column)? {
        Some(index) if index as usize >= count => Err(rusqlite::Error::IntegralValueOutOfRange(
            column,
            index.into(),
        )),
        index => Ok(index.map(|index| index as usize)),
    }
}
