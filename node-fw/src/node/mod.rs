//! The node itself: it sorts what the radio hears, and runs one mode at a time.

mod receiving;

use core::time::Duration;

use tidelab_models::time::NodeTime;
use tidelab_proto::link::{Config, Event, Load, Packet, Radio, Status, What};

use crate::duty::AirtimeLog;
use crate::frame;
use crate::memory::Memory;
use crate::modes::Mode;
use crate::order::Lease;
use crate::outbox::Outbox;
use crate::routing::{Atlas, Battery, Routing};
use crate::{ConfigError, settings};

/// One node's protocol logic, with no I/O and no clock.
///
/// After each `configure` or `handle_` call, the host drains [`poll_transmit`](Self::poll_transmit)
/// and [`poll_event`](Self::poll_event), and sets a timer by [`poll_timeout`](Self::poll_timeout).
#[derive(Debug, Default)]
pub struct Node {
    config: Option<Config>,
    mode: Mode,
    outbox: Outbox,
    airtime_log: AirtimeLog,
    /// What the radio is sending.
    on_air: Option<Packet>,
    /// The order that its requests carry to nodes with no agent.
    order: Option<Lease>,
    /// The last order that it heard, and the one whose settings the radio has.
    heard: Option<Lease>,
    obeyed: Option<Lease>,
    /// The channel that TSCH has put the radio on, in hertz.
    channel: Option<u64>,
    memory: Memory,
    battery: Battery,
    /// The first seq of the network that it last joined with no agent.
    visited: Option<u32>,
}

impl Node {
    /// Starts a step. Tuning the radio to `config.radio` is the host's job. A refused config
    /// changes nothing.
    pub fn configure(&mut self, now: NodeTime, config: Config) -> Result<(), ConfigError> {
        if config.tag.max(config.address) > u16::MAX.into() {
            return Err(ConfigError::Identity);
        }
        if config.mode.is_some() && config.radio.is_none() {
            return Err(ConfigError::NoRadio);
        }
        self.mode = Mode::start(now, &config)?;
        let same_channel = self
            .config
            .as_ref()
            .is_some_and(|old| old.radio == config.radio && old.tag == config.tag);
        if !(same_channel && self.mode.transmits()) {
            self.outbox.cancel_frames(now);
        }
        self.outbox.cancel_whole(now);
        self.memory.reset(now, &config, self.battery);
        self.channel = None;
        self.visited = None;
        let start = now.offset(config.elapsed_us.saturating_neg());
        self.order = config.order.and_then(|order| Lease::new(&order, start));
        self.heard = None;
        self.obeyed = None;
        self.config = Some(config);
        Ok(())
    }

    /// Returns the last config that was accepted.
    pub fn config(&self) -> Option<&Config> {
        self.config.as_ref()
    }

    /// The settings that the radio should have: the config's, an order's, or those of a TSCH slot.
    pub fn radio(&self) -> Option<Radio> {
        let radio = self
            .obeyed
            .map(|lease| lease.radio)
            .or(self.config.as_ref()?.radio)?;
        Some(Radio {
            frequency_hz: self.channel.unwrap_or(radio.frequency_hz),
            ..radio
        })
    }

    /// New settings for the radio of a node that hops or follows orders. Ask before
    /// [`poll_transmit`](Self::poll_transmit).
    pub fn poll_tune(&mut self, now: NodeTime) -> Option<Radio> {
        let before = self.radio();
        self.heard.take_if(|lease| lease.to <= now);
        self.obeyed = self.heard.filter(|lease| lease.from <= now);
        self.channel = if let Mode::Tsch(tsch) = &self.mode {
            tsch.frequency_hz()
        } else {
            None
        };
        self.radio()
            .filter(|radio| Some(*radio) != before)
            .inspect(|_| self.outbox.cancel_frames(now))
    }

    /// Returns the node's status, without what only a board can measure.
    pub fn status(&self, now: NodeTime) -> Status {
        let Outbox {
            next_event,
            dropped,
            ..
        } = self.outbox;
        Status {
            channel_dbm: None,
            time_us: now.0,
            next_event,
            configured: self.config.is_some(),
            dropped_events: dropped,
            battery_mv: None,
        }
    }

