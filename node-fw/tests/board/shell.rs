//! The main loop, against hosts that are slow, absent or gone.

use proptest::collection::vec;
use proptest::prelude::*;
use tidelab_models::time::NodeTime;
use tidelab_node::board::{RadioEvent, RadioFailed, Shell};
use tidelab_node::frame::Frame;
use tidelab_proto::framing::{Deframer, frame};
use tidelab_proto::link::{
    Config, HostBody, HostMessage, Ieee802154, Mode, Modulation, NodeBody, NodeMessage, Packet,
    PacketKind, Ping, Poll, Radio, ResetCause, Signal, Status, Superframe, What,
};

use crate::fakes::{AREA, Fake, Flash};

const TAG: u16 = 7;
const MS: i64 = 1000;

/// Node 1, which asks node 0 every 10 ms, `rounds` times.
fn config(rounds: u32) -> Config {
    let ping = Ping {
        targets: [0].into(),
        every_us: 10 * MS,
        rounds,
        size: 24,
        lead_us: 10 * MS,
        ..Ping::default()
    };
    let radio = Radio {
        frequency_hz: 2_405_000_000,
        power_dbm: 0.0,
        modulation: Some(Modulation::Ieee802154(Ieee802154 {})),
    };
    Config {
        tag: TAG.into(),
        address: 1,
        radio: Some(radio),
        mode: Some(Mode::Ping(ping)),
        ..Config::default()
    }
}

struct Bench {
    shell: Shell<Fake>,
    deframer: Deframer,
    wakings: usize,
}

impl Bench {
    fn boot(flash: &Flash) -> Self {
        let mut shell = Shell::new(Fake {
            room: usize::MAX,
            ..Fake::default()
        });
        shell.start(flash.clone(), AREA);
        Self {
            shell,
            deframer: Deframer::default(),
            wakings: 0,
        }
    }

    fn with(config: Config) -> Self {
        let mut bench = Self::boot(&Flash::filled_with(0xFF));
        bench.ask(HostBody::Configure(config));
        bench.said();
        bench
    }

    fn fake(&mut self) -> &mut Fake {
        self.shell.hardware()
    }

    fn ask(&mut self, body: HostBody) {
        self.fake().from_host.extend(frame(&HostMessage {
            request: 9,
            body: Some(body),
        }));
        self.shell.work().unwrap();
    }

    /// Sleeps from deadline to deadline. A frame is out at once.
    fn run_for(&mut self, micros: i64) {
        let end = self.fake().now + micros;
        while self.fake().now < end {
            let (before, deadline) = (self.fake().transmitted.len(), self.shell.work().unwrap());
            self.wakings += 1;
            let fake = self.fake();
            match fake.transmitted.len() > before {
                true => fake.radio.push(RadioEvent::Sent(NodeTime(fake.now), true)),
                false => fake.now = deadline.0.min(end).max(fake.now),
            }
        }
    }

    fn hear(&mut self, at: i64, kind: PacketKind, seq: u32) {
        let packet = Packet {
            kind,
            source: 0,
            destination: 1,
            seq,
            size: 24,
        };
        let bytes = Frame {
            packet,
            echo: Signal::default(),
        }
        .emit(TAG);
        self.fake().radio.push(RadioEvent::Received(
            NodeTime(at),
            bytes,
            Signal {
                rssi_dbm: Some(-80.0),
                snr_db: None,
            },
        ));
    }

    fn said(&mut self) -> Vec<NodeBody> {
        let bytes = std::mem::take(&mut self.fake().to_host);
        bytes
            .into_iter()
            .filter_map(|byte| self.deframer.push::<NodeMessage>(byte)?.unwrap().body)
            .collect()
    }

    /// All that it has to say, and then its status.
    fn catch_up(&mut self) -> (Vec<NodeBody>, Status) {
        self.fake().room = usize::MAX;
        self.ask(HostBody::Poll(Poll {}));
        let mut said = self.said();
        let Some(NodeBody::Status(status)) = said.pop() else {
            panic!("no status after {said:?}")
        };
        (said, status)
    }

    /// The time and the packet of each transmission.
    fn on_air(&mut self) -> Vec<(i64, Packet)> {
        self.fake()
            .transmitted
            .iter()
            .map(|(at, bytes)| (*at, Frame::parse(bytes, TAG).unwrap().packet))
            .collect()
    }
}

