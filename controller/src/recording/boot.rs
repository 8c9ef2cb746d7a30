//! Turns the report of a board's start into an event.

use std::time::Duration;

use tidelab_proto::host::agent::Boot;
use tidelab_proto::host::link::ResetCause;

use super::EventKind;
use crate::support::screen::span;

/// Returns `Alarm` if a fault made the board start, and otherwise `Boot`.
pub fn kind(boot: &Boot) -> EventKind {
    match boot.cause() {
        ResetCause::BrownOut | ResetCause::Watchdog | ResetCause::Crash | ResetCause::Radio => {
            EventKind::Alarm
        }
        ResetCause::Unspecified | ResetCause::PowerOn | ResetCause::Pin | ResetCause::Software => {
            EventKind::Boot
        }
    }
}

/// Returns the event's text, which says when and why the board started.
pub fn describe(boot: &Boot) -> String {
    let cause = match boot.cause() {
        ResetCause::Unspecified => "a reset",
        ResetCause::PowerOn => "power-on",
        ResetCause::Pin => "its reset pin",
        ResetCause::Software => "software",
        ResetCause::BrownOut => "a brown-out (check its battery and cable)",
        ResetCause::Watchdog => "its watchdog (the firmware hung; please report it)",
        ResetCause::Crash => "a crash of the firmware (please report it)",
        ResetCause::Radio => "a fault of its radio (check its supply and antenna)",
    };
    let age = span(Duration::from_secs(boot.age_us.unsigned_abs() / 1_000_000));
    let resumed = if boot.resumed {
        ", and resumed its kept settings"
    } else {
        ""
    };
    format!("started {age} ago by {cause}{resumed}")
}
