//! Writes a first plan, with its comments, for some radios.

use std::time::Duration;

use tidelab_agent::drivers::{Family, Kind};
use tidelab_models::radio::Modulation;
use tidelab_models::regulation::Region;
use tidelab_node::settings;
use tidelab_proto::host::agent::Identity;
use tidelab_proto::host::to_node;

use super::check::shortest_legal_interval;
use super::{Mode, Plan, built_in};
use crate::support::problem::{Result, Source};

/// A radio that was found on a port.
pub struct Found {
    /// The port's name, such as `/dev/ttyUSB0`.
    pub port: String,
    /// What the radio said of itself.
    pub identity: Identity,
}

impl Found {
    fn kind(&self) -> Option<&'static Kind> {
        Kind::named(&self.identity.driver)
    }

    fn is_wifi(&self) -> bool {
        self.identity.board == "esp32c3"
    }
}

fn quoted(text: &str) -> String {
    toml_edit::Value::from(text).to_string()
}

/// Returns the megahertz, kilohertz and dBm of a channel that is legal in a region, and has as much
/// airtime as any other.
fn channel(region: Option<Region>) -> (f64, f64, f64) {
    match region {
        None | Some(Region::Eu868) => (869.525, 125.0, 14.0),
        Some(Region::Eu433) => (433.175, 125.0, 10.0),
        Some(Region::Us915) => (903.0, 500.0, 14.0),
        Some(Region::Au915) => (916.8, 125.0, 14.0),
        Some(Region::As923) => (923.2, 125.0, 14.0),
    }
}

/// Divides radios into the largest group whose members hear each other, and the rest.
pub fn group(found: Vec<Found>) -> (Vec<Found>, Vec<Found>) {
    let lora = |kind: &Kind| {
        if kind.family == Family::Rnode {
            Family::Plain
        } else {
            kind.family
        }
    };
    let family = |radio: &Found| {
        if radio.is_wifi() {
            Some(Family::Wifi)
        } else {
            radio.kind().map(lora)
        }
    };
    let members = |radio: &&Found| {
        found
            .iter()
            .filter(|other| family(other) == family(radio))
            .count()
    };
    let largest = found.iter().rev().max_by_key(members).and_then(family);
    found
        .into_iter()
        .partition(|radio| family(radio) == largest)
}

/// Returns the text of a plan for these radios. `on_desk` gives the nodes invented positions some
/// metres apart, which suits only emulators.
pub fn write(radios: &[Found], region: Option<Region>, on_desk: bool) -> Result<String> {
    let text =
        |every: Duration| head(radios, region) + &nodes(radios, on_desk) + &step(radios, every);
    let least = Duration::from_secs(2);
    let source = Source {
        name: "the new plan".into(),
        text: text(least),
    };
    let plan = Plan::read(source, &built_in, None, crate::site::topology::no_recording)?;
    let Some(Mode::Ping(ping)) = plan.steps.first().map(|step| &step.mode) else {
        return Ok(text(least));
    };
    let every = least
        .max(plan.exchange(ping) * ping.to.len() as u32)
        .max(shortest_legal_interval(&plan, ping));
    Ok(text(Duration::from_secs(every.as_secs_f64().ceil() as u64)))
}

/// Returns the part of the plan that comes before the nodes.
fn head(radios: &[Found], region: Option<Region>) -> String {
    let fixed = radios
        .iter()
        .find_map(|radio| settings::from_link(&to_node(radio.identity.radio.as_ref()?)?));
    let (mut megahertz, mut kilohertz, mut power) = channel(region);
    let mut factor = 7;
    let mut rate = 5;
    let mut note = "";
    if let Some(radio) = fixed
        && let Modulation::Lora(lora) = radio.modulation
    {
        megahertz = radio.frequency.megahertz();
        kilohertz = lora.bandwidth.0 / 1e3;
        power = radio.power.0;
        factor = lora.spreading_factor;
        rate = lora.coding_rate;
        note = " # read from the device; change them with its own app";
    }
    let region = region.map_or("none", Region::name);
    let is_wifi = radios.iter().any(Found::is_wifi);
    let radio = if is_wifi {
        "kind = \"wifi\"\nfrequency = \"2412 MHz\" # channel 1".into()
    } else {
        format!(
            r#"kind = "lora"
frequency = "{megahertz} MHz"
bandwidth = "{kilohertz} kHz"
spreading_factor = {factor} # higher reaches further, and takes longer
coding_rate = "4/{rate}""#
        )
    };
    let power = if is_wifi { 11.0 } else { power };
    format!(
        r#"# Check it with `tidelab check`, and run it with `tidelab run`. Fit the antennas first.
name = "bench"
region = "{region}" # EU868, EU433, US915, AU915 or AS923; "none" for a cabled or licensed test

[site]
surface = "ground" # sea, fresh or ground
tide = "none" # or {{ file = "constituents.json" }}

[radio]{note}
{radio}
power = "{power} dBm"
"#
    )
}

