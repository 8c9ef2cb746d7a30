//! A `tsch` step's slots: how long they are on its radios, how many the network takes to form, and
//! what they cost.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use tidelab_models::net::Flow;
use tidelab_models::net::edf::LONGEST_SLOTFRAME;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::micros;
use tidelab_models::tsch::Control;
use tidelab_models::units::Hertz;
use tidelab_node::tsch::frame::{ACK_SIZE, UPDATE_SIZE, beacon_size, data_size};
use tidelab_node::tsch::schedule::Schedule;
use tidelab_node::tsch::{LONGEST_ROUTE, control, hopping};
use tidelab_proto::link;

use super::{Links, Tsch};
use crate::plan::check::Findings;
use crate::plan::timeline::{CRYSTAL, LEAD};
use crate::plan::{Node, Plan, Step};
use crate::support::screen::{brief_span as span, counted};

/// The standard's default timeslot, in microseconds.
const SLOT: i64 = 10_000;
const TX_OFFSET: i64 = 2120;
const GUARD: i64 = 1100;
const ACK_DELAY: i64 = 1000;
/// Two crystals are taken to differ by no more than one part in this many.
const DRIFT: i64 = 10_000;
/// From the end of discovery until its schedule has reached the agents.
const PLANNING_US: i64 = 6_000_000;
/// The fewest beacons by which discovery judges a link.
const SURVEYED: u32 = 16;

pub struct Slots {
    /// Without the stage's numbers and its root.
    pub settings: link::Tsch,
    /// The slots whose beacons discovery counts.
    pub survey: Range<u32>,
}

/// It runs the node itself, and so can change channel in any slot.
fn is_board(node: &Node) -> bool {
    ["tidelab", "auto"].contains(&node.driver.name)
}

impl Slots {
    pub fn length(&self, slots: u32) -> Duration {
        Duration::from_micros(self.settings.slot_us.into()) * slots
    }

    /// Whole slots.
    pub fn rounds(&self, room: Duration) -> u128 {
        room.saturating_sub(LEAD + room / CRYSTAL).as_micros() / self.length(1).as_micros()
    }
}

