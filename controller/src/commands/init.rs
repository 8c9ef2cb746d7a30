//! `tidelab init`.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::builder::PossibleValue;
use serde_json::json;
use tidelab_models::regulation::Region;
use tidelab_proto::host::agent::Identity;
use toml_edit::{DocumentMut, value};

use super::devices::port_line;
use super::named;
use crate::campaign::discover;
use crate::plan::built_in;
use crate::plan::starter::{self, Found};
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{say, warn};

const TEMPLATES: [(&str, &str); 13] = [
    ("bench", "The radios on your desk"),
    ("demo", "A link through one tide"),
    ("seixal-bay", "A link over mud flats"),
    ("porto-lake", "Prompted distances and heights"),
    ("leixoes-auv", "A boat on a route"),
    (
        "sweep",
        "Radio settings in turn, with a buoy that has no agent",
    ),
    ("buoys", "A simulated fleet that beacons"),
    ("star", "A simulated 802.15.4 star"),
    ("estuary", "A TSCH mesh that plans ahead of the tide"),
    ("team", "RA-TDMA among simulated WiFi nodes"),
    (
        "multi-criteria",
        "The experiments of the multi-criteria routing paper",
    ),
    ("beeadhoc", "The experiments of the BeeAdHoc report"),
    ("survey", "For importing a log"),
];

#[derive(clap::Args)]
pub struct Arguments {
    /// What the plan is for
    #[arg(default_value = "bench", value_parser = templates())]
    template: String,
    /// The plan to write [default: the template's name, with .toml]
    #[arg(short, long, value_name = "PLAN")]
    output: Option<PathBuf>,
    /// Only the radio on this port; may be repeated [default: all USB serial ports and emulators]
    #[arg(long = "port", value_name = "PORT")]
    ports: Vec<String>,
    /// The region whose radio regulations apply [default: a guess from this machine's time zone]
    #[arg(long, value_parser = named(regions()))]
    region: Option<std::option::Option<Region>>,
}

fn templates() -> [PossibleValue; TEMPLATES.len()] {
    TEMPLATES.map(|(name, help)| PossibleValue::new(name).help(help))
}

fn regions() -> impl Iterator<Item = (&'static str, Option<Region>)> {
    Region::ALL
        .into_iter()
        .map(|region| (region.name(), Some(region)))
        .chain([("none", None)])
}

impl Arguments {
    /// Returns the region that was asked for, or else guesses one and warns of that.
    fn region(&self) -> Option<Region> {
        self.region.unwrap_or_else(|| {
            let zone = std::env::var("TZ")
                .or_else(|_| iana_time_zone::get_timezone())
                .unwrap_or_default();
            let guess = match zone.split('/').next() {
                Some("America" | "US" | "Canada") => Region::Us915,
                Some("Australia" | "Pacific") => Region::Au915,
                Some("Asia") => Region::As923,
                _ => Region::Eu868,
            };
            warn(format_args!(
                "the region is taken to be {}; if you are elsewhere, give --region",
                guess.name()
            ));
            Some(guess)
        })
    }
}

pub fn run(arguments: Arguments, json: bool) -> Result<()> {
    let file = format!("{}.toml", arguments.template);
    let path = arguments.output.clone().unwrap_or(file.clone().into());
    if path.exists() {
        return Err(Problem::writing(
            &path,
            &std::io::ErrorKind::AlreadyExists.into(),
        ));
    }
    let radios = if ["survey", "buoys", "star", "team"].contains(&&arguments.template[..]) {
        Vec::new()
    } else {
        find(&arguments.ports)?
    };
    let found = radios.len();
    let text = if arguments.template == "bench" {
        bench(&arguments, radios, &path)?
    } else {
        fill(&file, &radios, &path)?
    };
    create(&path, &text)?;
    let name = path.display().to_string();
    if json {
        return Output::stdout().json(&json!({ "plan": name, "radios": found }));
    }
    Output::stdout().lines([format!(
        "Wrote {name}. Next: tidelab {} {name}",
        if found > 0 { "run" } else { "check" }
    )])
}

/// Returns a plan for the radios that were found, with a placeholder for each that is missing.
fn bench(arguments: &Arguments, mut radios: Vec<Found>, path: &Path) -> Result<String> {
    let found = radios.len();
    let wanted = if radios
        .first()
        .is_some_and(|radio| radio.identity.driver == "lines")
    {
        1
    } else {
        2
    };
    if found < wanted {
        warn(format_args!(
            "{found} of the two radios are found, so set the ports in {} yourself",
            path.display()
        ));
    }
    let unknown = |place| Found {
        port: format!("/dev/ttyUSB{place}"),
        identity: Identity {
            driver: "auto".into(),
            ..Identity::default()
        },
    };
    let free: Vec<Found> = (0..3)
        .map(unknown)
        .filter(|spare| radios.iter().all(|radio| radio.port != spare.port))
        .collect();
    let on_desk = radios.iter().all(|radio| radio.identity.simulated);
    radios.extend(free.into_iter().take(wanted - found.min(wanted)));
    starter::write(&radios, arguments.region(), on_desk)
}

/// Returns the radios on these ports that can hear each other, and warns of the rest.
fn find(ports: &[String]) -> Result<Vec<Found>> {
    say("Looking for radios.");
    let ports = discover::radios(ports)?;
    for port in &ports {
        say(port_line(port));
    }
    let found = ports.into_iter().filter_map(|port| {
        Some(Found {
            identity: port.identity?,
            port: port.name,
        })
    });
    let (group, others) = starter::group(found.collect());
    for radio in &others {
        warn(format_args!(
            "{} is left out, since it cannot hear the others",
            radio.port
        ));
    }
    Ok(group)
}

/// Returns a built-in plan with the radios given to its nodes in order. It also writes the plan's
/// tide and terrain files beside `path`.
fn fill(template: &str, radios: &[Found], path: &Path) -> Result<String> {
    let mut document: DocumentMut = built_in(template)?
        .text
        .parse()
        .map_err(|cause| Problem::new(format!("{cause}")))?;
    let nodes = document["nodes"]
        .as_table_like_mut()
        .into_iter()
        .flat_map(|nodes| nodes.iter_mut());
    for ((_, node), radio) in nodes.zip(radios) {
        node["port"] = value(&radio.port);
        node["driver"] = value(&radio.identity.driver);
    }
    let tide = document["site"]["tide"]
        .get("file")
        .and_then(|file| file.as_str());
    let terrain = document
        .get("terrain")
        .and_then(|terrain| terrain.get(0)?.get("file")?.as_str());
    for file in tide
        .into_iter()
        .chain(terrain)
        .filter(|file| !path.with_file_name(file).exists())
    {
        create(&path.with_file_name(file), &built_in(file)?.text)?;
    }
    Ok(document.to_string())
}

fn create(path: &Path, text: &str) -> Result<()> {
    File::create_new(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .map_err(|cause| Problem::writing(path, &cause))
}
