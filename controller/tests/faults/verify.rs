//! Holds a recording against all that the agents spooled, and against what happened on air.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;
use std::path::Path;

use prost::Message;
use rusqlite::Connection;
use tidelab::recording::{Outcome, Packet, Recording, Reference};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Record, Stamp};

use crate::{Agent, Campaign, Faults, SECOND};

/// A packet's flight, and the error of any time here, are within this.
const MARGIN: i64 = SECOND;

/// A record that the recording has.
struct Stored {
    record: Record,
    true_time: i64,
    can_vouch: bool,
}

pub fn verify(campaign: &Campaign, agents: &[Agent; 2], path: &Path, faults: &mut Faults) {
    let database = Connection::open(path).unwrap();
    let doubled = "SELECT count(*) FROM events WHERE kind = 'duplicate'";
    assert_eq!(database.query_row(doubled, [], |row| row.get(0)), Ok(0));
    let stored = agents
        .each_ref()
        .map(|agent| verify_records(&database, agent, faults));
    let vouched = stored.each_ref().map(|records| vouched_spans(records));
    let receptions = stored
        .iter()
        .flatten()
        .filter_map(|stored| crate::reception(&stored.record));
    let mut unlisted: BTreeSet<(usize, i64)> = receptions.map(|(packet, _)| packet).collect();
    let each = |packet: Packet| {
        let key = (packet.tx, packet.seq.unwrap());
        let truth = campaign.received.get(&key);
        match packet.outcome {
            Outcome::Received | Outcome::Reported | Outcome::ReceivedInGap => {
                assert_eq!(Some(&packet.rssi), truth);
                unlisted.remove(&key);
            }
            Outcome::Lost => assert!(
                faults.count("true losses", truth.is_none()),
                "{packet:?} was received"
            ),
            Outcome::Gap => drop(faults.count("packets in gaps", true)),
            Outcome::Unsent => panic!("{packet:?} went on air"),
        }
        if matches!(packet.outcome, Outcome::Gap | Outcome::ReceivedInGap)
            && packet.uncertainty.is_some()
        {
            let time = packet.time.unwrap().0;
            let covers = |span: &RangeInclusive<i64>| {
                span.contains(&(time - MARGIN)) && span.contains(&(time + MARGIN))
            };
            assert!(
                !vouched.iter().all(|spans| spans.iter().any(covers)),
                "both ends worked during {packet:?}"
            );
        }
        Ok(())
    };
    Recording::open(path)
        .unwrap()
        .view()
        .unwrap()
        .packets(None, each)
        .unwrap();
    assert!(
        unlisted.is_empty(),
        "{unlisted:?} were received, and have no row that says so"
    );
}

/// Returns the agent's records, in order.
fn verify_records(database: &Connection, agent: &Agent, faults: &mut Faults) -> Vec<Stored> {
    let query = "SELECT number, monotonic_us, wall_us, time_us, uncertainty_us, record FROM records WHERE agent = ?";
    let mut query = database.prepare(query).unwrap();
    let mut samples = database
        .prepare("SELECT 1 FROM clock_samples WHERE agent = ? AND boot = ? AND source = ?")
        .unwrap();
    let mut stored = Vec::new();
    for row in query
        .query_map([agent.place as u32], |row| row.try_into())
        .unwrap()
    {
        let (number, monotonic_us, wall_us, corrected, uncertainty, body): (
            i64,
            _,
            _,
            i64,
            Option<i64>,
            Vec<u8>,
        ) = row.unwrap();
        let (record, true_time) = agent.numbered[&(number as u64)].clone();
        let stamp = Stamp {
            monotonic_us,
            wall_us,
            ..record.stamp.unwrap()
        };
        assert_eq!(
            Record {
                number: number as u64,
                stamp: Some(stamp),
                ..Record::decode(&body[..]).unwrap()
            },
            record
        );
        if let Some(uncertainty) = uncertainty {
            assert!(
                (corrected - true_time).abs() <= uncertainty + 2,
                "{record:?} is mistimed"
            );
        } else {
            let was_in_contact = samples
                .exists((agent.place as u32, stamp.boot as i64, Reference::Controller))
                .unwrap();
            assert!(
                !was_in_contact,
                "{record:?} has no bound, though the clock of its boot was read"
            );
            assert!(
                corrected <= true_time + MARGIN,
                "{record:?} is not put as early as it can be"
            );
        }
        faults.count("records", true);
        faults.count("records with no bound", uncertainty.is_none());
        let can_vouch = uncertainty.is_some() && !agent.out_of_order.contains(&record.number);
        stored.push(Stored {
            record,
            true_time,
            can_vouch,
        });
    }
    stored.sort_by_key(|stored| stored.record.number);
    let numbers: Vec<u64> = stored.iter().map(|stored| stored.record.number).collect();
    assert!(
        numbers.is_sorted_by(|one, next| one < next),
        "a record is doubled"
    );
    assert!(
        agent
            .spooled
            .iter()
            .all(|number| numbers.binary_search(number).is_ok()),
        "a spooled record is lost"
    );
    stored
}

/// The true times from the first to the last sign of life in each unbroken run of timed records.
fn vouched_spans(records: &[Stored]) -> Vec<RangeInclusive<i64>> {
    let is_unbroken = |one: &Stored, next: &Stored| {
        let is_retuned = matches!(next.record.body, Some(Body::Listening(_)));
        one.record.number + 1 == next.record.number
            && one.can_vouch
            && next.can_vouch
            && !is_retuned
    };
    let span = |run: &[Stored]| {
        let mut signs = run
            .iter()
            .filter(|stored| matches!(stored.record.body, Some(Body::Alive(_))));
        Some(signs.next()?.true_time..=signs.next_back()?.true_time)
    };
    records.chunk_by(is_unbroken).filter_map(span).collect()
}
