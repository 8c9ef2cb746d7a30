//! A figure for a paper: one SVG that stands alone, with its axes, its legend and its label.

use std::fmt::Write;

use maud::{Markup, html};

use super::ticks::Scale;
use crate::support::screen::printable;

const WIDTH: f64 = 720.0;
/// Left, right, top and bottom.
const MARGINS: [f64; 4] = [62.0, 20.0, 32.0, 48.0];
pub const PLOT_WIDTH: f64 = WIDTH - MARGINS[0] - MARGINS[1];
/// Okabe and Ito's, which the colour-blind tell apart.
pub const BLUE: &str = "#0072b2";
pub const RED: &str = "#d55e00";
pub const BLACK: &str = "#000000";
const DASHES: [&str; 4] = ["none", "7 4", "2 3", "9 3 2 3"];

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Dots,
    Crosses,
    /// With which of the dashes. A NaN breaks it.
    Line(usize),
    /// A dot with the series' name beside it, and none in the legend.
    Place,
}

pub struct Series {
    pub name: String,
    pub colour: &'static str,
    pub mark: Mark,
    pub points: Vec<(f64, f64)>,
}

pub struct Figure {
    /// For its file.
    pub name: String,
    pub caption: String,
    pub x: Scale,
    pub y: Scale,
    /// Of the area within the axes.
    pub height: f64,
    pub series: Vec<Series>,
}

/// Of an entry, with its sample.
pub fn legend_width(name: &str) -> f64 {
    44.0 + 6.8 * name.chars().count() as f64
}

impl Series {
    pub fn new(
        name: impl Into<String>,
        colour: &'static str,
        mark: Mark,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        Self {
            name: name.into(),
            colour,
            mark,
            points: points.into_iter().collect(),
        }
    }

    fn draw(&self, points: impl Iterator<Item = (f64, f64)>) -> Markup {
        let (mut shape, mut is_down) = (String::new(), false);
        let mut count = 0;
        for (x, y) in points {
            count += 1;
            let was_down = std::mem::replace(&mut is_down, !y.is_nan());
            let _ = match self.mark {
                _ if !is_down => Ok(()),
                Mark::Line(_) if was_down => write!(shape, "L{x:.1} {y:.1}"),
                Mark::Crosses => write!(shape, "M{x:.1} {y:.1}m-3-3l6 6m0-6l-6 6"),
                _ => write!(shape, "M{x:.1} {y:.1}h.01"),
            };
        }
        let (width, dashes, opacity) = match self.mark {
            Mark::Dots if count > 200 => (2.6, DASHES[0], 0.6),
            Mark::Dots => (5.0, DASHES[0], 1.0),
            Mark::Place => (8.0, DASHES[0], 1.0),
            Mark::Crosses => (1.2, DASHES[0], 1.0),
            Mark::Line(style) => (1.5, DASHES[style % DASHES.len()], 1.0),
        };
        html! {
            path d=(shape) fill="none" stroke=(self.colour) stroke-width=(width) stroke-opacity=(opacity) stroke-dasharray=(dashes)
                stroke-linecap="round" stroke-linejoin="round" {}
        }
    }
}

impl Figure {
    pub fn svg(&self, simulated: bool) -> Markup {
        let [left, _, top, bottom] = MARGINS;
        let (right, floor) = (left + PLOT_WIDTH, top + self.height);
        let across = |x: f64| (10.0 * (left + PLOT_WIDTH * self.x.share(x))).round() / 10.0;
        let down = |y: f64| (10.0 * (floor - self.height * self.y.share(y))).round() / 10.0;
        let shown = || {
            self.series
                .iter()
                .filter(|series| !series.points.is_empty())
        };
        let legend = shown()
            .filter(|series| series.mark != Mark::Place && !series.name.is_empty())
            .scan(left, |at, series| {
                Some((
                    std::mem::replace(at, *at + legend_width(&series.name)),
                    series,
                ))
            });
        html! {
            svg xmlns="http://www.w3.org/2000/svg" width=(WIDTH) height=(floor + bottom) viewBox={ "0 0 " (WIDTH) " " (floor + bottom) }
                font-family="Helvetica, Arial, sans-serif" font-size="13" role="img" {
                title { (printable(&self.caption)) }
                rect width="100%" height="100%" fill="#fff" {}
                @for (x, label) in &self.x.ticks {
                    path d={ "M" (across(*x)) " " (top) "V" (floor + 4.0) } stroke="#ddd" {}
                    text x=(across(*x)) y=(floor + 19.0) text-anchor="middle" { (label) }
                }
                @for (y, label) in &self.y.ticks {
                    path d={ "M" (left - 4.0) " " (down(*y)) "H" (right) } stroke="#ddd" {}
                    text x=(left - 8.0) y=(down(*y) + 4.0) text-anchor="end" { (label) }
                }
                rect x=(left) y=(top) width=(PLOT_WIDTH) height=(self.height) fill="none" stroke="#000" {}
                text x=(left.midpoint(right)) y=(floor + 40.0) text-anchor="middle" { (self.x.title) }
                text transform={ "translate(15 " (top.midpoint(floor)) ") rotate(-90)" } text-anchor="middle" { (self.y.title) }
                @for series in shown() {
                    (series.draw(series.points.iter().map(|(x, y)| (across(*x), down(*y)))))
                    @if series.mark == Mark::Place {
                        text x=(across(series.points[0].0) + 8.0) y=(down(series.points[0].1) - 6.0) { (series.name) }
                    }
                }
                @for (at, series) in legend {
                    @let sample = if let Mark::Line(_) = series.mark { vec![at, at + 20.0] } else { vec![at + 14.0] };
                    (series.draw(sample.into_iter().map(|x| (x, 16.0))))
                    text x=(at + 26.0) y="20" { (series.name) }
                }
                @if simulated { text x=(right) y=(floor + 40.0) text-anchor="end" font-weight="bold" { "SIMULATED" } }
            }
        }
    }
}
