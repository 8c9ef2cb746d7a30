//! The Things Stack v3: an application's uplink messages, and the events of its console. Zeros are
//! left out of them.

use serde_json::Value;

use super::super::lorawan;
use super::fields::{bytes, channel, figure, figure_or_zero, get, items, position, text, time};
use super::{Reception, Uplink};
use crate::import::entry::Entry;

pub fn uplink(record: &Value) -> Option<Uplink> {
    let message = Some(get(record, &["uplink_message"])).filter(|message| message.is_object());
    let message = message.or(record.get("rx_metadata").map(|_| record))?;
    let raw = bytes(message, &["raw_payload"]);
    let (address, counter) = raw.as_deref().map(lorawan::sender).unzip();
    let sender = text(
        record,
        &["end_device_ids.device_id", "end_device_ids.dev_eui"],
    );
    let counter = figure(message, &["f_cnt", "payload.mac_payload.full_f_cnt"])
        .map(|count| count as i64)
        .or(counter.flatten());
    let settings = &message["settings"];
    let entry = Entry {
        seq: counter.or(sender.as_ref().map(|_| 0)),
        ends: [sender.or(address), None],
        size: raw.map(|raw| raw.len() as u32),
        time: time(message, &["received_at"]).or(time(record, &["received_at"])),
        places: [
            position(&message["decoded_payload"]).or(position(get(message, &["locations.user"]))),
            None,
        ],
        channel: channel(
            figure(settings, &["frequency"]),
            get(settings, &["data_rate.lora"]),
        ),
        ..Entry::default()
    };
    let reception = |gateway: &Value| Reception {
        // Packet Broker stands between the networks, and names the true gateway apart.
        gateway: text(
            gateway,
            &[
                "packet_broker.forwarder_gateway_id",
                "gateway_ids.gateway_id",
                "gateway_ids.eui",
            ],
        ),
        rssi: figure(gateway, &["rssi", "channel_rssi"]),
        snr: figure_or_zero(gateway, &["snr"])
            .filter(|snr| *snr != 0.0 || entry.channel.spreading_factor.is_some()),
        time: time(gateway, &["time", "gps_time", "received_at"]),
        place: position(&gateway["location"]),
        tick: figure(gateway, &["timestamp"]),
        is_corrupt: message["crc_status"] == false,
    };
    let receptions = items(&message["rx_metadata"])
        .iter()
        .map(reception)
        .collect();
    Some(Uplink {
        format: "a log of The Things Stack",
        is_simulated: record["simulated"] == true,
        entry,
        receptions,
    })
}
