//! Gathers a bounded, even selection of each link's packets for a fit.

use std::collections::BTreeMap;

use tidelab_models::calibration::{LinkData, NoiseBounds, Observation, Sample};
use tidelab_models::chip::{Chip, RssiMeaning};
use tidelab_models::units::{Db, Dbm};

use crate::analysis::censoring::Evidence;
use crate::analysis::link::Link;
use crate::analysis::predict::Predictor;
use crate::plan::Plan;
use crate::recording::{Packet, View};
use crate::support::problem::Result;

/// All links share this many samples.
const MOST_SAMPLES: usize = 24_000;
/// One link's share is kept within these bounds.
const MOST_SAMPLES_EACH: [usize; 2] = [120, 6000];
/// The search for a noise floor starts this far under the nominal one.
const QUIETER: Db = Db(3.0);
/// The search ends this far over the nominal floor, or at `HIGHEST_FLOOR` if that is lower.
const NOISIER: Db = Db(30.0);
const HIGHEST_FLOOR: Dbm = Dbm(-80.0);

/// The samples of one link that are kept so far.
struct Selection<'a> {
    link: &'a Link,
    /// Each sample has a key from 0 to 1. Those whose key is under `share` are kept.
    kept: Vec<(f64, Sample<'a>)>,
    share: f64,
    seen: u64,
}

/// Returns the samples of each of `links`, in their order.
pub fn gather<'a>(
    view: &View,
    predictor: &'a Predictor,
    plan: &Plan,
    links: &[&'a Link],
) -> Result<Vec<LinkData<'a>>> {
    let most =
        (MOST_SAMPLES / links.len().max(1)).clamp(MOST_SAMPLES_EACH[0], MOST_SAMPLES_EACH[1]);
    let selection = |link: &&'a Link| {
        (
            link.ends,
            Selection {
                link,
                kept: Vec::new(),
                share: 1.0,
                seen: 0,
            },
        )
    };
    let mut selections: BTreeMap<_, _> = links.iter().map(selection).collect();
    predictor.packets(view, None, |packet| {
        let selection = selections
            .get_mut(&(packet.tx, packet.rx))
            .filter(|_| !view.is_preflight(&packet));
        let Some(selection) = selection else {
            return Ok(());
        };
        // Multiples of the golden ratio spread evenly, and follow no rhythm of the plan.
        let key = (selection.seen as f64 * 0.618_033_988_749_895).fract();
        selection.seen += 1;
        if key < selection.share {
            selection.kept.extend(
                sample(predictor, plan, selection.link, &packet).map(|sample| (key, sample)),
            );
        }
        if selection.kept.len() > most {
            selection.share *= 0.75;
            selection.kept.retain(|(key, _)| *key < selection.share);
        }
        Ok(())
    })?;
    let data = |link: &&Link| {
        let ends: [usize; 2] = predictor.link(link.ends).unwrap_or_default().into();
        LinkData {
            ends,
            samples: selections[&link.ends]
                .kept
                .iter()
                .map(|(_, sample)| *sample)
                .collect(),
            gain_is_known: ends
                .iter()
                .all(|node| plan.known.gains.contains(&plan.nodes[*node].name)),
            noise: noise_bounds(plan, link, ends[1]),
        }
    };
    Ok(links.iter().map(data).collect())
}

/// Returns `None` unless the packet's whole path is known.
fn sample<'a>(
    predictor: &'a Predictor,
    plan: &Plan,
    link: &Link,
    packet: &Packet,
) -> Option<Sample<'a>> {
    let conditions = predictor.conditions(packet);
    let occasion = predictor.occasion(packet);
    let (hop, budget) = predictor.hop(link.ends, conditions.distance?, occasion)?;
    let knows_water = conditions.level.is_some() || plan.scene.tide.is_none() || !hop.is_tidal();
    if hop.mounts.contains(&None) || hop.distance.0 <= 1.0 || !knows_water {
        return None;
    }
    let scale = link.limits.scale;
    let observation = match link
        .limits
        .evidence_of(predictor.signal(packet), packet.outcome)?
    {
        Evidence::Reading(reading) => Observation::Reading(Dbm(reading)),
        // The fit has its own account of readings that pile up at a noise floor.
        Evidence::Clipped(reading, 0) if link.tally.snr.count == 0 => {
            Observation::Reading(Dbm(reading))
        }
        Evidence::Clipped(_, 0) => Observation::Under(Dbm(scale.floor)),
        Evidence::Clipped(..) => Observation::Over(Dbm(scale.ceiling)),
        Evidence::Lost => {
            let modulation = predictor.radio(occasion)?.modulation;
            let nominal = predictor.sensitivity(link.ends, occasion)?;
            Observation::Lost {
                sensitivity: if link.limits.loses_weak {
                    Dbm(scale.floor)
                } else {
                    nominal
                },
                least_snr: modulation.sensitivity() - modulation.noise_floor(),
            }
        }
    };
    Some(Sample {
        hop,
        budget,
        time: packet.time,
        observation,
    })
}

/// Returns where to look for a noise floor, or `None` if the link's readings are of the signal
/// alone. `rx` is the plan's index of its receiver.
fn noise_bounds(plan: &Plan, link: &Link, rx: usize) -> Option<NoiseBounds> {
    let chip = link.receiver.and_then(|receiver| receiver.chip);
    let has_snr = 2 * link.tally.snr.count > link.tally.rssi.count;
    if has_snr || chip == Some(Chip::Corrected) || plan.nodes[rx].chip == Some(Chip::Corrected) {
        return None;
    }
    let nominal = plan.radio.modulation.noise_floor() - plan.nodes[rx].rssi_offset;
    let has_noise = chip.is_some_and(|chip| chip.usual_meaning() == RssiMeaning::SignalPlusNoise);
    let highest = Dbm((nominal + NOISIER).0.min(HIGHEST_FLOOR.0));
    Some(NoiseBounds {
        lowest: has_noise.then_some(nominal - QUIETER),
        highest,
    })
}
