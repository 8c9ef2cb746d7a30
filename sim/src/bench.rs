//! Emulated devices in one world, with no I/O and no clock, and the log of what happened on air.

use std::mem::take;

use tidelab_models::time::UtcTime;
use tidelab_node::frame::{BROADCAST, Frame};
use tidelab_node::tsch::frame::Frame as TschFrame;
use tidelab_proto::link::{Packet, Signal};

use crate::air::{Air, Landing, PRIVATE_SYNC_WORD, World};
use crate::emulators::{Boot, Emulator, Wires, sketch, unwrappings};

/// What became of a tidelab frame at its addressee: the truth to hold a recording against. A
/// broadcast has one for each other station, with that station as its destination.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fate {
    /// When the frame ended.
    pub time: UtcTime,
    /// Its addresses are the stations' places in the world, if the plan's nodes are in that order.
    pub packet: Packet,
    /// `None` if it was not received.
    pub signal: Option<Signal>,
}

struct Slot {
    boot: Boot,
    /// `None` while it has no power.
    device: Option<Box<dyn Emulator>>,
    serial: Vec<u8>,
    /// The rate that the host has set, if it is known.
    host_baud: Option<u32>,
}

impl Slot {
    /// Returns the bytes as they arrive over the serial line: as noise, if its two ends differ in
    /// rate.
    fn carry(&self, bytes: &[u8]) -> Vec<u8> {
        let differs = self
            .host_baud
            .zip(self.device.as_ref())
            .is_some_and(|(baud, device)| baud != device.baud());
        bytes
            .iter()
            .map(|&byte| {
                if differs {
                    [0x00, 0x80, 0xF8, 0xFE][usize::from(byte & 3)]
                } else {
                    byte
                }
            })
            .collect()
    }
}

/// Emulated devices, one for each station, and the air between them.
pub struct Bench {
    air: Air,
    slots: Vec<Slot>,
    fates: Vec<Fate>,
    transmissions: usize,
}

impl Bench {
    /// One device for each of the world's antennas, all switched on.
    pub fn new(world: World, devices: &[Boot], now: UtcTime) -> Self {
        let slots = devices
            .iter()
            .map(|&boot| Slot {
                boot,
                device: None,
                serial: Vec::new(),
                host_baud: None,
            })
            .collect();
        let mut bench = Self {
            air: Air::new(world),
            slots,
            fates: Vec::new(),
            transmissions: 0,
        };
        for station in 0..devices.len() {
            bench.power_on(now, station);
        }
        bench
    }

    /// Switches a device on, or reboots one that is on already.
    pub fn power_on(&mut self, now: UtcTime, station: usize) {
        self.power_off(station);
        let slot = &mut self.slots[station];
        slot.device = Some((slot.boot)(&mut Wires {
            now,
            station,
            air: &mut self.air,
            serial: &mut slot.serial,
        }));
    }

    /// Switches a device off.
    pub fn power_off(&mut self, station: usize) {
        self.air.tune(station, None);
        self.air.set_sync_word(station, PRIVATE_SYNC_WORD);
        self.slots[station].device = None;
    }

    /// The medium that the devices share.
    pub fn air(&mut self) -> &mut Air {
        &mut self.air
    }

    /// Notes the rate that the host has set on a device's serial line.
    pub fn set_host_baud(&mut self, station: usize, baud: u32) {
        self.slots[station].host_baud = Some(baud);
    }

    /// Puts noise on the line to the host.
    pub fn garble(&mut self, station: usize, noise: &[u8]) {
        self.slots[station].serial.extend(noise);
    }

    /// Gives a device bytes from its host.
    pub fn receive(&mut self, now: UtcTime, station: usize, bytes: &[u8]) {
        let bytes = self.slots[station].carry(bytes);
        self.with(now, station, |device, wires| device.receive(&bytes, wires));
    }

