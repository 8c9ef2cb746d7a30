//! What the routing protocols say to each other. docs/protocols.md has the format.

use heapless::Vec;

use crate::frame::Bytes;

/// The most nodes in a route, with both ends.
pub const LONGEST_ROUTE: usize = 16;
/// The address of all neighbours.
pub const EVERYONE: u8 = u8::MAX;
/// The most that a relay keeps of what follows a control message's header.
pub const LONGEST_TAIL: usize = 28;
/// The longest header of a packet with data: the fixed part, `number`, one mark or `ttl`, and the
/// route.
pub const LONGEST_HEADER: usize = 4 + 4 + 4 + 2 + LONGEST_ROUTE;

/// The addresses of the nodes along a route.
pub type Route = Vec<u8, LONGEST_ROUTE, u8>;

/// What a message is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Kind {
    #[default]
    Data,
    /// Data that asks for a reply.
    Request,
    Reply,
    /// Link state, or a distance vector.
    Advert,
    /// A route request, or a scout.
    Search,
    /// The answer to a search.
    Found,
    /// News of a broken route.
    Error,
    /// BeeAdHoc's foragers on their way back to their source.
    Swarm,
}

const KINDS: [Kind; 8] = [
    Kind::Data,
    Kind::Request,
    Kind::Reply,
    Kind::Advert,
    Kind::Search,
    Kind::Found,
    Kind::Error,
    Kind::Swarm,
];
/// The bit of the first byte that says a field is there, and its size: `number`, `ttl` and the two
/// marks.
const FIELDS: [(u8, usize); 4] = [(0x08, 4), (0x10, 1), (0x20, 4), (0x40, 4)];
const HAS_ROUTE: u8 = 0x80;

/// One message of any protocol. A field that is zero or empty takes no bytes on air.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Message {
    pub kind: Kind,
    pub source: u8,
    pub target: u8,
    /// The hops that it has made so far.
    pub hops: u8,
    /// It rises with each packet and search of its source.
    pub number: u32,
    pub ttl: u8,
    /// Two values whose meaning each protocol defines.
    pub marks: [u32; 2],
    pub route: Route,
    /// The place on the route of the node that has it.
    pub at: u8,
    /// The size of the data, in bytes.
    pub size: u8,
    pub tail: Vec<u8, LONGEST_TAIL, u8>,
}

impl Kind {
    /// Returns whether this kind carries traffic, as opposed to the protocol's own messages.
    pub fn is_data(self) -> bool {
        matches!(self, Self::Data | Self::Request | Self::Reply)
    }
}

pub(super) fn put(bytes: &mut Bytes, more: &[u8]) {
    let _ = bytes.extend_from_slice(more);
}

impl Message {
    /// Makes a message whose other fields are empty.
    pub fn new(kind: Kind, source: u8, target: u8) -> Self {
        Self {
            kind,
            source,
            target,
            ..Self::default()
        }
    }

    /// Appends the message to `bytes`.
    pub fn emit(&self, bytes: &mut Bytes) {
        let values = [self.number, self.ttl.into(), self.marks[0], self.marks[1]];
        let start = bytes.len();
        let mut first = self.kind as u8;
        put(bytes, &[0, self.source, self.target, self.hops]);
        for (&(bit, size), value) in FIELDS.iter().zip(&values) {
            if *value != 0 {
                first |= bit;
                put(bytes, &value.to_le_bytes()[..size]);
            }
        }
        if !self.route.is_empty() {
            first |= HAS_ROUTE;
            put(bytes, &[self.route.len() as u8, self.at]);
            put(bytes, &self.route);
        }
        if let Some(byte) = bytes.get_mut(start) {
            *byte = first;
        }
        put(bytes, &self.tail);
        for place in 0..self.size {
            put(bytes, &[place.wrapping_add(self.number as u8)]);
        }
    }

    /// Reads a message, and returns it with all that follows its header. Returns `None` if it is
    /// malformed, or names an address that a network of `nodes` lacks.
    pub fn parse(bytes: &[u8], nodes: u8) -> Option<(Self, &[u8])> {
        let (&[first, source, target, hops], mut rest) = bytes.split_first_chunk()?;
        let mut message = Self::new(KINDS[usize::from(first & 7)], source, target);
        let mut values = [[0; 4]; 4];
        for (&(bit, size), value) in FIELDS.iter().zip(&mut values) {
            if first & bit != 0 {
                value[..size].copy_from_slice(rest.split_off(..size)?);
            }
        }
        let [number, ttl, one, other] = values.map(u32::from_le_bytes);
        message.hops = hops;
        message.number = number;
        message.ttl = ttl as u8;
        message.marks = [one, other];
        if first & HAS_ROUTE != 0 {
            let length = *rest.split_off_first()?;
            let at = *rest.split_off_first()?;
            message.route = route(rest.split_off(..length.into())?, nodes)?;
            message.at = at;
        }
        match message.kind {
            Kind::Swarm => message.tail.extend_from_slice(rest).ok()?,
            kind if kind.is_data() => message.size = rest.len().try_into().ok()?,
            _ => {}
        }
        (source < nodes && target < nodes).then_some((message, rest))
    }

    /// The node after this one on its route.
    pub fn next(&self) -> Option<u8> {
        self.route.get(usize::from(self.at) + 1).copied()
    }

    /// Puts it at the start of a route, and returns the first hop.
    pub fn follow(&mut self, route: Route) -> Option<u8> {
        self.route = route;
        self.at = 0;
        self.next()
    }

    /// Returns the route from this node back to the start of the message's route.
    pub fn way_back(&self) -> Route {
        let mut route = self.route.clone();
        route.truncate(usize::from(self.at) + 1);
        route.reverse();
        route
    }
}

/// Makes a route of these addresses, unless they are too many or one is not under `count`.
pub fn route(nodes: &[u8], count: u8) -> Option<Route> {
    Route::from_slice(nodes)
        .ok()
        .filter(|_| nodes.iter().all(|node| *node < count))
}
