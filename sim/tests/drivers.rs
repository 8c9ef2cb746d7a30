//! Each driver and its supervisor against the emulated device, on virtual time.

mod common;

use common::{lora, world};
use tidelab_agent::drivers::Kind;
use tidelab_agent::executor::Assignment;
use tidelab_agent::supervisor::{Observation, Supervisor};
use tidelab_models::radio::Radio;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_models::units::{Db, Dbm, Hertz};
use tidelab_node::settings;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::link::event::What;
use tidelab_proto::link::{Config, Listen, Mode, Ping};
use tidelab_sim::air::World;
use tidelab_sim::bench::{Bench, Fate};
use tidelab_sim::emulators;

const SECOND: i64 = 1_000_000;
/// Each device with its own driver, and with `auto`.
const PAIRINGS: [(&str, &str); 4] =
    [("tidelab", "tidelab"), ("rnode", "rnode"), ("tidelab", "auto"), ("rnode", "auto")];

struct Desk {
    now: i64,
    radio: Radio,
    bench: Bench,
    supervisors: [Supervisor; 2],
    seen: [Vec<Observation>; 2],
    fates: Vec<Fate>,
    /// What the cable from station 1 does to its bytes.
    cable: fn(&mut Vec<u8>),
}

impl Desk {
    fn new((device, driver): (&str, &str), world: World, radio: Radio) -> Self {
        let supervisors = [0, 1].map(|address| {
            let standby = assignment(address, &radio, Mode::Listen(Listen {}), 0);
            let mut supervisor = Supervisor::new(Kind::named(driver).unwrap(), standby);
            supervisor.opened(AgentTime(0));
            supervisor
        });
        let bench = Bench::new(world, &[emulators::for_driver(device).unwrap(); 2], UtcTime(0));
        let mut desk =
            Self { now: 0, radio, bench, supervisors, seen: Default::default(), fates: Vec::new(), cable: |_| {} };
        desk.run(1);
        desk
    }

    fn ping(&mut self, rounds: u32) {
        let targets = [1].into_iter().collect();
        let asks = Ping { targets, every_us: 2 * SECOND, rounds, first_seq: 0, size: 40, lead_us: SECOND / 5 };
        for (address, ping) in [(0, asks), (1, Ping::default())] {
            let assignment = assignment(address, &self.radio, Mode::Ping(ping), self.now);
            self.supervisors[address as usize].assign(AgentTime(self.now), assignment);
        }
    }

    /// In steps of 2 ms, which is then the serial line's delay.
    fn run(&mut self, seconds: i64) {
        for _ in 0..seconds * 500 {
            self.now += 2000;
            self.bench.tick(UtcTime(self.now));
            for (station, supervisor) in self.supervisors.iter_mut().enumerate() {
                let mut bytes = self.bench.take_serial(station);
                if station == 1 {
                    (self.cable)(&mut bytes);
                }
                self.bench.receive(UtcTime(self.now), station, &supervisor.take_bytes());
                bytes.chunks(7).for_each(|chunk| supervisor.receive(AgentTime(self.now), chunk));
                supervisor.tick(AgentTime(self.now));
                self.seen[station].extend(supervisor.take_observations());
            }
            self.fates.extend(self.bench.take_fates());
        }
    }

    /// The seq, RSSI and SNR of what a station's driver reported.
    fn receptions(&self, station: usize) -> Vec<(u32, Option<f32>, Option<f32>)> {
        let reception = |observation: &Observation| {
            let Body::Event(event) = &observation.body else { return None };
            let What::Received(heard) = event.what? else { return None };
            Some((heard.packet?.seq, heard.signal?.rssi_dbm, heard.signal?.snr_db))
        };
        self.seen[station].iter().filter_map(reception).collect()
    }

