//! What a sketch printed, as a terminal saved it. The `lines` driver reads each line.

use std::borrow::Cow;
use std::sync::LazyLock;

use regex_lite::Regex;
use tidelab_agent::drivers::lines;

use super::Format;
use crate::import::clock::Clock;
use crate::import::entry::Entry;
use crate::import::pass::LogPass;
use crate::recording::reading as decimal;
use crate::site::formats::clock::{AllTimes, clock_time};
use crate::support::input::text::Text;
use crate::support::input::times::{epoch, written};
use crate::support::problem::{Problem, Result, Source};

pub const FORMAT: Format = Format {
    name: "a serial log",
    recognises: |head, _| has_readings(head),
    read,
};

/// An SNR or a counter on a line of its own belongs to an RSSI at most this many lines away.
const NEAR: usize = 3;
static COLOUR: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"\x1b\[[0-9;]*[A-Za-z]").expect("the tests compile it"));
static COUNTER: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"(?i)(?:\b(?:seq(?:uence|no|num)?|counter|f_?cnt)["\s:=#]+|\bpacket\s*#|data:.*#)(\d+)\b"#)
        .expect("the tests compile it")
});

/// Whether a file's first block has a line from which an RSSI can be read.
pub fn has_readings(head: &Source) -> bool {
    head.text
        .lines()
        .filter(|line| mentions(line, "rssi"))
        .take(200)
        .any(|line| lines::read(line, None).is_some())
}

fn mentions(line: &str, word: &str) -> bool {
    line.as_bytes()
        .windows(word.len())
        .any(|part| part.eq_ignore_ascii_case(word.as_bytes()))
}

/// Returns the time that a terminal has put before a line. It is the longest run of the line's
/// first words that reads as a time.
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

/// Whether a line shows noise on the serial port, which may have changed a digit.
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

fn read(_: &Source, pass: &mut LogPass) -> Result<()> {
    let log = pass.log;
    let pattern = pass
        .hints
        .choices
        .pattern
        .as_deref()
        .map(lines::compile)
        .transpose();
    let pattern = pattern
        .map_err(|cause| Problem::wrong_call(format!("--pattern cannot be used: {cause}")))?;
    if pass.wants_names {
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
    let mut text = Text::new(log)?;
    let mut reader = LineReader {
        pattern,
        clock: Clock::new(pass, None),
        is_timed: false,
        waiting: None,
        counter: None,
    };
    while let Some((first, block)) = text.lines()? {
        for (number, line) in (first..).zip(block.lines()) {
            if !line.trim().is_empty() {
                reader.read(number, &cleaned(line), &all, pass)?;
            }
        }
    }
    submit(reader.waiting, pass)?;
    if !reader.is_timed {
        pass.assume("has no times before its lines, so the tide is unknown for its packets");
    }
    Ok(())
}

/// Removes a terminal's colour codes, and replaces typographic spaces and minus signs.
fn cleaned(line: &str) -> Cow<'_, str> {
    let line = if line.contains('\u{1b}') {
        COLOUR.replace_all(line, "")
    } else {
        line.into()
    };
    if line.is_ascii() {
        line
    } else {
        line.replace('\u{a0}', " ").replace('−', "-").into()
    }
}

/// Gathers each packet from the lines that give its RSSI, its SNR and its counter.
struct LineReader {
    /// The user's `--pattern`.
    pattern: Option<Regex>,
    clock: Clock,
    /// Whether any packet has had a time.
    is_timed: bool,
    /// The last packet and the number of its line. Its SNR may still follow.
    waiting: Option<(usize, Entry)>,
    /// The number of a line that had only a counter, and that counter. Its RSSI may still follow.
    counter: Option<(usize, i64)>,
}

impl LineReader {
    fn read(&mut self, number: usize, line: &str, all: AllTimes, pass: &mut LogPass) -> Result<()> {
        pass.report.simulated |= line.contains(lines::EMULATED);
        pass.number = number;
        if is_garbled(line) {
            pass.skip("noise has changed it");
            return Ok(());
        }
        let has_rssi = self.pattern.is_some() || mentions(line, "rssi");
        if has_rssi && let Some(found) = lines::read(line, self.pattern.as_ref()) {
            let time = match stamp(line) {
                Some(stamp) => self.clock.read(stamp, all, pass)?,
                None => None,
            };
            self.is_timed |= time.is_some();
            let signal = found.signal.unwrap_or_default();
            let before = self.counter.take().filter(|(at, _)| number - at <= NEAR);
            let seq = found.seq.map(i64::from).or_else(|| self.counter_in(line));
            let entry = Entry {
                time,
                seq: seq.or(before.map(|(_, seq)| seq)),
                rssi: decimal(signal.rssi_dbm),
                snr: decimal(signal.snr_db),
                ..Entry::default()
            };
            submit(self.waiting.replace((number, entry)), pass)?;
        } else if has_rssi {
            pass.skip(match self.pattern {
                None => "its RSSI is no number, or not that of a sound packet",
                Some(_) => "it has no reading",
            });
        } else if let Some((at, entry)) = &mut self.waiting
            && number - *at <= NEAR
            && entry.snr.is_none()
            && let Some(snr) = decimal(lines::snr(line))
        {
            entry.snr = Some(snr);
        } else if let Some(seq) = self.counter_in(line) {
            self.counter = Some((number, seq));
        } else {
            pass.skip("it has no reading");
        }
        Ok(())
    }

    /// Finds a counter by the usual words for one, unless the user has given a pattern.
    fn counter_in(&self, line: &str) -> Option<i64> {
        if self.pattern.is_some() {
            return None;
        }
        COUNTER.captures(line)?[1]
            .parse::<u32>()
            .ok()
            .map(i64::from)
    }
}

fn submit(waiting: Option<(usize, Entry)>, pass: &mut LogPass) -> Result<()> {
    let Some((line, entry)) = waiting else {
        return Ok(());
    };
    pass.number = line;
    pass.take(entry)
}
