//! A plan's devices as emulators on pseudo-terminals, and the plan that points at them.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use chrono::SecondsFormat;
use serde_json::json;
use tidelab_proto::link::PacketKind;
use tidelab_sim::bench::Fate;
use tidelab_sim::emulators::for_driver;
use tidelab_sim::rig::Rig;
use toml_edit::{DocumentMut, value};

use crate::export::{Format, Sink};
use crate::input::time::rfc3339;
use crate::output::Output;
use crate::plan::Plan;
use crate::problem::{Problem, Result};

const BANNER: &str = "# A rehearsal: these ports are SIMULATED devices, there while `tidelab emulate` runs.\n";
const LOG: [&str; 9] = ["time", "tx", "rx", "kind", "seq", "received", "rssi_dbm", "snr_db", "simulated"];

pub struct Rehearsal<'a> {
    plan: &'a Plan,
    drivers: Vec<&'static str>,
    rig: Rig,
}

impl<'a> Rehearsal<'a> {
    pub fn start(plan: &'a Plan, seed: u64) -> Result<Self> {
        // A node that leaves its make open gets that of the others, so that they hear each other.
        let named = || plan.nodes.iter().map(|node| node.driver.name);
        let usual = named().find(|name| *name != "auto").unwrap_or("tidelab");
        let drivers: Vec<_> = named().map(|name| if name == "auto" { usual } else { name }).collect();
        let emulator = |name: &&str| for_driver(name).ok_or_else(|| Problem::new(format!("{name} has no emulator")));
        let rig = Rig::start(plan.world(seed)?, &drivers.iter().map(emulator).collect::<Result<Vec<_>>>()?);
        let rig = rig.map_err(|cause| {
            Problem::new(format!("no pseudo-terminal can be opened: {cause}")).fix("rehearse with `tidelab run --sim`")
        })?;
        Ok(Self { plan, drivers, rig })
    }

    /// Each node's name, make and port.
    pub fn devices(&self) -> impl Iterator<Item = (&str, &'static str, String)> {
        let port = |station| self.rig.port(station).unwrap_or_default().display().to_string();
        let nodes = self.plan.nodes.iter().zip(&self.drivers).enumerate();
        nodes.map(move |(station, (node, driver))| (node.name.as_str(), *driver, port(station)))
    }

    /// The plan from `original`, with its comments, and with all its radios on this machine.
    pub fn write_plan(&self, original: &Path, path: &Path) -> Result<()> {
        let text = self.plan.source.text.trim_start_matches(BANNER);
        let mut document: DocumentMut = text.parse().map_err(|cause| Problem::new(format!("{cause}")))?;
        document.remove("agents");
        for (name, _, port) in self.devices() {
            let node = &mut document["nodes"][name];
            node["port"] = value(port);
            node.as_table_like_mut().and_then(|node| node.remove("agent"));
        }
        if let Some(tide) = &self.plan.tide_source {
            let whole =
                std::path::absolute(&tide.name).map_err(|cause| Problem::reading(tide.name.as_ref(), &cause))?;
            document["site"]["tide"]["file"] = value(whole.display().to_string());
        }
        Output::refuse_precious(path, &[original])?;
        // Scripts wait for this file, so it appears whole.
        let draft = path.with_extension(format!("{}.draft", std::process::id()));
        let written = fs::write(&draft, format!("{BANNER}{document}")).and_then(|()| fs::rename(&draft, path));
        written.inspect_err(|_| drop(fs::remove_file(&draft))).map_err(|cause| Problem::writing(path, &cause))
    }

    /// Keeps the devices running until `done`.
    pub fn serve(&self, log: Option<&mut Output>, done: impl Fn() -> bool) -> Result<()> {
        let (failure, mut nowhere) = (log.as_deref().unwrap_or(&Output::stdout()).failure(), std::io::sink());
        let log = log.map_or(&mut nowhere as &mut dyn Write, |log| log);
        let mut sink = Sink::new(Format::Csv, LOG.into(), log, false).map_err(&failure)?;
        loop {
            let last = done();
            let written = self.rig.take_fates().iter().try_for_each(|fate| sink.row(self.row(fate).into_iter()));
            written.and_then(|()| sink.flush()).map_err(&failure)?;
            if last {
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    fn row(&self, Fate { time, packet, signal }: &Fate) -> [serde_json::Value; LOG.len()] {
        let name = |node: u32| json!(self.plan.nodes.get(node as usize).map(|node| &node.name));
        [
            json!(rfc3339(*time, SecondsFormat::Micros)),
            name(packet.source),
            name(packet.destination),
            json!(if packet.kind == PacketKind::Reply { "reply" } else { "request" }),
            json!(packet.seq),
            json!(signal.is_some()),
            json!(signal.and_then(|signal| signal.rssi_dbm)),
            json!(signal.and_then(|signal| signal.snr_db)),
            json!(true),
        ]
    }
}
