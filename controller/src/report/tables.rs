//! The report's tables, each with its header as its first row.

use std::path::Path;
use std::time::Duration;

use chrono_tz::Tz;
use tidelab_models::propagation::{Material, Polarization};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::scene::Mount;
use tidelab_models::tide::Tide;
use tidelab_models::time::UtcTime;

use crate::analysis::compare::Comparison;
use crate::analysis::predict::Predictor;
use crate::analysis::tally::Tally;
use crate::plan::Plan;
use crate::recording::{EventKind, View};
use crate::site::tide::stations::Table;
use crate::support::input::time::local;
use crate::support::problem::Result;
use crate::support::screen::{figure, percent, rounded, span};

pub type Rows = Vec<Vec<String>>;

fn headed<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> Rows {
    [header.map(String::from)]
        .into_iter()
        .chain(rows)
        .map(Vec::from)
        .collect()
}

/// Returns whether a table has any row besides its header.
pub fn has_data(rows: &Rows) -> bool {
    rows.len() > 1
}

pub fn clock(time: UtcTime, zone: Tz) -> String {
    local(time, zone, "%F %H:%M:%S")
}

fn radio(radio: &Radio) -> String {
    let kind = match radio.modulation {
        Modulation::Lora(lora) => {
            format!(
                "LoRa SF{}, {} kHz, 4/{}",
                lora.spreading_factor,
                lora.bandwidth.0 / 1e3,
                lora.coding_rate
            )
        }
        Modulation::Wifi => "WiFi".into(),
        Modulation::Ieee802154 => "IEEE 802.15.4".into(),
    };
    format!(
        "{kind}, {} MHz, {} dBm",
        radio.frequency.megahertz(),
        rounded(radio.power.0, 2)
    )
}

/// Lists the plan's radio, surface, tide and region, and what it assumed.
pub fn set_up(plan: &Plan) -> Rows {
    let polarization = if plan.scene.channel.polarization == Polarization::Vertical {
        "vertical"
    } else {
        "horizontal"
    };
    let region = plan.region.map_or("none", |region| region.name());
    let mut rows = vec![
        [
            "Radio".into(),
            format!("{}, {polarization}", radio(&plan.radio)),
        ],
        ["Surface".into(), surface(plan)],
        ["Tide".into(), tide(plan)],
        ["Region".into(), region.into()],
    ];
    rows.extend(
        plan.notes
            .iter()
            .map(|note| ["Assumed".into(), note.clone()]),
    );
    headed(["", ""], rows)
}

fn surface(plan: &Plan) -> String {
    let channel = plan.scene.channel;
    let permittivity = channel.surface.material.permittivity(channel.frequency).re;
    let name = Material::NAMED
        .iter()
        .find(|(_, material)| *material == channel.surface.material)
        .map_or("custom", |(name, _)| name);
    let mut text = format!(
        "{name}, permittivity {permittivity:.1}, waves {} m",
        channel.surface.wave_height.0
    );
    if plan.reflection != 1.0 {
        text += &format!(", reflection {}", plan.reflection);
    }
    text
}

/// Names the tide's station or file, and says how the plan adapts it.
fn tide(plan: &Plan) -> String {
    let Some(source) = &plan.tide_source else {
        return "none".into();
    };
    let station = Table::parse(&source.text).and_then(|table| Some(table.all().first()?.title()));
    let file = Path::new(&source.name).file_name().unwrap_or_default();
    let mut text = station.unwrap_or(file.to_string_lossy().into());
    let adaptation = plan.scene.tide.as_ref().map(Tide::adaptation);
    if let Some((lag_us, scale)) = adaptation.filter(|adaptation| *adaptation != (0, 1.0)) {
        let lag_min = rounded(lag_us as f64 / 6e7, 1);
        text += &format!(", with a lag of {lag_min} min and a scale of {scale}");
    }
    text
}

