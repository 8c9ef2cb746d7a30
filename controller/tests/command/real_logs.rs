//! Other people's logs, each against tshark or a plain reading of its cells.

use std::collections::BTreeMap;
use std::fs;
use std::io::Read;

use serde_json::Value;

use crate::common::{
    Folder, Row, assert_near, assert_says, cells, column, imported, number, rows, seconds, shared,
    tshark,
};

fn file(name: &str) -> Vec<u8> {
    fs::read(shared(&format!("data/{name}"))).unwrap()
}

fn text(name: &str) -> String {
    String::from_utf8(file(name)).unwrap()
}

fn sorted<'a>(rows: impl IntoIterator<Item = &'a Row>, names: &[&str]) -> Vec<Vec<i64>> {
    let figures = |row: &Row| {
        names
            .iter()
            .map(|name| (1e3 * number(row, name)).round() as i64)
            .collect()
    };
    let mut all: Vec<_> = rows.into_iter().map(figures).collect();
    all.sort();
    all
}

#[test]
#[ignore = "needs ../shared"]
fn both_ocean_buoys_keep_each_reception() {
    for name in ["rssi/ocean-buoy-22dbm.csv", "rssi/ocean-buoy-17dbm.csv"] {
        let own = rows(&text(name));
        let (packets, _) = imported(file(name), "");
        let expected = sorted(
            own.iter().filter(|row| !row["rssi"].is_empty()),
            &["rssi", "distance", "lat"],
        );
        assert_eq!(
            sorted(&packets, &["rssi_dbm", "distance_m", "latitude"]),
            expected
        );
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_campus_drive_needs_a_choice_and_goes_by_its_gps_time() {
    let log = file("rssi/campus-drive.csv");
    let own = rows(&text("rssi/campus-drive.csv"));
    assert_says(
        &Folder::with("log", &log).fails("import log -o drive"),
        &["ED RSSI", "GW RSSI", "--rssi"],
    );
    let (packets, _) = imported(
        &log,
        "--rssi GW~RSSI --date 2022-11-26 --timezone America/Sao_Paulo",
    );
    assert_eq!(
        sorted(&packets, &["rssi_dbm", "latitude"]),
        sorted(&own, &["GW RSSI", "Latitude"])
    );
    assert_eq!(packets[0]["time"], "2022-11-26T21:40:04.000000Z");
}

#[test]
#[ignore = "needs ../shared"]
fn the_seaside_walk_has_no_header_stale_rows_and_wrapped_levels() {
    let columns = "time,-,-,-,-,-,-,lat,lon,-,-,-,-,-,-,-,-,-,rssi,snr,-,sf,is-packet";
    let log = text("rssi/seaside-walk.csv");
    let options = format!("--columns {columns} --date-order mdy");
    let mut own = rows(&format!("{columns}\n{log}"));
    own.retain(|row| row["is-packet"].trim() == "1");
    let (packets, said) = imported(&log, &options);
    assert_eq!(
        sorted(&packets, &["rssi_dbm", "snr_db", "spreading_factor"]),
        sorted(&own, &["rssi", "snr", "sf"])
    );
    assert_eq!(
        column(&packets, "latitude")
            .iter()
            .filter(|cell| cell.is_empty())
            .count(),
        own.iter().filter(|row| number(row, "lat") == 0.0).count()
    );
    assert_says(&said, &["--unwrap-rssi"]);
    let unwrapped = sorted(
        &imported(&log, &(options + " --unwrap-rssi")).0,
        &["rssi_dbm"],
    );
    assert_eq!(
        (
            unwrapped[0][0],
            unwrapped.iter().filter(|rssi| rssi[0] < -128_000).count()
        ),
        (
            -135_000,
            own.iter().filter(|row| number(row, "rssi") > 0.0).count()
        )
    );
}

#[test]
#[ignore = "needs ../shared"]
fn the_things_stack_and_chirpstack_give_each_gateways_reception() {
    let log = text("lorawan/things-stack-v3.jsonl");
    let uplinks: Vec<Value> = log
        .lines()
        .skip(1)
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["uplink_message"].take())
        .collect();
    let own = |uplink: &Value| {
        let figures = [
            &uplink["f_cnt"],
            &uplink["rx_metadata"][0]["rssi"],
            &uplink["rx_metadata"][0]["snr"],
        ];
        figures
            .map(|figure| figure.as_f64().unwrap_or(0.0).to_string())
            .join(" ")
    };
    let (heard, lost): (Vec<_>, Vec<_>) = imported(&log, "")
        .0
        .into_iter()
        .partition(|row| row["received"] == "true");
    assert_eq!(
        (heard.len(), cells(&heard, "seq rssi_dbm snr_db")),
        (119, uplinks.iter().map(own).collect())
    );
    let numbers: Vec<u64> = uplinks
        .iter()
        .map(|uplink| uplink["f_cnt"].as_u64().unwrap_or(0))
        .collect();
    let missing: Vec<String> = (0..numbers[118])
        .filter(|seq| !numbers.contains(seq))
        .map(|seq| seq.to_string())
        .collect();
    assert_eq!(column(&lost, "seq"), missing);

    let mut heard = cells(
        &imported(file("lorawan/chirpstack-v3.json"), "").0,
        "rx rssi_dbm snr_db seq",
    );
    heard.sort();
    // The ids are those of `base64 -d | xxd -p`.
    let expected = [
        "00800000a000419a -50 10.25 5",
        "00800000a0004632 -107 8 5",
        "00800000a0004633 -103 7.75 5",
        "24e124fffef1167d -64 13.2 5",
        "fcc23dfffe0b9230 -60 10 5",
    ];
    assert_eq!(heard, expected);
}

#[test]
#[ignore = "needs ../shared and tshark"]
fn captures_give_what_tshark_reads() {
    for (name, count) in [
        ("extended-header.pcap", 18),
        ("mesh.pcap", 3),
        ("beacon.pcapng", 1),
    ] {
        let name = format!("wifi/{name}");
        let mut frames = tshark(
            shared(&format!("data/{name}")).as_ref(),
            "frame.time_epoch radiotap.dbm_antsignal wlan.ta radiotap.channel.freq",
        );
        frames.retain(|frame| !frame[1].is_empty());
        let (packets, _) = imported(file(&name), "");
        assert_eq!((packets.len(), frames.len()), (count, count));
        for (packet, frame) in packets.iter().zip(frames) {
            let sender = if frame[2].is_empty() {
                "unknown"
            } else {
                &frame[2]
            };
            assert_eq!(
                [&packet["rssi_dbm"], &packet["tx"], &packet["frequency_mhz"]],
                [&frame[1], sender, &frame[3]]
            );
            assert!((seconds(&packet["time"]) - frame[0].parse::<f64>().unwrap()).abs() < 2e-6);
        }
    }
}

#[test]
#[ignore = "needs ../shared"]
fn the_grenoble_trace_keeps_each_row_and_comes_back() {
    let packed = file("k7/grenoble.k7.gz");
    let mut whole = String::new();
    flate2::read::GzDecoder::new(&packed[..])
        .read_to_string(&mut whole)
        .unwrap();
    let mut own = rows(whole.split_once('\n').unwrap().1);
    own.retain(|row| !row["src"].is_empty() && !row["dst"].is_empty());
    let folder = Folder::with("log", packed);
    let result = folder.json("import log -o trace");
    assert_eq!(
        (
            &result["logs"][0]["read"],
            result["nodes"].as_array().unwrap().len()
        ),
        (&own.len().into(), 44)
    );
    let heard = own.iter().filter(|row| !row["mean_rssi"].is_empty());
    assert_eq!(
        sorted(&rows(&folder.ok("export trace")), &["tx", "rx", "rssi_dbm"]),
        sorted(heard, &["src", "dst", "mean_rssi"])
    );
    let mut ratios = BTreeMap::<_, Vec<f64>>::new();
    own.iter().for_each(|row| {
        ratios
            .entry([&row["src"][..], &row["dst"]])
            .or_default()
            .push(number(row, "pdr"))
    });
    let result = folder.json("compare trace");
    assert_eq!(result["links"].as_array().unwrap().len(), ratios.len());
    for link in result["links"].as_array().unwrap() {
        let ratios = &ratios[&["tx", "rx"].map(|end| link[end].as_str().unwrap())];
        assert_near(
            &link["delivery_ratio"],
            ratios.iter().sum::<f64>() / ratios.len() as f64,
            1e-6,
        );
    }
    let again = rows(
        folder
            .ok("export trace --format k7")
            .split_once('\n')
            .unwrap()
            .1,
    );
    assert_eq!(
        sorted(&again, &["src", "dst", "pdr"]),
        sorted(&own, &["src", "dst", "pdr"])
    );
}
