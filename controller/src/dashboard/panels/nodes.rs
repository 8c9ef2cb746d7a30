//! Each node's state, how long ago it was last seen, and the stray frames that it heard.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::Rect;
use ratatui::style::{Style, Stylize};
use ratatui::text::Line;
use ratatui::widgets::{Row, Table};

use super::{ALARM, panel};
use crate::dashboard::snapshot::{Health, NodeRow};

pub fn draw(frame: &mut Frame, area: Rect, nodes: &[NodeRow]) {
    let (corrupt, foreign) = nodes.iter().fold((0, 0), |sum, node| {
        (sum.0 + node.corrupt, sum.1 + node.foreign)
    });
    let mut block = panel("Nodes");
    if corrupt + foreign > 0 {
        block = block.title_bottom(format!(" {corrupt} corrupt, {foreign} foreign "));
    }
    let mut nodes: Vec<&NodeRow> = nodes.iter().collect();
    if nodes.len() + 3 > area.height.into() {
        nodes.sort_by_key(|node| node.fault.is_none());
        block = block.title(format!("{} in all ", nodes.len()));
    }
    let header = Row::new([
        Line::from("node"),
        Line::from("state"),
        Line::from("seen").right_aligned(),
    ])
    .bold();
    let table = Table::new(nodes.into_iter().map(row), [Fill(1), Length(11), Length(7)]);
    frame.render_widget(table.header(header).block(block), area);
}

/// Returns a node's health as a styled word.
pub fn state(node: &NodeRow) -> Line<'static> {
    let (state, style) = match node.health {
        Health::Starting => ("starting", Style::new()),
        Health::Up => ("up", Style::new().green()),
        Health::CatchingUp => ("catching up", Style::new().green()),
        Health::Down => ("DOWN", ALARM),
        Health::Silent => ("SILENT", ALARM),
        Health::OutOfContact => ("NO CONTACT", ALARM),
        Health::Logged => ("no agent", Style::new()),
    };
    Line::styled(state, style)
}

fn row(node: &NodeRow) -> Row<'_> {
    let age = match node.age.map(|age| age.as_secs()) {
        None => "-".into(),
        Some(seconds @ ..120) => format!("{seconds} s"),
        Some(seconds @ ..7200) => format!("{} min", seconds / 60),
        Some(seconds) => format!("{} h", seconds / 3600),
    };
    Row::new([
        Line::from(node.name.as_str()),
        state(node),
        Line::from(age).right_aligned(),
    ])
}
