//! Files of the ground along a path, and of a hydrodynamic model's water levels over it.

use std::collections::BTreeMap;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::site::tide::Hints;
use crate::support::input::quantity::metres_per;
use crate::support::input::table::{
    Row, Table, agreed_mark, decimal_mark, is_missing, key, marked_number, number, with_unit,
};
use crate::support::input::time::local;
use crate::support::input::times::{Times, is_time};
use crate::support::problem::{Problem, Result, Source};

const DISTANCE: [&str; 4] = ["distance", "dist", "chainage", "x"];
const HEIGHT: [&str; 7] = [
    "elevation",
    "height",
    "altitude",
    "ground",
    "bed",
    "depth",
    "z",
];
const LEVEL: [&str; 4] = ["waterlevel", "level", "elevation", "wl"];
/// A model writes -99 for a point that is dry.
const DRY: f64 = -98.0;

/// The height of the ground along a path.
pub struct Ground {
    /// Distance and height above mean sea level, in metres, at rising distances.
    points: Vec<(f64, f64)>,
    /// The length of the unit of the file's distances, in metres.
    unit: f64,
}

impl Ground {
    /// Returns the distance from the first point to the last.
    pub fn length(&self) -> Metres {
        Metres(self.points[self.points.len() - 1].0 - self.points[0].0)
    }

    /// Returns each point as its share of the path's length, from 0 to 1, and its height in metres.
    pub fn shares(&self) -> Vec<(f64, f64)> {
        self.points
            .iter()
            .map(|(distance, height)| ((distance - self.points[0].0) / self.length().0, *height))
            .collect()
    }
}

/// A column that was found by its name.
#[derive(Clone, Copy)]
struct Column {
    place: usize,
    name: &'static str,
    /// The length in metres of the unit that follows the name, if one does.
    unit: Option<f64>,
}

/// Finds the column with the first of `names` that the header has.
fn column(header: &[String], names: &[&'static str]) -> Option<Column> {
    names.iter().find_map(|name| {
        header.iter().enumerate().find_map(|(place, key)| {
            let unit = match key.strip_prefix(name)? {
                "" => None,
                "km" => Some(1e3),
                unit => Some(metres_per(unit)?),
            };
            Some(Column { place, name, unit })
        })
    })
}

/// Describes a fault of a whole file. `what` follows the file's name.
fn problem(source: &Source, what: &str, fix: &str) -> Problem {
    Problem::new(format!("{} {what}", source.name)).fix(fix)
}

fn row_problem(source: &Source, row: &Row, what: &str, fix: &str) -> Problem {
    Problem::new(format!("{}, line {}: {what}", source.name, row.line)).fix(fix)
}

fn figure(source: &Source, row: &Row, place: usize, what: &str) -> Result<f64> {
    let cell = row.cell(Some(place));
    number(cell).ok_or_else(|| {
        let what = format!("the {what} {cell:?} is no number");
        row_problem(source, row, &what, "correct that line")
    })
}

/// Reads a terrain profile.
///
/// `unit` is in metres, and is used where the file names none. `mean` is the height of mean sea
/// level above the file's datum.
pub fn ground(
    source: &Source,
    unit: Option<f64>,
    mean: Metres,
    notes: &mut Vec<String>,
) -> Result<Ground> {
    let columns = |header: &[String]| column(header, &DISTANCE).zip(column(header, &HEIGHT));
    let table = Table::find(source, |header| columns(header).is_some());
    let Some(((along, up), table)) = table.and_then(|table| Some((columns(&table.header)?, table)))
    else {
        let fix = "give a table with the columns distance_m, and elevation_m or depth_m";
        return Err(problem(source, "is no terrain profile", fix));
    };
    let mut rows: Vec<Row> = table.rows().filter(|row| !row.is_summary()).collect();
    let units_row = rows
        .first()
        .is_some_and(Row::is_units)
        .then(|| rows.remove(0));
    let unit_below = |place| metres_per(&key(units_row.as_ref()?.cell(Some(place))));
    let stated = [along, up].map(|column| column.unit.or(unit_below(column.place)));
    let cells = || {
        let places = [Some(along.place), Some(up.place)];
        rows.iter()
            .flat_map(move |row| places.map(|place| with_unit(row.cell(place))))
    };
    if unit.is_none() && stated.contains(&None) && cells().any(|(_, unit)| unit.is_empty()) {
        let name = &source.name;
        notes.push(format!(
            "{name} names no unit, so it is taken to be in metres"
        ));
    }
    let [along_unit, up_unit] = stated.map(|own| own.or(unit).unwrap_or(1.0));
    let mark = agreed_mark(cells().filter_map(|(cell, _)| decimal_mark(cell)));
    let sign = if up.name == "depth" { -1.0 } else { 1.0 };
    let mut points = Vec::<(f64, f64)>::new();
    for row in &rows {
        let metres = |place, usual, what| {
            length(row.cell(Some(place)), usual, mark)
                .map_or_else(|| figure(source, row, place, what), Ok)
        };
        let height = metres(up.place, up_unit, up.name)? * sign;
        let distance = metres(along.place, along_unit, "distance")?;
        if points.last().is_some_and(|(last, _)| distance <= *last) {
            let fix = "list the points in order, each once";
            return Err(row_problem(source, row, "the distance does not rise", fix));
        }
        points.push((distance, height - mean.0));
    }
    if points.len() < 2 {
        let fix = "give one under each antenna, and those between";
        return Err(problem(source, "has fewer than two points", fix));
    }
    let unit = along_unit;
    Ok(Ground { points, unit })
}

/// Reads a length in metres. The cell's own unit comes before the `usual` one of its column.
fn length(cell: &str, usual: f64, decimal_mark: Option<char>) -> Option<f64> {
    let (figure, unit) = with_unit(cell);
    let unit = if unit.is_empty() {
        usual
    } else {
        metres_per(unit)?
    };
    Some(marked_number(figure, decimal_mark)? * unit)
}

/// A table of a model's water levels.
struct LevelTable<'a> {
    source: &'a Source,
    ground: &'a Ground,
    table: Table<'a>,
    /// The columns of the distance and the level, if there is a row for each time and point.
    /// Otherwise there is a row for each time, with a column for each point.
    long_form: Option<(Column, Column)>,
}

