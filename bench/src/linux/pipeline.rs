//! From serial bytes through an agent's spool and gRPC over TLS to a committed recording.

use std::fmt::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tidelab::recording::Recording;

use super::Outcome;
use super::boards::{Board, rssi};
use super::lab::Lab;
use super::process::{Cost, Process};
use super::table::Goal;

const PORTS: u32 = 10;
/// A board's rounds in one write, which comes to under 4 kB.
const BURST: u32 = 40;

pub struct Load {
    pub agents: u32,
    pub ports: u32,
    pub rounds: u32,
    /// The time for each round. With none, they come as fast as the agents read.
    pub pace: Option<Duration>,
}

pub struct Measured {
    pub agents: Vec<Cost>,
    pub controller: Cost,
    /// By the clock, from the first byte to the last commit.
    pub seconds: f64,
}

impl Load {
    pub fn records(&self) -> u64 {
        2 * u64::from(self.ports) * u64::from(self.rounds)
    }
}

pub fn run(lab: &mut Lab) -> Outcome {
    let load = |rounds| Load {
        agents: 1,
        ports: PORTS,
        rounds,
        pace: None,
    };
    let small = load(lab.size(50_000, 100));
    let large = load(lab.size(500_000, 1000));
    let before = measure(lab, "small", &small)?;
    let measured = measure(lab, "large", &large)?;
    let records = large.records() as f64;
    let agent = 1e6 * measured.agents[0].cpu / records;
    let controller = 1e6 * measured.controller.cpu / records;
    lab.table.add(
        "records on 10 ports, none of them lost",
        records,
        "",
        Goal::None,
    );
    lab.table.add(
        "by the clock",
        records / measured.seconds,
        "a second",
        Goal::AtLeast(200_000.0),
    );
    lab.table
        .add("the agent, for each record", agent, "µs", Goal::None);
    lab.table.add(
        "the controller, for each record",
        controller,
        "µs",
        Goal::None,
    );
    if let Some(peer) = lab.peer("pipeline", small.records())? {
        let peer = 1e6 * peer.cpu / small.records() as f64;
        lab.table
            .add("the peer, for each record", peer, "µs", Goal::None);
        lab.table.add(
            "the peer over both",
            peer / (agent + controller),
            "times",
            Goal::AtLeast(3.0),
        );
    }
    lab.table.add(
        "the agent's memory",
        measured.agents[0].megabytes,
        "MB",
        Goal::None,
    );
    lab.table.add(
        "the controller's memory",
        measured.controller.megabytes,
        "MB",
        Goal::None,
    );
    lab.table
        .scaling("agent", before.agents[0], measured.agents[0]);
    lab.table
        .scaling("controller", before.controller, measured.controller);
    Ok(())
}

/// It fails if any record is lost or changed.
pub fn measure(lab: &Lab, name: &str, load: &Load) -> Outcome<Measured> {
    let mut boards = (0..load.ports)
        .map(Board::new)
        .collect::<Outcome<Vec<_>>>()?;
    let agents = (0..load.agents).map(|agent| start_agent(lab, &format!("{name}-{agent}")));
    let (agents, addresses): (Vec<_>, Vec<_>) =
        agents.collect::<Outcome<Vec<_>>>()?.into_iter().unzip();
    let ports: Vec<PathBuf> = boards
        .iter()
        .map(|board| board.terminal.path.clone())
        .collect();
    lab.write(
        &format!("{name}.toml"),
        &plan(&addresses, &ports, load.rounds)?,
    )?;
    let path = lab.path(&format!("{name}.tidelab"));
    let (has_begun, is_over) = <(AtomicBool, AtomicBool)>::default();
    let (controller, seconds) = std::thread::scope(|scope| {
        let feeding = scope.spawn(|| feed(&mut boards, load, &has_begun, &is_over));
        let follow = || -> Outcome<_> {
            let line = format!("tidelab run {name}.toml --headless -o {name}.tidelab");
            let mut controller = lab.start(&line, "controller.log")?;
            controller.wait_until("all nodes listen", |_| Ok(listens(&path).unwrap_or(false)))?;
            has_begun.store(true, Ordering::Relaxed);
            let began = Instant::now();
            let recording = Recording::open(&path)?;
            let all = load.records() as i64 / 2;
            controller.wait_until("all packets are in", |_| {
                Ok(recording.view()?.packet_count()? >= all)
            })?;
            drop(recording);
            let seconds = began.elapsed().as_secs_f64();
            Ok((controller.interrupt()?, seconds))
        };
        let followed = follow();
        is_over.store(true, Ordering::Relaxed);
        feeding
            .join()
            .map_err(|_| "the boards' thread panicked")?
            .and(followed)
    })?;
    check(&path, load)?;
    Ok(Measured {
        agents: agents
            .into_iter()
            .map(Process::interrupt)
            .collect::<Outcome<_>>()?,
        controller,
        seconds,
    })
}

