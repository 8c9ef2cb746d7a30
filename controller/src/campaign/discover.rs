//! The ports of this machine that a radio may be on: those on USB, and those of running emulators.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use tidelab_agent::identify::{identify_all, usb_ports};
use tidelab_proto::host::agent::Port;

use crate::campaign::link::{briefly, config_folder};
use crate::support::problem::Result;

/// Lists an emulator's ports for as long as it lives. Its lock ends with its process, so the ports
/// of one that crashed, which may be other programs' terminals by then, are never probed.
pub struct Listing {
    path: PathBuf,
    _lock: File,
}

impl Listing {
    /// `None` if it cannot be written. The ports can still be named.
    pub fn publish(ports: &[String]) -> Option<Self> {
        let folder = config_folder().ok()?.join("emulated");
        let path = folder.join(std::process::id().to_string());
        let mut file = fs::create_dir_all(folder)
            .and_then(|()| File::create(&path))
            .ok()?;
        file.try_lock().ok()?;
        file.write_all(ports.join("\n").as_bytes()).ok()?;
        Some(Self { path, _lock: file })
    }
}

impl Drop for Listing {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

fn emulated() -> Vec<Port> {
    let entries = config_folder()
        .ok()
        .and_then(|folder| fs::read_dir(folder.join("emulated")).ok());
    let is_alive = |path: &PathBuf| {
        File::open(path)
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(fs::TryLockError::WouldBlock)))
    };
    let listings = entries
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.path())
        .filter(is_alive);
    let text = listings
        .filter_map(|path| fs::read_to_string(path).ok())
        .collect::<Vec<_>>()
        .join("\n");
    text.lines()
        .map(|name| Port {
            name: name.into(),
            product: "emulator".into(),
            ..Port::default()
        })
        .collect()
}

pub fn named(names: &[String]) -> Vec<Port> {
    names
        .iter()
        .map(|name| Port {
            name: name.clone(),
            ..Port::default()
        })
        .collect()
}

/// The ports with these names, or with none all that there are, each with its radio.
pub fn radios(names: &[String]) -> Result<Vec<Port>> {
    let ports = if names.is_empty() {
        [usb_ports(), emulated()].concat()
    } else {
        named(names)
    };
    briefly(async { Ok(identify_all(ports).await) })
}
