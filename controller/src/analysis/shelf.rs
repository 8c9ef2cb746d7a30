//! A sorted map from small integers, for keys that mostly come near the last one.
//!
//! With a hash map in its place, `compare` takes about 12 % longer on two million packets.

#[derive(Debug, Clone, Default)]
pub struct Shelf<T> {
    keys: Vec<i32>,
    values: Vec<T>,
    /// The place of the last key.
    last: usize,
}

impl<T> Shelf<T> {
    #[inline]
    pub fn entry(&mut self, key: i32, new: impl FnOnce() -> T) -> &mut T {
        // Where no key in between is missing, the two are as far apart as their places.
        let guess = self.keys.get(self.last).map(|last| {
            self.last
                .wrapping_add_signed(key.wrapping_sub(*last) as isize)
        });
        self.last = guess
            .filter(|guess| self.keys.get(*guess) == Some(&key))
            .unwrap_or_else(|| {
                self.keys.binary_search(&key).unwrap_or_else(|place| {
                    self.keys.insert(place, key);
                    self.values.insert(place, new());
                    place
                })
            });
        &mut self.values[self.last]
    }

    /// In order of key.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (i32, &T)> {
        self.keys.iter().copied().zip(&self.values)
    }
}

/// As `value.round() as i32`, which is a call into the maths library on older processors.
#[inline]
pub fn nearest(value: f64) -> i32 {
    (value + 0.5f64.next_down().copysign(value)) as i32
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_counts_as_the_standard_library_does(values in vec(prop_oneof![9 => (-40..40).prop_map(|it| f64::from(it) / 4.0), 1 => any::<f64>()], 0..200)) {
            let (mut shelf, mut map) = (Shelf::default(), BTreeMap::new());
            for value in values {
                *shelf.entry(nearest(value), || 0) += 1;
                *map.entry(value.round() as i32).or_insert(0) += 1;
            }
            prop_assert!(shelf.iter().map(|(key, count)| (key, *count)).eq(map));
        }
    }
}
