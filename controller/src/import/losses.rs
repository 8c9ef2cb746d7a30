//! Adds to an import the packets that its counters show to be lost.

use std::collections::BTreeMap;

use super::counter::{Counter, LONGEST_LOSS};
use crate::recording::is_real_date;
use crate::recording::{ImportWriter, Order, Packet};
use crate::support::problem::Result;
use crate::support::screen::counted;

/// All links together may lose this many packets, plus a hundred for each that was received.
/// Without a limit, a small file of random numbers would fill the disk.
const ALLOWANCE: u64 = 1_000_000;

const MOST_GAPS: usize = 100_000;

/// What is learnt of a link's sequence numbers while its rows are read.
#[derive(Default)]
struct SeqSurvey {
    last: Option<i64>,
    /// How often a number was higher than the one before it.
    rises: u64,
    falls: u64,
    /// The first and the last log that gave the link a number.
    logs: Option<(usize, usize)>,
    is_dated: bool,
    is_uncounted: bool,
}

/// The survey of each link, by its sender and receiver.
#[derive(Default)]
pub struct Losses(BTreeMap<(usize, usize), SeqSurvey>);

/// What the counters of all links showed.
#[derive(Default)]
pub struct InferredLosses {
    pub lost: usize,
    /// The missing packets in gaps that are too long to be taken for loss.
    pub in_gaps: u64,
    pub notes: Vec<String>,
    /// The number of links whose counter was believed. The counts below are summed over them.
    links: usize,
    wraps: usize,
    restarts: usize,
    repeats: usize,
    strays: usize,
    gaps: usize,
    /// The links whose counter was not believed, by the reason.
    doubts: BTreeMap<&'static str, Vec<(usize, usize)>>,
}

/// The state of counting the losses of one link.
struct LinkCount {
    ends: (usize, usize),
    counter: Counter,
    /// The row of the first lost packet that was stored, and how many were stored.
    written: Option<(i64, u64)>,
    is_excessive: bool,
}

impl Losses {
    /// Notes a packet of the log that has this number.
    pub fn see(&mut self, packet: &Packet, log: usize) {
        let survey = self.0.entry((packet.tx, packet.rx)).or_default();
        // A log that lists its losses is believed.
        survey.is_uncounted |= !packet.outcome.is_received();
        let Some(seq) = packet.seq else { return };
        if let Some(last) = survey.last.replace(seq).filter(|last| *last != seq) {
            if seq < last {
                survey.falls += 1;
            } else {
                survey.rises += 1;
            }
        }
        survey.logs = Some((survey.logs.map_or(log, |(first, _)| first), log));
        survey.is_dated |= packet.time.is_some_and(is_real_date);
    }

    pub fn links(&self) -> usize {
        self.0.len()
    }

    /// Marks the links of a log as having numbers from which no loss can be inferred.
    pub fn distrust(&mut self, log: usize) {
        for survey in self.0.values_mut() {
            survey.is_uncounted |= survey.logs.is_some_and(|(_, last)| last == log);
        }
    }

    /// Stores the lost packets of all links. `longest` is the user's limit on a run of them, and
    /// `tick` is told how many packets have been counted.
    pub fn add(
        &self,
        intake: &ImportWriter,
        longest: Option<u32>,
        names: &[String],
        tick: &dyn Fn(u64) -> Result<()>,
    ) -> Result<InferredLosses> {
        let links = self
            .0
            .iter()
            .filter(|(_, survey)| {
                survey.logs.is_some() && !survey.is_uncounted && longest != Some(0)
            })
            .map(|(ends, survey)| (*ends, survey.order()));
        let first_sender = self.0.keys().next().map(|(tx, _)| tx);
        let has_one_sender = self.0.keys().all(|(tx, _)| Some(tx) == first_sender);
        let (mut outcome, mut count, mut heard) = (InferredLosses::default(), None::<LinkCount>, 0);
        let mut room = ALLOWANCE + 100 * intake.packets as u64 + u64::from(longest.unwrap_or(0));
        intake.numbered(links, |packet| {
            let ends = (packet.tx, packet.rx);
            if let Some(ended) = count.take_if(|count| count.ends != ends) {
                outcome.close(ended, intake, has_one_sender, &mut room)?;
            }
            heard += 1;
            if heard % 4096 == 0 {
                tick(heard)?;
            }
            let new = || LinkCount {
                ends,
                counter: Counter::new(longest),
                written: None,
                is_excessive: false,
            };
            count
                .get_or_insert_with(new)
                .add(Some(packet), intake, &mut room)
        })?;
        if let Some(last) = count {
            outcome.close(last, intake, has_one_sender, &mut room)?;
        }
        outcome.explain(longest, names);
        Ok(outcome)
    }
}

