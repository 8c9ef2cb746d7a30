//! A campaign on virtual time: the agent's executor and real nodes, joined by the simulated air.

mod batteries;
mod knowledge;

use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use tidelab_agent::drivers::Kind;
use tidelab_agent::executor::{Action, Assignment, Executor, pieces};
use tidelab_agent::speed::{Speedometer, motion};
use tidelab_models::geodesy::Position;
use tidelab_models::radio::{Modulation, Radio};
use tidelab_models::time::{AgentTime, UtcTime};
use tidelab_models::units::Metres;
use tidelab_node::frame::BROADCAST;
use tidelab_node::routing::Atlas;
use tidelab_node::tsch::frame::Frame as TschFrame;
use tidelab_node::{Node, settings};
use tidelab_proto::host::agent::record::Body;
use tidelab_proto::host::agent::{Dispatch, Ending, Fix, Identity, Mark, Reach, Record, Stamp, Timeline};
use tidelab_proto::host::to_host;
use tidelab_proto::link::{Config, Mode, Packet, What};

use self::batteries::Battery;
use self::knowledge::Knowledge;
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
/// From sensing a free channel to sending on it.
const TURNAROUND: Duration = Duration::from_micros(100);

struct Station {
    address: u32,
    kind: &'static Kind,
    node: Node,
    crystal: Crystal,
    radio: Option<Radio>,
    /// A frame that the device holds back, and until when.
    held: Option<(UtcTime, Vec<u8>)>,
    /// Without one, nothing that it sees is recorded.
    has_agent: bool,
    speedometer: Speedometer,
    /// The last that it handed to its radio.
    packet: Packet,
    battery: Battery,
    /// What it takes up again after a recovery.
    assignment: Option<Assignment>,
    /// When it next has anything to do.
    due: Option<UtcTime>,
}

