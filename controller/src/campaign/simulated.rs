//! A campaign in the simulator, on virtual time.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use tidelab_models::chip::Chip;
use tidelab_models::time::UtcTime;
use tidelab_proto::host::agent::Batch;
use tidelab_proto::host::to_node;
use tidelab_sim::Simulation;
use tokio::sync::watch;

use super::{Running, StopRequest, campaign_id, discovery, preflight, tag};
use crate::plan::Plan;
use crate::plan::check::{Findings, check, unknown_tide};
use crate::plan::timeline::Schedule;
use crate::recording::{Origin, Part, Setup, Writer};
use crate::support::problem::{Problem, Result};

pub const DEFAULT_SEED: u64 = 1;
/// 2025-01-01 00:00 UTC. Never "now", so that a plan and a seed always give the same run.
const DEFAULT_START: UtcTime = UtcTime(1_735_689_600_000_000);
/// The nodes listen this long before the timeline starts, as they do in the field.
const WARM_UP_US: i64 = 500_000;
const RECORDS_IN_A_COMMIT: usize = 8000;
const TICK: Duration = Duration::from_millis(50);

pub fn start_time(plan: &Plan) -> UtcTime {
    let tracked = plan
        .nodes
        .iter()
        .find_map(|node| Some(*node.gps.as_ref()?.track()?.times()?.start()));
    plan.sim.start.or(tracked).unwrap_or(DEFAULT_START)
}

/// `speed` is in simulated seconds each second. With `None` it runs flat out.
pub fn start(
    plan: &Plan,
    schedule: &Schedule,
    seed: u64,
    speed: Option<f64>,
    path: &Path,
) -> Result<Running> {
    let (simulation, setup, plan) = prepare(plan, schedule, seed)?;
    let writer =
        Writer::create(path, &setup, Origin::Simulation, Some(seed))?.with_tracks(&plan)?;
    Ok(Running::spawn(path, true, move |stop_requests, _| {
        run(simulation, writer, speed, &stop_requests).map(|_| None)
    }))
}

/// A whole run, in a recording that is not kept.
pub fn scratch(plan: &Plan, schedule: &Schedule, seed: u64) -> Result<Writer> {
    let (simulation, setup, plan) = prepare(plan, schedule, seed)?;
    run(
        simulation,
        Writer::scratch(&setup, seed)?.with_tracks(&plan)?,
        None,
        &watch::channel(StopRequest::CarryOn).1,
    )
}

/// A plan's schedule and the warnings about it, unless it cannot be simulated.
pub fn schedule(plan: &Plan) -> Result<(Schedule, Vec<String>)> {
    let schedule = Schedule::new(plan, start_time(plan))?;
    let Findings {
        impossible,
        unlikely,
        illegal,
        mut warnings,
        ..
    } = check(plan, &schedule);
    if let Some(problem) = impossible.into_iter().chain(unlikely).next() {
        return Err(problem);
    }
    if let Some(what) = unknown_tide(plan, &schedule) {
        return Err(Problem::new(what)
            .fix("set sim.start within them, or take a station or `tidelab tide fit`"));
    }
    if (0..plan.nodes.len()).any(|node| plan.is_on_its_own(node)) {
        warnings
            .push("the simulator runs no sketches, so they hear nothing; rehearse them with `tidelab emulate`".into());
    }
    warnings.extend(
        illegal
            .iter()
            .map(|problem| format!("not legal on air: {problem}")),
    );
    Ok((schedule, warnings))
}

