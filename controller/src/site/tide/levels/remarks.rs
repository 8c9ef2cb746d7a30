//! What a file's title lines and column names say of its unit, its time zone and its datum.

use chrono_tz::Tz;

use crate::site::tide::stations::bundled;
use crate::support::input::quantity::{LENGTH_UNITS, metres_per};
use crate::support::input::table::{key, number};
use crate::support::input::time;

/// The time zone that a file names.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Zone {
    /// Microseconds ahead of UTC.
    Offset(i64),
    Named(Tz),
    /// The gauge's local time, with no summer time.
    Standard,
    /// The gauge's local time.
    Local,
}

#[derive(Debug, Default)]
pub struct Remarks {
    /// The length of the levels' unit, in metres.
    pub unit: Option<f64>,
    pub zone: Option<Zone>,
    /// The zone of the NOAA station that the file names.
    pub station_zone: Option<Tz>,
    /// The name of the datum, in capitals.
    pub datum: Option<String>,
    /// The number that stands for no level.
    pub null: Option<f64>,
}

/// What follows the first of `labels` that the line begins with, in any case and with any
/// punctuation.
fn after<'a>(line: &'a str, labels: &[&str]) -> Option<&'a str> {
    let ends = line
        .char_indices()
        .take(40)
        .filter(|(_, character)| !character.is_alphanumeric())
        .map(|(place, _)| place);
    let end = labels
        .iter()
        .find_map(|label| ends.clone().find(|&end| key(&line[..end]) == *label))?;
    Some(
        line[end..].trim_matches(|character: char| {
            character.is_whitespace() || "\"':=,;".contains(character)
        }),
    )
}

fn zone(text: &str) -> Option<Zone> {
    match key(text).as_str() {
        "lst" => Some(Zone::Standard),
        "lstldt" | "local" | "localtime" => Some(Zone::Local),
        "met" | "cet" | "mez" => Some(Zone::Offset(3_600_000_000)),
        _ => number(text)
            .filter(|hours| hours.abs() <= 14.0)
            .map(|hours| (hours * 3.6e9) as i64)
            .or_else(|| {
                time::offset(&text.to_uppercase())
                    .filter(|_| !text.is_empty())?
                    .num_microseconds()
            })
            .map(Zone::Offset)
            .or_else(|| time::zone(text).ok().map(Zone::Named)),
    }
}

fn words(name: &str) -> impl DoubleEndedIterator<Item = &str> {
    name.split(|character: char| !character.is_alphanumeric() && !"+-/".contains(character))
        .filter(|word| !word.is_empty())
}

/// Returns the length of a unit in metres. `in` is not taken for inches, since it is as likely the
/// word, as in `Level in m`.
fn height_unit(word: &str) -> Option<f64> {
    metres_per(word).filter(|unit| LENGTH_UNITS.iter().any(|(_, known)| known == unit))
}

impl Remarks {
    /// Reads a title line, such as `Units: feet`.
    pub fn take_line(&mut self, line: &str) {
        if let Some(text) = after(line, &["timezonehours", "timezone", "timereference", "tz"]) {
            self.zone = zone(text)
                .or_else(|| words(text).find_map(zone))
                .or(Some(Zone::Local));
        } else if let Some(text) = after(line, &["units", "unit"]) {
            // Rijkswaterstaat's files name the quantity here, and are in metres.
            self.unit = words(text)
                .find_map(height_unit)
                .or((text == "waterlevel").then_some(1.0))
                .or(self.unit);
        } else if let Some(text) = after(line, &["datuminformation", "datum"]) {
            let short = text
                .rsplit_once('(')
                .map_or(text, |(_, short)| short.trim_end_matches(')'));
            self.datum = Some(short.to_uppercase()).filter(|datum| !datum.is_empty());
        } else if let Some(text) = after(line, &["nullvalue", "missingvalue", "nodata"]) {
            self.null = number(text);
        } else if let Some(text) = after(line, &["stationid"]) {
            self.station_zone = bundled()
                .find(&format!("noaa/{text}"))
                .ok()
                .and_then(|station| station.zone());
        } else if after(line, &["parametercode"]).is_some_and(|code| code.starts_with("ASL")) {
            // The British Oceanographic Data Centre's files are in metres and UTC.
            self.unit = Some(1.0);
            self.zone = Some(Zone::Offset(0));
        } else if let Some(text) = after(line, &["column3"]) {
            self.take_level_name(text);
        }
    }

    /// Reads the name of a time column, such as `Time (GMT)`.
    pub fn take_time_name(&mut self, name: &str) {
        self.zone = words(name)
            .filter(|word| word.starts_with(char::is_alphabetic))
            .find_map(zone)
            .or(self.zone);
    }

    /// Reads the name of the levels' column, such as `Verified (ft)` or `level_m_msl`.
    pub fn take_level_name(&mut self, name: &str) {
        self.unit = words(name).skip(1).find_map(height_unit).or(self.unit);
        let datums = ["MSL", "MLLW", "LAT", "CD", "NAVD88", "NAP"];
        self.datum = words(name)
            .map(str::to_uppercase)
            .find(|word| datums.contains(&word.as_str()))
            .or(self.datum.take());
    }
}