#[test]
fn a_host_that_reads_nothing_delays_no_frame_and_is_told_what_it_missed() {
    let mut bench = Bench::with(config(500));
    bench.fake().room = 10;
    bench.run_for(6000 * MS);
    let times: Vec<i64> = bench.on_air().into_iter().map(|(at, _)| at).collect();
    assert_eq!(
        times,
        (1..=500).map(|round| round * 10 * MS).collect::<Vec<_>>()
    );
    let (events, status) = bench.catch_up();
    assert!(status.dropped_events > 400);
    assert_eq!(
        (
            status.next_event,
            events.len() as u32 + status.dropped_events
        ),
        (500, 500)
    );
}

#[test]
fn a_deadline_waits_for_one_message_of_a_backlog_at_most() {
    let mut bench = Bench::with(config(1));
    bench.fake().room = 0;
    for seq in 0..30 {
        bench.hear(0, PacketKind::Reply, seq);
        bench.shell.work().unwrap();
    }
    (bench.fake().room, bench.fake().write_us) = (usize::MAX, 3 * MS);
    bench.shell.work().unwrap();
    assert_eq!(bench.on_air()[0].0, 12 * MS);
    assert!(bench.fake().now > 90 * MS);
}

#[test]
fn an_event_has_the_time_of_its_interrupt_and_a_damaged_frame_gets_no_reply() {
    let mut bench = Bench::with(config(0));
    bench.fake().now = 500 * MS;
    bench.fake().radio.push(RadioEvent::Damaged(NodeTime(123)));
    bench.hear(456, PacketKind::Reply, 5);
    let (said, _) = bench.catch_up();
    let [NodeBody::Event(bad), NodeBody::Event(good)] = &said[..] else {
        panic!("{said:?}")
    };
    assert!(matches!(
        (&bad.what, &good.what),
        (Some(What::Corrupt(_)), Some(What::Received(_)))
    ));
    assert_eq!(
        (bad.time_us, good.time_us, bench.on_air().len()),
        (123, 456, 0)
    );
}

#[test]
fn frames_that_the_interrupt_had_no_room_for_leave_a_hole() {
    let mut bench = Bench::with(config(0));
    (0..20).for_each(|seq| bench.hear(0, PacketKind::Reply, seq));
    let (events, status) = bench.catch_up();
    assert!(events.len() < 20);
    assert_eq!(
        (status.dropped_events, status.next_event),
        (1, events.len() as u32 + 1)
    );
}

#[test]
fn an_idle_node_wakes_only_to_feed_its_watchdog() {
    let mut bench = Bench::with(config(0));
    bench.run_for(60_000 * MS);
    assert_eq!(bench.wakings, 60);
    assert_eq!(
        bench.fake().fed,
        (0..60).map(|second| second * 1000 * MS).collect::<Vec<_>>()
    );
}

#[test]
fn after_a_brown_out_it_replies_again_and_waits_for_the_time_before_it_asks() {
    let flash = Flash::filled_with(0);
    Bench::boot(&flash).ask(HostBody::Configure(config(100)));
    let mut bench = Bench::boot(&flash);
    bench.run_for(500 * MS);
    bench.hear(500 * MS, PacketKind::Request, 42);
    bench.run_for(500 * MS);
    let [(_, reply)] = bench.on_air()[..] else {
        panic!("{:?}", bench.on_air())
    };
    assert_eq!((reply.kind, reply.seq), (PacketKind::Reply, 42));

    let (said, status) = bench.catch_up();
    let NodeBody::Hello(hello) = &said[0] else {
        panic!("{said:?}")
    };
    assert_eq!(
        (hello.resumed, hello.reset_cause, hello.firmware.as_str()),
        (true, ResetCause::BrownOut, "1.2.3")
    );
    // This is how an agent that missed the hello learns of the reset.
    assert_eq!((status.configured, status.battery_mv), (false, Some(3900)));

    bench.ask(HostBody::Configure(Config::default()));
    assert_eq!(Bench::boot(&flash).fake().tunings, []);
}

#[test]
fn steps_on_one_channel_touch_neither_the_radio_nor_the_flash() {
    let flash = Flash::filled_with(0xFF);
    let mut bench = Bench::boot(&flash);
    (1..50).for_each(|rounds| {
        bench.ask(HostBody::Configure(Config {
            elapsed_us: rounds.into(),
            ..config(rounds)
        }))
    });
    assert_eq!(
        (bench.fake().tunings.len(), flash.0.borrow().writes),
        (1, 1)
    );
}

