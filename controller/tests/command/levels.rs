//! Tables of water levels, and `tide fit`.

use std::fs;
use std::process::Command;

use crate::common::{Folder, assert_says, number, rows, shared};

fn with_shared(name: &str) -> Folder {
    Folder::with(
        "file",
        fs::read(shared(&format!("data/tide/{name}"))).unwrap(),
    )
}

/// Of `time,level_m`, with NaN for an unknown level.
pub fn levels(csv: &str) -> Vec<f64> {
    rows(csv)
        .iter()
        .map(|row| row["level_m"].parse().unwrap_or(f64::NAN))
        .collect()
}

/// Over the pairs in which both are known.
pub fn rms(ours: &[f64], theirs: &[f64]) -> f64 {
    assert_eq!(ours.len(), theirs.len());
    let squares: Vec<f64> = ours
        .iter()
        .zip(theirs)
        .map(|(one, other)| (one - other).powi(2))
        .filter(|square| !square.is_nan())
        .collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

pub fn utide(folder: &Folder, arguments: &str) -> Vec<f64> {
    let mut peer = Command::new("python3");
    peer.arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/utide_peer.py"))
        .args(arguments.split(' '));
    let output = peer.current_dir(folder.path("")).output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout)
        .unwrap()
        .lines()
        .map(|level| level.parse().unwrap())
        .collect()
}

/// Each level is one that stands in the file, at its time in UTC.
#[test]
#[ignore = "needs ../shared"]
fn each_agencys_file_gives_its_own_levels() {
    for (name, time, more, expected, said) in [
        ("aberdeen-2008-bodc.txt", "2008-01-06T13:15", "", 3.726, ""),
        ("derby-gesla.txt", "2016-12-04T12:00", "", 6.15, "gaps"),
        (
            "halifax-2003.csv",
            "2003-01-01T07:00",
            "",
            1.12,
            "its datum, CD",
        ),
        (
            "honolulu-predictions.csv",
            "2023-08-29T00:12",
            "",
            0.768,
            "taken as UTC",
        ),
        (
            "honolulu-web-export.csv",
            "2023-08-30T00:06",
            "",
            0.828,
            "Preliminary",
        ),
        (
            "honolulu-web-export.csv",
            "2023-08-30T00:06",
            " --column predicted",
            0.721,
            "",
        ),
        (
            "san-francisco-2019.csv",
            "2019-10-01T08:06",
            "",
            1.564,
            "standard time",
        ),
        (
            "san-francisco-2020.csv",
            "2020-02-02T06:06",
            "",
            0.721,
            "NAVD",
        ),
        (
            "santa-barbara-high-low.json",
            "2026-10-09T10:05",
            " --unit ft",
            0.566 * 0.3048,
            "high and low",
        ),
        (
            "seattle-levels.json",
            "2015-01-01T00:12",
            "",
            1.638,
            "taken as metres",
        ),
        ("vlissingen-2018.noos", "2018-03-31T23:50", "", 0.76, ""),
    ] {
        let (csv, notes) = with_shared(name).exits(
            0,
            &format!("tide predict --file file --from {time} --to {time}{more}"),
        );
        assert!((levels(&csv)[0] - expected).abs() < 1e-4, "{name}: {csv}");
        assert_says(&notes, &[said]);
    }
}

#[test]
#[ignore = "needs ../shared and utide"]
fn a_fit_on_san_francisco_is_no_worse_than_utide() {
    let folder = with_shared("san-francisco-2019.csv");
    let later = with_shared("san-francisco-2020.csv");
    let january = "--from 2020-01-01T08:00 --to 2020-02-02T06:12";
    folder.write(
        "2019.csv",
        folder.ok("tide predict --file file --from 2019-10-01T08:00 --to 2020-01-01T07:54"),
    );
    folder.write(
        "2020.csv",
        later.ok(&format!("tide predict --file file {january}")),
    );
    folder.ok("tide fit file -o fit.json");
    let observed = levels(&folder.read("2020.csv"));
    let ours = rms(
        &levels(&folder.ok(&format!(
            "tide predict --file fit.json --datum NAVD {january}"
        ))),
        &observed,
    );
    let theirs = rms(&utide(&folder, "fit 2019.csv 37.806 2020.csv"), &observed);
    println!("San Francisco: {ours:.4} m RMS, and utide {theirs:.4} m");
    assert!(ours <= theirs && (theirs - 0.171).abs() < 0.002);
}

/// NOAA lists M2 at Seattle with 3.49 ft and 10.8°, from many years.
#[test]
#[ignore = "needs ../shared"]
fn a_month_at_seattle_gives_noaas_main_tide() {
    let fit = with_shared("seattle-levels.json").json("tide fit file");
    let all = fit["harmonic_constituents"].as_array().unwrap();
    let named = |name: &str| all.iter().find(|one| one["name"] == name);
    let [amplitude, phase] =
        ["amplitude", "phase"].map(|key| named("M2").unwrap()[key].as_f64().unwrap());
    assert!(
        (amplitude / 0.3048 - 3.49).abs() < 0.1 && (phase - 10.8).abs() < 2.0,
        "{amplitude} m, {phase}°"
    );
    assert!(named("SA").is_none() && named("P1").unwrap()["inferred_from"] == "K1");
}

