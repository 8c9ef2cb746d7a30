//! A Wio-E5 with its factory firmware. It is slow at 9600 baud, boots without a word into LoRaWAN
//! mode, reports a frame in two lines, and stays deaf after sending until it is told to listen.

use tidelab_models::radio::Radio;

use super::console::{self, Firmware, say};
use super::{Emulator, Wires};

struct Wio {
    testing: bool,
    radio: Radio,
    sending: bool,
}

pub fn boot(wires: &mut Wires) -> Box<dyn Emulator> {
    console::boot(
        Wio {
            testing: false,
            radio: console::lora(868e6, 14.0, 125.0, [12, 5, 8]),
            sending: false,
        },
        "",
        wires,
    )
}

impl Wio {
    fn configure(&mut self, fields: &[&str], wires: &mut Wires) -> Option<String> {
        let [
            megahertz,
            factor,
            kilohertz,
            preamble,
            awaited,
            power,
            check,
            inverted,
            public,
        ] = fields
        else {
            return None;
        };
        let hertz = (megahertz.parse::<f64>().ok()? * 1e6).round();
        let factor = factor.strip_prefix("SF")?.parse().ok()?;
        let bandwidth = kilohertz.parse().ok()?;
        let power = power.parse::<f64>().ok()?.min(22.0);
        ((7..=12).contains(&factor) && [125.0, 250.0, 500.0].contains(&bandwidth)).then_some(())?;
        self.radio = console::lora(hertz, power, bandwidth, [factor, 5, preamble.parse().ok()?]);
        wires
            .air
            .set_sync_word(wires.station, if *public == "ON" { 0x34 } else { 0x12 });
        Some(format!(
            "RFCFG F:{hertz}, SF{factor}, BW{kilohertz}K, TXPR:{preamble}, RXPR:{awaited}, POW:{power}dBm, \
             CRC:{check}, IQ:{inverted}, NET:{public}"
        ))
    }

    fn test(&mut self, fields: &[&str], wires: &mut Wires) -> Option<String> {
        wires
            .air
            .tune(wires.station, (fields == ["RXLRPKT"]).then_some(self.radio));
        match fields {
            [word @ ("RXLRPKT" | "STOP")] => Some(word.to_string()),
            ["RFCFG", settings @ ..] => self.configure(settings, wires),
            ["TXLRPKT", quoted] => {
                console::transmit(
                    self.radio,
                    hex::decode(quoted.trim_matches('"')).ok()?,
                    wires,
                );
                self.sending = true;
                Some(format!("TXLRPKT {quoted}"))
            }
            _ => None,
        }
    }
}

impl Firmware for Wio {
    const BAUD: u32 = 9600;

    fn command(&mut self, line: &str, wires: &mut Wires) {
        let line = line.to_uppercase();
        let reply = match line.split_once('=').unwrap_or((&line, "")) {
            _ if line.len() > 528 => "+AT: ERROR(-21)".into(),
            ("AT", "") => "+AT: OK".into(),
            ("AT+VER", "") => "+VER: 4.0.11-emulated".into(),
            ("AT+MODE", mode @ ("" | "TEST")) => {
                self.testing |= mode == "TEST";
                format!("+MODE: {}", if self.testing { "TEST" } else { "LWABP" })
            }
            ("AT+LW", setting) => format!("+LW: {}", setting.replace(',', ", ")),
            ("AT+TEST", _) if !self.testing || self.sending => "+TEST: ERROR(-12)".into(),
            ("AT+TEST", fields) => {
                let reply = self.test(&fields.split(',').map(str::trim).collect::<Vec<_>>(), wires);
                format!("+TEST: {}", reply.unwrap_or("ERROR(-1)".into()))
            }
            _ => "+AT: ERROR(-10)".into(),
        };
        say(wires, reply);
    }

    fn heard(&mut self, frame: &[u8], rssi: i32, snr: i32, wires: &mut Wires) {
        say(
            wires,
            format!("+TEST: LEN:{}, RSSI:{rssi}, SNR:{snr}", frame.len()),
        );
        say(wires, format!("+TEST: RX \"{}\"", hex::encode_upper(frame)));
    }

    fn sent(&mut self, wires: &mut Wires) {
        if std::mem::take(&mut self.sending) {
            say(wires, "+TEST: TX DONE");
        }
    }
}
