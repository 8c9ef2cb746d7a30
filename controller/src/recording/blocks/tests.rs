//! Checks the blocks against a plain map, and against SQLite's own reading of them.

use std::collections::HashMap;
use std::ops::ControlFlow;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rusqlite::Connection;
use tempfile::TempDir;
use tidelab_models::time::UtcTime;

use super::entry::{COLUMNS, Entry, Place};
use super::index::{Key, PacketIndex};
use super::packets::{FULL, scan};
use crate::recording::file;
use crate::recording::rows::{Kind, PacketState, TimedBy};

/// Opens two connections to one new recording.
fn connections() -> (TempDir, [Connection; 2]) {
    let folder = TempDir::new().unwrap();
    let both = [(); 2].map(|()| Connection::open(folder.path().join("recording")).unwrap());
    for connection in &both {
        connection
            .execute_batch("PRAGMA synchronous = OFF; PRAGMA foreign_keys = OFF")
            .unwrap();
    }
    file::create_tables(&both[0]).unwrap();
    (folder, both)
}

fn scanned(connection: &Connection, from: Place) -> rusqlite::Result<Vec<Entry>> {
    let mut entries = Vec::new();
    let push = |entry: &Entry| {
        entries.push(*entry);
        ControlFlow::<()>::Continue(())
    };
    scan(connection, from, push).map(|_| entries)
}

fn entry(Key { seq, tx, rx, kind }: Key, random: &mut ChaCha8Rng) -> Entry {
    let mut pick = |among: usize| random.random_range(0..among);
    Entry {
        // Many packets share a time, and some are far from their neighbours' times.
        time: (pick(50) > 0).then(|| {
            UtcTime(i64::from(seq / 8) + if pick(20) == 0 { pick(2000) as i64 } else { 0 })
        }),
        uncertainty_us: [None, Some(0), Some(1500)][pick(3)],
        timed_by: [
            None,
            Some(TimedBy::Reply),
            Some(TimedBy::Receiver),
            Some(TimedBy::Sender),
        ][pick(4)],
        stage: Some(pick(12) as u32),
        kind: Some(kind),
        seq: Some(seq.into()),
        size: [None, Some(24)][pick(2)],
        rssi: [None, Some(-97.0), Some(-71.25)][pick(3)],
        snr: [None, Some(pick(1000) as f64 / 100.0 - 5.0)][pick(2)],
        echoed: pick(2) == 0,
        longitude: [None, Some(-9.418_062_5)][pick(2)],
        ..Entry::new(
            tx,
            rx,
            [
                PacketState::Sent,
                PacketState::Unsent,
                PacketState::Received,
                PacketState::Lost,
            ][pick(4)],
        )
    }
}

/// Returns the key of the packet with this `seq`, so that the kinds and the ends take turns.
fn key(seq: u32) -> Key {
    use Kind::*;
    let kinds = [
        Request,
        Reply,
        Beacon,
        Association,
        Data,
        Ack,
        Update,
        Control,
    ];
    Key {
        seq,
        tx: seq % 3,
        rx: 3 + seq % 2,
        kind: kinds[seq as usize % 8],
    }
}

#[test]
fn each_packet_is_stored_once_however_late_its_records_come_and_whoever_writes() {
    let (_folder, connections) = connections();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut indexes = <[PacketIndex; 2]>::default();
    let mut expected = HashMap::<Key, Entry>::new();
    // This makes more blocks than an index keeps in memory.
    for commit in 0..100u32 {
        let writer = usize::from(commit % 45 > 41);
        let is_undone = commit % 37 == 9;
        let connection = connections[writer].unchecked_transaction().unwrap();
        let packet_index = &mut indexes[writer];
        let before = is_undone.then(|| expected.clone());
        packet_index.begin(&connection).unwrap();
        for place in 0..500 {
            let newest = 500 * commit + place;
            let lag = random.random_range(0..if place % 250 == 0 { newest + 1 } else { 300 });
            let seq = if place % 10 == 0 {
                newest.saturating_sub(lag)
            } else {
                newest
            };
            let key = key(seq);
            let number = expected
                .get(&key)
                .map_or(expected.len() as i64 + 1, |known| known.number);
            let new = Entry {
                number,
                ..entry(key, &mut random)
            };
            let replace = |known: Option<&Entry>| {
                assert_eq!(known.copied(), expected.insert(key, new), "{key:?}");
                Some(new)
            };
            packet_index.update(&connection, key, replace).unwrap();
        }
        packet_index.flush(&connection).unwrap();
        match before {
            Some(before) => {
                expected = before;
                *packet_index = PacketIndex::default();
            }
            None => connection.commit().unwrap(),
        }
    }
    let mut expected = Vec::from_iter(expected.into_values());
    expected.sort_by_key(|entry| (entry.time, entry.number));
    assert!(
        expected.len() > 40 * FULL && scanned(&connections[0], Place::FIRST).unwrap() == expected
    );
    for skipped in [1, 700, 20_000, expected.len() - 1] {
        assert!(
            scanned(&connections[1], expected[skipped].place()).unwrap() == expected[skipped..],
            "{skipped}"
        );
    }
    let mut view = connections[0]
        .prepare(&format!(
            "SELECT {COLUMNS} FROM packets ORDER BY time_us, packet"
        ))
        .unwrap();
    assert!(
        view.query_map([], Entry::from_row)
            .unwrap()
            .map(Result::unwrap)
            .eq(expected)
    );
}

#[test]
fn a_damaged_block_is_an_error_and_no_shorter_list() {
    for damage in [
        "substr(entries, 1, 20)",
        "replace(entries, '],[', ']')",
        "''",
        "'[[1,2,999,0,1]]'",
        "7",
    ] {
        let (_folder, [connection, _]) = connections();
        let mut packet_index = PacketIndex::default();
        (0..3).for_each(|_| packet_index.add(Entry::new(0, 1, PacketState::Lost)));
        packet_index.flush(&connection).unwrap();
        assert_eq!(scanned(&connection, Place::FIRST).unwrap().len(), 3);
        connection
            .execute(&format!("UPDATE packet_blocks SET entries = {damage}"), [])
            .unwrap();
        assert!(scanned(&connection, Place::FIRST).is_err(), "{damage}");
        assert!(
            PacketIndex::default().begin(&connection).is_err(),
            "{damage}"
        );
    }
}
