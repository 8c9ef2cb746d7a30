//! Finds what cannot be applied of a plan that is used in place of a recording's own.

use std::path::Path;

use crate::plan::Plan;
use crate::recording::View;

/// More names than this are only counted.
const MOST_NAMED: usize = 5;

/// Matches steps by name. Returns a sentence for the recording's steps that have no match, and one
/// for the plan's.
pub fn unapplied(view: &View, plan: &Plan) -> Vec<String> {
    let mut recorded: Vec<&str> = view
        .stages
        .iter()
        .filter(|stage| stage.step.is_some())
        .map(|stage| stage.name.as_str())
        .collect();
    recorded.dedup();
    let planned: Vec<&str> = plan.steps.iter().map(|step| step.name.as_str()).collect();
    let file = Path::new(&plan.source.name)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy();
    let mut sentences = Vec::new();
    if let Some(names) = without_match(&recorded, &planned) {
        sentences.push(format!(
            "{file} has no step {names}, as the recording has, so those packets are predicted \
             without their step's own settings and heights; give the steps the names that they \
             have in the recording"
        ));
    }
    // A log has no steps, so a plan's steps matter to it only if they change something.
    let matters = !recorded.is_empty()
        || plan
            .steps
            .iter()
            .any(|step| step.radio != plan.radio || !step.changed.is_empty());
    if let Some(names) = without_match(&planned, &recorded).filter(|_| matters) {
        sentences.push(format!(
            "the recording has no step {names}, so what {file} says there is not applied"
        ));
    }
    sentences
}

/// Lists in words the names that `others` lacks.
fn without_match(names: &[&str], others: &[&str]) -> Option<String> {
    let mut seen: foldhash::HashSet<&str> = others.iter().copied().collect();
    let missing: Vec<&str> = names
        .iter()
        .copied()
        .filter(|name| seen.insert(name))
        .collect();
    let mut words: Vec<String> = missing
        .iter()
        .take(MOST_NAMED)
        .map(|name| format!("{name:?}"))
        .collect();
    if missing.len() > MOST_NAMED {
        words.push(format!("{} more", missing.len() - MOST_NAMED));
    }
    (!words.is_empty()).then(|| words.join(" or "))
}
