//! The large tables of a node. Only one mode runs at a time, so TSCH and routing share their room.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Config, Mode};

use crate::routing::{Battery, Routing};
use crate::tsch::store::ScheduleStore;

/// The tables of whichever mode needs large ones.
#[derive(Debug, Default)]
#[allow(clippy::large_enum_variant, reason = "a node has no heap")]
#[repr(u8)]
pub enum Memory {
    #[default]
    Empty,
    Schedules(ScheduleStore),
    Routing(Routing),
}

impl Memory {
    /// Sets the tables up for a config that the mode has accepted.
    #[inline(never)]
    pub fn reset(&mut self, now: NodeTime, config: &Config, battery: Battery) {
        *self = Self::Empty;
        if let Some(Mode::Routing(settings)) = &config.mode {
            self.make_room(|| Self::Routing(Routing::new(now, config, settings, battery)));
        }
        if let Some(routing) = self.routing() {
            routing.choose(config.rejoin);
        }
    }

    /// Replaces the tables. This is a call of its own, so that the new value leaves the stack again
    /// when it returns.
    #[inline(never)]
    fn make_room(&mut self, new: impl FnOnce() -> Self) {
        // An assignment would build it beside the old one, which has nothing to drop.
        core::mem::forget(core::mem::replace(self, new()));
    }

    /// Returns the TSCH schedules, after making an empty store if there is none.
    pub fn store(&mut self) -> &mut ScheduleStore {
        loop {
            match self {
                Self::Schedules(store) => return store,
                _ => self.make_room(|| Self::Schedules(ScheduleStore::empty())),
            }
        }
    }

    pub fn routing(&mut self) -> Option<&mut Routing> {
        if let Self::Routing(routing) = self {
            Some(routing)
        } else {
            None
        }
    }
}
