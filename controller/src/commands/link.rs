//! `tidelab link`.

use serde_json::json;
use tidelab_models::propagation::{Channel, Material, Model, Path, Polarization, Surface};
use tidelab_models::units::{Hertz, Metres};

use super::{named, within};
use crate::input::quantity::Quantity;
use crate::output::Output;
use crate::problem::{Problem, Result};
use crate::screen::rounded;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print the path loss between two isotropic antennas, as JSON
    Predict(Predict),
}

#[derive(clap::Args)]
pub struct Predict {
    /// Such as 868MHz
    #[arg(long, value_name = "F", value_parser = frequency)]
    frequency: Hertz,
    /// Along the surface, such as 745m
    #[arg(long, value_name = "D", value_parser = length, allow_hyphen_values = true)]
    distance: Metres,
    /// Above the surface
    #[arg(long, value_name = "H", value_parser = length, allow_hyphen_values = true)]
    tx_height: Metres,
    #[arg(long, value_name = "H", value_parser = length, allow_hyphen_values = true)]
    rx_height: Metres,
    #[arg(long, default_value = "two-ray", value_parser = named(Model::ALL.map(|model| (model.name(), model))))]
    model: Model,
    /// [default: sea]
    #[arg(long, value_parser = named(Material::NAMED), conflicts_with_all = ["permittivity", "conductivity"])]
    surface: Option<Material>,
    /// The surface's relative permittivity
    #[arg(long, value_name = "E", value_parser = within(1.0..=1000.0))]
    permittivity: Option<f64>,
    /// In S/m [default: 0]
    #[arg(long, value_name = "C", value_parser = conductivity, requires = "permittivity")]
    conductivity: Option<f64>,
    #[arg(long, default_value = "vertical", value_parser = named(Polarization::NAMED))]
    polarization: Polarization,
    /// The significant wave height
    #[arg(long, value_name = "H", default_value = "0m", value_parser = length)]
    wave_height: Metres,
}

/// A bare number is in hertz, so one that was meant as megahertz is refused.
fn frequency(text: &str) -> Result<Hertz, String> {
    let bare = text.parse::<f64>().is_ok_and(|hertz| hertz >= 30e6);
    match Hertz::parse(&if bare { format!("{text} Hz") } else { text.into() })? {
        Hertz(..30e6) => Err("the models start at 30 MHz; check the unit".into()),
        frequency => Ok(frequency),
    }
}

/// A bare number is in metres.
fn length(text: &str) -> Result<Metres, String> {
    match Metres::parse(&if text.parse::<f64>().is_ok() { format!("{text} m") } else { text.into() })? {
        Metres(..0.0) => Err("it cannot be negative; heights are above the surface".into()),
        length => Ok(length),
    }
}

fn conductivity(text: &str) -> Result<f64, String> {
    within(0.0..=1e8)(text.trim_end_matches("S/m").trim())
}

pub fn run(Command::Predict(arguments): Command) -> Result<()> {
    let Predict { frequency, distance, tx_height, rx_height, model, polarization, wave_height, .. } = arguments;
    let custom = |permittivity| Material::Custom { permittivity, conductivity: arguments.conductivity.unwrap_or(0.0) };
    let material = arguments.permittivity.map(custom).or(arguments.surface).unwrap_or_default();
    let channel = Channel { frequency, polarization, surface: Surface { material, wave_height } };
    let loss = model.path_loss(&channel, &Path { distance, tx_height, rx_height }).ok_or_else(|| {
        Problem::wrong_call(format!("{} has no answer for these antennas", model.name()))
            .fix("put both above the surface, and more than a wavelength apart")
    })?;
    Output::stdout().json(&json!({ "model": model.name(), "path_loss_db": rounded(loss.0, 3) }))
}
