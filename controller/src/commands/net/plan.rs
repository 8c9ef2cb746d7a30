//! `tidelab net plan`.

use std::path::PathBuf;

use serde_json::{Value, json};
use tidelab_models::net::edf::{Bottleneck, Cell, Failure, hyperperiod};
use tidelab_models::net::{
    Design, Designation, Flow, Gateways, Graph, Planner, Room, Routing, centrality, demand,
};

use crate::commands::{named, within};
use crate::plan::Plan;
use crate::site::topology::forecast::LinkForecast;
use crate::site::topology::{Topology, explain, lists};
use crate::support::input;
use crate::support::output::Output;
use crate::support::problem::{Problem, Result, suggest};
use crate::support::screen::{rounded, say, warn};

#[derive(clap::Args)]
pub struct Arguments {
    /// Which nodes hear each other: CSV with the columns a,b; a K7 trace; a recording; or a plan,
    /// whose links are predicted at mean sea level
    #[arg(long, value_name = "FILE")]
    links: PathBuf,
    /// The periodic flows: CSV with the columns source,period_slots
    #[arg(long, value_name = "FILE")]
    flows: PathBuf,
    /// How many gateways to choose
    #[arg(
        long,
        value_name = "K",
        default_value_t = 1,
        value_parser = clap::value_parser!(u16).range(1..)
    )]
    gateways: u16,
    /// Take these nodes as the gateways
    #[arg(
        long,
        value_name = "NODE,…",
        value_delimiter = ',',
        conflicts_with_all = ["gateways", "designation"]
    )]
    at: Vec<String>,
    /// How to choose the gateways
    #[arg(long, default_value = "joint", value_parser = named(Designation::NAMES))]
    designation: Designation,
    /// How to choose the routes
    #[arg(long, default_value = "load-aware", value_parser = named(Routing::NAMES))]
    routing: Routing,
    /// How many channels the schedule may use
    #[arg(
        long,
        value_name = "N",
        default_value_t = 16,
        value_parser = clap::value_parser!(u32).range(1..=16)
    )]
    channels: u32,
    /// Spare cells for each hop
    #[arg(
        long,
        value_name = "N",
        default_value_t = 0,
        value_parser = clap::value_parser!(u32).range(0..=7)
    )]
    retries: u32,
    /// The delivery ratio that a measured link needs in each direction [default: 0.9, and 0.5 where
    /// nothing else connects]
    #[arg(long, value_name = "RATIO", value_parser = within(0.0..=1.0))]
    quality: Option<f64>,
    /// The seed for clustering, and for random gateways
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Add each node's centralities
    #[arg(long)]
    centralities: bool,
}

pub fn run(arguments: Arguments) -> Result<()> {
    let topology = topology(&arguments)?;
    topology.warning().iter().for_each(warn);
    let graph = topology.graph();
    let flows = lists::flows(&input::read(&arguments.flows)?, &topology.names)?;
    let design = planner(&arguments, &topology.names, &flows)?.design(&graph, &flows);
    let mut result = design_json(&topology.names, &flows, &design, arguments.channels);
    result["nodes"] = json!(graph.nodes().len());
    result["links"] = json!(graph.links().count());
    if arguments.centralities {
        result["centralities"] = centralities(&topology.names, &graph);
    }
    Output::stdout().json(&result)?;
    match design
        .outcome
        .map_err(|failure| explain(&failure, &flows, |node| &topology.names[node]))
    {
        Ok(table) => say(format_args!(
            "Schedulable: {} cells in {} slots.",
            table.cells.len(),
            table.slotframe
        )),
        Err((what, fix)) => say(format_args!("Not schedulable: {what}; {fix}.")),
    }
    Ok(())
}

fn planner(arguments: &Arguments, names: &[String], flows: &[Flow]) -> Result<Planner> {
    Ok(Planner {
        gateways: gateways(arguments, names, flows)?,
        designation: arguments.designation,
        routing: arguments.routing,
        room: Room {
            channels: arguments.channels,
            retries: arguments.retries,
            reserved: None,
        },
        seed: arguments.seed,
    })
}

/// Reads the links from a file, or predicts them if that is a plan.
fn topology(arguments: &Arguments) -> Result<Topology> {
    if arguments
        .links
        .extension()
        .is_none_or(|extension| !extension.eq_ignore_ascii_case("toml"))
    {
        return Topology::read(&arguments.links, arguments.quality, &[]);
    }
    let plan = Plan::load(&arguments.links)?;
    plan.refuse_fleets()?;
    let outlook = LinkForecast {
        scene: &plan.scene,
        antennas: &plan.scene.antennas,
        radio: plan.radio,
        frequencies: Vec::new(),
    };
    let names = plan.nodes.iter().map(|node| node.name.clone()).collect();
    let links = outlook.at_mean_level_with_reflection(2.0 * plan.fading.0, plan.reflection);
    Ok(Topology {
        names,
        links,
        bridges: Vec::new(),
    })
}