    /// A piece of a TSCH schedule or of a forecast, from its host. Returns whether it needs no more
    /// of that one.
    pub fn handle_load(&mut self, now: NodeTime, load: &Load) -> bool {
        let Mode::Tsch(tsch) = &mut self.mode else {
            return self
                .memory
                .routing()
                .is_none_or(|routing| routing.handle_load(load));
        };
        let (Ok(version), Ok(length), Ok(index)) = (
            load.version.try_into(),
            load.length.try_into(),
            load.index.try_into(),
        ) else {
            return true;
        };
        let is_whole = self
            .memory
            .store()
            .take(version, length, index, &load.chunk);
        tsch.handle_new_schedule(now, self.memory.store());
        is_whole
    }

    /// Takes the node's speed from its position source, in metres a second.
    pub fn handle_speed(&mut self, now: NodeTime, speed: f32) {
        if let Mode::Beacon(beacon) = &mut self.mode {
            beacon.handle_speed(now, speed);
        }
    }

    /// Takes the node's position from its position source, as a [`Place`](crate::routing::Place).
    pub fn handle_place(&mut self, place: u32) {
        if let Some(routing) = self.memory.routing() {
            routing.handle_place(place);
        }
    }

    /// Takes the state of the battery, which some routing protocols use.
    pub fn handle_battery(&mut self, now: NodeTime, battery: Battery) {
        self.battery = battery;
        if let Some(routing) = self.memory.routing() {
            routing.handle_battery(now, battery, &mut self.outbox);
        }
    }

    /// Returns the routing state, during a `routing` step.
    pub fn routing(&self) -> Option<&Routing> {
        if let Memory::Routing(routing) = &self.memory {
            Some(routing)
        } else {
            None
        }
    }

    /// The radio may have received something that could not be kept.
    pub fn handle_overrun(&mut self) {
        self.outbox.drop_event();
    }

    /// The radio is done with the frame from [`poll_transmit`](Self::poll_transmit).
    pub fn handle_transmit_done(&mut self, now: NodeTime, went_on_air: bool) {
        if let Some(packet) = self.on_air.take()
            && !went_on_air
        {
            self.outbox.report(now, What::Unsent(packet));
        }
        if let Some(routing) = self.memory.routing() {
            routing.handle_sent(now);
        }
    }

    /// Does what is due. Call it at the time that [`poll_timeout`](Self::poll_timeout) gave.
    pub fn handle_timeout(&mut self, now: NodeTime) {
        self.handle_timeout_sensing(now, || false);
    }

    /// Does what is due, on a radio that can say whether the channel is busy.
    pub fn handle_timeout_sensing(&mut self, now: NodeTime, mut is_busy: impl FnMut() -> bool) {
        self.handle_timeout_knowing(now, &mut is_busy, None);
    }

    /// Does what is due, in a simulator that can also tell the node the state of all links.
    pub fn handle_timeout_knowing(
        &mut self,
        now: NodeTime,
        is_busy: &mut dyn FnMut() -> bool,
        atlas: Option<&dyn Atlas>,
    ) {
        if let Some(routing) = self.memory.routing() {
            return routing.handle_timeout(now, is_busy, atlas, &mut self.outbox);
        }
        self.mode
            .handle_timeout(now, is_busy, &mut self.memory, &mut self.outbox);
        if let (Mode::Tsch(tsch), Some(config)) = (&self.mode, &self.config)
            && tsch.has_left()
        {
            self.mode = Mode::start(now, config).unwrap_or_default();
        }
    }

    /// Whether the radio should be off for now. Ask before [`poll_transmit`](Self::poll_transmit).
    pub fn is_asleep(&self) -> bool {
        !self.is_sending() && self.mode.is_asleep()
    }

    /// Returns whether a frame is on air or waits to go.
    fn is_sending(&self) -> bool {
        self.on_air.is_some() || !self.outbox.frames.is_empty() || self.outbox.whole.is_some()
    }

