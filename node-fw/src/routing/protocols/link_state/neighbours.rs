//! A node's own links: how well each works, and how much it is used.

use heapless::Vec;

use super::atlas::Edge;

pub const MOST: usize = 40;
/// Periods of silence after which a neighbour has gone.
pub const MOST_MISSED: u8 = 3;
/// How much one frame counts in a link's quality.
const GAIN: f32 = 0.125;
/// The paper's: for each packet, and the share that is left after a second.
const CONGESTION_STEP: f32 = 0.1;
pub const DECAY: f32 = 0.9;

#[derive(Debug)]
struct Neighbour {
    node: u8,
    /// In periods.
    silence: u8,
    /// The count in its last advert.
    advert: u8,
    /// A frame for it got no answer, and it has not been heard since.
    has_failed: bool,
    quality: f32,
    congestion: f32,
}

#[derive(Debug, Default)]
pub struct Neighbours {
    all: Vec<Neighbour, MOST>,
    /// One has come, gone, failed or come back.
    pub have_changed: bool,
}

impl Neighbour {
    fn count(&mut self, missed: u8, came: bool) {
        (0..missed).for_each(|_| self.quality -= GAIN * self.quality);
        self.quality += if came { GAIN * (1.0 - self.quality) } else { 0.0 };
    }
}

impl Neighbours {
    fn find(&mut self, node: u8) -> Option<&mut Neighbour> {
        self.all.iter_mut().find(|known| known.node == node)
    }

    /// It keeps the first `most` that it hears.
    pub fn hear(&mut self, node: u8, most: usize) {
        if let Some(known) = self.find(node) {
            known.silence = 0;
            self.have_changed |= core::mem::take(&mut known.has_failed);
        } else if self.all.len() < most {
            let new = Neighbour { node, silence: 0, advert: 0, has_failed: false, quality: 0.75, congestion: 0.0 };
            self.have_changed |= self.all.push(new).is_ok();
        }
    }

    /// A gap in the counts is adverts that were lost. A long one is a restart.
    pub fn hear_advert(&mut self, node: u8, count: u8) {
        if let Some(known) = self.find(node) {
            let missed = count.wrapping_sub(core::mem::replace(&mut known.advert, count)).wrapping_sub(1);
            known.count(if missed < 8 && missed + 1 != count { missed } else { 0 }, true);
        }
    }

    pub fn account(&mut self, node: u8, tries: u8, was_acknowledged: bool) {
        if let Some(known) = self.find(node) {
            known.count(tries.saturating_sub(was_acknowledged.into()), was_acknowledged);
            known.congestion = (known.congestion + CONGESTION_STEP).min(1.0);
            let had_failed = core::mem::replace(&mut known.has_failed, !was_acknowledged);
            self.have_changed |= had_failed == was_acknowledged;
        }
    }

    pub fn decay(&mut self) {
        self.all.iter_mut().for_each(|known| known.congestion *= DECAY);
    }

    /// Once in each period.
    pub fn age(&mut self) {
        self.all.iter_mut().for_each(|known| known.silence += 1);
        while let Some(place) = self.all.iter().position(|known| known.silence > MOST_MISSED) {
            self.all.swap_remove(place);
        }
    }

    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        let quality = |known: &Neighbour| if known.has_failed { 0.0 } else { known.quality };
        self.all.iter().map(move |known| Edge { to: known.node, quality: quality(known), congestion: known.congestion })
    }
}
