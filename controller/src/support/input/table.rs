//! Tables of text, whatever their delimiter, and whatever comes before the header.

use super::quantity::metres_per;
use super::text::QUOTED_LINES;
use crate::support::problem::Source;

pub const DELIMITERS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];
/// How far down a header is looked for.
const PREAMBLE: usize = 200;

/// How spreadsheets label a row under the data.
const SUMMARIES: [&str; 12] = [
    "total",
    "totals",
    "grandtotal",
    "subtotal",
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "min",
    "max",
    "count",
];

pub struct Table<'a> {
    /// As [`key`] gives them.
    pub header: Vec<String>,
    /// As the file has them.
    pub names: Vec<String>,
    delimiter: u8,
    /// The lines before `body`.
    skipped: usize,
    body: &'a str,
}

#[derive(Clone)]
pub struct Row {
    /// From 1.
    pub line: usize,
    pub cells: Vec<String>,
    /// The file ends within this row, so its last cell may be cut short.
    pub unterminated: bool,
}

impl<'a> Table<'a> {
    /// The table under the first line that `is_header` takes.
    pub fn find(source: &'a Source, is_header: impl Fn(&[String]) -> bool) -> Option<Self> {
        Self::all(source, is_header).next()
    }

    /// Under each line that it takes.
    pub fn all(
        source: &'a Source,
        is_header: impl Fn(&[String]) -> bool,
    ) -> impl Iterator<Item = Self> {
        let mut end = 0;
        source
            .text
            .split_inclusive('\n')
            .take(PREAMBLE)
            .enumerate()
            .filter_map(move |(index, line)| {
                end += line.len();
                let (body, line) = (&source.text[end..], line.trim_start_matches('#'));
                let splits = DELIMITERS.map(|delimiter| (delimiter, cells(line, delimiter)));
                let headers = splits.map(|(delimiter, cells)| {
                    (delimiter, cells.iter().map(|cell| key(cell)).collect())
                });
                // A title may hold a column's name, but then the rows under it have another shape.
                let fits = |(delimiter, header): &(u8, Vec<String>)| {
                    let mut rows = body.lines().filter(|row| !ignored(row)).take(50).peekable();
                    let alike = |row| {
                        let cells = cells(row, *delimiter);
                        let width = cells
                            .iter()
                            .rposition(|cell| !cell.is_empty())
                            .map_or(0, |last| last + 1);
                        let numbers = cells.iter().any(|cell| is_figure(cell));
                        numbers && width <= header.len() + 1 && 2 * cells.len() > header.len()
                    };
                    is_header(header) && (rows.peek().is_none() || rows.any(alike))
                };
                // A name or a number may hold a comma, and spaces delimit only where nothing else
                // does.
                let rank = |(delimiter, header): &(u8, Vec<String>)| {
                    (
                        header.len() > 1,
                        !b", ".contains(delimiter),
                        *delimiter != b' ',
                        header.len(),
                    )
                };
                let (delimiter, header) =
                    headers.into_iter().rev().filter(fits).max_by_key(rank)?;
                let delimiter = if header.len() == 1 { b'\t' } else { delimiter };
                Some(Self {
                    header,
                    names: cells(line, delimiter),
                    delimiter,
                    skipped: index + 1,
                    body,
                })
            })
    }

    /// A table whose columns the user has named.
    pub fn with_header(source: &'a Source, names: &[String]) -> Self {
        let fitting = |delimiter: &u8| {
            let widths = source
                .text
                .lines()
                .take(PREAMBLE)
                .map(|line| cells(line, *delimiter).len());
            widths.fold((0, 0), |(exact, wide), width| {
                (
                    exact + usize::from(width == names.len()),
                    wide + usize::from(width > names.len()),
                )
            })
        };
        let delimiter = DELIMITERS
            .into_iter()
            .rev()
            .max_by_key(fitting)
            .unwrap_or(b',');
        let header = names.iter().map(|name| key(name)).collect();
        Self {
            header,
            names: names.into(),
            delimiter,
            skipped: 0,
            body: &source.text,
        }
    }

    /// The number of its header's line, or 0.
    pub fn header_line(&self) -> usize {
        self.skipped
    }

    /// The first of `keys` that the table has.
    pub fn column(&self, keys: &[&str]) -> Option<usize> {
        column(&self.header, keys)
    }