    /// The same, by the emulator's log.
    fn truth(&self, station: usize) -> Vec<(u32, Option<f32>, Option<f32>)> {
        let ours = self.fates.iter().filter(|fate| fate.packet.destination as usize == station);
        ours.filter_map(|fate| Some((fate.packet.seq, fate.signal?.rssi_dbm, fate.signal?.snr_db))).collect()
    }

    /// The changes in a station's state, in a word each.
    fn story(&self, station: usize) -> Vec<&str> {
        let words = self.seen[station].iter().filter_map(|observation| match &observation.body {
            Body::Listening(_) => Some("listening"),
            Body::Down(reason) => Some(reason.as_str()),
            Body::EventsLost(_) => Some("lost"),
            _ => None,
        });
        words.collect()
    }

    fn fault(&self) -> String {
        self.supervisors[0].condition().fault.clone().unwrap()
    }
}

fn assignment(address: u32, radio: &Radio, mode: Mode, since: i64) -> Assignment {
    let config =
        Config { tag: 7, address, radio: Some(settings::to_link(radio)), mode: Some(mode), ..Config::default() };
    Assignment { config, since: AgentTime(since) }
}

fn near() -> World {
    world(&[0.0, 500.0])
}

#[test]
fn every_signal_arrives_once_and_unchanged() {
    for pairing in PAIRINGS {
        // 867 MHz has a KISS delimiter in it.
        let radio = Radio { frequency: Hertz(867e6), ..lora(7) };
        let mut desk = Desk::new(pairing, World { shadowing: Db(8.0), ..world(&[0.0, 4000.0]) }, radio);
        desk.ping(60);
        desk.run(122);
        for station in 0..2 {
            assert_eq!(desk.receptions(station), desk.truth(station), "{pairing:?}");
            assert!((25..60).contains(&desk.truth(station).len()), "{pairing:?}");
            assert_eq!(desk.story(station), ["listening"], "{pairing:?}");
        }
        let identity = desk.supervisors[0].condition().identity.clone().unwrap();
        assert_eq!((identity.driver.as_str(), identity.simulated), (pairing.0, true));
    }
}

#[test]
fn probing_and_listening_transmit_nothing() {
    for pairing in [("rnode", "auto"), ("rnode", "tidelab"), ("rnode", "rnode")] {
        let mut desk = Desk::new(pairing, near(), lora(7));
        // Station 1 is told to listen, and station 0 is left on and opened again, as after a crash.
        for station in 0..2 {
            desk.supervisors[station] =
                Supervisor::new(Kind::named("rnode").unwrap(), assignment(0, &lora(7), Mode::Listen(Listen {}), 0));
            desk.supervisors[station].opened(AgentTime(desk.now));
        }
        desk.run(1);
        desk.supervisors[0] =
            Supervisor::new(Kind::named(pairing.1).unwrap(), assignment(0, &lora(7), Mode::Listen(Listen {}), 0));
        desk.supervisors[0].opened(AgentTime(desk.now));
        desk.run(5);
        assert!(desk.supervisors[1].condition().listening.is_some());
        assert!(!desk.seen[1].iter().any(|observation| matches!(observation.body, Body::Event(_))), "{pairing:?}");
    }
}

#[test]
fn a_setting_that_the_radio_does_not_take_is_a_fault_and_nothing_is_sent() {
    let mut desk = Desk::new(("rnode", "rnode"), near(), Radio { power: Dbm(20.0), ..lora(7) });
    desk.ping(5);
    desk.run(10);
    assert!(desk.fault().contains("power 17 dBm, not 20 dBm"), "{}", desk.fault());
    assert_eq!(desk.fates, []);
}

#[test]
fn negative_power_never_reaches_an_rnode() {
    let desk = Desk::new(("rnode", "auto"), near(), Radio { power: Dbm(-3.0), ..lora(7) });
    assert!(desk.fault().contains("from 0 up"), "{}", desk.fault());
}

