//! Slotted CSMA-CA for one frame, as in IEEE 802.15.4-2015, 6.2.5.1, without battery life
//! extension.

use fastrand::Rng;
use tidelab_models::superframe::{BACKOFF_EXPONENTS, MOST_BACKOFFS, Timing};
use tidelab_models::time::NodeTime;

const ASSESSMENTS: i64 = 2;

#[derive(Debug)]
pub struct Csma {
    /// The start of the beacon, from which backoff periods count.
    origin: NodeTime,
    period: i64,
    last_period: i64,
    backoffs: u32,
    /// The clear assessments that it still needs.
    window: i64,
}

/// What to do with the frame after a step of CSMA-CA.
pub enum Action {
    Wait,
    Send,
    /// The channel stayed busy, or the active part has no room left.
    GiveUp,
}

impl Csma {
    pub fn start(
        timing: &Timing,
        origin: NodeTime,
        beacon_bytes: usize,
        bytes: usize,
        random: &mut Rng,
    ) -> Self {
        let period = timing.first_period(beacon_bytes);
        let last_period = timing.last_period(bytes);
        let mut csma = Self {
            origin,
            period,
            last_period,
            backoffs: 0,
            window: ASSESSMENTS,
        };
        csma.back_off(random);
        csma
    }

    pub fn deadline(&self, timing: &Timing) -> NodeTime {
        match self.window {
            _ if self.is_out_of_time() => self.origin,
            0 => self.origin.offset(self.period * timing.backoff_period()),
            _ => self
                .origin
                .offset(self.period * timing.backoff_period() + timing.assessment()),
        }
    }

    /// Takes the step that is due at the [`deadline`](Self::deadline).
    pub fn step(&mut self, is_busy: &mut dyn FnMut() -> bool, random: &mut Rng) -> Action {
        if self.is_out_of_time() {
            return Action::GiveUp;
        }
        if self.window == 0 {
            return Action::Send;
        }
        self.period += 1;
        self.window -= 1;
        if is_busy() {
            self.backoffs += 1;
            self.back_off(random);
        }
        if self.backoffs > MOST_BACKOFFS {
            Action::GiveUp
        } else {
            Action::Wait
        }
    }

    fn back_off(&mut self, random: &mut Rng) {
        let exponent = (BACKOFF_EXPONENTS[0] + self.backoffs).min(BACKOFF_EXPONENTS[1]);
        self.period += i64::from(random.u32(..1 << exponent));
        self.window = ASSESSMENTS;
    }

    fn is_out_of_time(&self) -> bool {
        self.period + self.window > self.last_period
    }
}
