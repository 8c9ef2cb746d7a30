//! A log that is a table, with one row for each packet.

use std::collections::{BTreeMap, BTreeSet};

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::units::Metres;

use super::columns::Columns;
use crate::analysis::predict::is_real_date;
use crate::analysis::tally::is_flagged;
use crate::input::table::{Row, Table, decimal_mark, is_missing, key, number};
use crate::input::time::DateOrder;
use crate::input::times::Times;
use crate::problem::{Problem, Result, Source};
use crate::recording::{Outcome, Packet};

/// How spreadsheets label a row under the data.
const SUMMARIES: [&str; 8] = ["total", "totals", "sum", "mean", "average", "median", "min", "max"];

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

/// What is amiss, and on which lines.
#[derive(Default)]
struct Remarks(BTreeMap<&'static str, Vec<usize>>);

impl Remarks {
    fn add(&mut self, row: &Row, what: &'static str) {
        self.0.entry(what).or_default().push(row.line);
    }

    fn notes(self, file: &str) -> impl Iterator<Item = String> {
        self.0.into_iter().map(move |(what, lines)| {
            let first: Vec<String> = lines.iter().take(3).map(ToString::to_string).collect();
            match lines.len() {
                1 => format!("{file}, line {}: {what}", first[0]),
                2 | 3 => format!("{file}, lines {}: {what}", first.join(", ")),
                count => format!("{file}, lines {} and {} more: {what}", first.join(", "), count - 3),
            }
        })
    }
}

pub fn read(source: &Source, options: &Options) -> Result<Log> {
    let name = &source.name;
    let has_rssi = |header: &[String]| Columns::new(header).rssi.is_some();
    let table = match options.columns {
        [] => Table::find(source, has_rssi),
        names => Some(Table::with_header(source, names)).filter(|table| has_rssi(&table.header)),
    };
    let table = table.ok_or_else(|| {
        Problem::new(format!("{name} has no column named rssi"))
            .fix("head its columns, or name them all in order, as in --columns time,rssi,snr")
    })?;
    let columns = Columns::new(&table.header);
    let zone = if columns.is_utc { Tz::UTC } else { options.zone };
    let times = Times::new(table.rows().map(|row| time_cell(&row, &columns)), zone, options.order);
    let mut times = times.map_err(|cell| {
        Problem::new(format!("{name}: {cell:?} may have the day first or the month"))
            .fix("say which, with --date-order dmy or --date-order mdy")
    })?;
    let (mut log, mut remarks) = (Log { rows: Vec::new(), notes: Vec::new(), simulated: false }, Remarks::default());
    let mark = distance_mark(&table, &columns);
    for mut row in table.rows() {
        // Of all the values, only a distance reaches the thousands.
        if let Some(cell) = columns.distance.and_then(|(column, _)| row.cells.get_mut(column)) {
            match mark {
                _ if decimal_mark(cell).is_some() || number(cell).is_none() => {}
                Some(mark) => cell.retain(|character| character == mark || !".,".contains(character)),
                None if cell.contains(',') => remarks.add(&row, "the comma in the distance is read as a decimal mark"),
                None => {}
            }
        }
        let filled = row.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        if filled > table.header.len() {
            remarks.add(&row, "left out: more cells than the header has, so they may be shifted");
        } else if row.cells.first().is_some_and(|first| SUMMARIES.contains(&key(first).as_str())) {
            remarks.add(&row, "left out: it sums up the other rows");
        } else if row.unterminated && row.cells.len() < table.header.len() {
            remarks.add(&row, "left out: the file ends within this row");
        } else if let Some(packet) = packet(&row, &columns, &mut times, &mut remarks) {
            let name = |column| Some(row.cell(column).to_owned()).filter(|name| !name.is_empty());
            let (tx, rx) = columns.ends.unzip();
            log.rows.push(([name(tx), name(rx)], packet));
            log.simulated |= truth(row.cell(columns.simulated)) == Some(true);
        }
    }
    log.notes.extend(remarks.notes(name));
    if log.rows.is_empty() {
        let why = log.notes.first().map_or_else(String::new, |note| format!(" ({note})"));
        return Err(
            Problem::new(format!("{name} has no row with an RSSI{why}")).fix("check that it is the receiver's log")
        );
    }
    if columns.time.or(columns.date).is_none() {
        log.notes.push(format!("{name} has no time column, so the tide is unknown for its packets"));
    }
    if times.assumed_zone && !options.zone_given && !columns.is_utc {
        log.notes.push(format!("{name} names no time zone, so {zone} is assumed; --timezone says otherwise"));
    }
    if let Some((_, None)) = columns.distance {
        log.notes.push(format!("{name} names no unit for its distances, so metres are assumed"));
    }
    Ok(log)
}

/// The decimal mark of the distances, or else of the other numbers, if they agree on one.
fn distance_mark(table: &Table, columns: &Columns) -> Option<char> {
    let (distances, _) = columns.distance?;
    let (mut own, mut others) = (BTreeSet::new(), BTreeSet::new());
    for row in table.rows() {
        own.extend(decimal_mark(row.cell(Some(distances))));
        others.extend(
            [columns.rssi, columns.snr, columns.latitude].map(|other| decimal_mark(row.cell(other))).iter().flatten(),
        );
    }
    let marks = if own.is_empty() { others } else { own };
    marks.first().copied().filter(|_| marks.len() == 1)
}

fn time_cell(row: &Row, columns: &Columns) -> String {
    let (date, time) = (row.cell(columns.date), row.cell(columns.time));
    let is_clock = time.find(':').is_some_and(|colon| colon <= 2);
    if is_clock || time.is_empty() { format!("{date} {time}").trim().into() } else { time.into() }
}

fn truth(cell: &str) -> Option<bool> {
    match cell.to_lowercase().as_str() {
        "true" | "yes" | "1" => Some(true),
        "false" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// A number, perhaps with its unit after it. `Err` if the cell holds something else.
fn value(cell: &str, units: &[&str]) -> Result<Option<f64>, ()> {
    let lower = cell.to_lowercase();
    let bare = units.iter().find_map(|unit| lower.strip_suffix(unit)).unwrap_or(&lower);
    if is_missing(cell) { Ok(None) } else { number(bare.trim()).map(Some).ok_or(()) }
}

fn packet(row: &Row, columns: &Columns, times: &mut Times, remarks: &mut Remarks) -> Option<Packet> {
    let (rssi, received) = match (value(row.cell(columns.rssi), &["dbm", "db"]), truth(row.cell(columns.received))) {
        (_, Some(false)) => (None, false),
        (Ok(rssi), said) if rssi.is_some() || said.is_some() => (rssi, true),
        (rssi, _) => {
            remarks.add(row, if rssi.is_ok() { "left out: no RSSI" } else { "left out: the RSSI is no number" });
            return None;
        }
    };
    let mut optional = |column, units: &[&str], remark| {
        value(row.cell(column), units).inspect_err(|()| remarks.add(row, remark)).ok().flatten()
    };
    let snr = optional(columns.snr, &["db"], "the SNR is no number, and is left empty").filter(|_| received);
    let (column, unit) = columns.distance.unzip();
    let distance = optional(column, &[], "the distance is no number, and is left empty");
    let unplaced = "the position is not in decimal degrees, and is left empty";
    let place = optional(columns.latitude, &[], unplaced)
        .and_then(|north| Some((north, optional(columns.longitude, &[], unplaced)?)));
    // A GPS with no fix says 0, 0, and its logger a distance of 0.
    let place = place.filter(|place| *place != (0.0, 0.0));
    let position = place.and_then(|(latitude, longitude)| Position::new(latitude, longitude));
    let whole = |column| number(row.cell(column)).filter(|value| value.fract() == 0.0 && (0.0..4e9).contains(value));
    let packet = Packet {
        time: times.read(&time_cell(row, columns)),
        uncertainty: None,
        stage: None,
        tx: 0,
        rx: 0,
        kind: None,
        seq: whole(columns.seq).map(|seq| seq as i64),
        size: whole(columns.size).map(|size| size as u32),
        outcome: if received { Outcome::Received } else { Outcome::Lost },
        rssi,
        snr,
        echoed: false,
        distance: distance.filter(|distance| *distance > 0.0).map(|far| Metres(far * unit.flatten().unwrap_or(1.0))),
        position,
    };
    let timed = columns.time.or(columns.date).is_some();
    for (amiss, remark) in [
        (place.is_some() && position.is_none(), unplaced),
        (is_flagged(rssi), "the RSSI is outside -160 to +20 dBm; it is kept, and left out of statistics"),
        (rssi == Some(0.0), "the RSSI is exactly 0, which some loggers write for none; it counts as a reading"),
        (timed && packet.time.is_none(), "no date and time can be read, so the time is left empty"),
        (packet.time.is_some_and(|time| !is_real_date(time)), "the date is a placeholder, so the tide is unknown"),
    ] {
        if amiss {
            remarks.add(row, remark);
        }
    }
    Some(packet)
}
