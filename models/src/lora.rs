//! LoRa time on air and sensitivity.

use core::time::Duration;

use crate::units::{Db, Hertz};

/// LoRa modulation with an explicit header and a payload CRC.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Lora {
    pub bandwidth: Hertz,
    /// The spreading factor, from 5 to 12.
    pub spreading_factor: u8,
    /// The denominator of the coding rate, from 5 for 4/5 to 8 for 4/8.
    pub coding_rate: u8,
    /// The length of the preamble, in symbols.
    pub preamble: u16,
}

/// The bandwidths of Semtech's sub-gigahertz chips, in hertz.
pub const BANDWIDTHS: [u32; 10] = [
    7_800, 10_400, 15_600, 20_800, 31_250, 41_700, 62_500, 125_000, 250_000, 500_000,
];

/// Signal-to-interference ratio in dB at which a packet survives. Rows are the wanted packet's
/// SF7 to SF12, columns the interferer's (Goursaud and Gorce, 2015).
const CAPTURE_DB: [[i8; 6]; 6] = [
    [6, -16, -18, -19, -19, -20],
    [-24, 6, -20, -22, -22, -22],
    [-27, -27, 6, -23, -25, -25],
    [-30, -30, -30, 6, -26, -28],
    [-33, -33, -33, -33, 6, -29],
    [-36, -36, -36, -36, -36, 6],
];

impl Lora {
    /// The length of one symbol, in seconds.
    pub fn symbol_seconds(&self) -> f64 {
        f64::from(1u32.unbounded_shl(self.spreading_factor.into())) / self.bandwidth.0
    }

    /// Whether Semtech's drivers turn on the optimisation for long symbols.
    pub fn is_low_data_rate(&self) -> bool {
        self.symbol_seconds() >= 0.016_38
    }

    /// Time on air of `bytes` of payload, as Semtech's SX126x driver computes it.
    pub fn airtime(&self, bytes: usize) -> Duration {
        let factor = f64::from(self.spreading_factor);
        let crc_and_header = 16.0 + 20.0;
        let bits = 8.0 * bytes as f64 + crc_and_header - 4.0 * factor;
        let (preamble, bits, bits_per_block) = if self.spreading_factor < 7 {
            (f64::from(self.preamble.max(12)) + 6.25, bits, 4.0 * factor)
        } else {
            let reduction = if self.is_low_data_rate() { 2.0 } else { 0.0 };
            let preamble = f64::from(self.preamble) + 4.25;
            (preamble, bits + 8.0, 4.0 * (factor - reduction))
        };
        let blocks = libm::ceil(bits.max(0.0) / bits_per_block);
        let symbols = preamble + 8.0 + f64::from(self.coding_rate) * blocks;
        Duration::from_micros(libm::round(symbols * self.symbol_seconds() * 1e6) as u64)
    }

    /// The lowest SNR that can be demodulated.
    pub fn snr_floor(&self) -> Db {
        Db(10.0 - 2.5 * f64::from(self.spreading_factor))
    }

    /// How much stronger than `interferer` a packet must be to survive it.
    pub fn capture_threshold(&self, interferer: &Lora) -> Db {
        // The table starts at SF7; SF5 and SF6 take its figures.
        let index = |lora: &Lora| usize::from(lora.spreading_factor.clamp(7, 12) - 7);
        let wanted = index(self);
        let other = index(interferer);
        if wanted == other && self.spreading_factor != interferer.spreading_factor {
            return Db(CAPTURE_DB[0][1].into());
        }
        Db(CAPTURE_DB[wanted][other].into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Worked out from the formula in LoRaMac-node's `sx126x/radio.c`.
    #[test]
    fn airtime_matches_semtechs_driver() {
        for (spreading_factor, kilohertz, bytes, preamble, expected_micros) in [
            (7, 125.0, 20, 8, 56_576),
            (9, 125.0, 51, 8, 328_704),
            (12, 125.0, 51, 8, 2_465_792),
            (11, 250.0, 50, 16, 641_024),
            (7, 125.0, 21, 24, 72_960),
            (5, 500.0, 20, 12, 4_560),
            (10, 125.0, 24, 8, 370_688),
            (10, 125.0, 25, 8, 411_648),
        ] {
            let lora = Lora {
                bandwidth: Hertz(kilohertz * 1e3),
                spreading_factor,
                coding_rate: 5,
                preamble,
            };
            assert_eq!(lora.airtime(bytes).as_micros(), expected_micros, "{lora:?}");
        }
    }
}
