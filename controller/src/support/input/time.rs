//! Parses and formats dates and times.

use chrono::{
    DateTime, MappedLocalTime, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, TimeDelta,
    TimeZone, Utc,
};
use chrono_tz::{OffsetComponents, TZ_VARIANTS, Tz};
use tidelab_models::time::UtcTime;

use crate::support::problem::suggest;

const YEARS: std::ops::Range<i32> = 1800..2200;

/// How to read `03/04/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum DateOrder {
    Dmy,
    Mdy,
}

/// A date and time, before any zone is applied.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Written {
    /// The text named its zone or offset, so the moment is known.
    Utc(UtcTime),
    /// The text named no zone.
    Local(NaiveDateTime),
}

impl Written {
    /// Parses ISO 8601 and looser forms of it, month names and 12-hour clocks. A date with slashes
    /// and the year last needs an `order`.
    pub fn parse(text: &str, order: Option<DateOrder>) -> Option<Self> {
        Self::plain(text).or_else(|| Self::loose(text, order))
    }

    /// Parses the commonest forms, such as `2024-06-30 14:30` and `2024-06-30T14:30:00Z`, ten times
    /// as fast as the general parser.
    fn plain(text: &str) -> Option<Self> {
        let (text, is_utc) = text
            .strip_suffix('Z')
            .map_or((text, false), |text| (text, true));
        let fits = |(byte, shape): (u8, u8)| match shape {
            b'0' => byte.is_ascii_digit(),
            _ => byte == shape || [byte, shape] == *b" T",
        };
        if !([16, 19].contains(&text.len()) && text.bytes().zip(*b"0000-00-00T00:00:00").all(fits))
        {
            return None;
        }
        let pair = |at: usize| {
            text.as_bytes()
                .get(at..at + 2)
                .map_or(0, |it| u32::from(it[0] % 16 * 10 + it[1] % 16))
        };
        let year = Some((100 * pair(0) + pair(2)) as i32).filter(|year| YEARS.contains(year))?;
        let local = NaiveDate::from_ymd_opt(year, pair(5), pair(8))?.and_hms_opt(
            pair(11),
            pair(14),
            pair(17),
        )?;
        Some(if is_utc {
            Self::Utc(UtcTime(local.and_utc().timestamp_micros()))
        } else {
            Self::Local(local)
        })
    }

    fn loose(text: &str, order: Option<DateOrder>) -> Option<Self> {
        if let Ok(time) = DateTime::parse_from_rfc2822(text) {
            return Some(Self::Utc(UtcTime(time.timestamp_micros())));
        }
        let (date, rest) = date(text.trim(), order)?;
        let rest = rest
            .trim_start_matches(['T', 't', ' ', ',', '_'])
            .to_uppercase()
            .replace(',', ".");
        let (clock, zone) =
            rest.split_at(rest.find(['Z', '+', '-', 'U', 'G']).unwrap_or(rest.len()));
        let clock = match clock.trim() {
            "" if zone.is_empty() => NaiveTime::MIN,
            clock => time_of_day(clock)?,
        };
        let local = date.and_time(clock);
        if zone.is_empty() {
            return Some(Self::Local(local));
        }
        Some(Self::Utc(UtcTime(
            local
                .checked_sub_signed(offset(zone)?)?
                .and_utc()
                .timestamp_micros(),
        )))
    }

    /// Returns the moment, taking a local time to be in `zone`. There are two answers in the hour
    /// that a clock change repeats, and none in the one that it skips.
    pub fn in_zone(self, zone: Tz) -> MappedLocalTime<UtcTime> {
        match self {
            Self::Utc(time) => MappedLocalTime::Single(time),
            Self::Local(local) => zone
                .from_local_datetime(&local)
                .map(|time| UtcTime(time.timestamp_micros())),
        }
    }
}

/// Parses a time of day, by a 24-hour or a 12-hour clock.
pub fn time_of_day(text: &str) -> Option<NaiveTime> {
    let formats = [
        "%H:%M:%S%.f",
        "%H:%M",
        "%I:%M:%S%.f %p",
        "%I:%M %p",
        "%H%M%S%.f",
        "%H%M",
        "%H:%M:%S:%3f",
        "%H-%M-%S",
        "%H.%M.%S",
    ];
    formats
        .iter()
        .find_map(|format| NaiveTime::parse_from_str(text, format).ok())
}

/// Parses the date that `text` begins with, and returns it with the rest of the text.
fn date(text: &str, order: Option<DateOrder>) -> Option<(NaiveDate, &str)> {
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count();
    let formats: &[&str] = match (digits(text), order) {
        (4, _) => &["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d"],
        (8 | 12 | 14, _) => &["%Y%m%d"],
        (0, _) => &["%b %d, %Y", "%b %d %Y", "%B %d, %Y", "%B %d %Y"],
        (_, None) => &[
            "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%d %B %Y", "%d-%b-%y", "%d/%b/%Y", "%d.%m.%y",
        ],
        (_, Some(DateOrder::Dmy)) => &["%d/%m/%Y", "%d-%m-%Y", "%d.%m.%Y", "%d/%m/%y", "%d-%m-%y"],
        (_, Some(DateOrder::Mdy)) => &["%m/%d/%Y", "%m-%d-%Y", "%m/%d/%y", "%m-%d-%y"],
    };
    let plausible = |(date, _): &(NaiveDate, &str)| YEARS.contains(&chrono::Datelike::year(date));
    formats.iter().find_map(|format| {
        NaiveDate::parse_and_remainder(text, format)
            .ok()
            .filter(plausible)
    })
}

