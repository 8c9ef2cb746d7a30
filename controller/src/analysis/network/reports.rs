//! What each node has said of itself over time, kept up with a growing recording.

use std::collections::BTreeMap;

use tidelab_models::time::UtcTime;

use crate::recording::Stamp;

/// The reports of one kind that each node has made, in order of time.
pub struct Reports<T> {
    by_node: BTreeMap<usize, Vec<(Stamp, T)>>,
    /// The last row that was read.
    pub read: i64,
}

impl<T> Default for Reports<T> {
    fn default() -> Self {
        Self {
            by_node: BTreeMap::new(),
            read: 0,
        }
    }
}

impl<T> Reports<T> {
    /// Adds reports with their row numbers. `stamp` tells who made a report, and when.
    pub fn extend(&mut self, rows: Vec<(i64, T)>, stamp: fn(&T) -> Stamp) {
        for (row, report) in rows {
            let stamp = stamp(&report);
            let reports = self.by_node.entry(stamp.node).or_default();
            reports.insert(
                reports.partition_point(|(known, _)| known.time <= stamp.time),
                (stamp, report),
            );
            self.read = row;
        }
    }

    /// Returns a node's reports in a stage, in order of time.
    pub fn of(&self, node: usize, stage: usize) -> impl DoubleEndedIterator<Item = &T> {
        let reports = self.by_node.get(&node).into_iter().flatten();
        reports
            .filter(move |(stamp, _)| stamp.stage == stage)
            .map(|(_, report)| report)
    }

    /// Returns a node's latest report up to a time, if that report is of this stage.
    pub fn at(&self, node: usize, stage: usize, time: UtcTime) -> Option<&T> {
        let reports = self.by_node.get(&node)?;
        let (stamp, report) =
            reports[..reports.partition_point(|(stamp, _)| stamp.time <= time)].last()?;
        (stamp.stage == stage).then_some(report)
    }
}
