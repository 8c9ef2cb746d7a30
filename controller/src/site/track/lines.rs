//! Fixes in a log of NMEA 0183, or of gpsd's JSON.

use chrono_tz::Tz;
use serde_json::Value;
use tidelab_agent::gps::nmea::{DAY_US, Decoder, Line, Reading, position};
use tidelab_models::time::UtcTime;

use super::Entries;
use crate::support::input::time::{local, moment};
use crate::support::problem::{Problem, Result, Source};

pub fn has_positions(source: &Source) -> bool {
    let mut decoder = Decoder::default();
    source
        .text
        .lines()
        .take(2000)
        .any(|line| matches!(read_line(&mut decoder, line), Line::Fix(_) | Line::NoFix))
}

pub fn read(source: &Source, near: Option<UtcTime>) -> Result<Entries> {
    let mut decoder = Decoder::default();
    let mut entries = Entries::default();
    let mut undated = Vec::new();
    for line in source.text.lines() {
        match read_line(&mut decoder, line) {
            Line::Fix(reading) if reading.is_dated => {
                entries.fixes.push((reading.clock, reading.position))
            }
            Line::Fix(reading) => undated.push((reading.clock, reading.position)),
            Line::NoFix => entries.without_fix += 1,
            Line::Damaged => entries.damaged += 1,
            Line::Other => {}
        }
    }
    let (Some(&(first, _)), Some(&(last, _))) = (undated.first(), undated.last()) else {
        return Ok(entries);
    };
    // Fixes before the first date are moved by whole days, so that they lead up to it.
    let dated = entries
        .fixes
        .first()
        .map(|(time, _)| *time)
        .or(decoder.date());
    let middle = UtcTime(first.0.midpoint(last.0));
    let (ours, theirs) = dated
        .map(|dated| (last, dated))
        .or(near.map(|near| (middle, near)))
        .ok_or_else(|| {
            Problem::new(format!(
                "{} has no date, since it has no RMC or ZDA sentence",
                source.name
            ))
            .fix("add it to its recording with `tidelab import`, which takes the date from there")
        })?;
    let shift = (theirs.micros_since(ours) + DAY_US / 2).div_euclid(DAY_US) * DAY_US;
    let start = local(first.offset(shift), Tz::UTC, "%F %H:%M");
    if dated.is_none() {
        entries.notes.push(format!(
            "it has no date, so it is taken to begin on {start} UTC"
        ));
    }
    entries.fixes.extend(
        undated
            .into_iter()
            .map(|(time, position)| (time.offset(shift), position)),
    );
    Ok(entries)
}

fn read_line(decoder: &mut Decoder, line: &str) -> Line {
    if !line.starts_with('{') || !line.contains("\"TPV\"") {
        return decoder.read(line.as_bytes());
    }
    let Ok(report) = serde_json::from_str::<Value>(line) else {
        return Line::Damaged;
    };
    let reading = || {
        let position = position(report["lat"].as_f64()?, report["lon"].as_f64()?)?;
        let clock = moment(report["time"].as_str()?, Tz::UTC).ok()?;
        (report["mode"].as_u64() >= Some(2)).then_some(Reading {
            clock,
            is_dated: true,
            position,
        })
    };
    reading().map_or(Line::NoFix, Line::Fix)
}
