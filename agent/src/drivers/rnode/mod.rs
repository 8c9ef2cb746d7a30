//! `rnode`: a LoRa board with RNode firmware, as a modem for a hosted node.

mod kiss;
mod models;

use std::time::Duration;

use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::units::{Dbm, Hertz};
use tidelab_proto::host::agent::Identity;
use tidelab_proto::link::Signal;

use super::hosted::{Hosted, Modem, ModemEvent, Wire};
use super::{Family, Flight, Kind, serial_delay};

pub static KIND: Kind = Kind {
    name: "rnode",
    device: "RNode",
    baud: 115_200,
    models: &[],
    family: Family::Rnode,
    new: || Hosted::boxed(Rnode::default()),
    objection,
    flight,
};

const DATA: u8 = 0x00;
const FREQUENCY: u8 = 0x01;
const BANDWIDTH: u8 = 0x02;
const POWER: u8 = 0x03;
const SPREADING_FACTOR: u8 = 0x04;
const CODING_RATE: u8 = 0x05;
const RADIO_STATE: u8 = 0x06;
const DETECT: u8 = 0x08;
const IMPLICIT_HEADER: u8 = 0x09;
const SHORT_AIRTIME_LIMIT: u8 = 0x0B;
const LONG_AIRTIME_LIMIT: u8 = 0x0C;
const PROMISCUOUS: u8 = 0x0E;
const RSSI: u8 = 0x23;
const SNR: u8 = 0x24;
/// Sent unasked about once a second. From firmware 1.80 on, it has the noise floor.
const CHANNEL_STATISTICS: u8 = 0x25;
const PLATFORM: u8 = 0x48;
/// This and `VERSION` are never sent unasked, and every RNode answers them, since they are in
/// Reticulum's handshake. So they mark the end of a poll and of a read-back.
const MCU: u8 = 0x49;
const VERSION: u8 = 0x50;
/// The answer is the EEPROM, whose second byte is the model.
const READ_ROM: u8 = 0x51;
const BOOTED: u8 = 0x55;
const ERROR: u8 = 0x90;
/// No RNode sends this. Our emulator does, so that a rehearsal is labelled as simulated.
const EMULATED: u8 = 0xE7;

const QUERY: u8 = 0xFF;
const RSSI_OFFSET: f32 = 157.0;
/// Until it has measured the noise, the firmware sends a placeholder that wraps round to this byte.
const NOISE_UNKNOWN: u8 = 121;
/// Longer packets are split in two, and report the signal of the second half.
const ONE_FRAME: usize = 254;

fn objection(radio: &Radio, size: usize, _: Option<&str>) -> Option<String> {
    Some(match radio.modulation {
        Modulation::Lora(_) if size > ONE_FRAME => {
            format!("an RNode carries {ONE_FRAME} bytes in a frame at most")
        }
        // The firmware reads the byte as unsigned, and would turn -1 dBm into full power.
        Modulation::Lora(_)
            if !(0.0..=37.0).contains(&radio.power.0) || radio.power.0.fract() != 0.0 =>
        {
            "an RNode's power is a whole number of dBm, from 0 up".into()
        }
        Modulation::Lora(_) if radio.frequency.0 > u32::MAX.into() => {
            "no RNode reaches this frequency".into()
        }
        Modulation::Lora(_) => return None,
        _ => "an RNode is a LoRa radio".into(),
    })
}

/// The firmware chooses the preamble: 24 ms, and 18 symbols at least.
pub fn with_preamble(lora: Lora) -> Lora {
    let bit_rate = f64::from(lora.spreading_factor) * 4.0
        / f64::from(lora.coding_rate)
        / lora.symbol_seconds();
    let seconds = if bit_rate > 30e3 { 0.006 } else { 0.024 };
    Lora {
        preamble: ((seconds / lora.symbol_seconds()).ceil() as u16).max(18),
        ..lora
    }
}

/// The firmware rounds the symbol's milliseconds down before it compares them with 16.
pub fn lacks_low_data_rate(lora: &Lora) -> bool {
    lora.is_low_data_rate() && lora.symbol_seconds() < 0.017
}