    /// Returns the time at which the node next has something to do.
    pub fn poll_timeout(&self) -> Option<NodeTime> {
        let waiting = self
            .outbox
            .frames
            .front()
            .filter(|_| self.on_air.is_none())
            .map(|(due, ..)| *due);
        let tuning = self.heard.map(|lease| {
            if self.obeyed.is_some() {
                lease.to
            } else {
                lease.from
            }
        });
        self.routing()
            .map_or_else(|| self.mode.deadline(), Routing::deadline)
            .into_iter()
            .chain(waiting)
            .chain(tuning)
            .min()
    }

    /// Returns a time before which the node neither sends nor reports, unless it gets a frame or an
    /// order. A simulator may skip the node's timers until then, if it calls
    /// [`pass_quiet_time`](Self::pass_quiet_time) before anything else.
    pub fn quiet_until(&self) -> Option<NodeTime> {
        let (Mode::Tsch(tsch), Memory::Schedules(store)) = (&self.mode, &self.memory) else {
            return None;
        };
        let is_idle = !self.is_sending();
        tsch.quiet_until(store)
            .filter(|_| is_idle && self.heard.is_none())
    }

    /// Does the work of all timeouts before `now`, which must be no later than
    /// [`quiet_until`](Self::quiet_until).
    pub fn pass_quiet_time(&mut self, now: NodeTime) {
        if let Mode::Tsch(tsch) = &mut self.mode {
            tsch.pass_quiet_time(now, self.memory.store(), &mut self.outbox);
        }
    }

    /// A frame to send now. There is no other until the radio is done with it.
    pub fn poll_transmit(&mut self, now: NodeTime) -> Option<frame::Bytes> {
        let radio = self.radio().as_ref().and_then(settings::from_link);
        self.poll_transmit_through(now, |size| {
            radio.map_or(Duration::ZERO, |radio| radio.modulation.airtime(size))
        })
    }

    /// Acts as [`poll_transmit`](Self::poll_transmit), for a modem that adds bytes to a frame and
    /// so has its own `airtime` for each size.
    pub fn poll_transmit_through(
        &mut self,
        now: NodeTime,
        airtime: impl Fn(usize) -> Duration,
    ) -> Option<frame::Bytes> {
        if self.on_air.is_some() {
            self.outbox.cancel_whole(now);
        }
        let (lead_byte, budget) = self
            .config
            .as_ref()
            .map(|config| (config.lead_byte, config.hourly_airtime_us))?;
        let budget = self.obeyed.map_or(budget, |lease| lease.hourly_airtime_us);
        while self.on_air.is_none() {
            let (packet, mut bytes) = self
                .outbox
                .whole
                .take()
                .or_else(|| self.next_frame(now, &airtime))?;
            if (!lead_byte || bytes.insert(0, 0).is_ok())
                && self.airtime_log.book(now, airtime(bytes.len()), budget)
            {
                self.on_air = Some(packet);
                self.outbox.report(now, What::Sent(packet));
                return Some(bytes);
            }
            self.outbox.report(now, What::Unsent(packet));
            if let Some(routing) = self.memory.routing() {
                routing.handle_sent(now);
            }
        }
        None
    }

    fn next_frame(
        &mut self,
        now: NodeTime,
        airtime: impl Fn(usize) -> Duration,
    ) -> Option<(Packet, frame::Bytes)> {
        self.outbox.frames.front().filter(|(due, ..)| *due <= now)?;
        let (_, frame, body) = self.outbox.frames.pop_front()?;
        let order = self
            .order
            .map(|order| order.emit(now + airtime(frame.packet.size as usize)));
        Some((
            frame.packet,
            frame.emit_with(self.tag(), order.as_ref().map_or(&[], |order| order), &body),
        ))
    }

    /// Takes the oldest event that the host has not yet had.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.outbox.events.pop_front()
    }

    /// The number of the event that [`poll_event`](Self::poll_event) gives next, if one waits.
    pub(crate) fn waiting_event(&self) -> Option<u32> {
        self.outbox.events.front().map(|event| event.number)
    }

    fn tag(&self) -> u16 {
        self.config.as_ref().map_or(0, |config| config.tag as u16)
    }
}
