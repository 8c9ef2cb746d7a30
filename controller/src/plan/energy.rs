//! Batteries, and the simulator's model of what drains them.

use tidelab_sim::energy::{Draw, Energy};

use super::fleet::pair;
use super::section::{Field, Section};
use crate::support::input::quantity::{Amperes, CELL_VOLTS, Joules};
use crate::support::problem::Result;

const CURRENTS: [&str; 3] = ["send", "listen", "sleep"];

/// The least and the most, in joules.
pub fn battery(field: &Field) -> Result<[f64; 2]> {
    let [one, other] = pair(field, "[\"0.3 J\", \"0.5 J\"]", |Joules(joules)| joules)?;
    Ok([one.min(other), one.max(other)])
}

pub fn read(field: &Field) -> Result<Energy> {
    let section = field.section("energy = { model = \"first-order\" }".into())?;
    let section = section.with_keys(
        &[
            &["model", "data_bytes", "recovery", "recharge"][..],
            &CURRENTS,
        ]
        .concat(),
    )?;
    let models = [("first-order", 0), ("per-packet", 1), ("current", 2)];
    let model = section
        .require("model", "\"first-order\"")?
        .choice(&models)?;
    let strangers = CURRENTS
        .iter()
        .filter(|_| model != 2)
        .chain(["data_bytes"].iter().filter(|_| model != 0));
    if let Some(field) = strangers.filter_map(|key| section.get(key)).next() {
        return Err(field
            .problem(format!("the model {} has no use for it", models[model].0))
            .fix("delete the line"));
    }
    let draw = match model {
        0 => Draw::FirstOrder(
            section
                .optional("data_bytes", |it| it.integer(1..=65_535))?
                .map(|bytes| bytes as usize),
        ),
        1 => Draw::PerPacket,
        _ => Draw::ByState {
            sending: watts(&section, 0)?,
            listening: watts(&section, 1)?,
            asleep: watts(&section, 2)?,
        },
    };
    Ok(Energy {
        draw,
        recovery: section
            .optional("recovery", |chance| chance.number(0.0..=1.0))?
            .unwrap_or(0.0),
        recharge: section
            .optional("recharge", |share| share.number(0.1..=1.0))?
            .unwrap_or(0.5),
    })
}

fn watts(section: &Section, state: usize) -> Result<f64> {
    let Amperes(current) = section.require(CURRENTS[state], "\"5 mA\"")?.quantity()?;
    Ok(CELL_VOLTS * current)
}
