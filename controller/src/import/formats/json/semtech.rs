//! An item of `rxpk`, in the protocol of Semtech's packet forwarder.

use serde_json::Value;

use super::super::lorawan;
use super::fields::{bytes, channel, figure, time};
use super::{Reception, Uplink};
use crate::import::entry::Entry;

pub fn uplink(record: &Value) -> Option<Uplink> {
    record
        .get("datr")
        .filter(|_| record.get("rssi").or(record.get("rsig")).is_some())?;
    let (sender, seq) = lorawan::sender(&bytes(record, &["data"]).unwrap_or_default());
    let entry = Entry {
        ends: [Some(sender), None],
        seq,
        size: figure(record, &["size"]).map(|size| size as u32),
        channel: channel(figure(record, &["freq"]), &record["datr"]),
        ..Entry::default()
    };
    let reception = Reception {
        gateway: None,
        rssi: figure(record, &["rssi", "rsig.0.rssic"]),
        snr: figure(record, &["lsnr", "rsig.0.lsnr"]),
        time: time(record, &["time"]),
        place: None,
        tick: figure(record, &["tmst"]),
        is_corrupt: record["stat"] == -1,
    };
    Some(Uplink {
        format: "a packet forwarder's log",
        is_simulated: false,
        entry,
        receptions: vec![reception],
    })
}
