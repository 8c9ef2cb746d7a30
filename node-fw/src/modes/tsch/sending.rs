//! What a TSCH node sends in its slots: data, pieces of schedules, and beacons.

use super::{State, Task, Tsch};
use crate::frame::BROADCAST;
use crate::outbox::Outbox;
use crate::tsch::frame::{ACK_SIZE, Beacon, Content, Frame};
use crate::tsch::invitation;
use crate::tsch::store::ScheduleStore;

/// Half of the standard's macTsAckWait.
const ACK_GUARD_US: i64 = 200;

impl Tsch {
    /// Sends what the slot is for, and then waits for an acknowledgement or ends the slot.
    pub(super) fn send(&mut self, store: &mut ScheduleStore, outbox: &mut Outbox) {
        match self.task {
            Task::Send(cell) => {
                if let Some((route, _)) = self.packet_for(cell, store) {
                    let data = Content::Data {
                        flow: cell.flow,
                        route,
                        reading: self.settings.size as usize,
                    };
                    let size = self.transmit(cell.rx.into(), data, outbox);
                    let start = self
                        .now
                        .offset(self.span(size, self.settings.ack_delay_us.into()));
                    let wait = ACK_GUARD_US + 2 * i64::from(self.settings.jitter_us);
                    self.state = State::AwaitingAck;
                    self.due = start.offset(self.span(ACK_SIZE, wait));
                    return;
                }
            }
            Task::Update => {
                if let Some((version, length, index, chunk)) = store.next_owed() {
                    self.transmit(
                        BROADCAST,
                        Content::Update {
                            version,
                            length,
                            index,
                            chunk,
                        },
                        outbox,
                    );
                }
            }
            _ => {
                let settings = self.settings;
                let invitation = invitation::emit(self.settings);
                let beacon = Beacon {
                    slot: self.slot,
                    hops: self.time_source.hops,
                    cycle: self.control.cycle_at(self.slot) as u16,
                    is_default_timing: (settings.slot_us, settings.jitter_us) == (10_000, 0),
                    heard_root: if self.time_source.parent.is_some() {
                        self.time_source.heard_root
                    } else {
                        self.slot
                    },
                    versions: store.versions(),
                    invitation: if settings.invites { &invitation } else { &[] },
                };
                self.transmit(BROADCAST, Content::Beacon(beacon), outbox);
            }
        }
        self.end_slot(store);
    }

    /// Hands a frame to the radio, and returns its size.
    pub(super) fn transmit(
        &self,
        destination: u32,
        content: Content,
        outbox: &mut Outbox,
    ) -> usize {
        let frame = Frame {
            source: self.address,
            destination,
            seq: self.seq(self.slot),
            content,
        };
        let bytes = frame.emit(self.tag);
        let size = bytes.len();
        outbox.send_whole(self.now, frame.packet(size), bytes);
        size
    }
}