/// Returns the gateways that `--at` names, or else how many to choose, and from which nodes.
fn gateways(arguments: &Arguments, names: &[String], flows: &[Flow]) -> Result<Gateways> {
    let is_free = |node: &usize| flows.iter().all(|flow| flow.source != *node);
    let find = |name: &String| match names.iter().position(|known| known == name) {
        None => Err(Problem::new(format!(
            "--at: {} has no node {name:?}",
            arguments.links.display()
        ))
        .fix(suggest(name, names.iter().map(String::as_str)))),
        Some(node) if !is_free(&node) => Err(Problem::new(format!(
            "--at: {name} is the source of a flow"
        ))
        .fix("take that flow out, since it needs no radio")),
        Some(node) => Ok(node),
    };
    let mut named = arguments.at.iter().map(find).collect::<Result<Vec<_>>>()?;
    let free = Vec::from_iter((0..names.len()).filter(is_free));
    named.sort_unstable();
    named.dedup();
    match usize::from(arguments.gateways) {
        _ if !named.is_empty() => Ok(Gateways::Named(named)),
        count if count <= free.len() => Ok(Gateways::Chosen(count, free)),
        count => Err(Problem::new(format!(
            "{}: only {} nodes send no flow, and {count} gateways are asked for",
            arguments.flows.display(),
            free.len()
        ))
        .fix("a gateway is never a source, so take fewer gateways or flows")),
    }
}

fn design_json(names: &[String], flows: &[Flow], design: &Design, channels: u32) -> Value {
    let table = design.outcome.as_ref().ok();
    let all = |nodes: &[usize]| Value::from_iter(nodes.iter().map(|node| &names[*node][..]));
    let cell = |cell: &Cell| {
        json!({
            "slot": cell.slot,
            "channel_offset": cell.channel_offset,
            "tx": names[cell.tx],
            "rx": names[cell.rx],
            "source": names[flows[cell.flow].source],
            "flow": cell.flow,
            "attempt": cell.attempt,
        })
    };
    let flow = |(place, Flow { source, period }): (usize, &Flow)| {
        let route = all(&design.routes[place]);
        let bound = table.and_then(|table| table.bound(place, *period));
        json!({
            "source": names[*source],
            "period_slots": period,
            "route": route,
            "bound_slots": bound,
        })
    };
    let failure = |failure: &Failure| failure_json(names, flows, failure);
    let demand = design
        .routes
        .iter()
        .all(|route| !route.is_empty())
        .then(|| demand::ratio(flows, &design.routes, channels));
    json!({
        "schedulable": table.is_some(),
        "gateways": all(&design.gateways),
        "slotframe": hyperperiod(flows.iter().map(|flow| flow.period)),
        "failure": design.outcome.as_ref().err().map(failure),
        "demand_test": {
            "passed": demand.is_some_and(|ratio| ratio <= 1.0),
            "ratio": demand.map(|ratio| rounded(ratio, 6)),
        },
        "overlaps": demand::overlaps(&design.routes),
        "flows": flows.iter().enumerate().map(flow).collect::<Value>(),
        "cells": table.into_iter().flat_map(|table| &table.cells).map(cell).collect::<Value>(),
    })
}

fn failure_json(names: &[String], flows: &[Flow], failure: &Failure) -> Value {
    let (kind, node) = match failure.bottleneck {
        Bottleneck::NoRoute => ("no-route", None),
        Bottleneck::Length(_) => ("route-length", None),
        Bottleneck::Node(node, _) => ("node", Some(&names[node])),
        Bottleneck::Channels => ("channels", None),
    };
    let source = &names[flows[failure.flow].source];
    let (text, _) = explain(failure, flows, |node| &names[node]);
    json!({
        "flow": failure.flow,
        "source": source,
        "deadline_slot": failure.deadline,
        "bottleneck": kind,
        "node": node,
        "text": text,
    })
}

fn centralities(names: &[String], graph: &Graph) -> Value {
    let [degree, closeness, betweenness, eigenvector] = [
        centrality::degree,
        centrality::closeness,
        centrality::betweenness,
        centrality::eigenvector,
    ]
    .map(|measure| measure(graph));
    let node = |node: usize| {
        json!({
            "node": names[node],
            "degree": degree[node],
            "closeness": closeness[node],
            "betweenness": betweenness[node],
            "eigenvector": eigenvector[node],
        })
    };
    graph.nodes().map(node).collect()
}
