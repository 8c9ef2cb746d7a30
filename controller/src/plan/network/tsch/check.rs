//! The checks of a `tsch` step. In each, the plan must have the step's radio.

use std::collections::BTreeMap;

use tidelab_models::radio::Radio;
use tidelab_models::units::Hertz;
use tidelab_node::tsch::hopping;

use super::Tsch;
use super::slots::{Slots, is_board};
use crate::plan::Plan;
use crate::plan::findings::Findings;
use crate::plan::network::mode::StepView;
use crate::support::screen::brief_span as span;

/// Checks that every node can hop over the step's channels, and that they are legal.
pub(super) fn channels(plan: &Plan, step: &StepView, slots: &Slots, findings: &mut Findings) {
    let radios = hopping(&slots.settings)
        .frequencies_hz()
        .map(|hertz| Radio {
            frequency: Hertz(hertz as f64),
            ..plan.radio
        });
    let is_plans_channel =
        |radio: Radio| (radio.frequency.0 - plan.radio.frequency.0).abs() < 1000.0;
    if let Some(modem) = plan.nodes.iter().find(|node| !is_board(node))
        && !radios.clone().all(is_plans_channel)
    {
        let what = format!(
            "the {} of node {} cannot change channel in a slot",
            modem.driver.device, modem.name
        );
        let fix = "take `channels` out, or use tidelab's own boards";
        findings.impossible.push(step.problem(plan, what).fix(fix));
    }
    if slots.settings.invites && !radios.clone().any(is_plans_channel) {
        let what =
            "a node with no agent waits on the plan's frequency, which is none of the channels";
        let fix = "change `frequency`, `channels` or `blacklist`";
        findings.impossible.push(step.problem(plan, what).fix(fix));
    }
    for radio in radios {
        channel(plan, step, &radio, findings);
    }
}

/// Checks that one channel is in the plan's band, and that each node of a known model has it.
fn channel(plan: &Plan, step: &StepView, radio: &Radio, findings: &mut Findings) {
    let megahertz = radio.frequency.megahertz();
    let band = |radio: &Radio| Some(plan.region?.band(radio)?.low_mhz);
    if band(radio) != band(&plan.radio) {
        let what = format!(
            "the channel at {megahertz} MHz is not within the band of the plan's frequency"
        );
        findings
            .illegal
            .push(step.problem(plan, what).fix("put it on the `blacklist`"));
    }
    let objection = plan
        .nodes
        .iter()
        .filter(|node| node.model.is_some())
        .find_map(|node| (node.driver.objection)(radio, 0, node.model));
    if let Some(objection) = objection {
        let what = format!("at {megahertz} MHz, {objection}");
        findings
            .impossible
            .push(step.problem(plan, what).fix("change `channels`"));
    }
}

/// Warns of flows that send more often than the plan asks, since their period was rounded down.
pub(super) fn periods(
    tsch: &Tsch,
    plan: &Plan,
    step: &StepView,
    slots: &Slots,
    findings: &mut Findings,
) {
    let mut shortened = BTreeMap::<_, Vec<&str>>::new();
    for (&(source, every), flow) in tsch.flows.iter().zip(tsch.periodic(slots.settings.slot_us)) {
        let period = slots.length(flow.period);
        let source = &plan.nodes[source];
        if period < every.mul_f64(0.999) {
            let name = if source.fleet.is_some() {
                "a fleet"
            } else {
                &source.name
            };
            shortened.entry((period, every)).or_default().push(name);
        }
    }
    for ((period, every), mut sources) in shortened {
        sources.dedup();
        let who = match sources[..] {
            [only] => format!("{only} sends"),
            _ => format!("{} and {} more send", sources[0], sources.len() - 1),
        };
        findings.warnings.push(format!(
            "step {}: {who} every {} and not {}, since a period is a power of two of slots",
            step.name,
            span(period),
            span(every)
        ));
    }
}
