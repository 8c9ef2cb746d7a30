//! A board with tidelab firmware: the real node and its real end of the serial link.

use tidelab_models::radio::Radio;
use tidelab_models::time::UtcTime;
use tidelab_node::serial::{self, Board};
use tidelab_node::{Node, settings};
use tidelab_proto::framing::{Deframer, frame};
use tidelab_proto::link::{Hello, NodeBody, PROTOCOL, ResetCause, Signal};

use super::{Emulator, Wires};
use crate::crystal::Crystal;

struct Firmware {
    node: Node,
    deframer: Deframer,
    crystal: Crystal,
}

pub fn boot(wires: &mut Wires) -> Box<dyn Emulator> {
    let greeting = serial::greeting(wires);
    wires.serial.extend(frame(&greeting));
    let crystal = Crystal::new(wires.now, wires.air.random());
    Box::new(Firmware {
        node: Node::default(),
        deframer: Deframer::default(),
        crystal,
    })
}

impl Board for Wires<'_> {
    fn hello(&self) -> Hello {
        Hello {
            protocol: PROTOCOL,
            board: "emulator".try_into().unwrap_or_default(),
            firmware: env!("CARGO_PKG_VERSION").try_into().unwrap_or_default(),
            serial: self.station as u64 + 1,
            simulated: true,
            reset_cause: ResetCause::PowerOn,
            ..Hello::default()
        }
    }

    fn tune(&mut self, radio: Option<Radio>) -> Result<Option<Radio>, &'static str> {
        self.air.tune(self.station, radio);
        Ok(radio)
    }
}

impl Firmware {
    fn flush(&mut self, wires: &mut Wires) {
        let now = self.crystal.read(wires.now);
        self.node.poll_tune(now);
        let radio = self.node.radio().as_ref().and_then(settings::from_link);
        wires
            .air
            .tune(wires.station, radio.filter(|_| !self.node.is_asleep()));
        if let Some(radio) = radio
            && let Some(bytes) = self.node.poll_transmit(now)
        {
            wires.air.transmit(
                wires.now,
                wires.station,
                bytes.to_vec(),
                radio.modulation.airtime(bytes.len()),
            );
        }
        while let Some(event) = serial::next_event(&mut self.node) {
            wires.serial.extend(frame(&event));
        }
    }
}

impl Emulator for Firmware {
    fn receive(&mut self, bytes: &[u8], wires: &mut Wires) {
        for &byte in bytes {
            if let Some(Ok(message)) = self.deframer.push(byte) {
                let now = self.crystal.read(wires.now);
                let mut answer = serial::answer(&mut self.node, wires, now, message);
                match &mut answer.body {
                    Some(NodeBody::Hello(hello)) => hello.time_us = now.0,
                    Some(NodeBody::Status(status)) => {
                        status.channel_dbm = wires
                            .air
                            .noise_floor(wires.station)
                            .map(|floor| floor.0.round() as i32);
                    }
                    _ => {}
                }
                while let Some(event) = serial::next_event(&mut self.node) {
                    wires.serial.extend(frame(&event));
                }
                wires.serial.extend(frame(&answer));
                self.flush(wires);
            }
        }
    }

    fn heard(&mut self, frame: &[u8], signal: Signal, wires: &mut Wires) {
        self.node
            .handle_frame(self.crystal.read(wires.now), frame, signal);
        self.flush(wires);
    }

    fn sent(&mut self, wires: &mut Wires) {
        self.node
            .handle_transmit_done(self.crystal.read(wires.now), true);
        self.flush(wires);
    }

    fn deadline(&self) -> Option<UtcTime> {
        self.node
            .poll_timeout()
            .map(|reading| self.crystal.when(reading))
    }

    fn tick(&mut self, wires: &mut Wires) {
        self.node
            .handle_timeout_sensing(self.crystal.read(wires.now), || {
                wires.air.is_busy(wires.station)
            });
        self.flush(wires);
    }
}
