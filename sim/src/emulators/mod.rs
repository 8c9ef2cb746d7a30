//! Emulated devices, one file each: serial bytes on one side, the simulated air on the other.
//!
//! Each is written from its device's protocol and shares no code with the driver, so that a
//! mistake in one shows against the other.

mod rnode;
mod tidelab;

use tidelab_models::time::UtcTime;
use tidelab_proto::link::Signal;

use crate::air::Air;

/// Switches on a device.
pub type Boot = fn(&mut Wires) -> Box<dyn Emulator>;

/// The emulator for a driver's device.
pub fn for_driver(name: &str) -> Option<Boot> {
    match name {
        "tidelab" => Some(tidelab::boot),
        "rnode" => Some(rnode::boot),
        _ => None,
    }
}

/// What a device is connected to, and the time.
pub struct Wires<'a> {
    pub now: UtcTime,
    pub station: usize,
    pub air: &'a mut Air,
    /// Towards the host.
    pub serial: &'a mut Vec<u8>,
}

pub trait Emulator: Send {
    fn receive(&mut self, bytes: &[u8], wires: &mut Wires);

    /// The radio received a frame.
    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires);

    /// The radio has finished sending.
    fn sent(&mut self, wires: &mut Wires);

    /// When to call [`tick`](Self::tick).
    fn deadline(&self) -> Option<UtcTime>;

    fn tick(&mut self, wires: &mut Wires);
}
