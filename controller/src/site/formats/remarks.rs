//! Counts the rows of a file that were left out or look wrong, and words the notes about them.

use std::collections::BTreeMap;

use crate::support::problem::Problem;

/// A note gives the numbers of this many rows, and only counts the rest.
const LISTED: usize = 3;
const LONGEST_NAME: usize = 100;

/// The remarks on the rows of one file. A row is a line of text or a frame of a capture.
#[derive(Debug, Clone, Default)]
pub struct RowRemarks(BTreeMap<(Fate, &'static str), Occurrences>);

/// What became of a row. The notes come in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Skipped,
    Read,
}

#[derive(Debug, Clone, Default)]
struct Occurrences {
    count: usize,
    first_rows: Vec<usize>,
}

impl RowRemarks {
    /// Counts a remark on the row that has this number.
    pub fn add(&mut self, fate: Fate, remark: &'static str, row: usize) {
        let Occurrences { count, first_rows } = self.0.entry((fate, remark)).or_default();
        *count += 1;
        if first_rows.len() < LISTED && first_rows.last() != Some(&row) {
            first_rows.push(row);
        }
    }

    /// Returns each reason for leaving rows out, with its count.
    pub fn skip_reasons(&self) -> impl Iterator<Item = (&'static str, usize)> {
        self.0
            .iter()
            .filter(|((fate, _), _)| *fate == Fate::Skipped)
            .map(|((_, why), occurrences)| (*why, occurrences.count))
    }

    /// Returns a note for each remark. `unit` is the word for a row, such as "line".
    pub fn notes(&self, file: &str, unit: &str) -> impl Iterator<Item = String> {
        self.0.iter().map(move |(&(fate, remark), occurrences)| {
            let Occurrences { count, first_rows } = occurrences;
            let listed: Vec<String> = first_rows.iter().map(ToString::to_string).collect();
            let more = if *count > listed.len() {
                format!(" and {} more", count - listed.len())
            } else {
                String::new()
            };
            let plural = if *count > 1 { "s" } else { "" };
            let verdict = match fate {
                Fate::Skipped => "left out: ",
                Fate::Read => "",
            };
            format!(
                "{file}, {unit}{plural} {}{more}: {verdict}{remark}",
                listed.join(", ")
            )
        })
    }
}

/// Returns the reason for leaving a row out, if it has a name that is too long for a node.
pub fn overlong_name<'a>(names: impl IntoIterator<Item = &'a String>) -> Option<&'static str> {
    names
        .into_iter()
        .any(|name| name.chars().count() > LONGEST_NAME)
        .then_some("a node's name has over 100 characters")
}

/// Describes a file of which no row or frame could be read. Its first note may say why.
pub fn nothing_read(file: &str, unit: &str, first_note: Option<String>) -> Problem {
    let why = first_note.map_or_else(String::new, |note| format!(" ({note})"));
    Problem::new(format!("{file} has no {unit} with an RSSI{why}"))
}
