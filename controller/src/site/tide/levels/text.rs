//! Levels in a table of text. Many have no header, so the time's columns are found by their
//! content.

use super::{Remarks, Row, Rows};
use crate::site::tide::Hints;
use crate::support::input::quantity::metres_per;
use crate::support::input::table::{self, DELIMITERS, cells, is_missing, key, number};
use crate::support::input::times::{is_time, serial};
use crate::support::problem::{Problem, Result, Source, suggest};

/// How far down the first row is looked for.
const PREAMBLE: usize = 300;
/// Parts of a column's name. What was measured comes before what was predicted.
const LEVEL: [&str; 14] = [
    "verified",
    "preliminary",
    "observed",
    "waterlevel",
    "sealevel",
    "slev",
    "level",
    "height",
    "elev",
    "pegel",
    "tide",
    "pred",
    "value",
    "wl",
];

/// The columns of a time.
#[derive(Clone, Copy)]
enum Clock {
    Whole(usize),
    /// A date, and the time of day, which may be followed by AM or PM.
    Apart(usize, usize, bool),
    /// Year, month, day, hour, and perhaps minute and second, in the first so many columns.
    Numbers(usize),
}

impl Clock {
    fn find(cells: &[String]) -> Option<Self> {
        let is_half = |place: usize| {
            cells
                .get(place)
                .is_some_and(|cell| ["am", "pm"].contains(&key(cell).as_str()))
        };
        let apart = |date: usize| {
            (date + 1..cells.len().min(date + 3))
                .map(move |clock| Self::Apart(date, clock, is_half(clock + 1)))
        };
        let candidates =
            (0..cells.len().min(6)).flat_map(|place| apart(place).chain([Self::Whole(place)]));
        let candidates =
            candidates.chain([Self::Numbers(cells.len().saturating_sub(1).clamp(4, 6))]);
        candidates.into_iter().find(|clock| {
            let has_clock = if let Self::Apart(_, place, _) = clock {
                cells[*place].contains(':')
            } else {
                true
            };
            let has_level =
                (0..cells.len()).any(|place| !clock.takes(place) && level(&cells[place]).is_some());
            has_clock && has_level && is_time(&clock.read(cells))
        })
    }

    fn takes(self, column: usize) -> bool {
        match self {
            Self::Whole(place) => column == place,
            Self::Apart(date, clock, half) => (date..=clock + usize::from(half)).contains(&column),
            Self::Numbers(count) => column < count,
        }
    }

    fn read(self, cells: &[String]) -> String {
        let cell = |place: usize| cells.get(place).map_or("", String::as_str);
        match self {
            Self::Whole(place) => cell(place).into(),
            Self::Apart(date, clock, half) => {
                format!(
                    "{} {} {}",
                    cell(date),
                    cell(clock),
                    if half { cell(clock + 1) } else { "" }
                )
            }
            Self::Numbers(count) => {
                let [year, month, day, hour, minute, second] =
                    [0, 1, 2, 3, 4, 5].map(|place| if place < count { cell(place) } else { "0" });
                format!("{year}-{month}-{day} {hour}:{minute}:{second}")
            }
        }
    }
}

/// A number, or nothing for one that is marked as bad. BODC glues a letter to it: T for
/// interpolated, M for improbable and N for none.
fn level(cell: &str) -> Option<&str> {
    match cell.strip_suffix(['T', 'M', 'N']) {
        Some(figure) if number(figure).is_some() => {
            Some(if cell.ends_with('T') { figure } else { "" })
        }
        _ => Some(with_unit(cell).0).filter(|figure| number(figure).is_some()),
    }
}

/// Parts `5.2 ft` into its figure and the metres in its unit.
fn with_unit(cell: &str) -> (&str, Option<f64>) {
    let (figure, unit) = table::with_unit(cell);
    let unit = Some(unit)
        .filter(|unit| !["", "M"].contains(unit))
        .and_then(metres_per);
    (if unit.is_some() { figure } else { cell }, unit)
}

