//! Positions in NMEA 0183, from any talker and among any other sentences. Free of I/O and clock.

use chrono::{NaiveDate, NaiveTime};
use nmea::ParseResult;
use nmea::sentences::FixType;
use nmea::sentences::faa_mode::FaaMode;
use nmea::sentences::rmc::RmcStatusOfFix;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

pub const DAY_US: i64 = 86_400_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    /// The receiver's time. Until it has told the date, this counts from some midnight.
    pub clock: UtcTime,
    pub is_dated: bool,
    pub position: Position,
}

impl Reading {
    pub fn time(&self) -> Option<UtcTime> {
        self.is_dated.then_some(self.clock)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Line {
    Fix(Reading),
    /// The receiver has none, or only guesses.
    NoFix,
    /// A sentence that should have a position, and fails its check.
    Damaged,
    /// Any other, and a further sentence of the same fix.
    Other,
}

#[derive(Debug, Default)]
pub struct Decoder {
    /// The latest time that was read, and whether its date is real.
    clock: Option<(UtcTime, bool)>,
    /// The time of day of the latest fix.
    fixed: Option<NaiveTime>,
}

/// `None` for 0,0, which receivers give before their first fix.
pub fn position(latitude: f64, longitude: f64) -> Option<Position> {
    Position::new(latitude, longitude).filter(|_| (latitude, longitude) != (0.0, 0.0))
}

impl Decoder {
    /// The latest time with a real date.
    pub fn date(&self) -> Option<UtcTime> {
        self.clock.filter(|(_, is_dated)| *is_dated).map(|(time, _)| time)
    }

    pub fn read(&mut self, line: &[u8]) -> Line {
        // A logger's time, or a tag block, may come before it.
        let Some(start) = line.iter().rposition(|byte| *byte == b'$') else { return Line::Other };
        let sentence = &line[start..];
        let sentence =
            &sentence[..sentence.iter().position(|byte| *byte == b'*').map_or(0, |star| star + 3).min(sentence.len())];
        let is_ours =
            [b"RMC,", b"GGA,", b"GLL,", b"ZDA,"].iter().any(|kind| line.get(start + 3..start + 7) == Some(&kind[..]));
        if !is_ours || line[start + 1] == b'P' {
            return Line::Other;
        }
        let guesses = |mode| matches!(mode, Some(FaaMode::Estimated | FaaMode::Manual | FaaMode::DataNotValid));
        let (time, date, latitude, longitude, is_valid) = match sentence.is_ascii().then(|| nmea::parse_bytes(sentence))
        {
            Some(Ok(ParseResult::RMC(rmc))) => {
                let is_valid = rmc.status_of_fix != RmcStatusOfFix::Invalid && !guesses(rmc.faa_mode);
                (rmc.fix_time, rmc.fix_date, rmc.lat, rmc.lon, is_valid)
            }
            Some(Ok(ParseResult::GGA(gga))) => {
                let lacks =
                    matches!(gga.fix_type, None | Some(FixType::Invalid | FixType::Estimated | FixType::Manual));
                (gga.fix_time, None, gga.latitude, gga.longitude, !lacks)
            }
            Some(Ok(ParseResult::GLL(gll))) => {
                (gll.fix_time, None, gll.latitude, gll.longitude, gll.valid && !guesses(gll.faa_mode))
            }
            Some(Ok(ParseResult::ZDA(zda))) => {
                // Before a fix, receivers invent a date.
                if let Some((time, date)) = zda.utc_time.zip(zda.utc_date()).filter(|_| self.fixed.is_some()) {
                    self.set_clock(time, Some(date));
                }
                return Line::Other;
            }
            _ => return Line::Damaged,
        };
        let place = latitude.zip(longitude).and_then(|(latitude, longitude)| position(latitude, longitude));
        let Some((time, position)) = time.zip(place).filter(|_| is_valid) else { return Line::NoFix };
        let (clock, is_dated) = self.set_clock(time, date);
        if self.fixed.replace(time) == Some(time) {
            Line::Other
        } else {
            Line::Fix(Reading { clock, is_dated, position })
        }
    }

    fn set_clock(&mut self, time: NaiveTime, date: Option<NaiveDate>) -> (UtcTime, bool) {
        let told = UtcTime(date.unwrap_or_default().and_time(time).and_utc().timestamp_micros());
        let nearest = |(last, is_dated): (UtcTime, bool)| {
            (last.offset((told.micros_since(last) + DAY_US / 2).rem_euclid(DAY_US) - DAY_US / 2), is_dated)
        };
        *self.clock.insert(self.clock.filter(|_| date.is_none()).map_or((told, date.is_some()), nearest))
    }
}
