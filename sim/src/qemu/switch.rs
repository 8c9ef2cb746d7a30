//! A QEMU board's power switch, for other processes of the same user: a socket beside its port.
//!
//! The caller sends a new image, or nothing, and ends its half. It then reads `ok` or an error.

use std::fs;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::time::Duration;

use super::{FOLDER_PREFIX, PORT};

const SOCKET: &str = "switch";
const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Switch(UnixListener);

pub(super) struct Request(UnixStream);

impl Switch {
    pub fn open(folder: &Path) -> io::Result<Self> {
        let listener = UnixListener::bind(folder.join(SOCKET))?;
        listener.set_nonblocking(true).map(|()| Self(listener))
    }

    pub fn poll(&self) -> Option<(Request, Vec<u8>)> {
        let (mut stream, _) = self.0.accept().ok()?;
        let mut image = Vec::new();
        stream
            .set_nonblocking(false)
            .and(stream.set_read_timeout(Some(TIMEOUT)))
            .ok()?;
        stream.read_to_end(&mut image).ok()?;
        Some((Request(stream), image))
    }
}

impl Request {
    pub fn answer(mut self, outcome: io::Result<()>) {
        let _ = self.0.write_all(
            outcome
                .map_or_else(|error| error.to_string(), |()| "ok".into())
                .as_bytes(),
        );
    }
}

/// Cuts the power of the board on `port` for a moment, and gives it an image unless that is empty.
/// `port` is the board's link or the terminal behind it. `NotFound` if no board is there.
pub fn restart(port: &Path, image: &[u8]) -> io::Result<()> {
    let terminal = fs::canonicalize(port).ok();
    let others = fs::read_dir(std::env::temp_dir())
        .into_iter()
        .flatten()
        .flatten();
    let others = others.filter(|entry| {
        entry
            .file_name()
            .to_string_lossy()
            .starts_with(FOLDER_PREFIX)
    });
    let others = others.map(|entry| entry.path());
    let others = others.filter(|folder| {
        terminal.is_some() && fs::canonicalize(folder.join(PORT)).ok() == terminal
    });
    // A board whose QEMU has ended has no link, and still its switch.
    let named = port
        .parent()
        .filter(|_| port.ends_with(PORT))
        .map(Path::to_owned);
    let stream = named
        .into_iter()
        .chain(others)
        .find_map(|folder| UnixStream::connect(folder.join(SOCKET)).ok());
    let mut stream = stream.ok_or(io::ErrorKind::NotFound)?;
    let mut answer = String::new();
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream
        .write_all(image)
        .and_then(|()| stream.shutdown(Shutdown::Write))?;
    stream.read_to_string(&mut answer)?;
    if answer == "ok" {
        Ok(())
    } else {
        Err(io::Error::other(answer))
    }
}
