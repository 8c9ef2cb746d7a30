//! The formats of logs, on invented samples in the shapes that their programs write.

use serde_json::{Value, json};

use crate::common::{Folder, assert_says, cells, column, gzip, imported, number, rows};

const NOON: &str = "2024-06-30T12:00:00.000000Z";

fn refused(log: impl AsRef<[u8]>, options: &str) -> String {
    let folder = Folder::with_ready_plans();
    folder.write("log.csv", log);
    let before = folder.files();
    let said = folder.fails(format!("import log.csv -o log.tidelab {options}").trim());
    assert_eq!(folder.files(), before);
    said
}

#[test]
fn columns_are_found_by_their_names_and_their_cells() {
    let russian = encoding_rs::WINDOWS_1251
        .encode("Время;Уровень сигнала, дБм\n30.06.2024 12:00:00;-90,5\n")
        .0;
    let logs: [&[u8]; 15] = [
        &russian,
        b"Zeit;Sendeleistung (dBm);Pegel (dBm)\n30.06.2024 12:00;14;-90,5\n",
        b"local time,UTC time,RSSI\n2024-06-30 14:00,2024-06-30 12:00,-90.5\n",
        b"time,received_at,rssi\n2024-06-30 14:00,2024-06-30T13:00:00+01:00,-90.5\n",
        b"time,epoch,rssi\n2024-06-30 14:00,1719748800,-90.5\n",
        b"date,time,GPS time,rssi\n2024-07-01,01:00:00,12:00:00,-90.5\n",
        b"Time (UTC+2),rssi\n2024-06-30 14:00,-90.5\n",
        b"year,month,day,hour,minute,rssi\n2024,6,30,12,0,-90.5\n",
        b"date,time,rssi\n20240630,120000,-90.5\n",
        b"time rssi\n2024-06-30 12:00:00 -90.5\n",
        b"time,rssi\n2024-06-30 12:00:00,-90.5\n2024-06-30 12:00:01,-9",
        b"date,rssi\n45473.500000,-90.5\n",
        b"RSSI test;;\n\nwhen;rx power;note\nSun Jun 30 12:00:00 2024;-90.5 dBm;1\n",
        br#"{"ts": 1719748800000, "rssi": -90.5}"#,
        &gzip("time,rssi\n2024-06-30T12:00Z,-90.5\n"),
    ];
    for log in logs {
        let (packets, said) = imported(log, "");
        assert_eq!(
            cells(&packets, "time rssi_dbm"),
            [format!("{NOON} -90.5")],
            "{said}"
        );
    }
    let (packets, _) = imported(
        "rssi,lat,lng,distance\n-90,38°39'00\"N,9.1 W,\"1.5 km\"\n",
        "",
    );
    assert_eq!(
        cells(&packets, "latitude longitude distance_m"),
        ["38.65 -9.1 1500"]
    );
}

#[test]
fn a_choice_between_columns_is_named_with_its_flag() {
    let log = "id,up RSSI,down RSSI,up SNR,down SNR\n1,-90,-80,1,2\n";
    assert_says(
        &refused(log, ""),
        &[
            "\"up RSSI\" (column 2)",
            "\"down RSSI\" (column 3)",
            "--rssi",
            "--columns",
        ],
    );
    for options in ["--rssi down~rssi", "--rssi 3", "--columns -,-,rssi,-,snr"] {
        assert_eq!(
            cells(&imported(log, options).0, "rssi_dbm snr_db"),
            ["-80 2"],
            "{options}"
        );
    }
    assert_says(&refused("rssi,rssi\n-90,-80\n", ""), &["2 columns"]);
    assert_says(
        &refused(log, "--rssi dwn~RSSI"),
        &["did you mean `down RSSI`?"],
    );
}

#[test]
fn joined_logs_each_keep_their_own_header() {
    let (packets, _) = imported("rssi,snr\n-90,1\nsnr,rssi\n2,-80\nrssi,snr\n-70,3\n", "");
    assert_eq!(
        cells(&packets, "rssi_dbm snr_db"),
        ["-90 1", "-80 2", "-70 3"]
    );
    let (packets, said) = imported(
        "note,rssi,snr\na,-90,1\nRSSI fell,mast down,rain\nb,-80,2\n",
        "",
    );
    assert_eq!(cells(&packets, "rssi_dbm snr_db"), ["-90 1", "-80 2"]);
    assert_says(&said, &["line 3: left out"]);
}