/// Lists the nodes. `devices` has each node's driver, board and firmware.
pub fn nodes(view: &View, predictor: &Predictor, devices: &[[String; 3]]) -> Rows {
    let has_no_tide = predictor
        .plan
        .as_ref()
        .is_some_and(|plan| plan.scene.tide.is_none());
    let row = |(place, device): (usize, &[String; 3])| {
        let node = &view.nodes[place];
        let antenna = predictor.antenna(place, predictor.at(None));
        let position = predictor
            .position(place, predictor.at(None))
            .map(|at| format!("{:.6}, {:.6}", at.latitude, at.longitude));
        let mount = antenna
            .and_then(|antenna| antenna.mount)
            .map(|mount| match mount {
                Mount::Fixed(height) if has_no_tide => format!("{:.2} m", height.0),
                Mount::Fixed(height) => format!("{:.2} m above mean sea level", height.0),
                Mount::Floating(height) => format!("{:.2} m, floating", height.0),
                Mount::Grounding { height, .. } => format!("{:.2} m, grounding", height.0),
            });
        [
            node.name.clone(),
            if predictor.moves(place) {
                "by GPS".into()
            } else {
                position.unwrap_or_default()
            },
            mount.unwrap_or_default(),
            antenna.map_or(String::new(), |antenna| {
                format!("{} dBi", rounded(antenna.gain.0, 2))
            }),
            node.agent
                .and_then(|agent| view.agents.get(agent))
                .map_or("none".into(), |agent| agent.name.clone()),
            device.join(" ").trim().into(),
        ]
    };
    headed(
        [
            "Node",
            "Position",
            "First height",
            "Gain",
            "Agent",
            "Device and firmware",
        ],
        devices.iter().enumerate().map(row),
    )
}

/// Returns the cells for the packets received, the delivery and the mean signal.
fn counts(tally: &Tally) -> [String; 3] {
    let (received, counted) = tally.counted();
    let received = if tally.loss_is_known() {
        format!("{received} of {counted}")
    } else {
        tally.received.to_string()
    };
    [
        received,
        percent(tally.delivery()),
        figure(tally.signal.mean(), 1),
    ]
}

/// Lists each link with its verdict.
pub fn verdicts(comparison: &Comparison) -> Rows {
    let rows = comparison.links.iter().map(|link| {
        let [received, delivery, signal] = counts(&link.tally);
        let verdict = link.verdict.as_ref();
        [
            format!("{} → {}", link.tx, link.rx),
            verdict.map_or("no prediction".into(), |verdict| verdict.text.clone()),
            received,
            delivery,
            signal,
        ]
    });
    headed(
        [
            "Link",
            "Verdict",
            "Received",
            "Delivery %",
            "Mean signal dBm",
        ],
        rows,
    )
}

/// Lists each step with its times and its delivery.
pub fn steps(view: &View, comparison: &Comparison, plan: Option<&Plan>, zone: Tz) -> Rows {
    let latest = view.campaign.latest.unwrap_or_default();
    let rows = comparison.steps.iter().map(|step| {
        let mut stages = view.stages.iter().filter(|stage| {
            stage.step.is_some() && stage.name == step.name && stage.start <= latest
        });
        let times = stages.next().map(|first| {
            (
                first.start,
                stages.next_back().unwrap_or(first).end.min(latest),
            )
        });
        let settings = plan.and_then(|plan| {
            plan.steps
                .iter()
                .find(|planned| planned.name == step.name && planned.radio != plan.radio)
        });
        let [frames, _, signal] = counts(&step.tally);
        let delivery = percent(step.delivery());
        let received = step.figures.end_to_end.map_or(frames, |(arrived, due)| {
            format!("{arrived} of {due} readings")
        });
        [
            step.name.clone(),
            settings.map_or(step.mode.clone(), |planned| {
                format!("{}, {}", step.mode, radio(&planned.radio))
            }),
            times.map_or("not reached".into(), |(start, _)| clock(start, zone)),
            times.map_or(String::new(), |(start, end)| {
                span(Duration::from_secs(end.since(start).as_secs()))
            }),
            received,
            delivery,
            signal,
        ]
    });
    headed(
        [
            "Step",
            "Mode",
            "Began",
            "Lasted",
            "Received",
            "Delivery %",
            "Mean signal dBm",
        ],
        rows,
    )
}

/// Lists the times in which a node is not known to have worked.
pub fn gaps(view: &View, zone: Tz) -> Rows {
    let mut gaps: Vec<_> = (0..view.nodes.len())
        .flat_map(|node| view.gaps(node).into_iter().map(move |gap| (gap, node)))
        .collect();
    gaps.sort_by_key(|(gap, _)| gap.start);
    let rows = gaps.into_iter().map(|(gap, node)| {
        [
            view.nodes[node].name.clone(),
            clock(gap.start, zone),
            span(gap.end.since(gap.start)),
        ]
    });
    headed(["Node", "From", "For"], rows)
}

/// Lists the events of the wanted kinds, in order of time.
pub fn events(view: &View, zone: Tz, is_wanted: impl Fn(EventKind) -> bool) -> Result<Rows> {
    let mut events = view.events(0)?;
    events.retain(|event| is_wanted(event.kind));
    events.sort_by_key(|event| event.time);
    let rows = events.iter().map(|event| {
        [
            event.time.map_or(String::new(), |time| clock(time, zone)),
            event.describe(&view.nodes),
        ]
    });
    Ok(headed(["Time", "What"], rows))
}
