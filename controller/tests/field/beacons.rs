//! The network modes through real drivers and serial lines, against the emulators' own log.

use serde_json::Value;

use crate::common::{assert_near, assert_says, number, rows};
use crate::site::{RUN, Site};

const DYNAMIC: &str = "mode = 'beacon'\nduration = '12 s'\njitter = 0.3\n\
    interval = { min = '1 s', max = '2 s', score = 'linear', weights = { density = 1 }, density.midpoint = 2 }";

/// Runs these steps in place of the bench's, and returns the metrics of the last.
fn run(site: &mut Site, steps: &str) -> Value {
    let plan = site.folder.read("plan.toml");
    site.edit_plan(
        &plan[plan.find("mode = ").unwrap()..plan.find("[sim]").unwrap()],
        &format!("{steps}\n"),
    );
    site.folder.ok(RUN);
    site.assert_true("run.tidelab");
    site.folder.json("compare run.tidelab")["steps"]
        .as_array()
        .unwrap()
        .last()
        .unwrap()["metrics"]
        .clone()
}

/// After pings, with no flashing between.
fn beacons(driver: &str, model: &str) {
    let mut site = Site::with_loss(driver, model, [false, true], 0.1);
    let metrics = run(
        &mut site,
        &format!("mode = 'ping'\nfrom = 'left'\nevery = '2 s'\ncount = 1\n[[steps]]\n{DYNAMIC}"),
    );
    assert!(
        metrics["received"].as_u64() > Some(4) && metrics["in_range_by"] == "model",
        "{metrics}"
    );
    assert_says(
        &site.folder.ok("compare run.tidelab"),
        &["who was in range is not measured"],
    );
    let chosen = rows(&site.folder.ok("export run.tidelab --table intervals"));
    assert!(
        chosen
            .iter()
            .all(|row| number(row, "interval_s") == 2.0 - number(row, "neighbours") / 2.0)
    );
    assert!(["left", "right"].iter().all(|node| {
        chosen
            .iter()
            .any(|row| row["node"] == *node && row["density"] == "0.5")
    }));
}

#[test]
fn every_emulated_modem_beacons() {
    std::thread::scope(|scope| {
        for (driver, model, _) in tidelab_sim::emulators::ALL
            .into_iter()
            .filter(|(driver, ..)| *driver != "lines")
        {
            scope.spawn(move || beacons(driver, model));
        }
    });
}

#[test]
#[ignore = "needs QEMU and the firmware"]
fn qemu_boards_beacon() {
    beacons("tidelab", "qemu");
}

#[test]
fn a_receiver_that_the_model_puts_out_of_range_is_no_loss() {
    let mut site = Site::with_loss("tidelab", "", [false; 2], 0.5);
    let metrics = run(
        &mut site,
        "mode = 'beacon'\ninterval = '300 ms'\nduration = '6 s'",
    );
    assert!(
        metrics["delivery_ratio"].as_f64().unwrap() < 0.9,
        "{metrics}"
    );
    site.edit_plan("[38.6450, -9.1]", "[39.6450, -9.1]");
    let afar = &site.folder.json("compare run.tidelab --plan plan.toml")["steps"][0]["metrics"];
    assert_eq!(
        [&afar["sent"], &afar["received"]],
        [&metrics["received"]; 2]
    );
}

#[test]
fn a_nodes_speed_comes_from_its_receiver() {
    for driver in ["tidelab", "wio-e5"] {
        let mut site = Site::with_loss(driver, "", [false; 2], 0.0);
        let gps = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        site.edit_plan(
            "[nodes.right]",
            &format!("[nodes.right]\ngps = 'tcp://{}'", gps.local_addr().unwrap()),
        );
        std::thread::spawn(move || {
            let mut line = gps.accept().unwrap().0;
            let began = std::time::Instant::now();
            // A minute of latitude is 1,850 m here, so that is 5 m/s.
            let fix = || {
                let seconds = began.elapsed().as_secs_f64();
                let time = format!("12{:02}{:05.2}", seconds as u32 / 60, seconds % 60.0);
                let minutes = 38.0 + seconds / 370.0;
                let body = format!("GPGGA,{time},38{minutes:.5},N,00906.0,W,1,08,1.0,0,M,,M,,");
                format!(
                    "${body}*{:02X}\r\n",
                    body.bytes().fold(0, |sum, byte| sum ^ byte)
                )
            };
            while std::io::Write::write_all(&mut line, fix().as_bytes()).is_ok() {
                std::thread::sleep(std::time::Duration::from_millis(500));
            }
        });
        run(
            &mut site,
            "mode = 'beacon'\nduration = '9 s'\ninterval = { min = '1 s', max = '1 s', speed = '10 m/s' }",
        );
        let chosen = site
            .folder
            .ok("export run.tidelab --table intervals --format json");
        let chosen: Vec<Value> = serde_json::from_str(&chosen).unwrap();
        for (node, score) in [("left", 0.0), ("right", 0.5)] {
            assert_near(
                &chosen.iter().rfind(|row| row["node"] == node).unwrap()["motion"],
                score,
                0.05,
            );
        }
    }
}

#[test]
fn our_own_nodes_form_a_star_and_a_modem_found_by_its_handshake_is_refused() {
    let star = "mode = 'superframe'\ncoordinator = 'left'\nbeacon_order = 0\nsuperframe_order = 0\nduration = '12 s'";
    let mut site = Site::with_loss("tidelab", "", [false, true], 0.0);
    let metrics = run(&mut site, star);
    assert!(
        metrics["readings_delivered"].as_u64() > Some(6) && metrics["delivery_ratio"] == 1.0,
        "{metrics}"
    );
    assert_says(&site.events(), &["joined left"]);

    let modems = Site::new("wio-e5", [false; 2]);
    let plan = modems.folder.read("plan.toml").replace("wio-e5", "auto");
    modems
        .folder
        .write("plan.toml", format!("{plan}[[steps]]\n{star}"));
    assert_says(
        &modems.folder.fails(RUN),
        &["cannot keep a superframe's timing"],
    );
}
