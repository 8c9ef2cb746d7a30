//! K7 traces as the simulator's channel, and as an export.

use serde_json::{Value, json};

use crate::common::{Folder, assert_near, assert_says, disk, edited, number, rows};

/// From 0 to 1, four fifths arrive for a minute and then none. Channel 12 is another story.
const TRACE: &str = "{\"channels\": [11, 12], \"node_count\": 2}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n\
    2018-01-11 16:00:00,0,1,11,-99.0,0.8,100\n2018-01-11 16:00:00,0,1,12,-50,1.0,100\n\
    2018-01-11T16:00:00.000000,1,0,,-71.2,1.0,\n2018-01-11 16:01:00,0,1,,None,0.0,\n";

fn replayed(frequency: &str) -> Folder {
    let plan = disk(&[(0.0, 0.0), (90_000.0, 0.0)])
        + "[[steps]]\nmode = 'ping'\nfrom = 'n0'\nevery = '50 ms'\nduration = '100 s'\n";
    let folder = Folder::with(
        "plan.toml",
        edited(
            &plan,
            &[
                ("channel = 'disk', range = '150 m'", "trace = 'site.k7'"),
                ("2405", frequency),
            ],
        ),
    );
    folder.write("site.k7", TRACE);
    folder
}

#[test]
fn a_trace_drives_the_simulator_and_the_run_comes_back_as_a_trace() {
    let folder = replayed("2405");
    folder.ok("run plan.toml --sim -o run");
    std::fs::remove_file(folder.path("site.k7")).unwrap();
    let packets = rows(&folder.ok("export run"));
    let (out, back): (Vec<_>, Vec<_>) = packets.iter().partition(|row| row["tx"] == "n0");
    let heard =
        |rows: &[&crate::common::Row]| rows.iter().filter(|row| row["received"] == "true").count();
    // Three standard deviations of 1,000 draws are 38.
    assert!(
        heard(&out[..1000]).abs_diff(800) < 38 && heard(&out[1250..]) == 0,
        "{}",
        heard(&out[..1000])
    );
    assert!(
        out.iter()
            .all(|row| ["-99", ""].contains(&&row["rssi_dbm"][..]))
            && back.iter().all(|row| row["rssi_dbm"] == "-71")
    );

    folder.ok("export run --window 1h -o again.k7.gz");
    assert_eq!(
        folder.json("import again.k7.gz -o again")["simulated"],
        true
    );
    let before = folder.json("compare run");
    let after = folder.json("compare again");
    for field in ["tx", "rx", "delivery_ratio", "mean_rssi_dbm"] {
        assert_eq!(after["links"][0][field], before["links"][0][field]);
    }
    let text = folder.ok("export run --format k7 --window 20s");
    let (header, table) = text.split_once('\n').unwrap();
    let (header, table): (Value, _) = (serde_json::from_str(header).unwrap(), rows(table));
    assert_eq!(
        (&header["channels"], &header["node_count"]),
        (&json!([11]), &json!(2))
    );
    assert!(table.is_sorted_by_key(|row| &row["datetime"]));
    assert_near(
        &json!(table.iter().map(|row| number(row, "tx_count")).sum::<f64>()),
        packets.len() as f64,
        0.0,
    );
}

#[test]
fn a_trace_that_lacks_the_plans_channel_is_refused() {
    assert_says(
        &replayed("2480").fails("check plan.toml"),
        &["plan.toml, line", "nothing at 2480 MHz", "2405, 2410"],
    );
}
