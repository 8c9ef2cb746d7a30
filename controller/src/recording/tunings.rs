//! Whether a node was on a stage's settings. One that was not has lost nothing.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, Row};
use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_node::settings;
use tidelab_proto::host::{link, to_node};

use super::reader::all;

/// Empty unless a step changes the settings.
#[derive(Debug, Clone, Default)]
pub struct Tunings {
    /// Each stage's, and whether nodes with no agent are ordered to take them.
    stages: Vec<(Option<Radio>, bool)>,
    nodes: BTreeMap<(u32, UtcTime), Option<Radio>>,
    answers: BTreeSet<(u32, u32)>,
}

fn radio(row: &Row, column: usize) -> rusqlite::Result<Option<Radio>> {
    let radio = <link::Radio as prost::Message>::decode(&row.get::<_, Vec<u8>>(column)?[..]).ok();
    Ok(radio.and_then(|radio| settings::from_link(&to_node(&radio)?)))
}

impl Tunings {
    pub(super) fn load(connection: &Connection) -> rusqlite::Result<Self> {
        let tuning = |row: &Row| Ok(((row.get(0)?, UtcTime(row.get(1)?)), radio(row, 2)?));
        Ok(Self {
            stages: all(
                connection,
                "SELECT * FROM stage_radios ORDER BY stage",
                [],
                |row| Ok((radio(row, 1)?, row.get(2)?)),
            )?,
            nodes: all(
                connection,
                "SELECT * FROM tunings ORDER BY rowid",
                [],
                tuning,
            )?
            .into_iter()
            .collect(),
            answers: all(connection, "SELECT * FROM answers", [], |row| {
                row.try_into()
            })?
            .into_iter()
            .collect(),
        })
    }

    /// For a node with an agent.
    pub fn hears(&self, node: usize, stage: usize, time: UtcTime) -> bool {
        let Some((Some(wanted), _)) = self.stages.get(stage) else {
            return true;
        };
        let held = self
            .nodes
            .range((node as u32, UtcTime(i64::MIN))..=(node as u32, time))
            .next_back();
        held.is_some_and(|(_, held)| held.is_some_and(|held| held.hears(wanted)))
    }

    /// A node with no agent is on its own settings, or on others if it replied to its order or
    /// after it.
    pub fn has_obeyed(&self, node: usize, stage: usize) -> bool {
        let answered = |stage: usize| self.answers.contains(&(stage as u32, node as u32));
        !self.stages.get(stage).is_some_and(|(_, ordered)| *ordered)
            || answered(stage)
            || answered(stage.saturating_sub(1))
    }
}
