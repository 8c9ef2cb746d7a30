//! `meshtastic`: a Meshtastic device as a modem. Its settings are read, and never written.

mod messages;
mod settings;

use std::time::Duration;

use prost::Message;
use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::Identity;
use tidelab_proto::host::to_host;
use tidelab_proto::link::Signal;

use self::messages::{
    Data, Deframer, FromDevice, LoraSettings, Packet, Piece, Routing, ToDevice, emit,
};
use super::hosted::{Hosted, Modem, ModemEvent, Wire};
use super::limits::Limits;
use super::{Family, Flight, Kind, serial_delay};

pub static KIND: Kind = Kind {
    name: "meshtastic",
    device: "Meshtastic device",
    baud: 115_200,
    models: &[],
    family: Family::Meshtastic,
    new: || {
        Hosted::boxed(Meshtastic {
            id: crate::clock::random_id() as u32,
            ..Meshtastic::default()
        })
    },
    objection: |radio, size, _| LIMITS.objection(KIND.device, radio, size),
    flight,
};

const LIMITS: Limits = Limits {
    megahertz: &[150.0..=2500.0],
    power: -9..=30,
    spreading_factors: 5..=12,
    narrowest: 31e3,
    payload: 231,
};
/// The port for private applications, which has no rate limit.
const PRIVATE: u32 = 256;
const ROUTING: u32 = 5;
/// The header, and the fields around the payload.
const ADDED: usize = 24;
/// With this long since its last message, the device is not in the middle of listing its settings.
const PAUSE: Duration = Duration::from_millis(400);
const UNANSWERED: Duration = Duration::from_millis(1900);

fn flight(radio: &Radio, size: usize) -> Flight {
    let Modulation::Lora(lora) = radio.modulation else {
        return Flight::at_once(radio.modulation.airtime(size));
    };
    // It waits a random number of slots, each a carrier sense and a turnaround long.
    let slot = Duration::from_secs_f64(2.5 * lora.symbol_seconds() + 0.0076);
    let line = serial_delay(size + 200, KIND.baud);
    let airtime = Lora {
        preamble: settings::PREAMBLE,
        ..lora
    }
    .airtime(size + ADDED);
    Flight {
        airtime,
        delay: 16 * slot + line,
        report: line,
        deaf: Duration::from_millis(10),
    }
}

/// Why the settings were asked for.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Probe,
    Tune,
    Poll,
}

#[derive(Default)]
struct Meshtastic {
    deframer: Deframer,
    asked: Option<Purpose>,
    nonce: u32,
    last_heard: Option<AgentTime>,
    number: u32,
    firmware: String,
    lora: Option<LoraSettings>,
    channel: Vec<u8>,
    held: Option<Radio>,
    /// Newer firmware answers a heartbeat with the state of its queue.
    answers_heartbeats: bool,
    /// The next message answers a poll.
    polled: bool,
    /// No packet has been handed over since the heartbeat.
    heartbeat_is_last: bool,
    /// Noise has come since the last message.
    noise: bool,
    /// The id of the last packet. The device drops one whose id it has seen lately.
    id: u32,
}

impl Meshtastic {
    fn ask_settings(&mut self, purpose: Purpose, wire: &mut Wire) {
        // The nonce is one byte, and never the one that would open a frame on an RNode.
        self.asked = Some(purpose);
        self.nonce = self.nonce % 100 + 2;
        self.lora = None;
        emit(
            &ToDevice {
                want_settings: self.nonce,
                ..ToDevice::default()
            },
            wire.bytes,
        );
    }

    fn is_quiet(&self, since: Duration, now: AgentTime) -> bool {
        self.last_heard.is_none_or(|heard| now.since(heard) > since)
    }

    fn settings_read(&mut self, purpose: Purpose) -> ModemEvent {
        let lora = self
            .lora
            .as_ref()
            .ok_or("the Meshtastic device lists no radio settings".to_owned());
        match (
            purpose,
            lora.and_then(|lora| settings::radio(lora, &self.channel)),
        ) {
            (Purpose::Probe, radio) => ModemEvent::Identity(Identity {
                driver: KIND.name.into(),
                board: "Meshtastic".into(),
                firmware: self.firmware.clone(),
                serial: format!("!{:08x}", self.number),
                simulated: self.firmware.contains("emulated"),
                radio: radio
                    .ok()
                    .map(|radio| to_host(&tidelab_node::settings::to_link(&radio))),
                // One board's name covers several chips, so the analysis tells them apart by their
                // readings.
                chip: String::new(),
            }),
            (Purpose::Tune, Ok(radio)) => ModemEvent::Tuned(Some(*self.held.insert(radio))),
            (Purpose::Tune, Err(reason)) => ModemEvent::Refused(reason),
            (Purpose::Poll, radio) if radio.as_ref().ok() == self.held.as_ref() => {
                ModemEvent::Healthy
            }
            (Purpose::Poll, _) => {
                ModemEvent::Reset("the Meshtastic device changed its settings".into())
            }
        }
    }

