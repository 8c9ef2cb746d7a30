//! Running counts and sums. The dashboard and `compare` both use these, so they agree.

use crate::recording::Outcome;
pub use crate::recording::{is_flagged, measured};
pub use crate::support::mean::Mean;

/// The outcomes and readings of some packets.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tally {
    pub received: u64,
    /// How many of the received packets come from a source that lists only receptions.
    reported: u64,
    /// How many of the received packets came while a loss would not have been known.
    pub received_in_gaps: u64,
    pub lost: u64,
    /// How many packets went missing while a node is not known to have worked.
    pub gaps: u64,
    /// How many packets never went on air.
    pub unsent: u64,
    /// How many packets were received with an RSSI that no radio can measure.
    pub flagged: u64,
    pub rssi: Mean,
    pub snr: Mean,
    /// The power of the signal alone, in dBm. [`add`](Self::add) does not know it, so the caller
    /// adds it.
    pub signal: Mean,
    /// The delivery ratios of a trace's rows, which tell of no single packet.
    pub traced: Mean,
}

impl Tally {
    /// Counts a packet, with its RSSI in dBm and its SNR in dB.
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

    /// Adds another tally's counts of received and lost packets, but not its readings.
    pub fn merge(&mut self, other: &Self) {
        self.received += other.received;
        self.reported += other.reported;
        self.received_in_gaps += other.received_in_gaps;
        self.lost += other.lost;
    }

    /// Returns how many packets are known to be received or lost.
    pub fn sent(&self) -> u64 {
        self.received + self.lost
    }

    /// Returns how many packets the delivery ratio counts as received, and how many it counts in
    /// all.
    pub fn counted(&self) -> (u64, u64) {
        let received = self.received - self.received_in_gaps;
        (received, received + self.lost)
    }

    /// Returns whether losses were recorded. A log or a sketch that lists only receptions says
    /// nothing of them.
    pub fn loss_is_known(&self) -> bool {
        self.traced.count == 0 && (self.reported == 0 || self.lost > 0)
    }

    /// Returns the delivery ratio over the time in which a loss would have been known.
    pub fn delivery(&self) -> Option<f64> {
        let (received, all) = self.counted();
        (all > 0 && self.loss_is_known())
            .then(|| received as f64 / all as f64)
            .or(self.traced.mean())
    }
}
