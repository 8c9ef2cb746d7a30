//! A plan's `[site]`: the surface, the time zone and the tide.

use chrono_tz::Tz;
use tidelab_models::propagation::{Material, Surface};
use tidelab_models::tide::Tide;
use tidelab_models::units::{METRES_PER_FOOT, Metres};

use super::Files;
use super::section::{Field, Section};
use crate::input::quantity::Offset;
use crate::input::time;
use crate::problem::{Result, Source};
use crate::tide::Gauge;

const TIDE_FIX: &str = "write tide = { file = \"constituents.json\" }, or tide = \"none\"";

pub struct Site {
    pub surface: Surface,
    pub zone: Tz,
    pub tide: Option<Tide>,
    pub tide_source: Option<Source>,
    pub notes: Vec<String>,
}

pub fn read(section: Section, files: Files) -> Result<Site> {
    let section = section.with_keys(&["surface", "permittivity", "conductivity", "wave_height", "timezone", "tide"])?;
    let zone = section.optional("timezone", |zone| time::zone(zone.text()?).map_err(|why| zone.problem(why)))?;
    let mut site = Site {
        surface: surface(&section)?,
        zone: zone.unwrap_or(Tz::UTC),
        tide: None,
        tide_source: None,
        notes: vec![],
    };
    match section.get("tide") {
        Some(field) if field.as_text() == Some("none") => {}
        Some(field) if field.as_text().is_some() => return Err(field.problem("this is no tide").fix(TIDE_FIX)),
        Some(field) => tide(&field, files, &mut site)?,
        None if site.surface.material == Material::Sea => {
            site.notes.push("the plan names no tide, so the water is taken to stand still".into());
        }
        None => {}
    }
    Ok(site)
}

fn surface(section: &Section) -> Result<Surface> {
    let named = section.optional("surface", |surface| surface.choice(&Material::NAMED))?;
    let conductivity = section.optional("conductivity", |conductivity| conductivity.number(0.0..=1e8))?;
    let material = match section.get("permittivity").or(section.get("conductivity")) {
        Some(field) if named.is_some() => return Err(field.problem("`surface` sets it too").fix("keep one of them")),
        Some(_) => Material::Custom {
            permittivity: section.require("permittivity", "81")?.number(1.0..=1000.0)?,
            conductivity: conductivity.unwrap_or(0.0),
        },
        None => named.unwrap_or_default(),
    };
    let height = |field: &Field| match field.quantity()? {
        height @ Metres(0.0..=30.0) => Ok(height),
        _ => Err(field.problem("waves are from 0 to 30 m high").fix("check the unit")),
    };
    Ok(Surface { material, wave_height: section.optional("wave_height", height)?.unwrap_or_default() })
}

fn tide(field: &Field, files: Files, site: &mut Site) -> Result<()> {
    let section = field.section("tide = { … }".into())?.without(&["station", "mean_level"], TIDE_FIX)?;
    let section = section.with_keys(&["file", "unit", "lag", "scale"])?;
    let unit = section.optional("unit", |unit| unit.choice(&[("m", 1.0), ("ft", METRES_PER_FOOT), ("cm", 0.01)]))?;
    let lag = section.optional("lag", Field::quantity)?.unwrap_or(Offset(0));
    let scale = section.optional("scale", |scale| scale.number(0.0..=10.0))?.unwrap_or(1.0);
    let file = section.require("file", "\"constituents.json\"")?;
    let source = files(file.text()?).map_err(|problem| file.problem(problem))?;
    let gauge = Gauge::parse(&source, unit)?;
    (site.tide, site.tide_source) = (Some(gauge.tide().adapted(lag.0, scale)), Some(source));
    site.notes.extend(gauge.notes);
    Ok(())
}
