//! Steps that go by the tide and the clock, with duty windows, repeats, sweeps and prompts, in the
//! simulator.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::common::{Folder, Row, assert_says, edited, number, rows, seconds, shared};

/// S2 alone: high water at 03:00 and 15:00 UTC, low water at 09:00 and 21:00, and 0.5 m at 01:00
/// and 05:00.
const TIDE: &str = "Name,Amplitude (m),Phase\nS2,1,90\n";
const PLAN: &str = r#"
region = "none"
site = { tide.file = "tide.csv", timezone = "Europe/Lisbon" }
radio = { frequency = "868 MHz", power = "14 dBm" }
nodes.pier = { position = [38.645, -9.101], height = "4 m" }
nodes.buoy = { position = [38.645, -9.11], height = "1 m", mount = "floating" }
sim.start = "2025-01-10 00:00"
"#;

/// Each of `steps` has the keys of one `ping` step.
fn with_steps(plan: &str, steps: &[&str]) -> Folder {
    let step = |keys: &&str| {
        format!(
            "[[steps]]\nmode = 'ping'\nfrom = 'pier'\nevery = '10 s'\n{}\n",
            keys.replace("; ", "\n")
        )
    };
    let folder = Folder::with(
        "plan.toml",
        format!("{plan}{}", steps.iter().map(step).collect::<String>()),
    );
    folder.write("tide.csv", TIDE);
    folder
}

/// Each step's start and end in UTC, to the nearest minute.
fn times(folder: &Folder, start: &str) -> Vec<String> {
    let minute = |time: &Value| {
        chrono::DateTime::from_timestamp(seconds(time.as_str().unwrap()) as i64 + 30, 0)
            .unwrap()
            .format("%d %H:%M")
    };
    let report = folder.json(&format!("check plan.toml --start {start}"));
    report["steps"]
        .as_array()
        .unwrap()
        .iter()
        .map(|step| format!("{} {}", minute(&step["start"]), minute(&step["end"])))
        .collect()
}

fn requests(folder: &Folder, plan: &str) -> Vec<Row> {
    folder.ok(&format!("run {plan} --sim -o run"));
    rows(&folder.ok("export run"))
        .into_iter()
        .filter(|row| row["kind"] == "request")
        .collect()
}

#[test]
#[ignore = "needs ../shared"]
fn the_shared_tidal_plan_begins_its_steps_on_the_tide() {
    let folder = Folder::with(
        "tidal.toml",
        std::fs::read(shared("plans/tidal.toml")).unwrap(),
    );
    let turns = rows(
        &folder
            .ok("tide extremes --near 38.645,-9.101 --from 2019-11-23T04:00 --to 2019-11-23T20:00"),
    );
    let [low, high, last] = [0, 1, 2].map(|turn| seconds(&turns[turn]["time"]) + 1800.0);
    let sent = requests(&folder, "tidal.toml");
    let of = |step: &str| {
        sent.iter()
            .filter(|row| row["step"] == step)
            .map(|row| seconds(&row["time"]))
            .collect::<Vec<_>>()
    };
    let flood = of("flood");
    let ebb = of("ebb");
    let late = [
        flood[0] - (low - 1800.0),
        ebb[0] - high,
        last - ebb[ebb.len() - 1],
    ];
    println!(
        "tidal.toml: the steps begin {:.1} and {:.1} s after their events",
        late[0], late[1]
    );
    assert!(
        late.iter().all(|late| (0.0..6.0).contains(late)),
        "{late:?}"
    );
    assert!(
        flood.len() == 27 * 150
            && flood
                .iter()
                .all(|time| (time - flood[0] + 0.1) % 900.0 < 300.0)
    );
}

#[test]
fn steps_go_by_turns_levels_and_the_clock() {
    let steps = [
        "start = '0.5 m rising'; until = 'High Water + 1 h'",
        "start = 'falling 0.5 m'; until = 'low water-30 min'",
        "until = 10:15:00",
        "start = '2025-01-10 12:00'; duration = '3 h'; until = '0.5 m while rising - 10 min'",
    ];
    let expected = [
        "10 01:00 10 04:00",
        "10 05:00 10 08:30",
        "10 08:30 10 10:15",
        "10 12:00 10 12:50",
    ];
    assert_eq!(times(&with_steps(PLAN, &steps), "2025-01-10"), expected);
}

