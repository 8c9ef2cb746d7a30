//! Seeded schedules of faults between two agents and a controller, on virtual time.
//!
//! The records come from the simulator. The spools, the recording and the correction of times are
//! the real ones. The network, and the order of calls in `campaign/session.rs`, are modelled.

mod laptop;
mod verify;

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tidelab::plan::Plan;
use tidelab::plan::timeline::Schedule;
use tidelab::recording::{ClockSample, Custody, Part, Reference, Setup, Writer};
use tidelab::support::problem::{Problem, Source};
use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::{Cursor, Spool};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Batch, Mark, Record, Stamp};
use tidelab_proto::host::link::event::What;
use tidelab_proto::host::to_node;
use tidelab_sim::Simulation;

use self::laptop::Laptop;
use self::verify::verify;

const SCHEDULES: u64 = 1000;
const SECOND: i64 = 1_000_000;
const TICK: i64 = 2 * SECOND;
const START: i64 = 1_750_000_000 * SECOND;

/// What every schedule starts from: one campaign, and its records with their true times.
struct Campaign {
    setup: Setup,
    records: Vec<Record>,
    /// By sender and seq, the RSSI of each packet that was received.
    received: BTreeMap<(usize, i64), Option<f64>>,
}

fn time(record: &Record) -> i64 {
    record.stamp.unwrap().monotonic_us
}

/// The sender and seq of the packet that a record says was received, with its RSSI.
fn reception(record: &Record) -> Option<((usize, i64), Option<f64>)> {
    let Some(Body::Event(event)) = &record.body else {
        return None;
    };
    let Some(What::Received(heard)) = &event.what else {
        return None;
    };
    Some((
        (heard.packet?.source as usize, heard.packet?.seq.into()),
        heard.signal?.rssi_dbm.map(f64::from),
    ))
}

fn campaign() -> Campaign {
    let bench = tidelab_testplans::file("bench.toml")
        .unwrap()
        .replace("rnode", "tidelab")
        .replace("\"2 s\"", "\"4 s\"");
    let text = bench.replace(
        "count = 20",
        "count = 12\n[sim]\nshadowing = \"5 dB\"\nloss = 0.3",
    );
    let plan = Plan::parse(
        Source {
            name: "plan.toml".into(),
            text,
        },
        &|_| Err(Problem::new("no file")),
    )
    .unwrap();
    let schedule = Schedule::new(&plan, UtcTime(START + SECOND)).unwrap();
    let devices = [0, 1].map(|node| {
        (
            plan.nodes[node].driver,
            to_node(&plan.standby(1, node)).unwrap(),
        )
    });
    let timeline = schedule.timeline(&plan, 1, &[0, 1]);
    let records = Simulation::new(
        plan.world(1).unwrap(),
        devices.into(),
        timeline,
        UtcTime(START),
    )
    .advance(UtcTime(i64::MAX), 10_000);
    let part = |node| Part {
        campaign: plan.campaign(1, 1, String::new(), &[node]),
        ..Part::default()
    };
    let received = records.iter().filter_map(reception).collect();
    Campaign {
        setup: Setup::campaign(1, &plan, &schedule, vec![part(0), part(1)]),
        records,
        received,
    }
}

/// One `Records` call. Its batches keep their order, and may arrive long after it was replaced.
struct Stream {
    /// `None` once the agent's end is gone.
    cursor: Option<Cursor>,
    under_way: VecDeque<Batch>,
}

struct Agent {
    place: usize,
    folder: PathBuf,
    /// `None` while it is down.
    spool: Option<Spool>,
    boot: u64,
    booted: i64,
    ppm: i64,
    date_error: i64,
    partitioned: bool,
    /// The last is the controller's present one, if it is `connected`.
    streams: Vec<Stream>,
    connected: bool,
    commits_under_way: Vec<u64>,
    /// It deletes what is committed, as an agent does whose disk is short of room.
    is_short_of_room: bool,
    /// By number, each record with its true time.
    numbered: BTreeMap<u64, (Record, i64)>,
    unflushed: Vec<u64>,
    /// The numbers that have been on disk.
    spooled: Vec<u64>,
    /// The numbers that filled a hole in the recording. Such a record gives its packet, and vouches
    /// for nothing.
    out_of_order: Vec<u64>,
}

impl Agent {
    fn stamp(&self, now: i64) -> Stamp {
        let uptime = now - self.booted;
        Stamp {
            boot: self.boot,
            monotonic_us: uptime + uptime * self.ppm / SECOND,
            wall_us: now + self.date_error,
        }
    }

