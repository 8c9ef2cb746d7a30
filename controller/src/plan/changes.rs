//! A step's `nodes`: antennas that are raised or moved, and stay so.

use tidelab_models::scene::{Antenna, Mount};
use tidelab_models::units::Metres;

use super::Node;
use super::nodes::{find, position};
use super::section::Field;
use super::site::Site;
use crate::support::problem::Result;

/// Changes `antennas`, and returns the nodes that it names.
pub fn apply(
    field: &Field,
    nodes: &[Node],
    site: &Site,
    antennas: &mut [Antenna],
) -> Result<Vec<usize>> {
    let mut change = |entry: Field| {
        let (node, title) = (
            find(nodes, &entry, entry.key)?,
            format!("[steps.nodes.{}]", entry.key),
        );
        let (section, antenna) = (
            entry.section(title)?.with_keys(&["height", "position"])?,
            &mut antennas[node],
        );
        if let Some(field) = section.get("position") {
            if nodes[node].gps.is_some() || site.terrain.ground_at(node).is_some() {
                return Err(field
                    .problem("a node with a `gps` or a terrain is not moved by a step")
                    .fix("delete the line"));
            }
            antenna.position = Some(position(&field)?);
        }
        if let Some(field) = section.get("height") {
            let lacks = || {
                field
                    .problem("the node has no height to change")
                    .fix("give it its first under [nodes]")
            };
            let (mount, height): (Mount, Metres) =
                (antenna.mount.ok_or_else(lacks)?, field.quantity()?);
            // It counts from where the node's own height does.
            let level = nodes[node]
                .measured_at
                .and_then(|time| site.tide.as_ref()?.known_level(time));
            if height.0 <= 0.0
                && (!matches!(mount, Mount::Fixed(_)) || level.is_some() || site.tide.is_none())
            {
                return Err(field
                    .problem("the antenna is not above the surface")
                    .fix("give a height over 0"));
            }
            antenna.mount = Some(mount.with_height(height + level.unwrap_or(nodes[node].datum)));
        }
        Ok(node)
    };
    field
        .section("[steps.nodes]".into())?
        .fields()
        .map(&mut change)
        .collect()
}
