//! What a calibration is given.

use crate::scene::Hop;
use crate::tide::Tide;
use crate::time::UtcTime;
use crate::units::{Db, Dbm, Metres};

/// What all links share.
#[derive(Debug, Clone)]
pub struct Site<'a> {
    /// `None` where the water stands still.
    pub tide: Option<&'a Tide>,
    /// If this is set, no lag is fitted and no surge is allowed for.
    pub tide_is_known: bool,
    /// The standard deviation of the level that the weather may add to the tide.
    pub surge: Metres,
    /// The planned share of the model's reflected field, from 0 to 1.
    pub reflection: f64,
    pub reflection_is_known: bool,
    /// One mast for each node that [`LinkData::ends`] names.
    pub masts: Vec<Mast>,
}

/// What is known of one antenna's height.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mast {
    /// The time at which the height was measured from the water, if it was. Any error of the tide
    /// at that time is then an error of the height.
    pub measured_at: Option<UtcTime>,
    pub is_known: bool,
}

/// The packets from one node to another.
#[derive(Debug, Clone)]
pub struct LinkData<'a> {
    /// The sender's and the receiver's place in [`Site::masts`].
    pub ends: [usize; 2],
    pub samples: Vec<Sample<'a>>,
    /// If this is set, no offset is fitted for the link.
    pub gain_is_known: bool,
    /// `None` if the readings are of the signal alone.
    pub noise: Option<NoiseBounds>,
}

/// Where the noise floor can lie, for readings that may be signal plus noise.
#[derive(Debug, Clone, Copy)]
pub struct NoiseBounds {
    /// `None` if the readings may have no noise in them at all.
    pub lowest: Option<Dbm>,
    pub highest: Dbm,
}

/// One packet.
#[derive(Debug, Clone, Copy)]
pub struct Sample<'a> {
    pub hop: Hop<'a>,
    /// What the receiver would report if the path lost nothing.
    pub budget: Dbm,
    pub time: Option<UtcTime>,
    pub observation: Observation,
}

/// What one packet says of the received power.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Observation {
    /// The packet arrived with this power.
    Reading(Dbm),
    /// It was read at the bottom of the radio's scale.
    Under(Dbm),
    /// It was read at the top of the radio's scale.
    Over(Dbm),
    /// It was lost by chance, or because it was too weak.
    Lost {
        sensitivity: Dbm,
        /// A noise floor raises the sensitivity to itself plus this.
        least_snr: Db,
    },
}

/// A figure that all links share.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Unknown {
    /// The error in this node's height, in metres.
    Height(usize),
    /// The tide's lag, in minutes.
    Lag,
    /// The share of the model's reflected field that is seen.
    Reflection,
}

impl Sample<'_> {
    /// The reading in dBm, if it has a plain one.
    pub(super) fn reading(&self) -> Option<f64> {
        match self.observation {
            Observation::Reading(Dbm(reading)) => Some(reading),
            _ => None,
        }
    }
}
