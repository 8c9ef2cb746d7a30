//! The `beacon` mode, in which every node broadcasts at a fixed interval or at one that its dynamic
//! scheduler chooses.

use std::time::Duration;

use tidelab_models::time::micros;
use tidelab_node::beacon_spacing;
use tidelab_proto::host::link::{self, Curve, Scheduler, Scores, Shape};

use crate::plan::Node;
use crate::plan::findings::Findings;
use crate::plan::network::mode::{
    Context, NetworkMode, Objection, StageView, StepView, Traffic, lengthen_interval,
};
use crate::plan::section::{Field, Section};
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

/// The settings of a `beacon` step.
#[derive(Debug, Clone)]
pub struct Beacon {
    /// The shortest and the longest interval. They are equal if there is no scheduler.
    range: [Duration; 2],
    scheduler: Option<Scheduler>,
    /// The share by which an interval varies at random.
    jitter: f32,
    /// A neighbour that is silent for longer is forgotten.
    pub forget: Duration,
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

/// Reads the range of intervals and the settings of the dynamic scheduler.
fn dynamic(section: Section) -> Result<([Duration; 2], Scheduler)> {
    let section = section.with_keys(&[
        "min", "max", "score", "weights", "speed", "density", "contact",
    ])?;
    let least = section.require("min", "\"1 s\"")?;
    let most = section.require("max", "\"5 s\"")?;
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
    let section = field
        .section("weights = { motion = 0.5, … }".into())?
        .with_keys(&WEIGHTS)?;
    let mut weights = [0.0; 4];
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
    default_midpoint: f64,
    midpoint: impl FnOnce(&Field) -> Result<f64>,
) -> Result<Curve> {
    let section = section.with_keys(&["midpoint", "alpha"])?;
    Ok(Curve {
        midpoint: section
            .optional("midpoint", midpoint)?
            .unwrap_or(default_midpoint) as f32,
        alpha: section
            .optional("alpha", |alpha| alpha.number(-1000.0..=1000.0))?
            .unwrap_or(1.0) as f32,
    })
}

impl Beacon {
    /// Returns the least time between two beacons of one node, with its jitter.
    fn spacing(&self) -> Duration {
        Duration::from_micros(beacon_spacing(micros(self.range[0]), self.jitter).unsigned_abs())
    }

    /// Returns the shortest interval that the scheduler's weights allow.
    fn shortest(&self) -> Duration {
        let weights = self
            .scheduler
            .and_then(|scheduler| scheduler.weights)
            .unwrap_or_default();
        let sum = weights.motion + weights.density + weights.contact + weights.congestion;
        self.range[0] + (self.range[1] - self.range[0]).mul_f32((1.0 - sum).max(0.0))
    }
}

impl NetworkMode for Beacon {
    fn keys() -> &'static [&'static str] {
        &KEYS
    }

    fn read(section: &Section, _nodes: &[Node]) -> Result<Self> {
        let field = section.require("interval", "\"2 s\"")?;
        let (range, scheduler) = match field.section("[steps.interval]".into()) {
            Ok(table) => dynamic(table).map(|(range, scheduler)| (range, Some(scheduler)))?,
            Err(_) => ([interval(&field)?; 2], None),
        };
        let jitter = section
            .optional("jitter", |jitter| jitter.number(0.0..=0.5))?
            .unwrap_or(0.1);
        // By default, a neighbour is still remembered after two lost beacons in a row.
        let forget = section
            .optional("forget", Field::quantity)?
            .unwrap_or(range[1].mul_f64(3.0 * (1.0 + jitter)));
        Ok(Self {
            range,
            scheduler,
            jitter: jitter as f32,
            forget,
        })
    }

    fn rounds(&self, _context: &Context, length: Duration) -> Result<u128, Objection> {
        Ok(length.as_micros().div_ceil(self.spacing().as_micros()))
    }

    fn config(&self, context: &Context, stage: &StageView, _node: usize) -> link::config::Mode {
        link::config::Mode::Beacon(link::Beacon {
            shortest_us: micros(self.range[0]),
            longest_us: micros(self.range[1]),
            scheduler: self.scheduler,
            jitter: self.jitter,
            forget_us: micros(self.forget),
            first_seq: stage.first_seq,
            rounds: stage.rounds,
            size: context.size as u32,
        })
    }

    fn traffic(&self, context: &Context, _node: usize) -> Traffic {
        Traffic {
            period: self.shortest(),
            sizes: vec![context.size],
        }
    }

    fn check(&self, context: &Context, step: &StepView, findings: &mut Findings) {
        let plan = context.plan;
        let flights = || (0..plan.nodes.len()).map(|node| plan.flight(node, context.size));
        let on_air = flights()
            .map(|flight| flight.airtime)
            .max()
            .unwrap_or_default();
        let whole = flights()
            .map(|flight| flight.delay + flight.airtime + flight.deaf)
            .max()
            .unwrap_or_default();
        let spacing = span(self.spacing());
        if self.spacing() < on_air {
            let what = format!(
                "a beacon is on air for {}, and the next may come after {spacing}",
                span(on_air)
            );
            findings
                .impossible
                .push(step.problem(plan, what).fix("lengthen the interval"));
        } else if self.spacing() < whole {
            findings.warnings.push(format!(
                "step {}: timing is tight. A radio may take {} over a beacon, and the next may \
                 come after {spacing}",
                step.name,
                span(whole)
            ));
        }
    }

    fn describe(&self, context: &Context) -> String {
        let [least, most] = self.range.map(span);
        let interval = match self.scheduler {
            Some(_) => format!("{least} to {most}, as each chooses"),
            None => least,
        };
        format!("all nodes beacon every {interval}, {} bytes", context.size)
    }

    fn duty_cycle_fix(&self, legal_period: Duration) -> String {
        lengthen_interval(legal_period)
    }
}
