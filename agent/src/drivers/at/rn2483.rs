//! `rn2483`: Microchip's RN2483 and RN2903, from firmware 1.0.5 on.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_proto::link::Signal;

use super::{Dialect, Exchange, boxed, held, lora, numbers};
use crate::drivers::hosted::ModemEvent;
use crate::drivers::limits::Limits;
use crate::drivers::{Family, Flight, Kind, serial_delay};

pub static KIND: Kind = Kind {
    name: "rn2483",
    device: "RN2483",
    baud: 57_600,
    models: &[EUROPEAN, AMERICAN],
    family: Family::Plain,
    new: boxed::<Rn>,
    objection,
    flight: |radio, size| Flight {
        airtime: radio.modulation.airtime(size),
        delay: serial_delay(2 * size + 12, KIND.baud) + 2 * COMMAND,
        report: serial_delay(2 * size + 12, KIND.baud) + 3 * COMMAND,
        deaf: 2 * COMMAND,
    },
};

const EUROPEAN: &str = "RN2483";
const AMERICAN: &str = "RN2903";
/// A short command and its reply, through a USB bridge.
const COMMAND: Duration = Duration::from_millis(40);
const LISTEN: &str = "radio rx 0";

fn objection(radio: &Radio, size: usize, model: Option<&str>) -> Option<String> {
    let megahertz = &[433.05..=434.79, 863.0..=870.0];
    let european = Limits {
        megahertz,
        power: -3..=15,
        spreading_factors: 7..=12,
        narrowest: 125e3,
        payload: 255,
    };
    let is_american = model.map_or(radio.frequency.0 > 900e6, |model| model == AMERICAN);
    if !is_american {
        return european.objection(EUROPEAN, radio, size);
    }
    let american = Limits {
        megahertz: &[902.0..=928.0],
        power: 2..=20,
        ..european
    };
    american.objection(AMERICAN, radio, size)
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Version,
    Stop,
    Pause,
    Set,
    Read,
    FirstListen,
    Listen,
    Off,
    Snr,
    Rssi,
    OtherRssi,
    Watchdog,
    Poll,
    Send,
    Sending,
}

#[derive(Default)]
struct Rn {
    model: String,
    is_too_old: bool,
    /// The last number of each answer in the read-back.
    values: Vec<f64>,
    receiving: bool,
    /// It waits for its signal, which has to be asked for.
    frame: Option<(Vec<u8>, Signal)>,
    size: usize,
}

impl Rn {
    /// It receives one frame and then stops, so it is started again each time.
    fn deliver(&mut self, exchange: &mut Exchange<Step>) {
        if let Some((bytes, signal)) = self.frame.take() {
            exchange.report(ModemEvent::Frame(bytes, signal));
        }
        exchange.ask_once(Step::Listen, LISTEN);
    }

    fn measure(&mut self, step: Step, line: &str, exchange: &mut Exchange<Step>) {
        exchange.done();
        // -128 stands for no packet.
        let value = line.parse().ok().filter(|value| *value != -128.0);
        match (step, &mut self.frame) {
            (Step::Snr, Some((_, signal))) => signal.snr_db = value,
            (Step::Rssi, _) if line == "invalid_param" => {
                exchange.ask_next(Step::OtherRssi, "radio get pktrssi")
            }
            (_, Some((_, signal))) => {
                signal.rssi_dbm = value;
                self.deliver(exchange);
            }
            (_, None) => {}
        }
    }
}

impl Dialect for Rn {
    type Step = Step;

