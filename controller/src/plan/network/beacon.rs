//! A `beacon` step: a static interval, or the dynamic scheduler's settings.

use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::beacon_spacing;
use tidelab_proto::host::link::{self, Curve, Scheduler, Scores, Shape};

use crate::plan::check::Findings;
use crate::plan::section::{Field, Section};
use crate::plan::timeline::Stage;
use crate::plan::{Plan, Step};
use crate::support::input::quantity::Speed;
use crate::support::problem::Result;
use crate::support::screen::brief_span as span;

pub const KEYS: [&str; 3] = ["interval", "jitter", "forget"];
const SHAPES: [(&str, Shape); 3] = [
    ("sigmoid", Shape::Sigmoid),
    ("tanh", Shape::Tanh),
    ("linear", Shape::Linear),
];
const WEIGHTS: [&str; 4] = ["motion", "density", "contact", "congestion"];

#[derive(Debug, Clone)]
pub struct Beacon {
    /// The shortest interval and the longest.
    range: [Duration; 2],
    scheduler: Option<Scheduler>,
    jitter: f32,
    /// A neighbour that is silent for longer is forgotten.
    pub forget: Duration,
}

pub fn read(section: &Section) -> Result<Beacon> {
    let field = section.require("interval", "\"2 s\"")?;
    let (range, scheduler) = match field.section("[steps.interval]".into()) {
        Ok(table) => dynamic(table).map(|(range, scheduler)| (range, Some(scheduler)))?,
        Err(_) => ([interval(&field)?; 2], None),
    };
    let jitter = section
        .optional("jitter", |jitter| jitter.number(0.0..=0.5))?
        .unwrap_or(0.1);
    // So that it outlasts two lost beacons in a row.
    let forget = section
        .optional("forget", Field::quantity)?
        .unwrap_or(range[1].mul_f64(3.0 * (1.0 + jitter)));
    Ok(Beacon {
        range,
        scheduler,
        jitter: jitter as f32,
        forget,
    })
}

fn interval(field: &Field) -> Result<Duration> {
    let interval: Duration = field.quantity()?;
    match interval.as_millis() {
        10..=86_400_000 => Ok(interval),
        _ => Err(field
            .problem("it must be from 10 ms to a day")
            .fix("check the unit")),
    }
}

fn dynamic(section: Section) -> Result<([Duration; 2], Scheduler)> {
    let section = section.with_keys(&[
        "min", "max", "score", "weights", "speed", "density", "contact",
    ])?;
    let (least, most) = (
        section.require("min", "\"1 s\"")?,
        section.require("max", "\"5 s\"")?,
    );
    let range = [interval(&least)?, interval(&most)?];
    if range[0] > range[1] {
        return Err(most.problem("it is under `min`").fix("swap them"));
    }
    let seconds = |field: &Field| match field.as_text() {
        Some(_) => field.quantity().map(|time: Duration| time.as_secs_f64()),
        None => field.number(0.001..=1e6),
    };
    let [motion, density, contact, congestion] =
        section.optional("weights", weights)?.unwrap_or([0.25; 4]);
    let scheduler = Scheduler {
        shape: section
            .optional("score", |score| score.choice(&SHAPES))?
            .unwrap_or_default()
            .into(),
        weights: Some(Scores {
            motion,
            density,
            contact,
            congestion,
        }),
        speed_m_s: section
            .optional("speed", Field::quantity::<Speed>)?
            .map_or(1.0, |speed| speed.0 as f32),
        density: Some(curve(section.section("density")?, 4.0, |field| {
            field.number(0.001..=1000.0)
        })?),
        contact: Some(curve(
            section.section("contact")?,
            range[1].as_secs_f64(),
            seconds,
        )?),
    };
    Ok((range, scheduler))
}

fn weights(field: &Field) -> Result<[f32; 4]> {
    let (section, mut weights) = (
        field
            .section("weights = { motion = 0.5, … }".into())?
            .with_keys(&WEIGHTS)?,
        [0.0; 4],
    );
    for (weight, key) in weights.iter_mut().zip(WEIGHTS) {
        *weight = section
            .optional(key, |weight| weight.number(0.0..=1.0))?
            .unwrap_or_default() as f32;
    }
    match weights.iter().sum::<f32>() {
        // Three thirds may be written as 0.34, 0.34 and 0.33.
        ..=1.015 => Ok(weights),
        sum => Err(field
            .problem(format!("they add up to {sum:.2}"))
            .fix("scale them so that their sum is 1 or less")),
    }
}

fn curve(
    section: Section,
    usual: f64,
    midpoint: impl FnOnce(&Field) -> Result<f64>,
) -> Result<Curve> {
    let section = section.with_keys(&["midpoint", "alpha"])?;
    Ok(Curve {
        midpoint: section.optional("midpoint", midpoint)?.unwrap_or(usual) as f32,
        alpha: section
            .optional("alpha", |alpha| alpha.number(-1000.0..=1000.0))?
            .unwrap_or(1.0) as f32,
    })
}

impl Beacon {
    fn spacing(&self) -> Duration {
        Duration::from_micros(beacon_spacing(micros(self.range[0]), self.jitter).unsigned_abs())
    }

    /// That the weights allow.
    pub(super) fn shortest(&self) -> Duration {
        let weights = self
            .scheduler
            .and_then(|scheduler| scheduler.weights)
            .unwrap_or_default();
        let sum = weights.motion + weights.density + weights.contact + weights.congestion;
        self.range[0] + (self.range[1] - self.range[0]).mul_f32((1.0 - sum).max(0.0))
    }

    pub(super) fn rounds(&self, length: Duration) -> u128 {
        length.as_micros().div_ceil(self.spacing().as_micros())
    }

    pub(super) fn config(&self, stage: &Stage, size: usize) -> link::config::Mode {
        link::config::Mode::Beacon(link::Beacon {
            shortest_us: micros(self.range[0]),
            longest_us: micros(self.range[1]),
            scheduler: self.scheduler,
            jitter: self.jitter,
            forget_us: micros(self.forget),
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            size: size as u32,
        })
    }

    pub(super) fn check(&self, plan: &Plan, step: &Step, size: usize, findings: &mut Findings) {
        let flights = || (0..plan.nodes.len()).map(|node| plan.flight(node, size));
        let on_air = flights()
            .map(|flight| flight.airtime)
            .max()
            .unwrap_or_default();
        let whole = flights()
            .map(|flight| flight.delay + flight.airtime + flight.deaf)
            .max()
            .unwrap_or_default();
        let (name, spacing) = (&step.name, span(self.spacing()));
        if self.spacing() < on_air {
            let message = format!(
                "step {name}: a beacon is on air for {}, and the next may come after {spacing}",
                span(on_air)
            );
            findings.impossible.push(
                plan.problem(&step.place, message)
                    .fix("lengthen the interval"),
            );
        } else if self.spacing() < whole {
            findings.warnings.push(format!(
                "step {name}: timing is tight. A radio may take {} over a beacon, and the next may come after {spacing}",
                span(whole)
            ));
        }
    }

    pub(super) fn describe(&self) -> String {
        let [least, most] = self.range.map(span);
        match self.scheduler {
            Some(_) => format!("all nodes beacon every {least} to {most}, as each chooses"),
            None => format!("all nodes beacon every {least}"),
        }
    }
}
