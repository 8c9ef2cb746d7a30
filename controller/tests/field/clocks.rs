//! Agents whose clocks are wrong, step, or start again from nothing.

use std::fs::File;
use std::io::Write;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_agent::server::{Identity, serve};
use tidelab_agent::{Agent, gps};
use tidelab_models::time::AgentTime;
use tokio::runtime::Runtime;

use crate::common::{Process, assert_says, number, rows, wait_until};
use crate::site::{NODES, RUN, Site, agent_program, stop};

const YEAR_US: i64 = 365 * 86_400_000_000;

/// A machine that has just booted, with a crystal that runs 40 ppm fast.
struct Pi {
    booted: AgentTime,
    slept_us: AtomicI64,
    date_error_us: AtomicI64,
}

impl Clock for Pi {
    fn boot(&self) -> u64 {
        self.booted.0 as u64
    }

    fn now(&self) -> AgentTime {
        let uptime = SystemClock.now().micros_since(self.booted);
        AgentTime(uptime + uptime / 25_000 + self.slept_us.load(Ordering::Relaxed))
    }

    fn wall_us(&self) -> i64 {
        SystemClock.wall_us() + self.date_error_us.load(Ordering::Relaxed)
    }
}

/// An agent in this process, on the clocks of a [`Pi`]. It stops when dropped.
struct Booted {
    clock: Arc<Pi>,
    agent: Agent,
    runtime: Runtime,
}

impl Drop for Booted {
    fn drop(&mut self) {
        self.runtime.block_on(self.agent.shut_down());
    }
}

fn boot(site: &mut Site, station: usize, date_error_us: i64) -> Booted {
    site.kill(station);
    let clock = Arc::new(Pi {
        booted: SystemClock.now(),
        slept_us: 0.into(),
        date_error_us: date_error_us.into(),
    });
    let runtime = Runtime::new().unwrap();
    let state = site.folder.path(NODES[station]);
    let mut opened = None;
    // A process that another test is starting may hold a copy of the lock for a moment.
    wait_until("the state folder is free", || {
        opened = runtime.block_on(async { Agent::open(&state, clock.clone()).ok() });
        opened.is_some()
    });
    let agent = opened.unwrap();
    let listener = runtime
        .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
        .unwrap();
    site.relays[station].lead_to(listener.local_addr().unwrap().port());
    runtime.spawn(serve(
        agent.clone(),
        Identity::open(&state).unwrap(),
        listener,
    ));
    Booted {
        clock,
        agent,
        runtime,
    }
}

fn query(site: &Site, recording: &str, query: &str) -> Vec<(i64, i64, Option<i64>)> {
    let database = rusqlite::Connection::open(site.folder.path(recording)).unwrap();
    let mut query = database.prepare(query).unwrap();
    query
        .query_map([], |row| row.try_into())
        .unwrap()
        .map(Result::unwrap)
        .collect()
}

/// The largest error in the corrected times of one boot, each of which must be within its
/// uncertainty.
fn largest_error_us(site: &Site, recording: &str, clock: &Pi) -> i64 {
    let of_boot = format!(
        "SELECT monotonic_us, time_us, uncertainty_us FROM records WHERE boot = {}",
        clock.boot()
    );
    let epoch = query(
        site,
        "run.tidelab",
        "SELECT controller_epoch_us, 0, 0 FROM campaign",
    )[0]
    .0;
    let error = |(monotonic, corrected, uncertainty): (i64, i64, Option<i64>)| {
        let error = (corrected - (epoch + clock.booted.0 + monotonic - monotonic / 25_001)).abs();
        assert!(
            error <= uncertainty.unwrap() + 2,
            "{error} µs off, and {uncertainty:?} stated"
        );
        error
    };
    query(site, recording, &of_boot)
        .into_iter()
        .map(error)
        .max()
        .unwrap()
}

