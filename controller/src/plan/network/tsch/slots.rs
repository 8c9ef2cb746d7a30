//! The slots of a `tsch` step: how long they are on its radios, and how many the network takes to
//! form.

use std::ops::Range;
use std::time::Duration;

use tidelab_models::net::Flow;
use tidelab_models::net::edf::LONGEST_SLOTFRAME;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::micros;
use tidelab_models::tsch::Control;
use tidelab_node::tsch::frame::{ACK_SIZE, UPDATE_SIZE, beacon_size, data_size};
use tidelab_node::tsch::{LONGEST_ROUTE, control};
use tidelab_proto::link;

use super::{Links, Tsch};
use crate::plan::durations::{CRYSTAL, LEAD};
use crate::plan::network::mode::{Context, Objection};
use crate::plan::{Node, Plan};
use crate::support::screen::brief_span as span;

/// The length of the standard's default timeslot. This and its three parts below are in
/// microseconds.
const SLOT: i64 = 10_000;
const TX_OFFSET: i64 = 2120;
const GUARD: i64 = 1100;
const ACK_DELAY: i64 = 1000;
/// Two crystals are taken to differ by no more than one part in this many.
const DRIFT: i64 = 10_000;
/// The time from the end of discovery until its schedule has reached the agents.
const PLANNING_US: i64 = 6_000_000;
/// The fewest beacons by which discovery judges a link.
const SURVEYED: u32 = 16;

/// The timing of a `tsch` step on its radios.
pub struct Slots {
    /// The nodes' settings, still without the stage's packet numbers and its root.
    pub settings: link::Tsch,
    /// The slots whose beacons discovery counts.
    pub survey: Range<u32>,
}

/// Returns whether a node has tidelab's firmware, and so can change channel in any slot.
pub(super) fn is_board(node: &Node) -> bool {
    ["tidelab", "auto"].contains(&node.driver.name)
}

impl Slots {
    /// Returns how long this many slots last.
    pub fn length(&self, slots: u32) -> Duration {
        Duration::from_micros(self.settings.slot_us.into()) * slots
    }

    /// Returns how many whole slots fit into a stage of this length.
    pub fn rounds(&self, room: Duration) -> u128 {
        room.saturating_sub(LEAD + room / CRYSTAL).as_micros() / self.length(1).as_micros()
    }
}

/// The parts of a slot on a plan's radios, in microseconds.
struct SlotTiming {
    /// How far the time of a frame on the least exact node may be off.
    jitter: i64,
    /// How long the slowest node hears nothing after it has sent.
    deaf: i64,
    /// The shortest slot that holds a frame and its acknowledgement.
    shortest: i64,
    tx_offset: i64,
    guard: i64,
}

impl SlotTiming {
    /// `largest` is the size of the largest frame. `slot` is the length that the plan gives.
    fn new(
        plan: &Plan,
        radio: &Radio,
        largest: usize,
        slot: Option<Duration>,
        control: &Control,
    ) -> Self {
        let nodes = 0..plan.nodes.len();
        let jitter = nodes
            .clone()
            .map(|node| node_jitter(plan, radio, node, largest))
            .max()
            .unwrap_or(0);
        let deaf = nodes
            .map(|node| micros(plan.flight_on(radio, node, largest).deaf))
            .max()
            .unwrap_or(0);
        if jitter == 0 {
            return Self {
                jitter,
                deaf,
                shortest: SLOT,
                tx_offset: TX_OFFSET,
                guard: GUARD,
            };
        }
        let airtime = |size| micros(radio.modulation.airtime(size));
        let waking = if matches!(radio.modulation, Modulation::Lora(_)) {
            30_000
        } else {
            5000
        };
        let busy =
            waking + airtime(largest) + ACK_DELAY + deaf + airtime(ACK_SIZE) + deaf + 2 * jitter;
        // With such jitter the drift cannot be measured, so the guard allows for the drift over a
        // whole cycle of the longest slots.
        let longest = slot.map_or(2 * (busy + 4 * jitter), micros);
        let guard = GUARD + 2 * jitter + longest.saturating_mul(control.cycles()[1].into()) / DRIFT;
        Self {
            jitter,
            deaf,
            shortest: busy + 2 * guard,
            tx_offset: waking + guard,
            guard,
        }
    }
}

/// Returns the microseconds, beyond its bare airtime, that may pass between handing a frame to a
/// node's radio and the report of it.
fn node_jitter(plan: &Plan, radio: &Radio, index: usize, largest: usize) -> i64 {
    let node = &plan.nodes[index];
    let flight = |size| plan.flight_on(radio, index, size);
    let extra_airtime =
        |size| (micros(flight(size).airtime) - micros(radio.modulation.airtime(size))).abs();
    let handling = if !is_board(node) {
        let flight = flight(largest);
        micros(flight.delay + flight.report)
    } else if node.model == Some("qemu") {
        30_000
    } else if radio.modulation == Modulation::Ieee802154 {
        0
    } else {
        5000
    };
    extra_airtime(largest).max(extra_airtime(ACK_SIZE)) + handling
}

