//! The course to steer and the signal ahead, for the person who steers a boat along a route.

use tidelab_agent::route::{departure, position};
use tidelab_models::design::last_lobe;
use tidelab_models::geodesy::Position;
use tidelab_models::scene::Water;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::Route;

use super::alarms::STALE_FIX;
use crate::dashboard::history::History;
use crate::support::screen::printable;

/// The signal is predicted at this many places on the way to the next waypoint.
const SAMPLES: usize = 2000;
const COMPASS_POINTS: [&str; 8] = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];

/// What the boat should do now, and the route that it follows.
pub struct Guidance {
    /// The first line gives the course or the time to hold, and the second the signal ahead.
    pub lines: [String; 2],
    pub waypoints: Vec<Position>,
    pub next: Option<Position>,
}

/// Returns the guidance at `now`, or `None` if the stage has no route.
pub fn of(history: &History, now: UtcTime) -> Option<Guidance> {
    let stage = history.progress.stage(now)?;
    let cue = history.progress.script.rules[stage].cue?;
    let route = history
        .progress
        .script
        .routes
        .iter()
        .find(|route| route.cue == cue)?;
    let node = route.node as usize;
    let count = route.waypoints.len();
    let last = history
        .progress
        .arrivals
        .iter()
        .rfind(|arrival| arrival.cue == cue && arrival.time_us <= now.0);
    let (place, hold) = last.map_or((0, 0), |last| {
        (
            last.waypoint as usize + 1,
            departure(route, last).since(now).as_millis().div_ceil(1000),
        )
    });
    let next = route.waypoints.get(place).map(position);
    let fix = history
        .predictor
        .whereabouts
        .last(node, now)
        .filter(|(time, _)| now.since(*time) <= STALE_FIX)
        .map(|(_, here)| here);
    let steer = fix.zip(next).map(|(here, next)| course(here, next));
    let order = match (hold, next, steer) {
        (1.., _, steer) => format!(
            "HOLD {hold} s at waypoint {place} of {count}{}",
            steer.map_or(String::new(), |steer| format!(", then {steer}"))
        ),
        (_, None, _) => "the route is done".into(),
        (.., Some(steer)) => format!("{steer} to waypoint {} of {count}", place + 1),
        _ => format!("no fix, on the way to waypoint {} of {count}", place + 1),
    };
    let ahead = fix
        .and_then(|here| signal_ahead(history, route, (here, next), now))
        .unwrap_or_default();
    Some(Guidance {
        lines: [
            printable(&format!("{}: {order}", history.nodes.get(node)?.name)),
            printable(&ahead),
        ],
        waypoints: route.waypoints.iter().map(position).collect(),
        next,
    })
}

/// Describes the true bearing and the distance from one position to another.
fn course(here: Position, next: Position) -> String {
    let bearing = here.bearing(next);
    let point = COMPASS_POINTS[(bearing / 45.0).round() as usize % 8];
    let degrees = bearing.round() % 360.0;
    format!(
        "steer {degrees:03.0}°T {point}, {:.0} m",
        here.distance(next).0
    )
}

/// Describes the distance to the boat's peer, the next null on its way, and the good zone.
fn signal_ahead(
    history: &History,
    route: &Route,
    (here, next): (Position, Option<Position>),
    now: UtcTime,
) -> Option<String> {
    let predictor = &history.predictor;
    let node = route.node as usize;
    let peer = history
        .links
        .all
        .keys()
        .find_map(|&(tx, rx)| [(tx, rx), (rx, tx)].into_iter().find(|ends| ends.0 == node))?
        .1;
    let occasion = predictor.at(Some(now));
    let water = Water {
        level: predictor.level(now).unwrap_or_default(),
        time: Some(now),
    };
    let shore = predictor.position(peer, occasion)?;
    let (hop, _) = predictor.hop((peer, node), shore.distance(here), occasion)?;
    let mut words = vec![format!(
        "{:.0} m from {}",
        hop.distance.0, history.nodes[peer].name
    )];
    if let Some(next) = next {
        let on_the_way = |sample: usize| here.towards(next, sample as f64 / SAMPLES as f64);
        let loss = |sample| {
            let mut hop = hop;
            let (east, north) = on_the_way(sample).offset_from(shore);
            hop.distance.0 = east.hypot(north);
            hop.loss(history.model, water).map(|loss| loss.0)
        };
        let losses: Vec<Option<f64>> = (0..=SAMPLES).map(loss).collect();
        let null = losses.windows(3).position(|three| {
            three[0].and(three[2]).is_some() && three[1] > three[0] && three[1] > three[2]
        });
        words.push(null.map_or("no null ahead".into(), |null| {
            format!(
                "next null in {:.0} m",
                here.distance(on_the_way(null + 1)).0
            )
        }));
    }
    let path = hop.path(water.level)?;
    if let Some(lobe) = last_lobe(history.model, &hop.channel, path.tx_height, path.rx_height) {
        let is_in = (lobe.peak.0..=2.0 * lobe.peak.0).contains(&hop.distance.0);
        words.push(format!(
            "{}good zone {:.0} to {:.0} m",
            if is_in { "IN the " } else { "" },
            lobe.peak.0,
            2.0 * lobe.peak.0
        ));
    }
    Some(words.join("; "))
}
