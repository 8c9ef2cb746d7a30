//! Stretches in which a node only listens in vain. Most of its slots are such, and a simulator
//! passes them at once.

use tidelab_models::time::NodeTime;

use super::{REPORT_EVERY, State, Task, Tsch};
use crate::outbox::Outbox;
use crate::tsch::store::ScheduleStore;

impl Tsch {
    /// Returns the time before which the node neither sends nor reports, unless it hears a frame.
    pub fn quiet_until(&self, store: &ScheduleStore) -> Option<NodeTime> {
        let slot = match (self.state, self.task) {
            (State::Scanning, _) if !self.is_guest => self.settings.rounds,
            (State::Waiting | State::Listening, Task::Listen) if self.settings.sleeps => {
                self.next_duty(store)?
            }
            _ => return None,
        };
        Some(self.clock.start(slot))
    }

    /// Does what its timers before `now` would have done, each in its time. That must be within a
    /// quiet stretch.
    pub fn pass_quiet_time(
        &mut self,
        now: NodeTime,
        store: &mut ScheduleStore,
        outbox: &mut Outbox,
    ) {
        let window = i64::from(self.settings.tx_offset_us)
            + self.span(self.largest_control(), self.settings.guard_us.into());
        while let Some(due) = self.deadline().filter(|due| *due < now) {
            let unfinished =
                (self.state == State::Waiting).then(|| self.clock.next_slot(now.offset(-window)));
            match unfinished.filter(|slot| *slot > self.slot) {
                Some(slot) => {
                    self.awake_us += window * i64::from(self.control.count(self.slot..slot));
                    self.wait(slot, store);
                }
                None => self.handle_timeout(due, store, outbox),
            }
        }
    }

    /// The first slot in which waking may mean more than listening.
    fn next_duty(&self, store: &ScheduleStore) -> Option<u32> {
        let cell = self.known_cell(self.slot, store)?;
        let cycle = self.control.cycle_at(self.slot);
        let (version, change) = store.version_and_next_start(self.slot);
        let certain = [
            self.control.next_of(self.address, self.slot),
            self.reported.1.saturating_add(REPORT_EVERY * cycle),
            self.settings.rounds,
        ];
        let formed = Some(self.control.formed).filter(|formed| *formed > self.slot);
        let possible = [
            cell.map(|(slot, _)| slot),
            change,
            formed,
            self.time_source.lost_after(cycle),
        ];
        certain
            .into_iter()
            .chain(possible.into_iter().flatten())
            .min()
            .filter(|_| version == self.reported.0)
    }
}
