//! An RYLR998 or RYLR896. It adds a header, passes data on unquoted, forgets its frequency at each
//! boot, and reports a bad check unasked. The 998 says `+OK` as a frame starts and is busy until
//! it ends; the 896 says it at the end.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use rand::RngExt;
use tidelab_models::radio::Radio;

use super::console::{self, Firmware, say};
use super::{Emulator, Wires};

const KILOHERTZ: [f64; 10] = [
    7.8, 10.4, 15.6, 20.8, 31.25, 41.7, 62.5, 125.0, 250.0, 500.0,
];
/// The real header is not documented. Ours is these bytes and the network id.
const HEADER: &[u8; 7] = b"\x5a\xa5REYAX";

struct Rylr {
    is_old: bool,
    /// Spreading factor, bandwidth code, coding rate and preamble.
    parameters: [u16; 4],
    hertz: u32,
    power: u32,
    network: u32,
    sending: bool,
}

fn boot(rylr: Rylr, wires: &mut Wires) -> Box<dyn Emulator> {
    rylr.listen(wires);
    console::boot(rylr, "+READY\r\n", wires)
}

pub fn new(wires: &mut Wires) -> Box<dyn Emulator> {
    boot(
        Rylr {
            is_old: false,
            parameters: [9, 7, 1, 12],
            hertz: 915_000_000,
            power: 22,
            network: 18,
            sending: false,
        },
        wires,
    )
}

pub fn old(wires: &mut Wires) -> Box<dyn Emulator> {
    boot(
        Rylr {
            is_old: true,
            parameters: [12, 7, 1, 4],
            hertz: 915_000_000,
            power: 15,
            network: 0,
            sending: false,
        },
        wires,
    )
}

/// The tidelab frame in what an RYLR sends.
pub fn unwrap(on_air: &[u8]) -> Option<Vec<u8>> {
    STANDARD_NO_PAD
        .decode(on_air.strip_prefix(HEADER)?.get(1..)?)
        .ok()
}

impl Rylr {
    fn radio(&self) -> Radio {
        let [factor, code, rate, preamble] = self.parameters;
        console::lora(
            self.hertz.into(),
            self.power.into(),
            KILOHERTZ[usize::from(code)],
            [factor, rate + 4, preamble],
        )
    }

    fn listen(&self, wires: &mut Wires) {
        wires
            .air
            .tune(wires.station, (!self.sending).then(|| self.radio()));
    }

    /// `Err` has the error's number.
    fn set(&mut self, name: &str, value: &str) -> Result<(), u8> {
        let numbers: Vec<u32> = value
            .split(',')
            .map(|number| number.parse().map_err(|_| 4))
            .collect::<Result<_, _>>()?;
        match (name, &numbers[..], self.is_old) {
            ("PARAMETER", &[.., preamble], false) if preamble != 12 && self.network != 18 => {
                return Err(18);
            }
            ("PARAMETER", &[factor, code, ..], false)
                if !(7..=9).contains(&code) || factor > code + 2 =>
            {
                return Err(4);
            }
            (
                "PARAMETER",
                &[
                    factor @ 7..=12,
                    code @ 0..=9,
                    rate @ 1..=4,
                    preamble @ 4..=7,
                ],
                true,
            )
            | ("PARAMETER", &[factor @ 5..=11, code, rate @ 1..=4, preamble @ 4..=24], false) => {
                self.parameters = [factor, code, rate, preamble].map(|field| field as u16);
            }
            ("NETWORKID", &[network @ 0..=16], true)
            | ("NETWORKID", &[network @ (3..=15 | 18)], false) => self.network = network,
            ("BAND", &[hertz @ 820_000_000..=1_020_000_000], _) => self.hertz = hertz,
            ("CRFOP", &[power @ 0..=15], _) | ("CRFOP", &[power @ 0..=22], false) => {
                self.power = power
            }
            _ => return Err(4),
        }
        Ok(())
    }

    fn send(&mut self, value: &str, wires: &mut Wires) -> Result<(), u8> {
        let [_, length, data] = value.splitn(3, ',').collect::<Vec<_>>()[..] else {
            return Err(4);
        };
        match data.len() {
            _ if self.sending => return Err(17),
            241.. => return Err(13),
            actual if length.parse() != Ok(actual) => return Err(5),
            _ => self.sending = true,
        }
        console::transmit(
            self.radio(),
            [HEADER, &[self.network as u8][..], data.as_bytes()].concat(),
            wires,
        );
        Ok(())
    }
}

impl Firmware for Rylr {
    const BAUD: u32 = 115_200;

    fn command(&mut self, line: &str, wires: &mut Wires) {
        let done = |outcome: Result<(), u8>| {
            outcome.map_or_else(|error| format!("+ERR={error}"), |()| "+OK".into())
        };
        let reply = match line
            .strip_prefix("AT+")
            .map(|rest| rest.split_once('=').unwrap_or((rest, "")))
        {
            None => done(if line == "AT" { Ok(()) } else { Err(2) }),
            Some(("VER?", _)) => {
                format!(
                    "+VER={}-emulated",
                    if self.is_old {
                        "RYLR89C_V1.2.7"
                    } else {
                        "RYLR998_REYAX_V1.2.2"
                    }
                )
            }
            Some(("BAND?", _)) => format!("+BAND={}", self.hertz),
            Some(("CRFOP?", _)) => format!("+CRFOP={}", self.power),
            Some(("PARAMETER?", _)) => {
                format!(
                    "+PARAMETER={}",
                    self.parameters.map(|field| field.to_string()).join(",")
                )
            }
            Some(("SEND", value)) => match self.send(value, wires) {
                Ok(()) if self.is_old => return,
                outcome => done(outcome),
            },
            Some((name, value)) => done(self.set(name, value)),
        };
        if wires.air.random().random_bool(0.02) {
            say(wires, "+ERR=12");
        }
        say(wires, reply);
        self.listen(wires);
    }

    fn heard(&mut self, frame: &[u8], rssi: i32, snr: i32, wires: &mut Wires) {
        if let Some(data) = frame
            .strip_prefix(HEADER)
            .and_then(|rest| rest.strip_prefix(&[self.network as u8]))
        {
            say(
                wires,
                [
                    format!("+RCV=0,{},", data.len()).as_bytes(),
                    data,
                    format!(",{rssi},{snr}").as_bytes(),
                ]
                .concat(),
            );
        }
    }

    fn sent(&mut self, wires: &mut Wires) {
        if std::mem::take(&mut self.sending) && self.is_old {
            say(wires, "+OK");
        }
        self.listen(wires);
    }
}
