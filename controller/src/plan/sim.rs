//! A plan's `[sim]`: what is true only in simulation.

use std::sync::Arc;
use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Metres};
use tidelab_sim::air::Medium;
use tidelab_sim::energy::Energy;
use tidelab_sim::trace::Trace;

use super::section::{Field, Section};
use crate::support::input::quantity::Offset;
use crate::support::problem::Result;

const KEYS: [&str; 12] = [
    "start",
    "channel",
    "range",
    "exponent",
    "shadowing",
    "loss",
    "tide_lag",
    "delay",
    "crystal_ppm",
    "energy",
    "knowledge",
    "trace",
];

/// The settings of a plan's `[sim]`, which apply only in simulation.
#[derive(Debug, Clone)]
pub struct Sim {
    /// When a simulated run starts, if the plan says so.
    pub start: Option<UtcTime>,
    /// The model that decides who hears whom.
    pub medium: Medium,
    pub(super) shadowing: Db,
    pub(super) loss: f64,
    /// How much later the tide is than the plan has it.
    pub(super) tide_lag_us: i64,
    /// The longest that a frame waits, at random, before it goes on air.
    pub delay: Duration,
    /// The most by which a node's clock runs fast or slow, in parts per million, if the plan gives
    /// it.
    pub crystal_ppm: Option<f64>,
    /// The distance beyond which nothing is heard, if the plan gives one.
    pub range: Option<Metres>,
    /// The model of what drains the batteries.
    pub energy: Option<Energy>,
    /// Whether routing gives every node the whole topology, at no cost in airtime.
    pub knows_all: bool,
    /// A measured trace that says who hears whom, in place of the medium.
    pub trace: Option<Arc<Trace>>,
}

/// Reads `[sim]`, whose `trace` has been read already.
pub fn read(section: Section, zone: Tz, trace: Option<Trace>) -> Result<Sim> {
    let section = section.with_keys(&KEYS)?;
    if let Some(field) = ["channel", "range", "exponent"]
        .iter()
        .find_map(|key| section.get(key))
        .filter(|_| trace.is_some())
    {
        return Err(field
            .problem("the trace says who hears whom")
            .fix("delete this line, or `trace`"));
    }
    let range = section.optional("range", |field| match field.quantity()? {
        Metres(..=0.0) => Err(field
            .problem("nobody would be in range")
            .fix("give a distance, such as \"150 m\"")),
        range => Ok(range),
    })?;
    let medium = medium(&section, range)?;
    Ok(Sim {
        start: section.optional("start", |start| start.moment(zone))?,
        medium,
        shadowing: section
            .optional("shadowing", Field::deviation)?
            .unwrap_or_default(),
        loss: section
            .optional("loss", |loss| loss.number(0.0..=1.0))?
            .unwrap_or_default(),
        tide_lag_us: section
            .optional("tide_lag", Field::quantity)?
            .map_or(0, |Offset(lag)| lag),
        delay: section.optional("delay", Field::pause)?.unwrap_or_default(),
        crystal_ppm: section.optional("crystal_ppm", |ppm| ppm.number(0.0..=50.0))?,
        range,
        trace: trace.map(Arc::new),
        energy: section.optional("energy", super::energy::read)?,
        knows_all: section
            .optional("knowledge", |field| {
                field.choice(&[("gathered", false), ("global", true)])
            })?
            .unwrap_or(false),
    })
}

/// Reads `channel` and `exponent`.
fn medium(section: &Section, range: Option<Metres>) -> Result<Medium> {
    let reach = range.unwrap_or(Metres(f64::INFINITY));
    let exponent = section.optional("exponent", |field| field.number(1.0..=10.0))?;
    let media = [
        ("two-ray", Medium::TwoRay),
        ("log-distance", Medium::LogDistance(exponent.unwrap_or(3.0))),
        ("disk", Medium::Disk(reach)),
        ("ideal", Medium::Ideal(reach)),
    ];
    let medium = section.optional("channel", |field| field.choice(&media))?;
    if let Some(field) = section
        .get("range")
        .or(section.get("exponent"))
        .filter(|_| medium.is_none())
    {
        return Err(field
            .problem("the two-ray channel does not use this key")
            .fix("add channel = \"disk\" or \"log-distance\""));
    }
    if let Some(Medium::Disk(_)) = medium {
        section.require("range", "\"150 m\"")?;
    }
    Ok(medium.unwrap_or_default())
}
