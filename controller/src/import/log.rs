//! Reads a log that is in memory.

use chrono_tz::Tz;

use super::entry::Entry;
use super::pass::{Hints, LogPass};
use super::{Choices, formats};
use crate::recording::{Packet, Summary};
use crate::site::formats::k7::{TraceRow, WholeTrace};
use crate::support::input::stored::InputFile;
use crate::support::input::time::DateOrder;
use crate::support::problem::{Result, Source};

/// What the user says of a log.
pub struct Options<'a> {
    /// The columns' names, in place of a header.
    pub columns: &'a [String],
    /// The zone of the times that name none.
    pub zone: Tz,
    /// Whether the user chose the zone. If not, a note says that it was assumed.
    pub zone_given: bool,
    pub order: Option<DateOrder>,
}

/// The packets of a log, with notes on what was assumed or left out.
pub struct Log {
    /// Each packet, with its sender and receiver where the log names them.
    pub rows: Vec<([Option<String>; 2], Packet)>,
    pub notes: Vec<String>,
    pub simulated: bool,
}

/// Reads a log in any format that an import takes.
pub fn read(source: &Source, options: &Options) -> Result<Log> {
    let log = InputFile::from(source);
    let hints = Hints {
        columns: options.columns,
        zone: options.zone,
        zone_given: options.zone_given,
        order: options.order,
        choices: &Choices::default(),
    };
    let mut rows = Vec::new();
    let mut take = |entry: Entry| {
        let packet = entry.packet((0, 0));
        rows.push((entry.ends, packet));
        Ok(None)
    };
    let report = formats::read(LogPass::new(&log, hints, &mut take))?;
    Ok(Log {
        rows,
        notes: report.notes().collect(),
        simulated: report.simulated,
    })
}

/// Reads a K7 trace. Returns the names of its nodes, and its rows.
pub fn trace_rows(source: &Source, notes: &mut Vec<String>) -> Result<(Vec<String>, Vec<Summary>)> {
    let trace = WholeTrace::read(source, notes)?;
    let summary = |row: TraceRow| Summary {
        time: row.time,
        ends: row.ends,
        frequency_hz: row.frequency_hz,
        rssi: row.rssi,
        delivery: row.delivery,
        sent: row.sent,
    };
    Ok((trace.names, trace.rows.into_iter().map(summary).collect()))
}
