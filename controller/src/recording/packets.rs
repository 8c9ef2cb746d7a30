//! Joins what the two ends say of one packet into its entry, in whichever order they say it.

use rusqlite::Connection;
use tidelab_proto::host::link::{self, PacketKind, Signal};

use super::blocks::entry::Entry;
use super::blocks::register::{Key, Register};
use super::clocks::Moment;
use super::rows::{Fate, Kind, TimedBy};

/// What one record says of a packet, or all that is known of it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Account {
    pub moment: Moment,
    pub timed_by: TimedBy,
    pub fate: Fate,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub echoed: bool,
}

/// The decimal that the radio meant: -90.1, not -90.0999984741211.
pub fn reading(value: Option<f32>) -> Option<f64> {
    let exact = |value: f32| (value * 4.0) as i32 as f32 == value * 4.0;
    value.and_then(|value| {
        if exact(value) {
            Some(value.into())
        } else {
            zmij::Buffer::new().format(value).parse().ok()
        }
    })
}

impl Account {
    pub fn new(moment: Moment, timed_by: TimedBy, fate: Fate, signal: Signal) -> Self {
        let (rssi, snr) = (reading(signal.rssi_dbm), reading(signal.snr_db));
        Self {
            moment,
            timed_by,
            fate,
            rssi,
            snr,
            echoed: timed_by == TimedBy::Reply,
        }
    }

    /// The receiver itself reported it.
    pub fn is_first_hand(&self) -> bool {
        self.fate == Fate::Received && !self.echoed
    }

    /// The same packet, of which this is known.
    pub fn of(self, packet: Entry) -> Entry {
        let Self {
            moment: Moment {
                time,
                uncertainty_us,
            },
            timed_by,
            fate,
            rssi,
            snr,
            echoed,
        } = self;
        Entry {
            time: Some(time),
            uncertainty_us,
            timed_by: Some(timed_by),
            fate,
            rssi,
            snr,
            echoed,
            ..packet
        }
    }

    fn known(
        &Entry {
            time,
            uncertainty_us,
            timed_by,
            fate,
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
            fate,
            rssi,
            snr,
            echoed,
        })
    }

    fn join(self, later: Self) -> Self {
        let timing = |account: &Self| (account.moment.uncertainty_us.is_some(), account.timed_by);
        let timed = if timing(&later) > timing(&self) {
            later
        } else {
            self
        };
        let weight = |account: &Self| (account.fate, !account.echoed);
        Self {
            moment: timed.moment,
            timed_by: timed.timed_by,
            ..if weight(&later) > weight(&self) {
                later
            } else {
                self
            }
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

/// As an export has it.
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

pub fn find(
    connection: &Connection,
    register: &mut Register,
    packet: &link::Packet,
) -> rusqlite::Result<Option<Account>> {
    Ok(register
        .find(connection, key(packet))?
        .and_then(Account::known))
}

/// Returns what was known of the packet before.
pub fn add(
    connection: &Connection,
    register: &mut Register,
    stage: usize,
    packet: &link::Packet,
    account: Account,
) -> rusqlite::Result<Option<Account>> {
    let (key, mut known) = (key(packet), None);
    register.update(connection, key, |entry| {
        known = entry.and_then(Account::known);
        let joined = known.map_or(account, |known| known.join(account));
        let (stage, kind, seq, size) = (
            Some(stage as u32),
            Some(key.kind),
            Some(key.seq.into()),
            Some(packet.size),
        );
        let new = || Entry {
            stage,
            kind,
            seq,
            size,
            ..Entry::new(key.tx, key.rx, joined.fate)
        };
        (known != Some(joined)).then(|| joined.of(entry.copied().unwrap_or_else(new)))
    })?;
    Ok(known)
}
