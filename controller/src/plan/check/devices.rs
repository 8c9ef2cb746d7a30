//! Checks that each device can do what the plan asks, and can hear the others.

use tidelab_agent::drivers::Family;

use super::airtime::largest_frame;
use crate::plan::findings::Findings;
use crate::plan::{Node, Ping, Plan, Step};
use crate::support::problem::Problem;

/// Checks the nodes of a plan whose steps all use its radio. `is_plans_radio` is false if those
/// settings are only some steps' own.
pub(super) fn check(plan: &Plan, is_plans_radio: bool, findings: &mut Findings) {
    let all_take_part = is_plans_radio || plan.steps.iter().any(|step| step.ping().is_none());
    for (index, node) in plan.nodes.iter().enumerate() {
        let largest = largest_frame(plan, index);
        if !all_take_part && largest.is_none() {
            continue;
        }
        check_settings(plan, index, largest.unwrap_or(0), findings);
        if !is_plans_radio && [Family::Meshtastic, Family::Lines].contains(&node.driver.family) {
            let why = format!(
                "tidelab does not change the settings of a {}",
                node.driver.device
            );
            findings
                .impossible
                .push(problem(plan, node, why).fix("take `radio` out of the steps"));
        }
        let earlier = &plan.nodes[..index];
        if let Some(other) = earlier.iter().find(|other| share_a_port(node, other)) {
            let why = format!("node {} has the same port", other.name);
            findings
                .impossible
                .push(problem(plan, node, why).fix("give each its own"));
        }
        for (other_index, other) in earlier.iter().enumerate() {
            if exchange_packets(plan, other_index, index) {
                check_pair(plan, node, other, findings);
            }
        }
        let antenna = &plan.scene.antennas[index];
        let has_position = antenna.position.is_some() || node.gps.is_some();
        if !has_position || antenna.mount.is_none() {
            findings.warnings.push(format!(
                "node {} lacks a position or a height, so it has no prediction",
                node.name
            ));
        }
    }
}

fn problem(plan: &Plan, node: &Node, why: String) -> Problem {
    plan.problem(&node.place, format!("node {}: {why}", node.name))
}

/// Checks that a node's device can use the radio settings, with frames of up to `largest` bytes.
fn check_settings(plan: &Plan, index: usize, largest: usize, findings: &mut Findings) {
    let node = &plan.nodes[index];
    let radio = plan.radio_of(index);
    let size = plan.carried(index, largest);
    let Some(objection) = (node.driver.objection)(&radio, size, node.model) else {
        return;
    };
    let problem =
        problem(plan, node, objection).fix("change the radio's settings, the steps or the driver");
    let is_certain = node.model.is_some() || node.driver.objection_of_all(&radio, size).is_some();
    if is_certain {
        findings.impossible.push(problem);
    } else {
        findings.unlikely.push(problem);
    }
}

/// Checks that the devices of two nodes can hear each other.
fn check_pair(plan: &Plan, node: &Node, other: &Node, findings: &mut Findings) {
    let are_different_models = node
        .model
        .zip(other.model)
        .is_some_and(|(ours, theirs)| ours != theirs);
    if let Some(why) = node.driver.mismatch(other.driver, &plan.radio) {
        let message = format!(
            "its {} cannot hear the {} of node {}: {why}",
            node.driver.device, other.driver.device, other.name
        );
        let fix = "use makes and settings that go together";
        findings
            .impossible
            .push(problem(plan, node, message).fix(fix));
    } else if node.driver.family == Family::Rylr && are_different_models {
        findings.warnings.push(format!(
            "nodes {} and {} are different RYLRs, which may not hear each other",
            other.name, node.name
        ));
    }
}

fn share_a_port(one: &Node, other: &Node) -> bool {
    one.port.is_some()
        && !one.is_deployed
        && !other.is_deployed
        && one.agent == other.agent
        && one.port == other.port
}

/// Returns whether any step has two nodes send to each other.
fn exchange_packets(plan: &Plan, one: usize, other: usize) -> bool {
    let asks = |ping: &Ping, from, to| ping.from == from && ping.to.contains(&to);
    let pings = |step: &Step| {
        step.ping()
            .is_some_and(|ping| asks(ping, one, other) || asks(ping, other, one))
    };
    plan.steps
        .iter()
        .any(|step| step.network().is_some() || pings(step))
}
