//! Turns other tools' logs into a recording. [`spool`] does so for an agent's state folder.

mod columns;
pub mod log;
pub mod spool;
pub mod track;

use std::path::{Path, PathBuf};

use chrono_tz::Tz;
use tidelab_agent::clock::random_id;

use self::log::{Log, Options};
use crate::analysis::predict::UNNAMED;
use crate::input;
use crate::input::time::DateOrder;
use crate::plan::Plan;
use crate::problem::{Problem, Result, Source, suggest};
use crate::recording::{self, Event, EventKind, Origin, Packet, Setup, Writer};

pub struct Request<'a> {
    pub logs: &'a [PathBuf],
    pub plan: Option<&'a Plan>,
    pub tx: Option<&'a str>,
    pub rx: Option<&'a str>,
    pub columns: &'a [String],
    pub zone: Option<Tz>,
    pub date_order: Option<DateOrder>,
}

#[derive(Debug, Default)]
pub struct Imported {
    pub received: usize,
    pub lost: usize,
    pub simulated: bool,
    /// What was assumed or left out. The recording keeps these too, and the logs whole.
    pub notes: Vec<String>,
}

/// Writes nothing unless every log can be read.
pub fn import(request: &Request, output: &Path) -> Result<Imported> {
    recording::refuse_existing(output)?;
    let zone = request.zone.or(request.plan.map(|plan| plan.zone)).unwrap_or(Tz::UTC);
    let options =
        Options { columns: request.columns, zone, zone_given: request.zone.is_some(), order: request.date_order };
    let mut nodes = Nodes::new(request.plan);
    let (mut imported, mut sources, mut packets) = (Imported::default(), Vec::<Source>::new(), Vec::new());
    for path in request.logs {
        let mut source = input::read(path)?;
        // The notes go into the recording, and read better without the folders.
        if request.logs.iter().filter(|other| other.file_name() == path.file_name()).count() == 1 {
            source.name = path.file_name().unwrap_or_default().to_string_lossy().into();
        }
        if let Some(same) = sources.iter().find(|known| known.text == source.text) {
            imported.notes.push(format!("{} is the same as {}, and is taken once", source.name, same.name));
            continue;
        }
        let Log { rows, notes, simulated } = log::read(&source, &options)?;
        imported.notes.extend(notes);
        imported.simulated |= simulated;
        for ([tx, rx], packet) in rows {
            let link = nodes.link(request.tx.or(tx.as_deref()), request.rx.or(rx.as_deref()), &mut imported.notes);
            let (tx, rx) = link.map_err(|problem| Problem::new(format!("{}: {problem}", source.name)))?;
            packets.push(Packet { tx, rx, ..packet });
        }
        sources.push(source);
    }
    imported.received = packets.iter().filter(|packet| packet.outcome.is_received()).count();
    imported.lost = packets.len() - imported.received;
    let stem = request.logs.first().and_then(|log| log.file_stem()).unwrap_or_default().to_string_lossy();
    let name = request.plan.map_or(&stem[..], |plan| &plan.name);
    let setup = Setup::logs(random_id(), name, request.plan, &sources, nodes.names);
    let note = |text: &String| Event { time: None, ..Event::new(Default::default(), None, EventKind::Note, text) };
    let notes: Vec<Event> = imported.notes.iter().map(note).collect();
    let writer =
        request.plan.into_iter().try_fold(Writer::create(output, &setup, Origin::Import, None)?, Writer::with_tracks);
    let written = writer.and_then(|mut writer| writer.import(&packets, &notes, imported.simulated));
    recording::seal(output);
    written.inspect_err(|_| drop(std::fs::remove_file(output)))?;
    Ok(imported)
}

/// The recording's nodes: the plan's, or else those that the logs name.
struct Nodes<'a> {
    plan: Option<&'a Plan>,
    names: Vec<String>,
    guessed: bool,
}

impl<'a> Nodes<'a> {
    fn new(plan: Option<&'a Plan>) -> Self {
        let names = plan.iter().flat_map(|plan| &plan.nodes).map(|node| node.name.clone()).collect();
        Self { plan, names, guessed: false }
    }

    fn link(&mut self, tx: Option<&str>, rx: Option<&str>, notes: &mut Vec<String>) -> Result<(usize, usize)> {
        let link = match (self.plan.map(Plan::only_link), tx, rx) {
            (None, ..) | (_, Some(_), Some(_)) => {
                (self.find(tx.unwrap_or(UNNAMED[0]))?, self.find(rx.unwrap_or(UNNAMED[1]))?)
            }
            (Some(None), ..) => {
                return Err(
                    Problem::new("it does not say who sent and who received").fix("name both, with --tx and --rx")
                );
            }
            (_, Some(tx), None) => self.find(tx).map(|tx| (tx, 1 - tx))?,
            (_, None, Some(rx)) => self.find(rx).map(|rx| (1 - rx, rx))?,
            (Some(Some((tx, rx))), None, None) => {
                if !std::mem::replace(&mut self.guessed, true) {
                    let (tx, rx) = (&self.names[tx], &self.names[rx]);
                    notes.push(format!(
                        "{tx} is taken as the sender and {rx} as the receiver; --tx and --rx say otherwise"
                    ));
                }
                (tx, rx)
            }
        };
        match link.0 == link.1 {
            true => {
                Err(Problem::new(format!("{} is both sender and receiver", self.names[link.0])).fix("name two nodes"))
            }
            false => Ok(link),
        }
    }

    fn find(&mut self, name: &str) -> Result<usize> {
        match (self.names.iter().position(|known| known == name), self.plan) {
            (Some(node), _) => Ok(node),
            (None, Some(plan)) => Err(Problem::new(format!("{} has no node {name:?}", plan.source.name))
                .fix(suggest(name, self.names.iter().map(String::as_str)))),
            (None, None) => {
                self.names.push(name.into());
                Ok(self.names.len() - 1)
            }
        }
    }
}
