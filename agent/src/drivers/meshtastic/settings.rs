//! The radio settings that a Meshtastic device's configuration comes to.

use std::ops::Range;

use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::{Dbm, Hertz};

use super::messages::LoraSettings;

pub const PREAMBLE: u16 = 16;
/// By number: name, spreading factor, kilohertz and coding rate.
const PRESETS: [(u32, &str, u32, u32, u32); 8] = [
    (0, "LongFast", 11, 250, 5),
    (1, "LongSlow", 12, 125, 8),
    (3, "MediumSlow", 10, 250, 5),
    (4, "MediumFast", 9, 250, 5),
    (5, "ShortSlow", 8, 250, 5),
    (6, "ShortFast", 7, 250, 5),
    (7, "LongMod", 11, 125, 8),
    (8, "ShortTurbo", 7, 500, 5),
];
/// By number: the band in kilohertz, and the highest power. They are US, EU_433, EU_868 and ANZ.
const REGIONS: [(u32, u32, u32, i32); 4] = [
    (1, 902_000, 928_000, 30),
    (2, 433_000, 434_000, 10),
    (3, 869_400, 869_650, 27),
    (6, 915_000, 928_000, 30),
];

/// `channel` is the primary channel's name. The error says what to set on the device.
pub fn radio(settings: &LoraSettings, channel: &[u8]) -> Result<Radio, String> {
    let fix = |what: &str, key: &str| {
        format!("the Meshtastic device {what}; set lora.{key} with its own app")
    };
    if settings.region == 0 {
        return Err(fix(
            "has no region, so it neither sends nor receives",
            "region",
        ));
    }
    if !settings.may_send {
        return Err(fix("is not allowed to send", "tx_enabled"));
    }
    let (_, name, factor, kilohertz, rate) =
        preset(settings).ok_or_else(|| fix("has an unknown preset", "modem_preset"))?;
    let bandwidth = bandwidth_hertz(kilohertz);
    let region = REGIONS.into_iter().find(|known| known.0 == settings.region);
    let in_band = region.map(|(_, low, high, _)| {
        let name = if channel.is_empty() {
            name.as_bytes()
        } else {
            channel
        };
        slot_frequency(settings.slot, name, low..high, bandwidth)
    });
    // The device holds these in single precision.
    let hertz = |megahertz: f32| (f64::from(megahertz) * 1e4).round() * 100.0;
    let frequency = Some(hertz(settings.override_megahertz))
        .filter(|hertz| *hertz > 0.0)
        .or(in_band);
    let frequency = frequency.ok_or_else(|| {
        fix(
            "is in a region whose channels tidelab does not know",
            "override_frequency",
        )
    })?;
    let most = region.map(|region| region.3);
    let power = Some(settings.power)
        .filter(|power| *power != 0)
        .map(|power| power.min(most.unwrap_or(power)))
        .or(most);
    let lora = Lora {
        bandwidth: Hertz(bandwidth),
        spreading_factor: factor as u8,
        coding_rate: rate as u8,
        preamble: PREAMBLE,
    };
    Ok(Radio {
        frequency: Hertz(frequency + hertz(settings.offset_megahertz)),
        power: Dbm(power
            .ok_or_else(|| fix("does not say its power", "tx_power"))?
            .into()),
        modulation: Modulation::Lora(lora),
    })
}

/// The preset or the custom settings in use, as a row of [`PRESETS`], if they are valid for LoRa.
fn preset(settings: &LoraSettings) -> Option<(u32, &'static str, u32, u32, u32)> {
    let custom = (
        0,
        "Custom",
        settings.spreading_factor,
        settings.kilohertz,
        settings.coding_rate,
    );
    let preset = if settings.use_preset {
        PRESETS.into_iter().find(|known| known.0 == settings.preset)
    } else {
        Some(custom)
    };
    let usable = |preset: &(_, _, u32, u32, u32)| {
        (5..=12).contains(&preset.2) && preset.3 > 0 && (5..=8).contains(&preset.4)
    };
    preset.filter(usable)
}

/// The device writes 31.25 and 62.5 kHz as 31 and 62.
fn bandwidth_hertz(kilohertz: u32) -> f64 {
    let exact = if [31, 62].contains(&kilohertz) {
        31.25 * f64::from(kilohertz / 31)
    } else {
        kilohertz.into()
    };
    1e3 * exact
}

/// The centre of a frequency slot, in hertz. Slots count from 1, and 0 picks one by a hash of the
/// channel's name. `band` is in kilohertz.
fn slot_frequency(slot: u32, name: &[u8], band: Range<u32>, bandwidth: f64) -> f64 {
    let hash = name.iter().fold(5381u32, |hash, byte| {
        hash.wrapping_mul(33).wrapping_add((*byte).into())
    });
    let slots = ((f64::from(band.end - band.start) * 1e3 / bandwidth) as u32).max(1);
    let index = slot.checked_sub(1).unwrap_or(hash) % slots;
    f64::from(band.start) * 1e3 + (f64::from(index) + 0.5) * bandwidth
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The default frequencies of LongFast, as its users publish them.
    #[test]
    fn the_default_channel_is_where_everyone_finds_it() {
        for (region, megahertz) in [(1, 906.875), (3, 869.525), (6, 919.875)] {
            let settings = LoraSettings {
                use_preset: true,
                region,
                may_send: true,
                ..LoraSettings::default()
            };
            assert_eq!(
                radio(&settings, b"").unwrap().frequency.megahertz(),
                megahertz
            );
        }
    }
}