fn flight(radio: &Radio, size: usize) -> Flight {
    let Modulation::Lora(lora) = radio.modulation else {
        return Flight::at_once(radio.modulation.airtime(size));
    };
    // Carrier sense cannot be turned off: two slots, then up to 14 more while the duty is low.
    let slot = Duration::from_secs_f64((12.0 * lora.symbol_seconds()).clamp(0.024, 0.1));
    let line = serial_delay(size, KIND.baud);
    Flight {
        airtime: with_preamble(lora).airtime(size + 1),
        delay: 16 * slot + line,
        report: line,
        deaf: Duration::from_millis(10),
    }
}

#[derive(Default)]
struct Rnode {
    deframer: kiss::Deframer,
    /// Gathered from the answers to a probe.
    identity: Option<Identity>,
    /// The last value heard for each command up to `RADIO_STATE`.
    held: [Option<u32>; 7],
    wanted_on: bool,
    /// Whether the last read-back found the radio on.
    was_on: bool,
    /// The signal comes in two frames ahead of its packet.
    signal: Option<Signal>,
    /// From the last statistics, until it is taken.
    noise_floor: Option<f32>,
}

impl Rnode {
    fn read_back(&mut self) -> Option<ModemEvent> {
        self.was_on = self.held[usize::from(RADIO_STATE)]? == 1;
        match (self.was_on, self.wanted_on) {
            (false, false) => return Some(ModemEvent::Tuned(None)),
            (false, true) => {
                let reason = "the RNode does not switch its radio on; \
                              check its provisioning with `rnodeconf --info`";
                return Some(ModemEvent::Refused(reason.into()));
            }
            (true, _) => {}
        }
        let [
            _,
            frequency,
            bandwidth,
            power,
            spreading_factor,
            coding_rate,
            _,
        ] = self.held;
        let lora = Lora {
            bandwidth: Hertz(bandwidth.filter(|&hertz| hertz > 0)?.into()),
            spreading_factor: spreading_factor? as u8,
            coding_rate: coding_rate? as u8,
            preamble: 0,
        };
        let frequency = Hertz(frequency?.into());
        let power = Dbm(power?.into());
        Some(ModemEvent::Tuned(Some(Radio {
            frequency,
            power,
            modulation: Modulation::Lora(with_preamble(lora)),
        })))
    }

    fn interpret(&mut self, command: u8, body: &[u8]) -> Option<ModemEvent> {
        match (command, body) {
            (DETECT, [0x46]) => {
                self.identity = Some(Identity {
                    driver: KIND.name.into(),
                    ..Identity::default()
                })
            }
            (EMULATED, [0x01]) => self.identity.as_mut()?.simulated = true,
            (VERSION, [_, _]) if self.identity.is_none() => return self.read_back(),
            (VERSION, [major, minor]) => {
                self.identity.as_mut()?.firmware = format!("{major}.{minor:02}")
            }
            (READ_ROM, &[_, model, ..]) => {
                self.identity.as_mut()?.chip = models::chip(model)?.name().into()
            }
            (CHANNEL_STATISTICS, &[_, _, _, _, _, _, _, _, _, noise, _])
                if noise != NOISE_UNKNOWN =>
            {
                self.noise_floor = Some(f32::from(noise) - RSSI_OFFSET);
            }
            (PLATFORM, [platform]) => {
                let chip = match platform {
                    0x70 => "nRF52",
                    0x80 => "ESP32",
                    0x90 => "AVR",
                    _ => "unknown chip",
                };
                return Some(ModemEvent::Identity(Identity {
                    board: format!("RNode ({chip})"),
                    ..self.identity.take()?
                }));
            }
            (FREQUENCY | BANDWIDTH, &[a, b, c, d]) => {
                self.held[usize::from(command)] = Some(u32::from_be_bytes([a, b, c, d]));
            }
            (POWER..=RADIO_STATE, &[value]) => self.held[usize::from(command)] = Some(value.into()),
            (MCU, [_]) if self.was_on && self.held[usize::from(RADIO_STATE)].take()? == 0 => {
                return Some(ModemEvent::Reset("the RNode lost its settings".into()));
            }
            (MCU, [_]) => return Some(ModemEvent::Healthy),
            (BOOTED, [0xF8]) => return Some(ModemEvent::Reset("the RNode rebooted".into())),
            (ERROR, [0x01]) => {
                return Some(ModemEvent::Refused(
                    "the RNode cannot start its radio chip".into(),
                ));
            }
            (ERROR, [0x02]) => return Some(ModemEvent::TransmitFailed),
            _ => {}
        }
        None
    }
}

