//! Each link's latest RSSI and SNR, and its delivery so far.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Row, Table, TableState};

use super::panel;
use crate::dashboard::snapshot::{LinkRow, Snapshot};
use crate::recording::is_flagged;
use crate::support::screen::{figure, percent};

pub fn draw(frame: &mut Frame, area: Rect, snapshot: &Snapshot) {
    let cells: Vec<[String; 5]> = snapshot.links.iter().map(cells).collect();
    let heard_width = cells
        .iter()
        .map(|cells| cells[3].len())
        .max()
        .unwrap_or(0)
        .max(5) as u16;
    let row = |cells: [String; 5]| {
        let align = |(column, cell): (usize, String)| {
            if column == 0 {
                Line::from(cell)
            } else {
                Line::from(cell).right_aligned()
            }
        };
        Row::new(cells.into_iter().enumerate().map(align))
    };
    let header = row(["link", "RSSI", "SNR", "heard", "%"].map(String::from)).bold();
    let table = Table::new(
        cells.into_iter().map(row),
        [
            Fill(1),
            Length(6),
            Length(5),
            Length(heard_width),
            Length(5),
        ],
    );
    let table = table
        .header(header)
        .highlight_symbol("▸")
        .row_highlight_style(Style::new().bold());
    let mut state = TableState::new().with_selected(snapshot.selected);
    frame.render_stateful_widget(table.block(panel("Links")), area, &mut state);
}

fn cells(link: &LinkRow) -> [String; 5] {
    let tally = &link.totals.tally;
    let (rssi, snr) = link.totals.last;
    let doubt = if is_flagged(rssi) { "?" } else { "" };
    let (received, counted) = tally.counted();
    let heard = if tally.loss_is_known() {
        format!("{received}/{counted}")
    } else {
        tally.received.to_string()
    };
    [
        link.name.clone(),
        figure(rssi, 1) + doubt,
        figure(snr, 1),
        heard,
        percent(tally.delivery()),
    ]
}