fn prepare(plan: &Plan, schedule: &Schedule, seed: u64) -> Result<(Simulation, Setup, Plan)> {
    let world = plan.world(seed)?;
    let simulated = plan.with_simulated_receivers();
    let plan = &simulated;
    let id = campaign_id(plan, seed);
    let everyone = 0..plan.nodes.len();
    let driven: Vec<usize> = everyone
        .clone()
        .filter(|node| !plan.nodes[*node].is_deployed)
        .collect();
    let timeline = schedule.timeline(plan, tag(id), &driven);
    let device = |node: usize| {
        let config = if plan.nodes[node].is_deployed {
            plan.deployed(tag(id), node)
        } else {
            plan.standby(tag(id), node)
        };
        (
            plan.nodes[node].driver,
            to_node(&config).unwrap_or_default(),
        )
    };
    let now = schedule.start().offset(-WARM_UP_US);
    let simulation = Simulation::new(world, everyone.map(device).collect(), timeline.clone(), now);
    let mut crew = plan.crew(schedule);
    crew.courses.extend(plan.fleet_courses(schedule, seed));
    let simulation = with_settings(simulation.with_crew(crew), plan, seed);
    let campaign = plan.campaign(id, tag(id), String::new(), &driven);
    let parts = vec![Part {
        name: "simulator".into(),
        address: None,
        campaign,
        timeline,
    }];
    Ok((
        simulation,
        Setup::campaign(id, plan, schedule, parts),
        simulated,
    ))
}

/// Applies the plan's `[sim]` table, its reflection and its nodes' chips.
fn with_settings(simulation: Simulation, plan: &Plan, seed: u64) -> Simulation {
    let mut simulation = simulation
        .with_medium(plan.sim.medium)
        .with_delay(plan.sim.delay);
    simulation = simulation
        .with_trace(plan.sim.trace.clone())
        .with_reflection(plan.reflection);
    // A trace's RSSI is replayed as it stands, with no more noise added.
    let of_a_trace = plan.sim.trace.is_some().then_some(Chip::Corrected);
    for (station, node) in plan.nodes.iter().enumerate() {
        if let Some(chip) = node.simulated_chip().or(of_a_trace) {
            simulation = simulation.with_chip(station, chip);
        }
    }
    if let Some(ppm) = plan.sim.crystal_ppm {
        simulation = simulation.with_crystals(ppm);
    }
    if let Some(range) = plan.sim.range {
        simulation = simulation.with_range(range);
    }
    if let Some(energy) = plan.sim.energy {
        simulation = simulation.with_energy(
            energy,
            &Vec::from_iter(plan.nodes.iter().map(|node| node.battery)),
            seed,
        );
    }
    if plan.sim.knows_all {
        simulation = simulation.with_global_knowledge();
    }
    simulation
}

fn run(
    mut simulation: Simulation,
    mut writer: Writer,
    speed: Option<f64>,
    stop_requests: &watch::Receiver<StopRequest>,
) -> Result<Writer> {
    let origin = simulation.now();
    let began = Instant::now();
    let mut verdict_due = preflight::due(&writer.view()?)?;
    let mut discovery_due = discovery::attend(&mut writer, origin)?;
    while !simulation.is_finished() {
        let stopped = *stop_requests.borrow() != StopRequest::CarryOn;
        if stopped {
            simulation.stop();
        }
        let elapsed =
            |speed: f64| origin.offset((began.elapsed().as_secs_f64() * speed * 1e6) as i64);
        let paced = speed.filter(|_| !stopped).map(elapsed);
        let until = paced
            .into_iter()
            .chain(verdict_due)
            .chain(discovery_due)
            .min()
            .unwrap_or(UtcTime(i64::MAX));
        let records = simulation.advance(until, RECORDS_IN_A_COMMIT);
        let caught_up = records.len() < RECORDS_IN_A_COMMIT && !simulation.is_finished();
        writer.ingest(0, &Batch { spool: 0, records })?;
        if caught_up && verdict_due.take_if(|due| *due == until).is_some() {
            preflight::judge(&mut writer, until, true)?;
        } else if caught_up && discovery_due == Some(until) {
            discovery_due = discovery::attend(&mut writer, until)?;
            writer
                .progress()?
                .script
                .schedules
                .iter()
                .for_each(|schedule| simulation.relay(schedule));
        } else if caught_up && paced.is_some() {
            writer.reach(until)?;
            sleep(TICK);
        }
    }
    Ok(writer)
}
