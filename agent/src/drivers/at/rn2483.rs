//! `rn2483`: Microchip's RN2483 and RN2903, from firmware 1.0.5 on.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_proto::link::Signal;

use super::{Dialect, Talk, boxed, held, lora, numbers};
use crate::drivers::hosted::Heard;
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
    match model.map_or(radio.frequency.0 > 900e6, |model| model == AMERICAN) {
        true => Limits {
            megahertz: &[902.0..=928.0],
            power: 2..=20,
            ..european
        }
        .objection(AMERICAN, radio, size),
        false => european.objection(EUROPEAN, radio, size),
    }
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
    fn deliver(&mut self, talk: &mut Talk<Step>) {
        self.frame
            .take()
            .into_iter()
            .for_each(|(bytes, signal)| talk.report(Heard::Frame(bytes, signal)));
        talk.ask_once(Step::Listen, LISTEN);
    }

    fn measure(&mut self, step: Step, line: &str, talk: &mut Talk<Step>) {
        talk.done();
        // -128 stands for no packet.
        let value = line.parse().ok().filter(|value| *value != -128.0);
        match (step, &mut self.frame) {
            (Step::Snr, Some((_, signal))) => signal.snr_db = value,
            (Step::Rssi, _) if line == "invalid_param" => {
                talk.ask_next(Step::OtherRssi, "radio get pktrssi")
            }
            (_, Some((_, signal))) => {
                signal.rssi_dbm = value;
                self.deliver(talk);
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

    fn probe(&mut self, talk: &mut Talk<Step>) {
        talk.ask(Step::Version, "sys get ver");
    }

    fn tune(&mut self, radio: Option<&Radio>, talk: &mut Talk<Step>) {
        let Some((radio, lora)) = lora(radio) else {
            return talk.ask(Step::Off, "radio rxstop");
        };
        let too_old = self.is_too_old.then(|| {
            format!(
                "the {} reports no RSSI before firmware 1.0.5; update it",
                self.model
            )
        });
        if let Some(objection) = too_old.or_else(|| objection(radio, 0, Some(&self.model))) {
            return talk.abandon(Heard::Refused(objection));
        }
        self.values.clear();
        talk.ask(Step::Stop, "radio rxstop");
        talk.ask(Step::Pause, "mac pause");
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
        fixed
            .iter()
            .for_each(|setting| talk.ask(Step::Set, format!("radio set {setting}")));
        settings
            .iter()
            .for_each(|(name, value)| talk.ask(Step::Set, format!("radio set {name} {value}")));
        settings
            .iter()
            .for_each(|(name, _)| talk.ask(Step::Read, format!("radio get {name}")));
        talk.ask(Step::FirstListen, LISTEN);
    }

    /// A reboot brings the watchdog back. A receiver that runs refuses to be started.
    fn poll(&mut self, talk: &mut Talk<Step>) {
        talk.ask_once(Step::Watchdog, "radio get wdt");
        talk.ask_once(Step::Poll, LISTEN);
    }

    fn transmit(&mut self, frame: &[u8], talk: &mut Talk<Step>) {
        self.size = frame.len();
        talk.ask(Step::Stop, "radio rxstop");
        talk.ask(Step::Send, format!("radio tx {}", hex::encode_upper(frame)));
    }

    fn hear(&mut self, line: &[u8], pending: Option<Step>, talk: &mut Talk<Step>) -> bool {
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
            (self.model, self.is_too_old) = (model.into(), version < vec![1, 0, 5]);
            if pending == Some(Step::Version) {
                talk.identify(model, firmware, "")
            } else {
                talk.lost("rebooted")
            }
            return true;
        }
        match (&line[..], pending) {
            (line, _) if line.starts_with("radio_rx") => {
                let Ok(bytes) = hex::decode(line["radio_rx".len()..].trim()) else {
                    return false;
                };
                self.receiving = false;
                if talk.is_listening() {
                    // The module now holds only the later frame's signal.
                    let earlier = self.frame.replace((bytes, Signal::default()));
                    earlier
                        .into_iter()
                        .for_each(|(bytes, _)| talk.report(Heard::Frame(bytes, Signal::default())));
                    talk.ask_next(Step::Rssi, "radio get rssi");
                    talk.ask_next(Step::Snr, "radio get snr");
                }
            }
            (end @ ("radio_tx_ok" | "radio_err"), Some(Step::Sending)) => {
                talk.finish(if end == "radio_err" {
                    Heard::TransmitFailed
                } else {
                    Heard::Sent
                });
                talk.ask_next(Step::Listen, LISTEN);
            }
            ("radio_err", _) if talk.is_listening() => {
                self.receiving = false;
                talk.report(Heard::Damaged);
                talk.ask_once(Step::Listen, LISTEN);
            }
            ("radio_err", _) => {}
            (answer, Some(step))
                if ["ok", "busy", "invalid_param"].contains(&answer)
                    || !talk.is_listening()
                    || answer.parse::<f64>().is_ok() =>
            {
                self.answered(step, answer, talk);
            }
            _ => return false,
        }
        true
    }

    fn waited(&mut self, _: Step, talk: &mut Talk<Step>) {
        talk.lost("did not finish sending; check its power supply");
    }
}

impl Rn {
    fn answered(&mut self, step: Step, answer: &str, talk: &mut Talk<Step>) {
        let number = numbers(answer).last().copied();
        match (step, answer, &self.values[..]) {
            (Step::Version | Step::Sending, ..) => {}
            (Step::Stop, ..) => {
                self.receiving = false;
                talk.done();
            }
            (Step::Off, ..) => talk.finish(Heard::Tuned(None)),
            (Step::Pause, ..) if number > Some(0.0) => talk.done(),
            (Step::Set, "ok", _) | (Step::Watchdog, "0" | "busy" | "invalid_param", _) => {
                talk.done()
            }
            (Step::Read, ..) if number.is_some() => {
                self.values.extend(number);
                talk.done();
            }
            (Step::FirstListen, "ok", &[hertz, power, kilohertz, factor, rate, preamble]) => {
                self.receiving = true;
                talk.finish(Heard::Tuned(Some(held(
                    hertz,
                    power,
                    kilohertz * 1e3,
                    [factor, rate, preamble],
                ))));
            }
            (Step::Listen | Step::Poll, "ok" | "busy", _) => {
                // It had stopped, so a frame's line never arrived.
                let missed = std::mem::replace(&mut self.receiving, true) && answer == "ok";
                talk.done();
                if missed || step == Step::Poll {
                    talk.report(if missed {
                        Heard::Garbled
                    } else {
                        Heard::Healthy
                    });
                }
            }
            (Step::Snr | Step::Rssi | Step::OtherRssi, ..) => self.measure(step, answer, talk),
            (Step::Send, "ok", _) => talk.wait(
                Step::Sending,
                talk.airtime(self.size) + Duration::from_secs(1),
            ),
            (Step::Send, ..) => {
                if !talk.retry_send(COMMAND) {
                    talk.ask_next(Step::Listen, LISTEN);
                }
            }
            (Step::Watchdog | Step::Listen | Step::Poll, ..) => talk.lost("lost its settings"),
            (Step::Pause | Step::Set | Step::Read | Step::FirstListen, ..) => talk.refused(answer),
        }
    }
}
