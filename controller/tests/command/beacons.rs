//! `beacon` in the simulator.

use crate::common::{
    Folder, assert_near, assert_says, disk, edited, number, rows, shared, simulate,
};

const STATIC: &str =
    "[[steps]]\nmode = 'beacon'\ninterval = '500 ms'\nsize = 100\nduration = '1 min'\n";
const LINE: [(f64, f64); 3] = [(0.0, 0.0), (100.0, 0.0), (200.0, 0.0)];

#[test]
#[ignore = "needs ../shared"]
fn the_shared_mesh_settles_at_three_and_three_and_a_half_seconds() {
    let plan = std::fs::read_to_string(shared("plans/mesh.toml")).unwrap();
    let is_known =
        |table: &&str| !table.contains("mode = \"tsch\"") && !table.contains("mode = \"routing\"");
    let (folder, steps) = simulate(
        &plan
            .split_inclusive("\n\n")
            .filter(is_known)
            .collect::<String>(),
    );
    assert_near(&steps[0]["beacons"], 1500.0, 10.0);
    let chosen = rows(&folder.ok("export run --table intervals"));
    for (node, seconds) in [("a", 3.5), ("c", 3.0), ("e", 3.5)] {
        let own = chosen
            .iter()
            .filter(|row| row["step"] == "dynamic beacons" && row["node"] == node);
        let settled: Vec<f64> = own.skip(3).map(|row| number(row, "interval_s")).collect();
        let mean = settled.iter().sum::<f64>() / settled.len() as f64;
        println!("{node}: {mean:.3} s");
        assert!(
            (mean - seconds).abs() < 0.02 && (settled.len() as f64 * seconds - 590.0).abs() < 15.0
        );
    }
    let parents: Vec<_> = steps[2]["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|node| node["parent"].clone())
        .collect();
    assert_eq!(parents, ["b", "c", "c", "d"]);
    assert_says(
        &folder.ok("compare run"),
        &["some children do not hear each other"],
    );
}

/// A's beacon reaches B and is lost at C, and B's reaches C, which alone is in range.
#[test]
fn the_papers_example_delivers_two_of_three() {
    let (folder, _) = simulate(&(disk(&[(0.0, 0.0), (50.0, 0.0), (100.0, 0.0)]) + STATIC));
    // Version 2 has rows, which can be edited.
    let cut = "CREATE TABLE kept AS SELECT * FROM packets WHERE seq = 5 AND tx < rx;
               UPDATE kept SET state = iif(rx - tx = 2, 'sent', 'received');
               DROP VIEW packets; ALTER TABLE kept RENAME TO packets;
               CREATE INDEX packets_by_time ON packets (time_us); PRAGMA user_version = 2";
    rusqlite::Connection::open(folder.path("run"))
        .unwrap()
        .execute_batch(cut)
        .unwrap();
    assert_says(&folder.ok("compare run"), &["(beacon): 2 of 3 received"]);
    assert_near(
        &folder.json("compare run")["steps"][0]["metrics"]["delivery_ratio"],
        2.0 / 3.0,
        1e-6,
    );
}

#[test]
fn only_receivers_in_range_count() {
    let (folder, steps) = simulate(&(disk(&[&LINE[..], &[(900.0, 0.0)]].concat()) + STATIC));
    let chosen = rows(&folder.ok("export run --table intervals"));
    let beacons = ["n0", "n1", "n2", "n3"]
        .map(|node| chosen.iter().filter(|row| row["node"] == node).count());
    assert_eq!(steps[0]["sent"], beacons[0] + 2 * beacons[1] + beacons[2]);
    assert_eq!(steps[0]["in_range_by"], "simulator");
    // With its eight bytes of preamble, length and FCS, at 32 µs each.
    assert_near(
        &steps[0]["airtime_s"],
        beacons.iter().sum::<usize>() as f64 * 0.003456,
        1e-5,
    );
    assert_near(&steps[0]["airtime_ratio"], 0.003456 / 0.5, 1e-4);
}

/// A frame of length τ escapes each of 19 others with the chance 1 − 2τ/T. With no loss, the first
/// beacon comes after T/2 in the mean, and the latest is as old. Losses make that (2 − p)/p times
/// as much.
#[test]
fn a_crowd_delivers_as_unslotted_aloha_does() {
    let plan = disk(
        &(0..20)
            .map(|node| (f64::from(node), 0.0))
            .collect::<Vec<_>>(),
    ) + STATIC
        + "jitter = 0.3";
    let crowded = &simulate(&plan).1[0];
    let ideal = &simulate(&edited(&plan, &[("l = 'disk'", "l = 'ideal'")])).1[0];
    let expected = (1.0 - 2.0 * 0.003456 / 0.5f64).powi(19);
    println!(
        "delivery {}, against {expected:.3}",
        crowded["delivery_ratio"]
    );
    assert_near(&crowded["delivery_ratio"], expected, 0.025);
    assert_near(
        &crowded["age_s"],
        0.25 * (0.03 + (2.0 - expected) / expected),
        0.04,
    );
    assert_eq!(
        (&ideal["delivery_ratio"], &ideal["encounters"]),
        (&1.0.into(), &380.into())
    );
    assert_near(&ideal["discovery_s"], 0.25, 0.08);
    assert_near(&ideal["age_s"], 0.25 * 1.03, 0.003);
}

#[test]
fn a_drifting_fleet_scores_its_own_speed() {
    let ready = Folder::with_ready_plans().read("buoys.toml");
    let (folder, _) = simulate(&edited(
        &ready,
        &[
            ("t = 50", "t = 6"),
            ("[\"0.1 m/s\", \"1 m/s\"]", "'0.4 m/s'"),
        ],
    ));
    let chosen = rows(&folder.ok("export run --table intervals"));
    let mut scores: Vec<f64> = chosen
        .iter()
        .filter(|row| row["step"] == "dynamic")
        .map(|row| number(row, "motion"))
        .collect();
    scores.sort_by(f64::total_cmp);
    assert!(
        [scores[scores.len() / 5], scores[scores.len() - 1]]
            .iter()
            .all(|score| (score - 0.4).abs() < 0.005)
    );
    assert_says(&folder.fails("run plan.toml"), &["buoy1", "--sim"]);
    folder.ok("report run -o page.html");
    assert_says(&folder.read("page.html"), &["a neighbour is found after"]);
}

#[test]
fn mistakes_name_their_line_and_fix() {
    let ready = Folder::with_ready_plans().read("buoys.toml");
    for (old, new, words) in [
        ("motion = 0.25", "motion = 0.5", "add up to 1.25"),
        ("\"sigmoid\"", "'sigmod'", "sigmoid"),
        ("max = \"5 s\"", "max = '500 ms'", "swap them"),
        ("interval = \"3 s\"", "interval = '1 ms'", "check the unit"),
        ("count = 50", "count = 0", "1000"),
        (
            "area = \"600 m\"",
            "area = ['1 m', '2 m', '3 m']",
            "one value or two",
        ),
        (
            "range = \"150 m\"",
            "range = '0 m'",
            "nobody would be in range",
        ),
    ] {
        let line = ready.lines().position(|line| line.contains(old)).unwrap() + 1;
        let said =
            Folder::with("plan.toml", edited(&ready, &[(old, new)])).fails("check plan.toml");
        assert_says(&said, &[&format!("plan.toml:{line}:"), words]);
    }
}

#[test]
fn the_network_view_shows_neighbours_and_then_the_tree() {
    let dynamic =
        "[[steps]]\nmode = 'beacon'\ninterval = { min = '1 s', max = '5 s' }\nduration = '1 min'\n";
    let tree = "[[steps]]\nmode = 'superframe'\ncoordinator = 'n0'\nbeacon_order = 6\nsuperframe_order = 3\nduration = '1 min'";
    let (folder, _) =
        simulate(&(disk(&[&LINE[..], &[(180.0, 70.0), (500.0, 0.0)]].concat()) + dynamic + tree));
    for (name, time) in [("neighbours", "00:00:50"), ("tree", "00:01:50")] {
        insta::assert_snapshot!(
            name,
            folder.ok(&format!(
                "replay run --view network --size 80x24 --at 2025-01-01T{time}"
            ))
        );
    }
}
