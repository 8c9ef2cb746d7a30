//! A plan's devices as emulators on pseudo-terminals, and the plan that points at them.

mod stagehand;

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
use toml_edit::{DocumentMut, value};

use self::stagehand::Stagehand;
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

pub struct Rehearsal<'a> {
    plan: &'a Plan,
    drivers: Vec<&'static str>,
    rig: Arc<Rig>,
    /// For each node that runs under QEMU.
    boards: Mutex<Vec<Option<Board>>>,
    stagehand: Mutex<Stagehand>,
}

impl<'a> Rehearsal<'a> {
    pub fn start(plan: &'a Plan, seed: u64) -> Result<Self> {
        Self::start_with(plan, seed, None)
    }

    /// With an image, tidelab's own nodes run it under QEMU.
    pub fn start_with(plan: &'a Plan, seed: u64, image: Option<&[u8]>) -> Result<Self> {
        plan.refuse_fleets()?;
        // A node that leaves its make open gets that of the others, so that they hear each other.
        let named = || plan.nodes.iter().map(|node| node.driver.name);
        let usual = named()
            .find(|name| !["auto", "lines", "wifi"].contains(name))
            .unwrap_or("tidelab");
        // A network interface has no emulator, so our own node stands in for it.
        let mut drivers: Vec<_> = named()
            .map(|name| {
                if ["auto", "wifi"].contains(&name) {
                    usual
                } else {
                    name
                }
            })
            .collect();
        // A plan with no node of ours shows what it would do on our boards.
        if image.is_some() && !drivers.contains(&"tidelab") {
            drivers
                .iter_mut()
                .filter(|name| **name != "lines")
                .for_each(|name| *name = "tidelab");
        }
        let image_for =
            |node: usize| image.filter(|_| drivers[node] == "tidelab" && !plan.is_on_its_own(node));
        let emulator = |(node, name): (usize, &&str)| {
            if image_for(node).is_some() {
                return Ok(bare_radio::boot as Boot);
            }
            let american =
                (*name == "rn2483" && plan.radio.frequency.0 > 900e6).then_some("RN2903");
            let boot = for_model(name, plan.nodes[node].model.or(american));
            let boot = if plan.is_on_its_own(node) {
                Some(sketch::sender as Boot)
            } else {
                boot
            };
            boot.ok_or_else(|| Problem::new(format!("{name} has no emulator")))
        };
        let rig = Rig::start(
            plan.world(seed)?,
            &drivers
                .iter()
                .enumerate()
                .map(emulator)
                .collect::<Result<Vec<_>>>()?,
        );
        let rig = rig.map_err(|cause| {
            Problem::new(format!("no pseudo-terminal can be opened: {cause}"))
                .fix("rehearse with `tidelab run --sim`")
        })?;
        rig.set_medium(plan.sim.medium);
        rig.set_reflection(plan.reflection);
        for (station, node) in plan.nodes.iter().enumerate() {
            node.simulated_chip()
                .into_iter()
                .for_each(|chip| rig.set_chip(station, chip));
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
            stagehand: Mutex::new(Stagehand::new(plan)?),
        })
    }

    fn stagehand(&self) -> MutexGuard<'_, Stagehand> {
        self.stagehand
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
        let text = self.plan.source.text.trim_start_matches(REHEARSAL_BANNER);
        let mut document: DocumentMut = text
            .parse()
            .map_err(|cause| Problem::new(format!("{cause}")))?;
        document.remove("agents");
        for (name, driver, port) in self.devices() {
            let node = &mut document["nodes"][name];
            node["port"] = value(port);
            if node
                .get("driver")
                .and_then(|driver| driver.as_str())
                .is_some_and(|named| ![driver, "auto"].contains(&named))
            {
                node["driver"] = value(driver);
            }
            if driver == "tidelab" {
                node.as_table_like_mut()
                    .and_then(|node| node.remove("model"));
            }
            let is_deployed = self
                .plan
                .node(name)
                .is_some_and(|node| self.plan.nodes[node].is_deployed);
            for key in ["agent", "baud", "pattern"]
                .into_iter()
                .skip(usize::from(is_deployed))
            {
                node.as_table_like_mut().and_then(|node| node.remove(key));
            }
        }
        for (node, receiver) in self.stagehand().receivers() {
            document["nodes"][&self.plan.nodes[node].name]["gps"] = value(receiver);
        }
        // The new plan may lie in another folder.
        let whole =
            |name: &str| std::path::absolute(name).map(|path| value(path.display().to_string()));
        let whole =
            |name: &str| whole(name).map_err(|cause| Problem::reading(name.as_ref(), &cause));
        if let Some(tide) = self
            .plan
            .tide_source
            .as_ref()
            .filter(|_| self.plan.tide_station.is_none())
        {
            document["site"]["tide"]["file"] = whole(&tide.name)?;
        }
        let mut sources = self.plan.terrain_sources.iter();
        for (place, profile) in self
            .plan
            .scene
            .tide
            .iter()
            .flat_map(|tide| tide.profiles())
            .enumerate()
        {
            for (key, (_, source)) in ["file", "levels"]
                .into_iter()
                .take(1 + usize::from(!profile.levels.is_empty()))
                .zip(&mut sources)
            {
                document["terrain"][place][key] = whole(&source.name)?;
            }
        }
        if let Some((_, trace)) = sources.next() {
            document["sim"]["trace"] = whole(&trace.name)?;
        }
        for place in 0.. {
            let Some(step) = document
                .get_mut("steps")
                .and_then(|steps| steps.get_mut(place))
            else {
                break;
            };
            let links = step.get("links").and_then(|links| links.as_str());
            if let Some(file) = links.filter(|links| !["discover", "predicted"].contains(links)) {
                step["links"] = whole(&self.plan.beside(file.as_ref()).to_string_lossy())?;
            }
        }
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
        let (failure, mut nowhere) = (
            log.as_deref().unwrap_or(&Output::stdout()).failure(),
            std::io::sink(),
        );
        let log = log.map_or(&mut nowhere as &mut dyn Write, |log| log);
        let mut sink = Sink::new(Format::Csv, LOG.into(), log, false).map_err(&failure)?;
        loop {
            let last = done();
            let fates = self.rig.take_fates();
            self.stagehand().work(self.plan, &self.rig, &fates);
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
