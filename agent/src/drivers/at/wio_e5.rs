//! `wio-e5`: Seeed's Wio-E5 and LoRa-E5 with their factory firmware, in test mode.

use std::time::Duration;

use tidelab_models::radio::{Modulation, Radio};
use tidelab_proto::link::Signal;

use super::{Dialect, Exchange, boxed, held, lora, numbers};
use crate::drivers::hosted::ModemEvent;
use crate::drivers::limits::Limits;
use crate::drivers::{Family, Flight, Kind, serial_delay};

pub static KIND: Kind = Kind {
    name: "wio-e5",
    device: "Wio-E5",
    baud: 9600,
    models: &[],
    family: Family::Plain,
    new: boxed::<Wio>,
    objection: |radio, size, _| match radio.modulation {
        Modulation::Lora(lora) if lora.coding_rate != 5 => {
            Some("the Wio-E5 has no coding rate but 4/5".into())
        }
        _ => LIMITS.objection(KIND.device, radio, size),
    },
    flight: |radio, size| Flight {
        airtime: radio.modulation.airtime(size),
        // The command may have to wait for a poll.
        delay: serial_delay(2 * size + 45, KIND.baud) + Duration::from_millis(32),
        report: serial_delay(2 * size + 50, KIND.baud),
        // `TX DONE` queues behind the frame's echo, and only then can the receiver be started.
        deaf: serial_delay(2 * size + 20, KIND.baud).saturating_sub(radio.modulation.airtime(size))
            + serial_delay(36, KIND.baud)
            + Duration::from_millis(50),
    },
};

const LIMITS: Limits = Limits {
    megahertz: &[150.0..=960.0],
    power: -1..=22,
    spreading_factors: 7..=12,
    narrowest: 125e3,
    payload: 253,
};
const LISTEN: &str = "AT+TEST=RXLRPKT";

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Version,
    Mode,
    Optional,
    Set,
    FirstListen,
    Listen,
    Off,
    Poll,
    Send,
    Sending,
}

#[derive(Default)]
struct Wio {
    held: Option<Radio>,
    /// The length and signal of the frame whose bytes come in the next line.
    announced: Option<(usize, Signal)>,
    size: usize,
}

impl Wio {
    fn frame(&mut self, text: &str, exchange: &mut Exchange<Step>) -> bool {
        let digits: String = text
            .chars()
            .filter(|character| !" \"".contains(*character))
            .collect();
        let Ok(bytes) = hex::decode(digits) else {
            return false;
        };
        let signal = self
            .announced
            .take()
            .filter(|(length, _)| *length == bytes.len())
            .map(|(_, signal)| signal);
        exchange.report(ModemEvent::Frame(bytes, signal.unwrap_or_default()));
        true
    }
}

impl Dialect for Wio {
    type Step = Step;

    fn kind() -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask(Step::Version, "AT+VER");
    }

    fn tune(&mut self, radio: Option<&Radio>, exchange: &mut Exchange<Step>) {
        let Some((radio, lora)) = lora(radio) else {
            return exchange.ask(Step::Off, "AT+TEST=STOP");
        };
        exchange.ask(Step::Mode, "AT+MODE=TEST");
        exchange.ask(
            Step::Optional,
            format!(
                "AT+LW=LDRO,{}",
                if lora.is_low_data_rate() { "ON" } else { "OFF" }
            ),
        );
        let megahertz = radio.frequency.megahertz();
        let factor = lora.spreading_factor;
        let kilohertz = lora.bandwidth.0 / 1e3;
        let preamble = lora.preamble;
        let power = radio.power.0;
        exchange.ask(
            Step::Set,
            format!("AT+TEST=RFCFG,{megahertz},SF{factor},{kilohertz},{preamble},{preamble},{power},ON,OFF,OFF"),
        );
        exchange.ask(Step::FirstListen, LISTEN);
    }

    /// A module that has rebooted is back in a LoRaWAN mode, and says nothing of it.
    fn poll(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask_once(Step::Poll, "AT+MODE");
    }

    fn transmit(&mut self, frame: &[u8], exchange: &mut Exchange<Step>) {
        self.size = frame.len();
        exchange.ask(
            Step::Send,
            format!("AT+TEST=TXLRPKT,\"{}\"", hex::encode_upper(frame)),
        );
    }

    fn hear(&mut self, line: &[u8], pending: Option<Step>, exchange: &mut Exchange<Step>) -> bool {
        let line = String::from_utf8_lossy(line);
        // It boots with no line end, so what its power-up left comes before the next reply.
        let Some((noise, (topic, text))) = line
            .rfind('+')
            .and_then(|start| Some((start > 0, line[start..].split_once(": ")?)))
        else {
            return false;
        };
        if noise && exchange.is_listening() {
            exchange.report(ModemEvent::Garbled);
        }
        if let Some(bytes) = text.strip_prefix("RX ") {
            return self.frame(bytes, exchange);
        }
        if self.announced.take().is_some() {
            exchange.report(ModemEvent::Garbled);
        }
        match (topic, pending, &numbers(text)[..]) {
            ("+TEST", _, &[length, rssi, snr]) if text.starts_with("LEN:") => {
                let signal = Signal {
                    rssi_dbm: Some(rssi as f32),
                    snr_db: Some(snr as f32),
                };
                self.announced = Some((length as usize, signal));
            }
            ("+VER", Some(Step::Version), _) if !text.contains("ERROR") => {
                exchange.identify("Wio-E5", text, "")
            }
            (_, Some(Step::Off), _) => exchange.finish(ModemEvent::Tuned(None)),
            (_, Some(Step::Optional), _) => exchange.done(),
            (_, Some(Step::Poll), _) if text.starts_with("LW") => exchange.lost("rebooted"),
            (_, Some(Step::Poll), _) => exchange.finish(ModemEvent::Healthy),
            (_, Some(Step::Send | Step::Listen), _) if text.contains("ERROR") => {
                exchange.lost("rebooted, or took a damaged command")
            }
            (_, Some(Step::Mode | Step::Set | Step::FirstListen), _) if text.contains("ERROR") => {
                exchange.refused(text)
            }
            ("+MODE", Some(Step::Mode), _) => exchange.done(),
            ("+TEST", Some(Step::Set), &[hertz, factor, kilohertz, preamble, _, power]) => {
                self.held = Some(held(hertz, power, kilohertz * 1e3, [factor, 5.0, preamble]));
                exchange.done();
            }
            ("+TEST", Some(Step::FirstListen), _) if text == "RXLRPKT" => {
                exchange.finish(ModemEvent::Tuned(self.held))
            }
            ("+TEST", Some(Step::Listen), _) if text == "RXLRPKT" => exchange.done(),
            ("+TEST", Some(Step::Send), _) if text.starts_with("TXLRPKT") => {
                exchange.wait(
                    Step::Sending,
                    exchange.airtime(self.size) + Duration::from_secs(1),
                );
            }
            ("+TEST", Some(Step::Send | Step::Sending), _) if text == "TX DONE" => {
                // Any transmission ends the receiving.
                exchange.finish(ModemEvent::Sent);
                exchange.ask_next(Step::Listen, LISTEN);
            }
            _ => return false,
        }
        true
    }

    fn waited(&mut self, _: Step, exchange: &mut Exchange<Step>) {
        exchange.lost("did not finish sending; check its power supply");
    }
}
