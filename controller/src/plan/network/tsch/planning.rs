//! The schedules of a `tsch` stage, as far as they can be made before it runs.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tidelab_models::net::epochs::{Epoch, Forecast};
use tidelab_models::net::{Flow, Gateways, Graph, Planner, Room, Service};
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::tsch::{LONGEST_ROUTE, control, hopping, schedule};
use tidelab_proto::host::agent::{Dispatch, Slotting};
use tidelab_proto::host::to_host;
use tidelab_proto::link;

use super::slots::Slots;
use super::{Foresight, Links, Tsch};
use crate::plan::network::Protocol;
use crate::plan::timeline::{LEAD, Schedule, Stage};
use crate::plan::{Plan, Step};
use crate::site::topology::forecast::Outlook;
use crate::site::topology::{Topology, explain};
use crate::support::input::time::local;
use crate::support::problem::{Problem, Result};
use crate::support::screen::span;

const SHORTEST_EPOCH: Duration = Duration::from_secs(120);
const MOST_TICKS: u32 = 5000;
/// A schedule is handed out this long after the one before it began, and a share of the step's time
/// more, by which the network's clock may lag. Until then the nodes need their other shelf.
const SETTLING: (Duration, u32) = (Duration::from_secs(10), 10_000);

#[derive(Debug)]
pub struct Planned {
    pub slotting: Slotting,
    pub schedules: Vec<Dispatch>,
    pub warnings: Vec<String>,
}

struct Planning<'a> {
    plan: &'a Plan,
    step: &'a Step,
    tsch: &'a Tsch,
    slots: Slots,
    flows: Vec<Flow>,
    /// The time of slot 0, and the first slot with flows.
    origin: UtcTime,
    start: u32,
    warnings: Vec<String>,
}

pub fn plan_stages(plan: &Plan, schedule: &mut Schedule) -> Result<()> {
    let (expected, mut follows_cue) = (schedule.expected(), false);
    for (place, stage) in schedule.stages.iter_mut().enumerate() {
        let is_unsure = follows_cue && stage.rule.not_before_us.is_none();
        follows_cue |= stage.rule.expected_us.is_some();
        let Stage {
            network: Some(network),
            step: Some(step),
            rounds: rounds @ 1..,
            first_seq,
            ..
        } = stage
        else {
            continue;
        };
        let (Protocol::Tsch(tsch), step) = (&mut network.protocol, &plan.steps[*step]) else {
            continue;
        };
        let mut slots = tsch
            .slots(plan, &step.radio, network.size)
            .map_err(|(what, fix)| plan.problem(&step.place, what).fix(fix))?;
        (slots.settings.first_seq, slots.settings.rounds) = (*first_seq, *rounds);
        let (flows, origin) = (
            tsch.periodic(slots.settings.slot_us),
            expected.stages[place].start + LEAD,
        );
        let start = slots
            .settings
            .formed
            .next_multiple_of(tsch.alignment(&slots.settings));
        let planning = Planning {
            plan,
            step,
            tsch,
            slots,
            flows,
            origin,
            start,
            warnings: Vec::new(),
        };
        let mut planned = planning.finish(place as u32)?;
        planned.warnings.extend((is_unsure && planned.schedules.len() > 1).then(|| {
            format!(
                "step {}: its epochs move with a key or an arrival before it, and the tide does not; give it a `start`",
                step.name
            )
        }));
        tsch.planned = Some(Arc::new(planned));
    }
    Ok(())
}

impl Tsch {
    pub fn planner(&self, settings: &link::Tsch) -> Planner {
        let room = Room {
            channels: hopping(settings).count(),
            retries: self.retries,
            reserved: Some(settings.spacing),
        };
        Planner {
            gateways: self.gateways.clone(),
            designation: self.designation,
            routing: self.routing,
            room,
            seed: 1,
        }
    }

    fn outlook<'a>(plan: &'a Plan, step: &'a Step, settings: &link::Tsch) -> Outlook<'a> {
        let frequencies = hopping(settings).frequencies_hz().collect();
        Outlook {
            scene: &plan.scene,
            antennas: &step.antennas,
            radio: step.radio,
            frequencies,
        }
    }

    fn margin(&self, plan: &Plan) -> f64 {
        self.margin.map_or(2.0 * plan.fading.0, |margin| margin.0)
    }

    /// The links that the model gives at mean sea level.
    pub fn likely_links(
        &self,
        plan: &Plan,
        step: &Step,
        settings: &link::Tsch,
    ) -> Vec<(usize, usize)> {
        Self::outlook(plan, step, settings)
            .at_mean_level_with_reflection(self.margin(plan), plan.reflection)
    }
}

