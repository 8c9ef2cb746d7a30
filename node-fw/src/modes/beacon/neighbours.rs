//! Whom a node has heard lately, and how many of their beacons it has missed.

use heapless::Vec;
use tidelab_models::time::NodeTime;

/// The most neighbours that are counted.
pub const MOST: usize = 128;

#[derive(Debug)]
struct Neighbour {
    address: u16,
    seq: u16,
    /// When it was last heard, in milliseconds that wrap around.
    heard_ms: u32,
}

#[derive(Debug, Default, Clone, Copy)]
struct Counts {
    heard: u32,
    missed: u32,
    damaged: u32,
}

#[derive(Debug)]
pub struct Neighbours {
    table: Vec<Neighbour, MOST>,
    /// When any neighbour was last heard. Before the first, it is the start of the step.
    pub last_contact: NodeTime,
    forget_us: i64,
    spacing_us: i64,
    /// The counts of this window and the last. A window lasts as long as a neighbour is remembered.
    counts: [Counts; 2],
    window_end: NodeTime,
}

impl Neighbour {
    fn silence_us(&self, now: NodeTime) -> i64 {
        // A frame's stamp may be a little older than the last.
        i64::from(((now.0 / 1000) as u32).wrapping_sub(self.heard_ms) as i32) * 1000
    }
}

impl Neighbours {
    pub fn new(now: NodeTime, forget_us: i64, spacing_us: i64) -> Self {
        Self {
            table: Vec::new(),
            last_contact: now,
            forget_us,
            spacing_us,
            counts: Default::default(),
            window_end: now.offset(forget_us),
        }
    }

    pub fn count(&self) -> u32 {
        self.table.len() as u32
    }

    pub fn age(&mut self, now: NodeTime) {
        self.table
            .retain(|neighbour| neighbour.silence_us(now) <= self.forget_us);
        self.turn_window(now);
    }

    pub fn hear(&mut self, now: NodeTime, address: u16, seq: u16) {
        self.turn_window(now);
        self.last_contact = now;
        let fresh = Neighbour {
            address,
            seq,
            heard_ms: (now.0 / 1000) as u32,
        };
        let Some(known) = self.table.iter_mut().find(|known| known.address == address) else {
            let _ = self.table.push(fresh);
            return;
        };
        let silence = known.silence_us(now);
        let missed = seq.wrapping_sub(known.seq).wrapping_sub(1);
        // A gap from a neighbour that was away or has restarted says nothing of the channel.
        if silence <= self.forget_us && i64::from(missed) <= silence / self.spacing_us {
            self.counts[0].heard += 1;
            self.counts[0].missed += u32::from(missed);
        }
        *known = fresh;
    }

    pub fn hear_damage(&mut self, now: NodeTime) {
        self.turn_window(now);
        self.counts[0].damaged += 1;
    }

    /// A damaged beacon also leaves a gap in its sender's numbers, so the greater count is taken.
    pub fn collision_rate(&self) -> f32 {
        let [now, before] = self.counts;
        let lost = (now.missed + before.missed).max(now.damaged + before.damaged);
        lost as f32 / (lost + now.heard + before.heard).max(1) as f32
    }

    fn turn_window(&mut self, now: NodeTime) {
        if now >= self.window_end {
            let is_recent = now < self.window_end.offset(self.forget_us);
            self.counts = [
                Counts::default(),
                if is_recent {
                    self.counts[0]
                } else {
                    Counts::default()
                },
            ];
            self.window_end = now.offset(self.forget_us);
        }
    }
}
