//! Seeded schedules of faults between two agents and a controller, on virtual time.
//!
//! The records come from the simulator. The spools, the recording and the correction of times are
//! the real ones. The network, and the order of calls in `run/session.rs`, are modelled.

use std::collections::{BTreeMap, VecDeque};
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

use prost::Message;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tidelab::plan::Plan;
use tidelab::plan::timeline::Schedule;
use tidelab::problem::{Problem, Source};
use tidelab::recording::{ClockSample, Origin, Outcome, Part, Reference, Setup, Writer};
use tidelab_agent::estimate::Sample;
use tidelab_agent::spool::{Cursor, Spool};
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Batch, Mark, Record, Stamp};
use tidelab_proto::host::link::event::What;
use tidelab_proto::host::to_node;
use tidelab_sim::Simulation;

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

fn campaign() -> Campaign {
    let bench =
        tidelab_testplans::file("bench.toml").unwrap().replace("rnode", "tidelab").replace("\"2 s\"", "\"4 s\"");
    let text = bench.replace("count = 20", "count = 12\n[sim]\nshadowing = \"5 dB\"\nloss = 0.3");
    let plan = Plan::parse(Source { name: "plan.toml".into(), text }, &|_| Err(Problem::new("no file"))).unwrap();
    let schedule = Schedule::new(&plan, UtcTime(START + SECOND)).unwrap();
    let devices = [0, 1].map(|node| (plan.nodes[node].driver, to_node(&plan.standby(1, node)).unwrap()));
    let timeline = schedule.timeline(&plan, 1, &[0, 1]);
    let records = Simulation::new(plan.world(1).unwrap(), devices.into(), timeline, UtcTime(START))
        .advance(UtcTime(i64::MAX), 10_000);
    let reception = |record: &Record| {
        let Some(Body::Event(event)) = &record.body else { return None };
        let Some(What::Received(heard)) = &event.what else { return None };
        Some(((heard.packet?.source as usize, heard.packet?.seq.into()), heard.signal?.rssi_dbm.map(f64::from)))
    };
    let part = |node| Part { campaign: plan.campaign(1, 1, String::new(), &[node]), ..Part::default() };
    let received = records.iter().filter_map(reception).collect();
    Campaign { setup: Setup::campaign(1, &plan, &schedule, vec![part(0), part(1)]), records, received }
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
    /// By number, each record with its true time.
    numbered: BTreeMap<u64, (Record, i64)>,
    unflushed: Vec<u64>,
    /// The numbers that have been on disk.
    spooled: Vec<u64>,
}

impl Agent {
    fn stamp(&self, now: i64) -> Stamp {
        let uptime = now - self.booted;
        Stamp { boot: self.boot, monotonic_us: uptime + uptime * self.ppm / SECOND, wall_us: now + self.date_error }
    }