/// On a free port of this machine, and paired. Returns its address too.
pub fn start_agent(lab: &Lab, state: &str) -> Outcome<(Process, String)> {
    let mut agent = lab.start(
        &format!("tidelab-agent --listen 127.0.0.1:0 --state {state}"),
        &format!("{state}.log"),
    )?;
    agent.wait_until("the agent listens", |agent| {
        Ok(agent.said().contains("pairing code"))
    })?;
    let said = agent.said();
    let address = said
        .split_whitespace()
        .find(|word| word.starts_with("127.0.0.1:"))
        .ok_or("it names no address")?;
    lab.run(&format!("tidelab-agent code --state {state}"), "code")?;
    lab.run(
        &format!("tidelab pair {address} {}", lab.read("code")?.trim()),
        "paired",
    )?;
    Ok((agent, address.into()))
}

/// The boards pay no heed to its step, which only makes their numbers the campaign's.
fn plan(agents: &[String], ports: &[PathBuf], rounds: u32) -> Outcome<String> {
    let mut plan = String::from(
        "region = 'none'\n[radio]\nfrequency = '868 MHz'\npower = '14 dBm'\n[agents]\n",
    );
    agents
        .iter()
        .enumerate()
        .try_for_each(|(agent, address)| writeln!(plan, "a{agent} = '{address}'"))?;
    for (node, port) in ports.iter().enumerate() {
        writeln!(
            plan,
            "[nodes.n{node}]\ndriver = 'tidelab'\nport = {port:?}\nagent = 'a{}'",
            node % agents.len()
        )?;
    }
    Ok(plan
        + &format!(
            "[[steps]]\nmode = 'ping'\nfrom = 'n0'\nto = 'n1'\nevery = '1 s'\ncount = {}",
            rounds.max(1000)
        ))
}

fn listens(path: &Path) -> Outcome<bool> {
    let recording = Recording::open(path)?;
    let view = recording.view()?;
    let latest = view.campaign.latest.unwrap_or_default();
    Ok((0..view.nodes.len()).all(|node| view.coverage.last_seen(node, latest).is_some()))
}

fn feed(
    boards: &mut [Board],
    load: &Load,
    has_begun: &AtomicBool,
    is_over: &AtomicBool,
) -> Outcome {
    let mut began = None::<Instant>;
    let mut done = 0;
    while !is_over.load(Ordering::Relaxed) {
        began = began.or(has_begun.load(Ordering::Relaxed).then(Instant::now));
        let due = |began: Instant| {
            load.pace.map_or(u32::MAX, |pace| {
                began.elapsed().div_duration_f64(pace) as u32
            })
        };
        let rounds: Range<u32> = done..began.map_or(0, due).min(done + BURST).min(load.rounds);
        boards
            .iter_mut()
            .try_for_each(|board| board.serve().and_then(|()| board.report(rounds.clone())))?;
        if rounds.is_empty() {
            std::thread::sleep(Duration::from_millis(5));
        }
        done = rounds.end;
    }
    Ok(())
}

/// Each packet is there once with the word of both its ends.
fn check(path: &Path, load: &Load) -> Outcome {
    let recording = Recording::open(path)?;
    let mut heard = vec![0; load.ports as usize];
    let view = recording.view()?;
    view.packets(None, |packet| {
        heard[packet.rx] += u32::from(
            !packet.echoed && packet.rssi == packet.seq.map(|seq| rssi(seq as u32).into()),
        );
        Ok(())
    })?;
    let query = "SELECT count(*) FROM packets WHERE timed_by = 'sender'";
    let sent: i64 = rusqlite::Connection::open(path)?.query_row(query, [], |row| row.get(0))?;
    let all = load.records() as i64 / 2;
    match heard.iter().all(|count| *count == load.rounds)
        && [sent, view.packet_count()?] == [all; 2]
    {
        true => Ok(()),
        false => Err(format!(
            "of {all} packets, the recording has {sent} as sent, and by node {heard:?} as heard"
        )
        .into()),
    }
}
