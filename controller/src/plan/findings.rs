//! What the check of a plan has found.

use std::collections::HashSet;
use std::time::Duration;

use crate::support::problem::Problem;

/// The problems and warnings about a plan, and the airtime that it uses.
#[derive(Debug, Default)]
pub struct Findings {
    /// What breaks the rules of the plan's region.
    pub illegal: Vec<Problem>,
    /// What the plan's devices cannot do.
    pub impossible: Vec<Problem>,
    /// What the likeliest model of a device cannot do, though another model can. The device's
    /// handshake decides.
    pub unlikely: Vec<Problem>,
    /// What the user should know, but does not stop a run.
    pub warnings: Vec<String>,
    /// For each node, the most that it transmits in any hour.
    pub airtime: Vec<Duration>,
    /// The most that the band allows a node to transmit in an hour.
    pub airtime_limit: Option<Duration>,
}

impl Findings {
    /// Fails with the first problem that keeps the plan from running on real radios.
    pub fn refusal(&self) -> Result<(), Problem> {
        match self.impossible.first().or(self.illegal.first()) {
            Some(problem) => Err(problem.clone()),
            None => Ok(()),
        }
    }

    /// Keeps only the first of equal findings, since each setting of a sweep may have the same
    /// fault.
    pub(super) fn without_repeats(mut self) -> Self {
        let mut seen = HashSet::new();
        for problems in [&mut self.illegal, &mut self.impossible, &mut self.unlikely] {
            problems.retain(|problem| seen.insert(problem.to_string()));
        }
        self.warnings.retain(|warning| seen.insert(warning.clone()));
        self
    }
}