#[test]
fn the_wrong_driver_is_told_apart_from_a_slow_boot() {
    for pairing in [("rnode", "tidelab"), ("tidelab", "rnode")] {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.run(4);
        assert_eq!(desk.story(0), [""; 0]);
        desk.run(3);
        assert!(desk.fault().contains("answers; check the cable"), "{}", desk.fault());
    }
}

#[test]
fn a_reboot_is_recorded_and_the_step_goes_on_without_reusing_a_seq() {
    for pairing in PAIRINGS {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.ping(10);
        desk.run(9);
        desk.bench.power_on(UtcTime(desk.now), 0);
        desk.run(13);
        assert!(
            matches!(desk.story(0)[..], ["listening", down, "listening"] if down.contains("rebooted")),
            "{pairing:?}"
        );
        assert_eq!(desk.receptions(1).iter().map(|heard| heard.0).collect::<Vec<_>>(), Vec::from_iter(0..10));
    }
}

#[test]
fn a_reboot_whose_greeting_is_lost_is_noticed_too() {
    for pairing in PAIRINGS {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.bench.power_on(UtcTime(desk.now), 0);
        desk.bench.take_serial(0);
        desk.run(3);
        assert!(matches!(desk.story(0)[..], ["listening", _, "listening"]), "{pairing:?}");
    }
}

#[test]
fn a_silent_device_is_down_until_it_answers_again() {
    for pairing in PAIRINGS {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.ping(20);
        desk.bench.power_off(0);
        desk.run(5);
        assert!(desk.fault().contains("stopped answering"), "{pairing:?}");
        desk.bench.power_on(UtcTime(desk.now), 0);
        desk.run(6);
        assert_eq!(desk.story(0).last(), Some(&"listening"));
        assert!(!desk.receptions(0).is_empty(), "{pairing:?}");
    }
}

#[test]
fn an_event_that_serial_noise_destroys_is_reported_lost() {
    // Only a reception is this long. The noise takes its last bytes.
    let cables: [fn(&mut Vec<u8>); 2] = [
        |bytes| bytes.truncate(if bytes.len() > 40 { 20 } else { 40 }),
        |bytes| bytes.truncate(if bytes.len() > 40 { 8 } else { 40 }),
    ];
    for (pairing, cable) in PAIRINGS.into_iter().zip(cables) {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.ping(3);
        desk.run(2);
        desk.cable = cable;
        desk.run(2);
        desk.cable = |_| {};
        desk.run(4);
        let (truth, story) = (desk.truth(1), desk.story(1));
        assert_eq!(desk.receptions(1), [truth[0], truth[2]], "{pairing:?}");
        assert_eq!(story, ["listening", "lost"], "{pairing:?}");
    }
}

#[test]
fn a_nodes_times_are_read_on_the_agents_clock() {
    let mut desk = Desk::new(("tidelab", "tidelab"), near(), lora(7));
    // From this boot on, the node's clock is 30 s behind.
    desk.run(29);
    desk.bench.power_on(UtcTime(desk.now), 1);
    desk.ping(100);
    desk.run(201);
    let received = |observation: &&Observation| matches!(&observation.body, Body::Event(event) if matches!(event.what, Some(What::Received(_))));
    let requests = desk.fates.iter().filter(|fate| fate.packet.destination == 1 && fate.signal.is_some());
    assert_eq!(requests.clone().count(), 100);
    for (observation, fate) in desk.seen[1].iter().filter(received).zip(requests) {
        let error = observation.at.0.abs_diff(fate.time.0);
        assert!(u128::from(error) <= observation.uncertainty.as_micros() && error < 3000, "{error} µs");
    }
}

#[test]
fn another_node_on_the_port_is_refused() {
    let mut desk = Desk::new(("tidelab", "tidelab"), near(), lora(7));
    desk.supervisors.swap(0, 1);
    desk.supervisors.iter_mut().for_each(|supervisor| supervisor.opened(AgentTime(desk.now)));
    desk.run(10);
    assert!(desk.fault().contains("another device is on this port"), "{}", desk.fault());
}
