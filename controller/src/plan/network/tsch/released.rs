//! The released functions that take a whole step or schedule.

use tidelab_proto::link;

use super::Tsch;
use crate::plan::network::Protocol;
use crate::plan::timeline::Schedule;
use crate::plan::{Plan, Step};
use crate::support::problem::Result;

/// Makes the schedules of the `tsch` stages. [`Schedule::new`] does this already.
pub fn plan_stages(plan: &Plan, schedule: &mut Schedule) -> Result<()> {
    schedule.prepare_networks(plan, |protocol| matches!(protocol, Protocol::Tsch(_)))
}

impl Tsch {
    /// Returns the links that the model gives at mean sea level.
    pub fn likely_links(
        &self,
        plan: &Plan,
        step: &Step,
        settings: &link::Tsch,
    ) -> Vec<(usize, usize)> {
        self.links_at_mean_level(plan, &step.view(), settings)
    }
}
