//! The times of a timeline that waits for keys and arrivals. Agents and the recording work them out
//! alike, from the cues that each knows. A cue only ever makes times earlier, so an agent that
//! learns of one late skips ahead, and never does anything twice.

use std::ops::Range;
use std::time::Duration;

use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::{Cue, Dispatch, Rule, Script};

/// A cue takes effect this long after its cause, so that it reaches the other agents first.
pub const LEAD: Duration = Duration::from_millis(1500);

/// Adds a cue, unless it is known with the same or an earlier time. Returns whether it did.
pub fn learn(cues: &mut Vec<Cue>, cue: Cue) -> bool {
    let is_new = !cues
        .iter()
        .any(|known| known.number == cue.number && known.time_us <= cue.time_us);
    if is_new {
        cues.retain(|known| known.number != cue.number);
        cues.push(cue);
    }
    is_new
}

/// Adds a schedule, if its segment awaits one and has none as recent. Returns whether it did.
pub fn learn_schedule(script: &mut Script, schedule: &Dispatch) -> bool {
    let is_awaited = script
        .slottings
        .iter()
        .any(|slotting| slotting.segment == schedule.segment);
    let is_known =
        |known: &Dispatch| known.segment == schedule.segment && known.version >= schedule.version;
    let is_new = is_awaited && !script.schedules.iter().any(is_known);
    if is_new {
        script.schedules.push(schedule.clone());
    }
    is_new
}

/// Each segment's start and end, if no more cues come. A segment that is cut out has no length.
pub fn times(rules: &[Rule], cues: &[Cue]) -> Vec<Range<UtcTime>> {
    resolve(rules, cues, None)
}

/// Each segment's start and end, if the other cues come when they should, and none before `now`.
pub fn expected_times(rules: &[Rule], cues: &[Cue], now: UtcTime) -> Vec<Range<UtcTime>> {
    resolve(rules, cues, Some(now))
}

fn resolve(rules: &[Rule], cues: &[Cue], guess_from: Option<UtcTime>) -> Vec<Range<UtcTime>> {
    let mut end = i64::MIN;
    let mut cue = None;
    let mut cued = None;
    let span = |rule: &Rule| {
        let start = end
            .saturating_add(rule.pause_us.max(0))
            .max(rule.not_before_us.unwrap_or(i64::MIN));
        if std::mem::replace(&mut cue, rule.cue) != rule.cue {
            let guess = guess_from
                .zip(rule.expected_us)
                .map(|(now, after)| start.saturating_add(after).max(now.0));
            cued = cues
                .iter()
                .find(|known| Some(known.number) == cue)
                .map(|known| known.time_us)
                .or(guess);
        }
        let cut = rule
            .not_after_us
            .into_iter()
            .chain(cued)
            .min()
            .unwrap_or(i64::MAX)
            .max(end);
        end = start.saturating_add(rule.length_us.max(0)).min(cut);
        UtcTime(start.min(cut))..UtcTime(end)
    };
    rules.iter().map(span).collect()
}

/// The segment that is under way at `now`, or that a pause between two of one cue leads to.
pub fn current(rules: &[Rule], times: &[Range<UtcTime>], now: UtcTime) -> Option<usize> {
    let place = times.partition_point(|span| span.end <= now);
    let rule = rules.get(place)?;
    let before = place.checked_sub(1).and_then(|before| rules[before].cue);
    (times.get(place)?.start <= now || rule.cue.is_some() && rule.cue == before).then_some(place)
}
