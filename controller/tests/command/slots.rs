//! `tsch` and `tdma` in the simulator.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::common::{
    Folder, assert_near, assert_says, disk, edited, number, rows, shared, simulate,
};

/// Each hears only the next.
fn line(keys: &str) -> String {
    disk(&[0.0, 100.0, 200.0, 300.0].map(|east| (east, 0.0)))
        + "[[steps]]\nmode = 'tsch'\ngateways = 'n0'\nflows = [{ from = 'n3', every = '640 ms' }]\nduration = '3 min'\n"
        + keys
}

fn with_sim(plan: &str, keys: &str) -> String {
    edited(plan, &[("'150 m'", &format!("'150 m', {keys}"))])
}

#[track_caller]
fn assert_all_in_time(metrics: &Value, least: u64) {
    assert!(
        metrics["readings"].as_u64() >= Some(least)
            && metrics["deadline_misses"] == 0
            && metrics["sync_losses"] == 0,
        "{metrics:#}"
    );
    assert!(
        metrics["flows"]
            .as_array()
            .unwrap()
            .iter()
            .all(|flow| flow["over_bound"] == 0 && flow["readings_in_gaps"] == 0)
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_tsch_step_of_the_shared_mesh_discovers_its_links_and_misses_nothing() {
    let plan = std::fs::read_to_string(shared("plans/mesh.toml")).unwrap();
    let part = |from: &str, to: &str| &plan[plan.find(from).unwrap()..plan.find(to).unwrap()];
    let plan = [
        part("name", "[[steps]]"),
        part("[[steps]]\nname = \"tsch", "[[steps]]\nname = \"routing"),
        &plan[plan.find("[sim]").unwrap()..],
    ];
    let (_, steps) = simulate(&plan.concat());
    assert_all_in_time(&steps[0], 2600);
    assert_eq!(steps[0]["schedules"][0]["links"], "discovered");
}

#[test]
fn discovery_beats_the_model_and_the_result_is_the_same_at_any_speed() {
    // The model has all four hear each other, and the simulator's disk does not.
    let (folder, steps) = simulate(&edited(
        &line("blacklist = [11, 26]"),
        &[("0 dBm", "20 dBm"), ("3 min", "40 s")],
    ));
    assert_says(
        &folder.ok("check plan.toml"),
        &["n3 → n0", "to stand in for discovery"],
    );
    assert_all_in_time(&steps[0], 30);
    assert_eq!(
        steps[0]["schedules"][0]["routes"],
        json!(["n3 → n2 → n1 → n0"])
    );
    // Slot 0 is for beacons. The third hop is in slot 3, after 2,120 µs and 46 bytes.
    assert_near(
        &steps[0]["flows"][0]["worst_latency_s"],
        0.03 + 0.002_12 + 46.0 * 32e-6,
        2e-5,
    );
    assert_eq!(steps[0]["flows"][0]["bound_s"], 0.04);
    assert!(
        rows(&folder.ok("export run --table deliveries"))
            .iter()
            .all(|row| row["source"] == "n3" && row["hops"] == "3")
    );
    folder.ok("run plan.toml --sim --speed 40 -o paced");
    assert_eq!(folder.ok("export paced"), folder.ok("export run"));

    let packets = rows(&folder.ok("export run"));
    let channels = BTreeSet::from_iter(
        packets
            .iter()
            .filter(|row| row["kind"] == "data")
            .map(|row| number(row, "frequency_mhz") as u32),
    );
    assert_eq!(channels, (2410..=2475).step_by(5).collect());
}

#[test]
fn each_packet_is_predicted_on_the_channel_that_it_was_sent_on() {
    // Near a null, where the channel makes decibels. The second flow has channel offset 1.
    let plan = disk(&[0.0, 140.0, 280.0, 420.0].map(|east| (east, 0.0)))
        .replace("'1 m'", "'2.85 m'")
        + "[[steps]]\nmode = 'tsch'\ngateways = ['n1', 'n2']\nflows = [{ from = ['n0', 'n3'], every = '320 ms' }]\nduration = '40 s'";
    let packets = rows(&simulate(&plan).0.ok("export run"));
    let heard = || packets.iter().filter(|row| row["received"] == "true");
    assert!(
        heard().all(|row| (number(row, "rssi_dbm") - number(row, "predicted_dbm")).abs() < 0.51)
    );
    assert!(
        BTreeSet::from_iter(heard().map(|row| &row["rssi_dbm"])).len() > 1 && heard().count() > 300
    );
}

#[test]
fn drift_costs_deadlines_only_with_time_keeping_off() {
    let misses = |keys| {
        simulate(&with_sim(&line(keys), "crystal_ppm = 40"))
            .1
            .remove(0)
    };
    assert_all_in_time(&misses(""), 230);
    assert!(misses("time_keeping = false")["deadline_misses"].as_u64() > Some(50));
}

#[test]
fn spare_cells_deliver_as_independent_tries_would() {
    for (retries, expected) in [(0, 0.8f64.powi(3)), (2, (1.0 - 0.2f64.powi(3)).powi(3))] {
        let plan = edited(
            &line(&format!("retries = {retries}\nlinks = 'predicted'")),
            &[("3 min", "15 min")],
        );
        assert_near(
            &simulate(&with_sim(&plan, "loss = 0.2")).1[0]["delivery_ratio"],
            expected,
            0.035,
        );
    }
}

#[test]
fn nodes_with_no_agent_get_their_schedule_over_the_air_and_reply_to_pings_afterwards() {
    let ping = "[[steps]]\nmode = 'ping'\nfrom = 'n0'\nto = 'n1'\nevery = '1 s'\ncount = 5";
    let plan = ["n1", "n2", "n3"].iter().fold(line(ping), |plan, node| {
        edited(
            &plan,
            &[(
                &format!("{node} = {{"),
                &format!("{node} = {{ agent = 'none',"),
            )],
        )
    });
    let (_, steps) = simulate(&plan);
    assert_all_in_time(&steps[0], 200);
    assert_eq!(steps[1]["delivery_ratio"], 1.0);
}

#[test]
fn on_lora_and_wifi_the_slot_follows_the_airtime_and_the_device() {
    let slot = |radio: &str, driver: &str, keys: &str, every: &str, duration: &str| {
        let plan = line(keys).replace("height", &format!("driver = '{driver}', height"));
        let (_, steps) = simulate(&edited(
            &plan,
            &[
                ("kind = 'ieee802154', frequency = '2405 MHz'", radio),
                ("640 ms", every),
                ("0 dBm", "13 dBm"),
                ("3 min", duration),
            ],
        ));
        assert_all_in_time(&steps[0], 20);
        assert_near(
            &steps[0]["flows"][0]["period_s"],
            every.trim_end_matches(" s").parse().unwrap(),
            1e-3,
        );
        steps[0]["slot_s"].as_f64().unwrap()
    };
    let wifi = slot(
        "kind = 'wifi', frequency = '2412 MHz'",
        "tidelab",
        "channels = [1, 6, 11]",
        "1 s",
        "2 min",
    );
    let lora = slot(
        "frequency = '868.1 MHz'",
        "tidelab",
        "channels = ['868.1 MHz', '868.3 MHz']",
        "60 s",
        "1 h",
    );
    let modem = slot("frequency = '868.1 MHz'", "rak3172", "", "60 s", "1 h");
    // At SF7 an update of 85 bytes is on air for 149 ms, and an acknowledgement for 57 ms.
    assert!(
        wifi < 0.1 && lora > 0.206 && modem > lora,
        "{wifi}, {lora}, {modem}"
    );
}

#[test]
fn a_fleet_of_thirty_misses_nothing() {
    let plan = disk(&[(0.0, 0.0), (60.0, 0.0)])
        + "nodes.buoy = { count = 30, position = [0.0, 0.0], area = '350 m', height = '1 m' }\n\
           [[steps]]\nmode = 'tsch'\ngateways = 2\nflows = [{ from = 'buoy', every = '1.28 s' }]\nduration = '2 min'";
    assert_all_in_time(&simulate(&with_sim(&plan, "crystal_ppm = 40")).1[0], 500);
}

#[test]
fn looking_ahead_of_a_late_tide_misses_a_tenth_as_many_deadlines_at_most() {
    let folder = Folder::with_ready_plans();
    folder.ok(
        "sweep estuary.toml --vary steps.tide=epochs,single,mean-level --seeds 1 --jobs 3 -o out",
    );
    let runs = rows(&folder.read("out/runs.csv"));
    let misses = Vec::from_iter(
        runs.iter()
            .filter(|row| row["metric"] == "deadline_misses")
            .map(|row| number(row, "value")),
    );
    println!("missed deadlines: {misses:?}");
    assert!(
        10.0 * misses[0] <= misses[2] && misses[0] < misses[1] && misses[1] <= misses[2],
        "{misses:?}"
    );
}

#[test]
fn a_file_of_links_is_followed_and_the_recording_opens_without_it() {
    let folder = Folder::with("plan.toml", line("links = 'links.csv'"));
    assert_says(
        &folder.fails("check plan.toml"),
        &["plan.toml:", "no file links.csv"],
    );
    folder.write("links.csv", "a,b\nn0,n1\nn1,n2\nn2,n3\nn3,ghost");
    assert_says(
        &folder.exits(0, "run plan.toml --sim -o run").1,
        &["\"ghost\""],
    );
    std::fs::remove_file(folder.path("links.csv")).unwrap();
    assert_all_in_time(&folder.json("compare run")["steps"][0]["metrics"], 250);
}

#[test]
fn check_names_what_cannot_work() {
    let predicted = line("links = 'predicted'");
    let lora = |plan: &str| {
        edited(
            plan,
            &[
                (
                    "kind = 'ieee802154', frequency = '2405 MHz'",
                    "frequency = '868.1 MHz'",
                ),
                ("640 ms", "1 min"),
                ("3 min", "2 h"),
            ],
        )
    };
    let cases = [
        (
            edited(&predicted, &[("640 ms", "20 ms")]),
            ["the flow from n3 needs 4 slots", "slow it down"],
        ),
        (
            edited(
                &predicted,
                &[("'n3', every = '640 ms'", "['n2', 'n3'], every = '40 ms'")],
            ),
            ["the bottleneck is n", "add a gateway"],
        ),
        (
            edited(&predicted, &[("0 dBm", "-30 dBm")]),
            ["the flow from n3 has no route", "add a relay"],
        ),
        (
            edited(&predicted, &[("gateways = 'n0'", "gateways = 'n3'")]),
            ["n3 cannot be one", "source of no flow"],
        ),
        (
            edited(&predicted, &[("3 min", "3 s")]),
            ["to form", "longer `duration`"],
        ),
        (
            line("tide = 'epochs'"),
            ["only the model", "links = \"predicted\""],
        ),
        (
            line("channels = [15]\nblacklist = [15]"),
            ["leaves no channel", "shorten it"],
        ),
        (line("slot = '5 ms'"), ["from 10 ms", "`slot`"]),
        (
            lora(&line("channels = ['868.1 MHz', '868.3 MHz']"))
                .replace("height", "driver = 'wio-e5', height"),
            ["cannot change channel", "own boards"],
        ),
        (
            edited(
                &lora(&line("channels = ['868.1 MHz', '869.5 MHz']")),
                &[("'none'", "'EU868'")],
            ),
            ["869.5 MHz is not within", "blacklist"],
        ),
    ];
    for (plan, words) in cases {
        assert_says(
            &Folder::with("plan.toml", plan).fails("check plan.toml"),
            &[&words[..], &["plan.toml:"]].concat(),
        );
    }
    let (_, said) = Folder::with("plan.toml", edited(&predicted, &[("640 ms", "1 s")]))
        .exits(0, "check plan.toml");
    assert_says(&said, &["n3 sends every 640 ms and not 1 s"]);
}

#[test]
fn tdma_absorbs_injected_delays_within_its_bound() {
    let plan = edited(
        tidelab_testplans::file("team.toml").unwrap(),
        &[
            ("5 min", "1 min"),
            ("\"100 ms\"", "\"40 ms\""),
            ("\"5 ms\"", "\"3 ms\""),
        ],
    );
    let (folder, steps) = simulate(&plan);
    let with = &steps[0];
    let without = &simulate(&edited(&plan, &[("bound = 0.5", "bound = 0")])).1[0];
    println!("{with:#}\n{without:#}");
    assert!(with["delivery_ratio"].as_f64() > Some(0.999) && with["teams"] == 1);
    // The bound is half a slot of 10 ms.
    assert!((0.041..=0.045).contains(&with["mean_round_s"].as_f64().unwrap()));
    assert!(
        rows(&folder.ok("export run --table turns"))[40..]
            .iter()
            .all(|row| number(row, "shift_s") <= 0.005 && row["team"] == "pier; north; east; far")
    );
    assert_eq!(without["mean_shift_s"], 0.0);
}

#[test]
fn the_network_view_shows_routes_and_the_slotframe_and_then_the_team() {
    let plan = edited(
        &line("retries = 1\n[[steps]]\nmode = 'tdma'\nround = '200 ms'\nduration = '1 min'"),
        &[
            ("[{ from", "[{ from = 'n1', every = '320 ms' }, { from"),
            ("3 min", "1 min"),
        ],
    );
    let (folder, _) = simulate(&plan);
    for (name, time) in [("slotframe", "00:00:50"), ("team", "00:01:50")] {
        insta::assert_snapshot!(
            name,
            folder.ok(&format!(
                "replay run --view network --size 80x24 --at 2025-01-01T{time}"
            ))
        );
    }
}
