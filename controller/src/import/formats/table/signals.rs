//! Chooses the columns of a table that hold the RSSI and the SNR.

use super::names;
use crate::import::pass::LogPass;
use crate::site::formats::cells::value;
use crate::support::input::table::{Row, key};
use crate::support::problem::{Problem, Result, suggest};

/// The units that may follow an RSSI or an SNR.
pub const DECIBELS: [&str; 2] = ["dbm", "db"];

/// Returns the columns of the RSSI and of its SNR. `header` has the [`key`] of each of the `names`.
pub fn signals(
    header: &[String],
    names: &[String],
    sample: &[Row],
    pass: &LogPass,
) -> Result<[Option<usize>; 2]> {
    let file = &pass.log.name;
    let levels = match pass.hints.choices.rssi.as_deref() {
        Some(chosen) => {
            let levels = chosen_columns(header, chosen);
            if levels.is_empty() {
                let problem = Problem::new(format!("{file} has no column {chosen:?}"));
                return Err(problem.fix(suggest(chosen, names.iter().map(String::as_str))));
            }
            levels
        }
        None => likely_rssi_columns(header, sample),
    };
    let mut snrs = names::snrs(header);
    if let ([rssi], [_, _, ..]) = (&levels[..], &snrs[..]) {
        let own = header[*rssi].replace("rssi", "").replace("dbm", "");
        snrs.retain(|snr| header[*snr].replace("snr", "").replace("db", "") == own);
    }
    let listed = |columns: &[usize]| {
        let describe = |at: &usize| format!("{:?} (column {})", names[*at], at + 1);
        columns.iter().map(describe).collect::<Vec<_>>().join(", ")
    };
    match (&levels[..], &snrs[..]) {
        ([first, _, ..], _) => Err(Problem::new(format!(
            "{file} has {} columns that may be the RSSI: {}",
            levels.len(),
            listed(&levels)
        ))
        .fix(format!(
            "choose one by its name or number, as in --rssi {}, or name all columns with --columns",
            first + 1
        ))),
        ([], [_, _, ..]) => Err(Problem::new(format!(
            "{file} has no RSSI, and several SNRs: {}",
            listed(&snrs)
        ))
        .fix("name all columns in order with --columns, with - for those to skip")),
        _ => Ok([levels.first().copied(), snrs.first().copied()]),
    }
}

/// Returns the columns that match `--rssi`, which is a number from 1 or a name.
fn chosen_columns(header: &[String], chosen: &str) -> Vec<usize> {
    match chosen.parse::<usize>() {
        Ok(number) if (1..=header.len()).contains(&number) => vec![number - 1],
        _ => (0..header.len())
            .filter(|at| header[*at] == key(chosen))
            .collect(),
    }
}

fn likely_rssi_columns(header: &[String], sample: &[Row]) -> Vec<usize> {
    let has_negative_value = |column: usize| {
        let mut values = sample
            .iter()
            .filter_map(|row| value(row.cell(Some(column)), &DECIBELS).ok()?);
        values.any(|level| level < 0.0)
    };
    let mut levels = names::levels(header);
    match names::usual_rssi(header) {
        // `rssi` beside `rssi_2` is as ambiguous as two columns of one name.
        Some(usual) => levels.retain(|at| {
            header[*at].trim_end_matches(char::is_numeric) == header[usual] || *at == usual
        }),
        // A power in dBm that is never negative is the sender's.
        None => levels.retain(|at| header[*at].contains("rssi") || has_negative_value(*at)),
    }
    levels
}

/// Describes a file in which no RSSI or SNR was found.
pub fn no_signal(file: &str) -> Problem {
    let problem = Problem::new(format!(
        "{file} has no column named rssi or snr, and is no other log that tidelab knows"
    ));
    problem.fix(
        "head its columns, or name them all in order, with - for those to skip, \
         as in --columns time,rssi,-,snr",
    )
}