impl Tsch {
    /// What went wrong and what to do, if there are none.
    pub fn slots(
        &self,
        plan: &Plan,
        radio: &Radio,
        size: usize,
    ) -> Result<Slots, (String, &'static str)> {
        let (hopping, nodes) = (self.channels.hopping(radio)?, plan.nodes.len() as u32);
        let guests = plan.nodes.iter().filter(|node| node.is_deployed).count() as u32;
        let largest = data_size(LONGEST_ROUTE, size)
            .max(UPDATE_SIZE)
            .max(beacon_size(guests > 0));
        let (airtime, flight) = (
            |size| micros(radio.modulation.airtime(size)),
            |node, size| plan.flight_on(radio, node, size),
        );
        // Between a frame's handing over and its report, beyond its bare airtime.
        let jitter = |(place, node): (usize, &Node)| {
            let more = |size| (micros(flight(place, size).airtime) - airtime(size)).abs();
            let own = flight(place, largest);
            more(largest).max(more(ACK_SIZE))
                + match (node.model, radio.modulation) {
                    _ if !is_board(node) => micros(own.delay + own.report),
                    (Some("qemu"), _) => 30_000,
                    (_, Modulation::Ieee802154) => 0,
                    _ => 5000,
                }
        };
        let jitter = plan.nodes.iter().enumerate().map(jitter).max().unwrap_or(0);
        let deaf = (0..plan.nodes.len())
            .map(|node| micros(flight(node, largest).deaf))
            .max()
            .unwrap_or(0);
        let spacing = (512 / nodes.next_power_of_two()).clamp(4, 16);
        let mut control = Control {
            nodes,
            spacings: [4, spacing],
            formed: 0,
        };
        let (least, tx_offset, guard) = if jitter == 0 {
            (SLOT, TX_OFFSET, GUARD)
        } else {
            let waking = if matches!(radio.modulation, Modulation::Lora(_)) {
                30_000
            } else {
                5000
            };
            let busy = waking
                + airtime(largest)
                + ACK_DELAY
                + deaf
                + airtime(ACK_SIZE)
                + deaf
                + 2 * jitter;
            // With such jitter the drift cannot be measured, so the guard holds it for a cycle of
            // the longest slots.
            let longest = self.slot.map_or(2 * (busy + 4 * jitter), micros);
            let guard =
                GUARD + 2 * jitter + longest.saturating_mul(control.cycles()[1].into()) / DRIFT;
            (busy + 2 * guard, waking + guard, guard)
        };
        let shortest = self
            .flows
            .iter()
            .map(|(_, every)| micros(*every))
            .min()
            .filter(|_| jitter > 0);
        let fitted = shortest.map_or(least, |every| every >> (every / least).max(1).ilog2());
        let slot = self.slot.map_or(fitted.max(least), micros);
        if !(least..=600_000_000).contains(&slot) {
            let least = span(Duration::from_micros(least.unsigned_abs()));
            return Err((
                format!("a slot on these radios takes from {least} to 10 min"),
                "change `slot`, or the radio's settings",
            ));
        }
        control.spacings[0] = if slot < 4 * SLOT { 4 } else { 1 };
        // Beacons may spread by only one hop in a cycle, and a node with no agent waits for one on
        // its own channel.
        let (cycle, depth) = (control.cycles()[0], (nodes - 1).min(9));
        let joined = cycle * (2 + depth * 4 / 3 + guests.min(3) * hopping.length());
        let discovers = self.links == Links::Discover;
        let survey = joined
            ..joined
                + if discovers {
                    cycle * SURVEYED.max(hopping.length())
                } else {
                    0
                };
        let planned = survey.end
            + if discovers {
                (PLANNING_US / slot) as u32 + 1
            } else {
                0
            };
        let passed_on = if guests > 0 {
            cycle * (4 + guests.min(3) + self.flows.len() as u32 / 2)
        } else {
            0
        };
        let settings = link::Tsch {
            nodes,
            slot_us: slot as u32,
            tx_offset_us: tx_offset as u32,
            guard_us: guard as u32,
            ack_delay_us: (ACK_DELAY + deaf) as u32,
            jitter_us: jitter as u32,
            lowest_khz: hopping.lowest_khz,
            spacing_khz: hopping.spacing_khz.into(),
            channels: hopping.mask.into(),
            forming_spacing: control.spacings[0],
            spacing,
            formed: (planned + passed_on).next_multiple_of(control.cycles()[1]),
            size: size as u32,
            sleeps: plan.nodes.iter().all(is_board) && radio.modulation != Modulation::Wifi,
            runs_free: !self.keeps_time,
            invites: guests > 0,
            lead_us: micros(LEAD),
            ..link::Tsch::default()
        };
        Ok(Slots { settings, survey })
    }

    /// Each period is the longest power of two that is no longer than the flow's `every`.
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

    /// Schedules begin at multiples of this, when every node is awake and no packet is on its way.
    pub fn alignment(&self, settings: &link::Tsch) -> u32 {
        self.periodic(settings.slot_us)
            .iter()
            .map(|flow| flow.period)
            .fold(control(settings).cycles()[1], u32::max)
    }

    /// The most that a node sends in so long. Until its routes are known, all flows may pass
    /// through it.
    pub(in crate::plan) fn traffic(&self, slots: &Slots, node: usize) -> (Duration, Vec<usize>) {
        let (settings, span) = (&slots.settings, self.alignment(&slots.settings));
        let data = |route: usize| data_size(route, settings.size as usize);
        let scheduled = |schedule: Schedule| {
            let routes: Vec<usize> = schedule.flows().map(|flow| flow.route.len()).collect();
            let own = schedule
                .cells()
                .filter(|cell| [cell.tx, cell.rx].contains(&(node as u8)));
            let sizes = own.map(|cell| {
                if cell.rx == node as u8 {
                    ACK_SIZE
                } else {
                    data(routes[usize::from(cell.flow)])
                }
            });
            sizes
                .collect::<Vec<_>>()
                .repeat((span / schedule.slotframe) as usize)
        };
        let planned = self
            .planned
            .iter()
            .filter(|_| self.links != Links::Discover)
            .flat_map(|planned| &planned.schedules);
        let busiest = planned
            .filter_map(|it| Schedule::parse(&it.schedule))
            .map(scheduled)
            .max_by_key(|sizes| sizes.iter().sum::<usize>());
        let mut sizes = busiest.unwrap_or_else(|| {
            let packets: u32 = self
                .periodic(settings.slot_us)
                .iter()
                .map(|flow| span / flow.period * (1 + self.retries))
                .sum();
            [data(LONGEST_ROUTE.min(settings.nodes as usize)), ACK_SIZE]
                .repeat(packets.min(span / 2) as usize)
        });
        sizes.extend(
            [beacon_size(settings.invites)].repeat((span / control(settings).cycles()[1]) as usize),
        );
        (slots.length(span), sizes)
    }

