//! What a sketch printed, as a terminal saved it. The `lines` driver reads each line.

use std::sync::LazyLock;

use regex_lite::Regex;
use tidelab_agent::drivers::lines;

use super::Format;
use crate::import::clock::{Clock, clock_time};
use crate::import::reading::{Entry, Reading};
use crate::recording::reading as decimal;
use crate::support::input::text::Text;
use crate::support::input::times::{epoch, written};
use crate::support::problem::{Problem, Result, Source};

pub const FORMAT: Format = Format {
    name: "a serial log",
    recognises: |head, _| has_readings(head),
    read,
};

/// An SNR or a counter on a line of its own belongs to an RSSI so few lines away.
const NEAR: usize = 3;
static COLOUR: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\x1b\[[0-9;]*[A-Za-z]").expect("the tests compile it"));
static COUNTER: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?i)(?:\b(?:seq(?:uence|no|num)?|counter|f_?cnt)["\s:=#]+|\bpacket\s*#|data:.*#)(\d+)\b"#)
        .expect("the tests compile it")
});

pub fn has_readings(head: &Source) -> bool {
    head.text
        .lines()
        .filter(|line| speaks_of(line, "rssi"))
        .take(200)
        .any(|line| lines::read(line, None).is_some())
}

fn speaks_of(line: &str, word: &str) -> bool {
    line.as_bytes()
        .windows(word.len())
        .any(|part| part.eq_ignore_ascii_case(word.as_bytes()))
}

/// The time that a terminal has put before a line: the longest run of its first words that is one.
fn stamp(line: &str) -> Option<&str> {
    let line = line.trim_start_matches(['[', '(', '<', ' ']);
    let ends = line
        .match_indices([' ', '\t', ']', ')', '>', ',', ';'])
        .map(|(end, _)| end)
        .take_while(|end| *end < 48)
        .take(7);
    let starts: Vec<&str> = ends
        .map(|end| line[..end].trim_end_matches([':', '-', ',', ' ']))
        .collect();
    let may_end =
        |text: &&str| text.ends_with(|last: char| last.is_ascii_digit() || "ZMCTzm".contains(last));
    let is_time = |text: &&str| {
        if text.contains(':') {
            clock_time(text).is_some() || written(text).is_some()
        } else {
            epoch(text).is_some()
        }
    };
    starts.into_iter().rev().filter(may_end).find(is_time)
}

/// Noise may have changed a digit.
fn is_garbled(line: &str) -> bool {
    let is_strange = |it: char| !it.is_ascii() && !"°µ".contains(it);
    let is_by_figure = |(one, other): (char, char)| {
        is_strange(one) && other.is_ascii_digit()
            || (one.is_ascii_digit() || one == '-') && is_strange(other)
    };
    let after = line
        .to_ascii_lowercase()
        .find("rssi")
        .map_or("", |start| &line[start..]);
    line.contains(|it: char| it == '\u{fffd}' || it.is_control() && it != '\t')
        || after.chars().zip(after.chars().skip(1)).any(is_by_figure)
}

fn read(_: &Source, reading: &mut Reading) -> Result<()> {
    let log = reading.log;
    let pattern = reading
        .hints
        .choices
        .pattern
        .as_deref()
        .map(lines::compile)
        .transpose();
    let pattern = pattern
        .map_err(|cause| Problem::wrong_call(format!("--pattern cannot be used: {cause}")))?;
    if reading.wants_names {
        return Ok(());
    }
    let all = || -> Result<Box<dyn Iterator<Item = String>>> {
        let mut text = Text::new(log)?;
        let blocks = std::iter::from_fn(move || text.lines().ok()?);
        Ok(Box::new(blocks.flat_map(|(_, block)| {
            block
                .lines()
                .filter_map(stamp)
                .map(String::from)
                .collect::<Vec<_>>()
        })))
    };
    let (mut text, mut clock, mut is_timed) = (Text::new(log)?, Clock::new(reading, None), false);
    let (mut waiting, mut counter) = (None::<(usize, Entry)>, None::<(usize, i64)>);
    while let Some((first, block)) = text.lines()? {
        for (number, line) in (first..)
            .zip(block.lines())
            .filter(|(_, line)| !line.trim().is_empty())
        {
            let line = if line.contains('\u{1b}') {
                COLOUR.replace_all(line, "")
            } else {
                line.into()
            };
            let line = if line.is_ascii() {
                line
            } else {
                line.replace('\u{a0}', " ").replace('−', "-").into()
            };
            let (has_rssi, is_garbled) = (
                pattern.is_some() || speaks_of(&line, "rssi"),
                is_garbled(&line),
            );
            let own = || {
                COUNTER.captures(&line).filter(|_| pattern.is_none())?[1]
                    .parse::<u32>()
                    .ok()
                    .map(i64::from)
            };
            reading.account.simulated |= line.contains(lines::EMULATED);
            reading.place = number;
            if let Some(found) = (has_rssi && !is_garbled)
                .then(|| lines::read(&line, pattern.as_ref()))
                .flatten()
            {
                let time = stamp(&line)
                    .map(|stamp| clock.read(stamp, &all, reading))
                    .transpose()?
                    .flatten();
                let (signal, before) = (
                    found.signal.unwrap_or_default(),
                    counter.take().filter(|(at, _)| number - at <= NEAR),
                );
                let seq = found
                    .seq
                    .map(i64::from)
                    .or_else(own)
                    .or(before.map(|(_, seq)| seq));
                let entry = Entry {
                    time,
                    seq,
                    rssi: decimal(signal.rssi_dbm),
                    snr: decimal(signal.snr_db),
                    ..Entry::default()
                };
                is_timed |= time.is_some();
                hand_in(waiting.replace((number, entry)), reading)?;
            } else if is_garbled {
                reading.skip("noise has changed it");
            } else if let Some((_, entry)) = waiting
                .as_mut()
                .filter(|(at, entry)| number - at <= NEAR && entry.snr.is_none() && !has_rssi)
                && let Some(snr) = decimal(lines::snr(&line))
            {
                entry.snr = Some(snr);
            } else if let Some(seq) = own().filter(|_| !has_rssi) {
                counter = Some((number, seq));
            } else {
                reading.skip(if has_rssi && pattern.is_none() {
                    "its RSSI is no number, or not that of a sound packet"
                } else {
                    "it has no reading"
                });
            }
        }
    }
    hand_in(waiting, reading)?;
    if !is_timed {
        reading.assume("has no times before its lines, so the tide is unknown for its packets");
    }
    Ok(())
}

fn hand_in(waiting: Option<(usize, Entry)>, reading: &mut Reading) -> Result<()> {
    let Some((line, entry)) = waiting else {
        return Ok(());
    };
    reading.place = line;
    reading.take(entry)
}
