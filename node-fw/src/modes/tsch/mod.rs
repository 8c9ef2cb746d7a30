//! `tsch`: slots, channel hopping, and flows that follow a schedule. This file has what a node does
//! at each time of a slot, `sending` what it sends, and `hearing` what it does with a frame.
//!
//! The `seq` of a frame is the step's first plus its slot's number. A packet that has not arrived
//! by its flow's next release is dropped, so none is on its way when a new schedule begins.

mod clock;
mod hearing;
mod quiet;
mod sending;
mod time_source;

use fastrand::Rng;
use tidelab_models::radio::Modulation;
use tidelab_models::time::{NodeTime, micros};
use tidelab_models::tsch::Control;
use tidelab_proto::link::{self, Config, Tree, What};

use self::clock::Clock;
use self::time_source::TimeSource;
use crate::outbox::Outbox;
use crate::tsch::frame::{Content, UPDATE_SIZE, beacon_size, data_size};
use crate::tsch::schedule::Cell;
use crate::tsch::store::ScheduleStore;
use crate::tsch::{self, LONGEST_ROUTE, MOST_FLOWS};
use crate::{ConfigError, settings, step};

/// The cycles of beacons from one report of the node's place in the tree to the next.
const REPORT_EVERY: u32 = 16;

/// A cell, and the slot in which it comes.
type Due = (u32, Cell);

/// What the node does in a slot.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Task {
    Beacon,
    Update,
    /// It listens for another node's beacon or update.
    Listen,
    Send(Cell),
    Receive(Cell),
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Scanning,
    /// It waits for its next slot.
    Waiting,
    Sending,
    Listening,
    AwaitingAck,
    /// It owes an acknowledgement to this node, whose frame came so many microseconds early.
    Acking(u32, i16),
    Done,
}

/// The release slots of a flow's last packet that was received, and of the last that was passed on.
/// Each is stored plus 1, so that 0 means none.
#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    received: u32,
    passed: u32,
}

#[derive(Debug)]
pub struct Tsch {
    settings: link::Tsch,
    control: Control,
    address: u32,
    tag: u16,
    modulation: Modulation,
    random: Rng,
    /// When slots begin. While the node scans, this is its best guess.
    clock: Clock,
    time_source: TimeSource,
    state: State,
    /// When the state ends.
    due: NodeTime,
    slot: u32,
    task: Task,
    /// The last search for a cell: the slot that it began at, the store's edition, and the result.
    upcoming: Option<(u32, u32, Option<Due>)>,
    frequency_hz: Option<u64>,
    flows: [Progress; MOST_FLOWS],
    /// The schedule and the slot of its last report.
    reported: (Option<u16>, u32),
    /// The size of the largest time correction since the last report.
    correction_us: u32,
    started: NodeTime,
    now: NodeTime,
    awake_us: i64,
    /// It has no agent, and so goes back to its own config when it is done or loses sync.
    is_guest: bool,
}

impl Tsch {
    pub fn start(
        now: NodeTime,
        config: &Config,
        settings: &link::Tsch,
    ) -> Result<Self, ConfigError> {
        let modulation = config
            .radio
            .as_ref()
            .and_then(settings::from_link)
            .ok_or(ConfigError::NoRadio)?
            .modulation;
        if !tsch::are_sound(settings) || config.address >= settings.nodes {
            return Err(ConfigError::Slots);
        }
        // A root that starts again must use no slot's number twice.
        let is_root = settings.root == config.address && !config.follows;
        let since = config.elapsed_us.saturating_sub(settings.lead_us);
        let since = if is_root && since > 0 {
            step::most_elapsed(since)
        } else {
            since
        };
        let mut node = Self {
            settings: *settings,
            control: tsch::control(settings),
            address: config.address,
            tag: config.tag as u16,
            modulation,
            random: step::random(now, config, settings.first_seq),
            clock: Clock::new(settings.slot_us, 0, now.offset(since.saturating_neg())),
            time_source: TimeSource::default(),
            state: State::Scanning,
            due: now,
            slot: 0,
            task: Task::Listen,
            upcoming: None,
            frequency_hz: None,
            flows: [Progress::default(); MOST_FLOWS],
            reported: (Some(0), 0),
            correction_us: 0,
            started: now,
            now,
            awake_us: 0,
            is_guest: config.follows,
        };
        if is_root {
            node.wait_for(node.clock.next_slot(now), None);
        }
        Ok(node)
    }

