//! Knows a USB radio again when it comes back under another name.

use std::fs;
use std::path::Path;

use prost::Message;

/// A serial port on USB.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct UsbPort {
    pub name: String,
    /// Vendor, product, serial number and interface. Cheap boards share theirs.
    pub device: String,
    /// Where it is plugged in.
    pub socket: String,
    pub product: String,
}

/// Which device a node's port stood for when its campaign began.
#[derive(Clone, PartialEq, Message)]
pub struct Binding {
    /// Empty if it is not on USB.
    #[prost(string, tag = 1)]
    device: String,
    #[prost(string, tag = 2)]
    socket: String,
    /// Another device had the same USB identity, so only the socket tells them apart.
    #[prost(bool, tag = 3)]
    has_twin: bool,
    /// The serial number from the device's handshake. It is empty if that gives none.
    #[prost(string, tag = 4)]
    pub serial: String,
}

impl Binding {
    /// Recorder which of the `present` USB devices is on `port` now.
    pub fn new(port: &str, present: &[UsbPort]) -> Self {
        let name = fs::canonicalize(port).unwrap_or_else(|_| port.into());
        let Some(ours) = present.iter().find(|usb| Path::new(&usb.name) == name) else {
            return Self::default();
        };
        let has_twin = present
            .iter()
            .any(|other| other != ours && other.device == ours.device);
        Self {
            device: ours.device.clone(),
            socket: ours.socket.clone(),
            has_twin,
            serial: String::new(),
        }
    }

    /// The port of whatever is in the device's USB socket now.
    pub fn in_socket(&self, present: impl FnOnce() -> Vec<UsbPort>) -> Option<String> {
        present()
            .into_iter()
            .find(|usb| !self.socket.is_empty() && usb.socket == self.socket)
            .map(|usb| usb.name)
    }

    /// The device's port now. The name in the plan may have passed to another radio.
    pub fn locate(
        &self,
        port: &str,
        present: impl FnOnce() -> Vec<UsbPort>,
    ) -> Result<String, String> {
        if self.device.is_empty() {
            return Ok(port.into());
        }
        let alike: Vec<UsbPort> = present()
            .into_iter()
            .filter(|usb| usb.device == self.device)
            .collect();
        let in_place = alike.iter().find(|usb| usb.socket == self.socket);
        let only = alike.first().filter(|_| alike.len() == 1 && !self.has_twin);
        in_place
            .or(only)
            .map(|usb| usb.name.clone())
            .ok_or_else(|| {
                let place = if self.has_twin || alike.len() > 1 {
                    "the USB socket that it was in"
                } else {
                    "any USB socket"
                };
                format!("the radio that began on {port} is unplugged; plug it into {place}")
            })
    }
}

impl UsbPort {
    /// A name that stays the same from day to day, where the system has one.
    pub fn stable_name(&self, present: &[UsbPort]) -> String {
        // Boards with one identity share a link by id, and it may lead to either.
        let folder = if Binding::new(&self.name, present).has_twin {
            "/dev/serial/by-path"
        } else {
            "/dev/serial/by-id"
        };
        let links = fs::read_dir(folder)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path());
        let ours = links
            .filter(|link| {
                fs::canonicalize(link).is_ok_and(|target| target == Path::new(&self.name))
            })
            .min();
        ours.map_or(self.name.clone(), |link| link.display().to_string())
    }
}

/// The serial ports that a radio may be on.
pub fn present() -> Vec<UsbPort> {
    let mut ports = if cfg!(target_os = "linux") {
        in_sysfs(Path::new("/sys/class/tty"))
    } else {
        by_system()
    };
    ports.sort();
    ports
}

