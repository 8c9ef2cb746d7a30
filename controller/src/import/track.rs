//! Adds a GPS track to a finished recording.

use std::ops::RangeInclusive;
use std::path::Path;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use crate::recording::{self, Recording, View, Writer};
use crate::site::track::Track;
use crate::support::input::time::local;
use crate::support::problem::{Problem, Result, Source, suggest};

/// GPS counts weeks in ten bits, so an old receiver's date may be a multiple of this behind.
const ROLLOVER_US: i64 = 1024 * 7 * 86_400_000_000;

/// What was added to a recording.
pub struct Added {
    pub node: String,
    pub fixes: usize,
    /// How many of the node's packets the track gives a position, and how many it has in all.
    pub packets: (u64, u64),
    pub notes: Vec<String>,
}

/// Adds track files to the recording `output`, with `shift_us` added to their times. Nothing is
/// written unless every file can be read and overlaps the recording in time.
pub fn add(sources: &[Source], node: Option<&str>, shift_us: i64, output: &Path) -> Result<Added> {
    if !output.exists() {
        let problem = Problem::new(format!(
            "{} is a track, and there is no recording {}",
            sources[0].name,
            output.display()
        ));
        return Err(
            problem.fix("give with -o the recording that it belongs to; import any log first")
        );
    }
    let recording = Recording::open(output)?;
    let mut notes = Vec::new();
    let view = recording.view()?;
    let node = track_owner(&view, node)?;
    let times = packet_times(&view, node)?;
    let (Some(&first), Some(&last)) = (times.first(), times.last()) else {
        let problem = Problem::new(format!(
            "{} has no packet of {} with a time",
            output.display(),
            view.nodes[node].name
        ));
        return Err(problem.fix("a track gives positions by time; name another node with --node"));
    };
    let mut tracks = Vec::new();
    for source in sources {
        let track = read_shifted(source, first..=last, shift_us, &mut notes)?;
        let name = Path::new(&source.name).file_name().unwrap_or_default();
        tracks.push((name.to_string_lossy().into_owned(), track));
    }
    let whole: Track = tracks
        .iter()
        .flat_map(|(_, track)| track.fixes())
        .copied()
        .collect();
    let placed = times
        .iter()
        .filter(|time| whole.at(**time).is_some())
        .count() as u64;
    let added = Added {
        node: view.nodes[node].name.clone(),
        fixes: whole.fixes().len(),
        packets: (placed, times.len() as u64),
        notes,
    };
    drop(view);
    drop(recording);
    let written = Writer::open(output)?.add_tracks(node, &tracks);
    recording::seal(output);
    written.map(|()| added)
}

/// Returns the times of the packets that a node sent or received, in order.
fn packet_times(view: &View, node: usize) -> Result<Vec<UtcTime>> {
    let mut times = Vec::new();
    view.packets(None, |packet| {
        if [packet.tx, packet.rx].contains(&node) {
            times.extend(packet.time);
        }
        Ok(())
    })?;
    Ok(times)
}

/// Reads a track, and moves it by `shift_us` and by any GPS week rollovers that its receiver
/// missed. It must then overlap the time of the `packets`.
fn read_shifted(
    source: &Source,
    packets: RangeInclusive<UtcTime>,
    shift_us: i64,
    notes: &mut Vec<String>,
) -> Result<Track> {
    let name = &source.name;
    let (first, last) = packets.into_inner();
    let track = Track::parse(source, Some(UtcTime(first.0.midpoint(last.0))), notes)?;
    let (start, end) = track.times().unwrap_or(first..=last).into_inner();
    let rollovers = first.micros_since(start) as f64 / ROLLOVER_US as f64;
    let rollovers = rollovers.round().max(0.0) as i64;
    let shift = shift_us + rollovers * ROLLOVER_US;
    if start.offset(shift) > last || end.offset(shift) < first {
        let [start, end, first, last] = [start.offset(shift_us), end.offset(shift_us), first, last]
            .map(|time| local(time, Tz::UTC, "%F %H:%M:%S"));
        let problem = Problem::new(format!(
            "{name} runs from {start} to {end} UTC, and the packets from {first} to {last}"
        ));
        return Err(problem.fix(
            "check that it is that day's track; if a clock was wrong, move the track with --shift",
        ));
    }
    if rollovers > 0 {
        notes.push(format!(
            "{name}: its receiver missed a GPS week rollover, which has been corrected"
        ));
    }
    let fixes = track.fixes().iter();
    Ok(fixes
        .map(|(time, place)| (time.offset(shift), *place))
        .collect())
}

/// Returns the node that is named, or else the only one with a `gps`, or else the only one with no
/// position.
fn track_owner(view: &View, named: Option<&str>) -> Result<usize> {
    let names = || view.nodes.iter().map(|node| node.name.as_str());
    if let Some(name) = named {
        let unknown = || {
            Problem::new(format!("the recording has no node {name:?}")).fix(suggest(name, names()))
        };
        return names().position(|known| known == name).ok_or_else(unknown);
    }
    let guess = view.plan()?.and_then(|plan| {
        let all = || 0..plan.nodes.len();
        let with_gps = all().filter(|node| plan.nodes[*node].gps.is_some());
        let unplaced = all().filter(|node| plan.scene.antennas[*node].position.is_none());
        only(with_gps).or_else(|| only(unplaced))
    });
    guess.ok_or_else(|| {
        let names = names().collect::<Vec<_>>().join(", ");
        Problem::wrong_call("it is not clear whose track this is")
            .fix(format!("name one of these with --node: {names}"))
    })
}

fn only(mut nodes: impl Iterator<Item = usize>) -> Option<usize> {
    nodes.next().filter(|_| nodes.next().is_none())
}
