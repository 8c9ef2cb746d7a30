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

/// Distance and height above mean sea level, in metres, at rising distances.
pub struct Ground {
    points: Vec<(f64, f64)>,
    /// Of the file's distances, in metres.
    unit: f64,
}

impl Ground {
    pub fn length(&self) -> Metres {
        Metres(self.points[self.points.len() - 1].0 - self.points[0].0)
    }

    pub fn shares(&self) -> Vec<(f64, f64)> {
        self.points
            .iter()
            .map(|(distance, height)| ((distance - self.points[0].0) / self.length().0, *height))
            .collect()
    }
}

/// A column's place, the name that it has, and the unit that follows that name.
fn column(header: &[String], names: &[&'static str]) -> Option<(usize, &'static str, Option<f64>)> {
    names.iter().find_map(|name| {
        header
            .iter()
            .enumerate()
            .find_map(|(place, key)| match key.strip_prefix(name)? {
                "" => Some((place, *name, None)),
                "km" => Some((place, *name, Some(1e3))),
                unit => metres_per(unit).map(|unit| (place, *name, Some(unit))),
            })
    })
}

fn figure(source: &Source, row: &Row, place: usize, what: &str) -> Result<f64> {
    let cell = row.cell(Some(place));
    let problem = || {
        Problem::new(format!(
            "{}, line {}: the {what} {cell:?} is no number",
            source.name, row.line
        ))
    };
    number(cell).ok_or_else(|| problem().fix("correct that line"))
}

/// `mean` is the height of mean sea level above the file's datum.
pub fn ground(
    source: &Source,
    unit: Option<f64>,
    mean: Metres,
    notes: &mut Vec<String>,
) -> Result<Ground> {
    let problem = |what: String, fix: &str| Problem::new(format!("{}{what}", source.name)).fix(fix);
    let columns = |header: &[String]| column(header, &DISTANCE).zip(column(header, &HEIGHT));
    let table = Table::find(source, |header| columns(header).is_some());
    let Some((((along, _, along_unit), (up, name, up_unit)), table)) =
        table.and_then(|table| Some((columns(&table.header)?, table)))
    else {
        return Err(problem(
            " is no terrain profile".into(),
            "give a table with the columns distance_m, and elevation_m or depth_m",
        ));
    };
    let mut rows: Vec<Row> = table.rows().filter(|row| !row.is_summary()).collect();
    let units = rows
        .first()
        .is_some_and(Row::is_units)
        .then(|| rows.remove(0));
    let below = |column| metres_per(&key(units.as_ref()?.cell(Some(column))));
    let (along_unit, up_unit) = (along_unit.or(below(along)), up_unit.or(below(up)));
    let cells = || {
        rows.iter()
            .flat_map(|row| [along, up].map(|column| with_unit(row.cell(Some(column)))))
    };
    if unit.is_none()
        && along_unit.and(up_unit).is_none()
        && cells().any(|(_, unit)| unit.is_empty())
    {
        notes.push(format!(
            "{} names no unit, so it is taken to be in metres",
            source.name
        ));
    }
    let [along_unit, up_unit] = [along_unit, up_unit].map(|own| own.or(unit).unwrap_or(1.0));
    let (mut points, mark) = (
        Vec::<(f64, f64)>::new(),
        agreed_mark(cells().filter_map(|(cell, _)| decimal_mark(cell))),
    );
    for row in &rows {
        let metres = |column, usual: f64, what| {
            let (cell, own) = with_unit(row.cell(Some(column)));
            let metres = marked_number(cell, mark).zip(if own.is_empty() {
                Some(usual)
            } else {
                metres_per(own)
            });
            metres.map_or_else(
                || figure(source, row, column, what),
                |(figure, unit)| Ok(figure * unit),
            )
        };
        let height = metres(up, up_unit, name)? * if name == "depth" { -1.0 } else { 1.0 };
        let distance = metres(along, along_unit, "distance")?;
        if points.last().is_some_and(|(last, _)| distance <= *last) {
            return Err(problem(
                format!(", line {}: the distance does not rise", row.line),
                "list the points in order, each once",
            ));
        }
        points.push((distance, height - mean.0));
    }
    if points.len() < 2 {
        return Err(problem(
            " has fewer than two points".into(),
            "give one under each antenna, and those between",
        ));
    }
    Ok(Ground {
        points,
        unit: along_unit,
    })
}

/// A row for each time with a column for each point, or a row for each time and point.
pub fn levels(
    source: &Source,
    ground: &Ground,
    hints: &Hints,
    mean: Metres,
    notes: &mut Vec<String>,
) -> Result<Vec<(UtcTime, Vec<f64>)>> {
    let problem = |what: String, fix: &str| Problem::new(format!("{}{what}", source.name)).fix(fix);
    let shape = "give the columns time, distance_m and level_m; or time, and one for each point of the profile";
    let is_header = |header: &[String]| {
        header.len() > 2
            && ["time", "date"]
                .iter()
                .any(|name| header[0].starts_with(name))
    };
    let table = Table::find(source, is_header)
        .ok_or_else(|| problem(" is no table of a model's levels".into(), shape))?;
    let (long, count) = (
        column(&table.header, &DISTANCE).zip(column(&table.header, &LEVEL)),
        ground.points.len(),
    );
    let width = table
        .header
        .iter()
        .rposition(|name| !name.is_empty())
        .unwrap_or(0);
    if long.is_none() && width != count {
        return Err(problem(
            format!(" has levels for {width} points, and the profile has {count}"),
            shape,
        ));
    }
    let stated = long.and_then(|(_, (.., unit))| unit);
    let (unit, cells) = (
        stated.or(hints.unit).unwrap_or(1.0),
        table.rows().map(|row| row.cell(Some(0)).to_owned()),
    );
    let doubt = |cell| {
        problem(
            format!(": {cell:?} may have its day or its month first"),
            "write the dates as 2024-06-30",
        )
    };
    let (mut clock, mut states) = (
        Times::new(cells, hints.zone.unwrap_or(Tz::UTC), None).map_err(doubt)?,
        BTreeMap::new(),
    );
    for row in table.rows() {
        let at_line = |what: String, fix| problem(format!(", line {}: {what}", row.line), fix);
        let written = row.cell(Some(0));
        let time = clock.read(written).filter(|_| is_time(written));
        let time = time.ok_or_else(|| {
            at_line(
                format!("{written:?} is no time"),
                "write it as 2024-06-30 14:30",
            )
        })?;
        let points = match long {
            None => (0..count).map(|point| (point, point + 1)).collect(),
            Some(((along, _, own), (up, ..))) => {
                let distance =
                    figure(source, &row, along, "distance")? * own.unwrap_or(ground.unit);
                let point = ground
                    .points
                    .iter()
                    .position(|(known, _)| (known - distance).abs() < 0.05);
                vec![(
                    point.ok_or_else(|| {
                        at_line(
                            format!("the profile has no point at {distance} m"),
                            "give both the same points",
                        )
                    })?,
                    up,
                )]
            }
        };
        for (point, place) in points {
            let is_blank = place < row.cells.len() && is_missing(row.cell(Some(place)));
            let level = if is_blank {
                DRY
            } else {
                figure(source, &row, place, "level")?
            };
            let bed = ground.points[point].1;
            states.entry(time).or_insert(vec![None; count])[point] = Some(if level <= DRY {
                bed
            } else {
                bed.max(level * unit - mean.0)
            });
        }
    }
    notes.extend((clock.assumed_zone && hints.zone.is_none()).then(|| {
        format!(
            "{} names no time zone, so its times are taken as UTC",
            source.name
        )
    }));
    notes.extend(stated.or(hints.unit).is_none().then(|| {
        format!(
            "{} names no unit, so its levels are taken as metres",
            source.name
        )
    }));
    let whole = |(time, levels): (UtcTime, Vec<Option<f64>>)| {
        let lacking = || {
            problem(
                format!(
                    ": some points have no level at {}",
                    crate::support::input::time::local(time, Tz::UTC, "%F %H:%M UTC")
                ),
                "write -99 for a dry one",
            )
        };
        Ok((
            time,
            levels
                .into_iter()
                .collect::<Option<_>>()
                .ok_or_else(lacking)?,
        ))
    };
    let states = states.into_iter().map(whole).collect::<Result<Vec<_>>>()?;
    if states.len() < 2 {
        Err(problem(
            " has fewer than two times".into(),
            "check that it is whole",
        ))
    } else {
        Ok(states)
    }
}
