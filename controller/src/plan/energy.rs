//! Batteries, and the simulator's model of what drains them.

use tidelab_sim::energy::{Draw, Energy};

use super::fleet::pair;
use super::section::{Field, Section};
use crate::support::input::quantity::{Amperes, CELL_VOLTS, Joules};
use crate::support::problem::Result;

const CURRENTS: [&str; 3] = ["send", "listen", "sleep"];

/// What `energy.model` names.
#[derive(Clone, Copy)]
enum Model {
    FirstOrder,
    PerPacket,
    Current,
}

impl Model {
    const ALL: [Self; 3] = [Self::FirstOrder, Self::PerPacket, Self::Current];

    fn name(self) -> &'static str {
        match self {
            Self::FirstOrder => "first-order",
            Self::PerPacket => "per-packet",
            Self::Current => "current",
        }
    }

    /// Returns the keys that only the other models use.
    fn unused_keys(self) -> Vec<&'static str> {
        match self {
            Self::FirstOrder => CURRENTS.into(),
            Self::PerPacket => [&CURRENTS[..], &["data_bytes"]].concat(),
            Self::Current => vec!["data_bytes"],
        }
    }
}

/// Reads a node's `battery`, and returns its least and its most capacity in joules.
pub fn battery(field: &Field) -> Result<[f64; 2]> {
    let [one, other] = pair(field, "[\"0.3 J\", \"0.5 J\"]", |Joules(joules)| joules)?;
    Ok([one.min(other), one.max(other)])
}

/// Reads `sim.energy`.
pub fn read(field: &Field) -> Result<Energy> {
    let section = field.section("energy = { model = \"first-order\" }".into())?;
    let section = section.with_keys(
        &[
            &["model", "data_bytes", "recovery", "recharge"][..],
            &CURRENTS,
        ]
        .concat(),
    )?;
    let model = section
        .require("model", "\"first-order\"")?
        .choice(&Model::ALL.map(|model| (model.name(), model)))?;
    if let Some(field) = model.unused_keys().iter().find_map(|key| section.get(key)) {
        return Err(field
            .problem(format!("the model {} does not use this key", model.name()))
            .fix("delete the line"));
    }
    let draw = match model {
        Model::FirstOrder => {
            let bytes = section.optional("data_bytes", |bytes| bytes.integer(1..=65_535))?;
            Draw::FirstOrder(bytes.map(|bytes| bytes as usize))
        }
        Model::PerPacket => Draw::PerPacket,
        Model::Current => Draw::ByState {
            sending: watts(&section, "send")?,
            listening: watts(&section, "listen")?,
            asleep: watts(&section, "sleep")?,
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

/// Reads a current, and returns the power that it draws from one cell.
fn watts(section: &Section, key: &str) -> Result<f64> {
    let Amperes(current) = section.require(key, "\"5 mA\"")?.quantity()?;
    Ok(CELL_VOLTS * current)
}
