//! What a log says of one packet, whatever its format.

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::recording::{Channel, Outcome, Packet};

/// The name given to a sender that a frame does not name.
pub const UNKNOWN: &str = "unknown";

/// What a log says of one packet.
#[derive(Debug, Clone, Default)]
pub struct Entry {
    /// The sender and the receiver.
    pub ends: [Option<String>; 2],
    pub time: Option<UtcTime>,
    pub seq: Option<i64>,
    pub size: Option<u32>,
    pub is_lost: bool,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub distance: Option<Metres>,
    /// The position of whichever end has none in the plan.
    pub position: Option<Position>,
    /// The positions of the sender and the receiver.
    pub places: [Option<Position>; 2],
    pub channel: Channel,
    /// The delivery ratio and the number of packets, for a row that sums up many.
    pub summary: Option<(f64, Option<u32>)>,
}

impl Entry {
    /// Makes the packet that a recording stores, between the nodes with these numbers.
    pub fn packet(&self, ends: (usize, usize)) -> Packet {
        let Self {
            time,
            seq,
            size,
            rssi,
            snr,
            distance,
            position,
            ..
        } = *self;
        let outcome = if self.is_lost {
            Outcome::Lost
        } else {
            Outcome::Received
        };
        Packet {
            time,
            seq,
            size,
            rssi,
            snr,
            distance,
            position,
            ..Packet::logged(ends, outcome)
        }
    }
}

/// Makes a position from degrees. Returns `None` for 0, 0, which a GPS with no fix reports.
pub fn place(latitude: Option<f64>, longitude: Option<f64>) -> Option<Position> {
    latitude
        .zip(longitude)
        .filter(|place| *place != (0.0, 0.0))
        .and_then(|(north, east)| Position::new(north, east))
}

/// Writes an address in hexadecimal, as a node's name.
pub fn hex<'a>(bytes: impl IntoIterator<Item = &'a u8>, between: &str) -> String {
    bytes
        .into_iter()
        .map(|byte| format!("{byte:02x}"))
        .collect::<Vec<_>>()
        .join(between)
}
