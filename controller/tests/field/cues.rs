//! Keys across agents that are out of contact, and nodes that have no agent.

use std::io::Write;
use std::process::Stdio;

use crate::common::{Process, Row, assert_says, rows, wait_until};
use crate::site::{RUN, Site, stop};

fn run_with_keys(site: &Site) -> Process {
    let mut command = site.folder.command(RUN);
    command.stdin(Stdio::piped());
    Process::start(command, site.folder.path("run.log"))
}

fn packets(site: &Site, table: &str, step: &str) -> Vec<Row> {
    let all = rows(
        &site
            .folder
            .ok(&format!("export run.tidelab --table {table}")),
    );
    all.into_iter()
        .filter(|row| row["step"].starts_with(step))
        .collect()
}

/// The first step waits for a key, and the second is on another channel. No packet is lost on air.
fn two_steps(limit: &str) -> Site {
    let site = Site::with_loss("tidelab", "", [true, true], 0.0);
    let second = "[[steps]]\nname = 'other'\nmode = 'ping'\nfrom = 'left'\nevery = '300 ms'\ncount = 2000\nradio.frequency = '868.1 MHz'";
    site.edit_plan(
        "count = 2000",
        &format!("until = 'key'\nlimit = '{limit}'\n{second}"),
    );
    site
}

#[test]
fn an_agent_that_misses_a_key_keeps_measuring_and_nothing_counts_as_lost() {
    let mut site = two_steps("10 min");
    let mut run = run_with_keys(&site);
    wait_until("it asks", || run.said().contains("Press Enter to go on"));
    site.relays[0].toggle();
    writeln!(run.child.stdin.as_ref().unwrap()).unwrap();
    wait_until("the other agent moves on", || {
        run.said().contains("right: listening on 868.1 MHz")
    });
    site.rounds(6);
    site.relays[0].toggle();
    wait_until("both are in the next step", || {
        packets(&site, "packets", "other").len() > 6
    });
    // It has the cue on its disk.
    site.start(0);
    site.recovers();
    run.child.stdin.take();
    stop(run);
    assert!(
        packets(&site, "gaps", "hello").len() >= 5,
        "the left node should have gone on alone"
    );
    let lost: Vec<_> = packets(&site, "packets", "")
        .into_iter()
        .filter(|row| row["received"] != "true")
        .collect();
    assert!(lost.is_empty(), "{lost:?}\n{}", site.events());
    assert_eq!(
        site.fates
            .iter()
            .map(|fate| (fate.packet.seq, fate.packet.source))
            .collect::<std::collections::BTreeSet<_>>()
            .len(),
        site.fates.len()
    );
}

#[test]
fn with_no_controller_the_agents_move_on_together_at_the_limit() {
    let mut site = two_steps("4 s");
    let run = run_with_keys(&site);
    wait_until("it asks", || run.said().contains("Press Enter to go on"));
    drop(run);
    site.rounds(25);
    let resumed = site.folder.start("resume run.tidelab", "resume.log");
    wait_until("the second step is in", || {
        packets(&site, "packets", "other").len() > 10
    });
    stop(resumed);
    assert_eq!(packets(&site, "packets", "hello").len(), 26);
    site.assert_true("run.tidelab");
}

fn sweep_with_a_deployed_node(mut site: Site, before_the_run: impl FnOnce(&mut Site)) {
    site.edit_plan("[nodes.right]", "[nodes.right]\nagent = 'none'");
    site.edit_plan(
        "count = 2000",
        "count = 5\nradio.frequency = ['868.1 MHz', '869.525 MHz', '868.5 MHz']",
    );
    assert_says(
        &site.folder.fails("deploy plan.toml left"),
        &["has an agent"],
    );
    assert_says(
        &site.folder.ok("deploy plan.toml right"),
        &["right (SIMULATED) is ready"],
    );
    before_the_run(&mut site);
    site.folder.ok(RUN);
    site.fates.extend(site.rig.take_fates());
    for step in ["hello (868.1", "hello (869.525", "hello (868.5"] {
        let rows = packets(&site, "packets", step);
        assert!(
            rows.len() == 10 && rows.iter().all(|row| row["received"] == "true"),
            "{rows:?}"
        );
        for row in rows.iter().filter(|row| row["tx"] == "left") {
            let fate = site
                .fates
                .iter()
                .find(|fate| fate.packet.source == 0 && fate.packet.seq.to_string() == row["seq"]);
            assert_eq!(
                fate.unwrap().signal.unwrap().rssi_dbm,
                row["rssi_dbm"].parse().ok()
            );
        }
    }
}

#[test]
fn a_deployed_node_follows_a_sweep_over_the_air() {
    sweep_with_a_deployed_node(Site::with_loss("tidelab", "", [false; 2], 0.0), |_| ());
}

#[test]
#[ignore = "needs QEMU, and the firmware"]
fn deployed_firmware_does_so_after_a_power_cut() {
    sweep_with_a_deployed_node(
        Site::with_loss("tidelab", "qemu", [false; 2], 0.0),
        |site| {
            site.boards[1].power_on().unwrap();
            // Its greeting shows that it has booted.
            site.folder.ok("devices --port right.port");
        },
    );
}