pub struct Simulation {
    now: UtcTime,
    air: Air,
    executor: Executor,
    crew: Crew,
    stations: Vec<Station>,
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
    pub fn new(world: World, devices: Vec<(&'static Kind, Config)>, timeline: Timeline, now: UtcTime) -> Self {
        let mut air = Air::new(world);
        let mut executor = Executor::new(
            devices.iter().map(|(_, standby)| standby.clone()).filter(|standby| !standby.follows).collect(),
        );
        executor.synchronise(AgentTime(now.0), now);
        executor.start(timeline);
        let station = |(kind, standby): &(&'static Kind, Config)| Station {
            address: standby.address,
            // An unknown device is taken to be our own.
            kind: Kind::named("tidelab").filter(|_| kind.name == "auto").unwrap_or(kind),
            node: Node::default(),
            crystal: Crystal::new(now, air.random()),
            radio: None,
            held: None,
            has_agent: !standby.follows,
            speedometer: Speedometer::default(),
            packet: Packet::default(),
            battery: Battery::default(),
            assignment: None,
            due: Some(now),
        };
        let stations = devices.iter().map(station).collect();
        let next_alive = now + ALIVE_EVERY;
        let mut simulation = Self {
            now,
            air,
            executor,
            crew: Crew::default(),
            stations,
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
            let identity = Identity { driver, board: "simulator".into(), simulated: true, ..Identity::default() };
            simulation.record(Some(place), Body::Identity(identity));
            simulation.assign(&Assignment { config: standby, since: AgentTime(now.0) });
        }
        simulation
    }

    /// For a campaign with keys, routes or changes to its antennas.
    pub fn with_crew(mut self, crew: Crew) -> Self {
        self.executor.brief(crew.script.clone(), Vec::new(), Vec::new());
        Self { crew, ..self }
    }

    pub fn with_medium(mut self, medium: Medium) -> Self {
        self.air.set_medium(medium);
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
        self.stations.iter_mut().for_each(|station| station.crystal = station.crystal.within(ppm));
        self
    }

    /// As a controller would pass it on to the agents.
    pub fn relay(&mut self, schedule: &Dispatch) {
        self.next_load = self.executor.learn(schedule).then_some(self.now).or(self.next_load);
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
        let timers = self.stations.iter().filter_map(|station| station.due);
        let executor = self.executor.deadline().map(|time| UtcTime(time.0));
        timers
            .chain(self.air.deadline())
            .chain(executor)
            .chain(self.crew.deadline())
            .chain(self.next_load)
            .chain(self.next_upkeep)
            .fold(self.next_alive, UtcTime::min)
    }

    /// Does all that is due now.
    fn settle(&mut self) {
        let now = self.now;
        while let Some(landing) = self.air.land(now) {
            self.pay_receiving(&landing);
            let sender = &mut self.stations[landing.sender];
            sender.node.handle_transmit_done(sender.crystal.read(now), true);
            sender.due = Some(now);
            for (place, signal) in landing.receptions {
                let station = &mut self.stations[place];
                station.node.handle_frame(station.crystal.read(now), &landing.bytes, signal);
                station.due = Some(now);
            }
        }
        if self.next_upkeep.is_some_and(|due| due <= now) {
            self.next_upkeep = Some(now + UPKEEP_EVERY);
            self.recover();
            self.survey();
            self.stations.iter_mut().for_each(|station| station.due = Some(now));
        }
        for place in 0..self.stations.len() {
            if self.stations[place].due.take_if(|due| *due <= now).is_some() {
                self.serve(place);
            }
        }
        if self.next_alive <= now {
            self.next_alive = now + ALIVE_EVERY;
            self.vouch();
        }
        for (place, body) in self.crew.work(now, &mut self.executor) {
            if let (Some(place), &Body::Fix(Fix { latitude, longitude, .. })) = (place, &body) {
                let Station { node, crystal, speedometer, .. } = &mut self.stations[place];
                let here = Position { latitude, longitude };
                let speed = speedometer.add(now.0, here);
                if let Some(motion) = node.config().and_then(|config| motion(config, here, speed)) {
                    node.handle_speed(crystal.read(now), motion.speed_m_s);
                    motion.place.into_iter().for_each(|place| node.handle_place(place));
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
        for Station { node, crystal, due, .. } in self.stations.iter_mut().filter(|station| station.has_agent) {
            for piece in node.config().map(|config| pieces(&schedules, config)).unwrap_or_default() {
                node.handle_load(crystal.read(self.now), &piece);
                *due = Some(self.now);
            }
        }
    }

    fn serve(&mut self, place: usize) {
        if self.stations[place].battery.is_dead {
            return;
        }
        let (now, station) = (self.now, &mut self.stations[place]);
        let (reading, is_board, mut sent) = (station.crystal.read(now), station.kind.name == "tidelab", None);
        let atlas = self.knowledge.as_ref().map(|knowledge| knowledge as &dyn Atlas);
        station.node.handle_timeout_knowing(reading, &mut || is_board && self.air.is_busy(place), atlas);
        if let Some(radio) = station.node.poll_tune(reading) {
            station.radio = settings::from_link(&radio);
        }
        self.air.tune(place, station.radio.filter(|_| !station.node.is_asleep()));
        if let Some(radio) = station.radio {
            let flight = |size| (station.kind.flight)(&radio, size);
            if let Some(frame) = station.node.poll_transmit_through(reading, |size| flight(size).airtime) {
                // A board that runs a superframe, or TSCH on 802.15.4, sends on the symbol.
                let is_slotted = match station.node.config().and_then(|config| config.mode.as_ref()) {
                    Some(Mode::Superframe(_)) => true,
                    _ => radio.modulation == Modulation::Ieee802154 && TschFrame::parse(&frame).is_some(),
                };
                let has_sensed = is_board && station.node.routing().is_some();
                let share = if is_slotted || has_sensed { 0.0 } else { self.air.random().random_range(0.1..0.9) };
                let injected = if self.delay.is_zero() { 0.0 } else { self.air.random().random() };
                let delay = flight(frame.len()).delay.mul_f64(share) + self.delay.mul_f64(injected);
                station.held = Some((now + delay + TURNAROUND * has_sensed.into(), frame.to_vec()));
            }
            if let Some((_, frame)) = station.held.take_if(|(until, _)| *until <= now) {
                let (size, airtime) = (frame.len(), flight(frame.len()).airtime);
                self.crew.steer(now, &mut self.air);
                sent = self.air.transmit(now, place, frame, airtime).then_some((size, airtime));
            }
        }
        let is_empty = self.drain(place);
        while let Some(event) = self.stations[place].node.poll_event() {
            if let Some(What::Sent(packet)) = event.what {
                self.stations[place].packet = packet;
            }
            self.record(Some(place), Body::Event(to_host(&event)));
        }
        let packet = self.stations[place].packet;
        sent.into_iter().for_each(|(size, airtime)| self.pay_sending(place, size, airtime.as_secs_f64()));
        if sent.is_some() && packet.destination == BROADCAST {
            let stations = self.air.reach(place).iter().map(|&other| &self.stations[other]);
            let listeners = stations.filter(|other| other.has_agent).map(|other| other.address).collect();
            self.record(Some(place), Body::Reach(Reach { packet: Some(to_host(&packet)), listeners }));
        }
        if is_empty {
            self.die(place);
        }
        let Station { node, crystal, held, due, .. } = &mut self.stations[place];
        let timeout = node.poll_timeout().map(|reading| crystal.when(reading));
        *due = timeout.into_iter().chain(held.as_ref().map(|(until, _)| *until)).min();
    }

    fn assign(&mut self, assignment: &Assignment) {
        let Some(place) = self.stations.iter().position(|station| station.address == assignment.config.address) else {
            return;
        };
        self.stations[place].assignment = Some(assignment.clone());
        if self.stations[place].battery.is_dead {
            return;
        }
        self.drain(place);
        let (mut config, station) = (assignment.config_at(AgentTime(self.now.0)), &mut self.stations[place]);
        if let Some(Mode::Routing(routing)) = &mut config.mode {
            routing.knows_all = self.knowledge.is_some();
        }
        let (settings, radio) = (config.radio, config.radio.as_ref().and_then(settings::from_link));
        let before = station.node.config().and_then(|config| settings::from_link(config.radio.as_ref()?));
        if let Err(error) = station.node.configure(station.crystal.read(self.now), config) {
            return self.record(Some(place), Body::Down(error.reason().into()));
        }
        station.radio = radio;
        self.air.tune(place, radio);
        if let Some(settings) = settings.filter(|_| before != radio) {
            if before.is_some() {
                self.record(Some(place), Body::Alive(Mark {}));
            }
            self.record(Some(place), Body::Listening(to_host(&settings)));
        }
        self.serve(place);
    }

    fn vouch(&mut self) {
        for place in 0..self.stations.len() {
            if !self.stations[place].battery.is_dead {
                self.record(Some(place), Body::Alive(Mark {}));
            }
        }
    }

    fn record(&mut self, place: Option<usize>, body: Body) {
        if place.is_some_and(|place| !self.stations[place].has_agent) && !matches!(body, Body::Fix(_)) {
            return;
        }
        self.records.push(Record {
            number: self.numbered,
            stamp: Some(Stamp { boot: SIMULATED_BOOT, monotonic_us: self.now.0, wall_us: self.now.0 }),
            node: place.map(|place| self.stations[place].address),
            uncertainty_us: 0,
            body: Some(body),
        });
        self.numbered += 1;
    }
}
