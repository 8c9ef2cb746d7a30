//! Reads tables of text, whatever their delimiter, and whatever comes before the header.

pub use super::numbers::{
    agreed_mark, decimal_mark, is_figure, is_missing, marked_number, number, with_unit,
};
use super::quantity::metres_per;
use super::text::QUOTED_LINES;
use crate::support::problem::Source;

/// The characters that may part a row's cells.
pub const DELIMITERS: [u8; 5] = [b',', b'\t', b';', b'|', b' '];
/// How many lines are searched for a header.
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

/// A table in a text file, with its header.
pub struct Table<'a> {
    /// The columns' names, simplified by [`key`].
    pub header: Vec<String>,
    /// The columns' names, as the file has them.
    pub names: Vec<String>,
    delimiter: u8,
    /// The number of lines before `body`.
    skipped: usize,
    body: &'a str,
}

/// One row of a [`Table`].
#[derive(Clone)]
pub struct Row {
    /// The number of the line on which the row begins, counted from 1.
    pub line: usize,
    /// The row's cells, without quotes and surrounding spaces.
    pub cells: Vec<String>,
    /// The file ends within this row, so its last cell may be cut short.
    pub unterminated: bool,
}

impl<'a> Table<'a> {
    /// Finds the table under the first line whose keys `is_header` accepts.
    pub fn find(source: &'a Source, is_header: impl Fn(&[String]) -> bool) -> Option<Self> {
        Self::all(source, is_header).next()
    }

    /// Finds a table under each line whose keys `is_header` accepts.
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
                let body = &source.text[end..];
                let line = line.trim_start_matches('#');
                let (delimiter, header) = split_header(line, body, &is_header)?;
                Some(Self {
                    header,
                    names: cells(line, delimiter),
                    delimiter,
                    skipped: index + 1,
                    body,
                })
            })
    }

    /// Reads a file as a table whose columns the user has named.
    pub fn with_header(source: &'a Source, names: &[String]) -> Self {
        // A delimiter is judged by how many lines it gives the right width, and then more.
        let fitting = |delimiter: &u8| {
            let mut exact = 0;
            let mut wider = 0;
            for line in source.text.lines().take(PREAMBLE) {
                let width = cells(line, *delimiter).len();
                exact += usize::from(width == names.len());
                wider += usize::from(width > names.len());
            }
            (exact, wider)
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

    /// Returns the number of the header's line, or 0 if the user named the columns.
    pub fn header_line(&self) -> usize {
        self.skipped
    }

    /// Returns the index of the first of `keys` that the table has as a column.
    pub fn column(&self, keys: &[&str]) -> Option<usize> {
        column(&self.header, keys)
    }

    /// Returns the rows, without blank lines, comments and repeats of the header.
    pub fn rows(&self) -> impl Iterator<Item = Row> {
        let rows = self.rows_of(self.body, self.skipped + 1);
        rows.filter(|row| {
            !row.cells
                .iter()
                .map(|cell| key(cell))
                .eq(self.header.iter().cloned())
        })
    }

    /// Returns the rows in `text`, another part of the table's file, which begins at `first_line`.
    /// Repeats of the header are among them.
    pub fn rows_of(&self, text: &str, first_line: usize) -> impl Iterator<Item = Row> {
        let mut lines = text.split_inclusive('\n').zip(first_line..);
        let rows = std::iter::from_fn(move || {
            let (text, line) = lines.by_ref().find(|(text, _)| !ignored(text))?;
            let mut text = text.to_owned();
            let more = self.continuation_lines(&text, lines.clone().map(|(next, _)| next));
            text.extend(lines.by_ref().take(more).map(|(next, _)| next));
            let mut cells = cells(&text, self.delimiter);
            self.join_date_and_time(&mut cells);
            Some(Row {
                line,
                cells,
                unterminated: !text.ends_with('\n'),
            })
        });
        rows.filter(|row| !row.cells.iter().all(String::is_empty))
    }

    /// Returns how many of the `following` lines belong to the row that begins with `line`. A
    /// quoted cell may hold line ends, but a stray quote must not swallow the rows after it.
    fn continuation_lines<'t>(
        &self,
        line: &str,
        following: impl Iterator<Item = &'t str> + Clone,
    ) -> usize {
        let has_odd_quotes = |text: &str| text.matches('"').count() % 2 == 1;
        if !has_odd_quotes(line) {
            return 0;
        }
        let Some(closing) = following
            .clone()
            .take(QUOTED_LINES)
            .position(|next| next.contains('"'))
        else {
            return 0;
        };
        let rest: String = following.take(closing + 1).collect();
        let completes_row = has_odd_quotes(&rest)
            && cells(&format!("{line}{rest}"), self.delimiter).len() == self.header.len();
        if completes_row { closing + 1 } else { 0 }
    }

    /// Where spaces are the delimiter, they also part a date from its time of day. This joins the
    /// two again, if the row has one cell too many.
    fn join_date_and_time(&self, cells: &mut Vec<String>) {
        if self.delimiter == b' '
            && cells.len() == self.header.len() + 1
            && let Some(date) = cells.iter().skip(1).position(|cell| cell.contains(':'))
        {
            let time = cells.remove(date + 1);
            cells[date] += &format!(" {time}");
        }
    }
}

