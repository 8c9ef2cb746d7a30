//! Tells when each node is known to have been listening. A packet that is missed in that time is a
//! loss, and any other falls in a gap.

use std::ops::{Range, RangeInclusive};

use rusqlite::Connection;
use tidelab_models::time::UtcTime;

/// The spans of time in which each node is known to have been listening.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Coverage {
    /// Each node's spans, in order of time.
    spans: Vec<Vec<RangeInclusive<UtcTime>>>,
}

impl Coverage {
    pub(super) fn load(connection: &Connection, nodes: usize) -> rusqlite::Result<Self> {
        let mut spans = vec![Vec::new(); nodes];
        let mut query = connection
            .prepare_cached("SELECT node, start_us, end_us FROM listening ORDER BY start_us")?;
        for row in query.query_map([], |row| row.try_into())? {
            let (node, start, end): (u32, i64, i64) = row?;
            if let Some(spans) = spans.get_mut(node as usize) {
                spans.push(UtcTime(start)..=UtcTime(end));
            }
        }
        Ok(Self { spans })
    }

    /// Whether the node listened without a break from `from` to `to`.
    pub fn covers(&self, node: usize, from: UtcTime, to: UtcTime) -> bool {
        self.last_span(node, from)
            .is_some_and(|span| to <= *span.end())
    }

    /// The last moment up to `now` at which the node is known to have listened.
    pub fn last_seen(&self, node: usize, now: UtcTime) -> Option<UtcTime> {
        self.last_span(node, now).map(|span| now.min(*span.end()))
    }

    /// The stretches of `whole` in which the node is not known to have listened.
    pub fn gaps(&self, node: usize, whole: Range<UtcTime>) -> Vec<Range<UtcTime>> {
        let mut gaps = Vec::new();
        let mut covered_until = whole.start;
        for span in self.spans.get(node).into_iter().flatten() {
            gaps.push(covered_until..whole.end.min(*span.start()));
            covered_until = covered_until.max(*span.end());
        }
        gaps.push(covered_until..whole.end);
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    fn last_span(&self, node: usize, time: UtcTime) -> Option<&RangeInclusive<UtcTime>> {
        let spans = self.spans.get(node)?;
        spans[..spans.partition_point(|span| *span.start() <= time)].last()
    }
}
