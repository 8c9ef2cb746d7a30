//! Importing other tools' logs.

use std::fs;

use crate::common::{
    BENCH, Folder, Row, assert_says, column, edited, imported, number, rows, shared,
};

#[test]
#[ignore = "needs ../shared"]
fn the_ocean_buoy_is_imported_scored_and_drawn() {
    let folder = Folder::with_ready_plans();
    folder.write(
        "buoy.csv",
        fs::read(shared("data/rssi/ocean-buoy-22dbm.csv")).unwrap(),
    );
    assert_eq!(
        folder.json("import buoy.csv -o buoy.tidelab --plan survey.toml")["received"],
        626
    );

    // Friis's formula on the file's own cells: 32 dBm with the gains, 868 MHz, 2 m between the
    // heights.
    let heard = rows(&folder.read("buoy.csv"))
        .into_iter()
        .filter(|row| !row["rssi"].is_empty());
    let friis =
        |metres: f64| 32.0 - (20.0 * metres.hypot(2.0).log10() + 20.0 * 868f64.log10() - 27.552);
    let bias = heard
        .map(|row| number(&row, "rssi") - friis(number(&row, "distance")))
        .sum::<f64>()
        / 626.0;
    let result = folder.json("compare buoy.tidelab");
    let link = &result["links"][0];
    assert!((link["models"]["free-space"]["bias_db"].as_f64().unwrap() - bias).abs() < 0.01);
    assert_eq!(
        (
            link["models"].as_object().unwrap().len(),
            &result["simulated"]
        ),
        (4, &false.into())
    );
    assert!(link["sent"].is_null() && link["delivery_ratio"].is_null());
    assert_says(&folder.ok("compare buoy.tidelab"), &["no model fits well"]);
    assert_says(
        &folder.ok("replay buoy.tidelab"),
        &["290 m", "2895 m", "• measured", "two-ray"],
    );
}

