//! A plan's routes, for a chart plotter or an autopilot.

use std::path::Path;

use quick_xml::escape::escape;
use serde_json::{Value, json};
use tidelab_proto::host::agent::{Route, Waypoint};

use crate::plan::Plan;
use crate::plan::timeline::Schedule;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result};
use crate::support::screen::{printable, span};

/// MAVLink's numbers: MAV_CMD_NAV_WAYPOINT, MAV_CMD_DO_CHANGE_SPEED, MAV_FRAME_GLOBAL_RELATIVE_ALT,
/// MAV_FRAME_MISSION and MAV_TYPE_SURFACE_BOAT.
const WAYPOINT: u32 = 16;
const CHANGE_SPEED: u32 = 178;
const ABOVE_HOME: u32 = 3;
const NO_FRAME: u32 = 2;
const BOAT: u32 = 11;

/// Writes a plan's routes as GPX, or as a QGroundControl plan if `path` ends in `.plan` or `.json`.
/// Returns the number of waypoints. It refuses to overwrite the plan's files or any of `inputs`.
pub fn write(plan: &Plan, schedule: &Schedule, path: &Path, inputs: &[&Path]) -> Result<usize> {
    let routes: Vec<(&str, Route)> = schedule
        .routes(plan)
        .into_iter()
        .map(|(stage, route)| (stage.name(plan), route))
        .collect();
    let Some((_, first)) = routes.first() else {
        return Err(Problem::new(format!("{} has no route", plan.source.name))
            .fix("add a [steps.route] table to a step"));
    };
    let text = match path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
        .as_str()
    {
        "gpx" => gpx(&routes),
        "plan" | "json" if routes.iter().all(|(_, route)| route.node == first.node) => {
            format!("{:#}\n", mission(&routes))
        }
        "plan" | "json" => {
            let problem = Problem::new(format!(
                "{} has routes for several nodes, and a mission is for one",
                plan.source.name
            ));
            return Err(problem.fix("write GPX, which keeps them apart"));
        }
        _ => {
            let problem = Problem::wrong_call(format!(
                "the name {} does not tell the format",
                path.display()
            ));
            return Err(problem.fix("end it in .gpx for a plotter, or in .plan for QGroundControl"));
        }
    };
    let files = plan.files();
    let inputs: Vec<&Path> = files
        .iter()
        .map(AsRef::as_ref)
        .chain(inputs.iter().copied())
        .collect();
    Output::save(path, &inputs, text)?;
    Ok(routes.iter().map(|(_, route)| route.waypoints.len()).sum())
}

fn gpx(routes: &[(&str, Route)]) -> String {
    let mut text = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
                    <gpx version=\"1.1\" creator=\"tidelab\" \
                    xmlns=\"http://www.topografix.com/GPX/1/1\">\n"
        .to_owned();
    let mut number = 0;
    for (name, route) in routes {
        text += &format!("  <rte>\n    <name>{}</name>\n", escape(printable(name)));
        for Waypoint {
            latitude,
            longitude,
            hold_us,
        } in &route.waypoints
        {
            number += 1;
            let hold = span(std::time::Duration::from_micros(hold_us.unsigned_abs()));
            let hold = if *hold_us > 0 {
                format!("<desc>hold {hold}</desc>")
            } else {
                String::new()
            };
            text += &format!(
                "    <rtept lat=\"{latitude}\" lon=\"{longitude}\">\
                 <name>WP{number}</name>{hold}</rtept>\n"
            );
        }
        text += "  </rte>\n";
    }
    text + "</gpx>\n"
}

fn mission(routes: &[(&str, Route)]) -> Value {
    let commands = |(_, route): &(&str, Route)| {
        // The autopilot turns at half the radius, so that the boat does come within it.
        let waypoint = |one: &Waypoint| {
            (
                WAYPOINT,
                ABOVE_HOME,
                json!([
                    one.hold_us as f64 / 1e6,
                    route.within_m / 2.0,
                    0,
                    null,
                    one.latitude,
                    one.longitude,
                    0
                ]),
            )
        };
        let speed = (
            CHANGE_SPEED,
            NO_FRAME,
            json!([1, route.speed_m_s, -1, 0, 0, 0, 0]),
        );
        [speed]
            .into_iter()
            .chain(route.waypoints.iter().map(waypoint))
            .collect::<Vec<_>>()
    };
    let item = |((command, frame, params), number): ((u32, u32, Value), u32)| {
        json!({
            "type": "SimpleItem",
            "autoContinue": true,
            "command": command,
            "doJumpId": number,
            "frame": frame,
            "params": params,
        })
    };
    let first = &routes[0].1;
    let home = routes[0].1.waypoints[0];
    json!({
        "fileType": "Plan",
        "version": 1,
        "groundStation": "QGroundControl",
        "geoFence": { "version": 2, "circles": [], "polygons": [] },
        "rallyPoints": { "version": 2, "points": [] },
        "mission": {
            "version": 2,
            "firmwareType": 0,
            "vehicleType": BOAT,
            "cruiseSpeed": first.speed_m_s,
            "hoverSpeed": first.speed_m_s,
            "plannedHomePosition": [home.latitude, home.longitude, 0],
            "items": routes.iter().flat_map(commands).zip(1..).map(item).collect::<Value>(),
        },
    })
}
