//! Released items that the controller itself does not use.

use crate::plan::Plan;
use crate::plan::network::Protocol;
use crate::plan::timeline::Schedule;

/// Gives the `routing` stages their forecasts of the links. [`Schedule::new`] does this already.
pub fn add_forecasts(plan: &Plan, schedule: &mut Schedule) {
    // Preparing a `routing` stage never fails.
    let _ = schedule.prepare_networks(plan, |protocol| matches!(protocol, Protocol::Routing(_)));
}