    /// Returns the bytes that a device has sent to its host.
    pub fn take_serial(&mut self, station: usize) -> Vec<u8> {
        let bytes = take(&mut self.slots[station].serial);
        self.slots[station].carry(&bytes)
    }

    /// How many transmissions have ended, whatever they held. Only some have a [`Fate`].
    pub fn transmissions(&self) -> usize {
        self.transmissions
    }

    /// Returns what became of the frames that have ended since the last call.
    pub fn take_fates(&mut self) -> Vec<Fate> {
        take(&mut self.fates)
    }

    /// When to call [`tick`](Self::tick) next.
    pub fn deadline(&self) -> Option<UtcTime> {
        self.slots
            .iter()
            .filter_map(|slot| slot.device.as_ref()?.deadline())
            .chain(self.air.deadline())
            .min()
    }

    /// Does all that has fallen due up to `now`, each thing at its own time, however late the call
    /// is.
    pub fn catch_up(&mut self, mut done: UtcTime, now: UtcTime) {
        while let Some(due) = self
            .deadline()
            .map(|due| due.max(done.offset(1)))
            .filter(|due| *due < now)
        {
            self.tick(due);
            // A device whose deadline stays must not hold up the rest.
            done = if self.deadline().is_some_and(|next| next <= due) {
                due.offset(100)
            } else {
                due
            };
        }
        self.tick(now);
    }

    /// Delivers the frames that have ended, and lets each device do what is due.
    pub fn tick(&mut self, now: UtcTime) {
        while let Some(landing) = self.air.land(now) {
            self.transmissions += 1;
            self.fates
                .extend(self.fates_of(now, &landing).unwrap_or_default());
            self.with(now, landing.sender, |device, wires| device.sent(wires));
            for &(station, signal) in &landing.receptions {
                self.with(now, station, |device, wires| {
                    device.heard(&landing.bytes, signal, wires)
                });
            }
        }
        for station in 0..self.slots.len() {
            self.with(now, station, |device, wires| device.tick(wires));
        }
    }

    fn with(
        &mut self,
        now: UtcTime,
        station: usize,
        action: impl FnOnce(&mut dyn Emulator, &mut Wires),
    ) {
        if let Slot {
            device: Some(device),
            serial,
            ..
        } = &mut self.slots[station]
        {
            action(
                device.as_mut(),
                &mut Wires {
                    now,
                    station,
                    air: &mut self.air,
                    serial,
                },
            );
        }
    }

    fn fates_of(&self, time: UtcTime, landing: &Landing) -> Option<Vec<Fate>> {
        // The frame may be of any campaign.
        let frame = |bytes: Vec<u8>| {
            let plain = Frame::parse(&bytes, u16::from_le_bytes([*bytes.get(1)?, *bytes.get(2)?]));
            plain
                .ok()
                .map(|frame| frame.packet)
                .or(TschFrame::parse(&bytes).map(|(_, frame)| frame.packet(bytes.len())))
        };
        // A sketch names nobody, so its packet is for the first other station.
        let source = landing.sender as u32;
        let destination = u32::from(landing.sender == 0);
        let counted = sketch::counter(&landing.bytes).map(|seq| Packet {
            source,
            destination,
            seq,
            ..Packet::default()
        });
        let packet = unwrappings(&landing.bytes).find_map(frame).or(counted)?;
        let fate = |destination: usize| {
            let reception = landing
                .receptions
                .iter()
                .find(|(station, _)| *station == destination);
            let signal = reception.and_then(|(station, signal)| {
                Some(self.slots[*station].device.as_ref()?.reported(*signal))
            });
            Fate {
                time,
                packet: Packet {
                    destination: destination as u32,
                    ..packet
                },
                signal,
            }
        };
        if packet.destination != BROADCAST {
            return Some(vec![fate(packet.destination as usize)]);
        }
        Some(
            (0..self.slots.len())
                .filter(|station| *station != landing.sender)
                .map(fate)
                .collect(),
        )
    }
}
