//! Opens serial ports, and says what to do when one will not open.

mod connection;
#[cfg(target_os = "linux")]
pub mod interface;
pub mod iw;
mod usb;

use std::path::Path;
use std::{fs, io};

use tokio_serial::{ErrorKind, SerialPortBuilderExt, SerialStream};

pub use self::connection::Connection;
pub use self::usb::{Binding, UsbPort, present};

/// Why a serial port did not open. Each message says what to do.
#[derive(Debug, thiserror::Error)]
pub enum PortError {
    #[error("there is no port {port}. Plug the radio in, or correct `port` in the plan; {present}")]
    Missing { port: String, present: String },
    #[error(
        "{port} is not a serial port. Set `port` in the plan to the radio's device, \
         such as /dev/ttyUSB0"
    )]
    NotSerial { port: String },
    #[error("no permission to open {port}. {fix}")]
    Forbidden { port: String, fix: String },
    #[error(
        "{port} is in use by {holder}. Close that program, or unplug the radio and plug it in again"
    )]
    Busy { port: String, holder: String },
    #[error(
        "{port} is not opened at 1200 baud, which sends some boards into their bootloader. \
         Use another rate"
    )]
    Bootloader { port: String },
    #[error("{port} does not open: {cause}. Unplug the radio and plug it in again")]
    Other { port: String, cause: String },
}

/// Opens a serial port, and refuses any other kind of file.
pub fn open(port: &str, baud: u32) -> Result<SerialStream, PortError> {
    if baud == 1200 {
        return Err(PortError::Bootloader { port: port.into() });
    }
    #[cfg(unix)]
    let device = terminal(port)?;
    #[allow(unused_mut, reason = "it is changed on Unix")]
    let mut stream =
        tokio_serial::new(port, baud)
            .open_native_async()
            .map_err(|error| match error.kind {
                ErrorKind::Io(kind) => explain(port, io::Error::new(kind, error.description)),
                ErrorKind::NoDevice if cfg!(unix) => PortError::Busy {
                    port: port.into(),
                    holder: holder(Path::new(port)),
                },
                _ => PortError::Other {
                    port: port.into(),
                    cause: error.description,
                },
            })?;
    // On a pseudo-terminal the exclusive mode would outlive a crash, and lock the next run out.
    // The shared lock that remains still keeps other agents off.
    #[cfg(unix)]
    if device.starts_with("/dev/pts") {
        stream
            .set_exclusive(false)
            .map_err(|error| PortError::Other {
                port: port.into(),
                cause: error.description,
            })?;
    }
    Ok(stream)
}

/// The device behind `port`, if it is a terminal. Merely opening some other devices has effects.
#[cfg(unix)]
fn terminal(port: &str) -> Result<std::path::PathBuf, PortError> {
    use std::os::unix::fs::{FileTypeExt, MetadataExt};

    let device = fs::canonicalize(port).map_err(|error| explain(port, error))?;
    let metadata = fs::metadata(&device).map_err(|error| explain(port, error))?;
    let serial = metadata.file_type().is_char_device() && is_terminal(&device, metadata.rdev());
    if serial {
        Ok(device)
    } else {
        Err(PortError::NotSerial { port: port.into() })
    }
}

#[cfg(target_os = "linux")]
fn is_terminal(device: &Path, number: u64) -> bool {
    let major = nix::sys::stat::major(number);
    let minor = nix::sys::stat::minor(number);
    // The numbers are from the kernel's devices.txt.
    match (major, minor) {
        // These are consoles.
        (4, ..64) | (5, _) => false,
        // These are UARTs, pseudo-terminals, and serial ports on USB or Bluetooth.
        (4 | 136..=143 | 166 | 188 | 204 | 216, _) => true,
        _ => match fs::read_link(format!("/sys/dev/char/{major}:{minor}/subsystem")) {
            Ok(subsystem) => subsystem.ends_with("tty"),
            Err(_) => device.to_string_lossy().starts_with("/dev/tty"),
        },
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
fn is_terminal(device: &Path, _number: u64) -> bool {
    ["/dev/tty", "/dev/cu", "/dev/pts/"]
        .iter()
        .any(|prefix| device.to_string_lossy().starts_with(prefix))
}

fn explain(port: &str, error: io::Error) -> PortError {
    match error.kind() {
        io::ErrorKind::NotFound => {
            let present = match present()
                .into_iter()
                .map(|usb| usb.name)
                .collect::<Vec<_>>()
                .join(", ")
            {
                none if none.is_empty() => "this machine has no USB serial port now".into(),
                names => format!("this machine has {names}"),
            };
            PortError::Missing {
                port: port.into(),
                present,
            }
        }
        io::ErrorKind::PermissionDenied => PortError::Forbidden {
            port: port.into(),
            fix: permission_fix(port),
        },
        _ => PortError::Other {
            port: port.into(),
            cause: error.to_string(),
        },
    }
}

#[cfg(unix)]
fn permission_fix(port: &str) -> String {
    use std::os::unix::fs::MetadataExt;

    let shared = fs::metadata(port)
        .ok()
        .filter(|device| device.mode() & 0o060 == 0o060 && device.gid() != 0);
    match shared.and_then(|device| nix::unistd::Group::from_gid(device.gid().into()).ok()?) {
        Some(group) => format!(
            "Join its group with `sudo usermod -aG {} $USER`, then log in again",
            group.name
        ),
        None => format!(
            "Allow it with `sudo chmod a+rw {port}`; for good, join the serial ports' group with \
             `sudo usermod -aG dialout $USER` and log in again"
        ),
    }
}

#[cfg(not(unix))]
fn permission_fix(_port: &str) -> String {
    "Close any other program that uses it".into()
}

/// The processes that have the device open, as far as we may see them.
fn holder(port: &Path) -> String {
    let device = fs::canonicalize(port).unwrap_or_default();
    let entries = |folder: &Path| {
        fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
    };
    let holders: Vec<String> = entries(Path::new("/proc"))
        .filter_map(|process| {
            let id: u32 = process.file_name()?.to_str()?.parse().ok()?;
            entries(&process.join("fd"))
                .find(|file| fs::read_link(file).is_ok_and(|target| target == device))?;
            Some(format!(
                "{} (process {id})",
                fs::read_to_string(process.join("comm")).ok()?.trim()
            ))
        })
        .collect();
    if holders.is_empty() {
        format!(
            "another program (`sudo fuser -v {}` names it)",
            port.display()
        )
    } else {
        holders.join(" and ")
    }
}
