//! Rewrites a plan's text so that it points at the emulators. Its comments stay.

use toml_edit::{DocumentMut, Item, value};

use crate::plan::{Plan, REHEARSAL_BANNER};
use crate::support::problem::{Problem, Result};

/// `devices` has each node's name, make and port. `receivers` has what stands in for a node's `gps`.
pub fn rewritten<'a>(
    plan: &Plan,
    devices: impl Iterator<Item = (&'a str, &'static str, String)>,
    receivers: Vec<(usize, String)>,
) -> Result<DocumentMut> {
    let text = plan.source.text.trim_start_matches(REHEARSAL_BANNER);
    let mut document: DocumentMut = text
        .parse()
        .map_err(|cause| Problem::new(format!("{cause}")))?;
    document.remove("agents");
    for (name, driver, port) in devices {
        let is_deployed = plan
            .node(name)
            .is_some_and(|node| plan.nodes[node].is_deployed);
        point_at_emulator(&mut document["nodes"][name], driver, port, is_deployed);
    }
    for (node, receiver) in receivers {
        document["nodes"][&plan.nodes[node].name]["gps"] = value(receiver);
    }
    make_paths_absolute(plan, &mut document)?;
    Ok(document)
}

fn point_at_emulator(node: &mut Item, driver: &str, port: String, is_deployed: bool) {
    node["port"] = value(port);
    let named = node.get("driver").and_then(Item::as_str);
    if named.is_some_and(|named| named != driver && named != "auto") {
        node["driver"] = value(driver);
    }
    let Some(keys) = node.as_table_like_mut() else {
        return;
    };
    if driver == "tidelab" {
        keys.remove("model");
    }
    if !is_deployed {
        keys.remove("agent");
    }
    keys.remove("baud");
    keys.remove("pattern");
}

/// The new plan may lie in another folder than the files that it names.
fn make_paths_absolute(plan: &Plan, document: &mut DocumentMut) -> Result<()> {
    if let Some(tide) = &plan.tide_source
        && plan.tide_station.is_none()
    {
        document["site"]["tide"]["file"] = absolute(&tide.name)?;
    }
    // The sources are each profile's file and any levels, and then any trace.
    let mut sources = plan.terrain_sources.iter().map(|(_, source)| source);
    let profiles = plan.scene.tide.iter().flat_map(|tide| tide.profiles());
    for (place, profile) in profiles.enumerate() {
        let keys: &[&str] = if profile.levels.is_empty() {
            &["file"]
        } else {
            &["file", "levels"]
        };
        for (key, source) in keys.iter().zip(&mut sources) {
            document["terrain"][place][key] = absolute(&source.name)?;
        }
    }
    if let Some(trace) = sources.next() {
        document["sim"]["trace"] = absolute(&trace.name)?;
    }
    for place in 0.. {
        let Some(step) = document
            .get_mut("steps")
            .and_then(|steps| steps.get_mut(place))
        else {
            break;
        };
        let links = step.get("links").and_then(Item::as_str);
        if let Some(file) = links.filter(|links| !["discover", "predicted"].contains(links)) {
            step["links"] = absolute(&plan.beside(file.as_ref()).to_string_lossy())?;
        }
    }
    Ok(())
}

fn absolute(name: &str) -> Result<Item> {
    let path =
        std::path::absolute(name).map_err(|cause| Problem::reading(name.as_ref(), &cause))?;
    Ok(value(path.display().to_string()))
}
