//! Joins what the two ends say of one packet into its row, in whichever order they say it.

use rusqlite::{Connection, OptionalExtension, params};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::link::{self, PacketKind, Signal};

use super::Packet;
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
    let exact = |value: f32| (value * 4.0).fract() == 0.0;
    value.and_then(|value| if exact(value) { Some(value.into()) } else { value.to_string().parse().ok() })
}

impl Account {
    pub fn new(moment: Moment, timed_by: TimedBy, fate: Fate, signal: Signal) -> Self {
        let (rssi, snr) = (reading(signal.rssi_dbm), reading(signal.snr_db));
        Self { moment, timed_by, fate, rssi, snr, echoed: timed_by == TimedBy::Reply }
    }

    /// The receiver itself reported it.
    pub fn is_first_hand(&self) -> bool {
        self.fate == Fate::Received && !self.echoed
    }

    fn join(self, later: Self) -> Self {
        let timing = |account: &Self| (account.moment.uncertainty_us.is_some(), account.timed_by);
        let timed = if timing(&later) > timing(&self) { later } else { self };
        let weight = |account: &Self| (account.fate, !account.echoed);
        Self {
            moment: timed.moment,
            timed_by: timed.timed_by,
            ..if weight(&later) > weight(&self) { later } else { self }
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

pub fn find(connection: &Connection, packet: &link::Packet) -> rusqlite::Result<Option<Account>> {
    let query = "SELECT time_us, uncertainty_us, timed_by, state, rssi_dbm, snr_db, echoed FROM packets \
                 WHERE seq = ? AND tx = ? AND rx = ? AND kind = ?";
    let key = params![packet.seq, packet.source, packet.destination, kind(packet)];
    let found = connection.prepare_cached(query)?.query_row(key, |row| {
        let (time, uncertainty_us, timed_by, fate, rssi, snr, echoed) = row.try_into()?;
        Ok(Account { moment: Moment { time: UtcTime(time), uncertainty_us }, timed_by, fate, rssi, snr, echoed })
    });
    found.optional()
}

/// Returns what was known of the packet before.
pub fn add(
    connection: &Connection,
    stage: usize,
    packet: &link::Packet,
    account: Account,
) -> rusqlite::Result<Option<Account>> {
    let known = find(connection, packet)?;
    let joined = known.map_or(account, |known| known.join(account));
    if known != Some(joined) {
        let Account { moment, timed_by, fate, rssi, snr, echoed } = joined;
        let statement = "INSERT INTO packets \
            (time_us, uncertainty_us, timed_by, state, rssi_dbm, snr_db, echoed, stage, tx, rx, kind, seq, size) \
            VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13) ON CONFLICT DO UPDATE \
            SET (time_us, uncertainty_us, timed_by, state, rssi_dbm, snr_db, echoed) = (?1, ?2, ?3, ?4, ?5, ?6, ?7)";
        let link::Packet { source, destination, seq, size, .. } = *packet;
        let (time, doubt, stage, kind) = (moment.time.0, moment.uncertainty_us, stage as u32, kind(packet));
        let row = params![time, doubt, timed_by, fate, rssi, snr, echoed, stage, source, destination, kind, seq, size];
        connection.prepare_cached(statement)?.execute(row)?;
    }
    Ok(known)
}

/// A row of another tool's log.
pub fn import(connection: &Connection, packet: &Packet) -> rusqlite::Result<()> {
    let statement = "INSERT INTO packets \
        (time_us, tx, rx, seq, size, state, rssi_dbm, snr_db, distance_m, latitude, longitude) \
        VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)";
    let fate = if packet.outcome.is_received() { Fate::Received } else { Fate::Lost };
    let Packet { seq, size, rssi, snr, .. } = *packet;
    let (time, distance) = (packet.time.map(|time| time.0), packet.distance.map(|distance| distance.0));
    let (latitude, longitude) = packet.position.map(|place| (place.latitude, place.longitude)).unzip();
    let (tx, rx) = (packet.tx as u32, packet.rx as u32);
    let row = params![time, tx, rx, seq, size, fate, rssi, snr, distance, latitude, longitude];
    connection.prepare_cached(statement)?.execute(row).map(drop)
}