    fn append(&mut self, record: Record, now: i64) {
        let stamp = Some(self.stamp(now));
        let Some(spool) = &mut self.spool else { return };
        let record = Record {
            number: spool.next(),
            stamp,
            ..record
        };
        spool.append(record.clone());
        self.unflushed.push(record.number);
        assert!(
            self.numbered.insert(record.number, (record, now)).is_none(),
            "a number is used twice"
        );
    }

    fn flush(&mut self) {
        if let Some(spool) = &mut self.spool {
            spool.flush().unwrap();
            self.spooled.append(&mut self.unflushed);
        }
    }

    /// What was not flushed is gone, and a write may have been torn.
    fn crash(&mut self, random: &mut ChaCha8Rng) {
        (self.spool, self.connected) = (None, false);
        self.unflushed.clear();
        self.streams
            .iter_mut()
            .for_each(|stream| stream.cursor = None);
        let last = fs::read_dir(&self.folder)
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .max()
            .unwrap();
        let torn: Vec<u8> = (0..random.random_range(0..40))
            .map(|_| random.random())
            .collect();
        fs::File::options()
            .append(true)
            .open(last)
            .unwrap()
            .write_all(&torn)
            .unwrap();
    }

    fn lose_controller(&mut self) {
        self.streams.clear();
        self.commits_under_way.clear();
        self.connected = false;
    }

    fn restart(&mut self, now: i64, reboot: bool) {
        if reboot {
            (self.boot, self.booted, self.date_error) = (self.boot + 1, now - SECOND / 2, -now);
        }
        self.spool = Some(Spool::open(&self.folder).unwrap());
        self.append(
            Record {
                body: Some(Body::Restarted(Mark {})),
                ..Record::default()
            },
            now,
        );
    }

    fn connect(&mut self, writer: &mut Writer, now: i64, random: &mut ChaCha8Rng) {
        let stamp = self.stamp(now);
        let [out, back] = [0; 2].map(|_| random.random_range(0..50_000));
        let agent = self.place;
        let sample = Sample::new(now - out, stamp.monotonic_us, now + back);
        let wall_us = Some(stamp.wall_us);
        writer
            .add_clock_sample(ClockSample {
                agent,
                boot: stamp.boot,
                sample,
                reference: Reference::Controller,
                wall_us,
            })
            .unwrap();
        let from = writer.cursor(self.place as u64).unwrap();
        self.spool.iter_mut().for_each(|spool| spool.uncommit(from));
        self.streams.push(Stream {
            cursor: Some(Cursor::at(from)),
            under_way: VecDeque::new(),
        });
        self.connected = true;
    }

    /// In `calm`, nothing is delayed, doubled or dropped.
    fn exchange(
        &mut self,
        custody: &mut Custody,
        calm: bool,
        random: &mut ChaCha8Rng,
        faults: &mut Faults,
    ) {
        let present = self.streams.len().saturating_sub(1);
        for (index, stream) in self.streams.iter_mut().enumerate() {
            if let Some((spool, cursor)) = self.spool.as_ref().zip(stream.cursor.as_mut()) {
                let records = spool.read(cursor).unwrap();
                let batches = records
                    .chunks(random.random_range(3..30))
                    .map(<[_]>::to_vec);
                stream.under_way.extend(batches.map(|records| Batch {
                    spool: self.place as u64,
                    records,
                }));
            }
            stream.cursor = stream.cursor.filter(|_| index == present);
            while (calm || random.random_bool(0.5))
                && let Some(batch) = stream.under_way.pop_front()
            {
                faults.count("late batches", index != present);
                let cursor = custody.writer.cursor(batch.spool).unwrap();
                let (old, new) = batch.records.split_at(
                    batch
                        .records
                        .partition_point(|record| record.number < cursor),
                );
                if custody.writer.ingest(self.place, &batch).unwrap() > new.len() {
                    self.out_of_order
                        .extend(old.iter().map(|record| record.number));
                }
                custody.secure().unwrap();
                self.commits_under_way
                    .push(custody.writer.cursor(batch.spool).unwrap());
                if faults.count("doubled batches", !calm && random.random_bool(0.15)) {
                    stream
                        .under_way
                        .insert(random.random_range(0..=stream.under_way.len()), batch);
                }
            }
        }
        for below in self
            .commits_under_way
            .extract_if(.., |_| random.random_bool(0.5))
        {
            let Some(spool) = &mut self.spool else {
                continue;
            };
            spool.commit(below);
            if self.is_short_of_room {
                spool.delete_committed().unwrap();
            }
        }
    }
}

