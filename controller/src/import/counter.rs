//! What the numbers of one link's packets say of those that are missing.

use std::collections::VecDeque;

use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::recording::{Outcome, Packet};

/// The most packets in a row that are taken for lost, unless the user says otherwise.
pub const LONGEST_LOSS: u32 = 1000;
/// Nor is a silence of over this long and of over ten packets: the logger is as likely to have been
/// off.
const LONGEST_SILENCE_US: i64 = 3_600_000_000;
/// A packet may come so many numbers late.
const REORDERED: i64 = 16;
const WIDTHS: [u32; 4] = [8, 12, 16, 32];

/// Of a run of missing packets that is not taken for loss.
pub struct Gap {
    pub missing: i64,
    pub times: Option<std::ops::Range<UtcTime>>,
}

#[derive(Default)]
pub struct Counter {
    /// The user's limit, which takes the place of all others.
    longest: Option<u32>,
    /// The last that has moved the count on, and the next, which is judged once the one after it is
    /// known.
    last: Option<Packet>,
    next: Option<Packet>,
    highest: i64,
    /// The numbers and the microseconds over the steps so far, for the sender's pace.
    paced: (i64, i64),
    /// The largest number that divides all steps.
    stride: i64,
    /// Packets that came with a damaged number, each of which fills one hole.
    credit: i64,
    /// The latest of these may still turn up.
    lost: VecDeque<Packet>,
    pub gaps: Vec<Gap>,
    pub steps: u64,
    pub wraps: u64,
    pub restarts: u64,
    pub repeats: u64,
    pub strays: u64,
}

fn seq(packet: &Packet) -> i64 {
    packet.seq.unwrap_or_default()
}

fn common_divisor(one: i64, other: i64) -> i64 {
    if other == 0 {
        one
    } else {
        common_divisor(other, one % other)
    }
}

impl Counter {
    pub fn new(longest: Option<u32>) -> Self {
        Self {
            longest,
            ..Self::default()
        }
    }

    /// In the order in which they came, and then `None`. Returns those that are now known to be
    /// lost.
    pub fn add(&mut self, packet: Option<Packet>) -> impl Iterator<Item = Packet> {
        let after = packet.as_ref().map(seq);
        if let Some(packet) = std::mem::replace(&mut self.next, packet) {
            self.judge(packet, after);
        }
        self.lost.drain(
            ..self.lost.len().saturating_sub(if after.is_some() {
                REORDERED as usize
            } else {
                0
            }),
        )
    }

