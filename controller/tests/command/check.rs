//! Reading and checking plans.

use proptest::prelude::*;
use tidelab::plan::Plan;
use tidelab::plan::check::check;
use tidelab::plan::timeline::Schedule;
use tidelab::support::problem::{Problem, Source};

use crate::common::{BENCH, Folder, assert_says, edited};

#[track_caller]
fn refused(edits: &[(&str, &str)], parts: &[&str]) {
    assert_says(
        &Folder::with("plan.toml", edited(BENCH, edits)).fails("check plan.toml"),
        parts,
    );
}

#[test]
fn every_ready_plan_passes() {
    let folder = Folder::with_ready_plans();
    for name in folder.files().iter().filter(|name| name.ends_with(".toml")) {
        assert_eq!(folder.json(&format!("check {name}"))["ok"], true, "{name}");
    }
}

#[test]
fn a_mistake_gets_its_line_its_cause_and_its_fix() {
    refused(
        &[("frequency", "frequncy")],
        &[
            "plan.toml, line 11",
            "`frequncy`",
            "did you mean `frequency`?",
        ],
    );
    refused(
        &[("[radio]", "[raido]")],
        &["line 9", "did you mean `radio`?"],
    );
    refused(
        &[("from = \"left\"", "from = \"lfet\"")],
        &["line 32", "no node \"lfet\"", "did you mean `left`?"],
    );
    refused(
        &[("\"1 m\"", "1")],
        &["line 21", "with its unit", "height = \"4 m\""],
    );
    refused(
        &[("\"2 s\"", "\"2 m\"")],
        &["line 33", "not a duration", "min"],
    );
    refused(&[("869.525 MHz", "869,525 MHz")], &["line 11", "comma"]);
    refused(&[("\"14 dBm\"", "14 dBm")], &["line 15", "quotes"]);
    refused(
        &[("[38.6450, -9.1010]", "[138.6, -9.1]")],
        &["line 20", "latitude (-90 to 90) first"],
    );
    refused(
        &[("count = 20", "")],
        &["never ends", "`count` or a `duration`"],
    );
    refused(&[("ttyUSB1", "ttyUSB0")], &["node right", "same port"]);
    refused(
        &[("tide = \"none\"", "tide = { file = \"gone.json\" }")],
        &["line 7", "there is no file gone.json"],
    );
}

#[test]
fn an_illegal_plan_is_refused() {
    refused(
        &[("869.525 MHz", "915 MHz")],
        &["not within one band of EU868"],
    );
    refused(
        &[("869.525 MHz", "868.1 MHz"), ("14 dBm", "17 dBm")],
        &["17.00 dBm EIRP", "lower `power` by 0.85 dB"],
    );
    // Semtech's calculator gives 61.7 ms for 25 bytes at SF7, and an RNode's long preamble adds to
    // it.
    refused(
        &[("869.525 MHz", "868.1 MHz"), ("count = 20", "count = 600")],
        &["duty cycle", "allows 1 %"],
    );
    refused(
        &[("869.525 MHz", "915 MHz"), ("\"EU868\"", "\"US915\"")],
        &["500 kHz"],
    );
    let slow = [
        ("869.525 MHz", "923.2 MHz"),
        ("\"EU868\"", "\"AS923\""),
        ("= 7", "= 11"),
        ("2 s", "9 s"),
    ];
    refused(&slow, &["dwell time of 400 ms"]);
}

#[test]
fn airtime_is_that_of_the_busiest_hour() {
    let plan = edited(
        BENCH,
        &[
            ("rnode", "tidelab"),
            ("size = 24", "size = 25"),
            ("count = 20", "duration = \"3 h\""),
        ],
    );
    let report = Folder::with("plan.toml", plan).json("check plan.toml");
    // 1800 frames of 61.696 ms, by Semtech's formula.
    assert!(
        (report["airtime"][0]["busiest_hour_s"].as_f64().unwrap() - 111.05).abs() < 0.1,
        "{report}"
    );
    assert_eq!(report["airtime"][0]["limit_s"], 360.0);
}

#[test]
fn impossible_timing_is_refused_and_tight_timing_warns() {
    refused(&[("2 s", "100 ms")], &["step hello", "set `every` to"]);
    let (_, warnings) =
        Folder::with("plan.toml", edited(BENCH, &[("2 s", "300 ms")])).exits(0, "check plan.toml");
    assert_says(&warnings, &["timing is tight"]);
}

#[test]
fn a_predicted_outage_is_where_the_simulator_loses_packets() {
    let folder = Folder::with_ready_plans();
    let outages =
        folder.json("check demo.toml --start 2025-06-11~08:00")["links"][0]["outages"].clone();
    folder.write(
        "demo.toml",
        edited(&folder.read("demo.toml"), &[("\"1 dB\"", "\"0 dB\"")]),
    );
    folder.ok("run demo.toml --sim -o run.tidelab");
    let lost = crate::common::rows(&folder.ok("export run.tidelab"))
        .into_iter()
        .filter(|row| row["received"] == "false");
    let time = |text: &str| {
        chrono::DateTime::parse_from_rfc3339(text)
            .unwrap()
            .timestamp()
    };
    let outages = outages.as_array().unwrap();
    let near = |outage: &serde_json::Value, moment| {
        (time(outage["start"].as_str().unwrap()) - 60..time(outage["end"].as_str().unwrap()) + 60)
            .contains(&moment)
    };
    let hit: Vec<_> = lost
        .map(|row| {
            outages
                .iter()
                .position(|outage| near(outage, time(&row["time"])))
        })
        .collect();
    assert!(
        outages.len() == 2
            && hit.contains(&Some(0))
            && hit.contains(&Some(1))
            && !hit.contains(&None),
        "{hit:?}"
    );
}

