//! A campaign on virtual time: the agent's executor and real nodes, joined by the simulated air.

mod batteries;
mod knowledge;
mod stations;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use tidelab_agent::drivers::Kind;
use tidelab_agent::executor::{Action, Assignment, Executor, pieces};
use tidelab_models::chip::Chip;
use tidelab_models::geodesy::Position;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_models::units::Metres;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Dispatch, Ending, Identity, Mark, Record, Stamp, Timeline};
use tidelab_proto::link::Config;

use self::knowledge::Knowledge;
use self::stations::Station;
use self::timers::Timers;
use crate::air::{Air, Landing, Medium, World};
use crate::crew::Crew;
use crate::crystal::Crystal;
use crate::energy::Energy;
use crate::trace::Trace;

/// The boot in a simulation's stamps. Its monotonic clock is UTC.
pub const SIMULATED_BOOT: u64 = 0;
/// How often a node is recorded as alive. It is rarer than an agent's polls, since no device fails
/// here.
const ALIVE_EVERY: Duration = Duration::from_secs(10);
const UPKEEP_EVERY: Duration = Duration::from_secs(1);

/// A simulated campaign, which gives the same records as an agent does.
pub struct Simulation {
    now: UtcTime,
    air: Air,
    executor: Executor,
    crew: Crew,
    stations: Vec<Station>,
    timers: Timers,
    next_alive: UtcTime,
    /// When the nodes get their next TSCH schedule.
    next_load: Option<UtcTime>,
    /// The most that a frame is held up by what is not simulated.
    delay: Duration,
    /// No frame reaches further than this.
    range: Metres,
    energy: Option<Energy>,
    knowledge: Option<Knowledge>,
    /// When dead nodes may next recover, and the global knowledge is renewed.
    next_upkeep: Option<UtcTime>,
    finished: bool,
    numbered: u64,
    records: Vec<Record>,
}

