//! The ways in which a cell may hold a number, a truth or an angle.

use crate::support::input::table::{is_missing, number, with_unit};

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

/// A number, perhaps with one of these units after it. `Err` if the cell holds something else.
pub fn value(cell: &str, units: &[&str]) -> Result<Option<f64>, ()> {
    let (figure, unit) = with_unit(cell);
    let is_known = unit.is_empty() || units.iter().any(|known| unit.eq_ignore_ascii_case(known));
    if is_missing(cell) {
        Ok(None)
    } else {
        number(figure).filter(|_| is_known).map(Some).ok_or(())
    }
}

/// A count, whose marks can only part its thousands unless nothing but zeros follows.
pub fn whole(cell: &str) -> Option<i64> {
    let is_grouped = |mark| {
        cell.split(mark)
            .skip(1)
            .all(|group: &str| group.len() == 3 && group.bytes().all(|byte| byte.is_ascii_digit()))
    };
    let grouped = || {
        [',', '.']
            .into_iter()
            .find(|mark| cell.contains(*mark) && is_grouped(*mark))
            .and_then(|mark| cell.replace(mark, "").parse().ok())
    };
    let count = cell.parse().ok().or_else(grouped).or_else(|| {
        number(cell)
            .filter(|count| count.fract() == 0.0)
            .map(|count| count as i64)
    });
    count.filter(|count| (0..=u32::MAX.into()).contains(count))
}

/// In decimal degrees, or with minutes and seconds, and with a sign or a hemisphere.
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

/// A radio's frequency is far from a thousand times another's, so its size tells its unit.
pub fn frequency_hz(figure: f64) -> Option<i64> {
    [1.0, 1e3, 1e6]
        .into_iter()
        .map(|unit| figure * unit)
        .find(|hertz| (1e8..8e9).contains(hertz))
        .map(|hertz| hertz.round() as i64)
}

/// Likewise, of LoRa.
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
