//! Reads K7 connectivity traces, for the importer, the planner and the simulator.
//!
//! A trace has a heading, which is one line of JSON, and then a table. Each row sums up many
//! packets on one link and channel, by their delivery ratio and their mean RSSI.

use std::collections::HashMap;

use chrono::TimeDelta;
use chrono_tz::Tz;
use serde_json::Value;
use tidelab_models::time::UtcTime;

use super::cells::{rows, value, whole};
use super::clock::RowClock;
use super::remarks::{Fate, RowRemarks, nothing_read, overlong_name};
use crate::support::input::stored::InputFile;
use crate::support::input::table::{Row, Table, column, is_missing};
use crate::support::input::time::offset;
use crate::support::problem::{Problem, Result, Source};

/// The parts of a trace, for messages.
pub const SHAPE: &str =
    "a line of JSON, the header datetime,src,dst,channel,mean_rssi,pdr, and rows";
/// The note on every trace. It follows the file's name.
pub const MEANS_NOTE: &str = "has means of many packets: each mean RSSI is one reading, \
                              and a link's delivery is the mean of its rows'";
/// The names of the sender's and the receiver's columns.
pub const ENDS: [&[&str]; 2] = [&["src"], &["dst"]];

/// The line of JSON with which a trace begins.
///
/// The keys `nodes`, `frequencies_hz` and `simulated` are tidelab's own.
pub struct Heading(Value);

impl Heading {
    /// Parses the first line of a trace.
    pub fn parse(source: &Source) -> serde_json::Result<Self> {
        let line = source.text.trim_start().lines().next().unwrap_or_default();
        serde_json::from_str(line).map(Self)
    }

    /// Returns the numbers of the channels that were measured.
    pub fn channels(&self) -> impl Iterator<Item = u64> {
        self.list("channels").filter_map(Value::as_u64)
    }

    /// Whether a simulation made the trace.
    pub fn is_simulated(&self) -> bool {
        self.0["simulated"] == true
    }

    /// Returns the offset of the trace's times from UTC.
    pub fn utc_offset(&self) -> Option<TimeDelta> {
        self.0["timezone"].as_str().and_then(offset)
    }

    /// Returns the size of the packets, in bytes.
    pub fn packet_size(&self) -> Option<u32> {
        self.0["tx_length"].as_u64()?.try_into().ok()
    }

    fn list(&self, key: &str) -> impl Iterator<Item = &Value> {
        self.0[key].as_array().into_iter().flatten()
    }

    /// Returns the name of the node in a cell. A number stands for the name at that place in
    /// `nodes`, if there is one.
    fn node_name(&self, cell: &str) -> Option<String> {
        let Some(id) = whole(cell) else {
            return (!is_missing(cell)).then(|| cell.into());
        };
        let listed = self.0["nodes"][id as usize].as_str();
        Some(listed.map_or_else(|| id.to_string(), String::from))
    }

    /// Whether the channels are those of IEEE 802.15.4. If not, the heading lists frequencies.
    fn has_standard_channels(&self) -> bool {
        self.0["frequencies_hz"].is_null()
    }

    fn frequency_hz(&self, channel: i64) -> Option<i64> {
        if self.has_standard_channels() {
            ieee802154_hz(channel.try_into().ok()?)
        } else {
            self.0["frequencies_hz"][channel.to_string()].as_i64()
        }
    }
}

/// Returns the frequency of a channel on page 0 of IEEE 802.15.4.
pub fn ieee802154_hz(channel: u16) -> Option<i64> {
    match i64::from(channel) {
        0 => Some(868_300_000),
        channel @ 1..=10 => Some(904_000_000 + 2_000_000 * channel),
        channel @ 11..=26 => Some(2_350_000_000 + 5_000_000 * channel),
        _ => None,
    }
}

/// Where a trace's table has each of its columns.
pub struct Columns {
    time: Option<usize>,
    ends: [Option<usize>; 2],
    channel: Option<usize>,
    rssi: Option<usize>,
    delivery: Option<usize>,
    sent: Option<usize>,
}

/// The cells of one row, as they are written. A cell is empty if the table lacks its column.
pub struct Cells<'a> {
    pub time: &'a str,
    /// The sender and the receiver.
    pub ends: [&'a str; 2],
    pub channel: &'a str,
    pub rssi: &'a str,
    pub delivery: &'a str,
    pub sent: &'a str,
}

impl Columns {
    /// Returns `None` unless the header has `src`, `dst` and `pdr`.
    pub fn find(header: &[String]) -> Option<Self> {
        let [sender, receiver] = ENDS.map(|names| column(header, names));
        Some(Self {
            ends: [Some(sender?), Some(receiver?)],
            delivery: Some(column(header, &["pdr"])?),
            time: column(header, &["datetime"]),
            channel: column(header, &["channel"]),
            rssi: column(header, &["meanrssi"]),
            sent: column(header, &["txcount"]),
        })
    }

    /// Picks the cells out of a row.
    pub fn cells<'a>(&self, row: &'a Row) -> Cells<'a> {
        Cells {
            time: row.cell(self.time),
            ends: self.ends.map(|end| row.cell(end)),
            channel: row.cell(self.channel),
            rssi: row.cell(self.rssi),
            delivery: row.cell(self.delivery),
            sent: row.cell(self.sent),
        }
    }
}

/// What one row says of one link.
pub struct Measurement<'a> {
    /// The time as it is written. Only a [`RowClock`], which has seen the rows before, can read it.
    pub time: &'a str,
    /// The names of the sender and the receiver.
    pub ends: [String; 2],
    /// This is `None` for a row that holds on all channels.
    pub frequency_hz: Option<i64>,
    /// Whether the row names a channel of IEEE 802.15.4.
    pub is_ieee802154: bool,
    /// The mean RSSI in dBm, if any packet arrived.
    pub rssi: Option<f64>,
    /// The share of the packets that arrived, from 0 to 1.
    pub delivery: f64,
    /// The number of packets that were sent.
    pub sent: Option<u32>,
}

