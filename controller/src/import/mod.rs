//! Turns other tools' logs into a recording. [`spool`] does so for an agent's state folder.

mod clock;
mod counter;
mod entry;
mod formats;
pub mod log;
mod log_report;
mod losses;
mod nodes;
mod pass;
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

use self::entry::Entry;
pub use self::log_report::LogReport;
/// The released name of [`LogReport`].
pub use self::log_report::LogReport as Account;
use self::nodes::{MOST_LINKS, Nodes, too_many};
use self::pass::{Hints, LogPass};
use self::store::Store;
use crate::plan::Plan;
use crate::recording::{self, Event, EventKind, ImportWriter, Setup};
use crate::support::input::stored::InputFile;
use crate::support::input::time::DateOrder;
use crate::support::problem::{Problem, Result};

/// A log is kept in the recording in parts of this many bytes.
const PART: usize = 4 << 20;

/// The logs to import, and what the user says of them.
pub struct Request<'a> {
    pub logs: &'a [PathBuf],
    pub plan: Option<&'a Plan>,
    /// The sender: a node's name, or `NODE=NAME` for the one that the logs call NAME.
    pub tx: Option<&'a str>,
    /// The receiver, in the same form.
    pub rx: Option<&'a str>,
    /// The columns' names, in place of a header.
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

/// The counts of the packets that an import stored.
#[derive(Debug, Default)]
pub struct Imported {
    pub received: usize,
    pub lost: usize,
    pub simulated: bool,
    /// What was assumed or left out. The recording also keeps these notes, and the logs.
    pub notes: Vec<String>,
}

/// The full result of an import.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Outcome {
    pub imported: Imported,
    pub logs: Vec<LogReport>,
    pub nodes: Vec<String>,
    /// The number of missing packets that are not taken for lost.
    pub in_gaps: u64,
}

/// Is called with the current task, the amount done and the total. An error from it ends the
/// import.
pub type Progress = Rc<dyn Fn(&str, u64, u64) -> Result<()>>;

