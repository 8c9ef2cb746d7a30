//! The types of what a recording holds.

use std::time::Duration;

use rusqlite::ToSql;
use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef};
use tidelab_agent::estimate::Sample;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

/// Defines an enum whose variants are stored as words.
macro_rules! words {
    (
        $(#[$doc:meta])*
        $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal),* $(,)? }
    ) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($(#[$about])* $variant),* }

        impl $name {
            /// Returns the word by which recordings and exports name this value.
            pub fn word(self) -> &'static str {
                match self { $(Self::$variant => $word),* }
            }
        }

        impl ToSql for $name {
            fn to_sql(&self, assign: Assign) -> rusqlite::Result<()> {
                self.word().to_sql(assign)
            }
        }

        impl FromSql for $name {
            fn column_result(value: ValueRef) -> FromSqlResult<Self> {
                match value.as_str()? {
                    $($word => Ok(Self::$variant),)*
                    _ => Err(FromSqlError::InvalidType),
                }
            }
        }
    };
}

words!(
    /// The kind of radio that sent a packet.
    Technology {
        /// A LoRa radio.
        Lora = "lora",
        /// A Wi-Fi radio.
        Wifi = "wifi",
        /// An IEEE 802.15.4 radio.
        Ieee802154 = "ieee802154",
    }
);
words!(
    /// How a recording was made.
    Origin {
        /// Agents ran the campaign, with real or emulated devices.
        Field = "field",
        /// The simulator ran the campaign.
        Simulation = "simulation",
        /// The packets were read from other tools' logs.
        Import = "import",
    }
);
words!(
    /// Whether a campaign is still going on, and how it ended.
    State {
        /// The campaign has not ended, or its controller has not yet learned that it has.
        Running = "running",
        /// The user has ended it, and not every agent has handed in its last record.
        Stopping = "stopping",
        /// The campaign ran to its end.
        Finished = "finished",
        /// The campaign was ended early.
        Stopped = "stopped",
    }
);
words!(
    /// The stored state of a packet. Whether one that was only sent is lost is decided on reading.
    PacketState { Sent = "sent", Unsent = "unsent", Received = "received", Lost = "lost" }
);
words!(
    /// Whose record gave a packet its time, from the least direct to the most.
    TimedBy { Reply = "reply", Receiver = "receiver", Sender = "sender" }
);
words!(
    /// What an agent's clock was compared with.
    Reference { Controller = "controller", Gps = "gps", Packet = "packet" }
);
words!(
    /// The role of a packet in its protocol.
    Kind {
        Request = "request",
        Reply = "reply",
        Beacon = "beacon",
        Association = "association",
        Data = "data",
        Ack = "ack",
        Update = "update",
        Control = "control",
    }
);
words!(
    /// What an [`Event`] is about.
    EventKind {
        /// A step of the plan began. The event's text is the step's name.
        Step = "step",
        /// A remark by the user or by tidelab, which needs no action.
        Note = "note",
        /// Something happened that the user should look at.
        Alarm = "alarm",
        /// A device reported its driver, board, firmware and serial number.
        Identity = "identity",
        /// A node's board started, for a reason that is no cause for alarm.
        Boot = "boot",
        /// A node reported its battery's voltage.
        Battery = "battery",
        /// A key was pressed, or a waypoint reached.
        Cue = "cue",
        /// A node's GPS receiver has no position. The event's text says why.
        NoFix = "no-fix",
        /// A node has a new place in the tree of a superframe or TSCH network, or a new schedule.
        Tree = "tree",
        /// A radio began to listen, with the settings in the event's text.
        Listening = "listening",
        /// A radio stopped working, or was unplugged.
        Down = "down",
        /// A node is not known to have worked for a while. This is derived, and never stored.
        Gap = "gap",
        /// A radio received a corrupt frame.
        Corrupt = "corrupt",
        /// A radio received a frame that is not of this campaign.
        Foreign = "foreign",
        /// A radio received a frame of this campaign that was meant for another node.
        Overheard = "overheard",
        /// A radio received a packet that it had received before.
        Duplicate = "duplicate",
        /// A radio has measured its idle noise floor, which is the event's RSSI.
        Noise = "noise",
    }
);

impl State {
    /// Whether the campaign has ended, and every agent has handed in its last record.
    pub fn is_over(self) -> bool {
        matches!(self, Self::Finished | Self::Stopped)
    }
}

