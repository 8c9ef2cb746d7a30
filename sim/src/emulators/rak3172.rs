//! A RAK3172 with RUI3. It leaves the factory in LoRaWAN mode, reboots to leave it, refuses
//! settings while it receives, and is sometimes busy. Version 3.5.3 also echoes, takes bandwidths
//! only by index, lacks later commands, and never says that a frame has gone.

use std::time::Duration;

use rand::RngExt;
use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;

use super::console::{self, Firmware, say};
use super::{Emulator, Wires};

const KILOHERTZ: [f64; 10] = [
    125.0, 250.0, 500.0, 7.8, 10.4, 15.6, 20.8, 31.25, 41.7, 62.5,
];
const BUSY: &str = "AT_BUSY_ERROR";
const WRONG: &str = "AT_PARAM_ERROR";

struct Rak {
    is_old: bool,
    peer_to_peer: bool,
    /// Frequency, spreading factor, bandwidth index, coding rate, preamble and power.
    settings: [u32; 6],
    /// The argument of `PRECV`.
    receiving: u32,
    sending: bool,
    /// It answers nothing until then.
    rebooting: Option<UtcTime>,
}

fn banner(mode: &str) -> String {
    format!(
        "\r\nRAKwireless RAK3172-E Example\r\n------------------------------\r\nCurrent Work Mode: {mode}.\r\n"
    )
}

fn boot(is_old: bool, wires: &mut Wires) -> Box<dyn Emulator> {
    let settings = [868_000_000, 7, 0, 0, 8, 14];
    let rak = Rak {
        is_old,
        peer_to_peer: false,
        settings,
        receiving: 0,
        sending: false,
        rebooting: None,
    };
    console::boot(rak, &banner("LoRaWAN"), wires)
}

pub fn new(wires: &mut Wires) -> Box<dyn Emulator> {
    boot(false, wires)
}

pub fn old(wires: &mut Wires) -> Box<dyn Emulator> {
    boot(true, wires)
}

impl Rak {
    fn radio(&self) -> Radio {
        let [hertz, factor, bandwidth, rate, preamble, power] = self.settings;
        console::lora(
            hertz.into(),
            power.into(),
            KILOHERTZ[bandwidth as usize],
            [factor as u16, rate as u16 + 5, preamble as u16],
        )
    }

    fn listen(&self, wires: &mut Wires) {
        wires.air.tune(
            wires.station,
            (self.receiving != 0 && !self.sending).then(|| self.radio()),
        );
    }

    fn set(&mut self, value: &str) -> Option<()> {
        let mut fields: [u32; 6] = value
            .split(':')
            .map(|field| field.parse().ok())
            .collect::<Option<Vec<_>>>()?
            .try_into()
            .ok()?;
        fields[2] = [125, 250, 500]
            .iter()
            .position(|kilohertz| !self.is_old && *kilohertz == fields[2])
            .map_or(fields[2], |index| index as u32);
        let ranges = [
            600_000_001..=960_000_000,
            5..=12,
            0..=9,
            0..=3,
            5..=65_535,
            5..=22,
        ];
        ranges
            .iter()
            .zip(&fields)
            .all(|(range, field)| range.contains(field))
            .then(|| self.settings = fields)
    }