#[test]
fn a_clock_that_is_a_year_off_and_steps_moves_no_corrected_time() {
    let mut site = Site::new("tidelab", [true, false]);
    let pi = boot(&mut site, 0, -YEAR_US);
    let run = site.folder.start(RUN, "run.log");
    for error in [3_600_000_000, -40 * YEAR_US, YEAR_US] {
        site.rounds(8);
        pi.clock.date_error_us.store(error, Ordering::Relaxed);
    }
    site.recovers();
    stop(run);
    assert_eq!(site.assert_true("run.tidelab"), 0);
    let largest = largest_error_us(&site, "run.tidelab", &pi.clock);
    println!("corrected times are within {largest} µs");
    assert!(largest < 10_000);
    let raw = query(
        &site,
        "run.tidelab",
        "SELECT min(wall_us - time_us), max(wall_us - time_us), 0 FROM records",
    )[0];
    assert!(
        raw.0 < -39 * YEAR_US && raw.1 > YEAR_US - 1_000_000,
        "the raw times are kept: {raw:?}"
    );
    let clocks = rows(&site.folder.ok("export run.tidelab --table clocks"));
    let first = clocks.iter().find(|row| row["agent"] == "left-pi").unwrap();
    assert!((number(first, "date_error_s") + 365.0 * 86_400.0).abs() < 1.0);
}

#[test]
#[ignore = "needs libfaketime"]
fn an_agent_that_lives_in_1970_pairs_and_measures() {
    let mut site = Site::new("tidelab", [true, false]);
    site.kill(0);
    std::fs::remove_dir_all(site.folder.path("left")).unwrap();
    site.folder.write("date", "@1970-01-01 00:00:30");
    let library = Command::new("faketime")
        .args(["-m", "-f", "+0", "printenv", "LD_PRELOAD"])
        .output()
        .unwrap()
        .stdout;
    let mut command = Command::new(agent_program());
    command
        .env("LD_PRELOAD", String::from_utf8(library).unwrap().trim())
        .env("FAKETIME_TIMESTAMP_FILE", site.folder.path("date"));
    command.envs([
        ("FAKETIME_NO_CACHE", "1"),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
        ("TZ", "UTC"),
    ]);
    site.start_by(0, command);
    site.pair(0);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(8);
    site.folder.write("stepped", "+365d");
    std::fs::rename(site.folder.path("stepped"), site.folder.path("date")).unwrap();
    site.recovers();
    stop(run);
    assert_eq!(site.assert_true("run.tidelab"), 0);
    // Both processes read one monotonic clock, so the true time of each record is known.
    let errors = "SELECT min(wall_us), max(wall_us - time_us), max(abs(time_us - monotonic_us - controller_epoch_us)) FROM records, campaign";
    let (earliest, ahead, error) = query(&site, "run.tidelab", errors)[0];
    println!("corrected times are within {error:?} µs");
    assert!(earliest < 86_400_000_000 && ahead > YEAR_US - 1_000_000 && error.unwrap() < 10_000);
}

#[test]
fn rebooted_alone_it_listens_and_its_times_are_corrected_later() {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(4);
    drop(run);
    let mut boots = Vec::new();
    for _ in 0..2 {
        let pi = boot(&mut site, 1, -SystemClock.wall_us());
        wait_until("it listens", || {
            pi.agent.status().campaigns[0].devices[0].listening
        });
        site.rounds(2);
        let quiet = site.fates.len();
        site.rounds(10);
        assert!(
            site.fates[quiet..]
                .iter()
                .all(|fate| fate.packet.source == 0),
            "without the time it sends nothing"
        );
        boots.push((
            pi.clock.clone(),
            site.fates[quiet..]
                .iter()
                .rfind(|fate| fate.signal.is_some())
                .unwrap()
                .packet
                .seq,
        ));
        if boots.len() == 2 {
            site.folder.ok("import left right -o card.tidelab");
            let resumed = site.folder.start("resume run.tidelab", "resume.log");
            site.recovers();
            stop(resumed);
        }
    }
    site.assert_true("run.tidelab");
    let packets = rows(&site.folder.ok("export run.tidelab"));
    for (_, seq) in &boots {
        assert!(
            packets
                .iter()
                .any(|row| row["seq"] == seq.to_string() && row["received"] == "true")
        );
    }
    assert!(largest_error_us(&site, "run.tidelab", &boots[1].0) < 10_000);
    // The boot that no controller ever saw is dated by the packets that it heard.
    assert!(largest_error_us(&site, "card.tidelab", &boots[0].0) < 200_000);
}

