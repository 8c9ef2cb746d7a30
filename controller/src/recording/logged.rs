//! What only an imported log brings: each packet's own radio settings, counters' gaps, and a
//! trace's rows.

use std::ops::Range;

use foldhash::HashSet;
use rusqlite::{Connection, Row};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::UtcTime;

use super::reader::all;
pub use super::rows::Technology;

/// As far as it is known.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Channel {
    pub technology: Option<Technology>,
    pub frequency_hz: Option<i64>,
    /// These two are LoRa's.
    pub bandwidth_hz: Option<u32>,
    pub spreading_factor: Option<u8>,
}

/// Many packets on one link and channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Summary {
    pub time: Option<UtcTime>,
    pub ends: (usize, usize),
    pub frequency_hz: Option<i64>,
    pub rssi: Option<f64>,
    pub delivery: f64,
    pub sent: Option<u32>,
}

impl From<Radio> for Channel {
    fn from(radio: Radio) -> Self {
        let (technology, lora) = match radio.modulation {
            Modulation::Lora(lora) => (Technology::Lora, Some(lora)),
            Modulation::Wifi => (Technology::Wifi, None),
            Modulation::Ieee802154 => (Technology::Ieee802154, None),
        };
        Self {
            technology: Some(technology),
            frequency_hz: Some(radio.frequency.0.round() as i64),
            bandwidth_hz: lora.map(|lora| lora.bandwidth.0 as u32),
            spreading_factor: lora.map(|lora| lora.spreading_factor),
        }
    }
}

impl Channel {
    pub fn of(technology: Technology) -> Self {
        Self {
            technology: Some(technology),
            ..Self::default()
        }
    }

    /// With what it lacks taken from another of the same radio.
    pub fn or(self, other: Self) -> Self {
        let other = Some(other).filter(|other| {
            self.technology
                .is_none_or(|own| Some(own) == other.technology)
        });
        let other = other.unwrap_or_default();
        Self {
            technology: self.technology.or(other.technology),
            frequency_hz: self.frequency_hz.or(other.frequency_hz),
            bandwidth_hz: self.bandwidth_hz.or(other.bandwidth_hz),
            spreading_factor: self.spreading_factor.or(other.spreading_factor),
        }
    }

    /// The frequency of a channel of 802.15.4's page 0.
    pub fn ieee802154_hz(channel: u16) -> Option<i64> {
        crate::site::formats::k7::ieee802154_hz(channel)
    }

    /// The other way round.
    pub fn ieee802154_number(frequency_hz: i64) -> Option<u16> {
        (0..=26).find(|channel| Self::ieee802154_hz(*channel) == Some(frequency_hz))
    }

    /// From this column on.
    pub(super) fn from_row(row: &Row, first: usize) -> rusqlite::Result<Self> {
        Ok(Self {
            technology: row.get(first)?,
            frequency_hz: row.get(first + 1)?,
            bandwidth_hz: row.get(first + 2)?,
            spreading_factor: row.get(first + 3)?,
        })
    }
}

impl Summary {
    pub(super) fn from_row(row: &Row) -> rusqlite::Result<Self> {
        let (time, tx, rx, frequency_hz, rssi, delivery, sent): (
            Option<i64>,
            u32,
            u32,
            _,
            _,
            _,
            _,
        ) = row.try_into()?;
        Ok(Self {
            time: time.map(UtcTime),
            ends: (tx as usize, rx as usize),
            frequency_hz,
            rssi,
            delivery,
            sent,
        })
    }
}

pub(super) fn counted(connection: &Connection) -> rusqlite::Result<HashSet<(usize, usize)>> {
    let links: Vec<(u32, u32)> = all(connection, "SELECT tx, rx FROM counted", [], |row| {
        row.try_into()
    })?;
    Ok(links
        .into_iter()
        .map(|(tx, rx)| (tx as usize, rx as usize))
        .collect())
}

/// For each node.
pub(super) fn silences(
    connection: &Connection,
    nodes: usize,
) -> rusqlite::Result<Vec<Vec<Range<UtcTime>>>> {
    let mut silences = vec![Vec::new(); nodes];
    let rows: Vec<(u32, _, _)> = all(
        connection,
        "SELECT * FROM silences ORDER BY start_us",
        [],
        |row| row.try_into(),
    )?;
    for (node, start, end) in rows {
        silences
            .get_mut(node as usize)
            .into_iter()
            .for_each(|own| own.push(UtcTime(start)..UtcTime(end)));
    }
    Ok(silences)
}
