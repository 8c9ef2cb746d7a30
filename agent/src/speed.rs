//! What a node is told of its fixes: its speed over ground, and its place. Free of I/O and clock.

use std::collections::VecDeque;

use tidelab_models::geodesy::Position;
use tidelab_node::routing::Place;
use tidelab_proto::link::{Config, Mode, Motion};

/// Speed is measured over this time. Over a shorter one, a receiver's noise would pass for
/// movement.
const BASELINE_US: i64 = 5_000_000;

/// Works out a node's speed over ground from its fixes.
#[derive(Debug, Default)]
pub struct Speedometer {
    fixes: VecDeque<(i64, Position)>,
}

impl Speedometer {
    /// Adds a fix. Returns the speed in metres a second, once the fixes span enough time.
    pub fn add(&mut self, time_us: i64, here: Position) -> Option<f32> {
        self.fixes.push_back((time_us, here));
        while self
            .fixes
            .get(1)
            .is_some_and(|(time, _)| time_us - time >= BASELINE_US)
        {
            self.fixes.pop_front();
        }
        let (since, there) = self
            .fixes
            .front()
            .filter(|(time, _)| time_us - time >= BASELINE_US)?;
        Some((there.distance(here).0 * 1e6 / (time_us - since) as f64) as f32)
    }
}

/// What to tell a node of its motion. It is `None` if the node's mode has no use for that.
pub fn motion(config: &Config, here: Position, speed: Option<f32>) -> Option<Motion> {
    match config.mode.as_ref()? {
        Mode::Beacon(_) => Some(Motion {
            speed_m_s: speed?,
            place: None,
        }),
        Mode::Routing(routing) => {
            let Place(place) = Place::new(here.latitude, here.longitude, routing.east_scale);
            Some(Motion {
                speed_m_s: speed.unwrap_or_default(),
                place: Some(place),
            })
        }
        _ => None,
    }
}
