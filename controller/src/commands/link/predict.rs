//! `tidelab link predict`.

use std::path::PathBuf;

use serde_json::{Value, json};
use tidelab_models::propagation::intertidal::Profile;
use tidelab_models::propagation::{Channel, Material, Model, Path, log_distance};
use tidelab_models::scene::{Mount, Water};
use tidelab_models::units::{Hertz, Metres};

use super::{Medium, frequency, length, level};
use crate::analysis::scores::LOG_DISTANCE;
use crate::commands::{named, within};
use crate::plan::terrain::{SOIL_PERMITTIVITY, TRANSITION};
use crate::site::terrain;
use crate::support::input;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{rounded, warn};

#[derive(clap::Args)]
pub struct Arguments {
    /// The radio frequency, such as 868MHz
    #[arg(long, value_name = "F", value_parser = frequency)]
    frequency: Hertz,
    /// The distance along the surface, such as 745m
    #[arg(long, value_name = "D", value_parser = length, allow_hyphen_values = true)]
    distance: Metres,
    /// The sending antenna's height above the surface; with --terrain, above mean sea level
    #[arg(long, value_name = "H", value_parser = length, allow_hyphen_values = true)]
    tx_height: Metres,
    /// The receiving antenna's height, measured in the same way
    #[arg(long, value_name = "H", value_parser = length, allow_hyphen_values = true)]
    rx_height: Metres,
    /// The propagation model [default: two-ray; with --terrain, intertidal]
    #[arg(long, value_parser = named(models()))]
    model: Option<std::option::Option<Model>>,
    /// The exponent of the log-distance model, as `compare` fits it
    #[arg(
        long,
        value_name = "N",
        value_parser = within(0.0..=10.0),
        required_if_eq("model", LOG_DISTANCE)
    )]
    exponent: Option<f64>,
    /// The ground from tx to rx, for intertidal: a table of distance_m and elevation_m
    #[arg(long, value_name = "FILE", required_if_eq("model", "intertidal"))]
    terrain: Option<PathBuf>,
    /// The water level, above the terrain's zero elevation [default: 0]
    #[arg(
        long,
        value_name = "H",
        value_parser = level,
        allow_hyphen_values = true,
        requires = "terrain"
    )]
    level: Option<Metres>,
    #[command(flatten)]
    medium: Medium,
}

/// Returns the choices of `--model`. Log-distance is `None`, since it has no reflecting surface.
fn models() -> impl Iterator<Item = (&'static str, Option<Model>)> {
    super::models()
        .map(|(name, model)| (name, Some(model)))
        .chain([(LOG_DISTANCE, None)])
}

pub fn run(arguments: Arguments) -> Result<()> {
    let answer = predict(arguments)?;
    Output::stdout().json(&answer)
}

fn predict(arguments: Arguments) -> Result<Value> {
    let Arguments {
        frequency,
        distance,
        tx_height,
        rx_height,
        ..
    } = arguments;
    let channel = arguments.medium.channel(frequency);
    let path = Path {
        distance,
        tx_height,
        rx_height,
    };
    let model = arguments
        .model
        .unwrap_or(Some(if arguments.terrain.is_some() {
            Model::Intertidal
        } else {
            Model::TwoRay
        }));
    let name = model.map_or(LOG_DISTANCE, Model::name);
    let unused = |flag: &str| {
        Err(Problem::wrong_call(format!("{name} takes no {flag}"))
            .fix("leave it out, or change --model"))
    };
    let (loss, mut answer) = match (model, &arguments.terrain, arguments.exponent) {
        (Some(Model::Intertidal), Some(file), None) => {
            return over_terrain(file, channel, path, arguments.level.unwrap_or_default());
        }
        (_, Some(_), _) if model != Some(Model::Intertidal) => return unused("--terrain"),
        (Some(_), _, Some(_)) => return unused("--exponent"),
        (Some(model), ..) => (model.path_loss(&channel, &path), json!({ "model": name })),
        (None, _, exponent) => {
            let loss = exponent
                .filter(|_| distance.0 >= 1.0)
                .map(|exponent| log_distance(frequency, distance, exponent));
            (loss, json!({ "model": name, "exponent": exponent }))
        }
    };
    let loss = loss.ok_or_else(|| {
        Problem::wrong_call(format!("{name} has no answer for these antennas"))
            .fix("put both above the surface, and more than a wavelength apart")
    })?;
    answer["path_loss_db"] = rounded(loss.0, 3).into();
    Ok(answer)
}

fn over_terrain(
    file: &std::path::Path,
    channel: Channel,
    path: Path,
    level: Metres,
) -> Result<Value> {
    let profile = read_profile(file, path.distance)?;
    let found = profile.reflection(
        [path.tx_height, path.rx_height].map(Mount::Fixed),
        path.distance,
        Water { level, time: None },
        channel,
    );
    let (found, loss) = found
        .and_then(|found| {
            Some((
                found,
                Model::Intertidal.path_loss(&found.channel, &found.path)?,
            ))
        })
        .ok_or_else(|| {
            Problem::new(format!(
                "{}: the ground or the water cuts the line of sight",
                file.display()
            ))
            .fix("raise an antenna; here both heights are above the ground's zero")
        })?;
    let metres = |length: Metres| Value::from(rounded(length.0, 3));
    Ok(json!({
        "model": Model::Intertidal.name(),
        "path_loss_db": rounded(loss.0, 3),
        "reflection": {
            "distance_m": metres(found.distance),
            "water_depth_m": metres(found.depth),
            "tx_height_m": metres(found.path.tx_height),
            "rx_height_m": metres(found.path.rx_height),
        },
    }))
}

/// Reads the terrain of a link, and warns if it must be stretched to `distance`.
fn read_profile(file: &std::path::Path, distance: Metres) -> Result<Profile> {
    let mut notes = Vec::new();
    let ground = terrain::ground(&input::read(file)?, None, Metres(0.0), &mut notes)?;
    if (ground.length().0 / distance.0 - 1.0).abs() > 0.05 {
        notes.push(format!(
            "the terrain of {:.0} m is stretched to fit --distance",
            ground.length().0
        ));
    }
    notes.iter().for_each(warn);
    let soil = Material::Custom {
        permittivity: SOIL_PERMITTIVITY,
        conductivity: 0.0,
    };
    Ok(Profile {
        ends: (0, 1),
        ground: ground.shares(),
        levels: Vec::new(),
        soil,
        transition: TRANSITION,
    })
}
