//! What a plan needs to know of each routing protocol.

use std::time::Duration;

use tidelab_proto::host::link::RoutingProtocol;

/// The protocols that a step can name, in the order in which they are suggested.
const ALL: [RoutingProtocol; 8] = [
    RoutingProtocol::MultiCriteria,
    RoutingProtocol::HopCount,
    RoutingProtocol::MaxMinEnergy,
    RoutingProtocol::LeachC,
    RoutingProtocol::Aodv,
    RoutingProtocol::Dsr,
    RoutingProtocol::Dsdv,
    RoutingProtocol::Beeadhoc,
];

/// Returns each protocol with its name in a plan.
pub fn choices() -> [(&'static str, RoutingProtocol); ALL.len()] {
    ALL.map(|protocol| (name(protocol), protocol))
}

/// Returns a protocol's name in a plan.
pub fn name(protocol: RoutingProtocol) -> &'static str {
    use RoutingProtocol::*;
    match protocol {
        MultiCriteria => "multi-criteria",
        HopCount => "hop-count",
        MaxMinEnergy => "max-min-energy",
        LeachC => "leach-c",
        Aodv => "aodv",
        Dsr => "dsr",
        Dsdv => "dsdv",
        Beeadhoc => "beeadhoc",
    }
}

/// Returns whether a protocol sends adverts even when there is no traffic.
pub fn is_proactive(protocol: RoutingProtocol) -> bool {
    use RoutingProtocol::*;
    match protocol {
        MultiCriteria | HopCount | MaxMinEnergy | LeachC | Dsdv => true,
        Aodv | Dsr | Beeadhoc => false,
    }
}

/// Returns whether a protocol chooses its routes by the step's `weights`.
pub fn uses_weights(protocol: RoutingProtocol) -> bool {
    use RoutingProtocol::*;
    match protocol {
        MultiCriteria => true,
        HopCount | MaxMinEnergy | LeachC | Aodv | Dsr | Dsdv | Beeadhoc => false,
    }
}

/// Returns a protocol's own lifetime for a route, given the time that one hop takes.
pub fn route_life(protocol: RoutingProtocol, hop: Duration) -> Duration {
    use RoutingProtocol::*;
    match protocol {
        Beeadhoc => (100 * hop).max(Duration::from_secs(10)),
        MultiCriteria | HopCount | MaxMinEnergy | LeachC | Aodv | Dsr | Dsdv => 75 * hop,
    }
}
