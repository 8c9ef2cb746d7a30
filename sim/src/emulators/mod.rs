//! Emulated devices, one file each: serial bytes on one side, the simulated air on the other.
//!
//! Each is written from its device's protocol and shares no code with the driver, so that a
//! mistake in one shows against the other.

pub mod bare_radio;
mod console;
mod meshtastic;
mod rak3172;
mod rn2483;
mod rnode;
mod rylr;
pub mod sketch;
mod tidelab;
mod wio_e5;
mod wire_format;

use tidelab_models::time::UtcTime;
use tidelab_proto::link::Signal;

use crate::air::Air;

/// Switches on a device.
pub type Boot = fn(&mut Wires) -> Box<dyn Emulator>;

/// Each emulator with its driver and its model. A driver's usual one comes first.
pub const ALL: [(&str, &str, Boot); 12] = [
    ("tidelab", "", tidelab::boot),
    ("rnode", "", rnode::boot),
    ("meshtastic", "2.7", meshtastic::new),
    ("meshtastic", "2.3", meshtastic::old),
    ("rak3172", "RUI 5", rak3172::new),
    ("rak3172", "RUI 3", rak3172::old),
    ("rylr", "RYLR998", rylr::new),
    ("rylr", "RYLR896", rylr::old),
    ("rn2483", "RN2483", rn2483::european),
    ("rn2483", "RN2903", rn2483::american),
    ("wio-e5", "", wio_e5::boot),
    ("lines", "", sketch::receiver),
];

/// The usual emulator for a driver's device.
pub fn for_driver(name: &str) -> Option<Boot> {
    for_model(name, None)
}

/// The emulator for a driver's device of one model, or the usual one if no model is given.
pub fn for_model(driver: &str, model: Option<&str>) -> Option<Boot> {
    // Our own boards all speak alike.
    let model = model.filter(|_| driver != "tidelab");
    ALL.into_iter()
        .find(|known| known.0 == driver && model.is_none_or(|model| model == known.1))
        .map(|known| known.2)
}

/// What may be the tidelab frame in the bytes that some device sent.
pub(crate) fn unwrappings(on_air: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    [
        Some(on_air.into()),
        on_air.get(1..).map(Vec::from),
        rylr::unwrap(on_air),
        meshtastic::unwrap(on_air),
    ]
    .into_iter()
    .flatten()
}

/// What a device is connected to, and the time.
pub struct Wires<'a> {
    pub now: UtcTime,
    pub station: usize,
    pub air: &'a mut Air,
    /// The bytes that go to the host.
    pub serial: &'a mut Vec<u8>,
}

/// One emulated device.
pub trait Emulator: Send {
    /// The rate of its serial line. At any other rate, bytes arrive as noise.
    fn baud(&self) -> u32 {
        115_200
    }

    /// What the device makes of a signal.
    fn reported(&self, signal: Signal) -> Signal {
        signal
    }

    /// Takes bytes from the host.
    fn receive(&mut self, bytes: &[u8], wires: &mut Wires);

    /// The radio received a frame.
    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires);

    /// The radio has finished sending.
    fn sent(&mut self, wires: &mut Wires);

    /// When to call [`tick`](Self::tick).
    fn deadline(&self) -> Option<UtcTime>;

    /// Does what is due.
    fn tick(&mut self, wires: &mut Wires);
}