fn name(place: usize) -> String {
    ["left", "right"]
        .get(place)
        .map_or(format!("node-{}", place + 1), ToString::to_string)
}

fn has_sketch(radios: &[Found]) -> bool {
    radios.iter().any(|radio| {
        radio
            .kind()
            .is_some_and(|kind| kind.family == Family::Lines)
    })
}

fn nodes(radios: &[Found], on_desk: bool) -> String {
    let (mark, hint) = if on_desk {
        ("", "invented")
    } else {
        ("# ", "fill both in to get a prediction")
    };
    let antenna = |place: usize| {
        let longitude = -9.1010 + 0.0001 * place as f64;
        format!(
            "{mark}position = [38.6450, {longitude:.4}] # latitude, longitude: {hint}\n\
             {mark}height = \"1 m\"\n"
        )
    };
    let node = |(place, radio): (usize, &Found)| {
        let model = radio.kind().and_then(|kind| {
            kind.models
                .iter()
                .find(|model| **model == radio.identity.board)
        });
        let model = model.map_or(String::new(), |model| format!("model = \"{model}\"\n"));
        let port = quoted(&radio.port);
        let driver = quoted(&radio.identity.driver);
        format!(
            "\n[nodes.{}]\nport = {port}\ndriver = {driver}\n{model}{}",
            name(place),
            antenna(place)
        )
    };
    let sender = has_sketch(radios).then(|| {
        format!(
            "\n# It sends on its own, and needs no port.\n[nodes.sender]\n{}",
            antenna(radios.len())
        )
    });
    radios.iter().enumerate().map(node).chain(sender).collect()
}

fn step(radios: &[Found], every: Duration) -> String {
    let mode = if has_sketch(radios) {
        "mode = \"listen\" # set [radio] to what the sketches use\nfrom = \"sender\"".into()
    } else {
        format!(
            "mode = \"ping\" # a request to each other node, which replies\n\
             from = \"left\"\n\
             every = \"{} s\"\n\
             size = 24 # bytes, our header included",
            every.as_secs()
        )
    };
    format!("\n[[steps]]\nname = \"hello\"\n{mode}\nduration = \"10 min\"\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::check::check;
    use crate::plan::timeline::Schedule;

    #[test]
    fn our_own_boards_get_a_plan_that_their_radios_can_do() {
        for (boards, taken) in [
            (["esp32c3", "rak4631", "esp32c3"], "esp32c3"),
            (["esp32c3", "rak4631", "rak4631"], "rak4631"),
        ] {
            let found = |(port, board): (u8, &str)| {
                let identity = Identity {
                    driver: "tidelab".into(),
                    board: board.into(),
                    ..Identity::default()
                };
                Found {
                    port: port.to_string(),
                    identity,
                }
            };
            let (radios, _) = group((0..).zip(boards).map(found).collect());
            let objections = |text: String| {
                let plan = Plan::parse(
                    Source {
                        name: "new".into(),
                        text,
                    },
                    &built_in,
                )
                .unwrap();
                assert_eq!(
                    Vec::from_iter(plan.nodes.iter().map(|node| node.model)),
                    [Some(taken); 2]
                );
                check(&plan, &Schedule::new(&plan, Default::default()).unwrap()).refusal()
            };
            for region in [Region::Eu868, Region::Us915] {
                let text = write(&radios, Some(region), false).unwrap();
                objections(text.clone()).unwrap();
                assert!(
                    objections(text.replace(" dBm", ".25 dBm"))
                        .unwrap_err()
                        .to_string()
                        .contains("sends")
                );
            }
        }
    }
}
