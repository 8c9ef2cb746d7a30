//! Reading `iw`.

use tidelab_agent::port::iw::{Signals, settings, stations};

const PEER: &str = "02:00:00:00:00:01";

fn dump(inactive: u32, frames: u32) -> String {
    format!(
        "Station {PEER} (on wlan0)\n\tinactive time:\t{inactive} ms\n\trx packets:\t{frames}\n\tsignal:  \t-52 [-54, -57] dBm\n"
    )
}

#[test]
#[ignore = "needs ../shared"]
fn real_station_dumps_are_read() {
    // The last was heard 3 s before, so its reading is stale.
    for (name, signal, frames, fresh) in [
        ("mesh", -37.0, 10_715_485.0, true),
        ("positive-signal", 75.0, 161_734.0, true),
        ("recent", -41.0, 7966.0, false),
    ] {
        let beside = concat!(env!("CARGO_MANIFEST_DIR"), "/../../shared");
        let shared = std::env::var("TIDELAB_SHARED").unwrap_or(beside.into());
        let path = format!("{shared}/data/wifi/iw-station-{name}.txt");
        let dump = std::fs::read_to_string(path).unwrap();
        let [station] = &stations(&dump)[..] else {
            panic!("one station in {name}")
        };
        assert_eq!(
            (station.signal, station.frames),
            (Some(signal), Some(frames))
        );
        assert_eq!(
            Signals::default().take(&dump, PEER),
            fresh.then_some(signal)
        );
    }
}

#[test]
fn a_stale_reading_or_another_stations_is_no_measurement() {
    let mut signals = Signals::default();
    let taken = [dump(4, 10), dump(4, 10), dump(4, 11), dump(9000, 12)]
        .map(|dump| signals.take(&dump, PEER));
    assert_eq!(taken, [Some(-52.0), None, Some(-52.0), None]);
    assert_eq!(signals.take(&dump(4, 13), "02:00:00:00:00:02"), None);
}

#[test]
fn channel_and_power_are_read() {
    let info = "Interface wlan0\n\ttype IBSS\n\tchannel 6 (2437 MHz), width: 20 MHz, center1: 2437 MHz\n\ttxpower 17.00 dBm\n";
    assert_eq!(
        (settings(info), settings("")),
        ((Some(2437.0), Some(17.0)), (None, None))
    );
}
