//! `rak3172`: RAKwireless modules with RUI3 firmware from 3.4.2 on, in P2P mode.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_proto::link::Signal;

use super::{Dialect, Exchange, boxed, held, lora, numbers};
use crate::drivers::hosted::ModemEvent;
use crate::drivers::limits::Limits;
use crate::drivers::{Family, Flight, Kind, serial_delay};

pub static KIND: Kind = Kind {
    name: "rak3172",
    device: "RAK3172",
    baud: 115_200,
    models: &[],
    family: Family::Plain,
    new: boxed::<Rak>,
    objection: |radio, size, _| LIMITS.objection(KIND.device, radio, size),
    flight: |radio, size| Flight {
        delay: serial_delay(2 * size + 40, KIND.baud) * 2,
        report: serial_delay(2 * size + 24, KIND.baud),
        deaf: Duration::from_millis(10),
        airtime: radio.modulation.airtime(size),
    },
};

const LIMITS: Limits = Limits {
    megahertz: &[150.0..=960.0],
    power: 5..=22,
    spreading_factors: 5..=12,
    narrowest: 0.0,
    payload: 239,
};
/// The bandwidths, in the order of the firmware's index for them.
const BANDWIDTHS: [f64; 10] = [
    125e3, 250e3, 500e3, 7.8e3, 10.4e3, 15.6e3, 20.8e3, 31.25e3, 41.7e3, 62.5e3,
];

#[derive(Clone, Copy, PartialEq)]
enum Step {
    Version,
    Mode,
    Switch,
    Rebooting,
    /// Older firmware lacks it, and then does not need it.
    Optional,
    Stored,
    SetInKilohertz,
    Set,
    ReadBack,
    Listen,
    Off,
    Poll,
    Send,
    Sending,
}

#[derive(Default)]
struct Rak {
    wanted: Option<Radio>,
    /// The line before `OK`.
    value: String,
    held: Option<Radio>,
    size: usize,
    /// Firmware from 4.0.4 on says when a frame has gone.
    confirms: bool,
}

impl Rak {
    fn settings(&self, by_index: bool) -> String {
        let Some((radio, lora)) = lora(self.wanted.as_ref()) else {
            return String::new();
        };
        let index = BANDWIDTHS
            .iter()
            .position(|known| *known == lora.bandwidth.0)
            .unwrap_or(0);
        let bandwidth = if by_index || index > 2 {
            index
        } else {
            125 << index
        };
        let factor = lora.spreading_factor;
        let rate = lora.coding_rate - 5;
        let preamble = lora.preamble;
        format!(
            "AT+P2P={}:{factor}:{bandwidth}:{rate}:{preamble}:{}",
            radio.frequency.0, radio.power.0
        )
    }

    fn read_back(&self) -> Option<Radio> {
        let &[hertz, factor, bandwidth, rate, preamble, power, ..] = &numbers(&self.value)[..]
        else {
            return None;
        };
        let bandwidth = BANDWIDTHS
            .get(bandwidth as usize)
            .copied()
            .unwrap_or(bandwidth * 1e3);
        Some(held(
            hertz,
            power,
            bandwidth,
            [factor, rate + 5.0, preamble],
        ))
    }

    /// The module keeps receiving when its host restarts, and refuses settings meanwhile.
    fn set_up(exchange: &mut Exchange<Step>) {
        let plain = [
            "AT+PRECV=0",
            "AT+SYNCWORD=1424",
            "AT+ENCRY=0",
            "AT+CAD=0",
            "AT+IQINVER=0",
            "AT+FIXLENGTHPAYLOAD=0",
        ];
        for command in plain {
            exchange.ask(Step::Optional, command);
        }
        exchange.ask(Step::Stored, "AT+P2P=?");
    }

