//! A plan's `[radio]`, and what a step changes or sweeps of it.

use tidelab_models::lora::{BANDWIDTHS, Lora};
use tidelab_models::propagation::Polarization;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::{Dbm, Hertz};

use super::section::{Field, Section};
use crate::support::problem::Result;

const SETTINGS: [&str; 6] = [
    "frequency",
    "power",
    "bandwidth",
    "spreading_factor",
    "coding_rate",
    "preamble",
];
const MOST_SETTINGS: usize = 256;

/// Reads `[radio]`.
pub fn read(section: Section) -> Result<(Radio, Polarization)> {
    let section = section.with_keys(&[&["kind", "polarization"], &SETTINGS[..]].concat())?;
    let kinds = [
        ("lora", None),
        ("wifi", Some(Modulation::Wifi)),
        ("ieee802154", Some(Modulation::Ieee802154)),
    ];
    let lora = Lora {
        bandwidth: Hertz(125e3),
        spreading_factor: 7,
        coding_rate: 5,
        preamble: 8,
    };
    let modulation = section
        .optional("kind", |kind| kind.choice(&kinds))?
        .flatten()
        .unwrap_or(Modulation::Lora(lora));
    section.require("frequency", "\"869.525 MHz\"")?;
    section.require("power", "\"14 dBm\"")?;
    let mut radio = Radio {
        frequency: Hertz(0.0),
        power: Dbm(0.0),
        modulation,
    };
    for field in section
        .fields()
        .filter(|field| SETTINGS.contains(&field.key))
    {
        radio = set(radio, &field)?;
    }
    let polarization =
        section.optional("polarization", |field| field.choice(&Polarization::NAMED))?;
    Ok((radio, polarization.unwrap_or_default()))
}

/// One combination of the radio settings that a step sweeps.
pub struct Variant {
    /// The words that name its swept settings, such as `SF9`.
    pub labels: Vec<String>,
    pub radio: Radio,
}

impl Variant {
    /// Returns the only variant of a step that sweeps nothing.
    pub fn plain(radio: Radio) -> Self {
        Self {
            labels: Vec::new(),
            radio,
        }
    }
}

/// Reads a step's `radio`, and returns every combination of its values. The last key changes
/// fastest.
pub fn sweep(field: &Field, radio: Radio) -> Result<Vec<Variant>> {
    let section = field
        .section("[steps.radio]".into())?
        .with_keys(&SETTINGS)?;
    let mut variants = vec![Variant::plain(radio)];
    for setting in section.fields() {
        let values = setting.values();
        if variants.len() * values.len() > MOST_SETTINGS {
            return Err(setting
                .problem(format!("the sweep has over {MOST_SETTINGS} settings"))
                .fix("list fewer"));
        }
        let mut combined = Vec::new();
        for variant in &variants {
            for value in &values {
                let mut labels = variant.labels.clone();
                if values.len() > 1 {
                    labels.push(format!("{}{}", short_name(value.key), value.written()));
                }
                let radio = set(variant.radio, value)?;
                combined.push(Variant { labels, radio });
            }
        }
        variants = combined;
    }
    Ok(variants)
}

fn short_name(key: &str) -> &'static str {
    match key {
        "spreading_factor" => "SF",
        "preamble" => "preamble ",
        _ => "",
    }
}

/// Returns `radio` with the one setting that `field` gives.
fn set(mut radio: Radio, field: &Field) -> Result<Radio> {
    match (field.key, &mut radio.modulation) {
        ("frequency", _) => match field.quantity()? {
            Hertz(..30e6) => {
                return Err(field
                    .problem("the models start at 30 MHz")
                    .fix("check the unit"));
            }
            frequency => radio.frequency = frequency,
        },
        ("power", _) => radio.power = field.quantity()?,
        ("bandwidth", Modulation::Lora(lora)) => lora.bandwidth = bandwidth(field)?,
        ("spreading_factor", Modulation::Lora(lora)) => {
            lora.spreading_factor = field.integer(5..=12)? as u8
        }
        ("coding_rate", Modulation::Lora(lora)) => {
            lora.coding_rate = field.choice(&[("4/5", 5), ("4/6", 6), ("4/7", 7), ("4/8", 8)])?;
        }
        (_, Modulation::Lora(lora)) => lora.preamble = field.integer(6..=65_535)? as u16,
        _ => {
            return Err(field
                .problem("only LoRa has this setting")
                .fix("delete the line"));
        }
    }
    Ok(radio)
}

/// Reads a LoRa bandwidth. It may be one percent off, since data sheets round the narrow ones
/// differently.
fn bandwidth(field: &Field) -> Result<Hertz> {
    let Hertz(wanted) = field.quantity()?;
    let known = BANDWIDTHS.iter().map(|&hertz| f64::from(hertz));
    known
        .clone()
        .find(|hertz| (wanted / hertz - 1.0).abs() < 0.01)
        .map(Hertz)
        .ok_or_else(|| {
            let list: Vec<String> = known.map(|hertz| (hertz / 1e3).to_string()).collect();
            field
                .problem("LoRa has no such bandwidth")
                .fix(format!("use {} kHz", list.join(", ")))
        })
}
