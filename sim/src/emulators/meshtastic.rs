//! A Meshtastic device whose owner has set its radio. It logs text between its messages, passes on
//! no packet before the handshake, reports its own telemetry, drops an id that it has seen, and
//! waits before it sends. Version 2.3 does not answer a heartbeat.

use std::collections::VecDeque;
use std::time::Duration;

use rand::RngExt;
use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::UtcTime;
use tidelab_proto::link::Signal;

use super::wire_format::{Fields, field};
use super::{Emulator, Wires, console};

const HEADER: usize = 16;
const EVERYONE: u32 = u32::MAX;
/// An em dash has the byte that begins a message.
const LOG: &str = "\u{1b}[32mINFO \u{1b}[0m | 12:00:00 7 [Router] rxRSSI=-1 — idle\r\n";

struct Device {
    is_old: bool,
    number: u32,
    radio: Radio,
    lora: Lora,
    input: Vec<u8>,
    connected: bool,
    /// For the host, once it has connected.
    held: Vec<Fields>,
    seen: VecDeque<u64>,
    queue: VecDeque<Vec<u8>>,
    /// When the wait for the channel ends.
    contention: Option<UtcTime>,
}

pub fn new(wires: &mut Wires) -> Box<dyn Emulator> {
    boot(false, wires)
}

pub fn old(wires: &mut Wires) -> Box<dyn Emulator> {
    boot(true, wires)
}

fn boot(is_old: bool, wires: &mut Wires) -> Box<dyn Emulator> {
    let long_fast = console::lora(869.525e6, 22.0, 250.0, [11, 5, 16]);
    let mut radio = wires
        .air
        .preset()
        .filter(|radio| matches!(radio.modulation, Modulation::Lora(_)))
        .unwrap_or(long_fast);
    let Modulation::Lora(lora) = radio.modulation else {
        unreachable!("both are LoRa")
    };
    let lora = Lora {
        preamble: 16,
        ..lora
    };
    radio.modulation = Modulation::Lora(lora);
    wires.air.tune(wires.station, Some(radio));
    wires.air.set_sync_word(wires.station, 0x2B);
    wires
        .serial
        .extend(b"ESP-ROM:esp32s3-20210327\r\nrst:0x1 (POWERON)\r\n");
    say(wires, Fields::default().number(8, 1));
    let number = 0x7DE1_AB00 + wires.station as u32;
    let seen = VecDeque::new();
    let queue = VecDeque::new();
    Box::new(Device {
        is_old,
        number,
        radio,
        lora,
        input: Vec::new(),
        connected: false,
        held: Vec::new(),
        seen,
        queue,
        contention: None,
    })
}

/// The payload in what a device sends. A real one encrypts it.
pub fn unwrap(on_air: &[u8]) -> Option<Vec<u8>> {
    Some(
        field(
            on_air
                .strip_prefix(&EVERYONE.to_le_bytes())?
                .get(HEADER - 4..)?,
            2,
        )?
        .1
        .into(),
    )
}

fn say(wires: &mut Wires, message: Fields) {
    wires.serial.extend(
        [0x94, 0xC3]
            .into_iter()
            .chain((message.0.len() as u16).to_be_bytes())
            .chain(message.0),
    );
    if wires.air.random().random_bool(0.3) {
        wires.serial.extend(LOG.bytes());
    }
}

impl Device {
    fn introduce(&mut self, nonce: u64, wires: &mut Wires) {
        let new = Fields::default;
        let user = new()
            .bytes(1, format!("!{:08x}", self.number))
            .bytes(2, "tidelab emulator")
            .bytes(3, "SIM");
        let lora = new()
            .number(3, (self.lora.bandwidth.0 / 1e3) as i64)
            .number(4, self.lora.spreading_factor);
        let region = if self.radio.frequency.0 > 900e6 { 1 } else { 3 };
        let lora = lora
            .number(5, self.lora.coding_rate)
            .number(7, region)
            .number(8, 3)
            .number(9, 1);
        let lora = lora
            .number(10, self.radio.power.0 as i64)
            .fixed(14, (self.radio.frequency.megahertz() as f32).to_bits());
        say(wires, new().bytes(3, new().number(1, self.number)));
        say(
            wires,
            new().bytes(4, new().number(1, self.number).bytes(2, user)),
        );
        say(
            wires,
            new().bytes(
                13,
                new().bytes(
                    1,
                    if self.is_old {
                        "2.3.15.emulated"
                    } else {
                        "2.7.26.emulated"
                    },
                ),
            ),
        );
        for index in 0..8 {
            say(
                wires,
                new().bytes(
                    10,
                    new().number(1, index).bytes(2, new()).number(3, index == 0),
                ),
            );
        }
        say(wires, new().bytes(5, new().bytes(1, new())));
        say(wires, new().bytes(5, new().bytes(6, lora)));
        say(wires, new().number(7, nonce as i64));
        self.connected = true;
        let telemetry = new()
            .fixed(1, self.number)
            .fixed(2, EVERYONE)
            .bytes(4, new().number(1, 67));
        self.held
            .drain(..)
            .chain([new().bytes(2, telemetry)])
            .for_each(|message| say(wires, message));
    }