impl<'a> LevelTable<'a> {
    fn find(source: &'a Source, ground: &'a Ground) -> Result<Self> {
        let shape = "give the columns time, distance_m and level_m; \
                     or time, and one for each point of the profile";
        let is_header = |header: &[String]| {
            header.len() > 2
                && ["time", "date"]
                    .iter()
                    .any(|name| header[0].starts_with(name))
        };
        let table = Table::find(source, is_header)
            .ok_or_else(|| problem(source, "is no table of a model's levels", shape))?;
        let long_form = column(&table.header, &DISTANCE).zip(column(&table.header, &LEVEL));
        let count = ground.points.len();
        let width = table
            .header
            .iter()
            .rposition(|name| !name.is_empty())
            .unwrap_or(0);
        if long_form.is_none() && width != count {
            let what = format!("has levels for {width} points, and the profile has {count}");
            return Err(problem(source, &what, shape));
        }
        Ok(Self {
            source,
            ground,
            table,
            long_form,
        })
    }

    /// Returns the points of the profile that a row has levels for, each with the level's column.
    fn points(&self, row: &Row) -> Result<Vec<(usize, usize)>> {
        let Ground { points, unit } = self.ground;
        let Some((along, up)) = self.long_form else {
            return Ok((0..points.len()).map(|point| (point, point + 1)).collect());
        };
        let distance =
            figure(self.source, row, along.place, "distance")? * along.unit.unwrap_or(*unit);
        let point = points
            .iter()
            .position(|(known, _)| (known - distance).abs() < 0.05);
        let point = point.ok_or_else(|| {
            let what = format!("the profile has no point at {distance} m");
            row_problem(self.source, row, &what, "give both the same points")
        })?;
        Ok(vec![(point, up.place)])
    }

    /// Reads a level in the file's unit. Returns `None` where the ground is dry.
    fn level(&self, row: &Row, place: usize) -> Result<Option<f64>> {
        if place < row.cells.len() && is_missing(row.cell(Some(place))) {
            return Ok(None);
        }
        let level = figure(self.source, row, place, "level")?;
        Ok((level > DRY).then_some(level))
    }
}

/// Reads a hydrodynamic model's water levels. For each time, it returns the level at each point of
/// `ground`, in metres above mean sea level. A dry point has the height of its ground.
///
/// `mean` is the height of mean sea level above the file's datum.
pub fn levels(
    source: &Source,
    ground: &Ground,
    hints: &Hints,
    mean: Metres,
    notes: &mut Vec<String>,
) -> Result<Vec<(UtcTime, Vec<f64>)>> {
    let name = &source.name;
    let file = LevelTable::find(source, ground)?;
    let known_unit = file.long_form.and_then(|(_, up)| up.unit).or(hints.unit);
    let unit = known_unit.unwrap_or(1.0);
    let times = file.table.rows().map(|row| row.cell(Some(0)).to_owned());
    let mut clock = Times::new(times, hints.zone.unwrap_or(Tz::UTC), None).map_err(|cell| {
        Problem::new(format!(
            "{name}: {cell:?} may have its day or its month first"
        ))
        .fix("write the dates as 2024-06-30")
    })?;
    let mut states = BTreeMap::new();
    for row in file.table.rows() {
        let written = row.cell(Some(0));
        let Some(time) = clock.read(written).filter(|_| is_time(written)) else {
            let what = format!("{written:?} is no time");
            return Err(row_problem(
                source,
                &row,
                &what,
                "write it as 2024-06-30 14:30",
            ));
        };
        for (point, place) in file.points(&row)? {
            let bed = ground.points[point].1;
            let level = file.level(&row, place)?;
            let state = states
                .entry(time)
                .or_insert_with(|| vec![None; ground.points.len()]);
            state[point] = Some(level.map_or(bed, |level| bed.max(level * unit - mean.0)));
        }
    }
    if clock.assumed_zone && hints.zone.is_none() {
        notes.push(format!(
            "{name} names no time zone, so its times are taken as UTC"
        ));
    }
    if known_unit.is_none() {
        notes.push(format!(
            "{name} names no unit, so its levels are taken as metres"
        ));
    }
    complete_states(source, states)
}

/// Checks that there are at least two times, and that each has a level at every point.
fn complete_states(
    source: &Source,
    states: BTreeMap<UtcTime, Vec<Option<f64>>>,
) -> Result<Vec<(UtcTime, Vec<f64>)>> {
    let mut complete = Vec::new();
    for (time, levels) in states {
        let Some(levels) = levels.into_iter().collect() else {
            let time = local(time, Tz::UTC, "%F %H:%M UTC");
            let what = format!("{}: some points have no level at {time}", source.name);
            return Err(Problem::new(what).fix("write -99 for a dry one"));
        };
        complete.push((time, levels));
    }
    if complete.len() < 2 {
        return Err(problem(
            source,
            "has fewer than two times",
            "check that it is whole",
        ));
    }
    Ok(complete)
}
