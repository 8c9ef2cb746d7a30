//! `tsch`, against the standard's default timeslot and Wireshark's reading of its frames.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::{Command, Stdio};

use tidelab_models::time::NodeTime;
use tidelab_node::tsch::frame::{Content, Frame};
use tidelab_node::tsch::schedule::{self, Cell, Flow};
use tidelab_proto::link::{
    Config, Delivery, Ieee802154, Mode, Modulation, Ping, Radio, Tree, Tsch, What,
};

use crate::SECOND;
use crate::air::{Air, Flight};

const SLOT: i64 = 10_000;
/// Of the first schedule.
const START: u32 = 1024;
const LINE: [[usize; 2]; 4] = [[0, 1], [1, 2], [2, 3], [3, 4]];

/// Node 0 is the root.
pub fn config(address: u32, change: impl Fn(&mut Tsch)) -> Config {
    let mut tsch = Tsch {
        nodes: 5,
        first_seq: 500,
        rounds: 10_000_000,
        formed: START,
        size: 16,
        sleeps: true,
        ..Tsch::default()
    };
    (
        tsch.slot_us,
        tsch.tx_offset_us,
        tsch.guard_us,
        tsch.ack_delay_us,
    ) = (SLOT as u32, 2120, 1100, 1000);
    (
        tsch.lowest_khz,
        tsch.spacing_khz,
        tsch.channels,
        tsch.forming_spacing,
        tsch.spacing,
    ) = (2_405_000, 5000, 0xFFFF, 4, 16);
    change(&mut tsch);
    let radio = Radio {
        frequency_hz: 2_405_000_000,
        power_dbm: 0.0,
        modulation: Some(Modulation::Ieee802154(Ieee802154 {})),
    };
    Config {
        tag: 7,
        address,
        radio: Some(radio),
        mode: Some(Mode::Tsch(tsch)),
        ..Config::default()
    }
}

/// One flow, with so many cells for each hop, from slot 1 on.
pub fn one_flow(start: u32, period: u32, route: &[u8], tries: usize) -> Vec<u8> {
    let hops = route.windows(2).flat_map(|hop| vec![hop; tries]).zip(1..);
    let cells = Vec::from_iter(hops.map(|(hop, slot)| Cell {
        slot,
        channel_offset: 3,
        tx: hop[0],
        rx: hop[1],
        flow: 0,
    }));
    schedule::emit(start, period, &[Flow { period, route }], &cells)
        .unwrap()
        .to_vec()
}

fn load(air: &mut Air, nodes: impl IntoIterator<Item = usize>, version: u32, bytes: &[u8]) {
    for place in nodes {
        let (now, node) = (
            air.stations[place].clock(air.now),
            &mut air.stations[place].node,
        );
        assert_eq!(
            schedule::loads(version, bytes)
                .map(|load| node.handle_load(now, &load))
                .last(),
            Some(true)
        );
    }
}

fn line(period: u32, tries: usize, change: impl Fn(&mut Tsch)) -> Air {
    let mut air = Air::new(&LINE, (0..5).map(|address| config(address, &change)));
    load(
        &mut air,
        0..5,
        1,
        &one_flow(START, period, &[4, 3, 2, 1, 0], tries),
    );
    air
}

fn deliveries(air: &Air) -> Vec<Delivery> {
    air.events
        .iter()
        .filter_map(|event| {
            if let What::Delivery(it) = event.2 {
                Some(it)
            } else {
                None
            }
        })
        .collect()
}

fn reports(air: &Air, node: usize) -> impl Iterator<Item = Tree> {
    air.events
        .iter()
        .filter(move |it| it.1 == node)
        .filter_map(|it| {
            if let What::Tree(it) = it.2 {
                Some(it)
            } else {
                None
            }
        })
}

fn frame(flight: &Flight) -> Frame<'_> {
    Frame::parse(&flight.bytes).unwrap().1
}

fn is_data(flight: &Flight) -> bool {
    matches!(frame(flight).content, Content::Data { .. })
}

