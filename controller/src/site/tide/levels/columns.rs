//! Finds the columns of a table of water levels. Many tables have no header, so the time's columns
//! are found by their content.

use crate::support::input::quantity::metres_per;
use crate::support::input::table::{self, key, number};
use crate::support::input::times::is_time;
use crate::support::problem::suggest;

/// A row's line number, from 1, and its cells.
pub type Line = (usize, Vec<String>);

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

/// The columns that give a row's time.
#[derive(Clone, Copy)]
pub enum TimeColumns {
    /// A date and a time in one column.
    Whole(usize),
    /// A date, and the time of day, which may be followed by AM or PM.
    Apart(usize, usize, bool),
    /// Year, month, day, hour, and perhaps minute and second, in the first so many columns.
    Numbers(usize),
}

impl TimeColumns {
    /// Finds the time in a row that also has a level.
    pub fn find(cells: &[String]) -> Option<Self> {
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

    /// Whether a column is one of these.
    pub fn takes(self, column: usize) -> bool {
        match self {
            Self::Whole(place) => column == place,
            Self::Apart(date, clock, half) => (date..=clock + usize::from(half)).contains(&column),
            Self::Numbers(count) => column < count,
        }
    }

    /// Joins a row's time into one text.
    pub fn read(self, cells: &[String]) -> String {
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

/// Returns the number in a cell, which is empty if it is marked as bad. BODC adds a letter to it: T
/// for interpolated, M for improbable and N for none.
pub fn level(cell: &str) -> Option<&str> {
    match cell.strip_suffix(['T', 'M', 'N']) {
        Some(figure) if number(figure).is_some() => {
            Some(if cell.ends_with('T') { figure } else { "" })
        }
        _ => Some(with_unit(cell).0).filter(|figure| number(figure).is_some()),
    }
}

/// Parts `5.2 ft` into its figure and the metres in its unit.
pub fn with_unit(cell: &str) -> (&str, Option<f64>) {
    let (figure, unit) = table::with_unit(cell);
    let unit = Some(unit)
        .filter(|unit| !["", "M"].contains(unit))
        .and_then(metres_per);
    (if unit.is_some() { figure } else { cell }, unit)
}

/// Returns the place in [`LEVEL`] of a column's name, if it names a level. A lower one is better.
pub fn rank(name: &str) -> Option<usize> {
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

pub fn has_levels(body: &[Line], column: usize) -> bool {
    body.iter()
        .any(|(_, cells)| cells.get(column).and_then(|cell| level(cell)).is_some())
}

/// Returns the column of the levels, and any other that fills its holes. The error is what is
/// wrong, and how to fix it.
pub fn level_columns(
    header: &[String],
    body: &[Line],
    clock: TimeColumns,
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
