//! The large tables of a node. Only one mode runs at a time, so TSCH and routing share their room.

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Config, Mode};

use crate::routing::{Battery, Routing};
use crate::tsch::library::Library;

#[derive(Debug, Default)]
#[allow(clippy::large_enum_variant, reason = "a node has no heap")]
#[repr(u8)]
pub enum Memory {
    #[default]
    Empty,
    Schedules(Library),
    Routing(Routing),
}

impl Memory {
    /// For a config that its mode has taken.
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

    /// Whatever is built on the stack leaves it again with this call.
    #[inline(never)]
    fn make_room(&mut self, new: impl FnOnce() -> Self) {
        // An assignment would build it beside the old one, which has nothing to drop.
        core::mem::forget(core::mem::replace(self, new()));
    }

    pub fn library(&mut self) -> &mut Library {
        loop {
            match self {
                Self::Schedules(library) => return library,
                _ => self.make_room(|| Self::Schedules(Library::empty())),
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