/// Streams the rows of a trace of any size.
pub struct Reader<'a> {
    pub heading: Heading,
    columns: Columns,
    table: Table<'a>,
}

impl<'a> Reader<'a> {
    /// Finds the heading and the table at the start of a file. Returns `None` if it is no trace.
    pub fn find(head: &'a Source) -> Option<Self> {
        let heading = Heading::parse(head)
            .ok()
            .filter(|heading| heading.0.is_object())?;
        let table = Table::find(head, |header| Columns::find(header).is_some())?;
        let columns = Columns::find(&table.header)?;
        Some(Self {
            heading,
            columns,
            table,
        })
    }

    /// Streams the rows of the whole file.
    pub fn rows(&'a self, file: &'a InputFile) -> Result<impl Iterator<Item = Result<Row>>> {
        rows(file, &self.table)
    }

    /// Streams the time of every row, as it is written.
    pub fn times(&'a self, file: &'a InputFile) -> Result<Box<dyn Iterator<Item = String> + 'a>> {
        let rows = self.rows(file)?.map_while(Result::ok);
        Ok(Box::new(rows.map(|row| row.cell(self.columns.time).into())))
    }

    /// Interprets a row. The error is the reason for leaving it out.
    pub fn measurement<'r>(&self, row: &'r Row) -> Result<Measurement<'r>, &'static str> {
        let cells = self.columns.cells(row);
        let [Some(sender), Some(receiver)] = cells.ends.map(|end| self.heading.node_name(end))
        else {
            return Err("it names no sender or no receiver");
        };
        let frequency_hz =
            whole(cells.channel).and_then(|channel| self.heading.frequency_hz(channel));
        if frequency_hz.is_none() && !is_missing(cells.channel) {
            return Err("its channel is none of 802.15.4");
        }
        let rssi = value(cells.rssi, &[]).map_err(|()| "the RSSI is no number")?;
        let Ok(Some(delivery @ 0.0..=1.0)) = value(cells.delivery, &[]) else {
            return Err("its pdr is not from 0 to 1");
        };
        Ok(Measurement {
            time: cells.time,
            ends: [sender, receiver],
            frequency_hz,
            is_ieee802154: frequency_hz.is_some() && self.heading.has_standard_channels(),
            rssi: rssi.filter(|_| delivery > 0.0),
            delivery,
            sent: whole(cells.sent).map(|sent| sent as u32),
        })
    }
}

/// A whole trace, in memory.
#[derive(Default)]
pub struct WholeTrace {
    /// The nodes' names: first those that the heading lists, and then those of the rows.
    pub names: Vec<String>,
    pub rows: Vec<TraceRow>,
    numbers: HashMap<String, usize>,
}

/// A [`Measurement`] whose time has been read, and whose ends are places in the list of names.
pub struct TraceRow {
    pub time: Option<UtcTime>,
    pub ends: (usize, usize),
    pub frequency_hz: Option<i64>,
    pub rssi: Option<f64>,
    pub delivery: f64,
    pub sent: Option<u32>,
}

impl WholeTrace {
    /// Reads a trace, and adds a note for each reason why rows were left out. Times are in UTC
    /// unless the trace says otherwise.
    pub fn read(source: &Source, notes: &mut Vec<String>) -> Result<Self> {
        let name = &source.name;
        let reader = Reader::find(source).ok_or_else(|| {
            Problem::new(format!("{name} is no K7 trace")).fix(format!("one has {SHAPE}"))
        })?;
        let mut trace = Self::default();
        for listed in reader.heading.list("nodes").filter_map(Value::as_str) {
            trace.node_number(listed.into());
        }
        let file = InputFile::from(source);
        let mut clock = RowClock::new(Tz::UTC, reader.heading.utc_offset(), None, None);
        let mut skipped = RowRemarks::default();
        for row in reader.rows(&file)? {
            let row = row?;
            let measurement = match reader.measurement(&row) {
                Ok(measurement) => measurement,
                Err(why) => {
                    skipped.add(Fate::Skipped, why, row.line);
                    continue;
                }
            };
            let time = clock.read(name, measurement.time, &|| reader.times(&file), &mut drop)?;
            match overlong_name(&measurement.ends) {
                Some(why) => skipped.add(Fate::Skipped, why, row.line),
                None => trace.add(time, measurement),
            }
        }
        let mut skip_notes = skipped.notes(name, "line");
        if trace.rows.is_empty() {
            let note = skip_notes
                .next()
                .unwrap_or_else(|| format!("{name} {MEANS_NOTE}"));
            let problem = nothing_read(name, "row", Some(note));
            return Err(problem.fix("check that it is the receiver's log"));
        }
        notes.extend(skip_notes);
        Ok(trace)
    }

    fn add(&mut self, time: Option<UtcTime>, measurement: Measurement) {
        let ends = measurement.ends.map(|name| self.node_number(name));
        self.rows.push(TraceRow {
            time,
            ends: ends.into(),
            frequency_hz: measurement.frequency_hz,
            rssi: measurement.rssi,
            delivery: measurement.delivery,
            sent: measurement.sent,
        });
    }

    /// Returns a node's place in the list of names, to which it is added if it is new.
    fn node_number(&mut self, name: String) -> usize {
        *self.numbers.entry(name).or_insert_with_key(|name| {
            self.names.push(name.clone());
            self.names.len() - 1
        })
    }
}