fn in_sysfs(class: &Path) -> Vec<UsbPort> {
    let port = |entry: fs::DirEntry| {
        let device = fs::canonicalize(entry.path().join("device")).ok()?;
        let interface = device
            .ancestors()
            .find(|folder| folder.join("bInterfaceNumber").exists())?;
        let read = |name: &str| {
            fs::read_to_string(interface.join(name))
                .unwrap_or_default()
                .trim()
                .to_owned()
        };
        Some(UsbPort {
            name: format!("/dev/{}", entry.file_name().to_str()?),
            device: [
                "../idVendor",
                "../idProduct",
                "../serial",
                "bInterfaceNumber",
            ]
            .map(read)
            .join(":"),
            socket: interface.file_name()?.to_str()?.into(),
            product: ["../manufacturer", "../product"]
                .map(read)
                .join(" ")
                .trim()
                .into(),
        })
    };
    fs::read_dir(class)
        .into_iter()
        .flatten()
        .flatten()
        .filter_map(port)
        .collect()
}

/// These systems name a port after its socket or its device.
fn by_system() -> Vec<UsbPort> {
    let port = |port: tokio_serial::SerialPortInfo| {
        let tokio_serial::SerialPortType::UsbPort(usb) = port.port_type else {
            return None;
        };
        let device = format!(
            "{:04x}:{:04x}:{}",
            usb.vid,
            usb.pid,
            usb.serial_number.unwrap_or_default()
        );
        Some(UsbPort {
            socket: port.port_name.clone(),
            name: port.port_name,
            device,
            product: usb.product.unwrap_or_default(),
        })
    };
    tokio_serial::available_ports()
        .unwrap_or_default()
        .into_iter()
        .filter_map(port)
        .collect()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    /// What sysfs shows for boards given as name, socket and USB serial number.
    fn plugged(boards: &[(&str, &str, &str)]) -> Vec<UsbPort> {
        let root = tempfile::tempdir().unwrap();
        for (name, socket, serial) in boards {
            let device = root.path().join("devices").join(socket);
            let class = root.path().join("tty").join(name);
            let interface = device.join(format!("{socket}:1.0"));
            // A USB bridge's port is a folder under its interface, and a CDC port is the interface.
            let port = if name.starts_with("ttyUSB") {
                interface.join(name)
            } else {
                interface.clone()
            };
            [&port, &class]
                .into_iter()
                .for_each(|folder| fs::create_dir_all(folder).unwrap());
            for (file, text) in [
                ("../idVendor", "10c4"),
                ("../idProduct", "ea60"),
                ("../serial", serial),
                ("bInterfaceNumber", "00"),
            ] {
                fs::write(interface.join(file), format!("{text}\n")).unwrap();
            }
            std::os::unix::fs::symlink(port, class.join("device")).unwrap();
        }
        in_sysfs(&root.path().join("tty"))
    }

    #[test]
    fn a_radio_is_followed_to_another_name_and_socket() {
        for [first, second] in [["ttyUSB90", "ttyUSB91"], ["ttyACM90", "ttyACM91"]] {
            let port = format!("/dev/{first}");
            let binding = Binding::new(
                &port,
                &plugged(&[(first, "1-1", "A"), (second, "1-2", "B")]),
            );
            let swapped = plugged(&[(first, "1-1", "B"), (second, "1-3", "A")]);
            assert_eq!(
                binding.locate(&port, || swapped),
                Ok(format!("/dev/{second}"))
            );
            assert!(
                binding
                    .locate(&port, || plugged(&[(first, "1-1", "B")]))
                    .unwrap_err()
                    .contains("unplugged")
            );
        }
    }

    #[test]
    fn boards_with_one_serial_number_are_told_apart_by_their_sockets() {
        let port = "/dev/ttyUSB90";
        let binding = Binding::new(
            port,
            &plugged(&[("ttyUSB90", "1-1", "0001"), ("ttyUSB91", "1-2", "0001")]),
        );
        let swapped = plugged(&[("ttyUSB90", "1-2", "0001"), ("ttyUSB91", "1-1", "0001")]);
        assert_eq!(binding.locate(port, || swapped).unwrap(), "/dev/ttyUSB91");
        let only_the_twin = plugged(&[("ttyUSB90", "1-2", "0001")]);
        assert!(
            binding
                .locate(port, || only_the_twin)
                .unwrap_err()
                .contains("the USB socket that it was in")
        );
    }
}