impl Tsch {
    /// Works out the slots for these radio settings and `size` bytes of data. The error says what
    /// is wrong, and what to do.
    pub fn slots(
        &self,
        plan: &Plan,
        radio: &Radio,
        size: usize,
    ) -> Result<Slots, (String, &'static str)> {
        let hopping = self.channels.hopping(radio)?;
        let nodes = plan.nodes.len() as u32;
        let deployed = plan.nodes.iter().filter(|node| node.is_deployed).count() as u32;
        let largest = data_size(LONGEST_ROUTE, size)
            .max(UPDATE_SIZE)
            .max(beacon_size(deployed > 0));
        let spacing = (512 / nodes.next_power_of_two()).clamp(4, 16);
        let mut control = Control {
            nodes,
            spacings: [4, spacing],
            formed: 0,
        };
        let timing = SlotTiming::new(plan, radio, largest, self.slot, &control);
        let slot = self.slot_length(&timing)?;
        control.spacings[0] = if slot < 4 * SLOT { 4 } else { 1 };
        let (survey, formed) = self.forming(&control, hopping.length(), deployed, slot);
        let settings = link::Tsch {
            nodes,
            slot_us: slot as u32,
            tx_offset_us: timing.tx_offset as u32,
            guard_us: timing.guard as u32,
            ack_delay_us: (ACK_DELAY + timing.deaf) as u32,
            jitter_us: timing.jitter as u32,
            lowest_khz: hopping.lowest_khz,
            spacing_khz: hopping.spacing_khz.into(),
            channels: hopping.mask.into(),
            forming_spacing: control.spacings[0],
            spacing,
            formed,
            size: size as u32,
            sleeps: plan.nodes.iter().all(is_board) && radio.modulation != Modulation::Wifi,
            runs_free: !self.keeps_time,
            invites: deployed > 0,
            lead_us: micros(LEAD),
            ..link::Tsch::default()
        };
        Ok(Slots { settings, survey })
    }

    pub(super) fn slots_in(&self, context: &Context) -> Result<Slots, Objection> {
        self.slots(context.plan, context.radio, context.size)
    }

    /// Returns the length of a slot in microseconds. If neither the plan nor the standard sets it,
    /// a power of two of slots makes up the fastest flow's interval.
    fn slot_length(&self, timing: &SlotTiming) -> Result<i64, Objection> {
        let least = timing.shortest;
        let fastest = self.flows.iter().map(|(_, every)| micros(*every)).min();
        let fitted = match fastest {
            Some(every) if timing.jitter > 0 => every >> (every / least).max(1).ilog2(),
            _ => least,
        };
        let slot = self.slot.map_or(fitted.max(least), micros);
        if !(least..=600_000_000).contains(&slot) {
            let least = span(Duration::from_micros(least.unsigned_abs()));
            return Err((
                format!("a slot on these radios takes from {least} to 10 min"),
                "change `slot`, or the radio's settings",
            ));
        }
        Ok(slot)
    }

    /// Returns the slots in which discovery counts beacons, and the slot by which the network has
    /// formed. `hops` is the length of the hopping sequence, and `deployed` is the number of nodes
    /// with no agent.
    fn forming(
        &self,
        control: &Control,
        hops: u32,
        deployed: u32,
        slot_us: i64,
    ) -> (Range<u32>, u32) {
        // Beacons may spread by only one hop in a cycle, and a node with no agent waits for one on
        // its own channel.
        let cycle = control.cycles()[0];
        let depth = (control.nodes - 1).min(9);
        let joined = cycle * (2 + depth * 4 / 3 + deployed.min(3) * hops);
        let mut survey = joined..joined;
        let mut ready = joined;
        if self.links == Links::Discover {
            survey.end += cycle * SURVEYED.max(hops);
            ready = survey.end + (PLANNING_US / slot_us) as u32 + 1;
        }
        if deployed > 0 {
            // The schedule reaches these nodes only by radio.
            ready += cycle * (4 + deployed.min(3) + self.flows.len() as u32 / 2);
        }
        (survey, ready.next_multiple_of(control.cycles()[1]))
    }

    /// Returns the flows with their periods in slots. Each period is the longest power of two that
    /// is no longer than the flow's `every`.
    pub fn periodic(&self, slot_us: u32) -> Vec<Flow> {
        let period = |every: Duration| {
            1 << (every.as_micros() / u128::from(slot_us.max(1)))
                .clamp(1, LONGEST_SLOTFRAME.into())
                .ilog2()
        };
        self.flows
            .iter()
            .map(|&(source, every)| Flow {
                source,
                period: period(every),
            })
            .collect()
    }

    /// Returns the number of slots at whose multiples a schedule may begin. Every node is awake
    /// then, and no packet is on its way.
    pub fn alignment(&self, settings: &link::Tsch) -> u32 {
        self.periodic(settings.slot_us)
            .iter()
            .map(|flow| flow.period)
            .fold(control(settings).cycles()[1], u32::max)
    }

    /// Returns the first slot in which the flows send.
    pub(super) fn first_flow_slot(&self, settings: &link::Tsch) -> u32 {
        settings.formed.next_multiple_of(self.alignment(settings))
    }
}
