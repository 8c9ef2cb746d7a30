//! Compares the settings that a radio reads back with those that it was given.

use tidelab_models::radio::{Modulation, Radio};

/// How the settings that were read back differ from those that were asked for.
pub(crate) fn mismatch(wanted: Option<&Radio>, held: Option<&Radio>) -> Option<String> {
    let (wanted, held) = match (wanted, held) {
        (Some(wanted), Some(held)) => (wanted, held),
        (None, None) => return None,
        _ => {
            return Some(format!(
                "the radio stays {}",
                if held.is_some() { "on" } else { "off" }
            ));
        }
    };
    // Synthesisers move in steps of up to 200 Hz. The device may choose its own preamble.
    let mut settings = vec![
        (
            "frequency",
            wanted.frequency.megahertz(),
            held.frequency.megahertz(),
            250e-6,
            " MHz",
        ),
        ("power", wanted.power.0, held.power.0, 0.25, " dBm"),
    ];
    match (wanted.modulation, held.modulation) {
        (Modulation::Lora(wanted), Modulation::Lora(held)) => settings.extend([
            (
                "bandwidth",
                wanted.bandwidth.0 / 1e3,
                held.bandwidth.0 / 1e3,
                0.05,
                " kHz",
            ),
            (
                "spreading_factor",
                wanted.spreading_factor.into(),
                held.spreading_factor.into(),
                0.0,
                "",
            ),
            (
                "coding_rate",
                wanted.coding_rate.into(),
                held.coding_rate.into(),
                0.0,
                "",
            ),
        ]),
        (wanted, held) if wanted != held => {
            return Some("the device is another kind of radio".into());
        }
        _ => {}
    }
    let (name, wanted, held, _, unit) = settings
        .into_iter()
        .find(|(_, wanted, held, slack, _)| (wanted - held).abs() > *slack)?;
    Some(format!(
        "the radio holds {name} {held}{unit}, not {wanted}{unit}; set in the plan what it can do"
    ))
}
