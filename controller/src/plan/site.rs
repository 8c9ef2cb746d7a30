//! A plan's `[site]`: the surface, the time zone and the tide.

use chrono_tz::Tz;
use tidelab_models::geodesy::Position;
use tidelab_models::propagation::{Material, Surface};
use tidelab_models::tide::{Levels, Tide};
use tidelab_models::units::{Db, Metres};

use super::Files;
use super::section::{Field, Section};
use super::terrain::Terrain;
use super::tide::{self, SiteTide};
use crate::support::input::time;
use crate::support::problem::{Result, Source};

const FADING: Db = Db(3.0);
const KEYS: [&str; 10] = [
    "surface",
    "permittivity",
    "conductivity",
    "wave_height",
    "reflection",
    "timezone",
    "tide",
    "fading",
    "known",
    "chart_datum",
];

/// What a plan says of its place.
pub struct Site {
    pub surface: Surface,
    pub zone: Tz,
    /// The tide that the models use, which includes the terrain if there is any.
    pub tide: Option<Tide>,
    /// The station or the file that the plan names as its tide.
    pub named: Option<SiteTide>,
    pub terrain: Terrain,
    pub fading: Db,
    pub reflection: f64,
    /// The level of chart datum above mean sea level, if the plan gives it.
    pub chart_datum: Option<Metres>,
    pub notes: Vec<String>,
}

/// Reads `[site]`. `place` is where the nodes are. `kept` is what a recording kept of the tide.
pub fn read(
    section: Section,
    files: Files,
    mut terrain: Terrain,
    place: Option<Position>,
    kept: Option<&Source>,
) -> Result<Site> {
    let section = section.with_keys(&KEYS)?;
    let zone = section.optional("timezone", |zone| {
        time::zone(zone.text()?).map_err(|why| zone.problem(why))
    })?;
    let surface = surface(&section)?;
    let field = section
        .get("tide")
        .filter(|field| field.as_text() != Some("none"));
    let named = field
        .as_ref()
        .map(|field| tide::read(field, files, place, kept))
        .transpose()?;
    let mut notes: Vec<String> = named
        .iter()
        .flat_map(|named| named.notes.clone())
        .chain(terrain.notes.drain(..))
        .collect();
    let mut tide = named
        .as_ref()
        .map(|named| named.tide.clone())
        .or_else(|| modelled_tide(&terrain));
    if tide.is_none() && section.get("tide").is_none() && surface.material == Material::Sea {
        notes.push("the plan names no tide, so the water is taken to stand still".into());
    }
    if !terrain.profiles.is_empty() {
        if let Some(field) = field
            && named.as_ref().is_some_and(|named| !named.knows_mean)
        {
            return Err(field
                .problem("a terrain is above mean sea level, which this file does not give")
                .fix("add tide.mean_level"));
        }
        let open_water = tide.unwrap_or(Tide::new(Vec::new()));
        tide = Some(open_water.over(terrain.profiles.clone()));
    }
    let fading = section
        .optional("fading", Field::deviation)?
        .unwrap_or(FADING);
    let reflection = section
        .optional("reflection", |share| share.number(0.0..=1.0))?
        .unwrap_or(1.0);
    let chart_datum = chart_datum(&section)?;
    Ok(Site {
        chart_datum,
        reflection,
        surface,
        zone: zone.unwrap_or(Tz::UTC),
        tide,
        named,
        terrain,
        fading,
        notes,
    })
}

/// Returns a hydrodynamic model's levels at the deepest point of its profile, as a tide.
fn modelled_tide(terrain: &Terrain) -> Option<Tide> {
    let profile = terrain
        .profiles
        .iter()
        .find(|profile| !profile.levels.is_empty())?;
    let deepest = (0..profile.ground.len())
        .min_by(|one, other| profile.ground[*one].1.total_cmp(&profile.ground[*other].1))?;
    let levels = Levels::new(
        profile
            .levels
            .iter()
            .map(|(time, levels)| (*time, Metres(levels[deepest]))),
    )?;
    Some(Tide::from_levels(levels, Metres(0.0)))
}

fn surface(section: &Section) -> Result<Surface> {
    let named = section.optional("surface", |surface| surface.choice(&Material::NAMED))?;
    let conductivity = section.optional("conductivity", |conductivity| {
        conductivity.number(0.0..=1e8)
    })?;
    let material = match section.get("permittivity").or(section.get("conductivity")) {
        Some(field) if named.is_some() => {
            return Err(field
                .problem("`surface` sets it too")
                .fix("keep one of them"));
        }
        Some(_) => Material::Custom {
            permittivity: section
                .require("permittivity", "81")?
                .number(1.0..=1000.0)?,
            conductivity: conductivity.unwrap_or(0.0),
        },
        None => named.unwrap_or_default(),
    };
    let height = |field: &Field| match field.quantity()? {
        height @ Metres(0.0..=30.0) => Ok(height),
        _ => Err(field
            .problem("waves are from 0 to 30 m high")
            .fix("check the unit")),
    };
    Ok(Surface {
        material,
        wave_height: section.optional("wave_height", height)?.unwrap_or_default(),
    })
}

/// Reads `site.chart_datum`, and returns that level above mean sea level.
fn chart_datum(site: &Section) -> Result<Option<Metres>> {
    site.optional("chart_datum", |field| match field.quantity()? {
        Metres(depth @ 0.0..=20.0) => Ok(Metres(-depth)),
        _ => Err(field
            .problem("chart datum lies 0 to 20 m below mean sea level")
            .fix("give that depth, with no sign")),
    })
}
