//! Reads what `iw` prints of a WiFi interface and its peers.

use std::collections::HashMap;

/// An older signal is not used. `iw` gives that of the peer's last frame, however long ago it was.
const FRESH_MS: f64 = 500.0;

/// One peer of a WiFi interface.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Station {
    /// The hardware address, in lower case.
    pub address: String,
    /// The signal in dBm, as the card's driver reports it.
    pub signal: Option<f64>,
    pub inactive_ms: Option<f64>,
    pub frames: Option<f64>,
}

fn first_number(text: &str) -> Option<f64> {
    text.split_whitespace().next()?.parse().ok()
}

/// Reads the output of `iw dev X station dump`, in which every line is optional.
pub fn stations(dump: &str) -> Vec<Station> {
    let mut stations: Vec<Station> = Vec::new();
    for line in dump.lines() {
        if let Some(address) = line
            .strip_prefix("Station ")
            .and_then(|rest| rest.split_whitespace().next())
        {
            stations.push(Station {
                address: address.to_lowercase(),
                ..Station::default()
            });
        } else if let Some(((name, value), station)) = line.split_once(':').zip(stations.last_mut())
        {
            match name.trim() {
                // Drivers say 0 when they have no reading.
                "signal" => station.signal = first_number(value).filter(|signal| *signal != 0.0),
                "inactive time" => station.inactive_ms = first_number(value),
                "rx packets" => station.frames = first_number(value),
                _ => {}
            }
        }
    }
    stations
}

/// The channel in megahertz and the power in dBm, from `iw dev X info`.
pub fn settings(info: &str) -> (Option<f64>, Option<f64>) {
    let line = |name: &str| info.lines().find_map(|line| line.trim().strip_prefix(name));
    (
        line("channel ").and_then(|line| first_number(line.split_once('(')?.1)),
        line("txpower ").and_then(first_number),
    )
}

/// Hands out each reading of a peer's signal once at most.
#[derive(Debug, Default)]
pub struct Signals(HashMap<String, f64>);

impl Signals {
    /// `None` if the reading is stale, or the peer was not heard directly: through an access
    /// point, the signal would be the access point's.
    pub fn take(&mut self, dump: &str, address: &str) -> Option<f64> {
        let station = stations(dump)
            .into_iter()
            .find(|station| station.address == address)?;
        let is_new = station
            .frames
            .map(|frames| self.0.insert(station.address, frames) != Some(frames));
        let signs = [
            is_new,
            station.inactive_ms.map(|inactive| inactive <= FRESH_MS),
        ];
        station
            .signal
            .filter(|_| signs.contains(&Some(true)) && !signs.contains(&Some(false)))
    }
}
