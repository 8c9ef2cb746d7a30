//! Two emulated radios, each on an agent of its own, and the truth of what happened on air.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::{fs, thread};

use tidelab::plan::Plan;
use tidelab_sim::bench::Fate;
use tidelab_sim::emulators::{bare_radio, for_model, sketch};
use tidelab_sim::qemu::Board;
use tidelab_sim::rig::Rig;

use crate::common::{BENCH, Folder, Process, Row, edited, firmware, number, rows, wait_until};

pub const NODES: [&str; 2] = ["left", "right"];
pub const RUN: &str = "run plan.toml -o run.tidelab";
const PREFLIGHT: u32 = 0xF000_0000;

pub fn agent_program() -> std::path::PathBuf {
    let program = Path::new(env!("CARGO_BIN_EXE_tidelab")).with_file_name("tidelab-agent");
    assert!(
        program.exists(),
        "the agent is not built; run `cargo test --workspace`"
    );
    program
}

pub fn code(folder: &Folder, state: &str) -> String {
    let output = Command::new(agent_program())
        .args(["code", "--state"])
        .arg(folder.path(state))
        .output()
        .unwrap();
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// Starts an agent by `command` on a free port, and returns that port.
pub fn start_agent(mut command: Command, folder: &Folder, state: &str) -> (Process, u16) {
    command
        .args(["--listen", "127.0.0.1:0", "--state"])
        .arg(folder.path(state))
        .env("HOME", folder.path(""));
    let process = Process::start(
        command,
        folder.path(&format!("{}.log", state.replace('/', "-"))),
    );
    wait_until("the agent listens", || {
        process.said().contains("pairing code")
    });
    let port = process
        .said()
        .split("listening on 127.0.0.1:")
        .nth(1)
        .unwrap()
        .lines()
        .next()
        .unwrap()
        .parse()
        .unwrap();
    (process, port)
}

/// A fixed address for an agent that restarts, and a link that can be cut.
pub struct Relay {
    pub port: u16,
    /// The agent's port, and above it a count of cuts, which is odd while the link is down.
    state: Arc<AtomicU32>,
    /// Each connection carries some 15 kB a second.
    pub slow: Arc<AtomicBool>,
}

impl Relay {
    pub fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = Arc::new(AtomicU32::new(0));
        let slow = Arc::new(AtomicBool::new(false));
        let relay = Self {
            slow: slow.clone(),
            port: listener.local_addr().unwrap().port(),
            state: state.clone(),
        };
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let seen = state.load(Ordering::Relaxed);
                let up = seen >> 16 & 1 == 0 && seen as u16 != 0;
                let Some(Ok(far)) = up.then(|| TcpStream::connect(("127.0.0.1", seen as u16)))
                else {
                    continue;
                };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let from = from.try_clone().unwrap();
                    let to = to.try_clone().unwrap();
                    let state = state.clone();
                    let slow = slow.clone();
                    thread::spawn(move || {
                        pass_on(from, to, &slow, || {
                            state.load(Ordering::Relaxed) >> 16 == seen >> 16
                        })
                    });
                }
            }
        });
        relay
    }

    /// 0 leads nowhere.
    pub fn lead_to(&self, port: u16) {
        self.state.store(
            self.state.load(Ordering::Relaxed) & !0xffff | u32::from(port),
            Ordering::Relaxed,
        );
    }

    /// Cuts the link or mends it. Connections from before a cut stay open and deaf, as on WiFi.
    pub fn toggle(&self) {
        self.state.fetch_add(1 << 16, Ordering::Relaxed);
    }
}

fn pass_on(mut from: TcpStream, mut to: TcpStream, slow: &AtomicBool, works: impl Fn() -> bool) {
    let mut buffer = [0; 1500];
    to.set_nodelay(true).unwrap();
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        if slow.load(Ordering::Relaxed) {
            thread::sleep(std::time::Duration::from_micros(66 * count as u64));
        }
        if works() && to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    if works() {
        let _ = to.shutdown(Shutdown::Both);
    }
}

pub struct Site {
    pub agents: [Option<Process>; 2],
    pub relays: [Relay; 2],
    /// Empty unless the nodes are QEMU boards.
    pub boards: Vec<Board>,
    pub rig: Arc<Rig>,
    pub fates: Vec<Fate>,
    pub folder: Folder,
}

impl Site {
    /// The plan and the radios. A node that is `remote` gets a paired agent, with a state folder of
    /// its name.
    pub fn new(driver: &str, remote: [bool; 2]) -> Self {
        Self::of_model(driver, "", remote)
    }

