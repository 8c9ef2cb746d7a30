//! What the text modems share: a serial line that takes its time, and a firmware that reads lines.
//!
//! Bytes cross at the line's rate, so replies come in pieces and events cut in before them.

use std::collections::VecDeque;
use std::time::Duration;

use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Hertz};
use tidelab_proto::link::Signal;

use super::{Emulator, Wires};

/// What a serial line shows while the power comes up.
const POWER_UP: &[u8] = b"\x00\xff\xfe\x80";
const RESPONSE_TIME: Duration = Duration::from_millis(3);
/// The host gets the bytes in pieces of this size.
const PIECE: usize = 12;

pub trait Firmware: Send + 'static {
    const BAUD: u32;

    /// Takes a line from the host. It comes without its line end, and is never empty.
    fn command(&mut self, line: &str, wires: &mut Wires);

    /// Takes a frame from the radio, with its signal in whole decibels.
    fn heard(&mut self, frame: &[u8], rssi: i32, snr: i32, wires: &mut Wires);

    fn sent(&mut self, wires: &mut Wires);

    fn deadline(&self) -> Option<UtcTime> {
        None
    }

    fn tick(&mut self, _wires: &mut Wires) {}
}

struct Console<F> {
    firmware: F,
    line: Vec<u8>,
    /// The lines from the host, each with the time at which the firmware acts on it.
    commands: VecDeque<(UtcTime, String)>,
    pieces: VecDeque<(UtcTime, Vec<u8>)>,
    /// When the line from the host is free.
    arrived: UtcTime,
}

pub fn boot<F: Firmware>(firmware: F, banner: &str, wires: &mut Wires) -> Box<dyn Emulator> {
    let mut console = Console {
        firmware,
        line: Vec::new(),
        commands: VecDeque::new(),
        pieces: VecDeque::new(),
        arrived: wires.now,
    };
    console.run(wires, |_, wires| {
        wires
            .serial
            .extend(POWER_UP.iter().chain(banner.as_bytes()))
    });
    Box::new(console)
}

pub fn say(wires: &mut Wires, line: impl AsRef<[u8]>) {
    wires.serial.extend(line.as_ref().iter().chain(b"\r\n"));
}

pub fn lora(
    hertz: f64,
    power: f64,
    kilohertz: f64,
    [spreading_factor, coding_rate, preamble]: [u16; 3],
) -> Radio {
    let lora = Lora {
        bandwidth: Hertz(kilohertz * 1e3),
        spreading_factor: spreading_factor as u8,
        coding_rate: coding_rate as u8,
        preamble,
    };
    Radio {
        frequency: Hertz(hertz),
        power: Dbm(power),
        modulation: Modulation::Lora(lora),
    }
}

/// Sends a frame. The radio is deaf afterwards, until it is tuned again.
pub fn transmit(radio: Radio, frame: Vec<u8>, wires: &mut Wires) {
    wires.air.tune(wires.station, Some(radio));
    let airtime = radio.modulation.airtime(frame.len());
    wires.air.transmit(wires.now, wires.station, frame, airtime);
    wires.air.tune(wires.station, None);
}

impl<F: Firmware> Console<F> {
    fn transfer_time(bytes: usize) -> Duration {
        Duration::from_secs(10 * bytes as u64) / F::BAUD
    }

    fn run(&mut self, wires: &mut Wires, action: impl FnOnce(&mut F, &mut Wires)) {
        let mut said = Vec::new();
        action(
            &mut self.firmware,
            &mut Wires {
                now: wires.now,
                station: wires.station,
                air: wires.air,
                serial: &mut said,
            },
        );
        for piece in said.chunks(PIECE) {
            let free = self
                .pieces
                .back()
                .map_or(wires.now, |(last, _)| wires.now.max(*last));
            self.pieces
                .push_back((free + Self::transfer_time(piece.len()), piece.into()));
        }
    }
}

impl<F: Firmware> Emulator for Console<F> {
    fn baud(&self) -> u32 {
        F::BAUD
    }

    fn receive(&mut self, bytes: &[u8], wires: &mut Wires) {
        for &byte in bytes {
            self.arrived = self.arrived.max(wires.now) + Self::transfer_time(1);
            match byte {
                b'\r' | b'\n' if self.line.is_empty() => {}
                b'\r' | b'\n' => {
                    let line = String::from_utf8_lossy(&std::mem::take(&mut self.line)).into();
                    self.commands
                        .push_back((self.arrived + RESPONSE_TIME, line));
                }
                _ => self.line.extend((self.line.len() < 1024).then_some(byte)),
            }
        }
    }

    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires) {
        let Signal { rssi_dbm, snr_db } = self.reported(signal);
        let [rssi, snr] = [rssi_dbm, snr_db].map(|value| value.unwrap_or_default() as i32);
        self.run(wires, |firmware, wires| {
            firmware.heard(frame, rssi, snr, wires)
        });
    }

    fn reported(&self, signal: Signal) -> Signal {
        Signal {
            snr_db: signal.snr_db.map(f32::round),
            ..signal
        }
    }

    fn sent(&mut self, wires: &mut Wires) {
        self.run(wires, F::sent);
    }

    fn deadline(&self) -> Option<UtcTime> {
        let command = self.commands.front().map(|first| first.0);
        let piece = self.pieces.front().map(|first| first.0);
        command
            .into_iter()
            .chain(piece)
            .chain(self.firmware.deadline())
            .min()
    }

    fn tick(&mut self, wires: &mut Wires) {
        self.run(wires, F::tick);
        while let Some((_, line)) = self
            .commands
            .front()
            .filter(|(due, _)| *due <= wires.now)
            .cloned()
        {
            self.commands.pop_front();
            self.run(wires, |firmware, wires| firmware.command(&line, wires));
        }
        let due = self.pieces.partition_point(|(due, _)| *due <= wires.now);
        wires
            .serial
            .extend(self.pieces.drain(..due).flat_map(|(_, piece)| piece));
    }
}