#[test]
fn frames_keep_the_default_timeslot_and_a_cell_hops_over_all_but_the_blacklist() {
    let mut air = line(32, 1, |tsch| tsch.channels = !0b0110_0000);
    air.run_to(i64::from(START + 32 * 30) * SLOT);
    for pair in air.flights.windows(2) {
        match frame(&pair[1]).content {
            Content::Ack(_) => assert_eq!(
                pair[1].start - pair[0].start,
                32 * (8 + pair[0].bytes.len() as i64) + 1000
            ),
            _ => assert_eq!(
                pair[1].start,
                i64::from(frame(&pair[1]).seq - 500) * SLOT + 2120
            ),
        }
    }
    let channels = air
        .flights
        .iter()
        .filter(|it| it.sender == 2 && is_data(it))
        .map(|it| it.frequency_hz / 5_000_000 - 470);
    assert_eq!(
        BTreeSet::from_iter(channels),
        (11..=26)
            .filter(|channel| ![16, 17].contains(channel))
            .collect()
    );
    // The fourth hop is in slot 4, and its frame has 39 bytes.
    let expected = (0..30).map(|round| (500 + START + 32 * round, 4 * SLOT + 2120 + 32 * (8 + 39)));
    assert!(
        deliveries(&air)
            .iter()
            .map(|it| (it.seq, it.latency_us))
            .eq(expected)
    );
    assert!((0..5).all(|node| {
        reports(&air, node)
            .last()
            .is_some_and(|it| it.level == Some(node as u32))
    }));
}

/// The missed deadlines, and how often sync was lost.
fn a_day(keeps_time: bool) -> (usize, usize) {
    let mut air = line(256, 1, |tsch| tsch.runs_free = !keeps_time);
    air.stations
        .iter_mut()
        .zip([40, -40, 40, -40, 40])
        .for_each(|(station, ppm)| station.ppm = ppm);
    air.is_brief = true;
    air.run_to(86_420 * SECOND);
    let releases = 8_640_000 / 256;
    let arrived = deliveries(&air)
        .iter()
        .filter(|it| it.seq < 500 + START + 256 * releases && it.latency_us < 5 * SLOT)
        .count();
    (
        releases as usize - arrived,
        (0..5)
            .flat_map(|node| reports(&air, node))
            .filter(|it| it.level.is_none())
            .count(),
    )
}

#[test]
fn clocks_80_ppm_apart_hold_sync_for_a_day() {
    assert_eq!(a_day(true), (0, 0));
}

#[test]
fn with_time_keeping_off_they_do_not() {
    let (misses, losses) = a_day(false);
    assert!(
        misses > 15_000 && losses > 100,
        "{misses} misses, {losses} losses"
    );
}

#[test]
fn a_spare_cell_is_used_only_with_no_acknowledgement_and_doubles_no_packet() {
    let first_data: fn(&Flight) -> bool =
        |it| is_data(it) && it.sender == 3 && frame(it).seq % 2 == 1;
    let all_acks: fn(&Flight) -> bool = |it| matches!(frame(it).content, Content::Ack(_));
    for (loses, tries, frames, arrived) in [
        (None, 2, 40, 10),
        (Some(first_data), 2, 50, 10),
        (Some(all_acks), 2, 80, 10),
        (Some(is_data as _), 1, 10, 0),
    ] {
        let mut air = line(32, tries, |_| ());
        air.loses = loses;
        air.run_to(i64::from(START + 320) * SLOT);
        assert_eq!(
            (
                air.flights.iter().filter(|it| is_data(it)).count(),
                deliveries(&air).len()
            ),
            (frames, arrived)
        );
    }
}

