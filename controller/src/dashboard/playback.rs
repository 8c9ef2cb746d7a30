//! Which moment of the recording is on screen.

use std::ops::RangeInclusive;
use std::time::Duration;

use tidelab_models::time::UtcTime;

type Span = RangeInclusive<UtcTime>;

const SPEEDS: [f64; 14] = [
    0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 30.0, 60.0, 120.0, 300.0, 750.0, 1800.0, 3600.0, 10_000.0,
];

pub struct Playback {
    /// `None` follows the recording's end.
    cursor: Option<UtcTime>,
    pub paused: bool,
    speed: usize,
}

impl Playback {
    /// At a speed that takes about a minute over the `whole`, and is not under real time.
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

    pub fn cursor(&self, recorded: &Span) -> UtcTime {
        self.cursor.unwrap_or(*recorded.end())
    }

    pub fn is_following(&self) -> bool {
        self.cursor.is_none()
    }

    pub fn speed(&self) -> f64 {
        SPEEDS[self.speed]
    }

    pub fn advance(&mut self, elapsed: Duration, recorded: &Span) {
        if let Some(cursor) = self.cursor.filter(|_| !self.paused) {
            self.seek_to(cursor + elapsed.mul_f64(self.speed()), recorded);
        }
    }

    pub fn seek_to(&mut self, time: UtcTime, recorded: &Span) {
        if time < *recorded.end() {
            self.cursor = Some(time.max(*recorded.start()))
        } else {
            self.follow()
        }
    }

    /// By a share of the whole.
    pub fn seek_by(&mut self, share: f64, recorded: &Span) {
        let micros = recorded.end().micros_since(*recorded.start()) as f64 * share;
        self.seek_to(self.cursor(recorded).offset(micros as i64), recorded);
    }

    pub fn follow(&mut self) {
        (self.cursor, self.paused) = (None, false);
    }

    /// At the end of a recording that `is_over`, this plays it again.
    pub fn toggle_pause(&mut self, recorded: &Span, is_over: bool) {
        if is_over && self.is_following() {
            return self.seek_to(*recorded.start(), recorded);
        }
        (self.cursor, self.paused) = (Some(self.cursor(recorded)), !self.paused);
    }

    pub fn faster(&mut self) {
        self.speed = (self.speed + 1).min(SPEEDS.len() - 1);
    }

    pub fn slower(&mut self) {
        self.speed = self.speed.saturating_sub(1);
    }
}
