//! A delimited table, with one row for each packet.

pub mod layout;
mod names;
mod signals;
mod timing;
pub mod values;

use chrono::TimeDelta;

use self::layout::{AllRows, Layout, name};
pub use self::names::is_header as has_signal;
use self::signals::no_signal;
use super::Format;
use crate::import::entry::Entry;
use crate::import::pass::LogPass;
use crate::site::formats::cells::{rows, value};

use crate::support::input::table::{Row, Table, column, is_figure, key};
use crate::support::input::text::Text;
use crate::support::input::times::is_time;
use crate::support::problem::{Problem, Result, Source};

pub const FORMAT: Format = Format {
    name: "a table",
    recognises: |head, pass| find(head, pass).is_some(),
    read,
};

const MOST_HEADERS: usize = 32;
/// The columns are judged by this many rows.
pub const SAMPLE: usize = 2000;

/// Whether cells are a header. A line that a sketch printed may say "RSSI" too, but it has a
/// negative number beside that.
fn is_header(cells: &[String], pass: &LogPass) -> bool {
    let header: Vec<String> = cells.iter().map(|cell| key(cell)).collect();
    let is_chosen = pass
        .hints
        .choices
        .rssi
        .as_ref()
        .is_some_and(|chosen| header.contains(&key(chosen)));
    let has_level = |cell: &String| {
        cell.split([' ', ':', '='])
            .any(|word| value(word, &["dbm"]).is_ok_and(|it| it.is_some_and(|level| level < 0.0)))
    };
    (is_chosen || names::is_header(&header)) && !cells.iter().any(has_level)
}

/// Whether a row is the header of another log that was joined to this one. A remark that only
/// mentions the RSSI is not.
fn is_another_header(row: &Row, layout: &Layout) -> bool {
    let signal = layout
        .columns
        .rssi
        .or(layout.columns.snr)
        .map(|column| key(&layout.names[column]));
    let header: Vec<String> = row.cells.iter().map(|cell| key(cell)).collect();
    let has_signal = names::usual_rssi(&header).is_some()
        || signal.is_some_and(|signal| header.contains(&signal));
    let filled = header.iter().filter(|name| !name.is_empty()).count();
    has_signal
        && 2 * filled > layout.names.len().min(3)
        && !row.cells.iter().any(|cell| is_time(cell))
}

/// Finds the most likely header in a file's first block.
fn find<'a>(head: &'a Source, pass: &LogPass) -> Option<Table<'a>> {
    if !pass.hints.columns.is_empty() {
        return Some(Table::with_header(head, pass.hints.columns));
    }
    let chosen = pass.hints.choices.rssi.as_deref().map(key);
    let tables = Table::all(head, |header| {
        names::is_header(header)
            || chosen
                .as_ref()
                .is_some_and(|chosen| header.contains(chosen))
    });
    // A title may speak of RSSI too, but it has fewer cells than the header.
    let rank = |table: &Table| {
        let signals = [names::levels(&table.header), names::snrs(&table.header)].concat();
        let is_number = |row: &Row| {
            signals
                .iter()
                .any(|at| matches!(value(row.cell(Some(*at)), &["dbm", "db"]), Ok(Some(_))))
        };
        let filled = table.names.iter().filter(|name| !name.is_empty()).count();
        (
            table.rows().take(SAMPLE).any(|row| is_number(&row)),
            names::usual_rssi(&table.header).is_some(),
            filled,
            usize::MAX - table.header_line(),
        )
    };
    let ranked = tables
        .filter(|table| is_header(&table.names, pass))
        .take(8)
        .map(|table| (rank(&table), table));
    let ((has_numbers, is_usual, ..), table) = ranked.max_by_key(|(rank, _)| *rank)?;
    (has_numbers || chosen.is_some() || is_usual && !super::serial::has_readings(head))
        .then_some(table)
}

fn read(head: &Source, pass: &mut LogPass) -> Result<()> {
    let log = pass.log;
    let Some(table) = find(head, pass) else {
        // If the file has a line that is too long, that is the likelier fault.
        return Text::new(log)?.lines().and(Err(no_signal(&log.name)));
    };
    let all = || -> Result<Box<dyn Iterator<Item = Row>>> {
        Ok(Box::new(rows(log, &table)?.map_while(Result::ok)))
    };
    // TTN Mapper's server writes UTC.
    let is_mapper = column(&table.header, &["gwaddr", "useragent"]).is_some();
    let offset = is_mapper.then(TimeDelta::zero);
    let sample: Vec<Row> = table.rows().take(SAMPLE).collect();
    let mut layout = Layout::new(table.names.clone(), &sample, offset, pass)?;
    if let Some(loose) = layout.columns.loose_sender {
        let signal = layout.columns.rssi.or(layout.columns.snr);
        let heard = all()?.filter(|row| is_figure(row.cell(signal)));
        let mut senders = heard.filter_map(|row| name(row.cell(Some(loose))));
        pass.report.has_loose_names = senders
            .next()
            .is_some_and(|first| senders.any(|other| other != first));
        layout.columns.ends[0] = pass.report.has_loose_names.then_some(loose);
    }
    if is_mapper {
        pass.report.format = "a table of TTN Mapper";
    }
    pass.report.layout = Some(layout.describe());
    if pass.wants_names && layout.columns.ends == [None; 2] {
        return Ok(());
    }
    let mut reader = RowReader {
        layout,
        earlier_layouts: Vec::new(),
        offset,
        has_begun: false,
        strongest_rssi: None,
        last_cell_width: 0,
    };
    for row in rows(log, &table)? {
        reader.read(&row?, &all, pass)?;
    }
    Ok(())
}

