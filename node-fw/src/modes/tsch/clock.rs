//! When each slot begins on this node's own clock.

use tidelab_models::time::NodeTime;

const BILLION: i128 = 1_000_000_000;
/// The most that two crystals differ by, in parts per billion.
const MOST_DRIFT: i128 = 200_000;
/// The least time over which drift is measured at first, the least time once it is known, and the
/// time after which the measurement starts anew. A crystal's drift follows the temperature.
const BASELINES_US: [i64; 3] = [2_000_000, 30_000_000, 120_000_000];

#[derive(Debug, Clone, Copy)]
pub struct Clock {
    slot_us: i64,
    /// A slot and its start.
    latest: (u32, NodeTime),
    /// The slot and the start from which drift is measured, and whether an earlier measurement was
    /// completed.
    baseline: (u32, NodeTime, bool),
    drift_ppb: i64,
}

impl Clock {
    pub fn new(slot_us: u32, slot: u32, start: NodeTime) -> Self {
        Self {
            slot_us: slot_us.into(),
            latest: (slot, start),
            baseline: (slot, start, false),
            drift_ppb: 0,
        }
    }

    pub fn start(&self, slot: u32) -> NodeTime {
        let nominal = (i64::from(slot) - i64::from(self.latest.0)) * self.slot_us;
        self.latest
            .1
            .offset(nominal + nominal / 1000 * self.drift_ppb / 1_000_000)
    }

    /// The first slot that begins at this time or later.
    pub fn next_slot(&self, time: NodeTime) -> u32 {
        let passed = i128::from(time.micros_since(self.latest.1)) * BILLION
            / (BILLION + i128::from(self.drift_ppb));
        let slot = (i128::from(self.latest.0) + passed.div_euclid(self.slot_us.into()))
            .clamp(0, u32::MAX.into()) as u32;
        slot.saturating_add(u32::from(self.start(slot) < time))
    }

    /// Takes note that `slot` began `late_us` later than this clock predicted.
    pub fn correct(&mut self, slot: u32, late_us: i64, learns_drift: bool) {
        let start = self.start(slot).offset(late_us);
        let (first, began, is_known) = self.baseline;
        let nominal = (i64::from(slot) - i64::from(first)) * self.slot_us;
        self.latest = (slot, start);
        if learns_drift && nominal >= BASELINES_US[usize::from(is_known)] {
            let drift =
                i128::from(start.micros_since(began) - nominal) * BILLION / i128::from(nominal);
            self.drift_ppb = drift.clamp(-MOST_DRIFT, MOST_DRIFT) as i64;
        }
        if nominal >= BASELINES_US[2] {
            self.baseline = (slot, start, true);
        }
    }
}
