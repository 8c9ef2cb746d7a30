//! What a recording holds, as types.

use std::time::Duration;

use rusqlite::ToSql;
use rusqlite::types::{Assign, FromSql, FromSqlError, FromSqlResult, ValueRef};
use tidelab_agent::estimate::Sample;
use tidelab_models::geodesy::Position;
use tidelab_models::time::UtcTime;
use tidelab_models::units::Metres;

/// An enum that is stored as words.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $word:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($(#[$about])* $variant),* }

        impl $name {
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

words!(Technology { Lora = "lora", Wifi = "wifi", Ieee802154 = "ieee802154" });
words!(Origin { Field = "field", Simulation = "simulation", Import = "import" });
words!(State {
    Running = "running",
    /// The user has ended it, and not every agent has handed in its last record.
    Stopping = "stopping",
    Finished = "finished",
    Stopped = "stopped",
});
words!(
    /// What is stored of a packet. Whether one that was only sent is lost is decided on reading.
    Fate { Sent = "sent", Unsent = "unsent", Received = "received", Lost = "lost" }
);
words!(
    /// Whose record gave a packet its time, from the least direct to the most.
    TimedBy { Reply = "reply", Receiver = "receiver", Sender = "sender" }
);
words!(
    /// What an agent's clock was compared with.
    Reference { Controller = "controller", Gps = "gps", Packet = "packet" }
);
words!(Kind { Request = "request", Reply = "reply", Beacon = "beacon", Association = "association", Data = "data", Ack = "ack", Update = "update", Control = "control" });
words!(EventKind {
    Step = "step",
    Note = "note",
    /// Something that the user should look at.
    Alarm = "alarm",
    Identity = "identity",
    /// Why a node's board started, if that is no cause for alarm.
    Boot = "boot",
    Battery = "battery",
    /// A key was pressed, or a waypoint reached.
    Cue = "cue",
    /// Why a node has no position.
    NoFix = "no-fix",
    /// A node has a new place in a superframe's tree.
    Tree = "tree",
    Listening = "listening",
    Down = "down",
    /// Worked out on reading, and never stored.
    Gap = "gap",
    Corrupt = "corrupt",
    Foreign = "foreign",
    /// A frame of this campaign for another node.
    Overheard = "overheard",
    Duplicate = "duplicate",
    /// A radio has measured its idle noise floor, which is the event's RSSI.
    Noise = "noise",
});

impl State {
    pub fn is_over(self) -> bool {
        matches!(self, Self::Finished | Self::Stopped)
    }
}

impl EventKind {
    pub fn is_trouble(self) -> bool {
        matches!(self, Self::Alarm | Self::Down | Self::NoFix)
    }

    /// It is about one frame, so there may be many.
    pub fn is_frame(self) -> bool {
        matches!(
            self,
            Self::Corrupt | Self::Foreign | Self::Overheard | Self::Duplicate
        )
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Campaign {
    pub id: u64,
    pub name: String,
    pub origin: Origin,
    pub simulated: bool,
    pub state: State,
    pub latest: Option<UtcTime>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Agent {
    pub name: String,
    /// `None` for the one inside the controller.
    pub address: Option<String>,
    pub finished: bool,
    pub contact: Option<UtcTime>,
    pub backlog: Option<u64>,
    pub fault: Option<String>,
}

impl Agent {
    /// Its backlog, if that is more than is on its way in the normal course.
    pub fn behind(&self) -> Option<u64> {
        self.backlog.filter(|records| *records > 200)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Node {
    pub name: String,
    pub agent: Option<usize>,
    pub seen: Option<UtcTime>,
    pub fault: Option<String>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Stage {
    /// `None` outside the steps.
    pub step: Option<u32>,
    pub name: String,
    pub mode: String,
    pub start: UtcTime,
    pub end: UtcTime,
    pub first_seq: u32,
    pub rounds: u32,
    pub flight: Duration,
}

/// One moment on an agent's monotonic clock and in UTC.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct ClockSample {
    pub agent: usize,
    pub boot: u64,
    pub sample: Sample,
    pub reference: Reference,
    /// The agent's own idea of the date.
    pub wall_us: Option<i64>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Event {
    pub time: Option<UtcTime>,
    pub node: Option<usize>,
    pub kind: EventKind,
    pub text: String,
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
}

impl Event {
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

    pub fn describe(&self, nodes: &[Node]) -> String {
        match self.node.and_then(|node| nodes.get(node)) {
            Some(node) => format!("{}: {}", node.name, self.text),
            None if self.kind == EventKind::Step => format!("step {} began", self.text),
            None => self.text.clone(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Received,
    /// Received, by the word of a log or a sketch, which may tell of no loss at all.
    Reported,
    /// Received at a time when a loss would not have been known. Counting it would raise the
    /// delivery ratio.
    ReceivedInGap,
    Lost,
    /// Not received, but one end was not known to be working: no loss of the radio link.
    Gap,
    /// The radio did not send it.
    Unsent,
}

impl Outcome {
    pub fn is_received(self) -> bool {
        matches!(self, Self::Received | Self::Reported | Self::ReceivedInGap)
    }

    /// It has a row in the packets table of an export.
    pub fn is_known(self) -> bool {
        self.is_received() || self == Self::Lost
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Packet {
    pub time: Option<UtcTime>,
    pub uncertainty: Option<Duration>,
    pub stage: Option<usize>,
    pub tx: usize,
    pub rx: usize,
    pub kind: Option<&'static str>,
    pub seq: Option<i64>,
    pub size: Option<u32>,
    pub outcome: Outcome,
    /// As the radio reported it.
    pub rssi: Option<f64>,
    pub snr: Option<f64>,
    pub echoed: bool,
    pub distance: Option<Metres>,
    pub position: Option<Position>,
}

impl Packet {
    /// One of an imported log, of which nothing more is known yet.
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
