//! Turns other tools' logs into a recording. [`spool`] does so for an agent's state folder.

mod clock;
mod counter;
mod formats;
pub mod log;
mod losses;
mod nodes;
mod reading;
pub mod spool;
mod store;
pub mod track;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use aws_lc_rs::digest::{Context, SHA256};
use chrono::NaiveDate;
use chrono_tz::Tz;
use tidelab_agent::clock::random_id;

use self::nodes::{MOST_LINKS, Nodes, too_many};
pub use self::reading::Account;
use self::reading::{Entry, Hints, Reading};
use self::store::Store;
use crate::plan::Plan;
use crate::recording::{self, Event, EventKind, Intake, Setup};
use crate::support::input::stored::Stored;
use crate::support::input::time::DateOrder;
use crate::support::problem::{Problem, Result};

/// A log is kept in the recording in parts of this size.
const PART: usize = 4 << 20;

pub struct Request<'a> {
    pub logs: &'a [PathBuf],
    pub plan: Option<&'a Plan>,
    /// A node's name, or `NODE=NAME` for the one that the logs call NAME.
    pub tx: Option<&'a str>,
    pub rx: Option<&'a str>,
    pub columns: &'a [String],
    pub zone: Option<Tz>,
    pub date_order: Option<DateOrder>,
}

/// What only some logs need to be told.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Choices {
    /// The column with the RSSI, by its name or its number from 1, if there are several
    #[arg(long, value_name = "COLUMN")]
    pub rssi: Option<String>,
    /// The first day of a log that has only times of day
    #[arg(long, value_name = "YYYY-MM-DD")]
    pub date: Option<NaiveDate>,
    /// The most packets in a row that a counter's gap may count as lost; 0 counts no loss [default:
    /// 1000, within an hour]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=1_000_000))]
    pub longest_loss: Option<u32>,
    /// Take 256 off an RSSI above +20, which has wrapped in a byte
    #[arg(long = "unwrap-rssi")]
    pub unwraps_rssi: bool,
    /// For a serial log: a regular expression with the group `rssi`, and perhaps `snr` and `seq`
    #[arg(long, value_name = "REGEX", conflicts_with = "columns")]
    pub pattern: Option<String>,
}

#[derive(Debug, Default)]
pub struct Imported {
    pub received: usize,
    pub lost: usize,
    pub simulated: bool,
    /// What was assumed or left out. The recording keeps these too, and the logs whole.
    pub notes: Vec<String>,
}

#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    pub imported: Imported,
    pub logs: Vec<Account>,
    pub nodes: Vec<String>,
    /// Packets that are missing, and are not taken for lost.
    pub in_gaps: u64,
}

/// Is told what is being done, and so many of how many parts. An error from it ends the import.
pub type Progress = Rc<dyn Fn(&str, u64, u64) -> Result<()>>;

/// Writes nothing unless every log can be read.
pub fn import(request: &Request, output: &Path) -> Result<Imported> {
    let logs = request
        .logs
        .iter()
        .map(|path| Stored::open(path))
        .collect::<Result<_>>()?;
    Ok(import_with(
        request,
        logs,
        &Choices::default(),
        Rc::new(|_, _, _| Ok(())),
        output,
    )?
    .imported)
}

