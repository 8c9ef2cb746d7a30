//! The reasons for which a node refuses a config.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ConfigError {
    Identity,
    NoRadio,
    Size,
    Interval,
    Orders,
    Slots,
    Routing,
}

impl ConfigError {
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