pub fn rows(source: &Source, hints: &Hints) -> Option<Result<Rows>> {
    let is_comment = |line: &str| line.trim().is_empty() || line.starts_with(['#', '%']);
    let lines: Vec<&str> = source.text.lines().collect();
    // A comma may be a decimal mark, so the other delimiters are tried first.
    let delimiters = DELIMITERS
        .into_iter()
        .filter(|mark| !b", ".contains(mark))
        .chain(*b", ");
    let layout = |(place, line): (usize, &&str)| {
        delimiters
            .clone()
            .find_map(|delimiter| Some((place, delimiter, Clock::find(&cells(line, delimiter))?)))
    };
    let layouts = || {
        lines
            .iter()
            .enumerate()
            .take(PREAMBLE)
            .filter(|(_, line)| !is_comment(line))
            .filter_map(layout)
    };
    // One spoilt row can read as another layout, so two rows must agree.
    let agreed = layouts()
        .zip(layouts().skip(1))
        .find(|(one, next)| one.1 == next.1)
        .map(|(one, _)| one);
    let Some((found, delimiter, clock)) = agreed.or_else(|| layouts().next()) else {
        return from_serials(source, hints);
    };
    // Rows with a time and no level may come before it.
    let is_row = |line: &&str| is_time(&clock.read(&cells(line, delimiter)));
    let first = found
        - lines[..found]
            .iter()
            .rev()
            .take_while(|line| !is_comment(line) && is_row(line))
            .count();
    let body = lines
        .iter()
        .zip(1..)
        .skip(first)
        .filter(|(line, _)| !is_comment(line));
    let mut body: Vec<(usize, Vec<String>)> = body
        .map(|(line, place)| (place, cells(line, delimiter)))
        .collect();

    let mut remarks = Remarks::default();
    lines[..first]
        .iter()
        .for_each(|line| remarks.take_line(line));
    let header = header(&lines[..first], delimiter, &cells(lines[found], delimiter));
    body.retain(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()) && *cells != header);
    let problem =
        |what: String, fix: String| Problem::new(format!("{}: {what}", source.name)).fix(fix);
    let columns = match columns(&header, &body, clock, hints.column.as_deref()) {
        Ok(columns) => columns,
        Err((what, fix)) => return Some(Err(problem(what, fix))),
    };
    let (name, mut notes) = (
        |place: usize| header.get(place).map_or("", String::as_str),
        Vec::new(),
    );
    (0..header.len())
        .filter(|place| clock.takes(*place))
        .for_each(|place| remarks.take_time_name(name(place)));
    remarks.take_level_name(name(columns[0]));
    let mut units = body
        .iter()
        .filter_map(|(line, cells)| Some((line, with_unit(cells.get(columns[0])?).1?)));
    if let Some((_, unit)) = units.next() {
        if let Some((line, _)) = units.find(|(_, other)| *other != unit) {
            return Some(Err(problem(
                format!("line {line} has another unit"),
                "give all levels in one".into(),
            )));
        }
        remarks.unit = Some(unit);
    }
    let others = (0..header.len()).filter(|place| {
        !columns.contains(place) && rank(name(*place)).is_some() && has_levels(&body, *place)
    });
    if let Some(other) = others.map(name).next().filter(|_| hints.column.is_none()) {
        notes.push(format!(
            "the levels are those of {:?}; for {other:?}, set the column",
            name(columns[0])
        ));
    }

    let decimals = |(_, cells): &(usize, Vec<String>)| {
        Some(
            cells
                .get(columns[0])?
                .split_once(['.', ','])
                .map_or(0, |(_, part)| part.len()),
        )
    };
    if let [earlier @ .., last] = &body[..]
        && !source.text.ends_with('\n')
        && last.1.len() == columns[0] + 1
        && decimals(last) < earlier.iter().filter_map(decimals).min()
    {
        notes.push(format!("line {} seems cut short, and is left out", last.0));
        body.pop();
    }
    // GESLA's two flags after the level: its quality, of which 3 and over is bad, and whether to
    // use it.
    let is_flagged = lines[..first]
        .iter()
        .any(|line| line.contains("Use-in-analysis"));
    let row = |(place, cells): (usize, Vec<String>)| {
        let flag = |after: usize| {
            cells
                .get(columns[0] + after)
                .and_then(|cell| number(cell))
                .filter(|_| is_flagged)
        };
        let written = columns
            .iter()
            .filter_map(|place| cells.get(*place))
            .find(|cell| !is_missing(cell));
        let written = written
            .filter(|_| flag(1) < Some(3.0) && flag(2) != Some(0.0))
            .map_or("", |cell| level(cell).unwrap_or(cell));
        Row {
            place: format!("line {place}"),
            time: clock.read(&cells),
            level: written.into(),
        }
    };
    Some(Ok(Rows {
        rows: body.into_iter().map(row).collect(),
        remarks,
        notes,
    }))
}

