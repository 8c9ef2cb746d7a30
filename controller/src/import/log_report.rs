//! What an import tells the user about each log.

use crate::site::formats::remarks::RowRemarks;

/// How a log was read: its format, its counts of rows, and the notes on it.
#[derive(Debug, Clone, Default)]
pub struct LogReport {
    pub file: String,
    pub format: &'static str,
    /// The word for a row in notes: "line" or "frame".
    pub unit: &'static str,
    pub read: usize,
    pub skipped: usize,
    /// The number of skipped rows that were valid, but not wanted.
    pub declined: usize,
    /// A description of which column held what.
    pub layout: Option<String>,
    pub simulated: bool,
    /// Whether the log has no dates, so that its times count from 1970.
    pub is_undated: bool,
    /// Whether gaps in the log's sequence numbers must not be taken for loss.
    pub is_uncounted: bool,
    /// Whether the nodes' names come from a column that may mean something else.
    pub has_loose_names: bool,
    pub(super) remarks: RowRemarks,
    pub(super) assumptions: Vec<String>,
}

impl LogReport {
    /// Returns the lines that say how much was read, and from which columns.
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

    /// Returns each reason for leaving rows out, with its count.
    pub fn reasons(&self) -> impl Iterator<Item = (&'static str, usize)> {
        self.remarks.skip_reasons()
    }

    /// Returns the notes on what was left out, what looks wrong, and what was assumed.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let remarks = self.remarks.notes(&self.file, self.unit);
        remarks.chain(self.assumptions.iter().cloned())
    }
}
