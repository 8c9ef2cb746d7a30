//! A campaign on virtual time: the agent's executor and real nodes, joined by the simulated air.

mod batteries;
mod knowledge;
mod stations;
mod timers;

use std::sync::Arc;
use std::time::Duration;

use tidelab_agent::drivers::Kind;
use tidelab_agent::executor::{Action, Assignment, Executor, pieces};
use tidelab_agent::speed::{Speedometer, motion};
use tidelab_models::chip::Chip;
use tidelab_models::geodesy::Position;
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_models::units::Metres;
use tidelab_node::Node;
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Dispatch, Ending, Fix, Identity, Mark, Record, Stamp, Timeline};
use tidelab_proto::link::{Config, Packet};

use self::batteries::Battery;
use self::knowledge::Knowledge;
use self::stations::Station;
use self::timers::Timers;
use crate::air::{Air, Medium, World};
use crate::crew::Crew;
use crate::crystal::Crystal;
use crate::energy::Energy;
use crate::trace::Trace;

/// The boot in a simulation's stamps. Its monotonic clock is UTC.
pub const SIMULATED_BOOT: u64 = 0;
/// Rarer than an agent's polls: nothing fails here, and a tide has many seconds.
const ALIVE_EVERY: Duration = Duration::from_secs(10);
const UPKEEP_EVERY: Duration = Duration::from_secs(1);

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
    /// Beyond which no frame reaches.
    range: Metres,
    energy: Option<Energy>,
    knowledge: Option<Knowledge>,
    /// Of those two.
    next_upkeep: Option<UtcTime>,
    finished: bool,
    numbered: u64,
    records: Vec<Record>,
}

impl Simulation {
    /// `devices` has the driver and the standby config for each of the world's antennas.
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
        let station = |(kind, standby): &(&'static Kind, Config)| Station {
            address: standby.address,
            // An unknown device is taken to be our own.
            kind: Kind::named("tidelab")
                .filter(|_| kind.name == "auto")
                .unwrap_or(kind),
            node: Node::default(),
            crystal: Crystal::new(now, air.random()),
            radio: None,
            held: None,
            has_agent: !standby.follows,
            speedometer: Speedometer::default(),
            packet: Packet::default(),
            battery: Battery::default(),
            assignment: None,
            dozes_until: None,
        };
        let stations = devices.iter().map(station).collect();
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
        for (place, (_, standby)) in devices.into_iter().enumerate() {
            let driver = simulation.stations[place].kind.name.into();
            let chip = simulation.air.chip(place).name().into();
            let identity = Identity {
                driver,
                board: "simulator".into(),
                simulated: true,
                chip,
                ..Identity::default()
            };
            simulation.timers.set(place, Some(now));
            simulation.record(Some(place), Body::Identity(identity));
            simulation.assign(&Assignment {
                config: standby,
                since: AgentTime(now.0),
            });
        }
        simulation
    }

    /// For a campaign with keys, routes or changes to its antennas.
    pub fn with_crew(mut self, crew: Crew) -> Self {
        self.executor
            .brief(crew.script.clone(), Vec::new(), Vec::new());
        Self { crew, ..self }
    }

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
        self.stations
            .iter_mut()
            .for_each(|station| station.crystal = station.crystal.within(ppm));
        self
    }

    /// As a controller would pass it on to the agents.
    pub fn relay(&mut self, schedule: &Dispatch) {
        self.next_load = self
            .executor
            .learn(schedule)
            .then_some(self.now)
            .or(self.next_load);
    }

    pub fn now(&self) -> UtcTime {
        self.now
    }

    pub fn is_finished(&self) -> bool {
        self.finished
    }

    pub fn stop(&mut self) {
        self.executor.stop(AgentTime(self.now.0));
    }

    /// Runs up to `until`, or to about `most` records, and returns them. How a run is cut into
    /// calls makes no difference to it.
    pub fn advance(&mut self, until: UtcTime, most: usize) -> Vec<Record> {
        self.settle();
        while !self.finished && self.records.len() < most {
            let next = self.deadline();
            if next > until {
                break;
            }
            self.now = self.now.max(next);
            self.settle();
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
    fn settle(&mut self) {
        let now = self.now;
        while let Some(landing) = self.air.land(now) {
            self.pay_receiving(&landing);
            let sender = &mut self.stations[landing.sender];
            sender
                .node
                .handle_transmit_done(sender.crystal.read(now), true);
            self.timers.set(landing.sender, Some(now));
            for (place, signal) in landing.receptions {
                let station = &mut self.stations[place];
                station
                    .node
                    .handle_frame(station.crystal.read(now), &landing.bytes, signal);
                self.timers.set(place, Some(now));
            }
        }
        if self.next_upkeep.is_some_and(|due| due <= now) {
            self.next_upkeep = Some(now + UPKEEP_EVERY);
            self.recover();
            self.survey();
            (0..self.stations.len()).for_each(|place| self.timers.set(place, Some(now)));
        }
        let mut next = 0;
        while let Some(place) = self.timers.first_due(next, now) {
            self.serve(place);
            next = place + 1;
        }
        if self.next_alive <= now {
            self.next_alive = now + ALIVE_EVERY;
            self.vouch();
        }
        for (place, body) in self.crew.work(now, &mut self.executor) {
            if let (
                Some(place),
                &Body::Fix(Fix {
                    latitude,
                    longitude,
                    ..
                }),
            ) = (place, &body)
            {
                let Station {
                    node,
                    crystal,
                    speedometer,
                    ..
                } = &mut self.stations[place];
                let here = Position {
                    latitude,
                    longitude,
                };
                let speed = speedometer.add(now.0, here);
                if let Some(motion) = node.config().and_then(|config| motion(config, here, speed)) {
                    node.handle_speed(crystal.read(now), motion.speed_m_s);
                    motion
                        .place
                        .into_iter()
                        .for_each(|place| node.handle_place(place));
                }
            }
            self.record(place, body);
        }
        while let Some(action) = self.executor.poll(AgentTime(now.0)) {
            match action {
                Action::Assign(assignment) => self.assign(&assignment),
                Action::StepStarted(step) => {
                    self.crew.begin_step(step, &mut self.air);
                    self.record(None, Body::StepStarted(step));
                    self.next_load = Some(now);
                }
                Action::Finish { stopped } => {
                    self.vouch();
                    self.record(None, Body::Finished(Ending { stopped }));
                    self.finished = true;
                }
            }
        }
        if self.next_load.is_some_and(|due| due <= now) {
            self.load();
        }
    }

    fn load(&mut self) {
        let (schedules, next) = self.executor.schedules(AgentTime(self.now.0));
        self.next_load = next.map(|next| UtcTime(next.0));
        for place in 0..self.stations.len() {
            let station = &self.stations[place];
            let config = station.node.config().filter(|_| station.has_agent);
            for piece in config
                .map(|config| pieces(&schedules, config))
                .unwrap_or_default()
            {
                self.rouse(place);
                let Station { node, crystal, .. } = &mut self.stations[place];
                node.handle_load(crystal.read(self.now), &piece);
                self.timers.set(place, Some(self.now));
            }
        }
    }

    fn vouch(&mut self) {
        for place in 0..self.stations.len() {
            if !self.stations[place].battery.is_dead {
                self.record(Some(place), Body::Alive(Mark {}));
            }
        }
    }

    fn record(&mut self, place: Option<usize>, body: Body) {
        if place.is_some_and(|place| !self.stations[place].has_agent)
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
            node: place.map(|place| self.stations[place].address),
            uncertainty_us: 0,
            body: Some(body),
        });
        self.numbered += 1;
    }
}
