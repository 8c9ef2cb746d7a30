//! The keys that say when a step begins and ends, and when it rests.

use std::time::Duration;

use super::section::{Field, Section};
use super::site::Site;
use super::when::When;
use crate::support::problem::Result;

pub const KEYS: [&str; 5] = ["start", "until", "prompt", "limit", "duty"];

#[derive(Debug, Clone, Default)]
pub struct Timing {
    /// It is shown before the step, which waits for a key.
    pub prompt: Option<String>,
    /// Never a cue.
    pub start: Option<When>,
    pub until: Option<When>,
    /// The longest wait for a key or for a route's end.
    pub limit: Option<Duration>,
    pub duty: Option<Duty>,
    /// `start` and `until` as they are written, in that order.
    pub words: [String; 2],
}

#[derive(Debug, Clone, Copy)]
pub struct Duty {
    pub on: Duration,
    pub off: Duration,
}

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
    let (start, until) = (
        when("start")?,
        when("until")?.or(ends_by_route.then_some(When::RouteEnd)),
    );
    if let Some(field) = section
        .get("start")
        .filter(|_| start == Some(When::RouteEnd))
    {
        return Err(field
            .problem("a route ends its own step")
            .fix("delete the line, and the step follows that one"));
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