    pub fn frequency_hz(&self) -> Option<u64> {
        self.frequency_hz
    }

    pub fn is_asleep(&self) -> bool {
        self.settings.sleeps && self.state == State::Waiting
    }

    pub fn has_left(&self) -> bool {
        self.is_guest && matches!(self.state, State::Done | State::Scanning)
    }

    pub fn deadline(&self) -> Option<NodeTime> {
        (self.state != State::Done).then_some(self.due)
    }

    /// Looks again for the next cell, after the host has loaded a piece of a schedule.
    pub fn handle_new_schedule(&mut self, now: NodeTime, store: &ScheduleStore) {
        if self.state == State::Waiting && now < self.due {
            self.wait(self.clock.next_slot(now), store);
        }
    }

    pub fn handle_timeout(
        &mut self,
        now: NodeTime,
        store: &mut ScheduleStore,
        outbox: &mut Outbox,
    ) {
        self.advance(now);
        while self.deadline().is_some_and(|due| due <= now) {
            // After a stall, a frame would fall into somebody else's time.
            let is_in_time = now.micros_since(self.due) <= self.settings.guard_us.into();
            match self.state {
                State::Scanning => self.scan(),
                State::Waiting => self.wake(store, outbox),
                State::Sending if is_in_time => self.send(store, outbox),
                State::Acking(sender, early) if is_in_time => {
                    self.transmit(sender, Content::Ack(early), outbox);
                    self.end_slot(store);
                }
                _ => self.end_slot(store),
            }
        }
    }

    fn advance(&mut self, now: NodeTime) {
        if !self.is_asleep() {
            self.awake_us += now.micros_since(self.now).max(0);
        }
        self.now = self.now.max(now);
    }

    /// It listens where its guess of the time puts the next beacon. In case that is wrong, every
    /// fourth cycle is on random channels.
    fn scan(&mut self) {
        let half = self.control.spacings[usize::from(self.slot >= self.control.formed)].div_ceil(2);
        let slot = self
            .control
            .next(self.clock.next_slot(self.now).saturating_sub(half))
            .slot;
        let is_blind = slot / self.control.cycle_at(slot) % 4 == 3;
        let offset = if is_blind { self.random.u8(..16) } else { 0 };
        self.slot = slot;
        self.frequency_hz = Some(tsch::hopping(&self.settings).frequency_hz(slot, offset));
        self.due = self
            .clock
            .start(slot.saturating_add(half))
            .max(self.now)
            .offset(2);
        if slot >= self.settings.rounds {
            self.state = State::Done;
            self.frequency_hz = None;
        }
    }

    /// Ends the slot, and waits for the next in which the node has a task.
    fn end_slot(&mut self, store: &ScheduleStore) {
        let behind = self.now.offset(-i64::from(self.settings.slot_us));
        self.wait(
            self.slot
                .saturating_add(1)
                .max(self.clock.next_slot(behind)),
            store,
        );
    }

    /// Waits for the first slot, from this one on, in which the node has a task.
    fn wait(&mut self, from: u32, store: &ScheduleStore) {
        let cell = self
            .known_cell(from, store)
            .unwrap_or_else(|| store.next_cell(from, self.address as u8));
        self.upcoming = Some((from, store.edition(), cell));
        self.wait_for(from, cell);
    }

    /// Its first cell from this slot on, if the last search for one still holds.
    fn known_cell(&self, from: u32, store: &ScheduleStore) -> Option<Option<Due>> {
        let (since, edition, cell) = self.upcoming?;
        (since <= from && edition == store.edition() && cell.is_none_or(|(slot, _)| from <= slot))
            .then_some(cell)
    }

