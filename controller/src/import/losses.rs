//! Adds to an import the packets that its counters show to be lost.

use std::collections::BTreeMap;

use super::counter::{Counter, LONGEST_LOSS};
use crate::recording::is_real_date;
use crate::recording::{Intake, Order, Packet};
use crate::support::problem::Result;
use crate::support::screen::counted;

/// All links together may lose so many packets beyond a hundred for each that was heard. A small
/// file of wild numbers would otherwise fill the disk.
const ALLOWANCE: u64 = 1_000_000;

const MOST_GAPS: usize = 100_000;

/// What is seen of a link's numbers as its rows come in.
#[derive(Default)]
struct Glimpse {
    last: Option<i64>,
    /// How often they rose and fell.
    turns: [u64; 2],
    logs: Option<(usize, usize)>,
    is_dated: bool,
    is_uncounted: bool,
}

#[derive(Default)]
pub struct Losses(BTreeMap<(usize, usize), Glimpse>);

#[derive(Default)]
pub struct Outcome {
    pub lost: usize,
    /// Those in gaps that are too long to be taken for loss.
    pub in_gaps: u64,
    pub notes: Vec<String>,
    /// Links that are counted, and their wraps, restarts, repeats, strays and gaps.
    links: usize,
    oddities: [u64; 5],
    doubts: BTreeMap<&'static str, Vec<(usize, usize)>>,
}

/// One link's counting.
struct Count {
    ends: (usize, usize),
    counter: Counter,
    /// The first lost packet that was written, and how many were.
    written: Option<(i64, u64)>,
    is_excessive: bool,
}

impl Losses {
    pub fn see(&mut self, packet: &Packet, log: usize) {
        let glimpse = self.0.entry((packet.tx, packet.rx)).or_default();
        // A log that lists its losses is believed.
        glimpse.is_uncounted |= !packet.outcome.is_received();
        let Some(seq) = packet.seq else { return };
        if let Some(last) = glimpse.last.replace(seq).filter(|last| *last != seq) {
            glimpse.turns[usize::from(seq < last)] += 1;
        }
        glimpse.logs = Some((glimpse.logs.map_or(log, |(first, _)| first), log));
        glimpse.is_dated |= packet.time.is_some_and(is_real_date);
    }

    pub fn links(&self) -> usize {
        self.0.len()
    }

    /// The numbers of this log's links tell of no loss.
    pub fn distrust(&mut self, log: usize) {
        self.0.values_mut().for_each(|glimpse| {
            glimpse.is_uncounted |= glimpse.logs.is_some_and(|(_, last)| last == log)
        });
    }

    /// `longest` is the user's limit on a run of lost packets.
    pub fn add(
        &self,
        intake: &Intake,
        longest: Option<u32>,
        names: &[String],
        tick: &dyn Fn(u64) -> Result<()>,
    ) -> Result<Outcome> {
        // The rows' own order outlasts a clock that is set in mid-log. The times hold where the
        // rows are shuffled.
        let order = |(
            ends,
            Glimpse {
                turns: [up, down],
                logs,
                is_dated,
                ..
            },
        ): (&(usize, usize), &Glimpse)| {
            let is_shuffled =
                logs.is_some_and(|(first, last)| first != last) || 10 * up.min(down) > up + down;
            (
                *ends,
                Order {
                    is_by_time: *is_dated && is_shuffled,
                    is_reversed: *down > 2 * up + 1,
                },
            )
        };
        let links = self
            .0
            .iter()
            .filter(|(_, it)| it.logs.is_some() && !it.is_uncounted && longest != Some(0));
        let has_one_sender = self
            .0
            .keys()
            .all(|(tx, _)| Some(tx) == self.0.keys().next().map(|(first, _)| first));
        let (mut outcome, mut count, mut heard) = (Outcome::default(), None::<Count>, 0);
        let mut room = ALLOWANCE + 100 * intake.packets as u64 + u64::from(longest.unwrap_or(0));
        intake.numbered(links.map(order), |packet| {
            let ends = (packet.tx, packet.rx);
            if let Some(ended) = count.take_if(|count| count.ends != ends) {
                outcome.close(ended, intake, has_one_sender, &mut room)?;
            }
            heard += 1;
            (heard % 4096 == 0).then(|| tick(heard)).transpose()?;
            let new = || Count {
                ends,
                counter: Counter::new(longest),
                written: None,
                is_excessive: false,
            };
            count
                .get_or_insert_with(new)
                .add(Some(packet), intake, &mut room)
        })?;
        count
            .map(|last| outcome.close(last, intake, has_one_sender, &mut room))
            .transpose()?;
        outcome.explain(longest, names);
        Ok(outcome)
    }
}

