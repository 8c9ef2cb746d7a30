//! The tracks of a recording's nodes.

use std::collections::BTreeMap;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::recording::{Location, View};
use crate::site::track::{Fix, Track};
use crate::support::problem::Result;

#[derive(Default)]
pub struct NodeTracks {
    /// By node, each track with its file. The last that knows a time holds, and the receiver's is
    /// the first.
    tracks: BTreeMap<usize, Vec<(Option<String>, Track)>>,
    /// The nodes to which an import's logs always give one place, as to a gateway.
    still: BTreeMap<usize, Position>,
    /// The last row that was read.
    read: i64,
}

impl NodeTracks {
    /// Takes in the fixes that have been written since the last call.
    pub fn refresh(&mut self, view: &View) -> Result<()> {
        for (
            row,
            Location {
                node, fix, file, ..
            },
        ) in view.locations(self.read)?
        {
            self.read = row;
            let tracks = self
                .tracks
                .entry(node)
                .or_insert_with(|| vec![(None, Track::default())]);
            let place = tracks
                .iter()
                .position(|(known, _)| *known == file)
                .unwrap_or(tracks.len());
            tracks.extend((place == tracks.len()).then(|| (file, Track::default())));
            tracks[place].1.add(fix);
        }
        Ok(())
    }

    /// Takes the nodes that never moved for fixed ones. A single fix does not show that.
    pub fn settle(&mut self) {
        self.tracks.retain(|node, tracks| {
            let mut places = tracks
                .iter()
                .flat_map(|(_, track)| track.fixes())
                .map(|(_, place)| *place)
                .peekable();
            let only = places
                .next()
                .filter(|first| places.peek().is_some() && places.all(|place| place == *first));
            self.still.extend(only.map(|place| (*node, place)));
            only.is_none()
        });
    }

    pub fn still(&self, node: usize) -> Option<Position> {
        self.still.get(&node).copied()
    }

    /// It holds before all that have been read.
    pub fn prefer(&mut self, node: usize, track: Track) {
        self.tracks
            .entry(node)
            .or_insert_with(|| vec![(None, Track::default())])
            .push((Some(String::new()), track));
    }

    pub fn has_track(&self, node: usize) -> bool {
        self.tracks.contains_key(&node)
    }

    pub fn of(&self, node: usize) -> impl Iterator<Item = &Track> {
        self.tracks
            .get(&node)
            .into_iter()
            .flatten()
            .rev()
            .map(|(_, track)| track)
    }

    pub fn at(&self, node: usize, time: UtcTime) -> Option<Position> {
        self.of(node).find_map(|track| track.at(time))
    }

    /// The latest fix up to a time, however old.
    pub fn last(&self, node: usize, time: UtcTime) -> Option<Fix> {
        self.of(node)
            .filter_map(|track| track.until(time).last().copied())
            .max_by_key(|(time, _)| *time)
    }
}
