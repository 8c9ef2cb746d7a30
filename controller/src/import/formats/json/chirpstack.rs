//! ChirpStack's uplink events, of version 3 in either of its JSON forms and of version 4. Version 4
//! leaves zeros out.

use serde_json::Value;

use super::super::lorawan;
use super::fields::{
    bytes, channel, eui, figure, figure_or_zero, get, items, position, text, time,
};
use super::{Reception, Uplink};
use crate::import::entry::Entry;

const DEVICE_NAME: [&str; 3] = [
    "deviceInfo.deviceName",
    "deviceName",
    "device_info.device_name",
];
const DEVICE_EUI: [&str; 3] = ["deviceInfo.devEui", "devEUI", "devEui"];
const FRAME_ADDRESS: [&str; 2] = [
    "phyPayload.macPayload.fhdr.devAddr",
    "phy_payload.payload.fhdr.devaddr",
];
const COUNTER: [&str; 4] = [
    "fCnt",
    "f_cnt",
    "phyPayload.macPayload.fhdr.fCnt",
    "phy_payload.payload.fhdr.f_cnt",
];

pub fn uplink(record: &Value) -> Option<Uplink> {
    let gateways =
        Some(items(get(record, &["rxInfo", "rx_info"]))).filter(|gateways| !gateways.is_empty())?;
    let raw = bytes(record, &["phyPayload", "phy_payload"]);
    let sent = get(record, &["txInfo", "tx_info"]);
    let (address, counter) = raw.as_deref().map(lorawan::sender).unzip();
    // A join has no port, and no counter either.
    let is_data = !get(record, &["fPort", "f_port"]).is_null();
    let own = figure(record, &COUNTER);
    let sender = text(record, &DEVICE_NAME).or(eui(record, &DEVICE_EUI));
    let framed = text(record, &FRAME_ADDRESS);
    let decoded = text(record, &["objectJSON"]).and_then(|text| serde_json::from_str(&text).ok());
    let rate = get(sent, &["modulation.lora", "loRaModulationInfo", "dataRate"]);
    let entry = Entry {
        ends: [sender.or(address).or(framed), None],
        seq: own
            .map(|count| count as i64)
            .or(counter.flatten())
            .or(is_data.then_some(0)),
        size: raw.map(|raw| raw.len() as u32),
        time: time(record, &["time", "publishedAt", "_timestamp", "timestamp"]),
        places: [
            position(decoded.as_ref().unwrap_or(&record["object"])),
            None,
        ],
        channel: channel(figure(sent, &["frequency"]), rate),
        ..Entry::default()
    };
    let reception = |gateway: &Value| Reception {
        gateway: eui(gateway, &["gatewayId", "gatewayID", "gateway_id", "mac"]),
        rssi: figure(gateway, &["rssi"]),
        snr: figure_or_zero(gateway, &["snr", "loRaSNR"])
            .filter(|snr| *snr != 0.0 || entry.channel.spreading_factor.is_some()),
        time: time(gateway, &["time", "gwTime", "nsTime"]),
        place: position(&gateway["location"]),
        tick: None,
        is_corrupt: gateway["crcStatus"] == "BAD_CRC",
    };
    let receptions = gateways.iter().map(reception).collect();
    Some(Uplink {
        format: "a log of ChirpStack",
        is_simulated: false,
        entry,
        receptions,
    })
}
