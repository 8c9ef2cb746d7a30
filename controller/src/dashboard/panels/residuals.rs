//! Measured less predicted, over the signal chart's axis.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Paragraph};

use super::{panel, y_axis};
use crate::dashboard::snapshot::Snapshot;

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let block = panel("Residuals in dB");
    let Some(chart) = snapshot
        .chart
        .as_ref()
        .filter(|chart| !chart.residuals.is_empty())
    else {
        return frame.render_widget(
            Paragraph::new("No packet has a prediction yet.").block(block),
            area,
        );
    };
    let reach = chart
        .residuals
        .iter()
        .fold(2.0, |reach: f64, (_, residual)| reach.max(residual.abs()))
        .ceil();
    let zero = chart.plot.x.map(|x| (x, 0.0));
    let datasets = vec![
        Dataset::default()
            .data(&zero)
            .marker(Marker::Braille)
            .graph_type(GraphType::Line)
            .magenta(),
        Dataset::default()
            .data(&chart.residuals)
            .marker(Marker::Braille)
            .graph_type(GraphType::Scatter)
            .cyan(),
    ];
    let [start, _, end] = chart
        .plot
        .x_labels
        .each_ref()
        .map(|label| Line::from(format!(" {label} ")));
    let block = block.title_bottom(start).title_bottom(end.right_aligned());
    let axes = Chart::new(datasets)
        .x_axis(Axis::default().bounds(chart.plot.x))
        .y_axis(y_axis([-reach, reach]));
    frame.render_widget(axes.block(block), area);
}
