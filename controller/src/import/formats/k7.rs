//! A K7 connectivity trace. Each row sums up many packets, so it gives one mean reading and a
//! delivery ratio.

use serde_json::Value;

use super::Format;
use super::table::rows;
use super::table::values::{value, whole};
use crate::import::clock::Clock;
use crate::import::reading::{Entry, Reading};
use crate::recording::{Channel, Technology};
use crate::support::input::table::{Table, column, is_missing};
use crate::support::problem::{Result, Source};

pub const FORMAT: Format = Format {
    name: "a K7 trace",
    recognises: |head, _| find(head).is_some(),
    read,
};

/// Its line of JSON, and its table.
pub fn find(head: &Source) -> Option<(Value, Table<'_>)> {
    let about = serde_json::from_str(head.text.trim_start().lines().next()?)
        .ok()
        .filter(Value::is_object)?;
    Some((
        about,
        Table::find(head, |header| {
            ["src", "dst", "pdr"]
                .iter()
                .all(|name| column(header, &[name]).is_some())
        })?,
    ))
}

fn read(head: &Source, reading: &mut Reading) -> Result<()> {
    let (log, Some((about, table))) = (reading.log, find(head)) else {
        return Ok(());
    };
    let [time, tx, rx, channel, rssi, delivery, sent] = [
        "datetime", "src", "dst", "channel", "meanrssi", "pdr", "txcount",
    ]
    .map(|name| table.column(&[name]));
    // These three keys are tidelab's own.
    let (names, frequencies) = (&about["nodes"], &about["frequencies_hz"]);
    reading.account.simulated = about["simulated"] == true;
    let mut clock = Clock::new(
        reading,
        about["timezone"]
            .as_str()
            .and_then(crate::support::input::time::offset),
    );
    let all = || -> Result<Box<dyn Iterator<Item = String>>> {
        Ok(Box::new(
            rows(log, &table)?
                .map_while(Result::ok)
                .map(move |row| row.cell(time).into()),
        ))
    };
    let name = |cell: &str| match whole(cell) {
        Some(id) => Some(
            names[id as usize]
                .as_str()
                .map_or(id.to_string(), String::from),
        ),
        None => (!is_missing(cell)).then(|| cell.into()),
    };
    for row in rows(log, &table)? {
        let row = row?;
        reading.place = row.line;
        let (ends, number) = (
            [tx, rx].map(|end| name(row.cell(end))),
            whole(row.cell(channel)),
        );
        let standard = number
            .and_then(|number| Channel::ieee802154_hz(number.try_into().ok()?))
            .filter(|_| frequencies.is_null());
        let frequency_hz =
            standard.or(number.and_then(|number| frequencies[number.to_string()].as_i64()));
        match (value(row.cell(delivery), &[]), value(row.cell(rssi), &[])) {
            _ if ends.contains(&None) => reading.skip("it names no sender or no receiver"),
            _ if frequency_hz.is_none() && !is_missing(row.cell(channel)) => {
                reading.skip("its channel is none of 802.15.4")
            }
            (Ok(Some(delivery @ 0.0..=1.0)), Ok(rssi)) => {
                let entry = Entry {
                    ends,
                    time: clock.read(row.cell(time), &all, reading)?,
                    rssi: rssi.filter(|_| delivery > 0.0),
                    size: about["tx_length"]
                        .as_u64()
                        .and_then(|size| size.try_into().ok()),
                    channel: Channel {
                        frequency_hz,
                        technology: standard.map(|_| Technology::Ieee802154),
                        ..Channel::default()
                    },
                    summary: Some((delivery, whole(row.cell(sent)).map(|sent| sent as u32))),
                    ..Entry::default()
                };
                reading.take(entry)?;
            }
            (_, Ok(_)) => reading.skip("its pdr is not from 0 to 1"),
            (_, Err(())) => reading.skip("the RSSI is no number"),
        }
    }
    reading.assume(
        "has means of many packets: each mean RSSI is one reading, and a link's delivery is the mean of its rows'",
    );
    Ok(())
}
