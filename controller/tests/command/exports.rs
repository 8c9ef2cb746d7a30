//! Exports, as the programs that they are meant for read them.

use std::io::Read;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::common::{
    BENCH, Folder, Row, assert_near, assert_says, cells, column, disk, edited, imported, number,
    rows, seconds, simulate, tshark,
};

const TABLES: [&str; 12] = [
    "packets",
    "pre-flight",
    "gaps",
    "events",
    "clocks",
    "positions",
    "intervals",
    "tree",
    "deliveries",
    "turns",
    "messages",
    "vitals",
];

/// Three nodes in a line, in every mode.
fn network() -> String {
    let steps = [
        "mode = 'ping'\nfrom = 'n1'\nevery = '200 ms'\nduration = '5 s'",
        "mode = 'beacon'\ninterval = '1 s'\nduration = '10 s'",
        "mode = 'superframe'\ncoordinator = 'n0'\nbeacon_order = 6\nsuperframe_order = 3\nduration = '20 s'",
        "mode = 'tsch'\ngateways = 'n0'\nflows = [{ from = 'n2', every = '640 ms' }]\nduration = '60 s'",
        "mode = 'tdma'\nround = '500 ms'\nduration = '5 s'",
        "mode = 'routing'\nprotocol = 'aodv'\nflows = [{ from = 'n2', to = 'n0', every = '1 s', reply = true }]\nduration = '15 s'",
    ];
    let plan = edited(
        &disk(&[(0.0, 0.0), (100.0, 0.0), (200.0, 0.0)]),
        &[("'150 m'", "'150 m', loss = 0.05, shadowing = '3 dB'")],
    );
    plan + &steps.map(|step| format!("[[steps]]\n{step}\n")).concat()
}

fn lossy_bench() -> String {
    edited(
        BENCH,
        &[(
            "count = 20",
            "count = 50\n[sim]\nloss = 0.3\nshadowing = '4 dB'",
        )],
    )
}

fn wifi() -> String {
    edited(
        &disk(&[(0.0, 0.0), (100.0, 0.0)]),
        &[(
            "'ieee802154', frequency = '2405",
            "'wifi', frequency = '2437",
        )],
    ) + "[[steps]]\nmode = 'ping'\nfrom = 'n0'\nevery = '200 ms'\nduration = '5 s'\n"
}

fn received(folder: &Folder, recording: &str) -> Vec<Row> {
    rows(&folder.ok(&format!("export {recording}")))
        .into_iter()
        .filter(|row| row["received"] == "true")
        .collect()
}