/// A receiver on a pseudo-terminal. It has no fix at first, and then a date of its own invention.
fn receiver() -> String {
    let pair = nix::pty::openpty(None, None).unwrap();
    let mut settings = nix::sys::termios::tcgetattr(&pair.slave).unwrap();
    nix::sys::termios::cfmakeraw(&mut settings);
    nix::sys::termios::tcsetattr(&pair.slave, nix::sys::termios::SetArg::TCSANOW, &settings)
        .unwrap();
    let name = nix::unistd::ttyname(&pair.slave)
        .unwrap()
        .display()
        .to_string();
    std::thread::spawn(move || {
        let mut line = File::from(pair.master);
        let _held = pair.slave;
        for second in 0..200 {
            let now = chrono::Utc::now();
            let time = now.format("%H%M%S%.3f");
            let date = now.format("%d%m%y");
            let body = match second {
                0..4 => format!("GPRMC,{time},V,,,,,,,060180,,,N"),
                _ => format!("GPRMC,{time},A,3838.7000,N,00906.0600,W,0.0,0.0,{date},,,A"),
            };
            let _ = write!(
                line,
                "\u{fffd}noise\r\n${body}*{:02X}\r\n",
                body.bytes().fold(0, |sum, byte| sum ^ byte)
            );
            std::thread::sleep(Duration::from_secs(1));
        }
    });
    name
}

fn takes_the_time_from(source: impl FnOnce(&Site) -> (String, Option<Process>)) {
    let mut site = Site::new("tidelab", [true; 2]);
    let run = site.folder.start(RUN, "run.log");
    site.rounds(4);
    drop(run);
    let pi = boot(&mut site, 1, -SystemClock.wall_us());
    wait_until("it listens", || {
        pi.agent.status().campaigns[0].devices[0].listening
    });
    site.rounds(2);
    let (source, _daemon) = source(&site);
    pi.runtime.spawn(gps::follow(
        source.parse().unwrap(),
        pi.agent.clone(),
        |_| (),
    ));
    site.sends(1, 5);
    let clock = pi.clock.clone();
    drop(pi);
    site.folder.ok("import right -o run.tidelab");
    assert!(largest_error_us(&site, "run.tidelab", &clock) < 1_000_000);
    assert_says(&site.events(), &["right-pi: timed by GPS"]);
}

#[test]
fn rebooted_alone_it_takes_the_time_from_gps_and_carries_on() {
    takes_the_time_from(|_| (receiver(), None));
}

#[test]
#[ignore = "needs gpsd"]
fn the_time_may_come_through_gpsd() {
    takes_the_time_from(|site| {
        let port = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port()
            .to_string();
        let mut command = Command::new("gpsd");
        command.args(["-N", "-n", "-b", "-S", &port, &receiver()]);
        (
            format!("gpsd://127.0.0.1:{port}"),
            Some(Process::start(command, site.folder.path("gpsd.log"))),
        )
    });
}

#[test]
fn a_campaign_that_never_starts_frees_its_radio() {
    let mut site = Site::new("tidelab", [true, false]);
    let pi = boot(&mut site, 0, 0);
    let campaign = tidelab::plan::Plan::load(&site.folder.path("plan.toml"))
        .unwrap()
        .campaign(7, 7, "a user".into(), &[0]);
    let link = pi
        .runtime
        .block_on(async { tidelab::campaign::link::Link::embedded(&pi.agent) });
    pi.runtime
        .block_on(link.control().prepare(campaign))
        .unwrap();
    assert_says(&site.folder.fails(RUN), &["is held by"]);
    pi.clock.slept_us.store(121_000_000, Ordering::Relaxed);
    wait_until("it is forgotten", || pi.agent.status().campaigns.is_empty());
    site.edit_plan("count = 2000", "count = 1");
    site.folder.ok(RUN);
}
