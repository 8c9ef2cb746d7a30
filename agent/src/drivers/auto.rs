//! `auto`: asks in every driver's way, then hands the device to the driver that got an answer.

use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_proto::link::Config;

use super::{Driver, Flight, KINDS, Kind, Output, Report};

pub static KIND: Kind = Kind {
    name: "auto",
    device: "known radio",
    baud: 115_200,
    new: || Box::new(Auto { candidates: others().map(|kind| (kind.new)()).collect() }),
    objection: |radio, size| others().map(|kind| (kind.objection)(radio, size)).reduce(|one, other| other.and(one))?,
    flight: slowest,
};

fn others() -> impl Iterator<Item = &'static Kind> {
    KINDS.into_iter().filter(|kind| kind.name != KIND.name)
}

fn slowest(radio: &Radio, size: usize) -> Flight {
    let able = others().filter(|kind| (kind.objection)(radio, size).is_none());
    let flights = able.map(|kind| (kind.flight)(radio, size));
    flights.max_by_key(|flight| flight.airtime + flight.delay).unwrap_or((super::tidelab::KIND.flight)(radio, size))
}

struct Auto {
    /// Down to one once the device has answered.
    candidates: Vec<Box<dyn Driver>>,
}

impl Auto {
    fn chosen(&mut self) -> Option<&mut Box<dyn Driver>> {
        match self.candidates.as_mut_slice() {
            [only] => Some(only),
            _ => None,
        }
    }
}

impl Driver for Auto {
    fn probe(&mut self, now: AgentTime, out: &mut Output) {
        self.candidates.iter_mut().for_each(|driver| driver.probe(now, out));
    }

    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output) {
        self.chosen().into_iter().for_each(|driver| driver.configure(now, config, out));
    }

    fn poll(&mut self, now: AgentTime, out: &mut Output) {
        self.chosen().into_iter().for_each(|driver| driver.poll(now, out));
    }

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output) {
        if let Some(driver) = self.chosen() {
            return driver.receive(now, bytes, out);
        }
        for place in 0..self.candidates.len() {
            let mut trial = Output::default();
            self.candidates[place].receive(now, bytes, &mut trial);
            if let Some(identity) = trial.reports.into_iter().find(|report| matches!(report, Report::Identified(_))) {
                out.reports.push(identity);
                self.candidates = vec![self.candidates.swap_remove(place)];
                return;
            }
        }
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.candidates.iter().filter_map(|driver| driver.deadline()).min()
    }

    fn tick(&mut self, now: AgentTime, out: &mut Output) {
        self.chosen().into_iter().for_each(|driver| driver.tick(now, out));
    }
}
