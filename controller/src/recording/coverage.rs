//! When each node is known to have been listening: the difference between a loss and a gap.

use std::ops::{Range, RangeInclusive};

use rusqlite::Connection;
use tidelab_models::time::UtcTime;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Coverage {
    /// For each node, in order of time.
    spans: Vec<Vec<RangeInclusive<UtcTime>>>,
}

impl Coverage {
    pub(super) fn load(connection: &Connection, nodes: usize) -> rusqlite::Result<Self> {
        let mut spans = vec![Vec::new(); nodes];
        let mut query = connection
            .prepare_cached("SELECT node, start_us, end_us FROM listening ORDER BY start_us")?;
        for row in query.query_map([], |row| row.try_into())? {
            let (node, start, end): (u32, i64, i64) = row?;
            spans
                .get_mut(node as usize)
                .into_iter()
                .for_each(|spans| spans.push(UtcTime(start)..=UtcTime(end)));
        }
        Ok(Self { spans })
    }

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
        let (mut gaps, mut known) = (Vec::new(), whole.start);
        for span in self.spans.get(node).into_iter().flatten() {
            gaps.push(known..whole.end.min(*span.start()));
            known = known.max(*span.end());
        }
        gaps.push(known..whole.end);
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    fn last_span(&self, node: usize, time: UtcTime) -> Option<&RangeInclusive<UtcTime>> {
        let spans = self.spans.get(node)?;
        spans[..spans.partition_point(|span| *span.start() <= time)].last()
    }
}
