//! Turns the rows under one header into entries.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::names::Columns;
use super::signals::{DECIBELS, no_signal, signals};
use super::timing::Timing;
use super::values::{bandwidth_hz, data_rate, degrees, frequency_hz, truth};
use crate::import::clock::{Clock, elapsed};
use crate::import::entry::{Entry, place};
use crate::import::pass::LogPass;
use crate::recording::{Channel, Technology};
use crate::site::formats::cells::{value, whole};
use crate::support::input::quantity::metres_per;
use crate::support::input::table::{
    Row, agreed_mark, decimal_mark, is_missing, key, marked_number, number, with_unit,
};
use crate::support::problem::Result;

/// Streams all rows again, for questions that only the whole log can answer.
pub type AllRows<'a> = &'a dyn Fn() -> Result<Box<dyn Iterator<Item = Row> + 'a>>;

/// What the columns under one header hold.
pub struct Layout {
    pub names: Vec<String>,
    pub columns: Columns,
    timing: Option<(Timing, Clock)>,
    /// The decimal mark of the distances. The outer `None` means that it has not been looked for.
    mark: Option<Option<char>>,
}

impl Layout {
    /// Works out the columns from their names and a sample of rows. `offset` is the times' offset
    /// from UTC, if the format fixes it.
    pub fn new(
        names: Vec<String>,
        sample: &[Row],
        offset: Option<TimeDelta>,
        pass: &mut LogPass,
    ) -> Result<Self> {
        let header: Vec<String> = names.iter().map(|name| key(name)).collect();
        let [rssi, snr] = signals(&header, &names, sample, pass)?;
        rssi.or(snr).ok_or_else(|| no_signal(&pass.log.name))?;
        let mut columns = Columns {
            rssi,
            snr,
            ..Columns::new(&header)
        };
        if let Some((column, unit @ None)) = &mut columns.distance {
            // A row of units may follow the header.
            *unit = sample
                .first()
                .and_then(|row| metres_per(&key(row.cell(Some(*column)))));
            if unit.is_none()
                && sample
                    .iter()
                    .all(|row| metres_per(with_unit(row.cell(Some(*column))).1).is_none())
            {
                pass.assume("names no unit for its distances, so metres are assumed");
            }
        }
        let timing = Timing::find(&header, &names, sample);
        match &timing {
            Some(timing) => {
                if let Some(caveat) = timing.caveat() {
                    pass.assume(caveat);
                }
            }
            None => pass.assume(
                "has no time column that can be read, so the tide is unknown for its packets",
            ),
        }
        // tidelab's own export lists its losses, and its numbers may skip.
        pass.report.is_uncounted |= columns.received.and(columns.simulated).is_some();
        let clock = |timing: Timing| {
            let clock = Clock::new(
                pass,
                timing.offset.or(offset.filter(|_| !pass.hints.zone_given)),
            );
            (timing, clock)
        };
        Ok(Self {
            names,
            columns,
            timing: timing.map(clock),
            mark: None,
        })
    }

    /// Works out the columns from a single row. Returns `None` if it has no RSSI and no SNR.
    pub fn for_single_row(
        names: Vec<String>,
        row: &Row,
        pass: &mut LogPass,
    ) -> Result<Option<Self>> {
        let header: Vec<String> = names.iter().map(|name| key(name)).collect();
        let sample = std::slice::from_ref(row);
        let has_signal = signals(&header, &names, sample, pass)? != [None; 2];
        has_signal
            .then(|| Self::new(names, sample, None, pass))
            .transpose()
    }