/// `logs` are the request's, opened.
pub fn import_with(
    request: &Request,
    mut logs: Vec<Stored>,
    choices: &Choices,
    progress: Progress,
    output: &Path,
) -> Result<Outcome> {
    recording::refuse_existing(output)?;
    let zone = request
        .zone
        .or(request.plan.map(|plan| plan.zone))
        .unwrap_or(Tz::UTC);
    let hints = Hints {
        columns: request.columns,
        zone,
        zone_given: request.zone.is_some(),
        order: request.date_order,
        choices,
    };
    let watch = |log: &mut Stored, doing: &str| {
        let (progress, doing, length) = (
            progress.clone(),
            format!("{doing} {}", log.name),
            log.length,
        );
        log.watch = Rc::new(move |done| progress(&doing, done, length));
    };
    let (mut outcome, mut notes) = (Outcome::default(), Vec::new());
    for (log, path) in logs.iter_mut().zip(request.logs) {
        // The notes go into the recording, and read better without the folders.
        if request
            .logs
            .iter()
            .filter(|other| other.file_name() == path.file_name())
            .count()
            == 1
        {
            log.name = path
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .into();
        }
        watch(log, "looking through");
    }
    let mut logs = distinct(logs, &mut notes)?;
    let nodes = nodes(request, &logs, hints, &mut notes)?;
    let stem = request
        .logs
        .first()
        .and_then(|log| log.file_stem())
        .unwrap_or_default()
        .to_string_lossy();
    let name = request.plan.map_or(&stem[..], |plan| &plan.name);
    let setup = Setup::logs(random_id(), name, request.plan, &[], nodes.names.clone());
    let mut store = Store::new(
        Intake::create(output, &setup, request.plan)?,
        nodes,
        request.plan,
    );
    for (number, log) in logs.iter_mut().enumerate() {
        watch(log, "reading");
        store.begin(&log.name, number);
        let account = formats::read(Reading::new(log, hints, &mut |entry| store.take(entry)))?;
        if account.is_uncounted || store.nodes.is_merged {
            store.losses.distrust(number);
        }
        notes.extend(account.notes());
        outcome.logs.push(account);
        watch(log, "keeping");
        let name = Path::new(&log.name)
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        parts(log, &mut log.raw()?, |part| store.intake.keep(&name, part))?;
    }
    let tick = |done| progress("counting losses", done, store.intake.packets as u64);
    let losses = store.losses.add(
        &store.intake,
        choices.longest_loss,
        &store.nodes.names,
        &tick,
    )?;
    notes.extend(store.notes().chain(losses.notes));

    let note = |text: &String| Event {
        time: None,
        ..Event::new(Default::default(), None, EventKind::Note, text)
    };
    let events: Vec<Event> = outcome
        .logs
        .iter()
        .flat_map(Account::lines)
        .chain(notes.iter().cloned())
        .map(|text| note(&text))
        .collect();
    let simulated = outcome.logs.iter().any(|log| log.simulated);
    store.intake.finish(&events, simulated)?;
    let imported = Imported {
        received: store.received,
        lost: store.lost + losses.lost,
        simulated,
        notes,
    };
    Ok(Outcome {
        imported,
        nodes: store.nodes.names,
        in_gaps: losses.in_gaps,
        ..outcome
    })
}

fn parts(
    log: &Stored,
    reader: &mut dyn std::io::Read,
    mut each: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let (mut part, mut has_more) = (Vec::new(), true);
    while has_more {
        part.clear();
        has_more = log.fill(reader, &mut part, PART)?;
        each(&part)?;
    }
    Ok(())
}

/// Without copies. A damaged or endless gzip file shows here, before anything is written.
fn distinct(logs: Vec<Stored>, notes: &mut Vec<String>) -> Result<Vec<Stored>> {
    let mut known: Vec<(Vec<u8>, Stored)> = Vec::new();
    for log in logs {
        let mut hash = Context::new(&SHA256);
        parts(&log, &mut log.bytes()?, |part| {
            hash.update(part);
            Ok(())
        })?;
        let hash = hash.finish().as_ref().to_vec();
        match known.iter().find(|(other, _)| *other == hash) {
            Some((_, same)) => notes.push(format!(
                "{} is the same as {}, and is taken once",
                log.name, same.name
            )),
            None => known.push((hash, log)),
        }
    }
    Ok(known.into_iter().map(|(_, log)| log).collect())
}

/// Where the user or a plan has a say in the nodes' names, the logs' own must be known first.
fn nodes<'a>(
    request: &Request<'a>,
    logs: &[Stored],
    hints: Hints,
    notes: &mut Vec<String>,
) -> Result<Nodes<'a>> {
    let (mut nodes, mut links, mut are_loose) = (Nodes::new(request.plan), BTreeSet::new(), false);
    let named = |log: &Stored, problem| Problem::new(format!("{}: {problem}", log.name));
    for log in logs
        .iter()
        .filter(|_| request.plan.is_some() || request.tx.or(request.rx).is_some())
    {
        let mut take = |entry: Entry| {
            links.insert(entry.ends);
            if links.len() > MOST_LINKS {
                Err(named(log, too_many("links", MOST_LINKS)))
            } else {
                Ok(None)
            }
        };
        are_loose |=
            formats::read(Reading::new(log, hints, &mut take).for_names())?.has_loose_names;
    }
    let settled = nodes.settle([request.tx, request.rx], &links, are_loose, notes);
    settled.map(|()| nodes).map_err(|problem| {
        logs.first()
            .map_or(problem.clone(), |log| named(log, problem))
    })
}
