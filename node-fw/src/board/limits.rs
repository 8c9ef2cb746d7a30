//! What each board's radios can do. The firmware refuses by these rules, and a plan is checked by
//! them.

use tidelab_models::lora::{BANDWIDTHS, Lora};
use tidelab_models::radio::{Modulation, Radio};

/// The settings for a chip, or a reason that fits the 96 bytes of a refusal.
type Allowed<T> = Result<T, &'static str>;

/// The settings for one of the RAK4631's two radios.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rak4631 {
    Lora { hertz: u32, dbm: i8, lora: Lora },
    Ieee802154 { channel: u8, dbm: i8 },
}

/// The settings for the ESP32-C3's WiFi radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Esp32c3 {
    pub channel: u8,
    pub quarter_dbm: i8,
}

/// Converts radio settings for a RAK4631, or says why it cannot use them.
pub fn rak4631(radio: &Radio) -> Allowed<Rak4631> {
    let dbm = whole(radio.power.0);
    match radio.modulation {
        Modulation::Lora(lora) => {
            let hertz = Some(radio.frequency.0 as u32)
                .filter(|hertz| (150_000_000..=960_000_000).contains(hertz));
            let known = BANDWIDTHS.contains(&((lora.bandwidth.0 + 0.5) as u32));
            Ok(Rak4631::Lora {
                hertz: hertz.ok_or("the RAK4631 has LoRa from 150 to 960 MHz")?,
                dbm: dbm
                    .filter(|dbm| (-9..=22).contains(dbm))
                    .ok_or("the RAK4631 sends LoRa at a whole number of dBm from -9 to 22")?,
                lora: known
                    .then_some(lora)
                    .ok_or("the RAK4631 has no such LoRa bandwidth")?,
            })
        }
        Modulation::Ieee802154 => Ok(Rak4631::Ieee802154 {
            channel: channel(radio, 2405.0, 11, 26)
                .ok_or("802.15.4 has a channel every 5 MHz from 2405 to 2480 MHz")?,
            dbm: dbm
                .filter(|dbm| matches!(dbm, -40 | -20 | -16 | -12 | -8 | -4 | 0 | 2..=8))
                .ok_or(
                    "the RAK4631 sends 802.15.4 at -40, -20, -16, -12, -8, -4, 0 or 2 to 8 dBm",
                )?,
        }),
        Modulation::Wifi => Err("the RAK4631 has LoRa and 802.15.4, and no WiFi"),
    }
}

/// Converts radio settings for an ESP32-C3, or says why it cannot use them.
pub fn esp32c3(radio: &Radio) -> Allowed<Esp32c3> {
    // Espressif's manual for `esp_wifi_set_max_tx_power`: any other value acts as the next lower.
    const STEPS: [i8; 11] = [8, 20, 28, 34, 44, 52, 56, 60, 66, 72, 80];

    if radio.modulation != Modulation::Wifi {
        return Err("the ESP32-C3 is a WiFi radio");
    }
    Ok(Esp32c3 {
        channel: channel(radio, 2412.0, 1, 13)
            .ok_or("the ESP32-C3 has a channel every 5 MHz from 2412 to 2472 MHz")?,
        quarter_dbm: whole(radio.power.0 * 4.0)
            .filter(|quarters| STEPS.contains(quarters))
            .ok_or("the ESP32-C3 sends at 2, 5, 7, 8.5, 11, 13, 14, 15, 16.5, 18 or 20 dBm")?,
    })
}

/// Finds the channel of the radio's frequency. Channels are 5 MHz apart, and the `first` is at
/// `megahertz`.
fn channel(radio: &Radio, megahertz: f64, first: u8, last: u8) -> Option<u8> {
    (first..=last).find(|channel| {
        (radio.frequency.megahertz() - megahertz - 5.0 * f64::from(channel - first)).abs() < 1e-4
    })
}

fn whole(value: f64) -> Option<i8> {
    (f64::from(value as i8) == value).then_some(value as i8)
}