    fn kind() -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask(Step::Version, "sys get ver");
    }

    fn tune(&mut self, radio: Option<&Radio>, exchange: &mut Exchange<Step>) {
        let Some((radio, lora)) = lora(radio) else {
            return exchange.ask(Step::Off, "radio rxstop");
        };
        let too_old = self.is_too_old.then(|| {
            format!(
                "the {} reports no RSSI before firmware 1.0.5; update it",
                self.model
            )
        });
        if let Some(objection) = too_old.or_else(|| objection(radio, 0, Some(&self.model))) {
            return exchange.abandon(ModemEvent::Refused(objection));
        }
        self.values.clear();
        exchange.ask(Step::Stop, "radio rxstop");
        exchange.ask(Step::Pause, "mac pause");
        let settings = [
            ("freq", radio.frequency.0.to_string()),
            ("pwr", radio.power.0.to_string()),
            ("bw", (lora.bandwidth.0 / 1e3).to_string()),
            ("sf", format!("sf{}", lora.spreading_factor)),
            ("cr", format!("4/{}", lora.coding_rate)),
            ("prlen", lora.preamble.to_string()),
        ];
        // Its watchdog would end the receiving every 15 s.
        let fixed = ["mod lora", "crc on", "iqi off", "sync 12", "wdt 0"];
        for setting in &fixed {
            exchange.ask(Step::Set, format!("radio set {setting}"));
        }
        for (name, value) in &settings {
            exchange.ask(Step::Set, format!("radio set {name} {value}"));
        }
        for (name, _) in &settings {
            exchange.ask(Step::Read, format!("radio get {name}"));
        }
        exchange.ask(Step::FirstListen, LISTEN);
    }

    /// A reboot brings the watchdog back. A receiver that runs refuses to be started.
    fn poll(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask_once(Step::Watchdog, "radio get wdt");
        exchange.ask_once(Step::Poll, LISTEN);
    }

    fn transmit(&mut self, frame: &[u8], exchange: &mut Exchange<Step>) {
        self.size = frame.len();
        exchange.ask(Step::Stop, "radio rxstop");
        exchange.ask(Step::Send, format!("radio tx {}", hex::encode_upper(frame)));
    }

    fn hear(&mut self, line: &[u8], pending: Option<Step>, exchange: &mut Exchange<Step>) -> bool {
        let line = String::from_utf8_lossy(line);
        // It also says this at each boot.
        if let Some(banner) = [EUROPEAN, AMERICAN]
            .iter()
            .find_map(|model| Some(&line[line.find(model)?..]))
        {
            let (model, firmware) = banner.split_once(' ').unwrap_or((banner, ""));
            let version: Vec<u32> = firmware
                .split([' ', '.'])
                .map_while(|part| part.parse().ok())
                .collect();
            self.model = model.into();
            self.is_too_old = version < vec![1, 0, 5];
            if pending == Some(Step::Version) {
                exchange.identify(model, firmware, "")
            } else {
                exchange.lost("rebooted")
            }
            return true;
        }
        match (&line[..], pending) {
            (line, _) if line.starts_with("radio_rx") => {
                let Ok(bytes) = hex::decode(line["radio_rx".len()..].trim()) else {
                    return false;
                };
                self.receiving = false;
                if exchange.is_listening() {
                    // The module now holds only the later frame's signal.
                    let earlier = self.frame.replace((bytes, Signal::default()));
                    if let Some((bytes, _)) = earlier {
                        exchange.report(ModemEvent::Frame(bytes, Signal::default()));
                    }
                    exchange.ask_next(Step::Rssi, "radio get rssi");
                    exchange.ask_next(Step::Snr, "radio get snr");
                }
            }
            (end @ ("radio_tx_ok" | "radio_err"), Some(Step::Sending)) => {
                exchange.finish(if end == "radio_err" {
                    ModemEvent::TransmitFailed
                } else {
                    ModemEvent::Sent
                });
                exchange.ask_next(Step::Listen, LISTEN);
            }
            ("radio_err", _) if exchange.is_listening() => {
                self.receiving = false;
                exchange.report(ModemEvent::Damaged);
                exchange.ask_once(Step::Listen, LISTEN);
            }
            ("radio_err", _) => {}
            (answer, Some(step))
                if ["ok", "busy", "invalid_param"].contains(&answer)
                    || !exchange.is_listening()
                    || answer.parse::<f64>().is_ok() =>
            {
                self.answered(step, answer, exchange);
            }
            _ => return false,
        }
        true
    }

    fn waited(&mut self, _: Step, exchange: &mut Exchange<Step>) {
        exchange.lost("did not finish sending; check its power supply");
    }
}

impl Rn {
    fn answered(&mut self, step: Step, answer: &str, exchange: &mut Exchange<Step>) {
        let number = numbers(answer).last().copied();
        match (step, answer, &self.values[..]) {
            (Step::Version | Step::Sending, ..) => {}
            (Step::Stop, ..) => {
                self.receiving = false;
                exchange.done();
            }
            (Step::Off, ..) => exchange.finish(ModemEvent::Tuned(None)),
            (Step::Pause, ..) if number > Some(0.0) => exchange.done(),
            (Step::Set, "ok", _) | (Step::Watchdog, "0" | "busy" | "invalid_param", _) => {
                exchange.done()
            }
            (Step::Read, ..) if number.is_some() => {
                self.values.extend(number);
                exchange.done();
            }
            (Step::FirstListen, "ok", &[hertz, power, kilohertz, factor, rate, preamble]) => {
                self.receiving = true;
                exchange.finish(ModemEvent::Tuned(Some(held(
                    hertz,
                    power,
                    kilohertz * 1e3,
                    [factor, rate, preamble],
                ))));
            }
            (Step::Listen | Step::Poll, "ok" | "busy", _) => {
                // It had stopped, so a frame's line never arrived.
                let missed = std::mem::replace(&mut self.receiving, true) && answer == "ok";
                exchange.done();
                if missed || step == Step::Poll {
                    exchange.report(if missed {
                        ModemEvent::Garbled
                    } else {
                        ModemEvent::Healthy
                    });
                }
            }
            (Step::Snr | Step::Rssi | Step::OtherRssi, ..) => self.measure(step, answer, exchange),
            (Step::Send, "ok", _) => exchange.wait(
                Step::Sending,
                exchange.airtime(self.size) + Duration::from_secs(1),
            ),
            (Step::Send, ..) => {
                if !exchange.retry_send(COMMAND) {
                    exchange.ask_next(Step::Listen, LISTEN);
                }
            }
            (Step::Watchdog | Step::Listen | Step::Poll, ..) => exchange.lost("lost its settings"),
            (Step::Pause | Step::Set | Step::Read | Step::FirstListen, ..) => {
                exchange.refused(answer)
            }
        }
    }
}
