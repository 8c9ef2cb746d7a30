//! A `tsch` stage as the nodes were given it: its slots, and its schedules.

use std::ops::Range;
use std::time::Duration;

use tidelab_models::time::UtcTime;
use tidelab_node::tsch::schedule::Schedule;
use tidelab_node::tsch::{are_sound, hopping};
use tidelab_proto::host::agent::{Dispatch, Script, Slotting};
use tidelab_proto::host::to_node;
use tidelab_proto::link;

use crate::recording::{Packet, Stage};

/// The version of a schedule that is planned from discovery. The version before it is used until it
/// comes.
pub const DISCOVERED: u32 = 2;

/// The slot timing and the schedules of one `tsch` stage.
#[derive(Debug, Clone)]
pub struct Slotted {
    /// The index of the stage in the recording.
    pub stage: usize,
    /// The settings that the nodes were given.
    pub settings: link::Tsch,
    /// The slots whose beacons discovery counts.
    pub survey: Range<u32>,
    /// The slot from which the stage should have a schedule.
    pub start: u32,
    /// The schedules that were sent to the nodes, in order of version.
    dispatches: Vec<Dispatch>,
}

impl Slotted {
    /// Picks a stage's schedules out of `dispatches`. Returns `None` if its settings are not valid.
    pub fn new(slotting: &Slotting, dispatches: &[Dispatch]) -> Option<Self> {
        let mut dispatches: Vec<_> = dispatches
            .iter()
            .filter(|it| it.segment == slotting.segment)
            .cloned()
            .collect();
        dispatches.sort_by_key(|dispatch| dispatch.version);
        Some(Self {
            stage: slotting.segment as usize,
            settings: to_node(slotting.settings.as_ref()?).filter(are_sound)?,
            survey: slotting.survey_from..slotting.survey_to,
            start: slotting.start,
            dispatches,
        })
    }

    /// Returns every `tsch` stage of a script.
    pub fn all(script: &Script) -> Vec<Self> {
        script
            .slottings
            .iter()
            .filter_map(|slotting| Self::new(slotting, &script.schedules))
            .collect()
    }

    /// Returns how long a number of slots lasts.
    pub fn length(&self, slots: u32) -> Duration {
        Duration::from_micros(self.settings.slot_us.into()) * slots
    }

    /// Returns when a slot begins, to within the drift of the root's crystal.
    pub fn time(&self, stage: &Stage, slot: u32) -> UtcTime {
        stage.start.offset(self.settings.lead_us) + self.length(slot)
    }

    /// Returns the schedules, except those that a later one replaces before they begin.
    pub fn schedules(&self) -> Vec<(&Dispatch, Schedule<'_>)> {
        let mut schedules: Vec<(&Dispatch, Schedule)> = Vec::new();
        for (dispatch, schedule) in self
            .dispatches
            .iter()
            .filter_map(|it| Some((it, Schedule::parse(&it.schedule)?)))
        {
            schedules.retain(|(_, earlier)| earlier.start < schedule.start);
            schedules.push((dispatch, schedule));
        }
        schedules
    }

    /// Returns the frequency of the channel that a packet of this stage was on.
    pub fn frequency_hz(&self, packet: &Packet) -> Option<u64> {
        let slot = (packet.seq? as u32).wrapping_sub(self.settings.first_seq);
        let schedules = self
            .dispatches
            .iter()
            .rev()
            .filter_map(|it| Schedule::parse(&it.schedule));
        let cells = schedules
            .filter(|it| it.start <= slot)
            .filter_map(|it| it.next_cell(slot, packet.tx as u8));
        let mut cells = cells
            .filter(|(own, cell)| *own == slot && [cell.tx, cell.rx].contains(&(packet.rx as u8)));
        let is_unicast = matches!(packet.kind, Some("data" | "ack"));
        let offset = if is_unicast {
            cells.next()?.1.channel_offset
        } else {
            0
        };
        Some(hopping(&self.settings).frequency_hz(slot, offset))
    }
}

/// Formats a route as in `a → b → c`.
pub fn route<'a>(route: &[u8], name: impl Fn(usize) -> Option<&'a str>) -> String {
    let names: Vec<&str> = route
        .iter()
        .map(|node| name(usize::from(*node)).unwrap_or("?"))
        .collect();
    if names.is_empty() {
        "no route".into()
    } else {
        names.join(" → ")
    }
}
