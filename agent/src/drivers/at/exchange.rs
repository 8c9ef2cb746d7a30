//! The commands that wait for a modem, and what has come of the earlier ones.

use std::collections::VecDeque;
use std::time::Duration;

use tidelab_models::chip::Chip;
use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::Identity;

use crate::drivers::hosted::ModemEvent;
use crate::drivers::{Kind, serial_delay};

/// How long a modem may take to answer, once the command and its echo have crossed the line.
const TIMEOUT: Duration = Duration::from_millis(1500);
/// How long a modem may take to reboot. It is less than the silence after which the supervisor
/// starts again.
const REBOOT: Duration = Duration::from_millis(3500);
const TRIES: u8 = 3;

pub(super) struct Command<Step> {
    /// What the command is for. With `None`, no answer is awaited.
    pub(super) step: Option<Step>,
    /// The line to send. With `None`, the command only waits.
    pub(super) text: Option<String>,
    pub(super) timeout: Duration,
    pub(super) tries: u8,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Phase {
    Probing,
    Tuning,
    Tuned(Option<Radio>),
}

/// The conversation with a modem.
pub struct Exchange<Step> {
    pub(super) kind: &'static Kind,
    pub(super) phase: Phase,
    pub(super) queue: VecDeque<Command<Step>>,
    /// The command that awaits its answer, and when it times out.
    pub(super) pending: Option<(Command<Step>, AgentTime)>,
    pub(super) heard: Vec<ModemEvent>,
}

impl<Step: Copy + PartialEq> Exchange<Step> {
    pub(super) fn new(kind: &'static Kind) -> Self {
        Self {
            kind,
            phase: Phase::Probing,
            queue: VecDeque::new(),
            pending: None,
            heard: Vec::new(),
        }
    }

    fn command(&self, step: Step, text: String) -> Command<Step> {
        let timeout = TIMEOUT + serial_delay(2 * text.len(), self.kind.baud);
        Command {
            step: Some(step),
            text: Some(text),
            timeout,
            tries: 1,
        }
    }

    /// Queues a command after all others.
    pub fn ask(&mut self, step: Step, text: impl Into<String>) {
        self.queue.push_back(self.command(step, text.into()));
    }

    /// As [`ask`](Self::ask), unless such a step is queued.
    pub fn ask_once(&mut self, step: Step, text: &str) {
        if !self.queue.iter().any(|command| command.step == Some(step)) {
            self.ask(step, text);
        }
    }

    /// Queues a command before all others.
    pub fn ask_next(&mut self, step: Step, text: impl Into<String>) {
        self.queue.push_front(self.command(step, text.into()));
    }

    /// As [`ask_next`](Self::ask_next), for a command that reboots the modem.
    pub fn ask_to_reboot(&mut self, step: Step, text: &str) {
        self.queue.push_front(Command {
            timeout: REBOOT,
            ..self.command(step, text.into())
        });
    }

    /// Ends the pending step, and holds all else back until this one is done or its time is up.
    pub fn wait(&mut self, step: Step, timeout: Duration) {
        self.done();
        self.queue.push_front(Command {
            step: Some(step),
            text: None,
            timeout,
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
            self.report(ModemEvent::TransmitFailed);
            return false;
        };
        self.queue.push_front(Command {
            tries: command.tries + 1,
            ..command
        });
        self.queue.push_front(Command {
            step: None,
            text: None,
            timeout: pause,
            tries: 1,
        });
        true
    }

    pub fn report(&mut self, heard: ModemEvent) {
        self.heard.push(heard);
    }

    /// Ends the pending step.
    pub fn finish(&mut self, heard: ModemEvent) {
        self.done();
        if let ModemEvent::Tuned(radio) = heard {
            self.phase = Phase::Tuned(radio);
        }
        self.report(heard);
    }

    pub fn identify(&mut self, board: &str, firmware: &str, serial: &str) {
        let chip = chip_of(board).map_or(String::new(), |chip| chip.name().into());
        // Our emulators say so in their version.
        let simulated = firmware.contains("emulated");
        self.finish(ModemEvent::Identity(Identity {
            driver: self.kind.name.into(),
            board: board.into(),
            firmware: firmware.into(),
            serial: serial.into(),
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
        self.abandon(ModemEvent::Refused(format!(
            "the {device} answers `{asked}` with `{answer}`; set in the plan what it can do"
        )));
    }

    /// The modem no longer holds its settings.
    pub fn lost(&mut self, why: &str) {
        if self.phase != Phase::Probing {
            self.abandon(ModemEvent::Reset(format!("the {} {why}", self.kind.device)));
        }
    }

    pub fn abandon(&mut self, heard: ModemEvent) {
        self.restart();
        self.report(heard);
    }

    pub fn is_listening(&self) -> bool {
        matches!(self.phase, Phase::Tuned(Some(_)))
    }

    /// The airtime of a frame with the present settings.
    pub fn airtime(&self, size: usize) -> Duration {
        let Phase::Tuned(Some(radio)) = self.phase else {
            return Duration::ZERO;
        };
        (self.kind.flight)(&radio, size).airtime
    }

    pub(super) fn restart(&mut self) {
        self.phase = Phase::Probing;
        self.pending = None;
        self.queue.clear();
    }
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
