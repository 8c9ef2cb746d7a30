//! One pass over one log: what a format hands in, and the account of all that it does not.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use super::Choices;
use crate::recording::is_flagged;
use crate::recording::is_real_date;
use crate::recording::{Channel, Outcome, Packet};
use crate::support::input::stored::Stored;
use crate::support::input::time::DateOrder;
use crate::support::problem::Result;

/// The places that a note names before it only counts.
const NAMED: usize = 3;
const LONGEST_NAME: usize = 100;
/// Of a sender that a frame does not name.
pub const UNKNOWN: &str = "unknown";

/// What the user has said of all logs.
#[derive(Clone, Copy)]
pub struct Hints<'a> {
    pub columns: &'a [String],
    pub zone: Tz,
    pub zone_given: bool,
    pub order: Option<DateOrder>,
    pub choices: &'a Choices,
}

/// What a log says of one packet.
#[derive(Debug, Clone, Default)]
pub struct Entry {
    /// The sender and the receiver.
    pub ends: [Option<String>; 2],
    pub time: Option<UtcTime>,
    pub seq: Option<i64>,
    pub size: Option<u32>,
    pub is_lost: bool,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub distance: Option<Metres>,
    /// Of whichever end the plan does not place.
    pub position: Option<Position>,
    /// Of each end.
    pub places: [Option<Position>; 2],
    pub channel: Channel,
    /// For a row that sums up many packets: their delivery ratio and their count.
    pub summary: Option<(f64, Option<u32>)>,
}

/// Takes an entry, or says why it is left out.
pub type Taker<'a> = dyn FnMut(Entry) -> Result<Option<&'static str>> + 'a;

pub struct Reading<'a> {
    pub log: &'a Stored,
    pub hints: Hints<'a>,
    /// Only the nodes' names are wanted, so a format that knows of none may stop.
    pub wants_names: bool,
    pub account: Account,
    /// The number of the line or frame at hand.
    pub place: usize,
    taker: &'a mut Taker<'a>,
}

/// What became of a log.
#[derive(Debug, Clone, Default)]
pub struct Account {
    pub file: String,
    pub format: &'static str,
    /// What its places count.
    pub unit: &'static str,
    pub read: usize,
    pub skipped: usize,
    /// Those of the skipped that were sound, but not wanted.
    pub declined: usize,
    /// Which column held what.
    pub layout: Option<String>,
    pub simulated: bool,
    /// Its times count from a placeholder, as a note says.
    pub is_undated: bool,
    /// Its `seq` tells of no loss.
    pub is_uncounted: bool,
    /// Its ends' names come from a column that may mean something else.
    pub has_loose_names: bool,
    /// Each with its count and its first places.
    remarks: BTreeMap<(bool, &'static str), (usize, Vec<usize>)>,
    assumptions: Vec<String>,
}

/// A receiver with no fix says 0, 0.
pub fn place(latitude: Option<f64>, longitude: Option<f64>) -> Option<Position> {
    latitude
        .zip(longitude)
        .filter(|place| *place != (0.0, 0.0))
        .and_then(|(north, east)| Position::new(north, east))
}

/// An address as a node's name.
pub fn hex<'a>(bytes: impl IntoIterator<Item = &'a u8>, between: &str) -> String {
    bytes
        .into_iter()
        .map(|byte| format!("{byte:02x}"))
        .collect::<Vec<_>>()
        .join(between)
}

impl Entry {
    pub fn packet(&self, ends: (usize, usize)) -> Packet {
        let Self {
            time,
            seq,
            size,
            rssi,
            snr,
            distance,
            position,
            ..
        } = *self;
        let outcome = if self.is_lost {
            Outcome::Lost
        } else {
            Outcome::Received
        };
        Packet {
            time,
            seq,
            size,
            rssi,
            snr,
            distance,
            position,
            ..Packet::logged(ends, outcome)
        }
    }
}

impl<'a> Reading<'a> {
    pub fn new(log: &'a Stored, hints: Hints<'a>, taker: &'a mut Taker<'a>) -> Self {
        let account = Account {
            file: log.name.clone(),
            unit: "line",
            ..Account::default()
        };
        Self {
            log,
            hints,
            wants_names: false,
            account,
            place: 0,
            taker,
        }
    }

