//! Reads the pre-flight packets back from the recording, and says which links they crossed.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::plan::timeline::PREFLIGHT;
use crate::recording::{Event, EventKind, Outcome, Packet, Place, View, Writer};
use crate::support::problem::Result;
use crate::support::screen::figure;

const LABEL: &str = "pre-flight: ";
/// No packet of the check is timed later than this after its end.
const STRAGGLING: Duration = Duration::from_secs(60);

/// When the pre-flight check ends. `None` if there is none, or it has been judged.
pub fn due(view: &View) -> Result<Option<UtcTime>> {
    let judged = view
        .events(0)?
        .iter()
        .any(|event| event.text.starts_with(LABEL));
    Ok(view
        .stages
        .iter()
        .take_while(|stage| stage.name == PREFLIGHT && stage.step.is_none() && !judged)
        .map(|stage| stage.end)
        .max())
}

/// Writes the verdict if every packet is in, or if this is the `last_chance`. Returns whether it
/// did. A link that was not heard only warns, since it may be in a fade.
pub fn judge(writer: &mut Writer, now: UtcTime, last_chance: bool) -> Result<bool> {
    let view = writer.view()?;
    let Some(plan) = view.plan()? else {
        return Ok(true);
    };
    let mut packets = BTreeMap::new();
    let trials = view
        .stages
        .iter()
        .filter(|stage| stage.name == PREFLIGHT && stage.step.is_none());
    let end = trials
        .map(|stage| stage.end + STRAGGLING)
        .max()
        .unwrap_or_default();
    view.scan(Place::FIRST, |place, packet| {
        let is_trial = view.is_preflight(&packet)
            && packet
                .stage
                .is_some_and(|stage| view.stages[stage].name == PREFLIGHT);
        packets.extend(is_trial.then_some(((packet.tx, packet.rx), packet)));
        if place.time > end {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    let heard = |tx, rx| {
        packets
            .get(&(tx, rx))
            .filter(|packet: &&Packet| packet.outcome.is_received())
    };
    let verdict = |(from, to): (usize, usize)| {
        let (asker, replier) = (&plan.nodes[from].name, &plan.nodes[to].name);
        let (kind, text) = match (heard(from, to), heard(to, from)) {
            (Some(out), Some(back)) => {
                let (out, back) = (figure(out.rssi, 0), figure(back.rssi, 0));
                (
                    EventKind::Note,
                    format!("{asker} and {replier} hear each other at {out} and {back} dBm"),
                )
            }
            (out, _) => {
                let link = if out.is_some() {
                    (to, from)
                } else {
                    (from, to)
                };
                let (tx, rx) = (&plan.nodes[link.0].name, &plan.nodes[link.1].name);
                let text = match packets.get(&link).map(|packet| packet.outcome) {
                    _ if plan.nodes[to].is_deployed => {
                        format!(
                            "{replier} does not reply. Check that it is on, and has had `tidelab deploy` with this plan"
                        )
                    }
                    Some(Outcome::Lost) => {
                        format!("{rx} did not hear {tx}. It may be a fade; check both antennas")
                    }
                    _ => format!(
                        "{rx} has not reported hearing {tx}. It may be a fade; check both nodes and antennas"
                    ),
                };
                (EventKind::Alarm, text)
            }
        };
        Event::new(now, None, kind, format!("{LABEL}{text}"))
    };
    let trials = plan.preflight();
    let links = trials
        .iter()
        .flat_map(|ping| ping.to.iter().map(|&to| (ping.from, to)));
    let verdicts: Vec<Event> = links.map(verdict).collect();
    drop(view);
    let decided = last_chance || verdicts.iter().all(|verdict| !verdict.kind.is_trouble());
    verdicts
        .iter()
        .filter(|_| decided)
        .try_for_each(|verdict| writer.note(verdict))?;
    Ok(decided)
}
