//! Makes the schedules of a `tsch` stage, as far as that can be done before it runs.

use std::path::Path;
use std::time::Duration;

use tidelab_models::net::epochs::{Epoch, Forecast};
use tidelab_models::net::{Flow, Gateways, Graph, Planner, Room, Service};
use tidelab_models::time::{UtcTime, micros};
use tidelab_node::tsch::{control, hopping};
use tidelab_proto::host::agent::{Dispatch, Slotting};
use tidelab_proto::host::to_host;
use tidelab_proto::link;

use super::encoding::dispatch;
use super::slots::Slots;
use super::{Links, TidePlanning, Tsch};
use crate::plan::Plan;
use crate::plan::durations::LEAD;
use crate::plan::network::mode::{Context, StepView, TimedStage};
use crate::plan::network::planned::Planned;
use crate::site::topology::forecast::LinkForecast;
use crate::site::topology::{Topology, explain};
use crate::support::input::time::local;
use crate::support::problem::{Problem, Result};
use crate::support::screen::span;

const SHORTEST_EPOCH: Duration = Duration::from_secs(120);
const MOST_TICKS: u32 = 5000;
/// A schedule is handed out this long after the one before it began. A node has room for two, and
/// until then it still needs both.
const SETTLING: Duration = Duration::from_secs(10);
/// The network's clock may lag by one part in this many, which delays the handing out further.
const CLOCK_LAG: u32 = 10_000;

/// The epochs of a stage, each with its first slot. An epoch is a time with one schedule.
type Epochs = Vec<(u32, Epoch)>;

/// The planning of one stage.
struct Planning<'a> {
    plan: &'a Plan,
    step: &'a StepView<'a>,
    tsch: &'a Tsch,
    slots: Slots,
    flows: Vec<Flow>,
    /// The time of slot 0.
    origin: UtcTime,
    /// The first slot in which the flows send.
    start: u32,
    warnings: Vec<String>,
}

/// Makes the slots and schedules of one stage.
pub(super) fn plan_stage(
    tsch: &Tsch,
    context: &Context,
    step: &StepView,
    stage: &TimedStage,
) -> Result<Planned> {
    let plan = context.plan;
    let mut slots = tsch
        .slots_in(context)
        .map_err(|(what, fix)| plan.problem(step.place, what).fix(fix))?;
    slots.settings.first_seq = stage.first_seq;
    slots.settings.rounds = stage.rounds;
    let planning = Planning {
        plan,
        step,
        tsch,
        flows: tsch.periodic(slots.settings.slot_us),
        origin: stage.start + LEAD,
        start: tsch.first_flow_slot(&slots.settings),
        slots,
        warnings: Vec::new(),
    };
    let mut planned = planning.finish(stage.segment)?;
    if stage.start_may_move && planned.schedules.len() > 1 {
        planned.warnings.push(format!(
            "step {}: a key press or an arrival before it can shift its epochs away from the tide \
             that they were planned for; give it a `start`",
            step.name
        ));
    }
    Ok(planned)
}

impl Tsch {
    /// Returns the planner of routes and cells for this step.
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

    fn outlook<'a>(plan: &'a Plan, step: &StepView<'a>, settings: &link::Tsch) -> LinkForecast<'a> {
        let frequencies = hopping(settings).frequencies_hz().collect();
        LinkForecast {
            scene: &plan.scene,
            antennas: step.antennas,
            radio: step.radio,
            frequencies,
        }
    }

    fn margin(&self, plan: &Plan) -> f64 {
        self.margin.map_or(2.0 * plan.fading.0, |margin| margin.0)
    }

    /// Returns the links that the model gives at mean sea level.
    pub(super) fn links_at_mean_level(
        &self,
        plan: &Plan,
        step: &StepView,
        settings: &link::Tsch,
    ) -> Vec<(usize, usize)> {
        Self::outlook(plan, step, settings)
            .at_mean_level_with_reflection(self.margin(plan), plan.reflection)
    }
}

