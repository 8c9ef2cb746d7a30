//! Each version of each stored format still opens whole. The fixtures are never written again.
//!
//! Each version is a rehearsal with two emulated nodes whose controller was killed, and
//! `air-vN.csv` is the emulators' own log of it. From version 2 it has a prompt, a route and a
//! sweep.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rusqlite::Connection;
use rusqlite::types::Value;
use tidelab::recording::Writer;
use tidelab_agent::Agent;
use tidelab_agent::clock::SystemClock;

use crate::common::{Folder, Row, assert_says, number, rows};

const VERSIONS: [u32; 4] = [1, 2, 3, 4];

fn copy(from: &Path, to: &Path) {
    if from.is_file() {
        fs::copy(from, to).unwrap();
        return;
    }
    fs::create_dir_all(to).unwrap();
    fs::read_dir(from)
        .unwrap()
        .flatten()
        .for_each(|entry| copy(&entry.path(), &to.join(entry.file_name())));
}

fn fixtures() -> Folder {
    let folder = Folder::new();
    copy(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures"),
        &folder.path("."),
    );
    folder
}

fn campaign_folder(folder: &Folder) -> PathBuf {
    fs::read_dir(folder.path("state-v1/campaigns"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path()
}

#[track_caller]
fn assert_whole(folder: &Folder, recording: &str, version: u32) {
    let readings = |rows: Vec<Row>| -> Vec<_> {
        let steps = rows.into_iter().filter(|row| row["seq"].len() < 10);
        steps
            .map(|row| {
                ["tx", "seq", "received", "rssi_dbm", "snr_db"].map(|column| row[column].clone())
            })
            .collect()
    };
    let packets = rows(&folder.ok(&format!("export {recording}")));
    assert!(
        packets.len() > 10
            && packets
                .iter()
                .all(|row| !row["water_level_m"].is_empty() && row["simulated"] == "true")
    );
    assert_eq!(
        readings(packets),
        readings(rows(&folder.read(&format!("air-v{version}.csv"))))
    );
}

#[test]
fn a_recording_of_each_version_opens_whole_and_is_added_to() {
    let folder = fixtures();
    for version in VERSIONS {
        let name = format!("recording-v{version}.tidelab");
        let before = fs::read(folder.path(&name)).unwrap();
        assert_whole(&folder, &name, version);
        assert_says(
            &folder.ok(&format!("replay {name}")),
            &["SIMULATED", "Tide now"],
        );
        folder.ok(&format!("report {name}"));
        assert!(
            fs::read(folder.path(&name)).unwrap() == before,
            "reading has changed it"
        );
        assert_eq!(
            folder.json(&format!("import state-v{version} -o {name}"))["finished"],
            false
        );
        assert_whole(&folder, &name, version);
    }
}

#[test]
fn a_migration_keeps_every_cell_that_sql_can_read() {
    let folder = fixtures();
    for name in [
        "recording-v1.tidelab",
        "recording-v2.tidelab",
        "recording-v3.tidelab",
    ] {
        let open = || Connection::open(folder.path(name)).unwrap();
        let all = |query: &str| -> Vec<Vec<Value>> {
            let connection = open();
            let mut query = connection.prepare(query).unwrap();
            let names = Vec::from_iter(query.column_names()).join(",").into();
            let count = query.column_count();
            let rows =
                query.query_map([], |row| (0..count).map(|column| row.get(column)).collect());
            [vec![names]]
                .into_iter()
                .chain(rows.unwrap().map(Result::unwrap))
                .collect()
        };
        let tables = all("SELECT name FROM sqlite_schema WHERE type IN ('table', 'view')");
        let read = |table: &Vec<Value>| {
            let Value::Text(table) = &table[0] else {
                panic!("{table:?}")
            };
            let mut rows = Vec::from_iter(
                all(&format!("SELECT * FROM {table}"))
                    .iter()
                    .map(|row| format!("{row:?}")),
            );
            rows.sort();
            (table.clone(), rows)
        };
        let before = BTreeMap::from_iter(tables[1..].iter().map(read));
        let export = folder.ok(&format!("export {name}"));
        assert!(before["packets"].len() > 10 && before["records"].len() > 50);
        drop(Writer::open(&folder.path(name)).unwrap());
        assert_eq!(
            all("PRAGMA user_version")[1],
            [Value::from(VERSIONS[VERSIONS.len() - 1])]
        );
        assert_eq!(BTreeMap::from_iter(tables[1..].iter().map(read)), before);
        assert_eq!(folder.ok(&format!("export {name}")), export);
        folder.assert_sound(name);
    }
}

#[test]
fn a_state_folder_of_each_version_is_imported_and_taken_up() {
    let folder = fixtures();
    for version in VERSIONS {
        folder.ok(&format!("import state-v{version} -o new-{version}"));
        assert_whole(&folder, &format!("new-{version}"), version);
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            let agent = Agent::open(
                &folder.path(&format!("state-v{version}")),
                Arc::new(SystemClock),
            )
            .unwrap();
            let name = if version == 1 { "bench" } else { "harbour" };
            assert_eq!(
                (agent.problems(), &agent.status().campaigns[0].name[..]),
                (&[][..], name)
            );
            agent.shut_down().await;
        });
    }
}

#[test]
fn version_2_keeps_its_track_heights_and_settings() {
    let folder = fixtures();
    folder.ok("import state-v2 -o new");
    for recording in ["recording-v2.tidelab", "new"] {
        let packets = rows(&folder.ok(&format!("export {recording}")));
        let last = packets.iter().rfind(|row| row["tx"] == "quay").unwrap();
        let kept = ["step", "spreading_factor", "rx_latitude"].map(|column| &last[column][..]);
        assert_eq!(kept, ["sweep (SF8)", "8", "38.6905"]);
        assert!(
            (number(last, "tx_height_m") + number(last, "water_level_m") - 5.0).abs() < 0.01,
            "{last:?}"
        );
    }
}

#[test]
fn a_newer_state_folder_is_refused() {
    for name in ["campaign", "0000000000000000.spool"] {
        let folder = fixtures();
        let path = campaign_folder(&folder).join(name);
        let mut bytes = fs::read(&path).unwrap();
        bytes[8] = 99;
        fs::write(path, bytes).unwrap();
        assert_says(
            &folder.fails("import state-v1 -o new.tidelab"),
            &[name, "version 99", "Update tidelab"],
        );
        assert!(!folder.path("new.tidelab").exists());
    }
}

#[test]
fn damage_on_a_card_costs_only_what_it_touches_and_is_said() {
    let folder = fixtures();
    let whole = folder.json("import state-v1 -o whole.tidelab")["records"]
        .as_u64()
        .unwrap();
    let path = campaign_folder(&folder).join("0000000000000000.spool");
    let mut bytes = fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 0xff;
    fs::write(path, bytes).unwrap();
    let (result, said) = folder.exits(0, "import state-v1 -o damaged.tidelab");
    assert_says(
        &(result + &said),
        &[
            &format!("Added {} records", whole - 1),
            "its spool lacks 1 of its records",
        ],
    );

    fs::write(campaign_folder(&folder).join("campaign"), "").unwrap();
    assert_says(
        &folder.fails("import state-v1 -o none.tidelab"),
        &["set-up is missing", "own recording"],
    );
    assert_eq!(
        folder.json("import state-v1 -o whole.tidelab")["records"],
        whole - 1
    );
}
