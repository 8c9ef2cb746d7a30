//! How a node's antenna stands over the water: `mount`, `height` and the keys that go with them.

use tidelab_models::scene::Mount;
use tidelab_models::units::Metres;

use super::section::{Field, Section};
use super::site::Site;
use crate::support::problem::Result;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Fixed,
    Floating,
    Grounding,
}

/// Reads a node's mount, or returns `None` if it has no height. `datum` is the level that a fixed
/// node's height counts from.
pub fn read(section: &Section, site: &Site, node: usize, datum: Metres) -> Result<Option<Mount>> {
    let kind = kind(section)?;
    let level = section.optional("measured_at", |field| match kind {
        Kind::Fixed => section
            .require("height", "\"4 m\"")
            .and_then(|_| level_when(field, site)),
        _ => Err(field
            .problem("a floating node keeps its height above the water")
            .fix("delete the line")),
    })?;
    section.optional("height", |field| {
        let height: Metres = field.quantity()?;
        let counts_from_surface = kind != Kind::Fixed || level.is_some() || site.tide.is_none();
        if height.0 <= 0.0 && counts_from_surface {
            return Err(field
                .problem("the antenna is not above the surface")
                .fix("give a height over 0"));
        }
        if let Some(tide) = site
            .named
            .as_ref()
            .filter(|tide| !tide.knows_mean && kind != Kind::Floating && level.is_none())
        {
            let problem = field.problem(format!(
                "{} does not say where mean sea level is",
                tide.source.name
            ));
            let other = if kind == Kind::Fixed {
                ", or give the height above the water with `measured_at`"
            } else {
                ""
            };
            return Err(problem.fix(format!(
                "add tide.mean_level, its height above the file's datum{other}"
            )));
        }
        Ok(match kind {
            Kind::Fixed => Mount::Fixed(height + level.unwrap_or(datum)),
            Kind::Floating => Mount::Floating(height),
            Kind::Grounding => Mount::Grounding {
                height,
                floats_at: floats_at(section, site, node)?,
            },
        })
    })
}

/// Reads `mount`, and refuses the keys that do not go with it.
fn kind(section: &Section) -> Result<Kind> {
    let kinds = [
        ("fixed", Kind::Fixed),
        ("floating", Kind::Floating),
        ("grounding", Kind::Grounding),
    ];
    let kind = section
        .optional("mount", |mount| mount.choice(&kinds))?
        .unwrap_or(Kind::Fixed);
    if let Some(field) = section
        .get("ground")
        .or(section.get("draft"))
        .filter(|_| kind != Kind::Grounding)
    {
        return Err(field
            .problem("only a node that grounds has this")
            .fix("add mount = \"grounding\", or delete the line"));
    }
    if let Some(field) = section
        .get("datum")
        .filter(|_| kind != Kind::Fixed || section.get("measured_at").is_some())
    {
        return Err(field
            .problem("this node's height is above the water, and not above a datum")
            .fix("delete the line"));
    }
    Ok(kind)
}

/// Returns the water level at the time that `measured_at` gives.
fn level_when(field: &Field, site: &Site) -> Result<Metres> {
    let time = field.moment(site.zone)?;
    let unknown = || {
        field
            .problem("the tide's file has no level for this time")
            .fix("give a file that covers it")
    };
    site.tide.as_ref().map_or(Ok(Metres(0.0)), |tide| {
        tide.known_level(time).ok_or_else(unknown)
    })
}

/// Returns the water level at which a node that grounds begins to float.
fn floats_at(section: &Section, site: &Site, node: usize) -> Result<Metres> {
    let ground = match site
        .terrain
        .ground_at(node)
        .filter(|_| section.get("ground").is_none())
    {
        Some(ground) => ground,
        None => section
            .require("ground", "\"-0.5 m\" # the bed, above mean sea level")?
            .quantity()?,
    };
    let draft = section.optional("draft", |field| match field.quantity()? {
        Metres(..0.0) => Err(field
            .problem("a draft is never negative")
            .fix("leave out the sign")),
        draft => Ok(draft),
    })?;
    Ok(ground + draft.unwrap_or_default())
}
