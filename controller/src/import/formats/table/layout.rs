//! Turns the rows under one header into entries.

use std::collections::BTreeSet;

use chrono::TimeDelta;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::names::{self, Columns};
use super::timing::Timing;
use super::values::{bandwidth_hz, data_rate, degrees, frequency_hz, truth, value, whole};
use crate::import::clock::{Clock, elapsed};
use crate::import::reading::{Entry, Reading, place};
use crate::recording::{Channel, Technology};
use crate::support::input::quantity::metres_per;
use crate::support::input::table::{
    Row, agreed_mark, decimal_mark, is_missing, key, marked_number, number, with_unit,
};
use crate::support::problem::{Problem, Result, suggest};

const DECIBELS: [&str; 2] = ["dbm", "db"];

/// Gives every row again, for what only the whole log can tell.
pub type AllRows<'a> = &'a dyn Fn() -> Result<Box<dyn Iterator<Item = Row> + 'a>>;

pub struct Layout {
    pub names: Vec<String>,
    pub columns: Columns,
    timing: Option<(Timing, Clock)>,
    /// The distances' decimal mark, once it has been looked for.
    mark: Option<Option<char>>,
}

/// The columns of the RSSI and of its SNR.
fn signals(
    header: &[String],
    names: &[String],
    sample: &[Row],
    reading: &Reading,
) -> Result<[Option<usize>; 2]> {
    let (file, chosen) = (&reading.log.name, reading.hints.choices.rssi.as_deref());
    let listed = |columns: &[usize]| {
        columns
            .iter()
            .map(|at| format!("{:?} (column {})", names[*at], at + 1))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let readings = |column: usize| {
        sample
            .iter()
            .filter_map(move |row| value(row.cell(Some(column)), &DECIBELS).ok()?)
    };
    let mut levels = names::levels(header);
    match (chosen, names::usual_rssi(header)) {
        (Some(chosen), _) => {
            let numbered = chosen
                .parse::<usize>()
                .ok()
                .filter(|number| (1..=header.len()).contains(number));
            levels = numbered.map_or_else(
                || {
                    (0..header.len())
                        .filter(|at| header[*at] == key(chosen))
                        .collect()
                },
                |number| vec![number - 1],
            );
            if levels.is_empty() {
                let problem = Problem::new(format!("{file} has no column {chosen:?}"));
                return Err(problem.fix(suggest(chosen, names.iter().map(String::as_str))));
            }
        }
        // `rssi` beside `rssi_2` is as much a choice as two of one name.
        (None, Some(usual)) => levels.retain(|at| {
            header[*at].trim_end_matches(char::is_numeric) == header[usual] || *at == usual
        }),
        // A power in dBm that is never negative is the sender's.
        (None, None) => levels
            .retain(|at| header[*at].contains("rssi") || readings(*at).any(|level| level < 0.0)),
    }
    let mut snrs = names::snrs(header);
    if let ([rssi], [_, _, ..]) = (&levels[..], &snrs[..]) {
        let own = header[*rssi].replace("rssi", "").replace("dbm", "");
        snrs.retain(|snr| header[*snr].replace("snr", "").replace("db", "") == own);
    }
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

pub fn no_signal(file: &str) -> Problem {
    Problem::new(format!("{file} has no column named rssi or snr, and is no other log that tidelab knows"))
        .fix("head its columns, or name them all in order, with - for those to skip, as in --columns time,rssi,-,snr")
}

impl Layout {
    /// `offset` is from UTC, if the format fixes it.
    pub fn new(
        names: Vec<String>,
        sample: &[Row],
        offset: Option<TimeDelta>,
        reading: &mut Reading,
    ) -> Result<Self> {
        let header: Vec<String> = names.iter().map(|name| key(name)).collect();
        let [rssi, snr] = signals(&header, &names, sample, reading)?;
        rssi.or(snr).ok_or_else(|| no_signal(&reading.log.name))?;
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
                reading.assume("names no unit for its distances, so metres are assumed");
            }
        }
        let timing = Timing::find(&header, &names, sample);
        match &timing {
            Some(timing) => timing
                .caveat()
                .into_iter()
                .for_each(|caveat| reading.assume(caveat)),
            None => reading.assume(
                "has no time column that can be read, so the tide is unknown for its packets",
            ),
        }
        // tidelab's own export lists its losses, and its numbers may skip.
        reading.account.is_uncounted |= columns.received.and(columns.simulated).is_some();
        let clock = |timing: Timing| {
            let clock = Clock::new(
                reading,
                timing
                    .offset
                    .or(offset.filter(|_| !reading.hints.zone_given)),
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

    /// For a single row. `None` if its only level is no RSSI.
    pub fn unless_silent(
        names: Vec<String>,
        row: &Row,
        reading: &mut Reading,
    ) -> Result<Option<Self>> {
        let (header, sample): (Vec<String>, _) = (
            names.iter().map(|name| key(name)).collect(),
            std::slice::from_ref(row),
        );
        let has_signal = signals(&header, &names, sample, reading)? != [None; 2];
        has_signal
            .then(|| Self::new(names, sample, None, reading))
            .transpose()
    }

    /// Which column holds what, and which are not used.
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

    /// `None` if it is left out.
    pub fn entry(
        &mut self,
        row: &Row,
        all: AllRows,
        reading: &mut Reading,
    ) -> Result<Option<Entry>> {
        let columns = &self.columns;
        let (rssi, snr) = (
            value(row.cell(columns.rssi), &DECIBELS),
            value(row.cell(columns.snr), &DECIBELS),
        );
        let received = truth(row.cell(columns.received));
        let amiss = match (rssi, snr) {
            _ if truth(row.cell(columns.is_packet)) == Some(false) => {
                Some("the log says that it is no sound packet")
            }
            _ if received == Some(false) => None,
            (Err(()), Ok(Some(_))) => None,
            (Err(()), _) => Some("the RSSI is no number"),
            (Ok(None), Err(())) if columns.rssi.is_none() => Some("the SNR is no number"),
            (Ok(None), Ok(None) | Err(())) if received.is_none() => {
                Some(if columns.rssi.is_some() {
                    "no RSSI"
                } else {
                    "no SNR"
                })
            }
            _ => None,
        };
        if let Some(why) = amiss {
            reading.skip(why);
            return Ok(None);
        }
        let is_lost = received == Some(false);
        let rssi = if is_lost { Ok(None) } else { rssi };
        let rssi =
            rssi.inspect_err(|()| reading.remark("the RSSI is no number, and is left empty"));
        let snr = snr.inspect_err(|()| reading.remark("the SNR is no number, and is left empty"));
        let [position, tx, rx] = columns.positions.map(|axes| position(row, axes, reading));
        let (seq, size) = (
            whole(row.cell(columns.seq)),
            whole(row.cell(columns.size)).map(|size| size as u32),
        );
        if seq.is_none() && !is_missing(row.cell(columns.seq)) {
            reading.remark("the counter is no whole number, and is left empty");
        }
        reading.account.simulated |= truth(row.cell(columns.simulated)) == Some(true);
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
            time: self.time(row, all, reading)?,
            distance: self.distance(row, all, reading)?,
        }))
    }

    fn time(&mut self, row: &Row, all: AllRows, reading: &mut Reading) -> Result<Option<UtcTime>> {
        let Some((timing, clock)) = &mut self.timing else {
            return Ok(None);
        };
        if let Some(seconds) = timing.count(row) {
            return Ok(Some(elapsed(seconds, reading)));
        }
        let (timing, text) = (&*timing, timing.text(row));
        if text.contains("E+") && text.len() < 13 {
            reading.remark("a spreadsheet has rounded the time, perhaps by hours");
        }
        let time = clock.read(
            &text,
            &|| Ok(Box::new(all()?.map(|row| timing.text(&row)))),
            reading,
        )?;
        Ok(time.map(|time| timing.corrected(time, row)))
    }

    fn distance(
        &mut self,
        row: &Row,
        all: AllRows,
        reading: &mut Reading,
    ) -> Result<Option<Metres>> {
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
                reading.remark("the comma in the distance is read as a decimal mark");
            }
        }
        let metres = distance.zip(if unit.is_empty() {
            usual.or(Some(1.0))
        } else {
            metres_per(unit)
        });
        if metres.is_none_or(|(far, _)| far < 0.0) {
            reading.remark("the distance is no number or is negative, and is left empty");
        }
        // A logger with no fix says 0.
        Ok(metres
            .map(|(far, unit)| Metres(far * unit))
            .filter(|distance| distance.0 > 0.0))
    }

    /// That of the distances, or else of the other numbers, if they agree on one.
    fn distance_mark(&self, distances: usize, rows: impl Iterator<Item = Row>) -> Option<char> {
        let (mut own, mut others, columns) = (BTreeSet::new(), BTreeSet::new(), &self.columns);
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

/// Without the mark with which an export keeps it from being a formula.
pub fn name(cell: &str) -> Option<String> {
    let bare = cell
        .strip_prefix('\'')
        .filter(|bare| bare.starts_with(['=', '+', '-', '@']))
        .unwrap_or(cell);
    (!bare.is_empty()).then(|| bare.into())
}

fn position(row: &Row, axes: [Option<usize>; 2], reading: &mut Reading) -> Option<Position> {
    let [latitude, longitude] = [axes[0]?, axes[1]?].map(|axis| degrees(row.cell(Some(axis))));
    let found = place(latitude.ok().flatten(), longitude.ok().flatten());
    if found.is_none()
        && [latitude, longitude]
            .iter()
            .any(|angle| !matches!(angle, Ok(None | Some(0.0))))
    {
        reading.remark("the position is not in degrees, and is left empty");
    }
    found
}