impl EventKind {
    /// Whether events of this kind report a fault.
    pub fn is_trouble(self) -> bool {
        matches!(self, Self::Alarm | Self::Down | Self::NoFix)
    }

    /// Whether an event of this kind is about a single frame, so that there may be many.
    pub fn is_frame(self) -> bool {
        matches!(
            self,
            Self::Corrupt | Self::Foreign | Self::Overheard | Self::Duplicate
        )
    }
}

/// What a recording says of its campaign as a whole. A campaign is one run of a plan, or one
/// import.
#[derive(Debug, Clone, PartialEq)]
pub struct Campaign {
    /// The number that identifies the campaign.
    pub id: u64,
    /// The campaign's name, which is its plan's if it has one.
    pub name: String,
    /// Whether the recording comes from the field, the simulator or an import.
    pub origin: Origin,
    /// Whether any of the data is simulated. An emulated device sets this too.
    pub simulated: bool,
    /// Whether the campaign is still going on, and how it ended.
    pub state: State,
    /// The time up to which the recording reaches. It is `None` if nothing in it has a time yet.
    pub latest: Option<UtcTime>,
}

/// A program that drives some of a campaign's radios, and keeps their records until they are
/// stored.
#[derive(Debug, Clone, PartialEq)]
pub struct Agent {
    /// The agent's name.
    pub name: String,
    /// Its network address, or `None` for the agent inside the controller.
    pub address: Option<String>,
    /// Whether it has handed in its last record.
    pub finished: bool,
    /// When it last answered the controller.
    pub contact: Option<UtcTime>,
    /// How many records it then had that the recording lacked.
    pub backlog: Option<u64>,
    /// Why it is out of contact, if it is.
    pub fault: Option<String>,
}

impl Agent {
    /// Returns the backlog, if that is more than is normally on its way.
    pub fn behind(&self) -> Option<u64> {
        self.backlog.filter(|records| *records > 200)
    }
}

/// One radio of a campaign. Packets and events refer to it by its index in
/// [`View::nodes`](super::View::nodes).
#[derive(Debug, Clone, PartialEq)]
pub struct Node {
    /// The node's name in the plan or in the imported log.
    pub name: String,
    /// The index of its agent in [`View::agents`](super::View::agents). It is `None` for a node
    /// that runs on its own, and in an import.
    pub agent: Option<usize>,
    /// When its agent last heard from it, as of that agent's last answer.
    pub seen: Option<UtcTime>,
    /// What was wrong with it at its agent's last answer, if anything.
    pub fault: Option<String>,
}

/// A stretch of a campaign's timeline.
///
/// A step of the plan has one or more stages. The others are the pre-flight check, the waits at
/// prompts, and the times in which nodes with no agent are told their next settings.
#[derive(Debug, Clone, PartialEq)]
pub struct Stage {
    /// The index of its step in the plan, or `None` outside the steps.
    pub step: Option<u32>,
    /// The name of its step, or of its purpose outside the steps.
    pub name: String,
    /// What the nodes do in it: `ping`, `listen`, or the name of a network mode.
    pub mode: String,
    /// When it starts. Pressing a key or reaching a waypoint can make this earlier.
    pub start: UtcTime,
    /// When it ends. Pressing a key or reaching a waypoint can make this earlier.
    pub end: UtcTime,
    /// The first of the sequence numbers that are reserved for its packets.
    pub first_seq: u32,
    /// How many sequence numbers are reserved for it. It is 0 if none of its packets are numbered.
    pub rounds: u32,
    /// The longest time from the sending of a packet to the report of its reception.
    pub flight: Duration,
}

/// One moment on an agent's monotonic clock and in UTC.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClockSample {
    /// The index of the agent.
    pub agent: usize,
    /// The boot of the agent's machine, from which its monotonic clock counts.
    pub boot: u64,
    /// The two clocks' readings, and their uncertainty.
    pub sample: Sample,
    /// Where the reading of UTC came from.
    pub reference: Reference,
    /// The time by the agent's own system clock, in microseconds since 1970. It may be far off.
    pub wall_us: Option<i64>,
}