#[derive(Debug, Default)]
struct Faults(BTreeMap<&'static str, usize>);

impl Faults {
    fn count(&mut self, what: &'static str, happens: bool) -> bool {
        *self.0.entry(what).or_default() += usize::from(happens);
        happens
    }
}

fn run(campaign: &Campaign, seed: u64, folder: &Path, faults: &mut Faults) {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut laptop = Laptop::new(folder, &campaign.setup);
    let mut agents = [0, 1].map(|place| {
        let folder = folder.join(place.to_string());
        fs::create_dir(&folder).unwrap();
        let mut agent = Agent {
            place,
            spool: Some(Spool::open(&folder).unwrap()),
            folder,
            boot: 1,
            booted: START - 60 * SECOND,
            ppm: random.random_range(-80..80),
            date_error: 0,
            partitioned: false,
            streams: Vec::new(),
            connected: false,
            commits_under_way: Vec::new(),
            is_short_of_room: random.random_bool(0.7),
            numbered: BTreeMap::new(),
            unflushed: Vec::new(),
            spooled: Vec::new(),
            out_of_order: Vec::new(),
        };
        agent.connect(
            &mut laptop.custody.as_mut().unwrap().writer,
            START,
            &mut random,
        );
        agent
    });
    let roughness = random.random_range(0.01..0.12);
    let end = time(campaign.records.last().unwrap());
    let mut records = campaign.records.iter().peekable();
    let mut now = START;
    while now <= end + TICK {
        now += random.random_range(1..2 * TICK);
        let calm = now > end + TICK;
        while let Some(record) = records.next_if(|record| time(record) <= now) {
            let ours =
                |agent: &&mut Agent| record.node.is_none_or(|node| node as usize == agent.place);
            agents
                .iter_mut()
                .filter(ours)
                .for_each(|agent| agent.append(record.clone(), time(record)));
        }
        if faults.count(
            "controller crashes",
            !calm && random.random_bool(roughness / 2.0),
        ) {
            laptop.crash();
            agents.iter_mut().for_each(Agent::lose_controller);
        } else if laptop.custody.is_none() && (calm || random.random_bool(0.3)) {
            laptop.resume(&agents, &mut random, faults);
        }
        if !calm {
            laptop.meddle(roughness, &mut random, faults);
        }
        for agent in &mut agents {
            if agent.spool.is_none() && (calm || random.random_bool(0.5)) {
                agent.restart(now, faults.count("reboots", random.random_bool(0.5)));
            }
            // A disk may stall, and records then go out from memory.
            if calm || random.random_bool(0.8) {
                agent.flush();
            }
            if faults.count("clock steps", random.random_bool(roughness)) {
                agent.date_error = random.random_range(-START..START);
            }
            let cut = faults.count("partitions", !calm && random.random_bool(roughness));
            agent.partitioned = cut || agent.partitioned && !calm && random.random_bool(0.7);
            agent.connected &= !agent.partitioned;
            if let Some(custody) = laptop.custody.as_mut().filter(|_| !agent.partitioned) {
                if !agent.connected && agent.spool.is_some() {
                    agent.connect(&mut custody.writer, now, &mut random);
                }
                agent.exchange(custody, calm, &mut random, faults);
            }
            if faults.count(
                "agent crashes",
                !calm && agent.spool.is_some() && random.random_bool(roughness),
            ) {
                agent.crash(&mut random);
            }
        }
        // The controller looks at its file every second, whether or not records come.
        laptop
            .custody
            .iter_mut()
            .for_each(|custody| drop(custody.secure().unwrap()));
    }
    // Only what is in a file with a name counts.
    laptop.crash();
    verify(campaign, &agents, &laptop.path, faults);
}

#[test]
fn no_schedule_of_faults_loses_or_doubles_a_record() {
    let campaign = campaign();
    // Every commit is synced, which is quick only in memory.
    let scratch = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let half = |first: u64| {
        let mut faults = Faults::default();
        for seed in (first..SCHEDULES).step_by(2) {
            let folder = tempfile::tempdir_in(&scratch).unwrap();
            let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| {
                run(&campaign, seed, folder.path(), &mut faults)
            }));
            assert!(outcome.is_ok(), "seed {seed} fails");
        }
        faults
    };
    let (mut faults, others) = std::thread::scope(|scope| {
        let others = scope.spawn(|| half(1));
        (half(0), others.join().unwrap())
    });
    others
        .0
        .into_iter()
        .for_each(|(what, count)| *faults.0.entry(what).or_default() += count);
    println!("{faults:?}");
    assert!(
        faults.0.len() == 16 && faults.0.values().all(|count| *count > 100),
        "every kind of fault happens"
    );
}
