//! All that the boards share. A board implements [`Hardware`], and calls [`Shell::work`] whenever
//! an interrupt or the returned deadline wakes it.

mod battery;
mod host_line;
mod journal;
pub mod label;
pub mod limits;
mod radio_queue;
mod shell;

use embedded_storage::nor_flash::NorFlash;
use tidelab_models::time::NodeTime;
use tidelab_proto::link::Signal;

pub use self::journal::Journal;
pub use self::radio_queue::RadioQueue;
pub use self::shell::{RadioFailed, Shell};
use crate::frame::Bytes;
use crate::serial::Board;

/// What a radio's interrupt leaves behind, with the time at which it came.
#[derive(Debug, Clone, PartialEq)]
#[allow(clippy::large_enum_variant, reason = "a node has no heap")]
pub enum RadioEvent {
    /// The radio's own check passed.
    Received(NodeTime, Bytes, Signal),
    /// The radio's own check failed.
    Damaged(NodeTime),
    /// A transmission is over. The flag says whether the frame went on air.
    Sent(NodeTime, bool),
    /// Frames came faster than they were taken, so some may be missing.
    Overrun,
}

/// What the main loop needs of a board. No call may wait for the host, or for longer than it takes
/// to program the radio.
pub trait Hardware: Board {
    type Flash: NorFlash;

    /// Microseconds since boot.
    fn now(&self) -> NodeTime;

    /// Starts to send, and returns whether it did. [`RadioEvent::Sent`] follows, and the radio then
    /// listens again.
    fn transmit(&mut self, frame: &[u8]) -> bool;

    /// Takes the radio's next event, if one waits.
    fn poll_radio(&mut self) -> Option<RadioEvent>;

    /// Returns whether the radio is receiving. It is called only while the radio is on and not
    /// sending.
    fn radio_listens(&mut self) -> bool;

    /// Whether the radio hears energy on its channel. A board that cannot tell cannot run a
    /// superframe.
    fn is_channel_busy(&mut self) -> bool {
        false
    }

    /// The power on the channel in dBm, if the radio can measure it. Asked only while it listens.
    fn channel_level(&mut self) -> Option<f32> {
        None
    }

    /// A byte that has come from the host.
    fn read(&mut self) -> Option<u8>;

    /// Sends bytes to the host, and returns how many the line had room for.
    fn write(&mut self, bytes: &[u8]) -> usize;

    /// Returns the battery's voltage, if the board can measure it.
    fn battery_millivolts(&mut self) -> Option<u32>;

    /// Keeps the watchdog from restarting the board. It is called at least once a second.
    fn feed_watchdog(&mut self);
}