    /// The frames that come on top of those while the network forms.
    pub(in crate::plan) fn forming(slots: &Slots) -> Vec<usize> {
        let settings = &slots.settings;
        let beacons = [beacon_size(settings.invites)]
            .repeat((settings.formed / control(settings).cycles()[0]) as usize);
        [beacons, vec![UPDATE_SIZE]].concat()
    }

    /// `plan` has the step's radio.
    pub(in crate::plan) fn check(
        &self,
        plan: &Plan,
        step: &Step,
        slots: &Slots,
        findings: &mut Findings,
    ) {
        let (name, settings) = (&step.name, &slots.settings);
        let problem = |what: String| plan.problem(&step.place, format!("step {name}: {what}"));
        let radios = hopping(settings).frequencies_hz().map(|hertz| Radio {
            frequency: Hertz(hertz as f64),
            ..plan.radio
        });
        let is_own = |radio: Radio| (radio.frequency.0 - plan.radio.frequency.0).abs() < 1000.0;
        if let Some(modem) = plan
            .nodes
            .iter()
            .find(|node| !is_board(node))
            .filter(|_| !radios.clone().all(is_own))
        {
            let what = format!(
                "the {} of node {} cannot change channel in a slot",
                modem.driver.device, modem.name
            );
            findings
                .impossible
                .push(problem(what).fix("take `channels` out, or use tidelab's own boards"));
        }
        if settings.invites && !radios.clone().any(is_own) {
            let what =
                "a node with no agent waits on the plan's frequency, which is none of the channels"
                    .into();
            findings
                .impossible
                .push(problem(what).fix("change `frequency`, `channels` or `blacklist`"));
        }
        for radio in radios {
            let megahertz = radio.frequency.megahertz();
            if plan.region.is_some_and(|region| {
                region.band(&radio).map(|band| band.low_mhz)
                    != region.band(&plan.radio).map(|band| band.low_mhz)
            }) {
                let what = format!(
                    "the channel at {megahertz} MHz is not within the band of the plan's frequency"
                );
                findings
                    .illegal
                    .push(problem(what).fix("put it on the `blacklist`"));
            }
            let lack = plan.nodes.iter().find_map(|node| {
                node.model
                    .and_then(|_| (node.driver.objection)(&radio, 0, node.model))
            });
            findings.impossible.extend(lack.map(|lack| {
                problem(format!("at {megahertz} MHz, {lack}")).fix("change `channels`")
            }));
        }
        let mut hastened = BTreeMap::<_, Vec<&str>>::new();
        for (&(source, every), flow) in self.flows.iter().zip(self.periodic(settings.slot_us)) {
            let (period, source) = (slots.length(flow.period), &plan.nodes[source]);
            if period < every.mul_f64(0.999) {
                hastened
                    .entry((period, every))
                    .or_default()
                    .push(source.fleet.as_ref().map_or(&source.name, |_| "a fleet"));
            }
        }
        findings.warnings.extend(hastened.into_iter().map(|((period, every), mut sources)| {
            sources.dedup();
            let who = match sources[..] {
                [only] => format!("{only} sends"),
                _ => format!("{} and {} more send", sources[0], sources.len() - 1),
            };
            let (period, every) = (span(period), span(every));
            format!("step {name}: {who} every {period} and not {every}, since a period is a power of two of slots")
        }));
    }

    pub(in crate::plan) fn describe(&self, slots: &Slots) -> String {
        let (slot, channels) = (
            span(slots.length(1)),
            counted(hopping(&slots.settings).count() as usize, "channel"),
        );
        let start = span(
            slots.length(
                slots
                    .settings
                    .formed
                    .next_multiple_of(self.alignment(&slots.settings)),
            ),
        );
        format!(
            "{} from {start} on, in slots of {slot} on {channels}",
            counted(self.flows.len(), "flow")
        )
    }
}
