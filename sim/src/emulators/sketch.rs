//! Two Arduino sketches at 9600 baud: one sends a counter each second, and one prints what it
//! hears, with an error line now and then.

use std::time::Duration;

use rand::RngExt;
use tidelab_models::time::UtcTime;

use super::console::{self, Firmware, say};
use super::{Emulator, Wires};

const EVERY: Duration = Duration::from_secs(1);
const PREFIX: &[u8] = b"hello ";

struct Sketch {
    /// Of a sender: when the next packet goes, and its number.
    next: Option<(UtcTime, u32)>,
}

pub fn receiver(wires: &mut Wires) -> Box<dyn Emulator> {
    wires.air.tune(wires.station, wires.air.preset());
    console::boot(Sketch { next: None }, "LoRa Receiver\r\n", wires)
}

pub fn sender(wires: &mut Wires) -> Box<dyn Emulator> {
    console::boot(
        Sketch {
            next: Some((wires.now + EVERY, 0)),
        },
        "LoRa Sender\r\n",
        wires,
    )
}

/// The counter in what the sender sends.
pub fn counter(on_air: &[u8]) -> Option<u32> {
    str::from_utf8(on_air.strip_prefix(PREFIX)?)
        .ok()?
        .parse()
        .ok()
}

impl Firmware for Sketch {
    const BAUD: u32 = 9600;

    fn command(&mut self, _: &str, _: &mut Wires) {}

    fn heard(&mut self, frame: &[u8], rssi: i32, snr: i32, wires: &mut Wires) {
        say(wires, "tidelab-emulated");
        say(
            wires,
            format!(
                "Received packet '{}' with RSSI {rssi}",
                frame.escape_ascii()
            ),
        );
        say(wires, format!("SNR: {snr}"));
        if wires.air.random().random_bool(0.2) {
            say(wires, "CRC error, RSSI -128");
        }
    }

    fn sent(&mut self, _: &mut Wires) {}

    fn deadline(&self) -> Option<UtcTime> {
        self.next.map(|(due, _)| due)
    }

    fn tick(&mut self, wires: &mut Wires) {
        if let Some(((_, count), radio)) = self
            .next
            .filter(|(due, _)| *due <= wires.now)
            .zip(wires.air.preset())
        {
            say(wires, format!("Sending packet: {count}"));
            console::transmit(
                radio,
                [PREFIX, count.to_string().as_bytes()].concat(),
                wires,
            );
            self.next = Some((wires.now + EVERY, count.wrapping_add(1)));
        }
    }
}
