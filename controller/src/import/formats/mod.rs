//! The formats of logs. Each is recognised by how a file begins.

mod capture;
mod json;
pub mod k7;
mod lorawan;
mod meshtastic;
mod serial;
mod table;

use super::reading::{Account, Reading};
use crate::support::input::text::BLOCK;
use crate::support::input::{code_page, decode, whole_lines};
use crate::support::problem::{Problem, Result, Source};

pub struct Format {
    name: &'static str,
    /// By the file's first block.
    recognises: fn(&Source, &Reading) -> bool,
    read: fn(&Source, &mut Reading) -> Result<()>,
}

/// Those that are text, from the most particular to the least.
const ALL: [Format; 5] = [
    k7::FORMAT,
    meshtastic::FORMAT,
    json::FORMAT,
    table::FORMAT,
    serial::FORMAT,
];

pub fn read(mut reading: Reading) -> Result<Account> {
    let reading = &mut reading;
    let (log, hints) = (reading.log, reading.hints);
    let head = log.head(BLOCK)?;
    if capture::recognises(&head) {
        capture::read(&head, reading)?;
    } else {
        let lines = whole_lines(&head);
        if let Some(page) = code_page(lines) {
            reading.assume(format!(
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
                .find(|format| (format.recognises)(&head, reading))
                .unwrap_or(&table::FORMAT),
        };
        reading.account.format = format.name;
        (format.read)(&head, reading)?;
    }
    if log.is_cut_short() {
        reading.assume("is a gzip file whose end is missing, and is read as far as it goes");
    }
    if reading.account.read + reading.account.declined == 0 && !reading.wants_names {
        let why = reading
            .account
            .notes()
            .next()
            .map_or_else(String::new, |note| format!(" ({note})"));
        let what = if reading.account.unit == "frame" {
            "frame"
        } else {
            "row"
        };
        let problem = Problem::new(format!("{} has no {what} with an RSSI{why}", log.name));
        return Err(problem.fix(if hints.columns.is_empty() {
            "check that it is the receiver's log"
        } else {
            "name each of its columns, with - for those to skip"
        }));
    }
    Ok(std::mem::take(&mut reading.account))
}
