//! `auto`: asks in each driver's way in turn, then hands the device to the one that got an answer.

use std::time::Duration;

use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_proto::host::agent::PortOptions;
use tidelab_proto::link::{Config, Load, Motion};

use super::{Driver, Family, KINDS, Kind, Output, RNODE_GUARD, Report};

pub static KIND: Kind = Kind {
    name: "auto",
    device: "known radio",
    baud: 115_200,
    models: &[],
    family: Family::Unknown,
    new: || {
        Box::new(Auto {
            candidates: makes().map(|kind| (kind, (kind.new)())).collect(),
            turn: 0,
            next: None,
            baud: None,
        })
    },
    objection,
    // Until the device is known, it is taken to be as quick as any.
    flight: |radio, size| (super::tidelab::KIND.flight)(radio, size),
};

/// The usual rate comes first, for as long as a board takes to boot: at another, bytes arrive as
/// noise, in which an RNode might find a command. 9600 comes last, since an RN2483 takes it for a
/// break. 1200, which sends some boards into their bootloader, never comes.
const ROUNDS: [u32; 6] = [115_200, 115_200, 115_200, 115_200, 57_600, 9600];
const TURN: Duration = Duration::from_millis(160);
/// In a round of its own, a slow make is asked this often, and this much longer each time.
const SLOW: u32 = 2;

/// The drivers that can recognise their device by a handshake.
fn makes() -> impl Iterator<Item = &'static Kind> {
    KINDS
        .into_iter()
        .filter(|kind| ![Family::Unknown, Family::Lines, Family::Wifi].contains(&kind.family))
}

/// Objects only to settings that no make can use.
fn objection(radio: &Radio, size: usize, _: Option<&str>) -> Option<String> {
    makes()
        .map(|kind| (kind.objection)(radio, size, None))
        .reduce(|one, other| other.and(one))?
}

struct Auto {
    /// The drivers that may fit. Only one is left once the device has answered.
    candidates: Vec<(&'static Kind, Box<dyn Driver>)>,
    turn: usize,
    next: Option<AgentTime>,
    /// The rate that the plan gives. Every make is then asked at this rate.
    baud: Option<u32>,
}

impl Auto {
    fn chosen(&mut self) -> Option<&mut Box<dyn Driver>> {
        match self.candidates.as_mut_slice() {
            [(_, only)] => Some(only),
            _ => None,
        }
    }

    /// The candidate whose turn it is, or was last.
    fn place(&self) -> usize {
        let round = |baud: u32| {
            let at_this_rate = (0..self.candidates.len())
                .filter(move |&place| self.candidates[place].0.baud == baud);
            at_this_rate.flat_map(move |place| {
                std::iter::repeat_n(place, if baud == KIND.baud { 1 } else { SLOW as usize })
            })
        };
        let turns: Vec<usize> = ROUNDS.into_iter().flat_map(round).collect();
        turns
            .get(self.turn.saturating_sub(1) % turns.len().max(1))
            .copied()
            .unwrap_or(0)
    }
}

impl Driver for Auto {
    fn take_options(&mut self, options: &PortOptions) {
        self.baud = Some(options.baud).filter(|baud| *baud != 0);
    }

    fn probe(&mut self, now: AgentTime, out: &mut Output) {
        match self.chosen() {
            Some(driver) => driver.probe(now, out),
            None => self.next = self.next.or(Some(now)),
        }
    }

    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output) {
        if let Some(driver) = self.chosen() {
            driver.configure(now, config, out);
        }
    }

    fn poll(&mut self, now: AgentTime, out: &mut Output) {
        if let Some(driver) = self.chosen() {
            driver.poll(now, out);
        }
    }

    fn load(&mut self, now: AgentTime, pieces: &[Load], out: &mut Output) {
        if let Some(driver) = self.chosen() {
            driver.load(now, pieces, out);
        }
    }

    fn take_motion(&mut self, now: AgentTime, motion: Motion, out: &mut Output) {
        if let Some(driver) = self.chosen() {
            driver.take_motion(now, motion, out);
        }
    }

    fn has_own_clock(&self) -> bool {
        matches!(&self.candidates[..], [(_, chosen)] if chosen.has_own_clock())
    }

    fn take_channel_level(&mut self) -> Option<f32> {
        self.chosen()?.take_channel_level()
    }

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output) {
        if let Some(driver) = self.chosen() {
            return driver.receive(now, bytes, out);
        }
        for place in 0..self.candidates.len() {
            let (kind, driver) = &mut self.candidates[place];
            let mut trial = Output::default();
            driver.receive(now, bytes, &mut trial);
            if let Some(last) = trial
                .reports
                .iter()
                .position(|report| matches!(report, Report::Identified(_)))
            {
                let handshake =
                    |report: &Report| matches!(report, Report::Booted(_) | Report::Identified(_));
                out.reports
                    .extend(trial.reports.drain(..=last).filter(handshake));
                out.baud = Some(self.baud.unwrap_or(kind.baud));
                self.candidates = vec![self.candidates.swap_remove(place)];
                self.next = None;
                return;
            }
        }
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.candidates[self.place()]
            .1
            .deadline()
            .into_iter()
            .chain(self.next)
            .min()
    }

    fn tick(&mut self, now: AgentTime, out: &mut Output) {
        let due = self.next.is_some_and(|next| next <= now);
        self.turn += usize::from(due);
        let place = self.place();
        let (kind, driver) = &mut self.candidates[place];
        if due {
            self.next = Some(now + TURN * if kind.baud == KIND.baud { 1 } else { SLOW });
            out.baud = Some(self.baud.unwrap_or(kind.baud));
            out.bytes.extend(RNODE_GUARD);
            driver.probe(now, out);
        }
        driver.tick(now, out);
    }
}
