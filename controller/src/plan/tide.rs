//! A plan's `site.tide`: a bundled station or a file, adapted to the site.

use tidelab_models::geodesy::Position;
use tidelab_models::tide::Tide;
use tidelab_models::units::Metres;

use super::Files;
use super::section::{Field, Section};
use crate::site::tide::stations::{Table, bundled};
use crate::site::tide::{File, Gauge, Hints};
use crate::support::input::quantity::{LENGTH_UNITS, Offset};
use crate::support::input::time;
use crate::support::problem::{Problem, Result, Source};

/// The advice on how to name a tide.
pub const FIX: &str =
    "write tide = { station = \"nearest\" }, tide = { file = \"levels.csv\" }, or tide = \"none\"";
const FILE_KEYS: [&str; 5] = ["file", "unit", "timezone", "column", "mean_level"];

/// The tide that a plan names, and what is known of its source.
#[derive(Debug, Clone)]
pub struct SiteTide {
    pub tide: Tide,
    /// What a recording keeps of it: the file, or the station's lines of the table.
    pub source: Source,
    /// Which station it is, with its credit.
    pub origin: Option<String>,
    /// Whether mean sea level is known. It is not for a table of levels that nothing ties to it.
    pub knows_mean: bool,
    /// Each datum that the station or the file gives, with its height above mean sea level at the
    /// site.
    pub datums: Vec<(String, Metres)>,
    pub notes: Vec<String>,
}

/// Reads `site.tide`. `place` is where the nodes are. `kept` is what a recording kept of this tide.
pub fn read(
    field: &Field,
    files: Files,
    place: Option<Position>,
    kept: Option<&Source>,
) -> Result<SiteTide> {
    // A station's id may stand alone.
    if field.as_text().is_some() {
        return station(field, place, kept).map_err(|_| field.problem("this is no tide").fix(FIX));
    }
    let section = field
        .section("tide = { … }".into())?
        .with_keys(&[&["station", "lag", "scale"], &FILE_KEYS[..]].concat())?;
    let lag = section
        .optional("lag", Field::quantity)?
        .unwrap_or(Offset(0));
    let scale = section
        .optional("scale", |scale| scale.number(0.0..=10.0))?
        .unwrap_or(1.0);
    let site = match (
        section.get("station"),
        FILE_KEYS.iter().find_map(|key| section.get(key)),
    ) {
        (Some(_), Some(other)) => {
            return Err(other
                .problem("it is for a file, and the tide is a station's")
                .fix("keep one of them"));
        }
        (Some(field), None) => station(&field, place, kept)?,
        (None, Some(_)) => file(&section, files)?,
        (None, None) => {
            return Err(section
                .problem("the tide has no `station` and no `file`")
                .fix(FIX));
        }
    };
    if let Some(field) = section
        .get("scale")
        .filter(|_| scale != 1.0 && !site.knows_mean)
    {
        return Err(field
            .problem("a tide is scaled about mean sea level, which its file does not give")
            .fix("add tide.mean_level"));
    }
    let datums = site
        .datums
        .iter()
        .map(|(name, height)| (name.clone(), Metres(height.0 * scale)))
        .collect();
    Ok(SiteTide {
        tide: site.tide.adapted(lag.0, scale),
        datums,
        ..site
    })
}

/// Reads the keys that say how to read a file of water levels.
pub fn hints(section: &Section) -> Result<Hints> {
    Ok(Hints {
        unit: section.optional("unit", |unit| unit.choice(&LENGTH_UNITS))?,
        zone: section.optional("timezone", |zone| {
            time::zone(zone.text()?).map_err(|why| zone.problem(why))
        })?,
        column: section.optional("column", Field::text)?.map(String::from),
    })
}

fn of_gauge(gauge: Gauge, source: Source) -> SiteTide {
    SiteTide {
        tide: gauge.tide(),
        datums: gauge.datums().into(),
        source,
        origin: gauge.origin,
        knows_mean: true,
        notes: gauge.notes,
    }
}

fn station(field: &Field, place: Option<Position>, kept: Option<&Source>) -> Result<SiteTide> {
    let unreadable = || {
        Problem::new("the recording's tide station is damaged, or from a newer tidelab")
            .fix("give a plan with --plan")
    };
    let own = kept
        .map(|kept| {
            Table::parse(&kept.text)
                .filter(|table| !table.all().is_empty())
                .ok_or_else(unreadable)
        })
        .transpose()?;
    let table = own.as_ref().unwrap_or(bundled());
    let station = match field.text()? {
        _ if own.is_some() => table.all()[0],
        nearest if nearest.eq_ignore_ascii_case("nearest") => {
            let found = place.and_then(|place| table.nearest(place));
            found.ok_or_else(|| {
                field
                    .problem("no node has a `position`")
                    .fix("give one, or name a station by its id")
            })?
        }
        id => table.find(id).map_err(|problem| field.problem(problem))?,
    };
    Ok(of_gauge(
        table.gauge(station, place)?,
        Source {
            name: "station.tsv".into(),
            text: table.excerpt(station),
        },
    ))
}

fn file(section: &Section, files: Files) -> Result<SiteTide> {
    let file = section.require("file", "\"levels.csv\"")?;
    let source = files(file.text()?).map_err(|problem| file.problem(problem))?;
    let record = match File::parse(&source, &hints(section)?)? {
        File::Levels(record) => record,
        File::Constituents(gauge) => {
            let Some(field) = section.get("mean_level") else {
                return Ok(of_gauge(gauge, source));
            };
            return Err(field
                .problem("constituents give levels above mean sea level already")
                .fix("delete it"));
        }
    };
    let mean = section
        .optional("mean_level", Field::quantity)?
        .or(record.mean_level());
    let rows = record.levels.rows();
    let mut notes = record.notes;
    let (low, high) = rows
        .iter()
        .fold((f64::MAX, f64::MIN), |(low, high), (_, level)| {
            (low.min(*level), high.max(*level))
        });
    notes.extend(match mean {
        Some(Metres(mean)) if (low..=high).contains(&mean) => None,
        Some(_) => Some(format!(
            "{} has levels from {low:.2} to {high:.2} m, so mean sea level is outside them; \
             check it",
            source.name
        )),
        None => Some(format!(
            "water levels are above the datum of {}, since the plan gives no tide.mean_level",
            source.name
        )),
    });
    let tide = Tide::from_levels(record.levels, mean.unwrap_or_default());
    Ok(SiteTide {
        tide,
        source,
        origin: None,
        knows_mean: mean.is_some(),
        datums: Vec::new(),
        notes,
    })
}