    fn answered(&mut self, step: Step, answer: &str, exchange: &mut Exchange<Step>) {
        match (step, answer == "OK") {
            (Step::Version, true) if self.value.to_lowercase().contains("rui") => {
                exchange.identify("RAK3172", &self.value, "")
            }
            (Step::Version, _) => {}
            (Step::Mode, true) if self.value == "0" => {
                exchange.done();
                Self::set_up(exchange);
            }
            (Step::Mode, true) => {
                exchange.done();
                // Its OK has no line end, so the banner of its reboot is the answer.
                exchange.ask_to_reboot(Step::Switch, "AT+NWM=0");
            }
            (Step::Switch | Step::Rebooting | Step::Sending, _) => {}
            (Step::Optional, _) | (Step::Set | Step::SetInKilohertz, true) => exchange.done(),
            (Step::Stored, true) => {
                exchange.done();
                // The settings go to flash, so they are written only if they differ.
                if self.read_back() != self.wanted {
                    exchange.ask(Step::SetInKilohertz, self.settings(false));
                }
                exchange.ask(Step::ReadBack, "AT+P2P=?");
            }
            (Step::SetInKilohertz, false) => {
                exchange.done();
                exchange.ask_next(Step::Set, self.settings(true));
            }
            (Step::ReadBack, true) if self.read_back().is_some() => {
                self.held = self.read_back();
                exchange.done();
                exchange.ask(Step::Listen, "AT+PRECV=65533");
            }
            (Step::Listen, true) => exchange.finish(ModemEvent::Tuned(self.held)),
            (Step::Off, _) => exchange.finish(ModemEvent::Tuned(None)),
            (Step::Poll, _) if self.value.contains("RX_OFF") || answer == "AT_MODE_NO_SUPPORT" => {
                exchange.lost("lost its settings")
            }
            (Step::Poll, _) => exchange.finish(ModemEvent::Healthy),
            (Step::Send, true) => {
                let margin = Duration::from_millis(if self.confirms { 1000 } else { 30 });
                exchange.wait(Step::Sending, exchange.airtime(self.size) + margin);
            }
            (Step::Send, false) => drop(exchange.retry_send(Duration::from_millis(20))),
            (Step::Mode | Step::Stored | Step::Set | Step::ReadBack | Step::Listen, _) => {
                exchange.refused(answer)
            }
        }
        self.value.clear();
    }
}

impl Dialect for Rak {
    type Step = Step;

    fn kind() -> &'static Kind {
        &KIND
    }

    fn probe(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask(Step::Version, "AT+VER=?");
    }

    fn tune(&mut self, radio: Option<&Radio>, exchange: &mut Exchange<Step>) {
        self.wanted = radio.copied();
        if radio.is_some() {
            exchange.ask(Step::Mode, "AT+NWM=?")
        } else {
            exchange.ask(Step::Off, "AT+PRECV=0")
        }
    }

    fn poll(&mut self, exchange: &mut Exchange<Step>) {
        exchange.ask_once(Step::Poll, "AT+PRECV=?");
    }

    fn transmit(&mut self, frame: &[u8], exchange: &mut Exchange<Step>) {
        self.size = frame.len();
        exchange.ask(Step::Send, format!("AT+PSEND={}", hex::encode_upper(frame)));
    }

    fn hear(&mut self, line: &[u8], pending: Option<Step>, exchange: &mut Exchange<Step>) -> bool {
        let line = String::from_utf8_lossy(line);
        match (&line[..], pending) {
            (line, Some(Step::Switch | Step::Rebooting)) if line.contains("Current Work Mode") => {
                exchange.wait(Step::Rebooting, Duration::from_millis(100));
            }
            (line, _) if line.contains("Current Work Mode") => exchange.lost("rebooted"),
            ("+EVT:TXP2P DONE", _) => {
                self.confirms = true;
                if pending == Some(Step::Sending) {
                    exchange.finish(ModemEvent::Sent);
                }
            }
            ("+EVT:RXP2P RECEIVE ERROR", _) => exchange.report(ModemEvent::Damaged),
            (line, _) if line.starts_with("+EVT:RXP2P:") => {
                let [rssi, snr, bytes] = line.split(':').skip(2).collect::<Vec<_>>()[..] else {
                    return false;
                };
                let (Ok(rssi), Ok(snr), Ok(bytes)) =
                    (rssi.parse(), snr.parse(), hex::decode(bytes))
                else {
                    return false;
                };
                exchange.report(ModemEvent::Frame(
                    bytes,
                    Signal {
                        rssi_dbm: Some(rssi),
                        snr_db: Some(snr),
                    },
                ));
            }
            (answer, Some(step)) if answer == "OK" || answer.starts_with("AT_") => {
                self.answered(step, answer, exchange)
            }
            // With echo on, a command comes back before its value, which then takes its place.
            (line, Some(_))
                if line.starts_with("AT+")
                    || line.starts_with("P2P_RX_")
                    || !exchange.is_listening() =>
            {
                self.value = line.split_once('=').map_or(line, |(_, value)| value).into();
            }
            _ => return false,
        }
        true
    }

    fn waited(&mut self, step: Step, exchange: &mut Exchange<Step>) {
        match step {
            Step::Rebooting => Self::set_up(exchange),
            Step::Sending if self.confirms => exchange.report(ModemEvent::TransmitFailed),
            _ => exchange.report(ModemEvent::Sent),
        }
    }
}
