//! A plan's devices as emulators on pseudo-terminals, and the plan that points at them.

mod plan_text;
mod scene_updater;

use std::fs;
use std::io::Write;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::json;
use tidelab_models::regulation::Region;
use tidelab_proto::host::agent::Identity;
use tidelab_proto::host::to_host;
use tidelab_sim::bench::Fate;
use tidelab_sim::emulators::{ALL, Boot, bare_radio, for_model, sketch};
use tidelab_sim::qemu::{self, Board};
use tidelab_sim::rig::Rig;

use self::scene_updater::SceneUpdater;
use crate::export::{Format, Sink};
use crate::plan::REHEARSAL_BANNER;
use crate::plan::starter::{self, Found};
use crate::plan::{Plan, built_in};
use crate::recording::kind_of;
use crate::support::input::time::rfc3339;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result, Source, suggest};
use crate::support::screen::warn;

const LOG: [&str; 9] = [
    "time",
    "tx",
    "rx",
    "kind",
    "seq",
    "received",
    "rssi_dbm",
    "snr_db",
    "simulated",
];

/// A plan of some drivers' devices, side by side.
pub fn desk(drivers: &[String]) -> Result<Plan> {
    let found = |driver: &String| match for_model(driver, None) {
        Some(_) => Ok(Found {
            port: "none".into(),
            identity: Identity {
                driver: driver.clone(),
                ..Identity::default()
            },
        }),
        None => Err(
            Problem::wrong_call(format!("there is no emulator {driver:?}"))
                .fix(suggest(driver, ALL.map(|known| known.0))),
        ),
    };
    let mut radios = drivers.iter().map(found).collect::<Result<Vec<_>>>()?;
    // One alone would have nobody to talk to.
    radios.extend(
        drivers
            .first()
            .filter(|only| drivers.len() == 1 && *only != "lines")
            .map(found)
            .transpose()?,
    );
    let text =
        starter::write(&radios, Some(Region::Eu868), true)? + "\n[sim]\nshadowing = \"1.5 dB\"\n";
    Plan::parse(
        Source {
            name: "the desk".into(),
            text,
        },
        &built_in,
    )
}

/// The make that each node is rehearsed as.
fn emulated_drivers(plan: &Plan, has_image: bool) -> Vec<&'static str> {
    let mut drivers: Vec<_> = plan.nodes.iter().map(|node| node.driver.name).collect();
    // A node that leaves its make open gets that of the others, so that they hear each other. So does a network
    // interface, which has no emulator.
    let is_a_make = |name: &&str| !["auto", "lines", "wifi"].contains(name);
    let usual = drivers.iter().copied().find(is_a_make).unwrap_or("tidelab");
    for name in drivers
        .iter_mut()
        .filter(|name| ["auto", "wifi"].contains(name))
    {
        *name = usual;
    }
    // A plan with no node of ours shows what it would do on our boards.
    if has_image && !drivers.contains(&"tidelab") {
        for name in drivers.iter_mut().filter(|name| **name != "lines") {
            *name = "tidelab";
        }
    }
    drivers
}

fn emulator(plan: &Plan, node: usize, driver: &str) -> Result<Boot> {
    if plan.is_on_its_own(node) {
        return Ok(sketch::sender);
    }
    let american = (driver == "rn2483" && plan.radio.frequency.0 > 900e6).then_some("RN2903");
    for_model(driver, plan.nodes[node].model.or(american))
        .ok_or_else(|| Problem::new(format!("{driver} has no emulator")))
}

/// The running emulators of a plan's devices.
pub struct Rehearsal<'a> {
    plan: &'a Plan,
    drivers: Vec<&'static str>,
    rig: Arc<Rig>,
    /// For each node that runs under QEMU.
    boards: Mutex<Vec<Option<Board>>>,
    scene_updater: Mutex<SceneUpdater>,
}

impl<'a> Rehearsal<'a> {
    pub fn start(plan: &'a Plan, seed: u64) -> Result<Self> {
        Self::start_with(plan, seed, None)
    }