    /// Returns the closing line.
    fn obey(&mut self, name: &str, value: &str, wires: &mut Wires) -> &'static str {
        match (name, value) {
            ("AT", "") => {}
            ("AT+VER", "?") if self.is_old => say(wires, "AT+VER=3.5.3-rui3-emulated"),
            ("AT+VER", "?") => say(wires, "AT+VER=RUI_5.0.0_RAK3172-E-emulated"),
            ("AT+VER?", "") => say(wires, "AT+VER,R: get the version of the firmware"),
            ("AT+NWM", "?") => say(wires, format!("AT+NWM={}", u8::from(!self.peer_to_peer))),
            ("AT+SYNCWORD" | "AT+CAD", _) if self.is_old => return "AT_COMMAND_NOT_FOUND",
            ("AT+P2P" | "AT+PRECV" | "AT+PSEND", _) if !self.peer_to_peer => {
                return "AT_MODE_NO_SUPPORT";
            }
            ("AT+P2P", "?") => say(
                wires,
                format!(
                    "AT+P2P={}",
                    self.settings.map(|field| field.to_string()).join(":")
                ),
            ),
            ("AT+PRECV", "?") if self.is_old => return WRONG,
            ("AT+PRECV", "?") => say(
                wires,
                if self.receiving != 0 || self.sending {
                    "P2P_RX_ON"
                } else {
                    "P2P_RX_OFF"
                },
            ),
            ("AT+PRECV", _) if value != "0" && self.receiving != 0 => {
                say(wires, "P2P_RX_ON already");
                return BUSY;
            }
            ("AT+PRECV", _) => self.receiving = value.parse().unwrap_or(0),
            ("AT+P2P" | "AT+SYNCWORD", _)
                if !self.is_old && (self.receiving != 0 || self.sending) =>
            {
                say(
                    wires,
                    "P2P_RX_ON already, please disable P2P RX before setting.",
                );
                return BUSY;
            }
            ("AT+P2P", _) => return self.set(value).map_or(WRONG, |()| "OK"),
            ("AT+SYNCWORD", _) => wires
                .air
                .set_sync_word(wires.station, if value == "1424" { 0x12 } else { 0x34 }),
            ("AT+ENCRY" | "AT+CAD" | "AT+IQINVER" | "AT+FIXLENGTHPAYLOAD", "0") => {}
            ("AT+PSEND", _) if self.sending || ![0, 65_533].contains(&self.receiving) => {
                return BUSY;
            }
            ("AT+PSEND", _) if wires.air.random().random_bool(0.05) => return BUSY,
            ("AT+PSEND", _) => {
                let most = if self.is_old { 255 } else { 239 };
                let Some(frame) = hex::decode(value)
                    .ok()
                    .filter(|frame| (1..=most).contains(&frame.len()))
                else {
                    return WRONG;
                };
                self.sending = true;
                console::transmit(self.radio(), frame, wires);
            }
            _ => return "AT_COMMAND_NOT_FOUND",
        }
        "OK"
    }
}

impl Firmware for Rak {
    const BAUD: u32 = 115_200;

    fn command(&mut self, line: &str, wires: &mut Wires) {
        if self.rebooting.is_some() {
            return;
        }
        if self.is_old {
            say(wires, line);
        }
        let line = line.to_uppercase();
        if line == "AT+NWM=0" {
            wires.serial.extend(b"OK");
            return self.rebooting = Some(wires.now + Duration::from_millis(300));
        }
        let (name, value) = line.split_once('=').unwrap_or((&line, ""));
        let closing = self.obey(name, value, wires);
        say(wires, closing);
        self.listen(wires);
    }

    fn heard(&mut self, frame: &[u8], rssi: i32, snr: i32, wires: &mut Wires) {
        say(
            wires,
            format!("+EVT:RXP2P:{rssi}:{snr}:{}", hex::encode_upper(frame)),
        );
        self.receiving = if [65_533, 65_534].contains(&self.receiving) {
            self.receiving
        } else {
            0
        };
        self.listen(wires);
    }

    fn sent(&mut self, wires: &mut Wires) {
        if std::mem::take(&mut self.sending) && !self.is_old {
            say(wires, "+EVT:TXP2P DONE");
        }
        self.listen(wires);
    }

    fn deadline(&self) -> Option<UtcTime> {
        self.rebooting
    }

    fn tick(&mut self, wires: &mut Wires) {
        if self
            .rebooting
            .take_if(|until| *until <= wires.now)
            .is_some()
        {
            self.peer_to_peer = true;
            self.receiving = 0;
            wires.serial.extend(banner("LoRa P2P").bytes());
        }
    }
}