#[test]
fn a_start_just_missed_is_joined_and_a_repeat_waits_for_the_next_tide() {
    let folder = with_steps(
        PLAN,
        &["start = 'high water'; duration = '20 min'; repeat = 3"],
    );
    assert_eq!(
        times(&folder, "2025-01-10T03:10"),
        [
            "10 03:10 10 03:30",
            "10 15:00 10 15:20",
            "11 03:00 11 03:20"
        ]
    );
    assert_says(
        &folder
            .exits(0, "check plan.toml --start 2025-01-10T03:10")
            .1,
        &["(run 1) has missed its start by 10 min"],
    );
    assert_eq!(times(&folder, "2025-01-10T04:10")[0], "10 15:00 10 15:20");
    let whole = with_steps(
        &format!("repeat = 2{PLAN}"),
        &[
            "start = 'low water'; until = 'high water'",
            "until = 'low water'",
        ],
    );
    assert_eq!(
        times(&whole, "2025-01-10")[2..],
        ["10 21:00 11 03:00", "11 03:00 11 09:00"]
    );
}

/// Lisbon's clocks go back at 01:00 UTC on 2025-10-26, and forward at that time on 2025-03-30.
#[test]
fn the_timeline_is_right_across_midnight_and_a_clock_change() {
    let folder = with_steps(
        PLAN,
        &[
            "start = '23:30'; until = '01:30'",
            "until = '02:00'",
            "until = 'high water'",
        ],
    );
    assert_eq!(
        times(&folder, "2025-10-25T23:00"),
        [
            "25 22:30 26 00:30",
            "26 00:30 26 02:00",
            "26 02:00 26 03:00"
        ]
    );
    let text = folder.ok("check plan.toml --start 2025-10-25T23:00");
    assert_says(
        &text,
        &[
            "  23:30:00 ",
            "10-26 01:30:00 WEST  +0.26 m ↑  1 h 30 min",
            "10-26 03:00:00 WET   +1.00 m    high water",
        ],
    );
    assert_eq!(times(&folder, "2025-03-29T23:00")[0], "29 23:30 30 01:00");
}

#[test]
fn a_step_that_cannot_be_timed_says_why() {
    for (keys, parts) in [
        (
            "until = 'slack water'",
            ["line 13", "\"low water - 30 min\""],
        ),
        ("until = '1.5 m rising'", ["line 8", "does not come after"]),
        (
            "until = '2019-01-01 10:00'",
            ["line 8", "before it can begin"],
        ),
        ("until = 'route end'", ["line 13", "has no route"]),
        (
            "count = 5; duty = { on = '10 ms', off = '1 s' }",
            ["line 8", "lengthen `duty.on`"],
        ),
        (
            "count = 5; radio.spreading_factor = [7, 13]",
            ["line 14", "from 5 to 12"],
        ),
    ] {
        assert_says(
            &with_steps(PLAN, &[&format!("name = 'a'; {keys}")]).fails("check plan.toml"),
            &parts,
        );
    }
    let still = edited(PLAN, &[("tide.file = \"tide.csv\"", "tide = 'none'")]);
    assert_says(
        &with_steps(&still, &["until = 'high water'"]).fails("check plan.toml"),
        &["the site has no tide"],
    );
    let legal = edited(PLAN, &[("\"none\"", "'EU868'"), ("868 MHz", "868.1 MHz")]);
    let swept = with_steps(&legal, &["count = 3; radio.power = ['14 dBm', '20 dBm']"]);
    assert_says(&swept.fails("check plan.toml"), &["20.00 dBm EIRP"]);
}

#[test]
fn each_setting_of_a_sweep_is_sent_predicted_and_scored_as_its_own() {
    let folder = with_steps(
        PLAN,
        &[
            "name = 's'; count = 6; radio = { spreading_factor = [7, 12], power = ['14 dBm', '-28 dBm'] }",
        ],
    );
    let sent = requests(&folder, "plan.toml");
    let steps = folder.json("compare run")["steps"].clone();
    // At -28 dBm the signal is near -133 dBm, which only SF12 hears.
    for (place, (name, ratio)) in [
        ("SF7, 14 dBm", 1.0),
        ("SF7, -28 dBm", 0.0),
        ("SF12, 14 dBm", 1.0),
        ("SF12, -28 dBm", 1.0),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(
            (
                &steps[place]["name"],
                &steps[place]["metrics"]["delivery_ratio"]
            ),
            (&format!("s ({name})").into(), &ratio.into())
        );
    }
    assert!(
        sent.len() == 24 && sent[23]["spreading_factor"] == "12" && sent[23]["power_dbm"] == "-28"
    );
    let heard = sent.iter().filter(|row| row["received"] == "true");
    // The RSSI is rounded to 1 dB, and the noise in it is up to 0.52 dB where the SNR is saturated.
    assert!(
        heard
            .into_iter()
            .all(|row| (number(row, "signal_dbm") - number(row, "predicted_dbm")).abs() <= 1.02)
    );
}

