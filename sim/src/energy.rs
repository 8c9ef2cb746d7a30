//! What a simulated radio draws from its battery.

use tidelab_models::units::Metres;

/// Heinzelman's first-order radio model, in joules a bit: the electronics, and the amplifier for
/// each square metre up to the crossover, and for each fourth power beyond it.
const ELECTRONICS: f64 = 50e-9;
const FREE_SPACE: f64 = 10e-12;
const MULTIPATH: f64 = 0.0013e-12;
const CROSSOVER: f64 = 87.0;

/// A model of a radio's energy use.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Draw {
    /// Heinzelman's first-order model, with the size that each frame of data is charged for, if
    /// that is not its own.
    FirstOrder(Option<usize>),
    /// The costs of 802.11 packets that the BeeAdHoc report takes. Those of a unicast include its
    /// acknowledgement.
    PerPacket,
    /// A constant power in each state of the radio, in watts.
    ByState {
        sending: f64,
        listening: f64,
        asleep: f64,
    },
}

/// How batteries drain and recover.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Energy {
    pub draw: Draw,
    /// The chance in each second that a dead node comes back, and the share of its battery that it
    /// then has.
    pub recovery: f64,
    pub recharge: f64,
}

/// What a frame is for, which some models charge differently.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Data,
    Ack,
    Other,
}

/// What an energy model needs to know of a frame.
#[derive(Debug, Clone, Copy)]
pub struct Frame {
    pub bytes: usize,
    pub seconds: f64,
    pub purpose: Purpose,
    pub is_broadcast: bool,
}

impl Draw {
    /// The joules that it takes to send a frame over a distance. They come on top of
    /// [`idle`](Self::idle).
    pub fn send(self, frame: Frame, Metres(distance): Metres) -> f64 {
        let amplifier = if distance < CROSSOVER {
            FREE_SPACE * distance.powi(2)
        } else {
            MULTIPATH * distance.powi(4)
        };
        match self {
            Self::FirstOrder(_) => self.bits(frame) * (ELECTRONICS + amplifier),
            Self::PerPacket => per_packet(frame, [420.0, 1.9], [250.0, 1.9]),
            Self::ByState {
                sending, listening, ..
            } => (sending - listening) * frame.seconds,
        }
    }

    /// The joules that it takes a node to receive a frame that is meant for it.
    pub fn receive(self, frame: Frame) -> f64 {
        match self {
            Self::FirstOrder(_) => self.bits(frame) * ELECTRONICS,
            Self::PerPacket => per_packet(frame, [330.0, 0.42], [56.0, 0.5]),
            Self::ByState { .. } => 0.0,
        }
    }

    /// The watts that a radio draws between frames.
    pub fn idle(self, is_asleep: bool) -> f64 {
        match self {
            Self::ByState { asleep, .. } if is_asleep => asleep,
            Self::ByState { listening, .. } => listening,
            _ => 0.0,
        }
    }

    fn bits(self, frame: Frame) -> f64 {
        match (self, frame.purpose) {
            (Self::FirstOrder(Some(bytes)), Purpose::Data) => 8.0 * bytes as f64,
            _ => 8.0 * frame.bytes as f64,
        }
    }
}

/// Each cost is in microjoules: for a packet, and for each byte.
fn per_packet(frame: Frame, unicast: [f64; 2], broadcast: [f64; 2]) -> f64 {
    let [fixed, each] = if frame.is_broadcast {
        broadcast
    } else {
        unicast
    };
    if frame.purpose == Purpose::Ack {
        0.0
    } else {
        1e-6 * (fixed + each * frame.bytes as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// By hand: 8,192 bits cost 409.6 µJ in the electronics, 204.8 µJ over 50 m, and 1,064.96 µJ
    /// over 100 m.
    #[test]
    fn frames_cost_what_the_papers_formulas_give() {
        let data = Frame {
            bytes: 100,
            seconds: 0.0,
            purpose: Purpose::Data,
            is_broadcast: false,
        };
        let first = Draw::FirstOrder(Some(1024));
        let advert = Frame {
            purpose: Purpose::Other,
            is_broadcast: true,
            ..data
        };
        let ack = Frame {
            purpose: Purpose::Ack,
            ..data
        };
        let costs = [
            (first.send(data, Metres(50.0)), 614.4),
            (first.send(data, Metres(100.0)), 1474.56),
            (first.receive(data), 409.6),
            (first.receive(advert), 40.0),
            (Draw::PerPacket.send(data, Metres(9.0)), 610.0),
            (Draw::PerPacket.receive(data), 372.0),
            (Draw::PerPacket.send(advert, Metres(9.0)), 440.0),
            (Draw::PerPacket.receive(advert), 106.0),
            (Draw::PerPacket.send(ack, Metres(9.0)), 0.0),
        ];
        assert!(
            costs
                .iter()
                .all(|(joules, micro)| (1e6 * joules - micro).abs() < 1e-6),
            "{costs:?}"
        );
    }
}
