//! Which numbers have come from which sources. It may take a very late number for a known one, and
//! never the reverse.

const KEPT: usize = 48;
const FLOORS: usize = 32;

#[derive(Debug)]
pub struct Seen {
    sources: [u8; KEPT],
    numbers: [u32; KEPT],
    oldest: usize,
    /// The highest number that was forgotten. Sources can share one, since all numbers follow the
    /// step's time.
    floors: [u32; FLOORS],
}

impl Seen {
    pub const NONE: Self = Self {
        sources: [0; KEPT],
        numbers: [0; KEPT],
        oldest: 0,
        floors: [0; FLOORS],
    };

    pub fn is_new(&mut self, source: u8, number: u32) -> bool {
        let is_kept =
            (0..KEPT).any(|place| self.numbers[place] == number && self.sources[place] == source);
        if is_kept || number <= self.floors[usize::from(source) % FLOORS] {
            return false;
        }
        let place = self.oldest % KEPT;
        let floor = &mut self.floors[usize::from(self.sources[place]) % FLOORS];
        *floor = self.numbers[place].max(*floor);
        self.sources[place] = source;
        self.numbers[place] = number;
        self.oldest = place + 1;
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
            #[test]
            fn nothing_is_new_twice(
            arrivals in prop::collection::vec((0..70u8, 1..40u32), 0..1000),
        ) {
    let mut seen = Seen::NONE;
    let mut taken = std::collections::HashSet::new();
                for (source, number) in arrivals {
                    prop_assert!(!seen.is_new(source, number) || taken.insert((source, number)));
                }
            }
        }

    #[test]
    fn numbers_that_are_a_little_out_of_order_are_all_new() {
        let mut seen = Seen::NONE;
        assert!((0..4000u32).all(|count| seen.is_new((count % 3) as u8, 1 + (count ^ 31))));
    }
}
