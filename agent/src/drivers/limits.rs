//! What a LoRa modem can do, and why it cannot do something else.

use std::ops::RangeInclusive;

use tidelab_models::radio::{Modulation, Radio};

#[derive(Clone)]
pub struct Limits {
    pub megahertz: &'static [RangeInclusive<f64>],
    /// In whole dBm.
    pub power: RangeInclusive<i32>,
    pub spreading_factors: RangeInclusive<u8>,
    /// The least bandwidth, in hertz.
    pub narrowest: f64,
    pub payload: usize,
}

impl Limits {
    pub fn objection(&self, device: &str, radio: &Radio, size: usize) -> Option<String> {
        let Modulation::Lora(lora) = radio.modulation else {
            return Some(format!("the {device} is a LoRa radio"));
        };
        let megahertz = radio.frequency.megahertz();
        let power = radio.power.0;
        let factors = &self.spreading_factors;
        let lack = if !self.megahertz.iter().any(|band| band.contains(&megahertz)) {
            let bands: Vec<String> = self
                .megahertz
                .iter()
                .map(|band| format!("{} to {}", band.start(), band.end()))
                .collect();
            format!("covers {} MHz, not {megahertz} MHz", bands.join(" and "))
        } else if power.fract() != 0.0 || !self.power.contains(&(power as i32)) {
            format!(
                "sends at a whole number of dBm from {} to {}, not {power}",
                self.power.start(),
                self.power.end()
            )
        } else if !factors.contains(&lora.spreading_factor) {
            format!(
                "has SF{} to SF{}, not SF{}",
                factors.start(),
                factors.end(),
                lora.spreading_factor
            )
        } else if lora.bandwidth.0 < self.narrowest {
            format!("has no bandwidth under {} kHz", self.narrowest / 1e3)
        } else if size > self.payload {
            format!(
                "carries {} bytes in a frame at most, not {size}",
                self.payload
            )
        } else {
            return None;
        };
        Some(format!("the {device} {lack}"))
    }
}
