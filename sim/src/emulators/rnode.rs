//! An ESP32 board with RNode firmware 1.86, with the habits that trip a driver up: it acts on bytes
//! as they come, clamps and rounds settings, chatters, and waits before it sends.
//!
//! It is a T-Beam with an SX1262, or with an SX1276 if the air gives its station that chip.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use tidelab_models::chip::Chip;
use tidelab_models::lora::{BANDWIDTHS, Lora};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Dbm, Hertz};
use tidelab_proto::link::Signal;

use super::{Emulator, Wires};

const BOOT_TEXT: &[u8] =
    b"ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n\x00\xff\xdb";
/// The bytes of EEPROM that the firmware keeps for itself.
const ROM_SIZE: usize = 200;
const T_BEAM: u8 = 0xE0;

/// What differs between the two boards.
struct Board {
    model: u8,
    /// In dBm.
    most_power: u8,
    /// The step in hertz to which a running radio rounds the frequency that it reads back.
    frequency_step: Option<f64>,
}

impl Board {
    fn at(wires: &Wires) -> Self {
        match wires.air.chip(wires.station) {
            Chip::RnodeSx127x => Self {
                model: 0xE9,
                most_power: 17,
                frequency_step: Some(32e6 / 524_288.0),
            },
            _ => Self {
                model: 0xE8,
                most_power: 22,
                frequency_step: None,
            },
        }
    }
}

#[derive(Default)]
struct Rnode {
    /// The frame so far, command first. `None` outside a frame.
    input: Option<Vec<u8>>,
    escaped: bool,
    frequency: u32,
    bandwidth: u32,
    power: Option<u8>,
    spreading_factor: u8,
    coding_rate: u8,
    on: bool,
    queue: VecDeque<Vec<u8>>,
    /// When the wait for the channel ends.
    contention: Option<UtcTime>,
    sending: bool,
    next_statistics: UtcTime,
}

pub fn boot(wires: &mut Wires) -> Box<dyn Emulator> {
    wires.serial.extend(BOOT_TEXT);
    say(wires, 0x55, &[0xF8]);
    Box::new(Rnode {
        coding_rate: 5,
        next_statistics: wires.now,
        ..Rnode::default()
    })
}

fn say(wires: &mut Wires, command: u8, body: &[u8]) {
    let escaped = body.iter().flat_map(|byte| match byte {
        0xC0 => &[0xDB, 0xDC],
        0xDB => &[0xDB, 0xDD],
        plain => std::slice::from_ref(plain),
    });
    wires
        .serial
        .extend([0xC0, command].iter().chain(escaped).chain(&[0xC0]));
}

impl Rnode {
    fn lora(&self) -> Lora {
        let spreading_factor = self.spreading_factor;
        let coding_rate = self.coding_rate;
        let lora = Lora {
            bandwidth: Hertz(self.bandwidth.into()),
            spreading_factor,
            coding_rate,
            preamble: 18,
        };
        Lora {
            preamble: lora
                .preamble
                .max((0.024 / lora.symbol_seconds()).ceil() as u16),
            ..lora
        }
    }

    fn is_locked(&self) -> bool {
        self.frequency == 0
            || self.bandwidth == 0
            || self.power.is_none()
            || self.spreading_factor == 0
    }

    fn retune(&mut self, wires: &mut Wires) {
        if self.on {
            if let Some(step) = Board::at(wires).frequency_step {
                self.frequency = ((f64::from(self.frequency + 1) / step).floor() * step) as u32;
            }
            self.bandwidth = BANDWIDTHS
                .into_iter()
                .find(|&known| known >= self.bandwidth)
                .unwrap_or(500_000);
        }
        let frequency = Hertz(self.frequency.into());
        let power = Dbm(self.power.unwrap_or_default().into());
        wires.air.tune(
            wires.station,
            self.on.then(|| Radio {
                frequency,
                power,
                modulation: Modulation::Lora(self.lora()),
            }),
        );
        self.contend(wires);
    }