#[test]
fn nodes_with_no_agent_join_by_beacon_switch_with_the_others_and_go_home() {
    let (switch, end) = (16 * START, 20 * START);
    let own = |address| {
        config(address, |tsch| {
            (tsch.invites, tsch.formed, tsch.rounds) = (true, 6 * START, end)
        })
    };
    let home = |address| Config {
        mode: Some(Mode::Ping(Ping::default())),
        follows: true,
        ..own(address)
    };
    let mut air = Air::new(
        &[[0, 1], [1, 2], [2, 3], [0, 4], [4, 3]],
        [own(0), home(1), home(2), home(3), home(4)],
    );
    load(&mut air, [0], 1, &one_flow(6 * START, 64, &[3, 2, 1, 0], 5));
    air.run_to(i64::from(7 * START) * SLOT);
    load(&mut air, [0], 2, &one_flow(switch, 64, &[3, 4, 0], 7));
    air.run_to(i64::from(end + 10) * SLOT);
    let expected = (6 * START..end)
        .step_by(64)
        .map(|slot| (500 + slot, if slot < switch { 3 } else { 2 }));
    assert_eq!(
        Vec::from_iter(deliveries(&air).iter().map(|it| (it.seq, it.hops))),
        Vec::from_iter(expected)
    );
    for (node, station) in air.stations.iter().enumerate() {
        assert_eq!(
            reports(&air, node)
                .find(|it| it.schedule == Some(2))
                .unwrap()
                .seq,
            500 + switch
        );
        assert!(
            station.node.radio() == own(0).radio
                && !station.node.is_asleep()
                && station.node.poll_timeout().is_none()
        );
    }
    let updates = air
        .flights
        .iter()
        .filter(|it| matches!(frame(it).content, Content::Update { .. }));
    assert!(
        updates.map(|it| it.start).max() < Some(i64::from(switch) * SLOT),
        "updates end once all have them"
    );
}

#[test]
fn a_node_turns_to_another_parent_and_a_part_that_is_cut_off_scans_and_comes_back() {
    let mut air = line(32, 1, |_| ());
    air.links = vec![[0, 1], [1, 2], [2, 3], [3, 4], [1, 4], [2, 4]];
    let mut parents = Vec::new();
    for cut in [None, Some([1, 4]), Some([1, 2]), None] {
        air.links.retain(|link| Some(*link) != cut);
        air.links.extend((parents.len() == 3).then_some([0, 3]));
        air.run_to(air.now + 100 * SECOND);
        parents.push([2, 3, 4].map(|node| reports(&air, node).last().unwrap().parent));
    }
    assert_eq!([parents[0][2], parents[1][2]], [Some(1), Some(2)]);
    assert_eq!(parents[2..], [[None; 3], [Some(3), Some(0), Some(3)]]);
}

#[test]
fn a_root_that_starts_again_uses_no_number_twice_and_the_others_follow() {
    let mut air = line(32, 1, |_| ());
    air.stations[0].ppm = 45;
    air.run_to(600 * SECOND);
    let (now, before) = (air.stations[0].clock(air.now), deliveries(&air).len());
    air.stations[0]
        .node
        .configure(
            now,
            Config {
                elapsed_us: air.now,
                rejoin: true,
                ..config(0, |_| ())
            },
        )
        .unwrap();
    load(&mut air, [0], 1, &one_flow(START, 32, &[4, 3, 2, 1, 0], 1));
    air.run_to(900 * SECOND);
    assert!(
        air.flights
            .iter()
            .filter(|it| it.sender == 0)
            .map(|it| frame(it).seq)
            .is_sorted_by(|one, other| one < other)
    );
    assert!(
        deliveries(&air).len() > before + 400,
        "{} after {before}",
        deliveries(&air).len()
    );
}

