//! A link seen from the side: both antennas, both rays, the water and any terrain.

use tidelab_models::propagation::{Bounce, Path};
use tidelab_models::scene::{Hop, Scene, Water};
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::dashboard::history::{History, LinkHistory};

/// A link in profile. Each point is in metres along the link, and above mean sea level.
pub struct Side {
    pub antennas: [(f64, f64); 2],
    pub level: f64,
    /// The point where the reflected ray meets the surface, or `None` if there is no path.
    pub reflection: Option<(f64, f64)>,
    pub ground: Vec<(f64, f64)>,
    /// The range of heights that is drawn. It covers the whole tide, so that it holds still.
    pub y: [f64; 2],
}

/// Returns the link as it was for its last packet, with the water level of `now`.
pub fn of(
    history: &History,
    ends: (usize, usize),
    link: &LinkHistory,
    now: UtcTime,
) -> Option<Side> {
    let predictor = &history.predictor;
    let whole = &link.whole;
    let first = || {
        link.until(UtcTime(i64::MAX))
            .next()
            .and_then(|(_, it)| Some((it.time, it.conditions.distance?)))
    };
    let scene = &predictor.plan.as_ref()?.scene;
    let (time, distance) = link.shown.placed.or_else(first)?;
    let (hop, _) = predictor.hop(ends, distance, predictor.at(Some(time)))?;
    let water = Water {
        level: predictor
            .level(now)
            .or(scene.tide.is_none().then(Default::default))?,
        time: Some(now),
    };
    let path = hop.path(water.level)?;
    let level = water.level.0;
    let reflection = reflection(&hop, &path, water);
    let places = predictor.link(ends)?;
    let ground = ground(scene, places, distance);
    let antennas = [
        (0.0, level + path.tx_height.0),
        (distance.0, level + path.rx_height.0),
    ];
    let (low, high) = whole.levels.unwrap_or((level, level));
    let highest = hop
        .path(Metres(high))
        .map_or(0.0, |path| high + path.tx_height.0.max(path.rx_height.0));
    let heights = || {
        antennas
            .iter()
            .chain(&ground)
            .map(|(_, height)| *height)
            .chain([low, level, highest])
    };
    let y = [
        heights().fold(f64::MAX, f64::min) - 0.3,
        heights().fold(f64::MIN, f64::max) + 0.3,
    ];
    Some(Side {
        antennas,
        level,
        reflection,
        ground,
        y,
    })
}

/// Returns the terrain between two of the scene's antennas, stretched to `distance`.
fn ground(scene: &Scene, ends: (usize, usize), distance: Metres) -> Vec<(f64, f64)> {
    let Some(profile) = scene.profile(ends) else {
        return Vec::new();
    };
    let point = |&(share, height): &(f64, f64)| {
        let share = if profile.ends == ends {
            share
        } else {
            1.0 - share
        };
        (distance.0 * share, height)
    };
    profile.ground.iter().map(point).collect()
}

/// Returns the point where the reflected ray meets the water or the ground.
fn reflection(hop: &Hop, path: &Path, water: Water) -> Option<(f64, f64)> {
    let level = water.level.0;
    if hop.has_terrain() {
        hop.reflection(water).map(|found| {
            let height = level + (path.tx_height - found.path.tx_height).0;
            (found.distance.0, height)
        })
    } else {
        (path.tx_height.0 > 0.0 && path.rx_height.0 > 0.0)
            .then(|| (Bounce::of(path).distance.0, level))
    }
}
