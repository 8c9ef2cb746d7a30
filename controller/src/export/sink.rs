//! Writes rows as CSV or JSON, one at a time.

use std::io::{self, Write};

use serde_json::{Map, Value};

use crate::support::screen::printable;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Csv,
    /// A list with one object for each row.
    Json,
}

/// A table that is being written as CSV or JSON.
pub enum Sink<'a> {
    Csv {
        writer: Box<csv::Writer<&'a mut dyn Write>>,
        to_terminal: bool,
    },
    Json {
        writer: &'a mut dyn Write,
        names: Vec<&'a str>,
        rows: usize,
    },
}

impl<'a> Sink<'a> {
    /// Begins a table with these column names. On a terminal, control characters in CSV are
    /// replaced.
    pub fn new(
        format: Format,
        names: Vec<&'a str>,
        writer: &'a mut dyn Write,
        to_terminal: bool,
    ) -> io::Result<Self> {
        if format == Format::Json {
            writer.write_all(b"[")?;
            return Ok(Self::Json {
                writer,
                names,
                rows: 0,
            });
        }
        let mut writer = Box::new(csv::Writer::from_writer(writer));
        writer
            .write_record(names.into_iter().map(|name| cell(name.into())))
            .map_err(cause)?;
        Ok(Self::Csv {
            writer,
            to_terminal,
        })
    }

    /// Writes a row, with one value for each column.
    pub fn row(&mut self, values: impl Iterator<Item = Value>) -> io::Result<()> {
        match self {
            Self::Csv {
                writer,
                to_terminal,
            } => {
                let cells = values
                    .map(cell)
                    .map(|cell| if *to_terminal { printable(&cell) } else { cell });
                writer.write_record(cells).map_err(cause)
            }
            Self::Json {
                writer,
                names,
                rows,
            } => {
                let row: Map<_, _> = names.iter().map(ToString::to_string).zip(values).collect();
                *rows += 1;
                write!(
                    writer,
                    "{}\n{}",
                    if *rows > 1 { "," } else { "" },
                    Value::from(row)
                )
            }
        }
    }

    /// Sends the rows so far to the writer.
    pub fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Csv { writer, .. } => writer.flush(),
            Self::Json { writer, .. } => writer.flush(),
        }
    }

    /// Ends the table, and flushes it.
    pub fn end(mut self) -> io::Result<()> {
        if let Self::Json { writer, .. } = &mut self {
            writer.write_all(b"\n]\n")?;
        }
        self.flush()
    }
}

impl super::Rows for Sink<'_> {
    fn add(&mut self, values: &mut dyn Iterator<Item = Value>) -> io::Result<()> {
        self.row(values)
    }

    fn close(self: Box<Self>) -> io::Result<()> {
        self.end()
    }
}

/// Puts an apostrophe before what a spreadsheet would run as a formula. Some spreadsheets split
/// cells at semicolons or tabs, so the text after each of those is checked too.
fn escape_formulas(text: &str) -> String {
    let is_formula = |part: &str| {
        part.trim_start()
            .trim_start_matches('"')
            .starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    let mark = |part| [if is_formula(part) { "'" } else { "" }, part];
    let start = if is_formula(text) && text.starts_with(['\t', '\n', '\r']) {
        "'"
    } else {
        ""
    };
    [start]
        .into_iter()
        .chain(text.split_inclusive([';', '\t', '\n', '\r']).flat_map(mark))
        .collect()
}

fn cell(value: Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => escape_formulas(&text),
        Value::Number(number) if number.is_f64() => number.as_f64().unwrap_or_default().to_string(),
        other => other.to_string(),
    }
}

/// Converts an error of the CSV writer. An I/O error keeps its kind, so that a closed pipe is
/// recognised.
fn cause(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