/// Something that happened in a campaign, other than one of its packets.
#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    /// When it happened, if that is known.
    pub time: Option<UtcTime>,
    /// The index of the node that it is about, if it is about one.
    pub node: Option<usize>,
    /// What sort of event it is.
    pub kind: EventKind,
    /// A description for people, without the node's name.
    pub text: String,
    /// The signal strength of a frame, or the noise floor, in dBm.
    pub rssi: Option<f64>,
    /// The signal-to-noise ratio of a frame, in dB.
    pub snr: Option<f64>,
}

impl Event {
    /// Creates an event with no signal readings.
    pub fn new(
        time: UtcTime,
        node: Option<usize>,
        kind: EventKind,
        text: impl Into<String>,
    ) -> Self {
        Self {
            time: Some(time),
            node,
            kind,
            text: text.into(),
            rssi: None,
            snr: None,
        }
    }

    /// Returns a line for people, which begins with the name of the event's node in `nodes`, if
    /// any.
    pub fn describe(&self, nodes: &[Node]) -> String {
        match self.node.and_then(|node| nodes.get(node)) {
            Some(node) => format!("{}: {}", node.name, self.text),
            None if self.kind == EventKind::Step => format!("step {} began", self.text),
            None => self.text.clone(),
        }
    }
}

/// What became of a packet.
///
/// A delivery ratio should count only [`Received`](Self::Received) and [`Lost`](Self::Lost).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    /// The packet was received, at a time when its loss would have been known.
    Received,
    /// The packet was received, according to a source that may not tell of losses at all, such as a
    /// log with no counter.
    Reported,
    /// The packet was received at a time when a loss would not have been known. Counting it would
    /// raise the delivery ratio.
    ReceivedInGap,
    /// The packet was not received, although both ends were working. In an import, the log or a gap
    /// in its counter says so.
    Lost,
    /// The packet was not received, but one end is not known to have been working. So it does not
    /// count as a loss of the radio link.
    Gap,
    /// The radio did not send the packet.
    Unsent,
}

impl Outcome {
    /// Whether the packet arrived, even if it does not count towards a delivery ratio.
    pub fn is_received(self) -> bool {
        matches!(self, Self::Received | Self::Reported | Self::ReceivedInGap)
    }

    /// Whether the packet was received or lost. Only those have a row in an export's packets table.
    pub fn is_known(self) -> bool {
        self.is_received() || self == Self::Lost
    }
}

/// One packet from one sender to one receiver, joined from what both ends reported.
#[derive(Debug, Clone, PartialEq)]
pub struct Packet {
    /// When it was sent. In an import this is the log's time, and `None` if the log has none.
    pub time: Option<UtcTime>,
    /// How far `time` may be off either way, or `None` if nothing bounds the error.
    pub uncertainty: Option<Duration>,
    /// The index of its stage in [`View::stages`](super::View::stages). An import has no stages.
    pub stage: Option<usize>,
    /// The index of its sender in [`View::nodes`](super::View::nodes).
    pub tx: usize,
    /// The index of its receiver in [`View::nodes`](super::View::nodes).
    pub rx: usize,
    /// Its role: `request`, `reply`, `beacon`, `association`, `data`, `ack`, `update` or `control`.
    /// It is `None` for a packet from an imported log, or from a line that a sketch printed.
    pub kind: Option<&'static str>,
    /// Its sequence number, if it has one.
    pub seq: Option<i64>,
    /// Its size in bytes, if that is known.
    pub size: Option<u32>,
    /// Whether it was received, lost or neither.
    pub outcome: Outcome,
    /// The received signal strength in dBm, as the radio reported it, with no correction.
    pub rssi: Option<f64>,
    /// The signal-to-noise ratio in dB, as the radio reported it.
    pub snr: Option<f64>,
    /// Whether the reception is known only from the reply, which carried the readings back.
    pub echoed: bool,
    /// The distance between its ends, where an imported log gives it.
    pub distance: Option<Metres>,
    /// The position that an imported log gives for it.
    pub position: Option<Position>,
}

impl Packet {
    /// Creates a packet of an imported log, of which only the ends and the outcome are known yet.
    pub fn logged((tx, rx): (usize, usize), outcome: Outcome) -> Self {
        Self {
            time: None,
            uncertainty: None,
            stage: None,
            tx,
            rx,
            kind: None,
            seq: None,
            size: None,
            outcome,
            rssi: None,
            snr: None,
            echoed: false,
            distance: None,
            position: None,
        }
    }
}
