//! A link seen from the side: both antennas, both rays, the water and any terrain.

use tidelab_models::propagation::Bounce;
use tidelab_models::scene::Water;
use tidelab_models::time::UtcTime;

use crate::dashboard::history::{History, Link};

/// In metres: along the link, and above mean sea level.
pub struct Side {
    pub antennas: [(f64, f64); 2],
    pub level: f64,
    /// `None` where there is no path.
    pub reflection: Option<(f64, f64)>,
    pub ground: Vec<(f64, f64)>,
    /// It holds still over the tide.
    pub y: [f64; 2],
}

/// As it was for the link's last packet, with the water of `now`.
pub fn of(history: &History, ends: (usize, usize), link: &Link, now: UtcTime) -> Option<Side> {
    let (predictor, whole) = (&history.predictor, &link.whole);
    let first = || {
        link.until(UtcTime(i64::MAX))
            .next()
            .and_then(|(_, it)| Some((it.time, it.conditions.distance?)))
    };
    let (scene, (time, distance)) = (
        &predictor.plan.as_ref()?.scene,
        link.shown.placed.or_else(first)?,
    );
    let (hop, _) = predictor.hop(ends, distance, predictor.at(Some(time)))?;
    let water = Water {
        level: predictor
            .level(now)
            .or(scene.tide.is_none().then(Default::default))?,
        time: Some(now),
    };
    let (path, level) = (hop.path(water.level)?, water.level.0);
    let reflection = match hop.has_terrain() {
        true => hop.reflection(water).map(|found| {
            (
                found.distance.0,
                level + (path.tx_height - found.path.tx_height).0,
            )
        }),
        false => (path.tx_height.0 > 0.0 && path.rx_height.0 > 0.0)
            .then(|| (Bounce::of(&path).distance.0, level)),
    };
    let places = predictor.link(ends)?;
    let ground = scene.profile(places).into_iter().flat_map(|profile| {
        let along = move |share: f64| {
            distance.0
                * if profile.ends == places {
                    share
                } else {
                    1.0 - share
                }
        };
        profile
            .ground
            .iter()
            .map(move |(share, height)| (along(*share), *height))
    });
    let (antennas, ground) = (
        [
            (0.0, level + path.tx_height.0),
            (distance.0, level + path.rx_height.0),
        ],
        Vec::from_iter(ground),
    );
    let (low, high) = whole.levels.unwrap_or((level, level));
    let highest = hop
        .path(tidelab_models::units::Metres(high))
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
