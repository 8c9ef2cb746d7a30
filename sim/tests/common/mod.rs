//! A small world for the tests.

use tidelab_models::geodesy::Position;
use tidelab_models::lora::Lora;
use tidelab_models::propagation::{Channel, Polarization};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::scene::{Antenna, Mount, Scene};
use tidelab_models::units::{Db, Dbm, Hertz, Metres};
use tidelab_sim::air::World;

pub fn lora(spreading_factor: u8) -> Radio {
    let lora = Lora {
        bandwidth: Hertz(125e3),
        spreading_factor,
        coding_rate: 5,
        preamble: 8,
    };
    Radio {
        frequency: Hertz(868.1e6),
        power: Dbm(14.0),
        modulation: Modulation::Lora(lora),
    }
}

/// Buoys with antennas 2 m over a calm sea, so many metres along the equator.
/// Horizontal polarization reflects with a factor of -1, as the plane-earth law assumes.
pub fn world(places: &[f64]) -> World {
    let antenna = |metres: &f64| Antenna {
        position: Position::new(0.0, metres / 111_319.49),
        mount: Some(Mount::Floating(Metres(2.0))),
        gain: Db(0.0),
    };
    let channel = Channel {
        frequency: lora(7).frequency,
        polarization: Polarization::Horizontal,
        surface: Default::default(),
    };
    let scene = Scene {
        channel,
        tide: None,
        antennas: places.iter().map(antenna).collect(),
    };
    World {
        scene,
        shadowing: Db(0.0),
        loss: 0.0,
        seed: 1,
        preset: None,
    }
}