#[test]
#[ignore = "needs tshark"]
fn wireshark_reads_each_kind_of_frame() {
    let mut air = Air::new(
        &LINE,
        (0..5).map(|address| {
            config(address, |tsch| {
                (tsch.invites, tsch.runs_free) = (true, true)
            })
        }),
    );
    air.stations[1].ppm = 40;
    load(&mut air, [0], 1, &one_flow(START, 32, &[1, 0], 1));
    air.run_to(i64::from(START + 300) * SLOT);
    // The link type 230 is 802.15.4 with no FCS.
    let mut capture = [0xA1B2_C3D4u32, 0x0004_0002, 0, 0, 255, 230]
        .map(u32::to_le_bytes)
        .concat();
    for Flight { bytes, .. } in &air.flights {
        capture.extend(
            [0, 0, bytes.len() as u32, bytes.len() as u32]
                .map(u32::to_le_bytes)
                .concat()
                .iter()
                .chain(bytes),
        );
    }
    let fields = "frame_type version ack_request dst_pan src16 dst16 tsch.asn tsch.join_metric tsch.slotframe_size header_ie.time_correction.value";
    let mut tshark = Command::new("tshark");
    tshark.args("-r - -T fields -E separator=, --disable-protocol lwm -e _ws.expert".split(' '));
    tshark.args(fields.split(' ').map(|field| format!("-ewpan.{field}")));
    let mut tshark = tshark
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    tshark.stdin.take().unwrap().write_all(&capture).unwrap();
    let line = |flight: &Flight| {
        let (
            Frame {
                source,
                destination,
                content,
                ..
            },
            slot,
        ) = (frame(flight), (flight.start + 1100 - 2120) / SLOT);
        let (kind, asks, rest) = match content {
            Content::Beacon(_) => (
                0,
                0,
                format!(
                    "{slot},{source},{},",
                    if slot < START.into() { 64 } else { 256 }
                ),
            ),
            Content::Data { .. } => (1, 1, ",,,".into()),
            Content::Update { .. } => (1, 0, ",,,".into()),
            Content::Ack(early) => (2, 0, format!(",,,{early}")),
        };
        format!(",{kind:#06x},2,{asks},0x0007,{source:#06x},{destination:#06x},{rest}")
    };
    let read = String::from_utf8(tshark.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(
        Vec::from_iter(read.lines()),
        Vec::from_iter(air.flights.iter().map(line))
    );
    // A clock that is 40 ppm fast is 400 µs early after 10 s.
    assert!(
        air.flights
            .iter()
            .any(|it| matches!(frame(it).content, Content::Ack(400..420)))
    );
    assert!(
        air.flights
            .iter()
            .any(|it| matches!(frame(it).content, Content::Update { .. }))
    );
}

#[test]
fn a_quiet_stretch_passed_at_once_leaves_a_node_as_its_timers_would() {
    let (mut stretches, mut slots) = (0, 0);
    // Through the scan, the forming and the first schedule, and then with no word of the root until
    // sync is lost.
    for moment in (0..60).map(|place| place * 233_337) {
        let [mut stepped, mut passed] = [(); 2].map(|()| {
            let mut air = line(512, 1, |_| {});
            air.run_to(moment);
            air.stations.swap_remove(2).node
        });
        while let Some(due) = stepped
            .poll_timeout()
            .filter(|due| due.0 < moment + 50 * SECOND)
        {
            let end = passed
                .quiet_until()
                .map(|end| NodeTime(end.0.min(due.0 + 3 * SECOND)))
                .filter(|end| *end > due);
            if let Some(end) = end {
                while let Some(due) = stepped.poll_timeout().filter(|due| *due < end) {
                    stepped.handle_timeout(due);
                    assert_eq!(
                        (stepped.poll_transmit(due), stepped.poll_event()),
                        (None, None)
                    );
                    slots += 1;
                }
                passed.pass_quiet_time(end);
                stretches += 1;
            }
            let [expected, found] = [&mut stepped, &mut passed].map(|node| {
                let due = node.poll_timeout().unwrap();
                node.handle_timeout(due);
                node.poll_tune(due);
                let (radio, sent) = (
                    node.radio().filter(|_| !node.is_asleep()),
                    node.poll_transmit(due),
                );
                node.handle_transmit_done(due, true);
                (
                    due,
                    radio,
                    sent,
                    Vec::from_iter(std::iter::from_fn(|| node.poll_event())),
                )
            });
            assert_eq!(found, expected);
        }
    }
    assert!(
        stretches > 100 && slots > 10 * stretches,
        "{stretches} stretches of {slots} timers"
    );
}
