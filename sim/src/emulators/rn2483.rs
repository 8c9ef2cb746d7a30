//! An RN2483 or RN2903 with firmware 1.0.5. It is busy until its LoRaWAN stack is paused, has the
//! public sync word, receives one frame and then stops, and ends a quiet wait by its watchdog.

use std::collections::HashMap;
use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;

use super::console::{self, Firmware, say};
use super::{Emulator, Wires};

#[derive(Clone, Copy, PartialEq)]
enum State {
    Idle,
    /// Until the watchdog's time, if it runs.
    Receiving(Option<UtcTime>),
    Sending,
}

struct Rn {
    model: &'static str,
    paused: bool,
    state: State,
    /// As `radio get` gives them.
    values: HashMap<String, String>,
}

fn boot(model: &'static str, hertz: &str, wires: &mut Wires) -> Box<dyn Emulator> {
    let text = format!(
        "mod lora,freq {hertz},pwr 2,sf sf12,bw 125,cr 4/5,prlen 8,crc on,iqi off,sync 34,wdt 15000,snr -128,rssi -128"
    );
    let values = text
        .split(',')
        .filter_map(|pair| pair.split_once(' '))
        .map(|(name, value)| (name.into(), value.into()));
    let rn = Rn {
        model,
        paused: false,
        state: State::Idle,
        values: values.collect(),
    };
    let banner = format!("{}\r\n", rn.version());
    console::boot(rn, &banner, wires)
}

pub fn european(wires: &mut Wires) -> Box<dyn Emulator> {
    boot("RN2483", "868100000", wires)
}

pub fn american(wires: &mut Wires) -> Box<dyn Emulator> {
    boot("RN2903", "923300000", wires)
}

impl Rn {
    fn version(&self) -> String {
        format!("{} 1.0.5 Oct 31 2018 15:06:52 emulated", self.model)
    }

    fn number(&self, name: &str) -> f64 {
        self.values[name]
            .trim_start_matches("sf")
            .trim_start_matches("4/")
            .parse()
            .unwrap_or_default()
    }

    fn radio(&self, wires: &mut Wires) -> Radio {
        wires.air.set_sync_word(
            wires.station,
            u8::from_str_radix(&self.values["sync"], 16).unwrap_or_default(),
        );
        console::lora(
            self.number("freq"),
            self.number("pwr"),
            self.number("bw"),
            ["sf", "cr", "prlen"].map(|name| self.number(name) as u16),
        )
    }

    fn allows(&self, name: &str, value: &str) -> bool {
        let american = self.model == "RN2903";
        match (name, value.parse::<i64>()) {
            ("freq", Ok(902_000_000..=928_000_000)) => american,
            ("freq", Ok(433_050_000..=434_790_000 | 863_000_000..=870_000_000)) => !american,
            ("pwr", Ok(power)) => if american { 2..=20 } else { -3..=15 }.contains(&power),
            ("bw", Ok(125 | 250 | 500))
            | ("prlen", Ok(0..=65_535))
            | ("wdt", Ok(0..=4_294_967_295)) => true,
            ("sf", _) => (7..=12).any(|factor| value == format!("sf{factor}")),
            ("cr", _) => ["4/5", "4/6", "4/7", "4/8"].contains(&value),
            ("crc" | "iqi", _) => ["on", "off"].contains(&value),
            ("sync", _) => u8::from_str_radix(value, 16).is_ok(),
            _ => (name, value) == ("mod", "lora"),
        }
    }

    fn stop(&mut self, wires: &mut Wires) {
        self.state = State::Idle;
        wires.air.tune(wires.station, None);
    }

    /// `None` for a command that is not understood.
    fn obey(&mut self, words: &[&str], wires: &mut Wires) -> Option<String> {
        match *words {
            ["sys", "get", "ver"] => return Some(self.version()),
            ["mac", "pause"] => {
                self.paused = true;
                return Some("4294967245".into());
            }
            ["radio", "get", name] => return self.values.get(name).cloned(),
            ["radio", "rxstop"] if self.state != State::Sending => self.stop(wires),
            ["radio", ..] if self.state != State::Idle => return Some("busy".into()),
            ["radio", "set", name, value] if self.allows(name, value) => {
                drop(self.values.insert(name.into(), value.into()))
            }
            ["radio", "rx" | "tx", _] if !self.paused => return Some("busy".into()),
            ["radio", "rx", "0"] => {
                let watchdog = Duration::from_millis(self.number("wdt") as u64);
                let radio = self.radio(wires);
                self.state = State::Receiving((!watchdog.is_zero()).then(|| wires.now + watchdog));
                wires.air.tune(wires.station, Some(radio));
            }
            ["radio", "tx", digits] => {
                console::transmit(
                    self.radio(wires),
                    hex::decode(digits)
                        .ok()
                        .filter(|frame| frame.len() <= 255)?,
                    wires,
                );
                self.state = State::Sending;
            }
            _ => return None,
        }
        Some("ok".into())
    }
}

impl Firmware for Rn {
    const BAUD: u32 = 57_600;

    fn command(&mut self, line: &str, wires: &mut Wires) {
        let reply = self.obey(&line.split(' ').collect::<Vec<_>>(), wires);
        say(wires, reply.unwrap_or("invalid_param".into()));
    }

    fn heard(&mut self, frame: &[u8], rssi: i32, snr: i32, wires: &mut Wires) {
        self.values.extend([
            ("rssi".into(), rssi.to_string()),
            ("snr".into(), snr.to_string()),
        ]);
        say(wires, format!("radio_rx  {}", hex::encode_upper(frame)));
        self.stop(wires);
    }

    fn sent(&mut self, wires: &mut Wires) {
        if self.state == State::Sending {
            say(wires, "radio_tx_ok");
            self.stop(wires);
        }
    }

    fn deadline(&self) -> Option<UtcTime> {
        if let State::Receiving(until) = self.state {
            until
        } else {
            None
        }
    }

    fn tick(&mut self, wires: &mut Wires) {
        if self.deadline().is_some_and(|until| until <= wires.now) {
            say(wires, "radio_err");
            self.stop(wires);
        }
    }
}
