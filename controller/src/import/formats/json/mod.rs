//! Logs in JSON: the uplinks of LoRaWAN's servers and gateways, or one plain object for each
//! packet.

mod chirpstack;
mod fields;
mod records;
mod semtech;
mod things_stack;
mod ttn_mapper;

use std::collections::{HashMap, VecDeque};

use serde_json::Value;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use self::records::{Found, Records, too_deep};
use super::Format;
use super::table::has_signal;
use super::table::layout::Layout;
use crate::import::reading::{Entry, Reading};
use crate::support::input::table::{Row, key};
use crate::support::problem::{Result, Source};

pub const FORMAT: Format = Format {
    name: "JSON",
    recognises,
    read,
};

const SHAPES: [fn(&Value) -> Option<Uplink>; 4] = [
    things_stack::uplink,
    chirpstack::uplink,
    semtech::uplink,
    ttn_mapper::uplink,
];
/// Keys that only these shapes have.
const MARKS: [&str; 5] = [
    "\"rx_metadata\"",
    "\"rxInfo\"",
    "\"rx_info\"",
    "\"rxpk\"",
    "\"gtw_id\"",
];
/// How deep in wrappers an uplink is looked for.
const DEPTH: usize = 6;
/// A gateway's clock is believed if it is so near its server's.
const AGREEMENT_US: u64 = 60_000_000;
/// A console tells of one uplink in several events, within so many receptions.
const RECENT: usize = 256;

struct Uplink {
    format: &'static str,
    /// Somebody typed it into a console.
    is_made_up: bool,
    /// What its receptions share.
    entry: Entry,
    receptions: Vec<Reception>,
}

struct Reception {
    gateway: Option<String>,
    rssi: Option<f64>,
    snr: Option<f64>,
    time: Option<UtcTime>,
    place: Option<Position>,
    /// The gateway's count of microseconds.
    tick: Option<f64>,
    is_corrupt: bool,
}

#[derive(Default)]
struct Reader {
    recent: VecDeque<(Option<String>, f64, Option<f64>)>,
    /// For plain objects, by their keys. A log with uplinks has none, since a damaged uplink's
    /// parts look like them.
    layouts: Option<HashMap<Vec<String>, Layout>>,
}

fn has_uplinks(head: &Source) -> bool {
    let has = |mark: &&str| {
        head.text
            .match_indices(mark)
            .any(|(at, _)| head.text[at + mark.len()..].trim_start().starts_with(':'))
    };
    MARKS.iter().any(has)
}

fn recognises(head: &Source, _: &Reading) -> bool {
    let mut start = head
        .text
        .chars()
        .filter(|character| !character.is_whitespace())
        .skip_while(|it| *it == '[');
    has_uplinks(head)
        || matches!(
            (start.next(), start.next()),
            (Some('{'), Some('"')) | (None, _)
        )
}

fn read(head: &Source, reading: &mut Reading) -> Result<()> {
    if head
        .text
        .chars()
        .filter(|character| !character.is_whitespace())
        .take_while(|it| *it == '[')
        .count()
        > 128
    {
        return Err(too_deep(&head.name, 1));
    }
    let mut records = Records::new(reading.log)?;
    let mut reader = Reader {
        layouts: (!has_uplinks(head)).then(HashMap::new),
        ..Reader::default()
    };
    while let Some((line, found)) = records.next()? {
        reading.place = line;
        match found {
            Found::Record(record) if reader.walk(&record, DEPTH, reading)? => {}
            Found::Record(_) => reading.skip("it is no uplink, or has no RSSI"),
            Found::Damaged => reading.skip("its JSON is damaged or cut short"),
            Found::Other => reading.skip("it is no JSON"),
        }
    }
    Ok(())
}

impl Reader {
    /// Returns whether it found a packet.
    fn walk(&mut self, value: &Value, depth: usize, reading: &mut Reading) -> Result<bool> {
        if let Some(uplink) = SHAPES.iter().find_map(|shape| shape(value)) {
            return self.uplink(uplink, reading).map(|()| true);
        }
        if self.plain(value, reading)? {
            return Ok(true);
        }
        let mut has_any = false;
        for item in value
            .as_array()
            .into_iter()
            .flatten()
            .filter(|item| depth > 0 && item.is_object())
        {
            let is_packet = self.walk(item, depth - 1, reading)?;
            if has_any && !is_packet {
                reading.skip("it is no uplink, or has no RSSI");
            }
            has_any |= is_packet;
        }
        for inner in value
            .as_object()
            .into_iter()
            .flat_map(|object| object.values())
            .filter(|_| depth > 0)
        {
            has_any |= self.walk(inner, depth - 1, reading)?;
        }
        Ok(has_any)
    }

