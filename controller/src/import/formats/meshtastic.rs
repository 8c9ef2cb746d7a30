//! Meshtastic's range test, as its firmware and its Android app write it. It is a table with some
//! faults.

use std::collections::HashMap;

use chrono::TimeDelta;

use super::Format;
use super::table::SAMPLE;
use super::table::layout::Layout;
use super::table::values::truth;
use crate::import::entry::Entry;
use crate::import::pass::LogPass;
use crate::recording::{Channel, Technology};
use crate::site::formats::cells::{rows, whole};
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

/// Joins the cells of a sender's name that has commas, which the firmware does not quote. The
/// name's end is found by the cells between it and the payload, which are all numbers.
fn rejoin_name(row: &mut Row, name: usize, payload: usize) {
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

/// The columns that a range test has beyond those of any table.
#[derive(Clone, Copy)]
struct RangeTestColumns {
    from: Option<usize>,
    name: Option<usize>,
    payload: Option<usize>,
    hop_limit: Option<usize>,
    hop_start: Option<usize>,
    via_mqtt: Option<usize>,
    /// Whether the firmware wrote the table, and not the app.
    is_firmware: bool,
}

impl RangeTestColumns {
    fn find(table: &Table) -> Self {
        Self {
            from: table.column(&["from"]),
            name: table.column(&["sendername"]),
            payload: table.column(&["payload"]),
            hop_limit: table.column(&["hoplimit"]),
            hop_start: table.column(&["hopstart"]),
            via_mqtt: table.column(&["viamqtt"]),
            is_firmware: table.header[0] == "time" && table.column(&["seq"]).is_none(),
        }
    }

    /// Repairs a row of the firmware's. Returns it with any RSSI that belongs to the row before.
    fn mended(&self, mut row: Row) -> (Row, Option<f64>) {
        if !self.is_firmware {
            return (row, None);
        }
        let rssi = misplaced_rssi(&mut row);
        if let Some((name, payload)) = self.name.zip(self.payload)
            && name < payload
        {
            rejoin_name(&mut row, name, payload);
        }
        (row, rssi)
    }

    fn skip_reason(&self, row: &Row) -> Option<&'static str> {
        let hops = whole(row.cell(self.hop_start)).zip(whole(row.cell(self.hop_limit)));
        if self
            .payload
            .is_some_and(|payload| row.cells.len() <= payload)
        {
            Some("it is cut short")
        } else if hops.is_some_and(|(start, limit)| start > limit) {
            Some("another node relayed it, so its signal is not its sender's")
        } else if truth(row.cell(self.via_mqtt)) == Some(true) {
            Some("it came by MQTT")
        } else {
            None
        }
    }
}

/// Returns the columns' names, with the unit that the distance's name lacks.
fn column_names(table: &Table) -> Vec<String> {
    let with_unit = |name: &String| {
        if key(name) == "distance" {
            "distance (m)".into()
        } else {
            name.clone()
        }
    };
    table.names.iter().map(with_unit).collect()
}

fn read(head: &Source, pass: &mut LogPass) -> Result<()> {
    let Some(table) = find(head) else {
        return Ok(());
    };
    let log = pass.log;
    let columns = RangeTestColumns::find(&table);
    let RangeTestColumns {
        from,
        name,
        payload,
        is_firmware,
        ..
    } = columns;
    let all = || -> Result<Box<dyn Iterator<Item = Row>>> {
        Ok(Box::new(
            rows(log, &table)?
                .map_while(Result::ok)
                .map(|row| columns.mended(row).0),
        ))
    };
    let sample: Vec<Row> = all()?.take(SAMPLE).collect();
    // The firmware's clock keeps UTC, and a phone's keeps local time.
    let offset = is_firmware.then(TimeDelta::zero);
    let mut layout = Layout::new(column_names(&table), &sample, offset, pass)?;
    let mut senders = Senders::default();
    let mut waiting = None::<(usize, Entry)>;
    for row in rows(log, &table)? {
        let (mut row, rssi) = columns.mended(row?);
        submit(waiting.take(), rssi, pass)?;
        pass.number = row.line;
        if row.cells.iter().all(String::is_empty)
            || row.cell(from) == table.names[from.unwrap_or(0)]
        {
            continue;
        }
        // What follows the payload is a piece of it, unless it is a level.
        if is_firmware
            && let Some(cell) = layout.columns.rssi.and_then(|rssi| row.cells.get_mut(rssi))
            && !number(cell).is_some_and(|level| level < 0.0)
        {
            cell.clear();
        }
        if let Some(why) = columns.skip_reason(&row) {
            pass.skip(why);
        } else if let Some(mut entry) = layout.entry(&row, &all, pass)? {
            entry.ends[0] = senders.label(row.cell(from), row.cell(name));
            entry.seq = entry
                .seq
                .or_else(|| whole(row.cell(payload).strip_prefix("seq ")?));
            entry.channel = entry.channel.or(Channel::of(Technology::Lora));
            waiting = Some((row.line, entry));
        }
    }
    submit(waiting, None, pass)
}

/// Passes on the entry that waited for the next line, which may have brought its RSSI.
fn submit(waiting: Option<(usize, Entry)>, rssi: Option<f64>, pass: &mut LogPass) -> Result<()> {
    let Some((line, mut entry)) = waiting else {
        return Ok(());
    };
    pass.number = line;
    entry.rssi = entry.rssi.or(rssi).filter(|rssi| *rssi != 0.0);
    if (entry.snr, entry.rssi, entry.seq) == (Some(0.0), None, None) {
        pass.skip("with an SNR of 0 and no number, it is the node's own or did not come by radio");
        return Ok(());
    }
    pass.take(entry)
}
