//! A node's `gps`: a receiver, or a file of its track.

use std::path::Path;
use std::sync::Arc;

use tidelab_agent::gps::Source as Receiver;

use super::Files;
use super::section::Field;
use crate::site::track::Track;
use crate::support::problem::Result;

const FILE_ENDINGS: [&str; 7] = ["gpx", "nmea", "nme", "txt", "log", "json", "jsonl"];

/// Where the positions of a node that moves come from.
#[derive(Debug, Clone)]
pub enum Gps {
    /// A receiver that the node's agent reads, named as in the plan.
    Receiver(String),
    /// A file's name as the plan writes it, and its track. There is no track until the file exists.
    File(String, Option<Arc<Track>>),
}

impl Gps {
    /// Returns the track, if it is in a file that could be read.
    pub fn track(&self) -> Option<&Arc<Track>> {
        if let Self::File(_, track) = self {
            track.as_ref()
        } else {
            None
        }
    }
}

/// Reads a node's `gps`. A name that is no device is a track if such a file exists, or if it ends
/// as a track's file does.
pub fn read(field: &Field, files: Files, notes: &mut Vec<String>) -> Result<Gps> {
    let text = field.text()?;
    let receiver: Receiver = text.parse().map_err(|fix| {
        field
            .problem("this is no receiver")
            .fix(format!("{fix}, or a file"))
    })?;
    let ending = Path::new(text).extension().unwrap_or_default();
    let is_device = ["/dev/", "COM", r"\\.\"]
        .iter()
        .any(|start| text.starts_with(start));
    if is_device || !matches!(receiver, Receiver::Serial(_)) {
        return Ok(Gps::Receiver(text.into()));
    }
    let is_track_file = FILE_ENDINGS
        .iter()
        .any(|known| ending.eq_ignore_ascii_case(known));
    Ok(match files(text) {
        Ok(source) => Gps::File(
            text.into(),
            Some(Track::parse(&source, None, notes)?.into()),
        ),
        Err(_) if is_track_file => Gps::File(text.into(), None),
        Err(_) => Gps::Receiver(text.into()),
    })
}
