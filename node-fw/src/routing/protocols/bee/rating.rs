//! What a forager collects on its way, and the dance number that comes of it.
//!
//! Only the lifetime rating is published. The others are ours: a quality from 0 to 1, times the
//! packets that wait.

use tidelab_proto::link::Forager as Type;

use crate::routing::Ms;

const MOST_DANCES: u32 = 10;
const MOST_HOPS: u32 = 10;
/// The highest charge of each battery level but the last, in percent. The source gives the first
/// two and the last.
const LEVELS: [u8; 7] = [9, 14, 20, 28, 38, 50, 65];
/// A quality of 1.
pub const BEST: u32 = 256;
/// The lower 16 bits of a throughput forager's `info` are its delay, and the rest its worst link's
/// tries.
const DELAY: u32 = 0xFFFF;

/// What a node knows as it sends a forager on.
pub struct Hop {
    pub is_relay: bool,
    pub battery: f32,
    /// The time that the packet spends in the node's queue and on air.
    pub delay: Ms,
    /// The tries that the node's frames have lately needed, in sixteenths.
    pub tries: u32,
    pub bytes: u32,
}

/// Returns a forager's `info` with this hop added.
pub fn collect(kind: Type, info: u32, hop: &Hop) -> u32 {
    let percent = (100.0 * hop.battery) as u8;
    let info = match kind {
        Type::Lifetime if hop.is_relay => {
            info << 3 | LEVELS.iter().filter(|level| percent > **level).count() as u32
        }
        Type::Delay => info.saturating_add(hop.delay).min(0xFF_FFFF),
        Type::Throughput => {
            (info >> 16).max(hop.tries) << 16 | ((info & DELAY) + hop.delay).min(DELAY)
        }
        // Microjoules to send and receive it, by the source's costs for each packet.
        Type::Energy => info
            .saturating_add((750 + 232 * hop.bytes / 100) * hop.tries / 16)
            .min(0xFF_FFFF),
        _ => info,
    };
    info & 0xFF_FFFF
}

/// Returns the dances of a lifetime forager whose route has so many links. Each relay has added its
/// battery level to `info`.
pub fn lifetime(info: u32, links: usize) -> u8 {
    let relays = links.saturating_sub(1).min(8) as u32;
    let levels = (0..relays).map(|place| info >> (3 * place) & 7);
    let Some(least) = levels.clone().min() else {
        return MOST_DANCES as u8;
    };
    (((MOST_HOPS - relays) * least * (levels.sum::<u32>() / relays) + 1) / 44) as u8
}

/// Rates a forager from 0 to [`BEST`]. `usual` is that peer's smoothed delay, or the least energy
/// lately, and is kept up to date.
pub fn quality(kind: Type, info: u32, usual: &mut u16) -> u32 {
    let measured = if kind == Type::Throughput {
        info & DELAY
    } else {
        info
    };
    let own = measured.clamp(1, u16::MAX.into());
    let before = if *usual == 0 { own } else { u32::from(*usual) };
    let smoothed = (7 * before + own).div_ceil(8);
    *usual = if kind == Type::Energy {
        smoothed.min(own)
    } else {
        smoothed
    } as u16;
    let swiftness = (BEST * before / (2 * own)).min(BEST);
    match kind {
        Type::Delay => swiftness,
        Type::Throughput => swiftness * 16 / (info >> 16).max(16),
        Type::Energy => (BEST * before / own).min(BEST),
        _ => BEST,
    }
}

pub fn dances(quality: u32, waiting: usize) -> u8 {
    (quality * waiting as u32).div_ceil(BEST).min(MOST_DANCES) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    fn collected(batteries: &[f32]) -> u8 {
        let hop = |battery, is_relay| Hop {
            is_relay,
            battery,
            delay: 0,
            tries: 16,
            bytes: 0,
        };
        let start = collect(Type::Lifetime, 0, &hop(0.0, false));
        let info = batteries.iter().fold(start, |info, battery| {
            collect(Type::Lifetime, info, &hop(*battery, true))
        });
        lifetime(info, batteries.len() + 1)
    }

    /// Worked by hand from the published formula, for the levels [7], [7, 3], [7, 7, 7, 7], [7, 0]
    /// and no relay.
    #[test]
    fn lifetime_dances_follow_the_published_formula() {
        let routes: [&[f32]; 5] = [&[1.0], &[0.66, 0.25], &[0.9; 4], &[1.0, 0.09], &[]];
        assert_eq!(routes.map(collected), [10, 2, 6, 0, 10]);
    }

    #[test]
    fn a_better_route_and_a_longer_queue_each_recruit_more() {
        for (kind, good, bad) in [
            (Type::Delay, 10, 80),
            (Type::Energy, 900, 2700),
            (Type::Throughput, 16 << 16 | 20, 48 << 16 | 20),
        ] {
            let rate = |info, waiting| {
                dances(
                    quality(kind, info, &mut if kind == Type::Energy { 900 } else { 20 }),
                    waiting,
                )
            };
            assert!(
                rate(good, 8) > rate(bad, 8) && rate(good, 8) > rate(good, 2) && rate(good, 0) == 0,
                "{kind:?}"
            );
        }
    }
}
