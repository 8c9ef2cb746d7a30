//! Modems that take lines of text, one command at a time. Each dialect has a file; the queue, the
//! waiting and the cutting into lines are here.

pub mod rak3172;
pub mod rn2483;
pub mod rylr;
pub mod wifi;
pub mod wio_e5;

use std::collections::VecDeque;
use std::time::Duration;

use tidelab_models::chip::Chip;
use tidelab_models::lora::Lora;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::AgentTime;
use tidelab_models::units::{Dbm, Hertz};
use tidelab_proto::host::agent::Identity;

use super::hosted::{Heard, Hosted, Modem, Wire};
use super::{Driver, Kind, serial_delay};

/// For a modem to answer, once the command and its echo have crossed the line.
const PATIENCE: Duration = Duration::from_millis(1500);
/// For the error with which a modem answers whatever was left in its buffer.
const DRAIN: Duration = Duration::from_millis(60);
/// Under the silence after which the supervisor starts again.
const REBOOT: Duration = Duration::from_millis(3500);
const TRIES: u8 = 3;
const LONGEST_LINE: usize = 1024;

pub trait Dialect: Default + Send + 'static {
    /// What a command is for.
    type Step: Copy + PartialEq + Send;

    fn kind() -> &'static Kind;

    /// It must neither transmit nor change anything.
    fn probe(&mut self, talk: &mut Talk<Self::Step>);
    fn tune(&mut self, radio: Option<&Radio>, talk: &mut Talk<Self::Step>);
    fn poll(&mut self, talk: &mut Talk<Self::Step>);
    fn transmit(&mut self, frame: &[u8], talk: &mut Talk<Self::Step>);

    /// A line, without its end. Events may come between a command and its reply. Returns whether
    /// the line made sense.
    fn hear(
        &mut self,
        line: &[u8],
        pending: Option<Self::Step>,
        talk: &mut Talk<Self::Step>,
    ) -> bool;

    /// A [`Talk::wait`] has run out.
    fn waited(&mut self, _step: Self::Step, _talk: &mut Talk<Self::Step>) {}

    /// Whether a line that has reached a line feed is whole.
    fn is_whole(_line: &[u8]) -> bool {
        true
    }
}

struct Command<Step> {
    /// `None` only passes the time.
    step: Option<Step>,
    /// `None` sends nothing.
    text: Option<String>,
    patience: Duration,
    tries: u8,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Probing,
    Tuning,
    Tuned(Option<Radio>),
}

/// The conversation with a modem.
pub struct Talk<Step> {
    kind: &'static Kind,
    phase: Phase,
    queue: VecDeque<Command<Step>>,
    /// With the end of its patience.
    pending: Option<(Command<Step>, AgentTime)>,
    heard: Vec<Heard>,
}

impl<Step: Copy + PartialEq> Talk<Step> {
    fn command(&self, step: Step, text: String) -> Command<Step> {
        let patience = PATIENCE + serial_delay(2 * text.len(), self.kind.baud);
        Command {
            step: Some(step),
            text: Some(text),
            patience,
            tries: 1,
        }
    }

    /// After all that is queued.
    pub fn ask(&mut self, step: Step, text: impl Into<String>) {
        self.queue.push_back(self.command(step, text.into()));
    }

    /// As [`ask`](Self::ask), unless such a step is queued.
    pub fn ask_once(&mut self, step: Step, text: &str) {
        if !self.queue.iter().any(|command| command.step == Some(step)) {
            self.ask(step, text);
        }
    }

    /// Before all that is queued.
    pub fn ask_next(&mut self, step: Step, text: impl Into<String>) {
        self.queue.push_front(self.command(step, text.into()));
    }

    /// As [`ask_next`](Self::ask_next), for a command that reboots the modem.
    pub fn ask_to_reboot(&mut self, step: Step, text: &str) {
        self.queue.push_front(Command {
            patience: REBOOT,
            ..self.command(step, text.into())
        });
    }

    /// Ends the pending step, and holds all else back until this one is done or its time is up.
    pub fn wait(&mut self, step: Step, patience: Duration) {
        self.done();
        self.queue.push_front(Command {
            step: Some(step),
            text: None,
            patience,
            tries: 1,
        });
    }

    /// The pending step has its answer.
    pub fn done(&mut self) {
        self.pending = None;
    }

    /// Sends the pending frame again after a pause, or gives it up.
    pub fn retry_send(&mut self, pause: Duration) -> bool {
        let Some((command, _)) = self
            .pending
            .take()
            .filter(|(command, _)| command.tries < TRIES)
        else {
            self.report(Heard::TransmitFailed);
            return false;
        };
        self.queue.push_front(Command {
            tries: command.tries + 1,
            ..command
        });
        self.queue.push_front(Command {
            step: None,
            text: None,
            patience: pause,
            tries: 1,
        });
        true
    }

    pub fn report(&mut self, heard: Heard) {
        self.heard.push(heard);
    }

    /// Ends the pending step.
    pub fn finish(&mut self, heard: Heard) {
        self.done();
        self.phase = if let Heard::Tuned(radio) = heard {
            Phase::Tuned(radio)
        } else {
            self.phase
        };
        self.report(heard);
    }

    pub fn identify(&mut self, board: &str, firmware: &str, serial: &str) {
        let chip = chip_of(board).map_or(String::new(), |chip| chip.name().into());
        // Our emulators say so in their version.
        let simulated = firmware.contains("emulated");
        let (driver, board, firmware, serial) = (
            self.kind.name.into(),
            board.into(),
            firmware.into(),
            serial.into(),
        );
        self.finish(Heard::Identity(Identity {
            driver,
            board,
            firmware,
            serial,
            simulated,
            radio: None,
            chip,
        }));
    }

