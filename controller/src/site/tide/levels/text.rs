//! Reads water levels from a table of text.

use super::columns::{Line, TimeColumns, has_levels, level, level_columns, rank, with_unit};
use super::{Remarks, Row, Rows};
use crate::site::tide::Hints;
use crate::support::input::table::{DELIMITERS, cells, is_missing, key, number};
use crate::support::input::times::{is_time, serial};
use crate::support::problem::{Problem, Result, Source};

/// How far down the first row is looked for.
const PREAMBLE: usize = 300;

fn is_comment(line: &str) -> bool {
    line.trim().is_empty() || line.starts_with(['#', '%'])
}

/// A table, parted into its titles, its header and its rows.
struct LevelTable<'a> {
    /// The lines above the first row, with the header among them.
    titles: Vec<&'a str>,
    /// This is empty if the table has no header.
    header: Vec<String>,
    time: TimeColumns,
    body: Vec<Line>,
}

/// Finds the rows of a table. Returns `None` if no line has a time and a level.
pub fn rows(source: &Source, hints: &Hints) -> Option<Result<Rows>> {
    let Some(table) = LevelTable::find(&source.text) else {
        return from_serials(source, hints);
    };
    let rows = table.into_rows(hints.column.as_deref(), source.text.ends_with('\n'));
    Some(rows.map_err(|(what, fix)| Problem::new(format!("{}: {what}", source.name)).fix(fix)))
}

/// Finds an early line with a time and a level. Returns its index, its delimiter and its time.
fn find_row(lines: &[&str]) -> Option<(usize, u8, TimeColumns)> {
    // A comma may be a decimal mark, so the other delimiters are tried first.
    let delimiters = DELIMITERS
        .into_iter()
        .filter(|mark| !b", ".contains(mark))
        .chain(*b", ");
    let layout = |(place, line): (usize, &&str)| {
        delimiters.clone().find_map(|delimiter| {
            Some((
                place,
                delimiter,
                TimeColumns::find(&cells(line, delimiter))?,
            ))
        })
    };
    let layouts = || {
        lines
            .iter()
            .enumerate()
            .take(PREAMBLE)
            .filter(|(_, line)| !is_comment(line))
            .filter_map(layout)
    };
    // One damaged row can read as another layout, so two rows must agree on the delimiter.
    let agreed = layouts()
        .zip(layouts().skip(1))
        .find(|(one, next)| one.1 == next.1)
        .map(|(one, _)| one);
    agreed.or_else(|| layouts().next())
}

impl<'a> LevelTable<'a> {
    fn find(text: &'a str) -> Option<Self> {
        let lines: Vec<&str> = text.lines().collect();
        let (found, delimiter, time) = find_row(&lines)?;
        // Rows with a time and no level may come before the one that was found.
        let is_row =
            |line: &&&str| !is_comment(line) && is_time(&time.read(&cells(line, delimiter)));
        let first = found - lines[..found].iter().rev().take_while(is_row).count();
        let titles = lines[..first].to_vec();
        let header = header(&titles, delimiter, &cells(lines[found], delimiter));
        let body = lines
            .iter()
            .zip(1..)
            .skip(first)
            .filter(|(line, _)| !is_comment(line))
            .map(|(line, number)| (number, cells(line, delimiter)))
            .filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()) && *cells != header)
            .collect();
        Some(Self {
            titles,
            header,
            time,
            body,
        })
    }

    fn name(&self, column: usize) -> &str {
        self.header.get(column).map_or("", String::as_str)
    }

    /// Reads the levels in the `wanted` column, or else in the best one. The error is what is
    /// wrong, and how to fix it.
    fn into_rows(
        mut self,
        wanted: Option<&str>,
        ends_with_newline: bool,
    ) -> Result<Rows, (String, String)> {
        let columns = level_columns(&self.header, &self.body, self.time, wanted)?;
        let remarks = self.remarks(columns[0])?;
        let mut notes = Vec::new();
        let other = (0..self.header.len()).find(|place| {
            !columns.contains(place)
                && rank(self.name(*place)).is_some()
                && has_levels(&self.body, *place)
        });
        if let Some(other) = other
            && wanted.is_none()
        {
            let [taken, other] = [columns[0], other].map(|column| self.name(column));
            notes.push(format!(
                "the levels are those of {taken:?}; for {other:?}, set the column"
            ));
        }
        if !ends_with_newline && let Some(line) = self.cut_line(columns[0]) {
            notes.push(format!("line {line} seems cut short, and is left out"));
            self.body.pop();
        }
        let has_flags = self
            .titles
            .iter()
            .any(|line| line.contains("Use-in-analysis"));
        let row = |(number, cells): Line| Row {
            place: format!("line {number}"),
            time: self.time.read(&cells),
            level: written_level(&cells, &columns, has_flags).into(),
        };
        let rows = self.body.into_iter().map(row).collect();
        Ok(Rows {
            rows,
            remarks,
            notes,
        })
    }

    /// Gathers what the titles, the header and the cells of `levels` say of unit, zone and datum.
    fn remarks(&self, levels: usize) -> Result<Remarks, (String, String)> {
        let mut remarks = Remarks::default();
        for line in &self.titles {
            remarks.take_line(line);
        }
        for (place, name) in self.header.iter().enumerate() {
            if self.time.takes(place) {
                remarks.take_time_name(name);
            }
        }
        remarks.take_level_name(self.name(levels));
        let mut units = self
            .body
            .iter()
            .filter_map(|(line, cells)| Some((line, with_unit(cells.get(levels)?).1?)));
        if let Some((_, unit)) = units.next() {
            if let Some((line, _)) = units.find(|(_, other)| *other != unit) {
                let what = format!("line {line} has another unit");
                return Err((what, "give all levels in one".into()));
            }
            remarks.unit = Some(unit);
        }
        Ok(remarks)
    }

    /// Returns the number of the last line, if it ends in a level that has fewer decimals than all
    /// the others.
    fn cut_line(&self, levels: usize) -> Option<usize> {
        let decimals = |(_, cells): &Line| {
            let parts = cells.get(levels)?.split_once(['.', ',']);
            Some(parts.map_or(0, |(_, fraction)| fraction.len()))
        };
        let (last, earlier) = self.body.split_last()?;
        let is_cut = last.1.len() == levels + 1
            && decimals(last) < earlier.iter().filter_map(decimals).min();
        is_cut.then_some(last.0)
    }
}

