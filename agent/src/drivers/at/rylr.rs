//! `rylr`: REYAX's RYLR896 and RYLR998. They carry text, so frames go in Base64.

use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use tidelab_models::lora::{BANDWIDTHS, Lora};
use tidelab_models::radio::{Modulation, Radio};
use tidelab_proto::link::Signal;

use super::{Dialect, Exchange, boxed, held, lora, numbers};
use crate::drivers::hosted::ModemEvent;
use crate::drivers::limits::Limits;
use crate::drivers::{Family, Flight, Kind, serial_delay};

pub static KIND: Kind = Kind {
    name: "rylr",
    device: "RYLR",
    baud: 115_200,
    models: &[NEW, OLD],
    family: Family::Rylr,
    new: boxed::<Rylr>,
    objection,
    flight,
};

const NEW: &str = "RYLR998";
const OLD: &str = "RYLR896";
/// What the module adds on air.
const HEADER: usize = 8;
const LONGEST_TEXT: usize = 240;
/// The 998 takes no other on most network ids, and the 896 no longer one than 7.
const PREAMBLES: (u16, u16) = (12, 7);

fn objection(radio: &Radio, size: usize, model: Option<&str>) -> Option<String> {
    let old = Limits {
        megahertz: &[410.0..=1020.0],
        power: 0..=15,
        spreading_factors: 7..=12,
        narrowest: 15e3,
        payload: 180,
    };
    if model == Some(OLD) {
        return old.objection(OLD, radio, size);
    }
    let new = Limits {
        power: 0..=22,
        spreading_factors: 5..=11,
        narrowest: 125e3,
        ..old.clone()
    };
    let too_slow = lora(Some(radio))
        .filter(|(_, lora)| lora.symbol_seconds() > 0.0041 && lora.bandwidth.0 >= 125e3);
    let too_slow = too_slow.map(|(_, lora)| {
        let factor = lora.spreading_factor;
        let kilohertz = lora.bandwidth.0 / 1e3;
        format!(
            "the {NEW} cannot do SF{factor} at {kilohertz} kHz: it reaches SF9 at 125, \
             SF10 at 250 and SF11 at 500 kHz"
        )
    });
    let objection = too_slow.or_else(|| new.objection(NEW, radio, size))?;
    let other_can = model.is_none() && old.objection(OLD, radio, size).is_none();
    Some(if other_can {
        format!("{objection} (an {OLD} can: for one, add model = \"{OLD}\")")
    } else {
        objection
    })
}