#[test]
fn times_of_day_run_through_midnight_and_take_a_date() {
    let log = "time,snr\n23:59:50,1\n00:00:10,2\n";
    let (packets, said) = imported(log, "--plan demo.toml --tx pier --rx tower");
    assert_eq!(
        cells(&packets, "time water_level_m"),
        [
            "1970-01-01T23:59:50.000000Z -",
            "1970-01-02T00:00:10.000000Z -"
        ]
    );
    assert_says(&said, &["has no dates", "--date"]);
    let (packets, _) = imported(log, "--date 2024-06-30 --timezone Europe/Lisbon");
    assert_eq!(
        cells(&packets, "time rssi_dbm snr_db"),
        [
            "2024-06-30T22:59:50.000000Z - 1",
            "2024-06-30T23:00:10.000000Z - 2"
        ]
    );
}

#[test]
fn a_log_with_only_snr_and_no_time_has_loss_a_plot_and_a_report() {
    let folder = Folder::with("log.csv", "seq,snr\n1,4\n2,5\n4,6\n");
    folder.ok("import log.csv -o log");
    assert_says(
        &folder.ok("compare log"),
        &["3 of 4 received", "mean SNR 5.0 dB"],
    );
    assert_says(&folder.ok("replay log"), &["SNR", "3/4"]);
    folder.ok("report log -o page.html");
    assert_says(&folder.read("page.html"), &["<svg", "SNR (dB)"]);
}

fn numbered(seqs: impl IntoIterator<Item = u32>) -> String {
    let row = |seq: u32| {
        format!(
            "{},{seq},-{},{}\n",
            1_719_748_800 + 10 * seq,
            80 + seq % 7,
            100 + seq
        )
    };
    "time,seq,rssi,distance\n".to_owned() + &seqs.into_iter().map(row).collect::<String>()
}

#[test]
fn loss_comes_from_the_counter_in_whatever_order_the_rows_and_files_are() {
    let heard: Vec<u32> = (0..40).filter(|seq| ![7, 8, 30].contains(seq)).collect();
    let mut by_level = heard.clone();
    by_level.sort_by_key(|seq| seq % 7);
    let folder = Folder::with("all", numbered(heard.clone()));
    folder.write("reversed", numbered(heard.iter().rev().copied()));
    folder.write("sorted", numbered(by_level));
    folder.write("early", numbered(heard[..25].to_vec()));
    folder.write("late", gzip(numbered(heard[20..].to_vec())));
    for (logs, skipped) in [
        ("all", 0),
        ("reversed", 0),
        ("sorted", 0),
        ("late early", 5),
    ] {
        let result = folder.json(&format!("import {logs} -o {skipped}{}", logs.len()));
        assert_eq!(
            [&result["received"], &result["lost"], &result["skipped"]],
            [37, 3, skipped],
            "{logs}"
        );
    }
    let lost: Vec<_> = rows(&folder.ok("export 510"))
        .into_iter()
        .filter(|row| row["received"] == "false")
        .collect();
    assert_eq!(
        cells(&lost[2..], "time seq distance_m rssi_dbm flags"),
        ["2024-06-30T12:05:00.000000Z 30 130 - inferred"]
    );
    assert_eq!(
        folder.json("compare 03")["links"][0]["delivery_ratio"],
        0.925
    );
    assert_eq!(
        folder.json("import all -o none --longest-loss 0")["lost"],
        0
    );
}

#[test]
fn a_gap_too_long_to_be_believed_is_no_loss() {
    let folder = Folder::with("log", numbered((0..10).chain(5000..5010)));
    assert_says(
        &folder.exits(0, "import log -o gap").1,
        &["4990 more", "--longest-loss"],
    );
    let result = folder.json("compare gap");
    assert_eq!(
        (
            &result["links"][0]["delivery_ratio"],
            &result["gaps"][0]["total_s"]
        ),
        (&json!(1.0), &json!(49_910.0))
    );
    assert_eq!(
        folder.json("import log -o fade --longest-loss 5000")["lost"],
        4990
    );
}