/// Makes a recording from logs. Nothing is written unless every log can be read.
pub fn import(request: &Request, output: &Path) -> Result<Imported> {
    let logs = request
        .logs
        .iter()
        .map(|path| InputFile::open(path))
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

/// Does the same as [`import`], with more options. `logs` are the request's files, opened.
pub fn import_with(
    request: &Request,
    mut logs: Vec<InputFile>,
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
    shorten_names(&mut logs, request.logs);
    for log in &mut logs {
        watch(log, "looking through", &progress);
    }
    let mut notes = Vec::new();
    let mut logs = distinct(logs, &mut notes)?;
    let nodes = nodes(request, &logs, hints, &mut notes)?;
    let mut store = create_store(request, nodes, output)?;
    let mut reports = Vec::new();
    for (number, log) in logs.iter_mut().enumerate() {
        let report = add_log(&mut store, log, number, hints, &progress)?;
        notes.extend(report.notes());
        reports.push(report);
    }
    let tick = |done| progress("counting losses", done, store.intake.packets as u64);
    let losses = store.losses.add(
        &store.intake,
        choices.longest_loss,
        &store.nodes.names,
        &tick,
    )?;
    notes.extend(store.notes().chain(losses.notes));

    let lines = reports.iter().flat_map(LogReport::lines);
    let events: Vec<Event> = lines.chain(notes.iter().cloned()).map(note_event).collect();
    let simulated = reports.iter().any(|log| log.simulated);
    store.intake.finish(&events, simulated)?;
    let imported = Imported {
        received: store.received,
        lost: store.lost + losses.lost,
        simulated,
        notes,
    };
    Ok(Outcome {
        imported,
        logs: reports,
        nodes: store.nodes.names,
        in_gaps: losses.in_gaps,
    })
}

/// Drops the folders from the logs' names, where that leaves them distinct. The names go into the
/// recording's notes.
fn shorten_names(logs: &mut [InputFile], paths: &[PathBuf]) {
    for (log, path) in logs.iter_mut().zip(paths) {
        let name = path.file_name();
        if paths
            .iter()
            .filter(|other| other.file_name() == name)
            .count()
            == 1
        {
            log.name = name.unwrap_or_default().to_string_lossy().into();
        }
    }
}

/// Reports the progress of the following passes over a log, under the label `doing`.
fn watch(log: &mut InputFile, doing: &str, progress: &Progress) {
    let progress = progress.clone();
    let doing = format!("{doing} {}", log.name);
    let length = log.length;
    log.watch = Rc::new(move |done| progress(&doing, done, length));
}

/// Creates the recording, and names its campaign after the plan or else the first log.
fn create_store<'a>(request: &Request<'a>, nodes: Nodes<'a>, output: &Path) -> Result<Store<'a>> {
    let stem = request.logs.first().and_then(|log| log.file_stem());
    let stem = stem.unwrap_or_default().to_string_lossy();
    let name = request.plan.map_or(&stem[..], |plan| &plan.name);
    let setup = Setup::logs(random_id(), name, request.plan, &[], nodes.names.clone());
    let intake = ImportWriter::create(output, &setup, request.plan)?;
    Ok(Store::new(intake, nodes, request.plan))
}

/// Stores the packets of a log, and then a copy of the log itself.
fn add_log(
    store: &mut Store,
    log: &mut InputFile,
    number: usize,
    hints: Hints,
    progress: &Progress,
) -> Result<LogReport> {
    watch(log, "reading", progress);
    store.begin(&log.name, number);
    let report = formats::read(LogPass::new(log, hints, &mut |entry| store.take(entry)))?;
    if report.is_uncounted || store.nodes.is_merged {
        store.losses.distrust(number);
    }
    watch(log, "keeping", progress);
    let name = Path::new(&log.name)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    parts(log, &mut log.raw()?, |part| store.intake.keep(&name, part))?;
    Ok(report)
}

fn note_event(text: String) -> Event {
    Event {
        time: None,
        ..Event::new(Default::default(), None, EventKind::Note, &text)
    }
}

/// Passes all that `reader` gives to `each`, in parts of at most [`PART`] bytes.
fn parts(
    log: &InputFile,
    reader: &mut dyn std::io::Read,
    mut each: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut part = Vec::new();
    let mut has_more = true;
    while has_more {
        part.clear();
        has_more = log.fill(reader, &mut part, PART)?;
        each(&part)?;
    }
    Ok(())
}

/// Leaves out logs that are copies of others. It reads each to its end, so a damaged or endless
/// gzip file is found before anything is written.
fn distinct(logs: Vec<InputFile>, notes: &mut Vec<String>) -> Result<Vec<InputFile>> {
    let mut known: Vec<(Vec<u8>, InputFile)> = Vec::new();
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

/// Decides which node each name in the logs is. With a plan, `--tx` or `--rx`, that takes a first
/// pass over the logs to collect their names.
fn nodes<'a>(
    request: &Request<'a>,
    logs: &[InputFile],
    hints: Hints,
    notes: &mut Vec<String>,
) -> Result<Nodes<'a>> {
    let mut nodes = Nodes::new(request.plan);
    let mut links = BTreeSet::new();
    let mut are_loose = false;
    let named = |log: &InputFile, problem| Problem::new(format!("{}: {problem}", log.name));
    if request.plan.is_some() || request.tx.or(request.rx).is_some() {
        for log in logs {
            let mut take = |entry: Entry| {
                links.insert(entry.ends);
                if links.len() > MOST_LINKS {
                    Err(named(log, too_many("links", MOST_LINKS)))
                } else {
                    Ok(None)
                }
            };
            are_loose |=
                formats::read(LogPass::new(log, hints, &mut take).for_names())?.has_loose_names;
        }
    }
    let settled = nodes.settle([request.tx, request.rx], &links, are_loose, notes);
    settled.map(|()| nodes).map_err(|problem| {
        logs.first()
            .map_or(problem.clone(), |log| named(log, problem))
    })
}