/// With no segment, version, time or origin. The error says why a node cannot hold it.
pub fn dispatch(service: &Service, flows: &[Flow], start: u32) -> Result<Dispatch, String> {
    let routes: Vec<Vec<u8>> = service
        .routes
        .iter()
        .map(|route| route.iter().map(|node| *node as u8).collect())
        .collect();
    let flows: Vec<_> = flows
        .iter()
        .zip(&routes)
        .map(|(flow, route)| schedule::Flow {
            period: flow.period,
            route,
        })
        .collect();
    let cells = service.table.cells.iter().map(|cell| schedule::Cell {
        slot: cell.slot as u16,
        channel_offset: cell.channel_offset as u8,
        tx: cell.tx as u8,
        rx: cell.rx as u8,
        flow: cell.flow as u8,
    });
    let bytes = schedule::emit(start, service.table.slotframe, &flows, &cells.collect::<Vec<_>>()).ok_or_else(|| {
        let (cells, longest) = (service.table.cells.len(), routes.iter().map(Vec::len).max().unwrap_or(0));
        format!("the schedule has {cells} cells and a route of {longest} nodes; a node holds some 600 and {LONGEST_ROUTE}")
    })?;
    let gateways = service.gateways.iter().map(|node| *node as u32).collect();
    Ok(Dispatch {
        schedule: bytes.to_vec(),
        gateways,
        ..Dispatch::default()
    })
}

