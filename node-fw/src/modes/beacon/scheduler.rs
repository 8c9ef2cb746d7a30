//! The dynamic scheduler's formula: four scores from 0 to 1, and their weighted sum.

use tidelab_proto::link::{Curve, Scheduler, Scores, Shape};

pub struct Inputs {
    /// The node's speed, in metres a second.
    pub speed: f32,
    pub neighbours: u32,
    /// Seconds since the last contact.
    pub silence: f32,
    pub collision_rate: f32,
}

/// The scores, and their sum: 1 asks for the shortest interval, and 0 for the longest.
pub fn score(scheduler: &Scheduler, inputs: &Inputs) -> (Scores, f32) {
    let shaped = |input: f32, curve: Option<Curve>| {
        let Curve { midpoint, alpha } = curve.unwrap_or_default();
        let sigmoid = |steepness: f32| 1.0 / (1.0 + libm::expf(-steepness * (input - midpoint)));
        share(match scheduler.shape {
            Shape::Linear => input / midpoint,
            // Half of 1 + tanh(x) is the sigmoid of 2x.
            Shape::Tanh => sigmoid(2.0 * alpha),
            _ => sigmoid(alpha),
        })
    };
    let scores = Scores {
        motion: share(inputs.speed / scheduler.speed_m_s),
        density: shaped(inputs.neighbours as f32, scheduler.density),
        contact: shaped(inputs.silence, scheduler.contact),
        congestion: share(inputs.collision_rate),
    };
    let Scores {
        motion,
        density,
        contact,
        congestion,
    } = scheduler.weights.unwrap_or_default();
    let sum = motion * scores.motion + density * scores.density + contact * scores.contact;
    (scores, share(sum + congestion * (1.0 - scores.congestion)))
}

fn share(value: f32) -> f32 {
    if value.is_nan() {
        0.0
    } else {
        value.clamp(0.0, 1.0)
    }
}
