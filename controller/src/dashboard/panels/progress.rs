//! How far the plan has got.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::Style;
use ratatui::widgets::LineGauge;

use crate::dashboard::snapshot::Progress;
use crate::support::screen::span;

pub fn draw(frame: &mut Frame, area: Rect, progress: &Progress) {
    let seconds = std::time::Duration::from_secs(progress.left.as_secs());
    let left = if progress.left.is_zero() {
        String::new()
    } else {
        format!(", {} left", span(seconds))
    };
    let label = format!(
        " {:.0} % {}{left}",
        (100.0 * progress.share).floor(),
        progress.step
    );
    let gauge = LineGauge::default()
        .ratio(progress.share)
        .label(label)
        .filled_symbol("█")
        .unfilled_symbol("░");
    frame.render_widget(gauge.filled_style(Style::new().green()), area);
}