#[test]
#[ignore = "needs tshark"]
fn tshark_dissects_each_radios_capture_with_its_signal() {
    for (plan, signal, scale) in [
        (lossy_bench(), "loratap.rssi.packet", -139.0),
        (wifi(), "radiotap.dbm_antsignal", 0.0),
        (network(), "wpan-tap.rss", 0.0),
    ] {
        let (folder, _) = simulate(&plan);
        folder.ok("export run -o run.pcapng");
        let frames = tshark(
            &folder.path("run.pcapng"),
            &format!(
                "_ws.malformed frame.protocols frame.time_epoch {signal} frame.interface_name"
            ),
        );
        let packets = received(&folder, "run");
        assert!(frames.len() == packets.len() && frames.len() > 40);
        for (frame, packet) in frames.iter().zip(&packets) {
            assert_eq!([&frame[0], &frame[4]], ["", &packet["rx"]], "{packet:?}");
            assert!(
                frame[1].ends_with(":data"),
                "another dissector claims {frame:?}"
            );
            assert!((frame[2].parse::<f64>().unwrap() - seconds(&packet["time"])).abs() < 1e-6);
            assert_eq!(
                frame[3].parse::<f64>().unwrap() + scale,
                number(packet, "rssi_dbm")
            );
        }
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_reads_the_beacons_of_a_superframe_and_of_tsch() {
    let (folder, _) = simulate(&network());
    folder.ok("export run -o run.pcapng");
    let fields = "wpan.frame_type wpan.beacon_order wpan.superframe_order wpan.bcn_coord wpan.tsch.asn wpan-tap.ch_num wpan-tap.data_length";
    let mut superframes = 0;
    let mut slots = Vec::new();
    for (frame, packet) in tshark(&folder.path("run.pcapng"), fields)
        .iter()
        .zip(received(&folder, "run"))
    {
        assert_eq!(
            2350.0 + 5.0 * frame[5].parse::<f64>().unwrap(),
            number(&packet, "frequency_mhz")
        );
        assert_eq!(frame[6], packet["size_bytes"]);
        match (&packet["kind"][..], &packet["step"][..]) {
            ("beacon", "step 3") => {
                assert_eq!(frame[..3], ["0x0000", "6", "3"]);
                assert_eq!(["1", "True"].contains(&&frame[3][..]), packet["tx"] == "n0");
                superframes += 1;
            }
            ("beacon", "step 4") => {
                slots.push((frame[4].parse::<f64>().unwrap(), seconds(&packet["time"])))
            }
            (kind, _) => assert_eq!(frame[0], if kind == "ack" { "0x0002" } else { "0x0001" }),
        }
    }
    // Slots last 10 ms.
    assert!(
        slots
            .iter()
            .all(|(slot, time)| (0.01 * (slot - slots[0].0) - (time - slots[0].1)).abs() < 0.005)
    );
    assert!(
        superframes > 15 && slots.len() > 15,
        "{superframes} {}",
        slots.len()
    );
}

#[test]
fn a_capture_comes_back_with_its_signals_and_its_label() {
    for plan in [lossy_bench(), wifi(), network()] {
        let (folder, _) = simulate(&plan);
        folder.ok("export run --format pcapng -o capture");
        let result = folder.json("import capture -o again");
        assert_eq!(
            [&result["simulated"], &result["lost"], &result["skipped"]],
            [&json!(true), &json!(0), &json!(0)]
        );
        let names = "time tx rx rssi_dbm snr_db frequency_mhz spreading_factor";
        assert_eq!(
            cells(&received(&folder, "again"), names),
            cells(&received(&folder, "run"), names)
        );
    }
}

/// Frames that other programs would write: with LoRaWAN's counter, and with a data frame's.
#[test]
fn a_pcap_of_lorawan_or_802154_gives_senders_and_loss() {
    let lora = |seq: u8| {
        [
            &[
                0, 0, 0, 15, 0x33, 0xBE, 0x27, 0xA0, 1, 9, 42, 0, 0, 10, 0x34,
            ][..],
            &[0x40, 0x34, 0x12, 1, 0x26, 0, seq, 0, 1, 2, 3, 4],
        ]
        .concat()
    };
    let tap = |seq: u8| {
        [
            &[0, 0, 12, 0, 1, 0, 4, 0][..],
            &(-97f32).to_le_bytes(),
            &[0x41, 0x88, seq, 7, 0, 0xFF, 0xFF, 0x34, 0x12, 0],
        ]
        .concat()
    };
    for (link, frames, sender) in [
        (270, [lora(3), lora(5)], "26011234"),
        (283, [tap(3), tap(5)], "0x1234"),
    ] {
        let words = |words: &[u32]| {
            words
                .iter()
                .flat_map(|word| word.to_be_bytes())
                .collect::<Vec<_>>()
        };
        let frames = frames.map(|frame| {
            [
                words(&[1_719_748_800, 0, frame.len() as u32, frame.len() as u32]),
                frame,
            ]
            .concat()
        });
        let capture = [
            words(&[0xA1B2_C3D4, 0x0002_0004, 0, 0, 255, link]),
            frames.concat(),
            frames[0][..20].to_vec(),
        ]
        .concat();
        let (packets, said) = imported(capture, "");
        assert_eq!(
            cells(&packets, "tx seq rssi_dbm"),
            ["3 -97", "5 -97", "4 -"].map(|rest| format!("{sender} {rest}"))
        );
        assert_says(&said, &["cut short or damaged after frame 2"]);
    }
}

fn duckdb(folder: &Folder, query: &str) -> Value {
    let mut peer = Command::new("python3");
    peer.args([
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/duckdb_peer.py"),
        query,
    ])
    .current_dir(folder.path("."));
    let output = peer.output().unwrap();
    serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)))
}

