//! What each receiver's RSSI means, and from that the power of each packet's signal alone.

mod inference;

use tidelab_models::chip::{Chip, RssiMeaning};
use tidelab_models::radio::Modulation;
use tidelab_models::time::UtcTime;
use tidelab_models::units::{Db, Dbm};

use self::inference::{WEAK_SNR, WeakPackets};
use super::clipping::SATURATED_SNR;
use crate::plan::{Node, Plan};
use crate::recording::{FoundChip, Origin, Packet, Technology, View, measured};
use crate::support::problem::Result;

/// A long recording is judged by this many of its packets.
const SURVEYED: usize = 1 << 17;
/// The floor of a receiver with a noise figure of 6 dB on 125 kHz, for a log that has no plan.
const USUAL_FLOOR: Dbm = Dbm(-117.0);
/// A moderate SNR is saturated if it implies noise this far over the receiver's floor.
const OVER_THE_FLOOR_DB: f64 = 6.0;
/// Where the floor is not known, it is saturated if it implies more noise than this, in dBm.
const LOUDEST_NOISE: f64 = -90.0;

/// Where the meaning of a receiver's RSSI comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Basis {
    /// The plan names the receiver's chip.
    Plan,
    /// The receiver's driver knows its chip.
    Driver,
    /// It is inferred from how RSSI and SNR move together.
    Movement,
    /// It is inferred from the level of the RSSI at a low SNR.
    Level,
    /// Nothing tells, so the RSSI is taken for the signal.
    Unknown,
}

/// How one receiver's RSSI is read.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Interpretation {
    /// The receiver's chip. It is `None` unless the plan or the driver names it.
    pub chip: Option<Chip>,
    /// What the RSSI measures.
    pub meaning: RssiMeaning,
    /// Where that meaning comes from.
    pub basis: Basis,
    /// Whether RSSI and SNR move together otherwise than they do with the named chip.
    pub is_contradicted: bool,
    /// The noise floor that its weak packets imply, in whole dBm.
    pub floor: Option<f64>,
}

/// What each node of a recording means by RSSI. LoRa chips differ in whether it includes the noise.
#[derive(Debug, Clone, Default)]
pub struct Receivers {
    /// For each node, how its RSSI is read from each time on. It is empty if the radios are not
    /// LoRa.
    nodes: Vec<Vec<(UtcTime, Interpretation)>>,
    /// How many packets and chips the recording had when it was last surveyed.
    surveyed: Option<(i64, usize)>,
    /// Counts the times that a signal may have changed.
    revision: u64,
}

/// What is known of one radio before its readings are looked at.
struct PriorKnowledge<'a> {
    planned: Option<&'a Node>,
    found: Option<Chip>,
    nominal_floor: Dbm,
}

impl Receivers {
    /// Surveys the recording, unless it has hardly grown. `plan_nodes` has the plan's index of each
    /// of its nodes.
    pub(super) fn refresh(
        &mut self,
        view: &View,
        plan: Option<&Plan>,
        plan_nodes: &[Option<usize>],
    ) -> Result<()> {
        let Some(nominal_floor) = nominal_lora_floor(view, plan)? else {
            return Ok(());
        };
        let chips = view.chips()?;
        let packets = view.packet_count()?;
        let is_fresh = |(before, known_chips): (i64, usize)| {
            let allowance = if view.campaign.state.is_over() {
                0
            } else {
                before / 10
            };
            packets <= before + allowance && chips.len() == known_chips
        };
        if self.surveyed.is_some_and(is_fresh) {
            return Ok(());
        }
        let radios = radios(view, &chips);
        let mut weak: Vec<Vec<WeakPackets>> = radios
            .iter()
            .map(|own| vec![WeakPackets::default(); own.len()])
            .collect();
        view.some_packets(SURVEYED, |packet| {
            if let Some((rssi, snr)) = measured(packet.rssi).zip(packet.snr) {
                weak[packet.rx][radio_at(&radios[packet.rx], packet.time)].add(rssi, Db(snr));
            }
        })?;
        let interpret_node = |node: usize| {
            let planned = plan
                .zip(plan_nodes[node])
                .map(|(plan, place)| &plan.nodes[place]);
            let interpret = |(&(since, found), weak): (&(UtcTime, Option<Chip>), &WeakPackets)| {
                let prior = PriorKnowledge {
                    planned,
                    found,
                    nominal_floor,
                };
                (since, prior.interpret(weak))
            };
            radios[node]
                .iter()
                .zip(&weak[node])
                .map(interpret)
                .collect()
        };
        let nodes: Vec<Vec<_>> = (0..view.nodes.len()).map(interpret_node).collect();
        self.revision += u64::from(nodes != self.nodes);
        self.nodes = nodes;
        self.surveyed = Some((packets, chips.len()));
        Ok(())
    }

    /// Returns a number that changes whenever the signal of a packet that was already read may have
    /// changed.
    pub(crate) fn revision(&self) -> u64 {
        self.revision
    }

    /// Returns how the RSSI of a node's last radio is read, or `None` if the radios are not LoRa.
    pub fn interpretation(&self, node: usize) -> Option<Interpretation> {
        Some(self.nodes.get(node)?.last()?.1)
    }