    /// Without blank lines, comments and repeats of the header.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        let rows = self.rows_of(self.body, self.skipped + 1);
        rows.filter(|row| {
            !row.cells
                .iter()
                .map(|cell| key(cell))
                .eq(self.header.iter().cloned())
        })
    }

    /// Of another part of its file, which begins at this line. Repeats of the header are among
    /// them.
    pub fn rows_of(&self, text: &str, first_line: usize) -> impl Iterator<Item = Row> {
        let mut lines = text.split_inclusive('\n').zip(first_line..);
        let rows = std::iter::from_fn(move || {
            let (text, line) = lines.by_ref().find(|(text, _)| !ignored(text))?;
            let mut text = text.to_owned();
            // A quoted cell may hold line ends. A stray quote must not swallow the rows after it.
            let open = |text: &str| text.matches('"').count() % 2 == 1;
            if open(&text) {
                let closing = lines
                    .clone()
                    .take(QUOTED_LINES)
                    .position(|(next, _)| next.contains('"'));
                let closes = |ahead: &usize| {
                    let rest: String = lines
                        .clone()
                        .take(ahead + 1)
                        .map(|(next, _)| next)
                        .collect();
                    open(&rest)
                        && cells(&(text.clone() + &rest), self.delimiter).len() == self.header.len()
                };
                let more = closing.filter(closes).map_or(0, |ahead| ahead + 1);
                text.extend(lines.by_ref().take(more).map(|(next, _)| next));
            }
            let mut cells = cells(&text, self.delimiter);
            // Spaces part a date from its time of day too.
            let clock = cells.iter().skip(1).position(|cell| cell.contains(':'));
            if let Some(date) =
                clock.filter(|_| self.delimiter == b' ' && cells.len() == self.header.len() + 1)
            {
                let clock = cells.remove(date + 1);
                cells[date] += &format!(" {clock}");
            }
            Some(Row {
                line,
                cells,
                unterminated: !text.ends_with('\n'),
            })
        });
        rows.filter(|row| !row.cells.iter().all(String::is_empty))
    }
}

impl Row {
    /// By its label, it sums up the other rows.
    pub fn is_summary(&self) -> bool {
        self.cells.first().is_some_and(|first| {
            first.starts_with(char::is_alphabetic) && SUMMARIES.contains(&key(first).as_str())
        })
    }

    /// It has nothing but units of length and dashes, as under a header.
    pub fn is_units(&self) -> bool {
        self.cells
            .iter()
            .map(|cell| key(cell))
            .all(|unit| unit.is_empty() || metres_per(&unit).is_some())
    }

    /// Empty if the row or the table has no such column.
    pub fn cell(&self, column: Option<usize>) -> &str {
        column
            .and_then(|column| self.cells.get(column))
            .map_or("", String::as_str)
    }
}

pub fn column(header: &[String], keys: &[&str]) -> Option<usize> {
    keys.iter()
        .find_map(|key| header.iter().position(|name| name == key))
}

/// A column's name in lower case, with letters and digits only: `RSSI (dBm)` is `rssidbm`.
pub fn key(name: &str) -> String {
    name.chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// It is blank, a comment, or Markdown's fence.
pub fn ignored(line: &str) -> bool {
    line.trim().is_empty()
        || line.starts_with("```")
        || line.starts_with('#') && !line.starts_with("#N/A")
}

pub fn cells(line: &str, delimiter: u8) -> Vec<String> {
    let line = line.trim_end_matches('\n');
    let clean = |cell: &str| cell.trim().trim_matches('"').trim().to_owned();
    if delimiter == b' ' {
        return line.split_whitespace().map(clean).collect();
    }
    if !line.contains('"') {
        return line.split(char::from(delimiter)).map(clean).collect();
    }
    let mut reader = csv::ReaderBuilder::new();
    let mut reader = reader
        .delimiter(delimiter)
        .has_headers(false)
        .buffer_capacity(256)
        .from_reader(line.as_bytes());
    reader
        .records()
        .next()
        .and_then(Result::ok)
        .map_or_else(Vec::new, |record| record.iter().map(clean).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rssi(text: &str) -> Vec<Option<f64>> {
        let source = Source {
            name: "log".into(),
            text: text.into(),
        };
        let table = Table::find(&source, |header| {
            column(header, &["rssi", "rssidbm"]).is_some()
        })
        .unwrap();
        let column = table.column(&["rssi", "rssidbm"]);
        table.rows().map(|row| number(row.cell(column))).collect()
    }

    #[test]
    fn dialects_give_the_same_numbers() {
        for text in [
            "n,rssi\n1,-90.5\n2,-80\n",
            "RSSI log of the pier\n\nn;RSSI (dBm)\n1;-90,5\n\n;\n2;-80",
            "# n\trssi\n1\t−90.5\nn\trssi\n2\t-80\n",
            "n   rssi\n1  -90.5\n2    -80\n",
            "rssi\n-90,5\n-80\n",
            "note,rssi\n\"two\nlines, and a comma\",-90.5\n5\" mast,-80\n",
        ] {
            assert_eq!(rssi(text), [Some(-90.5), Some(-80.0)], "{text}");
        }
    }
}