impl Simulation {
    /// Sets up a campaign at the time `now`. `devices` has the driver and the standby config for
    /// each of the world's antennas.
    pub fn new(
        world: World,
        devices: Vec<(&'static Kind, Config)>,
        timeline: Timeline,
        now: UtcTime,
    ) -> Self {
        let mut air = Air::new(world);
        let mut executor = Executor::new(
            devices
                .iter()
                .map(|(_, standby)| standby.clone())
                .filter(|standby| !standby.follows)
                .collect(),
        );
        executor.synchronise(AgentTime(now.0), now);
        executor.start(timeline);
        let stations = devices
            .iter()
            .map(|(kind, standby)| Station::new(kind, standby, Crystal::new(now, air.random())))
            .collect();
        let next_alive = now + ALIVE_EVERY;
        let mut simulation = Self {
            now,
            air,
            executor,
            crew: Crew::default(),
            stations,
            timers: Timers::new(devices.len()),
            next_alive,
            next_load: None,
            delay: Duration::ZERO,
            range: Metres(f64::INFINITY),
            energy: None,
            knowledge: None,
            next_upkeep: None,
            finished: false,
            numbered: 0,
            records: Vec::new(),
        };
        for (index, (_, standby)) in devices.into_iter().enumerate() {
            simulation.power_on(index, standby);
        }
        simulation
    }

    /// Records a station's identity, and gives it its standby config.
    fn power_on(&mut self, index: usize, standby: Config) {
        let now = self.now;
        let driver = self.stations[index].kind.name.into();
        let chip = self.air.chip(index).name().into();
        let identity = Identity {
            driver,
            board: "simulator".into(),
            simulated: true,
            chip,
            ..Identity::default()
        };
        self.timers.set(index, Some(now));
        self.record(Some(index), Body::Identity(identity));
        self.assign(&Assignment {
            config: standby,
            since: AgentTime(now.0),
        });
    }

    /// Adds the operators, for a campaign with keys, routes or changes to its antennas.
    pub fn with_crew(mut self, crew: Crew) -> Self {
        self.executor
            .brief(crew.script.clone(), Vec::new(), Vec::new());
        Self { crew, ..self }
    }

    /// Sets the model that decides who hears whom.
    pub fn with_medium(mut self, medium: Medium) -> Self {
        self.air.set_medium(medium);
        self
    }

    /// The share of the model's reflected field that is seen, from 0 to 1.
    pub fn with_reflection(mut self, share: f64) -> Self {
        self.air.set_reflection(share);
        self
    }

    /// Gives a station another LoRa chip than an SX126x. It comes before the first
    /// [`advance`](Self::advance).
    pub fn with_chip(mut self, station: usize, chip: Chip) -> Self {
        self.air.set_chip(station, chip);
        let address = self.stations[station].address;
        for record in self
            .records
            .iter_mut()
            .filter(|record| record.node == Some(address))
        {
            if let Some(Body::Identity(identity)) = &mut record.body {
                identity.chip = chip.name().into();
            }
        }
        self
    }

    /// Replays measured links in place of the medium.
    pub fn with_trace(mut self, trace: Option<Arc<Trace>>) -> Self {
        self.air.set_trace(trace);
        self
    }

    /// No frame reaches further, whatever the medium.
    pub fn with_range(mut self, range: Metres) -> Self {
        self.air.set_horizon(range);
        Self { range, ..self }
    }

    /// Each frame goes on air up to this much late, at random.
    pub fn with_delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Each node's crystal is up to so many parts per million off.
    pub fn with_crystals(mut self, ppm: f64) -> Self {
        for station in &mut self.stations {
            station.crystal = station.crystal.within(ppm);
        }
        self
    }

    /// Takes a new schedule, as a controller would pass it on to the agents.
    pub fn relay(&mut self, schedule: &Dispatch) {
        if self.executor.learn(schedule) {
            self.next_load = Some(self.now);
        }
    }

    /// The simulated time.
    pub fn now(&self) -> UtcTime {
        self.now
    }

    /// Whether the campaign's last record has been made.
    pub fn is_finished(&self) -> bool {
        self.finished
    }

    /// Ends the timeline early.
    pub fn stop(&mut self) {
        self.executor.stop(AgentTime(self.now.0));
    }

    /// Runs up to `until`, or to about `most` records, and returns them. How a run is cut into
    /// calls makes no difference to it.
    pub fn advance(&mut self, until: UtcTime, most: usize) -> Vec<Record> {
        self.run_due();
        while !self.finished && self.records.len() < most {
            let next = self.deadline();
            if next > until {
                break;
            }
            self.now = self.now.max(next);
            self.run_due();
        }
        std::mem::take(&mut self.records)
    }

    fn deadline(&self) -> UtcTime {
        let executor = self.executor.deadline().map(|time| UtcTime(time.0));
        let others = [
            self.air.deadline(),
            executor,
            self.crew.deadline(),
            self.next_load,
            self.next_upkeep,
        ];
        others
            .into_iter()
            .flatten()
            .fold(self.next_alive.min(self.timers.earliest()), UtcTime::min)
    }

    /// Does all that is due now.
    fn run_due(&mut self) {
        let now = self.now;
        while let Some(landing) = self.air.land(now) {
            self.deliver(landing);
        }
        if self.next_upkeep.is_some_and(|due| due <= now) {
            self.next_upkeep = Some(now + UPKEEP_EVERY);
            self.recover();
            self.update_knowledge();
            for index in 0..self.stations.len() {
                self.timers.set(index, Some(now));
            }
        }
        let mut next = 0;
        while let Some(index) = self.timers.first_due(next, now) {
            self.serve(index);
            next = index + 1;
        }
        if self.next_alive <= now {
            self.next_alive = now + ALIVE_EVERY;
            self.record_alive();
        }
        for (index, body) in self.crew.work(now, &mut self.executor) {
            if let Some(index) = index
                && let Body::Fix(fix) = &body
            {
                let here = Position {
                    latitude: fix.latitude,
                    longitude: fix.longitude,
                };
                self.stations[index].take_fix(now, here);
            }
            self.record(index, body);
        }
        while let Some(action) = self.executor.poll(AgentTime(now.0)) {
            self.carry_out(action);
        }
        if self.next_load.is_some_and(|due| due <= now) {
            self.load();
        }
    }

    /// Tells the sender that its frame has ended, and hands the frame to those that received it.
    fn deliver(&mut self, landing: Landing) {
        let now = self.now;
        self.spend_on_receiving(&landing);
        let sender = &mut self.stations[landing.sender];
        sender
            .node
            .handle_transmit_done(sender.crystal.read(now), true);
        self.timers.set(landing.sender, Some(now));
        for (index, signal) in landing.receptions {
            let station = &mut self.stations[index];
            station
                .node
                .handle_frame(station.crystal.read(now), &landing.bytes, signal);
            self.timers.set(index, Some(now));
        }
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::Assign(assignment) => self.assign(&assignment),
            Action::StepStarted(step) => {
                self.crew.begin_step(step, &mut self.air);
                self.record(None, Body::StepStarted(step));
                self.next_load = Some(self.now);
            }
            Action::Finish { stopped } => {
                self.record_alive();
                self.record(None, Body::Finished(Ending { stopped }));
                self.finished = true;
            }
        }
    }

    /// Gives the nodes that have an agent the schedules that they should hold now.
    fn load(&mut self) {
        let (schedules, next) = self.executor.schedules(AgentTime(self.now.0));
        self.next_load = next.map(|next| UtcTime(next.0));
        for index in 0..self.stations.len() {
            let station = &self.stations[index];
            let config = station.node.config().filter(|_| station.has_agent);
            for piece in config
                .map(|config| pieces(&schedules, config))
                .unwrap_or_default()
            {
                self.wake(index);
                let Station { node, crystal, .. } = &mut self.stations[index];
                node.handle_load(crystal.read(self.now), &piece);
                self.timers.set(index, Some(self.now));
            }
        }
    }

    fn record_alive(&mut self) {
        for index in 0..self.stations.len() {
            if !self.stations[index].battery.is_dead {
                self.record(Some(index), Body::Alive(Mark {}));
            }
        }
    }

    fn record(&mut self, index: Option<usize>, body: Body) {
        if index.is_some_and(|index| !self.stations[index].has_agent)
            && !matches!(body, Body::Fix(_))
        {
            return;
        }
        self.records.push(Record {
            number: self.numbered,
            stamp: Some(Stamp {
                boot: SIMULATED_BOOT,
                monotonic_us: self.now.0,
                wall_us: self.now.0,
            }),
            node: index.map(|index| self.stations[index].address),
            uncertainty_us: 0,
            body: Some(body),
        });
        self.numbered += 1;
    }
}
