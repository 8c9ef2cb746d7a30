//! Where a campaign's time comes from: the controller, or after a reboot without it, GPS. The
//! machine's own date is never asked. Free of I/O and clock.

use std::time::Duration;

use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_proto::host::agent::Anchor;

use crate::gps_receiver::Fix;
use crate::store::Stored;

/// The stored time is refreshed this rarely, to spare an SD card.
const ANCHOR_LIFETIME: Duration = Duration::from_secs(600);
/// The uncertainty of a time from GPS: a sentence comes up to a second after its time.
const GPS_UNCERTAINTY_US: i64 = 1_000_000;
/// GPS counts weeks in ten bits, and an old receiver is some multiple of this behind.
const ROLLOVER_US: i64 = 1024 * 7 * 86_400_000_000;
/// A controller that is further from GPS than this would misplace the tide.
const TOLERATED_US: u64 = 60_000_000;

/// What a campaign must do about a new reading of the time.
#[derive(Debug, Default, PartialEq)]
pub struct Update {
    /// The timeline goes by this from now on.
    pub follow: Option<Anchor>,
    /// The campaign's anchor has changed, and is to be recorded.
    pub new_anchor: bool,
    pub needs_saving: bool,
    pub alarm: Option<String>,
}

pub fn from_controller(stored: &mut Stored, boot: u64, anchor: Anchor) -> Update {
    // A time from before a reboot says nothing about this boot's clock.
    if anchor.boot != boot {
        return Update::default();
    }
    let outdated = |old: Anchor| {
        old.boot != boot || old.from_gps || age(old, anchor.monotonic_us) > ANCHOR_LIFETIME
    };
    let new_anchor = stored.anchor.is_none_or(outdated);
    if new_anchor {
        stored.anchor = Some(anchor);
    }
    Update {
        follow: Some(anchor),
        new_anchor,
        needs_saving: new_anchor,
        alarm: None,
    }
}

pub fn from_gps(stored: &mut Stored, boot: u64, fix: Fix) -> Update {
    let Some(old) = stored.anchor else {
        return Update::default();
    };
    // The campaign's last known time says which of the receiver's possible dates is meant.
    let rollovers =
        (UtcTime(old.utc_us).micros_since(fix.time) as f64 / ROLLOVER_US as f64).round() as i64;
    let time = fix.time.offset(rollovers.saturating_mul(ROLLOVER_US));
    if old.boot == boot && !old.from_gps {
        if stored.gps_offset_us.is_some() {
            return Update::default();
        }
        // The other agents go by the controller's clock, right or wrong, so this one must too.
        let offset = UtcTime(old.utc_us)
            .offset(fix.arrived.micros_since(AgentTime(old.monotonic_us)))
            .micros_since(time);
        stored.gps_offset_us = Some(offset);
        let alarm = (offset.unsigned_abs() > TOLERATED_US).then(|| wrong_clock_alarm(offset));
        return Update {
            needs_saving: true,
            alarm,
            ..Update::default()
        };
    }
    if old.boot == boot && age(old, fix.arrived.0) <= ANCHOR_LIFETIME {
        return Update::default();
    }
    let utc_us = time
        .offset(stored.gps_offset_us.unwrap_or(GPS_UNCERTAINTY_US / 2))
        .0;
    stored.anchor = Some(Anchor {
        boot,
        monotonic_us: fix.arrived.0,
        utc_us,
        uncertainty_us: GPS_UNCERTAINTY_US,
        from_gps: true,
    });
    Update {
        follow: stored.anchor,
        new_anchor: true,
        needs_saving: true,
        alarm: None,
    }
}

/// `offset_us` is the controller's clock less that of GPS.
fn wrong_clock_alarm(offset_us: i64) -> String {
    let seconds = offset_us.unsigned_abs() / 1_000_000;
    let side = if offset_us > 0 { "ahead of" } else { "behind" };
    format!(
        "the controller's clock is {seconds} s {side} GPS, \
         and so are the recording's times and its tide"
    )
}

fn age(anchor: Anchor, monotonic_us: i64) -> Duration {
    AgentTime(monotonic_us).since(AgentTime(anchor.monotonic_us))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: i64 = 1_000_000;
    const NOON: i64 = 1_750_000_000 * SECOND;

    fn fix(uptime: i64, time: i64) -> Fix {
        Fix {
            arrived: AgentTime(uptime * SECOND),
            time: UtcTime(time),
        }
    }

    /// In boot 1, the controller said at 100 s that it was noon.
    fn started() -> Stored {
        let mut stored = Stored::default();
        from_controller(
            &mut stored,
            1,
            Anchor {
                boot: 1,
                monotonic_us: 100 * SECOND,
                utc_us: NOON,
                ..Anchor::default()
            },
        );
        stored
    }

    #[test]
    fn after_a_reboot_gps_gives_the_controllers_time_even_if_that_is_wrong() {
        let mut stored = started();
        let update = from_gps(&mut stored, 1, fix(110, NOON - 290 * SECOND));
        assert!(update.follow.is_none() && update.alarm.unwrap().contains("300 s ahead of GPS"));
        assert_eq!(
            from_gps(&mut stored, 2, fix(30, NOON))
                .follow
                .unwrap()
                .utc_us,
            NOON + 300 * SECOND
        );
    }

    #[test]
    fn a_receiver_that_missed_a_week_rollover_is_put_right() {
        let anchor = from_gps(
            &mut started(),
            2,
            fix(30, NOON + 3600 * SECOND - 7168 * 86_400 * SECOND),
        )
        .follow
        .unwrap();
        assert!(anchor.utc_us.abs_diff(NOON + 3600 * SECOND) <= anchor.uncertainty_us as u64);
    }

    #[test]
    fn the_controller_takes_over_from_gps_but_not_with_an_earlier_boots_time() {
        let mut stored = started();
        from_gps(&mut stored, 2, fix(30, NOON));
        let anchor = Anchor {
            boot: 2,
            monotonic_us: 40 * SECOND,
            utc_us: NOON + 10 * SECOND,
            ..Anchor::default()
        };
        assert_eq!(
            from_controller(&mut stored, 2, Anchor { boot: 1, ..anchor }),
            Update::default()
        );
        assert_eq!(from_controller(&mut stored, 2, anchor).follow, Some(anchor));
        assert_eq!(
            from_gps(&mut stored, 2, fix(9000, NOON + 8970 * SECOND)).follow,
            None
        );
    }
}