    /// Acts on a frame's latest byte.
    fn obey(&mut self, frame: &[u8], wires: &mut Wires) {
        let &[command, .., byte] = frame else { return };
        let set = byte != 0xFF;
        match command {
            0x01 | 0x02 => {
                let &[_, a, b, c, d] = frame else { return };
                let value = u32::from_be_bytes([a, b, c, d]);
                let held = [&mut self.frequency, &mut self.bandwidth];
                if value != 0 {
                    *held[usize::from(command - 1)] = value.min(u32::MAX - 1);
                }
            }
            0x03 if set => self.power = Some(byte.min(Board::at(wires).most_power)),
            0x04 if set => self.spreading_factor = byte.clamp(5, 12),
            0x05 if set => self.coding_rate = byte.clamp(5, 8),
            0x06 if byte == 0 => self.on = false,
            0x06 if byte == 1 => {
                self.on = !self.is_locked();
                say(wires, 0x06, &[self.on.into()]);
            }
            _ => {}
        }
        self.retune(wires);
        match command {
            0x01 => say(wires, command, &self.frequency.to_be_bytes()),
            0x02 => say(wires, command, &self.bandwidth.to_be_bytes()),
            0x03 => say(wires, command, &[self.power.unwrap_or(0xFF)]),
            0x04 => say(wires, command, &[self.spreading_factor]),
            0x05 => say(wires, command, &[self.coding_rate]),
            0x06 => say(wires, command, &[self.on.into()]),
            0x07 => say(wires, command, &[self.is_locked().into()]),
            0x08 if byte == 0x73 => {
                say(wires, command, &[0x46]);
                // Our own addition: it tells the driver that no real radio is behind this port.
                say(wires, 0xE7, &[0x01]);
            }
            0x09 | 0x0E => say(wires, command, &[byte]),
            0x0B | 0x0C if frame.len() == 3 => say(wires, command, &frame[1..]),
            0x0F => say(wires, command, &[0x01]),
            0x48 => say(wires, command, &[0x80]),
            0x49 => say(wires, command, &[0x81]),
            0x50 => say(wires, command, &[1, 86]),
            0x51 => {
                let mut rom = [0xFF; ROM_SIZE];
                rom[..2].copy_from_slice(&[T_BEAM, Board::at(wires).model]);
                say(wires, command, &rom);
            }
            _ => {}
        }
    }

    fn contend(&mut self, wires: &mut Wires) {
        if self.on && !self.sending && !self.queue.is_empty() && self.contention.is_none() {
            let slot =
                Duration::from_secs_f64((12.0 * self.lora().symbol_seconds()).clamp(0.024, 0.1));
            self.contention =
                Some(wires.now + slot * (2 + wires.air.random().random_range(0..=14)));
        }
    }

    fn send_next(&mut self, wires: &mut Wires) {
        self.sending = self.on
            && self.queue.pop_front().is_some_and(|payload| {
                let header = wires.air.random().random::<u8>() & 0xF0;
                let frame = [&[header], &payload[..payload.len().min(254)]].concat();
                let airtime = self.lora().airtime(frame.len());
                wires.air.transmit(wires.now, wires.station, frame, airtime)
            });
    }

    fn statistics(&mut self, wires: &mut Wires) {
        self.next_statistics = wires.now + Duration::from_secs(1);
        // The noise floor and the current RSSI here must not be taken for a packet's.
        let noise = wires
            .air
            .noise_floor(wires.station)
            .map_or(-292.0, |floor| floor.0.round());
        let noise = (noise as i32 + 157) as u8;
        say(
            wires,
            0x25,
            &[
                0x00, 0xC0, 0x00, 0x23, 0x00, 0xDB, 0x00, 0x24, 45, noise, 0xFF,
            ],
        );
        say(wires, 0x27, &[0x01, 80]);
    }
}

impl Emulator for Rnode {
    fn receive(&mut self, bytes: &[u8], wires: &mut Wires) {
        for &byte in bytes {
            let escaped = std::mem::replace(&mut self.escaped, byte == 0xDB);
            match (byte, self.input.take()) {
                // The delimiter that ends a data frame does not open the next.
                (0xC0, Some(frame)) if frame.first() == Some(&0x00) => {
                    self.queue
                        .extend((self.queue.len() < 200).then(|| frame[1..].to_vec()));
                    self.contend(wires);
                }
                (0xC0, _) => self.input = Some(Vec::new()),
                (0xDB, frame) | (_, frame @ None) => self.input = frame,
                (_, Some(mut frame)) => {
                    frame.push(match byte {
                        0xDC if escaped => 0xC0,
                        0xDD if escaped => 0xDB,
                        plain => plain,
                    });
                    frame.truncate(509);
                    self.obey(&frame, wires);
                    self.input = Some(frame);
                }
            }
        }
    }

    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires) {
        // An odd header marks half of a split packet, whose other half never comes here.
        if let [header, payload @ ..] = frame
            && header & 1 == 0
        {
            say(
                wires,
                0x23,
                &[(signal.rssi_dbm.unwrap_or_default() + 157.0) as u8],
            );
            say(
                wires,
                0x24,
                &[(signal.snr_db.unwrap_or_default() * 4.0) as i8 as u8],
            );
            say(wires, 0x00, payload);
        }
    }

    fn sent(&mut self, wires: &mut Wires) {
        self.statistics(wires);
        self.send_next(wires);
    }

    fn deadline(&self) -> Option<UtcTime> {
        self.on.then(|| {
            self.contention
                .map_or(self.next_statistics, |end| end.min(self.next_statistics))
        })
    }

    fn tick(&mut self, wires: &mut Wires) {
        if self.on && self.next_statistics <= wires.now {
            self.statistics(wires);
        }
        if self.contention.take_if(|end| *end <= wires.now).is_some() {
            if wires.air.is_busy(wires.station) {
                self.contend(wires)
            } else {
                self.send_next(wires)
            }
        }
    }
}