    /// Returns the power of a packet's signal alone. With no SNR, it is the RSSI.
    #[inline]
    pub fn signal(&self, packet: &Packet) -> Option<Dbm> {
        let rssi = measured(packet.rssi)?;
        let Some((radios, snr)) = self.nodes.get(packet.rx).zip(packet.snr) else {
            return Some(rssi);
        };
        let (_, interpretation) = &radios[radio_at(radios, packet.time)];
        Some(interpretation.signal(rssi, Db(snr)))
    }
}

impl Basis {
    /// Returns the name that JSON gives it, in `rssi_meaning_from`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Plan => "plan",
            Self::Driver => "driver",
            Self::Movement => "inferred",
            Self::Level => "inferred-from-level",
            Self::Unknown => "unknown",
        }
    }
}

impl Interpretation {
    #[inline]
    fn signal(&self, rssi: Dbm, snr: Db) -> Dbm {
        let in_channel = self.meaning.before_noise_is_removed(rssi, snr);
        // Many chips' SNR stops rising at 5 to 8 dB, however strong the signal is.
        let loudest = self
            .floor
            .map_or(LOUDEST_NOISE, |floor| floor + OVER_THE_FLOOR_DB);
        let is_saturated =
            snr.0 >= SATURATED_SNR || snr.0 >= WEAK_SNR && (in_channel - snr).0 > loudest;
        if is_saturated {
            in_channel
        } else {
            self.meaning.signal(rssi, snr)
        }
    }
}

impl PriorKnowledge<'_> {
    fn chip(&self) -> Option<(Chip, Basis)> {
        match (self.planned.and_then(Node::simulated_chip), self.found) {
            // The driver knows the firmware as well as the chip.
            (Some(Chip::Sx127x), Some(Chip::RnodeSx127x)) => {
                Some((Chip::RnodeSx127x, Basis::Driver))
            }
            (Some(chip), _) => Some((chip, Basis::Plan)),
            (None, Some(chip)) => Some((chip, Basis::Driver)),
            // A node with no agent runs tidelab's firmware, whose LoRa chip is an SX1262.
            (None, None) => self
                .planned
                .filter(|node| node.is_deployed)
                .map(|_| (Chip::Sx126x, Basis::Driver)),
        }
    }

    fn interpret(&self, weak: &WeakPackets) -> Interpretation {
        let by_movement = weak.by_movement().map(|meaning| (meaning, Basis::Movement));
        let inferred =
            by_movement.or_else(|| Some((weak.by_level(self.nominal_floor)?, Basis::Level)));
        let uncorrected = inferred.filter(|(meaning, _)| *meaning == RssiMeaning::SignalPlusNoise);
        let (meaning, basis) = match self.chip() {
            // Some of this chip's drivers add a negative SNR, and others do not.
            Some((Chip::Sx127x, basis)) => {
                uncorrected.unwrap_or((Chip::Sx127x.usual_meaning(), basis))
            }
            Some((chip, basis)) => (chip.usual_meaning(), basis),
            None => inferred.unwrap_or((RssiMeaning::Signal, Basis::Unknown)),
        };
        Interpretation {
            chip: self.chip().map(|(chip, _)| chip),
            meaning,
            basis,
            is_contradicted: matches!(basis, Basis::Plan | Basis::Driver)
                && weak.contradicts(meaning),
            floor: weak.floor(meaning).map(f64::round),
        }
    }
}

/// Returns the noise floor of an ideal site, or `None` if the radios are not LoRa.
fn nominal_lora_floor(view: &View, plan: Option<&Plan>) -> Result<Option<Dbm>> {
    if view
        .logged_technology()?
        .is_some_and(|technology| technology != Technology::Lora)
    {
        return Ok(None);
    }
    let Some(plan) = plan else {
        return Ok(Some(USUAL_FLOOR));
    };
    let mut radios = [plan.radio]
        .into_iter()
        .chain(plan.steps.iter().map(|step| step.radio));
    let lora = radios.find(|radio| matches!(radio.modulation, Modulation::Lora(_)));
    Ok(lora.map(|radio| radio.modulation.noise_floor()))
}

/// Returns, for each node, the chip of each radio that it had, with the time from which it had it.
/// No list is empty.
fn radios(view: &View, chips: &[FoundChip]) -> Vec<Vec<(UtcTime, Option<Chip>)>> {
    let mut radios = vec![Vec::new(); view.nodes.len()];
    for found in chips.iter().filter(|found| found.node < view.nodes.len()) {
        radios[found.node].push((found.time, found.chip));
    }
    // A simulation that names no chip is from before format 4, and has the true power of each
    // signal.
    let otherwise =
        (view.campaign.origin == Origin::Simulation && chips.is_empty()).then_some(Chip::Corrected);
    for own in radios.iter_mut().filter(|own| own.is_empty()) {
        own.push((UtcTime(i64::MIN), otherwise));
    }
    radios
}

/// Returns the index of the radio that a node had at a time. The first radio also holds before its
/// time.
#[inline]
fn radio_at<T>(radios: &[(UtcTime, T)], time: Option<UtcTime>) -> usize {
    radios[1..].partition_point(|(since, _)| Some(*since) <= time)
}
