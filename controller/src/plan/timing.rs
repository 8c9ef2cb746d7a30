//! The keys that say when a step begins and ends, and when it rests.

use std::time::Duration;

use super::section::{Field, Section};
use super::site::Site;
use super::when::When;
use crate::support::problem::Result;

pub const KEYS: [&str; 5] = ["start", "until", "prompt", "limit", "duty"];

/// When a step begins and ends, and when it rests.
#[derive(Debug, Clone, Default)]
pub struct Timing {
    /// A text that is shown before the step, which then waits for a key press.
    pub prompt: Option<String>,
    /// When the step begins. It is never a key press or the end of a route.
    pub start: Option<When>,
    /// What ends the step, besides its `count` or `duration`.
    pub until: Option<When>,
    /// The longest wait for a key or for a route's end.
    pub limit: Option<Duration>,
    /// How the step alternates between measuring and resting.
    pub duty: Option<Duty>,
    /// The texts of `start` and `until` as the plan writes them, in that order.
    pub words: [String; 2],
}

/// A step's windows of measuring, and the rests between them.
#[derive(Debug, Clone, Copy)]
pub struct Duty {
    /// The length of a window.
    pub on: Duration,
    /// The length of a rest.
    pub off: Duration,
}

/// Reads the keys of a step's timing.
pub fn read(section: &Section, site: &Site) -> Result<Timing> {
    let when = |key| {
        section.optional(key, |field| {
            When::read(field, site.zone, site.tide.is_some())
        })
    };
    let has_route = section.get("route").is_some();
    let ends_by_route = has_route
        && ["duration", "count"]
            .iter()
            .all(|key| section.get(key).is_none());
    let start = when("start")?;
    let until = when("until")?.or(ends_by_route.then_some(When::RouteEnd));
    if let Some(field) = section
        .get("start")
        .filter(|_| start == Some(When::RouteEnd))
    {
        return Err(field
            .problem("the end of a route can only end the step that has the route")
            .fix("delete the line; this step starts when the one before it ends"));
    }
    if let Some(field) = section
        .get("until")
        .filter(|_| until == Some(When::RouteEnd) && !has_route)
    {
        return Err(field
            .problem("the step has no route")
            .fix("add a [steps.route] table under it"));
    }
    let prompt = section
        .optional("prompt", Field::text)?
        .or((start == Some(When::Key)).then_some("ready to start?"));
    if let Some(field) = section
        .get("limit")
        .filter(|_| prompt.is_none() && !until.is_some_and(When::is_cue))
    {
        return Err(field
            .problem("the step waits for no key and no route")
            .fix("write `duration` for its length"));
    }
    Ok(Timing {
        prompt: prompt.map(String::from),
        start: start.filter(|start| !start.is_cue()),
        until,
        limit: section.optional("limit", Field::quantity)?,
        duty: section.optional("duty", duty)?,
        words: ["start", "until"].map(|key| {
            section
                .get(key)
                .and_then(|field| field.as_time())
                .unwrap_or_default()
        }),
    })
}

fn duty(field: &Field) -> Result<Duty> {
    let section = field
        .section("duty = { on = \"5 min\", off = \"10 min\" }".into())?
        .with_keys(&["on", "off"])?;
    let on = section.require("on", "\"5 min\"")?.quantity()?;
    Ok(Duty {
        on,
        off: section.optional("off", Field::pause)?.unwrap_or_default(),
    })
}
