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
    let mut settings = section
        .fields()
        .filter(|field| SETTINGS.contains(&field.key));
    let radio = settings.try_fold(
        Radio {
            frequency: Hertz(0.0),
            power: Dbm(0.0),
            modulation,
        },
        |radio, field| set(radio, &field),
    )?;
    let polarization =
        section.optional("polarization", |field| field.choice(&Polarization::NAMED))?;
    Ok((radio, polarization.unwrap_or_default()))
}

/// Every combination of a step's settings, each with the words for those that are swept. The last
/// key changes fastest.
pub fn sweep(field: &Field, radio: Radio) -> Result<Vec<(Vec<String>, Radio)>> {
    let mut radios = vec![(Vec::new(), radio)];
    for setting in field
        .section("[steps.radio]".into())?
        .with_keys(&SETTINGS)?
        .fields()
    {
        let values = setting.values();
        if radios.len() * values.len() > MOST_SETTINGS {
            return Err(setting
                .problem(format!("the sweep has over {MOST_SETTINGS} settings"))
                .fix("list fewer"));
        }
        let with = |(words, radio): &(Vec<String>, Radio), value: &Field| {
            let word = format!("{}{}", short_name(value.key), value.written());
            Ok((
                words
                    .iter()
                    .cloned()
                    .chain((values.len() > 1).then_some(word))
                    .collect(),
                set(*radio, value)?,
            ))
        };
        radios = radios
            .iter()
            .flat_map(|one| values.iter().map(move |value| with(one, value)))
            .collect::<Result<_>>()?;
    }
    Ok(radios)
}

fn short_name(key: &str) -> &'static str {
    match key {
        "spreading_factor" => "SF",
        "preamble" => "preamble ",
        _ => "",
    }
}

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

/// Data sheets round the narrow bandwidths differently, so one percent off will do.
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
