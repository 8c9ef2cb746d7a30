//! NOAA's subordinate stations. NOAA gives only their high and low waters, as offsets from a
//! reference station's. In between, the reference's curve is stretched to fit.

use std::ops::{Range, RangeInclusive};

use super::extremes::MARGIN;
use super::years::Years;
use super::{Extreme, Tide};
use crate::time::UtcTime;
use crate::units::Metres;

/// How a subordinate station's high waters, or its low waters, differ from the reference's. The
/// level above chart datum is first multiplied, and then added to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Offset {
    /// How much later the extreme comes, in microseconds.
    pub micros: i64,
    /// The factor for the level.
    pub ratio: f64,
    /// What is added to the level after that.
    pub addition: Metres,
}

/// All that relates a subordinate station to its reference station.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Offsets {
    /// The offset for high waters.
    pub high: Offset,
    /// The offset for low waters.
    pub low: Offset,
    /// The reference's mean sea level, above its chart datum.
    pub reference_mean: Metres,
    /// The reference's mean low and mean high water, above its chart datum.
    pub reference_range: [Metres; 2],
}

impl Offset {
    fn apply(&self, level: Metres) -> Metres {
        Metres(level.0 * self.ratio) + self.addition
    }
}

impl Offsets {
    /// Returns the station's mean high water less its mean low water.
    pub fn mean_range(&self) -> Metres {
        self.high.apply(self.reference_range[1]) - self.low.apply(self.reference_range[0])
    }

    /// The station's mean sea level above its chart datum. NOAA does not give it, so it is put
    /// where the reference's lies between mean low and mean high water.
    pub fn mean(&self) -> Metres {
        let [low, high] = self.reference_range;
        let share = if high > low {
            (self.reference_mean - low).0 / (high - low).0
        } else {
            0.5
        };
        Metres((1.0 - share) * self.low.apply(low).0 + share * self.high.apply(high).0)
    }
}

#[derive(Debug)]
pub struct Subordinate {
    reference: Tide,
    offsets: Offsets,
    years: Years<Vec<[Extreme; 2]>>,
}

impl Subordinate {
    pub fn new(reference: Tide, offsets: Offsets) -> Self {
        Self {
            reference,
            offsets,
            years: Years::default(),
        }
    }

    pub fn level(&self, time: UtcTime) -> f64 {
        let year = |year: Range<UtcTime>| self.pairs(&(year.start..=year.end));
        self.years.with(time, year, |pairs| {
            let next = pairs.partition_point(|[_, ours]| ours.time <= time);
            let Some(&[[from, start], [to, end]]) = pairs.get(next.saturating_sub(1)..=next) else {
                return self.reference.level(time).0;
            };
            let share =
                time.micros_since(start.time) as f64 / end.time.micros_since(start.time) as f64;
            let theirs = self.reference.level(
                from.time
                    .offset((share * to.time.micros_since(from.time) as f64) as i64),
            );
            start.level.0
                + (end.level - start.level).0 * (theirs - from.level).0 / (to.level - from.level).0
        })
    }

    pub fn extremes(&self, times: &RangeInclusive<UtcTime>) -> Vec<Extreme> {
        self.pairs(times)
            .into_iter()
            .map(|[_, ours]| ours)
            .collect()
    }

    /// Each extreme at the reference and here, to well beyond `times`.
    fn pairs(&self, times: &RangeInclusive<UtcTime>) -> Vec<[Extreme; 2]> {
        let mut pairs: Vec<[Extreme; 2]> = Vec::new();
        for theirs in self
            .reference
            .extremes(times.start().offset(-2 * MARGIN)..=times.end().offset(2 * MARGIN))
        {
            let offset = if theirs.is_high {
                self.offsets.high
            } else {
                self.offsets.low
            };
            let level =
                offset.apply(theirs.level + self.offsets.reference_mean) - self.offsets.mean();
            let ours = Extreme {
                time: theirs.time.offset(offset.micros),
                level,
                ..theirs
            };
            // If the offsets reverse a small tide's high and low water, both are left out.
            let is_reversed = |[_, last]: &mut [Extreme; 2]| {
                last.time >= ours.time || (ours.level > last.level) != ours.is_high
            };
            if pairs.pop_if(is_reversed).is_none() {
                pairs.push([theirs, ours]);
            }
        }
        pairs
    }
}
