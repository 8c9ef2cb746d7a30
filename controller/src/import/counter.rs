//! Infers the lost packets of one link from the sequence numbers of those that arrived.

use std::collections::VecDeque;

use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

use crate::recording::{Outcome, Packet};

/// The most packets in a row that are taken for lost, unless the user says otherwise.
pub const LONGEST_LOSS: u32 = 1000;
/// A gap of over ten packets that lasts longer than this is not taken for loss, since the logger
/// may have been off.
const LONGEST_SILENCE_US: i64 = 3_600_000_000;
/// A packet may arrive this many numbers late.
const REORDERED: i64 = 16;
/// The usual widths of a counter, in bits.
const WIDTHS: [u32; 4] = [8, 12, 16, 32];

/// A run of missing packets that is not taken for loss.
pub struct Gap {
    pub missing: i64,
    pub times: Option<std::ops::Range<UtcTime>>,
}

/// Follows the sequence numbers of one link.
#[derive(Default)]
pub struct Counter {
    /// The user's limit on a run of lost packets. It takes the place of all other limits.
    longest: Option<u32>,
    /// The last packet that moved the count on.
    last: Option<Packet>,
    /// The packet that waits to be judged until the one after it is known.
    next: Option<Packet>,
    highest: i64,
    /// The sum of the timed steps so far. With `paced_us`, it gives the sender's pace.
    paced_numbers: i64,
    /// The time that those steps took.
    paced_us: i64,
    /// The largest number that divides all steps.
    stride: i64,
    /// The packets with a damaged number since the last step. Each makes up for a missing one.
    credit: i64,
    /// The packets that seem lost. The latest of them may still arrive.
    lost: VecDeque<Packet>,
    pub gaps: Vec<Gap>,
    pub steps: u64,
    pub wraps: u64,
    pub restarts: u64,
    pub repeats: u64,
    /// The packets whose number is damaged.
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

/// Whether a counter that fell has wrapped, and not restarted. A wrap would make this `step`.
fn is_wrap(step: i64, due: Option<f64>) -> bool {
    match due {
        Some(due) if step > 4 => (0.8 * due - 1.0..=1.25 * due + 1.0).contains(&(step as f64)),
        _ => step <= REORDERED,
    }
}

impl Counter {
    pub fn new(longest: Option<u32>) -> Self {
        Self {
            longest,
            ..Self::default()
        }
    }

    /// Takes the packets in their order of arrival, and then `None`. Returns those that are now
    /// known to be lost.
    pub fn add(&mut self, packet: Option<Packet>) -> impl Iterator<Item = Packet> {
        let after = packet.as_ref().map(seq);
        if let Some(packet) = std::mem::replace(&mut self.next, packet) {
            self.judge(packet, after);
        }
        let may_still_come = if after.is_some() {
            REORDERED as usize
        } else {
            0
        };
        self.lost
            .drain(..self.lost.len().saturating_sub(may_still_come))
    }

    /// Returns why the numbers cannot be a counter of these packets, if they cannot.
    pub fn doubt(&self) -> Option<&'static str> {
        let breaks = self.restarts + self.strays + self.gaps.len() as u64;
        match self.steps {
            _ if breaks >= 5 && breaks > self.steps / 3 => {
                Some("its counter jumps about, as when senders are mixed or seldom heard")
            }
            0 => Some("its counter never increases"),
            8.. if self.stride > 1 => Some("its counter never steps by one"),
            _ => None,
        }
    }