#[test]
fn high_and_low_waters_are_joined_by_a_cosine() {
    let table = "Date,Time,Height (ft)\n2024-07-01,02:00,10\n2024-07-01,08:00,2\n2024-07-01,14:30,9\n2024-07-01,20:40,1\n";
    let folder = Folder::with("file", table);
    let call = "--file file --timezone Europe/Lisbon --from 2024-07-01T02:00";
    let found = levels(&folder.ok(&format!(
        "tide predict {call} --to 2024-07-01T08:00 --step 1h"
    )));
    let expected = [10.0, 9.4641, 8.0, 6.0, 4.0, 2.5359, 2.0].map(|feet| feet * 0.3048);
    assert!(rms(&found, &expected) < 1e-4, "{found:?}");
    let extremes = rows(&folder.ok(&format!("tide extremes {call} --to 2024-07-01T20:40")));
    assert_eq!(
        extremes.iter().map(|row| &row["kind"]).collect::<Vec<_>>(),
        ["high", "low", "high", "low"]
    );
    assert_eq!(
        (&extremes[1]["time"][..], number(&extremes[1], "level_m")),
        ("2024-07-01T07:00:00Z", 0.6096)
    );
}

#[test]
fn cells_may_have_their_unit_and_a_spoilt_row_is_named() {
    let table = "when,level\n2025-01-01 00:00,about 1\n2025-01-01 01:00,2 ft\n2025-01-01 02:00,3ft\n2025-01-01 03:00,5 ft\n";
    let call = "tide predict --file file --from 2025-01-01T02:00 --to 2025-01-01T02:00";
    let (csv, notes) = Folder::with("file", table).exits(0, call);
    assert_eq!(levels(&csv), [0.9144]);
    assert_says(&notes, &["line 2", "about 1"]);
    assert_says(
        &Folder::with("file", table.replace("5 ft", "2 m")).fails(call),
        &["line 5 has another unit"],
    );
}

fn with_a_gap() -> Folder {
    let level = |hour: u32| {
        if (5..11).contains(&hour) {
            -999.0
        } else {
            2.0 + (f64::from(hour) / 2.0).sin()
        }
    };
    let rows: String = (0..24)
        .map(|hour| format!("2025-01-01T{hour:02}:00Z,{:.3}\n", level(hour)))
        .collect();
    Folder::with("file", format!("time,level_m\n{rows}"))
}

#[test]
fn nothing_is_made_up_in_a_gap_or_past_the_end() {
    let folder = with_a_gap();
    let call = "tide predict --file file --step 3h --from 2025-01-01T01:00 --to 2025-01-01T";
    let (csv, notes) = folder.exits(0, &format!("{call}13:00"));
    assert_eq!(
        levels(&csv)
            .iter()
            .map(|level| level.is_nan())
            .collect::<Vec<_>>(),
        [false, false, true, true, false]
    );
    assert_says(
        &notes,
        &[
            "6 levels are missing",
            "gaps, the first from 2025-01-01 04:00",
        ],
    );
    assert_says(
        &folder.fails(&format!("{call}23:01")),
        &["to 2025-01-01 23:00 UTC", "tide fit"],
    );
}

#[test]
fn a_plan_must_tie_a_file_of_levels_to_its_heights() {
    let plan = |tide: &str, pier: &str| {
        format!(
            "region = 'EU868'\nsite.tide = {{ file = 'file'{tide} }}\nradio = {{ frequency = '869.525 MHz', power = '14 dBm' }}\n\
             nodes.pier = {{ position = [50, 0], height = '4 m'{pier} }}\n\
             nodes.buoy = {{ position = [50.005, 0], height = '1 m', mount = 'floating' }}\n\
             steps = [{{ mode = 'ping', from = 'pier', every = '30 min', duration = '3 h' }}]\nsim.start = '2025-01-01 12:00'"
        )
    };
    let folder = with_a_gap();
    folder.write("open.toml", plan("", ""));
    assert_says(
        &folder.fails("check open.toml"),
        &["mean sea level", "tide.mean_level", "measured_at"],
    );
    // At midnight the level is 2 m, so these two say the same.
    folder.write("mean.toml", plan(", mean_level = '2 m'", ""));
    folder.write(
        "measured.toml",
        plan("", ", measured_at = '2025-01-01 00:00'"),
    );
    let [mean, measured] = ["mean", "measured"].map(|name| {
        folder.ok(&format!("run {name}.toml --sim -o {name}"));
        rows(&folder.ok(&format!("export {name}")))
            .iter()
            .map(|row| number(row, "predicted_dbm"))
            .collect::<Vec<_>>()
    });
    assert!(mean.len() == 12 && mean == measured && mean[0] != mean[11]);
    folder.write(
        "early.toml",
        plan(", mean_level = '2 m'", "").replace("12:00", "03:00"),
    );
    assert_says(
        &folder.fails("run early.toml --sim"),
        &["no water level for 2025-01-01 04:"],
    );
}

#[test]
fn times_may_be_a_spreadsheets_count_of_days() {
    // Day 45,456 is 2024-06-13.
    let folder = Folder::with(
        "levels",
        "time,level_m\n45456,1.25\n45456.0416666667,1.75\n45456.0833333333,2.1\n",
    );
    let (levels, said) = folder.exits(
        0,
        "tide predict --file levels --from 2024-06-13T01:00Z --to 2024-06-13T02:00Z",
    );
    assert!(
        levels
            .lines()
            .nth(1)
            .is_some_and(|line| line.ends_with(",1.75"))
            && said.contains("count of days"),
        "{levels}{said}"
    );
}
