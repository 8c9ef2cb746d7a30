//! A table of constituents, as on NOAA's station pages: name, amplitude, phase and perhaps speed.

use super::gauge::Gauge;
use crate::support::input::quantity::metres_per;
use crate::support::input::table::{Table, column, number};
use crate::support::problem::{Problem, Result, Source};

const NAME: &[&str] = &["name", "constituentname", "constituent"];
const PHASE: &[&str] = &["phasegmt", "phaseutc", "phase", "phasedeg", "phasedegrees"];
/// NOAA has 37. With fewer than these, a file may have been cut short.
const USUAL: usize = 30;

fn amplitude(header: &[String]) -> Option<usize> {
    header.iter().position(|name| name.starts_with("amplitude"))
}

fn find(source: &Source) -> Option<Table<'_>> {
    Table::find(source, |header| {
        column(header, NAME)
            .and(column(header, PHASE))
            .and(amplitude(header))
            .is_some()
    })
}

/// Whether a file is a table of constituents.
pub fn is_one(source: &Source) -> bool {
    find(source).is_some()
}

/// Reads a gauge from a table. `unit` is in metres, and is used if the header names none.
pub fn parse(source: &Source, unit: Option<f64>) -> Result<Gauge> {
    let name = &source.name;
    let table = find(source).ok_or_else(|| {
        let problem = Problem::new(format!(
            "{name} is no table of tidal constituents, and none of water levels"
        ));
        problem.fix(
            "give one with the columns Name, Amplitude and Phase, \
             or with a date and time and a level in each row",
        )
    })?;
    let amplitudes = amplitude(&table.header);
    let stated =
        amplitudes.and_then(|column| metres_per(table.header[column].strip_prefix("amplitude")?));
    let mut gauge = Gauge::default();
    if stated.or(unit).is_none() {
        gauge.notes.push(format!(
            "{name} names no unit, so amplitudes are taken as metres and phases as GMT; \
             for feet, set the unit to ft"
        ));
    }
    let mut rows = 0;
    let scale = stated.or(unit).unwrap_or(1.0);
    for row in table.rows() {
        let problem =
            |message: String| Problem::new(format!("{name}, line {}: {message}", row.line));
        let value = |what: &str, column| {
            let cell = row.cell(column);
            number(cell).ok_or_else(|| {
                problem(format!("the {what} {cell:?} is no number")).fix("correct that line")
            })
        };
        let amplitude = value("amplitude", amplitudes)?;
        let phase = value("phase", table.column(PHASE))?;
        let speed = number(row.cell(table.column(&["speed"])));
        gauge
            .add(
                row.cell(table.column(NAME)),
                amplitude * scale,
                phase,
                speed,
            )
            .map_err(problem)?;
        rows += 1;
    }
    if rows < USUAL && table.column(&["description"]).is_some() {
        gauge.notes.push(format!(
            "{name} has {rows} constituents, and NOAA lists 37; check that it is whole"
        ));
    }
    Ok(gauge)
}
