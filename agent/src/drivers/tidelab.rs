//! `tidelab`: our own firmware, which runs the node itself and speaks `link.proto`.

use std::collections::VecDeque;
use std::mem::take;
use std::time::Duration;

use tidelab_models::chip::Chip;
use tidelab_models::radio::Radio;
use tidelab_models::time::AgentTime;
use tidelab_node::board::limits;
use tidelab_node::settings;
use tidelab_proto::framing::{Deframer, frame};
use tidelab_proto::host::agent::{Boot, Identity};
use tidelab_proto::link::{
    Config, Configured, Event, Hello, HostBody, HostMessage, Identify, Load, Motion, NodeBody,
    NodeMessage, PROTOCOL, Poll, ResetCause, Status,
};

use super::{Driver, Family, Flight, Kind, Output, RNODE_GUARD, Report};
use crate::estimate::{Estimate, Sample};

pub static KIND: Kind = Kind {
    name: "tidelab",
    device: "tidelab node",
    baud: 115_200,
    models: &["rak4631", "esp32c3", "qemu"],
    family: Family::Plain,
    new: || Box::<Tidelab>::default(),
    objection,
    flight: |radio, size| Flight::at_once(radio.modulation.airtime(size)),
};

fn objection(radio: &Radio, size: usize, model: Option<&str>) -> Option<String> {
    let lack = match model {
        Some("rak4631") => limits::rak4631(radio).err(),
        Some("esp32c3") => limits::esp32c3(radio).err(),
        _ => None,
    };
    let most = radio.modulation.max_payload();
    lack.map(String::from)
        .or((size > most).then(|| format!("this radio carries {most} bytes in a frame at most")))
}

/// The probe's request number. It is fixed, since a `C0` among the probe's bytes would end the
/// [`RNODE_GUARD`].
const PROBE: u32 = 1;
/// The boards whose LoRa radio is an SX126x, or a simulation of one.
const SX126X_BOARDS: [&str; 3] = ["rak4631", "qemu", "emulator"];
const LOAD_AGAIN: Duration = Duration::from_millis(300);

#[derive(Default)]
struct Tidelab {
    deframer: Deframer,
    requests: u32,
    /// The latest requests, and when each was sent.
    asked: VecDeque<(u32, AgentTime)>,
    configuring: Option<(u32, Config)>,
    /// `None` until the node holds a config of ours.
    next_event: Option<u32>,
    /// The node's own count of dropped events, at its last status.
    dropped: Option<u32>,
    /// The node's last boot, until it is reported.
    boot: Option<Boot>,
    protocol: u32,
    /// The channel's power from the last status, until it is taken.
    channel_level: Option<f32>,
    clock: Estimate,
    /// The pieces of schedules that wait. They go one at a time, so that no board's serial buffer
    /// overflows.
    pieces: VecDeque<Load>,
    /// The request that has the first of them, and when it was sent.
    loading: Option<(u32, AgentTime)>,
}

impl Tidelab {
    fn ask(&mut self, now: AgentTime, body: HostBody, out: &mut Output) -> u32 {
        self.requests = self.requests.wrapping_add(1).max(PROBE + 1);
        out.bytes.extend(frame(&HostMessage {
            request: self.requests,
            body: Some(body),
        }));
        self.asked.push_front((self.requests, now));
        self.asked.truncate(8);
        self.requests
    }

    fn load_next(&mut self, now: AgentTime, out: &mut Output) {
        self.loading = self
            .pieces
            .front()
            .cloned()
            .map(|piece| (self.ask(now, HostBody::Load(piece), out), now));
    }

    fn loaded(&mut self, now: AgentTime, request: u32, is_whole: bool, out: &mut Output) {
        if self.loading.is_some_and(|(asked, _)| asked == request) {
            let done = self
                .pieces
                .pop_front()
                .filter(|_| is_whole)
                .map(|piece| piece.version);
            self.pieces.retain(|piece| Some(piece.version) != done);
            self.load_next(now, out);
        }
    }

    fn hello(&mut self, request: u32, hello: Hello, out: &mut Output) {
        if request == 0 {
            self.reset(out);
        }
        self.protocol = hello.protocol;
        let boot = Boot {
            cause: hello.reset_cause.0,
            age_us: hello.time_us,
            resumed: hello.resumed,
        };
        self.boot = (hello.reset_cause != ResetCause::Unspecified).then_some(boot);
        // A greeting may have waited in the board for hours, so the next status dates that boot.
        out.reports
            .extend(self.boot.take_if(|_| request != 0).map(Report::Booted));
        out.reports.push(Report::Identified(Identity {
            driver: KIND.name.into(),
            board: hello.board.as_str().into(),
            firmware: hello.firmware.as_str().into(),
            serial: format!("{:016x}", hello.serial),
            simulated: hello.simulated,
            radio: None,
            chip: if SX126X_BOARDS.contains(&hello.board.as_str()) {
                Chip::Sx126x.name().into()
            } else {
                String::new()
            },
        }));
    }

    fn reset(&mut self, out: &mut Output) {
        self.clock = Estimate::default();
        if self.next_event.take().is_some() {
            out.reports.push(Report::Reset("the node rebooted".into()));
        }
    }

