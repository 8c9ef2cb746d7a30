//! A plan's `[radio]`.

use tidelab_models::lora::{BANDWIDTHS, Lora};
use tidelab_models::propagation::Polarization;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::Hertz;

use super::section::{Field, Section};
use crate::problem::Result;

const LORA_KEYS: [&str; 4] = ["bandwidth", "spreading_factor", "coding_rate", "preamble"];

pub fn read(section: Section) -> Result<(Radio, Polarization)> {
    let section = section.with_keys(&[["kind", "frequency", "power", "polarization"], LORA_KEYS].concat())?;
    let kinds = [("lora", None), ("wifi", Some(Modulation::Wifi)), ("ieee802154", Some(Modulation::Ieee802154))];
    let modulation = match section.optional("kind", |kind| kind.choice(&kinds))?.flatten() {
        None => Modulation::Lora(lora(&section)?),
        Some(other) => match LORA_KEYS.iter().find_map(|key| section.get(key)) {
            Some(field) => return Err(field.problem("only LoRa has this setting").fix("delete the line")),
            None => other,
        },
    };
    let frequency = section.require("frequency", "\"869.525 MHz\"")?;
    let radio = Radio {
        frequency: match frequency.quantity()? {
            Hertz(..30e6) => return Err(frequency.problem("the models start at 30 MHz").fix("check the unit")),
            frequency => frequency,
        },
        power: section.require("power", "\"14 dBm\"")?.quantity()?,
        modulation,
    };
    let polarization = section.optional("polarization", |field| field.choice(&Polarization::NAMED))?;
    Ok((radio, polarization.unwrap_or_default()))
}

fn lora(section: &Section) -> Result<Lora> {
    let rates = [("4/5", 5), ("4/6", 6), ("4/7", 7), ("4/8", 8)];
    Ok(Lora {
        bandwidth: section.optional("bandwidth", bandwidth)?.unwrap_or(Hertz(125e3)),
        spreading_factor: section.optional("spreading_factor", |factor| factor.integer(5..=12))?.unwrap_or(7) as u8,
        coding_rate: section.optional("coding_rate", |rate| rate.choice(&rates))?.unwrap_or(5),
        preamble: section.optional("preamble", |symbols| symbols.integer(6..=65_535))?.unwrap_or(8) as u16,
    })
}

/// Data sheets round the narrow bandwidths differently, so one percent off will do.
fn bandwidth(field: &Field) -> Result<Hertz> {
    let Hertz(wanted) = field.quantity()?;
    let known = BANDWIDTHS.iter().map(|&hertz| f64::from(hertz));
    known.clone().find(|hertz| (wanted / hertz - 1.0).abs() < 0.01).map(Hertz).ok_or_else(|| {
        let list: Vec<String> = known.map(|hertz| (hertz / 1e3).to_string()).collect();
        field.problem("LoRa has no such bandwidth").fix(format!("use {} kHz", list.join(", ")))
    })
}
