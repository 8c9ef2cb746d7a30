//! Reads the pre-flight packets back from the recording, and says which links they crossed.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::time::Duration;

use tidelab_models::time::UtcTime;

use crate::plan::Plan;
use crate::plan::timeline::PREFLIGHT;
use crate::recording::{Event, EventKind, Outcome, Packet, Place, View, Writer};
use crate::support::problem::Result;
use crate::support::screen::figure;

const LABEL: &str = "pre-flight: ";
/// No packet of the check is timed later than this after its end.
const LATEST_PACKET: Duration = Duration::from_secs(60);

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
    let packets = packets(&view)?;
    let pings = plan.preflight();
    let links = pings
        .iter()
        .flat_map(|ping| ping.to.iter().map(|&to| (ping.from, to)));
    let event = |link| {
        let (kind, text) = verdict(&plan, &packets, link);
        Event::new(now, None, kind, format!("{LABEL}{text}"))
    };
    let verdicts: Vec<Event> = links.map(event).collect();
    drop(view);
    if !last_chance && verdicts.iter().any(|verdict| verdict.kind.is_trouble()) {
        return Ok(false);
    }
    for verdict in &verdicts {
        writer.note(verdict)?;
    }
    Ok(true)
}

/// A sender and a receiver.
type Ends = (usize, usize);

/// The last packet of the check on each link.
fn packets(view: &View) -> Result<BTreeMap<Ends, Packet>> {
    let checks = view
        .stages
        .iter()
        .filter(|stage| stage.name == PREFLIGHT && stage.step.is_none());
    let end = checks
        .map(|stage| stage.end + LATEST_PACKET)
        .max()
        .unwrap_or_default();
    let mut packets = BTreeMap::new();
    view.scan(Place::FIRST, |place, packet| {
        let is_of_the_check = |stage: usize| view.stages[stage].name == PREFLIGHT;
        if view.is_preflight(&packet) && packet.stage.is_some_and(is_of_the_check) {
            packets.insert((packet.tx, packet.rx), packet);
        }
        if place.time > end {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    })?;
    Ok(packets)
}

/// Says whether a request and its reply crossed a link.
fn verdict(plan: &Plan, packets: &BTreeMap<Ends, Packet>, (from, to): Ends) -> (EventKind, String) {
    let name = |node: usize| &plan.nodes[node].name;
    let heard = |ends: Ends| {
        packets
            .get(&ends)
            .filter(|packet| packet.outcome.is_received())
    };
    let unheard = match (heard((from, to)), heard((to, from))) {
        (Some(request), Some(reply)) => {
            let text = format!(
                "{} and {} hear each other at {} and {} dBm",
                name(from),
                name(to),
                figure(request.rssi, 0),
                figure(reply.rssi, 0)
            );
            return (EventKind::Note, text);
        }
        (Some(_), None) => (to, from),
        (None, _) => (from, to),
    };
    let tx = name(unheard.0);
    let rx = name(unheard.1);
    let is_lost = packets
        .get(&unheard)
        .is_some_and(|packet| packet.outcome == Outcome::Lost);
    let text = if plan.nodes[to].is_deployed {
        format!(
            "{} does not reply. Check that it is on, and has had `tidelab deploy` with this plan",
            name(to)
        )
    } else if is_lost {
        format!("{rx} did not hear {tx}. It may be a fade; check both antennas")
    } else {
        format!(
            "{rx} has not reported hearing {tx}. It may be a fade; check both nodes and antennas"
        )
    };
    (EventKind::Alarm, text)
}
