//! Which moment of the recording is on screen.

use std::ops::RangeInclusive;
use std::time::Duration;

use tidelab_models::time::UtcTime;

type Span = RangeInclusive<UtcTime>;

const SPEEDS: [f64; 14] = [
    0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 750.0, 1800.0, 3600.0, 10_000.0,
];

/// The moment that is shown, and how fast it moves.
pub struct Playback {
    /// The moment that is shown. `None` follows the recording's end.
    cursor: Option<UtcTime>,
    pub paused: bool,
    /// An index into [`SPEEDS`].
    speed: usize,
}

impl Playback {
    /// Chooses a speed that plays the `whole` in about a minute, and is no slower than real time.
    pub fn new(whole: &Span) -> Self {
        let wanted = (whole.end().since(*whole.start()).as_secs_f64() / 60.0).max(1.0);
        let speed = SPEEDS
            .iter()
            .position(|speed| *speed >= wanted)
            .unwrap_or(SPEEDS.len() - 1);
        Self {
            cursor: None,
            paused: false,
            speed,
        }
    }

    /// Returns the moment that is shown.
    pub fn cursor(&self, recorded: &Span) -> UtcTime {
        self.cursor.unwrap_or(*recorded.end())
    }

    pub fn is_following(&self) -> bool {
        self.cursor.is_none()
    }

    /// Returns the recorded seconds that are played in each second.
    pub fn speed(&self) -> f64 {
        SPEEDS[self.speed]
    }

    /// Plays on by `elapsed` of real time, unless it is paused.
    pub fn advance(&mut self, elapsed: Duration, recorded: &Span) {
        if let Some(cursor) = self.cursor.filter(|_| !self.paused) {
            self.seek_to(cursor + elapsed.mul_f64(self.speed()), recorded);
        }
    }

    /// Goes to a time. At or after the recording's end, it follows that end.
    pub fn seek_to(&mut self, time: UtcTime, recorded: &Span) {
        if time < *recorded.end() {
            self.cursor = Some(time.max(*recorded.start()))
        } else {
            self.follow()
        }
    }

    /// Moves by a share of the recording, backward if the share is negative.
    pub fn seek_by(&mut self, share: f64, recorded: &Span) {
        let micros = recorded.end().micros_since(*recorded.start()) as f64 * share;
        self.seek_to(self.cursor(recorded).offset(micros as i64), recorded);
    }

    /// Goes to the recording's end, and stays there as it grows.
    pub fn follow(&mut self) {
        self.cursor = None;
        self.paused = false;
    }

    /// Pauses or goes on. At the end of a recording that `is_over`, it plays it again.
    pub fn toggle_pause(&mut self, recorded: &Span, is_over: bool) {
        if is_over && self.is_following() {
            return self.seek_to(*recorded.start(), recorded);
        }
        self.cursor = Some(self.cursor(recorded));
        self.paused = !self.paused;
    }

    pub fn faster(&mut self) {
        self.speed = (self.speed + 1).min(SPEEDS.len() - 1);
    }

    pub fn slower(&mut self) {
        self.speed = self.speed.saturating_sub(1);
    }
}
