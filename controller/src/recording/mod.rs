//! The recording: one SQLite file with a campaign's plan, inputs and raw measurements.

mod blocks;
mod boot;
mod chips;
mod clocks;
mod coverage;
mod cues;
mod custody;
mod errors;
mod file;
mod import_writer;
mod ingest;
mod logged;
mod network;
mod packets;
mod plausibility;
mod positions;
mod reader;
mod routing;
mod rows;
mod setup;
mod sql;
mod tables;
mod tunings;
mod updates;
mod writer;

pub use self::custody::{Custody, Displacement};
pub(crate) use self::file::remove_if_blank;
pub use blocks::entry::Place;
pub(crate) use chips::FoundChip;
pub use clocks::Clocks;
pub use coverage::Coverage;
pub use cues::Progress;
pub use file::{refuse_existing, seal};
/// The released name of [`ImportWriter`].
pub use import_writer::ImportWriter as Intake;
pub use import_writer::{ImportWriter, Order};
pub use logged::{Channel, Summary, Technology};
/// The released name of [`TreeState`].
pub use network::TreeState as Standing;
pub use network::{Broadcast, Delivery, Interval, Stamp, TreeState, Turn};
pub use packets::{kind_of, reading};
pub use plausibility::{is_flagged, is_real_date, measured};
pub use positions::Location;
pub use reader::{Recording, View};
pub use routing::{Message, Vitals};
pub use rows::{
    Agent, Campaign, ClockSample, Event, EventKind, Node, Origin, Outcome, Packet, Reference,
    Stage, State,
};
pub use setup::{Part, Setup, tag};
pub use writer::Writer;