    fn append(&mut self, record: Record, now: i64) {
        let stamp = Some(self.stamp(now));
        let Some(spool) = &mut self.spool else { return };
        let record = Record { number: spool.next(), stamp, ..record };
        spool.append(record.clone());
        self.unflushed.push(record.number);
        assert!(self.numbered.insert(record.number, (record, now)).is_none(), "a number is used twice");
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
        self.streams.iter_mut().for_each(|stream| stream.cursor = None);
        let last = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path()).max().unwrap();
        let torn: Vec<u8> = (0..random.random_range(0..40)).map(|_| random.random()).collect();
        fs::File::options().append(true).open(last).unwrap().write_all(&torn).unwrap();
    }

    fn restart(&mut self, now: i64, reboot: bool) {
        if reboot {
            (self.boot, self.booted, self.date_error) = (self.boot + 1, now - SECOND / 2, -now);
        }
        self.spool = Some(Spool::open(&self.folder).unwrap());
        self.append(Record { body: Some(Body::Restarted(Mark {})), ..Record::default() }, now);
    }

    fn connect(&mut self, writer: &mut Writer, now: i64, random: &mut ChaCha8Rng) {
        let (stamp, [out, back]) = (self.stamp(now), [0; 2].map(|_| random.random_range(0..50_000)));
        let (agent, sample) = (self.place, Sample::new(now - out, stamp.monotonic_us, now + back));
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
        let cursor = Some(Cursor::at(writer.cursor(self.place as u64).unwrap()));
        self.streams.push(Stream { cursor, under_way: VecDeque::new() });
        self.connected = true;
    }

    /// In `calm`, nothing is delayed, doubled or dropped.
    fn exchange(&mut self, writer: &mut Writer, calm: bool, random: &mut ChaCha8Rng, faults: &mut Faults) {
        let present = self.streams.len().saturating_sub(1);
        for (index, stream) in self.streams.iter_mut().enumerate() {
            if let Some((spool, cursor)) = self.spool.as_ref().zip(stream.cursor.as_mut()) {
                let records = spool.read(cursor).unwrap();
                let batches = records.chunks(random.random_range(3..30)).map(<[_]>::to_vec);
                stream.under_way.extend(batches.map(|records| Batch { spool: self.place as u64, records }));
            }
            stream.cursor = stream.cursor.filter(|_| index == present);
            while (calm || random.random_bool(0.5))
                && let Some(batch) = stream.under_way.pop_front()
            {
                faults.count("late batches", index != present);
                writer.ingest(self.place, &batch).unwrap();
                self.commits_under_way.push(writer.cursor(batch.spool).unwrap());
                if faults.count("doubled batches", !calm && random.random_bool(0.15)) {
                    stream.under_way.insert(random.random_range(0..=stream.under_way.len()), batch);
                }
            }
        }
        for below in self.commits_under_way.extract_if(.., |_| random.random_bool(0.5)) {
            self.spool.iter_mut().for_each(|spool| spool.trim(below).unwrap());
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
    let (mut random, path) = (ChaCha8Rng::seed_from_u64(seed), folder.join("run.tidelab"));
    let mut writer = Some(Writer::create(&path, &campaign.setup, Origin::Field, None).unwrap());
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
            numbered: BTreeMap::new(),
            unflushed: Vec::new(),
            spooled: Vec::new(),
        };
        agent.connect(writer.as_mut().unwrap(), START, &mut random);
        agent
    });
    let (roughness, end) = (random.random_range(0.01..0.12), time(campaign.records.last().unwrap()));
    let (mut records, mut now) = (campaign.records.iter().peekable(), START);
    while now <= end + TICK {
        now += random.random_range(1..2 * TICK);
        let calm = now > end + TICK;
        while let Some(record) = records.next_if(|record| time(record) <= now) {
            let ours = |agent: &&mut Agent| record.node.is_none_or(|node| node as usize == agent.place);
            agents.iter_mut().filter(ours).for_each(|agent| agent.append(record.clone(), time(record)));
        }
        if faults.count("controller crashes", !calm && random.random_bool(roughness / 2.0)) {
            writer = None;
            agents.iter_mut().for_each(|agent| (agent.streams, agent.connected) = (Vec::new(), false));
        } else if writer.is_none() && (calm || random.random_bool(0.3)) {
            writer = Some(Writer::open(&path).unwrap());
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
            if let Some(writer) = writer.as_mut().filter(|_| !agent.partitioned) {
                if !agent.connected && agent.spool.is_some() {
                    agent.connect(writer, now, &mut random);
                }
                agent.exchange(writer, calm, &mut random, faults);
            }
            if faults.count("agent crashes", !calm && agent.spool.is_some() && random.random_bool(roughness)) {
                agent.crash(&mut random);
            }
        }
    }
    verify(campaign, &agents, &writer.unwrap(), &path, faults);
}

fn verify(campaign: &Campaign, agents: &[Agent; 2], writer: &Writer, path: &Path, faults: &mut Faults) {
    let database = rusqlite::Connection::open(path).unwrap();
    let columns = "SELECT number, monotonic_us, wall_us, time_us, uncertainty_us, record FROM records WHERE agent = ?";
    for agent in agents {
        let (mut query, mut stored) = (database.prepare(columns).unwrap(), Vec::new());
        for row in query.query_map([agent.place as u32], |row| row.try_into()).unwrap() {
            let (number, monotonic_us, wall_us, corrected, doubt, body): (i64, _, _, i64, Option<i64>, Vec<u8>) =
                row.unwrap();
            let (record, truth) = &agent.numbered[&(number as u64)];
            let stamp = Some(Stamp { monotonic_us, wall_us, ..record.stamp.unwrap() });
            assert_eq!(&Record { number: number as u64, stamp, ..Record::decode(&body[..]).unwrap() }, record);
            assert!(doubt.is_none_or(|doubt| (corrected - truth).abs() <= doubt + 2), "{record:?} is mistimed");
            faults.count("records", true);
            stored.push(record.number);
        }
        stored.sort_unstable();
        assert!(stored.is_sorted_by(|one, next| one < next), "a record is doubled");
        assert!(agent.spooled.iter().all(|number| stored.binary_search(number).is_ok()), "a spooled record is lost");
    }
    let doubled = "SELECT count(*) FROM events WHERE kind = 'duplicate'";
    assert_eq!(database.query_row(doubled, [], |row| row.get(0)), Ok(0));
    let each = |packet: tidelab::recording::Packet| {
        let truth = campaign.received.get(&(packet.tx, packet.seq.unwrap()));
        match packet.outcome {
            Outcome::Received | Outcome::Reported | Outcome::ReceivedInGap => assert_eq!(Some(&packet.rssi), truth),
            Outcome::Lost => assert!(faults.count("true losses", truth.is_none()), "{packet:?} was received"),
            Outcome::Gap | Outcome::Unsent => drop(faults.count("packets in gaps", true)),
        }
        Ok(())
    };
    writer.view().unwrap().packets(None, each).unwrap();
}

#[test]
fn no_schedule_of_faults_loses_or_doubles_a_record() {
    let campaign = campaign();
    // Every commit is synced, which is quick only in memory.
    let scratch = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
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
    others.0.into_iter().for_each(|(what, count)| *faults.0.entry(what).or_default() += count);
    println!("{faults:?}");
    assert!(faults.0.len() == 10 && faults.0.values().all(|count| *count > 300), "every kind of fault happens");
}
