//! When each station next has anything to do, as a tree in which each parent has the earlier of its
//! two children.

use tidelab_models::time::UtcTime;

const NEVER: UtcTime = UtcTime(i64::MAX);

/// The root is at 1, and the stations are the second half.
pub(super) struct Timers(Vec<UtcTime>);

impl Timers {
    pub fn new(stations: usize) -> Self {
        Self(vec![NEVER; 2 * stations.next_power_of_two()])
    }

    pub fn set(&mut self, station: usize, due: Option<UtcTime>) {
        let mut place = self.0.len() / 2 + station;
        let mut earliest = due.unwrap_or(NEVER);
        while place > 0 && std::mem::replace(&mut self.0[place], earliest) != earliest {
            earliest = earliest.min(self.0[place ^ 1]);
            place /= 2;
        }
    }

    pub fn earliest(&self) -> UtcTime {
        self.0[1]
    }

    /// The first station from this one on that is due.
    pub fn first_due(&self, from: usize, now: UtcTime) -> Option<usize> {
        let stations = self.0.len() / 2;
        let mut place =
            Some(stations + from).filter(|_| from < stations && self.earliest() <= now)?;
        while self.0[place] > now {
            // The largest subtree that begins where this one ends.
            place = Some(place + 1)
                .filter(|next| !next.is_power_of_two())
                .map(|next| next >> next.trailing_zeros())?;
        }
        while place < stations {
            place = 2 * place + usize::from(self.0[2 * place] > now);
        }
        Some(place - stations)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
            #[test]
            fn it_finds_what_a_plain_search_does(count in 1..20usize, steps in vec((0..20usize, prop::option::of(0..9i64), 0..21usize), 1..80)) {
    let mut timers = Timers::new(count);
    let mut plain = vec![None; count];
                for (station, due, from) in steps {
                    plain[station % count] = due.map(UtcTime);
                    timers.set(station % count, due.map(UtcTime));
                    prop_assert_eq!(timers.earliest(), plain.iter().flatten().copied().min().unwrap_or(NEVER));
                    let first = (from..count).find(|station| plain[*station].is_some_and(|due| due.0 <= 2));
                    prop_assert_eq!(timers.first_due(from, UtcTime(2)), first);
                }
            }
        }
}