#[test]
fn each_sender_has_its_own_counter_and_one_can_be_picked() {
    let row = |seq: u32| {
        format!("a,{seq},-80\n")
            + &if seq == 5 {
                String::new()
            } else {
                format!("b,{},-90\n", seq + 700)
            }
    };
    let body: String = (0..20).map(row).collect();
    let log = format!("node,seq,rssi\n{body}");
    let lost = |packets: Vec<_>| {
        cells(&packets, "received tx seq")
            .into_iter()
            .filter(|row| row.starts_with("false"))
            .collect::<Vec<_>>()
    };
    assert_eq!(lost(imported(&log, "").0), ["false b 705"]);
    let (packets, said) = imported(&log, "--plan survey.toml --tx buoy=b");
    assert_eq!(
        (packets.len(), lost(packets)),
        (20, vec!["false buoy 705".to_owned()])
    );
    assert_says(&said, &["and 17 more: left out: it is of another link"]);
    for (log, options, why) in [
        (&log, "--plan survey.toml", "all taken as buoy"),
        (&format!("x,seq,rssi\n{body}"), "", "jumps about"),
    ] {
        let (packets, said) = imported(log, options);
        assert_eq!((packets.len(), lost(packets).len()), (39, 0));
        assert_says(&said, &[why]);
    }
}

#[test]
fn meshtastics_firmware_has_its_rssi_on_the_next_line() {
    let log = "time,from,sender name,sender lat,sender long,rx lat,rx long,rx elevation,rx snr,distance,hop limit,payload,rx rssi\r\n\
        12:00:00,-559038737,Buoy, 2,38.650000,-9.100000,38.640000,-9.100000,12,6.250000,1110.000000,0,\"seq 1\"\n\
        -91,12:00:30,-559038737,Buoy, 2,0.000000,0.000000,38.640000,-9.100000,12,0.000000,0,0,\"seq 3\"\n\
        -102,??:??:??,77,,0.000000,0.000000,0.000000,0.000000,0,-3.500000,0,3,\"say \"hi\", 5\"\n-110,";
    let (packets, _) = imported(log, "--date 2024-06-30");
    let expected = [
        "!0000004d - true -110 -3.5 -",
        "Buoy, 2 1 true -91 6.25 1110",
        "Buoy, 2 2 false - - -",
        "Buoy, 2 3 true -102 0 -",
    ];
    assert_eq!(
        cells(&packets, "tx seq received rssi_dbm snr_db distance_m")[..2],
        expected[..2]
    );
    assert_eq!(
        cells(&packets, "tx seq received rssi_dbm snr_db")[2..],
        expected.map(|row| &row[..row.len() - 2])[2..]
    );
    assert_eq!(
        cells(&packets[1..2], "time tx_latitude rx_latitude"),
        [format!("{NOON} 38.65 38.64")]
    );
}

#[test]
fn meshtastics_app_has_snr_only_and_packets_that_came_another_way() {
    let lines = [
        "date,time,from,sender name,sender lat,sender long,rx lat,rx long,rx elevation,rx snr,distance(m),hop limit,hop start,payload",
        "2024-06-30,13:00:00,9,Buoy,38.65,-9.1,,,,5.5,812,3,3,seq 8",
        "2024-06-30,13:00:10,9,Buoy,38.65,-9.1,,,,4,812,3,3,<POSITION_APP>",
        "2024-06-30,13:00:30,9,Buoy,38.65,-9.1,,,,9,812,2,3,seq 9",
        "2024-06-30,13:00:40,1,Me,,,,,,0.0,,3,3,<TELEMETRY_APP>",
        "2024-06-30,13:01:00,9,Buoy,38.65,-9.1,,,,3,815,3,3,seq 10",
    ];
    let folder = Folder::with(
        "log",
        lines
            .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"")))
            .concat(),
    );
    assert_says(
        &folder
            .exits(0, "import log -o test --timezone Europe/Lisbon")
            .1,
        &["line 4: left out: another node", "line 5: left out"],
    );
    let packets = rows(&folder.ok("export test"));
    assert_eq!(
        cells(&packets, "seq snr_db flags"),
        ["8 5.5 -", "- 4 unnumbered", "9 - inferred", "10 3 -"]
    );
    assert_eq!(
        (
            &packets[0]["time"][..],
            &folder.json("compare test")["links"][0]["delivery_ratio"]
        ),
        (NOON, &json!(0.666667))
    );
}