fn flight(radio: &Radio, size: usize) -> Flight {
    let text = (4 * size).div_ceil(3);
    let modulation = match radio.modulation {
        Modulation::Lora(lora) => Modulation::Lora(Lora {
            preamble: PREAMBLES.0,
            ..lora
        }),
        other => other,
    };
    let line = serial_delay(text + 24, KIND.baud);
    Flight {
        airtime: modulation.airtime(text + HEADER),
        delay: 2 * line,
        report: line,
        deaf: Duration::from_millis(10),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Version,
    /// Finds the model, for firmware that does not know its version.
    Model,
    Set,
    Read,
    ReadLast,
    Poll,
    Send,
}

#[derive(Default)]
struct Rylr {
    is_old: bool,
    /// Frequency, power, and the four of `PARAMETER`.
    values: Vec<f64>,
    size: usize,
}

/// The data of a reception, and what follows it. It may hold commas and line ends, so only its
/// length tells where it ends.
fn reception(line: &[u8]) -> Option<Option<(&[u8], &[u8])>> {
    let mut parts = line
        .strip_prefix(b"+RCV=")?
        .splitn(3, |byte| *byte == b',')
        .skip(1);
    let length = str::from_utf8(parts.next()?)
        .ok()?
        .parse()
        .ok()
        .filter(|length| *length <= LONGEST_TEXT)?;
    Some(
        parts
            .next()?
            .split_at_checked(length)
            .filter(|(_, rest)| !rest.is_empty()),
    )
}

/// Reports a received frame. Returns whether `rest` held its RSSI and SNR.
fn report_frame(data: &[u8], rest: &[u8], exchange: &mut Exchange<Step>) -> bool {
    let &[rssi, snr] = &numbers(&String::from_utf8_lossy(rest))[..] else {
        return false;
    };
    let bytes = STANDARD_NO_PAD.decode(data).unwrap_or_else(|_| data.into());
    exchange.report(ModemEvent::Frame(
        bytes,
        Signal {
            rssi_dbm: Some(rssi as f32),
            snr_db: Some(snr as f32),
        },
    ));
    true
}

impl Dialect for Rylr {
    type Step = Step;

    fn kind() -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask(Step::Version, "AT+VER?");
    }

    /// Sets the radio. An RYLR always listens, so switching it off needs no command.
    fn tune(&mut self, radio: Option<&Radio>, exchange: &mut Exchange<Step>) {
        let Some((radio, lora)) = lora(radio) else {
            return exchange.finish(ModemEvent::Tuned(None));
        };
        if let Some(objection) = objection(radio, 0, Some(if self.is_old { OLD } else { NEW })) {
            return exchange.abandon(ModemEvent::Refused(objection));
        }
        let code = BANDWIDTHS
            .iter()
            .position(|known| f64::from(*known) == lora.bandwidth.0)
            .unwrap_or(7);
        let preamble = if self.is_old {
            PREAMBLES.1
        } else {
            PREAMBLES.0
        };
        self.values.clear();
        // In this order, since the network id decides which preambles are allowed.
        exchange.ask(
            Step::Set,
            format!(
                "AT+PARAMETER={},{code},{},{preamble}",
                lora.spreading_factor,
                lora.coding_rate - 4
            ),
        );
        exchange.ask(Step::Set, "AT+NETWORKID=7");
        exchange.ask(Step::Set, format!("AT+BAND={}", radio.frequency.0));
        exchange.ask(Step::Set, format!("AT+CRFOP={}", radio.power.0));
        exchange.ask(Step::Read, "AT+BAND?");
        exchange.ask(Step::Read, "AT+CRFOP?");
        exchange.ask(Step::ReadLast, "AT+PARAMETER?");
    }

    fn poll(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask_once(Step::Poll, "AT+BAND?");
    }

    fn transmit(&mut self, frame: &[u8], exchange: &mut Exchange<Step>) {
        let text = STANDARD_NO_PAD.encode(frame);
        self.size = frame.len();
        exchange.ask(Step::Send, format!("AT+SEND=0,{},{text}", text.len()));
    }

    fn hear(&mut self, line: &[u8], pending: Option<Step>, exchange: &mut Exchange<Step>) -> bool {
        if let Some((data, rest)) = reception(line).flatten() {
            return report_frame(data, rest, exchange);
        }
        let line = String::from_utf8_lossy(line);
        match (line.split_once('=').unwrap_or((&line, "")), pending) {
            ((name, _), _) if name.ends_with("+READY") => exchange.lost("rebooted"),
            // These are about receiving, and answer no command.
            (("+ERR", "11" | "12" | "19"), _) => exchange.report(ModemEvent::Damaged),
            (("+VER", version), Some(Step::Version)) if version.contains("RYLR") => {
                self.is_old = !version.contains("998") && !version.contains("498");
                exchange.identify(if self.is_old { OLD } else { NEW }, version, "");
            }
            (("+ERR", "4"), Some(Step::Version)) => {
                exchange.done();
                exchange.ask(Step::Model, "AT+PARAMETER?");
            }
            (("+PARAMETER", value), Some(Step::Model)) => {
                self.is_old = numbers(value)
                    .last()
                    .is_some_and(|preamble| *preamble <= PREAMBLES.1.into());
                exchange.identify(if self.is_old { OLD } else { NEW }, "", "");
            }
            (("+OK", _), Some(Step::Set)) => exchange.done(),
            (
                ("+BAND" | "+CRFOP" | "+PARAMETER", value),
                Some(step @ (Step::Read | Step::ReadLast)),
            ) => {
                self.values.extend(numbers(value));
                match self.values[..] {
                    _ if step == Step::Read => exchange.done(),
                    [hertz, power, factor, code, rate, preamble] => {
                        let bandwidth = BANDWIDTHS
                            .get(code as usize)
                            .map_or(0.0, |hertz| f64::from(*hertz));
                        exchange.finish(ModemEvent::Tuned(Some(held(
                            hertz,
                            power,
                            bandwidth,
                            [factor, rate + 4.0, preamble],
                        ))));
                    }
                    _ => exchange.refused(&line),
                }
            }
            (("+BAND", value), Some(Step::Poll))
                if numbers(value).first() == self.values.first() =>
            {
                exchange.finish(ModemEvent::Healthy)
            }
            (("+BAND", _), Some(Step::Poll)) => exchange.lost("lost its settings"),
            // This comes at the frame's start or at its end. If at the start, the next gets error
            // 17.
            (("+OK", _), Some(Step::Send)) => exchange.finish(ModemEvent::Sent),
            (("+ERR", _), Some(Step::Send)) => {
                exchange.retry_send(exchange.airtime(self.size));
            }
            (("+ERR", "17"), Some(Step::Poll)) => exchange.done(),
            (("+ERR", _), Some(Step::Set | Step::Read | Step::ReadLast)) => exchange.refused(&line),
            _ => return false,
        }
        true
    }

    fn is_whole(line: &[u8]) -> bool {
        reception(line) != Some(None)
    }
}
