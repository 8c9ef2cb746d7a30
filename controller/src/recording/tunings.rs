//! Tells whether a node used a stage's radio settings. What it missed on other settings is no loss.

use std::collections::{BTreeMap, BTreeSet};

use rusqlite::{Connection, Row};
use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_node::settings;
use tidelab_proto::host::{link, to_node};

use super::sql::all;

/// The radio settings of the stages and of the nodes. They are stored only if a step changes the
/// settings.
#[derive(Debug, Clone, Default)]
pub struct Tunings {
    /// Each stage's settings, and whether nodes with no agent are ordered to take them.
    stages: Vec<(Option<Radio>, bool)>,
    /// The settings that a node listened with from a time on.
    nodes: BTreeMap<(u32, UtcTime), Option<Radio>>,
    /// The pairs of a stage and a node with no agent that was heard in it.
    answers: BTreeSet<(u32, u32)>,
}

fn radio(row: &Row, column: usize) -> rusqlite::Result<Option<Radio>> {
    let radio = <link::Radio as prost::Message>::decode(&row.get::<_, Vec<u8>>(column)?[..]).ok();
    Ok(radio.and_then(|radio| settings::from_link(&to_node(&radio)?)))
}

impl Tunings {
    pub(super) fn load(connection: &Connection) -> rusqlite::Result<Self> {
        let tuning = |row: &Row| Ok(((row.get(0)?, UtcTime(row.get(1)?)), radio(row, 2)?));
        let query = "SELECT * FROM stage_radios ORDER BY stage";
        let stages = all(connection, query, [], |row| {
            Ok((radio(row, 1)?, row.get(2)?))
        })?;
        let query = "SELECT * FROM tunings ORDER BY rowid";
        let nodes = all(connection, query, [], tuning)?;
        let query = "SELECT * FROM answers";
        let answers = all(connection, query, [], |row| row.try_into())?;
        Ok(Self {
            stages,
            nodes: nodes.into_iter().collect(),
            answers: answers.into_iter().collect(),
        })
    }

    /// Whether a node with an agent could hear the stage's settings at `time`.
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

    /// Whether a node with no agent is on the stage's settings. If it was ordered to change them,
    /// it must have replied to the order or in the stage itself.
    pub fn has_obeyed(&self, node: usize, stage: usize) -> bool {
        let answered = |stage: usize| self.answers.contains(&(stage as u32, node as u32));
        !self.stages.get(stage).is_some_and(|(_, ordered)| *ordered)
            || answered(stage)
            || answered(stage.saturating_sub(1))
    }
}