impl Planning<'_> {
    fn problem(&self, what: impl std::fmt::Display, fix: &str) -> Problem {
        self.step.problem(self.plan, what).fix(fix)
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
        let departs_from_plan = self.step.has_until || self.step.radio != self.plan.radio;
        if self.slots.settings.invites && departs_from_plan {
            let what = "a node with no agent joins with the plan's own radio settings, and stays \
                        for the time that it is told";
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
        let schedules = self.dispatches(segment, &origin, &epochs)?;
        let slotting = Slotting {
            segment,
            settings: Some(to_host(&self.slots.settings)),
            survey_from: self.slots.survey.start,
            survey_to: self.slots.survey.end,
            start: self.start,
        };
        Ok(Planned {
            slotting,
            schedules,
            warnings: self.warnings,
        })
    }

    /// Encodes each epoch's schedule, with the time at which the agents hand it out.
    fn dispatches(&self, segment: u32, origin: &str, epochs: &Epochs) -> Result<Vec<Dispatch>> {
        let fix = "bring the flows' periods closer together, or take fewer retries";
        let mut schedules = Vec::new();
        let mut load = Duration::ZERO;
        for ((start, epoch), version) in epochs.iter().zip(1..) {
            let encoded = dispatch(&epoch.service, &self.flows, *start)
                .map_err(|why| self.problem(why, fix))?;
            schedules.push(Dispatch {
                segment,
                first_seq: self.slots.settings.first_seq,
                version,
                load_us: micros(load),
                origin: origin.into(),
                ..encoded
            });
            let begins = self.slots.length(*start);
            load = LEAD + begins + SETTLING + begins / CLOCK_LAG;
        }
        Ok(schedules)
    }

    /// Returns the words that say where the links are from, and the epochs. `root` is the root of
    /// a network that discovers its links.
    fn epochs(&mut self, root: usize) -> Result<(String, Epochs)> {
        let tsch = self.tsch;
        let planner = tsch.planner(&self.slots.settings);
        let (origin, epochs) = match &tsch.links {
            Links::Discover => {
                let origin = "predicted, to stand in for discovery";
                return Ok((origin.into(), self.fallback(&planner, root)));
            }
            Links::File(file) => {
                let (graph, warnings) = self.read_links(file)?;
                let epochs = self.serve(&planner, graph);
                self.warnings.extend(warnings);
                let name = file.file_name().unwrap_or_default();
                (name.to_string_lossy().into(), epochs)
            }
            Links::Predicted => {
                let (origin, epochs) = self.predicted_epochs(&planner);
                (origin.into(), epochs)
            }
        };
        self.check_service(&epochs)?;
        Ok((origin, epochs))
    }

    fn predicted_epochs(&self, planner: &Planner) -> (&'static str, Epochs) {
        let has_tide = self.plan.scene.tide.is_some();
        match self.tsch.tide {
            TidePlanning::Single if has_tide => {
                let service = self.forecast().0.single(planner, &self.flows);
                ("predicted for the whole step", self.one_epoch(service))
            }
            TidePlanning::Epochs if has_tide => {
                let (forecast, tick) = self.forecast();
                let epochs = forecast
                    .epochs(planner, &self.flows)
                    .into_iter()
                    .map(|epoch| (self.start + tick * epoch.start as u32, epoch));
                ("predicted", epochs.collect())
            }
            TidePlanning::MeanLevel | TidePlanning::Single | TidePlanning::Epochs => {
                let epochs = self.serve(planner, self.graph_at_mean_level());
                ("predicted at mean level", epochs)
            }
        }
    }

    /// Returns the predicted schedule that stands in for discovery, if it serves every flow.
    fn fallback(&self, planner: &Planner, root: usize) -> Epochs {
        let service = planner.serve(&self.graph_at_mean_level().around(root), &self.flows);
        let is_placed = self.plan.nodes.iter().all(|node| node.fleet.is_none());
        if is_placed && service.dropped.is_empty() && dispatch(&service, &self.flows, 0).is_ok() {
            self.one_epoch(service)
        } else {
            Vec::new()
        }
    }

    /// Makes one schedule for fixed links. Only the nodes that can reach the first gateway are
    /// served, since it gives the time.
    fn serve(&self, planner: &Planner, graph: Graph) -> Epochs {
        let gateways = planner.design(&graph, &self.flows).gateways;
        let graph = graph.around(gateways[0]);
        let planner = Planner {
            gateways: Gateways::Named(gateways),
            ..planner.clone()
        };
        self.one_epoch(planner.serve(&graph, &self.flows))
    }

    fn one_epoch(&self, service: Service) -> Epochs {
        let epoch = Epoch {
            start: 0,
            service,
            is_tight: false,
        };
        vec![(self.start, epoch)]
    }

    fn graph_at_mean_level(&self) -> Graph {
        let links = self
            .tsch
            .links_at_mean_level(self.plan, self.step, &self.slots.settings);
        Graph::new(self.plan.nodes.len(), links)
    }

    /// Reads the links from a file, and returns them with any warnings about them.
    fn read_links(&self, file: &Path) -> Result<(Graph, Vec<String>)> {
        let path = self.plan.beside(file);
        let frequencies = Vec::from_iter(hopping(&self.slots.settings).frequencies_hz());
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
        let unknown_nodes = places.iter().position(Option::is_none).map(|first| {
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
            unknown_nodes
                .into_iter()
                .chain(topology.warning())
                .collect(),
        ))
    }

    /// Predicts each link's margin in each tick of the stage. It also returns the slots in a tick.
    fn forecast(&self) -> (Forecast, u32) {
        let settings = &self.slots.settings;
        // A node with no agent gets its next schedule in a few cycles.
        let least = (SHORTEST_EPOCH.div_duration_f64(self.slots.length(1)) as u32)
            .max(16 * control(settings).cycles()[1]);
        let tick = least
            .max(settings.rounds / MOST_TICKS)
            .next_multiple_of(self.tsch.alignment(settings));
        let length = self.slots.length(tick);
        let ticks = (settings.rounds - self.start).div_ceil(tick).max(1) as usize;
        let slack = self.tsch.tide_error.div_duration_f64(length).ceil() as u32;
        let from = (self.origin + self.slots.length(self.start)).offset(-micros(length * slack));
        let outlook = Tsch::outlook(self.plan, self.step, settings);
        let waters = outlook.waters(from, length, ticks + 2 * slack as usize);
        let links = outlook.margins_with_reflection(&waters, self.plan.reflection);
        let forecast = Forecast {
            nodes: self.plan.nodes.len(),
            links,
            ticks,
            slack: slack as usize,
            margin: self.tsch.margin(self.plan),
        };
        (forecast, tick)
    }

    /// Refuses the plan if a flow is never served, and warns of one that the tide cuts off for a
    /// while.
    fn check_service(&mut self, epochs: &[(u32, Epoch)]) -> Result<()> {
        let plan = self.plan;
        let name = self.step.name;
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
            if epoch.is_tight {
                self.warnings.push(format!(
                    "{when}, the routes at times lack the whole `margin` or `tide_error`"
                ));
            }
        }
        Ok(())
    }
}
