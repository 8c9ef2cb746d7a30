//! A node's own links: how well each works, and how much it is used.

use heapless::Vec;

use super::atlas::Edge;
use super::cost::LEAST_QUALITY;

pub const MOST: usize = 40;
/// Periods of silence after which a neighbour has gone.
pub const MOST_MISSED: u8 = 3;
/// A link's quality is a mean over about so many frames. It begins as if three had been lost, so
/// that one stray frame from far off makes no link.
const MEMORY: u8 = 8;
const PRESUMED_LOST: u8 = 3;
/// What each packet adds to a link's congestion, as in the paper.
const CONGESTION_STEP: f32 = 0.1;
/// The share of load and congestion that is left after a second, as in the paper.
pub const DECAY: f32 = 0.9;

#[derive(Debug)]
struct Neighbour {
    node: u8,
    /// The periods since it was last heard.
    silence: u8,
    /// The count in its last advert.
    advert: u8,
    /// A frame for it got no answer, and it has not been heard since.
    has_failed: bool,
    /// The number of frames that its quality is the mean of.
    frames: u8,
    quality: f32,
    congestion: f32,
}

#[derive(Debug, Default)]
pub struct Neighbours {
    all: Vec<Neighbour, MOST>,
    /// A neighbour has come, gone, failed or come back.
    pub have_changed: bool,
}

impl Neighbour {
    fn is_doubtful(&self) -> bool {
        self.has_failed || self.quality < LEAST_QUALITY
    }

    /// Counts frames that were missed or came. Returns whether the link became doubtful, or ceased
    /// to be.
    fn count(&mut self, missed: u8, came: bool, has_failed: bool) -> bool {
        let was_doubtful = self.is_doubtful();
        for frame in 0..missed + u8::from(came) {
            self.frames = MEMORY.min(self.frames + 1);
            self.quality += (f32::from(frame == missed) - self.quality) / f32::from(self.frames);
        }
        self.has_failed = has_failed;
        was_doubtful != self.is_doubtful()
    }
}

impl Neighbours {
    fn find(&mut self, node: u8) -> Option<&mut Neighbour> {
        self.all.iter_mut().find(|known| known.node == node)
    }

    /// Notes that a neighbour was heard. Only the first `most` neighbours are kept.
    pub fn hear(&mut self, node: u8, most: usize) {
        if let Some(known) = self.find(node) {
            known.silence = 0;
            self.have_changed |= known.count(0, false, false);
        } else if self.all.len() < most {
            let new = Neighbour {
                node,
                silence: 0,
                advert: 0,
                has_failed: false,
                frames: PRESUMED_LOST,
                quality: 0.0,
                congestion: 0.0,
            };
            self.have_changed |= self.all.push(new).is_ok();
        }
    }

    /// Notes an advert with its count. A gap in the counts means that adverts were lost.
    pub fn hear_advert(&mut self, node: u8, count: u8) {
        if let Some(known) = self.find(node) {
            let last = core::mem::replace(&mut known.advert, count);
            let missed = if last == 0 {
                0
            } else {
                count.wrapping_sub(last).wrapping_sub(1).min(MEMORY)
            };
            self.have_changed |= known.count(missed, true, false);
        }
    }

    pub fn handle_outcome(&mut self, node: u8, tries: u8, was_acknowledged: bool) {
        if let Some(known) = self.find(node) {
            known.congestion = (known.congestion + CONGESTION_STEP).min(1.0);
            self.have_changed |= known.count(
                tries.saturating_sub(was_acknowledged.into()),
                was_acknowledged,
                !was_acknowledged,
            );
        }
    }

    pub fn decay(&mut self) {
        for known in &mut self.all {
            known.congestion *= DECAY;
        }
    }

    /// Forgets the neighbours that have been silent for too long. Call it once in each period.
    pub fn age(&mut self) {
        for known in &mut self.all {
            known.silence += 1;
        }
        while let Some(place) = self
            .all
            .iter()
            .position(|known| known.silence > MOST_MISSED)
        {
            self.all.swap_remove(place);
        }
    }

    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        let quality = |known: &Neighbour| {
            if known.is_doubtful() {
                0.0
            } else {
                known.quality
            }
        };
        self.all.iter().map(move |known| Edge {
            to: known.node,
            quality: quality(known),
            congestion: known.congestion,
        })
    }
}
