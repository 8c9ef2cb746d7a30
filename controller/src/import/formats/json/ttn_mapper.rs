//! TTN Mapper's uplinks with a list of gateways, and those of The Things Network v2, after which
//! they are shaped.

use serde_json::Value;

use super::fields::{channel, figure, get, items, position, text, time};
use super::{Reception, Uplink};
use crate::import::entry::{Entry, place};

pub fn uplink(record: &Value) -> Option<Uplink> {
    let (about, format) = record
        .get("metadata")
        .map_or((record, "a log of TTN Mapper"), |about| {
            (about, "a log of The Things Network v2")
        });
    let sender = text(record, &["dev_id"])?;
    let gateways = about.get("gateways")?;
    let own = |value| place(figure(value, &["latitude"]), figure(value, &["longitude"]));
    let entry = Entry {
        ends: [Some(sender), None],
        seq: figure(record, &["counter"]).map(|count| count as i64),
        time: time(about, &["time"]),
        places: [
            own(record)
                .or(position(&record["payload_fields"]))
                .or(own(about)),
            None,
        ],
        channel: channel(
            figure(about, &["frequency"]),
            about.get("data_rate").unwrap_or(about),
        ),
        ..Entry::default()
    };
    let reception = |gateway: &Value| Reception {
        gateway: text(gateway, &["gtw_id", "gtw_eui"]),
        rssi: figure(gateway, &["rssi"]),
        snr: figure(gateway, &["snr"]),
        time: time(gateway, &["time"]),
        place: position(gateway),
        tick: get(gateway, &["timestamp"]).as_f64(),
        is_corrupt: false,
    };
    Some(Uplink {
        format,
        is_simulated: false,
        receptions: items(gateways).iter().map(reception).collect(),
        entry,
    })
}
