//! How a node with no agent gets its timeline over the air, one piece at a time. An order always
//! runs out, so the node is back on its own settings whatever it has missed. All fields are
//! little-endian:
//!
//! | Bytes | Field |
//! |---|---|
//! | 4, 4 | from when and to when, in milliseconds after the frame |
//! | 4 | the most airtime in an hour, in microseconds |
//! | 4, 2 | frequency in hertz, and power in quarter dBm |
//! | 4, 1, 1, 2 | LoRa's bandwidth, spreading factor, coding rate and preamble; otherwise zeros |

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Lora, Modulation, Order, Radio};

use crate::{frame, settings};

const BYTES: usize = 26;
/// The least size of a frame that carries an order.
pub const FRAME_SIZE: usize = frame::MIN_SIZE + BYTES;
/// No order reaches further ahead, whatever it says.
const LONGEST_MS: u32 = 3_600_000;

/// An order on a node's own clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Lease {
    pub radio: Radio,
    pub from: NodeTime,
    pub to: NodeTime,
    pub hourly_airtime_us: u32,
}

impl Lease {
    /// Puts an order on the node's clock, with its times counted from `origin`. Returns `None` if
    /// it lacks possible radio settings.
    pub fn new(order: &Order, origin: NodeTime) -> Option<Self> {
        let radio = order
            .radio
            .filter(|radio| settings::from_link(radio).is_some())?;
        let [from, to] = [order.from_ms, order.to_ms]
            .map(|after| origin.offset(i64::from(after.min(LONGEST_MS)) * 1000));
        Some(Self {
            radio,
            from,
            to,
            hourly_airtime_us: order.hourly_airtime_us,
        })
    }

    /// Returns the order's bytes, for a frame that ends at `end`.
    pub fn emit(&self, end: NodeTime) -> [u8; BYTES] {
        let [from, to] = [self.from, self.to].map(|time| time.since(end).as_millis() as u32);
        let lora = if let Some(Modulation::Lora(lora)) = self.radio.modulation {
            lora
        } else {
            Lora::default()
        };
        let mut bytes = [0; BYTES];
        for (place, word) in [
            from,
            to,
            self.hourly_airtime_us,
            self.radio.frequency_hz as u32,
        ]
        .into_iter()
        .enumerate()
        {
            bytes[4 * place..][..4].copy_from_slice(&word.to_le_bytes());
        }
        let quarters = self.radio.power_dbm * 4.0 + 0.5f32.copysign(self.radio.power_dbm);
        bytes[16..18].copy_from_slice(&(quarters as i16).to_le_bytes());
        bytes[18..22].copy_from_slice(&lora.bandwidth_hz.to_le_bytes());
        bytes[22] = lora.spreading_factor as u8;
        bytes[23] = lora.coding_rate as u8;
        bytes[24..].copy_from_slice(&(lora.preamble as u16).to_le_bytes());
        bytes
    }

    /// Reads an order that arrived `now`. The kind of modulation stays that of `home`.
    pub fn parse(bytes: &[u8], home: &Radio, now: NodeTime) -> Option<Self> {
        let bytes: &[u8; BYTES] = bytes.first_chunk()?;
        let half = |at: usize| u16::from_le_bytes([bytes[at], bytes[at + 1]]);
        let word = |at: usize| u32::from(half(at)) | u32::from(half(at + 2)) << 16;
        let modulation = match home.modulation? {
            Modulation::Lora(_) => Modulation::Lora(Lora {
                bandwidth_hz: word(18),
                spreading_factor: bytes[22].into(),
                coding_rate: bytes[23].into(),
                preamble: half(24).into(),
            }),
            other => other,
        };
        let power_dbm = f32::from(half(16) as i16) / 4.0;
        let radio = Some(Radio {
            frequency_hz: word(12).into(),
            power_dbm,
            modulation: Some(modulation),
        });
        Self::new(
            &Order {
                radio,
                from_ms: word(0),
                to_ms: word(4),
                hourly_airtime_us: word(8),
            },
            now,
        )
    }
}