    /// Why the numbers are no counter of these packets, if they are not.
    pub fn doubt(&self) -> Option<&'static str> {
        let breaks = self.restarts + self.strays + self.gaps.len() as u64;
        match self.steps {
            _ if breaks >= 5 && breaks > self.steps / 3 => {
                Some("its counter jumps about, as when senders are mixed or seldom heard")
            }
            0 => Some("its counter never steps on"),
            8.. if self.stride > 1 => Some("its counter never steps by one"),
            _ => None,
        }
    }

    fn judge(&mut self, packet: Packet, after: Option<i64>) {
        let Some(last) = self.last.take() else {
            (self.highest, self.last) = (seq(&packet), Some(packet));
            return;
        };
        let (from, to) = (seq(&last), seq(&packet));
        let goes_on = after.is_some_and(|after| {
            (1..=REORDERED).contains(&(after - from)) && (to < from || to - after > REORDERED)
        });
        let late = self
            .lost
            .iter()
            .rposition(|lost| seq(lost) == to)
            .filter(|_| (1..=REORDERED).contains(&(from - to)));
        // After a restart the next is one higher again, and after a late one it is not.
        let late = late.filter(|_| {
            after.is_none_or(|after| {
                after >= from || self.lost.iter().any(|lost| seq(lost) == after)
            })
        });
        self.last = Some(
            if to == from || goes_on && (1..=REORDERED).contains(&(from - to)) && late.is_none() {
                self.repeats += 1;
                last
            } else if let Some(place) = late {
                self.lost.remove(place);
                last
            } else if goes_on {
                (self.strays, self.credit) = (self.strays + 1, self.credit + 1);
                last
            } else {
                self.step(&last, &packet);
                (self.highest, self.credit) = (self.highest.max(to), 0);
                packet
            },
        );
    }

    fn step(&mut self, last: &Packet, packet: &Packet) {
        let times = last.time.zip(packet.time).filter(|(from, to)| from <= to);
        let elapsed = times.map(|(from, to)| to.micros_since(from));
        // How many steps the time would make, at the pace so far.
        let due = elapsed
            .filter(|_| self.paced.0 >= 3 && self.paced.1 > 0)
            .map(|time| time as f64 * self.paced.0 as f64 / self.paced.1 as f64);
        let (mut step, mut modulus) = (seq(packet) - seq(last), i64::MAX);
        if step < 0 {
            modulus = WIDTHS
                .into_iter()
                .map(|bits| 1i64 << bits)
                .find(|modulus| self.highest < *modulus)
                .unwrap_or(i64::MAX);
            step = step.saturating_add(modulus);
            let is_wrap = match due {
                Some(due) if step > 4 => {
                    (0.8 * due - 1.0..=1.25 * due + 1.0).contains(&(step as f64))
                }
                _ => step <= REORDERED,
            };
            if !is_wrap {
                self.restarts += 1;
                return;
            }
            self.wraps += 1;
        }
        let missing = step - 1;
        let is_believed = self.longest.map_or_else(
            || {
                let is_too_soon = missing > 2 * REORDERED
                    && due.is_some_and(|due| step as f64 > 10.0 * due.max(1.0));
                missing <= LONGEST_LOSS.into()
                    && !is_too_soon
                    && (missing <= 10 || elapsed <= Some(LONGEST_SILENCE_US))
            },
            |longest| missing <= longest.into(),
        );
        if !is_believed {
            return self.gaps.push(Gap {
                missing,
                times: times.map(|(from, to)| from..to),
            });
        }
        (self.steps, self.stride) = (self.steps + 1, common_divisor(self.stride, step));
        self.paced = elapsed.map_or(self.paced, |time| {
            (self.paced.0 + step, self.paced.1.saturating_add(time))
        });
        for place in 1 + self.credit..step {
            let share = place as f64 / step as f64;
            self.lost.push_back(Packet {
                seq: Some((seq(last) + place) % modulus),
                time: times.map(|(from, to)| {
                    from.offset((to.micros_since(from) as f64 * share).round() as i64)
                }),
                distance: last
                    .distance
                    .zip(packet.distance)
                    .map(|(from, to)| Metres(from.0 + (to.0 - from.0) * share)),
                position: last
                    .position
                    .zip(packet.position)
                    .map(|(from, to)| from.towards(to, share)),
                ..Packet::logged((packet.tx, packet.rx), Outcome::Lost)
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a number and its second, or a negative one for no time.
    fn lost(heard: impl IntoIterator<Item = (i64, i64)>) -> (Vec<i64>, Counter) {
        let (mut counter, mut lost) = (Counter::new(None), Vec::new());
        let packet = |(seq, second): (i64, i64)| Packet {
            seq: Some(seq),
            time: (second >= 0).then_some(UtcTime(second * 1_000_000)),
            ..Packet::logged((0, 1), Outcome::Received)
        };
        for packet in heard.into_iter().map(packet).map(Some).chain([None]) {
            lost.extend(counter.add(packet).map(|packet| seq(&packet)));
        }
        (lost, counter)
    }

    #[test]
    fn holes_are_found_across_wraps_restarts_repeats_and_damage() {
        for (heard, expected) in [
            (&[1, 2, 5, 6][..], &[3, 4][..]),
            (&[253, 254, 1, 2], &[255, 0]),
            (&[65_533, 65_535, 1], &[65_534, 0]),
            (&[4_294_967_294, 0], &[4_294_967_295]),
            (&[100, 101, 0, 2], &[1]),
            (&[1, 3, 4, 5, 0, 1, 2, 4], &[2, 3]),
            (&[1, 2, 2, 3, 2, 4], &[]),
            (&[1, 3, 2, 4, 7, 5, 6], &[]),
            (&[10, 11, 512, 13, 15], &[14]),
            (&[1, 2, 50_000, 50_002], &[50_001]),
        ] {
            assert_eq!(
                lost(heard.iter().map(|seq| (*seq, -1))).0,
                expected,
                "{heard:?}"
            );
        }
    }

    #[test]
    fn the_time_tells_a_wrap_from_a_restart_and_a_fade_from_a_jump() {
        let then = |next| lost((200..210).map(|seq| (seq, seq)).chain([next]));
        assert_eq!((then((44, 300)).0.len(), then((44, 300)).1.wraps), (90, 1));
        assert_eq!((then((0, 215)).0.len(), then((0, 215)).1.restarts), (0, 1));
        assert_eq!(then((800, 800)).0.len(), 590);
        for (next, missing) in [((800, 211), 590), ((300, 9000), 90), ((3000, 3000), 2790)] {
            let (lost, counter) = then(next);
            assert_eq!((lost.len(), counter.gaps[0].missing), (0, missing));
        }
    }

    #[test]
    fn numbers_that_count_something_else_are_doubted() {
        let doubt =
            |number: fn(i64) -> i64| lost((0..40).map(|place| (number(place), place))).1.doubt();
        assert_eq!(doubt(|place| place + place / 7), None);
        assert!(
            [
                doubt(|place| 10 * place),
                doubt(|_| 7),
                doubt(|place| place / 2 + place % 2 * 500)
            ]
            .iter()
            .all(Option::is_some)
        );
    }
}
