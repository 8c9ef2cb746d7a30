//! Matches a recording's nodes and stages to those of a plan, by name.

use std::collections::HashMap;

use crate::plan::Plan;
use crate::recording::{Origin, Stage, View};
use crate::support::problem::{Problem, Result};

/// Returns the plan's index of each of the recording's nodes. A plan that is not the recording's
/// own must have them all, or at least two of an import's.
pub(super) fn match_nodes(
    view: &View,
    plan: Option<&Plan>,
    is_own: bool,
) -> Result<Vec<Option<usize>>> {
    let mut matches: Vec<_> = view
        .nodes
        .iter()
        .map(|node| plan?.node(&node.name))
        .collect();
    let Some(plan) = plan.filter(|_| !is_own) else {
        return Ok(matches);
    };
    if view.campaign.origin == Origin::Import {
        // An import's first node is its sender, and a log's names are seldom the plan's.
        if let Some((tx, rx)) = plan.only_link() {
            matches = match matches[..] {
                [None, None] => vec![Some(tx), Some(rx)],
                [Some(tx), None] => vec![Some(tx), Some(1 - tx)],
                [None, Some(rx)] => vec![Some(1 - rx), Some(rx)],
                _ => matches,
            };
        }
        if matches.iter().flatten().count() > 1 {
            return Ok(matches);
        }
    }
    if let Some(missing) = matches.iter().position(Option::is_none) {
        let name = &view.nodes[missing].name;
        let message = format!(
            "{} has no node {name:?}, as the recording has",
            plan.source.name
        );
        return Err(Problem::new(message)
            .fix("give the plan's nodes the names that they have in the recording"));
    }
    Ok(matches)
}

/// Returns the recording's stages, each with the index of the plan's step of that name.
pub(super) fn match_stages(view: &View, plan: Option<&Plan>) -> Vec<(Stage, Option<usize>)> {
    let steps: HashMap<&str, usize> = plan
        .iter()
        .flat_map(|plan| &plan.steps)
        .map(|step| &step.name[..])
        .zip(0..)
        .collect();
    let step_of = |stage: &Stage| stage.step.and(steps.get(&stage.name[..]).copied());
    view.stages
        .iter()
        .map(|stage| (stage.clone(), step_of(stage)))
        .collect()
}