impl Count {
    fn add(&mut self, packet: Option<Packet>, intake: &Intake, room: &mut u64) -> Result<()> {
        self.is_excessive |= self.counter.gaps.len() > MOST_GAPS;
        if self.is_excessive {
            return Ok(());
        }
        for lost in self.counter.add(packet) {
            self.is_excessive |= *room == 0;
            *room = room.saturating_sub(1);
            let number = intake.add_lost(&lost)?;
            self.written.get_or_insert((number, 0)).1 += 1;
        }
        Ok(())
    }
}

impl Outcome {
    fn close(
        &mut self,
        mut count: Count,
        intake: &Intake,
        has_one_sender: bool,
        room: &mut u64,
    ) -> Result<()> {
        count.add(None, intake, room)?;
        let Count {
            ends,
            counter,
            written,
            is_excessive,
        } = count;
        if let Some(doubt) = counter
            .doubt()
            .or(is_excessive.then_some("its counter skips nearly all numbers"))
        {
            // Of a single packet there is nothing to say.
            if counter.steps + counter.repeats + counter.restarts + counter.gaps.len() as u64 > 0 {
                self.doubts.entry(doubt).or_default().push(ends);
            }
            return written.map_or(Ok(()), |(first, _)| intake.take_back(first));
        }
        (self.links, self.lost) = (
            self.links + 1,
            self.lost + written.map_or(0, |(_, count)| count as usize),
        );
        let own = [
            counter.wraps,
            counter.restarts,
            counter.repeats,
            counter.strays,
            counter.gaps.len() as u64,
        ];
        self.oddities
            .iter_mut()
            .zip(own)
            .for_each(|(sum, own)| *sum += own);
        for gap in &counter.gaps {
            self.in_gaps += gap.missing as u64;
            // A receiver that heard others meanwhile was working.
            gap.times.iter().try_for_each(|times| {
                intake.add_silence(if has_one_sender { ends.1 } else { ends.0 }, times)
            })?;
        }
        intake.mark_counted(ends)
    }

    fn explain(&mut self, longest: Option<u32>, names: &[String]) {
        let [wraps, restarts, repeats, strays, gaps] = self.oddities.map(|count| count as usize);
        if self.links > 0 && self.lost + wraps + restarts + repeats + strays > 0 {
            let met = [
                (wraps, "wrap"),
                (restarts, "restart"),
                (repeats, "repeated number"),
                (strays, "stray number"),
            ];
            let met: Vec<String> = met
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| counted(*count, what))
                .collect();
            let met = if met.is_empty() {
                String::new()
            } else {
                format!(", across {}", met.join(", "))
            };
            self.notes.push(format!(
                "{} missing from the counters{met}: each is taken for lost, at a time and place between its neighbours'",
                counted(self.lost, "packet") + if self.lost == 1 { " is" } else { " are" },
            ));
        }
        if gaps > 0 {
            let limit = longest.map_or(
                format!("over {LONGEST_LOSS} in a row, over an hour, or more than the time allows"),
                |most| format!("over {most} in a row"),
            );
            self.notes.push(format!(
                "{} more, in {} too long to be believed ({limit}), are no loss; if both ends were working, --longest-loss N takes runs of up to N",
                self.in_gaps,
                counted(gaps, "gap"),
            ));
        }
        for (doubt, links) in &self.doubts {
            let ((tx, rx), others) = (links[0], links.len() - 1);
            let others = if others > 0 {
                format!(", and likewise of {}", counted(others, "other link"))
            } else {
                String::new()
            };
            self.notes.push(format!(
                "the loss of {} → {} is unknown, since {doubt}{others}",
                names[tx], names[rx]
            ));
        }
    }
}