    /// Says which column holds what, and which are not used.
    pub fn describe(&self) -> String {
        let times = self
            .timing
            .iter()
            .flat_map(|(timing, _)| timing.columns())
            .map(|column| (column, "time"));
        let roles: Vec<_> = times.chain(self.columns.roles()).collect();
        let listed = |columns: &mut dyn Iterator<Item = usize>| {
            columns
                .map(|at| format!("{:?}", self.names[at]))
                .collect::<Vec<_>>()
                .join(", ")
        };
        let used = roles.chunk_by(|one, other| one.1 == other.1).map(|own| {
            format!(
                "{} from {}",
                own[0].1,
                listed(&mut own.iter().map(|(at, _)| *at))
            )
        });
        let is_unused = |at: &usize| {
            !key(&self.names[*at]).is_empty() && roles.iter().all(|(column, _)| column != at)
        };
        let unused = Some(listed(
            &mut (0..self.names.len()).filter(is_unused).take(40),
        ))
        .filter(|unused| !unused.is_empty());
        used.chain(unused.map(|unused| format!("not used: {unused}")))
            .collect::<Vec<_>>()
            .join("; ")
    }

    /// Reads a row. Returns `None` if it is left out.
    pub fn entry(&mut self, row: &Row, all: AllRows, pass: &mut LogPass) -> Result<Option<Entry>> {
        let columns = &self.columns;
        let rssi = value(row.cell(columns.rssi), &DECIBELS);
        let snr = value(row.cell(columns.snr), &DECIBELS);
        let received = truth(row.cell(columns.received));
        if let Some(why) = self.skip_reason(row, received, rssi, snr) {
            pass.skip(why);
            return Ok(None);
        }
        let is_lost = received == Some(false);
        let rssi = if is_lost { Ok(None) } else { rssi };
        let rssi = rssi.inspect_err(|()| pass.remark("the RSSI is no number, and is left empty"));
        let snr = snr.inspect_err(|()| pass.remark("the SNR is no number, and is left empty"));
        let [position, tx, rx] = columns.positions.map(|axes| position(row, axes, pass));
        let seq = whole(row.cell(columns.seq));
        let size = whole(row.cell(columns.size)).map(|size| size as u32);
        if seq.is_none() && !is_missing(row.cell(columns.seq)) {
            pass.remark("the counter is no whole number, and is left empty");
        }
        pass.report.simulated |= truth(row.cell(columns.simulated)) == Some(true);
        Ok(Some(Entry {
            ends: columns.ends.map(|end| name(row.cell(end))),
            seq,
            size,
            is_lost,
            rssi: rssi.ok().flatten(),
            snr: snr.ok().flatten().filter(|_| !is_lost),
            position,
            places: [tx, rx],
            channel: self.channel(row),
            summary: None,
            time: self.time(row, all, pass)?,
            distance: self.distance(row, all, pass)?,
        }))
    }