    fn packet(&self, packet: Packet) -> Option<ModemEvent> {
        let data = packet.data.unwrap_or_default();
        if data.port == ROUTING && data.answers == self.id {
            return Routing::decode(&data.payload[..])
                .is_ok_and(|routing| routing.error != 0)
                .then_some(ModemEvent::TransmitFailed);
        }
        if packet.rssi == 0 || packet.by_internet || packet.from == self.number {
            return None;
        }
        // The signal of a packet that was passed on is the relay's, so that one counts as foreign.
        let direct = data.port == PRIVATE && packet.hops_at_start <= packet.hops_left;
        let bytes = if direct {
            data.payload
        } else {
            vec![0; data.payload.len()]
        };
        Some(ModemEvent::Frame(
            bytes,
            Signal {
                rssi_dbm: Some(packet.rssi as f32),
                snr_db: Some(packet.snr),
            },
        ))
    }

    fn message(&mut self, message: FromDevice, wire: &mut Wire) {
        self.last_heard = Some(wire.now);
        self.number = message.own.map_or(self.number, |own| own.number);
        self.firmware = message
            .metadata
            .map_or(std::mem::take(&mut self.firmware), |metadata| {
                metadata.firmware
            });
        self.lora = message
            .settings
            .and_then(|settings| settings.lora)
            .or(self.lora.take());
        if let Some(primary) = message.channel.filter(|channel| channel.index == 0) {
            self.channel = primary.settings.unwrap_or_default().name;
        }
        wire.heard
            .extend(message.packet.and_then(|packet| self.packet(packet)));
        match message.queue {
            Some(queue) if queue.packet == self.id && queue.error != 0 => {
                wire.heard.push(ModemEvent::TransmitFailed)
            }
            Some(queue) if queue.packet == 0 => self.answers_heartbeats |= self.heartbeat_is_last,
            _ => {}
        }
        if message.rebooted && self.held.is_some() {
            wire.heard
                .push(ModemEvent::Reset("the Meshtastic device rebooted".into()));
        }
        if let Some(purpose) = self.asked.take_if(|_| message.settings_end == self.nonce) {
            wire.heard.push(self.settings_read(purpose));
        }
        // Messages come in order, so any one shows that no earlier packet is missing.
        if self.asked.is_none() && std::mem::take(&mut self.polled) {
            wire.heard.push(ModemEvent::Healthy);
        }
    }
}

impl Modem for Meshtastic {
    fn kind(&self) -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, wire: &mut Wire) {
        self.held = None;
        self.polled = false;
        if self.asked != Some(Purpose::Probe) || self.is_quiet(PAUSE, wire.now) {
            // A frame that noise began would swallow the answer.
            self.deframer = Deframer::default();
            wire.bytes.extend([0xC3; 32]);
            self.ask_settings(Purpose::Probe, wire);
        }
    }

    fn tune(&mut self, radio: Option<&Radio>, wire: &mut Wire) {
        self.held = None;
        if radio.is_none() {
            // It stays on, as part of its mesh.
            emit(
                &ToDevice {
                    disconnect: true,
                    ..ToDevice::default()
                },
                wire.bytes,
            );
            self.asked = None;
            wire.heard.push(ModemEvent::Tuned(None));
        } else if self.asked != Some(Purpose::Tune) || self.is_quiet(PAUSE, wire.now) {
            self.ask_settings(Purpose::Tune, wire);
        }
    }

    fn poll(&mut self, wire: &mut Wire) {
        match (
            std::mem::replace(&mut self.polled, true),
            self.answers_heartbeats,
        ) {
            (true, true) if self.is_quiet(UNANSWERED, wire.now) => {
                wire.heard.push(ModemEvent::Reset(
                    "the Meshtastic device stopped answering; check its cable".into(),
                ));
            }
            // Older firmware answers no smaller request than this one.
            (true, false) if self.is_quiet(PAUSE, wire.now) => {
                self.ask_settings(Purpose::Poll, wire)
            }
            _ => {
                self.heartbeat_is_last = true;
                emit(
                    &ToDevice {
                        heartbeat: Some(()),
                        ..ToDevice::default()
                    },
                    wire.bytes,
                );
            }
        }
    }

    /// Sends a frame with no hops left, so that no other device passes it on.
    fn transmit(&mut self, frame: &[u8], wire: &mut Wire) {
        self.id = self.id.wrapping_add(1).max(1);
        self.heartbeat_is_last = false;
        let data = Some(Data {
            port: PRIVATE,
            payload: frame.into(),
            answers: 0,
        });
        let packet = Some(Packet {
            to: u32::MAX,
            data,
            id: self.id,
            ..Packet::default()
        });
        emit(
            &ToDevice {
                packet,
                ..ToDevice::default()
            },
            wire.bytes,
        );
    }

    fn receive(&mut self, byte: u8, wire: &mut Wire) {
        match self.deframer.push(byte) {
            Some(Piece::Message(message)) => {
                self.noise = false;
                self.message(*message, wire);
            }
            Some(Piece::Noise) if !std::mem::replace(&mut self.noise, true) => {
                wire.heard.push(ModemEvent::Garbled)
            }
            Some(Piece::Noise) | None => {}
        }
    }
}
