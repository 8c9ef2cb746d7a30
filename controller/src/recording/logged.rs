//! What only an imported log brings: each packet's own radio settings, counters' gaps, and a
//! trace's rows.

use std::ops::Range;

use foldhash::HashSet;
use rusqlite::{Connection, Row};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::UtcTime;

pub use super::rows::Technology;
use super::sql::all;

/// The radio settings of a packet, as far as they are known.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Channel {
    pub technology: Option<Technology>,
    pub frequency_hz: Option<i64>,
    /// The bandwidth, for LoRa only.
    pub bandwidth_hz: Option<u32>,
    /// The spreading factor, for LoRa only.
    pub spreading_factor: Option<u8>,
}

/// A row of a K7 trace, which sums up many packets on one link and channel.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Summary {
    pub time: Option<UtcTime>,
    /// The indices of the sender and the receiver.
    pub ends: (usize, usize),
    pub frequency_hz: Option<i64>,
    /// The mean signal strength, in dBm.
    pub rssi: Option<f64>,
    /// The share of the packets that arrived, from 0 to 1.
    pub delivery: f64,
    /// How many packets were sent.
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
    /// Returns settings of which only the kind of radio is known.
    pub fn of(technology: Technology) -> Self {
        Self {
            technology: Some(technology),
            ..Self::default()
        }
    }

    /// Fills in what these settings lack from `other`, unless that is of another kind of radio.
    pub fn or(self, other: Self) -> Self {
        let is_same_radio = self.technology.is_none() || self.technology == other.technology;
        let other = if is_same_radio {
            other
        } else {
            Self::default()
        };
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

    /// Returns the channel of 802.15.4's page 0 that has this frequency.
    pub fn ieee802154_number(frequency_hz: i64) -> Option<u16> {
        (0..=26).find(|channel| Self::ieee802154_hz(*channel) == Some(frequency_hz))
    }

    /// Reads four columns, beginning with the column `first`.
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
        Ok(Self {
            time: row.get::<_, Option<i64>>(0)?.map(UtcTime),
            ends: (
                row.get::<_, u32>(1)? as usize,
                row.get::<_, u32>(2)? as usize,
            ),
            frequency_hz: row.get(3)?,
            rssi: row.get(4)?,
            delivery: row.get(5)?,
            sent: row.get(6)?,
        })
    }
}

/// Reads the links whose losses follow from a counter.
pub(super) fn counted(connection: &Connection) -> rusqlite::Result<HashSet<(usize, usize)>> {
    let links: Vec<(u32, u32)> = all(connection, "SELECT tx, rx FROM counted", [], |row| {
        row.try_into()
    })?;
    Ok(links
        .into_iter()
        .map(|(tx, rx)| (tx as usize, rx as usize))
        .collect())
}

/// Reads, for each node, the times in which its counter skipped too much to be taken for loss.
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
        if let Some(own) = silences.get_mut(node as usize) {
            own.push(UtcTime(start)..UtcTime(end));
        }
    }
    Ok(silences)
}
