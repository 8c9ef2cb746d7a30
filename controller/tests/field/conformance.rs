//! What every driver must do, through a pseudo-terminal and a whole run, against its emulator.

use std::collections::BTreeSet;
use std::thread::sleep;
use std::time::Duration;

use tidelab::plan::{Mode, Plan};
use tidelab_node::frame::Frame;

use crate::common::{assert_says, number, rows, wait_until};
use crate::site::{RUN, Site, stop};

/// No line ends it, and it has what begins a frame for each make.
const NOISE: &[u8] =
    b"\x00\xff+RCV=1,9,\xc0\x23\x94\xc3\x00\x05\x01radio_rx +EVT:RXP2P:\xdb\x13\x11";

fn conforms(driver: &str, model: &str) {
    let mut site = Site::of_model(driver, model, [false; 2]);
    site.edit_plan("size = 24", "size = 100");
    let plan = Plan::load(&site.folder.path("plan.toml")).unwrap();
    let Mode::Ping(ping) = &plan.steps[0].mode else {
        panic!("the bench pings")
    };
    site.set_interval(plan.exchange(ping) + Duration::from_millis(50));
    let run = site.folder.start(RUN, "run.log");

    // Every byte value crosses the air and both serial lines, and some packets are lost.
    let mut crossed = BTreeSet::new();
    while crossed.len() < 256 || site.fates.iter().all(|fate| fate.signal.is_some()) {
        site.rounds(1);
        let heard = site
            .fates
            .iter()
            .filter(|fate| fate.signal.is_some() && fate.packet.size == 100);
        crossed.extend(heard.flat_map(|fate| {
            Frame {
                packet: fate.packet,
                echo: Default::default(),
            }
            .emit(0)[14..98]
                .to_vec()
        }));
    }
    site.recovers();
    let megahertz = if model == "RN2903" { "915" } else { "869.52" };
    assert_says(
        &run.said(),
        &[
            &format!("left: {driver}"),
            &format!("right: listening on {megahertz}"),
            "sending at 14 dBm",
        ],
    );
    assert_eq!(
        site.folder.json("compare run.tidelab")["gaps"],
        serde_json::json!([]),
        "{}",
        run.said()
    );

    let downs = |site: &Site| site.events().matches(",down,").count();
    site.rig.plug_in(0).unwrap();
    wait_until("the reboot is noticed", || downs(&site) > 0);
    site.recovers();

    let before = downs(&site);
    site.unplug(1);
    wait_until("the unplugging is noticed", || downs(&site) > before);
    site.plug_in(1);
    site.recovers();

    for station in [0, 1, 1] {
        site.rig.garble(station, NOISE);
        sleep(Duration::from_millis(450));
    }
    site.recovers();

    site.rig.silence(1);
    wait_until("the silence is noticed", || {
        site.folder.ok("replay run.tidelab").contains("DOWN")
    });
    site.rig.plug_in(1).unwrap();
    site.recovers();
    stop(run);
    site.assert_true("run.tidelab");
}

macro_rules! devices {
    ($($name:ident: $driver:literal, $model:literal;)*) => {
        $(#[test]
        fn $name() {
            conforms($driver, $model);
        })*

        #[test]
        fn no_emulator_is_left_out() {
            let known = tidelab_sim::emulators::ALL.map(|(driver, model, _)| (driver, model));
            assert_eq!(known, [$(($driver, $model),)* ("lines", "")]);
        }
    };
}

devices! {
    tidelab_node: "tidelab", "";
    rnode: "rnode", "";
    meshtastic: "meshtastic", "2.7";
    meshtastic_old: "meshtastic", "2.3";
    rak3172: "rak3172", "RUI 5";
    rak3172_old: "rak3172", "RUI 3";
    rylr998: "rylr", "RYLR998";
    rylr896: "rylr", "RYLR896";
    rn2483: "rn2483", "RN2483";
    rn2903: "rn2483", "RN2903";
    wio_e5: "wio-e5", "";
}

/// A sketch takes no settings and no payload, and claims no loss. It meets the same faults.
#[test]
fn a_sketch() {
    let mut site = Site::of_model("lines", "", [false; 2]);
    let run = site.folder.start(RUN, "run.log");
    let mut recorded = 0;
    let mut goes_on = |site: &Site| {
        wait_until("more is recorded", || {
            site.folder.packets("run.tidelab") >= recorded + 2
        });
        recorded = site.folder.packets("run.tidelab");
    };
    goes_on(&site);
    site.rig.plug_in(1).unwrap();
    goes_on(&site);
    site.rig.garble(1, NOISE);
    goes_on(&site);
    site.unplug(1);
    wait_until("the unplugging is noticed", || {
        site.events().contains("right,down")
    });
    site.plug_in(1);
    goes_on(&site);
    site.rig.silence(1);
    site.rounds(2);
    site.rig.plug_in(1).unwrap();
    goes_on(&site);
    assert_says(&stop(run), &["SIMULATED", "nothing says what was lost"]);

    site.rounds(1);
    let packets = rows(&site.folder.ok("export run.tidelab"));
    assert!(packets.is_sorted_by(|one, next| number(one, "seq") < number(next, "seq")));
    for row in packets {
        let signal = site
            .fates
            .iter()
            .find(|fate| f64::from(fate.packet.seq) == number(&row, "seq"))
            .unwrap()
            .signal
            .unwrap();
        assert_eq!(
            (row["rssi_dbm"].parse().ok(), row["snr_db"].parse().ok()),
            (signal.rssi_dbm, signal.snr_db)
        );
        assert_eq!(
            (&row["tx"][..], &row["rx"][..], &row["flags"][..]),
            ("left", "right", "")
        );
    }
}
