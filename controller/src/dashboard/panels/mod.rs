//! The dashboard's layout, and one file for each panel. A panel draws from the snapshot alone.
//!
//! Colour only repeats what words and marks say, since sunlight washes it out. Text keeps the
//! terminal's own colours, so that it reads on a light one and on a dark one.

mod banners;
mod canvas;
mod events;
mod footer;
mod header;
mod help;
mod links;
mod map;
mod network;
mod nodes;
mod progress;
mod residuals;
mod side;
mod signal;
mod slotframe;
mod tide;

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style};
use ratatui::widgets::{Axis, Block};

use super::View;
use super::snapshot::{Plot, Prompt, Snapshot};

/// With fewer columns or rows than these, only the table of links is drawn.
const SMALLEST: (u16, u16) = (60, 18);
/// A view that is at least this wide has room for a second column.
const WIDE: u16 = 120;
/// The fewest rows that the overview tries to leave for the signal chart.
const LOWEST_CHART: u16 = 8;
const ALARM: Style = Style::new().fg(Color::Red).reversed().bold();

/// Draws the whole screen.
pub fn draw(frame: &mut Frame, snapshot: &Snapshot) {
    let area = frame.area();
    let [top, rest, bottom] = Layout::vertical([Length(1), Fill(1), Length(1)]).areas(area);
    header::draw(frame, top, snapshot);
    footer::draw(frame, bottom, snapshot);
    let body = banners::draw(frame, rest, snapshot);
    match snapshot.view {
        View::Events => events::draw(frame, body, snapshot),
        _ if area.width < SMALLEST.0 || area.height < SMALLEST.1 => {
            links::draw(frame, body, snapshot)
        }
        View::Overview => overview(frame, body, snapshot),
        View::Link => link_view(frame, body, snapshot),
        View::Map => map_view(frame, body, snapshot),
        View::Network => network::draw(frame, body, snapshot),
    }
    if matches!(snapshot.prompt, Prompt::Help) {
        help::draw(frame, rest);
    }
}

fn overview(frame: &mut Frame, body: Rect, snapshot: &Snapshot) {
    let listed = snapshot
        .nodes
        .len()
        .max(snapshot.links.len())
        .min(usize::from(frame.area().height / 5)) as u16;
    let strip = (frame.area().height / 4).clamp(6, 12);
    // Where guidance or alarms take the room, the tide and the events give way to the chart.
    let is_tight = body.height < listed + 3 + LOWEST_CHART + strip;
    let strip = if is_tight {
        u16::from(snapshot.progress.is_some())
    } else {
        strip
    };
    let [tables, chart, lower] =
        Layout::vertical([Length(listed + 3), Fill(1), Length(strip)]).areas(body);
    let [left, right] = Layout::horizontal([Fill(2), Fill(3)]).areas(tables);
    nodes::draw(frame, left, &snapshot.nodes);
    links::draw(frame, right, snapshot);
    signal::draw(frame, chart, snapshot);
    if is_tight {
        if let Some(progress) = &snapshot.progress {
            progress::draw(frame, lower, progress);
        }
        return;
    }

    let tide_share = if snapshot.tide.is_some() { 2 } else { 0 };
    let [left, right] = Layout::horizontal([Fill(tide_share), Fill(3)]).areas(lower);
    let [plan, log] =
        Layout::vertical([Length(u16::from(snapshot.progress.is_some())), Fill(1)]).areas(right);
    if let Some(chart) = &snapshot.tide {
        tide::draw(frame, left, chart);
    }
    if let Some(progress) = &snapshot.progress {
        progress::draw(frame, plan, progress);
    }
    events::draw(frame, log, snapshot);
}

fn link_view(frame: &mut Frame, body: Rect, snapshot: &Snapshot) {
    let [upper, lower] =
        Layout::vertical([Fill(1), Length((body.height * 3 / 10).max(8))]).areas(body);
    let [left, right] = Layout::horizontal([Fill(1), Fill(1)]).areas(lower);
    side::draw(frame, right, snapshot);
    if body.height < 36 {
        signal::draw(frame, upper, snapshot);
        return residuals::draw(frame, left, snapshot);
    }
    let [chart, under] = Layout::vertical([Fill(2), Fill(1)]).areas(upper);
    signal::draw(frame, chart, snapshot);
    residuals::draw(frame, under, snapshot);
    links::draw(frame, left, snapshot);
}

fn map_view(frame: &mut Frame, body: Rect, snapshot: &Snapshot) {
    let right_width = if body.width < WIDE {
        0
    } else {
        body.width * 2 / 5
    };
    let [left, right] = Layout::horizontal([Fill(1), Length(right_width)]).areas(body);
    let [list, chart] =
        Layout::vertical([Length((snapshot.links.len() + 3).min(12) as u16), Fill(1)]).areas(right);
    map::draw(frame, left, snapshot);
    links::draw(frame, list, snapshot);
    signal::draw(frame, chart, snapshot);
}

fn panel(title: &str) -> Block<'static> {
    Block::bordered().title(format!(" {title} "))
}

fn x_axis(plot: &Plot) -> Axis<'_> {
    Axis::default()
        .bounds(plot.x)
        .labels(plot.x_labels.iter().map(String::as_str))
}

/// Returns a vertical axis with labels of a fixed width, so that stacked charts line up.
fn y_axis(bounds: [f64; 2]) -> Axis<'static> {
    Axis::default()
        .bounds(bounds)
        .labels([bounds[0], bounds[0].midpoint(bounds[1]), bounds[1]].map(|y| format!("{y:4.0}")))
}
