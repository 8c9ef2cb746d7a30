//! GeoJSON (RFC 7946): a point for each row, with its columns as properties.

use std::io::{self, Write};

use serde_json::{Map, Value, json};

use super::Rows;
use crate::support::screen::warn;

pub struct Geojson<'a> {
    writer: &'a mut dyn Write,
    names: Vec<&'a str>,
    rows: u64,
    unplaced: u64,
}

impl<'a> Geojson<'a> {
    pub fn new(names: Vec<&'a str>, writer: &'a mut dyn Write) -> io::Result<Self> {
        writer.write_all(br#"{"type":"FeatureCollection","features":["#)?;
        Ok(Self {
            writer,
            names,
            rows: 0,
            unplaced: 0,
        })
    }
}

impl Rows for Geojson<'_> {
    fn add(&mut self, values: &mut dyn Iterator<Item = Value>) -> io::Result<()> {
        let row: Map<_, _> = self
            .names
            .iter()
            .map(ToString::to_string)
            .zip(values)
            .collect();
        let point = |prefix: &str| {
            let [east, north] =
                ["longitude", "latitude"].map(|axis| row.get(&format!("{prefix}{axis}"))?.as_f64());
            Some(json!({ "type": "Point", "coordinates": [east?, north?] }))
        };
        // The point is that of the end that moves, or of the sender on a fixed link. A packet with
        // no fix gets no point, since it must not be drawn at the other end.
        let geometry = point("").or_else(|| point("rx_").and(point("tx_")));
        self.rows += 1;
        self.unplaced += u64::from(geometry.is_none());
        let feature = json!({ "type": "Feature", "geometry": geometry, "properties": row });
        write!(
            self.writer,
            "{}\n{feature}",
            if self.rows > 1 { "," } else { "" }
        )
    }

    fn close(self: Box<Self>) -> io::Result<()> {
        if self.unplaced > 0 {
            warn(format_args!(
                "{} of {} rows have no position, and so no point",
                self.unplaced, self.rows
            ));
        }
        self.writer.write_all(b"\n]}\n")?;
        self.writer.flush()
    }
}