    /// Returns why a row is left out, if it is. `rssi` and `snr` are as [`value`] read them.
    fn skip_reason(
        &self,
        row: &Row,
        received: Option<bool>,
        rssi: Result<Option<f64>, ()>,
        snr: Result<Option<f64>, ()>,
    ) -> Option<&'static str> {
        if truth(row.cell(self.columns.is_packet)) == Some(false) {
            return Some("the log marks it as not a valid packet");
        }
        if received == Some(false) {
            return None;
        }
        let has_rssi_column = self.columns.rssi.is_some();
        match (rssi, snr) {
            (Err(()), Ok(Some(_))) => None,
            (Err(()), _) => Some("the RSSI is no number"),
            (Ok(None), Err(())) if !has_rssi_column => Some("the SNR is no number"),
            (Ok(None), Ok(None) | Err(())) if received.is_none() => {
                Some(if has_rssi_column { "no RSSI" } else { "no SNR" })
            }
            _ => None,
        }
    }

    fn time(&mut self, row: &Row, all: AllRows, pass: &mut LogPass) -> Result<Option<UtcTime>> {
        let Some((timing, clock)) = &mut self.timing else {
            return Ok(None);
        };
        if let Some(seconds) = timing.count(row) {
            return Ok(Some(elapsed(seconds, pass)));
        }
        let text = timing.text(row);
        if text.contains("E+") && text.len() < 13 {
            pass.remark("a spreadsheet has rounded the time, perhaps by hours");
        }
        let time = clock.read(
            &text,
            &|| Ok(Box::new(all()?.map(|row| timing.text(&row)))),
            pass,
        )?;
        Ok(time.map(|time| timing.corrected(time, row)))
    }

    fn distance(&mut self, row: &Row, all: AllRows, pass: &mut LogPass) -> Result<Option<Metres>> {
        let Some((column, usual)) = self
            .columns
            .distance
            .filter(|(column, _)| !is_missing(row.cell(Some(*column))))
        else {
            return Ok(None);
        };
        let (figure, unit) = with_unit(row.cell(Some(column)));
        let mut distance = number(figure);
        // Of all the values, only a distance reaches the thousands.
        if distance.is_some() && figure.contains(['.', ',']) && decimal_mark(figure).is_none() {
            if self.mark.is_none() {
                self.mark = Some(self.distance_mark(column, all()?));
            }
            distance = marked_number(figure, self.mark.flatten());
            if self.mark == Some(None) && figure.contains(',') {
                pass.remark("the comma in the distance is read as a decimal mark");
            }
        }
        let metres = distance.zip(if unit.is_empty() {
            usual.or(Some(1.0))
        } else {
            metres_per(unit)
        });
        if metres.is_none_or(|(far, _)| far < 0.0) {
            pass.remark("the distance is no number or is negative, and is left empty");
        }
        // A logger with no fix says 0.
        Ok(metres
            .map(|(far, unit)| Metres(far * unit))
            .filter(|distance| distance.0 > 0.0))
    }

    /// Returns the decimal mark that the distances agree on. If they show none, the other numbers
    /// decide.
    fn distance_mark(&self, distances: usize, rows: impl Iterator<Item = Row>) -> Option<char> {
        let mut own = BTreeSet::new();
        let mut others = BTreeSet::new();
        let columns = &self.columns;
        for row in rows {
            let mark = |column| decimal_mark(with_unit(row.cell(column)).0);
            own.extend(mark(Some(distances)));
            others.extend(
                [columns.rssi, columns.snr, columns.positions[0][0]]
                    .into_iter()
                    .filter_map(mark),
            );
        }
        agreed_mark(if own.is_empty() { others } else { own })
    }

    fn channel(&self, row: &Row) -> Channel {
        let figure = |column: Option<usize>| number(with_unit(row.cell(Some(column?))).0);
        let factor = self.columns.spreading_factor;
        // A data rate that is a bare number is LoRaWAN's index, which goes the other way.
        let is_bare =
            factor.is_some_and(|factor| !self.names[factor].to_lowercase().starts_with("dat"));
        let bare = || {
            figure(factor)
                .filter(|factor| is_bare && (5.0..=12.0).contains(factor))
                .map(|factor| (factor as u8, None))
        };
        let (spreading_factor, own) = factor
            .and_then(|_| data_rate(row.cell(factor)))
            .or_else(bare)
            .unzip();
        Channel {
            technology: spreading_factor.map(|_| Technology::Lora),
            frequency_hz: figure(self.columns.frequency).and_then(frequency_hz),
            bandwidth_hz: own
                .flatten()
                .or_else(|| figure(self.columns.bandwidth).and_then(bandwidth_hz))
                .filter(|_| spreading_factor.is_some()),
            spreading_factor,
        }
    }
}

/// Reads a node's name, without the apostrophe by which an export keeps it from being a formula.
pub fn name(cell: &str) -> Option<String> {
    let bare = cell
        .strip_prefix('\'')
        .filter(|bare| bare.starts_with(['=', '+', '-', '@']))
        .unwrap_or(cell);
    (!bare.is_empty()).then(|| bare.into())
}

fn position(row: &Row, axes: [Option<usize>; 2], pass: &mut LogPass) -> Option<Position> {
    let [latitude, longitude] = [axes[0]?, axes[1]?].map(|axis| degrees(row.cell(Some(axis))));
    let found = place(latitude.ok().flatten(), longitude.ok().flatten());
    if found.is_none()
        && [latitude, longitude]
            .iter()
            .any(|angle| !matches!(angle, Ok(None | Some(0.0))))
    {
        pass.remark("the position is not in degrees, and is left empty");
    }
    found
}