    fn uplink(
        &mut self,
        Uplink {
            format,
            is_made_up,
            entry,
            receptions,
        }: Uplink,
        reading: &mut Reading,
    ) -> Result<()> {
        reading.account.format = format;
        if is_made_up || receptions.is_empty() {
            reading.skip(if is_made_up {
                "it was simulated in the console"
            } else {
                "it names no gateway"
            });
            return Ok(());
        }
        let is_sound = |time: &UtcTime| {
            entry
                .time
                .is_none_or(|server| server.0.abs_diff(time.0) <= AGREEMENT_US)
        };
        let shared = entry
            .time
            .or_else(|| receptions.iter().find_map(|reception| reception.time));
        for (
            place,
            Reception {
                gateway,
                rssi,
                snr,
                time,
                place: there,
                tick,
                is_corrupt,
            },
        ) in receptions.iter().enumerate()
        {
            let mark = tick.map(|tick| (gateway.clone(), tick, *rssi));
            if *is_corrupt {
                reading.skip("its CRC is wrong");
            } else if rssi.is_none() {
                reading.skip("no RSSI");
            } else if mark.as_ref().is_some_and(|mark| self.recent.contains(mark)) {
                reading.skip("it tells again of a reception that has been read");
            } else {
                self.recent.extend(mark);
                self.recent
                    .drain(..self.recent.len().saturating_sub(RECENT));
                let mut own = Entry {
                    rssi: *rssi,
                    snr: *snr,
                    time: time.filter(is_sound).or(shared),
                    ..entry.clone()
                };
                (own.ends[1], own.places[1]) = (gateway.clone(), *there);
                if receptions[..place]
                    .iter()
                    .take(RECENT)
                    .any(|other| other.gateway == *gateway)
                {
                    reading.remark(
                        "a gateway heard one uplink twice, and only the first counts for delivery",
                    );
                    own.seq = None;
                }
                if own.time.is_none() {
                    reading.remark("it has no time, so the tide is unknown");
                }
                reading.take(own)?;
            }
        }
        Ok(())
    }

    /// Reads an object as a row, under its keys. Returns whether it is one.
    fn plain(&mut self, value: &Value, reading: &mut Reading) -> Result<bool> {
        let Some((layouts, object)) = self.layouts.as_mut().zip(value.as_object()) else {
            return Ok(false);
        };
        let cell = |(name, value): (&String, &Value)| match value {
            Value::String(text) => Some((name.clone(), text.trim().to_owned())),
            Value::Number(_) | Value::Bool(_) => Some((name.clone(), value.to_string())),
            _ => None,
        };
        let (names, cells): (Vec<String>, _) = object.iter().filter_map(cell).unzip();
        let row = Row {
            line: reading.place,
            cells,
            unterminated: false,
        };
        if !layouts.contains_key(&names) {
            if !has_signal(&names.iter().map(|name| key(name)).collect::<Vec<_>>()) {
                return Ok(false);
            }
            let Some(mut layout) = Layout::unless_silent(names.clone(), &row, reading)? else {
                return Ok(false);
            };
            layout.columns.ends[0] = layout.columns.ends[0].or(layout.columns.loose_sender);
            reading.account.has_loose_names |= layout.columns.loose_sender.is_some();
            reading
                .account
                .layout
                .get_or_insert_with(|| layout.describe());
            if layouts.len() > RECENT {
                layouts.clear();
            }
            layouts.insert(names.clone(), layout);
        }
        let only = || -> Result<Box<dyn Iterator<Item = Row>>> {
            Ok(Box::new(std::iter::once(row.clone())))
        };
        let entry = layouts
            .get_mut(&names)
            .map(|layout| layout.entry(&row, &only, reading))
            .transpose()?;
        entry
            .flatten()
            .map_or(Ok(()), |entry| reading.take(entry))
            .map(|()| true)
    }
}
