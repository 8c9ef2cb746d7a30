//! Adds a track to a recording, after the day.

use std::path::Path;

use chrono_tz::Tz;
use tidelab_models::time::UtcTime;

use crate::recording::{self, Recording, View, Writer};
use crate::site::track::Track;
use crate::support::input::time::local;
use crate::support::problem::{Problem, Result, Source, suggest};

/// GPS counts weeks in ten bits, and an old receiver is some multiple of this behind.
const ROLLOVER_US: i64 = 1024 * 7 * 86_400_000_000;

pub struct Added {
    pub node: String,
    pub fixes: usize,
    /// The node's packets that lie on the track, and all of them.
    pub packets: (u64, u64),
    pub notes: Vec<String>,
}

/// `shift_us` is added to the files' times. Nothing is written unless each file reads and meets the
/// recording.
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
    let (recording, mut notes) = (Recording::open(output)?, Vec::new());
    let view = recording.view()?;
    let (node, mut times) = (whose(&view, node)?, Vec::new());
    view.packets(None, |packet| {
        times.extend(
            packet
                .time
                .filter(|_| [packet.tx, packet.rx].contains(&node)),
        );
        Ok(())
    })?;
    let (Some(&first), Some(&last)) = (times.first(), times.last()) else {
        let problem = Problem::new(format!(
            "{} has no packet of {} with a time",
            output.display(),
            view.nodes[node].name
        ));
        return Err(problem.fix("a track gives positions by time; name another node with --node"));
    };
    let read = |source: &Source| {
        let track = Track::parse(source, Some(UtcTime(first.0.midpoint(last.0))), &mut notes)?;
        let (start, end) = track.times().unwrap_or(first..=last).into_inner();
        let rollovers = (first.micros_since(start) as f64 / ROLLOVER_US as f64)
            .round()
            .max(0.0) as i64;
        let shift = shift_us + rollovers * ROLLOVER_US;
        if start.offset(shift) > last || end.offset(shift) < first {
            let [start, end, first, last] =
                [start.offset(shift_us), end.offset(shift_us), first, last]
                    .map(|time| local(time, Tz::UTC, "%F %H:%M:%S"));
            let problem = Problem::new(format!(
                "{} runs from {start} to {end} UTC, and the packets from {first} to {last}",
                source.name
            ));
            return Err(
                problem.fix("check that it is that day's track; if a clock was wrong, move the track with --shift")
            );
        }
        notes.extend((rollovers > 0).then(|| {
            format!(
                "{}: its receiver missed a GPS week rollover, which is made good",
                source.name
            )
        }));
        let name = Path::new(&source.name)
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        Ok((
            name,
            track
                .fixes()
                .iter()
                .map(|(time, place)| (time.offset(shift), *place))
                .collect::<Track>(),
        ))
    };
    let tracks = sources.iter().map(read).collect::<Result<Vec<_>>>()?;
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

/// The node that is named, or else the only one that has a `gps`, or the only one with no position.
fn whose(view: &View, named: Option<&str>) -> Result<usize> {
    let names = || view.nodes.iter().map(|node| node.name.as_str());
    if let Some(name) = named {
        let unknown = || {
            Problem::new(format!("the recording has no node {name:?}")).fix(suggest(name, names()))
        };
        return names().position(|known| known == name).ok_or_else(unknown);
    }
    let only = |nodes: Vec<usize>| {
        if let [only] = nodes[..] {
            Some(only)
        } else {
            None
        }
    };
    let guess = view.plan()?.and_then(|plan| {
        let all = || 0..plan.nodes.len();
        only(
            all()
                .filter(|node| plan.nodes[*node].gps.is_some())
                .collect(),
        )
        .or_else(|| {
            only(
                all()
                    .filter(|node| plan.scene.antennas[*node].position.is_none())
                    .collect(),
            )
        })
    });
    let fix = || {
        format!(
            "name one of these with --node: {}",
            names().collect::<Vec<_>>().join(", ")
        )
    };
    guess.ok_or_else(|| Problem::wrong_call("it is not clear whose track this is").fix(fix()))
}
