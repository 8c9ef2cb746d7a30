//! The few fields of Meshtastic's serial API that the driver needs, and its framing.

use prost::Message;

const START: [u8; 2] = [0x94, 0xC3];
const LONGEST: usize = 512;

#[derive(Clone, PartialEq, Message)]
pub struct ToDevice {
    #[prost(message, optional, tag = 1)]
    pub packet: Option<Packet>,
    /// The device lists its settings, and ends with this number.
    #[prost(uint32, tag = 3)]
    pub want_settings: u32,
    #[prost(bool, tag = 4)]
    pub disconnect: bool,
    #[prost(message, optional, tag = 7)]
    pub heartbeat: Option<()>,
}

#[derive(Clone, PartialEq, Message)]
pub struct FromDevice {
    #[prost(message, optional, tag = 2)]
    pub packet: Option<Packet>,
    #[prost(message, optional, tag = 3)]
    pub own: Option<Own>,
    #[prost(message, optional, tag = 5)]
    pub settings: Option<Settings>,
    #[prost(uint32, tag = 7)]
    pub settings_end: u32,
    #[prost(bool, tag = 8)]
    pub rebooted: bool,
    #[prost(message, optional, tag = 10)]
    pub channel: Option<Channel>,
    #[prost(message, optional, tag = 11)]
    pub queue: Option<Queue>,
    #[prost(message, optional, tag = 13)]
    pub metadata: Option<Metadata>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Packet {
    #[prost(fixed32, tag = 1)]
    pub from: u32,
    #[prost(fixed32, tag = 2)]
    pub to: u32,
    #[prost(message, optional, tag = 4)]
    pub data: Option<Data>,
    #[prost(fixed32, tag = 6)]
    pub id: u32,
    #[prost(float, tag = 8)]
    pub snr: f32,
    #[prost(uint32, tag = 9)]
    pub hops_left: u32,
    /// 0 if nothing was measured.
    #[prost(int32, tag = 12)]
    pub rssi: i32,
    #[prost(bool, tag = 14)]
    pub by_internet: bool,
    #[prost(uint32, tag = 15)]
    pub hops_at_start: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Data {
    #[prost(uint32, tag = 1)]
    pub port: u32,
    #[prost(bytes, tag = 2)]
    pub payload: Vec<u8>,
    /// The id of the packet that this answers.
    #[prost(fixed32, tag = 6)]
    pub answers: u32,
}

/// The payload on the routing port.
#[derive(Clone, PartialEq, Message)]
pub struct Routing {
    #[prost(uint32, tag = 3)]
    pub error: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Own {
    #[prost(uint32, tag = 1)]
    pub number: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Settings {
    #[prost(message, optional, tag = 6)]
    pub lora: Option<LoraSettings>,
}

#[derive(Clone, PartialEq, Message)]
pub struct LoraSettings {
    #[prost(bool, tag = 1)]
    pub use_preset: bool,
    #[prost(uint32, tag = 2)]
    pub preset: u32,
    #[prost(uint32, tag = 3)]
    pub kilohertz: u32,
    #[prost(uint32, tag = 4)]
    pub spreading_factor: u32,
    #[prost(uint32, tag = 5)]
    pub coding_rate: u32,
    #[prost(float, tag = 6)]
    pub offset_megahertz: f32,
    #[prost(uint32, tag = 7)]
    pub region: u32,
    #[prost(bool, tag = 9)]
    pub may_send: bool,
    /// 0 is the region's highest.
    #[prost(int32, tag = 10)]
    pub power: i32,
    /// From 1. 0 takes it from the primary channel's name.
    #[prost(uint32, tag = 11)]
    pub slot: u32,
    #[prost(float, tag = 14)]
    pub override_megahertz: f32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Channel {
    #[prost(int32, tag = 1)]
    pub index: i32,
    #[prost(message, optional, tag = 2)]
    pub settings: Option<ChannelSettings>,
}

#[derive(Clone, PartialEq, Message)]
pub struct ChannelSettings {
    #[prost(bytes, tag = 3)]
    pub name: Vec<u8>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Queue {
    #[prost(int32, tag = 1)]
    pub error: i32,
    #[prost(uint32, tag = 4)]
    pub packet: u32,
}

#[derive(Clone, PartialEq, Message)]
pub struct Metadata {
    #[prost(string, tag = 1)]
    pub firmware: String,
}

pub fn emit(message: &ToDevice, bytes: &mut Vec<u8>) {
    bytes.extend(
        START
            .into_iter()
            .chain((message.encoded_len() as u16).to_be_bytes())
            .chain(message.encode_to_vec()),
    );
}

pub enum Piece {
    Message(Box<FromDevice>),
    /// Neither a message nor log text, so perhaps what is left of a message.
    Noise,
}

/// Finds the messages among the device's log text. They have no check.
#[derive(Default)]
pub struct Deframer(Vec<u8>);

impl Deframer {
    pub fn push(&mut self, byte: u8) -> Option<Piece> {
        self.0.push(byte);
        match self.0[..] {
            [0x94] | [0x94, 0xC3] | [0x94, 0xC3, _] => None,
            [0x94, 0xC3, high, low, ref body @ ..]
                if usize::from(u16::from_be_bytes([high, low])) <= LONGEST =>
            {
                let whole = body.len() == usize::from(u16::from_be_bytes([high, low]));
                let piece = whole.then(|| {
                    FromDevice::decode(body)
                        .map_or(Piece::Noise, |message| Piece::Message(message.into()))
                })?;
                self.0.clear();
                Some(piece)
            }
            _ => {
                let noise = self.0.len() > 2 || byte < b' ' && !b"\t\n\r\x1b".contains(&byte);
                self.0 = if byte == START[0] {
                    vec![byte]
                } else {
                    Vec::new()
                };
                noise.then_some(Piece::Noise)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As the `meshtastic` client's own classes encode it.
    #[test]
    fn a_broadcast_has_the_known_bytes() {
        let data = Some(Data {
            port: 256,
            payload: b"hi".into(),
            answers: 0,
        });
        let mut bytes = Vec::new();
        emit(
            &ToDevice {
                packet: Some(Packet {
                    to: u32::MAX,
                    data,
                    id: 1,
                    ..Packet::default()
                }),
                ..ToDevice::default()
            },
            &mut bytes,
        );
        assert_eq!(
            hex::encode(bytes),
            "94c300150a1315ffffffff2207088002120268693501000000"
        );
    }
}
