//! The figures of the whole site: its tide, and the nodes with their tracks.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use super::samples::Samples;
use super::svg::{BLACK, BLUE, Figure, Mark, PLOT_WIDTH, RED, Series};
use super::ticks::{Scale, extent, seconds, time};
use crate::analysis::predict::Predictor;
use crate::recording::View;
use crate::support::screen::printable;

const CURVE_SEGMENTS: usize = 600;
/// A longer track is thinned to about this many fixes.
const MOST_FIXES: usize = 5000;
/// With more fixed nodes than this, the map names none.
const MOST_NAMED: usize = 20;
const MAP_HEIGHT: f64 = 380.0;

/// Draws the water level between two times. Returns `None` if no level is known.
pub fn tide(predictor: &Predictor, [start, end]: [UtcTime; 2], zone: Tz) -> Option<Figure> {
    let [start, end] = [start, end].map(seconds);
    let times = (0..=CURVE_SEGMENTS)
        .map(|step| start + (end - start) * step as f64 / CURVE_SEGMENTS as f64);
    let levels: Vec<_> = times
        .map(|at| {
            (
                at,
                predictor.level(time(at)).map_or(f64::NAN, |level| level.0),
            )
        })
        .collect();
    Some(Figure {
        name: "tide".into(),
        caption: "The water level that the predictions go by, from the plan's tide.".into(),
        x: Scale::of_time([start, end], zone),
        y: Scale::around(
            "Water level (m)",
            extent(levels.iter().map(|(_, level)| *level))?,
        ),
        height: 160.0,
        series: vec![Series::new("", BLUE, Mark::Line(0), levels)],
    })
}

/// Draws the nodes and their tracks from above. Returns `None` if no position is known.
pub fn map(
    view: &View,
    predictor: &Predictor,
    samples: &BTreeMap<(usize, usize), Samples>,
) -> Option<Figure> {
    let fixed: Vec<(usize, Position)> = (0..view.nodes.len())
        .filter(|node| !predictor.moves(*node))
        .filter_map(|node| Some((node, predictor.position(node, predictor.at(None))?)))
        .collect();
    let seen = || {
        samples
            .values()
            .flat_map(|samples| &samples.kept)
            .filter_map(|sample| Some((sample, sample.position?)))
    };
    let origin = fixed
        .first()
        .map(|(_, position)| *position)
        .or(seen().next().map(|(_, position)| position))?;
    let line = tracks(view, predictor, origin);
    let places = |is_lost: bool| {
        seen()
            .filter(move |(sample, _)| sample.is_lost == is_lost)
            .map(|(_, position)| position.offset_from(origin))
    };
    let path = if line.is_empty() {
        Series::new("received", BLUE, Mark::Dots, places(false))
    } else {
        Series::new("track", BLUE, Mark::Line(0), line)
    };
    let mut series = vec![path, Series::new("lost", RED, Mark::Crosses, places(true))];
    let name = |node: usize| {
        if fixed.len() <= MOST_NAMED {
            printable(&view.nodes[node].name)
        } else {
            String::new()
        }
    };
    series.extend(fixed.iter().map(|(node, position)| {
        Series::new(
            name(*node),
            BLACK,
            Mark::Place,
            [position.offset_from(origin)],
        )
    }));
    map_figure(series, origin)
}

/// Returns all tracks during the campaign as one line, in metres from `origin`. A NaN breaks it.
fn tracks(view: &View, predictor: &Predictor, origin: Position) -> Vec<(f64, f64)> {
    const BREAK: (f64, f64) = (0.0, f64::NAN);
    let start = view
        .stages
        .first()
        .map_or(UtcTime(i64::MIN), |first| first.start);
    let end = view.campaign.latest.unwrap_or_default();
    let mut line = Vec::new();
    for track in (0..view.nodes.len()).flat_map(|node| predictor.whereabouts.of(node)) {
        let stride = track.fixes().len() / MOST_FIXES + 1;
        let fixes = track.until(end).iter().enumerate();
        for (index, (_, position)) in fixes.skip_while(|(_, (time, _))| *time < start) {
            let is_break = index == 0 || !track.is_joined(index);
            if is_break {
                line.push(BREAK);
            }
            if is_break || index.is_multiple_of(stride) {
                line.push(position.offset_from(origin));
            }
        }
        line.push(BREAK);
    }
    line
}

/// Puts axes around the series of a map, with the same scale to the east and to the north.
fn map_figure(series: Vec<Series>, origin: Position) -> Option<Figure> {
    let points = || {
        series
            .iter()
            .flat_map(|series| &series.points)
            .filter(|(_, north)| !north.is_nan())
    };
    let [west, east] = extent(points().map(|point| point.0))?;
    let [south, north] = extent(points().map(|point| point.1))?;
    let metres_per_pixel =
        1.25 * ((east - west) / PLOT_WIDTH).max((north - south).max(20.0) / MAP_HEIGHT);
    let height = (1.25 * (north - south) / metres_per_pixel)
        .clamp(120.0, MAP_HEIGHT)
        .round();
    let range =
        |middle: f64, size: f64| [-0.5, 0.5].map(|side| middle + side * size * metres_per_pixel);
    Some(Figure {
        name: "track".into(),
        caption: format!(
            "The site from above, in metres from {:.6}, {:.6}.",
            origin.latitude, origin.longitude
        ),
        x: Scale::exactly("East (m)", range(west.midpoint(east), PLOT_WIDTH)),
        y: Scale::exactly("North (m)", range(south.midpoint(north), height)),
        height,
        series,
    })
}
