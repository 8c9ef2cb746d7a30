//! A node's `gps`: a receiver, or a file of its track.

use std::path::Path;
use std::sync::Arc;

use tidelab_agent::gps::Source as Receiver;

use super::Files;
use super::section::Field;
use crate::site::track::Track;
use crate::support::problem::Result;

const FILE_ENDINGS: [&str; 7] = ["gpx", "nmea", "nme", "txt", "log", "json", "jsonl"];

#[derive(Debug, Clone)]
pub enum Gps {
    /// As its agent is told.
    Receiver(String),
    /// With its name. It has no track until the file is there.
    File(String, Option<Arc<Track>>),
}

impl Gps {
    pub fn track(&self) -> Option<&Arc<Track>> {
        if let Self::File(_, track) = self {
            track.as_ref()
        } else {
            None
        }
    }
}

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
    Ok(match files(text) {
        Ok(source) => Gps::File(
            text.into(),
            Some(Track::parse(&source, None, notes)?.into()),
        ),
        Err(_)
            if FILE_ENDINGS
                .iter()
                .any(|known| ending.eq_ignore_ascii_case(known)) =>
        {
            Gps::File(text.into(), None)
        }
        Err(_) => Gps::Receiver(text.into()),
    })
}
