//! Radio settings between their form on the serial link and their form in the models.

use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::{Dbm, Hertz};
use tidelab_proto::link;

/// Converts radio settings to their form on the serial link.
pub fn to_link(radio: &Radio) -> link::Radio {
    let modulation = match radio.modulation {
        Modulation::Lora(lora) => link::Modulation::Lora(link::Lora {
            bandwidth_hz: (lora.bandwidth.0 + 0.5) as u32,
            spreading_factor: lora.spreading_factor.into(),
            coding_rate: lora.coding_rate.into(),
            preamble: lora.preamble.into(),
        }),
        Modulation::Wifi => link::Modulation::Wifi(link::Wifi {}),
        Modulation::Ieee802154 => link::Modulation::Ieee802154(link::Ieee802154 {}),
    };
    link::Radio {
        frequency_hz: (radio.frequency.0 + 0.5) as u64,
        power_dbm: radio.power.0 as f32,
        modulation: Some(modulation),
    }
}

/// Converts radio settings from their form on the serial link. Returns `None` if no radio has such
/// settings.
pub fn from_link(radio: &link::Radio) -> Option<Radio> {
    let modulation = match radio.modulation.as_ref()? {
        link::Modulation::Lora(lora) => {
            let possible = (5..=12).contains(&lora.spreading_factor)
                && (5..=8).contains(&lora.coding_rate)
                && lora.bandwidth_hz >= 1000;
            possible.then_some(Modulation::Lora(Lora {
                bandwidth: Hertz(lora.bandwidth_hz.into()),
                spreading_factor: lora.spreading_factor as u8,
                coding_rate: lora.coding_rate as u8,
                preamble: lora.preamble.try_into().ok()?,
            }))?
        }
        link::Modulation::Wifi(_) => Modulation::Wifi,
        link::Modulation::Ieee802154(_) => Modulation::Ieee802154,
    };
    (radio.frequency_hz > 0 && radio.power_dbm.is_finite()).then_some(Radio {
        frequency: Hertz(radio.frequency_hz as f64),
        power: Dbm(radio.power_dbm.into()),
        modulation,
    })
}