    fn queue_status(&self, id: u64, wires: &mut Wires) {
        let status = Fields::default()
            .number(2, 16 - self.queue.len() as i64)
            .number(3, 16)
            .number(4, id as i64);
        say(wires, Fields::default().bytes(11, status));
    }

    fn obey(&mut self, message: &[u8], wires: &mut Wires) {
        if let Some((nonce, _)) = field(message, 3) {
            self.introduce(nonce, wires);
        }
        self.connected &= field(message, 4).is_none();
        if self.connected && !self.is_old && field(message, 7).is_some() {
            self.queue_status(0, wires);
        }
        let Some((_, packet)) = field(message, 1).filter(|_| self.connected) else {
            return;
        };
        let [to, id] = [2, 6].map(|number| field(packet, number).map_or(0, |value| value.0));
        if let Some((_, data)) = field(packet, 4)
            .filter(|_| to == EVERYONE.into() && !self.seen.contains(&id) && self.queue.len() < 16)
        {
            let header = [
                EVERYONE,
                self.number,
                id as u32,
                field(packet, 9).map_or(0, |hops| hops.0 as u32),
            ];
            self.queue.push_back(
                [
                    header.map(u32::to_le_bytes).as_flattened(),
                    data,
                    &[0x48, 0x00],
                ]
                .concat(),
            );
            self.seen.push_front(id);
            self.seen.truncate(100);
            self.contend(wires);
        }
        self.queue_status(id, wires);
    }

    fn contend(&mut self, wires: &mut Wires) {
        let slot = Duration::from_secs_f64(2.5 * self.lora.symbol_seconds() + 0.0076);
        let wait = slot * wires.air.random().random_range(1..=8);
        self.contention = self
            .contention
            .or(Some(wires.now + wait))
            .filter(|_| !self.queue.is_empty());
    }
}

impl Emulator for Device {
    fn receive(&mut self, bytes: &[u8], wires: &mut Wires) {
        self.input.extend(bytes);
        loop {
            match self.input[..] {
                [] | [0x94] | [0x94, 0xC3] | [0x94, 0xC3, _] => return,
                [0x94, 0xC3, high @ 0..=1, low, ref rest @ ..] => {
                    let Some(message) = rest
                        .get(..usize::from(high) << 8 | usize::from(low))
                        .map(Vec::from)
                    else {
                        return;
                    };
                    self.input.drain(..4 + message.len());
                    self.obey(&message, wires);
                }
                _ => drop(self.input.drain(..1)),
            }
        }
    }

    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires) {
        let Some((header, data)) = frame.split_first_chunk::<HEADER>() else {
            return;
        };
        let [to, from, id, hops] =
            [0, 1, 2, 3].map(|word| u32::from_le_bytes(header.as_chunks().0[word]));
        let packet = Fields::default()
            .fixed(1, from)
            .fixed(2, to)
            .bytes(4, data)
            .fixed(6, id);
        let packet = packet
            .fixed(8, signal.snr_db.unwrap_or_default().to_bits())
            .number(9, hops);
        let packet = packet
            .number(12, signal.rssi_dbm.unwrap_or_default() as i64)
            .number(15, hops)
            .number(21, 1);
        let message = Fields::default().bytes(2, packet);
        if self.connected {
            say(wires, message)
        } else {
            self.held.extend((self.held.len() < 32).then_some(message))
        }
    }

    fn sent(&mut self, wires: &mut Wires) {
        self.contend(wires);
    }

    fn deadline(&self) -> Option<UtcTime> {
        self.contention
    }

    fn tick(&mut self, wires: &mut Wires) {
        if self.contention.take_if(|end| *end <= wires.now).is_none() {
            return;
        }
        if wires.air.is_busy(wires.station) {
            self.contend(wires);
        } else if let Some(frame) = self.queue.pop_front() {
            let airtime = self.lora.airtime(frame.len());
            wires.air.transmit(wires.now, wires.station, frame, airtime);
        }
    }
}