#[test]
fn a_sweep_never_strands_a_node_with_no_agent() {
    let plan = edited(
        PLAN,
        &[
            ("mount =", "agent = 'none', mount ="),
            ("sim.start", "sim.loss = 0.5\nsim.start"),
        ],
    );
    let keys = "name = 's'; duration = '4 h'; duty.on = '2 min'; radio.frequency = ['868 MHz', '869 MHz', '870 MHz']";
    let folder = with_steps(&plan, &[keys]);
    let sent = requests(&folder, "plan.toml");
    let result = folder.json("compare run");
    for step in result["steps"].as_array().unwrap() {
        // Half of the requests arrive, and half of their replies. A missed order would make it
        // less.
        let ratio = step["metrics"]["delivery_ratio"].as_f64().unwrap();
        assert!((0.2..0.31).contains(&ratio), "{step}");
    }
    assert!(
        result["steps"][1]["metrics"]["in_gaps"].as_u64() > Some(0),
        "no order was missed, so this shows nothing"
    );
    let late = sent
        .iter()
        .rev()
        .take(150)
        .filter(|row| row["received"] == "true");
    assert_eq!(
        late.map(|row| &row["frequency_mhz"])
            .collect::<BTreeSet<_>>()
            .len(),
        3
    );
    assert!(sent.iter().all(|row| row["flags"]
        == if row["received"] == "true" {
            "echoed"
        } else {
            "no-reply"
        }));
    assert!(
        result["links"][0]["round_trip"] == true && result["links"][1]["delivery_ratio"].is_null()
    );
    assert_says(
        &with_steps(&plan, &["until = 'key'; radio.power = '1 dBm'"]).fails("check plan.toml"),
        &["may end sooner"],
    );
}

/// The powers were recomputed from the thesis's equations with NumPy.
#[test]
fn porto_lake_gives_the_powers_of_the_thesis_at_each_prompted_place() {
    let folder = Folder::with_ready_plans();
    folder.write(
        "short.toml",
        edited(&folder.read("porto-lake.toml"), &[("3 min", "20 s")]),
    );
    let sent = requests(&folder, "short.toml");
    for (distance, powers) in [
        (88.75, [-45.9, -51.7]),
        (130.11, [-50.6, -51.3]),
        (162.84, [-53.8, -50.8]),
    ] {
        for (height, power) in [1.45, 2.45].into_iter().zip(powers) {
            let step: Vec<_> = sent
                .iter()
                .filter(|row| row["step"] == format!("{distance} m at {height} m"))
                .collect();
            let mean =
                step.iter().map(|row| number(row, "rssi_dbm")).sum::<f64>() / step.len() as f64;
            assert!(
                (number(step[0], "distance_m") - distance).abs() < 0.01
                    && number(step[0], "rx_height_m") == height
            );
            assert!(
                (mean - power).abs() < 0.5
                    && (number(step[0], "predicted_dbm") - power).abs() < 0.4,
                "{distance}, {height}: {mean}"
            );
        }
    }
    assert_eq!(
        folder.json("compare run")["steps"]
            .as_array()
            .unwrap()
            .len(),
        18
    );
}

#[test]
fn a_prompt_that_nobody_answers_ends_at_its_limit_with_an_alarm() {
    // The simulator's key takes a minute.
    let folder = with_steps(
        PLAN,
        &["prompt = 'raise the mast'; limit = '20 s'; nodes.pier.height = '5 m'; count = 2"],
    );
    let text = folder.ok("check plan.toml");
    assert_says(&text, &["\"raise the mast\", and a key; 20 s at most"]);
    let first = &requests(&folder, "plan.toml")[0];
    assert!(
        first["time"].starts_with("2025-01-10T00:00:21")
            && (number(first, "tx_height_m") - 5.0).abs() < 0.01
    );
    assert_says(
        &folder.ok("export run --table events"),
        &["nobody answered \"\"raise the mast\"\" in time"],
    );
}
