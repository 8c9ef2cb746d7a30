//! One packet as it is stored: in a block, or in a row of an older recording or of an import's
//! draft.

use rusqlite::Row;
use tidelab_models::time::UtcTime;

use super::json::{Emitter, Parser};
use crate::recording::Packet;
use crate::recording::rows::{Kind, PacketState, TimedBy};

/// The columns of a table that has a row for each packet.
pub const COLUMNS: &str = "packet, time_us, uncertainty_us, timed_by, stage, tx, rx, kind, seq, \
                           size, state, rssi_dbm, snr_db, echoed, distance_m, latitude, longitude";

/// The states in the order of their codes, which begin at 0. views-3.sql has the same codes.
const STATES: [PacketState; 4] = [
    PacketState::Sent,
    PacketState::Unsent,
    PacketState::Received,
    PacketState::Lost,
];
/// The sources of a time in the order of their codes, which begin at 1.
const TIME_SOURCES: [TimedBy; 3] = [TimedBy::Reply, TimedBy::Receiver, TimedBy::Sender];
/// The kinds in the order of their codes, which begin at 1.
const KINDS: [Kind; 8] = [
    Kind::Request,
    Kind::Reply,
    Kind::Beacon,
    Kind::Association,
    Kind::Data,
    Kind::Ack,
    Kind::Update,
    Kind::Control,
];

/// Where a packet comes in a recording: by its time, and then by its number. Those with no time
/// come first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    /// The packet's time, or the earliest possible time if it has none.
    pub time: UtcTime,
    /// The packet's number in the recording.
    pub number: i64,
}

/// A packet as it is stored, before it is decided whether it was lost.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Entry {
    pub number: i64,
    pub time: Option<UtcTime>,
    pub uncertainty_us: Option<i64>,
    pub timed_by: Option<TimedBy>,
    pub stage: Option<u32>,
    pub tx: u32,
    pub rx: u32,
    pub kind: Option<Kind>,
    pub seq: Option<i64>,
    pub size: Option<u32>,
    pub state: PacketState,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub echoed: bool,
    pub distance: Option<f64>,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
}

impl Place {
    /// The place before all packets.
    pub const FIRST: Self = Self::before(UtcTime(i64::MIN));

    /// Returns the place before all packets of this time.
    pub const fn before(time: UtcTime) -> Self {
        Self {
            time,
            number: i64::MIN,
        }
    }

    /// Returns the place just after this one, from which a scan can go on.
    pub fn next(self) -> Self {
        Self {
            number: self.number.saturating_add(1),
            ..self
        }
    }
}

impl Entry {
    /// Creates an entry that has no number yet.
    pub fn new(tx: u32, rx: u32, state: PacketState) -> Self {
        Self {
            number: 0,
            time: None,
            uncertainty_us: None,
            timed_by: None,
            stage: None,
            tx,
            rx,
            kind: None,
            seq: None,
            size: None,
            state,
            rssi: None,
            snr: None,
            echoed: false,
            distance: None,
            latitude: None,
            longitude: None,
        }
    }

    /// Creates the entry of a packet from another tool's log.
    pub fn logged(packet: &Packet) -> Self {
        let state = if packet.outcome.is_received() {
            PacketState::Received
        } else {
            PacketState::Lost
        };
        let Packet {
            time,
            seq,
            size,
            rssi,
            snr,
            ..
        } = *packet;
        let distance = packet.distance.map(|distance| distance.0);
        let (latitude, longitude) = packet
            .position
            .map(|place| (place.latitude, place.longitude))
            .unzip();
        let bare = Self::new(packet.tx as u32, packet.rx as u32, state);
        Self {
            time,
            seq,
            size,
            rssi,
            snr,
            distance,
            latitude,
            longitude,
            ..bare
        }
    }

    /// Reads a row that has the [`COLUMNS`].
    pub fn from_row(row: &Row) -> rusqlite::Result<Self> {
        Ok(Self {
            number: row.get(0)?,
            time: row.get::<_, Option<i64>>(1)?.map(UtcTime),
            uncertainty_us: row.get(2)?,
            timed_by: row.get(3)?,
            stage: row.get(4)?,
            tx: row.get(5)?,
            rx: row.get(6)?,
            kind: row.get(7)?,
            seq: row.get(8)?,
            size: row.get(9)?,
            state: row.get(10)?,
            rssi: row.get(11)?,
            snr: row.get(12)?,
            echoed: row.get(13)?,
            distance: row.get(14)?,
            latitude: row.get(15)?,
            longitude: row.get(16)?,
        })
    }

    pub fn place(&self) -> Place {
        Place {
            time: self.time.unwrap_or(Place::FIRST.time),
            number: self.number,
        }
    }

    /// Appends the entry to a block's JSON. Its time and its number are written relative to `base`.
    pub(super) fn emit(&self, base: Place, json: &mut Emitter) {
        fn code<T: PartialEq>(all: &[T], value: Option<T>) -> u32 {
            value
                .and_then(|value| all.iter().position(|one| *one == value))
                .map_or(0, |place| place as u32 + 1)
        }
        let flags = (code(&STATES, Some(self.state)) - 1)
            | u32::from(self.echoed) << 2
            | code(&TIME_SOURCES, self.timed_by) << 3
            | code(&KINDS, self.kind) << 5;
        json.integer(Some(self.number.wrapping_sub(base.number)));
        json.integer(self.time.map(|time| time.0 - base.time.0));
        json.integer(Some(flags));
        json.integer(Some(self.tx));
        json.integer(Some(self.rx));
        json.integer(self.seq);
        json.integer(self.stage);
        json.integer(self.size);
        json.integer(self.uncertainty_us);
        json.real(self.rssi);
        json.real(self.snr);
        json.real(self.distance);
        json.real(self.latitude);
        json.real(self.longitude);
        json.end_entry();
    }

    /// Reads what [`emit`](Self::emit) wrote. Returns `None` if it is damaged.
    #[inline(always)]
    pub(super) fn parse(base: Place, json: &mut Parser) -> Option<Self> {
        let number = base.number.wrapping_add(json.integer()??);
        let time = json.integer()?.map(|micros| base.time.offset(micros));
        let code = json.unsigned()?? as usize;
        Some(Self {
            number,
            time,
            state: STATES[code & 3],
            echoed: code & 4 != 0,
            timed_by: (code >> 3 & 3)
                .checked_sub(1)
                .map(|place| TIME_SOURCES[place]),
            kind: if code < 32 {
                None
            } else {
                Some(*KINDS.get((code >> 5) - 1)?)
            },
            tx: json.unsigned()??,
            rx: json.unsigned()??,
            seq: json.integer()?,
            stage: json.unsigned()?,
            size: json.unsigned()?,
            uncertainty_us: json.integer()?,
            rssi: json.real()?,
            snr: json.real()?,
            distance: json.real()?,
            latitude: json.real()?,
            longitude: json.real()?,
        })
    }
}