impl SeqSurvey {
    /// Decides in which order the link's packets are counted. The rows' order is preferred, since
    /// a clock may be set in the middle of a log. The times are used if the rows are shuffled.
    fn order(&self) -> Order {
        let Self { rises, falls, .. } = *self;
        let spans_logs = self.logs.is_some_and(|(first, last)| first != last);
        let is_shuffled = spans_logs || 10 * rises.min(falls) > rises + falls;
        Order {
            is_by_time: self.is_dated && is_shuffled,
            is_reversed: falls > 2 * rises + 1,
        }
    }
}

impl LinkCount {
    /// Counts a packet, and stores the lost ones that it reveals. `room` limits how many.
    fn add(&mut self, packet: Option<Packet>, intake: &ImportWriter, room: &mut u64) -> Result<()> {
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

impl InferredLosses {
    /// Ends the count of a link. If its counter is doubtful, its lost packets are deleted again.
    fn close(
        &mut self,
        mut count: LinkCount,
        intake: &ImportWriter,
        has_one_sender: bool,
        room: &mut u64,
    ) -> Result<()> {
        count.add(None, intake, room)?;
        let LinkCount {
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
        self.links += 1;
        self.lost += written.map_or(0, |(_, count)| count as usize);
        self.wraps += counter.wraps as usize;
        self.restarts += counter.restarts as usize;
        self.repeats += counter.repeats as usize;
        self.strays += counter.strays as usize;
        self.gaps += counter.gaps.len();
        for gap in &counter.gaps {
            self.in_gaps += gap.missing as u64;
            // A receiver that heard others meanwhile was working.
            if let Some(times) = &gap.times {
                intake.add_silence(if has_one_sender { ends.1 } else { ends.0 }, times)?;
            }
        }
        intake.mark_counted(ends)
    }

    /// Writes the notes for the user.
    fn explain(&mut self, longest: Option<u32>, names: &[String]) {
        let Self {
            wraps,
            restarts,
            repeats,
            strays,
            gaps,
            ..
        } = *self;
        if self.links > 0 && self.lost + wraps + restarts + repeats + strays > 0 {
            let irregularities = [
                (wraps, "wrap"),
                (restarts, "restart"),
                (repeats, "repeated number"),
                (strays, "stray number"),
            ];
            let irregularities: Vec<String> = irregularities
                .iter()
                .filter(|(count, _)| *count > 0)
                .map(|(count, what)| counted(*count, what))
                .collect();
            let across = if irregularities.is_empty() {
                String::new()
            } else {
                format!(", across {}", irregularities.join(", "))
            };
            self.notes.push(format!(
                "{} missing from the counters{across}: each is taken for lost, \
                 at a time and place between its neighbours'",
                counted(self.lost, "packet") + if self.lost == 1 { " is" } else { " are" },
            ));
        }
        if gaps > 0 {
            let limit = longest.map_or(
                format!("over {LONGEST_LOSS} in a row, over an hour, or more than the time allows"),
                |most| format!("over {most} in a row"),
            );
            self.notes.push(format!(
                "{} more, in {} too long to be believed ({limit}), are no loss; \
                 if both ends were working, --longest-loss N takes runs of up to N",
                self.in_gaps,
                counted(gaps, "gap"),
            ));
        }
        for (doubt, links) in &self.doubts {
            let (tx, rx) = links[0];
            let others = links.len() - 1;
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
