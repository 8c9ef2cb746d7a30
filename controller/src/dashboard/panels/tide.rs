//! The predicted tide, with "now" marked.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType};

use super::panel;
use crate::dashboard::snapshot::TideChart;
use crate::support::screen::rounded;

pub fn draw(frame: &mut Frame, area: Rect, tide: &TideChart) {
    let plot = &tide.plot;
    let now = tide.plot.y.map(|level| (tide.now, level));
    let line = |data, marker| {
        Dataset::default()
            .data(data)
            .marker(marker)
            .graph_type(GraphType::Line)
    };
    let datasets = vec![
        line(&plot.curve[..], Marker::Braille).cyan(),
        line(&now[..], Marker::Custom('│')).bold(),
    ];
    let y_axis = Axis::default()
        .bounds(plot.y)
        .labels(plot.y.map(|level| format!("{level:.1}")));
    let trend = if tide.is_rising { "rising" } else { "falling" };
    // The times go on the border, since the panel has few rows.
    let [start, _, end] = plot
        .x_labels
        .each_ref()
        .map(|label| Line::from(format!(" {label} ")));
    let block = panel(&format!(
        "Tide now │ {:+.2} m {trend}",
        rounded(tide.level, 2)
    ));
    let block = block.title_bottom(start).title_bottom(end.right_aligned());
    frame.render_widget(
        Chart::new(datasets)
            .x_axis(Axis::default().bounds(plot.x))
            .y_axis(y_axis)
            .block(block),
        area,
    );
}
