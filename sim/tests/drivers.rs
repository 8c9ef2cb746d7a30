//! Each driver and its supervisor against the emulated device, on virtual time.

mod common;

use common::{lora, world};
use tidelab_agent::drivers::{KINDS, Kind};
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

/// A device, and the driver for it.
type Pairing = ((&'static str, &'static str), &'static str);

const OURS: (&str, &str) = ("tidelab", "");
const RNODE: (&str, &str) = ("rnode", "");

/// Each device that sends, with its own driver and with `auto`.
fn pairings() -> impl Iterator<Item = Pairing> {
    let devices = emulators::ALL
        .into_iter()
        .filter(|(driver, ..)| *driver != "lines");
    devices.flat_map(|(driver, model, _)| [((driver, model), driver), ((driver, model), "auto")])
}

struct Desk {
    now: i64,
    radio: Radio,
    /// How long the device is deaf after sending.
    deaf_us: u32,
    bench: Bench,
    supervisors: [Supervisor; 2],
    seen: [Vec<Observation>; 2],
    fates: Vec<Fate>,
    /// What the cable from station 1 does to its bytes.
    cable: fn(&mut Vec<u8>),
}

impl Desk {
    fn new(((device, model), driver): Pairing, world: World, mut radio: Radio) -> Self {
        radio.frequency = if model == "RN2903" {
            Hertz(915e6)
        } else {
            radio.frequency
        };
        let deaf_us = (Kind::named(device).unwrap().flight)(&radio, 40)
            .deaf
            .as_micros() as u32;
        let supervisors = [0, 1].map(|address| {
            let standby = assignment(address, &radio, Mode::Listen(Listen::default()), 0);
            let mut supervisor = Supervisor::new(Kind::named(driver).unwrap(), standby);
            supervisor.opened(AgentTime(0));
            supervisor
        });
        let mut bench = Bench::new(
            World {
                preset: Some(radio),
                ..world
            },
            &[emulators::for_model(device, Some(model)).unwrap(); 2],
            UtcTime(0),
        );
        (0..2).for_each(|station| bench.set_host_baud(station, Kind::named(driver).unwrap().baud));
        let mut desk = Self {
            now: 0,
            radio,
            deaf_us,
            bench,
            supervisors,
            seen: Default::default(),
            fates: Vec::new(),
            cable: |_| {},
        };
        desk.run(if driver == "auto" { 6 } else { 2 });
        desk
    }

    fn ping(&mut self, rounds: u32) {
        let targets = [1].into_iter().collect();
        let asks = Ping {
            targets,
            every_us: 2 * SECOND,
            rounds,
            first_seq: 0,
            size: 40,
            lead_us: SECOND / 5,
            reply_delay_us: 0,
        };
        let replies = Ping {
            reply_delay_us: self.deaf_us,
            ..Ping::default()
        };
        for (address, ping) in [(0, asks), (1, replies)] {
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
                supervisor
                    .take_baud()
                    .into_iter()
                    .for_each(|baud| self.bench.set_host_baud(station, baud));
                let mut bytes = self.bench.take_serial(station);
                if station == 1 {
                    (self.cable)(&mut bytes);
                }
                self.bench
                    .receive(UtcTime(self.now), station, &supervisor.take_bytes());
                bytes
                    .chunks(7)
                    .for_each(|chunk| supervisor.receive(AgentTime(self.now), chunk));
                supervisor.tick(AgentTime(self.now));
                self.seen[station].extend(supervisor.take_observations());
            }
            self.fates.extend(self.bench.take_fates());
        }
    }

    /// The seq, RSSI and SNR of what a station's driver reported.
    fn receptions(&self, station: usize) -> Vec<(u32, Option<f32>, Option<f32>)> {
        let reception = |observation: &Observation| {
            let Body::Event(event) = &observation.body else {
                return None;
            };
            let What::Received(heard) = event.what? else {
                return None;
            };
            Some((
                heard.packet?.seq,
                heard.signal?.rssi_dbm,
                heard.signal?.snr_db,
            ))
        };
        self.seen[station].iter().filter_map(reception).collect()
    }

    /// The same, by the emulator's log.
    fn truth(&self, station: usize) -> Vec<(u32, Option<f32>, Option<f32>)> {
        let ours = self
            .fates
            .iter()
            .filter(|fate| fate.packet.destination as usize == station);
        ours.filter_map(|fate| Some((fate.packet.seq, fate.signal?.rssi_dbm, fate.signal?.snr_db)))
            .collect()
    }

    /// The changes in a station's state, in a word each.
    fn story(&self, station: usize) -> Vec<&str> {
        let words = self.seen[station]
            .iter()
            .filter_map(|observation| match &observation.body {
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
    let config = Config {
        tag: 7,
        address,
        radio: Some(settings::to_link(radio)),
        mode: Some(mode),
        ..Config::default()
    };
    Assignment {
        config,
        since: AgentTime(since),
    }
}

fn near() -> World {
    world(&[0.0, 500.0])
}

#[test]
fn every_signal_arrives_once_and_unchanged() {
    for pairing in pairings() {
        // 867 MHz has a KISS delimiter in it.
        let radio = Radio {
            frequency: Hertz(867e6),
            ..lora(7)
        };
        let mut desk = Desk::new(
            pairing,
            World {
                shadowing: Db(8.0),
                ..world(&[0.0, 4000.0])
            },
            radio,
        );
        desk.ping(60);
        desk.run(122);
        for station in 0..2 {
            assert_eq!(desk.receptions(station), desk.truth(station), "{pairing:?}");
            assert!((25..60).contains(&desk.truth(station).len()), "{pairing:?}");
            assert_eq!(desk.story(station), ["listening"], "{pairing:?}");
        }
        let identity = desk.supervisors[0].condition().identity.clone().unwrap();
        assert_eq!(
            (identity.driver.as_str(), identity.simulated),
            (pairing.0.0, true)
        );
    }
}

#[test]
fn probing_and_listening_transmit_nothing() {
    for pairing in KINDS
        .iter()
        .filter(|kind| kind.baud == 115_200)
        .map(|kind| (RNODE, kind.name))
    {
        let mut desk = Desk::new(pairing, near(), lora(7));
        // Station 1 is told to listen, and station 0 is left on and opened again, as after a crash.
        for station in 0..2 {
            desk.supervisors[station] = Supervisor::new(
                Kind::named("rnode").unwrap(),
                assignment(0, &lora(7), Mode::Listen(Listen::default()), 0),
            );
            desk.supervisors[station].opened(AgentTime(desk.now));
        }
        desk.run(1);
        desk.supervisors[0] = Supervisor::new(
            Kind::named(pairing.1).unwrap(),
            assignment(0, &lora(7), Mode::Listen(Listen::default()), 0),
        );
        desk.supervisors[0].opened(AgentTime(desk.now));
        desk.run(12);
        assert!(desk.supervisors[1].condition().listening.is_some());
        assert!(
            !desk.seen[1]
                .iter()
                .any(|observation| matches!(observation.body, Body::Event(_))),
            "{pairing:?}"
        );
    }
}

#[test]
fn a_setting_that_the_radio_does_not_take_is_a_fault_and_nothing_is_sent() {
    let mut desk = Desk::new(
        (RNODE, "rnode"),
        near(),
        Radio {
            power: Dbm(24.0),
            ..lora(7)
        },
    );
    desk.ping(5);
    desk.run(10);
    assert!(
        desk.fault().contains("power 22 dBm, not 24 dBm"),
        "{}",
        desk.fault()
    );
    assert_eq!(desk.fates, []);
}

#[test]
fn negative_power_never_reaches_an_rnode() {
    let desk = Desk::new(
        (RNODE, "auto"),
        near(),
        Radio {
            power: Dbm(-3.0),
            ..lora(7)
        },
    );
    assert!(desk.fault().contains("from 0 up"), "{}", desk.fault());
}

#[test]
fn the_wrong_driver_is_told_apart_from_a_slow_boot() {
    for pairing in [(RNODE, "tidelab"), (OURS, "rnode")] {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.run(3);
        assert_eq!(desk.story(0), [""; 0]);
        desk.run(3);
        assert!(
            desk.fault().contains("answers; check the cable"),
            "{}",
            desk.fault()
        );
    }
}

#[test]
fn a_reboot_is_recorded_and_the_step_goes_on_without_reusing_a_seq() {
    for pairing in pairings() {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.ping(10);
        desk.run(9);
        desk.bench.power_on(UtcTime(desk.now), 0);
        desk.run(13);
        // Its boot noise may have been a frame.
        let story: Vec<&str> = desk
            .story(0)
            .into_iter()
            .filter(|word| *word != "lost")
            .collect();
        assert!(
            matches!(story[..], ["listening", down, "listening"] if down.contains("rebooted") || down.contains("lost its settings")),
            "{pairing:?}"
        );
        let heard: Vec<u32> = desk.receptions(1).iter().map(|heard| heard.0).collect();
        assert!(
            heard.is_sorted_by(|one, next| one < next) && heard.len() >= 8 && heard.ends_with(&[9]),
            "{pairing:?}"
        );
    }
}

#[test]
fn a_reboot_whose_greeting_is_lost_is_noticed_too() {
    // Old Meshtastic firmware keeps its settings, and holds its packets until it is next asked.
    for pairing in pairings().filter(|((_, model), _)| *model != "2.3") {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.run(2);
        desk.bench.power_on(UtcTime(desk.now), 0);
        desk.bench.tick(UtcTime(desk.now + 20_000));
        desk.bench.take_serial(0);
        desk.run(6);
        assert!(
            matches!(desk.story(0)[..], ["listening", _, "listening"]),
            "{pairing:?}"
        );
    }
}

#[test]
fn a_silent_device_is_down_until_it_answers_again() {
    for pairing in pairings() {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.ping(20);
        desk.bench.power_off(0);
        desk.run(5);
        assert!(
            desk.fault().contains("stopped answering"),
            "{pairing:?}: {}",
            desk.fault()
        );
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
    for (pairing, cable) in [(OURS, "tidelab"), (RNODE, "rnode")]
        .into_iter()
        .zip(cables)
    {
        let mut desk = Desk::new(pairing, near(), lora(7));
        desk.ping(3);
        desk.run(2);
        desk.cable = cable;
        desk.run(2);
        desk.cable = |_| {};
        desk.run(4);
        let truth = desk.truth(1);
        let story = desk.story(1);
        assert_eq!(desk.receptions(1), [truth[0], truth[2]], "{pairing:?}");
        assert_eq!(story, ["listening", "lost"], "{pairing:?}");
    }
}

#[test]
fn a_nodes_times_are_read_on_the_agents_clock() {
    let mut desk = Desk::new((OURS, "tidelab"), near(), lora(7));
    // From this boot on, the node's clock is 30 s behind.
    desk.run(29);
    desk.bench.power_on(UtcTime(desk.now), 1);
    desk.ping(100);
    desk.run(201);
    let received = |observation: &&Observation| matches!(&observation.body, Body::Event(event) if matches!(event.what, Some(What::Received(_))));
    let requests = desk
        .fates
        .iter()
        .filter(|fate| fate.packet.destination == 1 && fate.signal.is_some());
    assert_eq!(requests.clone().count(), 100);
    for (observation, fate) in desk.seen[1].iter().filter(received).zip(requests) {
        let error = observation.at.0.abs_diff(fate.time.0);
        assert!(
            u128::from(error) <= observation.uncertainty.as_micros() && error < 3000,
            "{error} µs"
        );
    }
}

#[test]
fn another_node_on_the_port_is_refused() {
    let mut desk = Desk::new((OURS, "tidelab"), near(), lora(7));
    desk.supervisors.swap(0, 1);
    desk.supervisors
        .iter_mut()
        .for_each(|supervisor| supervisor.opened(AgentTime(desk.now)));
    desk.run(10);
    assert!(
        desk.fault().contains("another device is on this port"),
        "{}",
        desk.fault()
    );
}

#[test]
fn what_a_model_cannot_do_is_refused_once_it_is_known() {
    for (device, radio, reason) in [
        (
            ("rylr", "RYLR998"),
            lora(12),
            "RYLR998 cannot do SF12 at 125 kHz",
        ),
        (
            ("rylr", "RYLR896"),
            Radio {
                power: Dbm(20.0),
                ..lora(7)
            },
            "from 0 to 15",
        ),
        (
            ("rn2483", "RN2483"),
            Radio {
                frequency: Hertz(915e6),
                ..lora(7)
            },
            "not 915 MHz",
        ),
        (
            ("rak3172", "RUI 5"),
            Radio {
                frequency: Hertz(433e6),
                ..lora(7)
            },
            "AT_PARAM_ERROR",
        ),
    ] {
        let desk = Desk::new((device, "auto"), near(), radio);
        assert!(desk.fault().contains(reason), "{}", desk.fault());
    }
}

#[test]
fn a_meshtastic_device_with_other_settings_is_refused_and_keeps_them() {
    let mut desk = Desk::new((("meshtastic", "2.7"), "meshtastic"), near(), lora(9));
    desk.radio = lora(7);
    desk.ping(5);
    desk.run(12);
    assert!(
        desk.fault().contains("holds spreading_factor 9, not 7"),
        "{}",
        desk.fault()
    );
    assert_eq!(desk.fates, []);
}

#[test]
fn a_node_holds_back_what_would_break_its_duty_cycle() {
    let mut desk = Desk::new((("rylr", "RYLR998"), "rylr"), near(), lora(7));
    let asks = Ping {
        targets: [1].into_iter().collect(),
        every_us: SECOND,
        rounds: 20,
        size: 40,
        ..Ping::default()
    };
    let mut limited = assignment(0, &desk.radio, Mode::Ping(asks), desk.now);
    limited.config.hourly_airtime_us = 1_000_000;
    desk.supervisors[0].assign(AgentTime(desk.now), limited);
    desk.run(21);
    let unsent = |seen: &&Observation| matches!(&seen.body, Body::Event(event) if matches!(event.what, Some(What::Unsent(_))));
    // In Base64 and with the module's header, 62 bytes take 121 ms by Semtech's formula.
    assert_eq!(
        (desk.fates.len(), desk.seen[0].iter().filter(unsent).count()),
        (8, 12)
    );
}

#[test]
fn finding_a_radio_puts_nothing_on_air_even_if_it_was_left_on() {
    for pairing in pairings() {
        let mut desk = Desk::new(pairing, near(), lora(7));
        let auto = Kind::named("auto").unwrap();
        let standby = assignment(0, &desk.radio, Mode::Listen(Listen::default()), 0);
        desk.supervisors[0] = Supervisor::new(auto, standby);
        desk.supervisors[0].opened(AgentTime(desk.now));
        desk.run(8);
        assert!(
            desk.supervisors[0].condition().listening.is_some(),
            "{pairing:?}"
        );
        assert_eq!(desk.bench.transmissions(), 0, "{pairing:?}");
        desk.ping(1);
        desk.run(2);
        assert_eq!(desk.bench.transmissions(), 2, "{pairing:?}");
    }
}
