//! Beacon-enabled IEEE 802.15.4: its timing on any radio, and what its stars and trees should
//! deliver.

#[cfg(feature = "std")]
mod contention;
#[cfg(feature = "std")]
mod tree;

#[cfg(feature = "std")]
pub use self::contention::{Contention, contention};
#[cfg(feature = "std")]
pub use self::tree::{Expectation, Tree};
use crate::radio::Modulation;
use crate::time::micros;

/// The least and the greatest backoff exponent: the standard's macMinBE and macMaxBE.
pub const BACKOFF_EXPONENTS: [u32; 2] = [3, 5];
/// How often a node backs off before it gives up: the standard's macMaxCSMABackoffs.
pub const MOST_BACKOFFS: u32 = 4;
/// The highest beacon order or superframe order.
pub const HIGHEST_ORDER: u32 = 14;
/// A part's number takes one byte on air.
const MOST_PARTS: u32 = 256;

/// The timing of a superframe on one radio. All times are in microseconds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Timing {
    modulation: Modulation,
    symbol: i64,
    beacon_order: u32,
    superframe_order: u32,
}

impl Timing {
    /// Makes the timing. The orders are lowered as far as needed for SO ≤ BO ≤ 14.
    pub fn new(modulation: Modulation, beacon_order: u32, superframe_order: u32) -> Self {
        let symbol = match modulation {
            Modulation::Ieee802154 => 16,
            Modulation::Wifi => 1,
            Modulation::Lora(lora) => {
                (libm::round(lora.symbol_seconds() * 1e6) as i64).clamp(1, 1_000_000)
            }
        };
        let beacon_order = beacon_order.min(HIGHEST_ORDER);
        Self {
            modulation,
            symbol,
            beacon_order,
            superframe_order: superframe_order.min(beacon_order),
        }
    }

    /// Returns the duration of so many symbols.
    pub fn symbols(&self, count: i64) -> i64 {
        self.symbol * count
    }

    /// Returns the time from one beacon to the next.
    pub fn beacon_interval(&self) -> i64 {
        self.symbols(960 << self.beacon_order)
    }

    /// Returns the duration of the active part that follows a beacon.
    pub fn active_part(&self) -> i64 {
        self.symbols(960 << self.superframe_order)
    }

    /// Returns the unit of time in which CSMA-CA waits.
    pub fn backoff_period(&self) -> i64 {
        self.symbols(20)
    }

    /// When a node looks at the channel in a backoff period: in the last of its assessment's eight
    /// symbols.
    pub fn assessment(&self) -> i64 {
        self.symbols(7)
    }

    /// The active parts that are left for routers beside the coordinator's.
    pub fn router_parts(&self) -> u32 {
        (1 << (self.beacon_order - self.superframe_order)).min(MOST_PARTS) - 1
    }

    /// Returns the time on air of a frame of so many bytes.
    pub fn airtime(&self, bytes: usize) -> i64 {
        micros(self.modulation.airtime(bytes))
    }

    /// Returns the time on air with the interframe space after it. The space is short for a frame
    /// of up to 18 bytes, FCS included.
    pub fn spaced_airtime(&self, bytes: usize) -> i64 {
        self.airtime(bytes) + self.symbols(if bytes + 2 <= 18 { 12 } else { 40 })
    }

    /// The first backoff period after a beacon, counted from the beacon's start.
    pub fn first_period(&self, beacon_bytes: usize) -> i64 {
        (self.spaced_airtime(beacon_bytes) + self.backoff_period() - 1) / self.backoff_period()
    }

    /// The last period in which a frame may begin. Negative if it is longer than the active part.
    pub fn last_period(&self, bytes: usize) -> i64 {
        (self.active_part() - self.spaced_airtime(bytes)).div_euclid(self.backoff_period())
    }
}