/// Returns a row's level from the first of `columns` that has one. It is empty if it is bad.
///
/// GESLA's files have two flags after the level: its quality, of which 3 and over is bad, and
/// whether to use it.
fn written_level<'a>(cells: &'a [String], columns: &[usize], has_flags: bool) -> &'a str {
    let flag = |after: usize| number(cells.get(columns[0] + after)?);
    if has_flags && (flag(1) >= Some(3.0) || flag(2) == Some(0.0)) {
        return "";
    }
    let mut candidates = columns.iter().filter_map(|place| cells.get(*place));
    let written = candidates.find(|cell| !is_missing(cell));
    written.map_or("", |cell| level(cell).unwrap_or(cell))
}

/// Reads a table whose times a spreadsheet has saved as its count of days.
fn from_serials(source: &Source, hints: &Hints) -> Option<Result<Rows>> {
    let header = source.text.lines().take(PREAMBLE).find(|line| {
        ["time", "date"]
            .iter()
            .any(|word| key(line).starts_with(word))
    })?;
    let delimiter = ['\t', ';', ',']
        .into_iter()
        .find(|delimiter| header.contains(*delimiter))?;
    let spelled = |line: &str| {
        let (days, rest) = line.split_once(delimiter)?;
        Some(format!("{}{delimiter}{rest}", serial(days)?))
    };
    let text: String = source
        .text
        .split_inclusive('\n')
        .map(|line| spelled(line).unwrap_or(line.into()))
        .collect();
    let mut found = rows(
        &Source {
            name: source.name.clone(),
            text: Some(text).filter(|text| *text != source.text)?,
        },
        hints,
    )?;
    if let Ok(rows) = &mut found {
        rows.notes
            .push("its times are read as a spreadsheet's count of days".into());
    }
    Some(found)
}

/// Returns the names in the last title line, if it has one for each cell of `row`. Otherwise the
/// result is empty.
fn header(titles: &[&str], delimiter: u8, row: &[String]) -> Vec<String> {
    let Some(line) = titles
        .iter()
        .rev()
        .find(|line| line.contains(char::is_alphabetic))
    else {
        return Vec::new();
    };
    let mut names = cells(line.trim_start_matches(['#', '%']), delimiter);
    if delimiter == b' ' {
        // As in `Level (m)`.
        names.dedup_by(|later, earlier| {
            later
                .starts_with(['(', '['])
                .then(|| earlier.push_str(later))
                .is_some()
        });
    }
    // A date and its time of day may share one name, and a time its AM or PM.
    if delimiter == b' ' && names.len() + 1 == row.len() && names.len() > 1 {
        names.insert(1, names[0].clone());
    }
    let filled = row
        .iter()
        .rposition(|cell| !cell.is_empty())
        .map_or(0, |last| last + 1);
    let fits = if delimiter == b' ' {
        names.len() == filled
    } else {
        names.len() >= filled
    };
    // A remark may have the right number of words by chance.
    let names_a_time = ["time", "date", "year", "yy"]
        .iter()
        .any(|word| line.to_lowercase().contains(word));
    if fits && (names_a_time || !line.starts_with(['#', '%'])) {
        names
    } else {
        Vec::new()
    }
}
