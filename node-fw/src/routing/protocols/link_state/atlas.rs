//! The network as the link-state protocols see it, whether they have gathered it or the simulator
//! tells them.

/// Two wrapping 16-bit counts of [`Place::UNIT`], east and north. Only the difference of two means
/// anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Place(pub u32);

/// What is known of one node.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Vertex {
    /// The share of its battery that is left, from 0 to 1.
    pub energy: f32,
    /// How busy it is, from 0 to 1.
    pub load: f32,
    pub place: Option<Place>,
}

/// What is known of a link from one node to a neighbour.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Edge {
    pub to: u8,
    /// The share of frames that it delivers. This is 0 if the link is poor or has just failed,
    /// which makes it a last resort.
    pub quality: f32,
    pub congestion: f32,
}

/// The topology of a network: its nodes and their links.
pub trait Atlas {
    /// Returns what is known of a node, or `None` if it is dead or unknown.
    fn vertex(&self, node: u8) -> Option<Vertex>;

    /// Calls `each` with every link from this node.
    fn edges(&self, node: u8, each: &mut dyn FnMut(Edge));
}

impl Place {
    /// The length of one count, in metres.
    pub const UNIT: f32 = 2.0;

    /// Makes a place from degrees. `east_scale` is the cosine of a latitude that all nodes agree
    /// on.
    pub fn new(latitude: f64, longitude: f64, east_scale: f32) -> Self {
        let count = |degrees: f64| (degrees * 111_195.0 / f64::from(Self::UNIT)) as i64 as u16;
        // 0 stands for no place on air.
        Self(
            (u32::from(count(longitude * f64::from(east_scale)))
                | u32::from(count(latitude)) << 16)
                .max(1),
        )
    }
}

impl Vertex {
    /// Returns the squared distance in square metres, or 0 if either node has no place.
    pub fn squared_distance(&self, other: &Self) -> f32 {
        let (Some(Place(one)), Some(Place(other))) = (self.place, other.place) else {
            return 0.0;
        };
        let side = |shift: u32| {
            Place::UNIT * f32::from((one >> shift).wrapping_sub(other >> shift) as i16)
        };
        side(0) * side(0) + side(16) * side(16)
    }
}