#[test]
fn erasing_with_the_radio_on_comes_late_and_counts_as_a_gap() {
    let flash = Flash::filled_with(0xFF);
    let mut bench = Bench::boot(&flash);
    for address in 0..100 {
        bench.ask(HostBody::Configure(Config {
            address,
            ..config(0)
        }));
        let erasures = flash.0.borrow().erasures;
        assert_eq!(bench.catch_up().1.dropped_events as usize, erasures);
        assert!(erasures == 0 || address > 40);
    }
    assert!(flash.0.borrow().erasures > 0);
}

#[test]
fn a_radio_that_stopped_listening_is_never_vouched_for() {
    let mut bench = Bench::with(config(0));
    bench.fake().deaf = true;
    bench.fake().from_host.extend(frame(&HostMessage {
        request: 9,
        body: Some(HostBody::Poll(Poll {})),
    }));
    assert_eq!(bench.shell.work(), Err(RadioFailed));
    assert_eq!(bench.said(), []);
}

#[test]
fn a_frame_that_never_ends_is_reported_unsent_and_the_next_goes_out() {
    let mut bench = Bench::with(config(1000));
    for now in [10 * MS, 1020 * MS] {
        bench.fake().now = now;
        bench.shell.work().unwrap();
    }
    let what = |body| {
        if let NodeBody::Event(event) = body {
            event.what
        } else {
            None
        }
    };
    let events: Vec<What> = bench.said().into_iter().filter_map(what).collect();
    let [What::Sent(first), What::Unsent(failed), What::Sent(next)] = events[..] else {
        panic!("{events:?}")
    };
    assert_eq!((first.seq, failed.seq, next.seq), (0, 0, 101));
}

proptest! {
    /// The agent takes a count that goes back for a reboot.
    #[test]
    fn events_and_statuses_stay_in_order_however_the_host_reads(turns in vec((0..200usize, 0..400i64, any::<bool>()), 1..40)) {
        let mut bench = Bench::with(config(10_000));
        for (room, millis, polls) in turns {
            bench.fake().room = room;
            bench.run_for(millis * MS + 1);
            if polls && bench.fake().now % (10 * MS) != 0 {
                bench.ask(HostBody::Poll(Poll {}));
            }
        }
        bench.fake().room = usize::MAX;
        bench.run_for(1);
        let (mut next, mut missing) = (0, 0);
        let (said, last) = bench.catch_up();
        for body in said.into_iter().chain([NodeBody::Status(last)]) {
            let (number, takes_it) = match body {
                NodeBody::Event(event) => (event.number, 1),
                NodeBody::Status(status) => (status.next_event, 0),
                other => panic!("{other:?}"),
            };
            prop_assert!(number >= next);
            (missing, next) = (missing + number - next, number + takes_it);
        }
        prop_assert_eq!(missing, last.dropped_events);
    }
}

#[test]
fn in_a_superframe_the_radio_is_off_between_beacons_and_waits_for_a_clear_channel() {
    let star = |address| {
        let star = Superframe {
            beacon_order: 6,
            levels: 2,
            rounds: 9,
            size: 20,
            ..Superframe::default()
        };
        Bench::with(Config {
            address,
            mode: Some(Mode::Superframe(star)),
            ..config(0)
        })
    };
    let mut coordinator = star(0);
    coordinator
        .fake()
        .radio
        .push(RadioEvent::Sent(NodeTime(0), true));
    coordinator.run_for(500 * MS);
    // A radio that is off on purpose has not failed.
    coordinator.fake().deaf = true;
    coordinator.catch_up();
    coordinator.fake().deaf = false;
    coordinator.run_for(1500 * MS);
    assert!(
        coordinator
            .fake()
            .tunings
            .iter()
            .map(Option::is_some)
            .eq([true, false].repeat(3))
    );

    for (jammed, sent) in [(false, 1), (true, 0)] {
        let (mut child, beacon) = (
            star(1),
            coordinator.fake().transmitted[0]
                .1
                .iter()
                .copied()
                .collect(),
        );
        (child.fake().jammed, child.fake().now) = (jammed, MS);
        child.fake().radio.push(RadioEvent::Received(
            NodeTime(MS),
            beacon,
            Signal::default(),
        ));
        child.run_for(500 * MS);
        assert_eq!(
            (child.on_air().len(), child.fake().tunings.last()),
            (sent, Some(&None))
        );
    }
}
