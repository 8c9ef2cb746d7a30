//! Draws a curve as lines of text.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::symbols::Marker;
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Widget};

const AREA: Rect = Rect::new(0, 0, 76, 14);

/// Draws a curve, with a dot at `mark`. `unit` is the unit of the x axis. There are no lines if the
/// curve has fewer than two points.
pub fn plot(curve: &[(f64, f64)], mark: Option<(f64, f64)>, unit: &str) -> Vec<String> {
    if curve.len() < 2 {
        return Vec::new();
    }
    let mark = mark.as_slice();
    let bounds = |part: fn(&(f64, f64)) -> f64| {
        curve
            .iter()
            .chain(mark)
            .map(part)
            .fold([f64::MAX, f64::MIN], |[low, high], value| {
                [low.min(value), high.max(value)]
            })
    };
    let axis = |[low, high]: [f64; 2], label: &dyn Fn(f64) -> String| {
        Axis::default()
            .bounds([low, high])
            .labels([low, low.midpoint(high), high].map(label))
    };
    let [low, high] = bounds(|point| point.1);
    let line = Dataset::default()
        .data(curve)
        .marker(Marker::Braille)
        .graph_type(GraphType::Line);
    let chart = Chart::new(vec![
        line,
        Dataset::default().data(mark).marker(Marker::Custom('●')),
    ])
    .x_axis(axis(bounds(|point| point.0), &|x| format!("{x:.2} {unit}")))
    .y_axis(axis([low, high.max(low + 0.2)], &|y| format!("{y:.1}")));
    let mut buffer = Buffer::empty(AREA);
    chart.render(AREA, &mut buffer);
    lines(&buffer)
}

/// Returns the rows of a drawn buffer as text, without trailing spaces.
pub fn lines(buffer: &Buffer) -> Vec<String> {
    let rows = buffer.content.chunks(buffer.area.width.max(1).into());
    rows.map(|row| {
        row.iter()
            .map(|cell| cell.symbol())
            .collect::<String>()
            .trim_end()
            .to_owned()
    })
    .collect()
}
