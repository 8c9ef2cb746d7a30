//! The columns of the packets table.

use serde_json::json;
use tidelab_models::geodesy::Position;
use tidelab_models::scene::Mount;
use tidelab_models::units::{Dbm, Metres};

use super::{Column, Table, decimals, latitude, longitude, time};
use crate::analysis::predict::{Conditions, Predictor};
use crate::recording::is_flagged;
use crate::recording::{Channel, Origin, Outcome, Packet, View};
use crate::support::problem::Result;
use crate::support::screen::rounded;

/// A packet, with all that its row derives from the plan.
pub struct PacketRow {
    packet: Packet,
    conditions: Conditions,
    signal: Option<Dbm>,
    predicted: Option<f64>,
    /// The positions of the sender and the receiver.
    positions: [Option<Position>; 2],
    /// The position of the end that moves.
    moving: Option<Position>,
    /// The heights of the two antennas above the water.
    heights: [Option<Metres>; 2],
    channel: Channel,
    power: Option<Dbm>,
}

pub const PACKETS: &[Column<PacketRow>] = &[
    ("time", |_, row| time(row.packet.time)),
    ("step", |view, row| {
        json!(row.packet.stage.map(|stage| &view.stages[stage].name))
    }),
    ("tx", |view, row| json!(view.nodes[row.packet.tx].name)),
    ("rx", |view, row| json!(view.nodes[row.packet.rx].name)),
    ("seq", |_, row| json!(row.packet.seq)),
    ("received", |_, row| {
        json!(
            row.packet
                .outcome
                .is_known()
                .then(|| row.packet.outcome.is_received())
        )
    }),
    ("rssi_dbm", |_, row| json!(row.packet.rssi)),
    ("snr_db", |_, row| json!(row.packet.snr)),
    ("distance_m", |_, row| {
        json!(
            row.conditions
                .distance
                .map(|distance| rounded(distance.0, 3))
        )
    }),
    ("water_level_m", |_, row| {
        json!(row.conditions.level.map(|level| rounded(level.0, 4)))
    }),
    ("predicted_dbm", |_, row| {
        json!(row.predicted.map(|predicted| rounded(predicted, 3)))
    }),
    ("kind", |_, row| json!(row.packet.kind)),
    ("size_bytes", |_, row| json!(row.packet.size)),
    ("flags", |view, row| json!(flags(view, &row.packet))),
    ("time_uncertainty_s", |_, row| {
        json!(
            row.packet
                .uncertainty
                .map(|doubt| rounded(doubt.as_secs_f64(), 6))
        )
    }),
    ("latitude", |_, row| latitude(row.moving)),
    ("longitude", |_, row| longitude(row.moving)),
    ("simulated", |view, _| json!(view.campaign.simulated)),
    ("tx_latitude", |_, row| latitude(row.positions[0])),
    ("tx_longitude", |_, row| longitude(row.positions[0])),
    ("rx_latitude", |_, row| latitude(row.positions[1])),
    ("rx_longitude", |_, row| longitude(row.positions[1])),
    ("tx_height_m", |_, row| {
        decimals(row.heights[0].map(|height| height.0), 4)
    }),
    ("rx_height_m", |_, row| {
        decimals(row.heights[1].map(|height| height.0), 4)
    }),
    ("frequency_mhz", |_, row| {
        json!(row.channel.frequency_hz.map(|hertz| hertz as f64 / 1e6))
    }),
    ("power_dbm", |_, row| {
        decimals(row.power.map(|power| power.0), 3)
    }),
    ("bandwidth_khz", |_, row| {
        json!(row.channel.bandwidth_hz.map(|hertz| f64::from(hertz) / 1e3))
    }),
    ("spreading_factor", |_, row| {
        json!(row.channel.spreading_factor)
    }),
    ("signal_dbm", |_, row| {
        decimals(row.signal.map(|signal| signal.0), 3)
    }),
];

impl PacketRow {
    pub fn new(predictor: &Predictor, packet: Packet, channel: Channel) -> Self {
        let conditions = predictor.conditions(&packet);
        let occasion = predictor.occasion(&packet);
        let [tx, rx] = predictor.positions(&packet);
        let moving = if predictor.moves(packet.tx) {
            tx
        } else {
            rx.filter(|_| predictor.moves(packet.rx))
        };
        let is_still = predictor
            .plan
            .as_ref()
            .is_some_and(|plan| plan.scene.tide.is_none());
        let height = |node| match predictor.antenna(node, occasion)?.mount? {
            Mount::Floating(height) => Some(height),
            mount => Some(
                mount.height_above_water(conditions.level.or(is_still.then_some(Metres(0.0)))?),
            ),
        };
        Self {
            predicted: predictor
                .predict_packet(predictor.model(), &packet, conditions)
                .map(|power| power.0),
            signal: predictor.signal(&packet),
            positions: [tx, rx],
            moving: packet.position.or(moving),
            heights: [packet.tx, packet.rx].map(height),
            power: predictor.radio(occasion).map(|radio| radio.power),
            channel,
            conditions,
            packet,
        }
    }
}

/// Passes the packets of one of the three packet tables to `each`. Their radio settings are those
/// of their log, or else those of the plan.
pub fn each(
    view: &View,
    predictor: &Predictor,
    table: Table,
    mut each: impl FnMut(Packet, Channel) -> Result<()>,
) -> Result<()> {
    let mut pass = |packet: Packet, logged: Channel| {
        let belongs = match (packet.outcome.is_known(), view.is_preflight(&packet)) {
            (false, _) => Table::Gaps,
            (true, true) => Table::PreFlight,
            (true, false) => Table::Packets,
        };
        // Nobody knows on which channel an imported packet was lost.
        let is_known = packet.outcome != Outcome::Lost || !view.is_counted(&packet);
        let planned = || {
            predictor
                .radio(predictor.occasion(&packet))
                .filter(|_| is_known)
                .map(Channel::from)
        };
        let channel = (belongs == table).then(|| logged.or(planned().unwrap_or_default()));
        channel.map_or(Ok(()), |channel| each(packet, channel))
    };
    match view.campaign.origin {
        Origin::Import => view.logged_packets(pass),
        _ => predictor.packets(view, None, |packet| pass(packet, Channel::default())),
    }
}

fn flags(view: &View, packet: &Packet) -> Option<String> {
    let is_counted = view.is_counted(packet);
    let flags = [
        (is_flagged(packet.rssi), "implausible-rssi"),
        (packet.echoed, "echoed"),
        (
            matches!(packet.outcome, Outcome::ReceivedInGap | Outcome::Gap),
            if is_counted { "unnumbered" } else { "in-gap" },
        ),
        (packet.outcome == Outcome::Lost && is_counted, "inferred"),
        (packet.outcome == Outcome::Unsent, "unsent"),
        (
            packet.outcome == Outcome::Lost && view.is_round_trip(packet),
            "no-reply",
        ),
    ];
    let raised: Vec<&str> = flags
        .into_iter()
        .filter_map(|(raised, flag)| raised.then_some(flag))
        .collect();
    (!raised.is_empty()).then(|| raised.join(" "))
}
