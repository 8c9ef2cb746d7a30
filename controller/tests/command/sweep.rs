//! `tidelab sweep`.

use std::fs;
use std::process::Command;

use crate::common::{Folder, assert_says, edited, number, rows, wait_until};
use crate::report::figures;

const SWEEP: &str =
    "sweep buoys.toml --vary nodes.buoy.count=8,12 --vary steps.static.interval=200ms,1s --seeds 3";
const FILES: [&str; 3] = ["summary.csv", "runs.csv", "index.html"];

fn folder() -> Folder {
    let ready = Folder::with_ready_plans().read("buoys.toml");
    Folder::with(
        "buoys.toml",
        edited(&ready, &[("2 min", "20 s"), ("600 m", "200 m")]),
    )
}

fn results(folder: &Folder, name: &str) -> [String; 3] {
    FILES.map(|file| folder.read(&format!("{name}/{file}")))
}

#[test]
fn each_run_is_the_plan_with_its_values_and_the_interval_is_students() {
    let folder = folder();
    assert_says(
        &folder.ok(&format!("{SWEEP} -o out")),
        &["delivery %", "SIMULATED"],
    );
    let [summary, runs, page] = results(&folder, "out");
    let [summary, runs] = [summary, runs].map(|table| {
        let columns = [
            "nodes.buoy.count",
            "steps.static.interval",
            "step",
            "metric",
            "simulated",
        ];
        rows(&table)
            .into_iter()
            .filter(|row| {
                columns.map(|column| &row[column][..])
                    == ["12", "200ms", "static", "delivery_ratio", "true"]
            })
            .collect::<Vec<_>>()
    });
    let plan = edited(
        &folder.read("buoys.toml"),
        &[("count = 50", "count = 12"), ("\"3 s\"", "'200 ms'")],
    );
    folder.write("one.toml", plan);
    let alone = [1, 2, 3].map(|seed| {
        folder.ok(&format!("run one.toml --sim --seed {seed} -o {seed}"));
        folder.json(&format!("compare {seed}"))["steps"][0]["metrics"]["delivery_ratio"]
            .as_f64()
            .unwrap()
    });
    assert_eq!(
        runs.iter()
            .map(|row| number(row, "value"))
            .collect::<Vec<_>>(),
        alone
    );
    let mean = alone.iter().sum::<f64>() / 3.0;
    let margin = 4.3027
        * (alone
            .iter()
            .map(|value| (value - mean).powi(2))
            .sum::<f64>()
            / 2.0
            / 3.0)
            .sqrt();
    assert!(margin > 0.001 && summary.len() == 1);
    for (column, expected) in [
        ("mean", mean),
        ("low_95", mean - margin),
        ("high_95", mean + margin),
    ] {
        assert!(
            (number(&summary[0], column) - expected).abs() < 1e-5,
            "{summary:?}"
        );
    }
    let figures = figures(&page);
    assert!(figures.len() >= 10 && figures.iter().all(|figure| figure.contains("SIMULATED")));
    assert_says(
        &page,
        &[
            "Delivery (%): the mean over the seeds",
            "Delivery (%): its spread",
            "Airtime",
        ],
    );
}

#[test]
fn a_killed_sweep_resumes_and_an_edited_plan_starts_anew() {
    let folder = folder();
    folder.ok(&format!("{SWEEP} -o whole"));
    let kept = || -> Vec<_> {
        let files = fs::read_dir(folder.path("cut/runs"))
            .into_iter()
            .flatten()
            .map(|file| file.unwrap().path());
        files
            .filter(|path| path.extension().unwrap() == "json")
            .collect()
    };
    let sweep = folder.start(&format!("{SWEEP} --jobs 1 -o cut"), "log");
    wait_until("some runs are kept", || kept().len() >= 2);
    drop(sweep);
    fs::write(&kept()[0], "{\"tidelab_run\":1,\"ste").unwrap();
    let sound = kept().len() - 1;
    assert_eq!(folder.json(&format!("{SWEEP} -o cut"))["ran"], 12 - sound);
    assert!(results(&folder, "cut") == results(&folder, "whole"));
    assert_eq!(
        folder.json(&format!("{SWEEP} -o cut").replace("8,12", "8,12,3"))["ran"],
        6
    );

    folder.write(
        "buoys.toml",
        edited(&folder.read("buoys.toml"), &[("size = 100", "size = 99")]),
    );
    assert_eq!(folder.json(&format!("{SWEEP} -o cut"))["ran"], 12);
    kept()
        .iter()
        .for_each(|path| fs::write(path, "{\"tidelab_run\":99}").unwrap());
    assert_says(
        &folder.fails(&format!("{SWEEP} -o cut")),
        &["a newer tidelab wrote"],
    );
}

#[test]
#[ignore = "needs GNU parallel"]
fn shards_under_gnu_parallel_merge_into_the_single_run() {
    let folder = folder();
    folder.ok(&format!("{SWEEP} -o whole"));
    // Into one folder, as on a cluster's shared disk, and into one each, counted from 0.
    for rest in ["-o shared ::: 1 2 3 4 5", "-o part{} ::: 0 1 2 3 4"] {
        let mut parallel = Command::new("parallel");
        parallel.args([
            "--halt",
            "now,fail=1",
            "--jobs",
            "5",
            "--quote",
            env!("CARGO_BIN_EXE_tidelab"),
        ]);
        parallel.args(format!("{SWEEP} --shard {{}}/5 {rest}").split(' '));
        let output = parallel
            .current_dir(folder.path("."))
            .env("HOME", folder.path("."))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    let counts = (0..5).map(|part| {
        fs::read_dir(folder.path(&format!("part{part}/runs")))
            .unwrap()
            .count()
    });
    assert!(counts.eq([2, 3, 3, 2, 2]) && !folder.path("part0/summary.csv").exists());
    assert_eq!(
        folder.json(&format!(
            "{SWEEP} -o merged --merge part0 part1 part2 part3 part4"
        ))["ran"],
        0
    );
    assert!(
        ["shared", "merged"]
            .iter()
            .all(|name| results(&folder, name) == results(&folder, "whole"))
    );
}

#[test]
fn a_wrong_key_or_value_is_refused_before_any_run() {
    let folder = folder();
    for (status, vary, words) in [
        (2, "nodes.buoy.count", "KEY=a,b"),
        (2, "steps.statik.interval=1s", "static"),
        (2, "steps.3.size=20", "count from 1 to 2"),
        (2, "radio.power=1dBm,1dBm", "comes twice"),
        (1, "nodes.buoy.cout=5", "count"),
        (1, "steps.size=20,900", "With steps.size = 900"),
    ] {
        assert_says(
            &folder
                .exits(status, &format!("sweep buoys.toml --vary {vary} -o out"))
                .1,
            &[words],
        );
    }
    assert_eq!(folder.files(), ["buoys.toml"]);
}

#[test]
fn users_text_stays_text() {
    let folder = folder();
    folder.ok("sweep buoys.toml --vary nodes.buoy.count=3 --vary steps.1.name==1+1,<script>x --seeds 2 -o out");
    let [summary, _, page] = results(&folder, "out");
    assert!(
        summary.contains("3,'=1+1,'=1+1,")
            && !page.contains("<script")
            && !figures(&page).is_empty()
    );
}
