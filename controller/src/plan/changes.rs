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
    let mut changed = Vec::new();
    for entry in field.section("[steps.nodes]".into())?.fields() {
        let node = find(nodes, &entry, entry.key)?;
        let section = entry
            .section(format!("[steps.nodes.{}]", entry.key))?
            .with_keys(&["height", "position"])?;
        let antenna = &mut antennas[node];
        if let Some(field) = section.get("position") {
            if nodes[node].gps.is_some() || site.terrain.ground_at(node).is_some() {
                return Err(field
                    .problem("a node with a `gps` or a terrain is not moved by a step")
                    .fix("delete the line"));
            }
            antenna.position = Some(position(&field)?);
        }
        if let Some(field) = section.get("height") {
            antenna.mount = Some(with_new_height(&field, antenna.mount, &nodes[node], site)?);
        }
        changed.push(node);
    }
    Ok(changed)
}

/// Reads a new `height` for a node, which counts from the same level as its first one.
fn with_new_height(field: &Field, mount: Option<Mount>, node: &Node, site: &Site) -> Result<Mount> {
    let Some(mount) = mount else {
        return Err(field
            .problem("the node has no height to change")
            .fix("give the node a `height` under [nodes]"));
    };
    let height: Metres = field.quantity()?;
    let level = node
        .measured_at
        .and_then(|time| site.tide.as_ref()?.known_level(time));
    let counts_from_surface =
        !matches!(mount, Mount::Fixed(_)) || level.is_some() || site.tide.is_none();
    if height.0 <= 0.0 && counts_from_surface {
        return Err(field
            .problem("the antenna is not above the surface")
            .fix("give a height over 0"));
    }
    Ok(mount.with_height(height + level.unwrap_or(node.datum)))
}