#[test]
fn a_plan_cannot_steer_the_terminal() {
    let folder = Folder::with(
        "plan.toml",
        edited(BENCH, &[("\"bench\"", "\"\\u001b[2Jbench\"")]),
    );
    assert_says(&folder.ok("check plan.toml"), &["\u{fffd}[2Jbench"]);
    folder.write(
        "plan.toml",
        edited(BENCH, &[("region", "\"\\u001b[2J\"")]) + "\u{1b}[2J",
    );
    assert!(!folder.fails("check plan.toml").contains('\u{1b}'));
}

proptest! {
    #[test]
    fn a_damaged_plan_is_checked_or_refused_by_name(
        line in 0..BENCH.lines().count(),
        value in prop::sample::select(vec![
            "0", "-1", "1e308", "nan", "1000000000", "\"\"", "\"1 us\"", "\"366 d\"", "\"0 m\"", "\"20000 km\"",
            "[]", "{}", "[[1]]", "true", "\"é\"", "2024-01-01", "\"60 dBm\"", "\"100 GHz\"", "é", "",
        ]),
    ) {
        let damage = |(place, text): (usize, &str)| match text.split_once('=') {
            Some((key, _)) if place == line => format!("{key}= {value}\n"),
            _ if place == line => format!("{value}\n"),
            _ => format!("{text}\n"),
        };
        let source = Source { name: "plan.toml".into(), text: BENCH.lines().enumerate().map(damage).collect() };
        let outcome = Plan::parse(source, &|_| Err(Problem::new("no file")))
            .and_then(|plan| Ok(check(&plan, &Schedule::new(&plan, Default::default())?)));
        match outcome {
            Ok(findings) => prop_assert_eq!(findings.airtime.len(), 2),
            Err(problem) => prop_assert!(problem.to_string().starts_with("plan.toml, line "), "{problem}"),
        }
    }
}

#[test]
fn what_a_make_cannot_do_is_refused_with_the_reason() {
    let slow = [("\"rnode\"", "\"rylr\""), ("= 7", "= 12"), ("2 s", "60 s")];
    refused(
        &slow,
        &["RYLR998 cannot do SF12 at 125 kHz", "model = \"RYLR896\""],
    );
    let older = edited(
        &edited(BENCH, &slow),
        &[("\"rylr\"", "\"rylr\"\nmodel = \"RYLR896\"")],
    );
    Folder::with("plan.toml", older).ok("check plan.toml");

    let left = |make: &str| format!("USB0\"\ndriver = \"{make}\"");
    let mixed = |make: &str, more: &[(&str, &str)], parts: &[&str]| {
        refused(
            &[&[(&left("rnode")[..], &left(make)[..])], more].concat(),
            parts,
        )
    };
    mixed(
        "rylr",
        &[],
        &[
            "its RNode cannot hear the RYLR of node left",
            "talks only to other RYLRs",
        ],
    );
    mixed("meshtastic", &[], &["its own sync word"]);
    mixed(
        "rak3172",
        &[("= 7", "= 11"), ("2 s", "60 s")],
        &["low data rate optimisation"],
    );
    mixed(
        "rak3172",
        &[("size = 24", "size = 239")],
        &["239 bytes in a frame at most, not 240"],
    );
    mixed("wio-e5", &[("4/5", "4/8")], &["no coding rate but 4/5"]);
    mixed("rn2483", &[("14 dBm", "16 dBm")], &["from -3 to 15"]);
    mixed("lines", &[], &["only listens"]);
    mixed("wifi", &[], &["kind = \"wifi\""]);
    refused(
        &[("\"rnode\"", "\"rnode\"\nbaud = 1200")],
        &["`baud`", "from 2400"],
    );
    refused(
        &[("\"rnode\"", "\"lines\"\npattern = 'P=(\\d+)'")],
        &["group named rssi"],
    );
}

#[test]
fn the_suggested_interval_is_legal_and_the_node_holds_back_what_is_not() {
    let busy = edited(
        BENCH,
        &[
            ("869.525 MHz", "868.1 MHz"),
            ("count = 20", "duration = \"3 h\""),
        ],
    );
    let folder = Folder::with("busy.toml", &busy);
    let said = folder.fails("check busy.toml");
    let every = said
        .split("set `every` to \"")
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap();
    folder.write("legal.toml", edited(&busy, &[("2 s", every)]));
    assert!(
        folder.json("check legal.toml")["airtime"][0]["busiest_hour_s"]
            .as_f64()
            .unwrap()
            > 34.5
    );
    assert_eq!(folder.json("run legal.toml --sim")["links"][0]["unsent"], 0);
    assert_says(&folder.fails("run busy.toml"), &["duty cycle"]);

    let link = &folder.json("run busy.toml --sim")["links"][0];
    // One percent of three hours is 108 s, and an RNode's frame takes 78.1 ms.
    assert!(
        (1370..=1383).contains(&link["sent"].as_u64().unwrap())
            && link["unsent"].as_u64() > Some(4000),
        "{link}"
    );
    assert_eq!(link["delivery_ratio"], 1.0);
}

#[test]
fn each_ready_plan_is_written_by_init_and_passes() {
    let plans = tidelab_testplans::FILES
        .iter()
        .filter_map(|(name, _)| name.strip_suffix(".toml"));
    for name in plans.filter(|name| *name != "survey") {
        let folder = Folder::new();
        folder.ok(&format!("init {name} --region EU868 --port nothing"));
        folder.ok(&format!("check {name}.toml"));
    }
}
