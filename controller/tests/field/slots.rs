//! `tsch` and `tdma` through real drivers and serial lines, against the emulators' own log.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::{assert_says, wait_until};
use crate::site::{RUN, Site};

const IEEE: &str = "kind = 'ieee802154'\nfrequency = '2405 MHz'\npower = '0 dBm'\n";

fn site(driver: &str, model: &str, radio: Option<&str>, step: &str) -> Site {
    let site = Site::with_loss(driver, model, [true, true], 0.0);
    let plan = site.folder.read("plan.toml");
    let between = |from: &str, to: &str| &plan[plan.find(from).unwrap()..plan.find(to).unwrap()];
    site.edit_plan(between("mode = ", "[sim]"), &format!("{step}\n"));
    radio.iter().for_each(|radio| {
        site.edit_plan(
            between("[radio]", "[nodes.left]"),
            &format!("[radio]\n{radio}"),
        )
    });
    site
}

fn metrics(site: &mut Site) -> Value {
    site.assert_true("run.tidelab");
    site.folder.json("compare run.tidelab")["steps"][0]["metrics"].clone()
}

fn flow(every: &str, duration: &str, keys: &str) -> String {
    format!(
        "mode = 'tsch'\nflows = [{{ from = 'right', every = '{every}' }}]\nduration = '{duration}'\n{keys}"
    )
}

#[test]
fn a_schedule_from_discovery_reaches_both_agents() {
    let mut site = site("tidelab", "", Some(IEEE), &flow("160 ms", "18 s", ""));
    site.folder.ok(RUN);
    let metrics = metrics(&mut site);
    assert!(
        metrics["readings"].as_u64() > Some(20) && metrics["deadline_misses"] == 0,
        "{metrics:#}"
    );
    assert_says(
        &site.events(),
        &[
            "discovery found 1 link",
            "left,tree,follows schedule 2",
            "right,tree,follows schedule 2",
        ],
    );
}

#[test]
fn with_the_controller_gone_the_predicted_schedule_stands_in_and_a_rebooted_node_gets_it_again() {
    let mut site = site("tidelab", "", Some(IEEE), &flow("160 ms", "25 s", ""));
    let run = site.folder.start(RUN, "run.log");
    wait_until("the step begins", || site.folder.packets("run.tidelab") > 1);
    run.signal(Signal::SIGKILL);
    let flows = |site: &mut Site| {
        site.fates.extend(site.rig.take_fates());
        site.fates
            .iter()
            .filter(|fate| fate.packet.kind == tidelab_proto::link::PacketKind::Data)
            .count()
    };
    wait_until("the flow runs", || flows(&mut site) > 5);
    site.unplug(1);
    site.plug_in(1);
    let before = flows(&mut site);
    wait_until("it runs again", || flows(&mut site) > before + 10);
    site.folder.ok("resume run.tidelab");
    let metrics = metrics(&mut site);
    assert!(
        metrics["readings_delivered"].as_u64() > Some(10),
        "{metrics:#}"
    );
    assert_eq!(
        metrics["schedules"][0]["links"],
        "predicted, to stand in for discovery"
    );
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn qemu_boards_hop_and_carry_a_flow() {
    let mut site = site(
        "tidelab",
        "qemu",
        Some(IEEE),
        &flow("1.2 s", "45 s", "links = 'predicted'\nretries = 1"),
    );
    site.folder.ok(RUN);
    let metrics = metrics(&mut site);
    let deepest = site
        .boards
        .iter()
        .map(|board| board.file.deepest_stack().unwrap())
        .max()
        .unwrap();
    println!("{metrics:#}\ndeepest stack: {deepest} bytes");
    assert!(
        metrics["readings_delivered"].as_u64() > Some(10)
            && metrics["delivery_ratio"].as_f64() > Some(0.8)
    );
    assert!(deepest < tidelab_sim::qemu::board_file::STACK_BYTES * 3 / 4);
}

#[test]
fn modems_carry_a_flow_on_one_channel() {
    let mut site = site(
        "rak3172",
        "RUI 5",
        Some("frequency = '868.1 MHz'\npower = '14 dBm'\nbandwidth = '500 kHz'\n"),
        &flow("2 s", "80 s", "links = 'predicted'"),
    );
    println!("{}", site.folder.ok("check plan.toml"));
    site.folder.ok(RUN);
    let metrics = metrics(&mut site);
    assert!(
        metrics["readings_delivered"].as_u64() > Some(2)
            && metrics["delivery_ratio"].as_f64() > Some(0.7),
        "{metrics:#}"
    );
}

#[test]
fn two_nodes_with_no_common_clock_form_a_team() {
    let mut site = site(
        "tidelab",
        "",
        Some("kind = 'wifi'\nfrequency = '2412 MHz'\npower = '13 dBm'\n"),
        "mode = 'tdma'\nround = '100 ms'\nduration = '5 s'",
    );
    site.folder.ok(RUN);
    let metrics = metrics(&mut site);
    assert!(
        metrics["teams"] == 1
            && metrics["nodes"][1]["slot"] == 1
            && metrics["received"].as_u64() > Some(80),
        "{metrics:#}"
    );
}