/// One uplink in each server's shape: from `buoy` or 26011234 with the counter 0, heard at -97 dBm
/// and 0 dB.
fn uplinks() -> [(Value, &'static str); 6] {
    let time = "2024-06-30T12:00:00Z";
    let here = json!({ "latitude": 38.65, "longitude": -9.1 });
    let stack = json!({ "end_device_ids": { "device_id": "buoy" }, "received_at": time, "uplink_message": {
        "decoded_payload": { "gps_1": here, "rssi": -5 },
        "rx_metadata": [{ "gateway_ids": { "gateway_id": "pier" }, "rssi": -97, "timestamp": 5, "time": "1970-01-01T00:00:05Z",
                          "location": { "latitude": 38.64, "longitude": -9.1 } }],
        "settings": { "data_rate": { "lora": { "bandwidth": 125_000, "spreading_factor": 9 } }, "frequency": "868100000" } } });
    let version_3 = json!({ "devEUI": "AAAAAAAAAP8=", "fCnt": 0, "rxInfo": [{ "gatewayID": "AQIDBAUGBwg=", "time": time, "rssi": -97, "loRaSNR": 0 }],
        "txInfo": { "frequency": 868_100_000, "loRaModulationInfo": { "bandwidth": 125, "spreadingFactor": 9 } } });
    let version_4 = json!({ "time": time, "deviceInfo": { "deviceName": "buoy" }, "fPort": 1, "rxInfo": [{ "gatewayId": "pier", "rssi": -97 }],
        "txInfo": { "frequency": 868_100_000, "modulation": { "lora": { "bandwidth": 125_000, "spreadingFactor": 9 } } } });
    let packet = json!({ "time": time, "freq": 868.1, "stat": 1, "datr": "SF9BW125", "rssi": -97, "lsnr": 0, "data": "QDQSASYAAAABqgECAwQ=" });
    let corrupt = json!({ "stat": -1, "datr": "SF9BW125", "rssi": -120, "data": "" });
    let mapper = json!({ "dev_id": "buoy", "time": 1_719_748_800_000_000_000u64, "counter": 0, "frequency": 868_100_000,
        "spreading_factor": 9, "bandwidth": 125_000, "gateways": [{ "gtw_id": "pier", "rssi": -97, "snr": 0 }] });
    let row = json!({ "time": time, "dev_id": "buoy", "gateway_id": "pier", "f_cnt": 0, "rssi": -97, "signal_rssi": -99, "snr": 0,
        "frequency": 868_100_000, "spreading_factor": 9, "bandwidth": 125_000 });
    [
        (stack, "buoy pier"),
        (version_3, "00000000000000ff 0102030405060708"),
        (version_4, "buoy pier"),
        (json!({ "rxpk": [packet, corrupt] }), "26011234 rx"),
        (mapper, "buoy pier"),
        (row, "buoy pier"),
    ]
}

const UPLINK: &str = "time tx rx seq rssi_dbm snr_db frequency_mhz bandwidth_khz spreading_factor";

#[test]
fn lorawans_servers_give_the_same_uplink_in_any_wrapping() {
    for (uplink, ends) in uplinks() {
        for log in [
            format!("{uplink}\n"),
            format!("[{uplink:#}]"),
            format!("{{\"result\":{uplink}}}\n{{\"status\":1}}\n"),
            format!("{{\"data\":[{uplink}]}}"),
        ] {
            let (packets, said) = imported(&log, "");
            assert_eq!(
                cells(&packets, UPLINK),
                [format!("{NOON} {ends} 0 -97 0 868.1 125 9")],
                "{log}\n{said}"
            );
        }
    }
    let table = "id, time, nodeaddr, gwaddr, datarate, snr, rssi, freq, fcount, lat, lon\n\
        7, 2024-06-30 12:00:00, buoy, pier, SF9BW125, 0.00, -97.00, 868.100, 0, 38.65, -9.1\n\nNumber of rows dumped: 1";
    let (packets, _) = imported(table, "--plan survey.toml");
    assert_eq!(
        cells(&packets, UPLINK),
        [format!("{NOON} buoy shore 0 -97 0 868.1 125 9")]
    );
}

#[test]
fn json_among_other_text_and_damage_costs_only_what_is_said() {
    let stack = uplinks()[0].0.to_string();
    let later = stack
        .replace("\"timestamp\":5", "\"timestamp\":6")
        .replace("\"decoded", "\"f_cnt\":2,\"decoded");
    let log = format!(
        "connected\nv3/app/up {stack}\n{stack}\n{}\nv3/app/up {later}\n",
        &stack[..stack.len() - 90]
    );
    let (packets, said) = imported(log, "");
    assert_eq!(
        cells(&packets, "seq received"),
        ["0 true", "2 true", "1 false"]
    );
    assert_says(
        &said,
        &[
            "2 read, 3 left out",
            "line 1: left out",
            "line 3: left out: it tells again",
            "line 4: left out: its JSON is damaged",
        ],
    );
    // A hundredth of a degree of the meridian there.
    assert!((number(&packets[0], "distance_m") - 1110.09).abs() < 0.05);
}

#[test]
fn a_list_of_any_length_may_be_on_one_line() {
    let item = |seq: u32| {
        format!(
            "{{\"seq\":{seq},\"rssi\":-90,\"note\":\"{}\"}}",
            "é".repeat(300)
        )
    };
    let folder = Folder::with(
        "log",
        format!(
            "{{\"count\":1,\"items\":[{}]}}",
            (0..4000).map(item).collect::<Vec<_>>().join(",")
        ),
    );
    let result = folder.json("import log -o list");
    assert_eq!(
        [&result["received"], &result["lost"], &result["skipped"]],
        [4000, 0, 0]
    );
}

#[test]
fn a_saved_serial_log_is_read_with_its_terminals_times() {
    let arduino = "LoRa Receiver\n13:00:00.000 -> Received packet 'hello 4' with RSSI -91\n\
        13:00:01.000 -> CRC error, RSSI -120\n13:00:02.000 -> Received packet 'hello 6' with RSSI -9\u{1}3\n\
        13:00:03.000 -> Received packet 'hello 7' with RSSI -93\n";
    let (packets, said) = imported(arduino, "--date 2024-06-30 --timezone +01");
    assert_eq!(
        (&packets[0]["time"][..], column(&packets, "rssi_dbm")),
        (NOON, vec!["-91", "", "", "-93"])
    );
    assert_says(
        &said,
        &[
            "is a serial log: 2 read, 3 left out",
            "line 4: left out: noise",
        ],
    );

    let block = |seq| {
        format!(
            "[2024-06-30 12:00:00] [SX1262] Data:\t\tHello #{seq}\n[2024-06-30 12:00:00] [SX1262] RSSI:\t\t-80.50 dBm\n[SX1262] SNR:\t\t9.25 dB\n"
        )
    };
    assert_eq!(
        cells(
            &imported(block(1) + &block(2), "").0,
            "time seq rssi_dbm snr_db"
        )[1],
        format!("{NOON} 2 -80.5 9.25")
    );
    assert_eq!(
        column(
            &imported("RSSI: -80 SNR: 5\nRSSI: -81 SNR: 4\n", "").0,
            "snr_db"
        ),
        ["5", "4"]
    );
    assert_eq!(
        column(
            &imported("Node A: -38\n", r"--pattern A:~(?<rssi>-\d+)").0,
            "rssi_dbm"
        ),
        ["-38"]
    );
}

#[test]
fn a_cut_gzip_file_is_read_as_far_as_it_goes_and_the_log_is_kept_whole() {
    let whole = gzip(numbered(0..3000));
    let folder = Folder::with("log.gz", &whole[..whole.len() / 2]);
    let result = folder.json("import log.gz -o cut");
    assert!(
        (1000..2000).contains(&result["received"].as_u64().unwrap())
            && result["notes"].to_string().contains("end is missing")
    );
    let kept = rusqlite::Connection::open(folder.path("cut"))
        .unwrap()
        .query_row("SELECT content FROM inputs", [], |row| {
            row.get::<_, Vec<u8>>(0)
        });
    assert_eq!(kept.unwrap(), whole[..whole.len() / 2]);
}

#[test]
fn blocks_of_a_long_log_join_up_in_any_encoding() {
    let row = |seq: u32| format!("{seq},\"bóia\r\nnorte\",-90\r\n");
    let log = "seq,sender,rssi\r\n".to_owned()
        + &(0..30_000).map(row).collect::<String>()
        + "30000,x,oops\r\n";
    let utf16: Vec<u8> = log.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        log.as_bytes(),
        &utf16,
        &encoding_rs::WINDOWS_1252.encode(&log).0,
    ] {
        let result = Folder::with("log", bytes).json("import log -o long");
        assert_eq!(
            (&result["received"], &result["nodes"]),
            (&json!(30_000), &json!(["bóia\nnorte", "rx"]))
        );
        assert_says(&result["notes"].to_string(), &["line 60002: left out"]);
    }
}

#[test]
fn a_gateway_that_the_log_places_is_fixed_until_a_plan_corrects_it() {
    let log =
        "time,seq,rssi,gw lat,gw lon\n1719748800,1,-90,38.64,-9.1\n1719749800,3,-91,38.64,-9.1\n";
    let folder = Folder::with_ready_plans();
    folder.write("log", log);
    folder.ok("import log -o pier");
    assert_eq!(
        cells(&rows(&folder.ok("export pier")), "rx_latitude latitude"),
        ["38.64 -"; 3]
    );
    assert_eq!(
        column(
            &rows(&folder.ok("export pier --plan survey.toml")),
            "rx_latitude"
        ),
        ["38.645"; 3]
    );
}