#[test]
fn a_spreadsheets_dialects_give_the_same_packets() {
    let plain = "time,rssi,snr,distance\n2024-06-13T13:30:00Z,-90.5,7.25,812.5\n2024-06-13T13:31:00Z,-91,-2,1990\n";
    let european = "Messung Süd\r\n\r\nDate;Time;RSSI (dBm);SNR [dB];Distance (m)\r\n13.06.2024;15:30:00;-90,5;7,25;812,5\r\n\
                    13.06.2024;15:31:00;-91;-2;1.990\r\n;;;;\r\nAverage;;-90,75;2,6;\r\n";
    let american = "timestamp,RSSI,SNR,distance\n6/13/2024 3:30 PM,-90.5 dBm,7.25,812.5\n6/13/2024 3:31 PM,-91 dBm,-2,\"1,990\"";
    let epochs = "epoch\trssi\tsnr\tdistance_km\n1718285400000\t-90.5\t7.25\t0.8125\n1718285460000\t-91\t-2\t1.99\n";
    let utf16: Vec<u8> = format!("\u{feff}{european}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let expected = imported(plain, "").0;
    assert_eq!(column(&expected, "distance_m"), ["812.5", "1990"]);
    for log in [
        european.as_bytes(),
        &utf16,
        american.as_bytes(),
        epochs.as_bytes(),
    ] {
        assert_eq!(
            imported(log, "--timezone Europe/Berlin").0,
            expected,
            "{}",
            String::from_utf8_lossy(log)
        );
    }
    assert_eq!(
        imported(
            plain.split_once('\n').unwrap().1,
            "--columns time,rssi,snr,distance"
        )
        .0,
        expected
    );
}

#[test]
fn what_is_left_out_or_flagged_is_said_with_its_line() {
    let (packets, said) = imported(
        "n,rssi,snr\n1,-80,5\n2,,\n3,oops,\n4,68,5\n5,-80,5,5\n6,-8",
        "",
    );
    assert_eq!(column(&packets, "rssi_dbm"), ["-80", "68"]);
    assert_eq!(column(&packets, "flags"), ["", "implausible-rssi"]);
    assert_eq!(column(&packets, "time"), ["", ""]);
    assert_says(
        &said,
        &[
            "line 3: left out: no RSSI",
            "line 4: left out",
            "line 5: the RSSI is outside",
            "line 6",
            "line 7",
        ],
    );
}

#[test]
fn an_impossible_rssi_is_received_but_not_scored() {
    let folder = Folder::with_ready_plans();
    folder.write("log.csv", "rssi,distance\n-80,500\n68,500\n");
    folder.ok("import log.csv -o log.tidelab");
    let link = &folder.json("compare log.tidelab --plan survey.toml")["links"][0];
    assert_eq!(
        (&link["received"], &link["flagged"]),
        (&2.into(), &1.into())
    );
    assert_eq!(
        (
            &link["mean_rssi_dbm"],
            &link["models"]["two-ray"]["packets"]
        ),
        (&(-80.0).into(), &1.into())
    );
}

#[test]
fn positions_belong_to_the_node_with_none_and_a_distance_column_wins() {
    let log = "rssi,lat,lon,distance\n-80,38.6550,-9.1010,\n-80,38.6550,-9.1010,500\n-80,0,0,0\n";
    let (packets, _) = imported(log, "--plan survey.toml");
    // A hundredth of a degree of the meridian at 38.65° north, from the WGS 84 radius of curvature.
    assert!((number(&packets[0], "distance_m") - 1110.09).abs() < 0.05);
    assert_eq!(column(&packets[1..], "distance_m"), ["500", ""]);
    assert_eq!(
        (&packets[2]["predicted_dbm"][..], &packets[0]["tx"][..]),
        ("", "buoy")
    );
}

#[test]
fn a_placeholder_date_has_no_tide() {
    let (packets, said) = imported(
        "time,rssi\n1900-01-01 10:00,-80\n2025-06-11 10:00,-80\n",
        "--plan demo.toml --tx pier --rx tower",
    );
    let known =
        |row: &Row| [&row["water_level_m"], &row["predicted_dbm"]].map(|cell| !cell.is_empty());
    assert_eq!(
        packets.iter().map(known).collect::<Vec<_>>(),
        [[false; 2], [true; 2]]
    );
    assert_says(&said, &["line 2: the date is a placeholder"]);
}

#[test]
fn a_log_runs_on_through_the_hour_that_comes_twice() {
    let (packets, _) = imported(
        "time,rssi\n2024-10-27 01:50,-80\n2024-10-27 01:10,-81\n",
        "--timezone Europe/Lisbon",
    );
    assert_eq!(
        column(&packets, "time"),
        ["2024-10-27T00:50:00.000000Z", "2024-10-27T01:10:00.000000Z"]
    );
}

#[test]
fn a_log_that_cannot_be_read_leaves_no_recording() {
    for (log, options, part) in [
        ("time,level\n1,2\n", "", "--columns"),
        ("time,rssi\n", "", "no row with an RSSI"),
        ("time,rssi\n03/04/2024 10:00,-80\n", "", "--date-order"),
        ("rssi\n-80\n", " --plan demo.toml", "--tx and --rx"),
        (
            "rssi\n-80\n",
            " --plan survey.toml --tx bouy",
            "did you mean `buoy`?",
        ),
    ] {
        let folder = Folder::with_ready_plans();
        folder.write("log.csv", log);
        assert_says(
            &folder.fails(&format!("import log.csv -o log.tidelab{options}")),
            &["log.csv", part],
        );
        assert!(!folder.path("log.tidelab").exists());
    }
}

#[test]
fn an_export_comes_back_with_its_losses_and_its_label() {
    let folder = Folder::with(
        "plan.toml",
        edited(BENCH, &[("count = 20", "count = 50\n[sim]\nloss = 0.3")]),
    );
    folder.ok("run plan.toml --sim -o run.tidelab");
    folder.ok("export run.tidelab -o run.csv");
    folder.ok("import run.csv run.csv -o again.tidelab --plan plan.toml");
    let before = folder.json("compare run.tidelab");
    let after = folder.json("compare again.tidelab");
    assert_eq!(after["simulated"], true);
    for field in ["sent", "received", "mean_rssi_dbm"] {
        assert_eq!(after["links"][0][field], before["links"][0][field]);
    }
}

#[test]
fn clipping_and_saturation_are_flagged_and_an_offset_is_allowed_for() {
    let folder = Folder::with_ready_plans();
    // The plane-earth law, from -60 dBm at 400 m.
    let log = |floor: f64| {
        let row = |metres: u32| {
            let rssi = (-60.0 - 40.0 * (f64::from(metres) / 400.0).log10()).max(floor);
            // An SNR would tell the signal behind a clipped RSSI.
            let snr = if rssi > floor {
                (12 - metres as i32 / 100).to_string()
            } else {
                String::new()
            };
            format!("{rssi},{metres},{snr}\n")
        };
        "rssi,distance,snr\n".to_owned() + &(200..3000).step_by(20).map(row).collect::<String>()
    };
    let link = |name: &str, floor| {
        folder.write("log.csv", log(floor));
        folder.ok(&format!("import log.csv -o {name} --plan survey.toml"));
        folder.json(&format!("compare {name}"))["links"][0].clone()
    };
    let sound = link("sound", -160.0);
    let clipped = link("clipped", -80.0);
    assert_eq!(
        (
            sound["rssi_clips_at_dbm"].as_i64(),
            clipped["rssi_clips_at_dbm"].as_i64()
        ),
        (None, Some(-80))
    );
    assert_eq!(sound["snr_saturated"], 10);

    folder.write(
        "offset.toml",
        edited(
            &folder.read("survey.toml"),
            &[("[nodes.shore]", "[nodes.shore]\nrssi_offset = \"7 dB\"")],
        ),
    );
    let bias = |link: &serde_json::Value| link["models"]["two-ray"]["bias_db"].as_f64().unwrap();
    assert!(
        (bias(&folder.json("compare sound --plan offset.toml")["links"][0]) - bias(&sound) - 7.0)
            .abs()
            < 0.002
    );
    assert_eq!(
        rows(&folder.ok("export clipped --plan offset.toml"))
            .last()
            .unwrap()["rssi_dbm"],
        "-80"
    );
}
