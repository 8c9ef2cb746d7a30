//! The reasons for which a node refuses a config.

/// Why a node refuses a config.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ConfigError {
    /// The tag or the address does not fit 16 bits.
    Identity,
    /// The config has a mode, but no usable radio settings.
    NoRadio,
    /// The frame size is out of range.
    Size,
    /// An interval, or its jitter, is out of range.
    Interval,
    /// The beacon order or the superframe order is out of range.
    Orders,
    /// The slot settings or the number of nodes are impossible.
    Slots,
    /// The routing protocol is unknown, or its timers or flows are impossible.
    Routing,
}

impl ConfigError {
    /// Returns the text that is sent to the host.
    pub fn reason(self) -> &'static str {
        match self {
            Self::Identity => "the tag and the address must fit 16 bits",
            Self::NoRadio => "a mode needs radio settings",
            Self::Size => "a frame is 16 to 255 bytes",
            Self::Interval => "the interval is too short",
            Self::Orders => "the superframe order is over the beacon order, or that is over 14",
            Self::Slots => "the slots or the number of nodes are impossible",
            Self::Routing => "the protocol, its timers or its flows are impossible",
        }
    }
}
