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

/// The version of a schedule from discovery. The one before it stands in until it comes.
pub const DISCOVERED: u32 = 2;

#[derive(Debug, Clone)]
pub struct Slotted {
    pub stage: usize,
    pub settings: link::Tsch,
    /// The slots whose beacons discovery counts.
    pub survey: Range<u32>,
    /// The slot from which it should have a schedule.
    pub start: u32,
    /// In order of version.
    dispatches: Vec<Dispatch>,
}

impl Slotted {
    pub fn new(slotting: &Slotting, dispatches: &[Dispatch]) -> Option<Self> {
        let mut dispatches: Vec<_> = dispatches
            .iter()
            .filter(|it| it.segment == slotting.segment)
            .cloned()
            .collect();
        dispatches.sort_by_key(|dispatch| dispatch.version);
        let (settings, survey) = (
            to_node(slotting.settings.as_ref()?).filter(are_sound)?,
            slotting.survey_from..slotting.survey_to,
        );
        Some(Self {
            stage: slotting.segment as usize,
            settings,
            survey,
            start: slotting.start,
            dispatches,
        })
    }

    pub fn all(script: &Script) -> Vec<Self> {
        script
            .slottings
            .iter()
            .filter_map(|slotting| Self::new(slotting, &script.schedules))
            .collect()
    }

    pub fn length(&self, slots: u32) -> Duration {
        Duration::from_micros(self.settings.slot_us.into()) * slots
    }

    /// To within the drift of the root's crystal.
    pub fn time(&self, stage: &Stage, slot: u32) -> UtcTime {
        stage.start.offset(self.settings.lead_us) + self.length(slot)
    }

    /// Without those that a later one replaces before they begin.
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

    /// The channel that a packet of this stage was on.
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
        let offset = if matches!(packet.kind, Some("data" | "ack")) {
            cells.next()?.1.channel_offset
        } else {
            0
        };
        Some(hopping(&self.settings).frequency_hz(slot, offset))
    }
}

/// As in `a → b → c`.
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
