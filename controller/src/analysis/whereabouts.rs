//! The released name of [`node_tracks`](super::node_tracks).

pub use super::node_tracks::NodeTracks as Whereabouts;
