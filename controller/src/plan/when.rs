//! A step's `start` and `until`: moments of the tide and of the clock, keys and arrivals.

use std::time::Duration;

use chrono::{DateTime, Days, NaiveTime, TimeDelta, TimeZone};
use chrono_tz::Tz;
use tidelab_models::tide::Tide;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::section::Field;
use crate::support::input::quantity::{Offset, Quantity};
use crate::support::input::time::Written;
use crate::support::problem::Result;

const FIX: &str = "write \"low water - 30 min\", \"high water\", \"0.5 m rising\", \
                   \"14:30\", \"2024-06-30 14:30\", \"key\" or \"route end\"";
/// A tide event is looked for this far ahead. That spans two spring tides, so a level that only
/// they reach is found.
const SEARCHED: Duration = Duration::from_secs(16 * 86_400);
const MINUTE_US: i64 = 60_000_000;

/// A moment at which a step begins or ends.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum When {
    /// This many microseconds after an event of the tide, or before it if negative.
    Tide(TideEvent, i64),
    /// A time of day in the site's time zone.
    Daily(NaiveTime),
    /// One date and time.
    Once(UtcTime),
    /// When the user presses a key.
    Key,
    /// When a node reaches the last waypoint of the step's route.
    RouteEnd,
}

/// Something that the tide does again and again.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum TideEvent {
    /// It is high water or low water.
    Turn { is_high: bool },
    /// The water passes a level as it rises or as it falls.
    Level { level: Metres, is_rising: bool },
}

impl When {
    /// Reads a step's `start` or `until`.
    pub fn read(field: &Field, zone: Tz, has_tide: bool) -> Result<Self> {
        let written = field.as_time().unwrap_or_default();
        let text = written
            .to_lowercase()
            .replace(['−', '–'], "-")
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ");
        let clock = ["%H:%M:%S", "%H:%M", "%I:%M %p"]
            .iter()
            .find_map(|format| NaiveTime::parse_from_str(&text, format).ok());
        match (&text[..], clock, tide_event(&text)) {
            ("key" | "key press", ..) => Ok(Self::Key),
            ("route end", ..) => Ok(Self::RouteEnd),
            (_, Some(clock), _) => Ok(Self::Daily(clock)),
            (.., Some(_)) if !has_tide => {
                Err(field.problem("the site has no tide").fix(super::tide::FIX))
            }
            (.., Some((event, offset))) => Ok(Self::Tide(event, offset)),
            _ if Written::parse(&written, None).is_some() => field.moment(zone).map(Self::Once),
            _ => Err(field
                .problem("this is not a time or an event at which a step can start or end")
                .fix(FIX)),
        }
    }

    /// Returns whether it is a key press or the end of a route, whose time the plan cannot tell.
    pub fn is_cue(self) -> bool {
        matches!(self, Self::Key | Self::RouteEnd)
    }

    /// Returns its first time from `from` on. A moment with a date is returned even if it has
    /// passed. The result is `None` for a cue, and for an event that does not come while the tide
    /// is known.
    pub fn next(self, from: UtcTime, tide: Option<&Tide>, zone: Tz) -> Option<UtcTime> {
        match self {
            Self::Tide(event, offset) => {
                Some(event.next(from.offset(-offset), tide?)?.offset(offset))
            }
            Self::Daily(clock) => {
                let today = DateTime::from_timestamp_micros(from.0)?
                    .with_timezone(&zone)
                    .date_naive();
                let days = (0..3).filter_map(|days| {
                    Some(today.checked_add_days(Days::new(days))?.and_time(clock))
                });
                // A time that the clocks skip comes as they jump, and one that they repeat comes
                // the first time.
                let later =
                    |local| (0..=120).map(move |minutes| local + TimeDelta::minutes(minutes));
                let times = days.filter_map(|local| {
                    later(local).find_map(|local| zone.from_local_datetime(&local).earliest())
                });
                times
                    .map(|time| UtcTime(time.timestamp_micros()))
                    .find(|time| *time >= from)
            }
            Self::Once(time) => Some(time),
            Self::Key | Self::RouteEnd => None,
        }
    }
}

/// Parses an event of the tide, and its offset in microseconds.
fn tide_event(text: &str) -> Option<(TideEvent, i64)> {
    let offset = |rest: &str| match rest.trim().split_at_checked(1) {
        None => Some(0),
        Some((sign @ ("+" | "-"), length)) => Offset::parse(&format!("{sign}{}", length.trim()))
            .ok()
            .map(|offset| offset.0),
        Some(_) => None,
    };
    for (name, is_high) in [
        ("high water", true),
        ("high tide", true),
        ("low water", false),
        ("low tide", false),
    ] {
        if let Some(rest) = text.strip_prefix(name) {
            return Some((TideEvent::Turn { is_high }, offset(rest)?));
        }
    }
    let is_rising = text.contains("rising");
    let (before, after) = text.split_once(if is_rising { "rising" } else { "falling" })?;
    let (level, rest) = if before.is_empty() {
        (after, "")
    } else {
        (before.trim().trim_end_matches("while"), after)
    };
    Some((
        TideEvent::Level {
            level: Metres::parse(level).ok()?,
            is_rising,
        },
        offset(rest)?,
    ))
}

impl TideEvent {
    /// Returns its first time from `from` on, or `None` if it does not come while the tide is
    /// known.
    fn next(self, from: UtcTime, tide: &Tide) -> Option<UtcTime> {
        let known = tide
            .covered(from..=from + SEARCHED)
            .into_iter()
            .find(|span| span.start().since(from).as_secs() <= 7200)?;
        match self {
            Self::Turn { is_high } => {
                let soon = *known.start()..=from.offset(3 * 1440 * MINUTE_US).min(*known.end());
                tide.extremes(soon)
                    .into_iter()
                    .find(|turn| turn.is_high == is_high)
                    .map(|turn| turn.time)
            }
            Self::Level { level, is_rising } => {
                let past = |time| (tide.level(time) - level).0 * if is_rising { 1.0 } else { -1.0 };
                // The search goes by whole minutes, so that its answer does not depend on `from`.
                let minutes =
                    known.start().0.div_euclid(MINUTE_US)..known.end().0.div_euclid(MINUTE_US);
                let crossing = |minute: i64| {
                    let [before, after] =
                        [minute, minute + 1].map(|minute| past(UtcTime(minute * MINUTE_US)));
                    let seconds = (60.0 * before / (before - after)).round() as i64;
                    (before < 0.0 && after >= 0.0)
                        .then(|| UtcTime(minute * MINUTE_US + seconds * 1_000_000))
                };
                minutes.filter_map(crossing).find(|time| *time >= from)
            }
        }
    }
}
