//! Finds a radio's idle noise floor in its readings of the channel, and says when to record it.

use std::collections::VecDeque;

/// How many of the latest readings count. A device gives one each second.
const WINDOW: usize = 20;
const FEWEST: usize = 4;
/// The least change that is recorded, in decibels. It is above the wander of whole-decibel
/// readings.
const STEP_DB: f32 = 2.0;

#[derive(Debug, Default)]
pub struct NoiseFloor {
    readings: VecDeque<f32>,
    recorded: Option<f32>,
}

impl NoiseFloor {
    /// Takes a reading in dBm. Returns the floor if it should be recorded now.
    pub fn add(&mut self, reading: f32) -> Option<f32> {
        if !reading.is_finite() {
            return None;
        }
        self.readings.push_front(reading);
        self.readings.truncate(WINDOW);
        if self.readings.len() < FEWEST {
            return None;
        }
        // A reading that falls within a packet is too high, so the lower quartile stands for the
        // idle channel.
        let mut sorted = Vec::from(self.readings.clone());
        sorted.sort_by(f32::total_cmp);
        let floor = sorted[(sorted.len() - 1) / 4];
        if self
            .recorded
            .is_some_and(|recorded| (recorded - floor).abs() < STEP_DB)
        {
            return None;
        }
        self.recorded = Some(floor);
        self.recorded
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn packets_and_wander_are_passed_over_and_a_lasting_change_is_not() {
        let mut floor = NoiseFloor::default();
        let busy = [-116.0, -70.0, -117.0, -70.0, -116.0].repeat(8);
        let readings = busy.into_iter().chain([-105.0; 30]);
        let recorded: Vec<f32> = readings.filter_map(|reading| floor.add(reading)).collect();
        assert_eq!(recorded, [-117.0, -105.0]);
    }
}
