//! A [`Bench`] in real time, with each device on a pseudo-terminal.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use tidelab_agent::clock::{Clock, SystemClock};
use tidelab_models::chip::Chip;
use tidelab_models::scene::Antenna;
use tidelab_models::time::UtcTime;

use crate::air::{Medium, World};
use crate::bench::{Bench, Fate};
use crate::emulators::Boot;
use crate::trace::Trace;

/// The longest that the thread waits, and so how soon it sees a port come or go.
const LONGEST_WAIT: Duration = Duration::from_millis(20);

struct Terminal {
    master: File,
    /// Held open, so that the terminal keeps its settings between hosts.
    slave: File,
    path: PathBuf,
}

impl Terminal {
    fn open() -> io::Result<Self> {
        let pair = nix::pty::openpty(None, None)?;
        fcntl(&pair.master, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        fcntl(&pair.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        let path = nix::unistd::ttyname(&pair.slave)?;
        let slave = File::options()
            .read(true)
            .write(true)
            .custom_flags(OFlag::O_NOCTTY.bits())
            .open(&path)?;
        let mut settings = tcgetattr(&slave)?;
        cfmakeraw(&mut settings);
        tcsetattr(&slave, SetArg::TCSANOW, &settings)?;
        Ok(Self {
            master: pair.master.into(),
            slave,
            path,
        })
    }
}

struct State {
    bench: Bench,
    terminals: Vec<Option<Arc<Terminal>>>,
    /// UTC less the monotonic clock, so that setting the date does not upset the world.
    epoch: i64,
    served: UtcTime,
    running: bool,
}

/// Emulated devices on pseudo-terminals. They run until this is dropped.
pub struct Rig {
    state: Arc<Mutex<State>>,
    thread: Option<thread::JoinHandle<()>>,
}

impl Rig {
    /// Boots one device for each of the world's antennas.
    pub fn start(world: World, devices: &[Boot]) -> io::Result<Self> {
        let terminals = devices
            .iter()
            .map(|_| Ok(Some(Arc::new(Terminal::open()?))))
            .collect::<io::Result<_>>()?;
        let now = SystemClock.wall_us();
        let bench = Bench::new(world, devices, UtcTime(now));
        let epoch = now - SystemClock.now().0;
        let state = Arc::new(Mutex::new(State {
            bench,
            terminals,
            epoch,
            served: UtcTime(now),
            running: true,
        }));
        let shared = state.clone();
        Ok(Self {
            state,
            thread: Some(thread::spawn(move || run(&shared))),
        })
    }

    /// The path of a device's terminal. It is `None` while the device is unplugged.
    pub fn port(&self, station: usize) -> Option<PathBuf> {
        lock(&self.state).terminals[station]
            .as_ref()
            .map(|terminal| terminal.path.clone())
    }

    /// The device loses power, and its port vanishes.
    pub fn unplug(&self, station: usize) {
        let mut state = lock(&self.state);
        state.bench.power_off(station);
        state.terminals[station] = None;
    }

    /// The device loses power, and its port stays, as behind a USB bridge of its own.
    pub fn silence(&self, station: usize) {
        lock(&self.state).bench.power_off(station);
    }

    /// Puts noise on the line from a device to its host.
    pub fn garble(&self, station: usize, noise: &[u8]) {
        lock(&self.state).bench.garble(station, noise);
    }

    /// The device boots, on a new port if it was unplugged.
    pub fn plug_in(&self, station: usize) -> io::Result<()> {
        let mut state = lock(&self.state);
        if state.terminals[station].is_none() {
            state.terminals[station] = Some(Arc::new(Terminal::open()?));
        }
        let now = state.now();
        state.bench.power_on(now, station);
        Ok(())
    }

    /// As [`Air::mount`](crate::air::Air::mount).
    pub fn mount(&self, station: usize, antenna: Antenna) {
        lock(&self.state).bench.air().mount(station, antenna);
    }

    /// As [`Air::set_medium`](crate::air::Air::set_medium).
    pub fn set_medium(&self, medium: Medium) {
        lock(&self.state).bench.air().set_medium(medium);
    }

    /// As [`Air::set_reflection`](crate::air::Air::set_reflection).
    pub fn set_reflection(&self, share: f64) {
        lock(&self.state).bench.air().set_reflection(share);
    }

    /// As [`Air::set_chip`](crate::air::Air::set_chip).
    pub fn set_chip(&self, station: usize, chip: Chip) {
        lock(&self.state).bench.air().set_chip(station, chip);
    }

    /// As [`Air::set_trace`](crate::air::Air::set_trace).
    pub fn set_trace(&self, trace: Option<Arc<Trace>>) {
        lock(&self.state).bench.air().set_trace(trace);
    }

    /// As [`Bench::take_fates`].
    pub fn take_fates(&self) -> Vec<Fate> {
        lock(&self.state).bench.take_fates()
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        lock(&self.state).running = false;
        let _ = self.thread.take().map(thread::JoinHandle::join);
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}

fn run(shared: &Mutex<State>) {
    loop {
        let mut state = lock(shared);
        if !state.running {
            return;
        }
        let wait = state.serve();
        let terminals: Vec<_> = state.terminals.iter().flatten().cloned().collect();
        drop(state);
        let mut watched: Vec<_> = terminals
            .iter()
            .map(|terminal| PollFd::new(terminal.master.as_fd(), PollFlags::POLLIN))
            .collect();
        // An interrupted wait only ends early.
        let _ = poll(&mut watched, wait.as_micros().div_ceil(1000) as u16);
    }
}

impl State {
    fn now(&self) -> UtcTime {
        UtcTime(self.epoch + SystemClock.now().0)
    }

    /// Does what is due and moves the serial bytes. Returns how long the thread may then wait.
    fn serve(&mut self) -> Duration {
        let now = self.now();
        let mut buffer = [0; 4096];
        self.bench
            .catch_up(std::mem::replace(&mut self.served, now), now);
        for (station, terminal) in self.terminals.iter().enumerate() {
            let Some(terminal) = terminal else { continue };
            if let Ok(settings) = rustix::termios::tcgetattr(&terminal.slave) {
                self.bench.set_host_baud(station, settings.output_speed());
            }
            if let Ok(count) = (&terminal.master).read(&mut buffer) {
                self.bench.receive(now, station, &buffer[..count]);
            }
            // As on a serial line, what the host does not take in time is gone.
            let _ = (&terminal.master).write_all(&self.bench.take_serial(station));
        }
        self.bench.deadline().map_or(LONGEST_WAIT, |deadline| {
            deadline.since(now).min(LONGEST_WAIT)
        })
    }
}
