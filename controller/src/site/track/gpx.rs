//! The timed points of a GPX file. It is read as a stream, so a file that a flat battery cut short
//! still serves.

use chrono_tz::Tz;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use tidelab_agent::gps::nmea::position;
use tidelab_models::time::UtcTime;

use super::Entries;
use crate::support::input::table::number;
use crate::support::input::time::Written;
use crate::support::problem::{Result, Source};

/// The latitude and longitude, and the time, of the point that is being read.
type Point = (Option<(f64, f64)>, Option<UtcTime>);

/// Reads the points of all tracks in a GPX file.
pub fn read(source: &Source) -> Result<Entries> {
    let mut reader = Reader::from_str(&source.text);
    let mut entries = Entries::default();

    let mut point = None;
    let mut in_time = false;
    let mut is_whole = false;
    let mut any_local = false;
    loop {
        match reader.read_event() {
            Ok(Event::Start(tag)) if tag.local_name().as_ref() == "trkpt" => {
                point = Some((place(&tag), None))
            }
            Ok(Event::Empty(tag)) if tag.local_name().as_ref() == "trkpt" => entries.damaged += 1,
            Ok(Event::Start(tag)) => in_time = tag.local_name().as_ref() == "time",
            Ok(Event::Text(text)) if std::mem::take(&mut in_time) => {
                let written = Written::parse(text.trim(), None);
                if let Some((_, time)) = &mut point {
                    any_local |= matches!(written, Some(Written::Local(_)));
                    *time = written.and_then(|written| written.in_zone(Tz::UTC).single());
                }
            }
            Ok(Event::End(tag)) if tag.local_name().as_ref() == "trkpt" => {
                add_point(&mut entries, point.take())
            }
            Ok(Event::End(tag)) => is_whole = tag.local_name().as_ref() == "gpx",
            Ok(Event::Eof) => break,
            Err(_)
                if !source
                    .text
                    .get(reader.buffer_position() as usize..)
                    .is_some_and(|rest| rest.contains("trkpt")) =>
            {
                break;
            }
            Err(cause) => {
                let at = reader.error_position() as usize;
                return Err(source
                    .problem(&(at..at), format!("the XML is broken: {cause}"))
                    .fix("export the track again"));
            }
            Ok(_) => {}
        }
    }
    if !is_whole {
        entries
            .notes
            .push("it is cut short, and is read as far as it goes".into());
    }
    if any_local {
        entries
            .notes
            .push("its times name no zone, so they are taken as UTC".into());
    }
    Ok(entries)
}

fn add_point(entries: &mut Entries, point: Option<Point>) {
    match point {
        Some((Some((0.0, 0.0)), _)) => entries.without_fix += 1,
        Some((Some((latitude, longitude)), Some(time))) => match position(latitude, longitude) {
            Some(position) => entries.fixes.push((time, position)),
            None => entries.damaged += 1,
        },
        _ => entries.damaged += 1,
    }
}

fn place(tag: &BytesStart) -> Option<(f64, f64)> {
    let degrees = |name: &str| number(tag.try_get_attribute(name).ok()??.value.trim());
    degrees("lat").zip(degrees("lon"))
}