#[test]
#[ignore = "needs DuckDB"]
fn duckdb_gets_the_totals_of_compare_from_parquet() {
    // Over one group of rows.
    let row = |seq: u32| {
        if seq % 9 == 4 {
            String::new()
        } else {
            format!(
                "{},{seq},-{}.5,{}\n",
                1_719_748_800 + seq,
                70 + seq % 31,
                300 + seq % 700
            )
        }
    };
    let (folder, _) = simulate(&lossy_bench());
    folder.write(
        "log",
        "time,seq,rssi,distance\n".to_owned() + &(0..70_000).map(row).collect::<String>(),
    );
    folder.ok("import log -o long --plan plan.toml");
    for recording in ["run", "long"] {
        folder.ok(&format!("export {recording} -o out.parquet"));
        let sums = "count(*), count(*) FILTER (received), avg(rssi_dbm), avg(rssi_dbm - predicted_dbm), epoch_us(min(time))";
        let totals = duckdb(
            &folder,
            &format!("SELECT tx, {sums} FROM 'out.parquet' GROUP BY tx ORDER BY min(time)"),
        );
        let result = folder.json(&format!("compare {recording}"));
        assert_eq!(
            totals.as_array().unwrap().len(),
            result["links"].as_array().unwrap().len()
        );
        for (link, total) in result["links"]
            .as_array()
            .unwrap()
            .iter()
            .zip(totals.as_array().unwrap())
        {
            assert_eq!(
                [&link["tx"], &link["sent"], &link["received"]],
                [&total[0], &total[1], &total[2]]
            );
            assert_near(&link["mean_rssi_dbm"], total[3].as_f64().unwrap(), 0.001);
            assert_near(
                &link["models"]["two-ray"]["bias_db"],
                total[4].as_f64().unwrap(),
                0.002,
            );
        }
        assert!(recording == "run" || totals[0][5] == 1_719_748_800_000_000u64);
    }
}

#[test]
#[ignore = "needs DuckDB"]
fn each_table_is_parquet_with_as_many_rows_as_its_csv() {
    let (folder, _) = simulate(&network());
    for recording in [
        "run",
        concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/fixtures/recording-v2.tidelab"
        ),
    ] {
        let export = |table| {
            folder.ok(&format!(
                "export {recording} --table {table} -o {table}.parquet"
            ));
            rows(&folder.ok(&format!("export {recording} --table {table}"))).len()
        };
        let counts = TABLES.map(export);
        let queries = TABLES.map(|table| format!("(SELECT count(*) FROM '{table}.parquet')"));
        assert_eq!(
            duckdb(&folder, &format!("SELECT {}", queries.join(", "))),
            json!([counts])
        );
    }
}

#[test]
fn geojson_has_a_point_for_each_packet_with_a_fix() {
    let folder = Folder::with_ready_plans();
    folder.write("log", "rssi,lat,lon\n-80,38.655,-9.101\n-81,0,0\n");
    folder.ok("import log -o walk --plan survey.toml");
    assert_says(
        &folder.exits(0, "export walk -o walk.geojson").1,
        &["1 of 2 rows have no position"],
    );
    let features =
        serde_json::from_str::<Value>(&folder.read("walk.geojson")).unwrap()["features"].take();
    assert_eq!(
        features[0]["geometry"],
        json!({ "type": "Point", "coordinates": [-9.101, 38.655] })
    );
    assert_eq!(
        (
            &features[1]["geometry"],
            &features[1]["properties"]["rssi_dbm"]
        ),
        (&Value::Null, &json!(-81.0))
    );
}

#[test]
fn an_export_that_cannot_be_made_replaces_no_file() {
    let folder = Folder::with("log", "rssi\n-80\n");
    folder.ok("import log -o bare");
    folder.write("out", "precious");
    for (options, status, part) in [
        ("pcapng", 1, "--plan"),
        ("k7", 1, "counter"),
        ("geojson --table events", 2, "--table"),
    ] {
        assert_says(
            &folder
                .exits(status, &format!("export bare -o out --format {options}"))
                .1,
            &[part],
        );
    }
    assert_eq!(folder.read("out"), "precious");
}

#[test]
fn no_name_becomes_a_formula_in_any_spreadsheets_dialect() {
    let (packets, _) = imported(
        "sender,rssi\n=1+1,-80\na;=2,-80\n\"b\t@c\",-80\n＝3,-80\nwell-known,-80\n",
        "",
    );
    assert_eq!(
        column(&packets, "tx"),
        ["'=1+1", "a;'=2", "b\t'@c", "'＝3", "well-known"]
    );
}

#[test]
fn a_closed_pipe_is_no_error_in_any_format() {
    let row = |seq: u32| {
        format!(
            "{},{seq},-{},5\n",
            1_719_748_800 + 7 * seq,
            f64::from(seq) / 997.0 + 60.0
        )
    };
    let folder = Folder::with(
        "log",
        "time,seq,rssi,snr\n".to_owned() + &(0..12_000).map(row).collect::<String>(),
    );
    folder.ok("import log -o long");
    for format in [
        "csv",
        "json",
        "parquet",
        "pcapng",
        "k7 --window 1s",
        "geojson",
    ] {
        let mut export = folder.command(&format!("export long --format {format}"));
        let mut export = export
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        export
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 4])
            .unwrap();
        let ended = export.wait_with_output().unwrap();
        assert_eq!(
            (ended.status.code(), String::from_utf8_lossy(&ended.stderr)),
            (Some(0), "".into()),
            "{format}"
        );
    }
}
