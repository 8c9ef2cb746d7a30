//! What `check` finds out about a plan.

use crate::plan::Plan;
use crate::plan::check::{Findings, check};
use crate::plan::outages::{Forecast, forecast};
use crate::plan::timeline::Schedule;
use crate::support::problem::Problem;

/// A plan with its timeline, its faults and the forecast for each link.
pub struct Report<'a> {
    pub plan: &'a Plan,
    /// The schedule if each cue comes when it is expected.
    pub schedule: Schedule,
    /// The schedule if no cue comes, so that each wait runs to its limit.
    pub latest: Schedule,
    pub findings: Findings,
    pub links: Vec<Forecast>,
}

impl<'a> Report<'a> {
    /// Checks a plan against its `latest` schedule, and forecasts its links over the expected one.
    pub fn new(plan: &'a Plan, latest: Schedule) -> Self {
        let findings = check(plan, &latest);
        let schedule = latest.expected();
        let links = forecast(plan, &schedule);
        Self {
            plan,
            schedule,
            latest,
            findings,
            links,
        }
    }

    /// Returns all findings that make the check fail.
    pub fn problems(&self) -> impl Iterator<Item = &Problem> {
        self.findings
            .impossible
            .iter()
            .chain(&self.findings.unlikely)
            .chain(&self.findings.illegal)
    }

    /// Returns a node's name.
    pub fn name(&self, node: usize) -> &str {
        &self.plan.nodes[node].name
    }
}