    fn status(&mut self, now: AgentTime, request: u32, status: Status, out: &mut Output) {
        // A node that rebooted unheard and took a config at once gives itself away by its count.
        let went_back = self
            .next_event
            .is_some_and(|next| (status.next_event.wrapping_sub(next) as i32) < 0);
        if !status.configured || went_back {
            self.reset(out);
        }
        if let Some((_, asked)) = self.asked.iter().find(|(number, _)| *number == request) {
            self.clock.add(Sample::new(asked.0, status.time_us, now.0));
            self.clock.forget_old();
        }
        let dropped = self
            .dropped
            .replace(status.dropped_events)
            .and_then(|old| status.dropped_events.checked_sub(old));
        out.reports.extend(
            dropped
                .filter(|count| *count > 0)
                .map(Report::EventsDropped),
        );
        out.reports.extend(self.boot.take().map(|boot| {
            Report::Booted(Boot {
                age_us: status.time_us,
                ..boot
            })
        }));
        out.reports.extend(status.battery_mv.map(Report::Battery));
        self.channel_level = status.channel_dbm.map(|level| level as f32);
        if self.next_event.is_some() {
            self.expect(status.next_event, out);
            out.reports.push(Report::Healthy);
        }
    }

    fn configured(&mut self, now: AgentTime, request: u32, answer: Configured, out: &mut Output) {
        let status = answer.status.unwrap_or_default();
        self.status(now, request, status, out);
        let Some((_, wanted)) = self.configuring.take_if(|(number, _)| *number == request) else {
            return;
        };
        let held = answer.config.unwrap_or_default();
        let radio = held.radio.as_ref().and_then(settings::from_link);
        out.reports.push(if !answer.error.is_empty() {
            Report::Refused(format!("the node refused its settings: {}", answer.error))
        } else if (Config {
            radio: wanted.radio,
            ..held
        }) != wanted
        {
            Report::Refused(
                "the node read back another mode than it was given; update its firmware".into(),
            )
        } else {
            self.next_event.get_or_insert(status.next_event);
            Report::Configured(radio)
        });
    }

    fn event(&mut self, now: AgentTime, event: Event, out: &mut Output) {
        // Until it holds our config, the node may be busy with another campaign.
        let Some(next) = self.next_event else { return };
        if (event.number.wrapping_sub(next) as i32) < 0 {
            return self.reset(out);
        }
        self.expect(event.number, out);
        self.next_event = Some(event.number.wrapping_add(1));
        let (at, uncertainty) = match self.clock.read(event.time_us) {
            Some(reading) => (
                AgentTime(reading.local).min(now),
                reading.uncertainty.unsigned_abs(),
            ),
            None => (now, 1_000_000),
        };
        out.reports.push(Report::Event {
            event,
            at,
            uncertainty: Duration::from_micros(uncertainty),
        });
    }

    /// `number` comes next, so any before it that have not arrived are lost.
    fn expect(&mut self, number: u32, out: &mut Output) {
        let lost = self
            .next_event
            .replace(number)
            .map_or(0, |next| number.wrapping_sub(next));
        if lost > 0 {
            out.reports.push(Report::EventsLost(lost));
        }
    }
}

impl Driver for Tidelab {
    fn probe(&mut self, _now: AgentTime, out: &mut Output) {
        self.next_event = None;
        self.loading = None;
        self.clock = Estimate::default();
        // An RNode would take our leading zero for data to transmit.
        out.bytes.extend(RNODE_GUARD);
        out.bytes.extend(frame(&HostMessage {
            request: PROBE,
            body: Some(HostBody::Identify(Identify {})),
        }));
    }

    fn configure(&mut self, now: AgentTime, config: &Config, out: &mut Output) {
        if self.protocol > PROTOCOL {
            let reason = format!(
                "the node speaks protocol {}, and this agent {PROTOCOL}; update tidelab",
                self.protocol
            );
            return out.reports.push(Report::Refused(reason));
        }
        self.load(now, &[], out);
        let request = self.ask(now, HostBody::Configure(config.clone()), out);
        self.configuring = Some((request, config.clone()));
    }

    fn poll(&mut self, now: AgentTime, out: &mut Output) {
        self.ask(now, HostBody::Poll(Poll {}), out);
    }

    fn load(&mut self, now: AgentTime, pieces: &[Load], out: &mut Output) {
        self.pieces = pieces.iter().cloned().collect();
        self.load_next(now, out);
    }

    fn take_channel_level(&mut self) -> Option<f32> {
        self.channel_level.take()
    }

    fn has_own_clock(&self) -> bool {
        true
    }

    fn deadline(&self) -> Option<AgentTime> {
        self.loading.map(|(_, asked)| asked + LOAD_AGAIN)
    }

    fn tick(&mut self, now: AgentTime, out: &mut Output) {
        if self.deadline().is_some_and(|due| due <= now) {
            self.load_next(now, out);
        }
    }

    fn take_motion(&mut self, now: AgentTime, motion: Motion, out: &mut Output) {
        self.ask(now, HostBody::Motion(motion), out);
    }

    fn receive(&mut self, now: AgentTime, bytes: &[u8], out: &mut Output) {
        let mut deframer = take(&mut self.deframer);
        // Noise needs no report: an event that it destroyed leaves a hole in the numbers.
        deframer.extend(
            bytes,
            |&mut NodeMessage {
                 request,
                 ref mut body,
             }| match body {
                Some(NodeBody::Hello(hello)) => self.hello(request, take(hello), out),
                Some(NodeBody::Configured(answer)) => {
                    self.configured(now, request, take(answer), out)
                }
                Some(NodeBody::Status(status)) => self.status(now, request, *status, out),
                Some(NodeBody::Loaded(answer)) => self.loaded(now, request, answer.whole, out),
                Some(NodeBody::Event(event)) => self.event(now, take(event), out),
                None => {}
            },
        );
        self.deframer = deframer;
    }
}
