//! Meshtastic's range test, as its firmware and its Android app write it. It is a table with some
//! faults.

use std::collections::HashMap;

use chrono::TimeDelta;

use super::Format;
use super::table::layout::Layout;
use super::table::values::{truth, whole};
use super::table::{SAMPLE, rows};
use crate::import::reading::{Entry, Reading};
use crate::recording::{Channel, Technology};
use crate::support::input::table::{Row, Table, key, number};
use crate::support::problem::{Result, Source};

pub const FORMAT: Format = Format {
    name: "a Meshtastic range test",
    recognises: |head, _| find(head).is_some(),
    read,
};

fn find(head: &Source) -> Option<Table<'_>> {
    Table::find(head, |header| {
        ["from", "sendername", "rxsnr"]
            .iter()
            .all(|name| header.iter().any(|own| own == name))
    })
}

/// Each node's label: its name, unless it has none or another has the same.
#[derive(Default)]
struct Senders(HashMap<String, String>);

impl Senders {
    fn label(&mut self, from: &str, name: &str) -> Option<String> {
        // The firmware prints a node's number with a sign.
        let id = from
            .parse::<i64>()
            .map_or(from.into(), |number| format!("!{:08x}", number as u32));
        if !self.0.contains_key(&id) {
            let is_taken = self.0.values().any(|label| label == name);
            let label = if name.is_empty() {
                id.clone()
            } else if is_taken {
                format!("{name} {id}")
            } else {
                name.into()
            };
            self.0.insert(id.clone(), label);
        }
        self.0.get(&id).cloned().filter(|label| !label.is_empty())
    }
}

/// From version 2.7.13 the firmware writes a row's RSSI after its line end, so that it opens the
/// next line.
fn misplaced_rssi(row: &mut Row) -> Option<f64> {
    let rssi = number(row.cell(Some(0)))
        .filter(|_| row.cell(Some(1)).is_empty() || row.cell(Some(1)).contains(':'))?;
    row.cells.remove(0);
    Some(rssi)
}

/// The firmware quotes no name, and no quote within a payload. Only numbers lie between the two.
fn mend(row: &mut Row, name: usize, payload: usize) {
    let is_figure = |cell: &String| cell.is_empty() || number(cell).is_some() || cell == "nan";
    let fits = |extra: &usize| {
        let between = row
            .cells
            .get(name + 1 + extra..payload + extra)
            .is_some_and(|cells| cells.iter().all(is_figure));
        between
            && row
                .cells
                .get(payload + extra)
                .is_some_and(|cell| !is_figure(cell))
    };
    if let Some(extra) = (0..8).find(fits).filter(|extra| *extra > 0) {
        let whole = row
            .cells
            .drain(name..=name + extra)
            .collect::<Vec<_>>()
            .join(", ");
        row.cells.insert(name, whole);
    }
}

fn read(head: &Source, reading: &mut Reading) -> Result<()> {
    let (log, Some(table)) = (reading.log, find(head)) else {
        return Ok(());
    };
    let [from, name, payload, limit, start, mqtt] = [
        "from",
        "sendername",
        "payload",
        "hoplimit",
        "hopstart",
        "viamqtt",
    ]
    .map(|name| table.column(&[name]));
    let is_firmware = table.header[0] == "time" && table.column(&["seq"]).is_none();
    let mended = |mut row: Row| {
        let rssi = is_firmware.then(|| misplaced_rssi(&mut row)).flatten();
        name.zip(payload)
            .filter(|(name, payload)| is_firmware && name < payload)
            .into_iter()
            .for_each(|(name, payload)| mend(&mut row, name, payload));
        (row, rssi)
    };
    let all = || -> Result<Box<dyn Iterator<Item = Row>>> {
        Ok(Box::new(
            rows(log, &table)?
                .map_while(Result::ok)
                .map(|row| mended(row).0),
        ))
    };
    let names = table.names.iter().map(|name| {
        if key(name) == "distance" {
            "distance (m)".into()
        } else {
            name.clone()
        }
    });
    // The firmware's clock keeps UTC, and a phone's local time.
    let sample: Vec<Row> = all()?.take(SAMPLE).collect();
    let mut layout = Layout::new(
        names.collect(),
        &sample,
        is_firmware.then(TimeDelta::zero),
        reading,
    )?;
    let (mut senders, mut waiting) = (Senders::default(), None::<(usize, Entry)>);
    for row in rows(log, &table)? {
        let (mut row, rssi) = mended(row?);
        hand_in(waiting.take(), rssi, reading)?;
        reading.place = row.line;
        if row.cells.iter().all(String::is_empty)
            || row.cell(from) == table.names[from.unwrap_or(0)]
        {
            continue;
        }
        // What follows the payload is a piece of it, unless it is a level.
        let rssi = layout.columns.rssi.filter(|rssi| {
            is_firmware && !number(row.cell(Some(*rssi))).is_some_and(|level| level < 0.0)
        });
        rssi.and_then(|rssi| row.cells.get_mut(rssi))
            .into_iter()
            .for_each(String::clear);
        if payload.is_some_and(|payload| row.cells.len() <= payload) {
            reading.skip("it is cut short");
        } else if whole(row.cell(start))
            .zip(whole(row.cell(limit)))
            .is_some_and(|(start, limit)| start > limit)
        {
            reading.skip("another node relayed it, so its signal is not its sender's");
        } else if truth(row.cell(mqtt)) == Some(true) {
            reading.skip("it came by MQTT");
        } else if let Some(mut entry) = layout.entry(&row, &all, reading)? {
            entry.ends[0] = senders.label(row.cell(from), row.cell(name));
            entry.seq = entry
                .seq
                .or_else(|| whole(row.cell(payload).strip_prefix("seq ")?));
            entry.channel = entry.channel.or(Channel::of(Technology::Lora));
            waiting = Some((row.line, entry));
        }
    }
    hand_in(waiting, None, reading)
}

/// Once the next line has brought any RSSI.
fn hand_in(
    waiting: Option<(usize, Entry)>,
    rssi: Option<f64>,
    reading: &mut Reading,
) -> Result<()> {
    let Some((line, mut entry)) = waiting else {
        return Ok(());
    };
    (reading.place, entry.rssi) = (line, entry.rssi.or(rssi).filter(|rssi| *rssi != 0.0));
    if (entry.snr, entry.rssi, entry.seq) == (Some(0.0), None, None) {
        reading.skip("with an SNR of 0 and no number, it is the node's own or came by no radio");
        return Ok(());
    }
    reading.take(entry)
}
