//! A figure for a paper: one SVG that stands alone, with its axes, its legend and its label.

use std::fmt::Write;

use maud::{Markup, html};

use super::ticks::Scale;
use crate::support::screen::printable;

const WIDTH: f64 = 720.0;
/// The left, right, top and bottom margins, in pixels.
const MARGINS: [f64; 4] = [62.0, 20.0, 32.0, 48.0];
pub const PLOT_WIDTH: f64 = WIDTH - MARGINS[0] - MARGINS[1];
/// The colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
pub const BLUE: &str = "#0072b2";
pub const RED: &str = "#d55e00";
pub const BLACK: &str = "#000000";
const DASHES: [&str; 4] = ["none", "7 4", "2 3", "9 3 2 3"];

/// How the points of a series are drawn.
#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    Dots,
    Crosses,
    /// A line, with the index of its dash pattern. A NaN breaks it.
    Line(usize),
    /// A dot with the series' name beside it, and none in the legend.
    Place,
}

/// Points that are drawn alike, and share an entry in the legend.
pub struct Series {
    pub name: String,
    pub colour: &'static str,
    pub mark: Mark,
    pub points: Vec<(f64, f64)>,
}

/// A plot of some series on one pair of axes.
pub struct Figure {
    /// The name of the file that it is saved as.
    pub name: String,
    pub caption: String,
    pub x: Scale,
    pub y: Scale,
    /// The height of the area within the axes, in pixels.
    pub height: f64,
    pub series: Vec<Series>,
}

/// Returns the width of a legend entry with its sample, in pixels.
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

    /// Draws the sample of this series in a legend entry that begins at `left`.
    fn legend_sample(&self, left: f64) -> Markup {
        let xs = match self.mark {
            Mark::Line(_) => vec![left, left + 20.0],
            _ => vec![left + 14.0],
        };
        self.draw(xs.into_iter().map(|x| (x, 16.0)))
    }

    fn draw(&self, points: impl Iterator<Item = (f64, f64)>) -> Markup {
        let mut shape = String::new();
        let mut is_drawn = false;
        let mut count = 0;
        for (x, y) in points {
            count += 1;
            let was_drawn = std::mem::replace(&mut is_drawn, !y.is_nan());
            let _ = match self.mark {
                _ if !is_drawn => Ok(()),
                Mark::Line(_) if was_drawn => write!(shape, "L{x:.1} {y:.1}"),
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
            path d=(shape) fill="none" stroke=(self.colour) stroke-width=(width)
                stroke-opacity=(opacity) stroke-dasharray=(dashes)
                stroke-linecap="round" stroke-linejoin="round" {}
        }
    }
}

impl Figure {
    /// Renders the figure. A figure of simulated data says so in its corner.
    pub fn svg(&self, simulated: bool) -> Markup {
        let [left, _, top, bottom] = MARGINS;
        let right = left + PLOT_WIDTH;
        let floor = top + self.height;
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
            svg xmlns="http://www.w3.org/2000/svg" width=(WIDTH) height=(floor + bottom)
                viewBox={ "0 0 " (WIDTH) " " (floor + bottom) }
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
                rect x=(left) y=(top) width=(PLOT_WIDTH) height=(self.height)
                    fill="none" stroke="#000" {}
                text x=(left.midpoint(right)) y=(floor + 40.0) text-anchor="middle" {
                    (self.x.title)
                }
                text transform={ "translate(15 " (top.midpoint(floor)) ") rotate(-90)" }
                    text-anchor="middle" { (self.y.title) }
                @for series in shown() {
                    (series.draw(series.points.iter().map(|(x, y)| (across(*x), down(*y)))))
                    @if series.mark == Mark::Place {
                        @let (x, y) = series.points[0];
                        text x=(across(x) + 8.0) y=(down(y) - 6.0) { (series.name) }
                    }
                }
                @for (at, series) in legend {
                    (series.legend_sample(at))
                    text x=(at + 26.0) y="20" { (series.name) }
                }
                @if simulated {
                    text x=(right) y=(floor + 40.0) text-anchor="end" font-weight="bold" {
                        "SIMULATED"
                    }
                }
            }
        }
    }
}
