//! `routing` over three hops in real time, through real drivers and serial lines, against the
//! emulators' own log.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;

use crate::common::{Folder, Row, disk, edited, firmware, rows, wait_until};

/// Each of the four hears only the next. They are LoRa radios.
fn carries_requests_and_replies(drivers: [&str; 4], protocol: &str, options: &str) {
    let mut plan = edited(
        &disk(&[0.0, 100.0, 200.0, 300.0].map(|east| (east, 0.0))),
        &[(
            "kind = 'ieee802154', frequency = '2405 MHz', power = '0 dBm'",
            "frequency = '868.1 MHz', power = '14 dBm', bandwidth = '500 kHz'",
        )],
    );
    for (node, driver) in drivers.into_iter().enumerate() {
        plan = edited(
            &plan,
            &[(
                &format!("n{node} = {{"),
                &format!("n{node} = {{ driver = '{driver}',"),
            )],
        );
    }
    plan += &format!(
        "[[steps]]\nmode = 'routing'\nprotocol = '{protocol}'\nduration = '64 s'\n\
         flows = [{{ from = 'n0', to = 'n3', every = '8 s', reply = true }}]\n"
    );
    let folder = Folder::with("plan.toml", plan);
    let emulators = folder.start(
        &format!("emulate plan.toml -o rehearsal.toml --log air.csv{options}"),
        "emulate.log",
    );
    wait_until("the devices are there", || {
        folder.path("rehearsal.toml").exists()
    });
    folder.ok("run rehearsal.toml -o run");
    emulators.signal(Signal::SIGINT);
    emulators.exits(0);
    let step = &folder.json("compare run")["steps"][0]["metrics"];
    println!(
        "{protocol}: {} of {} in {} s each",
        step["messages_delivered"], step["messages"], step["delay_s"]
    );
    assert!(
        step["messages_delivered"].as_u64() >= Some(8)
            && step["hops"] == 3.0
            && step["duplicates"] == 0,
        "{step:#}"
    );
    let heard = |rows: Vec<Row>| -> BTreeSet<_> {
        let rows = rows
            .into_iter()
            .filter(|row| row["received"] == "true" && row["seq"].len() < 10);
        rows.map(|row| ["tx", "rx", "kind", "seq"].map(|column| row[column].clone()))
            .collect()
    };
    assert_eq!(
        heard(rows(&folder.ok("export run"))),
        heard(rows(&folder.read("air.csv")))
    );
}

#[test]
fn aodv_crosses_three_hops_of_modems() {
    carries_requests_and_replies(["rak3172", "wio-e5", "rak3172", "wio-e5"], "aodv", "");
}

#[test]
fn beeadhoc_crosses_three_hops_of_modems() {
    carries_requests_and_replies(["wio-e5", "rak3172", "wio-e5", "rak3172"], "beeadhoc", "");
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn multi_criteria_crosses_three_hops_of_qemu_boards() {
    carries_requests_and_replies(
        ["tidelab"; 4],
        "multi-criteria",
        &format!(" --qemu --image {}", firmware("qemu.elf").display()),
    );
}