/// Finds the delimiter by which `line` is a header for the rows in `body`, and returns it with the
/// columns' keys.
fn split_header(
    line: &str,
    body: &str,
    is_header: impl Fn(&[String]) -> bool,
) -> Option<(u8, Vec<String>)> {
    let candidates = DELIMITERS.map(|delimiter| {
        let keys: Vec<String> = cells(line, delimiter)
            .iter()
            .map(|cell| key(cell))
            .collect();
        (delimiter, keys)
    });
    // A name or a number may hold a comma, and spaces delimit only where nothing else does.
    let rank = |(delimiter, header): &(u8, Vec<String>)| {
        (
            header.len() > 1,
            !b", ".contains(delimiter),
            *delimiter != b' ',
            header.len(),
        )
    };
    let (delimiter, header) = candidates
        .into_iter()
        .rev()
        .filter(|(delimiter, header)| is_header(header) && rows_fit(body, *delimiter, header.len()))
        .max_by_key(rank)?;
    let delimiter = if header.len() == 1 { b'\t' } else { delimiter };
    Some((delimiter, header))
}

/// Whether `body` is empty, or one of its first rows has a number and about this many columns. A
/// title may hold a column's name, but then the rows under it have another shape.
fn rows_fit(body: &str, delimiter: u8, columns: usize) -> bool {
    let fits = |row| {
        let cells = cells(row, delimiter);
        let width = cells
            .iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |last| last + 1);
        let has_number = cells.iter().any(|cell| is_figure(cell));
        has_number && width <= columns + 1 && 2 * cells.len() > columns
    };
    let mut rows = body.lines().filter(|row| !ignored(row)).take(50).peekable();
    rows.peek().is_none() || rows.any(fits)
}

impl Row {
    /// Whether the row's label, such as `Total`, says that it sums up the other rows.
    pub fn is_summary(&self) -> bool {
        self.cells.first().is_some_and(|first| {
            first.starts_with(char::is_alphabetic) && SUMMARIES.contains(&key(first).as_str())
        })
    }

    /// Whether the row has nothing but units of length and dashes, as a row under a header may.
    pub fn is_units(&self) -> bool {
        self.cells
            .iter()
            .map(|cell| key(cell))
            .all(|unit| unit.is_empty() || metres_per(&unit).is_some())
    }

    /// Returns the text in a column. It is empty if the row or the table has no such column.
    pub fn cell(&self, column: Option<usize>) -> &str {
        column
            .and_then(|column| self.cells.get(column))
            .map_or("", String::as_str)
    }
}

/// Returns the index in `header` of the first of `keys` that it has.
pub fn column(header: &[String], keys: &[&str]) -> Option<usize> {
    keys.iter()
        .find_map(|key| header.iter().position(|name| name == key))
}

/// Returns a column's name in lower case, with letters and digits only: `RSSI (dBm)` is `rssidbm`.
pub fn key(name: &str) -> String {
    name.chars()
        .filter(|character| character.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// Whether a line is blank, a comment, or the fence of a Markdown code block.
pub fn ignored(line: &str) -> bool {
    line.trim().is_empty()
        || line.starts_with("```")
        || line.starts_with('#') && !line.starts_with("#N/A")
}

/// Splits a line into its cells, without quotes and surrounding spaces.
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
