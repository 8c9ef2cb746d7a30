//! Recordings that are long enough for the short cuts of `compare` and the dashboard, held against
//! the long way.

use std::collections::BTreeSet;
use std::time::Duration;

use tidelab::analysis::forecast::{Forecaster, Memory};
use tidelab::analysis::predict::Predictor;
use tidelab::dashboard::Dashboard;
use tidelab::recording::{Origin, Outcome, Packet, Recording, Setup, Writer};
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::common::{Folder, assert_says, disk, edited, simulate};

/// High antennas, so that the tide sweeps the link through many nulls.
const LINK: &str = "
region = 'none'
site = { tide = 'noaa/9414290' }
radio = { frequency = '2400 MHz', power = '14 dBm', bandwidth = '500 kHz' }
nodes.quay = { position = [37.8063, -122.4659], height = '9 m' }
nodes.buoy = { position = [37.8069, -122.4659], height = '8 m', mount = 'floating' }
steps = [{ mode = 'ping', from = 'quay', every = '1 s', count = 1 }]
";

#[test]
fn forecasts_are_within_their_tolerance_of_the_models() {
    for tide in ["noaa/9414290", "none"] {
        let folder = simulate(&edited(LINK, &[("noaa/9414290", tide)])).0;
        let recording = Recording::open(&folder.path("run")).unwrap();
        let view = recording.view().unwrap();
        let mut last = None;
        let keep = |packet| {
            last = Some(packet);
            Ok(())
        };
        view.packets(None, keep).unwrap();
        let last = last.unwrap();
        let predictor = Predictor::new(&view, None).unwrap();
        let mut forecaster = Forecaster::new(predictor.models());
        let mut memory = Memory::default();
        let mut worst = 0f64;
        let mut lowest = 0f64;
        for count in 0..40_000 {
            // With no tide it drives away.
            let distance = (tide == "none").then_some(Metres(50.0 + count as f64 * 0.031));
            let packet = Packet {
                time: last.time.map(|time| time.offset(count * 900_000)),
                distance,
                ..last
            };
            let forecast = forecaster.of(&predictor, &mut memory, &packet);
            let conditions = predictor.conditions(&packet);
            for (model, power) in predictor.models().into_iter().zip(forecast.powers) {
                let exact = predictor
                    .predict_packet(model, &packet, conditions)
                    .unwrap()
                    .0;
                (worst, lowest) = (worst.max((power.unwrap() - exact).abs()), lowest.min(exact));
            }
        }
        println!("with tide {tide}: within {worst:e} dB, down to {lowest:.0} dBm");
        assert!(
            worst > 0.0 && worst < 1e-4 && lowest < -110.0,
            "{worst} {lowest}"
        );
    }
}

#[test]
fn a_link_that_hops_has_each_channels_own_forecast() {
    let step = "[[steps]]\nmode = 'tsch'\ngateways = ['n0']\nflows = [{ from = 'n1', every = '320 ms' }]\nduration = '1 min'";
    let folder = simulate(&(disk(&[(0.0, 0.0), (100.0, 0.0)]) + step)).0;
    let recording = Recording::open(&folder.path("run")).unwrap();
    let view = recording.view().unwrap();
    let mut memories = <[Memory; 2]>::default();
    let mut powers = BTreeSet::new();
    let predictor = Predictor::new(&view, None).unwrap();
    let mut forecaster = Forecaster::new(vec![predictor.model()]);
    let check = |packet: Packet| {
        let exact = predictor
            .predict_packet(predictor.model(), &packet, predictor.conditions(&packet))
            .unwrap()
            .0;
        assert_eq!(
            forecaster
                .of(&predictor, &mut memories[packet.tx], &packet)
                .powers[0],
            Some(exact)
        );
        powers.insert(exact.to_bits());
        Ok(())
    };
    view.packets(None, check).unwrap();
    assert!(powers.len() > 3, "{powers:?}");
}

/// The first link has every other packet, and loses each seventh. There are so many links that
/// marks run short.
fn crowded(count: i64) -> (Folder, impl Fn(i64) -> UtcTime) {
    let folder = Folder::new();
    let time = |place: i64| UtcTime(1_750_000_000_000_000 + place / 3 * 1_000_000);
    let packet = |place: i64| {
        let other = place as usize / 2;
        let ends = if place % 2 == 0 {
            (0, 1)
        } else {
            (1 + other % 36, 37 + other / 36 % 36)
        };
        let outcome = if place % 7 == 0 {
            Outcome::Lost
        } else {
            Outcome::Received
        };
        Packet {
            time: Some(time(place)),
            seq: Some(place),
            ..Packet::logged(ends, outcome)
        }
    };
    let setup = Setup::logs(
        1,
        "crowd",
        None,
        &[],
        (0..73).map(|node| format!("n{node}")).collect(),
    );
    let mut writer = Writer::create(&folder.path("crowd"), &setup, Origin::Import, None).unwrap();
    writer
        .import(&Vec::from_iter((0..count).map(packet)), &[], true)
        .unwrap();
    rusqlite::Connection::open(folder.path("crowd"))
        .unwrap()
        .execute("INSERT INTO counted VALUES (0, 1)", [])
        .unwrap();
    (folder, time)
}

#[test]
fn a_seek_shows_the_counts_up_to_that_moment() {
    let (folder, time) = crowded(120_000);
    let mut dashboard = Dashboard::open(&folder.path("crowd"), None).unwrap();
    for last in [
        119_999, 2, 60_002, 60_005, 5186, 101_000, 5183, 31_106, 119_996,
    ] {
        dashboard.seek(time(last));
        let sent = || (0..=last).step_by(2);
        let counts = format!(
            " {}/{}",
            sent().filter(|place| place % 7 > 0).count(),
            sent().count()
        );
        assert_says(&dashboard.frame(160, 48).join("\n"), &[&counts]);
    }
}

#[test]
fn a_recording_that_is_read_bit_by_bit_says_so_and_ends_on_the_same_frame() {
    let (folder, time) = crowded(400_000);
    let [mut whole, mut gradual] = [Dashboard::open, Dashboard::open_at_once]
        .map(|open| open(&folder.path("crowd"), None).unwrap());
    // Each seek reads a little more. A fast machine may have had it all at once.
    for _ in 0..3 {
        [&mut whole, &mut gradual]
            .into_iter()
            .for_each(|dashboard| dashboard.seek(time(390_000)));
        let frame = gradual.frame(160, 48);
        assert!(
            frame[0].contains("READING") != (frame == whole.frame(160, 48)),
            "{}",
            frame.join("\n")
        );
    }
    gradual.advance(Duration::ZERO).unwrap();
    assert_eq!(gradual.frame(160, 48), whole.frame(160, 48));
}
