//! Numbers with units, such as `868.1 MHz`, `13 ft` and `1 h 30 min`.

use std::time::Duration;

use tidelab_models::units::{Db, Dbm, Hertz, METRES_PER_FOOT, Metres};

/// A half-wave dipole's gain over an isotropic antenna, in dB.
const DIPOLE: f64 = 2.15;
/// The length of a leap year, in seconds.
const YEAR: f64 = 366.0 * 86_400.0;

/// The units that a file's heights may be in, each with its length in metres.
pub const LENGTH_UNITS: [(&str, f64); 4] = [
    ("m", 1.0),
    ("ft", METRES_PER_FOOT),
    ("cm", 0.01),
    ("mm", 0.001),
];

/// A value that people write as a number and a unit.
pub trait Quantity: Sized {
    /// What messages call the quantity, with its article.
    const WHAT: &str;
    /// A valid value, for messages.
    const EXAMPLE: &str;
    /// The accepted units, for messages.
    const UNITS: &str;
    /// The accepted range, for messages.
    const RANGE: &str;

    /// Makes a value from numbers and their units in lower case. Returns `Err` for an unknown unit,
    /// and `Ok(None)` for a value out of range.
    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit>;

    /// Parses a value. The error says what is wrong and how to write it.
    fn parse(text: &str) -> Result<Self, String> {
        let what = Self::WHAT;
        let example = Self::EXAMPLE;
        let units = Self::UNITS;
        match terms(text)
            .ok_or(UnknownUnit)
            .and_then(|terms| Self::from_terms(&terms))
        {
            Ok(Some(quantity)) => Ok(quantity),
            Ok(None) => Err(format!(
                "{text:?} is out of range: {what} is {}",
                Self::RANGE
            )),
            Err(_) if text.contains(',') => Err(format!(
                "{text:?} has a comma; write a point, as in {example:?}"
            )),
            Err(_) => Err(format!(
                "{text:?} is not {what}; write a number and a unit ({units}), as in {example:?}"
            )),
        }
    }
}

/// The error for text whose units are not those of the quantity.
#[derive(Debug)]
pub struct UnknownUnit;

/// A duration that may be negative, in microseconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Offset(pub i64);

/// A speed, in metres a second.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Speed(pub f64);

/// The voltage of a lithium-ion cell, which turns ampere-hours into energy and a current into
/// power.
pub const CELL_VOLTS: f64 = 3.7;

/// An energy, such as a battery's capacity.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Joules(pub f64);

/// An electric current.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Amperes(pub f64);

/// Splits text such as `1 h 30 min` into its numbers, each with its unit in lower case.
fn terms(text: &str) -> Option<Vec<(f64, String)>> {
    let text = text.replace('−', "-").to_lowercase();
    let mut rest = text.trim();
    let mut terms = Vec::new();
    while !rest.is_empty() {
        let digits = rest
            .find(|character: char| !"+-.e0123456789".contains(character))
            .unwrap_or(rest.len());
        let number = rest[..digits]
            .parse()
            .ok()
            .filter(|n: &f64| n.is_finite())?;
        let after = rest[digits..].trim();
        let letters =
            after.find(|character: char| !character.is_alphabetic() && !"%/".contains(character));
        let (unit, after) = after.split_at(letters.unwrap_or(after.len()));
        terms.push((number, unit.into()));
        rest = after.trim();
    }
    (!terms.is_empty()).then_some(terms)
}

fn single(terms: &[(f64, String)]) -> Result<(f64, &str), UnknownUnit> {
    match terms {
        [(number, unit)] => Ok((*number, unit)),
        _ => Err(UnknownUnit),
    }
}

/// How many metres a unit of length is, in the spellings of plans and of data files.
pub fn metres_per(unit: &str) -> Option<f64> {
    match unit.trim().to_lowercase().as_str() {
        "m" | "metre" | "metres" | "meter" | "meters" | "metric" => Some(1.0),
        "mm" => Some(0.001),
        "cm" => Some(0.01),
        "km" => Some(1000.0),
        "ft" | "foot" | "feet" | "english" => Some(METRES_PER_FOOT),
        "in" => Some(METRES_PER_FOOT / 12.0),
        "mi" | "miles" => Some(1609.344),
        "nmi" => Some(1852.0),
        _ => None,
    }
}

impl Quantity for Hertz {
    const WHAT: &str = "a frequency";
    const EXAMPLE: &str = "868.1 MHz";
    const UNITS: &str = "Hz, kHz, MHz or GHz";
    const RANGE: &str = "from 1 kHz to 100 GHz";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let hertz = match single(terms)? {
            (number, "hz") => number,
            (number, "khz") => number * 1e3,
            (number, "mhz") => number * 1e6,
            (number, "ghz") => number * 1e9,
            _ => return Err(UnknownUnit),
        };
        Ok((1e3..=1e11).contains(&hertz).then_some(Self(hertz.round())))
    }
}

impl Quantity for Metres {
    const WHAT: &str = "a length";
    const EXAMPLE: &str = "4 m";
    const UNITS: &str = "m, cm, km, ft, in or nmi";
    const RANGE: &str = "20,000 km at most";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let metres = sum(terms, metres_per)?;
        Ok((metres.abs() <= 2e7).then_some(Self(metres)))
    }
}

impl Quantity for Dbm {
    const WHAT: &str = "a power";
    const EXAMPLE: &str = "14 dBm";
    const UNITS: &str = "dBm, mW or W";
    const RANGE: &str = "from -60 to 60 dBm";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let power = match single(terms)? {
            (number, "dbm") => Self(number),
            (number, "mw") => Self::from_milliwatts(number),
            (number, "w") => Self::from_milliwatts(number * 1e3),
            _ => return Err(UnknownUnit),
        };
        Ok((power.0.abs() <= 60.0).then_some(power))
    }
}