    /// Waits for this cell, or for a control slot if one comes first.
    fn wait_for(&mut self, from: u32, cell: Option<(u32, Cell)>) {
        let control = self.control.next(from);
        (self.slot, self.task) = match cell {
            Some((slot, cell)) if slot < control.slot && u32::from(cell.tx) == self.address => {
                (slot, Task::Send(cell))
            }
            Some((slot, cell)) if slot < control.slot => (slot, Task::Receive(cell)),
            _ if control.owner != self.address => (control.slot, Task::Listen),
            _ if control.is_beacon => (control.slot, Task::Beacon),
            _ => (control.slot, Task::Update),
        };
        self.state = State::Waiting;
        self.due = self.clock.start(self.slot.min(self.settings.rounds));
    }

    fn wake(&mut self, store: &ScheduleStore, outbox: &mut Outbox) {
        let cycle = self.control.cycle_at(self.slot);
        if self.slot >= self.settings.rounds {
            self.state = State::Done;
            self.frequency_hz = None;
            return;
        }
        if self.time_source.is_lost(self.slot, cycle) {
            self.state = State::Scanning;
            self.time_source.parent = None;
            return self.report(store, outbox);
        }
        let version = store.in_force(self.slot).map(|(version, _)| version);
        if version != self.reported.0
            || self.slot >= self.reported.1.saturating_add(REPORT_EVERY * cycle)
        {
            self.report(store, outbox);
        }
        let offset = if let Task::Send(cell) | Task::Receive(cell) = self.task {
            cell.channel_offset
        } else {
            0
        };
        let largest = match self.task {
            Task::Listen => self.largest_control(),
            Task::Receive(_) => data_size(LONGEST_ROUTE, self.settings.size as usize),
            Task::Send(cell) if self.packet_for(cell, store).is_none() => {
                return self.end_slot(store);
            }
            _ => 0,
        };
        self.frequency_hz = Some(tsch::hopping(&self.settings).frequency_hz(self.slot, offset));
        if largest == 0 {
            self.state = State::Sending;
            self.due = self.frame_start();
        } else {
            let window = self.span(largest, self.settings.guard_us.into());
            self.state = State::Listening;
            self.due = self.frame_start().offset(window);
        }
    }

    fn largest_control(&self) -> usize {
        UPDATE_SIZE.max(beacon_size(self.settings.invites))
    }

    /// The route and the release of the packet that it has for this cell.
    fn packet_for<'a>(&self, cell: Cell, store: &'a ScheduleStore) -> Option<(&'a [u8], u32)> {
        let flow = store.in_force(self.slot)?.1.flows().nth(cell.flow.into())?;
        let release = self.slot - self.slot % flow.period;
        let progress = self.flows[usize::from(cell.flow)];
        let has_it = flow.route.first() == Some(&cell.tx) || progress.received == release + 1;
        (has_it && progress.passed != release + 1).then_some((flow.route, release))
    }

    fn seq(&self, slot: u32) -> u32 {
        self.settings.first_seq.wrapping_add(slot)
    }

    /// Returns the time at which a frame starts in the current slot.
    fn frame_start(&self) -> NodeTime {
        self.clock
            .start(self.slot)
            .offset(self.settings.tx_offset_us.into())
    }

    /// Returns the expected microseconds from handing a frame to the radio until it is reported as
    /// received, plus `more`.
    fn span(&self, size: usize, more: i64) -> i64 {
        micros(self.modulation.airtime(size)) + i64::from(self.settings.jitter_us / 2) + more
    }

    fn report(&mut self, store: &ScheduleStore, outbox: &mut Outbox) {
        let version = store.in_force(self.slot).map(|(version, _)| version);
        let tree = Tree {
            seq: self.seq(self.slot),
            parent: self.time_source.parent,
            level: (self.state != State::Scanning).then_some(self.time_source.hops.into()),
            part: None,
            awake: self.awake_us as f32 / self.now.micros_since(self.started).max(1) as f32,
            schedule: version.map(u32::from),
            correction_us: core::mem::take(&mut self.correction_us),
        };
        self.reported = (version, self.slot);
        outbox.report(self.now, What::Tree(tree));
    }
}
