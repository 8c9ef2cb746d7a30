//! The spool on a real disk, through restarts and damage.

use std::fs;
use std::path::{Path, PathBuf};

use proptest::prelude::*;
use tidelab_agent::spool::{Cursor, RUN_SHIFT, Spool};
use tidelab_proto::host::agent::Record;
use tidelab_proto::host::agent::record::Body;

fn fill(spool: &mut Spool, count: usize) {
    for _ in 0..count {
        let text = format!("{:0100}", spool.next());
        spool.append(Record {
            body: Some(Body::Alarm(text)),
            ..Record::default()
        });
    }
}

fn numbers(spool: &Spool, cursor: &mut Cursor) -> Vec<u64> {
    let batches = std::iter::repeat_with(|| spool.read(cursor).unwrap())
        .take_while(|batch| !batch.is_empty());
    let checked = |record: Record| {
        assert_eq!(
            record.body,
            Some(Body::Alarm(format!("{:0100}", record.number)))
        );
        record.number
    };
    batches.flatten().map(checked).collect()
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.sort();
    paths
}

#[test]
fn a_reader_gets_each_record_once_whether_it_is_on_disk_or_not() {
    let folder = tempfile::tempdir().unwrap();
    let mut spool = Spool::open(folder.path()).unwrap();
    let mut cursor = Cursor::at(0);
    let mut read = Vec::new();
    for round in 0..12 {
        fill(&mut spool, 900);
        if round % 3 != 0 {
            spool.flush().unwrap();
        }
        read.extend(numbers(&spool, &mut cursor));
    }
    assert_eq!(read, Vec::from_iter(0..10_800));
    assert_eq!(
        numbers(
            &Spool::inspect(folder.path()).unwrap(),
            &mut Cursor::at(7000)
        ),
        Vec::from_iter(7000..10_800)
    );
}

#[test]
fn trimming_frees_the_disk_and_keeps_all_that_is_not_committed() {
    let folder = tempfile::tempdir().unwrap();
    let mut spool = Spool::open(folder.path()).unwrap();
    fill(&mut spool, 20_000);
    spool.flush().unwrap();
    let before = files(folder.path()).len();
    spool.trim(11_999).unwrap();
    assert!(files(folder.path()).len() < before);
    assert_eq!(
        numbers(&spool, &mut Cursor::at(11_999)),
        Vec::from_iter(11_999..20_000)
    );
}

#[test]
fn a_number_is_never_used_again_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    for run in 0..3 {
        let mut spool = Spool::open(folder.path()).unwrap();
        assert_eq!(spool.next(), run << RUN_SHIFT);
        // Read by the controller and committed, but never on disk.
        fill(&mut spool, 5);
        spool.trim(spool.next()).unwrap();
    }
}

#[test]
fn a_newer_spool_is_refused_and_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("0000000000000000.spool"),
        b"TLSPOOL\0\x02\0\0\0",
    )
    .unwrap();
    let error = Spool::open(folder.path()).unwrap_err().to_string();
    assert!(
        error.contains("format version 2") && error.contains("Update tidelab"),
        "{error}"
    );
    assert_eq!(files(folder.path()).len(), 1);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn damage_costs_only_the_records_that_it_touches(place: prop::sample::Index, torn: bool, junk: [u8; 20]) {
        let folder = tempfile::tempdir().unwrap();
        let mut spool = Spool::open(folder.path()).unwrap();
        fill(&mut spool, 30);
        spool.flush().unwrap();
        let path = files(folder.path()).remove(0);
        let mut bytes = fs::read(&path).unwrap();
        let place = 12 + place.index(bytes.len() - 32);
        bytes[place..place + 20].copy_from_slice(&junk);
        if torn {
            bytes.truncate(place);
        }
        fs::write(&path, bytes).unwrap();

        let mut spool = Spool::open(folder.path()).unwrap();
        fill(&mut spool, 1);
        spool.flush().unwrap();
        let read = numbers(&spool, &mut Cursor::at(0));
        // An entry here takes 112 bytes at most.
        let sound = if torn { (place - 12) / 112 } else { 28 };
        prop_assert!(read.len() > sound && read.is_sorted());
        prop_assert_eq!(read.last(), Some(&(1 << RUN_SHIFT)));
    }
}
