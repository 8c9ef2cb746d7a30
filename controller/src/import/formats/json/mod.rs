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
use crate::import::entry::Entry;
use crate::import::pass::LogPass;
use crate::support::input::table::{Row, key};
use crate::support::problem::{Result, Source};

pub const FORMAT: Format = Format {
    name: "JSON",
    recognises,
    read,
};

/// The reader of each server's uplinks. Each returns `None` for a record that is not its own.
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
/// An uplink is looked for down to this depth of nesting.
const DEPTH: usize = 6;
/// A gateway's clock is believed if it is so near its server's.
const AGREEMENT_US: u64 = 60_000_000;
/// A console reports one uplink in several events, which lie within this many receptions.
const RECENT: usize = 256;

/// One LoRaWAN uplink, with its reception at each gateway.
struct Uplink {
    format: &'static str,
    /// Whether somebody simulated it in the server's console.
    is_simulated: bool,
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
    /// The gateway, tick and RSSI of the latest receptions, by which a repeat is recognised.
    recent: VecDeque<(Option<String>, f64, Option<f64>)>,
    /// The layouts of plain objects, by their keys. This is `None` for a log with uplinks, since
    /// the parts of a damaged uplink look like plain objects.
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

fn recognises(head: &Source, _: &LogPass) -> bool {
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

fn read(head: &Source, pass: &mut LogPass) -> Result<()> {
    let characters = head.text.chars().filter(|it| !it.is_whitespace());
    let open_lists = characters.take_while(|it| *it == '[').count();
    if open_lists > 128 {
        return Err(too_deep(&head.name, 1));
    }
    let mut records = Records::new(pass.log)?;
    let mut reader = Reader {
        layouts: (!has_uplinks(head)).then(HashMap::new),
        ..Reader::default()
    };
    while let Some((line, found)) = records.next()? {
        pass.number = line;
        match found {
            Found::Record(record) if reader.walk(&record, DEPTH, pass)? => {}
            Found::Record(_) => pass.skip("it is no uplink, or has no RSSI"),
            Found::Damaged => pass.skip("its JSON is damaged or cut short"),
            Found::Other => pass.skip("it is no JSON"),
        }
    }
    Ok(())
}

impl Reader {
    /// Reads the packets in a value, down to `depth` levels within it. Returns whether it has any.
    fn walk(&mut self, value: &Value, depth: usize, pass: &mut LogPass) -> Result<bool> {
        if let Some(uplink) = SHAPES.iter().find_map(|shape| shape(value)) {
            return self.uplink(uplink, pass).map(|()| true);
        }
        if self.plain(value, pass)? {
            return Ok(true);
        }
        if depth == 0 {
            return Ok(false);
        }
        let mut has_any = false;
        let items = value.as_array().into_iter().flatten();
        for item in items.filter(|item| item.is_object()) {
            let is_packet = self.walk(item, depth - 1, pass)?;
            if has_any && !is_packet {
                pass.skip("it is no uplink, or has no RSSI");
            }
            has_any |= is_packet;
        }
        for (_, inner) in value.as_object().into_iter().flatten() {
            has_any |= self.walk(inner, depth - 1, pass)?;
        }
        Ok(has_any)
    }

    /// Submits an entry for each gateway that received an uplink.
    fn uplink(&mut self, uplink: Uplink, pass: &mut LogPass) -> Result<()> {
        let Uplink {
            format,
            is_simulated,
            entry,
            receptions,
        } = uplink;
        pass.report.format = format;
        if is_simulated {
            pass.skip("it was simulated in the console");
            return Ok(());
        }
        if receptions.is_empty() {
            pass.skip("it names no gateway");
            return Ok(());
        }
        let agrees_with_server = |time: &UtcTime| {
            entry
                .time
                .is_none_or(|server| server.0.abs_diff(time.0) <= AGREEMENT_US)
        };
        let shared_time = entry
            .time
            .or_else(|| receptions.iter().find_map(|reception| reception.time));
        for (index, reception) in receptions.iter().enumerate() {
            if let Err(why) = self.admit(reception) {
                pass.skip(why);
                continue;
            }
            let mut own = Entry {
                rssi: reception.rssi,
                snr: reception.snr,
                time: reception.time.filter(agrees_with_server).or(shared_time),
                ..entry.clone()
            };
            own.ends[1] = reception.gateway.clone();
            own.places[1] = reception.place;
            let mut earlier = receptions[..index].iter().take(RECENT);
            if earlier.any(|other| other.gateway == reception.gateway) {
                pass.remark(
                    "a gateway heard one uplink twice, and only the first counts for delivery",
                );
                own.seq = None;
            }
            if own.time.is_none() {
                pass.remark("it has no time, so the tide is unknown");
            }
            pass.take(own)?;
        }
        Ok(())
    }

    /// Checks that a reception is valid and new, and remembers it. The error says why it is not.
    fn admit(&mut self, reception: &Reception) -> Result<(), &'static str> {
        if reception.is_corrupt {
            return Err("its CRC is wrong");
        }
        if reception.rssi.is_none() {
            return Err("no RSSI");
        }
        if let Some(tick) = reception.tick {
            let mark = (reception.gateway.clone(), tick, reception.rssi);
            if self.recent.contains(&mark) {
                return Err("it tells again of a reception that has been read");
            }
            self.recent.push_back(mark);
            self.recent
                .drain(..self.recent.len().saturating_sub(RECENT));
        }
        Ok(())
    }

    /// Reads an object as a table's row, with its keys as the header. Returns whether it is one.
    fn plain(&mut self, value: &Value, pass: &mut LogPass) -> Result<bool> {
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
            line: pass.number,
            cells,
            unterminated: false,
        };
        if !layouts.contains_key(&names) {
            if !has_signal(&names.iter().map(|name| key(name)).collect::<Vec<_>>()) {
                return Ok(false);
            }
            let Some(mut layout) = Layout::for_single_row(names.clone(), &row, pass)? else {
                return Ok(false);
            };
            layout.columns.ends[0] = layout.columns.ends[0].or(layout.columns.loose_sender);
            pass.report.has_loose_names |= layout.columns.loose_sender.is_some();
            pass.report.layout.get_or_insert_with(|| layout.describe());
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
            .map(|layout| layout.entry(&row, &only, pass))
            .transpose()?;
        if let Some(entry) = entry.flatten() {
            pass.take(entry)?;
        }
        Ok(true)
    }
}
