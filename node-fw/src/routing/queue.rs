//! All that a node has to send. The earliest deadline goes first, and deferrable work only when
//! nothing else is ready.

use heapless::Vec;

use super::Ms;
use super::message::{Kind, Message};

const ROOM: usize = 24;
/// The most packets that may wait for a route. The rest of the queue is left for the searches.
const MOST_WAITING: usize = 16;

#[derive(Debug, Clone)]
pub struct Job {
    pub message: Message,
    /// The neighbour to send it to, or `None` while it waits for a route.
    pub next: Option<u8>,
    /// It has been given another route once.
    pub is_rerouted: bool,
    /// The earliest time at which it may go.
    pub release: Ms,
    pub deadline: Ms,
}

#[derive(Debug)]
pub struct Queue {
    pub jobs: Vec<Job, ROOM>,
    /// Packets of data that it has given up.
    pub dropped: u32,
}

impl Job {
    /// Returns the job's place in the order of sending. Lower ranks go first.
    fn rank(&self, now: Ms) -> u32 {
        let can_wait =
            matches!(self.message.kind, Kind::Advert | Kind::Swarm) && self.deadline > now;
        self.deadline | u32::from(can_wait) << 31
    }
}

impl Queue {
    pub const EMPTY: Self = Self {
        jobs: Vec::new(),
        dropped: 0,
    };

    /// Adds a job. If there is no room, the job that ranks last is lost.
    pub fn push(&mut self, now: Ms, job: Job) {
        if job.next.is_none()
            && self.jobs.iter().filter(|job| job.next.is_none()).count() >= MOST_WAITING
        {
            return self.lose(&job.message);
        }
        let Err(mut job) = self.jobs.push(job) else {
            return;
        };
        for other in &mut self.jobs {
            if other.rank(now) > job.rank(now) {
                core::mem::swap(other, &mut job);
            }
        }
        self.lose(&job.message);
    }

    pub fn lose(&mut self, message: &Message) {
        self.dropped = self.dropped.wrapping_add(message.kind.is_data().into());
    }

    pub fn discard(&mut self, is_over: &dyn Fn(&Job) -> bool) {
        while let Some(place) = self.jobs.iter().position(is_over) {
            let job = self.jobs.remove(place);
            self.lose(&job.message);
        }
    }

    pub fn pop(&mut self, now: Ms) -> Option<Job> {
        let ready = self
            .jobs
            .iter()
            .enumerate()
            .filter(|(_, job)| job.next.is_some() && job.release <= now);
        let (place, _) = ready.min_by_key(|(_, job)| job.rank(now))?;
        Some(self.jobs.remove(place))
    }

    pub fn next_release(&self) -> Option<Ms> {
        self.jobs
            .iter()
            .filter(|job| job.next.is_some())
            .map(|job| job.release)
            .min()
    }

    pub fn has(&self, kind: Kind) -> bool {
        self.jobs.iter().any(|job| job.message.kind == kind)
    }

    /// How many packets wait for a route to this node.
    pub fn waiting(&self, target: u8) -> usize {
        self.jobs
            .iter()
            .filter(|job| job.next.is_none() && job.message.target == target)
            .count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn job(kind: Kind, deadline: Ms) -> Job {
        Job {
            message: Message::new(kind, 0, 1),
            next: Some(1),
            is_rerouted: false,
            release: 0,
            deadline,
        }
    }

    #[test]
    fn deadlines_give_the_order_and_deferrable_work_waits_until_its_own_has_passed() {
        let order = |now| {
            let mut queue = Queue::EMPTY;
            for (kind, deadline) in [
                (Kind::Data, 900),
                (Kind::Advert, 50),
                (Kind::Found, 100),
                (Kind::Data, 700),
            ] {
                queue.push(0, job(kind, deadline));
            }
            std::iter::from_fn(|| queue.pop(now))
                .map(|job| job.deadline)
                .collect::<std::vec::Vec<_>>()
        };
        assert_eq!(
            (order(10), order(60)),
            (vec![100, 700, 900, 50], vec![50, 100, 700, 900])
        );
    }

    #[test]
    fn a_full_queue_loses_the_latest_deadline_and_counts_it() {
        let mut queue = Queue::EMPTY;
        for place in 0..ROOM as u32 {
            queue.push(0, job(Kind::Data, 1000 + place));
        }
        queue.push(0, job(Kind::Found, 5));
        let deadlines = || queue.jobs.iter().map(|job| job.deadline);
        assert_eq!(
            (deadlines().min(), deadlines().max(), queue.dropped),
            (Some(5), Some(998 + ROOM as u32), 1)
        );
    }
}
