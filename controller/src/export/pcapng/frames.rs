//! Rebuilds a frame from what a recording keeps of it, in the form that its radio's dissector
//! expects.

use tidelab_node::frame::{BROADCAST, MIN_SIZE};
use tidelab_node::tsch::{self, frame::Beacon, frame::Content};

use crate::analysis::network::as_run;
use crate::analysis::predict::Predictor;
use crate::plan::Plan;
use crate::plan::network::Protocol;
use crate::recording::{Packet, Technology, View};
use crate::support::problem::Result;

/// A payload's first byte, which RFC 4944 leaves to what is not 6LoWPAN. No dissector claims it.
const DISPATCH: u8 = 0x3D;
/// Logical link control, for the EtherType that IEEE 802 keeps for experiments.
const SNAP: [u8; 8] = [0xAA, 0xAA, 3, 0, 0, 0, 0x88, 0xB5];
/// The limit on a frame's size in bytes, since a damaged log may give any size.
const LARGEST: usize = 8192;

/// Rebuilds the frames of one recording.
pub struct Frames<'a> {
    view: &'a View<'a>,
    predictor: &'a Predictor,
    plan: Option<Plan>,
}

impl<'a> Frames<'a> {
    pub fn new(view: &'a View, predictor: &'a Predictor) -> Result<Self> {
        Ok(Self {
            view,
            predictor,
            plan: as_run(view)?,
        })
    }

    /// Rebuilds a packet's frame. Its payload has the dispatch byte, `seq` and the two ends, and
    /// then zeros up to its size.
    pub fn of(&self, technology: Technology, packet: &Packet) -> Vec<u8> {
        let is_for_all = matches!(packet.kind, Some("beacon" | "update"));
        let tx = packet.tx as u16;
        let rx = if is_for_all {
            BROADCAST as u16
        } else {
            packet.rx as u16
        };
        let seq = packet.seq.unwrap_or(0) as u32;
        let own = [
            &[DISPATCH][..],
            &seq.to_le_bytes(),
            &tx.to_le_bytes(),
            &rx.to_le_bytes(),
        ]
        .concat();
        let size = packet
            .size
            .map_or(MIN_SIZE, |size| size as usize)
            .min(LARGEST);
        let (mut bytes, least) = match technology {
            Technology::Lora => (own, 1),
            Technology::Ieee802154 => {
                let header = self
                    .enhanced_beacon(packet, seq)
                    .unwrap_or_else(|| self.mac_header(packet, [tx, rx], seq));
                ([&header[..], &own[..5]].concat(), header.len())
            }
            Technology::Wifi => {
                let header = wifi_header([tx, rx], seq);
                // tidelab's own size is that of its payload, and a capture's that of the whole
                // frame.
                let least = header.len() + if packet.stage.is_some() { size } else { 1 };
                ([header, own].concat(), least)
            }
        };
        bytes.resize(size.max(least), 0);
        bytes
    }

    fn pan(&self) -> u16 {
        crate::recording::tag(self.view.campaign.id)
    }

    /// Rebuilds a TSCH beacon as the node sent it, without what tidelab adds after the standard's
    /// elements.
    fn enhanced_beacon(&self, packet: &Packet, seq: u32) -> Option<Vec<u8>> {
        let stage = packet.stage.filter(|_| packet.kind == Some("beacon"))?;
        let settings = &self.predictor.slotted(stage)?.settings;
        let slot = seq.wrapping_sub(settings.first_seq);
        let standings = &self.predictor.standings;
        let standing = standings
            .at(packet.tx, stage, packet.time?)
            .or(standings.of(packet.tx, stage).next());
        let beacon = Beacon {
            slot,
            hops: standing
                .and_then(|standing| standing.level)
                .map_or(u8::MAX, |level| level as u8),
            cycle: tsch::control(settings).cycle_at(slot) as u16,
            is_default_timing: (settings.slot_us, settings.jitter_us) == (10_000, 0),
            heard_root: 0,
            versions: [0; 2],
            invitation: &[],
        };
        let frame = tsch::frame::Frame {
            source: packet.tx as u32,
            destination: BROADCAST,
            seq,
            content: Content::Beacon(beacon),
        };
        let bytes = frame.emit(self.pan());
        Some(bytes[..tsch::frame::BEACON_HEADER].into())
    }

    /// Makes a MAC header with short addresses (IEEE 802.15.4, 7.2 and 7.3).
    fn mac_header(&self, packet: &Packet, [tx, rx]: [u16; 2], seq: u32) -> Vec<u8> {
        let step = packet.stage.and_then(|stage| {
            self.plan
                .as_ref()?
                .steps
                .get(self.view.stages[stage].step? as usize)
        });
        let (control, fields) = match (
            packet.kind,
            step.and_then(|step| step.network())
                .map(|network| &network.protocol),
        ) {
            (Some("beacon"), Some(Protocol::Superframe(superframe))) => {
                // The orders, a contention period to the last slot, and association; then no GTS
                // and nothing pending.
                let is_coordinator = u16::from(superframe.coordinator == packet.tx);
                let specification = (superframe.orders[0] | superframe.orders[1] << 4) as u16
                    | 0x8F00
                    | is_coordinator << 14;
                (0x9000u16, [tx, specification, 0].to_vec())
            }
            (Some("ack"), _) => (0xA842, vec![rx, tx]),
            _ => (0x9841, vec![rx, tx]),
        };
        let fields = [self.pan()]
            .into_iter()
            .chain(fields)
            .flat_map(u16::to_le_bytes);
        control
            .to_le_bytes()
            .into_iter()
            .chain([seq as u8])
            .chain(fields)
            .collect()
    }
}

/// Makes the header of an 802.11 data frame. Its addresses are locally administered ones, which end
/// in the nodes' numbers.
fn wifi_header([tx, rx]: [u16; 2], seq: u32) -> Vec<u8> {
    let address = |node: u16| {
        if node == BROADCAST as u16 {
            [0xFF; 6]
        } else {
            [2, 0, 0, 0, (node >> 8) as u8, node as u8]
        }
    };
    [
        &[0x08, 0, 0, 0][..],
        &address(rx),
        &address(tx),
        &[0xFF; 6],
        &((seq as u16) << 4).to_le_bytes(),
        &SNAP,
    ]
    .concat()
}