    /// For `lines`, the left node is a sketch that sends on its own. The model `qemu` is real
    /// firmware.
    pub fn of_model(driver: &str, model: &str, remote: [bool; 2]) -> Self {
        Self::with_loss(driver, model, remote, 0.2)
    }

    pub fn with_loss(driver: &str, model: &str, remote: [bool; 2], loss: f64) -> Self {
        let folder = Folder::new();
        let relays = [Relay::new(), Relay::new()];
        let every = if driver == "rnode" {
            "1100 ms"
        } else {
            "300 ms"
        };
        let rough = &format!("count = 2000\n[sim]\nshadowing = \"6 dB\"\nloss = {loss}\n[agents]");
        let mut plan = edited(
            BENCH,
            &[
                ("rnode", driver),
                ("2 s", every),
                ("-9.1009", "-9.1"),
                ("count = 20", rough),
                ("EU868", "none"),
            ],
        );
        for (station, name) in NODES.into_iter().enumerate() {
            let agent = if remote[station] {
                format!("\nagent = \"{name}-pi\"")
            } else {
                String::new()
            };
            let port = format!("{:?}{agent}", folder.path(&format!("{name}.port")));
            plan = edited(&plan, &[(&format!("\"/dev/ttyUSB{station}\""), &port)]);
            plan += &format!("{name}-pi = \"127.0.0.1:{}\"\n", relays[station].port);
        }
        if model == "RN2903" {
            plan = edited(&plan, &[("869.525", "915")]);
        }
        let mut devices = [for_model(driver, Some(model)).unwrap(); 2];
        if driver == "lines" {
            let port = format!(
                "port = {:?}\ndriver = \"lines\"\n",
                folder.path("left.port")
            );
            let pings = "\"ping\"\nfrom = \"left\"\nevery = \"300 ms\"\nsize = 24 # bytes, our header included\ncount = 2000";
            (plan, devices[0]) = (
                edited(
                    &plan,
                    &[(&port, ""), (pings, "\"listen\"\nduration = \"1 h\"")],
                ),
                sketch::sender,
            );
        }
        folder.write("plan.toml", plan);
        let world = Plan::load(&folder.path("plan.toml"))
            .unwrap()
            .world(1)
            .unwrap();
        if model == "qemu" {
            devices = [bare_radio::boot; 2];
        }
        let rig = Arc::new(Rig::start(world, &devices).unwrap());
        let board = |station| {
            Board::start(
                rig.clone(),
                station,
                &fs::read(firmware("qemu.elf")).unwrap(),
            )
            .unwrap()
        };
        let boards = (0..2).filter(|_| model == "qemu").map(board).collect();
        let mut site = Self {
            agents: [None, None],
            relays,
            boards,
            rig,
            fates: Vec::new(),
            folder,
        };
        for (station, remote) in remote.into_iter().enumerate() {
            site.link_port(station);
            if remote {
                site.start(station);
                site.pair(station);
            }
        }
        site
    }

    pub fn edit_plan(&self, old: &str, new: &str) {
        self.folder.write(
            "plan.toml",
            edited(&self.folder.read("plan.toml"), &[(old, new)]),
        );
    }

    pub fn set_interval(&self, every: std::time::Duration) {
        let plan = self.folder.read("plan.toml");
        self.edit_plan(
            plan.lines().find(|line| line.starts_with("every")).unwrap(),
            &format!("every = \"{} ms\"", every.as_millis()),
        );
    }

    pub fn address(&self, station: usize) -> String {
        format!("127.0.0.1:{}", self.relays[station].port)
    }

    pub fn pair(&self, station: usize) {
        self.folder.ok(&format!(
            "pair {} {}",
            self.address(station),
            code(&self.folder, NODES[station])
        ));
    }

    pub fn start(&mut self, station: usize) {
        self.start_by(station, Command::new(agent_program()));
    }

    pub fn start_by(&mut self, station: usize, command: Command) {
        self.kill(station);
        let (process, port) = start_agent(command, &self.folder, NODES[station]);
        self.agents[station] = Some(process);
        self.relays[station].lead_to(port);
    }

    /// With SIGKILL.
    pub fn kill(&mut self, station: usize) {
        self.relays[station].lead_to(0);
        self.agents[station] = None;
    }

    pub fn unplug(&self, station: usize) {
        fs::remove_file(self.folder.path(&format!("{}.port", NODES[station]))).unwrap();
        self.rig.unplug(station);
    }

