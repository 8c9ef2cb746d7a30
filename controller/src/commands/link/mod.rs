//! `tidelab link`.

mod advice;
mod design;
mod predict;

use tidelab_models::propagation::{Channel, Material, Model, Polarization, Surface};
use tidelab_models::units::{Hertz, Metres};

use super::{named, within};
use crate::support::input::quantity::Quantity;
use crate::support::problem::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the path loss between two isotropic antennas, as JSON
    Predict(predict::Arguments),
    /// Find the antenna heights that lose the least over a tide
    Design(design::Arguments),
}

#[derive(clap::Args)]
#[group(id = "medium")]
struct Medium {
    /// The reflecting surface [default: sea]
    #[arg(
        long,
        value_parser = named(Material::NAMED),
        conflicts_with_all = ["permittivity", "conductivity"]
    )]
    surface: Option<Material>,
    /// The surface's relative permittivity
    #[arg(long, value_name = "E", value_parser = within(1.0..=1000.0))]
    permittivity: Option<f64>,
    /// The surface's conductivity in S/m [default: 0]
    #[arg(long, value_name = "C", value_parser = conductivity, requires = "permittivity")]
    conductivity: Option<f64>,
    /// The polarization of both antennas
    #[arg(long, default_value = "vertical", value_parser = named(Polarization::NAMED))]
    polarization: Polarization,
    /// The significant wave height
    #[arg(long, value_name = "H", default_value = "0m", value_parser = length)]
    wave_height: Metres,
}

impl Medium {
    fn channel(&self, frequency: Hertz) -> Channel {
        let custom = |permittivity| Material::Custom {
            permittivity,
            conductivity: self.conductivity.unwrap_or(0.0),
        };
        let material = self
            .permittivity
            .map(custom)
            .or(self.surface)
            .unwrap_or_default();
        Channel {
            frequency,
            polarization: self.polarization,
            surface: Surface {
                material,
                wave_height: self.wave_height,
            },
        }
    }
}

/// Returns each propagation model with its name on the command line.
fn models() -> impl Iterator<Item = (&'static str, Model)> {
    Model::ALL
        .into_iter()
        .chain([Model::Intertidal])
        .map(|model| (model.name(), model))
}

/// Reads a frequency. A bare number is in hertz, so one that was meant as megahertz is refused.
fn frequency(text: &str) -> Result<Hertz, String> {
    let bare = text.parse::<f64>().is_ok_and(|hertz| hertz >= 30e6);
    match Hertz::parse(&if bare {
        format!("{text} Hz")
    } else {
        text.into()
    })? {
        Hertz(..30e6) => Err("the models start at 30 MHz; check the unit".into()),
        frequency => Ok(frequency),
    }
}

/// Reads a height that may be negative. A bare number is in metres.
fn level(text: &str) -> Result<Metres, String> {
    Metres::parse(&if text.parse::<f64>().is_ok() {
        format!("{text} m")
    } else {
        text.into()
    })
}

fn length(text: &str) -> Result<Metres, String> {
    match level(text)? {
        Metres(..0.0) => Err("it cannot be negative; heights are above the surface".into()),
        length => Ok(length),
    }
}

fn conductivity(text: &str) -> Result<f64, String> {
    within(0.0..=1e8)(text.trim_end_matches("S/m").trim())
}

pub fn run(command: Command, json: bool) -> Result<()> {
    match command {
        Command::Predict(arguments) => predict::run(arguments),
        Command::Design(arguments) => design::run(arguments, json),
    }
}