    /// Decides whether a packet is a repeat, is late, has a damaged number, or moves the count on.
    /// `after` is the number of the packet that follows it.
    fn judge(&mut self, packet: Packet, after: Option<i64>) {
        let Some(last) = self.last.take() else {
            self.highest = seq(&packet);
            self.last = Some(packet);
            return;
        };
        let from = seq(&last);
        let to = seq(&packet);
        let is_slightly_behind = (1..=REORDERED).contains(&(from - to));
        let goes_on_without_it = after.is_some_and(|after| {
            (1..=REORDERED).contains(&(after - from)) && (to < from || to - after > REORDERED)
        });
        let place_among_lost = |number| self.lost.iter().rposition(|lost| seq(lost) == number);
        // After a restart the next is one higher again, and after a late one it is not.
        let is_no_restart =
            || after.is_none_or(|after| after >= from || place_among_lost(after).is_some());
        let late = place_among_lost(to).filter(|_| is_slightly_behind && is_no_restart());
        if to == from || goes_on_without_it && is_slightly_behind && late.is_none() {
            self.repeats += 1;
        } else if let Some(place) = late {
            self.lost.remove(place);
        } else if goes_on_without_it {
            self.strays += 1;
            self.credit += 1;
        } else {
            self.step(&last, &packet);
            self.highest = self.highest.max(to);
            self.credit = 0;
            self.last = Some(packet);
            return;
        }
        self.last = Some(last);
    }

    /// Moves the count on from `last` to `packet`, and notes the packets between them as lost.
    fn step(&mut self, last: &Packet, packet: &Packet) {
        let times = last.time.zip(packet.time).filter(|(from, to)| from <= to);
        let elapsed = times.map(|(from, to)| to.micros_since(from));
        // At the pace so far, the counter would have risen by this much.
        let due = elapsed
            .filter(|_| self.paced_numbers >= 3 && self.paced_us > 0)
            .map(|time| time as f64 * self.paced_numbers as f64 / self.paced_us as f64);
        let mut step = seq(packet) - seq(last);
        let mut modulus = i64::MAX;
        if step < 0 {
            modulus = self.modulus();
            step = step.saturating_add(modulus);
            if !is_wrap(step, due) {
                self.restarts += 1;
                return;
            }
            self.wraps += 1;
        }
        if !self.is_loss(step, due, elapsed) {
            self.gaps.push(Gap {
                missing: step - 1,
                times: times.map(|(from, to)| from..to),
            });
            return;
        }
        self.steps += 1;
        self.stride = common_divisor(self.stride, step);
        if let Some(time) = elapsed {
            self.paced_numbers += step;
            self.paced_us = self.paced_us.saturating_add(time);
        }
        for place in 1 + self.credit..step {
            let share = place as f64 / step as f64;
            let time = |(from, to): (UtcTime, UtcTime)| {
                from.offset((to.micros_since(from) as f64 * share).round() as i64)
            };
            let distances = last.distance.zip(packet.distance);
            let positions = last.position.zip(packet.position);
            self.lost.push_back(Packet {
                seq: Some((seq(last) + place) % modulus),
                time: times.map(time),
                distance: distances.map(|(from, to)| Metres(from.0 + (to.0 - from.0) * share)),
                position: positions.map(|(from, to)| from.towards(to, share)),
                ..Packet::logged((packet.tx, packet.rx), Outcome::Lost)
            });
        }
    }

    /// Returns where the narrowest counter that holds all numbers so far would wrap.
    fn modulus(&self) -> i64 {
        let mut moduli = WIDTHS.into_iter().map(|bits| 1i64 << bits);
        moduli
            .find(|modulus| self.highest < *modulus)
            .unwrap_or(i64::MAX)
    }

    /// Whether the numbers that a step skips are taken for lost packets.
    fn is_loss(&self, step: i64, due: Option<f64>, elapsed_us: Option<i64>) -> bool {
        let missing = step - 1;
        if let Some(longest) = self.longest {
            return missing <= longest.into();
        }
        let is_too_soon =
            missing > 2 * REORDERED && due.is_some_and(|due| step as f64 > 10.0 * due.max(1.0));
        let is_long_silence = missing > 10 && elapsed_us > Some(LONGEST_SILENCE_US);
        missing <= LONGEST_LOSS.into() && !is_too_soon && !is_long_silence
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each is a number and its second, or a negative one for no time.
    fn lost(heard: impl IntoIterator<Item = (i64, i64)>) -> (Vec<i64>, Counter) {
        let mut counter = Counter::new(None);
        let mut lost = Vec::new();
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
