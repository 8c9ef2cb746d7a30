//! What the `tsch` mode shares with its hosts: its frames, its schedules, and its settings as the
//! models have them.

pub mod frame;
pub(crate) mod invitation;
pub mod schedule;
pub(crate) mod store;

use tidelab_models::tsch::{Control, Hopping};
use tidelab_proto::link::Tsch;

/// The most nodes in a network. An address takes one byte in a schedule, and a cycle of beacons
/// must be short enough for the clocks to stay synchronised.
pub const MOST_NODES: usize = 128;
/// The most flows in a schedule.
pub const MOST_FLOWS: usize = 128;
/// The most nodes in a route, with both ends.
pub const LONGEST_ROUTE: usize = 16;

/// Returns the channels that these settings hop over.
pub fn hopping(settings: &Tsch) -> Hopping {
    Hopping {
        lowest_khz: settings.lowest_khz,
        spacing_khz: settings.spacing_khz as u16,
        mask: settings.channels as u16,
    }
}

/// Returns the control slots of these settings.
pub fn control(settings: &Tsch) -> Control {
    Control {
        nodes: settings.nodes,
        spacings: [settings.forming_spacing, settings.spacing],
        formed: settings.formed,
    }
}

/// Returns whether a node can run with these settings, which may have come over the air.
pub fn are_sound(settings: &Tsch) -> bool {
    let is_spacing = |spacing: u32| spacing.is_power_of_two() && spacing <= 128;
    (1..=MOST_NODES as u32).contains(&settings.nodes)
        && control(settings).spacings.into_iter().all(is_spacing)
        && control(settings)
            .cycles()
            .into_iter()
            .all(|cycle| settings.formed.is_multiple_of(cycle))
        && (1000..=600_000_000).contains(&settings.slot_us)
        && settings.guard_us <= settings.tx_offset_us
        && settings.tx_offset_us < settings.slot_us
        && settings.channels as u16 != 0
        && settings.lowest_khz > 0
        && settings.size <= 255
}