/// Reads the rows of a table in order. If logs were joined, the header may change on the way.
struct RowReader {
    layout: Layout,
    earlier_layouts: Vec<Layout>,
    /// The times' offset from UTC, if the format fixes it.
    offset: Option<TimeDelta>,
    /// Whether the titles above the first row are past.
    has_begun: bool,
    strongest_rssi: Option<f64>,
    /// The length of the last cell in the last row that was taken.
    last_cell_width: usize,
}

impl RowReader {
    fn read(&mut self, row: &Row, all: AllRows, pass: &mut LogPass) -> Result<()> {
        pass.number = row.line;
        let has_user_names = !pass.hints.columns.is_empty();
        let is_text = !row.cells.iter().any(|cell| is_figure(cell));
        if has_user_names && !self.has_begun && is_text {
            pass.remark("it is taken for a title or the header, which --columns replaces");
            return Ok(());
        }
        self.has_begun = true;
        let width = self.layout.names.len();
        let last_filled = row.cells.iter().rposition(|cell| !cell.is_empty());
        // A sender in the first column may have a name such as "max".
        let is_summary = || {
            row.is_summary()
                && (self.layout.columns.ends[0] != Some(0) || row.cells.contains(&String::new()))
        };
        if is_text && is_another_header(row, &self.layout) {
            if !has_user_names && row.cells != self.layout.names {
                self.change_header(row, all, pass)?;
            }
        } else if last_filled.is_some_and(|last| last >= width) {
            pass.skip(if has_user_names {
                "more cells than --columns names"
            } else {
                "more cells than the header has, so they may be shifted"
            });
        } else if is_summary() {
            pass.skip("it sums up the other rows");
        } else if row.unterminated && row.cells.len() < width {
            pass.skip("the file ends within this row");
        } else if let Some(entry) = self.layout.entry(row, all, pass)? {
            self.submit(row, entry, pass)?;
        }
        Ok(())
    }

    fn change_header(&mut self, header: &Row, all: AllRows, pass: &mut LogPass) -> Result<()> {
        let known = self
            .earlier_layouts
            .iter()
            .position(|layout| layout.names == header.cells);
        let mut next = match known {
            Some(place) => self.earlier_layouts.swap_remove(place),
            None if self.earlier_layouts.len() == MOST_HEADERS => {
                let problem = Problem::new(format!(
                    "{}, line {}: it has over {MOST_HEADERS} headers",
                    pass.log.name, header.line
                ));
                return Err(problem.fix("split it into its logs"));
            }
            None => {
                let below = all()?.skip_while(|row| row.line <= header.line);
                let sample: Vec<Row> = below.take(SAMPLE).collect();
                Layout::new(header.cells.clone(), &sample, self.offset, pass)?
            }
        };
        if pass.report.has_loose_names {
            next.columns.ends[0] = next.columns.ends[0].or(next.columns.loose_sender);
        }
        self.earlier_layouts
            .push(std::mem::replace(&mut self.layout, next));
        pass.remark("a new header begins here");
        Ok(())
    }

    /// Passes an entry on, unless the end of the file has cut its RSSI short.
    fn submit(&mut self, row: &Row, entry: Entry, pass: &mut LogPass) -> Result<()> {
        if row.unterminated {
            let last = Some(row.cells.len() - 1);
            let columns = &self.layout.columns;
            // A power cut may leave -9 of -95.
            let is_too_strong = self
                .strongest_rssi
                .is_some_and(|strongest| entry.rssi > Some(strongest + 30.0));
            if last == columns.rssi && is_too_strong {
                pass.skip("the file ends within its RSSI, which is far above all others");
                return Ok(());
            }
            let is_short = row.cell(last).len() + 1 < self.last_cell_width;
            if last == columns.distance.map(|(column, _)| column) && is_short {
                pass.remark("the file ends within its distance, which may be cut short");
            }
        }
        self.strongest_rssi = self
            .strongest_rssi
            .into_iter()
            .chain(entry.rssi)
            .reduce(f64::max);
        self.last_cell_width = row.cells.last().map_or(0, String::len);
        pass.take(entry)
    }
}
