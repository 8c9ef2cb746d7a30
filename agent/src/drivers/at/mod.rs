//! Modems that take lines of text, one command at a time. Each dialect has a file, and the queue
//! of commands is in `exchange`. This file sends the commands and cuts the replies into lines.

mod exchange;
pub mod rak3172;
pub mod rn2483;
pub mod rylr;
pub mod wifi;
pub mod wio_e5;

use std::time::Duration;

use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::AgentTime;
use tidelab_models::units::{Dbm, Hertz};

use self::exchange::{Command, Exchange, Phase};
use super::hosted::{Hosted, Modem, ModemEvent, Wire};
use super::{Driver, Kind};

/// How long to wait for the error with which a modem answers whatever was left in its buffer.
const DRAIN: Duration = Duration::from_millis(60);
const LONGEST_LINE: usize = 1024;

/// The commands and replies of one make of modem.
pub trait Dialect: Default + Send + 'static {
    /// What a command is for.
    type Step: Copy + PartialEq + Send;

    fn kind() -> &'static Kind;

    /// Asks which modem is there. It must neither transmit nor change anything.
    fn probe(&mut self, exchange: &mut Exchange<Self::Step>);
    fn tune(&mut self, radio: Option<&Radio>, exchange: &mut Exchange<Self::Step>);
    fn poll(&mut self, exchange: &mut Exchange<Self::Step>);
    fn transmit(&mut self, frame: &[u8], exchange: &mut Exchange<Self::Step>);

    /// Takes a line, without its end. Events may come between a command and its reply. Returns
    /// whether the line made sense.
    fn hear(
        &mut self,
        line: &[u8],
        pending: Option<Self::Step>,
        exchange: &mut Exchange<Self::Step>,
    ) -> bool;

    /// A [`Exchange::wait`] has run out.
    fn waited(&mut self, _step: Self::Step, _exchange: &mut Exchange<Self::Step>) {}

    /// Whether a line that has reached a line feed is whole.
    fn is_whole(_line: &[u8]) -> bool {
        true
    }
}

struct At<D: Dialect> {
    dialect: D,
    exchange: Exchange<D::Step>,
    line: Vec<u8>,
}

pub fn boxed<D: Dialect>() -> Box<dyn Driver> {
    Hosted::boxed(At {
        dialect: D::default(),
        exchange: Exchange::new(D::kind()),
        line: Vec::new(),
    })
}

impl<D: Dialect> At<D> {
    fn proceed(&mut self, wire: &mut Wire) {
        if self.exchange.pending.is_none()
            && let Some(command) = self.exchange.queue.pop_front()
        {
            wire.bytes.extend(
                command
                    .text
                    .iter()
                    .flat_map(|text| text.bytes().chain(*b"\r\n")),
            );
            let limit = wire.now + command.timeout;
            self.exchange.pending = Some((command, limit));
        }
        wire.heard.append(&mut self.exchange.heard);
    }
}

impl<D: Dialect> Modem for At<D> {
    const CONFIRMS: bool = true;

    fn kind(&self) -> &'static Kind {
        D::kind()
    }

    fn probe(&mut self, wire: &mut Wire) {
        self.exchange.restart();
        self.exchange.queue.push_back(Command {
            step: None,
            text: Some(String::new()),
            timeout: DRAIN,
            tries: 1,
        });
        self.dialect = D::default();
        self.dialect.probe(&mut self.exchange);
        self.proceed(wire);
    }

    fn tune(&mut self, radio: Option<&Radio>, wire: &mut Wire) {
        if self.exchange.phase == Phase::Tuning {
            self.exchange.queue.clear();
        }
        self.exchange.phase = Phase::Tuning;
        self.dialect.tune(radio, &mut self.exchange);
        self.proceed(wire);
    }

    fn is_tuning(&self) -> bool {
        self.exchange.phase == Phase::Tuning
    }

    fn poll(&mut self, wire: &mut Wire) {
        if self.exchange.is_listening() {
            self.dialect.poll(&mut self.exchange);
        }
        self.proceed(wire);
    }

    fn transmit(&mut self, frame: &[u8], wire: &mut Wire) {
        self.dialect.transmit(frame, &mut self.exchange);
        self.proceed(wire);
    }

    fn receive(&mut self, byte: u8, wire: &mut Wire) {
        self.line.push(byte);
        if self.line.len() < LONGEST_LINE && !(byte == b'\n' && D::is_whole(&self.line)) {
            return;
        }
        let line = std::mem::take(&mut self.line);
        let pending = self
            .exchange
            .pending
            .as_ref()
            .and_then(|(command, _)| command.step);
        let line = line.trim_ascii();
        // What makes no sense may have been a frame, which must not count as lost on air.
        if !line.is_empty()
            && !self.dialect.hear(line, pending, &mut self.exchange)
            && self.exchange.is_listening()
        {
            self.exchange.report(ModemEvent::Garbled);
        }
        self.proceed(wire);
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.exchange.pending.as_ref().map(|(_, limit)| *limit)
    }

    fn tick(&mut self, wire: &mut Wire) {
        match self
            .exchange
            .pending
            .take_if(|(_, limit)| *limit <= wire.now)
            .map(|(command, _)| (command.step, command.text))
        {
            Some((Some(step), None)) => self.dialect.waited(step, &mut self.exchange),
            Some((Some(_), Some(text))) if self.exchange.phase == Phase::Tuning => {
                let reason = format!(
                    "the {} does not answer `{text}`; check its cable and power",
                    self.exchange.kind.device
                );
                self.exchange.abandon(ModemEvent::Refused(reason));
            }
            Some((Some(_), Some(_))) => self
                .exchange
                .lost("stopped answering; check its cable and power"),
            Some((None, _)) | None => {}
        }
        self.proceed(wire);
    }
}

fn lora(radio: Option<&Radio>) -> Option<(&Radio, Lora)> {
    radio.and_then(|radio| {
        if let Modulation::Lora(lora) = radio.modulation {
            Some((radio, lora))
        } else {
            None
        }
    })
}

/// Makes a radio's settings from the numbers that were read back.
fn held(
    hertz: f64,
    power: f64,
    bandwidth: f64,
    [spreading_factor, coding_rate, preamble]: [f64; 3],
) -> Radio {
    let spreading_factor = spreading_factor as u8;
    let coding_rate = coding_rate as u8;
    let preamble = preamble as u16;
    let lora = Lora {
        bandwidth: Hertz(bandwidth),
        spreading_factor,
        coding_rate,
        preamble,
    };
    Radio {
        frequency: Hertz(hertz),
        power: Dbm(power),
        modulation: Modulation::Lora(lora),
    }
}

/// The numbers in a reply, whatever stands between them.
fn numbers(text: &str) -> Vec<f64> {
    let words =
        text.split(|character: char| !character.is_ascii_digit() && !"-.".contains(character));
    words.filter_map(|word| word.parse().ok()).collect()
}
