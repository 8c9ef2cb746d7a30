//! Reads booleans, angles and radio settings in the forms that logs give them.

use crate::site::formats::cells::value;
use crate::support::input::table::number;

/// Reads a boolean, such as `true`, `no` or `1`.
pub fn truth(cell: &str) -> Option<bool> {
    let is = |words: &[&str]| words.iter().any(|word| cell.eq_ignore_ascii_case(word));
    let sides = [
        (true, ["true", "yes", "1", "1.0", "ok", "wahr", "vrai"]),
        (false, ["false", "no", "0", "0.0", "lost", "falsch", "faux"]),
    ];
    sides
        .into_iter()
        .find(|(_, words)| is(words))
        .map(|(truth, _)| truth)
}

/// Reads an angle in decimal degrees, or with minutes and seconds. It may have a sign or a
/// hemisphere.
pub fn degrees(cell: &str) -> Result<Option<f64>, ()> {
    value(cell, &[]).or_else(|()| {
        let is_negative = cell.contains(['S', 'W', 's', 'w', '-', '−']);
        let parts = cell
            .split(|character: char| " °º'′’\"″-−NSEWnsew".contains(character))
            .filter(|part| !part.is_empty());
        let parts = parts
            .map(number)
            .collect::<Option<Vec<f64>>>()
            .filter(|parts| (1..=3).contains(&parts.len()))
            .ok_or(())?;
        let angle: f64 = parts
            .iter()
            .zip([1.0, 60.0, 3600.0])
            .map(|(part, per_degree)| part / per_degree)
            .sum();
        parts[1..]
            .iter()
            .all(|part| *part < 60.0)
            .then_some(Some(if is_negative { -angle } else { angle }))
            .ok_or(())
    })
}

/// Converts a radio frequency in Hz, kHz or MHz to hertz. Its size tells its unit.
pub fn frequency_hz(figure: f64) -> Option<i64> {
    [1.0, 1e3, 1e6]
        .into_iter()
        .map(|unit| figure * unit)
        .find(|hertz| (1e8..8e9).contains(hertz))
        .map(|hertz| hertz.round() as i64)
}

/// Converts a LoRa bandwidth in Hz or kHz to hertz. Its size tells its unit.
pub fn bandwidth_hz(figure: f64) -> Option<u32> {
    [1.0, 1e3]
        .into_iter()
        .map(|unit| figure * unit)
        .find(|hertz| (7e3..2e6).contains(hertz))
        .map(|hertz| hertz.round() as u32)
}

/// The spreading factor and any bandwidth, from `SF7BW125` or `SF7`.
pub fn data_rate(text: &str) -> Option<(u8, Option<u32>)> {
    let text = text.to_uppercase();
    let (factor, bandwidth) = text
        .strip_prefix("SF")
        .map(|rest| rest.split_once("BW").unwrap_or((rest, "")))?;
    Some((
        factor
            .trim()
            .parse()
            .ok()
            .filter(|factor| (5..=12).contains(factor))?,
        number(bandwidth).and_then(bandwidth_hz),
    ))
}
