//! A plan's `[[terrain]]`: the ground along a link, and perhaps a hydrodynamic model's water over
//! it.

use tidelab_models::propagation::Material;
use tidelab_models::propagation::intertidal::Profile;
use tidelab_models::scene::Scene;
use tidelab_models::units::Metres;

use super::Files;
use super::section::{Field, Section};
use super::tide::hints;
use crate::site::terrain;
use crate::support::problem::{Result, Source, suggest};

const KEYS: [&str; 8] = [
    "between",
    "file",
    "levels",
    "unit",
    "timezone",
    "mean_level",
    "soil_permittivity",
    "transition",
];
/// The default relative permittivity of dry ground, which is the figure for mud in the source of
/// the intertidal model.
pub const SOIL_PERMITTIVITY: f64 = 4.0;
/// The default depth of water that hides the bed. The source of the intertidal model leaves it
/// open. At 868 MHz, sea water this deep is enough.
pub const TRANSITION: Metres = Metres(0.1);

/// The profiles of a plan's links, with the files that they are from.
#[derive(Default)]
pub struct Terrain {
    /// The ground along each link that has a `[[terrain]]` table.
    pub profiles: Vec<Profile>,
    /// Each profile's length.
    pub lengths: Vec<Metres>,
    /// The files, each with its name as the plan writes it.
    pub sources: Vec<(String, Source)>,
    /// What was assumed in reading the files.
    pub notes: Vec<String>,
}

impl Terrain {
    /// Reads `[[terrain]]`. `names` are those of the plan's nodes.
    pub fn read(field: &Field, names: &[&str], files: Files) -> Result<Self> {
        let mut terrain = Self::default();
        for section in field.sections()? {
            terrain.add(section.with_keys(&KEYS)?, names, files)?;
        }
        Ok(terrain)
    }

    /// Returns the height of the ground under a node, if a profile ends there.
    pub fn ground_at(&self, node: usize) -> Option<Metres> {
        let end = |profile: &Profile| match profile.ends {
            (first, _) if first == node => profile.ground.first().copied(),
            (_, last) => profile.ground.last().copied().filter(|_| last == node),
        };
        self.profiles
            .iter()
            .find_map(end)
            .map(|(_, ground)| Metres(ground))
    }

    /// Returns a note for each profile whose length is over 5 % off the distance between its nodes.
    pub(super) fn stretch_notes(&self, scene: &Scene, names: &[&str]) -> Vec<String> {
        let mut notes = Vec::new();
        for (profile, Metres(length)) in self.profiles.iter().zip(&self.lengths) {
            let (first, last) = profile.ends;
            if let Some(Metres(distance)) = scene.distance(first, last)
                && (length / distance - 1.0).abs() > 0.05
            {
                notes.push(format!(
                    "{} and {} are {distance:.0} m apart, so their terrain of {length:.0} m is \
                     stretched to fit",
                    names[first], names[last]
                ));
            }
        }
        notes
    }

    /// Reads `between`, which must name two nodes that have no profile yet.
    fn ends(&self, section: &Section, names: &[&str]) -> Result<(usize, usize)> {
        let between = section.require("between", "[\"pier\", \"buoy\"]")?;
        let node = |name: &str| {
            let unknown = || {
                between
                    .problem(format!("the plan has no node {name:?}"))
                    .fix(suggest(name, names.iter().copied()))
            };
            names
                .iter()
                .position(|known| *known == name)
                .ok_or_else(unknown)
        };
        let ends = match between.texts()?[..] {
            [first, last] if first != last => (node(first)?, node(last)?),
            _ => {
                return Err(between
                    .problem("it must name two nodes")
                    .fix("name first the one at the profile's start"));
            }
        };
        if self
            .profiles
            .iter()
            .any(|other| [ends, (ends.1, ends.0)].contains(&other.ends))
        {
            return Err(between
                .problem("these two have a terrain already")
                .fix("keep one of them"));
        }
        Ok(ends)
    }

    fn add(&mut self, section: Section, names: &[&str], files: Files) -> Result<()> {
        let ends = self.ends(&section, names)?;
        let mut open = |field: &Field| -> Result<Source> {
            let source = files(field.text()?).map_err(|problem| field.problem(problem))?;
            self.sources.push((field.text()?.into(), source.clone()));
            Ok(source)
        };
        let hints = hints(&section)?;
        let mean = section
            .optional("mean_level", Field::quantity)?
            .unwrap_or_default();
        let ground = terrain::ground(
            &open(&section.require("file", "\"profile.csv\"")?)?,
            hints.unit,
            mean,
            &mut self.notes,
        )?;
        let levels = section
            .optional("levels", open)?
            .map(|source| terrain::levels(&source, &ground, &hints, mean, &mut self.notes));
        let permittivity = section
            .optional("soil_permittivity", |field| field.number(1.0..=100.0))?
            .unwrap_or(SOIL_PERMITTIVITY);
        let transition = section.optional("transition", |field| match field.quantity()? {
            Metres(..0.0) => Err(field
                .problem("a depth is never negative")
                .fix("leave out the sign")),
            depth => Ok(depth),
        })?;
        self.lengths.push(ground.length());
        self.profiles.push(Profile {
            ends,
            ground: ground.shares(),
            levels: levels.transpose()?.unwrap_or_default(),
            soil: Material::Custom {
                permittivity,
                conductivity: 0.0,
            },
            transition: transition.unwrap_or(TRANSITION),
        });
        Ok(())
    }
}
