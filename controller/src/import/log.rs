//! Reads a log that is in memory.

use chrono_tz::Tz;

use super::reading::{Account, Entry, Hints, Reading};
use super::{Choices, formats};
use crate::recording::{Packet, Summary};
use crate::support::input::stored::Stored;
use crate::support::input::time::DateOrder;
use crate::support::problem::{Problem, Result, Source};

pub struct Options<'a> {
    /// The columns' names, in place of a header.
    pub columns: &'a [String],
    pub zone: Tz,
    pub zone_given: bool,
    pub order: Option<DateOrder>,
}

pub struct Log {
    /// Each packet, with its sender and receiver where the log names them.
    pub rows: Vec<([Option<String>; 2], Packet)>,
    pub notes: Vec<String>,
    pub simulated: bool,
}

fn entries(source: &Source, options: &Options) -> Result<(Vec<Entry>, Account)> {
    let (
        Options {
            columns,
            zone,
            zone_given,
            order,
        },
        log,
        mut entries,
    ) = (options, Stored::from(source), Vec::new());
    let hints = Hints {
        columns,
        zone: *zone,
        zone_given: *zone_given,
        order: *order,
        choices: &Choices::default(),
    };
    let mut take = |entry| {
        entries.push(entry);
        Ok(None)
    };
    let account = formats::read(Reading::new(&log, hints, &mut take))?;
    Ok((entries, account))
}

pub fn read(source: &Source, options: &Options) -> Result<Log> {
    let (entries, account) = entries(source, options)?;
    let rows = entries
        .into_iter()
        .map(|entry| (entry.ends.clone(), entry.packet((0, 0))))
        .collect();
    Ok(Log {
        rows,
        notes: account.notes().collect(),
        simulated: account.simulated,
    })
}

/// The names of a K7 trace's nodes, and its rows.
pub fn trace_rows(source: &Source, notes: &mut Vec<String>) -> Result<(Vec<String>, Vec<Summary>)> {
    let (about, _) = formats::k7::find(source).ok_or_else(|| {
        Problem::new(format!("{} is no K7 trace", source.name)).fix(
            "one has a line of JSON, the header datetime,src,dst,channel,mean_rssi,pdr, and rows",
        )
    })?;
    let (entries, account) = entries(
        source,
        &Options {
            columns: &[],
            zone: Tz::UTC,
            zone_given: true,
            order: None,
        },
    )?;
    notes.extend(account.notes().take(account.reasons().count()));
    let listed = about["nodes"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(|name| name.as_str().map(String::from));
    let mut places = std::collections::HashMap::new();
    let mut names = Vec::new();
    let mut place = |name: String| {
        *places.entry(name).or_insert_with_key(|name: &String| {
            names.push(name.clone());
            names.len() - 1
        })
    };
    listed.for_each(|name| _ = place(name));
    let row = |Entry {
                   ends: [tx, rx],
                   time,
                   rssi,
                   channel,
                   summary,
                   ..
               }| {
        let ((delivery, sent), ends) = (summary?, (place(tx?), place(rx?)));
        Some(Summary {
            time,
            ends,
            frequency_hz: channel.frequency_hz,
            rssi,
            delivery,
            sent,
        })
    };
    let rows = entries.into_iter().filter_map(row).collect();
    Ok((names, rows))
}
