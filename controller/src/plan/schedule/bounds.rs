//! Finds the times that a step's `start` and `until` stand for.

use std::time::Duration;

use tidelab_models::time::{UtcTime, micros};

use super::{Bounds, Layout, MINUTE};
use crate::plan::{Step, When};
use crate::support::input::time::local;
use crate::support::problem::Result;

/// A step whose start has passed by no more than this begins at once, and does not wait for the
/// next tide.
const LATE: Duration = Duration::from_secs(3600);

impl Layout<'_> {
    /// Returns the times of a step's `start` and `until`, if the step before it ends at `now`.
    pub(super) fn bounds(&mut self, step: &Step, now: UtcTime) -> Result<Bounds> {
        // A start that has only just passed still counts, unless an earlier step has used it.
        let unused = self
            .last_start
            .map_or(UtcTime(i64::MIN), |last| last + MINUTE);
        let recent = now.offset(-micros(LATE)).max(unused).min(now);
        let bounds = match self.bounds_from(step, recent, now) {
            Ok(bounds) if bounds.until.is_none_or(|until| until > now + MINUTE) => bounds,
            _ => self.bounds_from(step, now, now)?,
        };
        if let Some(until) = bounds.until
            && until <= bounds.start.unwrap_or(now).max(now)
        {
            let what = format!(
                "the step is to end at {}, before it can begin",
                local(until, self.plan.zone, "%F %H:%M %Z")
            );
            return Err(self.problem(step, &what, "correct the date, or the steps before it"));
        }
        self.last_start = bounds.start.or(self.last_start);
        Ok(bounds)
    }

    /// Returns the step's first `start` from `earliest` on, and the first `until` after that.
    fn bounds_from(&self, step: &Step, earliest: UtcTime, now: UtcTime) -> Result<Bounds> {
        let timing = &step.timing;
        let [start_words, until_words] = &timing.words;
        let start = self.next_time(step, timing.start, start_words, earliest)?;
        let until = self.next_time(
            step,
            timing.until,
            until_words,
            start.unwrap_or(now) + MINUTE,
        )?;
        Ok(Bounds { start, until })
    }

    /// Returns the first time of `when` from `from` on, or `None` if it is absent or a cue. `words`
    /// are how the plan writes it.
    fn next_time(
        &self,
        step: &Step,
        when: Option<When>,
        words: &str,
        from: UtcTime,
    ) -> Result<Option<UtcTime>> {
        let Some(when) = when.filter(|when| !when.is_cue()) else {
            return Ok(None);
        };
        let plan = self.plan;
        if let Some(time) = when.next(from, plan.scene.tide.as_ref(), plan.zone) {
            return Ok(Some(time));
        }
        let what = format!(
            "{words:?} does not come after {}",
            local(from, plan.zone, "%F %H:%M %Z")
        );
        let fix = "check that the tide reaches that level, and that its file covers the day";
        Err(self.problem(step, &what, fix))
    }
}
