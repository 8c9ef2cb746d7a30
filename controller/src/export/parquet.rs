//! Parquet, a group of rows at a time.

use std::io::{self, Write};
use std::sync::Arc;

use chrono::DateTime;
use parquet::basic::Compression;
use parquet::column::writer::ColumnWriter;
use parquet::data_type::ByteArray;
use parquet::file::properties::WriterProperties;
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use serde_json::Value;

use super::Rows;

/// The number of rows in a row group.
const GROUP: usize = 65_536;
const TIMES: [&str; 3] = ["time", "end", "receiver_time"];
const BOOLEANS: [&str; 3] = ["received", "delivered", "simulated"];
const COUNTS: [&str; 12] = [
    "seq",
    "size_bytes",
    "spreading_factor",
    "neighbours",
    "level",
    "part",
    "schedule",
    "flow",
    "hops",
    "slot",
    "answers",
    "dropped",
];
const TEXTS: [&str; 15] = [
    "step",
    "tx",
    "rx",
    "kind",
    "flags",
    "node",
    "text",
    "file",
    "parent",
    "source",
    "destination",
    "team",
    "hears",
    "agent",
    "boot",
];

/// A column's values without the missing ones. Its type follows from its name, and is a real number
/// unless listed.
enum Values {
    Times(Vec<i64>),
    Booleans(Vec<bool>),
    Counts(Vec<i64>),
    Texts(Vec<ByteArray>),
    Reals(Vec<f64>),
}

pub struct Parquet<'a> {
    writer: &'a mut dyn Write,
    /// The file's writer. Its buffer is emptied into `writer` after each group.
    file: SerializedFileWriter<Vec<u8>>,
    /// Each column's values, and its definition levels: 1 for a row that has a value, and else 0.
    columns: Vec<(Values, Vec<i16>)>,
}

fn column(name: &str) -> (String, Values) {
    let (kind, meaning, values) = match name {
        _ if TIMES.contains(&name) => (
            "INT64",
            "(TIMESTAMP(MICROS,true))",
            Values::Times(Vec::new()),
        ),
        _ if BOOLEANS.contains(&name) => ("BOOLEAN", "", Values::Booleans(Vec::new())),
        _ if COUNTS.contains(&name) => ("INT64", "", Values::Counts(Vec::new())),
        _ if TEXTS.contains(&name) => ("BYTE_ARRAY", "(STRING)", Values::Texts(Vec::new())),
        _ => ("DOUBLE", "", Values::Reals(Vec::new())),
    };
    (format!("OPTIONAL {kind} {name} {meaning};"), values)
}

impl<'a> Parquet<'a> {
    pub fn new(names: Vec<&str>, writer: &'a mut dyn Write) -> io::Result<Self> {
        let (fields, columns): (String, Vec<Values>) = names.into_iter().map(column).unzip();
        let schema = parse_message_type(&format!("message tidelab {{ {fields} }}"))?;
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .build();
        let file = SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::new(properties))?;
        Ok(Self {
            writer,
            file,
            columns: columns
                .into_iter()
                .map(|values| (values, Vec::new()))
                .collect(),
        })
    }

    fn write_group(&mut self) -> io::Result<()> {
        let mut group = self.file.next_row_group()?;
        for (values, levels) in &mut self.columns {
            let mut column = group.next_column()?.ok_or(io::ErrorKind::InvalidData)?;
            let levels = std::mem::take(levels);
            match (values, column.untyped()) {
                (Values::Times(all) | Values::Counts(all), ColumnWriter::Int64ColumnWriter(it)) => {
                    it.write_batch(&std::mem::take(all), Some(&levels), None)
                }
                (Values::Booleans(all), ColumnWriter::BoolColumnWriter(it)) => {
                    it.write_batch(&std::mem::take(all), Some(&levels), None)
                }
                (Values::Texts(all), ColumnWriter::ByteArrayColumnWriter(it)) => {
                    it.write_batch(&std::mem::take(all), Some(&levels), None)
                }
                (Values::Reals(all), ColumnWriter::DoubleColumnWriter(it)) => {
                    it.write_batch(&std::mem::take(all), Some(&levels), None)
                }
                _ => return Err(io::ErrorKind::InvalidData.into()),
            }?;
            column.close()?;
        }
        group.close()?;
        self.writer
            .write_all(&std::mem::take(self.file.inner_mut()))
    }
}

impl Rows for Parquet<'_> {
    fn add(&mut self, row: &mut dyn Iterator<Item = Value>) -> io::Result<()> {
        for ((values, levels), value) in self.columns.iter_mut().zip(row) {
            levels.push((!value.is_null()).into());
            let micros = |text| {
                DateTime::parse_from_rfc3339(text)
                    .ok()
                    .map(|time| time.timestamp_micros())
            };
            let added = match values {
                _ if value.is_null() => Some(()),
                Values::Times(all) => value.as_str().and_then(micros).map(|time| all.push(time)),
                Values::Booleans(all) => value.as_bool().map(|boolean| all.push(boolean)),
                Values::Counts(all) => value.as_i64().map(|count| all.push(count)),
                Values::Texts(all) => value.as_str().map(|text| all.push(text.into())),
                Values::Reals(all) => value.as_f64().map(|real| all.push(real)),
            };
            added.ok_or_else(|| io::Error::other(format!("{value} does not fit its column")))?;
        }
        if self.columns[0].1.len() == GROUP {
            self.write_group()
        } else {
            Ok(())
        }
    }

    fn close(mut self: Box<Self>) -> io::Result<()> {
        if !self.columns[0].1.is_empty() {
            self.write_group()?;
        }
        self.writer.write_all(&self.file.into_inner()?)?;
        self.writer.flush()
    }
}
