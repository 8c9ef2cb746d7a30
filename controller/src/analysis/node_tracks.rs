//! The tracks of a recording's nodes.

use std::collections::BTreeMap;

use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;

use crate::recording::{Location, View};
use crate::site::track::{Fix, Track};
use crate::support::problem::Result;

/// Where each node of a recording was over time. A node may have several tracks: one from its own
/// GPS receiver, and one from each file.
#[derive(Default)]
pub struct NodeTracks {
    /// Each node's tracks, with the file of each. The track of the node's GPS receiver comes first,
    /// and a later track takes precedence over an earlier one.
    tracks: BTreeMap<usize, Vec<(Option<String>, Track)>>,
    /// The nodes that an import's logs always put in the same place, such as a gateway.
    still: BTreeMap<usize, Position>,
    /// The last row that was read.
    read: i64,
}

impl NodeTracks {
    /// Takes in the fixes that have been written since the last call.
    pub fn refresh(&mut self, view: &View) -> Result<()> {
        for (row, location) in view.locations(self.read)? {
            let Location {
                node, fix, file, ..
            } = location;
            self.read = row;
            let tracks = self.tracks_of(node);
            let index = tracks
                .iter()
                .position(|(known, _)| *known == file)
                .unwrap_or_else(|| {
                    tracks.push((file, Track::default()));
                    tracks.len() - 1
                });
            tracks[index].1.add(fix);
        }
        Ok(())
    }

    /// Turns each node whose fixes are all in one place into a fixed node, which has no track. A
    /// single fix is not enough for that.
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

    /// Returns the position of a node that [`settle`](Self::settle) found to be fixed.
    pub fn still(&self, node: usize) -> Option<Position> {
        self.still.get(&node).copied()
    }

    /// Gives a node a track that takes precedence over all that it has so far.
    pub fn prefer(&mut self, node: usize, track: Track) {
        self.tracks_of(node).push((Some(String::new()), track));
    }

    /// Returns a node's tracks, beginning with that of its own GPS receiver.
    fn tracks_of(&mut self, node: usize) -> &mut Vec<(Option<String>, Track)> {
        self.tracks
            .entry(node)
            .or_insert_with(|| vec![(None, Track::default())])
    }

    /// Returns whether a node has any track.
    pub fn has_track(&self, node: usize) -> bool {
        self.tracks.contains_key(&node)
    }

    /// Returns a node's tracks, beginning with the one that takes precedence.
    pub fn of(&self, node: usize) -> impl Iterator<Item = &Track> {
        self.tracks
            .get(&node)
            .into_iter()
            .flatten()
            .rev()
            .map(|(_, track)| track)
    }

    /// Returns a node's position at a time, or `None` if no track covers that time.
    pub fn at(&self, node: usize, time: UtcTime) -> Option<Position> {
        self.of(node).find_map(|track| track.at(time))
    }

    /// Returns a node's latest fix up to a time, however old it is.
    pub fn last(&self, node: usize, time: UtcTime) -> Option<Fix> {
        self.of(node)
            .filter_map(|track| track.until(time).last().copied())
            .max_by_key(|(time, _)| *time)
    }
}
