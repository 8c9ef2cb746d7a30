//! The measured signal over the predicted curve, against time or distance.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Stylize;
use ratatui::symbols::Marker;
use ratatui::text::Line;
use ratatui::widgets::{Chart, Dataset, GraphType, Paragraph};

use super::{panel, x_axis, y_axis};
use crate::dashboard::snapshot::{self, Snapshot};
use crate::support::screen::figure;

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let Some(chart) = &snapshot.chart else {
        let step = snapshot
            .progress
            .as_ref()
            .map_or(String::new(), |progress| {
                format!(" Now: {}.", progress.step)
            });
        return frame.render_widget(
            Paragraph::new(format!("No step has sent a packet yet.{step}")).block(panel("Signal")),
            area,
        );
    };

    let points = |data, marker| {
        Dataset::default()
            .data(data)
            .marker(marker)
            .graph_type(GraphType::Scatter)
    };
    let datasets = vec![
        Dataset::default()
            .data(&chart.plot.curve)
            .marker(Marker::Braille)
            .graph_type(GraphType::Line)
            .magenta(),
        points(&chart.measured, Marker::Dot).cyan(),
        points(&chart.lost, Marker::Custom('×')).red(),
    ];
    let block = panel(&format!(
        "{}, {}, over {}",
        chart.quantity, chart.link, chart.over
    ))
    .title_bottom(legend(chart, snapshot.simulated));
    frame.render_widget(
        Chart::new(datasets)
            .x_axis(x_axis(&chart.plot))
            .y_axis(y_axis(chart.plot.y))
            .block(block),
        area,
    );
}

fn legend(chart: &snapshot::Chart, simulated: bool) -> Line<'static> {
    let mut legend = vec![if simulated {
        " • simulated ".cyan()
    } else {
        " • measured ".cyan()
    }];
    if !chart.lost.is_empty() {
        legend.push(" × lost ".red());
    }
    legend.push(if !chart.plot.curve.is_empty() {
        format!(" ⠒⠒ {} ", chart.model).magenta()
    } else if chart.quantity.starts_with("SNR") {
        " the models predict no SNR ".into()
    } else {
        " no prediction: it needs a plan with heights and distance ".into()
    });
    if chart.errors.count > 0 {
        let bias = figure(chart.errors.mean(), 1);
        let rmse = figure(chart.errors.root_mean_square(), 1);
        legend.push(format!(" bias {bias} dB, RMSE {rmse} dB ").into());
    }
    Line::from(legend)
}