    /// With an image, tidelab's own nodes run it under QEMU.
    pub fn start_with(plan: &'a Plan, seed: u64, image: Option<&[u8]>) -> Result<Self> {
        plan.refuse_fleets()?;
        let drivers = emulated_drivers(plan, image.is_some());
        let image_for =
            |node: usize| image.filter(|_| drivers[node] == "tidelab" && !plan.is_on_its_own(node));
        let device = |node: usize| match image_for(node) {
            Some(_) => Ok(bare_radio::boot as Boot),
            None => emulator(plan, node, drivers[node]),
        };
        let world = plan.world(seed)?;
        let devices = (0..drivers.len()).map(device).collect::<Result<Vec<_>>>()?;
        let rig = Rig::start(world, &devices).map_err(|cause| {
            Problem::new(format!("no pseudo-terminal can be opened: {cause}"))
                .fix("rehearse with `tidelab run --sim`")
        })?;
        rig.set_medium(plan.sim.medium);
        rig.set_reflection(plan.reflection);
        for (station, node) in plan.nodes.iter().enumerate() {
            if let Some(chip) = node.simulated_chip() {
                rig.set_chip(station, chip);
            }
        }
        rig.set_trace(plan.sim.trace.clone());
        let rig = Arc::new(rig);
        let board = |node| {
            image_for(node)
                .map(|image| Board::start(rig.clone(), node, image))
                .transpose()
        };
        let boards = (0..drivers.len())
            .map(board)
            .collect::<Result<Vec<_>, _>>()
            .map_err(|cause| {
                let fix = format!(
                    "install {}, which Debian and Ubuntu have as a package of that name",
                    qemu::PROGRAM
                );
                Problem::new(format!("QEMU does not start: {cause}")).fix(fix)
            })?;
        Ok(Self {
            plan,
            drivers,
            rig,
            boards: Mutex::new(boards),
            scene_updater: Mutex::new(SceneUpdater::new(plan)?),
        })
    }

    fn scene_updater(&self) -> MutexGuard<'_, SceneUpdater> {
        self.scene_updater
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn boards(&self) -> MutexGuard<'_, Vec<Option<Board>>> {
        self.boards.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Each node's name, make and port.
    pub fn devices(&self) -> impl Iterator<Item = (&str, &'static str, String)> {
        let port = |station: usize| {
            self.boards()[station]
                .as_ref()
                .map(Board::port)
                .or(self.rig.port(station))
        };
        let port = move |station| port(station).unwrap_or_default().display().to_string();
        let nodes = self.plan.nodes.iter().zip(&self.drivers).enumerate();
        let nodes = nodes.filter(|(station, _)| !self.plan.is_on_its_own(*station));
        nodes.map(move |(station, (node, driver))| (node.name.as_str(), *driver, port(station)))
    }

    /// The plan with its comments, and with all its radios on this machine. It never replaces
    /// `inputs`.
    pub fn write_plan(&self, inputs: &[&Path], path: &Path) -> Result<()> {
        let receivers = Vec::from_iter(self.scene_updater().receivers());
        let document = plan_text::rewritten(self.plan, self.devices(), receivers)?;
        if fs::read(path)
            .is_ok_and(|old| !old.is_empty() && !old.starts_with(REHEARSAL_BANNER.as_bytes()))
        {
            return Err(Problem::writing(
                path,
                &std::io::ErrorKind::AlreadyExists.into(),
            ));
        }
        Output::save(path, inputs, format!("{REHEARSAL_BANNER}{document}"))
    }

    /// Keeps the devices running until `done`.
    pub fn serve(&self, log: Option<&mut Output>, done: impl Fn() -> bool) -> Result<()> {
        let failure = log.as_deref().unwrap_or(&Output::stdout()).failure();
        let mut nowhere = std::io::sink();
        let log = log.map_or(&mut nowhere as &mut dyn Write, |log| log);
        let mut sink = Sink::new(Format::Csv, LOG.into(), log, false).map_err(&failure)?;
        loop {
            let last = done();
            let fates = self.rig.take_fates();
            self.scene_updater().update(self.plan, &self.rig, &fates);
            let written = fates
                .iter()
                .try_for_each(|fate| sink.row(self.row(fate).into_iter()));
            written.and_then(|()| sink.flush()).map_err(&failure)?;
            if last {
                return Ok(());
            }
            for (board, node) in self.boards().iter_mut().zip(&self.plan.nodes) {
                if let Some((Err(cause), port)) =
                    board.as_mut().map(|board| (board.tend(), board.port()))
                {
                    let fix = format!("tidelab emulate --restart {}", port.display());
                    warn(format_args!(
                        "the board of {} is off ({cause}); start it with `{fix}`",
                        node.name
                    ));
                }
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    fn row(
        &self,
        Fate {
            time,
            packet,
            signal,
        }: &Fate,
    ) -> [serde_json::Value; LOG.len()] {
        let name = |node: u32| json!(self.plan.nodes.get(node as usize).map(|node| &node.name));
        [
            json!(rfc3339(*time, SecondsFormat::Micros)),
            name(packet.source),
            name(packet.destination),
            json!(kind_of(&to_host(packet))),
            json!(packet.seq),
            json!(signal.is_some()),
            json!(signal.and_then(|signal| signal.rssi_dbm)),
            json!(signal.and_then(|signal| signal.snr_db)),
            json!(true),
        ]
    }
}