impl Quantity for Db {
    const WHAT: &str = "a gain or ratio";
    const EXAMPLE: &str = "2 dBi";
    const UNITS: &str = "dB, dBi or dBd";
    const RANGE: &str = "from -150 to 60 dB";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let decibels = match single(terms)? {
            (number, "db" | "dbi") => number,
            (number, "dbd") => number + DIPOLE,
            _ => return Err(UnknownUnit),
        };
        Ok((-150.0..=60.0)
            .contains(&decibels)
            .then_some(Self(decibels)))
    }
}

impl Quantity for Speed {
    const WHAT: &str = "a speed";
    const EXAMPLE: &str = "1 m/s";
    const UNITS: &str = "m/s, km/h or kn";
    const RANGE: &str = "from 0.01 to 100 m/s";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let speed = match single(terms)? {
            (speed, "m/s") => speed,
            (speed, "km/h") => speed / 3.6,
            (speed, "kn" | "kt" | "kts" | "knot" | "knots") => speed * 1852.0 / 3600.0,
            _ => return Err(UnknownUnit),
        };
        Ok((0.01..=100.0).contains(&speed).then_some(Self(speed)))
    }
}

impl Quantity for Joules {
    const WHAT: &str = "a capacity";
    const EXAMPLE: &str = "2000 mAh";
    const UNITS: &str = "J, kJ, Wh, mAh or Ah";
    const RANGE: &str = "from 0.001 J to 10,000 Wh";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let joules = match single(terms)? {
            (joules, "j") => joules,
            (kilojoules, "kj") => 1e3 * kilojoules,
            (energy, "wh") => 3600.0 * energy,
            (charge, "mah") => 3.6 * CELL_VOLTS * charge,
            (charge, "ah") => 3600.0 * CELL_VOLTS * charge,
            _ => return Err(UnknownUnit),
        };
        Ok((1e-3..=3.6e7).contains(&joules).then_some(Self(joules)))
    }
}

impl Quantity for Amperes {
    const WHAT: &str = "a current";
    const EXAMPLE: &str = "5 mA";
    const UNITS: &str = "A, mA or µA";
    const RANGE: &str = "from 0 to 10 A";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let amperes = match single(terms)? {
            (current, "a") => current,
            (current, "ma") => current / 1e3,
            (current, "µa" | "μa" | "ua") => current / 1e6,
            _ => return Err(UnknownUnit),
        };
        Ok((0.0..=10.0).contains(&amperes).then_some(Self(amperes)))
    }
}

impl Quantity for Offset {
    const WHAT: &str = "a duration";
    const EXAMPLE: &str = "5 min";
    const UNITS: &str = "ms, s, min, h or d";
    const RANGE: &str = "a year at most";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let seconds = sum(terms, |unit| match unit {
            "us" | "µs" => Some(1e-6),
            "ms" => Some(1e-3),
            "s" | "sec" | "second" | "seconds" => Some(1.0),
            "min" | "minute" | "minutes" => Some(60.0),
            "h" | "hr" | "hour" | "hours" => Some(3600.0),
            "d" | "day" | "days" => Some(86_400.0),
            _ => None,
        })?;
        Ok((seconds.abs() <= YEAR).then(|| Self((seconds * 1e6).round() as i64)))
    }
}

impl Quantity for Duration {
    const WHAT: &str = Offset::WHAT;
    const EXAMPLE: &str = Offset::EXAMPLE;
    const UNITS: &str = Offset::UNITS;
    const RANGE: &str = "more than 0, and a year at most";

    fn from_terms(terms: &[(f64, String)]) -> Result<Option<Self>, UnknownUnit> {
        let positive = Offset::from_terms(terms)?.filter(|offset| offset.0 > 0);
        Ok(positive.map(|offset| Self::from_micros(offset.0.unsigned_abs())))
    }
}

/// Adds up terms, each scaled by its unit. The first term's sign holds for all: `-1 h 30 min` is 90
/// minutes back.
fn sum(terms: &[(f64, String)], scale: impl Fn(&str) -> Option<f64>) -> Result<f64, UnknownUnit> {
    if terms[1..].iter().any(|(number, _)| *number < 0.0) {
        return Err(UnknownUnit);
    }
    let total: Option<f64> = terms
        .iter()
        .map(|(number, unit)| Some(number.abs() * scale(unit)?))
        .sum();
    Ok(total.ok_or(UnknownUnit)?.copysign(terms[0].0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_convert() {
        assert_eq!(Hertz::parse("868.1MHz"), Ok(Hertz(868_100_000.0)));
        assert_eq!(Metres::parse("10 ft"), Ok(Metres(3.048)));
        assert_eq!(Dbm::parse("100 mW"), Ok(Dbm(20.0)));
        assert_eq!(Db::parse("0 dBd"), Ok(Db(2.15)));
        assert_eq!(Offset::parse("−1 h 30 min"), Ok(Offset(-5_400_000_000)));
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in [
            "4",
            "4,5 m",
            "4 s",
            "m",
            "",
            "nan m",
            "1e999 m",
            "4 m -3 cm",
        ] {
            assert!(Metres::parse(text).is_err(), "{text}");
        }
        for text in ["5 m", "0 s", "-1 s", "400 d"] {
            assert!(Duration::parse(text).is_err(), "{text}");
        }
        assert!(Dbm::parse("0 mW").is_err() && Dbm::parse("-1 mW").is_err());
    }
}
