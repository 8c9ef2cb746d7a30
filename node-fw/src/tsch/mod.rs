//! What the `tsch` mode shares with its hosts: its frames, its schedules, and its settings as the
//! models have them.

pub mod frame;
pub(crate) mod invitation;
pub(crate) mod library;
pub mod schedule;

use tidelab_models::tsch::{Control, Hopping};
use tidelab_proto::link::Tsch;

/// An address takes one byte in a schedule, and a cycle of beacons must not outlast the clocks.
pub const MOST_NODES: usize = 128;
pub const MOST_FLOWS: usize = 128;
/// With both its ends.
pub const LONGEST_ROUTE: usize = 16;

pub fn hopping(settings: &Tsch) -> Hopping {
    Hopping {
        lowest_khz: settings.lowest_khz,
        spacing_khz: settings.spacing_khz as u16,
        mask: settings.channels as u16,
    }
}

pub fn control(settings: &Tsch) -> Control {
    Control {
        nodes: settings.nodes,
        spacings: [settings.forming_spacing, settings.spacing],
        formed: settings.formed,
    }
}

/// Whether a node can run with them. They may have come over the air.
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