impl Planning<'_> {
    fn problem(&self, what: impl std::fmt::Display, fix: &str) -> Problem {
        self.plan
            .problem(&self.step.place, format!("step {}: {what}", self.step.name))
            .fix(fix)
    }

    fn finish(mut self, segment: u32) -> Result<Planned> {
        let longest = self.flows.iter().map(|flow| flow.period).max().unwrap_or(0);
        if self.start + longest > self.slots.settings.rounds {
            let what = format!(
                "the network takes {} to form and carry one packet of each flow",
                span(self.slots.length(self.start + longest) + LEAD)
            );
            return Err(self.problem(what, "give it a longer `duration` or `on`"));
        }
        let is_cut = self.step.timing.until.is_some() || self.step.radio != self.plan.radio;
        if self.slots.settings.invites && is_cut {
            let what = "a node with no agent joins with the plan's own radio settings, and stays for the time that it is told";
            return Err(self.problem(what, "take `radio` and `until` out of the step"));
        }
        let (Gateways::Named(eligible) | Gateways::Chosen(_, eligible)) = &self.tsch.gateways;
        let (origin, epochs) = self.epochs(eligible[0])?;
        let first = epochs
            .first()
            .and_then(|(_, epoch)| epoch.service.gateways.first());
        self.slots.settings.root = *first
            .filter(|_| self.tsch.links != Links::Discover)
            .unwrap_or(&eligible[0]) as u32;
        let (mut schedules, mut load) = (Vec::new(), Duration::ZERO);
        for ((start, epoch), version) in epochs.iter().zip(1..) {
            let made = dispatch(&epoch.service, &self.flows, *start);
            let made = made.map_err(|why| {
                self.problem(
                    why,
                    "bring the flows' periods closer together, or take fewer retries",
                )
            })?;
            let first_seq = self.slots.settings.first_seq;
            schedules.push(Dispatch {
                segment,
                first_seq,
                version,
                load_us: micros(load),
                origin: origin.clone(),
                ..made
            });
            load = LEAD
                + self.slots.length(*start)
                + SETTLING.0
                + self.slots.length(*start) / SETTLING.1;
        }
        let (settings, survey) = (Some(to_host(&self.slots.settings)), self.slots.survey);
        let slotting = Slotting {
            segment,
            settings,
            survey_from: survey.start,
            survey_to: survey.end,
            start: self.start,
        };
        Ok(Planned {
            slotting,
            schedules,
            warnings: self.warnings,
        })
    }

    /// Where the links are from, and each epoch with its first slot. `root` is that of a network
    /// which discovers.
    fn epochs(&mut self, root: usize) -> Result<(String, Vec<(u32, Epoch)>)> {
        let (plan, settings) = (self.plan, self.slots.settings);
        let planner = self.tsch.planner(&settings);
        let only = |service| {
            vec![(
                self.start,
                Epoch {
                    start: 0,
                    service,
                    is_tight: false,
                },
            )]
        };
        // All must be within reach of the first gateway, which gives the time.
        let likely = || {
            Graph::new(
                plan.nodes.len(),
                self.tsch.likely_links(plan, self.step, &settings),
            )
        };
        let serve = |graph: Graph| {
            let gateways = planner.design(&graph, &self.flows).gateways;
            let graph = graph.around(gateways[0]);
            only(
                Planner {
                    gateways: Gateways::Named(gateways),
                    ..planner.clone()
                }
                .serve(&graph, &self.flows),
            )
        };
        let (origin, epochs) = match (&self.tsch.links, self.tsch.tide) {
            (Links::Discover, _) => {
                let service = planner.serve(&likely().around(root), &self.flows);
                let is_placed = plan.nodes.iter().all(|node| node.fleet.is_none());
                let is_usable = is_placed
                    && service.dropped.is_empty()
                    && dispatch(&service, &self.flows, 0).is_ok();
                return Ok((
                    "predicted, to stand in for discovery".into(),
                    if is_usable { only(service) } else { Vec::new() },
                ));
            }
            (Links::File(file), _) => {
                let (graph, warnings) = self.read(file)?;
                let epochs = serve(graph);
                self.warnings.extend(warnings);
                (
                    file.file_name()
                        .unwrap_or_default()
                        .to_string_lossy()
                        .into(),
                    epochs,
                )
            }
            (_, foresight) if foresight == Foresight::MeanLevel || plan.scene.tide.is_none() => {
                ("predicted at mean level".into(), serve(likely()))
            }
            (_, Foresight::Single) => (
                "predicted for the whole step".into(),
                only(self.forecast().0.single(&planner, &self.flows)),
            ),
            _ => {
                let (forecast, tick) = self.forecast();
                let epochs = forecast.epochs(&planner, &self.flows).into_iter();
                (
                    "predicted".into(),
                    epochs
                        .map(|epoch| (self.start + tick * epoch.start as u32, epoch))
                        .collect(),
                )
            }
        };
        self.judge(&epochs).map(|()| (origin, epochs))
    }

    /// With the warnings about them.
    fn read(&self, file: &Path) -> Result<(Graph, Vec<String>)> {
        let (path, frequencies) = (
            self.plan.beside(file),
            Vec::from_iter(hopping(&self.slots.settings).frequencies_hz()),
        );
        if !path.is_file() {
            return Err(self.problem(
                format!("`links`: there is no file {}", path.display()),
                "name one, or write \"discover\" or \"predicted\"",
            ));
        }
        let topology = Topology::read_with(
            &path,
            self.tsch.quality,
            &frequencies,
            self.plan.load_recording,
        )?;
        let Topology { names, links, .. } = &topology;
        let places: Vec<_> = names.iter().map(|name| self.plan.node(name)).collect();
        let strangers = places.iter().position(Option::is_none).map(|first| {
            format!(
                "the plan lacks some nodes of {}, such as {:?}, so their links are left out",
                path.display(),
                names[first]
            )
        });
        let links = links
            .iter()
            .filter_map(|(one, other)| places[*one].zip(places[*other]));
        Ok((
            Graph::new(self.plan.nodes.len(), links),
            strangers.into_iter().chain(topology.warning()).collect(),
        ))
    }

    /// With the slots in a tick.
    fn forecast(&self) -> (Forecast, u32) {
        let settings = &self.slots.settings;
        // A node with no agent gets its next schedule in a few cycles.
        let least = (SHORTEST_EPOCH.div_duration_f64(self.slots.length(1)) as u32)
            .max(16 * control(settings).cycles()[1]);
        let tick = least
            .max(settings.rounds / MOST_TICKS)
            .next_multiple_of(self.tsch.alignment(settings));
        let (length, ticks) = (
            self.slots.length(tick),
            (settings.rounds - self.start).div_ceil(tick).max(1) as usize,
        );
        let slack = self.tsch.tide_error.div_duration_f64(length).ceil() as u32;
        let from = (self.origin + self.slots.length(self.start)).offset(-micros(length * slack));
        let outlook = Tsch::outlook(self.plan, self.step, settings);
        let waters = outlook.waters(from, length, ticks + 2 * slack as usize);
        let links = outlook.margins_with_reflection(&waters, self.plan.reflection);
        (
            Forecast {
                nodes: self.plan.nodes.len(),
                links,
                ticks,
                slack: slack as usize,
                margin: self.tsch.margin(self.plan),
            },
            tick,
        )
    }

    /// A flow that is never served refuses the plan. One that the tide cuts off for a while only
    /// warns.
    fn judge(&mut self, epochs: &[(u32, Epoch)]) -> Result<()> {
        let (plan, name) = (self.plan, &self.step.name);
        let clock = |slot: u32| local(self.origin + self.slots.length(slot), plan.zone, "%F %H:%M");
        for (place, (start, epoch)) in epochs.iter().enumerate() {
            let end = epochs
                .get(place + 1)
                .map_or(self.slots.settings.rounds, |(next, _)| *next);
            let when = format!("step {name}: from {} to {}", clock(*start), clock(end));
            for failure in &epoch.service.dropped {
                let (what, fix) = explain(failure, &self.flows, |node| &plan.nodes[node].name);
                if epochs
                    .iter()
                    .all(|(_, epoch)| epoch.service.routes[failure.flow].is_empty())
                {
                    return Err(self.problem(what, fix));
                }
                self.warnings.push(format!("{when}, {what}"));
            }
            self.warnings.extend(epoch.is_tight.then(|| {
                format!("{when}, the routes at times lack the whole `margin` or `tide_error`")
            }));
        }
        Ok(())
    }
}