/// Parses an offset from UTC, such as `+01:00` or `UTC-8`.
pub fn offset(zone: &str) -> Option<TimeDelta> {
    let zone = ["UTC", "GMT", "Z"].iter().fold(zone, |zone, name| {
        zone.trim_start_matches(name).trim_end_matches(name)
    });
    let zone = zone.trim().replace(':', "");
    let Some((sign, digits)) = zone.split_at_checked(1) else {
        return zone.is_empty().then(TimeDelta::zero);
    };
    let number = i64::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() <= 2 {
        number * 60
    } else {
        number / 100 * 60 + number % 100
    };
    let sign = match sign {
        "+" => 1,
        "-" => -1,
        _ => return None,
    };
    (minutes <= 14 * 60).then(|| TimeDelta::minutes(sign * minutes))
}

/// Parses a time from a plan or the command line. A time that names no zone is taken to be in
/// `zone`.
pub fn moment(text: &str, zone: Tz) -> Result<UtcTime, String> {
    let written = Written::parse(text, None);
    match written
        .ok_or_else(|| format!("{text:?} is not a time; write it as \"2024-06-30 14:30\""))?
        .in_zone(zone)
    {
        MappedLocalTime::Single(time) => Ok(time),
        MappedLocalTime::Ambiguous(..) => Err(format!(
            "{text:?} comes twice in {zone}, as the clocks go back; add its offset, such as +01:00"
        )),
        MappedLocalTime::None => Err(format!(
            "{text:?} never comes in {zone}, as the clocks go forward; correct it"
        )),
    }
}

/// Parses a time zone: a name such as `Europe/Lisbon`, or an offset of whole hours.
pub fn zone(name: &str) -> Result<Tz, String> {
    let names = || TZ_VARIANTS.iter().map(|zone| zone.name());
    // The names of the fixed zones have their sign reversed.
    let fixed = offset(&name.trim().to_uppercase())
        .filter(|offset| offset.num_minutes() % 60 == 0 && name.contains(['+', '-']));
    let fixed = fixed.and_then(|offset| format!("Etc/GMT{:+}", -offset.num_hours()).parse().ok());
    TZ_VARIANTS
        .into_iter()
        .find(|zone| zone.name().eq_ignore_ascii_case(name.trim()))
        .or(fixed)
        .ok_or_else(|| {
            let fix = Some(suggest(name, names())).filter(|fix| fix.ends_with('?'));
            format!(
                "{name:?} is no time zone; {}",
                fix.unwrap_or("name one as in \"Europe/Lisbon\"".into())
            )
        })
}

/// Corrects a time that was read as UTC, but was written in the zone's standard (winter) time.
pub fn standard_time(shown: UtcTime, zone: Tz) -> UtcTime {
    let offset = zone.offset_from_utc_datetime(&date_time(shown).naive_utc());
    shown.offset(-offset.base_utc_offset().num_seconds() * 1_000_000)
}

fn date_time(time: UtcTime) -> DateTime<Utc> {
    DateTime::from_timestamp_micros(time.0).unwrap_or_default()
}

/// Formats a time in UTC, as in `2024-06-30T13:30:00Z`.
pub fn rfc3339(time: UtcTime, precision: SecondsFormat) -> String {
    date_time(time).to_rfc3339_opts(precision, true)
}

/// Formats a time in `zone` for the screen, by a `strftime` format.
pub fn local(time: UtcTime, zone: Tz, format: &str) -> String {
    date_time(time)
        .with_timezone(&zone)
        .format(format)
        .to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn plain_forms_are_read_as_chrono_reads_them(
            text in "(1[79]|2[02])[0-9]{2}-[01][0-9]-[0-3][0-9][T ][0-2][0-9]:[0-6][0-9](:[0-6][0-9])?Z?",
        ) {
            proptest::prop_assert_eq!(Written::parse(&text, None), Written::loose(&text, None));
        }
    }

    #[test]
    fn spellings_of_one_moment_agree() {
        // `date -u -d '2024-06-30 13:30' +%s`
        let expected = Ok(UtcTime(1_719_754_200_000_000));
        for text in [
            "2024-06-30 14:30",
            "2024-06-30T13:30:00Z",
            "2024-06-30T13:30Z",
            "2024/06/30 13:30:00.000 UTC",
            "2024-06-30 08:00:00-05:30",
            "2024-06-30 15:30:00 +0200",
            "30.06.2024 14:30:00,0",
            "Jun 30, 2024 2:30 pm",
            "Sun, 30 Jun 2024 13:30:00 GMT",
            "20240630T133000Z",
        ] {
            assert_eq!(moment(text, Tz::Europe__Lisbon), expected, "{text}");
        }
    }

    #[test]
    fn what_has_two_meanings_or_none_is_refused() {
        for text in [
            "2024-10-27 01:30",
            "2024-03-31 01:30",
            "03/04/2024 10:00",
            "14:30",
            "2024-06-30 14:30 EST",
        ] {
            assert!(moment(text, Tz::Europe__Lisbon).is_err(), "{text}");
        }
    }
}
