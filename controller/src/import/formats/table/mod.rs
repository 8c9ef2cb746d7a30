//! A delimited table, with one row for each packet.

pub mod layout;
mod names;
mod timing;
pub mod values;

use chrono::TimeDelta;

use self::layout::{Layout, name, no_signal};
pub use self::names::is_header as has_signal;
use self::values::value;
use super::Format;
use crate::import::reading::Reading;
use crate::support::input::stored::Stored;
use crate::support::input::table::{Row, Table, column, is_figure, key};
use crate::support::input::text::Text;
use crate::support::input::times::is_time;
use crate::support::problem::{Problem, Result, Source};

pub const FORMAT: Format = Format {
    name: "a table",
    recognises: |head, reading| find(head, reading).is_some(),
    read,
};

const MOST_HEADERS: usize = 32;
/// The rows by which the columns are judged.
pub const SAMPLE: usize = 2000;

/// A row of a sketch's output may have a column's name too, but it has a level beside it.
fn is_header(cells: &[String], reading: &Reading) -> bool {
    let header: Vec<String> = cells.iter().map(|cell| key(cell)).collect();
    let is_chosen = reading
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

/// Logs that were joined have a header each. A remark that only speaks of RSSI is none.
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

fn find<'a>(head: &'a Source, reading: &Reading) -> Option<Table<'a>> {
    if !reading.hints.columns.is_empty() {
        return Some(Table::with_header(head, reading.hints.columns));
    }
    let chosen = reading.hints.choices.rssi.as_deref().map(key);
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
        .filter(|table| is_header(&table.names, reading))
        .take(8)
        .map(|table| (rank(&table), table));
    let ((has_numbers, is_usual, ..), table) = ranked.max_by_key(|(rank, _)| *rank)?;
    (has_numbers || chosen.is_some() || is_usual && !super::serial::has_readings(head))
        .then_some(table)
}

/// Those of the whole log under a header that was found in its first block. An error ends them.
pub fn rows<'a>(log: &'a Stored, table: &'a Table) -> Result<impl Iterator<Item = Result<Row>>> {
    let mut text = Text::new(log)?;
    let blocks = std::iter::from_fn(move || text.lines().transpose());
    Ok(blocks.flat_map(|block| match block {
        Ok((first, text)) => table
            .rows_of(&text, first)
            .filter(|row| row.line > table.header_line())
            .map(Ok)
            .collect(),
        Err(problem) => vec![Err(problem)],
    }))
}

fn read(head: &Source, reading: &mut Reading) -> Result<()> {
    let log = reading.log;
    let Some(table) = find(head, reading) else {
        // A line that is too long is the likelier fault, where there is one.
        return Text::new(log)?.lines().and(Err(no_signal(&log.name)));
    };
    let all = || -> Result<Box<dyn Iterator<Item = Row>>> {
        Ok(Box::new(rows(log, &table)?.map_while(Result::ok)))
    };
    // TTN Mapper's server writes UTC.
    let is_mapper = column(&table.header, &["gwaddr", "useragent"]).is_some();
    let (sample, offset): (Vec<Row>, _) = (
        table.rows().take(SAMPLE).collect(),
        is_mapper.then(TimeDelta::zero),
    );
    let mut layout = Layout::new(table.names.clone(), &sample, offset, reading)?;
    if let Some(loose) = layout.columns.loose_sender {
        let heard =
            all()?.filter(|row| is_figure(row.cell(layout.columns.rssi.or(layout.columns.snr))));
        let mut senders = heard.filter_map(|row| name(row.cell(Some(loose))));
        reading.account.has_loose_names = senders
            .next()
            .is_some_and(|first| senders.any(|other| other != first));
        layout.columns.ends[0] = reading.account.has_loose_names.then_some(loose);
    }
    if is_mapper {
        reading.account.format = "a table of TTN Mapper";
    }
    reading.account.layout = Some(layout.describe());
    if reading.wants_names && layout.columns.ends == [None; 2] {
        return Ok(());
    }
    let (is_named, mut has_begun) = (!reading.hints.columns.is_empty(), false);
    // Of the rows so far, and of the last cell in the last of them.
    let (mut strongest, mut width) = (None, 0);
    let mut earlier = Vec::<Layout>::new();
    for row in rows(log, &table)? {
        let row = row?;
        reading.place = row.line;
        let is_text = || !row.cells.iter().any(|cell| is_figure(cell));
        let filled = row
            .cells
            .iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |last| last + 1);
        if is_named && !has_begun && is_text() {
            reading
                .remark("it is taken for a title or the header, in whose place --columns stands");
            continue;
        }
        has_begun = true;
        if is_text() && is_another_header(&row, &layout) {
            if !is_named && row.cells != layout.names {
                let place = earlier.iter().position(|known| known.names == row.cells);
                if place.is_none() && earlier.len() == MOST_HEADERS {
                    let problem = Problem::new(format!(
                        "{}, line {}: it has over {MOST_HEADERS} headers",
                        log.name, row.line
                    ));
                    return Err(problem.fix("split it into its logs"));
                }
                let below = || {
                    Result::<_>::Ok(
                        all()?
                            .skip_while(|other| other.line <= row.line)
                            .take(SAMPLE)
                            .collect::<Vec<_>>(),
                    )
                };
                let mut next = match place {
                    Some(place) => earlier.swap_remove(place),
                    None => Layout::new(row.cells.clone(), &below()?, offset, reading)?,
                };
                next.columns.ends[0] = next.columns.ends[0].or(next
                    .columns
                    .loose_sender
                    .filter(|_| reading.account.has_loose_names));
                earlier.push(std::mem::replace(&mut layout, next));
                reading.remark("a new header begins here");
            }
        } else if filled > layout.names.len() {
            reading.skip(if is_named {
                "more cells than --columns names"
            } else {
                "more cells than the header has, so they may be shifted"
            });
        } else if row.is_summary()
            && (layout.columns.ends[0] != Some(0) || row.cells.contains(&String::new()))
        {
            reading.skip("it sums up the other rows");
        } else if row.unterminated && row.cells.len() < layout.names.len() {
            reading.skip("the file ends within this row");
        } else if let Some(entry) = layout.entry(&row, &all, reading)? {
            // A power cut leaves -9 of -95.
            let last = Some(row.cells.len() - 1).filter(|_| row.unterminated);
            if last.is_some()
                && last == layout.columns.rssi
                && strongest.is_some_and(|known: f64| entry.rssi > Some(known + 30.0))
            {
                reading.skip("the file ends within its RSSI, which is far above all others");
                continue;
            }
            if last.is_some()
                && last == layout.columns.distance.map(|(column, _)| column)
                && row.cell(last).len() + 1 < width
            {
                reading.remark("the file ends within its distance, which may be cut short");
            }
            strongest = strongest.into_iter().chain(entry.rssi).reduce(f64::max);
            width = row.cells.last().map_or(0, String::len);
            reading.take(entry)?;
        }
    }
    Ok(())
}
