//! Running counts and sums. The dashboard and `compare` both use these, so they agree.

pub use tidelab_models::statistics::Mean;

use crate::recording::Outcome;
pub use crate::recording::{is_flagged, measured};

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    pub received: u64,
    /// These two are among those received.
    reported: u64,
    pub received_in_gaps: u64,
    pub lost: u64,
    pub gaps: u64,
    pub unsent: u64,
    /// Received, with an RSSI that no radio can measure.
    pub flagged: u64,
    pub rssi: Mean,
    pub snr: Mean,
    /// Of the signal alone. [`add`](Self::add) does not know it, and leaves it as it is.
    pub signal: Mean,
    /// The delivery ratios of a trace's rows, which tell of no single packet.
    pub traced: Mean,
}

impl Tally {
    pub fn add(&mut self, outcome: Outcome, rssi: Option<f64>, snr: Option<f64>) {
        self.received += u64::from(outcome.is_received());
        match outcome {
            Outcome::Received => {}
            Outcome::Reported => self.reported += 1,
            Outcome::ReceivedInGap => self.received_in_gaps += 1,
            Outcome::Lost => self.lost += 1,
            Outcome::Gap => self.gaps += 1,
            Outcome::Unsent => self.unsent += 1,
        }
        self.flagged += u64::from(is_flagged(rssi));
        self.rssi.add(measured(rssi).map(|rssi| rssi.0));
        self.snr.add(snr);
    }

    /// Of the counts, without the readings.
    pub fn merge(&mut self, other: &Self) {
        self.received += other.received;
        self.reported += other.reported;
        self.received_in_gaps += other.received_in_gaps;
        self.lost += other.lost;
    }

    /// The packets whose fate is known.
    pub fn sent(&self) -> u64 {
        self.received + self.lost
    }

    /// Of the packets that the delivery ratio counts: how many were received, and how many there
    /// are.
    pub fn counted(&self) -> (u64, u64) {
        let received = self.received - self.received_in_gaps;
        (received, received + self.lost)
    }

    /// A log or a sketch that lists only receptions says nothing of loss.
    pub fn loss_is_known(&self) -> bool {
        self.traced.count == 0 && (self.reported == 0 || self.lost > 0)
    }

    /// Over the time in which a loss would have been known.
    pub fn delivery(&self) -> Option<f64> {
        let (received, all) = self.counted();
        (all > 0 && self.loss_is_known())
            .then(|| received as f64 / all as f64)
            .or(self.traced.mean())
    }
}
