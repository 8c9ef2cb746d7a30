//! Joins what the two ends say of one packet into its entry, in whichever order they say it.

use rusqlite::Connection;
use tidelab_proto::host::link::{self, PacketKind, Signal};

use super::blocks::entry::Entry;
use super::blocks::index::{Key, PacketIndex};
use super::clocks::Moment;
use super::rows::{Kind, PacketState, TimedBy};

/// What one record says of a packet, or all that is known of it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Observation {
    pub moment: Moment,
    pub timed_by: TimedBy,
    pub state: PacketState,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub echoed: bool,
}

/// Widens a radio's reading to the decimal that was meant: -90.1, not -90.0999984741211.
pub fn reading(value: Option<f32>) -> Option<f64> {
    let is_whole_quarter = |value: f32| (value * 4.0) as i32 as f32 == value * 4.0;
    value.and_then(|value| {
        if is_whole_quarter(value) {
            Some(value.into())
        } else {
            zmij::Buffer::new().format(value).parse().ok()
        }
    })
}

impl Observation {
    pub fn new(moment: Moment, timed_by: TimedBy, state: PacketState, signal: Signal) -> Self {
        let rssi = reading(signal.rssi_dbm);
        let snr = reading(signal.snr_db);
        Self {
            moment,
            timed_by,
            state,
            rssi,
            snr,
            echoed: timed_by == TimedBy::Reply,
        }
    }

    /// Whether the receiver itself reported the packet, rather than its reply showing that it
    /// arrived.
    pub fn is_first_hand(&self) -> bool {
        self.state == PacketState::Received && !self.echoed
    }

    /// Returns `packet` with the time, state and signal of this observation.
    pub fn apply_to(self, packet: Entry) -> Entry {
        let Self {
            moment: Moment {
                time,
                uncertainty_us,
            },
            timed_by,
            state,
            rssi,
            snr,
            echoed,
        } = self;
        Entry {
            time: Some(time),
            uncertainty_us,
            timed_by: Some(timed_by),
            state,
            rssi,
            snr,
            echoed,
            ..packet
        }
    }

    fn from_entry(
        &Entry {
            time,
            uncertainty_us,
            timed_by,
            state,
            rssi,
            snr,
            echoed,
            ..
        }: &Entry,
    ) -> Option<Self> {
        Some(Self {
            moment: Moment {
                time: time?,
                uncertainty_us,
            },
            timed_by: timed_by?,
            state,
            rssi,
            snr,
            echoed,
        })
    }

    /// Combines two observations of one packet. The time comes from the better timed one, and the
    /// rest from the one that knows more of what became of it. A tie goes to `self`.
    fn join(self, later: Self) -> Self {
        let timing = |observation: &Self| {
            (
                observation.moment.uncertainty_us.is_some(),
                observation.timed_by,
            )
        };
        let timed = if timing(&later) > timing(&self) {
            later
        } else {
            self
        };
        let authority = |observation: &Self| (observation.state, !observation.echoed);
        let decisive = if authority(&later) > authority(&self) {
            later
        } else {
            self
        };
        Self {
            moment: timed.moment,
            timed_by: timed.timed_by,
            ..decisive
        }
    }
}

fn kind(packet: &link::Packet) -> Kind {
    match packet.kind() {
        PacketKind::Unspecified | PacketKind::Request => Kind::Request,
        PacketKind::Reply => Kind::Reply,
        PacketKind::Beacon | PacketKind::Superframe => Kind::Beacon,
        PacketKind::Association => Kind::Association,
        PacketKind::Data => Kind::Data,
        PacketKind::Ack => Kind::Ack,
        PacketKind::Update => Kind::Update,
        PacketKind::Control => Kind::Control,
    }
}

/// Returns the word for a packet's kind, as an export has it.
pub fn kind_of(packet: &link::Packet) -> &'static str {
    kind(packet).word()
}

fn key(packet: &link::Packet) -> Key {
    Key {
        seq: packet.seq,
        tx: packet.source,
        rx: packet.destination,
        kind: kind(packet),
    }
}

/// Returns what is known of a packet so far.
pub fn find(
    connection: &Connection,
    packet_index: &mut PacketIndex,
    packet: &link::Packet,
) -> rusqlite::Result<Option<Observation>> {
    Ok(packet_index
        .find(connection, key(packet))?
        .and_then(Observation::from_entry))
}

/// Joins an observation into its packet's entry, and returns what was known of the packet before.
pub fn add(
    connection: &Connection,
    packet_index: &mut PacketIndex,
    stage: usize,
    packet: &link::Packet,
    observation: Observation,
) -> rusqlite::Result<Option<Observation>> {
    let key = key(packet);
    let mut known = None;
    packet_index.update(connection, key, |entry| {
        known = entry.and_then(Observation::from_entry);
        let joined = known.map_or(observation, |known| known.join(observation));
        let new = || Entry {
            stage: Some(stage as u32),
            kind: Some(key.kind),
            seq: Some(key.seq.into()),
            size: Some(packet.size),
            ..Entry::new(key.tx, key.rx, joined.state)
        };
        (known != Some(joined)).then(|| joined.apply_to(entry.copied().unwrap_or_else(new)))
    })?;
    Ok(known)
}