    /// The modem has answered the pending setting with an error.
    pub fn refused(&mut self, answer: &str) {
        let asked = self
            .pending
            .take()
            .and_then(|(command, _)| command.text)
            .unwrap_or_default();
        let device = self.kind.device;
        self.abandon(Heard::Refused(format!(
            "the {device} answers `{asked}` with `{answer}`; set in the plan what it can do"
        )));
    }

    /// The modem no longer holds its settings.
    pub fn lost(&mut self, why: &str) {
        if self.phase != Phase::Probing {
            self.abandon(Heard::Reset(format!("the {} {why}", self.kind.device)));
        }
    }

    pub fn abandon(&mut self, heard: Heard) {
        self.restart();
        self.report(heard);
    }

    pub fn is_listening(&self) -> bool {
        matches!(self.phase, Phase::Tuned(Some(_)))
    }

    /// Of a frame with the present settings.
    pub fn airtime(&self, size: usize) -> Duration {
        let Phase::Tuned(Some(radio)) = self.phase else {
            return Duration::ZERO;
        };
        (self.kind.flight)(&radio, size).airtime
    }

    fn restart(&mut self) {
        (self.phase, self.pending) = (Phase::Probing, None);
        self.queue.clear();
    }
}

struct At<D: Dialect> {
    dialect: D,
    talk: Talk<D::Step>,
    line: Vec<u8>,
}

pub fn boxed<D: Dialect>() -> Box<dyn Driver> {
    let talk = Talk {
        kind: D::kind(),
        phase: Phase::Probing,
        queue: VecDeque::new(),
        pending: None,
        heard: Vec::new(),
    };
    Hosted::boxed(At {
        dialect: D::default(),
        talk,
        line: Vec::new(),
    })
}

impl<D: Dialect> At<D> {
    fn proceed(&mut self, wire: &mut Wire) {
        if self.talk.pending.is_none()
            && let Some(command) = self.talk.queue.pop_front()
        {
            wire.bytes.extend(
                command
                    .text
                    .iter()
                    .flat_map(|text| text.bytes().chain(*b"\r\n")),
            );
            let limit = wire.now + command.patience;
            self.talk.pending = Some((command, limit));
        }
        wire.heard.append(&mut self.talk.heard);
    }
}

impl<D: Dialect> Modem for At<D> {
    const CONFIRMS: bool = true;

    fn kind(&self) -> &'static Kind {
        D::kind()
    }

    fn probe(&mut self, wire: &mut Wire) {
        self.talk.restart();
        self.talk.queue.push_back(Command {
            step: None,
            text: Some(String::new()),
            patience: DRAIN,
            tries: 1,
        });
        self.dialect = D::default();
        self.dialect.probe(&mut self.talk);
        self.proceed(wire);
    }

    fn tune(&mut self, radio: Option<&Radio>, wire: &mut Wire) {
        if self.talk.phase == Phase::Tuning {
            self.talk.queue.clear();
        }
        self.talk.phase = Phase::Tuning;
        self.dialect.tune(radio, &mut self.talk);
        self.proceed(wire);
    }

    fn is_tuning(&self) -> bool {
        self.talk.phase == Phase::Tuning
    }

    fn poll(&mut self, wire: &mut Wire) {
        if self.talk.is_listening() {
            self.dialect.poll(&mut self.talk);
        }
        self.proceed(wire);
    }

    fn transmit(&mut self, frame: &[u8], wire: &mut Wire) {
        self.dialect.transmit(frame, &mut self.talk);
        self.proceed(wire);
    }

    fn receive(&mut self, byte: u8, wire: &mut Wire) {
        self.line.push(byte);
        if self.line.len() < LONGEST_LINE && !(byte == b'\n' && D::is_whole(&self.line)) {
            return;
        }
        let (line, pending) = (
            std::mem::take(&mut self.line),
            self.talk
                .pending
                .as_ref()
                .and_then(|(command, _)| command.step),
        );
        let line = line.trim_ascii();
        // What makes no sense may have been a frame, which must not count as lost on air.
        if !line.is_empty()
            && !self.dialect.hear(line, pending, &mut self.talk)
            && self.talk.is_listening()
        {
            self.talk.report(Heard::Garbled);
        }
        self.proceed(wire);
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.talk.pending.as_ref().map(|(_, limit)| *limit)
    }

    fn tick(&mut self, wire: &mut Wire) {
        match self
            .talk
            .pending
            .take_if(|(_, limit)| *limit <= wire.now)
            .map(|(command, _)| (command.step, command.text))
        {
            Some((Some(step), None)) => self.dialect.waited(step, &mut self.talk),
            Some((Some(_), Some(text))) if self.talk.phase == Phase::Tuning => {
                let reason = format!(
                    "the {} does not answer `{text}`; check its cable and power",
                    self.talk.kind.device
                );
                self.talk.abandon(Heard::Refused(reason));
            }
            Some((Some(_), Some(_))) => self
                .talk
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

/// Settings as they were read back.
fn held(
    hertz: f64,
    power: f64,
    bandwidth: f64,
    [spreading_factor, coding_rate, preamble]: [f64; 3],
) -> Radio {
    let (spreading_factor, coding_rate, preamble) =
        (spreading_factor as u8, coding_rate as u8, preamble as u16);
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

/// The LoRa chip in a modem, where its maker names it.
fn chip_of(board: &str) -> Option<Chip> {
    match board {
        // Both are built on an STM32WL, whose radio is an SX126x.
        "RAK3172" | "Wio-E5" => Some(Chip::Sx126x),
        "RYLR896" | "RN2483" | "RN2903" => Some(Chip::Sx127x),
        _ => None,
    }
}