    pub fn for_names(self) -> Self {
        Self {
            wants_names: true,
            ..self
        }
    }

    pub fn take(&mut self, mut entry: Entry) -> Result<()> {
        if entry
            .ends
            .iter()
            .flatten()
            .any(|name| name.chars().count() > LONGEST_NAME)
        {
            self.skip("a node's name has over 100 characters");
            return Ok(());
        }
        if self.hints.choices.unwraps_rssi {
            entry.rssi = entry.rssi.map(|rssi| {
                if (21.0..256.0).contains(&rssi) {
                    rssi - 256.0
                } else {
                    rssi
                }
            });
        }
        let rssi = entry.rssi;
        let is_placeholder =
            !self.account.is_undated && entry.time.is_some_and(|time| !is_real_date(time));
        let may_have_wrapped = rssi.is_some_and(|rssi| (96.0..256.0).contains(&rssi));
        if let Some(why) = (self.taker)(entry)? {
            self.account.declined += 1;
            self.skip(why);
            return Ok(());
        }
        self.account.read += 1;
        for (is_amiss, remark) in [
            (
                is_flagged(rssi),
                "the RSSI is outside -160 to +20 dBm; it is kept, and left out of statistics",
            ),
            (
                may_have_wrapped,
                "the RSSI may have wrapped in a byte; if so, --unwrap-rssi takes 256 off",
            ),
            (
                rssi == Some(0.0),
                "the RSSI is exactly 0, which some loggers write for none; it counts as a reading",
            ),
            (
                is_placeholder,
                "the date is a placeholder, so the tide is unknown",
            ),
        ] {
            if is_amiss {
                self.remark(remark);
            }
        }
        Ok(())
    }

    pub fn skip(&mut self, why: &'static str) {
        self.account.skipped += 1;
        self.count(true, why);
    }

    /// Of the place at hand, which is still read.
    pub fn remark(&mut self, what: &'static str) {
        self.count(false, what);
    }

    /// Of the whole log. It follows the file's name.
    pub fn assume(&mut self, what: impl AsRef<str>) {
        let (note, known) = (
            format!("{} {}", self.account.file, what.as_ref()),
            &mut self.account.assumptions,
        );
        if known.len() < 50 && !known.contains(&note) {
            known.push(note);
        }
    }

    fn count(&mut self, is_skipped: bool, what: &'static str) {
        let (count, places) = self.account.remarks.entry((!is_skipped, what)).or_default();
        *count += 1;
        places.extend(
            (places.len() < NAMED && places.last() != Some(&self.place)).then_some(self.place),
        );
    }
}

impl Account {
    /// What was read.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        let counts = format!(
            "{} is {}: {} read, {} left out",
            self.file, self.format, self.read, self.skipped
        );
        [counts].into_iter().chain(
            self.layout
                .iter()
                .map(|layout| format!("{}: {layout}", self.file)),
        )
    }

    /// Each reason for leaving something out, with its count.
    pub fn reasons(&self) -> impl Iterator<Item = (&'static str, usize)> {
        self.remarks
            .iter()
            .filter(|((is_read, _), _)| !is_read)
            .map(|((_, why), (count, _))| (*why, *count))
    }

    /// What was left out, what is amiss, and what was assumed.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let remarks = self
            .remarks
            .iter()
            .map(|(&(is_read, what), (count, places))| {
                let named: Vec<String> = places.iter().map(ToString::to_string).collect();
                let more = if *count > named.len() {
                    format!(" and {} more", count - named.len())
                } else {
                    String::new()
                };
                let (plural, verdict) = (
                    if *count > 1 { "s" } else { "" },
                    if is_read { "" } else { "left out: " },
                );
                format!(
                    "{}, {}{plural} {}{more}: {verdict}{what}",
                    self.file,
                    self.unit,
                    named.join(", ")
                )
            });
        remarks.chain(self.assumptions.iter().cloned())
    }
}