    /// On a new pseudo-terminal, which its stable name then leads to, as under /dev/serial.
    pub fn plug_in(&self, station: usize) {
        self.rig.plug_in(station).unwrap();
        self.link_port(station);
    }

    fn link_port(&self, station: usize) {
        let name = self.folder.path(&format!("{}.port", NODES[station]));
        std::os::unix::fs::symlink(
            self.boards
                .get(station)
                .map(Board::port)
                .or(self.rig.port(station))
                .unwrap(),
            name,
        )
        .unwrap();
    }

    /// Waits until the left node has sent this many more requests.
    pub fn rounds(&mut self, count: usize) {
        self.sends(0, count);
    }

    pub fn sends(&mut self, station: u32, count: usize) {
        self.fates.extend(self.rig.take_fates());
        let before = self.fates.len();
        wait_until("the node sends", || {
            self.fates.extend(self.rig.take_fates());
            self.fates[before..]
                .iter()
                .filter(|fate| fate.packet.source == station)
                .count()
                >= count
        });
    }

    /// Waits until the recording has a reply that is yet to be sent.
    pub fn recovers(&mut self) {
        self.rounds(1);
        let now = f64::from(
            self.fates
                .iter()
                .map(|fate| fate.packet.seq)
                .filter(|seq| *seq < PREFLIGHT)
                .max()
                .unwrap_or(0),
        );
        let fresh =
            |row: &Row| row["tx"] == "right" && number(row, "seq") > now && row["flags"].is_empty();
        wait_until("the recording catches up", || {
            rows(&self.folder.ok("export run.tidelab"))
                .iter()
                .any(fresh)
        });
    }

    pub fn events(&self) -> String {
        self.folder.ok("export run.tidelab --table events")
    }

    /// Holds a recording against what happened on air. Every row must be true and come once, and
    /// every packet that has no row must fall in a recorded gap. Returns how many did.
    pub fn assert_true(&mut self, recording: &str) -> usize {
        self.folder.assert_sound(recording);
        self.fates.extend(self.rig.take_fates());
        let steps = self.fates.iter().filter(|fate| fate.packet.seq < PREFLIGHT);
        let mut truth = BTreeMap::new();
        for fate in steps {
            let twice = truth.insert(
                (
                    fate.packet.seq,
                    NODES[fate.packet.source as usize].to_owned(),
                ),
                fate,
            );
            assert_eq!(twice, None, "a packet's number was used twice");
        }
        let packets = rows(&self.folder.ok(&format!("export {recording}")));
        assert!(!packets.is_empty());
        for row in packets {
            let fate = truth.remove(&(number(&row, "seq") as u32, row["tx"].clone()));
            let signal = fate
                .unwrap_or_else(|| panic!("{row:?} comes twice, or never went on air"))
                .signal;
            let recorded = (row["received"] == "true")
                .then(|| (row["rssi_dbm"].parse().ok(), row["snr_db"].parse().ok()));
            assert_eq!(
                recorded,
                signal.map(|signal| (signal.rssi_dbm, signal.snr_db)),
                "{row:?}"
            );
        }
        let events = rows(
            &self
                .folder
                .ok(&format!("export {recording} --table events")),
        );
        let micros = |text: &str| {
            chrono::DateTime::parse_from_rfc3339(text)
                .unwrap()
                .timestamp_micros()
        };
        let gaps = events
            .iter()
            .filter(|event| event["kind"] == "gap")
            .map(|gap| (micros(&gap["time"]), micros(&gap["end"])));
        let database = rusqlite::Connection::open(self.folder.path(recording)).unwrap();
        let end = database.query_row(
            "SELECT min(end_us) FROM (SELECT max(end_us) end_us FROM listening GROUP BY node)",
            [],
            |row| row.get(0),
        );
        let gaps: Vec<(i64, i64)> = gaps.chain([(end.unwrap(), i64::MAX)]).collect();
        for fate in truth.values() {
            // A packet's flight and the doubt of its time reach this far.
            let touches = |(start, end): &(i64, i64)| {
                *start < fate.time.0 + 1_500_000 && fate.time.0 - 1_500_000 < *end
            };
            assert!(
                gaps.iter().any(touches),
                "{fate:?} is missing, and in no gap"
            );
        }
        truth.len()
    }
}

/// Ctrl-C, and a clean end.
pub fn stop(run: Process) -> String {
    run.signal(nix::sys::signal::Signal::SIGINT);
    run.exits(0)
}