/// For a table whose times a spreadsheet has saved as its count of days.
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
    found.iter_mut().for_each(|rows| {
        rows.notes
            .push("its times are read as a spreadsheet's count of days".into())
    });
    Some(found)
}

/// The last of the title lines, if it has a name for each cell of a row. Empty if there is none.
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

fn rank(name: &str) -> Option<usize> {
    // NOAA has a column of flags named "O or I (for verified)".
    let words = [
        "flag",
        "quality",
        "sigma",
        "residual",
        "time",
        "date",
        "forverified",
    ];
    let is_about_a_level = words.iter().any(|word| key(name).contains(word));
    LEVEL
        .iter()
        .position(|part| key(name).contains(part))
        .filter(|_| !is_about_a_level)
}

fn has_levels(body: &[(usize, Vec<String>)], column: usize) -> bool {
    body.iter()
        .any(|(_, cells)| cells.get(column).and_then(|cell| level(cell)).is_some())
}

/// The column of levels, and any that fills its holes. The error is what is wrong, and its fix.
fn columns(
    header: &[String],
    body: &[(usize, Vec<String>)],
    clock: Clock,
    wanted: Option<&str>,
) -> Result<Vec<usize>, (String, String)> {
    let width = body
        .iter()
        .map(|(_, cells)| cells.len())
        .max()
        .unwrap_or(0)
        .min(200);
    let filled: Vec<usize> = (0..width)
        .filter(|place| !clock.takes(*place) && has_levels(body, *place))
        .collect();
    let name = |place: &usize| header.get(*place).map_or("", String::as_str);
    if let Some(wanted) = wanted {
        let by_name = filled
            .iter()
            .find(|place| key(name(place)) == key(wanted))
            .or(filled
                .iter()
                .find(|place| key(name(place)).starts_with(&key(wanted))));
        let found = by_name.or(filled
            .iter()
            .find(|place| (**place + 1).to_string() == wanted));
        let fix = if header.is_empty() {
            "give its number, from 1".into()
        } else {
            suggest(wanted, filled.iter().map(name))
        };
        return found
            .map(|place| vec![*place])
            .ok_or((format!("it has no column of levels {wanted:?}"), fix));
    }
    let mut named: Vec<usize> = filled
        .iter()
        .copied()
        .filter(|place| rank(name(place)).is_some())
        .collect();
    named.sort_by_key(|place| rank(name(place)));
    let after_the_time = filled
        .iter()
        .find(|place| (0..**place).any(|earlier| clock.takes(earlier)))
        .or(filled.first());
    match (&named[..], &filled[..], after_the_time) {
        // NOAA verifies its levels a month late.
        (&[verified, preliminary, ..], ..) if rank(name(&preliminary)) == Some(1) => {
            Ok(vec![verified, preliminary])
        }
        (&[best, ..], ..) | (_, &[best], _) => Ok(vec![best]),
        (.., Some(&next)) if header.is_empty() => Ok(vec![next]),
        _ => Err((
            "no column is named as a water level".into(),
            format!(
                "set the column to one of: {}",
                filled.iter().map(name).collect::<Vec<_>>().join(", ")
            ),
        )),
    }
}
