//! The formats of logs. Each is recognised by how a file begins.

mod capture;
mod json;
mod k7;
mod lorawan;
mod meshtastic;
mod serial;
mod table;

use super::log_report::LogReport;
use super::pass::LogPass;
use crate::site::formats::remarks::nothing_read;
use crate::support::input::text::BLOCK;
use crate::support::input::{code_page, decode, whole_lines};
use crate::support::problem::{Result, Source};

/// A format of text logs.
pub struct Format {
    name: &'static str,
    /// Tells from a file's first block whether it has this format.
    recognises: fn(&Source, &LogPass) -> bool,
    read: fn(&Source, &mut LogPass) -> Result<()>,
}

/// The text formats, from the most specific to the most general.
const ALL: [Format; 5] = [
    k7::FORMAT,
    meshtastic::FORMAT,
    json::FORMAT,
    table::FORMAT,
    serial::FORMAT,
];

/// Recognises a log's format, and reads the log to its end.
pub fn read(mut pass: LogPass) -> Result<LogReport> {
    let pass = &mut pass;
    let log = pass.log;
    let hints = pass.hints;
    let head = log.head(BLOCK)?;
    if capture::recognises(&head) {
        capture::read(&head, pass)?;
    } else {
        let lines = whole_lines(&head);
        if let Some(page) = code_page(lines) {
            pass.assume(format!(
                "is not UTF-8, and is read as {page}; if its names come out wrong, save it as UTF-8"
            ));
        }
        let head = decode(&log.name, lines)?;
        let format = match (hints.columns, &hints.choices.pattern) {
            ([_, ..], _) => &table::FORMAT,
            (_, Some(_)) => &serial::FORMAT,
            // The table's reader says best what is missing.
            _ => ALL
                .iter()
                .find(|format| (format.recognises)(&head, pass))
                .unwrap_or(&table::FORMAT),
        };
        pass.report.format = format.name;
        (format.read)(&head, pass)?;
    }
    if log.is_cut_short() {
        pass.assume("is a gzip file whose end is missing, and is read as far as it goes");
    }
    if pass.report.read + pass.report.declined == 0 && !pass.wants_names {
        let unit = if pass.report.unit == "frame" {
            "frame"
        } else {
            "row"
        };
        let problem = nothing_read(&log.name, unit, pass.report.notes().next());
        return Err(problem.fix(if hints.columns.is_empty() {
            "check that it is the receiver's log"
        } else {
            "name each of its columns, with - for those to skip"
        }));
    }
    Ok(std::mem::take(&mut pass.report))
}
