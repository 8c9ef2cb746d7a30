//! One pass over one log. A format's reader submits its entries here, and reports what it skips.

use chrono_tz::Tz;

use super::Choices;
use super::entry::Entry;
use super::log_report::LogReport;
use crate::recording::{is_flagged, is_real_date};
use crate::site::formats::remarks::{Fate, overlong_name};
use crate::support::input::stored::InputFile;
use crate::support::input::time::DateOrder;
use crate::support::problem::Result;

const MOST_ASSUMPTIONS: usize = 50;

/// What the user has said of all logs.
#[derive(Clone, Copy)]
pub struct Hints<'a> {
    pub columns: &'a [String],
    pub zone: Tz,
    pub zone_given: bool,
    pub order: Option<DateOrder>,
    pub choices: &'a Choices,
}

/// Receives each entry. It returns the reason if it leaves the entry out.
pub type EntrySink<'a> = dyn FnMut(Entry) -> Result<Option<&'static str>> + 'a;

/// The state of one pass over one log.
pub struct LogPass<'a> {
    pub log: &'a InputFile,
    pub hints: Hints<'a>,
    /// Whether only the nodes' names are wanted. A format that has none may then stop at once.
    pub wants_names: bool,
    pub report: LogReport,
    /// The number of the current line or frame, from 1.
    pub number: usize,
    sink: &'a mut EntrySink<'a>,
}

impl<'a> LogPass<'a> {
    pub fn new(log: &'a InputFile, hints: Hints<'a>, sink: &'a mut EntrySink<'a>) -> Self {
        let report = LogReport {
            file: log.name.clone(),
            unit: "line",
            ..LogReport::default()
        };
        Self {
            log,
            hints,
            wants_names: false,
            report,
            number: 0,
            sink,
        }
    }

    /// Makes this a pass that only looks for the nodes' names.
    pub fn for_names(self) -> Self {
        Self {
            wants_names: true,
            ..self
        }
    }

    /// Passes an entry on, with a remark if its RSSI or its date looks wrong.
    pub fn take(&mut self, mut entry: Entry) -> Result<()> {
        if let Some(why) = overlong_name(entry.ends.iter().flatten()) {
            self.skip(why);
            return Ok(());
        }
        if self.hints.choices.unwraps_rssi
            && let Some(rssi) = &mut entry.rssi
            && (21.0..256.0).contains(rssi)
        {
            *rssi -= 256.0;
        }
        let rssi = entry.rssi;
        let is_placeholder =
            !self.report.is_undated && entry.time.is_some_and(|time| !is_real_date(time));
        let may_have_wrapped = rssi.is_some_and(|rssi| (96.0..256.0).contains(&rssi));
        if let Some(why) = (self.sink)(entry)? {
            self.report.declined += 1;
            self.skip(why);
            return Ok(());
        }
        self.report.read += 1;
        for (applies, remark) in [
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
            if applies {
                self.remark(remark);
            }
        }
        Ok(())
    }

    /// Counts the current line or frame as left out.
    pub fn skip(&mut self, why: &'static str) {
        self.report.skipped += 1;
        self.report.remarks.add(Fate::Skipped, why, self.number);
    }

    /// Adds a remark on the current line or frame, which is still read.
    pub fn remark(&mut self, what: &'static str) {
        self.report.remarks.add(Fate::Read, what, self.number);
    }

    /// Adds a note on the whole log. The file's name is put before it.
    pub fn assume(&mut self, what: impl AsRef<str>) {
        let note = format!("{} {}", self.report.file, what.as_ref());
        let known = &mut self.report.assumptions;
        if known.len() < MOST_ASSUMPTIONS && !known.contains(&note) {
            known.push(note);
        }
    }
}