impl Modem for Rnode {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, wire: &mut Wire) {
        self.was_on = false;
        for (command, body) in [(DETECT, 0x73), (VERSION, 0), (READ_ROM, 0), (PLATFORM, 0)] {
            kiss::emit(command, &[body], wire.bytes);
        }
    }

    fn tune(&mut self, radio: Option<&Radio>, wire: &mut Wire) {
        self.held = Default::default();
        self.wanted_on = radio.is_some();
        let mut send = |command, body: &[u8]| kiss::emit(command, body, wire.bytes);
        // Off first: a board that was saved as a TNC echoes settings without retuning a running
        // radio.
        send(RADIO_STATE, &[0]);
        if let Some(&Radio {
            frequency,
            power,
            modulation: Modulation::Lora(lora),
        }) = radio
        {
            send(FREQUENCY, &(frequency.0 as u32).to_be_bytes());
            send(BANDWIDTH, &(lora.bandwidth.0 as u32).to_be_bytes());
            send(POWER, &[power.0 as u8]);
            send(SPREADING_FACTOR, &[lora.spreading_factor]);
            send(CODING_RATE, &[lora.coding_rate]);
            send(PROMISCUOUS, &[0]);
            send(IMPLICIT_HEADER, &[0]);
            // At its limit the firmware holds packets back without a word, which would read as
            // loss. The controller refuses a plan that breaks the duty cycle instead.
            send(SHORT_AIRTIME_LIMIT, &[0, 0]);
            send(LONG_AIRTIME_LIMIT, &[0, 0]);
            send(RADIO_STATE, &[1]);
            // Only a running radio shows how it rounded these.
            send(FREQUENCY, &[0; 4]);
            send(BANDWIDTH, &[0; 4]);
            send(POWER, &[QUERY]);
        }
        send(VERSION, &[0]);
    }

    fn poll(&mut self, wire: &mut Wire) {
        kiss::emit(RADIO_STATE, &[QUERY], wire.bytes);
        kiss::emit(MCU, &[0], wire.bytes);
    }

    fn transmit(&mut self, frame: &[u8], wire: &mut Wire) {
        kiss::emit(DATA, frame, wire.bytes);
    }

    fn receive(&mut self, byte: u8, wire: &mut Wire) {
        wire.heard.extend(self.push(byte));
    }

    fn take_channel_level(&mut self) -> Option<f32> {
        self.noise_floor.take()
    }
}

impl Rnode {
    fn push(&mut self, byte: u8) -> Option<ModemEvent> {
        let frame = self.deframer.push(byte)?;
        let (&command, body) = frame.split_first()?;
        // A signal belongs to the packet right after it, and never to a later one.
        let signal = self.signal.take();
        match (command, body) {
            (DATA, [_, ..]) => {
                return Some(ModemEvent::Frame(body.to_vec(), signal.unwrap_or_default()));
            }
            (RSSI, &[rssi]) => {
                self.signal = Some(Signal {
                    rssi_dbm: Some(f32::from(rssi) - RSSI_OFFSET),
                    snr_db: None,
                })
            }
            (SNR, &[snr]) => {
                let rssi_dbm = signal
                    .filter(|signal| signal.snr_db.is_none())
                    .and_then(|signal| signal.rssi_dbm);
                self.signal = Some(Signal {
                    rssi_dbm,
                    snr_db: Some(f32::from(snr as i8) / 4.0),
                });
            }
            _ => {
                // The signal's packet did not come. What did may be a reboot, which says more.
                let heard = self.interpret(command, body);
                return match (signal, &heard) {
                    (Some(_), None | Some(ModemEvent::Healthy)) => Some(ModemEvent::Garbled),
                    _ => heard,
                };
            }
        }
        signal
            .filter(|signal| command == RSSI || signal.snr_db.is_some())
            .map(|_| ModemEvent::Garbled)
    }
}
